/* The tests that a stepper must pass before any time is spent on it. */
#include <gsl/gsl_statistics_double.h>
#include <stdio.h>

#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"
#include "propagator/stepper/stepper.h"

static const double REPEATS_TO = 1e-12;

typedef struct {
    Propagator p; /* over the steps of a test, in the units below */
    const double *u;
    double *scales, *direction, *end; /* each (N) */
    double *trials;                   /* (2, N) */
    double *sums;                     /* (all objectives) on the way to the end */
    double allowed;                   /* the relative gap between a derivative and a difference */
} StepperTest;

/* The largest entry of a + factor * b + c_factor * c, in each variable's scale. */
static double largest(const StepperTest *t, const double *a, double factor, const double *b,
                      double c_factor, const double *c) {
    double most = 0;
    for (size_t i = 0; i < t->p.n; i++) {
        double entry = fabs(a[i] + factor * b[i] + c_factor * c[i]) / t->scales[i];
        if (!(entry <= most)) most = isnan(entry) ? INFINITY : entry;
    }
    return most;
}

static double gap(const StepperTest *t, const double *a, const double *b) {
    return largest(t, a, -1, b, 0, b);
}

static mss_status run(const StepperTest *t, size_t count, size_t steps, double *states,
                      double *sums, Error *error) {
    return make_plain_calls(&t->p, (StepperCalls){count, steps, NULL, states, sums, NULL}, error);
}

/* A variable that passes through zero is not small, so none counts as less than a typical one. */
static mss_status run_first(StepperTest *t, Error *error) {
    size_t n = t->p.n;
    copy_doubles(t->end, t->u, n);
    TRY(run(t, 1, t->p.steps, t->end, t->sums, error));
    if (!is_bounded(n, t->end) || !all_finite(t->p.dynamics.model->objective_count, t->sums))
        return FAIL(error, MSS_FAILED,
                    "the stepper's state or objectives are not finite after %zu steps; check the "
                    "start, the parameters and the step",
                    t->p.steps);
    double logarithms = 0, count = 0;
    for (size_t i = 0; i < n; i++) {
        t->scales[i] = fmax(fabs(t->u[i]), fabs(t->end[i]));
        if (t->scales[i] > 0 && i % (n / 1000 + 1) == 0) logarithms += log(t->scales[i]), count++;
    }
    double typical = count > 0 ? exp(logarithms / count) : 1;
    for (size_t i = 0; i < n; i++)
        t->scales[i] = fmax(t->scales[i], t->scales[i] > 0 && n < 10 ? 1e-3 * typical : typical);
    return MSS_OK;
}

/* Any one number that depends on the whole state. */
static double digest(const StepperTest *t, const double *u) {
    double sum = 0;
    for (size_t i = 0; i < t->p.n; i++) sum += t->direction[i] * u[i] / t->scales[i];
    return sum;
}

/* Random runs from one state say nothing of the next. Those of a stepper that keeps something from
 * call to call, such as the time or its last step, follow by least squares from the few before. */
static mss_status require_random(const StepperTest *t, Error *error) {
    enum { RUNS = 28, LAGS = 4 };
    static const double UNFORESEEN = 0.2; /* of the scatter; chance leaves so little once in 1e13 */
    double runs[RUNS + LAGS], columns[LAGS + 2][RUNS], lengths[LAGS + 2];
    for (size_t k = 0; k < RUNS + LAGS; k++) {
        copy_doubles(t->trials, t->u, t->p.n);
        TRY(run(t, 1, t->p.steps, t->trials, NULL, error));
        runs[k] = digest(t, t->trials) - digest(t, t->end);
    }
    for (size_t k = 0; k < RUNS; k++) columns[0][k] = 1;
    for (size_t lag = 0; lag <= LAGS; lag++) copy_doubles(columns[1 + lag], runs + lag, RUNS);
    double scatter = sqrt(gsl_stats_tss(runs + LAGS, 1, RUNS));
    TRY(orthonormalize(LAGS + 2, RUNS, *columns, lengths, error));
    if (scatter > 0 && lengths[LAGS + 1] > UNFORESEEN * scatter) return MSS_OK;
    return FAIL(error, MSS_INVALID,
                "the stepper does not repeat itself, and its runs from one state follow on from "
                "each other. Put all that it keeps from call to call into the state, such as the "
                "time or the earlier levels of a multistep scheme");
}

static mss_status test_memory(const StepperTest *t, Error *error) {
    static const double SPLITS_TO = 1e-4, SINGLE_ROUNDING = 1e-6;
    size_t n = t->p.n, half = t->p.steps / 2;
    double *again = t->trials, *split = again + n;
    copy_doubles(again, t->u, n);
    copy_doubles(split, t->u, n);
    TRY(run(t, 1, half, split, NULL, error));
    TRY(run(t, 1, t->p.steps, again, NULL, error));
    TRY(run(t, 1, t->p.steps - half, split, NULL, error));
    t->p.dynamics.log->unrepeatable = !(gap(t, again, t->end) <= REPEATS_TO);
    if (t->p.dynamics.log->unrepeatable) return require_random(t, error);
    if (t->p.dynamics.model->random ||
        gap(t, split, t->end) <= SPLITS_TO * gap(t, t->end, t->u) + SINGLE_ROUNDING)
        return MSS_OK;
    return FAIL(error, MSS_INVALID,
                "two short runs of the stepper do not equal one long one: they differ by a "
                "relative %.2g. If it adapts its steps or iterates, tighten its tolerances. Put "
                "all that it remembers into the state, such as the phase of a forcing or the "
                "earlier levels of a multistep scheme, and pass the state on with 17 digits",
                gap(t, split, t->end));
}

/* Scratch space that two calls share shows only if they overlap, as those of a slow stepper do. */
static mss_status test_overlap(const StepperTest *t, Error *error) {
    size_t n = t->p.n;
    for (size_t k = 0; k < 2; k++) copy_doubles(t->trials + k * n, t->u, n);
    TRY(run(t, 2, t->p.steps, t->trials, NULL, error));
    if (gap(t, t->trials, t->end) <= REPEATS_TO && gap(t, t->trials + n, t->end) <= REPEATS_TO)
        return MSS_OK;
    /* Such as one generator for a whole batch. */
    t->p.dynamics.log->unrepeatable = t->p.dynamics.model->random && t->p.dynamics.model->step_many;
    if (t->p.dynamics.log->unrepeatable) return MSS_OK;
    return FAIL(
        error, MSS_INVALID,
        "the stepper gives another state when two calls run together; give each its own scratch "
        "space and files, or make one call at a time, as with resources.threads = 1");
}

/* The second difference beside the first shows both the noise and the curvature. That of a rounded
 * state is often 0 by chance, so it counts as no less than *noise: the most that smaller steps have
 * shown. */
static mss_status difference_error(const StepperTest *t, double share, double *noise, double *found,
                                   Error *error) {
    size_t n = t->p.n;
    for (size_t k = 0; k < 2 * n; k++)
        t->trials[k] =
            t->u[k % n] + (k < n ? share : -share) * t->direction[k % n] * t->scales[k % n];
    TRY(run(t, 2, t->p.steps, t->trials, NULL, error));
    double first = gap(t, t->trials, t->trials + n),
           second = largest(t, t->trials, 1, t->trials + n, -2, t->end);
    /* A move that the stepper rounds away leaves no difference at all. */
    bool lost = !(first > 1e-3 * share);
    *noise = fmax(*noise, lost ? share : second);
    *found = lost ? INFINITY : *noise / first;
    return MSS_OK;
}

/* The smallest step at which it and the next larger one are clean, or else the best such pair. */
static mss_status choose_difference(StepperTest *t, Error *error) {
    static const double SHARES[] = {1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2}, CLEAN = 3e-5,
                        USABLE = 0.03;
    double best = INFINITY, before = NAN, noise = 0;
    for (size_t k = 0; k < sizeof SHARES / sizeof *SHARES && best > CLEAN; k++) {
        double found;
        TRY(difference_error(t, SHARES[k], &noise, &found, error));
        if (k && fmax(before, found / 10) < best)
            best = fmax(before, found / 10), t->p.dynamics.log->difference = SHARES[k - 1];
        before = found;
    }
    t->allowed = fmax(0.01, 10 * best);
    if (best <= USABLE || t->p.dynamics.model->step_tangent) return MSS_OK;
    return FAIL(error, MSS_INVALID,
                "the stepper is too noisy for differences: at no step from 1e-8 to 1e-3 of the "
                "state is their error under %.0f%%. Keep the state in double precision, write it "
                "with 17 digits, and tighten the tolerances of its solvers; or give its tangent",
                100 * USABLE);
}

/* Such as boundary values, or a mesh that is kept in the state. */
static mss_status find_fixed_entries(const StepperTest *t, Error *error) {
    static const double SHARE = 1e-3;
    StepperLog *log = t->p.dynamics.log;
    size_t n = t->p.n, still = 0;
    for (size_t i = 0; i < n; i++) still += t->end[i] == t->u[i];
    if (!still) return MSS_OK;
    if (!log->fixed && !(log->fixed = new_doubles(n, 1))) return OUT_OF_MEMORY(error);
    double *moved = t->trials, *moved_end = moved + n;
    for (size_t i = 0; i < n; i++)
        moved[i] = moved_end[i] = t->u[i] + SHARE * t->direction[i] * t->scales[i];
    TRY(run(t, 1, t->p.steps, moved_end, NULL, error));
    log->fixed_count = 0;
    for (size_t i = 0; i < n; i++) {
        bool fixed = t->end[i] == t->u[i] && moved_end[i] == moved[i];
        log->fixed[i] = fixed ? t->u[i] : NAN;
        log->fixed_count += fixed;
    }
    return MSS_OK;
}

static mss_status wrong_derivative(const char *which, double share, Error *error) {
    return FAIL(error, MSS_INVALID,
                "the stepper's %s is wrong: it is off by a relative %.2g against differences of "
                "its steps; correct it, or leave it out",
                which, share);
}

/* The derivatives of the last state and of the first objective's sum, along the direction and the
 * first parameter. vectors is (3, N), and memory (P + 2 all objectives). */
static mss_status compare_derivatives(const StepperTest *t, Linearised *group, double *vectors,
                                      double *memory, Error *error) {
    const mss_model *model = t->p.dynamics.model;
    mss_model bare = *model;
    size_t n = t->p.n, all = model->objective_count,
           parameter = model->parameter_count ? 0 : UNFORCED, objective = 0;
    double *own = vectors + n, *adjoint = own + n, *integrals = memory + model->parameter_count;
    bare.step_tangent = NULL;
    for (size_t k = 0; k < 3; k++) copy_doubles(vectors + k * n, t->direction, n);
    group->propagator.dynamics.model = &bare;
    mss_status status = t->p.type->tangent_in(group, 0, 1, vectors, &parameter, integrals, error);
    group->propagator.dynamics.model = model;
    TRY(status);
    double size = norm(n, vectors),
           reach = fabs(integrals[0]) + 1e-3 * fabs(t->sums[0]) * t->p.tick;
    if (model->step_tangent)
        TRY(t->p.type->tangent_in(group, 0, 1, own, &parameter, integrals + all, error));
    double miss =
        fmax(distance(n, own, vectors) / size, fabs(integrals[all] - integrals[0]) / reach);
    /* fmax passes over a NaN, as it must where the objective is 0 throughout. */
    if (!all_finite(n, own) || !isfinite(integrals[all])) miss = INFINITY;
    if (model->step_tangent && !(miss < t->allowed) && size > 0)
        return wrong_derivative("tangent", miss, error);
    if (!model->step_adjoint || !(size > 0)) return MSS_OK;
    copy_doubles(adjoint, vectors, n);
    TRY(t->p.type->adjoint_in(group, 0, 1, adjoint, (AdjointSources){&objective, memory}, error));
    miss = fabs(dot(n, adjoint, t->direction) + (parameter == UNFORCED ? 0 : memory[0]) -
                size * size - integrals[0]) /
           (size * size + reach);
    return miss < t->allowed ? MSS_OK : wrong_derivative("adjoint", miss, error);
}

static mss_status test_derivatives(const StepperTest *t, Error *error) {
    const mss_model *model = t->p.dynamics.model;
    if (!model->step_tangent && !model->step_adjoint) return MSS_OK;
    double *memory = new_zeros(3 * t->p.n + model->parameter_count + 2 * model->objective_count, 1);
    if (!memory) return OUT_OF_MEMORY(error);
    Linearised *group;
    mss_status status =
        t->p.type->linearise(&t->p, 1, t->u, RECOMPUTE_INTERIORS, NULL, &group, error);
    if (status == MSS_OK)
        status = compare_derivatives(t, group, memory, memory + 3 * t->p.n, error);
    linearised_drop(group);
    free(memory);
    return status;
}

static mss_status test_differences(StepperTest *t, Error *error) {
    TRY(choose_difference(t, error));
    TRY(test_derivatives(t, error));
    return find_fixed_entries(t, error);
}

/* To ten digits, which a stepper that repeats itself keeps. */
static uint64_t add_to_signature(const StepperTest *t, uint64_t hash) {
    char text[96];
    int length = snprintf(text, sizeof text, "%.10g %.10g %.10g", digest(t, t->end),
                          norm(t->p.dynamics.model->objective_count, t->sums), t->p.tick);
    return hash_bytes(hash, text, (size_t)length);
}

mss_status stepper_admit(const Propagator *p, const double *u, uint64_t *signature, Error *error) {
    enum { FLOW_STEPS = 10, MAP_STEPS = 2 };
    size_t n = p->n;
    double *memory = new_doubles(5 * n + p->dynamics.model->objective_count, 1);
    if (!memory) return OUT_OF_MEMORY(error);
    StepperTest t = {*p, u, memory, memory + n, memory + 2 * n, memory + 3 * n, memory + 5 * n, 0};
    t.p.steps = p->discrete ? MAP_STEPS : FLOW_STEPS;
    t.p.duration = (double)t.p.steps * p->tick;
    t.p.dynamics.units = (Units){true, t.scales};
    p->dynamics.log->difference = 1e-8;
    /* Under the shortest wall time, a fast stepper still gets through these tests. */
    p->dynamics.log->deadline = fmax(p->control->deadline, clock_seconds() + 1);
    random_fill(RANDOM_UNIFORM, PROBE_SEED, 0, n, t.direction);
    for (size_t i = 0; i < n; i++) t.direction[i] += t.direction[i] < 0.5 ? -1 : 0;
    mss_status status = run_first(&t, error);
    if (status == MSS_OK) status = test_memory(&t, error);
    if (status == MSS_OK && !is_unrepeatable(p->dynamics)) status = test_overlap(&t, error);
    if (status == MSS_OK && !is_noisy(p->dynamics)) status = test_differences(&t, error);
    if (status == MSS_OK && !is_unrepeatable(p->dynamics))
        *signature = add_to_signature(&t, *signature);
    if (status == MSS_OK && is_unrepeatable(p->dynamics))
        control_report(
            p->control, MSS_NOTE,
            "the stepper does not repeat itself, so it is taken to be random, and brute "
            "force alone gives its slopes. They cost far less, and every run gives the "
            "same, if it takes each state's random numbers from the seed that mss offers");
    if (status == MSS_STOPPED)
        error_format(
            error,
            "stopped in the tests of the stepper, which begin every run; no file is written");
    p->dynamics.log->admitted = clock_seconds();
    free(memory);
    return status;
}
