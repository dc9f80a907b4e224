/* One HDF5 dataset as an entry of a record, trusting nothing that the file says. */
#ifndef MSS_STORE_DATASET_READ_H
#define MSS_STORE_DATASET_READ_H

#include "base/record.h"
#include "store/hdf5_support.h"

/* Adds the dataset under `path`, unless a user has put there what no entry can hold. */
mss_status dataset_read(hid_t dataset, const char *path, size_t file_size, Record *record,
                        Error *error);

/* Reads an attribute that holds one integer. */
bool attribute_read(hid_t object, const char *name, hid_t type, void *value);

/* The error for a part of the file that cannot be used. */
#define UNUSABLE(error, part, fault)                                                               \
    FAIL(error, MSS_FAILED, "%s %s; restore the file from a copy, or start a new run", part, fault)
#define UNREADABLE(error, path)                                                                    \
    UNUSABLE(error, path, "is damaged (it fails its checksum or cannot be read)")

#endif
