/* The orbit at nearby parameters: by Newton's method, or from their own start if it is neutral. */
#include "attractor/orbit/search.h"
#include "base/linalg.h"
#include "model/forcing.h"

/* The period follows that of a forcing. A map's cannot, and is then NaN. */
static mss_status follow_forcing(const OrbitEquations *e, OrbitGuess *guess, Error *error) {
    Dynamics dynamics = e->p.dynamics;
    Periods before, after;
    TRY(forcing_periods(dynamics, &before, error));
    dynamics.parameters = guess->parameters;
    TRY(forcing_periods(dynamics, &after, error));
    if (after.common != before.common)
        guess->period *= e->p.discrete ? NAN : after.common / before.common;
    return MSS_OK;
}

/* Rounds of Newton's method with the old K. The second usually finds nothing left to correct. */
static mss_status follow_orbit(Orbit *orbit, OrbitLevel level, OrbitGuess guess, double *gap,
                               double *means, Error *error) {
    enum { MOST_ROUNDS = 6 };
    static const double NEGLIGIBLE = 3e-4;
    const OrbitEquations *e = &orbit->equations;
    Closure *c = &orbit->closures[level];
    double *period = &means[objective_count(e)], first = 0;
    *period = guess.period;
    if (guess.totals == e->totals.values) {
        if (guess.parameters != c->guess.parameters) return find_gap(e, guess, gap, means, error);
        copy_doubles(means, c->means, objective_count(e));
        return MSS_OK;
    }
    for (int round = 0; round < MOST_ROUNDS; round++) {
        *period = guess.period;
        TRY(improve_guess(c, &guess, gap, means, error));
        double length = max_abs(e->size, gap);
        if (!round) first = length;
        if (round && length <= fmax(NEGLIGIBLE * first, guess.tolerance)) break;
    }
    return MSS_OK;
}

static bool has_crept(const Solver *s, const double *from) {
    static const double SHARE = 1e-3;
    for (size_t i = 0; i < s->p.n; i++)
        if (fabs(s->u[i] - from[i]) > SHARE * s->peaks[i] &&
            turns_of(s->p.dynamics.turns, i).common != ANY_TURN)
            return true;
    return false;
}

/* What counts as having died out still adds a little to the others, so it is followed for longer.
 * A state that creeps on meanwhile has a motion too slow to show in f. from (N) is scratch. */
static mss_status come_to_rest(Orbit *orbit, Solver *s, double *state, double *from, double *means,
                               Error *error) {
    static const double LONGER = 1.5;
    double most_work = 3e8 + 1e5 * (double)s->p.n, time = 0, end = INFINITY;
    while (s->work < most_work) {
        TRY(solver_step(s, INFINITY, error));
        time += s->taken;
        if (!solver_rests(s, state, means)) continue;
        if (isinf(end)) copy_doubles(from, s->u, s->p.n), end = LONGER * time;
        if (time < end) continue;
        if (!has_crept(s, from)) return MSS_OK;
        orbit->drowned = true;
        break;
    }
    return blow_up(s->p.n, s->u, error);
}

/* Only the period is unknown, since the start has chosen the orbit. */
static mss_status close_up(const Orbit *orbit, Solver *s, OrbitGuess guess, double *gap,
                           double *means, Error *error) {
    enum { MOST_ROUNDS = 8 };
    const OrbitEquations *e = &orbit->equations;
    TRY(solver_advance(s, orbit->reached, error));
    copy_doubles(guess.state, s->u, e->p.n);
    for (int round = 0; round < MOST_ROUNDS && guess.period > 0; round++) {
        TRY(find_gap(e, guess, gap, means, error));
        double along = 0, squares = 0;
        for (size_t i = 0; e->section != FIXED_PERIOD && i < e->size; i++) {
            double speed = e->turns[i] == ANY_TURN ? 0 : s->rate[i] / e->scales[i];
            along += speed * gap[i], squares += speed * speed;
        }
        if (e->section != FIXED_PERIOD && !(sqrt(squares) * guess.period > LEAST_FLOW)) break;
        means[objective_count(e)] = guess.period;
        double change = squares > 0 ? -along / squares : 0;
        if (fabs(change) <= guess.tolerance * guess.period || round == MOST_ROUNDS - 1)
            if (all_finite(e->size, gap) && max_abs(e->size, gap) <= 1e3 * guess.tolerance)
                return MSS_OK;
        if (!(fabs(change) < guess.period / 2) || change == 0) break;
        guess.period += change;
    }
    return blow_up(e->p.n, guess.state, error);
}

static mss_status follow_from_start(Orbit *orbit, OrbitGuess guess, const double *start,
                                    double *gap, double *means, Error *error) {
    const OrbitEquations *e = &orbit->equations;
    Propagator p = e->p;
    p.dynamics.parameters = guess.parameters;
    p.dynamics.units.scaled &= !e->regime;
    SCOPED_BY(solver_free) Solver s = {0};
    means[objective_count(e)] = guess.period;
    TRY(solver_init(&s, &p, guess.tolerance, false, error));
    TRY(solver_start(&s, start, 0, error));
    return e->regime ? come_to_rest(orbit, &s, guess.state, gap, means, error)
                     : close_up(orbit, &s, guess, gap, means, error);
}

mss_status orbit_nearby(Orbit *orbit, OrbitLevel level, const double *parameters,
                        const double *start, const double *totals, double *means, Error *error) {
    const OrbitEquations *e = &orbit->equations;
    const OrbitGuess *from = orbit->neutral ? &orbit->guess : &orbit->closures[level].guess;
    OrbitGuess guess = {new_doubles(2, e->p.n), from->period, tolerance_at(orbit, level),
                        parameters, totals};
    if (!guess.state) return OUT_OF_MEMORY(error);
    if (e->regime) guess.tolerance /= 100;
    copy_doubles(guess.state, from->state, e->p.n);
    double *gap = guess.state + e->p.n;
    mss_status status = follow_forcing(e, &guess, error);
    if (status == MSS_OK && isnan(guess.period)) status = blow_up(e->p.n, guess.state, error);
    if (status == MSS_OK)
        status = orbit->neutral ? follow_from_start(orbit, guess, start, gap, means, error)
                                : follow_orbit(orbit, level, guess, gap, means, error);
    for (size_t j = 0; status != MSS_OK && j <= objective_count(e); j++) means[j] = NAN;
    free(guess.state);
    return forgiven(status, error);
}

/* The start may lie on a closed orbit itself, which saves the way there. */
mss_status try_neutral_orbit(Orbit *orbit, const double *start, bool *found, Error *error) {
    size_t all = objective_count(&orbit->equations);
    SCOPED double *means = new_doubles(all + 1, 1);
    if (!means) return OUT_OF_MEMORY(error);
    double reached = orbit->reached;
    orbit->neutral = true, orbit->guess.tolerance = tolerance_at(orbit, FINE), *found = false;
    for (int turn = orbit->equations.regime != NULL; turn < 2 && !*found; turn++) {
        orbit->reached = 2 * turn * reached;
        TRY(orbit_nearby(orbit, FINE, orbit->guess.parameters, start, NULL, means, error));
        *found = isfinite(means[all]);
    }
    if (*found)
        orbit->guess.period = means[all], orbit->attraction = (Attraction){true, 1, 1 / reached};
    orbit->neutral = *found;
    return MSS_OK;
}
