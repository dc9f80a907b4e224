#include "attractor/rest.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "base/linalg.h"
#include "base/memory.h"

/* If the survey saw every variable settle, their spreads are no measure, and their sizes are. */
bool is_no_move(const Attractor *attractor, const double *move, const double *u, double tolerance) {
    double noise = fmin(fmax(NOISE_IN_TOLERANCES * tolerance, LEAST_NOISE), MOST_NOISE);
    size_t n = unclocked_size(&attractor->propagator);
    if (norm(n, move) <= ROUNDING_NOISE * norm(n, u)) return true;
    bool any_spread = false;
    for (size_t i = 0; i < n; i++) {
        if (attractor->spreads[i] == 0) continue;
        if (!(fabs(move[i]) <= noise * attractor->spreads[i])) return false;
        any_spread = true;
    }
    return any_spread || norm(n, move) <= noise * fmax(norm(n, u), norm(n, attractor->initial));
}

bool is_at_rest(const Attractor *attractor, Integrator *integrator, const double *u,
                double duration, double *scratch) {
    integrator->type->velocity(integrator, u, scratch);
    scale_by(attractor->propagator.n, duration, scratch);
    return is_no_move(attractor, scratch, u, attractor->config->settings.time.tolerance);
}

/* The sum of the variances, in the units of the dynamics. */
static double variance_of(const Propagator *p, size_t count, const double *states) {
    enum { RUN = 256 }; /* variables at a time, so that a large state is read in order */
    double total = 0;
    for (size_t first = 0, n = unclocked_size(p); first < n; first += RUN) {
        size_t width = size_min(RUN, n - first);
        double sums[RUN] = {0}, squares[RUN] = {0};
        for (const double *u = states + first; u < states + count * p->n; u += p->n)
            for (size_t i = 0; i < width; i++) {
                double change = u[i] - states[first + i];
                sums[i] += change, squares[i] += change * change;
            }
        for (size_t i = 0; i < width; i++) {
            double unit = unit_of(p->dynamics.units, first + i);
            total += (squares[i] - sums[i] * sums[i] / (double)count) / (unit * unit);
        }
    }
    return fmax(total, 0) / (double)(count - 1);
}

/* A trajectory that seems to die down, and is followed to see whether it does. */
typedef struct {
    Attractor *attractor;
    Integrator *integrator;
    Stretch stretch;
    double longest_step;
    double *u, *rate; /* each (N) */
} DescentToRest;

static double speed_at(const DescentToRest *d, const double *u) {
    const Propagator *p = &d->attractor->propagator;
    p->type->velocity(d->integrator, u, d->rate);
    for (size_t i = 0; i < p->n; i++) d->rate[i] /= unit_of(p->dynamics.units, i);
    return norm(p->n, d->rate);
}

/* Goes on for some segments, and finds the highest speed in their second half. */
static mss_status descend(DescentToRest *d, size_t segments, double *speed, Error *error) {
    *speed = 0;
    for (size_t i = 0; i < segments; i++) {
        TRY(integrate_stretch(d->attractor, d->integrator, &d->stretch, &d->longest_step, d->u,
                              error));
        if (i >= segments / 2) *speed = fmax(*speed, speed_at(d, d->u));
        TRY(velocity_status(d->integrator, error));
    }
    return MSS_OK;
}

/* A slow passage also looks like rest for a while, so rest counts only once it has lasted. */
static mss_status follow_descent(DescentToRest *d, size_t count, const double *states,
                                 Error *error) {
    Attractor *attractor = d->attractor;
    const Propagator *p = &attractor->propagator;
    size_t quarter = count / 4;
    double dying = trial_sizes(p).dying_down;
    bool resting = is_at_rest(attractor, d->integrator, d->u, p->duration, d->rate);
    if (!resting && (quarter < 2 || !(variance_of(p, quarter, states + (count - quarter) * p->n) <
                                      dying * dying * variance_of(p, quarter, states))))
        return MSS_OK;
    if (p->costly_calls && !resting)
        control_report(p->control, MSS_NOTE,
                       "the motion seems to die down, and further calls will follow it to its end");
    double first = 0, speed = 0;
    for (size_t i = 0; i < quarter; i++) {
        first = fmax(first, speed_at(d, states + i * p->n));
        speed = fmax(speed, speed_at(d, states + (count - 1 - i) * p->n));
    }
    for (size_t segments = trial_sizes(p).first_descent; segments <= LONGEST_DESCENT;
         segments *= 2) {
        double before = speed;
        TRY(descend(d, segments, &speed, error));
        bool rested = resting;
        resting = is_at_rest(attractor, d->integrator, d->u, p->duration, d->rate);
        /* A checkpoint keeps `steady`, so a call that failed must not pass for a speed of 0. */
        TRY(velocity_status(d->integrator, error));
        attractor->steady = (rested && resting) || speed < DIED_DOWN * first;
        if (attractor->steady || !(resting || speed < before)) break;
    }
    return MSS_OK;
}

/* What a trial at rest has measured is noise. Only the sizes are left, and since a steady answer
 * does not depend on the scales, they matter only where rounding would. */
void declare_rest(Attractor *attractor) {
    attractor->steady = attractor->measured = true;
    Dynamics *dynamics = &attractor->propagator.dynamics;
    size_t n = attractor->propagator.n;
    double least = INFINITY, most = 0;
    for (size_t first = 0; first < n; first += part_at(*dynamics, first).count) {
        size_t count = part_at(*dynamics, first).count;
        double start = max_abs(count, attractor->initial + first),
               size = max_abs(count, attractor->state + first);
        if (size < (start > 0 ? LEAST_NOISE * start : QUIET_SHARE * max_abs(n, attractor->state)))
            size = start;
        for (size_t i = first; i < first + count; i++)
            attractor->scales[i] = size > 0 ? exp2(round(log2(size))) : 0;
        if (size > 0) least = fmin(least, size), most = fmax(most, size);
    }
    bool known = gsl_stats_min(attractor->scales, 1, n) > 0;
    dynamics->units.scaled =
        known && most > STEADY_SCALE_RATIO * least && least > QUIET_SHARE * QUIET_SHARE * most;
    zero_doubles(attractor->spreads, n);
}

mss_status look_for_rest(Attractor *attractor, size_t count, const double *states, Error *error) {
    const Propagator *p = &attractor->propagator;
    if (clock_count(p->dynamics)) return MSS_OK; /* the forcing may come back */
    DescentToRest d = {attractor,
                       .stretch = {.duration = p->duration,
                                   .tolerance = fmin(attractor->config->settings.time.tolerance,
                                                     DESCENT_TOLERANCE)},
                       .longest_step = attractor->longest_step, .u = new_doubles(2, p->n)};
    if (!d.u) return OUT_OF_MEMORY(error);
    d.rate = d.u + p->n;
    copy_doubles(d.u, states + (count - 1) * p->n, p->n);
    mss_status status = p->type->open_integrator(p, careful_integrator(attractor, attractor->stiff),
                                                 &d.integrator, error);
    if (status == MSS_OK) status = follow_descent(&d, count, states, error);
    if (status == MSS_OK) status = velocity_status(d.integrator, error);
    if (attractor->steady) {
        copy_doubles(attractor->state, d.u, p->n);
        declare_rest(attractor);
    }
    integrator_close(d.integrator);
    free(d.u);
    return status;
}

/* A counter goes on counting at rest. */
static mss_status require_staying(const Attractor *attractor, const double *first,
                                  const double *last, Error *error) {
    const Propagator *p = &attractor->propagator;
    double moved = 0, size = 0, start = 0;
    for (size_t i = 0; i < p->n; i++) {
        if (turns_of(p->dynamics.turns, i).common == ANY_TURN) continue;
        moved += pow(last[i] - first[i], 2);
        size += pow(first[i], 2), start += pow(attractor->initial[i], 2);
    }
    if (sqrt(moved) <= STEADY_SLACK * sqrt(fmax(size, start))) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "the trajectory seemed steady, and then moved on; give a longer time.spinup, or a "
                "time.initial nearer to the attractor");
}

/* A phase grows for ever too, but spreads alike in each quarter. */
mss_status require_attractor(const Attractor *attractor, size_t count, const double *states,
                             Error *error) {
    enum { PARTS = 4, SHORTEST_PART = 25 };
    size_t n = attractor->propagator.n, part = count / PARTS;
    double variances[PARTS] = {0};
    if (attractor->steady)
        return require_staying(attractor, states, states + (count - 1) * n, error);
    if (part < SHORTEST_PART) return MSS_OK;
    for (size_t q = 0; q < PARTS; q++) {
        variances[q] = variance_of(&attractor->propagator, part, states + q * part * n);
        if (q && !(variances[q] > ESCAPE_GROWTH * ESCAPE_GROWTH * variances[q - 1])) return MSS_OK;
    }
    return FAIL(error, MSS_FAILED,
                "the trajectory escapes, or has not reached its attractor: its spread grows %.2g "
                "times from the first quarter to the last; give a time.initial near the attractor, "
                "or a longer time.spinup",
                sqrt(variances[PARTS - 1] / variances[0]));
}

mss_status objective_floors(const Attractor *attractor, const Propagator *p, double *floors,
                            Error *error) {
    size_t count = p->dynamics.model->objective_count;
    zero_doubles(floors, count);
    if (!attractor->steady) return MSS_OK;
    SCOPED double *u = new_doubles(p->n, 1);
    if (!u) return OUT_OF_MEMORY(error);
    Propagator step = *p;
    step.duration = p->duration / (double)p->steps, step.steps = 1;
    copy_doubles(u, attractor->initial, p->n);
    TRY(p->type->advance(&step, 1, &p->dynamics.parameters, u, floors, error));
    /* A step that suits the steady state may not suit the start. */
    bool sound =
        norm(p->n, u) <= 10 * fmax(norm(p->n, attractor->initial), norm(p->n, attractor->state));
    for (size_t j = 0; j < count; j++)
        floors[j] =
            sound && isfinite(floors[j]) ? STEADY_RESOLUTION * fabs(floors[j]) / step.duration : 0;
    return MSS_OK;
}
