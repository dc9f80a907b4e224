/* A config made concrete: its model, what is asked of it, and where it starts. */
#ifndef MSS_STUDY_PROBLEM_H
#define MSS_STUDY_PROBLEM_H

#include "attractor/start.h"
#include "base/memory.h"
#include "base/record.h"
#include "config/config.h"
#include "equations/equations.h"
#include "estimate/selection.h"
#include "model/model.h"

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
    size_t pieces[MOST_DELAYS]; /* of the histories, where model.history is auto; 0 counts as 1 */
    Start start;
} Problem;

/* Replaces an initial-state file in the config by its numbers, so that the stored config needs no
 * other file. problem_free is safe after a failure. */
mss_status problem_open(Problem *problem, Config *config, Given given, Error *error);
void problem_free(Problem *problem);

/* After a change of the pieces. */
mss_status problem_reload_model(Problem *problem, Error *error);

/* The problem at these parameters, without fixed steps. */
Propagator problem_propagator(const Problem *problem, const double *parameters,
                              const Control *control);

mss_model_options model_options(const Config *config);

/* For these two, pieces is as in a Problem. */
EquationText equation_text(const Config *config, const size_t *pieces);
mss_status load_model(const Config *config, Given given, const size_t *pieces, Model *model,
                      Error *error);

#endif
