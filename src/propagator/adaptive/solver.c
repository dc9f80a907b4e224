#include "propagator/adaptive/solver.h"

#include <float.h>

#include "base/linalg.h"
#include "model/forcing.h"
#include "model/parts.h"
#include "propagator/adaptive/steps.h"

/* A step of this share of the longest one changes nothing but the side of a switch. */
static const double NEGLIGIBLE_STEP = 1e-11;

mss_status solver_init(Solver *s, const Propagator *p, double tolerance, bool integrates,
                       Error *error) {
    *s = (Solver){*p, .tolerance = tolerance};
    TRY(steps_init(s, integrates, error));
    size_t size = s->steps->size, all = s->steps->all;
    s->u = new_zeros(6 * size + 2 * all, 1);
    if (!s->u) return OUT_OF_MEMORY(error);
    s->rate = s->u + size, s->before = s->rate + size, s->peaks = s->before + size;
    s->noise = s->peaks + size, s->weights = s->noise + size, s->objectives = s->weights + size;
    s->integrals = integrates ? s->objectives + all : NULL;
    Periods periods;
    TRY(forcing_periods(p->dynamics, &periods, error));
    s->steps->limit = periods.shortest > 0 ? periods.shortest / 8 : INFINITY;
    return MSS_OK;
}

void solver_free(Solver *s) {
    steps_free(s->steps);
    free(s->regime);
    free(s->u);
    *s = (Solver){0};
}

static size_t event_count(const Solver *s) {
    return 2 * s->p.dynamics.switches.count;
}

static Event event_at(size_t index) {
    return (Event){index / 2, index % 2};
}

/* The objectives at u, and their rates of change, for a step of about this length. */
static void look_at(const Solver *s, const double *u, double step, double *objectives,
                    double *slopes) {
    static const double SHARE = 1e-5;
    Steps *t = s->steps;
    double *rates = t->scratch, *moved = rates + t->size;
    steps_evaluate(s, u, rates);
    copy_doubles(objectives, t->values, t->all);
    if (!event_count(s)) return;
    for (size_t i = 0; i < s->p.n; i++) moved[i] = u[i] + SHARE * step * rates[i];
    t->call.model->objectives(&t->call, moved, slopes);
    for (size_t j = 0; j < t->all; j++) slopes[j] = (slopes[j] - objectives[j]) / (SHARE * step);
}

static void evaluate_here(Solver *s) {
    Steps *t = s->steps;
    size_t n = s->p.n, fields = fields_size(s->p.dynamics.model);
    steps_evaluate(s, s->u, s->rate);
    copy_doubles(s->objectives, t->values, t->all);
    if (s->p.discrete) add_scaled(n, -1, s->u, s->rate);
    for (size_t k = n; k < t->size; k++) t->sizes[k] = fmax(t->sizes[k], fabs(s->rate[k]));
    for (size_t i = 0; i < n; i++) {
        if (t->sizes[i] > s->peaks[i]) s->peaks[i] = t->sizes[i];
        if (t->sizes[i] > 1e3 * t->floors[i]) t->floors[i] = 0;
        /* The rounding in a decay shrinks with it, long before it is measured again. */
        if (i >= fields && s->u[i] * s->rate[i] < 0 && fabs(s->u[i]) < fabs(s->before[i]))
            s->noise[i] *= fabs(s->u[i] / s->before[i]);
        /* Near 0, one that oscillates is still measured against its swing. */
        if (s->u[i] * s->before[i] < 0)
            t->floors[i] = fmax(t->swings[i] / 10, t->floors[i] / 4), t->swings[i] = 0;
        if (fabs(s->u[i]) > t->swings[i]) t->swings[i] = fabs(s->u[i]);
    }
}

static void measure_sizes(const Solver *s) {
    copy_doubles(s->steps->sizes, s->u, s->p.n);
    spread_over_parts(s->p.dynamics, s->steps->sizes);
}

mss_status solver_start(Solver *s, const double *u, double step, Error *error) {
    Steps *t = s->steps;
    size_t n = s->p.n;
    memmove(s->u, u, n * sizeof *u);
    zero_doubles(s->rate, 5 * t->size + 2 * t->all);
    zero_doubles(t->sizes, 3 * t->size);
    free(s->regime);
    TRY(regime_at(s->p.dynamics, s->u, &s->regime, error));
    TRY(steps_take_regime(s, error));
    t->kind = EXPLICIT_STEPS, t->incumbent = t->lost = STEP_KINDS, t->count = t->failures = 0,
    t->patience = 1, t->fastest = t->time = 0, t->work_before = s->work;
    s->at_event = false;
    measure_sizes(s);
    evaluate_here(s);
    measure_noise(s);
    /* A hundredth of the time in which f changes the state by its own size. */
    s->next = step > 0 ? step : fmin(0.01 * fmax(norm(n, s->u), 1e-3) / norm(n, s->rate), 1);
    t->longest = s->next; /* so that a first step can be negligible too */
    return all_finite(n, s->rate) ? MSS_OK : blow_up(n, s->u, error);
}

mss_status solver_start_like(Solver *s, const Solver *other, const double *u, Error *error) {
    TRY(solver_start(s, u, other->next, error));
    if (other->kind != RADAU_STEPS) s->steps->kind = other->kind; /* those need weights */
    return MSS_OK;
}

/* ---- A step that meets the tolerance. */

/* Where f ends, as a root does at 0, no step can reach the end without passing it. So a negligible
 * one is taken by Euler's rule, and stops a variable that it would carry across 0. */
static void step_by_euler(const Solver *s, double step) {
    Steps *t = s->steps;
    for (size_t i = 0; i < t->size; i++) {
        double start = i < s->p.n ? s->before[i] : 0;
        t->trial[i] = start + step * s->rate[i];
        if (start != 0 && signbit(start) != signbit(t->trial[i])) t->trial[i] = 0;
    }
}

/* A variable that leaves 0 at a kink of f has no size yet that its error could be a share of. */
static mss_status attempt(Solver *s, double step, double *miss, Error *error) {
    const Steps *t = s->steps;
    TRY(steps_attempt(s, step, miss, error));
    if (*miss <= 1 || step >= NEGLIGIBLE_STEP * t->longest) return MSS_OK;
    if (isinf(*miss)) step_by_euler(s, step);
    if (isinf(*miss) || (t->worst < s->p.n && s->before[t->worst] == 0)) *miss = 1;
    return MSS_OK;
}

/* A variable that has all but died out may be left with the rounding of f, which no step resolves.
 */
static void raise_floor(const Solver *s) {
    static const double TINY = 1e-4;
    Steps *t = s->steps;
    size_t worst = t->worst;
    if (worst >= s->p.n || t->sizes[worst] > TINY * s->peaks[worst]) return;
    double floor = fmin(fabs(t->estimate[worst]) / s->tolerance, TINY * s->peaks[worst]);
    for (size_t i = 0; i < s->p.n; i++)
        if (t->sizes[i] == t->sizes[worst]) t->floors[i] = fmax(t->floors[i], floor);
}

static mss_status find_step(Solver *s, double limit, double *step, Error *error) {
    enum { STUBBORN = 3, MOST_ATTEMPTS = 500 };
    for (size_t attempts = 1; attempts < MOST_ATTEMPTS; attempts++) {
        double miss;
        *step = fmin(s->next, limit);
        TRY(attempt(s, *step, &miss, error));
        if (miss > 1 || *step == s->next) s->next = steps_resize(s, *step, miss);
        if (miss <= 1) return MSS_OK;
        if (attempts == 1) measure_noise(s);
        if (attempts >= STUBBORN && isfinite(miss)) raise_floor(s);
    }
    return blow_up(s->p.n, s->before, error);
}

/* ---- Events. */

static double margin(const Solver *s, Event event, const double *objectives) {
    return regime_margin(s->regime, event, objectives);
}

static mss_status attempt_and_look(Solver *s, double step, double *miss, Error *error) {
    Steps *t = s->steps;
    TRY(attempt(s, step, miss, error));
    look_at(s, t->trial, step, t->new_objectives, t->new_slopes);
    return MSS_OK;
}

/* The Illinois rule. The step ends just beyond the event, so that a new start would agree. */
static mss_status locate(Solver *s, Event event, double *step, double *miss, Error *error) {
    enum { MOST_ROUNDS = 60 };
    Steps *t = s->steps;
    double near = 0, far = *step, inside = margin(s, event, s->objectives),
           outside = margin(s, event, t->new_objectives);
    double least_move = DBL_EPSILON * far,
           close = 1e-3 * s->tolerance * fmin(inside, inside - outside), now = outside;
    for (int round = 0, side = 0;
         round < MOST_ROUNDS && !(now < 0 && -now <= close) && far - near > 2 * least_move;
         round++) {
        *step = near + (far - near) * inside / (inside - outside);
        *step = fmin(fmax(*step, near + least_move), far - least_move);
        TRY(attempt_and_look(s, *step, miss, error));
        now = margin(s, event, t->new_objectives);
        if (now >= 0)
            near = *step, inside = now, outside /= side > 0 ? 2 : 1, side = 1;
        else
            far = *step, outside = now, inside /= side < 0 ? 2 : 1, side = -1;
        least_move *= fabs(now) <= close || round > MOST_ROUNDS / 4 ? 4 : 1;
    }
    if (*step == far) return MSS_OK;
    *step = far;
    return attempt_and_look(s, far, miss, error);
}

/* A guard can leave its range and be back before the step ends. The tangents at the two ends then
 * meet outside, and this gives that time. */
static double time_of_dip(const Solver *s, Event event, double step) {
    const Steps *t = s->steps;
    size_t j = s->p.dynamics.model->objective_count + event.guard;
    double first = margin(s, event, s->objectives), last = margin(s, event, t->new_objectives);
    double sign = event.upwards ? -1 : 1, falling = sign * t->slopes[j],
           rising = sign * t->new_slopes[j];
    if (!(falling < 0 && rising > 0 && first >= 0 && isfinite(first))) return INFINITY;
    double time = (last - rising * step - first) / (falling - rising);
    if (time > 0 && time < step && first + falling * time > 0) return INFINITY;
    return first + falling * step > 0 && last - rising * step > 0
               ? INFINITY
               : fmin(fmax(time, step / 8), step * 7 / 8);
}

/* What the guards make of a step. */
typedef struct {
    double share; /* of the step at which the first of them seems to leave; above 1 if none does */
    Event event;
    bool on_edge; /* that one has only just entered its range */
    double dip;   /* see time_of_dip */
} GuardWatch;

static GuardWatch watch_guards(const Solver *s, double step) {
    static const double EDGE = 1e-9;
    GuardWatch watch = {INFINITY, .dip = INFINITY};
    for (size_t k = 0; k < event_count(s); k++) {
        Event event = event_at(k);
        double first = margin(s, event, s->objectives),
               last = margin(s, event, s->steps->new_objectives);
        bool leaves = last < 0 && !(last >= first), on_edge = !(first > -EDGE * last);
        double share = on_edge ? 0 : first / (first - last);
        watch.dip = fmin(watch.dip, time_of_dip(s, event, step));
        if (leaves && share < watch.share) watch = (GuardWatch){share, event, on_edge, watch.dip};
    }
    return watch;
}

/* At the start of the step, at about the speed that it keeps. */
static bool is_leaving(const Solver *s, Event event) {
    size_t j = s->p.dynamics.model->objective_count + event.guard;
    double sign = event.upwards ? 1 : -1;
    return sign * s->steps->slopes[j] > fabs(s->steps->new_slopes[j]) / 2;
}

/* Shortens the step until it holds no event but at its end. */
static mss_status end_at_event(Solver *s, double *step, Error *error) {
    enum { MOST_ROUNDS = 100 };
    static const double AT_END = 1 - 1e-9;
    Steps *t = s->steps;
    double negligible = NEGLIGIBLE_STEP * *step, miss = 0;
    size_t located = SIZE_MAX;
    look_at(s, s->before, *step, s->objectives, t->slopes);
    look_at(s, t->trial, *step, t->new_objectives, t->new_slopes);
    for (int round = 0;; round++) {
        GuardWatch watch = watch_guards(s, *step);
        s->at_event = watch.share <= 1, s->event = watch.event;
        bool found = watch.share > AT_END || (watch.event.guard == located && !watch.on_edge);
        if (*step <= negligible || round == MOST_ROUNDS || (found && miss <= 1 && isinf(watch.dip)))
            return MSS_OK;
        if (miss <= 1 && !found && !watch.on_edge) {
            TRY(locate(s, watch.event, step, &miss, error));
            located = watch.event.guard;
            continue;
        }
        /* The event counts even if so short a step is lost in the rounding of the state. */
        if (!found && watch.on_edge && is_leaving(s, watch.event))
            return attempt_and_look(s, *step = negligible, &miss, error);
        *step = miss > 1 ? *step / 2 : found ? watch.dip : *step / 8;
        located = SIZE_MAX;
        TRY(attempt_and_look(s, *step, &miss, error));
    }
}

mss_status solver_cross(Solver *s, Saltation **saltation, Error *error) {
    Steps *t = s->steps;
    Regime *next;
    /* Any pull is right, and this one adds no stiffness. */
    if (!s->regime->slide_count) TRY(measure_fastest(s, error));
    double pull = s->regime->slide_count ? s->regime->pull : t->fastest > 0 ? t->fastest : 1;
    mss_status status = regime_after(s->regime, s->event, s->u, pull, &next, saltation, error);
    if (next) free(s->regime), s->regime = next;
    s->at_event = false;
    TRY(steps_take_regime(s, error));
    TRY(status);
    copy_doubles(s->before, s->u, s->p.n);
    evaluate_here(s);
    return MSS_OK;
}

/* ---- One step. */

static mss_status iterate(Solver *s, Error *error) {
    Steps *t = s->steps;
    size_t n = s->p.n;
    if (s->integrals) add_scaled(t->all, 1, s->objectives, s->integrals);
    t->call.model->rhs(&t->call, s->before, s->u);
    s->taken = 1, s->work += 4 * (double)(n + CALL_OVERHEAD);
    if (!is_bounded(n, s->u)) return blow_up(n, s->before, error);
    measure_sizes(s);
    evaluate_here(s);
    for (size_t i = 0; i < n; i++) {
        s->noise[i] = DBL_EPSILON * t->sizes[i];
        s->weights[i] = s->tolerance * t->sizes[i];
    }
    return MSS_OK;
}

static mss_status step_forward(Solver *s, double limit, Error *error) {
    enum { NOISE_EVERY = 16 };
    Steps *t = s->steps;
    size_t n = s->p.n;
    double step;
    s->kind = t->kind;
    TRY(steps_limit(s, &limit, error));
    TRY(find_step(s, limit, &step, error));
    double whole = step;
    t->longest = fmax(t->longest, step);
    if (event_count(s)) TRY(end_at_event(s, &step, error));
    s->taken = step;
    copy_doubles(s->u, t->trial, n);
    evaluate_here(s);
    if (!is_bounded(n, s->u) || (!s->at_event && !all_finite(n, s->rate)))
        return blow_up(n, s->before, error);
    for (size_t j = 0; s->integrals && j < s->p.dynamics.model->objective_count; j++)
        s->integrals[j] += s->at_event || isfinite(s->objectives[j]) ? t->trial[n + j] : NAN;
    if (t->kind != EXPLICIT_STEPS || t->count % NOISE_EVERY == 0) measure_noise(s);
    return steps_choose(s, whole, error);
}

mss_status solver_step(Solver *s, double limit, Error *error) {
    SCOPED Saltation *saltation = NULL;
    if (s->at_event) TRY(solver_cross(s, &saltation, error));
    if (control_stopped(s->p.control)) return PAUSED(error);
    copy_doubles(s->before, s->u, s->p.n);
    return s->p.discrete ? iterate(s, error) : step_forward(s, limit, error);
}

bool solver_rests(Solver *s, double *state, double *objectives) {
    static const double ROUNDINGS = 100;
    const Steps *t = s->steps;
    size_t n = s->p.n;
    double *before = t->scratch, *now = before + t->size, *rates = now + t->size;
    copy_doubles(before, s->before, n);
    copy_doubles(now, s->u, n);
    spread_over_parts(s->p.dynamics, before);
    spread_over_parts(s->p.dynamics, now);
    for (size_t i = 0; i < n; i++)
        state[i] = now[i] <= fmin(DIED_OUT * s->peaks[i], before[i]) ? 0 : s->u[i];
    t->call.model->rhs(&t->call, state, rates);
    t->call.model->objectives(&t->call, state, t->values);
    if (objectives) copy_doubles(objectives, t->values, s->p.dynamics.model->objective_count);
    for (size_t i = 0; i < n; i++)
        if (!(fabs(rates[i]) <= ROUNDINGS * s->noise[i]) &&
            turns_of(s->p.dynamics.turns, i).common != ANY_TURN)
            return false;
    return !s->at_event;
}

mss_status solver_state_within(Solver *s, double share, double *state, Error *error) {
    Steps *t = s->steps;
    StepKind next = t->kind;
    double miss;
    t->kind = s->kind;
    mss_status status = steps_attempt(s, share * s->taken, &miss, error);
    t->kind = next;
    copy_doubles(state, isfinite(miss) ? t->trial : s->u, s->p.n);
    return status;
}
