/* The bytes of a result file, built in memory. HDF5 never meets a failing disk this way: it does
 * not recover from a file that it could not close. */
#ifndef MSS_STORE_IMAGE_H
#define MSS_STORE_IMAGE_H

#include "base/record.h"

typedef struct {
    unsigned char *bytes;
    size_t size;
    void *mapping;
    size_t capacity, mapped; /* from `bytes` and from `mapping` */
} Image;

/* Equal records give equal bytes, in whatever order their entries were added. Free the image also
 * after a failure. */
mss_status image_build(const Record *record, Image *image, Error *error);
void image_free(Image *image);

#endif
