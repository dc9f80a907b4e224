/* The scales of a stepper, from a few of its states. */
#include <gsl/gsl_statistics_double.h>

#include "attractor/survey.h"
#include "base/linalg.h"

/* Each is (N). */
typedef struct {
    double *u, *origin, *before; /* the latest state, the first, and the one before the latest */
    double *sums, *spreads;      /* of the differences from the first */
    double *moves, *late_moves;  /* squared, from state to state, in each half of the samples */
} StepperSamples;

/* The intervals vary, so that they fit no period. A variable that settles has no spread. */
static mss_status take_samples(const Propagator *p, double interval, StepperSamples s,
                               Error *error) {
    Integrator *integrator;
    mss_status status = p->type->open_integrator(p, ROUGH_INTEGRATOR, &integrator, error);
    copy_doubles(s.origin, s.u, p->n);
    zero_doubles(s.sums, 4 * p->n);
    for (size_t k = 0; status == MSS_OK && k < STEPPER_SAMPLES; k++) {
        copy_doubles(s.before, s.u, p->n);
        status = p->type->integrate(
            integrator,
            &(Stretch){.duration = whole_time(p, interval * (0.5 + golden_fraction(k)))}, s.u,
            error);
        double *moves = 2 * k < STEPPER_SAMPLES ? s.moves : s.late_moves;
        for (size_t i = 0; i < p->n; i++) {
            double change = s.u[i] - s.origin[i], move = s.u[i] - s.before[i];
            s.sums[i] += change, s.spreads[i] += change * change, moves[i] += move * move;
        }
    }
    integrator_close(integrator);
    for (size_t i = 0; i < p->n; i++) {
        double mean = s.sums[i] / STEPPER_SAMPLES,
               variance = s.spreads[i] / STEPPER_SAMPLES - mean * mean;
        bool settles = s.late_moves[i] * SETTLING_FACTOR * SETTLING_FACTOR < s.moves[i];
        s.spreads[i] = variance > 0 && !settles ? sqrt(variance) : 0;
    }
    return status;
}

/* The layout of the state is unknown, so each variable has its own scale. A few small ones, such as
 * the nodes beside a wall, are no reason to scale, and are not magnified. */
static void set_scales(Attractor *attractor, StepperSamples s) {
    static const double NOISE = 1e-12;
    size_t n = attractor->propagator.n, moving = 0;
    double largest = max_abs(n, s.spreads), offset = 0;
    for (size_t i = 0; i < n; i++) {
        bool moves = s.spreads[i] > NOISE * fmax(largest, fabs(s.u[i]));
        attractor->spreads[i] = moves ? s.spreads[i] : 0;
        if (moves) s.sums[moving++] = s.spreads[i];
    }
    attractor->propagator.dynamics.units.scaled = false;
    if (!moving) return;
    double low = gsl_stats_select(s.sums, 1, moving, moving / 10),
           middle = gsl_stats_select(s.sums, 1, moving, moving / 2);
    double high = gsl_stats_select(s.sums, 1, moving, moving - 1 - moving / 10);
    for (size_t i = 0; i < n; i++) {
        double size =
            fabs(s.u[i]) > NOISE * fabs(attractor->initial[i]) && fabs(s.u[i]) > NOISE * largest
                ? fabs(s.u[i])
                : middle;
        attractor->scales[i] = attractor->spreads[i] > 0 ? fmax(attractor->spreads[i], low) : size;
        offset = fmax(offset, fabs(s.u[i]) / attractor->scales[i]);
    }
    bool scaled = high > (moving < 10 ? LARGEST_SCALE_RATIO : LARGEST_NOISY_SCALE_RATIO) * low ||
                  largest > LARGEST_OFFSET * high || offset > LARGEST_OFFSET;
    for (size_t i = 0; scaled && i < n; i++)
        attractor->scales[i] = exp2(round(log2(attractor->scales[i])));
    attractor->propagator.dynamics.units.scaled = scaled;
}

/* The interval grows until the trajectory turns back within the samples, or settles. Then its moves
 * between two samples give the time in which it crosses its spread. */
static mss_status find_crossing(const Propagator *p, StepperSamples s, double *crossing,
                                Error *error) {
    enum { MOST_ROUNDS = 9 };
    static const double LONGER = 4, TURNED = 0.6;
    double interval = p->tick;
    for (size_t round = 0; round < MOST_ROUNDS; round++, interval *= LONGER) {
        TRY(take_samples(p, interval, s, error));
        double ratios = 0, moving = 0;
        for (size_t i = 0; i < p->n; i++)
            if (s.spreads[i] > 0)
                ratios += (s.moves[i] + s.late_moves[i]) / STEPPER_SAMPLES / pow(s.spreads[i], 2),
                    moving++;
        *crossing = moving > 0 ? interval / sqrt(ratios / moving) : interval;
        if (!moving || sqrt(ratios / moving) > TURNED) break;
    }
    return MSS_OK;
}

mss_status measure_stepper(Attractor *attractor, double *crossing, double *end, Error *error) {
    const Propagator *p = &attractor->propagator;
    size_t n = p->n;
    double *u = new_doubles(7, n);
    if (!u) return OUT_OF_MEMORY(error);
    StepperSamples s = {u, u + n, u + 2 * n, u + 3 * n, u + 4 * n, u + 5 * n, u + 6 * n};
    copy_doubles(u, attractor->state, n);
    mss_status status =
        crossing ? find_crossing(p, s, crossing, error) : take_samples(p, p->duration, s, error);
    if (status == MSS_OK) set_scales(attractor, s);
    if (crossing) copy_doubles(end, u, n);
    free(u);
    return status;
}
