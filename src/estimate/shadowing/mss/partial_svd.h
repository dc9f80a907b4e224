/* Leading left singular vectors of linear maps, by block subspace iteration. */
#ifndef MSS_ESTIMATE_SHADOWING_MSS_PARTIAL_SVD_H
#define MSS_ESTIMATE_SHADOWING_MSS_PARTIAL_SVD_H

#include "base/meter.h"
#include "base/record.h"

/* `width` maps, each rows by columns with rows <= columns, that are applied together. */
typedef struct {
    size_t width, rows, columns;
    const Control *control;
    /* in and out are (width, count, length) */
    mss_status (*apply)(const void *context, bool transposed, size_t count, const double *in,
                        double *out, Error *error);
    const void *context;
    Record *work; /* if given, the iteration may pause after a round, and goes on from this */
    Meter meter;  /* counts the rounds, of the most that may be needed */
} LinearMaps;

typedef struct {
    size_t modes;  /* l; 0 for all that exceed the threshold */
    size_t rounds; /* q; 0 for as many as convergence takes */
    double threshold;
} ModeRequest;

/* Fills `width` matrices of vectors (l, rows) and of singular values (l, 1). */
mss_status partial_svd(const LinearMaps *maps, ModeRequest request, Matrix *vectors, Matrix *values,
                       Error *error);

/* How many of `count` descending singular values the request keeps; at least one. */
size_t kept_modes(ModeRequest request, size_t count, const double *sigma);

#endif
