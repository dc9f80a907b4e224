/* What the method refuses before any time is spent. */
#include "estimate/shadowing/lss/state.h"

mss_status lss_check_keys(const Request *request, Error *error) {
    if (request->propagator->type->adjoint) return MSS_OK;
    return BLAME(request->config, "solver.method", error,
                 "lss needs an adjoint for the objectives, and this model has none; use nilss");
}

/* The intervals count twice, since their Cholesky factors take nearly as much. */
static double needed_bytes(const Request *request, size_t segment_count) {
    enum { WORK_VECTORS = 2, JUNCTION_VECTORS = 8, VECTORS_PER_THREAD = 64 };
    const Selection *selection = request->selection;
    Propagator p = *request->propagator;
    if (isnan(p.duration)) p.duration = whole_time(&p, 1); /* not yet known, so the least */
    double n = (double)p.n, sides = (double)right_side_count(selection),
           objectives = (double)selection->objective_count,
           parameters = (double)selection->parameter_count;
    double interval = 2 * (double)interval_width(p.n, selection) +
                      (4 * sides + objectives + WORK_VECTORS) * (n + 1);
    double segment = (double)intervals_in_segment(&p) * interval +
                     (4 * sides + JUNCTION_VECTORS) * n +
                     4 * (double)request->ladder.limit * objectives * parameters;
    double busy = fmin(request->resources.threads * (double)p.group_size, (double)segment_count);
    return 8 * ((double)segment_count * segment + busy * (n + parameters + VECTORS_PER_THREAD) * n);
}

mss_status lss_require_room(const Request *request, size_t segment_count, Error *error) {
    const Resources *resources = &request->resources;
    double needed = needed_bytes(request, segment_count);
    if (needed <= resources->memory) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "solver.method = lss keeps up to %d matrices of %zu by %zu for each segment, which "
                "needs about %.0f MB of memory, and %s leaves %.0f MB; use solver.method = auto, a "
                "shorter time.horizon%s or more memory",
                2 * MOST_INTERVALS, request->propagator->n, request->propagator->n,
                ceil(needed / 1e6), resources->memory_from, resources->memory / 1e6,
                request->propagator->dynamics.model->grid_fields ? ", a smaller model.n" : "");
}
