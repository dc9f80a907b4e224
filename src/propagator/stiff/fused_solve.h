/* A solve on a block that computes its right-hand side, and uses its result, entry by entry. The
 * substitutions of a narrow band wait for their own last result, and do that work meanwhile.
 * For *.simd.c files. */
#ifndef MSS_PROPAGATOR_STIFF_FUSED_SOLVE_H
#define MSS_PROPAGATOR_STIFF_FUSED_SOLVE_H

#include "propagator/stiff/band.h"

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

enum { WIDEST_FUSED = 4 };

FUSED void fused_triangle(Fusion f, size_t stage, size_t reach, bool back, Vector *between) {
    const BandFactor *factor = f.factor->numbers;
    const double *coefficients = (back ? factor->backward : factor->forward)[f.transposed];
    const double *weights = factor->inverse_diagonal;
    const size_t *order = factor->band->order;
    Vector recent[PARTS][WIDEST_FUSED] = {{{0}}};
    for (size_t done = 0; done < f.n; done++) {
        size_t row = back ? f.n - 1 - done : done;
#pragma GCC unroll 4
        for (size_t part = 0; part < PARTS; part++) {
            size_t k = order[row] * PARTS + part;
            Vector value = back ? between[k] * weights[row] : f.source(f.context, stage, k);
#pragma GCC unroll 4
            for (size_t d = reach; d > 0; d--) {
                value -= coefficients[row * reach + d - 1] * recent[part][d - 1];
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
    size_t reach = matrix->type == &band_type ? ((const Band *)matrix)->reach : 0;
    if (reach == 2) {
        fused_triangle(f, stage, 2, false, between);
        fused_triangle(f, stage, 2, true, between);
    } else if (reach == WIDEST_FUSED) {
        fused_triangle(f, stage, WIDEST_FUSED, false, between);
        fused_triangle(f, stage, WIDEST_FUSED, true, between);
    } else {
        for (size_t k = 0; k < f.n * PARTS; k++) between[k] = f.source(f.context, stage, k);
        matrix->solve(f.factor, LANES, f.transposed, (double *)between, (double *)between,
                      f.solve_work);
        for (size_t k = 0; k < f.n * PARTS; k++) f.sink(f.context, stage, k, between[k]);
    }
}

#endif
