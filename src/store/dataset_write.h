/* One entry of a record as an HDF5 dataset, with every byte under a checksum. */
#ifndef MSS_STORE_DATASET_WRITE_H
#define MSS_STORE_DATASET_WRITE_H

#include "base/record.h"
#include "store/hdf5_support.h"

/* A generous bound on the bytes that the entry adds to a file; SIZE_MAX on overflow. */
size_t dataset_size_bound(const Entry *entry);

/* The entry's group must exist. */
bool dataset_write(hid_t file, const Entry *entry);

bool attribute_write(hid_t object, const char *name, hid_t type, const void *value);

#endif
