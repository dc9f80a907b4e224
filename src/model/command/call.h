/* One call of a user's program: its folder, its files, and what to say if it fails. */
#ifndef MSS_MODEL_COMMAND_CALL_H
#define MSS_MODEL_COMMAND_CALL_H

#include <locale.h>
#include <stdatomic.h>

#include "base/text.h"
#include "mss_model.h"
#include "store/lock.h"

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
