#include "study/sweep_check.h"

#include <math.h>
#include <stdio.h>

#include "base/shortage.h"
#include "estimate/differences/brute_force.h"
#include "run/stages/checks.h"
#include "study/lead.h"

/* Has the evidence of the points that are done, and the spin-up of the next. */
#define SO_FAR VERIFY_GROUP PENDING_GROUP

static void relay(void *context, mss_event event, const char *text, double fraction) {
    const SweepCheck *check = context;
    const Control *outer = check->study->control;
    if (event == MSS_PROGRESS && strcmp(text, CHECK_PROGRESS) != 0) return;
    outer->listener(outer->context, event, text,
                    ((double)check->point + fraction) / (double)check->evidence.points);
}

static Path work_of_point(size_t point) {
    Path path;
    snprintf(path.text, sizeof path.text, VERIFY_GROUP WORK_GROUP "%zu/", point);
    return path;
}

static void end_point(SweepCheck *check) {
    if (check->run) run_free(check->run);
    free(check->run);
    check->run = NULL;
}

void sweep_check_free(SweepCheck *check) {
    end_point(check);
    evidence_free(&check->evidence);
}

static mss_status begin_point(SweepCheck *check, const double *sensitivities, const double *errors,
                              const Record *findings, Error *error) {
    Run *run = check->run = malloc(sizeof *run);
    if (!run) return OUT_OF_MEMORY(error);
    study_init_run(check->study, check->point * check->study->table.members, &check->control, run);
    record_include(&run->findings, VERIFY_GROUP WORK_GROUP, findings,
                   work_of_point(check->point).text, true);
    TRY(lead_load(run, SO_FAR "lead/", findings, AFFECTS_NOTHING, error));
    return run_set_shadowing(run, sensitivities, errors, error);
}

static mss_status check_point(SweepCheck *check, Record *findings, Error *error) {
    mss_status status = run_advance(check->run, STAGE_SPINUP, error);
    /* Member 0 may be one that failed, while others gave the point its answer. */
    if (status == MSS_FAILED && !is_out_of_memory(error)) {
        evidence_declare(&check->evidence, check->point, LEAVES_ATTRACTOR);
        return MSS_OK;
    }
    if (status == MSS_OK) status = run_advance(check->run, STAGE_VERIFY, error);
    record_remove(findings, work_of_point(check->point).text);
    record_include(findings, work_of_point(check->point).text, &check->run->findings,
                   VERIFY_GROUP WORK_GROUP, true);
    TRY(status);
    return evidence_load_point(&check->evidence, check->point, VERIFY_GROUP, &check->run->findings,
                               error);
}

static Signature sign(const SweepCheck *check, size_t count, const double *sensitivities) {
    const Settings *s = check->study->problem->settings;
    double sum = 0; /* which changes when a run that had failed is done again */
    for (size_t k = 0; k < count; k++) sum += isnan(sensitivities[k]) ? 0 : sensitivities[k];
    return SIGNATURE(s->verify.step, s->verify.horizon, s->verify.accuracy,
                     (double)s->verify.trajectories, sum);
}

static mss_status check_points(SweepCheck *check, const double *sensitivities, const double *errors,
                               Record *findings, Error *error) {
    const Table *table = &check->study->table;
    for (; check->point < table->points; check->point++) {
        size_t first = check->point * table->objectives * table->parameters;
        if (isnan(sensitivities[first])) continue;
        if (!check->run)
            TRY(begin_point(check, sensitivities + first, errors + first, findings, error));
        TRY(check_point(check, findings, error));
        end_point(check);
        record_remove(findings, SO_FAR "lead/");
    }
    return MSS_OK;
}

mss_status sweep_check_advance(SweepCheck *check, const Study *study, const Record *results,
                               Record *findings, Error *error) {
    const Table *table = &study->table;
    if (!check->study) {
        check->study = study;
        check->evidence =
            (Evidence){table->points, table->objectives, table->parameters, .swept = true};
        TRY(evidence_allocate(&check->evidence, error));
    }
    check->control = *study->control;
    if (study->control->listener) check->control.listener = relay, check->control.context = check;
    Shape shape = SHAPE(table->points, table->objectives, table->parameters);
    const double *sensitivities, *errors;
    TRY(record_get(results, "/points/sensitivity", shape, &sensitivities, error));
    TRY(record_get(results, "/points/standard_error", shape, &errors, error));
    Work work = work_open(findings, SO_FAR, sign(check, shape_count(shape), sensitivities), error);
    double *done = work_counts(&work, "points", SCALAR, table->points - 1);
    TRY(work.status);
    TRY(evidence_load(&check->evidence, SO_FAR, findings, error));
    check->point = (size_t)*done;
    for (size_t point = 0; point < check->point; point++)
        if (outcome_at(&check->evidence, point, 0) == NOT_CHECKED &&
            !isnan(sensitivities[point * table->objectives * table->parameters]))
            return work_damaged(&work, "outcome");
    mss_status status = check_points(check, sensitivities, errors, findings, error);
    if (status == MSS_STOPPED) {
        *done = (double)check->point;
        lead_save(check->run, SO_FAR "lead/", findings);
        evidence_save(&check->evidence, SO_FAR, findings);
    }
    TRY(status);
    work_discard(&work);
    evidence_save(&check->evidence, VERIFY_GROUP, findings);
    return findings->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}
