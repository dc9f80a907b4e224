/* What the commands ask for beyond a solve. That work takes one point after another, each on all
 * threads and ranks, and on the attractor of its member 0. */
#include <math.h>
#include <stdio.h>

#include "attractor/thresholds.h"
#include "base/error.h"
#include "base/outputs.h"
#include "diagnostics/analyses.h"
#include "diagnostics/lyapunov.h"
#include "study/study.h"

const char *command_group(mss_command command) {
    return command == MSS_VERIFY     ? patient_estimator.group
           : command == MSS_SPECTRUM ? spectrum_analysis.group
           : command == MSS_LYAPUNOV ? exponents_analysis.group
                                     : NULL;
}

/* ---- The run of a point. */

typedef struct {
    Study *study;
    size_t point;
    Run *run;
    ActiveRun own; /* is that run, unless the study has kept its single one */
    Path group;    /* where the findings keep it from one turn to the next */
} PointRun;

/* point_close is safe after a failure. `estimator` may be ESTIMATOR_COUNT for none. */
static mss_status point_open(PointRun *p, Study *study, size_t point, const char *group,
                             size_t estimator, Error *error) {
    *p = (PointRun){study, point, .run = single_run(study)};
    snprintf(p->group.text, sizeof p->group.text, "%.64s" WORK_GROUP "%zu/", group, point);
    if (p->run) return MSS_OK;
    p->run = &p->own.run;
    follow_run(&p->own, &study->progress);
    const Control *control = study->results.swept.count ? &p->own.control : study->control;
    TRY(study_open_run(study, point * study->results.members, control, p->run, error));
    if (estimator < ESTIMATOR_COUNT) TRY(open_estimator(p->run, estimator, error));
    return run_resume(p->run, p->group.text, &study->findings, AFFECTS_NOTHING, error);
}

static mss_status point_close(PointRun *p, bool keep, mss_status status, Error *error) {
    if (p->run != &p->own.run) return status;
    mss_status stored =
        keep ? run_store(p->run, p->group.text, true, &p->study->findings, error) : MSS_OK;
    run_close(p->run);
    return stored == MSS_OK ? status : stored;
}

static mss_status point_settle(PointRun *p, Error *error) {
    return run_settle(p->run, &p->study->surveys[p->point], error);
}

static mss_status run_analysis(Study *study, const Analysis *analysis, Error *error) {
    PointRun p;
    mss_status status = point_open(&p, study, 0, path_in(analysis->group, "attractor/").text,
                                   ESTIMATOR_COUNT, error);
    if (status == MSS_OK) status = point_settle(&p, error);
    if (status == MSS_OK)
        status = analyse(analysis, &p.run->question, p.run->estimators[FIRST_ESTIMATOR],
                         &study->findings, error);
    return point_close(&p, status == MSS_STOPPED, status, error);
}

/* ---- Estimators on request. */

/* Without a sweep, the file shows what the estimator keeps beside its row. */
static void show_details(Study *study, const PointRun *p, const char *group) {
    Record details = {0};
    record_include(&details, group, &study->findings, path_in(p->group.text, group + 1).text, true);
    record_remove(&details, path_in(group, WORK_GROUP).text);
    record_remove(&study->findings, path_in(group, "directions/").text);
    record_absorb(&study->findings, "/", &details);
}

static mss_status estimate_point(Study *study, size_t k, Row row, Error *error) {
    const EstimatorType *type = ESTIMATORS[k];
    PointRun p;
    mss_status status = point_open(&p, study, row.index, type->group, k, error);
    bool opened = status == MSS_OK;
    if (opened) status = point_settle(&p, error);
    /* Member 0 may be one that failed, while others gave the point its answer. */
    if (opened && status == MSS_FAILED && !is_out_of_memory(error)) {
        for (size_t pair = 0; pair < table_width(row.table, OUTPUT_OUTCOME); pair++)
            row_at(row, OUTPUT_OUTCOME)[pair] = LEAVES_ATTRACTOR;
        *row_at(row, OUTPUT_STATUS) = RUN_DONE;
        return point_close(&p, false, MSS_OK, error);
    }
    if (status == MSS_OK)
        status = run_follow(p.run, (Row){&study->results.summary, row.index}, error);
    if (status == MSS_OK) status = run_estimator(p.run, k, error);
    if (opened && (status == MSS_OK || status == MSS_STOPPED) &&
        type->estimate(p.run->estimators[k], row, error) != MSS_OK)
        status = MSS_FAILED;
    status = point_close(&p, status == MSS_OK || status == MSS_STOPPED, status, error);
    if (status == MSS_OK && !study->results.swept.count && !single_run(study))
        show_details(study, &p, type->group);
    return status;
}

static mss_status estimate_points(Study *study, size_t k, const Table *rows, Error *error) {
    const StudyResults *results = &study->results;
    for (size_t point = 0; point < results->points; point++) {
        study->progress =
            (StudyProgress){study->control, CHECK_PROGRESS, (double)point, (double)results->points};
        Row row = {rows, point};
        if (*row_at((Row){&results->summary, point}, OUTPUT_MEMBERS) > 0 && !is_done(row))
            TRY(estimate_point(study, k, row, error));
    }
    return MSS_OK;
}

/* The sum changes when a run that had failed is done again. */
static Signature request_signature(const Study *study) {
    const Settings *s = study->problem->settings;
    const Table *summary = &study->results.summary;
    double sum = 0;
    for (size_t k = 0; k < shape_count(table_shape(summary, OUTPUT_SENSITIVITY)); k++)
        sum += isnan(summary->columns[OUTPUT_SENSITIVITY][k])
                   ? 0
                   : summary->columns[OUTPUT_SENSITIVITY][k];
    return SIGNATURE(s->verify.step, s->verify.horizon, s->verify.accuracy,
                     (double)s->verify.trajectories, sum);
}

static mss_status keep_rows(Table *rows, const Work *pending) {
    SCOPED_BY(record_free) Record views = {0};
    Work work = work_to_store(&views, pending->error);
    TRY(table_declare(rows, &work));
    record_include(pending->record, pending->group.text, &views, "/", true);
    return MSS_OK;
}

/* Whether it is more accurate than each that its point has. One that has yet to find out how slowly
 * the motion settles only seems so. */
static bool is_best_so_far(const StudyResults *results, Row row) {
    double accuracy = *row_at(row, OUTPUT_ACCURACY);
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++) {
        if (!table_has(&results->tables[k], OUTPUT_ACCURACY)) continue;
        Row other = row_of(results, k, row.index * results->members);
        if (*row_at(other, OUTPUT_ACCURACY) <= accuracy ||
            (stands_alone((Outcome)*row_at(other, OUTPUT_OUTCOME)) &&
             !stands_alone((Outcome)*row_at(row, OUTPUT_OUTCOME))))
            return false;
    }
    return !isnan(accuracy);
}

static mss_status show_best_so_far(Study *study, size_t k, const Table *rows, Error *error) {
    for (size_t point = 0; point < study->results.points; point++)
        if (is_best_so_far(&study->results, (Row){rows, point}))
            TRY(row_copy((Row){&study->results.tables[k], point}, (Row){rows, point}, error));
    return summarise(&study->results, error);
}

/* The earlier rows stay until the new ones are whole, or better. */
static mss_status renew_estimates(Study *study, size_t k, Error *error) {
    Table *table = &study->results.tables[k];
    Table rows = {table->outputs, table->rows, .objectives = table->objectives,
                  .parameters = table->parameters};
    Work pending =
        work_open(&study->findings, path_in(ESTIMATORS[k]->group, WORK_GROUP "rows/").text,
                  request_signature(study), error);
    mss_status status = pending.status == MSS_OK ? table_allocate(&rows, error) : pending.status;
    if (status == MSS_OK && pending.resumed) status = table_declare(&rows, &pending);
    if (status == MSS_OK) status = estimate_points(study, k, &rows, error);
    if (status == MSS_STOPPED && (keep_rows(&rows, &pending) != MSS_OK ||
                                  show_best_so_far(study, k, &rows, error) != MSS_OK))
        status = MSS_FAILED;
    if (status != MSS_STOPPED) work_discard(&pending);
    if (status == MSS_OK) {
        Table earlier = *table;
        *table = rows;
        rows = earlier;
    }
    table_free(&rows);
    return status;
}

mss_status study_request(Study *study, mss_command command, Error *error) {
    study->news = true;
    if (command != MSS_VERIFY)
        return run_analysis(
            study, command == MSS_SPECTRUM ? &spectrum_analysis : &exponents_analysis, error);
    if (study->problem->settings->verify.windows &&
        !record_find(&study->findings, fact_path(FACT_WINDOW_LENGTH)))
        TRY(run_analysis(study, &windows_analysis, error));
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++)
        if (ESTIMATORS[k]->scope == ON_REQUEST && study->applies[k])
            TRY(renew_estimates(study, k, error));
    return summarise(&study->results, error);
}

/* ---- The calls that are to come. */

static void forecast_exponents(const Study *study, const Run *run, double steps) {
    control_report(study->control, MSS_NOTE,
                   "the exponents will need at least %.0f calls of %.0f steps for each, and as "
                   "many for their trajectories; one that decays fast needs more and shorter calls",
                   BATCH_SIZE * ((double)exponent_segments(&run->question) + 2 * ALIGNING_SEGMENTS),
                   steps);
}

static mss_status forecast(const Study *study, Run *run, mss_command command, Error *error) {
    const Propagator *p = &run->attractor.propagator;
    double steps = (double)tick_count(p, p->duration);
    if (command == MSS_LYAPUNOV) {
        forecast_exponents(study, run, steps);
        return MSS_OK;
    }
    CallCount all = {0}, first = {0};
    char share[96] = "", more[96] = "";
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++) {
        Plan plan;
        TRY(ESTIMATORS[k]->plan(run->estimators[k], &plan, error));
        if (!plan.applies || (ESTIMATORS[k]->scope == ON_REQUEST && command != MSS_VERIFY))
            continue;
        double count =
            (double)ceil_div(shape_count(study->results.tables[k].rows), study->shard.count);
        all = (CallCount){all.calls + count * plan.cost.calls,
                          all.segments + count * plan.cost.segments};
        if (k == FIRST_ESTIMATOR) first = all;
        if (plan.modes)
            snprintf(more, sizeof more,
                     ". That is with %zu modes, and each further one adds up to %.0f calls",
                     plan.modes, count * plan.calls_of_mode);
    }
    if (all.calls > first.calls)
        snprintf(share, sizeof share, "; the check has %.0f of the calls and %.3g of the steps",
                 all.calls - first.calls, (all.segments - first.segments) * steps);
    control_report(study->control, MSS_NOTE,
                   "from its start, this needs about %.0f calls of the stepper, for %.3g steps%s%s",
                   all.calls, all.segments * steps, share, more);
    return MSS_OK;
}

static mss_status survey_and_forecast(Study *study, Run *run, mss_command command, Error *error) {
    if (!run->attractor.propagator.costly_calls) return MSS_OK;
    if (run->attractor.stage == UNSURVEYED && isnan(run->attractor.propagator.duration))
        control_report(study->control, MSS_NOTE,
                       "about %d calls of the stepper will find a time.segment", SURVEY_CALLS);
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++) TRY(open_estimator(run, k, error));
    TRY(run_survey(run, &study->surveys[0], error));
    return forecast(study, run, command, error);
}

mss_status study_forecast(Study *study, mss_command command, Error *error) {
    if (single_run(study)) return survey_and_forecast(study, single_run(study), command, error);
    Control silent = *study->control;
    silent.listener = NULL;
    silent.ranks = ALONE;
    SCOPED_BY(run_close) Run run = {0};
    TRY(study_open_run(study, 0, &silent, &run, error));
    return survey_and_forecast(study, &run, command, error);
}
