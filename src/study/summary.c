#include "study/summary.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>
#include <stdio.h>

#include "attractor/motion.h"
#include "base/linalg.h"
#include "base/memory.h"
#include "estimate/uncertainty.h"

/* Fewer members than this may agree by chance, so their own errors set a lower bound. */
enum { ENOUGH_MEMBERS = 8 };

typedef struct {
    const Table *table;
    size_t point;
    double *samples; /* (members) scratch */
} Point;

/* Gathers one entry of a column from the point's runs that have an answer. */
static size_t gather(const Point *p, Column column, size_t entry) {
    size_t count = 0, first = p->point * p->table->members;
    for (size_t run = first; run < first + p->table->members; run++)
        if (run_status(p->table, run) == RUN_DONE)
            p->samples[count++] = table_cell(p->table, column, run)[entry];
    return count;
}

static Estimate pooled(const Point *p, Column column, size_t entry) {
    size_t count = gather(p, column, entry);
    if (!count) return (Estimate){NAN, NAN};
    Estimate estimate = independent_mean(count, 1, p->samples);
    if (count < ENOUGH_MEMBERS) {
        gather(p, column == COLUMN_MEAN ? COLUMN_MEAN_ERROR : COLUMN_ERROR, entry);
        estimate.error = fmax(estimate.error, norm(count, p->samples) / (double)count);
    }
    return estimate;
}

/* The first member with a message speaks for those of its status. */
static void add_messages(const Point *p, RunStatus status, const char *verb, Text *text) {
    const Table *table = p->table;
    const char *message = NULL;
    size_t count = 0;
    for (size_t run = (p->point + 1) * table->members; run-- > p->point * table->members;) {
        if (run_status(table, run) != status || !table->messages[run] || !*table->messages[run])
            continue;
        message = table->messages[run];
        count++;
    }
    if (!count) return;
    if (text->length) text_printf(text, "\n");
    if (table->members > 1)
        text_printf(text, "%zu of %zu members %s: ", count, table->members, verb);
    text_printf(text, "%s", message);
}

static const char *point_status(const Point *p) {
    size_t counts[RUN_UNCONVERGED + 1] = {0};
    for (size_t member = 0; member < p->table->members; member++)
        counts[run_status(p->table, p->point * p->table->members + member)]++;
    return counts[RUN_PENDING]       ? "pending"
           : counts[RUN_UNCONVERGED] ? "unconverged"
           : counts[RUN_DONE]        ? "done"
                                     : "failed";
}

/* Members may end on different attractors. */
static const char *point_motion(const Point *p) {
    size_t count = gather(p, COLUMN_MOTION, 0);
    if (count && gsl_stats_min(p->samples, 1, count) != max_abs(count, p->samples)) return "mixed";
    return motion_name(count ? (MotionKind)p->samples[0] : MOTION_UNKNOWN);
}

enum {
    CONVERGED,
    MEMBERS,
    ITERATIONS,
    APPLICATIONS,
    ON_CYCLE,
    GAMMA,
    MEAN,
    MEAN_ERROR,
    SLOPE,
    ERROR,
    FIELDS
};

static void summarise_point(const Point *p, double *const fields[FIELDS]) {
    const Table *table = p->table;
    size_t at = p->point, pairs = table->objectives * table->parameters;
    size_t count = gather(p, COLUMN_ITERATIONS, 0);
    fields[CONVERGED][at] = strcmp(point_status(p), "done") == 0;
    fields[MEMBERS][at] = (double)count;
    fields[ITERATIONS][at] = max_abs(count, p->samples);
    gather(p, COLUMN_ON_CYCLE, 0);
    fields[ON_CYCLE][at] = count && gsl_stats_min(p->samples, 1, count) == 1;
    gather(p, COLUMN_GAMMA, 0);
    fields[GAMMA][at] = count ? gsl_stats_select(p->samples, 1, count, count / 2) : NAN;
    for (size_t member = 0; member < table->members; member++)
        fields[APPLICATIONS][at] +=
            *table_cell(table, COLUMN_APPLICATIONS, at * table->members + member);
    for (size_t j = 0; j < table->objectives; j++) {
        Estimate mean = pooled(p, COLUMN_MEAN, j);
        fields[MEAN][at * table->objectives + j] = mean.value;
        fields[MEAN_ERROR][at * table->objectives + j] = mean.error;
    }
    for (size_t k = 0; k < pairs; k++) {
        Estimate slope = pooled(p, COLUMN_SENSITIVITY, k);
        fields[SLOPE][at * pairs + k] = slope.value;
        fields[ERROR][at * pairs + k] = slope.error;
    }
}

static bool add_fields(const Table *table, Record *record, double *fields[FIELDS]) {
    static const char *const names[FIELDS] = {
        "converged", "members", "iterations", "applications", "on_cycle",
        "gamma",     "mean",    "mean_error", "sensitivity",  "standard_error"};
    bool sweep = table->swept.count;
    for (size_t f = 0; f < FIELDS; f++) {
        char path[64];
        snprintf(path, sizeof path, "%s/%s", sweep ? "/points" : "/result", names[f]);
        size_t axes = f >= SLOPE ? 2 : f >= MEAN;
        Shape shape = sweep
                          ? (Shape){axes + 1, {table->points, table->objectives, table->parameters}}
                          : (Shape){axes, {table->objectives, table->parameters}};
        fields[f] = record_new(record, path, f < GAMMA ? ENTRY_INTEGERS : ENTRY_REALS, shape);
        if (!fields[f]) return false;
    }
    return true;
}

void summary_save(const Table *table, Record *record) {
    double *fields[FIELDS];
    Point p = {table, 0, new_doubles(table->members, 1)};
    TextList warnings = {0}, statuses = {0}, motions = {0};
    bool ready = p.samples && add_fields(table, record, fields), sweep = table->swept.count;
    for (; ready && p.point < table->points; p.point++) {
        Text text = {0};
        summarise_point(&p, fields);
        add_messages(&p, RUN_FAILED, "failed", &text);
        add_messages(&p, RUN_UNCONVERGED, "stopped", &text);
        add_messages(&p, RUN_DONE, "warn", &text);
        ready = !text.failed;
        if (ready && (sweep || text.length))
            list_add(&warnings, "%s", text.length ? text.data : "");
        list_add(&statuses, "%s", point_status(&p));
        list_add(&motions, "%s", point_motion(&p));
        free(text.data);
    }
    record_list(record, sweep ? "/points/warnings" : "/result/warnings", &warnings);
    record_list(record, sweep ? "/points/motion" : "/result/motion", &motions);
    if (sweep) record_list(record, "/points/status", &statuses);
    record->failed |= !ready;
    list_free(&statuses);
    free(p.samples);
}
