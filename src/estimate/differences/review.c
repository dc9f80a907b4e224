#include "estimate/differences/review.h"

#include <math.h>

#include "estimate/differences/slopes.h"
#include "estimate/differences/thresholds.h"

/* The columns of a trial. */
typedef struct {
    size_t first, end;
} Columns;

static Columns columns_of(const Probes *probes, const Trial *trial) {
    size_t first = (size_t)(trial - probes->trials);
    return (Columns){first, probes->trial_count > 1 ? first + 1 : probes->design.columns};
}

typedef bool Test(const Probes *probes, size_t column, size_t j);

/* The share of a trial's slopes that pass a test. */
static double share_of_slopes(const Probes *probes, const Trial *trial, Test *test) {
    Columns columns = columns_of(probes, trial);
    size_t objectives = probes->selection->objective_count, count = 0;
    for (size_t column = columns.first; column < columns.end; column++)
        for (size_t j = 0; j < objectives; j++) count += test(probes, column, j);
    return (double)count / (double)((columns.end - columns.first) * objectives);
}

static bool bends(const Probes *probes, size_t column, size_t j) {
    Quotients quotients = quotients_of(probes, WHOLE_TIME, column, j);
    return quotients_differ(&quotients, CYCLE_BEND, SIGNIFICANT);
}

/* Whether it will stand clear of the noise by the end. A requested length does not count, since a
 * check that is continued must have the step of one that was that long from the start. */
static bool will_show(const Probes *probes, size_t column, size_t j) {
    Quotients quotients = quotients_of(probes, WHOLE_TIME, column, j);
    Estimate top = quotients.at[0];
    return top.error / sqrt(probes->design.pilots) < WEAK_SIGNAL * fabs(top.value) ||
           quotients_differ(&quotients, ROUGH_GAP, SIGNIFICANT);
}

/* Fixed steps slowly lose what the motion conserves, which shows as a drift of the means. */
static bool drifts(const Probes *probes, size_t column, size_t j) {
    static const double ERRORS = 5, OF_DIFFERENCE = 0.005, OF_MEAN = 1e-6;
    Estimate whole = side_mean(probes, WHOLE_TIME, column, 0, 0, j),
             early = side_mean(probes, PILOT_TIME, column, 0, 0, j);
    double drift = fabs(whole.value - early.value);
    double difference = side_mean(probes, WHOLE_TIME, column, 1, 0, j).value - whole.value;
    return drift > ERRORS * early.error && drift > OF_DIFFERENCE * fabs(difference) &&
           drift > OF_MEAN * fabs(whole.value);
}

/* Returns whether the budget of a quick check still has room for it. */
static bool start_again(const Probes *probes, Trial *trial, double shrinkings, double doublings) {
    Trial next = {trial->shrinkings + shrinkings, trial->doublings + doublings,
                  .spent = trial->spent};
    if (probes->plan->patience == QUICK &&
        trial_remaining(probes, &next) < probes->design.pilot + probes->design.settling)
        return false;
    *trial = next;
    return true;
}

/* If a smaller step is lost too, a step in time that was chosen between two spikes may be why.
 */
static void review_loss(const Probes *probes, Trial *trial) {
    double levels = (double)probes->design.levels;
    bool chosen = isnan(probes->plan->step), none_left = trial->lost >= levels || !chosen;
    bool shrink = chosen && trial->shrinkings < MOST_SHRINKINGS;
    bool refine =
        (none_left || trial->shrinkings > 0) && trial->doublings < (shrink ? 1 : REPLICA_DOUBLINGS);
    /* Late in a check, the levels that are left know more than a new start would. */
    bool late = !none_left && trial->age > (double)probes->design.pilot;
    if (!late && (shrink || refine) && start_again(probes, trial, shrink, refine)) return;
    if (none_left) trial->lost = levels;
}

static void review_pilot(const Probes *probes, Trial *trial) {
    if (probes->on_cycle) {
        if (trial->shrinkings < MOST_SHRINKINGS && share_of_slopes(probes, trial, bends) > 0)
            start_again(probes, trial, 1, 0);
    } else if (trial->spent == trial->age && share_of_slopes(probes, trial, will_show) < 0.5) {
        start_again(probes, trial, -1, 0);
    }
}

/* A quick check cannot afford to start again late. */
static bool may_refine(const Probes *probes, const Trial *trial) {
    double pilot = (double)probes->design.pilot;
    const Attractor *attractor = probes->replicas->attractor;
    bool can_lose = probes->on_cycle ? conserves(attractor) : keeps_start(attractor);
    return can_lose && !probes->design.same_time && trial->doublings < REPLICA_DOUBLINGS &&
           trial->age > pilot && (probes->plan->patience == PATIENT || trial->age <= 2 * pilot);
}

void review_trials(Probes *probes) {
    for (Trial *trial = probes->trials; trial < probes->trials + probes->trial_count; trial++) {
        if (trial->lost > 0)
            review_loss(probes, trial);
        else if (trial->age == (double)probes->design.pilot && isnan(probes->plan->step))
            review_pilot(probes, trial);
        else if (may_refine(probes, trial) && share_of_slopes(probes, trial, drifts) > 0)
            start_again(probes, trial, 0, 1);
    }
}

/* The error of a trial's slopes, as a share of the largest of each objective. */
static double relative_noise(const Probes *probes, const Trial *trial) {
    Columns columns = columns_of(probes, trial);
    double worst = 0;
    for (size_t j = 0; j < probes->selection->objective_count; j++) {
        double largest = 0, noise = 0;
        for (size_t column = columns.first; column < columns.end; column++) {
            Estimate top = quotients_of(probes, WHOLE_TIME, column, j).at[0];
            double step = probes->trial_count > 1 ? 1 : probes->design.steps[column];
            largest = fmax(largest, fabs(top.value) * step), noise = fmax(noise, top.error * step);
        }
        worst = fmax(worst, noise / largest);
    }
    return worst;
}

double share_done(const Probes *probes) {
    double least = 1, accuracy = probes->plan->accuracy;
    for (Trial *trial = probes->trials; trial < probes->trials + probes->trial_count; trial++) {
        double share = 1 - (double)trial_remaining(probes, trial) / (double)probes->design.length;
        if (share < 1 && !probes->design.same_time && !isnan(accuracy) &&
            trial->age >= (double)probes->design.pilot)
            share = fmax(share, pow(accuracy / relative_noise(probes, trial), 2));
        least = fmin(least, share);
    }
    return least;
}
