/* What a study has found: each estimator's rows, and their summary at each point. It needs no
 * model. */
#ifndef MSS_STUDY_RESULTS_H
#define MSS_STUDY_RESULTS_H

#include "study/estimators.h"

enum { MAX_RUNS = 1000000 };

/* Shard `index` of `count` has the runs whose number + 1 is index, modulo count. */
typedef struct {
    size_t index, count;
} Shard;

#define WHOLE_STUDY ((Shard){1, 1})

static inline bool in_shard(Shard shard, size_t run) {
    return (run + 1) % shard.count == shard.index % shard.count;
}

/* A run has the number `point * members + member`. Starts zeroed; results_free is safe after a
 * failure. */
typedef struct {
    size_t points, members;
    TextList objectives, parameters, swept; /* names */
    double *values;                         /* (points, swept) */
    Table tables[ESTIMATOR_COUNT];
    Table summary; /* as of the last `summarise` */
} StudyResults;

/* For the counts and names that are set, with every run pending. */
mss_status results_allocate(StudyResults *results, Error *error);
void results_free(StudyResults *results);

static inline size_t run_count(const StudyResults *results) {
    return results->points * results->members;
}

/* One point with one member, and no sweep. Its file keeps the run's arrays in place of /study. */
static inline bool is_single(const StudyResults *results) {
    return !results->swept.count && results->members == 1;
}

/* The row of an estimator for this run, or for its point. */
Row row_of(const StudyResults *results, size_t estimator, size_t run);

static inline RunStatus run_status(const StudyResults *results, size_t run) {
    return (RunStatus)*row_at(row_of(results, FIRST_ESTIMATOR, run), OUTPUT_STATUS);
}

size_t count_runs(const StudyResults *results, Shard shard, RunStatus status);

static inline bool is_done(Row row) {
    return *row_at(row, OUTPUT_STATUS) == RUN_DONE;
}

static inline bool has_outcome(size_t estimator, Row row) {
    for (size_t j = 0; j < row.table->objectives; j++)
        if (ESTIMATORS[estimator]->slope(row, j, 0).outcome != NO_OUTCOME) return true;
    return false;
}

static inline bool is_exact(const StudyResults *results, size_t run) {
    return *row_at(row_of(results, EXACT_ESTIMATOR, run), OUTPUT_MOTION) != MOTION_UNKNOWN;
}

/* Whether the run itself fills its row of that estimator. */
static inline bool is_made_by(const StudyResults *results, size_t estimator, size_t run) {
    EstimatorScope scope = ESTIMATORS[estimator]->scope;
    return scope == EACH_MEMBER || (scope == EACH_POINT && run % results->members == 0);
}

/* Declares the estimators' rows. Those in which nothing has been found are left out. */
mss_status results_declare(StudyResults *results, Work *work);

/* Makes the results that the file of an ensemble or a sweep holds. */
mss_status results_read(StudyResults *results, Record *record, Error *error);

/* The number in `results` of a run of `other`; run_count(results) if it has no such run. */
size_t matching_run(const StudyResults *results, const StudyResults *other, size_t run);

/* Takes over the rows of `other` that have got less far here, and counts its runs among them. */
mss_status results_absorb(StudyResults *results, const StudyResults *other, size_t *absorbed,
                          Error *error);

/* For the other ranks: appends the rows of a run, and takes over all such rows. */
void results_pack(const StudyResults *results, size_t run, Text *bytes);
mss_status results_unpack(StudyResults *results, const Text *bytes, Error *error);

/* MSS_FAILED if all the shard's runs failed, and MSS_STOPPED if one has not converged. */
mss_status results_status(const StudyResults *results, Shard shard, Error *error);

/* ---- summary.c */

/* Pools the members of each point, and combines the estimators into its gradients. */
mss_status summarise(StudyResults *results, Error *error);

/* Adds /points for a sweep, or else /result. The record borrows. */
void summary_store(const StudyResults *results, Record *record);

#endif
