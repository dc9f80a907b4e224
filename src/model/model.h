/* Loads a model from its name, a plugin or equations, with its parameter values. */
#ifndef MSS_MODEL_MODEL_H
#define MSS_MODEL_MODEL_H

#include "equations/equations.h"
#include "model/dynamics.h"
#include "mss_model.h"

typedef struct Model {
    mss_model definition;
    double *parameters; /* (P) */
    Ties ties;
    Additions additions;
    Turns turns;
    Averages averages;
    Initial *initial; /* NULL if there are no such formulas */

    SwitchList switches;
    struct Model *held;  /* the version in which they are held, or NULL if there are none */
    struct Model *kicks; /* NULL without noise() */
    bool multiplicative;

    MarchBlocks marching;
    StepperLog *log;
    double operations; /* in f and the objectives, counted as products; 0 unless they are typed */
    uint64_t fingerprint; /* of a plugin's file, or of what a model in memory does; otherwise 0 */
    void *library;
} Model;

/* Each starts from a zeroed model, which model_free accepts after any failure. */
mss_status model_builtin(const char *name, const mss_model_options *options, Model *model,
                         Error *error);
mss_status model_plugin(const char *path, const mss_model_options *options, Model *model,
                        Error *error);
mss_status model_equations(const EquationText *text, const Control *control, Model *model,
                           Error *error);
/* Loads a plugin's file again, as a library with static memory of its own. */
mss_status plugin_copy(const char *path, const mss_model_options *options, Model *copy,
                       Error *error);
/* Takes over a definition that has no library, and whose `release` it calls. */
mss_status model_adopt(const mss_model *definition, Model *model, Error *error);
void model_free(Model *model);

/* Changes when the plugin writes to a static variable. It sees neither heap nor other libraries. */
uint64_t static_memory_hash(const Model *plugin);

/* At these parameters. */
static inline Dynamics dynamics_of(const Model *model, const double *parameters) {
    return (Dynamics){&model->definition,
                      parameters,
                      model->ties,
                      .additions = model->additions,
                      .turns = model->turns,
                      .initial = model->initial,
                      .log = model->log,
                      .marching = model->marching,
                      .switches = model->switches,
                      .held = model->held ? &model->held->definition : NULL,
                      .kicks = model->kicks ? &model->kicks->definition : NULL,
                      .multiplicative = model->multiplicative};
}

/* Gives a built-in model or a plugin the values under [parameters]. */
mss_status model_set_parameters(Model *model, const SourceSection *section, Error *error);

/* Whether name is entry `wanted`, or a node of the field `wanted`, as F[3] is of F. */
bool name_matches(const char *name, const char *wanted);

/* The error for a name that is not among the model's. `what` is "parameter" or "objective". */
mss_status unknown_name(const char *what, const char *name, const char *const *names, size_t count,
                        Error *error);

#endif
