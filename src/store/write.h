/* Writes the bytes of a result file, straight from the arrays. */
#ifndef MSS_STORE_WRITE_H
#define MSS_STORE_WRITE_H

#include "base/control.h"
#include "base/record.h"

/* An older file, and what became of its user's additions. The lists start zeroed, and are the
 * caller's to free. */
typedef struct {
    const char *path;
    TextList renamed; /* "OLD is now NEW", where the name was taken */
    TextList missed;  /* what could not be copied */
} Donor;

/* The record, and what users have added to the donors. */
typedef struct {
    const Record *record;
    Donor *donors;
    size_t donor_count;
} Content;

/* Fills an empty file that is open for reading and writing. Equal records give equal bytes, in
 * whatever order their entries were added, and on any number of threads. A fetched entry is read
 * once, on the calling thread, in rising order and at most 4 MiB at a time; a failure ends that. */
mss_status store_write(int descriptor, Content content, const Control *control, Error *error);

/* Starts HDF5 and takes it through a write that goes nowhere, since the first costs several times
 * as much as the next. Call it on a thread of its own, while the program computes. */
void store_rehearse(void);

#endif
