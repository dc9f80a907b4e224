/* Sampling errors of averages. They say nothing of the method's bias. */
#ifndef MSS_ESTIMATE_UNCERTAINTY_H
#define MSS_ESTIMATE_UNCERTAINTY_H

#include "base/record.h"

typedef struct {
    double value, error; /* the error is NaN if there are too few samples */
} Estimate;

double series_mean(size_t count, size_t stride, const double *series);

/* The mean of independent samples that are `stride` apart. */
Estimate independent_mean(size_t count, size_t stride, const double *samples);

/* The mean of consecutive, correlated samples. Its error leans to the wide side. */
Estimate correlated_mean(size_t count, const double *series);

/* That error alone, of samples that are `stride` apart. */
double correlated_error(size_t count, size_t stride, const double *series);

/* The error that the series' interior makes, without the share of its two ends. If
 * `subtracted` is given, that of the difference. */
double interior_error(size_t count, const double *series, const double *subtracted);

/* How many independent samples the series is worth. */
double effective_samples(size_t count, size_t stride, const double *series);

/* Adds the values and the errors of some estimates as two entries. */
void record_estimates(Record *record, const char *value_path, const char *error_path, Shape shape,
                      const Estimate *estimates);

#endif
