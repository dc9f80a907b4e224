/* Writes the bytes of a result file, straight from the arrays. */
#ifndef MSS_STORE_WRITE_H
#define MSS_STORE_WRITE_H

#include "store/store.h"

/* Fills an empty file that is open for reading and writing. Equal records give equal bytes, in
 * whatever order their entries were added. A fetched entry is read once, in rising order and a
 * chunk at a time; a failure ends that. */
mss_status store_write(int descriptor, FileContent content, Error *error);

#endif
