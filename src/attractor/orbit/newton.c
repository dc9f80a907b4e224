#include "attractor/orbit/search.h"

#include <float.h>

#include "base/linalg.h"
#include "base/random.h"
#include "model/parts.h"

/* Newton's correction, in place of a copy of the gap. */
static mss_status linearise_at(Orbit *orbit, OrbitGuess guess, OrbitLevel level, double *correction,
                               Error *error) {
    Closure *c = &orbit->closures[level];
    closure_free(c);
    guess.tolerance = tolerance_at(orbit, level);
    TRY(closure_init(c, &orbit->equations, guess, error));
    copy_doubles(correction, c->gap, orbit->equations.size);
    return find_correction(c, guess, correction, error);
}

/* ---- Newton's method. */

typedef struct {
    bool converged;
    double first;       /* correction, in scales */
    double contraction; /* the second over the first */
} Convergence;

/* A species that dies out must not be taken below 0, where its root has no value. */
static void correct(Orbit *orbit, const Closure *c, const double *correction, bool snaps) {
    static const double GONE = 1e-2;
    apply_correction(c, correction, &orbit->guess);
    for (size_t i = 0; snaps && i < orbit->equations.size; i++)
        if (fabs(orbit->guess.state[i]) < GONE * fabs(c->guess.state[i]) &&
            fabs(correction[i]) > GONE)
            orbit->guess.state[i] = 0;
}

/* It ends at the tolerance, or where rounding leaves the corrections no smaller. */
static mss_status converge(Orbit *orbit, OrbitLevel level, Convergence *result, Error *error) {
    enum { MOST_ROUNDS = 12 };
    static const double STALLED = 0.6, LARGEST_NOISE = 1e-3, LONGEST_STRETCH = 0.3;
    const Closure *c = &orbit->closures[level];
    size_t size = orbit->equations.size;
    bool steady = orbit->equations.regime;
    double last = INFINITY, tolerance = tolerance_at(orbit, level),
           goal = steady ? 4 * DBL_EPSILON : (level == FINE ? 10 : 30) * tolerance;
    SCOPED double *correction = new_doubles(size, 1);
    if (!correction) return OUT_OF_MEMORY(error);
    *result = (Convergence){0};
    for (int round = 0; round < MOST_ROUNDS; round++) {
        mss_status status = linearise_at(orbit, orbit->guess, level, correction, error);
        if (status != MSS_OK) return forgiven(status, error);
        double length = max_abs(size, correction);
        if (!round) result->first = length;
        if (round == 1) result->contraction = length / last;
        if (!c->solvable || fabs(stretch_of(c, correction)) > LONGEST_STRETCH) break;
        if (length <= goal || length > STALLED * last) {
            result->converged =
                length <= LARGEST_NOISE &&
                (steady || max_abs(size, c->gap) <= fmin(1e6 * tolerance, LARGEST_NOISE));
            break;
        }
        correct(orbit, c, correction, !round);
        last = length;
    }
    return MSS_OK;
}

/* Both closures are there. A large cycle is regular if its multipliers are clearly not 1. */
static mss_status classify(Orbit *orbit, Finding *finding, Error *error) {
    static const double CLEAR_DECAY_IN_A_PERIOD = 1e-4;
    Closure *fine = &orbit->closures[FINE];
    bool regular = true, large_cycle = !fine->matrix && !orbit->equations.regime;
    *finding = SINGULAR_ORBIT;
    if (!large_cycle) TRY(is_regular(fine, &orbit->closures[COARSE], &regular, error));
    if (!regular) return MSS_OK;
    TRY(find_attraction(fine, &orbit->attraction, error));
    if (large_cycle &&
        fabs(orbit->attraction.slowest) * orbit->guess.period < CLEAR_DECAY_IN_A_PERIOD)
        return MSS_OK;
    *finding = orbit->attraction.attracts ? ATTRACTING_ORBIT : REPELLING_ORBIT;
    return MSS_OK;
}

/* ---- Steady states. */

/* The coarse closure of a steady state is at the fine one's state, moved by what rounding in f and
 * Newton's method leave open, which is much at a multiple root. It also has what rounding leaves
 * open in A. */
static mss_status linearise_beside(Orbit *orbit, Error *error) {
    static const double LEAST_MOVE = 1e-13, ROUNDING = 2 * DBL_EPSILON;
    const OrbitEquations *e = &orbit->equations;
    Closure *fine = &orbit->closures[FINE];
    SCOPED double *move = new_doubles(e->size, 1), *probes = new_doubles(2, e->size);
    if (!move || !probes) return OUT_OF_MEMORY(error);
    OrbitGuess beside = orbit->guess;
    random_probes(0, 2 * e->size, probes);
    for (size_t i = 0; i < e->size; i++) move[i] = probes[i] * beside.state[i] / e->scales[i];
    TRY(closure_forward(fine, 1, move, NULL, NULL, error));
    for (size_t i = 0; i < e->size; i++) move[i] *= ROUNDING * probes[e->size + i];
    add_scaled(e->size, -1, fine->gap, move);
    TRY(closure_solve(fine, false, 1, move, error));
    for (size_t i = 0; i < e->size; i++)
        move[i] = beside.state[i] + (beside.state[i] != 0 ? move[i] * e->scales[i] : 0) +
                  LEAST_MOVE * copysign(beside.state[i], probes[i]);
    beside.state = move;
    TRY(linearise_at(orbit, beside, COARSE, probes, error));
    if (fine->matrix) round_diagonal_up(&orbit->closures[COARSE]);
    return MSS_OK;
}

static mss_status keeps_regime(const Orbit *orbit, bool *keeps, Error *error) {
    const Dynamics *smooth = &orbit->regime->smooth;
    SCOPED double *work = new_doubles(smooth->model->work_size + smooth->model->objective_count, 1);
    if (!work) return OUT_OF_MEMORY(error);
    double *objectives = work + smooth->model->work_size;
    smooth->model->objectives(&(mss_call){smooth->model, smooth->parameters, work},
                              orbit->guess.state, objectives);
    *keeps = true;
    for (size_t k = 0; k < 2 * smooth->switches.count; k++)
        *keeps &= !(regime_margin(orbit->regime, (Event){k / 2, k % 2}, objectives) < -2 * DBL_MIN);
    return MSS_OK;
}

/* How far one step of Newton's method from a state misses the steady state, over `reach` (N).
 */
static mss_status find_miss(Orbit *orbit, const double *state, double share, const double *reach,
                            double *miss, Error *error) {
    const OrbitEquations *e = &orbit->equations;
    Closure *fine = &orbit->closures[FINE];
    const double *root = orbit->guess.state;
    OrbitGuess guess = fine->guess;
    SCOPED double *moved = new_doubles(e->size, 1),
                  *correction = new_doubles(e->size + objective_count(e), 1);
    if (!moved || !correction) return OUT_OF_MEMORY(error);
    guess.state = moved;
    for (size_t i = 0; i < e->size; i++) guess.state[i] = root[i] + share * (state[i] - root[i]);
    TRY(improve_guess(fine, &guess, correction, correction + e->size, error));
    for (size_t i = 0; i < e->size; i++)
        if (fine->frozen[i] == 0) *miss = fmax(*miss, fabs(guess.state[i] - root[i]) / reach[i]);
    return MSS_OK;
}

/* reach (N) gets how far the samples are from the steady state, but at least what counts as near.
 * sizes (N) is scratch. */
static bool is_near(const Orbit *orbit, RecentStates recent, double *reach, double *sizes) {
    static const double NEAR = 3e-3, NEAR_NOTHING = 1e-5;
    const OrbitEquations *e = &orbit->equations;
    bool near = true;
    zero_doubles(reach, e->size);
    for (size_t k = 0; k < recent.count * e->size; k++)
        reach[k % e->size] =
            fmax(reach[k % e->size], fabs(recent.states[k] - orbit->guess.state[k % e->size]));
    copy_doubles(sizes, orbit->guess.state, e->size);
    spread_over_parts(e->p.dynamics, reach);
    spread_over_parts(e->p.dynamics, sizes);
    for (size_t i = 0; i < e->size; i++) {
        double close = NEAR * sizes[i] + NEAR_NOTHING * fmax(recent.peaks[i], e->scales[i]);
        near &= reach[i] <= close || e->turns[i] == ANY_TURN;
        reach[i] = fmax(reach[i], close);
    }
    return near;
}

/* The motion is heading for the steady state if what is not linear in f is weaker than the damping.
 */
static mss_status judge_steady_state(Orbit *orbit, RecentStates recent, bool patient,
                                     Finding *finding, Error *error) {
    static const double LINEAR = 0.1, SHARES[] = {1, 0.6, 0.3, -0.7};
    const OrbitEquations *e = &orbit->equations;
    SCOPED double *reach = new_doubles(2, e->size);
    if (!reach) return OUT_OF_MEMORY(error);
    bool near = is_near(orbit, recent, reach, reach + e->size);
    double miss = 0;
    if (!near && (patient || e->p.dynamics.switches.count)) return MSS_OK;
    TRY(linearise_beside(orbit, error));
    TRY(classify(orbit, finding, error));
    if (*finding != ATTRACTING_ORBIT) return MSS_OK;
    *finding = DISTANT_ORBIT;
    size_t shares = near ? 1 : sizeof SHARES / sizeof *SHARES;
    for (size_t k = 0; k < recent.count * shares; k++) {
        TRY(find_miss(orbit, recent.states + k / shares * e->size, SHARES[k % shares], reach, &miss,
                      error));
        if (!(miss <=
              LINEAR * (near ? sqrt(orbit->attraction.damping) : orbit->attraction.damping)))
            return MSS_OK;
    }
    *finding = ATTRACTING_ORBIT;
    return MSS_OK;
}

mss_status try_steady_state(Orbit *orbit, RecentStates recent, bool patient, Finding *finding,
                            Error *error) {
    Convergence result;
    bool holds = false;
    *finding = NO_ORBIT;
    TRY(converge(orbit, FINE, &result, error));
    if (result.converged) TRY(keeps_regime(orbit, &holds, error));
    if (!holds) return MSS_OK;
    return forgiven(judge_steady_state(orbit, recent, patient, finding, error), error);
}

/* ---- Cycles. */

/* A motion that alternates as it settles comes closest after two periods. */
static mss_status shorten_period(Orbit *orbit, size_t returns, bool *shortened, Error *error) {
    static const double CLOSED = 1e-5;
    const OrbitEquations *e = &orbit->equations;
    SCOPED double *gap = new_doubles(e->size + objective_count(e), 1);
    if (!gap) return OUT_OF_MEMORY(error);
    OrbitGuess part = orbit->guess;
    part.tolerance = tolerance_at(orbit, COARSE);
    *shortened = false;
    /* The returns to a section may have been missed. */
    if (e->section != FIXED_PERIOD) returns *= 6;
    for (size_t factor = 2; returns > 1;) {
        bool divides = returns % factor == 0;
        part.period = orbit->guess.period / (double)factor;
        if (divides) TRY(find_gap(e, part, gap, gap + e->size, error));
        if (divides && all_finite(e->size, gap) && max_abs(e->size, gap) < CLOSED) {
            orbit->guess.period = part.period, returns /= factor, *shortened = true;
            continue;
        }
        while (returns % factor == 0) returns /= factor;
        factor++;
    }
    return MSS_OK;
}

/* The coarse K takes the guess to the fine level, which is then linearised only once. */
static mss_status refine(Orbit *orbit, Error *error) {
    SCOPED double *gap = new_doubles(orbit->equations.size + objective_count(&orbit->equations), 1);
    if (!gap) return OUT_OF_MEMORY(error);
    orbit->guess.tolerance = tolerance_at(orbit, FINE);
    return improve_guess(&orbit->closures[COARSE], &orbit->guess, gap, gap + orbit->equations.size,
                         error);
}

/* A phase comes back to where it was only if its turn is right, which the next period shows. */
static mss_status verify_turns(const Orbit *orbit, bool *closes, Error *error) {
    static const double CLOSED = 1e-5;
    const OrbitEquations *e = &orbit->equations;
    size_t all = objective_count(e);
    *closes = max_abs(e->size, e->turns) == 0;
    if (*closes) return MSS_OK;
    SCOPED double *turned = new_doubles(e->p.n, 1), *gap = new_doubles(e->size, 1),
                  *means = new_doubles(2, all);
    if (!turned || !gap || !means) return OUT_OF_MEMORY(error);
    OrbitGuess guess = orbit->guess;
    guess.state = turned, guess.tolerance = tolerance_at(orbit, COARSE);
    for (size_t turns = 0; turns < 2; turns++) {
        for (size_t i = 0; i < e->p.n; i++)
            guess.state[i] =
                orbit->guess.state[i] + (e->turns[i] == ANY_TURN ? 0 : (double)turns * e->turns[i]);
        TRY(find_gap(e, guess, gap, means + turns * all, error));
    }
    add_scaled(all, -1, means, means + all);
    *closes = all_finite(e->size, gap) && max_abs(e->size, gap) < CLOSED &&
              !(max_abs(all, means + all) > CLOSED * fmax(max_abs(all, means), 1e-3));
    return MSS_OK;
}

/* The guess is a state of the motion, which heads for the cycle if Newton's method finds the way
 * there short and straight. */
mss_status try_cycle(Orbit *orbit, size_t returns, Finding *finding, Error *error) {
    static const double CLOSE = 1e-3, FARTHEST = 0.2, LINEAR = 0.25;
    Convergence result, later;
    bool shortened;
    *finding = SINGULAR_ORBIT;
    TRY(converge(orbit, COARSE, &result, error));
    size_t section = orbit->equations.section;
    if (!result.converged ||
        (section != FIXED_PERIOD && !(fabs(orbit->closures[COARSE].flow[section]) > LEAST_FLOW)))
        return MSS_OK;
    TRY(verify_turns(orbit, &result.converged, error));
    if (!result.converged) {
        *finding = NO_ORBIT;
        return MSS_OK;
    }
    TRY(shorten_period(orbit, returns, &shortened, error));
    later = result;
    if (shortened) TRY(converge(orbit, COARSE, &later, error));
    if (later.converged) TRY(forgiven(refine(orbit, error), error));
    if (later.converged) TRY(converge(orbit, FINE, &later, error));
    if (later.converged) TRY(forgiven(classify(orbit, finding, error), error));
    bool heading =
        result.first <= CLOSE ||
        (result.first <= FARTHEST && result.contraction <= LINEAR * orbit->attraction.damping);
    if (*finding == ATTRACTING_ORBIT && !heading) *finding = DISTANT_ORBIT;
    return MSS_OK;
}

/* One implicit Euler step of the drift, over so many periods. *miss is what a second round of
 * Newton's method would add to it, as a share. memory is (2 size + N + all objectives). */
static mss_status drift_step(Orbit *orbit, double periods, double *memory, OrbitGuess *next,
                             double *miss, Error *error) {
    static const double FARTHEST = 0.2;
    const OrbitEquations *e = &orbit->equations;
    Closure *c = &orbit->closures[COARSE];
    double *move = memory, *gap = move + e->size, along = 0;
    *next = c->guess, *miss = INFINITY;
    next->state = gap + e->size + objective_count(&orbit->equations);
    closure_shift(c, 1 / periods);
    copy_doubles(move, c->gap, e->size);
    copy_doubles(next->state, c->guess.state, e->p.n);
    TRY(find_correction(c, c->guess, move, error));
    apply_correction(c, move, next);
    double stretch = stretch_of(c, move), before = stretch_of(c, c->gap);
    for (size_t i = 0; i < e->size; i++) {
        double own = move[i] + stretch * c->flow[i];
        if (fabs(own) * e->scales[i] > FARTHEST * fmax(fabs(c->guess.state[i]), e->scales[i]))
            return MSS_OK;
        along += own * (c->gap[i] + before * c->flow[i]);
    }
    if (!c->solvable || fabs(stretch) > FARTHEST ||
        (along < 0 && max_abs(e->size, move) > 10 * max_abs(e->size, c->gap)))
        return MSS_OK;
    TRY(find_gap(e, *next, gap, gap + e->size, error));
    add_scaled(e->size, -c->shift, move, gap);
    TRY(find_correction(c, *next, gap, error));
    if (c->solvable) *miss = max_abs(e->size, gap) / max_abs(e->size, move);
    apply_correction(c, gap, next);
    return MSS_OK;
}

mss_status follow_drift(Orbit *orbit, size_t *steps, Error *error) {
    enum { MOST_STEPS = 150 };
    static const double ACCEPTED = 0.1, ARRIVED = 1e-4, LONGEST = 1e14;
    const OrbitEquations *e = &orbit->equations;
    SCOPED double *memory = new_doubles(2 * e->size + e->p.n + objective_count(e), 1);
    if (!memory) return OUT_OF_MEMORY(error);
    double periods = 4, miss = 0;
    for (; *steps < MOST_STEPS && periods >= 1; ++*steps) {
        if (miss <= ACCEPTED) {
            for (size_t i = 0; i < e->size; i++)
                if (e->turns[i] == 0)
                    orbit->limits[i] = orbit->scales[i] =
                        fmax(orbit->scales[i], fabs(orbit->guess.state[i]) / 10);
            TRY(linearise_at(orbit, orbit->guess, COARSE, memory, error));
            if (!orbit->closures[COARSE].matrix || max_abs(e->size, memory) < ARRIVED ||
                periods > LONGEST)
                break;
        }
        OrbitGuess next;
        TRY(drift_step(orbit, periods, memory, &next, &miss, error));
        if (miss <= ACCEPTED) {
            copy_doubles(orbit->guess.state, next.state, e->p.n);
            orbit->guess.period = next.period;
        }
        periods *= miss <= ACCEPTED / 4 ? 4 : miss <= ACCEPTED ? 1.25 : 0.3;
    }
    return MSS_OK;
}
