/* Between two rounds: whether the steps serve, and whether the check has done enough. */
#include <math.h>

#include "estimate/differences/slopes.h"
#include "estimate/differences/thresholds.h"

/* The columns of a cohort. */
typedef struct {
    size_t first, end;
} Columns;

static Columns columns_of(const Probes *probes, const Cohort *cohort) {
    size_t first = (size_t)(cohort - probes->cohorts);
    return (Columns){first, probes->cohort_count > 1 ? first + 1 : probes->design.columns};
}

typedef bool Test(const Probes *probes, size_t column, size_t j);

/* The share of a cohort's slopes that pass a test. */
static double share_of_slopes(const Probes *probes, const Cohort *cohort, Test *test) {
    Columns columns = columns_of(probes, cohort);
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
static bool start_again(const Probes *probes, Cohort *cohort, double shrinkings, double doublings) {
    Cohort next = {cohort->shrinkings + shrinkings, cohort->doublings + doublings,
                   .spent = cohort->spent};
    if (probes->plan->patience == QUICK &&
        cohort_remaining(probes, &next) < probes->design.pilot + probes->design.settling)
        return false;
    *cohort = next;
    return true;
}

/* If a smaller step is lost too, a step in time that was chosen between two spikes may be why.
 */
static void review_loss(const Probes *probes, Cohort *cohort) {
    double levels = (double)probes->design.levels;
    bool chosen = isnan(probes->plan->step), none_left = cohort->lost >= levels || !chosen;
    bool shrink = chosen && cohort->shrinkings < MOST_SHRINKINGS;
    bool refine = (none_left || cohort->shrinkings > 0) &&
                  cohort->doublings < (shrink ? 1 : REPLICA_DOUBLINGS);
    /* Late in a check, the levels that are left know more than a new start would. */
    bool late = !none_left && cohort->age > (double)probes->design.pilot;
    if (!late && (shrink || refine) && start_again(probes, cohort, shrink, refine)) return;
    if (none_left) cohort->lost = levels;
}

static void review_pilot(const Probes *probes, Cohort *cohort) {
    if (probes->on_cycle) {
        if (cohort->shrinkings < MOST_SHRINKINGS && share_of_slopes(probes, cohort, bends) > 0)
            start_again(probes, cohort, 1, 0);
    } else if (cohort->spent == cohort->age && share_of_slopes(probes, cohort, will_show) < 0.5) {
        start_again(probes, cohort, -1, 0);
    }
}

/* A quick check cannot afford to start again late. */
static bool may_refine(const Probes *probes, const Cohort *cohort) {
    double pilot = (double)probes->design.pilot;
    const Attractor *attractor = probes->replicas->attractor;
    bool can_lose = probes->on_cycle ? conserves(attractor) : keeps_start(attractor);
    return can_lose && !probes->design.same_time && cohort->doublings < REPLICA_DOUBLINGS &&
           cohort->age > pilot && (probes->plan->patience == PATIENT || cohort->age <= 2 * pilot);
}

void review_cohorts(Probes *probes) {
    for (Cohort *cohort = probes->cohorts; cohort < probes->cohorts + probes->cohort_count;
         cohort++) {
        if (cohort->lost > 0)
            review_loss(probes, cohort);
        else if (cohort->age == (double)probes->design.pilot && isnan(probes->plan->step))
            review_pilot(probes, cohort);
        else if (may_refine(probes, cohort) && share_of_slopes(probes, cohort, drifts) > 0)
            start_again(probes, cohort, 0, 1);
    }
}

/* The error of a cohort's slopes, as a share of the largest of each objective. */
static double relative_noise(const Probes *probes, const Cohort *cohort) {
    Columns columns = columns_of(probes, cohort);
    double worst = 0;
    for (size_t j = 0; j < probes->selection->objective_count; j++) {
        double largest = 0, noise = 0;
        for (size_t column = columns.first; column < columns.end; column++) {
            Estimate top = quotients_of(probes, WHOLE_TIME, column, j).at[0];
            double step = probes->cohort_count > 1 ? 1 : probes->design.steps[column];
            largest = fmax(largest, fabs(top.value) * step), noise = fmax(noise, top.error * step);
        }
        worst = fmax(worst, noise / largest);
    }
    return worst;
}

double share_done(const Probes *probes) {
    double least = 1, accuracy = probes->plan->accuracy;
    for (Cohort *cohort = probes->cohorts; cohort < probes->cohorts + probes->cohort_count;
         cohort++) {
        double share = 1 - (double)cohort_remaining(probes, cohort) / (double)probes->design.length;
        if (share < 1 && !probes->design.same_time && !isnan(accuracy) &&
            cohort->age >= (double)probes->design.pilot)
            share = fmax(share, pow(accuracy / relative_noise(probes, cohort), 2));
        least = fmin(least, share);
    }
    return least;
}
