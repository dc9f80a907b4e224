/* The variance of a mean is the series' spectrum at frequency zero, and its slowest cosines are
 * the nearest frequencies that the mean has not used up. */
#include "estimate/uncertainty.h"

#include <complex.h>
#include <gsl/gsl_statistics_double.h>
#include <math.h>
#include <stdbool.h>

#include "base/memory.h"

enum { COSINES = 8 };

/* GSL's mean divides in long double at every sample. About the first, a constant is exact too. */
double series_mean(size_t count, size_t stride, const double *series) {
    double sum = 0;
    for (size_t i = 1; i < count; i++) sum += series[i * stride] - series[0];
    return count ? series[0] + sum / (double)count : 0;
}

Estimate independent_mean(size_t count, size_t stride, const double *samples) {
    double mean = gsl_stats_mean(samples, stride, count);
    if (count < 2) return (Estimate){mean, NAN};
    return (Estimate){mean, gsl_stats_sd_m(samples, stride, count, mean) / sqrt((double)count)};
}

/* Rises smoothly from 0 to 1 over the first and the last tenth. */
static double taper(size_t i, size_t count) {
    double x = fmin(10 * ((double)size_min(i, count - 1 - i) + 0.5) / (double)count, 1);
    return x * x * (3 - 2 * x);
}

typedef struct {
    size_t count, stride;
    const double *values, *subtracted; /* the second may be NULL */
} Samples;

static double sample(const Samples *series, size_t i) {
    size_t at = i * series->stride;
    return series->values[at] - (series->subtracted ? series->subtracted[at] : 0);
}

/* Each of the powers estimates the variance of the mean. Returns how many there are. */
static size_t slow_powers(const Samples *series, bool tapered, double powers[COSINES]) {
    size_t count = series->count;
    double sums[COSINES] = {0}, mean = 0, total = 0, squares = 0;
    for (size_t i = 0; i < count; i++) {
        double weight = tapered ? taper(i, count) : 1;
        mean += weight * sample(series, i);
        total += weight;
        squares += weight * weight;
    }
    mean /= total;
    double complex phase = cexp(I * M_PI / 2 / (double)count), turn = phase * phase;
    for (size_t i = 0; i < count; i++, phase *= turn) {
        double first = creal(phase), previous = 1, cosine = first;
        double deviation = (tapered ? taper(i, count) : 1) * (sample(series, i) - mean);
        for (size_t k = 0; k < COSINES; k++) {
            double next = 2 * first * cosine - previous;
            sums[k] += deviation * cosine;
            previous = cosine, cosine = next;
        }
    }
    for (size_t k = 0; k < COSINES; k++)
        powers[k] = 2 * sums[k] * sums[k] / (squares * (double)count);
    return size_min(COSINES, count - 1);
}

/* A slow drift shows in the slowest cosines alone, so take the largest mean of 2, 4 and 8. */
static double variance_of_mean(size_t count, size_t stride, const double *series) {
    double powers[COSINES], sum = 0, largest = NAN;
    size_t known = slow_powers(&(Samples){count, stride, series, NULL}, false, powers);
    for (size_t k = 1; k <= known; k++) {
        sum += powers[k - 1];
        if (k == 2 || k == 4 || k == known) largest = fmax(largest, sum / (double)k);
    }
    return largest;
}

static double worth(size_t count, size_t stride, const double *series, double variance) {
    if (count < 2) return 1;
    double mean = series_mean(count, stride, series), spread = 0;
    for (size_t i = 0; i < count; i++) spread += pow(series[i * stride] - mean, 2);
    spread /= (double)(count - 1);
    /* What is constant to the accuracy of the steps, like a conserved quantity, may drift
     * harmlessly. */
    bool constant = sqrt(spread) <= 1e-4 * fabs(mean);
    return constant || !(variance > 0) ? INFINITY : spread / variance;
}

double effective_samples(size_t count, size_t stride, const double *series) {
    return worth(count, stride, series, variance_of_mean(count, stride, series));
}

/* Where the correlation time nears the whole length, even the slowest cosines miss much of the
 * variance. This widening restores it for an exponential correlation up to half the length. */
double correlated_error(size_t count, size_t stride, const double *series) {
    static const double WIDENING = 4;
    double variance = variance_of_mean(count, stride, series);
    return sqrt(variance) * (1 + WIDENING / worth(count, stride, series, variance));
}

Estimate correlated_mean(size_t count, const double *series) {
    return (Estimate){series_mean(count, 1, series), correlated_error(count, 1, series)};
}

double interior_error(size_t count, const double *series, const double *subtracted) {
    double powers[COSINES], sum = 0;
    size_t known = slow_powers(&(Samples){count, 1, series, subtracted}, true, powers);
    for (size_t k = 0; k < known; k++) sum += powers[k] / (double)known;
    return sqrt(sum);
}

void record_estimates(Record *record, const char *value_path, const char *error_path, Shape shape,
                      const Estimate *estimates) {
    double *values = record_new(record, value_path, ENTRY_REALS, shape);
    double *errors = record_new(record, error_path, ENTRY_REALS, shape);
    for (size_t k = 0; values && errors && k < shape_count(shape); k++) {
        values[k] = estimates[k].value;
        errors[k] = estimates[k].error;
    }
}
