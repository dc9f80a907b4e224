/* The Jacobian as a band, for fields on one line and for small models. */
#ifndef MSS_PROPAGATOR_STIFF_BAND_H
#define MSS_PROPAGATOR_STIFF_BAND_H

#include "base/isa.h"
#include "propagator/stiff/stiff.h"

/* Rows are renumbered so that the band is narrow: fields interleave, and a ring is folded flat.
 * Couplings outside the band, such as spatial means, are left to the explicit part. */
typedef struct {
    StiffMatrix base;
    size_t n, reach;
    size_t *order;   /* (n) the state index of each row */
    bool renumbered; /* otherwise that is the row itself */
    double *entries; /* (n, 2 reach + 1), with the diagonal in the middle */
} Band;

/* Each row of a substitution waits for the one before. So up to this reach, whose unknowns stay in
 * registers, a factor is laid out as several chains that advance at once: two for blocks, and
 * CHUNKS for one vector. */
enum { NARROW = 4, CHUNKS = 2 * LANES };

/* The rows cut into CHUNKS equal runs, which lie side by side in the lanes of blocks. */
typedef struct {
    bool ready;      /* for the present shift */
    double *weights; /* (chunked_size) the inverse diagonal, or NULL if there are never chunks */
    double *coefficients[2]; /* (reach, chunked_size), forwards and backwards */
    /* [way][i][j][chunk]: how result j before a chunk enters result i before the next */
    _Alignas(64) double transfer[2][NARROW][NARROW][CHUNKS];
} BandChunks;

static inline size_t chunked_size(size_t n) {
    return ceil_div(n, CHUNKS) * CHUNKS;
}

/* I - shift L as unit triangles and a diagonal. Coefficient d of row k multiplies the unknown d + 1
 * rows earlier (in `forward`) or later (in `backward`). */
typedef struct {
    const Band *band;
    size_t reach;
    bool two_ended;           /* the band's rows are folded, and so eliminated from both ends */
    size_t apart;             /* the rows before those ends meet: they have no odd distances */
    size_t *order;            /* (n) the state index of each row */
    double *inverse_diagonal; /* (n) */
    double *forward[2], *backward[2]; /* (n, reach), for the matrix and for its transpose */
    BandChunks chunks;
} BandFactor;

ISA_DECLARE(StiffSolve, band_solve);

/* Fills factor->chunks from the rest of the factor. */
typedef void ChunkFilling(BandFactor *factor);
ISA_DECLARE(ChunkFilling, fill_chunks);

#endif
