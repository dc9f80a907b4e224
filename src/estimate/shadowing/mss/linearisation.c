/* Each segment's Phi_i, b_i and g_i, within a budget of memory. */
#include <math.h>

#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"
#include "estimate/shadowing/mss/shooting.h"
#include "estimate/shadowing/segments/pipeline.h"

mss_status linearisation_init(Linearisation *lin, const LinearisationPlan *plan, Segments *segments,
                              const Selection *selection, Error *error) {
    *lin = (Linearisation){.plan = *plan, .segments = segments};
    TRY(operator_init(&lin->op, segments, plan->rank_tolerance, error));
    return forcing_init(&lin->forcing, selection, segments, error);
}

void linearisation_free(Linearisation *lin) {
    forcing_free(&lin->forcing);
    operator_free(&lin->op);
}

static size_t affordable_rank(const Linearisation *lin, const OperatorType *type) {
    size_t n = lin->segments->n, rank = n;
    while (rank && operator_bytes(type, n, lin->segments->count, rank) > lin->plan.memory)
        rank = rank * 15 / 16;
    return rank;
}

/* Without stored factors every group stays held. With them each thread holds one at most, before
 * the checkpoint's share is needed. The threads count here, and change no bit. */
static void share_out_memory(Linearisation *lin, bool stored) {
    Segments *segments = lin->segments;
    const Propagator *p = &segments->propagator;
    Split own = split_of_groups(segments);
    Cost lean = p->type->cost(p, RECOMPUTE_INTERIORS);
    double whole = p->type->cost(p, KEEP_INTERIORS).held_bytes,
           groups = (double)(split_end(own) - split_first(own));
    double threads = p->control->threads, room = lin->plan.memory / (double)rank_count(own.ranks),
           keeping;
    if (whole > LARGEST_KEPT_INTERIORS)
        keeping = 0;
    else if (stored)
        keeping = fmin(threads, groups) * whole < room / 2 ? groups : 0;
    else
        keeping = (room - groups * lean.held_bytes - threads * lean.working_bytes) / whole;
    segments->groups_with_interiors = split_first(own) + (size_t)fmin(fmax(keeping, 0), groups);
}

/* A first group that is built again must take the course that it took the first time. */
static size_t rank_limit(const Linearisation *lin, const OperatorType *type, size_t group) {
    size_t affordable = affordable_rank(lin, type);
    if (group != FIRST_GROUP || !lin->plan.automatic || !type->reduced) return affordable;
    return size_min(size_min(FIRST_GROUP_RANK(affordable), lin->plan.worthwhile_rank),
                    LARGEST_LOW_RANK(lin->segments->n));
}

/* Tries a low rank on the first group, whose factors are kept if it works. */
static mss_status choose_operator(Linearisation *lin, Error *error) {
    size_t n = lin->segments->n;
    bool dense_fits =
        size_min(affordable_rank(lin, &dense_operator), lin->plan.worthwhile_rank) == n;
    if (!lin->plan.automatic || (dense_fits && n <= ALWAYS_DENSE)) {
        operator_choose(&lin->op, lin->plan.automatic ? &dense_operator : lin->plan.type);
        return MSS_OK;
    }
    share_out_memory(lin, true);
    TRY(group_hold(lin->segments, FIRST_GROUP, error));
    size_t limit = rank_limit(lin, &low_rank_operator, FIRST_GROUP);
    TRY(low_rank_operator.build(&lin->op, FIRST_GROUP, limit, error));
    operator_choose(&lin->op, is_built(&lin->op, FIRST_GROUP) ? &low_rank_operator
                              : dense_fits                    ? &dense_operator
                                                              : &matrix_free_operator);
    if (!lin->op.type->stored) group_drop(lin->segments, FIRST_GROUP);
    return MSS_OK;
}

static bool needs_factors(const Linearisation *lin, size_t group) {
    return lin->op.type->stored && !is_built(&lin->op, group);
}

static bool group_done(const void *context, size_t group) {
    const Linearisation *lin = context;
    return !needs_factors(lin, group) && forcing_group_done(&lin->forcing, lin->segments, group);
}

static mss_status linearise_group(void *context, size_t group, Error *error) {
    Linearisation *lin = context;
    const OperatorType *type = lin->op.type;
    TRY(group_hold(lin->segments, group, error));
    TRY(forcing_compute_group(&lin->forcing, lin->segments, group, error));
    if (needs_factors(lin, group))
        TRY(type->build(&lin->op, group, rank_limit(lin, type, group), error));
    if (type->stored) group_drop(lin->segments, group);
    if (!needs_factors(lin, group)) return MSS_OK;
    return FAIL(
        error, MSS_FAILED,
        "the %s operator needs more than the %.0f MB of memory that is left; %sraise "
        "resources.memory",
        type->name, lin->plan.memory / 1e6,
        lin->segments->propagator.can.fast_adjoint ? "set solver.operator = matrix-free, or " : "");
}

/* Even after a pause or a failure, since a checkpoint may follow. */
static mss_status share_work(Linearisation *lin, mss_status status, Error *error) {
    status = ranks_settle(lin->segments->split.ranks, IN_PASS, status, error);
    TRY(segments_share(lin->segments, error));
    TRY(forcing_share(&lin->forcing, lin->segments, error));
    TRY(operator_share(&lin->op, error));
    return status;
}

static mss_status work_on_first_group(void *context, Error *error) {
    Linearisation *lin = context;
    if (!lin->op.type) TRY(choose_operator(lin, error));
    share_out_memory(lin, lin->op.type->stored);
    return group_done(lin, FIRST_GROUP) ? MSS_OK : linearise_group(lin, FIRST_GROUP, error);
}

mss_status linearise_first_group(Linearisation *lin, Error *error) {
    mss_status status =
        leads(lin->segments->split.ranks)
            ? beside_trajectory(lin->segments->trajectory, work_on_first_group, lin, error)
            : MSS_OK;
    TRY(share_work(lin, status, error));
    share_out_memory(lin, lin->op.type->stored);
    lin->op.first_rank = most_rows(lin->op.images, group_width(lin->segments, FIRST_GROUP));
    return MSS_OK;
}

mss_status linearise_rest(Linearisation *lin, Error *error) {
    GroupWork work = {group_done, linearise_group, lin};
    TRY(share_work(lin, for_each_group(lin->segments, work, error), error));
    return dilations_weigh(&lin->forcing.dilations, lin->segments, lin->forcing.selection, error);
}

/* ---- What the operator, its modes and the gradients show of growth and of neutral directions. */

/* The vectors pass through the ranks in turn. */
static mss_status follow_growth(const Operator *op, TextList *warnings, Error *error) {
    enum { MOST = LARGEST_SEARCHED_CHAOS };
    SegmentSpace space = op->space;
    size_t count = free_directions(op->segments);
    if (space.n > MOST || !op->type->stored) return MSS_OK;
    SCOPED double *logarithms = new_zeros(space.count, count);
    if (!logarithms) return OUT_OF_MEMORY(error);
    double vectors[2][MOST * MOST];
    random_probes(0, count * space.n, vectors[0]);
    for (size_t rank = 0, end = 0; end < space.count; rank++) {
        end = split_cut(space.split, rank + 1);
        for (size_t i = space.first; rank == space.split.ranks.own && i < end; i++) {
            TRY(op->type->apply(op, i, false, count, vectors[i % 2], vectors[1 - i % 2], error));
            orthonormalize_few(count, space.n, vectors[1 - i % 2], logarithms + i * count);
        }
        TRY(ranks_broadcast(space.split.ranks, rank, count * space.n * sizeof(double),
                            vectors[end % 2], error));
    }
    TRY(split_share(space.split, 1, count, logarithms, error));
    warn_of_bounded_growth(space.count, count, logarithms, warnings);
    return MSS_OK;
}

/* lengths is scratch (J, K). */
static mss_status find_drift(const Linearisation *lin, double *lengths, TextList *warnings,
                             Error *error) {
    const Forcing *forcing = &lin->forcing;
    SegmentSpace space = forcing->space;
    size_t objectives = forcing->selection->objective_count;
    for (size_t j = 0; j < objectives; j++)
        for (size_t i = j * space.count + space.first; i < j * space.count + space.end; i++)
            lengths[i] = norm(space.n, forcing->gradients + i * space.n);
    TRY(split_share(space.split, objectives, 1, lengths, error));
    warn_of_drift(&forcing->dilations, lin->segments, forcing->selection, lengths, warnings);
    return MSS_OK;
}

/* logarithms is scratch (K). */
static mss_status find_growth(const Preconditioner *pc, double *logarithms, double *growth,
                              Error *error) {
    SegmentSpace space = pc->op->space;
    if (pc->plan.source != MODES_OF_SEGMENTS) return MSS_OK;
    for (size_t i = space.first; i < space.end; i++)
        logarithms[i] = log(pc->singular_values[i].values[0]);
    TRY(split_share(space.split, 1, 1, logarithms, error));
    *growth = 0;
    for (size_t i = 0; i < space.count; i++) *growth += logarithms[i] / (double)space.count;
    return MSS_OK;
}

mss_status shooting_examine(const Shooting *s, Solution *solution, Error *error) {
    const Segments *segments = s->base.segments;
    SCOPED double *scratch =
        new_doubles(s->base.request.selection->objective_count, segments->count);
    if (!scratch) return OUT_OF_MEMORY(error);
    TRY(find_growth(&s->preconditioner, scratch, &solution->growth, error));
    if (segments->motion.kind == MOTION_CHAOTIC)
        return follow_growth(&s->linearisation.op, &solution->warnings, error);
    return may_drift(segments) ? find_drift(&s->linearisation, scratch, &solution->warnings, error)
                               : MSS_OK;
}
