/* A user's program as a stepper. */
#ifndef MSS_MODEL_COMMAND_COMMAND_H
#define MSS_MODEL_COMMAND_COMMAND_H

#include <locale.h>
#include <stdatomic.h>

#include "base/text.h"
#include "config/config.h"
#include "model/model.h"
#include "mss_model.h"
#include "store/lock.h"

/* Both may be NULL, and must outlive the model. */
typedef struct {
    const char *output;     /* the file beside which the calls have their folders */
    const atomic_int *stop; /* ends the calls that are under way */
} CallSite;

/* Starts from a zeroed model, as model_plugin does. Runs nothing and makes no folder. */
mss_status model_command(const Config *config, size_t state_size, CallSite site, Model *model,
                         Error *error);

/* The number of calls that have failed, and why the first did; 0 for a model of another kind. */
size_t command_failures(const Model *model, const char **first);

/* For a config without model.command. */
mss_status refuse_command_keys(const Config *config, Error *error);

/* ---- call.c: one call of the program, with its folder, its files, and what to say if it fails. */

/* The model's data. */
typedef struct {
    char *text, *program;
    TextList words, parameters, objectives;
    char **environment;
    bool binary;
    double timeout;
    const char *output;
    const atomic_int *stop;
    locale_t c_locale;   /* the job's holds only on its own thread */
    char *parent_folder; /* of the calls: beside the output, or in TMPDIR; NULL before the first */
    Lock *lock;          /* in that folder */
    size_t folder_count;
    atomic_size_t failures;
    Error first_failure;
} Command;

/* In a command, this stands for the seed of each call. */
#define SEED_MARK "{seed}"

/* The model's `step`. call->work must have room for an Error. */
const char *command_step(const mss_call *call, size_t steps, double *u, double *objectives);

#endif
