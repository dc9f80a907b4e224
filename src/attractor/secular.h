/* A parameter such as w in cos(w*t*t), whose effect grows with the time while f stays bounded. */
#ifndef MSS_ATTRACTOR_SECULAR_H
#define MSS_ATTRACTOR_SECULAR_H

#include "base/error.h"
#include "model/dynamics.h"

/* For a timed model, at the state u and at many multiples of a typical time. */
mss_status grows_with_time(Dynamics dynamics, const double *u, double typical_time,
                           size_t parameter, bool *secular, Error *error);

#endif
