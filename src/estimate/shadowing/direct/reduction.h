/* Cyclic reduction: joins a row of fronts in pairs until one is left, and solves back down that
 * tree. The tree depends on their count alone, and so do the bits. */
#ifndef MSS_ESTIMATE_SHADOWING_DIRECT_REDUCTION_H
#define MSS_ESTIMATE_SHADOWING_DIRECT_REDUCTION_H

#include "base/control.h"
#include "base/memory.h"

/* Several systems of the same sizes at once. Front j lies between borders j and j + 1. */
typedef struct {
    const Control *control;
    Split split; /* of the fronts */
    size_t systems, sides;
    size_t *widths; /* (fronts + 1) of the borders; 0 at both ends */
    size_t widest;
    double **fronts;       /* (fronts) each (systems, order, order) */
    double **pivots;       /* (fronts) of each border */
    double *solutions;     /* (fronts + 1, systems, sides widest) */
    atomic_bool *singular; /* (systems); nothing else of such a one means anything */
} Reduction;

/* Allocates this rank's fronts, for the caller to fill. Border j > 0 is block j unit - 1 of those
 * whose heights are given. reduction_free is safe after a failure. */
mss_status reduction_init(Reduction *r, const Control *control, Split blocks, const Matrix *sizes,
                          size_t systems, size_t sides, Error *error);
void reduction_free(Reduction *r);

/* A meeting. It uses up the fronts, and finds the solutions on their borders and what is singular.
 */
mss_status reduction_solve(Reduction *r, Error *error);

static inline size_t front_size(const Reduction *r, size_t left, size_t right) {
    size_t order = r->widths[left] + r->widths[right] + r->sides;
    return order * order;
}

/* (sides, its width) */
static inline double *border_solution(const Reduction *r, size_t border, size_t system) {
    return r->solutions + (border * r->systems + system) * r->sides * r->widest;
}

#endif
