/* No centre moves the state. So the same steps are taken once for each level of nesting. */
#include "analysis/centres.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "base/linalg.h"
#include "method/pipeline.h"
#include "survey/rest.h"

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
    size_t parameter_count;
    double *measured, *trials; /* (all parameters), and (PARTS, all parameters) */
    double *sizes;             /* (1 + PARTS, user's objectives) at each of those */
    double *floors;            /* (all objectives) */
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

/* Other centres that could as well be the true ones: those of each part of the trajectory. */
static void propose_parts(const Centring *c) {
    size_t count = c->segments->count;
    for (size_t part = 0; part < PARTS; part++) {
        size_t first = part * count / PARTS, end = size_max((part + 1) * count / PARTS, first + 1);
        set_centres(c->averages, c->averages->depth, of_segments(c->segments, first, end),
                    c->trials + part * c->parameter_count);
    }
}

/* At rest all parts agree, so each centre is moved both ways by a trifle. */
static mss_status propose_nudges(const Centring *c, Error *error) {
    static const double SHARE = 1e-6;
    TRY(objective_floors(c->segments->trajectory->survey, &c->segments->propagator, c->floors,
                         error));
    for (size_t part = 0; part < PARTS; part++)
        for (size_t k = 0; k < c->averages->count; k++) {
            double *centre =
                c->trials + part * c->parameter_count + centre_parameter(c->averages, k);
            double size = fmax(SHARE * fabs(*centre), c->floors[centre_objective(c->averages, k)]);
            *centre += (part % 2 ? -size : size) *
                       (1 + fmod((double)((k + 1) * (part / 2 + 1)) * M_SQRT2, 1));
        }
    return MSS_OK;
}

/* What a singularity blows up: the scatter of an objective, or at rest its value. */
static void take_sizes(const Centring *c, double *sizes) {
    static const double RESOLUTION = 1e-6;
    Integrals whole = of_segments(c->segments, 0, c->segments->count);
    for (size_t j = 0; j < c->averages->user_objectives; j++) {
        size_t objective = sampled_objective(c->averages, j);
        sizes[j] = fabs(mean_of(whole, objective));
        if (c->segments->trajectory->survey->steady || whole.rows < 2) continue;
        sizes[j] = RESOLUTION * sizes[j] +
                   gsl_stats_sd(whole.values + objective, whole.columns, whole.rows) / whole.time;
    }
}

static Footing footing_of(const Centring *c, size_t j) {
    static const double POLE = 100, FAR_FROM_LINEAR = 2;
    double own = c->sizes[j], squares = 0;
    bool finite = true, on_pole = true;
    for (size_t part = 1; part <= PARTS; part++) {
        double other = c->sizes[part * c->averages->user_objectives + j];
        finite &= isfinite(other);
        on_pole &= other > 0 && own > POLE * other;
        if (other != own) squares += pow(log(other / own), 2) / PARTS;
    }
    if (!isfinite(own)) return UNDEFINED;
    if (c->segments->trajectory->survey->steady)
        return finite && !on_pole ? WELL_DEFINED : UNDEFINED;
    return sqrt(squares) < log(FAR_FROM_LINEAR) ? WELL_DEFINED : NEARLY_SINGULAR;
}

static mss_status find_footings(const Centring *c, Error *error) {
    size_t count = c->parameter_count, objectives = c->averages->user_objectives;
    TRY(integrate(c->segments, error));
    take_sizes(c, c->sizes);
    copy_doubles(c->measured, c->parameters, count);
    for (size_t part = 0; part < PARTS; part++)
        copy_doubles(c->trials + part * count, c->parameters, count);
    if (c->segments->trajectory->survey->steady)
        TRY(propose_nudges(c, error));
    else
        propose_parts(c);
    for (size_t part = 0; part < PARTS; part++) {
        copy_doubles(c->parameters, c->trials + part * count, count);
        TRY(integrate(c->segments, error));
        take_sizes(c, c->sizes + (part + 1) * objectives);
    }
    copy_doubles(c->parameters, c->measured, count);
    for (size_t j = 0; j < objectives; j++) c->footings[j] = footing_of(c, j);
    return MSS_OK;
}

static mss_status measure(const Centring *c, Error *error) {
    clear_centres(c->averages, c->parameters);
    for (size_t level = 1; level <= c->averages->depth; level++) {
        TRY(integrate(c->segments, error));
        set_centres(c->averages, level, of_segments(c->segments, 0, c->segments->count),
                    c->parameters);
    }
    return find_footings(c, error);
}

mss_status centre_on_segments(Segments *segments, const Averages *averages, double *parameters,
                              double *footings, Error *error) {
    const mss_model *model = segments->propagator.dynamics.model;
    size_t count = model->parameter_count;
    TRY(reach_group(segments, segments->group_count - 1, error));
    Centring c = {segments,   averages,
                  parameters, footings,
                  count,      .measured = new_doubles(PARTS + 2, count + model->objective_count)};
    if (!c.measured) return OUT_OF_MEMORY(error);
    c.trials = c.measured + count;
    c.sizes = c.trials + PARTS * count;
    c.floors = c.sizes + (1 + PARTS) * averages->user_objectives;
    mss_status status = measure(&c, error);
    free(c.measured);
    return status;
}
