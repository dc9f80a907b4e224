#include "fit/surface.h"

#include "base/linalg.h"

mss_status allocate_step(const Goal *goal, Surface *surface, Proposal *proposal, Error *error) {
    size_t n = goal->parameters;
    const Portion parts[] = {{&surface->centre, n},
                             {&surface->scales, n},
                             {&surface->means, LAYERS * goal->objectives},
                             {&surface->slopes, slope_layers(goal) * goal->objectives * n},
                             {&surface->curvature, has_curvature(goal) ? LAYERS * n * n : 0},
                             {&surface->secants, n * 2 * SECANTS}};
    const Portion own[] = {{&proposal->point, n},
                           {&proposal->errors, n},
                           {&proposal->loose, n},
                           {&proposal->correlation, n * n}};
    return new_portions(sizeof parts / sizeof *parts, parts) &&
                   new_portions(4 - has_many_parameters(goal), own)
               ? MSS_OK
               : OUT_OF_MEMORY(error);
}

double weight_of(const Goal *goal, const Surface *surface, size_t t) {
    if (!surface) return 1 / goal->targets[t].error;
    return 1 / hypot(goal->targets[t].error,
                     layered_error(surface->means + goal->targeted[t], goal->objectives));
}

static bool has_magnitude(Target target) {
    return fabs(target.value) > SIGNIFICANT * target.error;
}

double weighted_misfit(const Goal *goal, const Surface *surface, size_t t, double mean,
                       double *slope) {
    static const double NEAR_ZERO = 1e-4;
    Target target = goal->targets[t];
    double weight = *slope = weight_of(goal, surface, t), zero = NEAR_ZERO * fabs(target.value);
    if (!surface || !surface->far || !has_magnitude(target)) return weight * (mean - target.value);
    *slope *= fabs(target.value) / hypot(mean, zero);
    return weight * fabs(target.value) * (asinh(mean / zero) - asinh(target.value / zero));
}

bool is_far(const Goal *goal, const double *means) {
    static const double FACTOR = 4;
    for (size_t t = 0; goal->sense == 0 && t < goal->count; t++) {
        double ratio = means[goal->targeted[t]] / goal->targets[t].value;
        if (has_magnitude(goal->targets[t]) && fabs(log(ratio)) > log(FACTOR)) return true;
    }
    return false;
}

double cost_of(const Goal *goal, const Surface *surface, const double *means) {
    if (goal->sense != 0) return goal->sense * means[*goal->targeted];
    double sum = 0, slope;
    for (size_t t = 0; t < goal->count; t++)
        sum += pow(weighted_misfit(goal, surface, t, means[goal->targeted[t]], &slope), 2);
    return sum / 2;
}

Estimate layered_cost(const Goal *goal, const Surface *surface, const double *means) {
    double changes[LAYERS] = {0}, second_order = 0;
    for (size_t t = 0; t < goal->count; t++) {
        const double *mean = means + goal->targeted[t];
        double slope = 0, pull = 1;
        if (goal->sense == 0)
            pull = weighted_misfit(goal, surface, t, *mean, &slope), pull *= slope;
        for (size_t k = 1; k < LAYERS; k++) changes[k] += pull * mean[k * goal->objectives];
        second_order += pow(slope * layered_error(mean, goal->objectives), 2) / 2;
    }
    return (Estimate){cost_of(goal, surface, means),
                      hypot(layered_error(changes, 1), second_order)};
}

void predict_means(const Goal *goal, const Surface *surface, const double *point, double *means) {
    size_t n = goal->parameters;
    copy_doubles(means, surface->means, LAYERS * goal->objectives);
    for (size_t k = 0; k < slope_layers(goal) * goal->objectives * n; k++)
        if (point[k % n] != surface->centre[k % n])
            means[k / n] += surface->slopes[k] * (point[k % n] - surface->centre[k % n]);
}
