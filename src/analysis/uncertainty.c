#include "analysis/uncertainty.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

Estimate independent_mean(size_t count, size_t stride, const double *samples) {
    double mean = gsl_stats_mean(samples, stride, count);
    if (count < 2) return (Estimate){mean, NAN};
    return (Estimate){mean, gsl_stats_sd_m(samples, stride, count, mean) / sqrt((double)count)};
}

Estimate correlated_mean(size_t count, const double *series) {
    return independent_mean(count, 1, series);
}

double effective_samples(size_t count, size_t stride, const double *series) {
    (void)stride, (void)series;
    return (double)count;
}
