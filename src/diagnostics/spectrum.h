/* The paper's diagnostics of the shadowing system. */
#ifndef MSS_DIAGNOSTICS_SPECTRUM_H
#define MSS_DIAGNOSTICS_SPECTRUM_H

#include "base/record.h"
#include "estimate/shadowing/mss/shooting.h"

/* Adds the /spectrum entries: all eigenvalues and singular values if K N <= dense_limit, and
 * otherwise the extreme eigenvalues alone. May pause, and goes on from this group of `kept`. */
mss_status analyse_spectrum(const Shooting *shooting, double gamma, size_t dense_limit,
                            Record *kept, const char *group, Record *record, Error *error);

#endif
