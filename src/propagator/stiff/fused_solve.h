/* A solve on a block that computes its right-hand side, and uses its result, entry by entry. The
 * substitutions of a narrow band wait for their own last result, and do that work meanwhile.
 * For *.simd.c files. */
#ifndef MSS_PROPAGATOR_STIFF_FUSED_SOLVE_H
#define MSS_PROPAGATOR_STIFF_FUSED_SOLVE_H

#include "propagator/stiff/band_factor.h"

#define FUSED static inline __attribute__((always_inline))

/* Each function is called once for every Vector k of a block, in any order, and `source` for all
 * of them first. They must be FUSED, and may touch only entry k of any block. */
typedef struct {
    const StiffFactor *factor;
    size_t n;
    bool transposed;
    double *solve_work;
    const void *context;
    Vector (*source)(const void *context, size_t stage, size_t k);
    void (*sink)(const void *context, size_t stage, size_t k, Vector solved);
} Fusion;

/* Rows of one triangle, in which only every gap-th coefficient counts. */
FUSED void fused_rows(Fusion f, size_t stage, bool back, size_t first, size_t end, size_t gap,
                      Vector recent[PARTS][NARROW], Vector *between) {
    const BandFactor *factor = f.factor->numbers;
    const double *coefficients = (back ? factor->backward : factor->forward)[f.transposed];
    const double *weights = factor->inverse_diagonal;
    const size_t *order = factor->order;
    for (size_t done = first; done < end; done++) {
        size_t row = back ? end - 1 - (done - first) : done;
#pragma GCC unroll 4
        for (size_t part = 0; part < PARTS; part++) {
            size_t k = order[row] * PARTS + part;
            Vector value = back ? between[k] * weights[row] : f.source(f.context, stage, k);
#pragma GCC unroll 4
            for (size_t d = NARROW; d > 0; d--) {
                if (d % gap == 0) value -= coefficients[row * NARROW + d - 1] * recent[part][d - 1];
                recent[part][d - 1] = d > 1 ? recent[part][d - 2] : value;
            }
            if (back)
                f.sink(f.context, stage, k, value);
            else
                between[k] = value;
        }
    }
}

/* Entry k of the block `between` is overwritten after the source, and is free for the sink. */
FUSED void fused_solve(Fusion f, size_t stage, Vector *between) {
    const StiffMatrix *matrix = f.factor->matrix;
    const BandFactor *band = f.factor->numbers;
    if (matrix->type == &band_type && band->reach == NARROW) {
        Vector earlier[PARTS][NARROW] = {{{0}}}, later[PARTS][NARROW] = {{{0}}};
        fused_rows(f, stage, false, 0, band->apart, 2, earlier, between);
        fused_rows(f, stage, false, band->apart, f.n, 1, earlier, between);
        fused_rows(f, stage, true, band->apart, f.n, 1, later, between);
        fused_rows(f, stage, true, 0, band->apart, 2, later, between);
        return;
    }
    for (size_t k = 0; k < f.n * PARTS; k++) between[k] = f.source(f.context, stage, k);
    matrix->solve(f.factor, LANES, f.transposed, (double *)between, (double *)between,
                  f.solve_work);
    for (size_t k = 0; k < f.n * PARTS; k++) f.sink(f.context, stage, k, between[k]);
}

#endif
