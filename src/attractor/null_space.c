/* Which combinations of some sampled quantities vanish at every sample. */
#include "attractor/conserved.h"

#include <float.h>
#include <math.h>

#include "base/linalg.h"
#include "base/memory.h"

mss_status null_space_init(NullSpace *space, size_t count, size_t samples, Error *error) {
    *space = (NullSpace){count, samples, .values = new_zeros(count, samples + count + 2)};
    if (!space->values) return OUT_OF_MEMORY(error);
    space->sizes = space->values + count * samples;
    space->sigma = space->sizes + count;
    space->left = space->sigma + count;
    return MSS_OK;
}

void null_space_free(NullSpace *space) {
    free(space->values);
    *space = (NullSpace){0};
}

mss_status null_space_find(NullSpace *space, double share, Error *error) {
    size_t count = space->count, samples = space->samples;
    for (size_t k = 0; k < count; k++) {
        if (!(space->sizes[k] > 1e-150)) space->sizes[k] = 1;
        scale_by(samples, 1 / space->sizes[k], space->values + k * samples);
    }
    if (!count || !all_finite(count * (samples + 1), space->values)) return MSS_OK;
    TRY(singular_values(count, samples, space->values, space->sigma, space->left, error));
    while (space->nullity < count && space->sigma[count - 1 - space->nullity] < share)
        space->nullity++;
    return MSS_OK;
}

static double simplest_within(double value, double doubt) {
    enum { LARGEST_DENOMINATOR = 12 };
    for (int denominator = 1; denominator <= LARGEST_DENOMINATOR; denominator++) {
        double fraction = round(value * denominator) / denominator;
        if (fabs(fraction - value) <= doubt) return fraction;
    }
    return value;
}

void simplify_null_vectors(NullSpace *space) {
    size_t count = space->count, rank = count - space->nullity;
    double *first = space->left + rank * count, *end = space->left + count * count,
           *pivots = space->values;
    if (!rank || !space->nullity) return;
    for (double *row = first; row < end; row += count) {
        size_t pivot = 0;
        for (size_t i = 0; i < count; i++) pivot = fabs(row[i]) > fabs(row[pivot]) ? i : pivot;
        scale_by(count, 1 / row[pivot], row);
        for (double *other = first; other < end; other += count)
            if (other != row) add_scaled(count, -other[pivot], row, other);
        pivots[(size_t)(row - space->left)] = space->sizes[pivot];
    }
    double doubt = 50 * DBL_EPSILON * space->sigma[0] / space->sigma[rank - 1];
    for (double *row = first; row < end; row += count)
        for (size_t i = 0; i < count; i++) {
            double ratio = pivots[(size_t)(row - space->left)] / space->sizes[i];
            row[i] = simplest_within(row[i] * ratio, doubt * ratio) / ratio;
        }
}

void null_vector(const NullSpace *space, size_t k, double *weights) {
    const double *row = space->left + (space->count - 1 - k) * space->count;
    for (size_t i = 0; i < space->count; i++) weights[i] = row[i] / space->sizes[i];
}

void nearest_combination(const NullSpace *space, const double *target, double *weights) {
    size_t count = space->count;
    zero_doubles(weights, count);
    for (size_t k = 0; k < count - space->nullity; k++)
        add_scaled(count,
                   dot(space->samples, space->values + k * space->samples, target) /
                       space->sigma[k],
                   space->left + k * count, weights);
    for (size_t i = 0; i < count; i++) weights[i] /= space->sizes[i];
}
