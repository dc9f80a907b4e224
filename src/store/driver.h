/* An HDF5 file driver that never reports a failure, since HDF5 does not recover from a file that
 * it could not close. The first failure is kept for the caller instead. */
#ifndef MSS_STORE_DRIVER_H
#define MSS_STORE_DRIVER_H

#include "store/hdf5_support.h"

typedef struct Unwritten Unwritten;

typedef struct {
    hid_t file, driver;
    int descriptor;
    int failure;             /* an errno, or 0 */
    haddr_t allocated, end;  /* how far HDF5 has allocated, and has written */
    Unwritten *first, *last; /* what came after the failure, for HDF5 to read back */
    size_t unwritten_size;
    const void *placeholder; /* bytes that only ask for a place, */
    haddr_t place;           /* and the last that they got */
} Sink;

/* Makes an HDF5 file of an empty one that is open for reading and writing. The sink must not move.
 * Close it also after a failure; that leaves the descriptor open. */
bool sink_open(Sink *sink, int descriptor);
bool sink_close(Sink *sink);

/* Has HDF5 allocate and index a chunk, whose bytes are then the caller's to write. The placeholder
 * is any memory of that size. HADDR_UNDEF on failure. */
haddr_t sink_place_chunk(Sink *sink, hid_t dataset, const hsize_t *corner, const void *placeholder,
                         size_t size);

#endif
