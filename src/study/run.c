#include "study/run.h"

#include "base/outputs.h"

mss_status run_open(Run *run, const Problem *problem, SweepPoint point, size_t member,
                    const Resources *resources, const Control *control, Error *error) {
    *run = (Run){.clock = {.control = control},
                 .question = {problem->config, &problem->model, &problem->selection,
                              &run->attractor, *resources, .clock = &run->clock}};
    Propagator p = problem_propagator(problem, point.parameters, control);
    p.dynamics.ties = point.ties;
    return attractor_open(&run->attractor, problem->config, &problem->start, member, &p, error);
}

void run_close(Run *run) {
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++) close_estimator(run, k);
    attractor_free(&run->attractor);
    free(run->so_far);
}

mss_status open_estimator(Run *run, size_t estimator, Error *error) {
    if (run->estimators[estimator]) return MSS_OK;
    return ESTIMATORS[estimator]->open(&run->question, &run->estimators[estimator], error);
}

void close_estimator(Run *run, size_t estimator) {
    if (run->estimators[estimator]) ESTIMATORS[estimator]->close(run->estimators[estimator]);
    run->estimators[estimator] = NULL;
}

/* Each rank finds the attractor by itself, so a pause may come when only some of them have. */
static mss_status end_stage(Run *run, mss_status status, Error *error) {
    stage_end(&run->clock);
    return ranks_settle(run->clock.control->ranks, IN_STAGE, status, error);
}

static mss_status survey_and_plan(Run *run, Survey *shared, Error *error) {
    Survey survey;
#pragma omp critical(mss_survey)
    survey = *shared;
    TRY(attractor_survey(&run->attractor, &survey, &run->clock, error));
#pragma omp critical(mss_survey)
    if (survey.known) *shared = survey;
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++) {
        const Estimator *estimator = run->estimators[k];
        if (estimator && !estimator->done) TRY(estimator->type->plan(estimator, &(Plan){0}, error));
    }
    return MSS_OK;
}

mss_status run_survey(Run *run, Survey *survey, Error *error) {
    return end_stage(run, survey_and_plan(run, survey, error), error);
}

mss_status run_settle(Run *run, Survey *survey, Error *error) {
    TRY(run_survey(run, survey, error));
    return end_stage(run, attractor_settle(&run->attractor, &run->clock, error), error);
}

mss_status run_follow(Run *run, Row first, Error *error) {
    size_t width = first.table->parameters, count = first.table->objectives * width;
    if (!run->so_far) run->so_far = new_array(count, sizeof *run->so_far);
    if (!run->so_far) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < count; k++)
        run->so_far[k] = ESTIMATORS[FIRST_ESTIMATOR]->slope(first, k / width, k % width);
    run->question.so_far = run->so_far;
    run->question.motion = (MotionKind)*row_at(first, OUTPUT_MOTION);
    run->question.attracts = *row_at(first, OUTPUT_ON_CYCLE) == 1;
    return MSS_OK;
}

static mss_status advance_until_done(Estimator *estimator, Ranks ranks, Error *error) {
    for (;;) {
        double done = estimator->done;
        TRY(ranks_least(ranks, 1, &done, error));
        if (done == 1) return MSS_OK;
        mss_status status = estimator->done ? MSS_OK : estimator->type->advance(estimator, error);
        TRY(ranks_settle(ranks, IN_STAGE, status, error));
    }
}

mss_status run_estimator(Run *run, size_t estimator, Error *error) {
    mss_status status =
        advance_until_done(run->estimators[estimator], run->clock.control->ranks, error);
    stage_end(&run->clock);
    return status;
}

mss_status run_declare(Run *run, Work *work) {
    TRY(attractor_declare(&run->attractor, work));
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++)
        if (run->estimators[k]) TRY(ESTIMATORS[k]->declare(run->estimators[k], work));
    return MSS_OK;
}

mss_status run_store(Run *run, const char *group, bool copy, Record *record, Error *error) {
    SCOPED_BY(record_free) Record own = {0};
    Work work = work_to_store(&own, error);
    TRY(run_declare(run, &work));
    if (copy) {
        record_remove(record, group);
        record_include(record, group, &own, "/", true);
    } else {
        record_absorb(record, group, &own);
    }
    return record->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

mss_status run_resume(Run *run, const char *group, const Record *record, unsigned changes,
                      Error *error) {
    Record own = {0};
    Reuse reuse = {.changes = changes};
    Work work = work_to_resume(&own, &reuse, error);
    record_include(&own, "/", record, group, false);
    record_include(&own, fact_path(FACT_OBJECTIVES), record, fact_path(FACT_OBJECTIVES), false);
    record_include(&own, fact_path(FACT_PARAMETERS), record, fact_path(FACT_PARAMETERS), false);
    mss_status status = own.failed ? OUT_OF_MEMORY(error) : run_declare(run, &work);
    list_free(&reuse.reused);
    record_free(&own);
    return status;
}
