/* The Jacobian as a band, for fields on one line and for small models. */
#ifndef MSS_PROPAGATOR_STIFF_BAND_H
#define MSS_PROPAGATOR_STIFF_BAND_H

#include "propagator/stiff/matrix.h"

/* Rows are renumbered so that the band is narrow: fields interleave, and a ring is folded flat.
 * Couplings outside the band, such as spatial means, are left to the explicit part. */
typedef struct {
    StiffMatrix base;
    size_t n, reach;
    size_t *order;   /* (n) the state index of each row */
    bool renumbered; /* otherwise that is the row itself */
    double *entries; /* (n, 2 reach + 1), with the diagonal in the middle */
} Band;

/* 0, n-1, 1, n-2, ... */
static inline size_t folded(size_t n, size_t place) {
    return place % 2 ? n - 1 - place / 2 : place / 2;
}

#endif
