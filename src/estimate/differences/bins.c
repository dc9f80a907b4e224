#include "estimate/differences/probes.h"

#include <math.h>

#include "estimate/differences/thresholds.h"

static Bins bins_of(const Probes *probes, size_t index, const double *sums, size_t replicas,
                    size_t group, size_t stride) {
    const Batch *batch = &probes->batches[index];
    size_t counted = (size_t)(batch->age - batch->settling);
    return (Bins){sums,
                  replicas / group,
                  group,
                  stride,
                  counted,
                  bin_length(probes, counted),
                  probes->replicas->propagator.duration};
}

Bins objective_bins(const Probes *probes, size_t batch, size_t objective) {
    return bins_of(probes, batch, probes->sums + batch * batch_sums(probes) + objective,
                   probes->design.width, probes->design.group,
                   probes->replicas->propagator.dynamics.model->objective_count);
}

Bins watched_bins(const Probes *probes, size_t batch, size_t quantity) {
    return bins_of(probes, batch, probes->traces + batch * batch_traces(probes) + quantity,
                   watched_replicas(probes), 1, probes->watch.count);
}

static double bins_time(Bins bins, size_t from, size_t to) {
    return (double)(size_min(to * bins.length, bins.counted) - from * bins.length) * bins.duration;
}

double member_mean(Bins bins, size_t member, size_t from, size_t to) {
    double sum = 0;
    for (size_t bin = from; bin < to; bin++)
        for (size_t i = 0; i < bins.group; i++)
            sum += bins.sums[((bin * bins.members + member) * bins.group + i) * bins.stride];
    return sum / ((double)bins.group * bins_time(bins, from, to));
}

double bins_mean(Bins bins, size_t from, size_t to) {
    size_t replicas = bins.members * bins.group;
    double sum = 0;
    for (size_t k = from * replicas; k < to * replicas; k++) sum += bins.sums[k * bins.stride];
    return sum / bins_time(bins, from, to) / (double)replicas;
}

/* The variance of the batch's mean, times the time that it is taken over. If the members are few,
 * their bins stand in for more. */
static double bins_variance(Bins bins, size_t from, size_t to, double mean) {
    size_t together = bins.members >= BATCH_SIZE ? to - from : 1, cells = 0;
    double squares = 0;
    for (size_t bin = from; bin < to; bin += together)
        for (size_t i = 0; i < bins.members; i++, cells++)
            squares += bins_time(bins, bin, bin + together) *
                       pow(member_mean(bins, i, bin, bin + together) - mean, 2);
    return squares / (double)(cells - 1) / (double)bins.members;
}

/* By how much the mean before a bin differs from that after it, beyond their noise. */
static double bins_change(Bins bins, size_t from, size_t cut, size_t to) {
    double later = bins_mean(bins, cut, to);
    double noise = sqrt(bins_variance(bins, cut, to, later) *
                        (1 / bins_time(bins, from, cut) + 1 / bins_time(bins, cut, to)));
    return fmax(fabs(bins_mean(bins, from, cut) - later) - UNSETTLED_ERRORS * noise, 0);
}

/* Leaves out the first bins while they differ from the rest, up to half of them. A forcing that
 * changes, or is slow, makes them differ by right. */
static PlaceMean batch_mean(const Probes *probes, Bins bins) {
    size_t from = 0, to = bin_count(bins);
    bool settles = probes->design.start != SAME_TIME && bins.group == 1 && to >= 4;
    while (settles && from < to / 2 && bins_change(bins, from, from + 1, to) > 0) from++;
    double mean = bins_mean(bins, from, to), time = bins_time(bins, from, to);
    return (PlaceMean){{mean, sqrt(bins_variance(bins, from, to, mean) / time)},
                       settles ? bins_change(bins, from, (from + to) / 2, to) : 0,
                       .segments = time / bins.duration};
}

bool level_means(const Probes *probes, size_t level, size_t objective, PlaceMean *means) {
    size_t places = place_count(probes, level);
    if (probes->levels[level].state != OPEN) return false;
    memset(means, 0, places * sizeof *means);
    for (size_t k = 0; k < batch_count(probes); k++) {
        const Batch *batch = &probes->batches[k];
        if (batch->level != (double)level || batch->age <= batch->settling || batch->failed != 0 ||
            batch->place >= (double)places)
            continue;
        PlaceMean own = batch_mean(probes, objective_bins(probes, k, objective)),
                  *sum = &means[(size_t)batch->place];
        sum->mean.value += own.segments * own.mean.value;
        sum->mean.error += pow(own.segments * own.mean.error, 2);
        sum->drift += own.segments * own.drift;
        sum->segments += own.segments;
    }
    for (PlaceMean *sum = means; sum < means + places; sum++) {
        if (sum->segments == 0) return false;
        sum->mean.value /= sum->segments;
        sum->drift /= sum->segments;
        sum->mean.error =
            fmax(hypot(sqrt(sum->mean.error) / sum->segments, MEAN_RESOLUTION * sum->mean.value),
                 probes->floors[objective]);
    }
    return !is_noisy(probes->replicas->propagator.dynamics) ||
           pair_means(probes, level, objective, means);
}
