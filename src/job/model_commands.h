/* The commands that concern only the model. Each adds its own group to `findings`. */
#ifndef MSS_JOB_MODEL_COMMANDS_H
#define MSS_JOB_MODEL_COMMANDS_H

#include "base/control.h"
#include "study/problem.h"

/* MSS_FAILED names the first callback that is wrong. */
mss_status run_check(Problem *problem, const Control *control, Record *findings, Error *error);

/* Refuses a plugin whose state would give this run wrong numbers, or lowers the threads for it. */
mss_status admit_model(Problem *problem, Control *control, Error *error);

/* Compiles for every instruction set, since the nodes that will run it may have any. */
mss_status run_compile(const Config *config, const size_t *pieces, const Control *control,
                       Record *findings, Error *error);

#endif
