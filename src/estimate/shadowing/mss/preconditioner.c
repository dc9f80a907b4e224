#include "estimate/shadowing/mss/preconditioner.h"

#include <math.h>

#include "attractor/thresholds.h"
#include "base/linalg.h"
#include "estimate/shadowing/mss/partial_svd.h"
#include "estimate/shadowing/segments/sharing.h"

mss_status preconditioner_init(Preconditioner *pc, const PreconditionerPlan *plan,
                               const Operator *op, Error *error) {
    bool global = plan->source == MODES_OF_A;
    size_t blocks = plan->source == MODES_NONE ? 0 : global ? 1 : op->segments->count;
    *pc = (Preconditioner){*plan,
                           op,
                           blocks,
                           global ? space_size(op->space) : op->segments->n,
                           new_array(blocks, sizeof(bool)),
                           new_array(blocks, sizeof(Matrix)),
                           new_array(blocks, sizeof(Matrix)),
                           {0}};
    if (!blocks) pc->plan.after = false;
    return pc->built && pc->left_vectors && pc->singular_values ? MSS_OK : OUT_OF_MEMORY(error);
}

void preconditioner_free(Preconditioner *pc) {
    free(pc->built);
    record_free(&pc->work);
    matrices_free(pc->left_vectors, pc->block_count);
    matrices_free(pc->singular_values, pc->block_count);
    *pc = (Preconditioner){0};
}

static ModeRequest request_of(const Preconditioner *pc) {
    const PreconditionerPlan *plan = &pc->plan;
    if (plan->source == MODES_OF_A)
        return (ModeRequest){plan->modes, plan->rounds, MODE_THRESHOLD_GLOBAL};
    /* Only with `after` do the vectors affect the answer, and need to converge. */
    return (ModeRequest){plan->modes, plan->rounds || plan->after ? plan->rounds : USUAL_ROUNDS,
                         plan->after ? MODE_THRESHOLD_AFTER : MODE_THRESHOLD_BEFORE};
}

/* The eigenvectors of B B^T are the left singular vectors in the basis Q. */
static mss_status modes_from_gram(Preconditioner *pc, size_t i, double *gram, Error *error) {
    const Matrix *image = &pc->op->images[i], *range = &pc->op->ranges[i];
    size_t n = pc->block_size, rank = image->rows;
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

static mss_status exact_modes(Preconditioner *pc, size_t i, Error *error) {
    Scratch scratch;
    double *gram = scratch_take(&scratch, pc->op->images[i].rows + 1, pc->op->images[i].rows);
    mss_status status = gram ? modes_from_gram(pc, i, gram, error) : OUT_OF_MEMORY(error);
    scratch_release(&scratch);
    return status;
}

typedef struct {
    const Operator *op;
    size_t first;
} Unit;

static mss_status apply_unit(const void *context, bool transposed, size_t count, const double *in,
                             double *out, Error *error) {
    const Unit *unit = context;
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

typedef struct {
    Preconditioner *pc;
    Tally units;
    atomic_bool progressed; /* so that a pause can be granted */
} Building;

static mss_status build_unit(void *context, size_t index, Error *error) {
    Building *building = context;
    Preconditioner *pc = building->pc;
    const Operator *op = pc->op;
    const Control *control = op->space.control;
    Unit unit = {op, op->space.first + index * op->unit_size};
    if (pc->built[unit.first]) {
        tally_skip(&building->units, index);
        return MSS_OK;
    }
    if (building->progressed && control_paused(control)) return PAUSED(error);
    LinearMaps maps = {
        unit_width(op, unit.first), pc->block_size, pc->block_size, control, apply_unit, &unit,
        .meter = silent_meter()};
    TRY(op->type->stored && !pc->plan.rounds
            ? exact_modes(pc, unit.first, error)
            : partial_svd(&maps, request_of(pc), pc->left_vectors + unit.first,
                          pc->singular_values + unit.first, error));
    for (size_t i = 0; i < maps.width; i++) pc->built[unit.first + i] = true;
    if (!building->progressed) building->progressed = true;
    tally_done(&building->units, index);
    return MSS_OK;
}

static mss_status build_blocks(Preconditioner *pc, Error *error) {
    SegmentSpace space = pc->op->space;
    Building building = {pc, .units = {meter_of(space.control, PRECONDITIONER_PROGRESS),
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
    if (!pc->block_count || pc->built[0]) return MSS_OK;
    LinearMaps maps = {
        1,  pc->block_size, pc->block_size + op->segments->n,          control, apply_whole,
        op, &pc->work,      meter_of(control, PRECONDITIONER_PROGRESS)};
    TRY(partial_svd(&maps, request_of(pc), pc->left_vectors, pc->singular_values, error));
    pc->built[0] = true;
    record_free(&pc->work);
    return MSS_OK;
}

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
} Scaling;

static double raised(double weight, double power) {
    return power == 1 ? 1 / weight : power == -1 ? weight : pow(weight, -power);
}

static mss_status scale_block(void *context, size_t block, Error *error) {
    const Scaling *s = context;
    size_t n = s->pc->block_size, modes = s->pc->left_vectors[block].rows;
    const double *vectors = s->pc->left_vectors[block].values, *x = s->x + block * n;
    const double *sigma = s->pc->singular_values[block].values;
    double other = raised(other_weight(s->pc, s->gamma), s->power), *out = s->out + block * n;
    Scratch scratch;
    double *parts = scratch_take(&scratch, modes, 1);
    if (!parts) return OUT_OF_MEMORY(error);
    multiply(A_BT, 1, modes, n, 1, x, vectors, 0, parts);
    for (size_t j = 0; j < modes; j++)
        parts[j] *= raised(mode_weight(s->pc, s->gamma, sigma[j]), s->power) - other;
    multiply(A_B, 1, n, modes, s->factor, parts, vectors, s->keep, out);
    add_scaled(n, s->factor * other, x, out);
    scratch_release(&scratch);
    return MSS_OK;
}

static mss_status scale_blocks(Scaling scaling, Error *error) {
    const Preconditioner *pc = scaling.pc;
    if (pc->plan.source == MODES_OF_A) return scale_block(&scaling, 0, error);
    return for_own_segments(pc->op->space, 2 * pc->block_size * pc->left_vectors[0].rows,
                            scale_block, &scaling, error);
}

mss_status precondition(const Preconditioner *pc, double gamma, double power, const double *x,
                        double *out, Error *error) {
    if (pc->block_count) return scale_blocks((Scaling){pc, gamma, power, 0, 1, x, out}, error);
    space_copy(pc->op->space, 1, out, x);
    return MSS_OK;
}

mss_status add_regularisation(const Preconditioner *pc, double gamma, const double *x, double *out,
                              Error *error) {
    if (pc->plan.after) return scale_blocks((Scaling){pc, gamma, -1, 1, gamma, x, out}, error);
    space_combine(pc->op->space, gamma, x, 1, out);
    return MSS_OK;
}
