/* An HDF5 file driver that never reports a failure, since HDF5 crashes at exit after a file that
 * it could not close. The first failure is kept for the caller instead. */
#ifndef MSS_STORE_DRIVER_H
#define MSS_STORE_DRIVER_H

#include "store/hdf5_support.h"

typedef struct UnwrittenBytes UnwrittenBytes;

typedef struct {
    hid_t file, driver;
    int descriptor;
    int failure;                  /* an errno, or 0 */
    haddr_t allocated, end;       /* how far HDF5 has allocated, and has written */
    UnwrittenBytes *first, *last; /* what came after the failure, for HDF5 to read back */
    size_t unwritten_size;
} DraftFile;

/* Makes an HDF5 file of an empty one that is open for reading and writing. The draft must not move.
 * Close it also after a failure; that leaves the descriptor open. */
bool draft_open(DraftFile *draft, int descriptor);
bool draft_close(DraftFile *draft);

#endif
