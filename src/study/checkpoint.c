/* A study in its file, and what a later one takes over from there. */
#include <stdio.h>

#include "base/outputs.h"
#include "diagnostics/analyses.h"
#include "study/study.h"

static const Analysis *const ANALYSES[] = {&exponents_analysis, &spectrum_analysis,
                                           &windows_analysis};

static Path active_group(size_t index) {
    Path path;
    snprintf(path.text, sizeof path.text, ACTIVE_GROUP "%zu/", index);
    return path;
}

mss_status study_store(Study *study, Record *record, Error *error) {
    StudyResults *results = &study->results;
    record_include(record, "/", &study->findings, "/", false);
    for (size_t index = 0; index < run_count(results); index++)
        if (study->active[index])
            TRY(run_store(&study->active[index]->run,
                          is_single(results) ? "/" : active_group(index).text, false, record,
                          error));
    Work work = work_to_store(record, error);
    TRY(results_declare(results, &work));
    summary_store(results, record);
    return record->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

/* ---- Resuming. */

static void outdate(Record *record, const char *group, unsigned stale_after, bool was_asked_for,
                    Reuse *reuse) {
    if (!(reuse->changes & stale_after)) return;
    reuse->loses_work |= was_asked_for && record_has_group(record, group);
    record_remove(record, group);
}

static mss_status resume_findings(Study *study, Record *record, Reuse *reuse, Error *error) {
    Work work = work_to_resume(record, reuse, error);
    for (size_t k = 0; k < sizeof ANALYSES / sizeof(Analysis *); k++) {
        outdate(record, ANALYSES[k]->group, ANALYSES[k]->stale_after, true, reuse);
        work_entries(&work, ANALYSES[k]->group + 1, &study->findings);
    }
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++) {
        const EstimatorType *type = ESTIMATORS[k];
        if (k == FIRST_ESTIMATOR) continue;
        bool follows_first = record_has_group(record, path_in(type->group, "directions/").text);
        outdate(record, type->group, type->stale_after | (follows_first ? RESULT_CHANGES : 0),
                type->scope == ON_REQUEST, reuse);
        if (type->scope != ON_REQUEST) continue;
        work_entries(&work,
                     single_run(study) ? path_in(type->group + 1, WORK_GROUP "rows/").text
                                       : type->group + 1,
                     &study->findings);
    }
    return work.status;
}

/* A check goes on if it falls short of a new accuracy. */
static void reopen_checks(const Study *study, const StudyResults *results, unsigned changes) {
    double wanted = study->problem->settings->sensitivity.accuracy;
    for (size_t k = 0; changes & AFFECTS_ACCURACY && !isnan(wanted) && k < ESTIMATOR_COUNT; k++)
        for (size_t point = 0; ESTIMATORS[k]->scope == EACH_POINT && point < results->points;
             point++) {
            Row row = {&results->tables[k], point};
            if (!(*row_at(row, OUTPUT_ACCURACY) <= wanted))
                *row_at(row, OUTPUT_STATUS) = RUN_PENDING;
        }
}

static mss_status resume_single(Study *study, Record *record, Reuse *reuse, Error *error) {
    Work work = work_to_resume(record, reuse, error);
    if (record_has_group(record, GROUP_STUDY)) {
        reuse->loses_work = true;
        return MSS_OK;
    }
    TRY(run_declare(single_run(study), &work));
    TRY(results_declare(&study->results, &work));
    reopen_checks(study, &study->results, reuse->changes);
    return enter_run(study, 0, MSS_OK, error);
}

static mss_status resume_active(Study *study, const StudyResults *old, const Record *record,
                                unsigned changes, Error *error) {
    for (size_t from = 0; from < run_count(old); from++) {
        bool may_be_active = run_status(old, from) == RUN_PENDING || from % old->members == 0;
        if (!may_be_active || !record_has_group(record, active_group(from).text)) continue;
        size_t index = matching_run(&study->results, old, from);
        if (index == run_count(&study->results) || !has_work_left(study, index) ||
            !on_this_rank(study, index))
            continue;
        TRY(study_begin_run(study, index, error));
        TRY(run_resume(&study->active[index]->run, active_group(from).text, record,
                       changes & AFFECTS_QUICK_CHECK, error));
    }
    return MSS_OK;
}

/* A lone member has the warnings of an ensemble's, and may have one more: that it is too short. */
static bool must_repeat(const Study *study, const StudyResults *old, size_t run, unsigned changes) {
    if (run_status(old, run) == RUN_UNCONVERGED) return changes & AFFECTS_ITERATION_LIMIT;
    if (run_status(old, run) != RUN_DONE) return false;
    if (old->members == 1)
        return study->results.members > 1 && *row_message(row_of(old, FIRST_ESTIMATOR, run));
    return study->results.members == 1 && run % old->members == 0;
}

static mss_status resume_runs(Study *study, Record *record, Reuse *reuse, Error *error) {
    if (reuse->changes & ESTIMATORS[FIRST_ESTIMATOR]->stale_after ||
        !record_has_group(record, GROUP_STUDY)) {
        reuse->loses_work = true;
        return MSS_OK;
    }
    SCOPED_BY(results_free) StudyResults stored = {0};
    StudyResults *old = &stored;
    size_t absorbed = 0;
    TRY(results_read(old, record, error));
    for (size_t run = 0; run < run_count(old); run++)
        if (must_repeat(study, old, run, reuse->changes))
            *row_at(row_of(old, FIRST_ESTIMATOR, run), OUTPUT_STATUS) = RUN_PENDING;
    reopen_checks(study, old, reuse->changes);
    TRY(results_absorb(&study->results, old, &absorbed, error));
    reuse->loses_work |= absorbed + count_runs(old, WHOLE_STUDY, RUN_PENDING) < run_count(old);
    if (absorbed)
        list_add(&reuse->reused, "%zu of the study's %zu runs", absorbed,
                 run_count(&study->results));
    return resume_active(study, old, record, reuse->changes, error);
}

mss_status study_resume(Study *study, Record *record, Reuse *reuse, Error *error) {
    study->news = !single_run(study); /* the summary is made anew, and is cheap to write */
    TRY(resume_findings(study, record, reuse, error));
    TRY((single_run(study) ? resume_single : resume_runs)(study, record, reuse, error));
    return summarise(&study->results, error);
}

size_t study_retry(Study *study) {
    const StudyResults *results = &study->results;
    if (count_runs(results, study->shard, RUN_PENDING)) return 0;
    for (size_t index = 0; index < run_count(results); index++)
        if (in_shard(study->shard, index) && run_status(results, index) == RUN_FAILED)
            *row_at(row_of(results, FIRST_ESTIMATOR, index), OUTPUT_STATUS) = RUN_PENDING;
    return count_runs(results, study->shard, RUN_PENDING);
}
