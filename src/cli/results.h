/* A job's results, read alike for a single run, an ensemble and each point of a sweep. */
#ifndef MSS_CLI_RESULTS_H
#define MSS_CLI_RESULTS_H

#include <stdbool.h>
#include <stdio.h>

#include "cli/options.h"

typedef struct {
    const mss_job *job;
    const Options *options;
    const char *file;
    bool written; /* whether this run has replaced that file */
    size_t objectives, parameters;
    size_t swept, points;                 /* 0 and 1 without a sweep */
    int objective_width, parameter_width; /* of their columns in a table */
} Results;

Results results_of(const mss_job *job, const Options *options, const char *file);

size_t text_count(const Results *r, const char *path);
size_t number_count(const Results *r, const char *path);

/* NaN if absent. */
double number_at(const Results *r, const char *path, size_t index);

/* Entry `index` of a point's "mean", "sensitivity" and so on. */
double point_number(const Results *r, size_t point, const char *field, size_t index);

/* "done", "failed", "unconverged" or "pending". */
const char *point_status(const Results *r, size_t point);

/* "steady", "chaotic" and so on; NULL without an answer. */
const char *point_motion(const Results *r, size_t point);

/* Whether a point has sensitivities. The next two need that. */
bool has_answer(const Results *r, size_t point);
const char *pair_verdict(const Results *r, size_t point, size_t pair);
bool is_rough(const Results *r, size_t point, size_t pair);

/* Whether Lanczos has found both ends of spectrum k: 0 for S, 1 for the preconditioned system. */
bool extremes_settled(const Results *r, size_t k);

bool check_passed(const Results *r, size_t check);

static inline const char *objective_name(const Results *r, size_t j) {
    return mss_text(r->job, "/result/objectives", j);
}

static inline const char *parameter_name(const Results *r, size_t p) {
    return mss_text(r->job, "/result/parameters", p);
}

/* For free(); NULL if memory is short. */
char *csv_text(const Results *r);

void print_json(const Results *r);
void print_tables(const Results *r);

#endif
