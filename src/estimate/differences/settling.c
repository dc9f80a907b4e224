/* The variables show how slow the motion is, long before a noisy objective does. The objectives say
 * how much that matters. */
#include "estimate/differences/settling.h"

#include <gsl/gsl_cdf.h>
#include <math.h>
#include <stdio.h>

#include "estimate/differences/thresholds.h"

/* ---- One quantity at one place. */

/* Sums of powers of the differences from a first value. */
typedef struct {
    double count, origin, sums[4], low, high;
} PowerSums;

static void add_powers(PowerSums *t, double value) {
    if (t->count++ == 0) t->origin = t->low = t->high = value;
    double power = 1;
    for (size_t k = 0; k < 4; k++) t->sums[k] += power *= value - t->origin;
    t->low = fmin(t->low, value), t->high = fmax(t->high, value);
}

static double mean_of(const PowerSums *t) {
    return t->origin + t->sums[0] / t->count;
}

static double squares_of(const PowerSums *t) {
    return fmax(t->sums[1] - t->sums[0] * t->sums[0] / t->count, 0);
}

static double error_of(const PowerSums *t) {
    return sqrt(squares_of(t) / (t->count - 1) / t->count);
}

/* How many of the values make up their scatter. That is a third of normal ones. */
static double contributors(const PowerSums *t) {
    double m = t->sums[0] / t->count;
    return pow(squares_of(t), 2) /
           (t->sums[3] - 4 * m * t->sums[2] + 6 * m * m * t->sums[1] - 3 * t->count * pow(m, 4));
}

/* Over the members of the longer batches. */
typedef struct {
    PowerSums whole, late;
    PowerSums halves,
        ending; /* the early half less the late one, and the last quarter less the rest */
    PowerSums start,
        easing;      /* a change within the early half, and that less the one a half later */
    double segments; /* in an early half, on average */

    /* Of a member's difference from its batch: the products in two bins that follow each other,
     * their squares, and how many are independent. */
    double products, squares, pairs;
    double length; /* of a bin, on average */
} Agreement;

typedef Bins BinsOf(const Probes *probes, size_t batch, size_t quantity);

static void compare_member(Bins bins, size_t i, Agreement *c) {
    size_t end = bin_count(bins), half = bins.counted / bins.length / 2, part = half / 2,
           last = end - size_max(end / 4, 1 + (bins.counted % bins.length > 0));
    double early = member_mean(bins, i, 0, half), late = member_mean(bins, i, half, end);
    double start = member_mean(bins, i, 0, part) - member_mean(bins, i, part, 2 * part);
    add_powers(&c->whole, (early + late) / 2);
    c->segments += ((double)(half * bins.length) - c->segments) / c->whole.count;
    add_powers(&c->late, late);
    add_powers(&c->halves, early - late);
    add_powers(&c->ending, member_mean(bins, i, last, end) - member_mean(bins, i, 0, last));
    add_powers(&c->start, start);
    add_powers(&c->easing, start - member_mean(bins, i, half, half + part) +
                               member_mean(bins, i, half + part, half + 2 * part));
}

static void compare_bins(Bins bins, Agreement *c) {
    size_t count = bins.counted / bins.length;
    double means[BINS], pairs = (double)((count - 1) * (bins.members - 1));
    for (size_t bin = 0; bin < count; bin++) means[bin] = bins_mean(bins, bin, bin + 1);
    for (size_t i = 0; i < bins.members; i++)
        for (size_t bin = 1; bin < count; bin++) {
            double before = member_mean(bins, i, bin - 1, bin) - means[bin - 1],
                   after = member_mean(bins, i, bin, bin + 1) - means[bin];
            c->products += before * after, c->squares += (before * before + after * after) / 2;
        }
    c->pairs += pairs;
    c->length += ((double)bins.length - c->length) * pairs / c->pairs;
}

static double counted_at(const Batch *batch, size_t level, size_t place) {
    bool there = batch->level == (double)level && batch->place == (double)place;
    return there && batch->failed == 0 ? fmax(batch->age - batch->settling, 0) : 0;
}

static size_t oldest_batch(const Probes *probes, size_t level, size_t place) {
    size_t oldest = 0;
    for (size_t k = 0; k < batch_count(probes); k++)
        if (counted_at(&probes->batches[k], level, place) >
            counted_at(&probes->batches[oldest], level, place))
            oldest = k;
    return oldest;
}

const double *central_states(const Probes *probes) {
    size_t centre = centre_level(probes), oldest = oldest_batch(probes, centre, 0);
    bool known =
        probes->levels[centre].state == OPEN && counted_at(&probes->batches[oldest], centre, 0) > 0;
    return known ? probes->states + oldest * batch_states(probes) : NULL;
}

/* False if too little has been counted. */
static bool compare(const Probes *probes, size_t level, size_t place, BinsOf *bins_of,
                    size_t quantity, Agreement *c) {
    double longest = counted_at(&probes->batches[oldest_batch(probes, level, place)], level, place);
    double least = fmax(longest / 2, 4 * (double)probes->design.first_bin);
    *c = (Agreement){0};
    for (size_t k = 0; k < batch_count(probes); k++) {
        if (counted_at(&probes->batches[k], level, place) < least) continue;
        Bins bins = bins_of(probes, k, quantity);
        for (size_t i = 0; i < bins.members; i++) compare_member(bins, i, c);
        compare_bins(bins, c);
    }
    return c->whole.count > 1;
}

static bool is_real(const PowerSums *change, double floor) {
    double excess = fabs(mean_of(change)) - floor, error = error_of(change);
    return excess > UNSETTLED_ERRORS * error &&
           gsl_cdf_tdist_Q(fmin(excess / error, 1e100), change->count - 1) <
               gsl_cdf_ugaussian_Q(UNSETTLED_ERRORS);
}

/* About the segments for which a member stays apart from the others; 0 if that does not show. */
static double memory_of(const Agreement *c) {
    double correlation = fmin(c->products / c->squares, 0.999);
    if (!(c->squares > 0 && correlation * sqrt(c->pairs) > UNSETTLED_ERRORS)) return 0;
    return 2 * correlation * c->length / (1 - correlation * correlation);
}

/* The members remember for too long to have forgotten their common start. Or else a few of them
 * make up the scatter, so that a rare state has hardly been seen. Groups at different phases of a
 * forcing differ by right. */
static bool are_apart(const Probes *probes, const Agreement *c, double floor) {
    double count = c->whole.count;
    if (probes->design.group > 1 || !(squares_of(&c->whole) > count * floor * floor)) return false;
    return 2 * memory_of(c) > (double)size_max(probes->design.settling, SPINUP_SEGMENTS) ||
           contributors(&c->whole) < fmin(FEWEST_CONTRIBUTORS, count / 8);
}

/* Changes up to the floor do not count. If there are both kinds, the larger does. */
static UnrestKind unrest_of(const Probes *probes, const Agreement *c, double floor) {
    bool moving = is_real(&c->halves, floor) || is_real(&c->ending, floor);
    if (moving && fabs(mean_of(&c->halves)) > (c->whole.high - c->whole.low) / 2)
        return STILL_MOVING;
    return are_apart(probes, c, floor) ? REPLICAS_APART : moving ? STILL_MOVING : NO_UNREST;
}

/* The share by which a drift falls from half to half. One that the noise hides is taken to be as
 * large as that. A drift that turns back may do anything, but within the range that was seen. */
static double fall_of(const Agreement *c, bool *foreseen) {
    double start = mean_of(&c->start), fall = mean_of(&c->easing) / start;
    double least = fmax(error_of(&c->easing) / fabs(start), SLOWEST_FALL);
    bool turns = fall > 1 + 2 * least || start * mean_of(&c->halves) < 0;
    *foreseen = !turns && fall > 2 * least;
    if (turns && fabs(start) > UNSETTLED_ERRORS * error_of(&c->start)) return TURNING_FALL;
    return fmin(fmax(fall, least), 1);
}

/* ---- All quantities at one place. */

typedef struct {
    const Probes *probes;
    size_t level, place;
    double *parameters;
    Glance glance; /* is taken only if something seems unsettled */
    Unrest *unrest;
    bool shows; /* this place has some */
} Inspection;

static mss_status glance_once(Inspection *s, Error *error) {
    const Probes *probes = s->probes;
    size_t oldest = oldest_batch(probes, s->level, s->place);
    Propagator p = probes->replicas->propagator;
    if (s->glance.ends) return MSS_OK;
    parameters_at(probes, s->level, s->place, s->parameters);
    p.dynamics.parameters = s->parameters;
    p.steps = (size_t)batch_steps(probes, &probes->batches[oldest]);
    return take_glance(&p, watched_replicas(probes), probes->states + oldest * batch_states(probes),
                       &s->glance, error);
}

/* Between the centre's means with the usual steps in time and with finer ones, if it is real. */
static double steps_gap(const Probes *probes, BinsOf *bins_of, size_t quantity, Agreement *usual) {
    size_t centre = centre_level(probes);
    Agreement finer;
    if (!takes_finer_steps(probes, centre, 1) ||
        !compare(probes, centre, 0, bins_of, quantity, usual) ||
        !compare(probes, centre, 1, bins_of, quantity, &finer))
        return 0;
    double gap = fabs(mean_of(&usual->whole) - mean_of(&finer.whole));
    return gap > UNSETTLED_ERRORS * hypot(error_of(&usual->whole), error_of(&finer.whole)) ? gap
                                                                                           : 0;
}

/* Fixed steps slowly lose what the motion conserves, or creep along a jump of f. Finer ones then
 * end elsewhere, by a good share of the drift. */
static bool steps_cause_drift(const Probes *probes, BinsOf *bins_of, size_t quantity,
                              const Agreement *drifting) {
    Agreement usual;
    return steps_gap(probes, bins_of, quantity, &usual) >
           STEPS_SHARE * fabs(mean_of(&drifting->halves));
}

/* The slowest drift is the one to tell. */
static bool note_unrest(Unrest *unrest, UnrestKind kind, const Agreement *c) {
    bool foreseen = false;
    double fold = kind == STILL_MOVING ? c->segments / -log1p(-fall_of(c, &foreseen)) : 0;
    if (kind < unrest->kind || (kind == unrest->kind && !(fold > unrest->fold))) return false;
    unrest->kind = kind, unrest->fold = fold, unrest->foreseen = foreseen && fold > 0;
    return true;
}

/* One that has died away is left with the rounding of the others. */
static double rounding_of(const Probes *probes, Watched watched) {
    const Attractor *attractor = probes->replicas->attractor;
    Units units = attractor->propagator.dynamics.units;
    double size = 0;
    for (size_t k = 0; k < unclocked_size(&attractor->propagator); k++)
        size = fmax(size, fmax(fabs(attractor->state[k]), fabs(attractor->initial[k])) /
                              unit_of(units, k));
    return ROUNDING_NOISE * size * unit_of(units, watched.first);
}

/* A variable is sampled too seldom to be judged unless it is slow. The objectives see the others,
 * a drift that ends within the early half, and a swing that is over many times. */
static mss_status judge_variable(Inspection *s, size_t quantity, Agreement *c, UnrestKind *kind,
                                 Error *error) {
    Watched watched = s->probes->watch.all[quantity];
    *kind = NO_UNREST;
    if (!compare(s->probes, s->level, s->place, watched_bins, quantity, c) ||
        unrest_of(s->probes, c, 0) == NO_UNREST)
        return MSS_OK;
    TRY(glance_once(s, error));
    *kind = unrest_of(s->probes, c,
                      SLOW_SEGMENTS * watched_move(&s->glance, watched) +
                          LEAST_CHANGE * watched_size(&s->glance, watched) +
                          rounding_of(s->probes, watched));
    double swing = fabs(common_move(&s->glance, watched)) * c->segments;
    if (*kind == STILL_MOVING && fabs(mean_of(&c->halves)) < SWING_SHARE * swing) *kind = NO_UNREST;
    if (*kind == REPLICAS_APART && error_of(&c->late) < (1 - FINISHED_FALL) * error_of(&c->whole))
        *kind = NO_UNREST;
    if (*kind == STILL_MOVING && (fall_of(c, &(bool){0}) > FINISHED_FALL ||
                                  steps_cause_drift(s->probes, watched_bins, quantity, c)))
        *kind = NO_UNREST;
    return MSS_OK;
}

/* Positions that act only by their differences are harmless together, and so are a momentum that
 * diffuses and its angle. */
static mss_status inspect_variables(Inspection *s, Error *error) {
    const Watch *watch = &s->probes->watch;
    UnrestKind kinds[2 * MOST_WATCHED_PARTS];
    Watched restless[MOST_WATCHED_PARTS];
    size_t count = 0;
    Agreement c;
    for (size_t k = 0; k < watch->count; k++) {
        TRY(judge_variable(s, k, &c, &kinds[k], error));
        if (kinds[k] != NO_UNREST && !(count && restless[count - 1].first == watch->all[k].first))
            restless[count++] = watch->all[k];
    }
    for (size_t k = 0; k < watch->count; k++) {
        if (kinds[k] == NO_UNREST) continue;
        compare(s->probes, s->level, s->place, watched_bins, k, &c);
        double way = fmax(2 * fabs(mean_of(&c.halves)), c.whole.high - c.whole.low);
        bool harmless;
        way = copysign(way, -mean_of(&c.halves));
        TRY(is_harmless(&s->glance, 1, &watch->all[k], way, true, &harmless, error));
        if (!harmless && count > 1)
            TRY(is_harmless(&s->glance, count, restless, way, kinds[k] == STILL_MOVING, &harmless,
                            error));
        s->shows |= !harmless;
        if (!harmless && note_unrest(s->unrest, kinds[k], &c))
            name_watched(s->glance.step.dynamics.model, watch->all[k], sizeof s->unrest->name,
                         s->unrest->name);
    }
    return MSS_OK;
}

static size_t sampled(const Probes *probes, size_t j) {
    const Selection *selection = probes->question->selection;
    return sampled_objective(selection->averages, selection->objectives[j]);
}

static double least_change(const Probes *probes, size_t objective, const Agreement *c) {
    return probes->floors[objective] +
           (probes->design.chaotic ? LEAST_CHANGE : MEAN_BIAS) * fabs(mean_of(&c->whole));
}

/* An oscillation that is cut off leaves up to some segments' worth of itself in a mean. A variable
 * tells the pace of a drift better than an objective does. */
static mss_status inspect_objective(Inspection *s, size_t j, Error *error) {
    const Probes *probes = s->probes;
    size_t objective = sampled(probes, j);
    Agreement c;
    if (!compare(probes, s->level, s->place, objective_bins, objective, &c)) return MSS_OK;
    double floor = least_change(probes, objective, &c);
    if (unrest_of(probes, &c, floor) == NO_UNREST) return MSS_OK;
    TRY(glance_once(s, error));
    floor += SLOW_SEGMENTS * objective_spread(&s->glance, objective) / c.length;
    UnrestKind kind = unrest_of(probes, &c, floor);
    if (kind == NO_UNREST ||
        (kind == STILL_MOVING && steps_cause_drift(probes, objective_bins, objective, &c)))
        return MSS_OK;
    s->shows = s->unrest->in_objectives = true;
    if (kind > s->unrest->kind && note_unrest(s->unrest, kind, &c))
        snprintf(s->unrest->name, sizeof s->unrest->name, "the mean of %s",
                 probes->question->model->definition
                     .objective_names[probes->question->selection->objectives[j]]);
    return MSS_OK;
}

static mss_status inspect_objectives(Inspection *s, Error *error) {
    for (size_t j = 0; j < shown_objectives(s->probes->question->selection); j++)
        if (is_checked(s->probes, j)) TRY(inspect_objective(s, j, error));
    return MSS_OK;
}

/* Long replicas in fixed steps can lose much of an energy that was not found. */
static bool centre_leaks(const Probes *probes) {
    for (size_t j = 0; j < shown_objectives(probes->question->selection); j++) {
        Agreement usual = {0};
        double gap = steps_gap(probes, objective_bins, sampled(probes, j), &usual);
        if (gap > 0 && gap > LEAKED_SHARE * fabs(mean_of(&usual.whole))) return true;
    }
    return false;
}

/* ---- All places. Two of each level are enough, however many parameters move at once. */

/* What a parameter sets going shows on both its sides, and a bifurcation on only one. */
static mss_status inspect_level(Inspection *s, size_t level,
                                mss_status (*inspect)(Inspection *, Error *), Error *error) {
    Unrest before = *s->unrest;
    s->level = level;
    for (s->place = 0; s->place < 2 && s->probes->levels[level].state == OPEN; s->place++) {
        s->shows = false;
        mss_status status = inspect(s, error);
        free(s->glance.ends);
        s->glance.ends = NULL;
        TRY(status);
        if (s->shows || level == centre_level(s->probes)) continue;
        *s->unrest = before;
        break;
    }
    return MSS_OK;
}

/* A slow variable may be at its end until a parameter moves, so the variables count at all levels.
 * The objectives count at the centre, or else at the smallest move. */
mss_status find_unrest(const Probes *probes, Unrest *unrest, Error *error) {
    size_t centre = centre_level(probes), nearest = 0;
    *unrest = (Unrest){0};
    for (size_t k = 0; k < batch_count(probes); k++)
        unrest->age = fmax(unrest->age, probes->batches[k].age);
    if (probes->design.start == SAME_TIME) return MSS_OK;
    unrest->leaks =
        probes->design.lengthened && probes->design.start == FROM_START && centre_leaks(probes);
    Inspection s = {
        probes, .unrest = unrest,
        .parameters = new_doubles(probes->replicas->propagator.dynamics.model->parameter_count, 1)};
    mss_status status = s.parameters ? MSS_OK : OUT_OF_MEMORY(error);
    for (size_t level = 0; status == MSS_OK && level <= centre; level++)
        status = inspect_level(&s, level, inspect_variables, error);
    if (probes->levels[centre].state != CLOSED) nearest = centre;
    while (nearest < centre && probes->levels[nearest].state != OPEN) nearest++;
    if (status == MSS_OK) status = inspect_level(&s, nearest, inspect_objectives, error);
    free(s.parameters);
    return status;
}

/* ---- Errors that allow for it. */

void accept_unrest(Probes *probes, const Unrest *unrest) {
    probes->account->unsettled = unrest->kind != NO_UNREST;
    probes->account->fold = unrest->fold;
    probes->account->foreseen = unrest->foreseen;
}

/* If a drift falls by a share f from half to half, the mean over both lies 1/f - 1/2 times their
 * difference from its end. One that can be foreseen is followed there. Any other may
 * end differently at each place. */
static void allow_for_drift(const Account *account, const Agreement *c, PlaceMean *own) {
    double lag = -1 / expm1(-c->segments / account->fold) - 0.5, way = lag * mean_of(&c->halves);
    own->mean.value = mean_of(&c->whole) - (account->foreseen != 0 ? way : 0);
    own->way = account->foreseen != 0 ? FORESEEN_DOUBT * way : way;
    own->drift = hypot(lag * error_of(&c->halves), account->foreseen != 0 ? 0 : way);
}

/* Replicas that lie apart may have any weights in the long run. */
bool settled_means(const Probes *probes, size_t level, size_t j, PlaceMean *means) {
    size_t objective = sampled(probes, j);
    bool unsettled = probes->account->unsettled != 0;
    if (!level_means(probes, level, objective, means)) return false;
    for (size_t place = 0;
         (unsettled || probes->design.lengthened) && place < place_count(probes, level); place++) {
        Agreement c;
        if (!compare(probes, level, place, objective_bins, objective, &c)) continue;
        if (unsettled) allow_for_drift(probes->account, &c, &means[place]);
        if (are_apart(probes, &c, least_change(probes, objective, &c))) {
            means[place].range = (c.whole.high - c.whole.low) / 2;
            means[place].drift = hypot(means[place].drift, means[place].range);
        }
    }
    return true;
}
