#include "estimate/differences/gradient.h"

#include <math.h>

#include "estimate/differences/thresholds.h"

const char *verdict_name(Verdict verdict) {
    return verdict == AGREE ? "agree" : verdict == DISAGREE ? "disagree" : "undecided";
}

/* A finite step leaves a few per cent of its own, so a smaller gap is never held against either. */
Verdict verdict_of(Estimate shadowing, Estimate brute_force) {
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
static Estimate combine(Estimate shadowing, bool on_cycle, Estimate brute) {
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

static Judgement unchecked(Estimate shadowing, bool on_cycle) {
    double bias = (on_cycle ? CYCLE_BIAS : UNCHECKED_BIAS) * shadowing.value;
    double error = shadowing.value != 0 ? hypot(shadowing.error, bias) : NAN;
    return (Judgement){{shadowing.value, error}, UNDECIDED, false};
}

Judgement judge_slope(Estimate shadowing, bool on_cycle, Outcome outcome, Slope found) {
    Estimate brute = {found.value, hypot(found.noise, found.spread)};
    switch (outcome) {
    case SMOOTH:
        return (Judgement){combine(shadowing, on_cycle, brute), verdict_of(shadowing, brute),
                           false};
    case ROUGH:
        return (Judgement){brute, verdict_of(shadowing, (Estimate){found.value, found.noise}),
                           true};
    case DIRECTIONS_AGREE:
        return (Judgement){brute, AGREE, false};
    case DIRECTIONS_DISAGREE:
        return (Judgement){brute, DISAGREE, false};
    case DIRECTIONS_UNDECIDED:
    case DIRECTIONS_ROUGH:
        return (Judgement){brute, UNDECIDED, outcome == DIRECTIONS_ROUGH};
    default:
        return unchecked(shadowing, on_cycle);
    }
}
