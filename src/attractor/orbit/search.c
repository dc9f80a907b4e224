/* Decides, after each window of the walk, what to try and whether to go on. */
#include "attractor/orbit/search.h"
#include "base/linalg.h"
#include "base/random.h"
#include "model/shifts.h"
#include <float.h>

enum {
    FIRST_WINDOW = 16,
    /* Until so many steps are taken, following the motion is cheaper than showing where it heads.
     */
    PATIENT_STEPS = 2000,
    /* A window of so many steps that is like the last, and has no orbit, ends the search. */
    STATIONARY_STEPS = 4096,

    FEWEST_RETURNS = 16, /* that say something of the motion */
    MOST_DRIFTS = 10,
    /* Switches chatter without end if they have halved the steps in so many windows in a row. */
    CHATTER = 5
};

/* The twin has parted at the first separation, and has been drawn in at the second. */
#define PARTED 0.1
#define DRAWN_IN (TWIN_OFFSET / 30)

/* A return within this share of the ranges is worth Newton's method, and within the second it may
 * be that of a closed orbit. The walk can tell no less than the third. */
#define NEAR_RETURN 0.03
#define EXACT_RETURN 1e-3
#define RESOLVED_RETURN 1e-4

/* In evaluations of one variable's rate: a tenth of a second, or 1,000 steps of a large system. Ten
 * times as much while an orbit is in sight. */
#define USUAL_WORK(n) (1e8 + 2e4 * (double)(n))

typedef struct {
    Orbit *orbit;
    Walk walk;
    const double *start; /* NULL unless the walk has come from there by the equations alone */
    size_t partings;     /* windows in a row after which the twin had parted */
    size_t slowings;     /* windows in a row whose switches came ever faster */
    bool rested;         /* at the end of the last window, though no orbit was there */
    bool ever_parted, promising, over;
    double push; /* by which it has been moved off an unstable steady state, or 0 */
    size_t drifts;
    double work; /* beside that of the walk */
} Search;

void orbit_free(Orbit *orbit) {
    for (OrbitLevel level = 0; level < ORBIT_LEVELS; level++) closure_free(&orbit->closures[level]);
    free(orbit->guess.state);
    free(orbit->regime);
    *orbit = (Orbit){0};
}

static void accept(Search *s, MotionKind kind) {
    s->orbit->kind = kind, s->over = true;
}

static mss_status try_neutral(Search *s, MotionKind kind, Error *error) {
    bool found = false;
    s->orbit->reached = s->walk.time;
    if (s->start) TRY(try_neutral_orbit(s->orbit, s->start, &found, error));
    if (found) accept(s, kind);
    return MSS_OK;
}

static double to_single_precision(double value) {
    int exponent;
    float fraction = (float)frexp(value, &exponent);
    return ldexp(fraction, exponent);
}

/* Moves the steady state a little, and keeps every symmetry of the start. Variables that started
 * alike, up to their signs, get the same share, and lose what rounding has put between them. */
static mss_status push_off_rest(Search *s, Error *error) {
    Walk *w = &s->walk;
    const double *rest = s->orbit->guess.state;
    double *u = w->scratch;
    copy_doubles(u, rest, w->solver.p.n);
    for (size_t i = 0; i < w->size; i++) {
        double key = s->start ? fabs(s->start[i]) : (double)i, share;
        random_fill(RANDOM_UNIFORM, PROBE_SEED, hash_bytes(HASH_START, &key, sizeof key) >> 32, 1,
                    &share);
        u[i] = to_single_precision(rest[i]);
        u[i] += TWIN_OFFSET * (2 * share - 1) *
                copysign(fmin(to_single_precision(w->limits[i]), fabs(u[i])), u[i]);
    }
    s->push = fmax(distance(w->size, u, rest), DBL_MIN), s->start = NULL;
    return walk_from(w, u, error);
}

/* Long implicit steps can hold the motion on an unstable steady state, so it is pushed off once,
 * and followed in steps that resolve the growing mode. If it stays even so, it lies in a subspace
 * that the equations never leave. */
static mss_status leave_unstable_rest(Search *s, bool at_start, Error *error) {
    enum { GROWTH_TIMES = 20 };
    if (s->push > 0 || at_start) {
        if (!s->ever_parted || at_start) accept(s, MOTION_STEADY);
        s->over = true;
        return MSS_OK;
    }
    Attraction growth = s->orbit->attraction;
    s->walk.time = 0, s->walk.careful_until = GROWTH_TIMES / -growth.slowest;
    s->walk.careful_step = growth.damping / growth.slowest;
    return push_off_rest(s, error);
}

/* Explicit steps must show this, since the rounding of implicit ones breaks a symmetry. */
static bool has_stayed(const Search *s) {
    const Walk *w = &s->walk;
    return s->push > 0 && w->time >= w->careful_until && !s->orbit->stiff &&
           distance(w->size, w->solver.u, s->orbit->guess.state) <= s->push;
}

static bool has_not_moved(const Walk *w) {
    return w->steps <= FIRST_WINDOW && max_abs(w->size, w->ranges) == 0;
}

/* ---- Steady states of a flow. */

static bool has_slowed_down(const Walk *w) {
    static const double SHARE = 1e-2, OF_PEAK = 1e-4;
    size_t n = w->solver.p.n;
    for (size_t k = 0; k < (RECENT_STATES - 1) * n; k++)
        if (w->turns[k % n] != ANY_TURN && fabs(w->recent[k] - w->solver.u[k % n]) >
                                               SHARE * w->sizes[k % n] + OF_PEAK * w->peaks[k % n])
            return false;
    return true;
}

/* A pattern on a ring that has all but stopped may be free to shift. It is not if the nodes of the
 * grid still push it along. */
static mss_status try_rest(const Search *s, RecentStates recent, bool patient, bool slow,
                           Finding *finding, Error *error) {
    static const double NO_PUSH = 1e-8;
    Orbit *orbit = s->orbit;
    OrbitEquations *e = &orbit->equations;
    e->shifts = 0;
    TRY(try_steady_state(orbit, recent, patient, finding, error));
    if (*finding > SINGULAR_ORBIT || !slow) return MSS_OK;
    TRY(find_free_shifts(e->p.dynamics, s->walk.solver.u, true, &e->shifts, error));
    if (!e->shifts) return MSS_OK;
    copy_doubles(orbit->guess.state, s->walk.solver.u, e->size);
    TRY(try_steady_state(orbit, recent, patient, finding, error));
    if (*finding == ATTRACTING_ORBIT &&
        max_abs(e->size, orbit->closures[FINE].gap) > NO_PUSH * orbit->attraction.slowest)
        *finding = DISTANT_ORBIT;
    return MSS_OK;
}

static mss_status seek_steady_state(Search *s, Error *error) {
    static const double LEAST_SCALE = 1e-6, LEAST_UNIT = 0.03;
    Walk *w = &s->walk;
    Orbit *orbit = s->orbit;
    bool patient = w->steps < PATIENT_STEPS,
         rests = solver_rests(&w->solver, orbit->guess.state, NULL);
    /* It may only be passing slowly, unless it has stayed for a whole window. */
    bool slow = has_slowed_down(w), stays = rests && slow, rested = s->rested;
    s->rested = false;
    if (!rests && (s->partings || (patient && !slow))) return MSS_OK;
    for (size_t i = 0; i < w->size; i++) {
        double peak = w->peaks[i] > 0 ? w->peaks[i] : 1;
        orbit->scales[i] =
            fmax(fmax(w->sizes[i], w->solver.weights[i] / w->solver.tolerance), LEAST_SCALE * peak);
        orbit->limits[i] = fmax(orbit->scales[i], LEAST_UNIT * peak);
    }
    free(orbit->regime);
    orbit->equations.regime = orbit->regime =
        regime_copy(w->solver.regime, orbit->guess.parameters);
    if (!orbit->regime) return OUT_OF_MEMORY(error);
    orbit->regime->plain.units = orbit->regime->smooth.units = orbit->equations.p.dynamics.units;
    orbit->equations.section = FIXED_PERIOD, orbit->guess.period = 1;
    Finding finding;
    size_t first = stays ? RECENT_STATES - 1 : 0;
    RecentStates recent = {RECENT_STATES - first, w->recent + first * w->size, w->peaks};
    TRY(try_rest(s, recent, patient, slow, &finding, error));
    s->promising |= finding == DISTANT_ORBIT;
    if (finding == ATTRACTING_ORBIT) accept(s, MOTION_STEADY);
    if (finding == REPELLING_ORBIT && slow && has_stayed(s)) accept(s, MOTION_STEADY);
    if (s->over || !rests || finding > REPELLING_ORBIT) return MSS_OK;
    if (finding == REPELLING_ORBIT) return leave_unstable_rest(s, has_not_moved(w), error);
    s->rested = true;
    orbit->drowned = rested && !stays;
    s->over = rested || stays;
    if (!stays) return MSS_OK;
    solver_rests(&w->solver, orbit->guess.state, NULL);
    return try_neutral(s, MOTION_STEADY, error);
}

/* ---- Cycles, and the fixed points of a map. */

/* A variable that hardly moves has a share of its size, but a smaller one if none moves further. */
static void set_cycle_scales(const Search *s) {
    static const double LEAST_SCALE = 1e-6;
    const Walk *w = &s->walk;
    Orbit *orbit = s->orbit;
    double share = w->period > 0;
    for (size_t i = 0; i < w->size; i++)
        if (w->turns[i] != ANY_TURN) share = fmax(share, fmin(w->ranges[i] / w->limits[i], 1));
    for (size_t i = 0; i < w->solver.p.n; i++) {
        double own = fmax(fmin(w->ranges[i], w->limits[i]), share * w->limits[i]);
        if (w->sizes[i] <= DIED_OUT * w->peaks[i])
            own = w->peaks[i] > 0 ? LEAST_SCALE * w->peaks[i] : 1;
        orbit->limits[i] = orbit->scales[i] = fmax(own, 1e3 * w->solver.weights[i] * share);
        orbit->turns[i] = w->turns[i];
    }
}

static double distance_back(const Search *s, size_t back) {
    const Walk *w = &s->walk;
    double time, largest = 0;
    const double *last = earlier_return(w, 0, &time), *earlier = earlier_return(w, back, &time);
    for (size_t i = 0; i < w->size; i++)
        largest =
            fmax(largest, fabs(wrapped(last[i] - earlier[i], w->turns[i])) / s->orbit->scales[i]);
    return largest;
}

/* The fewest returns after which the motion comes about as close as it ever does; 0 if that is far.
 */
static size_t find_recurrence(const Search *s, double *distance) {
    static const double ABOUT = 3;
    const Returns *returns = &s->walk.returns;
    size_t most = size_min(returns->count / 2, returns->room - 1);
    double least = INFINITY;
    for (size_t back = 1; back <= most; back++) least = fmin(least, distance_back(s, back));
    for (size_t back = 1; back <= most; back++)
        if ((*distance = distance_back(s, back)) <=
            fmin(fmax(ABOUT * least, RESOLVED_RETURN), NEAR_RETURN))
            return back;
    return 0;
}

/* A variable that keeps its sign is measured against its own size, however deep its trough. A
 * section that was chosen within a spike still tells the period, but is no place to close it. */
static void guess_cycle(const Search *s, size_t returns) {
    static const double FAR_CALMER = 30;
    const Walk *w = &s->walk;
    Orbit *orbit = s->orbit;
    double *u = orbit->guess.state, now, then;
    copy_doubles(u, earlier_return(w, 0, &now), w->solver.p.n);
    earlier_return(w, returns, &then);
    orbit->guess.period = w->period > 0 ? (double)returns * w->period : now - then;
    orbit->phase = w->period > 0 ? fmod(now, w->period) : 0;
    orbit->equations.regime = NULL, orbit->equations.shifts = 0,
    orbit->equations.section = w->section;
    if (w->period == 0 && w->calm > FAR_CALMER * w->section_calm) {
        copy_doubles(u, w->calmest, w->solver.p.n);
        orbit->equations.section = w->fastest;
    }
    for (size_t i = 0; i < w->size; i++) {
        if (w->turns[i] == ANY_TURN) continue;
        u[i] = w->sizes[i] <= DIED_OUT * w->peaks[i] ? 0 : wrapped(u[i], w->turns[i]);
        bool own_size =
            w->sizes[i] == fmax(-w->lows[i], w->highs[i]) && w->lows[i] * w->highs[i] > 0;
        if (own_size && w->turns[i] == 0 && fabs(u[i]) > 1e-200)
            orbit->scales[i] = fmin(orbit->scales[i], fabs(u[i]));
    }
    for (size_t i = w->size; !w->solver.p.discrete && i < w->solver.p.n; i++)
        u[i] = wrapped(u[i], turns_of(w->solver.p.dynamics.turns, i).common);
}

static MotionKind kind_of_cycle(const Search *s) {
    const Propagator *p = &s->walk.solver.p;
    return clock_count(p->dynamics)                     ? MOTION_DRIVEN
           : p->discrete && s->orbit->guess.period == 1 ? MOTION_STEADY
                                                        : MOTION_CYCLE;
}

/* Where the walk would take too long, it jumps to the end of the drift. */
static mss_status skip_drift(Search *s, size_t returns, Error *error) {
    enum { SOLVES = 8 }; /* the periods of the walk that a step of the drift costs */
    Walk *w = &s->walk;
    size_t steps = 0;
    s->drifts++, s->start = NULL, s->promising = true;
    guess_cycle(s, returns);
    double period_work = w->solver.work * s->orbit->guess.period / w->time;
    TRY(forgiven(follow_drift(s->orbit, &steps, error), error));
    s->work += SOLVES * (double)steps * period_work;
    earlier_return(w, 0, &w->time);
    return walk_from(w, s->orbit->guess.state, error);
}

static mss_status seek_cycle(Search *s, Error *error) {
    enum { MOST_DRIFTING_RETURNS = 4 };
    Walk *w = &s->walk;
    double distance;
    set_cycle_scales(s);
    size_t returns = s->partings && !has_not_moved(w) ? 0 : find_recurrence(s, &distance);
    if (!returns) {
        if (w->returns.count < 2 || w->changed) choose_section(w);
        return MSS_OK;
    }
    Finding finding;
    guess_cycle(s, returns);
    TRY(try_cycle(s->orbit, returns, &finding, error));
    if (finding == ATTRACTING_ORBIT) accept(s, kind_of_cycle(s));
    if (finding == REPELLING_ORBIT && has_not_moved(w) && kind_of_cycle(s) == MOTION_STEADY)
        accept(s, MOTION_STEADY);
    s->promising |= finding == DISTANT_ORBIT;
    if (finding == SINGULAR_ORBIT && distance < EXACT_RETURN && !w->changed) {
        guess_cycle(s, returns);
        TRY(try_neutral(s, kind_of_cycle(s), error));
    }
    bool drifts = finding == DISTANT_ORBIT || w->changed ||
                  (distance < EXACT_RETURN && w->separation < 10 * TWIN_OFFSET);
    if (!s->over && !s->slowings && drifts && w->steps >= PATIENT_STEPS &&
        returns <= MOST_DRIFTING_RETURNS && s->drifts < MOST_DRIFTS && w->size <= DENSE_CYCLE)
        TRY(skip_drift(s, returns, error));
    choose_section(w);
    return MSS_OK;
}

/* ---- The search. */

/* Whether a return is closer than chance would bring it. */
static bool repeats(const Search *s) {
    static const double CHANCE = 0.01;
    double distance;
    set_cycle_scales(s);
    return !has_not_moved(&s->walk) && find_recurrence(s, &distance) &&
           distance < fmin(EXACT_RETURN, CHANCE / (double)s->walk.returns.count);
}

/* A transient can part the twin too, and so can a lag on a cycle with sharp fronts. Small systems
 * can afford to see it several times, unless many returns have all differed. */
static void watch_for_chaos(Search *s, size_t steps) {
    enum { TELLING_STEPS = 256, CHEAP_WORK = 10000000 };
    Walk *w = &s->walk;
    bool parted = w->separation > PARTED && !repeats(s),
         wanders = w->returns.count >= FEWEST_RETURNS;
    size_t enough = w->size > SMALL_SYSTEM        ? 1
                    : w->solver.work > CHEAP_WORK ? 2
                    : s->orbit->stiff             ? 5
                                                  : 3;
    s->partings = parted ? s->partings + 1 : 0;
    s->ever_parted |= parted;
    s->promising = w->separation < DRAWN_IN && w->period > 0 && w->returns.count < PATIENT_STEPS;
    if (w->separation > PARTED || w->separation < DRAWN_IN) w->twin_time = NAN;
    if (steps >= TELLING_STEPS && (s->partings >= enough || (s->partings > 1 && wanders)))
        s->over = true, s->orbit->kind = MOTION_CHAOTIC;
}

static mss_status search(Search *s, Error *error) {
    static const double LATEST = 1e100, SLOWING = 1.6;
    Walk *w = &s->walk;
    for (size_t steps = FIRST_WINDOW, before = 0; !s->over; before = w->steps) {
        double start = w->time;
        TRY(walk_window(w, steps, error));
        double pace = (w->time - start) / (double)(w->steps - before);
        s->slowings = w->switched && pace < s->orbit->pace / SLOWING ? s->slowings + 1 : 0;
        s->orbit->stiff = w->implicit_time > (w->time - start) / 2;
        s->orbit->was_stiff |= s->orbit->stiff;
        s->orbit->stiff_throughout = 4 * w->implicit_steps > 3 * (w->steps - before);
        watch_for_chaos(s, steps);
        size_t returns = w->returns.count, drifts = s->drifts;
        s->orbit->pace = pace;
        s->orbit->recurrence =
            w->period > 0 ? w->period : (w->time - start) / (double)size_max(returns, 1);
        if (!s->over && w->period == 0) TRY(seek_steady_state(s, error));
        if (!s->over && !isnan(w->period)) TRY(seek_cycle(s, error));
        double work = s->work + w->solver.work + w->twin.work;
        bool stationary =
            steps >= (w->size > SMALL_SYSTEM ? STATIONARY_STEPS / 4 : STATIONARY_STEPS) &&
            !w->changed && (returns >= FEWEST_RETURNS || isnan(w->period));
        s->over |=
            w->time > LATEST || s->slowings == CHATTER ||
            (stationary && !s->promising && !s->partings) ||
            work > USUAL_WORK(w->size) * (s->promising || w->changed || s->drifts ? 10 : 1) / 2;
        if (w->steps - before == steps && s->drifts == drifts) steps *= 2;
    }
    return MSS_OK;
}

static void describe_switches(const Search *s) {
    enum { FEWEST_PULSES = 4, STEPS_IN_A_PULSE = 4 };
    const Walk *w = &s->walk;
    const Dynamics *dynamics = &s->orbit->equations.p.dynamics;
    bool wide = w->pulse_count >= FEWEST_PULSES &&
                w->shortest_pulse > STEPS_IN_A_PULSE * w->time / (double)w->steps;
    s->orbit->jumps = w->jumps;
    for (const Switch *own = dynamics->switches.items;
         own && own < dynamics->switches.items + dynamics->switches.count; own++) {
        s->orbit->jumps |= own->in_rates && (own->timed || !w->steps);
        s->orbit->short_pulses |= own->in_rates && own->timed && !wide;
    }
}

/* One that is part of a total stays an unknown, since the total needs it. */
static void mark_counters(const Search *s) {
    static const double LEAST_WEIGHT = 1e-13;
    const OrbitEquations *e = &s->orbit->equations;
    for (size_t i = 0; i < e->size; i++) {
        bool counter = turns_of(e->p.dynamics.turns, i).common == ANY_TURN;
        for (size_t k = 0; counter && k < e->totals.count; k++) {
            const double *weights = e->totals.weights + k * e->p.n;
            counter = fabs(weights[i]) <= LEAST_WEIGHT * max_abs(e->p.n, weights);
        }
        if (counter) s->orbit->turns[i] = s->walk.turns[i] = ANY_TURN;
    }
}

mss_status find_orbit(const Propagator *p, const double *from, bool is_start, Totals totals,
                      Orbit *orbit, Error *error) {
    size_t n = p->n;
    *orbit = (Orbit){
        .guess = {new_zeros(4, n), .parameters = p->dynamics.parameters, .totals = totals.values}};
    if (!orbit->guess.state) return OUT_OF_MEMORY(error);
    orbit->scales = orbit->guess.state + n;
    orbit->turns = orbit->scales + n, orbit->limits = orbit->turns + n;
    orbit->equations = (OrbitEquations){*p, unclocked_size(p), totals, .scales = orbit->scales,
                                        .turns = orbit->turns};
    orbit->equations.p.dynamics.units = (Units){true, orbit->limits};
    Search s = {orbit, .start = is_start ? from : NULL};
    mss_status status = MSS_OK;
    /* A forcing that is not periodic has no end to head for. */
    if (!p->dynamics.model->timed) {
        status = walk_init(&s.walk, p, error);
        if (status == MSS_OK) mark_counters(&s);
        if (status == MSS_OK) status = walk_from(&s.walk, from, error);
        if (status == MSS_OK) status = search(&s, error);
    }
    orbit->work = s.work + s.walk.solver.work;
    orbit->chatters = s.slowings >= CHATTER, orbit->followed = status == MSS_OK;
    describe_switches(&s);
    if (orbit->followed && s.walk.steps && !is_found(orbit))
        copy_doubles(orbit->guess.state, s.walk.solver.u, n);
    for (OrbitLevel level = 0; level < ORBIT_LEVELS; level++)
        if (!is_found(orbit) || orbit->neutral) closure_free(&orbit->closures[level]);
    walk_free(&s.walk);
    return forgiven(status, error);
}
