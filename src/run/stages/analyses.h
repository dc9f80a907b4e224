/* The spectra and the exponents. Each replaces its own group among the run's findings. */
#ifndef MSS_RUN_STAGES_ANALYSES_H
#define MSS_RUN_STAGES_ANALYSES_H

#include "run/run.h"

#define SPECTRUM_GROUP "/spectrum/"
#define LYAPUNOV_GROUP "/lyapunov/"

mss_status spectrum_compute(Run *run, Error *error);
mss_status lyapunov_compute(Run *run, Error *error);

#endif
