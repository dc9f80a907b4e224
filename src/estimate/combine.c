#include "estimate/combine.h"

#include <math.h>

/* The bias that shadowing is expected to have before any check, as a share of its answer. About
 * half of all chaotic answers are off by more than the first. On a cycle only gamma leaves any. */
#define USUAL_BIAS 0.2
#define CYCLE_BIAS 0.01

/* Without any check, not even the sign of a chaotic answer is confirmed. */
#define UNCHECKED_BIAS 1.0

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

static Estimate unchecked(Estimate shadowing, bool on_cycle) {
    double bias = (on_cycle ? CYCLE_BIAS : UNCHECKED_BIAS) * shadowing.value;
    return (Estimate){shadowing.value, shadowing.value != 0 ? hypot(shadowing.error, bias) : NAN};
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

Gradient combine(size_t count, const Slope *slopes) {
    Slope biased = NO_SLOPE, measured = NO_SLOPE;
    for (const Slope *slope = slopes; slope < slopes + count; slope++)
        if (slope->outcome >= UNKNOWN_BIAS)
            biased = *slope;
        else if (slope->outcome >= SMOOTH || slope->outcome > measured.outcome)
            measured = *slope;
    return combine_two(biased, measured);
}
