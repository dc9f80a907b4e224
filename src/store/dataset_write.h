/* One entry of a record as an HDF5 dataset, with every byte under a checksum. */
#ifndef MSS_STORE_DATASET_WRITE_H
#define MSS_STORE_DATASET_WRITE_H

#include "store/bulk.h"

/* A file in the making. Its datasets share these property lists, which are dear to create. */
typedef struct {
    Sink sink;
    Bulk bulk;
    hid_t link, compact, contiguous, chunked;
} FileWriter;

/* As for the sink. */
bool writer_open(FileWriter *writer, int descriptor);
bool writer_close(FileWriter *writer);

/* The entry's group must exist. The numbers of a large array are left to bulk_write. */
mss_status dataset_write(FileWriter *writer, const Entry *entry, Error *error);

bool attribute_write(hid_t object, const char *name, hid_t type, const void *value);

#define NOT_STORED(error, what)                                                                    \
    FAIL(error, MSS_FAILED, "HDF5 could not store %s; check that memory is not short", what)

#endif
