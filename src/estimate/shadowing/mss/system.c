#include "estimate/shadowing/mss/system.h"

typedef struct {
    const Operator *op;
    size_t count;
    const Visit *visits;
} Round;

/* The visits to one unit are neighbours in the loop, so that they find its data in the cache. */
static mss_status visit_unit(void *context, size_t index, Error *error) {
    const Round *round = context;
    const Operator *op = round->op;
    const Visit *visit = &round->visits[index % round->count];
    size_t first = op->space.first + index / round->count * op->unit_size,
           begin = first * op->space.n;
    if (visit->w) {
        TRY(op->type->apply(op, first, true, 1, visit->w + begin, visit->v + begin, error));
        subtract_from_previous(op->space, first, unit_width(op, first), visit->w, visit->v);
    }
    if (!visit->out) return MSS_OK;
    return op->type->apply(op, first, false, 1, visit->v + begin, visit->out + begin, error);
}

mss_status visit_segments(const Operator *op, size_t count, const Visit *visits, Error *error) {
    SegmentSpace space = op->space;
    size_t depth = op->type->stored ? op->images[0].rows : op->segments->propagator.steps;
    for (const Visit *visit = visits; visit < visits + count; visit++)
        if (visit->w) TRY(fetch_previous(space, visit->w, visit->v, error));
    TRY(parallel_if_large(space.control, 2 * own_segments(space) * space.n * depth * count,
                          own_units(op) * count, visit_unit, &(Round){op, count, visits}, error));
    for (const Visit *visit = visits; visit < visits + count; visit++) {
        size_t size = space_size(space); /* no segment starts at the last junction */
        if (visit->w && split_holds(space.split, space.count - 1))
            copy_doubles(visit->v + size, visit->w + size - space.n, space.n);
        if (visit->out) TRY(subtract_from_next(space, visit->v, visit->out, error));
    }
    return MSS_OK;
}

mss_status apply_a(const Operator *op, const double *v, double *out, Error *error) {
    return visit_segments(op, 1, &(Visit){NULL, (double *)v, out}, error);
}

mss_status apply_a_transposed(const Operator *op, const double *w, double *v, Error *error) {
    return visit_segments(op, 1, &(Visit){w, v, NULL}, error);
}

mss_status apply_s(const Operator *op, const double *w, double *v, double *out, Error *error) {
    return visit_segments(op, 1, &(Visit){w, v, out}, error);
}
