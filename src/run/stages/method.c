#include "run/stages/method.h"

#include <math.h>

#include "attractor/rest.h"
#include "run/stages/centres.h"

/* Adds the integrations that all ranks have made since `before`, even if the work did not finish.
 */
static mss_status count_since(const Run *run, size_t before, mss_status status, size_t *total,
                              Error *error) {
    Ranks ranks = run->segments.split.ranks;
    size_t count = run->segments.applications - before;
    status = ranks_settle(ranks, IN_METHOD, status, error);
    TRY(ranks_total(ranks, &count, error));
    *total += count;
    return status;
}

/* Work that a checkpoint keeps is counted in it too, so a restart ends with the same count. */
static mss_status counted(Run *run, mss_status (*work)(Method *, Error *), Error *error) {
    size_t before = run->segments.applications;
    TRY(ranks_meet(run->segments.split.ranks, error));
    return count_since(run, before, work(run->method, error), &run->applications, error);
}

mss_status pilot_compute(Run *run, Error *error) {
    mss_status status = segments_admit(&run->segments, &run->problem->selection, error);
    if (status == MSS_INVALID) config_blame(run->problem->config, "sensitivity.parameters", error);
    TRY(status);
    TRY(require_defined_statistics(run, error));
    return counted(run, run->method->type->pilot, error);
}

/* Chaos may be a long transient, and a slow decay may outlast the spin-up. */
mss_status linearisation_compute(Run *run, Error *error) {
    TRY(counted(run, run->method->type->linearise, error));
    if (run->attractor.steady) return MSS_OK;
    mss_status status =
        look_for_rest(&run->attractor, run->trajectory.known, run->trajectory.states, error);
    TRY(ranks_settle(run->segments.split.ranks, IN_METHOD, status, error));
    return run->attractor.steady ? run_start_over(run, run->segment_count, error) : MSS_OK;
}

mss_status preconditioner_compute(Run *run, Error *error) {
    return counted(run, run->method->type->precondition, error);
}

mss_status solve_begin(Run *run, Error *error) {
    return counted(run, run->method->type->begin_solve, error);
}

/* Goes down the ladder until the answer settles, and lengthens it if need be. */
mss_status solve_compute(Run *run, Error *error) {
    Method *method = run->method;
    Ladder *ladder = &method->request.ladder;
    RungOutcome outcome = RUNG_SOLVED;
    while (outcome == RUNG_SOLVED) {
        size_t solved = method->rungs_solved, before;
        bool settled = solved == ladder->limit;
        /* At the end of the ladder a plateau may lie anywhere; before, only where it is new. */
        if (!settled)
            TRY(ladder_settled(method, solved == ladder->count ? 0 : solved - size_min(solved, 2),
                               &settled, error));
        if (settled) return MSS_OK;
        if (solved == ladder->count)
            ladder->count = size_min(solved + FURTHER_RUNGS, ladder->limit);
        before = run->segments.applications;
        TRY(ranks_meet(run->segments.split.ranks, error));
        mss_status status = method->type->solve_rung(method, &outcome, error);
        TRY(count_since(run, before, status, &run->applications, error));
    }
    /* A ladder ends at a rung that is out of reach, once it has two to compare. */
    if (method->rungs_solved >= 2) return MSS_OK;
    if (outcome == RUNG_SINGULAR) return MSS_FAILED;
    run->progress[STAGE_SOLVE] = STALLED;
    return MSS_STOPPED;
}

/* The segments that would make the end effect harmless, as far as work and memory allow. */
static size_t lengthened_count(const Run *run) {
    const Propagator *p = &run->segments.propagator;
    double effect = run->answer.end_effect, count = (double)run->segment_count, n = (double)p->n;
    if (!isnan(run->problem->settings->time.horizon) || run->segment_count != usual_segments(p) ||
        p->dynamics.model->timed || p->costly_calls || effect < NOTICEABLE_END_EFFECT)
        return 0;
    double work =
        p->type->cost(p, RECOMPUTE_INTERIORS).work * n / (double)p->group_size + n * n * n;
    double factor =
        fmin(fmin(effect / HARMLESS_END_EFFECT, MOST_LENGTHENING), LENGTHENED_WORK / work / count);
    size_t longer = (size_t)factor * run->segment_count;
    return run->method->type->require_room(&run->request, longer, &(Error){0}) == MSS_OK ? longer
                                                                                         : 0;
}

mss_status answer_stage_compute(Run *run, Error *error) {
    size_t before = run->segments.applications;
    answer_free(&run->answer);
    TRY(answer_compute(&run->answer, run->method, error));
    run->answer_applications = 0;
    TRY(count_since(run, before, MSS_OK, &run->answer_applications, error));
    size_t count = lengthened_count(run);
    return count > run->segment_count ? run_start_over(run, count, error) : MSS_OK;
}

static mss_status load_method_stage(Run *run, MethodStage stage, Reuse *reuse, Progress *progress) {
    bool taken;
    TRY(run->method->type->load(run->method, stage, reuse, &taken));
    if (taken) *progress = UNDER_WAY;
    return MSS_OK;
}

#define STORED_BY_THE_METHOD(name, stage)                                                          \
    void name##_save(const Run *run, Record *record) {                                             \
        run->method->type->save(run->method, stage, record);                                       \
    }                                                                                              \
    mss_status name##_load(Run *run, Reuse *reuse, Progress *progress) {                           \
        return load_method_stage(run, stage, reuse, progress);                                     \
    }

STORED_BY_THE_METHOD(pilot, METHOD_PILOT)
STORED_BY_THE_METHOD(linearisation, METHOD_LINEARISATION)
STORED_BY_THE_METHOD(preconditioner, METHOD_PRECONDITIONER)
STORED_BY_THE_METHOD(solve, METHOD_SOLVE)
