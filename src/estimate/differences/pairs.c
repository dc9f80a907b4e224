/* With noise, the two sides of a row and their twins meet the same. So their differences are taken
 * replica by replica. Where the paths stay together, little of the noise is left in them. */
#include <math.h>

#include "estimate/differences/probes.h"
#include "estimate/differences/thresholds.h"

/* Of a mean over replicas, and over sets by their lengths. */
typedef struct {
    double sum, squares;
} Pooled;

/* The average of the sides, or their difference: in the finer steps and in the usual ones, the gap
 * between those two, and the early half of the time less the late one. */
enum { FINER, USUAL, GAP, CHANGE, READINGS };
typedef struct {
    Pooled readings[READINGS];
    double segments;
} Quantity;

/* The batches of a row in one set, by side and twin, over the time that all of them have counted. A
 * missing one repeats another. */
typedef struct {
    Bins bins[2][2];
    size_t length, counted; /* of a stretch, and of all, in segments */
} RowBins;

static bool find_row(const Probes *probes, size_t first, size_t objective, RowBins *row) {
    size_t level = (size_t)probes->batches[first].level, most = 0;
    bool centre = level == centre_level(probes);
    size_t twin = !has_twins(probes) ? 0 : centre ? 1 : place_count(probes, level);
    *row = (RowBins){.counted = SIZE_MAX};
    for (size_t k = 0; k < 4; k++) {
        size_t index = first + (centre ? 0 : k / 2) + k % 2 * twin;
        const Batch *batch = &probes->batches[index];
        if (batch->age <= batch->settling || batch->failed != 0) return false;
        Bins bins = row->bins[k / 2][k % 2] = objective_bins(probes, index, objective);
        row->length = size_max(row->length, bins.length);
        row->counted = size_min(row->counted, bins.counted), most = size_max(most, bins.counted);
    }
    if (row->counted < most) row->counted -= row->counted % row->length; /* after a stop */
    return row->counted;
}

/* Over the stretches from `from` up to `to`. sign is 1 for the average, and -1 for the difference.
 */
static double member_value(const RowBins *row, size_t twin, double sign, size_t member, size_t from,
                           size_t to) {
    double sides[2];
    for (size_t side = 0; side < 2; side++) {
        Bins bins = row->bins[side][twin];
        size_t factor = row->length / bins.length;
        sides[side] =
            member_mean(bins, member, from * factor, size_min(to * factor, bin_count(bins)));
    }
    return sign > 0 ? (sides[0] + sides[1]) / 2 : sides[1] - sides[0];
}

/* If the members are few, their stretches stand in for more. */
static void add_set(const RowBins *row, double sign, Quantity *q) {
    size_t members = row->bins[0][0].members, end = ceil_div(row->counted, row->length),
           together = members >= BATCH_SIZE ? end : 1;
    double means[READINGS] = {0}, squares[READINGS] = {0}, weight = 0, cells = 0;
    for (size_t from = 0; from < end; from += together)
        for (size_t i = 0; i < members; i++, cells++) {
            size_t to = from + together, half = (from + to) / 2;
            double time = (double)(size_min(to * row->length, row->counted) - from * row->length);
            double values[READINGS] = {member_value(row, 1, sign, i, from, to),
                                       member_value(row, 0, sign, i, from, to)};
            values[GAP] = values[FINER] - values[USUAL];
            if (half > from)
                values[CHANGE] = member_value(row, 1, sign, i, from, half) -
                                 member_value(row, 1, sign, i, half, to);
            weight += time;
            for (size_t k = 0; k < READINGS; k++) {
                double change = values[k] - means[k];
                means[k] += change * time / weight;
                squares[k] += time * change * (values[k] - means[k]);
            }
        }
    double segments = (double)row->counted;
    for (size_t k = 0; k < READINGS; k++) {
        q->readings[k].sum += segments * means[k];
        q->readings[k].squares += segments * segments * squares[k] / fmax(cells - 1, 1) / weight;
    }
    q->segments += segments;
}

static Estimate reading_of(const Quantity *q, size_t k) {
    return (Estimate){q->readings[k].sum / q->segments, sqrt(q->readings[k].squares) / q->segments};
}

/* The part of a value that so many of its errors do not explain. */
static double unexplained(Estimate e, double errors) {
    return sqrt(fmax(e.value * e.value - pow(errors * e.error, 2), 0));
}

/* At second order the finer steps leave a third of the gap, which Richardson's rule adds. Where the
 * twins part, the gap is mostly noise, and their average is better. The share of it that is added
 * has the least mean square error if both are as noisy; their own scatter would favour the one that
 * has met fewer hops. *bias is what that share leaves, and a third of the gap more, so that two
 * errors cover a bias of first order. */
static Estimate without_step(const Quantity *q, double *bias) {
    Estimate finer = reading_of(q, FINER), usual = reading_of(q, USUAL), gap = reading_of(q, GAP);
    double real = unexplained(gap, 1), noise = gap.error * gap.error;
    double covariance = (finer.error * finer.error + noise - usual.error * usual.error) / 2;
    double share = real > 0 ? (real * real / 3 - noise / 2) / (real * real + noise) : -0.5;
    *bias = real * hypot(1.0 / 3 - share, 1.0 / 3);
    double variance = finer.error * finer.error + share * (2 * covariance + share * noise);
    return (Estimate){finer.value + share * gap.value, sqrt(fmax(variance, 0))};
}

/* What is left of the start in a mean is about half of the change between its halves. */
static void fill_sides(const Quantity *average, const Quantity *difference, PlaceMean sides[2]) {
    double bias, pair_bias, left = unexplained(reading_of(difference, CHANGE), SIGNIFICANT) / 2;
    Estimate middle = without_step(average, &bias), pair = without_step(difference, &pair_bias);
    middle.error = hypot(middle.error, MEAN_RESOLUTION * middle.value);
    for (size_t side = 0; side < 2; side++) {
        sides[side].mean = (Estimate){middle.value + (side ? 0.5 : -0.5) * pair.value,
                                      hypot(middle.error, pair.error / 2)};
        sides[side].bias = bias, sides[side].pair_bias = pair_bias;
        sides[side].pair_error = hypot(hypot(pair.error, left), MEAN_RESOLUTION * middle.value);
        sides[side].segments = average->segments;
    }
}

bool pair_means(const Probes *probes, size_t level, size_t objective, PlaceMean *means) {
    if (level == centre_level(probes) && !has_twins(probes)) return true;
    for (size_t place = 0; place < place_count(probes, level); place += 2) {
        Quantity average = {0}, difference = {0};
        for (size_t k = 0; k < batch_count(probes); k++) {
            const Batch *batch = &probes->batches[k];
            RowBins row;
            if (batch->level != (double)level || batch->place != (double)place ||
                !find_row(probes, k, objective, &row))
                continue;
            add_set(&row, 1, &average);
            add_set(&row, -1, &difference);
        }
        if (average.segments == 0) return false;
        fill_sides(&average, &difference, means + place);
    }
    return true;
}
