/* The Jacobian as a band, for fields on one line and for small models. */
#ifndef MSS_PROPAGATOR_STIFF_BAND_H
#define MSS_PROPAGATOR_STIFF_BAND_H

#include "base/isa.h"
#include "propagator/stiff/matrix.h"

/* Rows are renumbered so that the band is narrow: fields interleave, and a ring is folded flat.
 * Couplings outside the band, such as spatial means, are left to the explicit part. */
typedef struct {
    StiffMatrix base;
    size_t n, reach;
    size_t *order;   /* (n) the state index of each row */
    double *entries; /* (n, 2 reach + 1), with the diagonal in the middle */
} Band;

/* I - shift L as unit triangles and a diagonal. Coefficient d of row k multiplies the unknown
 * d + 1 rows earlier (in `forward`) or later (in `backward`). */
typedef struct {
    const Band *band;
    double *inverse_diagonal;         /* (n) */
    double *forward[2], *backward[2]; /* (n, reach), for the matrix and for its transpose */
} BandFactor;

/* For KS at n = 511 it takes 1.9 us, and 13.6 us by LAPACK's dgbtrs. */
ISA_DECLARE(StiffSolve, band_solve);

#endif
