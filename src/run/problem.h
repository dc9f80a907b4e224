/* A config made concrete: its model, what is asked of it, and where it starts. */
#ifndef MSS_RUN_PROBLEM_H
#define MSS_RUN_PROBLEM_H

#include "attractor/start.h"
#include "base/memory.h"
#include "base/record.h"
#include "config/config.h"
#include "estimate/selection.h"
#include "model/model.h"
#include "run/model_text.h"

/* What a program gives beside the config. */
typedef struct {
    const mss_model *model; /* in memory, or NULL */
    const double *initial;  /* (N) with it, or NULL */
    const Control *control; /* hears of the compiler, and ends the calls of a command */
    const char *output;     /* beside which those calls have their folders, or NULL */
} Given;

typedef struct {
    const Config *config;
    const Settings *settings;
    Given given;
    Model model;
    Selection selection;
    Selection solved; /* the same with the couplings of its statistics; it owns only `objectives` */
    size_t pieces[MOST_DELAYS]; /* of the histories, where model.history is auto; 0 counts as 1 */
    Start start;
} Problem;

/* Replaces an initial-state file in the config by its numbers, so that the stored config needs no
 * other file. problem_free is safe after a failure. */
mss_status problem_open(Problem *problem, Config *config, Given given, Error *error);
void problem_free(Problem *problem);

/* The word of solver.method, with `auto` decided as far as the method goes: a stepper has few calls
 * to spare, and takes nilss. */
const char *method_name(const Settings *settings, const mss_model *model);
bool is_shooting(const Settings *settings, const mss_model *model);

/* After a change of the pieces. */
mss_status problem_reload_model(Problem *problem, Error *error);

/* pieces is as in a Problem. */
mss_status load_model(const Config *config, Given given, const size_t *pieces, Model *model,
                      Error *error);

#endif
