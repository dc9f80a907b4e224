/* A field as a box of three directions. Those that it lacks come first, and have one node. */
#ifndef MSS_PROPAGATOR_STIFF_GRID_H
#define MSS_PROPAGATOR_STIFF_GRID_H

#include "base/memory.h"
#include "model/dynamics.h"

enum { DIRECTIONS = MSS_DIRECTIONS };

typedef struct {
    size_t first, size; /* its variables */
    size_t shape[DIRECTIONS];
    bool periodic[DIRECTIONS];
} FieldGrid;

static inline FieldGrid grid_of(mss_field field, size_t first) {
    FieldGrid grid = {first, field_size(field), {1, 1, 1}, {true, true, true}};
    for (size_t a = 0, axes = field_axes(field); a < axes; a++) {
        grid.shape[DIRECTIONS - axes + a] = field.shape[a];
        grid.periodic[DIRECTIONS - axes + a] = field.periodic[a];
    }
    return grid;
}

static inline bool same_shape(const FieldGrid *a, const FieldGrid *b) {
    return memcmp(a->shape, b->shape, sizeof a->shape) == 0;
}

static inline size_t variable_at(const FieldGrid *grid, const size_t node[DIRECTIONS]) {
    return grid->first + (node[0] * grid->shape[1] + node[1]) * grid->shape[2] + node[2];
}

/* Steps through a box in C order, from zeros. False after the last node. */
static inline bool next_node(const size_t shape[DIRECTIONS], size_t node[DIRECTIONS]) {
    for (size_t a = DIRECTIONS; a-- > 0; node[a] = 0)
        if (++node[a] < shape[a]) return true;
    return false;
}

#endif
