/* The outcome of each run of a study. Needs no model. */
#ifndef MSS_STUDY_TABLE_H
#define MSS_STUDY_TABLE_H

#include "estimate/differences/evidence.h"

enum { MAX_RUNS = 1000000 };

typedef enum { RUN_PENDING, RUN_DONE, RUN_FAILED, RUN_UNCONVERGED } RunStatus;

typedef enum {
    COLUMN_STATUS,
    COLUMN_GAMMA,
    COLUMN_ITERATIONS,
    COLUMN_APPLICATIONS,
    COLUMN_MEAN,        /* (J) */
    COLUMN_SENSITIVITY, /* (J, P) */
    COLUMN_ERROR,       /* (J, P) */
    /* Files of release 1.0 lack those from here on. */
    COLUMN_MEAN_ERROR, /* (J) */
    COLUMN_ON_CYCLE,
    COLUMN_MOTION,
    COLUMN_COUNT
} Column;

/* Run number `point * members + member`. Starts zeroed; table_free is safe after a failure. */
typedef struct {
    size_t points, members, objectives, parameters;
    TextList swept; /* the names of the swept parameters */
    double *values; /* (points, swept) */
    double *columns[COLUMN_COUNT];
    Evidence quick;  /* member 0 of each point makes that point's check */
    char **messages; /* (runs) a failure, or warnings on separate lines; may be NULL */
} Table;

/* Allocates for the sizes and names that are set, with every run pending. */
mss_status table_allocate(Table *table, Error *error);
void table_free(Table *table);

static inline size_t run_count(const Table *table) {
    return table->points * table->members;
}

double *table_cell(const Table *table, Column column, size_t run);

static inline RunStatus run_status(const Table *table, size_t run) {
    return (RunStatus)*table_cell(table, COLUMN_STATUS, run);
}

/* Whether a run belongs to shard `index` of `count`. */
static inline bool run_in_share(size_t run, size_t index, size_t count) {
    return (run + 1) % count == index % count;
}

/* The runs with this status: of the whole study, and of shard `index` of `count`. */
size_t count_runs(const Table *table, RunStatus status);
size_t count_share(const Table *table, size_t index, size_t count, RunStatus status);

/* The number in `table` of a run of `other`; run_count(table) if it has no such run. */
size_t matching_run(const Table *table, const Table *other, size_t run);

/* Takes over the finished runs of `other` that have got less far here, and counts them. */
mss_status table_absorb(Table *table, const Table *other, size_t *absorbed, Error *error);

mss_status table_load(Table *table, const Record *record, Error *error);

/* Adds /study, which it borrows, and /quick. */
void table_save(const Table *table, Record *record);

/* For the ranks of one run of the program: appends the rows of a run, and takes over all such rows.
 */
void table_pack(const Table *table, size_t run, Text *bytes);
mss_status table_unpack(Table *table, const Text *bytes, Error *error);

/* For shard `index` of `count`: MSS_FAILED if all its runs failed, and MSS_STOPPED if one has not
 * converged. */
mss_status table_verdict(const Table *table, size_t index, size_t count, Error *error);

#endif
