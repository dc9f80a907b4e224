/* Each variable's own spread, from a trial whose tolerance follows the spreads as they show.
 *
 * The variables of a part (see parts.h) share one scale. A part that oscillates is measured by its
 * standard deviation. One that settles or drifts, like a phase, has none to speak of, and is
 * measured by the change in it that the others would feel. */
#include <float.h>
#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "attractor/orbit/orbit.h"
#include "attractor/steps.h"
#include "attractor/survey.h"
#include "base/linalg.h"

/* The first windows find the attractor and the scales to step by, and the others are judged. */
enum { WINDOWS = 8, JUDGED = 4, WINDOW_SAMPLES = 32, STEPS_PER_SAMPLE = 6 };

typedef enum { OSCILLATES, DRIFTS, SETTLES } PartBehaviour;

typedef struct {
    Part at;
    double window[WINDOWS]; /* its spread in each */
    double spread, speed;   /* over the judged ones */
    double size, rounding;  /* the largest |u|; the noise that a step leaves */
    double scale;
    PartBehaviour behaviour;
    bool phases; /* it is a field, and a whole turn of some of its nodes changes nothing */
} MeasuredPart;

/* Time integrals, of differences from a first state so that an offset costs no digits. */
typedef struct {
    double time, *origin, *sums, *squares, *speeds; /* each (N) */
} Moments;

typedef struct {
    Propagator p; /* in the units of the scales so far */
    bool stiff;
    const double *initial;
    double *spreads, *scales; /* (N) what is found */
    bool scaled;              /* whether the scales are needed */

    size_t n, count;
    MeasuredPart *parts;
    Integrator *integrator;
    Moments window, judged;
    double *u, *rate, *moved, *moved_rate; /* each (N) */
} ScaleTrial;

/* New scales get a new integrator, so that nothing of the old ones stays in it. */
static mss_status reopen_integrator(ScaleTrial *t, Error *error) {
    integrator_close(t->integrator);
    return t->p.type->open_integrator(&t->p, survey_integrator(t->stiff), &t->integrator, error);
}

static void moments_start(Moments *m, size_t n, const double *u) {
    m->time = 0;
    copy_doubles(m->origin, u, n);
    zero_doubles(m->sums, 3 * n);
}

static void moments_add(Moments *m, const ScaleTrial *t, double time) {
    m->time += time;
    for (size_t i = 0; i < t->n; i++) {
        double change = t->u[i] - m->origin[i];
        m->sums[i] += time * change;
        m->squares[i] += time * change * change;
        m->speeds[i] += time * t->rate[i] * t->rate[i];
    }
}

static double spread_of(const Moments *m, const MeasuredPart *part) {
    double variance = 0;
    for (size_t i = part->at.first; i < part->at.first + part->at.count; i++)
        variance += m->squares[i] / m->time - pow(m->sums[i] / m->time, 2);
    return sqrt(fmax(variance, 0) / (double)part->at.nodes);
}

static double root_mean_square(const MeasuredPart *part, const double *x) {
    return norm(part->at.count, x + part->at.first) / sqrt((double)part->at.nodes);
}

static void fill(const MeasuredPart *part, double value, double *x) {
    for (size_t i = 0; i < part->at.count; i++) x[part->at.first + i] = value;
}

static mss_status next_sample(const ScaleTrial *t, Stretch *stretch, Error *error) {
    TRY(t->p.type->integrate(t->integrator, stretch, t->u, error));
    t->p.type->velocity(t->integrator, t->u, t->rate);
    return MSS_OK;
}

/* moved_rate = f(moved) - f(u) */
static void feel_move(const ScaleTrial *t) {
    t->p.type->velocity(t->integrator, t->moved, t->moved_rate);
    add_scaled(t->n, -1, t->rate, t->moved_rate);
}

/* Its spreads scale the next window. They shrink only so fast, and stay above rounding. */
static void close_window(ScaleTrial *t, size_t window, double tolerance) {
    static const double FASTEST_SHRINKING = 1e-3;
    double step = t->window.time / (WINDOW_SAMPLES * STEPS_PER_SAMPLE);
    for (size_t i = 0; i < t->n; i++) t->moved[i] = t->u[i] * (1 + (i % 3 ? 2 : -2) * DBL_EPSILON);
    feel_move(t);
    for (MeasuredPart *part = t->parts; part < t->parts + t->count; part++) {
        part->window[window] = spread_of(&t->window, part);
        part->rounding = DBL_EPSILON * root_mean_square(part, t->u) +
                         step * root_mean_square(part, t->moved_rate);
        part->scale = fmax(fmax(part->window[window], FASTEST_SHRINKING * part->scale),
                           10 * part->rounding / tolerance);
        fill(part, part->scale, t->scales);
    }
}

static mss_status watch_window(ScaleTrial *t, size_t window, Stretch *stretch, Error *error) {
    TRY(reopen_integrator(t, error));
    moments_start(&t->window, t->n, t->u);
    if (window == WINDOWS - JUDGED) moments_start(&t->judged, t->n, t->u);
    for (size_t sample = 0; sample < WINDOW_SAMPLES; sample++) {
        TRY(next_sample(t, stretch, error));
        moments_add(&t->window, t, stretch->elapsed);
        if (window < WINDOWS - JUDGED) continue;
        moments_add(&t->judged, t, stretch->elapsed);
        for (MeasuredPart *part = t->parts; part < t->parts + t->count; part++)
            part->size = fmax(part->size, max_abs(part->at.count, t->u + part->at.first));
    }
    close_window(t, window, stretch->tolerance);
    return MSS_OK;
}

static void judge_behaviour(const ScaleTrial *t, MeasuredPart *part) {
    const double *window = part->window + WINDOWS - JUDGED;
    double squares = 0;
    for (size_t i = 0; i < part->at.count; i++) squares += t->judged.speeds[part->at.first + i];
    part->speed = sqrt(squares / t->judged.time / (double)part->at.nodes);
    part->spread = spread_of(&t->judged, part);
    bool falling = window[JUDGED - 1] * SETTLING_FACTOR < window[0];
    for (size_t w = 1; w < JUDGED; w++) falling &= window[w] < window[w - 1];
    if (falling || !(window[JUDGED - 1] > ROUNDINGS_OF_NOISE * part->rounding) ||
        !(part->speed > 0))
        part->behaviour = SETTLES;
    else
        part->behaviour =
            part->spread > DRIFT_RATIO * norm(JUDGED, window) / sqrt(JUDGED) ? DRIFTS : OSCILLATES;
}

/* The change of one part that alters the speed of a moving one by about its own size. */
static double influence(const ScaleTrial *t, const MeasuredPart *part, double probe) {
    double strongest = 0;
    copy_doubles(t->moved, t->u, t->n);
    /* Coupled phases feel only their differences, so every other one stays where it is. */
    for (size_t i = 0; i < part->at.count; i += part->phases ? 2 : 1)
        t->moved[part->at.first + i] += probe * unit_level(part->at, i);
    feel_move(t);
    for (const MeasuredPart *other = t->parts; other < t->parts + t->count; other++)
        if (other->behaviour != SETTLES && (other != part || part->behaviour == DRIFTS))
            strongest = fmax(strongest, root_mean_square(other, t->moved_rate) / other->speed);
    return probe / strongest;
}

/* Implicit steps can take a phase so far that a share of its spread is many turns. */
static double local_influence(const ScaleTrial *t, const MeasuredPart *part, double probe) {
    static const double LOCAL = 0.01, ABOVE_ROUNDING = 100 * DBL_EPSILON;
    double least = ABOVE_ROUNDING * max_abs(part->at.count, t->u + part->at.first);
    double found = influence(t, part, probe);
    while (part->behaviour == DRIFTS && probe > LOCAL * found && probe > least) {
        probe = fmax(LOCAL * LOCAL * found, least);
        found = influence(t, part, probe);
    }
    return found;
}

/* A part that decays to zero is as small as the wait was long, so only its start says anything. */
static double known_size(const ScaleTrial *t, const MeasuredPart *part) {
    double spread = max_abs(WINDOWS, part->window), extent = fmax(part->size, spread);
    bool vanishes = part->behaviour == SETTLES &&
                    (part->size <= LARGEST_OFFSET * spread || extent < sqrt(DBL_MIN));
    if (!vanishes && extent > 0) return extent;
    double start = max_abs(part->at.count, t->initial + part->at.first);
    return fmax(extent, start > 0 ? start : 1);
}

/* A drifting part is felt more at some phases than at others, so it is tried at a few states. */
static mss_status scale_the_unsteady(ScaleTrial *t, Stretch *stretch, Error *error) {
    enum { STATES = 8 };
    TRY(reopen_integrator(t, error));
    for (size_t state = 0; state < STATES; state++) {
        TRY(next_sample(t, stretch, error));
        for (MeasuredPart *part = t->parts; part < t->parts + t->count; part++) {
            if (part->behaviour == OSCILLATES) continue;
            double known = known_size(t, part);
            if (!state) part->scale = LARGEST_INFLUENCE * known;
            double probe = 1e-6 * (part->behaviour == DRIFTS ? part->spread : known);
            part->scale = fmin(part->scale, local_influence(t, part, probe));
        }
    }
    return MSS_OK;
}

/* A clock of the model is scaled to move as fast as the liveliest variable. */
static void scale_clocks(const ScaleTrial *t) {
    MeasuredPart *end = t->parts + t->count, *clocks = end - clock_count(t->p.dynamics);
    double liveliest = 0;
    for (const MeasuredPart *part = t->parts; part < clocks; part++)
        if (part->behaviour == OSCILLATES) liveliest = fmax(liveliest, part->speed / part->spread);
    for (MeasuredPart *clock = clocks; liveliest > 0 && clock < end; clock++)
        if (clock->speed > 0) clock->scale = clock->speed / liveliest;
}

static void conclude(ScaleTrial *t) {
    double least = INFINITY, most = 0, offset = 0;
    bool moving = false;
    for (const MeasuredPart *part = t->parts; part < t->parts + t->count; part++) {
        double scale = part->behaviour == OSCILLATES ? part->spread : part->scale;
        fill(part, part->behaviour == SETTLES ? 0 : fmin(scale, part->window[WINDOWS - 1] * JUDGED),
             t->spreads);
        fill(part, exp2(round(log2(scale))), t->scales);
        least = fmin(least, scale), most = fmax(most, scale);
        offset = fmax(offset, part->behaviour == DRIFTS ? INFINITY : part->size / scale);
        moving |= part->behaviour != SETTLES;
    }
    bool usable = moving && least > 0 && isfinite(most);
    t->scaled = usable && (most > LARGEST_SCALE_RATIO * least || offset > LARGEST_OFFSET);
}

static mss_status run_trial(ScaleTrial *t, Error *error) {
    Stretch stretch = {.duration = ENDLESS,
                       .tolerance = survey_tolerance(t->stiff),
                       .max_steps = STEPS_PER_SAMPLE};
    double size = max_abs(t->n, t->u);
    for (MeasuredPart *part = t->parts; part < t->parts + t->count; part++) {
        part->scale = fmax(root_mean_square(part, t->u), size > 0 ? fmin(size, 1) : 1);
        fill(part, part->scale, t->scales);
    }
    for (size_t window = 0; window < WINDOWS; window++)
        TRY(watch_window(t, window, &stretch, error));
    for (MeasuredPart *part = t->parts; part < t->parts + t->count; part++)
        judge_behaviour(t, part);
    TRY(scale_the_unsteady(t, &stretch, error));
    scale_clocks(t);
    conclude(t);
    return MSS_OK;
}

/* A lone field needs no weights, and one state shows whether it is near zero and on the move. If it
 * is, this sets its spread. It needs the rate at that state. */
static bool lone_field_is_plain(const ScaleTrial *t) {
    static const double SLOWEST = 0.01; /* of its spread in a segment */
    if (t->count > 1 || t->n == 1 || t->parts->phases) return false;
    double spread = gsl_stats_sd(t->u, 1, t->n);
    bool plain = max_abs(t->n, t->u) < LARGEST_OFFSET * spread &&
                 !(root_mean_square(t->parts, t->rate) * t->p.duration < SLOWEST * spread);
    if (plain) fill(t->parts, spread, t->spreads);
    return plain;
}

static void find_phase_fields(const ScaleTrial *t) {
    for (MeasuredPart *part = t->parts; part < t->parts + t->count; part++) {
        if (part->at.nodes == 1 || part->at.pieces) continue;
        copy_doubles(t->moved, t->u, t->n);
        for (size_t i = 0; i < part->at.count; i += 2) t->moved[part->at.first + i] += 2 * M_PI;
        feel_move(t);
        part->phases = norm(t->n, t->moved_rate) < 1e-9 * norm(t->n, t->rate);
    }
}

static mss_status measure_parts(ScaleTrial *t, Error *error) {
    for (size_t k = 0, first = 0; k < t->count; first += t->parts[k++].at.count)
        t->parts[k] = (MeasuredPart){.at = part_at(t->p.dynamics, first)};
    if (t->p.dynamics.model->grid_fields) {
        TRY(reopen_integrator(t, error));
        t->p.type->velocity(t->integrator, t->u, t->rate);
        find_phase_fields(t);
        if (lone_field_is_plain(t)) return MSS_OK;
    }
    return forgiven(run_trial(t, error), error);
}

/* From the state u. found (2, N) gets the spreads and the scales. */
static mss_status measure(ScaleTrial *t, const double *u, double *found, Error *error) {
    size_t n = t->n = t->p.n;
    t->count = part_count(t->p.dynamics);
    SCOPED double *memory = new_zeros(12, n);
    SCOPED MeasuredPart *parts = t->parts = new_array(t->count, sizeof *parts);
    if (!memory || !parts) return OUT_OF_MEMORY(error);
    zero_doubles(found, 2 * n);
    t->spreads = found, t->scales = found + n;
    t->p.dynamics.units = (Units){true, t->scales};
    t->window = (Moments){0, memory, memory + n, memory + 2 * n, memory + 3 * n};
    t->judged = (Moments){0, memory + 4 * n, memory + 5 * n, memory + 6 * n, memory + 7 * n};
    t->u = memory + 8 * n, t->rate = t->u + n, t->moved = t->rate + n, t->moved_rate = t->moved + n;
    copy_doubles(t->u, u, n);
    mss_status status = measure_parts(t, error);
    integrator_close(t->integrator);
    return status;
}

mss_status measure_units(const Propagator *p, const double *u, double *memory, Units *units,
                         Error *error) {
    ScaleTrial t = {*p, .initial = u};
    TRY(measure(&t, u, memory, error));
    *units = (Units){t.scaled, t.scales};
    return MSS_OK;
}

/* A stop must leave what the spin-up goes by, so the attractor changes only at the end. */
static mss_status measure_equations(Attractor *attractor, Error *error) {
    ScaleTrial t = {attractor->propagator, attractor->stiff, .initial = attractor->initial};
    SCOPED double *found = new_doubles(2, t.p.n);
    if (!found) return OUT_OF_MEMORY(error);
    TRY(measure(&t, attractor->state, found, error));
    copy_doubles(attractor->spreads, t.spreads, t.n);
    copy_doubles(attractor->scales, t.scales, t.n);
    attractor->propagator.dynamics.units.scaled = t.scaled;
    return MSS_OK;
}

/* ---- A stepper has no f, so its scales come from a few of its states. */

/* Each is (N). */
typedef struct {
    double *u, *origin, *before; /* the latest state, the first, and the one before the latest */
    double *sums, *spreads;      /* of the differences from the first */
    double *moves, *late_moves;  /* squared, from state to state, in each half of the samples */
} StepperSamples;

/* The intervals vary, so that they fit no period. A variable that settles has no spread. */
static mss_status take_samples(const Propagator *p, double interval, StepperSamples s,
                               Error *error) {
    SCOPED_BY(integrator_release) Integrator *integrator = NULL;
    TRY(p->type->open_integrator(p, ROUGH_INTEGRATOR, &integrator, error));
    copy_doubles(s.origin, s.u, p->n);
    zero_doubles(s.sums, 4 * p->n);
    for (size_t k = 0; k < STEPPER_SAMPLES; k++) {
        copy_doubles(s.before, s.u, p->n);
        Stretch stretch = {.duration = whole_time(p, interval * (0.5 + golden_fraction(k)))};
        TRY(p->type->integrate(integrator, &stretch, s.u, error));
        double *moves = 2 * k < STEPPER_SAMPLES ? s.moves : s.late_moves;
        for (size_t i = 0; i < p->n; i++) {
            double change = s.u[i] - s.origin[i], move = s.u[i] - s.before[i];
            s.sums[i] += change, s.spreads[i] += change * change, moves[i] += move * move;
        }
    }

    for (size_t i = 0; i < p->n; i++) {
        double mean = s.sums[i] / STEPPER_SAMPLES,
               variance = s.spreads[i] / STEPPER_SAMPLES - mean * mean;
        bool settles = s.late_moves[i] * SETTLING_FACTOR * SETTLING_FACTOR < s.moves[i];
        s.spreads[i] = variance > 0 && !settles ? sqrt(variance) : 0;
    }
    return MSS_OK;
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
    SCOPED double *u = new_doubles(7, n);
    if (!u) return OUT_OF_MEMORY(error);
    StepperSamples s = {u, u + n, u + 2 * n, u + 3 * n, u + 4 * n, u + 5 * n, u + 6 * n};
    copy_doubles(u, attractor->state, n);
    TRY(crossing ? find_crossing(p, s, crossing, error) : take_samples(p, p->duration, s, error));
    set_scales(attractor, s);
    if (crossing) copy_doubles(end, u, n);
    return MSS_OK;
}

mss_status measure_scales(Attractor *attractor, Error *error) {
    TRY(is_noisy(attractor->propagator.dynamics) ? measure_with_noise(attractor, error)
        : attractor->propagator.can.evaluate_rhs ? measure_equations(attractor, error)
                                                 : measure_stepper(attractor, NULL, NULL, error));
    attractor->measured = true;
    return MSS_OK;
}
