/* Carries what a user has added to a result file over to the file that follows it. */
#ifndef MSS_STORE_ADDITIONS_H
#define MSS_STORE_ADDITIONS_H

#include "store/hdf5_support.h"
#include "store/store.h"

/* Into a file that holds the record. Call it with HDF5 silenced. */
void additions_copy(OlderFile *older, hid_t file, const Record *record);

#endif
