#include "attractor/shifts.h"

/* How many rolls make a turn: the greatest common divisor of the rings. 0 if one is no ring. */
static size_t rolls_in_turn(const mss_model *model, size_t direction) {
    size_t common = 0;
    for (size_t k = 0; k < model->grid_fields; k++) {
        mss_field field = field_at(model, k);
        if (direction >= field_axes(field)) continue;
        if (!field.periodic[direction]) return 0;
        for (size_t other = field.shape[direction], rest; other; common = other, other = rest)
            rest = common % other;
    }
    return common;
}

bool can_shift(const mss_model *model, size_t direction) {
    enum { FEWEST_ROLLS = 8 };
    return rolls_in_turn(model, direction) >= FEWEST_ROLLS;
}

/* A field as rings, whose nodes lie `stride` apart. */
typedef struct {
    size_t size, nodes, stride;
    size_t roll; /* in nodes; 0 if it stays */
} Rings;

static Rings rings_of(const mss_model *model, size_t k, size_t direction) {
    mss_field field = field_at(model, k);
    size_t rolls = rolls_in_turn(model, direction);
    if (direction >= field_axes(field) || !rolls) return (Rings){field_size(field), 1, 1, 0};
    size_t nodes = field.shape[direction], stride = 1;
    for (size_t a = direction + 1; a < MSS_DIRECTIONS && field.shape[a]; a++)
        stride *= field.shape[a];
    return (Rings){field_size(field), nodes, stride, nodes / rolls};
}

/* The value that is some nodes further along the ring of value i. */
static size_t ahead(Rings rings, size_t i, size_t distance) {
    size_t node = i / rings.stride % rings.nodes;
    return i - node * rings.stride + (node + distance) % rings.nodes * rings.stride;
}

void roll_fields(const mss_model *model, size_t direction, const double *from, double *to) {
    copy_doubles(to, from, model->state_size);
    for (size_t k = 0; k < model->grid_fields; k++) {
        Rings rings = rings_of(model, k, direction);
        for (size_t i = 0; rings.roll && i < rings.size; i++)
            to[ahead(rings, i, rings.roll)] = from[i];
        from += rings.size, to += rings.size;
    }
}

void add_shift_direction(const mss_model *model, size_t direction, const double *u, double *sums) {
    static const double WEIGHTS[] = {4.0 / 5, -1.0 / 5, 4.0 / 105, -1.0 / 280};
    for (size_t k = 0; k < model->grid_fields; k++) {
        Rings rings = rings_of(model, k, direction);
        for (size_t i = 0; rings.roll && i < rings.size; i++)
            for (size_t d = 1; d <= sizeof WEIGHTS / sizeof *WEIGHTS; d++)
                sums[i] += (double)rings.roll * WEIGHTS[d - 1] *
                           (u[ahead(rings, i, d)] - u[ahead(rings, i, d * (rings.nodes - 1))]);
        u += rings.size, sums += rings.size;
    }
}
