/* The two stages of brute force. Both keep their work and their evidence among the findings. */
#ifndef MSS_RUN_STAGES_CHECKS_H
#define MSS_RUN_STAGES_CHECKS_H

#include "run/run.h"

#define QUICK_GROUP "/quick/"
#define VERIFY_GROUP "/verify/"

static inline bool wants_quick_check(const Settings *settings) {
    return settings->verify.quick == QUICK_AUTO;
}

mss_status quick_compute(Run *run, Error *error);
mss_status quick_load(Run *run, Reuse *reuse, Progress *progress);
mss_status verify_compute(Run *run, Error *error);

typedef struct {
    double calls, segments; /* the second counts the time that they advance in all */
} CallCount;

/* What a stepper's check will take, once the survey is done. */
mss_status check_calls(const Run *run, Stage stage, CallCount *count, Error *error);

#endif
