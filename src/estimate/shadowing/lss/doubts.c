/* What the intervals show of neutral directions. */
#include "estimate/shadowing/segments/doubts.h"
#include "attractor/thresholds.h"
#include "base/linalg.h"
#include "base/random.h"
#include "estimate/shadowing/lss/state.h"

enum { MOST = LARGEST_SEARCHED_CHAOS };

/* Carries orthonormal vectors over an interval, apart from the flow, and adds the logarithm of each
 * one's growth to its total. */
static void carry_few(Interval at, size_t count, size_t n, double *vectors, double *totals) {
    double before[MOST * MOST], flow[MOST], speed = sqrt(dot_in_order(n, at.flow, at.flow));
    copy_doubles(before, vectors, count * n);
    multiply(A_BT, count, n, n, 1, before, at.phi, 0, vectors);
    copy_doubles(flow, at.flow, n);
    scale_by(n, speed > 0 ? 1 / speed : 0, flow);
    remove_direction(n, flow, count, vectors);
    orthonormalize_few(count, n, vectors, totals);
}

static void follow_growth(const Intervals *grid, TextList *warnings) {
    size_t n = grid->segments->n, count = free_directions(grid->segments);
    if (n > MOST) return;
    double vectors[MOST * MOST], *logarithms = new_zeros(grid->segments->count, count);
    bool ready = logarithms && random_probes(0, count * n, vectors, &(Error){0}) == MSS_OK;
    for (size_t m = 0; ready && m < grid->count; m++)
        carry_few(interval_at(grid, m), count, n, vectors,
                  logarithms + m / grid->per_segment * count);
    if (ready) warn_of_bounded_growth(grid->segments->count, count, logarithms, warnings);
    warnings->failed |= !ready;
    free(logarithms);
}

typedef struct {
    const Intervals *grid;
    double *work; /* (2, N) */
} Gradients;

static double gradient_length(const void *context, size_t j, size_t i) {
    const Gradients *gradients = context;
    const Intervals *grid = gradients->grid;
    size_t n = grid->segments->n;
    double *work = gradients->work;
    zero_doubles(work, n);
    for (size_t m = (i + 1) * grid->per_segment; m-- > i * grid->per_segment;) {
        Interval at = interval_at(grid, m);
        copy_doubles(work + n, work, n);
        copy_doubles(work, at.gradients + j * n, n);
        multiply(A_B, 1, n, n, 1, work + n, at.phi, 1, work);
    }
    return norm(n, work);
}

void lss_doubts(const Method *method, TextList *warnings) {
    const Intervals *grid = &((const Lss *)method)->grid;
    if (method->segments->motion.kind == MOTION_CHAOTIC) follow_growth(grid, warnings);
    Gradients gradients = {grid, new_doubles(2, method->segments->n)};
    if (gradients.work)
        warn_of_drift(method, &grid->dilations, gradient_length, &gradients, warnings);
    warnings->failed |= !gradients.work;
    free(gradients.work);
}
