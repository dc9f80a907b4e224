/* The chunks of a file's large arrays. HDF5 only gives them their places, and the threads then
 * write them there, each with its checksum. */
#ifndef MSS_STORE_BULK_H
#define MSS_STORE_BULK_H

#include "base/control.h"
#include "store/chunking.h"
#include "store/driver.h"

typedef struct Placed Placed;

/* Starts zeroed. */
typedef struct {
    Placed *chunks;
    size_t count, capacity;
} Bulk;

void bulk_free(Bulk *bulk);

Chunking choose_chunking(Shape shape);

/* Places the chunks of a dataset that was created with choose_chunking. Borrows the entry. */
bool bulk_add(Bulk *bulk, Sink *sink, hid_t dataset, const Entry *entry);

/* Reads a fetched entry on the calling thread, in rising order and a few megabytes at a time. */
mss_status bulk_write(const Bulk *bulk, int descriptor, const Control *control, Error *error);

/* Puts a run of the array into `to` as the file holds it. */
mss_status encode_items(const Entry *entry, size_t first, size_t count, double *to, Error *error);

#endif
