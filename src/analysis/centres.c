/* No centre moves the state. So the same steps are taken once for each level of nesting. */
#include "analysis/centres.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "method/pipeline.h"

static void clear_centres(const Averages *averages, double *parameters) {
    parameters[averages->user_parameters] = 1;
    zero_doubles(parameters + centre_parameter(averages, 0), averages->count);
}

typedef struct {
    const double *values; /* (rows, columns) with all the objectives in a row */
    size_t rows, columns;
    double time; /* of each row */
} Integrals;

static double mean_of(Integrals integrals, size_t objective) {
    return gsl_stats_mean(integrals.values + objective, integrals.columns, integrals.rows) /
           integrals.time;
}

static void set_centres(const Averages *averages, size_t level, Integrals integrals,
                        double *parameters) {
    for (size_t k = 0; k < averages->count; k++)
        if (averages->levels[k] <= level)
            parameters[centre_parameter(averages, k)] =
                mean_of(integrals, centre_objective(averages, k));
}

/* ---- On replicas. */

static Integrals of_batch(const Replicas *replicas, size_t segments, const double *integrals) {
    const Propagator *p = &replicas->propagator;
    return (Integrals){integrals, BATCH_SIZE, p->dynamics.model->objective_count,
                       (double)segments * p->duration};
}

void centre_on_sums(const Replicas *replicas, const Averages *averages, size_t segments,
                    const double *integrals, double *parameters) {
    clear_centres(averages, parameters);
    set_centres(averages, averages->depth, of_batch(replicas, segments, integrals), parameters);
}

mss_status centre_on_replicas(const Replicas *replicas, const Averages *averages, size_t segments,
                              const double *states, double *parameters, Error *error) {
    size_t n = replicas->propagator.n, all = replicas->propagator.dynamics.model->objective_count;
    double *moved = new_doubles(BATCH_SIZE, n + all);
    if (!moved) return OUT_OF_MEMORY(error);
    double *sums = moved + BATCH_SIZE * n;
    mss_status status = MSS_OK;
    clear_centres(averages, parameters);
    for (size_t level = 1; status == MSS_OK && level <= averages->depth; level++) {
        copy_doubles(moved, states, BATCH_SIZE * n);
        zero_doubles(sums, BATCH_SIZE * all);
        status = replicas_advance(replicas, parameters, segments, moved, sums, error);
        set_centres(averages, level, of_batch(replicas, segments, sums), parameters);
    }
    free(moved);
    return status;
}

mss_status centred_parameters(const Replicas *replicas, const Averages *averages, size_t segments,
                              const double *states, double **parameters, Error *error) {
    const Dynamics *dynamics = &replicas->propagator.dynamics;
    *parameters = new_doubles(dynamics->model->parameter_count, 1);
    if (!*parameters) return OUT_OF_MEMORY(error);
    copy_doubles(*parameters, dynamics->parameters, dynamics->model->parameter_count);
    if (!averages->count) return MSS_OK;
    return centre_on_replicas(replicas, averages, segments, states, *parameters, error);
}

/* ---- On segments. */

enum { PARTS = 4 };

typedef struct {
    Segments *segments;
    const Averages *averages;
    double *parameters, *footings;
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
static mss_status integrate_group(void *context, size_t group, Error *error) {
    Segments *segments = context;
    segments->groups[group].stepped = false;
    mss_status status = group_hold(segments, group, error);
    segments->groups[group].stepped = false;
    segments->steps[group] = 0;
    group_drop(segments, group);
    return status;
}

static mss_status integrate(Segments *segments, Error *error) {
    return parallel_for(segments->propagator.control, segments->group_count, integrate_group,
                        segments, error);
}

static double scatter_of(const Centring *c, size_t j) {
    static const double RESOLUTION = 1e-6;
    Integrals whole = of_segments(c->segments, 0, c->segments->count);
    size_t objective = sampled_objective(c->averages, j);
    return RESOLUTION * fabs(mean_of(whole, objective)) +
           gsl_stats_sd(whole.values + objective, whole.columns, whole.rows) / whole.time;
}

/* The centres of a part of the trajectory could as well be the true ones. If they give a statistic
 * quite another scatter, its error means nothing. */
static mss_status try_parts(const Centring *c, Error *error) {
    static const double FAR_FROM_LINEAR = 2;
    size_t count = c->averages->count, objectives = c->averages->user_objectives;
    double *centres = c->parameters + centre_parameter(c->averages, 0);
    copy_doubles(c->centres + PARTS * count, centres, count);
    TRY(integrate(c->segments, error));
    for (size_t j = 0; j < objectives; j++) c->scatters[j] = scatter_of(c, j);
    for (size_t part = 0; part < PARTS; part++) {
        Integrals own = of_segments(c->segments, part * c->segments->count / PARTS,
                                    (part + 1) * c->segments->count / PARTS);
        for (size_t k = 0; k < count; k++)
            c->centres[part * count + k] = mean_of(own, centre_objective(c->averages, k));
    }
    for (size_t part = 0; part < PARTS; part++) {
        copy_doubles(centres, c->centres + part * count, count);
        TRY(integrate(c->segments, error));
        for (size_t j = 0; j < objectives; j++)
            if (scatter_of(c, j) != c->scatters[j])
                c->changes[j] += pow(log(scatter_of(c, j) / c->scatters[j]), 2) / PARTS;
    }
    copy_doubles(centres, c->centres + PARTS * count, count);
    for (size_t j = 0; j < objectives; j++)
        if (!(sqrt(c->changes[j]) < log(FAR_FROM_LINEAR))) c->footings[j] = NEARLY_SINGULAR;
    return MSS_OK;
}

static mss_status measure(const Centring *c, Error *error) {
    const Trajectory *trajectory = c->segments->trajectory;
    size_t count = c->segments->count;
    clear_centres(c->averages, c->parameters);
    for (size_t level = 1; level <= c->averages->depth; level++) {
        TRY(integrate(c->segments, error));
        set_centres(c->averages, level, of_segments(c->segments, 0, count), c->parameters);
    }
    for (size_t j = 0; j < c->averages->user_objectives; j++) c->footings[j] = WELL_DEFINED;
    if (!trajectory->survey->steady && count >= PARTS) TRY(try_parts(c, error));
    return find_poles(trajectory->survey, c->averages, c->parameters,
                      trajectory->states + count / 2 * c->segments->n, c->footings, error);
}

mss_status centre_on_segments(Segments *segments, const Averages *averages, double *parameters,
                              double *footings, Error *error) {
    TRY(reach_group(segments, segments->group_count - 1, error));
    Centring c = {segments, averages, parameters, footings,
                  .centres = new_zeros(PARTS + 1, averages->count + averages->user_objectives)};
    if (!c.centres) return OUT_OF_MEMORY(error);
    c.scatters = c.centres + (PARTS + 1) * averages->count;
    c.changes = c.scatters + averages->user_objectives;
    mss_status status = measure(&c, error);
    free(c.centres);
    return status;
}
