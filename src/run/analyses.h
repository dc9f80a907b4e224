/* The commands beyond the solve. Each adds its own group of entries to `findings`. */
#ifndef MSS_RUN_ANALYSES_H
#define MSS_RUN_ANALYSES_H

#include "run/run.h"

/* These two need a run that is spun up. `result` has the sensitivities to compare with. */
mss_status run_verify(const Run *run, const Record *result, Record *findings, Error *error);
mss_status run_lyapunov(const Run *run, Record *findings, Error *error);

/* Needs a run with its answer. */
mss_status run_spectrum(const Run *run, Record *findings, Error *error);

/* MSS_FAILED names the first callback that is wrong. */
mss_status run_check(const Problem *problem, const Control *control, Record *findings,
                     Error *error);

/* Compiles for every instruction set, since the nodes that will run it may have any. */
mss_status run_compile(const Config *config, Record *findings, Error *error);

#endif
