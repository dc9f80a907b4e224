#include "propagator/adaptive/steps.h"

#include <float.h>

#include "base/linalg.h"
#include "model/parts.h"

/* Up to this size, dense steps are the last resort. */
enum { LARGEST_DENSE_STEPS = 1000 };

/* The step times the fastest rate at which explicit steps are about to become unstable. */
static const double STABLE_STEP = 4;

/* From here on a fast mode may limit them by its error, although it is only dragged along. */
static const double STIFF_STEP = 0.7;

/* ---- The system, as GSL sees it. */

void steps_evaluate(const Solver *s, const double *u, double *rates) {
    const Steps *t = s->steps;
    t->call.model->rhs(&t->call, u, rates);
    if (t->size == s->p.n) return;
    t->call.model->objectives(&t->call, u, t->values);
    for (size_t j = t->first_integrated, k = s->p.n; j < t->all; j++, k++)
        rates[k] = isfinite(t->values[j]) ? t->values[j] : 0;
}

static int system_rates(double time, const double u[], double rates[], void *solver) {
    (void)time;
    steps_evaluate(solver, u, rates);
    return GSL_SUCCESS;
}

/* The integrals feed nothing back, so they need no rows to be stable. */
static int system_jacobian(double time, const double u[], double *matrix, double by_time[],
                           void *solver) {
    (void)time;
    Steps *t = ((Solver *)solver)->steps;
    zero_doubles(matrix, t->size * t->size);
    zero_doubles(by_time, t->size);
    jacobian_move(&t->jacobian, u);
    jacobian_fill(&t->jacobian, t->size, matrix);
    return GSL_SUCCESS;
}

mss_status steps_init(Solver *s, bool integrates, Error *error) {
    const Dynamics *dynamics = &s->p.dynamics;
    size_t own = dynamics->model->objective_count, all = own + dynamics->switches.count;
    size_t size = s->p.n + all - (integrates ? 0 : own);
    Steps *t = s->steps = new_array(1, sizeof *t);
    if (!t) return OUT_OF_MEMORY(error);
    *t =
        (Steps){integrates ? 0 : own, all, size, .system = {system_rates, system_jacobian, size, s},
                .trial = new_zeros(8 * size + 4 * all, 1)};
    if (!t->trial) return OUT_OF_MEMORY(error);
    t->estimate = t->trial + size, t->sizes = t->estimate + size, t->floors = t->sizes + size;
    t->swings = t->floors + size, t->scratch = t->swings + size, t->values = t->scratch + 3 * size,
    t->slopes = t->values + all;
    t->new_slopes = t->slopes + all, t->new_objectives = t->new_slopes + all;
    return MSS_OK;
}

void steps_free(Steps *t) {
    if (!t) return;
    for (StepKind kind = 0; kind < STEP_KINDS; kind++)
        if (t->methods[kind]) gsl_odeiv2_step_free(t->methods[kind]);
    jacobian_free(&t->jacobian);
    collocation_free(&t->collocation);
    ode_integrator_free(&t->imex);
    free(t->call.work);
    free(t->trial);
    free(t);
}

mss_status steps_take_regime(Solver *s, Error *error) {
    Steps *t = s->steps;
    const Dynamics *smooth = &s->regime->smooth;
    jacobian_free(&t->jacobian);
    ode_integrator_free(&t->imex);
    free(t->call.work);
    t->call =
        (mss_call){smooth->model, smooth->parameters, new_doubles(smooth->model->work_size, 1)};
    return t->call.work ? MSS_OK : OUT_OF_MEMORY(error);
}

static mss_status need_jacobian(const Solver *s, Error *error) {
    return s->steps->jacobian.state ? MSS_OK
                                    : jacobian_init(&s->steps->jacobian, s->regime->smooth, error);
}

/* ---- What the errors are measured against. */

/* An objective that cancels a large offset does not feel the last bit of the state. Its rounding
 * shows in a fourth difference over a sliver of a step. own
 * (size) has the rates at u. */
static void measure_cancellation(Solver *s, const double *own) {
    static const double SLIVER = 3e-4, OFFSETS[] = {-2, -1, 1, 2}, WEIGHTS[] = {1, -4, -4, 1};
    Steps *t = s->steps;
    size_t n = s->p.n;
    double *moved = t->scratch, *rates = moved + t->size, *sums = moved + n;
    for (size_t k = n; k < t->size; k++) sums[k - n] = 6 * own[k];
    for (size_t j = 0; j < sizeof OFFSETS / sizeof *OFFSETS; j++) {
        for (size_t i = 0; i < n; i++)
            moved[i] = s->u[i] + OFFSETS[j] * SLIVER * t->longest * own[i];
        steps_evaluate(s, moved, rates);
        add_scaled(t->size - n, WEIGHTS[j], rates + n, sums);
    }
    for (size_t k = n; k < t->size; k++) s->noise[k] = fmax(s->noise[k], fabs(sums[k - n]));
}

void measure_noise(Solver *s) {
    enum { MOST_CRAWLS = 16 };
    static const double CRAWL = 1e-2;
    Steps *t = s->steps;
    double *moved = t->scratch, *rates = moved + t->size, *own = rates + t->size;
    for (size_t i = 0; i < s->p.n; i++)
        moved[i] = s->u[i] * (1 + (i % 2 ? -1 : 1) * (double)(1 + i % 3) * DBL_EPSILON);
    steps_evaluate(s, moved, rates);
    steps_evaluate(s, s->u, own);
    for (size_t i = 0; i < t->size; i++)
        s->noise[i] = fmax(fabs(rates[i] - own[i]), s->noise[i] / 16);
    /* A kink shortens a few steps, and rounding all of them. */
    t->crawls = t->worst >= s->p.n && s->next < CRAWL * t->longest ? t->crawls + 1 : 0;
    t->cancels |= t->crawls > MOST_CRAWLS;
    if (t->cancels) measure_cancellation(s, own);
    /* A slide mixes rates that cancel. */
    const mss_model *held = s->p.dynamics.held;
    if (s->regime->slide_count)
        held->rhs(&(mss_call){held, s->regime->numbers, t->call.work}, s->u, rates);
    for (size_t i = 0; s->regime->slide_count && i < s->p.n; i++)
        s->noise[i] = fmax(s->noise[i], 4 * DBL_EPSILON * fabs(rates[i] - own[i]));
    spread_over_parts(s->p.dynamics, s->noise);
}

mss_status measure_fastest(Solver *s, Error *error) {
    enum { ITERATIONS = 8, AVERAGED = 4 };
    Steps *t = s->steps;
    size_t n = s->p.n;
    double *x = t->scratch, logarithm = 0;
    TRY(need_jacobian(s, error));
    jacobian_move(&t->jacobian, s->u);
    double *sizes = x + t->size, largest = max_abs(n, t->sizes);
    for (size_t i = 0; i < n; i++)
        sizes[i] = t->sizes[i] > 1e-100 * largest ? t->sizes[i] : largest > 0 ? largest : 1;
    for (size_t i = 0; i < n; i++) x[i] = sizes[i] * sin((double)(i * i + 1));
    for (size_t k = 0; k < ITERATIONS; k++) {
        jacobian_apply(&t->jacobian, false, 1, x, x);
        double length = 0;
        for (size_t i = 0; i < n; i++) {
            x[i] = isfinite(x[i]) ? x[i] : 0;
            length = fmax(length, fabs(x[i]) / sizes[i]);
        }
        if (k >= ITERATIONS - AVERAGED) logarithm += log(length) / AVERAGED;
        scale_by(n, 1 / length, x);
    }
    t->fastest = isfinite(logarithm) ? exp(logarithm) : 0;
    return MSS_OK;
}

/* On a stiff problem the estimate of an implicit-explicit step is of low order, and mostly shows
 * errors that the next step damps. */
static double tolerance_of(const Solver *s) {
    return s->tolerance * (s->steps->kind == IMEX_STEPS ? 100 : 1);
}

/* Rounding in a rate gathers over a step, unless a fast decay forgets it. */
static double allowed_error(const Solver *s, size_t i, double step) {
    static const double ROUNDING = 100 * DBL_EPSILON, MOST_NOISE = 1e-3, LEAST_WEIGHT = 1e-290;
    const Steps *t = s->steps;
    double size = t->sizes[i], noise = step * s->noise[i], scale = size;
    if (s->p.dynamics.units.scaled && s->p.dynamics.units.scales[i] < size)
        scale = s->p.dynamics.units.scales[i];
    if (step * t->fastest > STABLE_STEP)
        noise = fmin(noise, MOST_NOISE * size + STABLE_STEP * s->noise[i] / t->fastest);
    return tolerance_of(s) * (scale > t->floors[i] ? scale : t->floors[i]) + ROUNDING * size +
           noise + LEAST_WEIGHT;
}

/* A guard need only be resolved. An integral is allowed the error of the longest step, so that one
 * across a jump can be short enough. */
static double allowed_in_integral(const Solver *s, size_t k, double step) {
    static const double GUARD_TOLERANCE = 1e-5;
    const Steps *t = s->steps;
    bool guard = k >= t->size - s->p.dynamics.switches.count;
    double size = fmax(t->sizes[k], fabs(t->trial[k]) / step);
    return (guard ? GUARD_TOLERANCE : s->tolerance) * size * fmax(step, t->longest) +
           4 * step * s->noise[k] + DBL_MIN;
}

static double miss_of(Solver *s, double step) {
    Steps *t = s->steps;
    size_t n = s->p.n;
    double miss = 0;
    if (!is_bounded(n, t->trial) || !all_finite(t->size, t->estimate)) return INFINITY;
    for (size_t i = 0; i < n; i++)
        t->sizes[i] = fabs(s->before[i]) > fabs(t->trial[i]) ? s->before[i] : t->trial[i];
    spread_over_parts(s->p.dynamics, t->sizes);
    for (size_t i = 0; i < t->size; i++) {
        s->weights[i] = i < n ? allowed_error(s, i, step) : allowed_in_integral(s, i, step);
        if (fabs(t->estimate[i]) > miss * s->weights[i])
            miss = fabs(t->estimate[i]) / s->weights[i], t->worst = i;
    }
    return miss;
}

/* ---- One step. */

static bool is_loose(const Solver *s) {
    return s->tolerance > LOOSEST_LINEARISED;
}

/* In evaluations of f, as measured for one of about ten operations a variable. */
static double step_work(const Solver *s, StepKind kind) {
    double size = (double)s->steps->size;
    if (kind == EXPLICIT_STEPS) return is_loose(s) ? 7 : 14;
    if (kind == IMEX_STEPS) return s->p.can.costly_solves ? 250 : 60;
    return kind == RADAU_STEPS ? 150 + 25 * size + 4 * size * size
                               : 200 + 15 * size + size * size / 8;
}

static double attempt_work(const Solver *s, StepKind kind) {

    return step_work(s, kind) * (double)(s->steps->size + CALL_OVERHEAD);
}

/* Extrapolated steps judge the first move of each entry against its start, so the integrals get
 * one. */
static mss_status library_step(Solver *s, double step, int *failed, Error *error) {
    Steps *t = s->steps;
    bool dense = is_dense(t->kind);
    gsl_odeiv2_step **method = &t->methods[t->kind];
    if (dense) TRY(need_jacobian(s, error));
    if (!*method)
        *method = gsl_odeiv2_step_alloc(
            dense ? gsl_odeiv2_step_bsimp : step_type_for(is_loose(s) ? "rkck" : "rk8pd", t->size),
            t->size);
    if (!*method) return OUT_OF_MEMORY(error);
    for (size_t k = s->p.n; k < t->size; k++) t->trial[k] = dense * step * t->sizes[k];
    if (dense) blas_turn(true);
    *failed =
        gsl_odeiv2_step_apply(*method, 0, step, t->trial, t->estimate, NULL, NULL, &t->system);
    if (dense) blas_turn(false);
    for (size_t k = s->p.n; k < t->size; k++) t->trial[k] -= dense * step * t->sizes[k];
    return MSS_OK;
}

/* Moves u (size) by one step of collocation, whose stages also give the integrals. */
static bool collocate(const Solver *s, double step, double *u) {
    Steps *t = s->steps;
    size_t n = s->p.n;
    double *stages = t->collocation.stages, *rates = t->scratch;
    for (size_t j = 0; j < RADAU_STAGES; j++) copy_doubles(stages + j * n, u, n);
    if (!find_stages(&t->collocation, &t->jacobian, u, step, s->weights, stages)) return false;
    for (size_t j = 0; t->size > n && j < RADAU_STAGES; j++) {
        steps_evaluate(s, stages + j * n, rates);
        add_scaled(t->size - n, step * t->radau.rows[TABLEAU_WEIGHTS][j], rates + n, u + n);
    }
    copy_doubles(u, stages + (RADAU_STAGES - 1) * n, n);
    return true;
}

/* The steps that retrace dense ones for their tangents also damp a fast mode that rings, which none
 * of GSL's of high order does. Two half steps are set against a whole one. */
static mss_status radau_step(Solver *s, double step, int *failed, Error *error) {
    Steps *t = s->steps;
    TRY(need_jacobian(s, error));
    if (!t->collocation.matrix) {
        radau_tableau(&t->radau);
        TRY(collocation_init(&t->collocation, &t->radau, s->p.n, error));
    }
    zero_doubles(t->trial + s->p.n, t->size - s->p.n);
    copy_doubles(t->estimate, t->trial, t->size);
    *failed = !collocate(s, step, t->estimate);
    for (int half = 0; half < 2 && !*failed; half++) *failed = !collocate(s, step / 2, t->trial);
    add_scaled(t->size, -1, t->trial, t->estimate);
    return MSS_OK;
}

/* A band is taken anew at each step. A costly Jacobian is kept until a step fails, or the steps
 * have grown by this factor. */
static mss_status prepare_imex(Solver *s, double step, Error *error) {
    enum { GROWTH = 4 };
    Steps *t = s->steps;
    if (!t->imex.before) {
        t->imex_renewed = 0;
        TRY(ode_integrator_init(&t->imex, s->regime->smooth, &imex_step_type, s->p.control, error));
        t->imex.estimate_error = true;
    }
    if (s->p.can.costly_solves && step <= GROWTH * t->imex_renewed) return MSS_OK;
    t->imex_renewed = step;
    return set_stiff_part(&t->imex, s->before, error);
}

/* Two half steps, so that Simpson's rule gives the integrals. */
static mss_status imex_step(Solver *s, double step, int *failed, Error *error) {
    Steps *t = s->steps;
    size_t n = s->p.n, count = t->size - n;
    double *estimate = t->scratch, *rates = estimate + t->size;
    TRY(prepare_imex(s, step, error));
    zero_doubles(t->estimate, t->size);
    zero_doubles(t->trial + n, count);
    for (int half = 0; half <= 2 && !*failed; half++) {
        if (half)
            *failed = gsl_odeiv2_step_apply(t->imex.ode.step, 0, step / 2, t->trial, estimate, NULL,
                                            NULL, &t->imex.ode.system);
        if (half) add_scaled(n, 1, estimate, t->estimate);
        if (count) steps_evaluate(s, t->trial, rates);
        add_scaled(count, step * (half == 1 ? 4 : 1) / 6, rates + n, t->trial + n);
    }
    return velocity_status(&t->imex.base, error);
}

mss_status steps_attempt(Solver *s, double step, double *miss, Error *error) {
    Steps *t = s->steps;
    int failed = 0;
    copy_doubles(t->trial, s->before, s->p.n);
    s->work += attempt_work(s, t->kind);
    TRY((t->kind == IMEX_STEPS    ? imex_step
         : t->kind == RADAU_STEPS ? radau_step
                                  : library_step)(s, step, &failed, error));
    *miss = failed ? INFINITY : miss_of(s, step);
    if (*miss > 1) t->imex_renewed = 0, t->failures++;
    return MSS_OK;
}

/* A mode that the state leaves at rest sets no limit by its error, though a tangent may have it. */
mss_status steps_limit(Solver *s, double *limit, Error *error) {
    enum { LOOK_EVERY = 16 };
    Steps *t = s->steps;
    *limit = fmin(*limit, t->limit);
    if (is_loose(s) || t->kind != EXPLICIT_STEPS) return MSS_OK;
    if (!t->jacobian.state || t->count % LOOK_EVERY == 0) TRY(measure_fastest(s, error));
    s->next = fmin(s->next, STABLE_STEP / t->fastest);
    return MSS_OK;
}

double steps_resize(const Solver *s, double step, double miss) {
    static const double SAFETY = 0.85, MOST_CHANGE = 5;
    const Steps *t = s->steps;
    double order = t->kind == IMEX_STEPS    ? 4
                   : t->kind == RADAU_STEPS ? RADAU_STAGES + 2
                                            : gsl_odeiv2_step_order(t->methods[t->kind]);
    step *= fmin(fmax(SAFETY * pow(miss, -1 / order), 1 / MOST_CHANGE), MOST_CHANGE);
    return t->kind == IMEX_STEPS ? round_step(&t->imex, step) : step;
}

/* ---- The kind of step. */

/* The kind to try against this one, or STEP_KINDS. Extrapolated steps that often fail may be
 * unstable. */
static StepKind rival_of(const Solver *s, StepKind kind) {
    const Steps *t = s->steps;
    const mss_model *model = s->p.dynamics.model;
    /* At a loose tolerance, even a small grid is cheaper without dense steps. */
    bool grid = is_loose(s) && model->grid_fields && model->grid_nodes > SMALL_SYSTEM / 3;
    bool sparse = (s->p.n > SMALL_SYSTEM || grid) && stiff_part_possible(model);
    bool dense = s->p.n <= LARGEST_DENSE_STEPS && (!sparse || is_loose(s));
    if (sparse && kind != IMEX_STEPS) return IMEX_STEPS;
    bool small = s->p.n <= SMALL_SYSTEM;
    if (kind == EXTRAPOLATED_STEPS)
        return small && 3 * t->failures > t->count ? RADAU_STEPS : STEP_KINDS;
    if (kind == EXPLICIT_STEPS && small && t->lost == EXTRAPOLATED_STEPS) return RADAU_STEPS;
    return dense ? EXTRAPOLATED_STEPS : STEP_KINDS;
}

static void change_kind(Steps *t, StepKind kind, StepKind incumbent) {
    t->kind = kind, t->incumbent = incumbent;
    t->count = t->failures = 0, t->imex_renewed = 0;
}

/* A rival is tried once the present kind has spent what that trial costs, and stays if it covers
 * more time for its work. Each trial that fails doubles the wait. */
mss_status steps_choose(Solver *s, double step, Error *error) {
    enum { TRIAL_STEPS = 8, LOOK_EVERY = 4, FEWEST_STEPS = 24, MOST_PATIENCE = 64 };
    static const double GROWTH = 1.2;
    /* Steps of a few periods of a ringing mode fail where far longer ones do not. */
    static const double PAST_RINGING = 1e4;
    Steps *t = s->steps;
    StepKind kind = t->kind, rival = rival_of(s, kind);
    t->time += step;
    if (++t->count % LOOK_EVERY) return MSS_OK;
    double pace = t->time / (s->work - t->work_before),
           spent = (double)t->count * step_work(s, kind);
    bool growing = t->count <= LOOK_EVERY || pace > GROWTH * t->pace;
    bool due = rival < STEP_KINDS && spent >= t->patience * fmax(TRIAL_STEPS * step_work(s, rival),
                                                                 FEWEST_STEPS * step_work(s, kind));
    t->time = 0, t->work_before = s->work, t->pace = pace;
    if (kind == EXPLICIT_STEPS ? !due : growing) return MSS_OK;
    TRY(measure_fastest(s, error));
    double explicit_pace = STABLE_STEP / t->fastest / attempt_work(s, EXPLICIT_STEPS);
    bool lost = t->incumbent < STEP_KINDS && pace < t->incumbent_pace;
    if (lost) t->lost = kind;
    if (t->incumbent < STEP_KINDS) t->patience = lost ? fmin(2 * t->patience, MOST_PATIENCE) : 1;
    if (lost || (kind != EXPLICIT_STEPS && pace < explicit_pace / 2))
        change_kind(t, lost ? t->incumbent : EXPLICIT_STEPS, STEP_KINDS);
    else if (due && step * t->fastest > STIFF_STEP)
        change_kind(t, rival, kind), t->incumbent_pace = pace,
                                     s->next *= rival == RADAU_STEPS ? PAST_RINGING : 1;
    else if (due)
        change_kind(t, EXPLICIT_STEPS, STEP_KINDS);
    else
        t->incumbent = STEP_KINDS;
    return MSS_OK;
}
