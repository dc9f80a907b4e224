/* A dataset that stays in its file, and is read a chunk at a time as its items are asked for. */
#ifndef MSS_STORE_FETCH_H
#define MSS_STORE_FETCH_H

#include "store/chunking.h"

/* Adds a fetched entry, which keeps the dataset and its file open. */
mss_status fetch_later(hid_t dataset, const char *path, Chunking chunking, Record *record,
                       Error *error);

#endif
