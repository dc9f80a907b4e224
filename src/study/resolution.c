#include "study/resolution.h"

#include "attractor/history.h"
#include "base/error.h"
#include "base/memory.h"
#include "study/run.h"
#include "study/sweep.h"

typedef struct {
    const Problem *problem;
    const Resources *resources;
    Control control;
    StudyResults results;
    SweepPoint *points;
    size_t count;
    double excesses[TRIED_POINTS][MOST_DELAYS]; /* infinite where the spin-up failed */
} HistoryLosses;

static mss_status try_point(void *context, size_t index, Error *error) {
    HistoryLosses *t = context;
    size_t point = t->count > 1 ? index * (t->results.points - 1) / (t->count - 1) : 0;
    Run run;
    mss_status status =
        run_open(&run, t->problem, t->points[point], 0, t->resources, &t->control, error);
    if (status == MSS_OK) status = attractor_search(&run.attractor, error);
    if (status == MSS_OK && run.attractor.orbit_status != ORBIT_FOUND)
        status = run_settle(&run, &(Survey){0}, error);
    if (status == MSS_OK) status = excess_losses(&run.attractor, t->excesses[index], error);
    run_close(&run);
    if (status != MSS_FAILED || is_out_of_memory(error)) return status;
    for (size_t k = 0; k < MOST_DELAYS; k++) t->excesses[index][k] = INFINITY;
    return MSS_OK;
}

/* A failure may be the coarse history's doing. If it outlasts a few doublings, the run reports it.
 */
static bool wants_doubling(const HistoryLosses *t, size_t k, double *before) {
    enum { PIECES_AFTER_FAILURE = 4 };
    size_t pieces = t->problem->model.additions.histories[k].pieces;
    double excess = 0, last = *before;
    bool failed = false;
    for (size_t index = 0; index < t->count; index++)
        if (isinf(t->excesses[index][k]))
            failed = true;
        else
            excess = fmax(excess, t->excesses[index][k]);
    bool slight = excess * t->problem->settings->time.tolerance < NOTICEABLE_HISTORY_LOSS / 10;
    bool slow = last > 0 && slight && excess > last / WORTHWHILE_DOUBLING;
    bool wants = (excess > 1 && !slow) || (failed && pieces < PIECES_AFTER_FAILURE);
    if (wants) *before = excess;
    return wants && pieces < MOST_AUTOMATIC_PIECES;
}

mss_status refine_histories(Resolution *resolution, Problem *problem, const Resources *resources,
                            const Control *control, Error *error) {
    size_t delays = problem->model.additions.history_count;
    resolution->settled = true;
    if (!delays || problem->settings->model.history) return MSS_OK;
    control_progress(control, "history", 0);
    HistoryLosses t = {problem,
                       resources,
                       {control->threads, control->stop, INFINITY, INFINITY, NULL, NULL, ALONE},
                       .results = {.members = 1}};
    mss_status status = lay_out_sweep(problem, &t.results, &t.points, error);
    t.count = size_min(t.results.points, TRIED_POINTS);
    if (status == MSS_OK) status = parallel_for(&t.control, t.count, try_point, &t, error);
    sweep_points_free(problem, t.points, t.results.points);
    results_free(&t.results);
    TRY(status);
    for (size_t k = 0; k < delays; k++) {
        if (!wants_doubling(&t, k, &resolution->before[k])) continue;
        problem->pieces[k] = 2 * problem->model.additions.histories[k].pieces;
        resolution->settled = false;
    }
    return resolution->settled ? MSS_OK : problem_reload_model(problem, error);
}
