/* No centre moves the state. So the same steps are taken once for each level of nesting. */
#include "estimate/shadowing/centres.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "base/meter.h"
#include "estimate/shadowing/segments/pipeline.h"

enum { PARTS = 4 };

typedef struct {
    Segments *segments;
    const Averages *averages;
    double *parameters;
    Split groups;           /* over the ranks */
    Tally pass;             /* counts this rank's groups in the pass in hand */
    atomic_bool progressed; /* so that a pause can be granted */

    /* Stored work. The integrals of a pass are stored with the segments. */
    double *passes, *integrated; /* those that are whole; and (groups) flags for the one in hand */
    double *trial;               /* (all) its parameters */
    double *centres;  /* (PARTS + 1, centres) of each part of the trajectory, and of the whole */
    double *scatters; /* (user's objectives) with the centres of the whole */
    double *changes;  /* (user's objectives) the mean square of their logarithms' change */
} Centring;

static Integrals of_segments(const Segments *segments, size_t first, size_t end) {
    size_t all = segments->propagator.dynamics.model->objective_count;
    return (Integrals){segments->integrals + first * all, end - first, all,
                       segments->propagator.duration};
}

/* In the very steps that the linearisation will take. */
static mss_status integrate_group(void *context, size_t index, Error *error) {
    Centring *c = context;
    size_t group = split_first(c->groups) + index;
    Segments *segments = c->segments;
    if (c->integrated[group] == 1) {
        tally_skip(&c->pass, index);
        return MSS_OK;
    }
    if (c->progressed && control_paused(segments->propagator.control)) return PAUSED(error);
    segments->groups[group].stepped = false;
    mss_status status = group_hold(segments, group, error);
    segments->groups[group].stepped = false;
    segments->steps[group] = 0;
    group_drop(segments, group);
    TRY(status);
    c->integrated[group] = 1;
    c->progressed = true;
    tally_done(&c->pass, index);
    return MSS_OK;
}

/* The ranks share their work even after a pause, since a checkpoint follows. */
static mss_status integrate_groups(Centring *c, Meter meter, Error *error) {
    Segments *segments = c->segments;
    const Propagator *p = &segments->propagator;
    c->pass = (Tally){meter, .count = split_end(c->groups) - split_first(c->groups)};
    mss_status status = parallel_for(p->control, c->pass.count, integrate_group, c, error);
    status = ranks_settle(c->groups.ranks, IN_PASS, status, error);
    TRY(split_share(c->groups, 1, 1, c->integrated, error));
    TRY(split_share((Split){c->groups.ranks, segments->count, p->group_size}, 1,
                    p->dynamics.model->objective_count, segments->integrals, error));
    return status;
}

static double mean_of(Integrals integrals, size_t objective) {
    return gsl_stats_mean(integrals.values + objective, integrals.columns, integrals.rows) /
           integrals.time;
}

static double scatter_of(const Centring *c, size_t j) {
    static const double RESOLUTION = 1e-6;
    Integrals whole = of_segments(c->segments, 0, c->segments->count);
    size_t objective = sampled_objective(c->averages, j);
    return RESOLUTION * fabs(mean_of(whole, objective)) +
           gsl_stats_sd(whole.values + objective, whole.columns, whole.rows) / whole.time;
}

/* The centres of a part of the trajectory could as well be the true ones. If they give a statistic
 * quite another scatter, its error means nothing. Turn 0 follows a pass with those of the whole,
 * each other one a pass with those of a part, and each sets the centres of the next. */
static void try_parts(const Centring *c, size_t turn) {
    size_t count = c->averages->count, objectives = c->averages->user_objectives;
    double *centres = c->parameters + centre_parameter(c->averages, 0);
    if (turn == 0) copy_doubles(c->centres + PARTS * count, centres, count);
    for (size_t part = 0; turn == 0 && part < PARTS; part++) {
        Integrals own = of_segments(c->segments, part * c->segments->count / PARTS,
                                    (part + 1) * c->segments->count / PARTS);
        for (size_t k = 0; k < count; k++)
            c->centres[part * count + k] = mean_of(own, centre_objective(c->averages, k));
    }
    for (size_t j = 0; j < objectives; j++)
        if (turn == 0)
            c->scatters[j] = scatter_of(c, j);
        else if (scatter_of(c, j) != c->scatters[j])
            c->changes[j] += pow(log(scatter_of(c, j) / c->scatters[j]), 2) / PARTS;
    copy_doubles(centres, c->centres + turn * count, count);
}

static mss_status make_passes(Centring *c, size_t passes, Error *error) {
    Segments *segments = c->segments;
    size_t depth = c->averages->depth, all = segments->propagator.dynamics.model->parameter_count;
    Meter meter = meter_of(segments->propagator.control, "averages");
    if (*c->passes == 0)
        clear_centres(c->averages, c->parameters);
    else
        copy_doubles(c->parameters, c->trial, all);
    for (size_t pass = (size_t)*c->passes; pass < passes; pass++) {
        TRY(integrate_groups(c, meter_part(meter, (double)pass, (double)(pass + 1), (double)passes),
                             error));
        if (pass < depth)
            set_centres(c->averages, pass + 1, of_segments(segments, 0, segments->count),
                        c->parameters);
        else
            try_parts(c, pass - depth);
        copy_doubles(c->trial, c->parameters, all);
        zero_doubles(c->integrated, segments->group_count);
        ++*c->passes;
    }
    return MSS_OK;
}

mss_status centre_on_segments(Segments *segments, const Averages *averages, Work *work,
                              double *parameters, double *definedness, Error *error) {
    static const double FAR_FROM_LINEAR = 2;
    const Trajectory *trajectory = segments->trajectory;
    bool in_parts = !trajectory->attractor->steady && segments->count >= PARTS;
    size_t passes = averages->depth + (in_parts ? PARTS + 1 : 0);
    Centring c = {segments, averages, .parameters = parameters,
                  .groups = {segments->propagator.control->ranks, segments->group_count, 1}};
    c.passes = work_counts(work, "passes", SCALAR, passes);
    c.integrated = work_counts(work, "integrated", SHAPE(segments->group_count), 1);
    c.trial = work_numbers(work, "parameters",
                           SHAPE(segments->propagator.dynamics.model->parameter_count));
    c.centres = work_numbers(work, "centres", SHAPE(PARTS + 1, averages->count));
    c.scatters = work_numbers(work, "scatters", SHAPE(averages->user_objectives));
    c.changes = work_numbers(work, "changes", SHAPE(averages->user_objectives));
    TRY(work->status);
    TRY(reach_horizon(segments, error));
    TRY(make_passes(&c, passes, error));
    for (size_t j = 0; j < averages->user_objectives; j++)
        definedness[j] = sqrt(c.changes[j]) < log(FAR_FROM_LINEAR) ? WELL_DEFINED : NEARLY_SINGULAR;
    return find_poles(trajectory->attractor, averages, parameters,
                      trajectory->states + segments->count / 2 * segments->n, definedness, error);
}
