#include "model/shifts.h"

#include <math.h>

#include "base/linalg.h"

enum { STENCIL_REACH = 4 };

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

/* Whether the fields that have this direction are rings along it, with enough nodes. */
static bool can_shift(const mss_model *model, size_t direction) {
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

static void roll_fields(const mss_model *model, size_t direction, const double *from, double *to) {
    copy_doubles(to, from, model->state_size);
    for (size_t k = 0; k < model->grid_fields; k++) {
        Rings rings = rings_of(model, k, direction);
        for (size_t i = 0; rings.roll && i < rings.size; i++)
            to[ahead(rings, i, rings.roll)] = from[i];
        from += rings.size, to += rings.size;
    }
}

/* In a central difference on a ring, that of the node `distance` ahead. */
static double difference_weight(bool spectral, size_t nodes, size_t distance) {
    static const double WEIGHTS[STENCIL_REACH] = {4.0 / 5, -1.0 / 5, 4.0 / 105, -1.0 / 280};
    if (!spectral) return WEIGHTS[distance - 1];
    double unit = M_PI / (double)nodes, angle = unit * (double)distance;
    return (distance % 2 ? unit : -unit) / (nodes % 2 ? sin(angle) : tan(angle));
}

/* sums += weight * the values that are some nodes further along their rings. */
static void add_ahead(Rings rings, size_t distance, double weight, const double *u, double *sums) {
    size_t whole = rings.nodes * rings.stride, gap = distance * rings.stride;
    for (size_t first = 0; first < rings.size; first += whole) {
        add_scaled(whole - gap, weight, u + first + gap, sums + first);
        add_scaled(gap, weight, u + first, sums + first + whole - gap);
    }
}

void add_shift_direction(const mss_model *model, size_t direction, const double *u, double *sums) {
    bool spectral = is_spectral(model);
    for (size_t k = 0; k < model->grid_fields; k++) {
        Rings rings = rings_of(model, k, direction);
        size_t reach = spectral ? (rings.nodes - 1) / 2 : STENCIL_REACH;
        for (size_t d = 1; rings.roll && d <= reach; d++) {
            double weight = (double)rings.roll * difference_weight(spectral, rings.nodes, d);
            add_ahead(rings, d, weight, u, sums);
            add_ahead(rings, rings.nodes - d, -weight, u, sums);
        }
        u += rings.size, sums += rings.size;
    }
}

mss_status find_free_shifts(Dynamics dynamics, const double *u, bool with_objectives,
                            unsigned *shifts, Error *error) {
    static const double ROUNDING = 1e-9;
    const mss_model *model = dynamics.model;
    size_t n = model->state_size, all = model->objective_count;
    *shifts = 0;
    if (!model->grid_fields) return MSS_OK;
    SCOPED double *work = new_doubles(model->work_size + 4 * n + 2 * all, 1);
    if (!work) return OUT_OF_MEMORY(error);
    double *moved = work + model->work_size, *rolled = moved + n, *rate = rolled + n,
           *other = rate + n, *values = other + n;
    mss_call call = {model, dynamics.parameters, work};
    copy_doubles(moved, u, n);
    moved[0] += 0.1 * max_abs(field_size(field_at(model, 0)), u); /* so that f is not zero */
    model->rhs(&call, moved, rate);
    model->objectives(&call, moved, values);
    for (size_t direction = 0; direction < MSS_DIRECTIONS; direction++) {
        if (!can_shift(model, direction)) continue;
        roll_fields(model, direction, moved, rolled);
        model->rhs(&call, rolled, other);
        model->objectives(&call, rolled, values + all);
        roll_fields(model, direction, rate, rolled);
        for (size_t i = 0; i < n; i++)
            rolled[i] /= unit_of(dynamics.units, i), other[i] /= unit_of(dynamics.units, i);
        bool same = distance(n, rolled, other) <= ROUNDING * norm(n, other) &&
                    (!with_objectives ||
                     distance(all, values, values + all) <= ROUNDING * norm(all, values));
        *shifts |= (unsigned)same << direction;
    }
    return MSS_OK;
}
