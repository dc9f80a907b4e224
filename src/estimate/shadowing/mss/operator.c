#include "estimate/shadowing/mss/operator.h"

#include <stdio.h>

#include "base/linalg.h"
#include "base/outputs.h"

/* ---- Phi_i by an integration at each application, as in the paper. */

static mss_status integrate_unit(const Operator *op, size_t first, bool transposed, size_t count,
                                 const double *in, double *out, Error *error) {
    Segments *segments = op->segments;
    size_t group = first / op->unit_size;
    TRY(group_hold(segments, group, error));
    copy_doubles(out, in, group_width(segments, group) * count * segments->n);
    if (!transposed) return group_tangent(segments, group, count, out, NULL, error);
    group_project(segments, group, count, out);
    return group_adjoint(segments, group, count, out, (AdjointSources){0}, error);
}

const OperatorType matrix_free_operator = {
    .name = "matrix-free", .needs_adjoint = true, .by_group = true, .apply = integrate_unit};

/* ---- Phi_i as a full matrix, from the tangents of the N unit vectors. Needs no adjoint. */

enum { BATCH = 64 };

/* vectors has room for a batch for each segment. */
static mss_status fill_columns(Operator *op, size_t group, size_t first, double *vectors,
                               Error *error) {
    size_t n = op->space.n, count = size_min(BATCH, n - first);
    size_t width = group_width(op->segments, group);
    zero_doubles(vectors, width * count * n);
    for (size_t k = 0; k < width * count; k++) vectors[k * n + first + k % count] = 1;
    TRY(group_tangent(op->segments, group, count, vectors, NULL, error));
    for (size_t i = 0; i < width; i++) {
        double *matrix = op->images[group_first(op->segments, group) + i].values;
        for (size_t row = 0; row < n; row++)
            for (size_t j = 0; j < count; j++)
                matrix[row * n + first + j] = vectors[(i * count + j) * n + row];
    }
    return MSS_OK;
}

static mss_status build_dense(Operator *op, size_t group, size_t rank_limit, Error *error) {
    size_t n = op->space.n, width = group_width(op->segments, group);
    if (n > rank_limit) return MSS_OK;
    Matrix *images = op->images + group_first(op->segments, group);
    SCOPED double *vectors = new_doubles(width * size_min(BATCH, n), n);
    mss_status status = vectors ? MSS_OK : OUT_OF_MEMORY(error);
    for (size_t i = 0; status == MSS_OK && i < width; i++)
        status = matrix_resize(&images[i], n, n, error);
    for (size_t first = 0; status == MSS_OK && first < n; first += BATCH)
        status = fill_columns(op, group, first, vectors, error);
    if (status != MSS_OK) matrices_clear(images, width);
    return status;
}

static mss_status apply_dense(const Operator *op, size_t first, bool transposed, size_t count,
                              const double *in, double *out, Error *error) {
    (void)error;
    size_t n = op->segments->n;
    multiply(transposed ? A_B : A_BT, count, n, n, 1, in, op->images[first].values, 0, out);
    return MSS_OK;
}

const OperatorType dense_operator = {
    .name = "dense", .stored = true, .build = build_dense, .apply = apply_dense};

/* ---- Any of them. */

const OperatorType *operator_named(const char *name) {
    const OperatorType *types[] = {&matrix_free_operator, &dense_operator, &low_rank_operator};
    for (size_t i = 0; i < sizeof types / sizeof types[0]; i++)
        if (strcmp(name, types[i]->name) == 0) return types[i];
    return NULL;
}

mss_status operator_init(Operator *op, Segments *segments, double rank_tolerance, Error *error) {
    *op = (Operator){.segments = segments,
                     .space =
                         segment_space(segments->split, segments->n, segments->propagator.control),
                     .rank_tolerance = rank_tolerance,
                     .ranges = new_array(segments->count, sizeof(Matrix)),
                     .images = new_array(segments->count, sizeof(Matrix))};
    return op->ranges && op->images ? MSS_OK : OUT_OF_MEMORY(error);
}

void operator_choose(Operator *op, const OperatorType *type) {
    op->type = type;
    op->unit_size = type->by_group ? op->segments->propagator.group_size : 1;
}

void operator_free(Operator *op) {
    matrices_free(op->ranges, op->space.count);
    matrices_free(op->images, op->space.count);
    *op = (Operator){0};
}

mss_status operator_share(Operator *op, Error *error) {
    char name[16] = "";
    if (!op->space.split.ranks.last) return MSS_OK;
    if (op->type) snprintf(name, sizeof name, "%s", op->type->name);
    TRY(ranks_broadcast(op->space.split.ranks, 0, sizeof name, name, error));
    if (!*name) return MSS_OK;
    operator_choose(op, operator_named(name));
    if (op->type->reduced) TRY(share_heights(op->space.split, op->ranges, error));
    return share_heights(op->space.split, op->images, error);
}

/* The factors, the preconditioner, and what the direct solver keeps for a few values of gamma. */
double operator_bytes(const OperatorType *type, size_t n, size_t segment_count, size_t rank) {
    double r = (double)rank;
    return 8 * (double)segment_count *
           ((type->reduced ? 2.7 : 1.7) * r * (double)n + 2 * r * r +
            (type->reduced ? 2 : 1) * r * fmin((double)n, 4 * r));
}

/* ---- The state. */

bool whole_units(const Matrix *matrices, size_t count, size_t width) {
    for (size_t i = 0; i < count; i++)
        if (!matrices[i].rows != !matrices[i - i % width].rows) return false;
    return true;
}

static bool has_factors(const void *context, size_t group) {
    return is_built(context, group);
}

static mss_status declare_factors(Operator *op, const Work *outer) {
    SegmentLayout layout = segments_layout(op->segments);
    SegmentWork part = segment_work(outer, "operator/", layout, has_factors, op);
    size_t n = op->space.n, built = 0;
    if (op->type->reduced) declare_stack(&part, (MatrixStack){"rank", "Q", n, n, op->ranges});
    declare_stack(&part, (MatrixStack){"rank", "B", n, n, op->images});
    if (!outer->resumed || part.work.status != MSS_OK) return part.work.status;
    bool sound = whole_units(op->images, part.kept, layout.group_size);
    for (size_t i = 0; i < part.kept; i++) {
        sound &= op->type->reduced || op->images[i].rows % n == 0;
        built += op->images[i].rows > 0;
    }
    if (built)
        list_add(&outer->reuse->reused, "the %s operator of %zu segments", op->type->name, built);
    return sound ? MSS_OK : work_damaged(&part.work, "rank");
}

static const OperatorType *stored_type(const Record *record) {
    const Entry *entry = record_find(record, fact_path(FACT_OPERATOR));
    return entry && entry->texts.count == 1 ? operator_named(entry->texts.items[0]) : NULL;
}

mss_status operator_declare(Operator *op, bool with_factors, const Work *outer) {
    if (work_outdated(outer, AFFECTS_OPERATOR) || !work_has(outer, "operator/type", op->type))
        return MSS_OK;
    const OperatorType *type = outer->resumed ? stored_type(outer->record) : op->type;
    if (!type) return DAMAGED(outer->error, fact_path(FACT_OPERATOR));
    operator_choose(op, type);
    if (!outer->resumed) record_text(outer->record, fact_path(FACT_OPERATOR), type->name);
    if (!type->stored || !work_has(outer, "operator/rank", with_factors)) return MSS_OK;
    return declare_factors(op, outer);
}

bool lacks_factors(const Work *outer) {
    const OperatorType *type = stored_type(outer->record);
    return type && type->stored &&
           (!work_has(outer, "operator/rank", false) || work_has(outer, "operator/spans", false));
}

void remove_factors(Record *record) {
    static const char *const NAMES[] = {"rank", "spans", "B", "Q"};
    for (size_t k = 0; k < sizeof NAMES / sizeof *NAMES; k++)
        record_remove(record, path_in("/operator/", NAMES[k]).text);
}

/* ---- A and S. */

typedef struct {
    const Operator *op;
    size_t count;
    const Visit *visits;
} VisitRound;

/* The visits to one unit are neighbours in the loop, so that they find its data in the cache. */
static mss_status visit_unit(void *context, size_t index, Error *error) {
    const VisitRound *round = context;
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
                          own_units(op) * count, visit_unit, &(VisitRound){op, count, visits},
                          error));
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
