/* Finds the statistics that have no value or no slope where their averages lie. */
#ifndef MSS_ESTIMATE_SHADOWING_POLES_H
#define MSS_ESTIMATE_SHADOWING_POLES_H

#include "attractor/attractor.h"

/* What the noise of the centres does to an objective. The numbers are stored in files. */
typedef enum {
    WELL_DEFINED,
    NEARLY_SINGULAR, /* it is far from linear within their errors */
    UNDEFINED        /* it or its slope is not finite there */
} Definedness;

/* Sets those footings (user's objectives) to UNDEFINED. The parameters have the centres, and u is a
 * state on the attractor. */
mss_status find_poles(const Attractor *attractor, const Averages *averages,
                      const double *parameters, const double *u, double *definedness, Error *error);

#endif
