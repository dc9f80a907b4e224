#include "attractor/stiffness.h"

#include <math.h>

#include "attractor/steps.h"
#include "base/error.h"
#include "base/linalg.h"

static mss_status try_implicit_steps(const Propagator *p, double *u, double *step, Error *error) {
    enum { ROUNDS = 3, STEPS_PER_ROUND = 30 };
    Integrator *integrator;
    mss_status status = p->type->open_integrator(p, rough_integrator(true), &integrator, error);
    Stretch stretch = {.duration = isnan(p->duration) ? ENDLESS : p->duration,
                       .tolerance = ROUGH_TOLERANCE,
                       .max_steps = STEPS_PER_ROUND};
    for (size_t round = 0; status == MSS_OK && round < ROUNDS; round++)
        status = p->type->integrate(integrator, &stretch, u, error);
    integrator_close(integrator);
    *step = stretch.step;
    return status;
}

/* The time in which f changes the state by its own size. No step is longer. */
static double time_to_change(const Propagator *p, const double *u, const double *rate) {
    double size = 0, speed = 0;
    for (size_t i = 0; i < unclocked_size(p); i++) {
        size += pow(u[i] / unit_of(p->dynamics.units, i), 2);
        speed += pow(rate[i] / unit_of(p->dynamics.units, i), 2);
    }
    return speed > 0 ? sqrt(size / speed) : INFINITY;
}

/* Whether so long a step comes within reach while explicit ones let u settle, for less work than a
 * trial of implicit steps would take. u has room for its rate. */
static mss_status step_in_reach(const Propagator *p, double step, double *u, bool *in_reach,
                                Error *error) {
    enum { LOOKS = 32 };
    Integrator *integrator;
    mss_status status = p->type->open_integrator(p, rough_integrator(false), &integrator, error);
    Stretch stretch = {step, ROUGH_TOLERANCE, .max_steps = (size_t)SAFE_STEPS};
    *in_reach = false;
    for (size_t look = 0; status == MSS_OK && look < LOOKS && !*in_reach; look++) {
        status = p->type->integrate(integrator, &stretch, u, error);
        p->type->velocity(integrator, u, u + p->n);
        *in_reach = step <= time_to_change(p, u, u + p->n);
    }
    integrator_close(integrator);
    return status;
}

/* Dear solves are not even tried unless they can pay. *break_even is the step times the fastest
 * rate from which they do, or infinite. */
static mss_status weigh_dear_solves(const Propagator *p, double rate, double *u, double *break_even,
                                    Error *error) {
    double stable = p->type->scheme(EXPLICIT_SCHEME)->stable_step;
    double shortest = LEAST_DEAR_COST * stable / rate;
    bool in_reach = false;
    *break_even = INFINITY;
    if (isfinite(shortest) && shortest > 0) TRY(step_in_reach(p, shortest, u, &in_reach, error));
    if (!in_reach) return MSS_OK;
    Propagator brief = *p, trial;
    brief.duration = MIN_STEPS * shortest;
    TRY(discretise(&brief, p->type->scheme(IMPLICIT_SCHEME), MIN_STEPS, u, &trial, error));
    double needed = stable * step_cost(&trial);
    propagator_free(&trial);
    TRY(step_in_reach(p, needed / rate, u, &in_reach, error));
    if (in_reach) *break_even = needed;
    return MSS_OK;
}

/* Stiff means that the implicit integrator outruns explicit ones. */
static mss_status race_implicit_steps(Attractor *attractor, Error *error) {
    const Propagator *p = &attractor->propagator;
    double rate, step = 0;
    double break_even =
        p->type->scheme(EXPLICIT_SCHEME)->stable_step * p->type->scheme(IMPLICIT_SCHEME)->cost;
    TRY(p->type->fastest_rate(p, 1, attractor->state, &rate, error));
    if (p->duration * rate < break_even * FEWEST_IMPLICIT_STEPS) return MSS_OK;
    double *u = new_doubles(p->n, 2);
    if (!u) return OUT_OF_MEMORY(error);
    copy_doubles(u, attractor->state, p->n);
    mss_status status =
        p->can.costly_solves ? weigh_dear_solves(p, rate, u, &break_even, error) : MSS_OK;
    if (status == MSS_OK && isfinite(break_even)) status = try_implicit_steps(p, u, &step, error);
    if (status == MSS_OK) status = p->type->fastest_rate(p, 1, u, &rate, error);
    free(u);
    attractor->stiff = status == MSS_OK && step * rate > break_even;
    /* If the trajectory itself is at fault, the spin-up will say so. */
    return status == MSS_FAILED && !is_out_of_memory(error) ? MSS_OK : status;
}

/* At rest implicit steps outrun any others, which says nothing of the way there. */
static mss_status rests_in_explicit_steps(const Attractor *attractor, bool *rests, Error *error) {
    enum { STEPS = 1000 };
    const Propagator *p = &attractor->propagator;
    *rests = false;
    if (p->driven || max_abs(p->n, attractor->spreads) > 0) return MSS_OK;
    double *u = new_doubles(2, p->n);
    if (!u) return OUT_OF_MEMORY(error);
    Stretch stretch = {ENDLESS, SCOUTING_TOLERANCE, .max_steps = STEPS};
    Integrator *integrator;
    mss_status status =
        p->type->open_integrator(p, survey_integrator(attractor), &integrator, error);
    copy_doubles(u, attractor->state, p->n);
    for (int turn = 0; status == MSS_OK && turn < 2; turn++) {
        copy_doubles(u + p->n, u, p->n);
        status = p->type->integrate(integrator, &stretch, u, error);
    }
    *rests =
        status == MSS_OK && distance(p->n, u, u + p->n) <=
                                QUIET_SHARE * fmax(norm(p->n, u), norm(p->n, attractor->state));
    integrator_close(integrator);
    free(u);
    return status == MSS_FAILED && !is_out_of_memory(error) ? MSS_OK : status;
}

mss_status scout_stiffness(Attractor *attractor, Error *error) {
    bool rests;
    TRY(rests_in_explicit_steps(attractor, &rests, error));
    return rests ? MSS_OK : race_implicit_steps(attractor, error);
}
