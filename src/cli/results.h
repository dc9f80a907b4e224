/* A job's results, read alike for a single run, an ensemble and each point of a sweep. */
#ifndef MSS_CLI_RESULTS_H
#define MSS_CLI_RESULTS_H

#include <stdbool.h>
#include <stdio.h>

#include "base/outputs.h"
#include "cli/options.h"

typedef struct {
    char text[48];
} OutputPath;

OutputPath output_in(const char *group, OutputId output);

typedef struct {
    const mss_job *job;
    const Options *options;
    const char *file;
    bool written; /* whether this run has replaced that file */
    bool stopped; /* before its work was done */
    size_t objectives, parameters;
    size_t swept, points;                 /* 0 and 1 without a sweep */
    size_t runs;                          /* of a study; 0 for a single run */
    int objective_width, parameter_width; /* of their columns in a table */
    OutputPath paths[OUTPUT_COUNT];
} Results;

Results results_of(const mss_job *job, const Options *options, const char *file);

/* NaN if absent. */
double number_at(const Results *r, const char *path, size_t index);

/* Its numbers or texts; 0 if absent. */
size_t fact_count(const Results *r, FactId fact);

static inline double fact_number(const Results *r, FactId fact, size_t index) {
    return number_at(r, fact_path(fact), index);
}

/* NULL if absent. */
static inline const char *fact_text(const Results *r, FactId fact, size_t index) {
    return mss_text(r->job, fact_path(fact), index);
}

/* An output at a point, for objective pair / parameters and parameter pair % parameters. It ignores
 * those that it has no axis for. A flag is a number, and also the word "true" or "false". */
double point_number(const Results *r, size_t point, OutputId output, size_t pair);
const char *point_word(const Results *r, size_t point, OutputId output, size_t pair);

/* Whether the output means nothing at this point. Its word is then NULL. */
bool is_blank(const Results *r, size_t point, OutputId output);

/* Whether the point has its answer, and no stop has cut brute force short there. */
bool is_finished(const Results *r, size_t point);

/* As sensitivity.accuracy measures it; NaN without brute force. */
double point_accuracy(const Results *r, size_t point);

/* Spectrum 0 is that of S, and 1 that of the preconditioned system. */
enum { SPECTRA = 2 };
static const char *const SPECTRUM_NAMES[SPECTRA] = {"S", "preconditioned"};

/* Whether Lanczos has found both ends. */
bool extremes_settled(const Results *r, size_t spectrum);

bool check_passed(const Results *r, size_t check);

/* For free(); NULL if memory is short. */
char *csv_text(const Results *r);

typedef struct {
    char text[64];
} TableCell;

/* The value has the digits that two of its error reach, within reason. */
const char *estimate_text(double value, double error, TableCell *cell);

void print_fit(const Results *r);
void print_json(const Results *r);
void print_answer(const Results *r);
void print_tables(const Results *r);

#endif
