#include "estimate/combine.h"

#include <math.h>

/* The bias that shadowing is expected to have before any check, as a share of its answer. About
 * half of all chaotic answers are off by more than the first. On a cycle only gamma leaves any. */
#define USUAL_BIAS 0.2
#define CYCLE_BIAS 0.01

/* A finite step leaves a few per cent of its own, so a smaller gap is never held against either. */
static Verdict verdict_of(Estimate shadowing, Estimate brute_force) {
    double gap = fabs(shadowing.value - brute_force.value);
    double noise = hypot(shadowing.error, brute_force.error);
    double size = fmax(fabs(shadowing.value), fabs(brute_force.value));
    if (gap > SIGNIFICANT * noise && gap > 0.05 * size) return DISAGREE;
    return gap + 2 * noise <= 0.1 * size ? AGREE : UNDECIDED;
}

/* The two are weighed by their variances, where shadowing's includes its bias: the usual one, or
 * the part of the gap that noise does not explain. In chaos that usual bias is only a guess, so the
 * error does not lean on it, and is the distance to the truth that brute force alone leaves open.
 */
static Estimate weigh(Estimate shadowing, bool on_cycle, Estimate brute) {
    if (!isfinite(shadowing.error) || brute.error == 0) return brute;
    double gap = shadowing.value - brute.value, noise = hypot(shadowing.error, brute.error);
    double unexplained = fabs(gap) > 2 * noise ? fabs(gap) * sqrt(1 - pow(2 * noise / gap, 2)) : 0;
    double usual = (on_cycle ? CYCLE_BIAS : USUAL_BIAS) * fabs(shadowing.value);
    double doubt = hypot(shadowing.error, fmax(usual, unexplained));
    /* An exact 0 is what shadowing gives for a jump that it cannot see. */
    if (shadowing.value == 0) return brute;
    double weight = pow(brute.error / hypot(brute.error, doubt), 2);
    return (Estimate){brute.value + weight * gap,
                      on_cycle ? doubt * sqrt(weight) : hypot(brute.error, weight * gap)};
}

/* In chaos nothing bounds the bias. An exact 0 is what shadowing gives for a jump. */
static Estimate unchecked(Estimate shadowing, bool on_cycle) {
    bool bounded = on_cycle && shadowing.value != 0;
    return (Estimate){shadowing.value,
                      bounded ? hypot(shadowing.error, CYCLE_BIAS * shadowing.value) : NAN};
}

static Gradient combine_two(Slope biased, Slope measured) {
    Estimate shadowing = {biased.value, biased.noise};
    Estimate brute = {measured.value, hypot(measured.noise, measured.spread)};
    bool on_cycle = biased.outcome == SLIGHT_BIAS;
    Gradient gradient = {brute, UNDECIDED, .step = measured.step, .outcome = measured.outcome};
    gradient.rough = measured.outcome == ROUGH || measured.outcome == DIRECTIONS_ROUGH;
    if (measured.outcome < SMOOTH) gradient.estimate = unchecked(shadowing, on_cycle);
    if (measured.outcome == SMOOTH) {
        gradient.estimate = weigh(shadowing, on_cycle, brute);
        gradient.verdict = verdict_of(shadowing, brute);
    }
    if (measured.outcome == ROUGH)
        gradient.verdict = verdict_of(shadowing, (Estimate){measured.value, measured.noise});
    if (measured.outcome == DIRECTIONS_AGREE) gradient.verdict = AGREE;
    if (measured.outcome == DIRECTIONS_DISAGREE) gradient.verdict = DISAGREE;
    return gradient;
}

static Gradient beside_exact(Slope biased, Slope exact) {
    Estimate truth = {exact.value, exact.noise};
    Verdict verdict = biased.value == exact.value
                          ? AGREE
                          : verdict_of((Estimate){biased.value, biased.noise}, truth);
    return (Gradient){truth, verdict, .step = NAN, .outcome = exact.outcome};
}

static bool knows_more(Slope later, Slope earlier) {
    if (later.outcome < SMOOTH || earlier.outcome < SMOOTH) return later.outcome > earlier.outcome;
    return later.outcome != earlier.outcome || !(later.noise > 2 * earlier.noise);
}

Gradient combine(size_t count, const Slope *slopes) {
    Slope biased = NO_SLOPE, measured = NO_SLOPE, exact = NO_SLOPE;
    for (const Slope *slope = slopes; slope < slopes + count; slope++)
        if (slope->outcome >= EXACT)
            exact = *slope;
        else if (slope->outcome == UNKNOWN_BIAS || slope->outcome == SLIGHT_BIAS)
            biased = *slope;
        else if (knows_more(*slope, measured))
            measured = *slope;
    if (exact.outcome) return beside_exact(biased, exact);
    if (!stands_alone(measured.outcome)) return combine_two(biased, measured);
    measured.outcome = measured.outcome == SMOOTH_ALONE  ? SMOOTH
                       : measured.outcome == ROUGH_ALONE ? ROUGH
                                                         : DIRECTIONS_UNDECIDED;
    Gradient gradient = combine_two(NO_SLOPE, measured);
    gradient.verdict = combine_two(biased, measured).verdict;
    return gradient;
}

Estimate weighted_mean(Estimate a, Estimate b) {
    if (!isfinite(b.value) || (isfinite(a.value) && !isfinite(b.error))) return a;
    if (!isfinite(a.value) || !isfinite(a.error)) return b;
    double weight = a.error + b.error > 0 ? pow(a.error / hypot(a.error, b.error), 2) : 0.5;
    return (Estimate){a.value + weight * (b.value - a.value),
                      hypot((1 - weight) * a.error, weight * b.error)};
}

/* Without chaos the errors are no noise, so the smaller one stands alone, unless a gap belies it.
 * In chaos one trajectory can miss a slow drift, which has made its error four times too small.
 * Members that are clearly apart from the replicas have found other attractors. */
Estimate combine_means(Estimate trajectories, size_t members, Estimate replicas, bool chaotic) {
    if (!isfinite(replicas.value)) return trajectories;
    double gap = fabs(trajectories.value - replicas.value);
    if (members > 1 && gap > (SIGNIFICANT + 1) * hypot(trajectories.error, replicas.error))
        return trajectories;
    if (!chaotic && gap > SIGNIFICANT * hypot(trajectories.error, replicas.error))
        return (Estimate){trajectories.value, gap};
    if (!chaotic) return trajectories.error <= replicas.error ? trajectories : replicas;
    trajectories.error *= members > 1 ? 1.5 : 4;
    return weighted_mean(trajectories, replicas);
}
