/* I - shift L for a band. Each row of a substitution waits for the one before, so a narrow band is
 * laid out as several chains that advance at once: two for blocks, and CHUNKS for one vector. */
#ifndef MSS_PROPAGATOR_STIFF_BAND_FACTOR_H
#define MSS_PROPAGATOR_STIFF_BAND_FACTOR_H

#include "base/isa.h"
#include "propagator/stiff/band.h"

enum { NARROW = 4, CHUNKS = 2 * LANES }; /* a reach whose unknowns stay in registers */

/* The rows cut into CHUNKS equal runs, which lie side by side in the lanes of blocks. */
typedef struct {
    bool ready;      /* for the present shift */
    double *weights; /* (chunked_size) the inverse diagonal, or NULL if there are never chunks */
    double *coefficients[2]; /* (reach, chunked_size), forwards and backwards */
    /* [way][i][j][chunk]: how result j before a chunk enters result i before the next */
    _Alignas(64) double transfer[2][NARROW][NARROW][CHUNKS];
} Chunks;

static inline size_t chunked_size(size_t n) {
    return ceil_div(n, CHUNKS) * CHUNKS;
}

/* Unit triangles and a diagonal. Coefficient d of row k multiplies the unknown d + 1 rows earlier
 * (in `forward`) or later (in `backward`). */
typedef struct {
    const Band *band;
    size_t reach;
    bool two_ended;           /* the band's rows are folded, and so eliminated from both ends */
    size_t apart;             /* the rows before those ends meet: they have no odd distances */
    size_t *order;            /* (n) the state index of each row */
    double *inverse_diagonal; /* (n) */
    double *forward[2], *backward[2]; /* (n, reach), for the matrix and for its transpose */
    Chunks chunks;
} BandFactor;

/* Those of StiffType. */
mss_status band_factor(StiffFactor *result, double shift, Error *error);
void band_drop(void *numbers);

ISA_DECLARE(StiffSolve, band_solve);

/* The first fills factor->chunks from the rest. The second needs work (2, chunked_size). */
typedef void ChunkFilling(BandFactor *factor);
typedef void ChunkSolve(const BandFactor *factor, const double *in, double *out, double *work);
ISA_DECLARE(ChunkFilling, fill_chunks);
ISA_DECLARE(ChunkSolve, solve_in_chunks);

#endif
