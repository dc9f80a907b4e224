#include "attractor/black_box.h"

#include <gsl/gsl_statistics_double.h>

#include "attractor/segment_length.h"
#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"

/* Sums over some looks, of differences from the first state. Each is (N). */
typedef struct {
    double *u, *origin, *sums, *squares, *moves, *late_moves, *before;
} Looks;

enum { LOOK_ARRAYS = 7 };

static Looks looks_in(double *memory, size_t n) {
    return (Looks){memory,         memory + n,     memory + 2 * n, memory + 3 * n,
                   memory + 4 * n, memory + 5 * n, memory + 6 * n};
}

/* The intervals vary, so that they fit no period. It leaves the spreads in `squares`. */
static mss_status take_looks(const Propagator *p, double interval, Looks l, Error *error) {
    static const double GOLDEN = 0.6180339887498949;
    Integrator *integrator;
    mss_status status = p->type->open_integrator(p, rough_integrator(false), &integrator, error);
    copy_doubles(l.origin, l.u, p->n);
    zero_doubles(l.sums, 4 * p->n);
    for (size_t look = 0; status == MSS_OK && look < SCALE_LOOKS; look++) {
        copy_doubles(l.before, l.u, p->n);
        status = p->type->integrate(
            integrator,
            &(Stretch){.duration =
                           whole_time(p, interval * (0.5 + fmod((double)look * GOLDEN, 1)))},
            l.u, error);
        double *moves = 2 * look < SCALE_LOOKS ? l.moves : l.late_moves;
        for (size_t i = 0; i < p->n; i++) {
            double change = l.u[i] - l.origin[i], move = l.u[i] - l.before[i];
            l.sums[i] += change, l.squares[i] += change * change, moves[i] += move * move;
        }
    }
    integrator_close(integrator);
    for (size_t i = 0; i < p->n; i++) {
        double mean = l.sums[i] / SCALE_LOOKS, variance = l.squares[i] / SCALE_LOOKS - mean * mean;
        bool settles = l.late_moves[i] * SETTLING_FACTOR * SETTLING_FACTOR < l.moves[i];
        l.squares[i] = variance > 0 && !settles ? sqrt(variance) : 0;
    }
    return status;
}

/* The layout of the state is unknown, so each variable has its own scale. A few small ones, such as
 * the nodes beside a wall, are no reason to scale, and are not weighed up. */
static void set_scales(Attractor *attractor, Looks l) {
    static const double NOISE = 1e-12;
    size_t n = attractor->propagator.n, moving = 0;
    double largest = max_abs(n, l.squares), offset = 0;
    for (size_t i = 0; i < n; i++) {
        bool moves = l.squares[i] > NOISE * fmax(largest, fabs(l.u[i]));
        attractor->spreads[i] = moves ? l.squares[i] : 0;
        if (moves) l.sums[moving++] = l.squares[i];
    }
    attractor->propagator.dynamics.units.scaled = false;
    if (!moving) return;
    double low = gsl_stats_select(l.sums, 1, moving, moving / 10),
           middle = gsl_stats_select(l.sums, 1, moving, moving / 2);
    double high = gsl_stats_select(l.sums, 1, moving, moving - 1 - moving / 10);
    for (size_t i = 0; i < n; i++) {
        double size =
            fabs(l.u[i]) > NOISE * fabs(attractor->initial[i]) && fabs(l.u[i]) > NOISE * largest
                ? fabs(l.u[i])
                : middle;
        attractor->scales[i] = attractor->spreads[i] > 0 ? fmax(attractor->spreads[i], low) : size;
        offset = fmax(offset, fabs(l.u[i]) / attractor->scales[i]);
    }
    bool scaled = high > (moving < 10 ? LARGEST_SCALE_RATIO : LARGEST_NOISY_SCALE_RATIO) * low ||
                  largest > LARGEST_OFFSET * high || offset > LARGEST_OFFSET;
    for (size_t i = 0; scaled && i < n; i++)
        attractor->scales[i] = exp2(round(log2(attractor->scales[i])));
    attractor->propagator.dynamics.units.scaled = scaled;
}

mss_status measure_black_box(Attractor *attractor, Error *error) {
    const Propagator *p = &attractor->propagator;
    double *memory = new_doubles(LOOK_ARRAYS, p->n);
    if (!memory) return OUT_OF_MEMORY(error);
    Looks looks = looks_in(memory, p->n);
    copy_doubles(looks.u, attractor->state, p->n);
    mss_status status = take_looks(p, p->duration, looks, error);
    if (status == MSS_OK) set_scales(attractor, looks);
    attractor->measured |= status == MSS_OK;
    free(memory);
    return status;
}

/* The interval grows until the trajectory turns back within the looks, or settles. Then its moves
 * between two looks give the time in which it crosses its spread. */
static mss_status find_crossing(Attractor *attractor, Looks l, double *crossing, Error *error) {
    enum { MOST_ROUNDS = 9 };
    static const double LONGER = 4, TURNED = 0.6;
    const Propagator *p = &attractor->propagator;
    double interval = p->tick;
    for (size_t round = 0; round < MOST_ROUNDS; round++, interval *= LONGER) {
        TRY(take_looks(p, interval, l, error));
        double ratios = 0, moving = 0;
        for (size_t i = 0; i < p->n; i++)
            if (l.squares[i] > 0)
                ratios += (l.moves[i] + l.late_moves[i]) / SCALE_LOOKS / pow(l.squares[i], 2),
                    moving++;
        *crossing = moving > 0 ? interval / sqrt(ratios / moving) : interval;
        if (!moving || sqrt(ratios / moving) > TURNED) break;
    }
    set_scales(attractor, l);
    return MSS_OK;
}

/* The largest Lyapunov exponent, roughly, from one tangent. */
static mss_status find_growth(const Propagator *p, Looks l, double *rate, Error *error) {
    enum { SETTLING = 6, MEASURED = 24 };
    *rate = 0;
    TRY(random_probes(0, p->n, l.sums, error));
    for (size_t i = 0; i < SETTLING + MEASURED; i++) {
        TRY(advance_with_tangents(p, 1, l.u, 1, l.sums, error));
        double length = norm(p->n, l.sums);
        if (!(length > 0 && isfinite(length))) break;
        scale_by(p->n, 1 / length, l.sums);
        if (i >= SETTLING) *rate += log(length) / (MEASURED * p->duration);
    }
    return MSS_OK;
}

mss_status scout_black_box(Attractor *attractor, Error *error) {
    if (!isnan(attractor->propagator.duration)) return MSS_OK;
    double *memory = new_doubles(LOOK_ARRAYS, attractor->propagator.n), crossing = 0, rate = 0;
    if (!memory) return OUT_OF_MEMORY(error);
    Looks looks = looks_in(memory, attractor->propagator.n);
    copy_doubles(looks.u, attractor->state, attractor->propagator.n);
    mss_status status = find_crossing(attractor, looks, &crossing, error);
    Propagator p = attractor->propagator;
    p.duration = whole_time(&p, CROSSINGS_PER_TRIAL * crossing);
    if (status == MSS_OK) status = find_growth(&p, looks, &rate, error);
    if (status == MSS_OK) attractor->natural_segment = natural_segment(&p, crossing, rate);
    free(memory);
    return status;
}
