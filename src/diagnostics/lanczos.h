/* The extreme eigenvalues of a large symmetric positive definite map. */
#ifndef MSS_DIAGNOSTICS_LANCZOS_H
#define MSS_DIAGNOSTICS_LANCZOS_H

#include "base/meter.h"
#include "base/work.h"

enum { MOST_LANCZOS_STEPS = 400 };

typedef struct {
    size_t size;
    mss_status (*apply)(void *context, const double *x, double *out, Error *error);
    void *context;
} SymmetricMap;

/* Until they settle, the largest is too small and the smallest is too large. */
typedef struct {
    double largest, smallest;
    bool largest_settled, smallest_settled;
} Extremes;

/* May pause, as the meter's control asks, and goes on from the work, which it has to itself. Once
 * it has ended, the work holds no vectors. */
mss_status lanczos_extremes(const SymmetricMap *map, bool need_smallest, Meter meter, Work *work,
                            Extremes *extremes, Error *error);

#endif
