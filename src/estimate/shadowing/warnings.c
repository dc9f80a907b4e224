/* Reasons to doubt an answer, each with its remedy. */
#include <math.h>

#include "attractor/history.h"
#include "base/linalg.h"
#include "estimate/shadowing/answer.h"

typedef struct {
    const Settings *settings;
    const Segments *segments;
    const Selection *selection;
    const Answer *answer;
    TextList *warnings;
    bool iterative;
} Diagnosis;

/* One objective's sensitivity to one family of parameters, at the chosen gamma. */
typedef struct {
    size_t objective, parameter; /* in the selection; the family's first parameter */
    const char *objective_name, *parameter_name;
    int name_length; /* without a node's index */
    const double *shares;
    double value, parameter_size;
} FamilyTotal;

static FamilyTotal total_at(const Diagnosis *c, size_t index) {
    const Selection *selection = c->selection;
    const Dynamics *dynamics = &c->segments->propagator.dynamics;
    size_t j = index / selection->family_count, p = 0, count = c->segments->count;
    while (selection->families[p] != index % selection->family_count) p++;
    const char *name = dynamics->model->parameter_names[selection->parameters[p]];
    const double *shares =
        c->answer->totals + (c->answer->chosen * total_count(c->selection) + index) * count;
    return (FamilyTotal){j,
                         p,
                         dynamics->model->objective_names[selection->objectives[j]],
                         name,
                         (int)strcspn(name, "["),
                         shares,
                         series_mean(count, 1, shares),
                         fabs(dynamics->parameters[selection->parameters[p]])};
}

/* What a change of a sensitivity is measured against: its own size, unless it is near zero, where
 * a 1% change of the parameter would move the mean by under 0.05%. */
static double scale_of(const Diagnosis *c, const FamilyTotal *total) {
    double mean = objective_mean(c->segments, c->selection->objectives[total->objective]);
    return fmax(fabs(total->value),
                total->parameter_size > 0 ? fabs(mean) / total->parameter_size / 20 : 0);
}

static void warn_of_time_steps(const Diagnosis *c) {
    double worst = max_abs(c->segments->group_count, c->segments->mismatches);
    if (worst < 0.03) return;
    list_add(
        c->warnings,
        "the fixed steps miss the trajectory by %.0f%% at the end of some segments; use a smaller "
        "time.step or time.tolerance, or a shorter time.segment",
        100 * worst);
}

/* How far the liveliest variable moves in a segment, beside how far apart two unrelated states are.
 */
static double relative_move(const Segments *segments) {
    const double *states = segments->trajectory->states;
    size_t n = segments->n, count = segments->count;
    enum { RUN = 256 }; /* variables at a time, so that a large state is read in order */
    double largest = 0;
    for (size_t first = 0; first < n; first += RUN) {
        size_t width = size_min(RUN, n - first);
        double moves[RUN] = {0}, sums[RUN] = {0}, squares[RUN] = {0};
        for (const double *u = states + first; u < states + count * n; u += n)
            for (size_t k = 0; k < width; k++) {
                double move = u[n + k] - u[k], change = u[n + k] - states[first + k];
                moves[k] += move * move, sums[k] += change, squares[k] += change * change;
            }
        for (size_t k = 0; k < width; k++)
            largest = fmax(largest,
                           moves[k] / (2 * (squares[k] - sums[k] * sums[k] / (double)(count + 1))));
    }
    return sqrt(largest);
}

static double one_digit(double value) {
    double power = pow(10, floor(log10(value)));
    return round(value / power) * power;
}

static void warn_of_segment_length(const Diagnosis *c, double logarithm) {
    static const double TOO_MUCH = 1e3, TOO_LITTLE = 2, SHORT_MOVE = 0.5, USUAL = 10;
    double length = c->segments->propagator.duration;
    const char *or_auto = isnan(c->settings->time.segment) ? "" : ", or auto";
    if (logarithm > log(TOO_MUCH))
        list_add(c->warnings,
                 "the segments are too long: a perturbation grows about %.2g times in each, which "
                 "magnifies every error; try time.segment = %g%s",
                 exp(logarithm), one_digit(length * log(USUAL) / logarithm), or_auto);
    else if (*or_auto && !needs_no_gamma(&c->segments->motion) &&
             fabs(logarithm) < log(TOO_LITTLE) && relative_move(c->segments) < SHORT_MOVE)
        list_add(
            c->warnings,
            "the segments are too short: a perturbation grows only %.3g times in each, so gamma "
            "biases the answer more than it need; try time.segment = %g, or auto",
            exp(logarithm), one_digit(5 * length));
}

static void warn_of_gamma(const Diagnosis *c) {
    static const double STRONG = 0.1;
    const Answer *answer = c->answer;
    size_t count = c->segments->count;
    double gamma = answer->gammas[answer->chosen];
    for (size_t k = 0; answer->other_gamma > 0 && k < total_count(c->selection); k++) {
        FamilyTotal own = total_at(c, k);
        Estimate other = correlated_mean(count, answer->other_totals + k * count);
        double change = fabs(own.value - other.value);
        if (change <= STRONG * scale_of(c, &own) || change < 2 * other.error) continue;
        list_add(
            c->warnings,
            "the answer depends strongly on gamma: d %s/d %.*s is %.4g at gamma = %g and %.4g at "
            "%g; %s, and check with `mss verify`",
            own.objective_name, own.name_length, own.parameter_name, own.value, gamma, other.value,
            answer->other_gamma,
            isnan(c->settings->solver.gamma) ? "try a longer time.segment"
                                             : "try solver.gamma = auto");
        return;
    }
    if (answer->other_gamma == 0 && gamma >= 1)
        list_add(c->warnings,
                 "gamma = %g is as large as the identity blocks of the system, so the answer may "
                 "depend strongly on it; try solver.gamma = auto",
                 gamma);
}

/* Returns whether it warned. */
static bool warn_of_unsettled_ladder(const Diagnosis *c) {
    const Answer *answer = c->answer;
    if (answer->rungs < 2 || answer->chosen + 1 < answer->rungs) return false;
    list_add(
        c->warnings,
        "the answer has not settled: it depends strongly on gamma down to %g, the smallest that "
        "could be solved for; try a longer time.segment%s, and check with `mss verify`",
        answer->gammas[answer->chosen], c->iterative ? " or a higher solver.max_iterations" : "");
    return true;
}

/* Any effect is a large share of a slope that is zero, so that share alone is no reason to warn. */
static bool ends_matter(const Diagnosis *c) {
    size_t count = c->segments->count, quarter = count / 4;
    for (size_t k = 0; k < total_count(c->selection); k++) {
        FamilyTotal total = total_at(c, k);
        double middle = series_mean(count - 2 * quarter, 1, total.shares + quarter);
        if (fabs(total.value - middle) > NOTICEABLE_END_EFFECT * scale_of(c, &total)) return true;
    }
    return false;
}

static void warn_of_end_effect(const Diagnosis *c) {
    if (c->answer->end_effect < 2 * NOTICEABLE_END_EFFECT || !ends_matter(c)) return;
    list_add(
        c->warnings,
        "the answer has not settled: some perturbation decays slowly or not at all, so the ends "
        "of the trajectory move it by %.0f%%; try a far longer time.horizon, and check with `mss "
        "verify`",
        100 * c->answer->end_effect);
}

/* Where one spike, with its neighbours, has over half of the sum of squares; or else SIZE_MAX. */
static size_t find_spike(const Diagnosis *c, const FamilyTotal *total) {
    size_t count = c->segments->count + 1, place = 0;
    const double *lengths =
        c->answer->solution.lengths +
        (c->selection->adjoint_form ? total->objective : total->parameter) * count;
    for (size_t i = 0; i < count; i++)
        if (lengths[i] > lengths[place]) place = i;
    size_t begin = place - size_min(place, 3), end = size_min(place + 4, count);
    return 2 * dot(end - begin, lengths + begin, lengths + begin) > dot(count, lengths, lengths)
               ? place
               : SIZE_MAX;
}

static void warn_of_spikes(const Diagnosis *c, bool in_ensemble) {
    enum { REACH = 6, FEWEST_SEGMENTS = 40 };
    double dominant = in_ensemble ? 1 : 0.2; /* the other members dilute it */
    size_t count = c->segments->count;
    for (size_t k = 0; count >= FEWEST_SEGMENTS && k < total_count(c->selection); k++) {
        FamilyTotal total = total_at(c, k);
        size_t place = find_spike(c, &total);
        if (place == SIZE_MAX) continue;
        size_t begin = place - size_min(place, REACH), end = size_min(place + REACH, count);
        double rest = total.value * (double)count;
        for (size_t i = begin; i < end; i++) rest -= total.shares[i];
        rest /= (double)(count - (end - begin));
        if (fabs(rest - total.value) <= dominant * scale_of(c, &total)) continue;
        list_add(
            c->warnings,
            "one spike of the shadowing direction, at t = %g, dominates the answer: without it "
            "d %s/d %.*s is %.4g, not %.4g; %s, or average over more time or members",
            (double)place * c->segments->propagator.duration, total.objective_name,
            total.name_length, total.parameter_name, rest, total.value,
            isnan(c->settings->solver.gamma) ? "set a larger solver.gamma" : "raise solver.gamma");
        return;
    }
}

static void warn_of_short_horizon(const Diagnosis *c) {
    static const double ENOUGH_SAMPLES = 20;
    size_t count = c->segments->count, all = c->segments->model->objective_count;
    for (size_t k = 0; k < total_count(c->selection); k++) {
        FamilyTotal total = total_at(c, k);
        const double *integrals =
            c->segments->integrals + c->selection->objectives[total.objective];
        double samples = fmin(effective_samples(count, all, integrals),
                              effective_samples(count, 1, total.shares));
        samples = fmax(fmin(samples, (double)count), 1);
        if (samples >= ENOUGH_SAMPLES) continue;
        list_add(c->warnings,
                 "the trajectory is short for its own correlation time: it holds about %.0f "
                 "independent samples of %s, so the errors are widened and uncertain; use "
                 "ensemble.members = 8, or a longer time.horizon",
                 samples, total.objective_name);
        return;
    }
}

static void warn_of_coarse_history(const Diagnosis *c) {
    const Segments *segments = c->segments;
    double losses[MOST_DELAYS];
    Dynamics dynamics = segments->propagator.dynamics;
    size_t count = dynamics.additions.history_count;
    if (!count || segments->motion.kind == MOTION_STEADY) return;
    c->warnings->failed |=
        history_losses(dynamics, segments->count + 1, segments->trajectory->states, losses,
                       &(Error){0}) != MSS_OK;
    if (!c->warnings->failed) describe_history_loss(dynamics.additions, losses, c->warnings);
}

static void warn_of_neutrals(const Diagnosis *c) {
    const Motion *motion = &c->segments->motion;
    if (!c->settings->solver.projection)
        list_add(c->warnings, "without the projection the sensitivity lacks its time dilation, and "
                              "is wrong; set solver.projection = yes for anything but a spectrum");
    else if (motion->left_over)
        list_add(c->warnings,
                 "%zu neutral direction%s left over, in which perturbations neither grow nor "
                 "decay, so the sensitivity %smay be wrong; " DECLARE_IT,
                 motion->left_over, motion->left_over > 1 ? "s are" : " is",
                 c->segments->propagator.costly_calls ? "and its check " : "");
    else if (motion->keeps_volume)
        list_add(c->warnings,
                 "the flow has no damping, so a neutral direction such as an energy is probably "
                 "left over, and the sensitivity may be wrong; " DECLARE_IT);
}

/* A slow approach has a neutral flow and nothing that grows, just as a cycle has. */
static void warn_of_transient(const Diagnosis *c) {
    enum { FEWEST_SEGMENTS = 20 };
    const Segments *segments = c->segments;
    const mss_model *model = segments->model;
    size_t count = segments->count, all = model->objective_count;
    for (size_t j = 0;
         count >= FEWEST_SEGMENTS && !model->timed && j < shown_objectives(c->selection); j++) {
        const double *integrals = segments->integrals + c->selection->objectives[j];
        double first = integrals[0], change = integrals[(count - 1) * all] - first;
        bool drifts = fabs(change) > NOTICEABLE_END_EFFECT * fabs(first);
        for (size_t i = 1; i < count; i++)
            drifts &= (integrals[i * all] - integrals[(i - 1) * all]) * change > 0;
        if (!drifts) continue;
        list_add(c->warnings,
                 "%s %s in every segment, so the trajectory has not reached its attractor, or it "
                 "has no long-time mean; use a far longer time.spinup or time.segment",
                 model->objective_names[c->selection->objectives[j]],
                 change > 0 ? "rises" : "falls");
        return;
    }
}

static void warn_of_steady_state(const Diagnosis *c) {
    if (c->segments->motion.unstable)
        list_add(c->warnings, "the steady state is unstable, and the trajectory stays there only "
                              "because nothing disturbs it; give another time.initial");
    if (c->answer->end_effect > NOTICEABLE_END_EFFECT)
        list_add(c->warnings, "the answer has not settled: the steady state attracts too slowly "
                              "for this trajectory; use a far longer time.horizon");
}

static void warn_of_start(const Diagnosis *c) {
    const Attractor *attractor = c->segments->trajectory->attractor;
    Dynamics dynamics = attractor->propagator.dynamics;
    if (!conserves(attractor)) return;
    for (size_t k = 0; k < c->selection->parameter_count; k++) {
        if (!moves_start(attractor->start, dynamics, c->selection->parameters[k])) continue;
        list_add(c->warnings,
                 "[initial] depends on %s, and the motion keeps a quantity that the start sets, "
                 "but shadowing holds the start fixed; only brute force has the whole effect",
                 dynamics.model->parameter_names[c->selection->parameters[k]]);
        return;
    }
}

void diagnose(const Method *method, const Answer *answer, bool in_ensemble, TextList *warnings,
              TextList *doubts) {
    Diagnosis c = {&method->request.config->settings,
                   method->segments,
                   method->request.selection,
                   answer,
                   warnings,
                   method->histories && method->histories->rows};
    const Motion *motion = &method->segments->motion;
    const Propagator *p = &method->segments->propagator;
    if (!p->can.exact_tangent && p->can.evaluate_rhs)
        list_add(warnings,
                 "the model has no tangent, so its derivatives are finite differences and "
                 "the operator is dense; add tangent and adjoint for speed and accuracy");
    warn_of_start(&c);
    warn_of_coarse_history(&c);
    warn_of_neutrals(&c);
    for (size_t k = 0; k < answer->solution.warnings.count; k++)
        list_add(warnings, "%s", answer->solution.warnings.items[k]);
    warnings->failed |= answer->solution.warnings.failed;
    if (motion->kind == MOTION_STEADY) {
        warn_of_steady_state(&c);
        return;
    }
    warn_of_time_steps(&c);
    warn_of_transient(&c);
    c.warnings = doubts;
    warn_of_segment_length(&c, answer->solution.growth);
    if (!warn_of_unsettled_ladder(&c)) warn_of_gamma(&c);
    warn_of_end_effect(&c);
    if (!needs_no_gamma(motion)) warn_of_spikes(&c, in_ensemble);
    /* On a cycle, a slow beat between the segments and the period looks like a long correlation. */
    if (!in_ensemble && !motion->attracts) warn_of_short_horizon(&c);
}
