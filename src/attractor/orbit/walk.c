#include "attractor/orbit/search.h"

#include "base/linalg.h"
#include "base/random.h"
#include "model/forcing.h"
#include "model/parts.h"

static const double WALK_TOLERANCE = 1e-6;

/* A variable that hardly moves is still followed to the tolerance of this share of its size. Large
 * systems have no steps of high order that would make a small share cheap. */
static double least_range(const Walk *w) {
    return w->size > SMALL_SYSTEM ? 0.1 : 1e-3;
}

/* That of a map is the first whole number of iterations. */
static mss_status find_period(const Propagator *p, double *period, Error *error) {
    enum { MOST_TURNS = 1000 };
    Periods periods;
    TRY(forcing_periods(p->dynamics, &periods, error));
    *period = periods.common;
    if (!p->discrete) return MSS_OK;
    *period = periods.common == 0 ? 1 : NAN;
    for (int turns = 1; isnan(*period) && turns <= MOST_TURNS; turns++) {
        double time = turns * periods.common;
        if (fabs(time - round(time)) <= 1e-13 * time) *period = round(time);
    }
    return MSS_OK;
}

mss_status walk_init(Walk *w, const Propagator *p, Error *error) {
    enum {
        ARRAYS = 13 + RECENT_STATES,
        MOST_RETURNS = 1025,
        FEWEST_RETURNS = 9,
        RETURN_NUMBERS = 1 << 16
    };
    size_t n = p->n, room = size_min(size_max(RETURN_NUMBERS / n, FEWEST_RETURNS), MOST_RETURNS);
    *w = (Walk){.size = unclocked_size(p),
                .ranges = new_zeros(ARRAYS, n),
                .section = FIXED_PERIOD,
                .returns = {room, .states = new_doubles(room, n + 1)},
                .shortest_pulse = INFINITY};
    if (!w->ranges || !w->returns.states) return OUT_OF_MEMORY(error);
    w->returns.times = w->returns.states + room * n;
    double **arrays[] = {&w->sizes,  &w->lows,  &w->highs, &w->last_lows, &w->last_highs, &w->peaks,
                         &w->limits, &w->turns, &w->first, &w->calmest,   &w->recent};
    for (size_t k = 0; k < sizeof arrays / sizeof *arrays; k++)
        *arrays[k] = w->ranges + (k + 1) * n;
    w->scratch = w->recent + RECENT_STATES * n;
    Propagator own = *p;
    own.dynamics.units = (Units){true, w->limits};
    TRY(find_period(p, &w->period, error));
    TRY(solver_init(&w->solver, &own, WALK_TOLERANCE, false, error));
    return solver_init(&w->twin, &own, WALK_TOLERANCE, false, error);
}

void walk_free(Walk *w) {
    solver_free(&w->solver);
    solver_free(&w->twin);
    free(w->ranges);
    free(w->returns.states);
}

/* The first return of a forcing comes at an odd phase, where no switch is likely to be. */
mss_status walk_from(Walk *w, const double *u, Error *error) {
    const Propagator *p = &w->solver.p;
    copy_doubles(w->limits, u, p->n);
    spread_over_parts(p->dynamics, w->limits);
    for (size_t i = 0; i < p->n; i++) w->limits[i] = w->limits[i] > 0 ? w->limits[i] : 1;
    w->twin_time = NAN, w->returns.count = 0;
    w->next_return = w->time + (p->discrete ? 1 : 0.3819660112501051 * w->period);
    return solver_start(&w->solver, u, 0, error);
}

static double longest_step(const Walk *w) {
    return w->time < w->careful_until ? w->careful_step : INFINITY;
}

/* ---- Returns. */

static double *add_return(Walk *w, double time) {
    size_t place = w->returns.count++ % w->returns.room;
    w->returns.times[place] = time;
    return w->returns.states + place * w->solver.p.n;
}

const double *earlier_return(const Walk *w, size_t back, double *time) {
    size_t place = (w->returns.count - 1 - back) % w->returns.room;
    *time = w->returns.times[place];
    return w->returns.states + place * w->solver.p.n;
}

void choose_section(Walk *w) {
    if (w->period != 0 || w->calm == 0) return;
    w->section = w->fastest, w->level = w->calmest[w->fastest], w->direction = w->calmest_direction;
    w->section_calm = w->calm, w->returns.count = 0;
}

/* Notes a return within the last step, which the secant rule locates. */
static mss_status watch_section(Walk *w, Error *error) {
    enum { ROUNDS = 6 };
    Solver *s = &w->solver;
    size_t i = w->section;
    double turn = w->turns[i], after = w->direction * (s->u[i] - w->level);
    double passed = turn > 0 ? turn * floor(after / turn) : 0;
    double shares[2] = {0, 1},
           heights[2] = {w->direction * (s->before[i] - w->level) - passed, after - passed};
    if (!(heights[0] < 0 && heights[1] >= 0)) return MSS_OK;
    double share = 1, height = INFINITY;
    for (int round = 0; round < ROUNDS && fabs(height) > 10 * s->weights[i]; round++) {
        share = shares[0] - heights[0] * (shares[1] - shares[0]) / (heights[1] - heights[0]);
        TRY(solver_state_within(s, share, w->scratch, error));
        bool was_above = height >= 0;
        height = w->direction * (w->scratch[i] - w->level) - passed;
        if (round && was_above == (height >= 0)) heights[!was_above] /= 2;
        shares[height >= 0] = share, heights[height >= 0] = height;
    }
    copy_doubles(add_return(w, w->time - (1 - share) * s->taken), w->scratch, s->p.n);
    return MSS_OK;
}

/* ---- The twin. */

/* Zeros and signs stay. */
static mss_status start_twin(Walk *w, Error *error) {
    double *u = w->scratch + w->solver.p.n;
    copy_doubles(u, w->solver.u, w->solver.p.n);
    random_fill(RANDOM_UNIFORM, PROBE_SEED, w->steps % PROBE_SEED, w->size, w->scratch);
    for (size_t i = 0; i < w->size; i++)
        u[i] += TWIN_OFFSET * (2 * w->scratch[i] - 1) * fmin(w->limits[i], fabs(u[i]));
    w->twin_time = w->time;
    return solver_start_like(&w->twin, &w->solver, u, error);
}

/* A twin that fails, or falls far behind, is given up. */
static mss_status bring_twin(Walk *w, size_t steps, double *separation, Error *error) {
    *separation = TWIN_OFFSET;
    for (size_t left = 4 * steps + 100; w->twin_time < w->time; left--) {
        double gap = w->time - w->twin_time;
        mss_status status = solver_step(&w->twin, fmin(gap, longest_step(w)), error);
        if (status == MSS_STOPPED || (status != MSS_OK && is_out_of_memory(error))) return status;
        w->twin_time = status != MSS_OK || !left ? NAN
                       : w->twin.taken < gap     ? w->twin_time + w->twin.taken
                                                 : w->time;
    }
    if (isnan(w->twin_time)) return MSS_OK;
    double *ranges = w->scratch;
    for (size_t i = 0; i < w->solver.p.n; i++) ranges[i] = w->highs[i] - w->lows[i];
    spread_over_parts(w->solver.p.dynamics, ranges);
    *separation = 0;
    for (size_t i = 0; i < w->size; i++) {
        double range = w->turns[i] > 0
                           ? w->turns[i]
                           : fmax(fmax(ranges[i], w->limits[i]), 1e3 * w->solver.weights[i]);
        *separation =
            fmax(*separation, fabs(wrapped(w->twin.u[i] - w->solver.u[i], w->turns[i])) / range);
    }
    *separation = fmin(*separation, 1);
    return MSS_OK;
}

/* ---- Steps. */

static mss_status cross_switch(Walk *w, Error *error) {
    static const double LEAST_JUMP = 1e-6;
    Solver *s = &w->solver;
    Switch crossed = s->p.dynamics.switches.items[s->event.guard];
    if (crossed.timed && crossed.in_rates && w->time > w->last_pulse) {
        if (w->pulse_count++) w->shortest_pulse = fmin(w->shortest_pulse, w->time - w->last_pulse);
        w->last_pulse = w->time;
    }
    SCOPED Saltation *saltation = NULL;
    TRY(solver_cross(s, &saltation, error));
    w->jumps |=
        saltation && max_abs(w->size, saltation->changes) > LEAST_JUMP * max_abs(w->size, s->rate);
    w->switched = true;
    return MSS_OK;
}

/* A section is safest where the steps are longest, since the motion stays straight for longest
 * there, and where its variable is far from turning back. */
static void note_state(Walk *w, bool may_be_calmest) {
    static const double MARGIN = 0.1, AT_THE_EDGE = 0.01;
    const Solver *s = &w->solver;
    double move = 0;
    size_t fastest = 0;
    for (size_t i = 0; i < w->size; i++) {
        double u = s->u[i], own = fabs(u - s->before[i]) / w->limits[i];
        w->lows[i] = u < w->lows[i] ? u : w->lows[i];
        w->highs[i] = u > w->highs[i] ? u : w->highs[i];
        if (own > move && w->turns[i] != ANY_TURN) move = own, fastest = i;
    }
    double low = fmin(w->last_lows[fastest], w->lows[fastest]), u = s->u[fastest],
           high = fmax(w->last_highs[fastest], w->highs[fastest]);
    double direction = copysign(1, u - s->before[fastest]);
    bool inside = w->turns[fastest] > 0 || fmin(u - low, high - u) > MARGIN * (high - low);
    double calm = s->taken * (inside && direction * s->rate[fastest] > 0 ? 1 : AT_THE_EDGE);
    if (!may_be_calmest || s->at_event || !(calm > w->calm)) return;
    w->calm = calm, w->fastest = fastest, w->calmest_direction = direction;
    copy_doubles(w->calmest, s->u, s->p.n);
}

static mss_status take_step(Walk *w, bool may_be_calmest, Error *error) {
    Solver *s = &w->solver;
    bool on_section = w->section != FIXED_PERIOD;
    double limit = w->period > 0 ? w->next_return - w->time : INFINITY;
    if (on_section && w->turns[w->section] > 0)
        limit = w->turns[w->section] / 2 / fabs(s->rate[w->section]);
    TRY(solver_step(s, fmin(limit, longest_step(w)), error));
    w->time += s->taken, w->steps++;
    if (s->kind != EXPLICIT_STEPS) w->implicit_steps++, w->implicit_time += s->taken;
    note_state(w, may_be_calmest);
    if (on_section) TRY(watch_section(w, error));
    if (w->period > 0 && (s->taken >= limit || w->time >= w->next_return)) {
        copy_doubles(add_return(w, w->time), s->u, s->p.n);
        w->next_return = w->time + w->period;
    }
    return s->at_event ? cross_switch(w, error) : MSS_OK;
}

/* ---- Windows. */

/* The largest change of f, and that of each objective, when every other node of a part moves. work
 * is the model's, and (N) and (2, N + all objectives). */
static const double *response_to_shift(const Walk *w, Part part, double shift, double *work) {
    const Dynamics *dynamics = &w->solver.p.dynamics;
    const mss_model *model = dynamics->model;
    size_t n = model->state_size, length = n + model->objective_count;
    double *u = work + model->work_size, *values = u + n;
    mss_call call = {model, dynamics->parameters, work};
    copy_doubles(u, w->calmest, n);
    for (size_t side = 0; side < 2; side++) {
        model->rhs(&call, u, values + side * length);
        model->objectives(&call, u, values + side * length + n);
        if (model->discrete) add_scaled(n, -1, u, values + side * length);
        for (size_t i = 0; i < part.count; i += 2) u[part.first + i] += shift;
    }
    add_scaled(length, -1, values + length, values);
    values[n - 1] = all_finite(n, values) ? max_abs(n, values) : NAN;
    return values + n - 1;
}

/* A turn changes far less than a part of one does, and no shift changes much more. So a variable
 * that is felt only once it has grown large has none, nor has one that is never felt. */
static bool is_turn(const Walk *w, Part part, double turn, double *work) {
    static const double PART = 0.382, FAR = 1e12, FAR_LESS = 1e-6, MUCH_MORE = 1e3;
    const mss_model *model = w->solver.p.dynamics.model;
    size_t count = 1 + model->objective_count;
    double *usual = work + model->work_size + 3 * model->state_size + 2 * count;
    double far = model->discrete ? 1e4 : FAR * w->sizes[part.first],
           rounding = model->discrete * 1e-14 * (far + w->sizes[part.first]);
    copy_doubles(usual, response_to_shift(w, part, PART * turn, work), count);
    if (max_abs(count, usual) == 0) return false;
    for (int whole = 0; whole < 2; whole++) {
        const double *changes = response_to_shift(w, part, whole ? turn : far, work);
        double largest = max_abs(count, usual);
        for (size_t k = 0; k < count; k++)
            if (!(fabs(changes[k]) <=
                  (whole ? FAR_LESS : MUCH_MORE) * (fabs(usual[k]) + FAR_LESS * largest) +
                      rounding))
                return false;
    }
    return true;
}

/* A part that only rises or falls may be a phase: as the equations show, or in radians or in turns.
 */
static mss_status find_phases(Walk *w, Error *error) {
    const Solver *s = &w->solver;
    const mss_model *model = s->p.dynamics.model;
    SCOPED double *work =
        new_doubles(model->work_size + 3 * s->p.n + 3 * (1 + model->objective_count), 1);
    if (!work) return OUT_OF_MEMORY(error);
    for (Part part = {0}; (part.first += part.count) < w->size && w->calm > 0;) {
        part = part_at(s->p.dynamics, part.first);
        double drift = 0, turn = 0;
        for (size_t i = part.first; i < part.first + part.count; i++)
            drift = fmax(drift, fabs(s->u[i] - w->first[i]));
        if (w->turns[part.first] > 0 || part.pieces || drift < 0.7 * w->ranges[part.first])
            continue;
        double candidates[] = {turns_of(s->p.dynamics.turns, part.first).common, 2 * M_PI, 1};
        size_t count = candidates[0] != 0 ? 1 : 3;
        for (size_t k = 0; turn == 0 && k < count; k++)
            if (candidates[k] > 0 && drift > candidates[k] &&
                (!k || is_turn(w, part, candidates[k], work)))
                turn = candidates[k];
        for (size_t i = 0; i < part.count; i++) w->turns[part.first + i] = turn;
    }
    return MSS_OK;
}

static mss_status close_window(Walk *w, Error *error) {
    static const double CHANGE = 0.05, ROUNDINGS = 1e3;
    const Solver *s = &w->solver;
    size_t n = s->p.n;
    for (size_t i = 0; i < n; i++) {
        w->ranges[i] = w->highs[i] - w->lows[i];
        w->sizes[i] = i < w->size ? fmax(-w->lows[i], w->highs[i]) : s->u[i];
        /* One that a slide holds at 0 has only its rounding. */
        if (s->regime->slide_count && i < w->size && w->sizes[i] <= ROUNDINGS * s->weights[i])
            w->lows[i] = w->highs[i] = w->ranges[i] = w->sizes[i] = 0;
    }
    spread_over_parts(s->p.dynamics, w->ranges);
    spread_over_parts(s->p.dynamics, w->sizes);
    TRY(find_phases(w, error));
    w->changed = false;
    for (size_t i = 0; i < n; i++) {
        double range = i >= w->size || w->turns[i] == ANY_TURN ? w->sizes[i]
                       : w->turns[i] > 0                       ? w->turns[i]
                                         : fmax(w->ranges[i], least_range(w) * w->sizes[i]);
        w->peaks[i] = fmax(w->peaks[i], w->sizes[i]);
        if (range > 1e-200) w->limits[i] = range;
        double change = fabs(w->lows[i] - w->last_lows[i]) + fabs(w->highs[i] - w->last_highs[i]);
        w->changed |=
            i < w->size && w->turns[i] == 0 && change > CHANGE * range + DIED_OUT * w->peaks[i];
    }
    return MSS_OK;
}

/* Steps crowd where the motion is fast, so each separation has the weight of its step. */
static mss_status take_steps(Walk *w, size_t steps, Error *error) {
    enum { LOOKS = 8 };
    static const double MOST_GROWTH = 1e4;
    size_t n = w->solver.p.n;
    double start = w->time, sum = 0, weights = 0, separation;
    for (size_t look = 0;
         look < LOOKS && !(look >= RECENT_STATES && start > 0 && w->time > MOST_GROWTH * start);
         look++) {
        for (size_t step = 0;
             step < steps / LOOKS && !(step && start > 0 && w->time > MOST_GROWTH * start); step++)
            TRY(take_step(w, look >= LOOKS / 4, error));
        TRY(bring_twin(w, steps / LOOKS, &separation, error));
        double weight = w->solver.taken * (double)(look * look);
        sum += weight * separation, weights += weight;
        memmove(w->recent, w->recent + n, (RECENT_STATES - 1) * n * sizeof(double));
        copy_doubles(w->recent + (RECENT_STATES - 1) * n, w->solver.u, n);
    }
    w->separation = sum / weights;
    return MSS_OK;
}

mss_status walk_window(Walk *w, size_t steps, Error *error) {
    size_t n = w->solver.p.n;
    copy_doubles(w->last_lows, w->lows, n);
    copy_doubles(w->last_highs, w->highs, n);
    double *starts[] = {w->first, w->lows, w->highs};
    for (size_t k = 0; k < 3; k++) copy_doubles(starts[k], w->solver.u, n);
    w->calm = w->implicit_time = 0, w->implicit_steps = 0, w->switched = false;
    mss_status status = isnan(w->twin_time) ? start_twin(w, error) : MSS_OK;
    if (status == MSS_FAILED && !is_out_of_memory(error)) status = MSS_OK, w->twin_time = NAN;
    TRY(status);
    TRY(take_steps(w, steps, error));
    return close_window(w, error);
}
