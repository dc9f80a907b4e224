/* What is done about a plugin whose callbacks keep state. */
#ifndef MSS_JOB_PLUGIN_STATE_H
#define MSS_JOB_PLUGIN_STATE_H

#include "base/control.h"
#include "model/checks.h"
#include "study/problem.h"

typedef enum { BY_CALL_ORDER, BY_THREADS, BY_FIRST_CALL, BY_WRITES, STATE_CHECKS } StateCheck;

typedef struct {
    CallbackCheck checks[STATE_CHECKS];
    bool made[STATE_CHECKS];
} StateFindings;

/* A quick test leaves out the threads if the run has only one. */
typedef enum { QUICK_TEST, THOROUGH_TEST } Effort;

/* `loaded` is the static_memory_hash from before the first callback. */
mss_status find_plugin_state(const Problem *problem, const Control *control, TestedModel subject,
                             uint64_t loaded, Effort effort, StateFindings *findings, Error *error);

/* For `mss check`, which fails on any state. */
mss_status judge_plugin_state(const StateFindings *findings, Error *error);

/* For a run, which is refused only if the state would change its own numbers. Where that is in
 * doubt, this lowers control->threads to one, unless the config asks for a number. */
mss_status admit_plugin_state(const StateFindings *findings, const Settings *settings,
                              Control *control, Error *error);

#endif
