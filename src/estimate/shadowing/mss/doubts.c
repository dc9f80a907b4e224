/* What the operator, its modes and the gradients show of growth and of neutral directions. */
#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"
#include "estimate/shadowing/mss/shooting.h"

enum { MOST = LARGEST_SEARCHED_CHAOS };

/* The vectors pass through the ranks in turn. */
static mss_status follow_vectors(const Operator *op, size_t count, double *logarithms,
                                 Error *error) {
    SegmentSpace space = op->space;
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
    return split_share(space.split, 1, count, logarithms, error);
}

static mss_status follow_growth(const Operator *op, TextList *warnings, Error *error) {
    size_t count = free_directions(op->segments);
    if (op->space.n > MOST || !op->type->stored) return MSS_OK;
    double *logarithms = new_zeros(op->space.count, count);
    mss_status status =
        logarithms ? follow_vectors(op, count, logarithms, error) : OUT_OF_MEMORY(error);
    if (status == MSS_OK) warn_of_bounded_growth(op->space.count, count, logarithms, warnings);
    free(logarithms);
    return status;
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
    double *scratch = new_doubles(s->base.request.selection->objective_count, segments->count);
    if (!scratch) return OUT_OF_MEMORY(error);
    mss_status status = find_growth(&s->preconditioner, scratch, &solution->growth, error);
    if (status == MSS_OK && segments->motion.kind == MOTION_CHAOTIC)
        status = follow_growth(&s->linearisation.op, &solution->warnings, error);
    if (status == MSS_OK && may_drift(segments))
        status = find_drift(&s->linearisation, scratch, &solution->warnings, error);
    free(scratch);
    return status;
}
