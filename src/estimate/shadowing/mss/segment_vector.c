#include "estimate/shadowing/mss/segment_vector.h"

#include "base/linalg.h"
#include "base/memory.h"

SegmentSpace segment_space(Split segments, size_t n, const Control *control) {
    return (SegmentSpace){segments.count,      n,        split_first(segments),
                          split_end(segments), segments, control};
}

void space_copy(SegmentSpace space, size_t vectors, double *to, const double *from) {
    for (size_t k = 0; k < vectors; k++) {
        size_t begin = (k * space.count + space.first) * space.n;
        copy_doubles(to + begin, from + begin, own_segments(space) * space.n);
    }
}

bool space_finite(SegmentSpace space, size_t vectors, const double *x) {
    for (size_t k = 0; k < vectors; k++)
        if (!all_finite(own_segments(space) * space.n,
                        x + (k * space.count + space.first) * space.n))
            return false;
    return true;
}

/* Arithmetic on vectors goes by the units in which segments are dealt to the ranks. */
typedef struct {
    size_t begin, end, length; /* in numbers: this rank's, and a unit's */
    const double *x;
    double a, b, *out;
} UnitLoop;

static void over_units(SegmentSpace space, size_t end, LoopBody *body, UnitLoop units) {
    units.begin = space.first * space.n;
    units.end = end * space.n;
    units.length = space.split.unit * space.n;
    parallel_if_large(space.control, units.end - units.begin,
                      ceil_div(end - space.first, space.split.unit), body, &units, &(Error){0});
}

static mss_status zero_unit(void *context, size_t index, Error *error) {
    (void)error;
    const UnitLoop *u = context;
    size_t begin = u->begin + index * u->length;
    zero_doubles(u->out + begin, size_min(u->length, u->end - begin));
    return MSS_OK;
}

/* The first touch of memory is slow, so the threads share it. */
double *space_zeros(SegmentSpace space, size_t vectors) {
    double *x = new_doubles(vectors, size_product(space.count, space.n));
    for (size_t k = 0; x && k < vectors; k++)
        over_units(space, space.end, zero_unit, (UnitLoop){.out = x + k * space_size(space)});
    return x;
}

typedef struct {
    SegmentSpace space;
    SpacePass pass;
    double *sums; /* (own units, count) */
} PassOverUnits;

static mss_status pass_unit(void *context, size_t index, Error *error) {
    static const Control ONE_THREAD = {.threads = 1};
    const PassOverUnits *p = context;
    SegmentSpace part = p->space;
    part.first += index * part.split.unit;
    part.end = size_min(part.first + part.split.unit, part.end);
    part.control = &ONE_THREAD;
    return p->pass.body(p->pass.context, part, p->sums + index * p->pass.count, error);
}

mss_status space_pass(SegmentSpace space, SpacePass pass, double *sums, Error *error) {
    if (pass.whole) return pass.body(pass.context, space, sums, error);
    Split units = {space.split.ranks, ceil_div(space.count, space.split.unit), 1};
    SCRATCH(all, units.count, pass.count);
    if (!all) return OUT_OF_MEMORY(error);
    TRY(parallel_if_large(space.control, size_product(pass.operations, own_segments(space)),
                          ceil_div(own_segments(space), space.split.unit), pass_unit,
                          &(PassOverUnits){space, pass, all + split_first(units) * pass.count},
                          error));
    TRY(split_share(units, 1, pass.count, all, error));
    zero_doubles(sums, pass.count);
    for (size_t k = 0; k < units.count * pass.count; k++) sums[k % pass.count] += all[k];
    return MSS_OK;
}

double own_dot(SegmentSpace space, const double *x, const double *y) {
    return dot(own_segments(space) * space.n, x + space.first * space.n, y + space.first * space.n);
}

static mss_status dot_part(const void *context, SegmentSpace part, double *sum, Error *error) {
    (void)error;
    const double *const *pair = context;
    *sum = own_dot(part, pair[0], pair[1]);
    return MSS_OK;
}

mss_status space_dot(SegmentSpace space, const double *x, const double *y, double *sum,
                     Error *error) {
    return space_pass(space,
                      (SpacePass){dot_part, (const double *[]){x, y}, 1, .operations = space.n},
                      sum, error);
}

static mss_status combine_unit(void *context, size_t index, Error *error) {
    (void)error;
    const UnitLoop u = *(const UnitLoop *)context;
    size_t begin = u.begin + index * u.length, end = size_min(begin + u.length, u.end);
    if (u.b == 0)
        for (size_t k = begin; k < end; k++) u.out[k] = u.a * u.x[k];
    else
        for (size_t k = begin; k < end; k++) u.out[k] = u.a * u.x[k] + u.b * u.out[k];
    return MSS_OK;
}

void space_combine(SegmentSpace space, double a, const double *x, double b, double *y) {
    over_units(space, space.end, combine_unit, (UnitLoop){.x = x, .a = a, .b = b, .out = y});
}

typedef struct {
    LoopBody *body;
    void *context;
    size_t first;
} ShiftedLoop;

static mss_status run_shifted(void *context, size_t index, Error *error) {
    const ShiftedLoop *loop = context;
    return loop->body(loop->context, loop->first + index, error);
}

mss_status for_own_segments(SegmentSpace space, size_t operations, LoopBody *body, void *context,
                            Error *error) {
    return parallel_if_large(space.control, size_product(operations, own_segments(space)),
                             own_segments(space), run_shifted,
                             &(ShiftedLoop){body, context, space.first}, error);
}

Parcel parcel_before(SegmentSpace space, size_t count, double *numbers) {
    if (!space.first || !own_segments(space)) return (Parcel){0};
    return (Parcel){space.split.ranks.own - 1, count, numbers};
}

Parcel parcel_after(SegmentSpace space, size_t count, double *numbers) {
    if (space.end == space.count) return (Parcel){0};
    return (Parcel){space.split.ranks.own + 1, count, numbers};
}

mss_status fetch_previous(SegmentSpace space, const double *x, double *into, Error *error) {
    size_t n = space.n, previous = space.first - size_min(space.first, 1);
    return ranks_swap(space.split.ranks, parcel_after(space, n, (double *)x + (space.end - 1) * n),
                      parcel_before(space, n, into + previous * n), error);
}

void subtract_from_previous(SegmentSpace space, size_t first, size_t count, const double *w,
                            double *v) {
    size_t n = space.n;
    for (size_t i = first; i < first + count; i++) {
        const double *before = i > space.first ? w : v;
        for (size_t k = i * n; k < (i + 1) * n; k++) v[k] = (i ? before[k - n] : 0) - v[k];
    }
}

mss_status subtract_from_next(SegmentSpace space, const double *v, double *out, Error *error) {
    size_t n = space.n, inner = space.end - (space.end < space.count);
    double *next = out + space.end * n;
    TRY(ranks_swap(space.split.ranks, parcel_before(space, n, (double *)v + space.first * n),
                   parcel_after(space, n, next), error));
    over_units(space, inner, combine_unit, (UnitLoop){.x = v + n, .a = 1, .b = -1, .out = out});
    for (size_t k = inner * n; k < space.end * n; k++) out[k] = out[k + n] - out[k];
    return MSS_OK;
}

mss_status share_heights(Split split, Matrix *matrices, Error *error) {
    if (!split.ranks.last) return MSS_OK;
    SCOPED double *heights = new_doubles(split.count, 1);
    if (!heights) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < split.count; i++) heights[i] = (double)matrices[i].rows;
    TRY(split_share(split, 1, 1, heights, error));
    for (size_t i = 0; i < split.count; i++) matrices[i].rows = (size_t)heights[i];
    return MSS_OK;
}
