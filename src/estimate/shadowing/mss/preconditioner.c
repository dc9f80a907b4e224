#include "estimate/shadowing/mss/preconditioner.h"

#include <math.h>

#include "attractor/thresholds.h"
#include "base/linalg.h"
#include "base/meter.h"
#include "base/random.h"

#define ROUNDS_GROUP "/preconditioner/" WORK_GROUP

/* ---- The leading left singular vectors of linear maps, by block subspace iteration. */

/* `width` maps, each rows by columns with rows <= columns, that are applied together. */
typedef struct {
    size_t width, rows, columns;
    const Control *control;
    /* in and out are (width, count, length) */
    mss_status (*apply)(const void *context, bool transposed, size_t count, const double *in,
                        double *out, Error *error);
    const void *context;
    Record *work; /* if given, one map may pause after a round, and goes on from this */
    Meter meter;  /* counts the rounds, of the most that may be needed */
    const atomic_bool *progressed; /* if given, other maps are done, so the deadline drops these */
} LinearMaps;

typedef struct {
    size_t modes;  /* l; 0 for all that exceed the threshold */
    size_t rounds; /* q; 0 for as many as convergence takes */
    double threshold;
    size_t most; /* that the threshold may ask for */
} ModeRequest;

/* The paper iterates on two spare vectors. More of them speed up an iteration to convergence. */
enum { SPARE = 2, SPARE_TO_CONVERGE = 8, MOST_ROUNDS = 100, FIRST_GUESS = 14 };
static const double CONVERGED = 1e-9; /* the vectors' error is about its square root */

/* How many of `count` descending singular values the request keeps; at least one. */
static size_t kept_modes(ModeRequest request, size_t count, const double *sigma) {
    if (request.modes) return size_min(request.modes, count);
    size_t kept = 1;
    while (kept < count && sigma[kept] > request.threshold) kept++;
    return kept;
}

typedef struct {
    const LinearMaps *maps;
    size_t count;             /* vectors in each subspace */
    double *left, *right;     /* (width, count, rows) and (width, count, columns) */
    double *sigma, *previous; /* (width, count) */
    bool with_values;
} SubspaceIteration;

static mss_status normalize_right(void *context, size_t map, Error *error) {
    const SubspaceIteration *it = context;
    size_t length = it->maps->columns;
    return orthonormalize(it->count, length, it->right + map * it->count * length, NULL, error);
}

static mss_status normalize_left(void *context, size_t map, Error *error) {
    const SubspaceIteration *it = context;
    double *vectors = it->left + map * it->count * it->maps->rows;
    if (!it->with_values) return orthonormalize(it->count, it->maps->rows, vectors, NULL, error);
    return singular_values(it->count, it->maps->rows, vectors, it->sigma + map * it->count, NULL,
                           error);
}

static bool converged(const SubspaceIteration *it, ModeRequest request) {
    for (size_t map = 0; map < it->maps->width; map++) {
        const double *sigma = it->sigma + map * it->count, *old = it->previous + map * it->count;
        for (size_t j = kept_modes(request, it->count, sigma); j-- > 0;)
            if (fabs(sigma[j] - old[j]) > CONVERGED * sigma[j] + 1e-14 * sigma[0]) return false;
    }
    return true;
}

/* Whether some map has modes above the threshold among its spare vectors too. */
static bool too_few(const SubspaceIteration *it, ModeRequest request, size_t modes) {
    for (size_t map = 0; !request.modes && map < it->maps->width; map++)
        if (kept_modes(request, it->count, it->sigma + map * it->count) > modes)
            return it->count < it->maps->rows && modes < request.most;
    return false;
}

/* The vectors as the last whole round left them, since a stop within one spoils them. */
typedef struct {
    double *rounds, *left, *sigma;
} StoredRounds;

static mss_status take_up_rounds(SubspaceIteration *it, size_t rounds, StoredRounds *stored,
                                 Error *error) {
    size_t size = it->count * it->maps->rows;
    Work work = work_open(it->maps->work, ROUNDS_GROUP, SIGNATURE((double)it->count), error);
    stored->rounds = work_counts(&work, "rounds", SCALAR, rounds - 1);
    stored->left = work_finite(&work, "left", SHAPE(it->count, it->maps->rows));
    stored->sigma = work_finite(&work, "sigma", SHAPE(it->count));
    if (work.status != MSS_OK || *stored->rounds == 0) return work.status;
    copy_doubles(it->left, stored->left, size);
    copy_doubles(it->sigma, stored->sigma, it->count);
    return MSS_OK;
}

static mss_status store_round(const SubspaceIteration *it, StoredRounds stored, Error *error) {
    copy_doubles(stored.left, it->left, it->count * it->maps->rows);
    copy_doubles(stored.sigma, it->sigma, it->count);
    return unit_done(stored.rounds, it->maps->control, error);
}

/* Starting with the transpose gives the left vectors the benefit of all 2 q applications. */
static mss_status iterate(SubspaceIteration *it, ModeRequest request, size_t modes, Error *error) {
    const LinearMaps *maps = it->maps;
    size_t size = it->count * maps->rows, rounds = request.rounds ? request.rounds : MOST_ROUNDS;
    random_probes(0, size, it->left);
    for (size_t map = 1; map < maps->width; map++)
        copy_doubles(it->left + map * size, it->left, size);
    StoredRounds stored = {.rounds = &(double){0}};
    if (maps->work) TRY(take_up_rounds(it, rounds, &stored, error));
    for (size_t round = (size_t)*stored.rounds + 1; round <= rounds; round++) {
        if (maps->progressed && *maps->progressed ? control_expired(maps->control)
                                                  : control_stopped(maps->control))
            return PAUSED(error);
        it->with_values = round == rounds || !request.rounds;
        copy_doubles(it->previous, it->sigma, maps->width * it->count);
        TRY(maps->apply(maps->context, true, it->count, it->left, it->right, error));
        TRY(parallel_for(maps->control, maps->width, normalize_right, it, error));
        TRY(maps->apply(maps->context, false, it->count, it->right, it->left, error));
        TRY(parallel_for(maps->control, maps->width, normalize_left, it, error));
        meter_count(maps->meter, round, rounds);
        if (!request.rounds && (converged(it, request) || too_few(it, request, modes))) break;
        if (stored.left && round < rounds) TRY(store_round(it, stored, error));
    }
    return MSS_OK;
}

static mss_status keep_modes(const SubspaceIteration *it, ModeRequest request, Matrix *vectors,
                             Matrix *values, Error *error) {
    size_t rows = it->maps->rows;
    for (size_t map = 0; map < it->maps->width; map++) {
        size_t kept = kept_modes(request, it->count, it->sigma + map * it->count);
        TRY(matrix_resize(&vectors[map], kept, rows, error));
        TRY(matrix_resize(&values[map], kept, 1, error));
        copy_doubles(vectors[map].values, it->left + map * it->count * rows, kept * rows);
        copy_doubles(values[map].values, it->sigma + map * it->count, kept);
    }
    return MSS_OK;
}

/* Fills `width` matrices of vectors (l, rows) and of singular values (l, 1). */
static mss_status partial_svd(const LinearMaps *maps, ModeRequest request, Matrix *vectors,
                              Matrix *values, Error *error) {
    size_t spare = request.rounds ? SPARE : SPARE_TO_CONVERGE;
    size_t modes = request.modes ? request.modes : FIRST_GUESS;
    size_t reached = maps->work ? record_extent(maps->work, ROUNDS_GROUP "sigma", 0) : 0;
    while (!request.modes && modes + spare < size_min(reached, maps->rows))
        modes = 2 * modes + SPARE;
    for (;; modes = size_min(2 * modes + SPARE, request.most)) {
        size_t count = size_min(modes + spare, maps->rows), total = maps->width * count;
        SCOPED double *left = new_doubles(total, maps->rows),
                      *right = new_doubles(total, maps->columns), *sigma = new_zeros(2, total);
        if (!left || !right || !sigma) return OUT_OF_MEMORY(error);
        SubspaceIteration it = {maps, count, left, right, sigma, .previous = sigma + total};
        TRY(iterate(&it, request, modes, error));
        if (!too_few(&it, request, modes)) return keep_modes(&it, request, vectors, values, error);
    }
}

/* ---- Building the blocks. */

mss_status preconditioner_init(Preconditioner *pc, const PreconditionerPlan *plan,
                               const Operator *op, Error *error) {
    bool global = plan->source == MODES_OF_A;
    size_t blocks = plan->source == MODES_NONE ? 0 : global ? 1 : op->segments->count;
    *pc = (Preconditioner){*plan,
                           op,
                           blocks,
                           global ? space_size(op->space) : op->segments->n,
                           new_array(blocks, sizeof(Matrix)),
                           new_array(blocks, sizeof(Matrix)),
                           {0}};
    if (!blocks) pc->plan.after = false;
    return pc->left_vectors && pc->singular_values ? MSS_OK : OUT_OF_MEMORY(error);
}

void preconditioner_free(Preconditioner *pc) {
    record_free(&pc->work);
    matrices_free(pc->left_vectors, pc->block_count);
    matrices_free(pc->singular_values, pc->block_count);
    *pc = (Preconditioner){0};
}

static ModeRequest request_of(const Preconditioner *pc) {
    const PreconditionerPlan *plan = &pc->plan;
    if (plan->source == MODES_OF_A)
        return (ModeRequest){plan->modes, plan->rounds, MODE_THRESHOLD_GLOBAL, SIZE_MAX};
    /* Only with `after` do the vectors affect the answer, and need to converge. */
    return (ModeRequest){plan->modes, plan->rounds || plan->after ? plan->rounds : USUAL_ROUNDS,
                         plan->after ? MODE_THRESHOLD_AFTER : MODE_THRESHOLD_BEFORE,
                         plan->after ? SIZE_MAX : plan->most_modes};
}

/* The eigenvectors of B B^T are the left singular vectors in the basis Q. */
static mss_status exact_modes(Preconditioner *pc, size_t i, Error *error) {
    const Matrix *image = &pc->op->images[i], *range = &pc->op->ranges[i];
    size_t n = pc->block_size, rank = image->rows;
    SCRATCH(gram, rank + 1, rank);
    if (!gram) return OUT_OF_MEMORY(error);
    double *sigma = gram + rank * rank;
    gram_product(rank, n, 1, image->values, 0, gram);
    TRY(symmetric_eigen(rank, gram, sigma, true, error));
    for (size_t j = 0; j < rank; j++) sigma[j] = sqrt(fmax(sigma[j], 0));
    size_t kept = kept_modes(request_of(pc), rank, sigma);
    TRY(matrix_resize(&pc->left_vectors[i], kept, n, error));
    TRY(matrix_resize(&pc->singular_values[i], kept, 1, error));
    copy_doubles(pc->singular_values[i].values, sigma, kept);
    if (pc->op->type->reduced)
        multiply(A_B, kept, n, rank, 1, gram, range->values, 0, pc->left_vectors[i].values);
    else
        copy_doubles(pc->left_vectors[i].values, gram, kept * n);
    return MSS_OK;
}

typedef struct {
    const Operator *op;
    size_t first;
} OperatorUnit;

static mss_status apply_unit(const void *context, bool transposed, size_t count, const double *in,
                             double *out, Error *error) {
    const OperatorUnit *unit = context;
    return unit->op->type->apply(unit->op, unit->first, transposed, count, in, out, error);
}

static mss_status apply_whole(const void *context, bool transposed, size_t count, const double *in,
                              double *out, Error *error) {
    const Operator *op = context;
    size_t rows = space_size(op->space), columns = rows + op->segments->n;
    for (size_t j = 0; j < count; j++)
        TRY(transposed ? apply_a_transposed(op, in + j * rows, out + j * columns, error)
                       : apply_a(op, in + j * columns, out + j * rows, error));
    return MSS_OK;
}

/* Builds the blocks from `first` on, all of them or none. */
static mss_status find_modes(Preconditioner *pc, size_t first, const LinearMaps *maps,
                             Error *error) {
    Matrix *vectors = pc->left_vectors + first, *values = pc->singular_values + first;
    bool exact = pc->plan.source == MODES_OF_SEGMENTS && pc->op->type->stored && !pc->plan.rounds;
    mss_status status = exact ? exact_modes(pc, first, error)
                              : partial_svd(maps, request_of(pc), vectors, values, error);
    if (status == MSS_OK) return MSS_OK;
    matrices_clear(vectors, maps->width);
    matrices_clear(values, maps->width);
    return status;
}

typedef struct {
    Preconditioner *pc;
    Tally units;
    atomic_bool progressed; /* so that a pause can be granted */
} BlockBuild;

static mss_status build_unit(void *context, size_t index, Error *error) {
    BlockBuild *building = context;
    Preconditioner *pc = building->pc;
    const Operator *op = pc->op;
    const Control *control = op->space.control;
    OperatorUnit unit = {op, op->space.first + index * op->unit_size};
    if (pc->singular_values[unit.first].rows) {
        tally_skip(&building->units, index);
        return MSS_OK;
    }
    if (building->progressed && control_paused(control)) return PAUSED(error);
    LinearMaps maps = {unit_width(op, unit.first),
                       pc->block_size,
                       pc->block_size,
                       control,
                       apply_unit,
                       &unit,
                       .meter = silent_meter(),
                       .progressed = &building->progressed};
    TRY(find_modes(pc, unit.first, &maps, error));
    if (!building->progressed) building->progressed = true;
    tally_done(&building->units, index);
    return MSS_OK;
}

static mss_status build_blocks(Preconditioner *pc, Error *error) {
    SegmentSpace space = pc->op->space;
    BlockBuild building = {pc, .units = {meter_of(space.control, PRECONDITIONER_PROGRESS),
                                         .count = own_units(pc->op)}};
    mss_status status =
        parallel_for(space.control, own_units(pc->op), build_unit, &building, error);
    status = ranks_settle(space.split.ranks, IN_PASS, status, error);
    TRY(share_heights(space.split, pc->left_vectors, error));
    TRY(share_heights(space.split, pc->singular_values, error));
    return status;
}

mss_status preconditioner_build(Preconditioner *pc, Error *error) {
    const Operator *op = pc->op;
    const Control *control = op->space.control;
    if (pc->plan.source == MODES_OF_SEGMENTS) return build_blocks(pc, error);
    if (!pc->block_count || pc->singular_values[0].rows) return MSS_OK;
    LinearMaps maps = {1,
                       pc->block_size,
                       pc->block_size + op->segments->n,
                       control,
                       apply_whole,
                       op,
                       &pc->work,
                       .meter = meter_of(control, PRECONDITIONER_PROGRESS)};
    mss_status status = find_modes(pc, 0, &maps, error);
    if (status != MSS_STOPPED) record_free(&pc->work);
    return status;
}

static bool has_modes(const void *context, size_t group) {
    const Preconditioner *pc = context;
    const Segments *segments = pc->op->segments;
    return most_rows(pc->singular_values + group_first(segments, group),
                     group_width(segments, group));
}

mss_status preconditioner_declare(Preconditioner *pc, const Work *outer) {
    SegmentLayout layout = segments_layout(pc->op->segments);
    bool global = pc->plan.source == MODES_OF_A;
    if (!pc->block_count || work_outdated(outer, AFFECTS_OPERATOR | AFFECTS_PRECONDITIONER) ||
        (global && outer->resumed && layout.earlier_count != layout.split.count) ||
        !work_has(outer, "preconditioner/modes",
                  pc->work.count || most_rows(pc->singular_values, pc->block_count)))
        return MSS_OK;
    SegmentWork part = global ? block_work(outer, "preconditioner/", 1)
                              : segment_work(outer, "preconditioner/", layout, has_modes, pc);
    size_t n = pc->block_size;
    declare_stack(&part, (MatrixStack){"modes", "U", n, n, pc->left_vectors});
    declare_stack(&part, (MatrixStack){"modes", "sigma", n, 0, pc->singular_values});
    work_entries(&part.work, WORK_GROUP, &pc->work);
    if (!outer->resumed || part.work.status != MSS_OK) return part.work.status;
    list_add(&outer->reuse->reused, "the preconditioner");
    if (pc->op->type && whole_units(pc->singular_values, part.kept, pc->op->unit_size))
        return MSS_OK;
    return work_damaged(&part.work, "modes");
}

/* ---- Applying them. */

static double other_weight(const Preconditioner *pc, double gamma) {
    return pc->plan.after || !pc->block_count ? 1 : 1 + gamma;
}

double mode_weight(const Preconditioner *pc, double gamma, double sigma) {
    /* The projection makes the last singular value of each segment zero. */
    if (pc->plan.after) return fmax(sigma * sigma, 1e-12);
    return (pc->plan.source == MODES_OF_A ? gamma : 1 + gamma) + sigma * sigma;
}

/* out = keep * out + factor * M^power x */
typedef struct {
    const Preconditioner *pc;
    double gamma, power, keep, factor;
    const double *x;
    double *out;
} BlockScaling;

static double raised(double weight, double power) {
    return power == 1 ? 1 / weight : power == -1 ? weight : pow(weight, -power);
}

static mss_status scale_block(void *context, size_t block, Error *error) {
    const BlockScaling *s = context;
    size_t n = s->pc->block_size, modes = s->pc->left_vectors[block].rows;
    const double *vectors = s->pc->left_vectors[block].values, *x = s->x + block * n;
    const double *sigma = s->pc->singular_values[block].values;
    double other = raised(other_weight(s->pc, s->gamma), s->power), *out = s->out + block * n;
    SCRATCH(parts, modes, 1);
    if (!parts) return OUT_OF_MEMORY(error);
    multiply(A_BT, 1, modes, n, 1, x, vectors, 0, parts);
    for (size_t j = 0; j < modes; j++)
        parts[j] *= raised(mode_weight(s->pc, s->gamma, sigma[j]), s->power) - other;
    multiply(A_B, 1, n, modes, s->factor, parts, vectors, s->keep, out);
    add_scaled(n, s->factor * other, x, out);
    return MSS_OK;
}

static size_t block_operations(const Preconditioner *pc) {
    return pc->block_count ? 2 * pc->op->space.n * pc->left_vectors[0].rows : 0;
}

static mss_status scale_blocks(SegmentSpace part, BlockScaling scaling, Error *error) {
    const Preconditioner *pc = scaling.pc;
    if (pc->plan.source == MODES_OF_A) return scale_block(&scaling, 0, error);
    if (pc->block_count)
        return for_own_segments(part, block_operations(pc), scale_block, &scaling, error);
    space_copy(part, 1, scaling.out, scaling.x);
    return MSS_OK;
}

SpacePass pass_with(const Preconditioner *pc, SpacePass pass) {
    pass.operations = block_operations(pc) + pc->op->space.n;
    pass.whole = pc->plan.source == MODES_OF_A;
    return pass;
}

mss_status precondition(const Preconditioner *pc, SegmentSpace part, double gamma, double power,
                        const double *x, double *out, Error *error) {
    return scale_blocks(part, (BlockScaling){pc, gamma, power, 0, 1, x, out}, error);
}

mss_status add_regularisation(const Preconditioner *pc, SegmentSpace part, double gamma,
                              const double *x, double *out, Error *error) {
    if (pc->plan.after)
        return scale_blocks(part, (BlockScaling){pc, gamma, -1, 1, gamma, x, out}, error);
    space_combine(part, gamma, x, 1, out);
    return MSS_OK;
}
