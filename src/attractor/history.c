#include "attractor/history.h"

#include "attractor/orbit/orbit.h"
#include "base/linalg.h"
#include "base/memory.h"

/* Over all states and nodes. The sums are of differences from the first signal. */
typedef struct {
    double jumps, within, sum, squares, first, size;
} LossSums;

/* a is the node's first coefficient, and `signal` what flows in. */
static void add_node(const History *h, const double *a, double signal, LossSums *tally) {
    double root = sqrt((double)h->pieces), inflow = signal;
    for (size_t piece = 0; piece < h->pieces; piece++) {
        double young = 0, old = 0;
        for (size_t k = 0; k < PIECE_SIZE; k++) {
            double own = a[(piece * PIECE_SIZE + k) * h->nodes],
                   value = own * root * sqrt((double)(2 * k + 1));
            young += k % 2 ? -value : value, old += value;
            tally->within += pow(k ? own : own - signal / root, 2);
        }
        tally->jumps += pow(inflow - young, 2);
        inflow = old;
    }
    tally->sum += signal - tally->first, tally->squares += pow(signal - tally->first, 2);
    tally->size += signal * signal;
}

/* A phase grows without bound, so its variance counts only as far as one history shows it. */
static double loss_of(LossSums tally, size_t count) {
    static const double ROUNDING = 1e-12, LONGEST_VIEW = 100;
    double variance =
        fmin(tally.squares - tally.sum * tally.sum / (double)count, LONGEST_VIEW * tally.within);
    return variance > ROUNDING * tally.size ? tally.jumps / variance : 0;
}

mss_status history_losses(Dynamics dynamics, size_t count, const double *states, double *losses,
                          Error *error) {
    Additions additions = dynamics.additions;
    size_t n = dynamics.model->state_size;
    LossSums tallies[MOST_DELAYS] = {{0}};
    SCOPED double *work = new_doubles(dynamics.model->work_size + n, 1);
    if (!work) return OUT_OF_MEMORY(error);
    double *steady = work + dynamics.model->work_size;
    for (const double *u = states; u < states + count * n; u += n) {
        additions.steady_past(&(mss_call){dynamics.model, dynamics.parameters, work}, u, steady);
        for (size_t k = 0; k < additions.history_count; k++) {
            const History *h = &additions.histories[k];
            if (u == states) tallies[k].first = steady[h->first] * sqrt((double)h->pieces);
            for (size_t i = h->first; i < h->first + h->nodes; i++)
                add_node(h, u + i, steady[i] * sqrt((double)h->pieces), &tallies[k]);
        }
    }
    for (size_t k = 0; k < additions.history_count; k++)
        losses[k] = loss_of(tallies[k], count * additions.histories[k].nodes);

    return MSS_OK;
}

static mss_status losses_along(const Attractor *attractor, const double *from, double duration,
                               double *losses, Error *error) {
    enum { STATES = 97 };
    const Propagator *p = &attractor->propagator;
    double tolerance = attractor->config->settings.time.tolerance;
    SCOPED double *states = new_doubles(STATES, p->n);
    if (!states) return OUT_OF_MEMORY(error);
    SCOPED_BY(solver_free) Solver solver = {0};
    TRY(solver_init(&solver, p, fmin(tolerance, LOOSEST_LINEARISED), false, error));
    TRY(solver_start(&solver, from, 0, error));
    for (size_t i = 0; i < STATES; i++) {
        TRY(solver_advance(&solver, whole_time(p, duration / STATES), error));
        copy_doubles(states + i * p->n, solver.u, p->n);
    }
    return history_losses(p->dynamics, STATES, states, losses, error);
}

mss_status orbit_losses(const Attractor *attractor, double *losses, Error *error) {
    const Orbit *orbit = attractor->orbit;
    zero_doubles(losses, attractor->propagator.dynamics.additions.history_count);
    if (orbit->kind == MOTION_STEADY) return MSS_OK;
    return losses_along(attractor, orbit->guess.state, orbit->guess.period, losses, error);
}

void describe_history_loss(Additions additions, const double *losses, TextList *warnings) {
    for (size_t k = 0; k < additions.history_count; k++) {
        if (!(losses[k] > NOTICEABLE_HISTORY_LOSS)) continue;
        list_add(warnings,
                 "the history of the delay %g is too coarse: it loses %.2g%% of its signal's "
                 "variance; set model.history above %zu",
                 additions.histories[k].delay, 100 * losses[k], additions.histories[k].pieces);
        return;
    }
}

/* A coarse history can damp an oscillation out of existence, and then looks fine on what is left.
 * But the start rings at that frequency, so the first few delays are looked at too. */
mss_status excess_losses(const Attractor *attractor, double *excesses, Error *error) {
    enum { FIRST_DELAYS = 3, WATCHED_SEGMENTS = 30 };
    Additions additions = attractor->propagator.dynamics.additions;
    double longest = 0, early[MOST_DELAYS], late[MOST_DELAYS] = {0};
    for (size_t k = 0; k < additions.history_count; k++)
        longest = fmax(longest, additions.histories[k].delay);
    TRY(losses_along(attractor, attractor->initial, FIRST_DELAYS * longest, early, error));
    if (attractor->orbit_status == ORBIT_FOUND)
        TRY(orbit_losses(attractor, late, error));
    else if (!attractor->steady)
        TRY(losses_along(
            attractor, attractor->state,
            fmax(WATCHED_SEGMENTS * attractor->propagator.duration, FIRST_DELAYS * longest), late,
            error));
    for (size_t k = 0; k < additions.history_count; k++)
        excesses[k] =
            fmax(late[k] / fmax(attractor->config->settings.time.tolerance, LEAST_HISTORY_LOSS),
                 early[k] / EARLY_HISTORY_LOSS);
    return MSS_OK;
}
