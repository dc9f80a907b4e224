/* Stacks of matrices that differ in height. */
#ifndef MSS_BASE_SLAB_H
#define MSS_BASE_SLAB_H

#include "base/error.h"

typedef struct {
    size_t rows;
    double *values; /* (rows, columns); NULL while it is not computed */
} Slab;

/* Gives the slab this many rows, and keeps those that it had. */
mss_status slab_allocate(Slab *slab, size_t rows, size_t columns, Error *error);

/* Empties each slab; slabs_free also frees the array, which may be NULL. */
void slabs_clear(Slab *slabs, size_t count);
void slabs_free(Slab *slabs, size_t count);

size_t most_rows(const Slab *slabs, size_t count);

#endif
