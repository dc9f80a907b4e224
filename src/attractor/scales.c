/* Each variable's own spread, from a trial whose tolerance follows the spreads as they show.
 *
 * The variables of a part share one scale, and count as one kind. A kind that oscillates
 * is measured by its standard deviation. One that settles or drifts, like a phase, has none to
 * speak of, and is measured by the change in it that the others would feel. */
#include <float.h>
#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "attractor/attractor.h"
#include "attractor/black_box.h"
#include "attractor/parts.h"
#include "base/error.h"
#include "base/linalg.h"

/* The first windows find the attractor and the scales to step by, and the others are judged. */
enum { WINDOWS = 8, JUDGED = 4, LOOKS = 32, STEPS_PER_LOOK = 6 };

typedef enum { OSCILLATES, DRIFTS, SETTLES } Behaviour;

typedef struct {
    Part part;
    double window[WINDOWS]; /* its spread in each */
    double spread, speed;   /* over the judged ones */
    double size, rounding;  /* the largest |u|; the noise that a step leaves */
    double scale;
    Behaviour behaviour;
    bool phases; /* it is a field, and a whole turn of some of its nodes changes nothing */
} Kind;

/* Time integrals, of differences from a first state so that an offset costs no digits. */
typedef struct {
    double time, *origin, *sums, *squares, *speeds; /* each (N) */
} Moments;

typedef struct {
    Attractor *attractor;
    Propagator p;
    size_t n, kind_count;
    Kind *kinds;
    Moments window, judged;
    double *u, *rate, *moved, *moved_rate; /* each (N) */
} Trial;

static void moments_start(Moments *m, size_t n, const double *u) {
    m->time = 0;
    copy_doubles(m->origin, u, n);
    zero_doubles(m->sums, 3 * n);
}

static void moments_add(Moments *m, const Trial *t, double time) {
    m->time += time;
    for (size_t i = 0; i < t->n; i++) {
        double change = t->u[i] - m->origin[i];
        m->sums[i] += time * change;
        m->squares[i] += time * change * change;
        m->speeds[i] += time * t->rate[i] * t->rate[i];
    }
}

static double spread_of(const Moments *m, const Kind *kind) {
    double variance = 0;
    for (size_t i = kind->part.first; i < kind->part.first + kind->part.count; i++)
        variance += m->squares[i] / m->time - pow(m->sums[i] / m->time, 2);
    return sqrt(fmax(variance, 0) / (double)kind->part.nodes);
}

static double root_mean_square(const Kind *kind, const double *x) {
    return norm(kind->part.count, x + kind->part.first) / sqrt((double)kind->part.nodes);
}

static void fill(const Kind *kind, double value, double *x) {
    for (size_t i = 0; i < kind->part.count; i++) x[kind->part.first + i] = value;
}

/* moved_rate = f(moved) - f(u) */
static void feel_move(const Trial *t, Integrator *integrator) {
    integrator->type->velocity(integrator, t->moved, t->moved_rate);
    add_scaled(t->n, -1, t->rate, t->moved_rate);
}

/* The next window steps by this one's spreads. They shrink only so fast, and stay above rounding.
 */
static void close_window(Trial *t, Integrator *integrator, size_t window, double tolerance) {
    static const double FASTEST_SHRINKING = 1e-3;
    double step = t->window.time / (LOOKS * STEPS_PER_LOOK);
    for (size_t i = 0; i < t->n; i++) t->moved[i] = t->u[i] * (1 + (i % 3 ? 2 : -2) * DBL_EPSILON);
    feel_move(t, integrator);
    for (Kind *kind = t->kinds; kind < t->kinds + t->kind_count; kind++) {
        kind->window[window] = spread_of(&t->window, kind);
        kind->rounding = DBL_EPSILON * root_mean_square(kind, t->u) +
                         step * root_mean_square(kind, t->moved_rate);
        kind->scale = fmax(fmax(kind->window[window], FASTEST_SHRINKING * kind->scale),
                           10 * kind->rounding / tolerance);
        fill(kind, kind->scale, t->attractor->scales);
    }
}

static mss_status watch_window(Trial *t, size_t window, Stretch *stretch, Error *error) {
    Integrator *integrator;
    mss_status status =
        t->p.type->open_integrator(&t->p, survey_integrator(t->attractor), &integrator, error);
    moments_start(&t->window, t->n, t->u);
    if (window == WINDOWS - JUDGED) moments_start(&t->judged, t->n, t->u);
    for (size_t look = 0; status == MSS_OK && look < LOOKS; look++) {
        status = t->p.type->integrate(integrator, stretch, t->u, error);
        t->p.type->velocity(integrator, t->u, t->rate);
        moments_add(&t->window, t, stretch->elapsed);
        if (window < WINDOWS - JUDGED) continue;
        moments_add(&t->judged, t, stretch->elapsed);
        for (Kind *kind = t->kinds; kind < t->kinds + t->kind_count; kind++)
            kind->size = fmax(kind->size, max_abs(kind->part.count, t->u + kind->part.first));
    }
    if (status == MSS_OK) close_window(t, integrator, window, stretch->tolerance);
    integrator_close(integrator);
    return status;
}

static void judge(const Trial *t, Kind *kind) {
    const double *window = kind->window + WINDOWS - JUDGED;
    double squares = 0;
    for (size_t i = 0; i < kind->part.count; i++) squares += t->judged.speeds[kind->part.first + i];
    kind->speed = sqrt(squares / t->judged.time / (double)kind->part.nodes);
    kind->spread = spread_of(&t->judged, kind);
    bool falling = window[JUDGED - 1] * SETTLING_FACTOR < window[0];
    for (size_t w = 1; w < JUDGED; w++) falling &= window[w] < window[w - 1];
    if (falling || !(window[JUDGED - 1] > ROUNDINGS_OF_NOISE * kind->rounding) ||
        !(kind->speed > 0))
        kind->behaviour = SETTLES;
    else
        kind->behaviour =
            kind->spread > DRIFT_RATIO * norm(JUDGED, window) / sqrt(JUDGED) ? DRIFTS : OSCILLATES;
}

/* The change of one kind that alters the speed of a moving one by about its own size. */
static double influence(const Trial *t, Integrator *integrator, const Kind *kind, double probe) {
    double strongest = 0;
    copy_doubles(t->moved, t->u, t->n);
    /* Coupled phases feel only their differences, so every other one stays where it is. */
    for (size_t i = 0; i < kind->part.count; i += kind->phases ? 2 : 1)
        t->moved[kind->part.first + i] += probe * unit_level(kind->part, i);
    feel_move(t, integrator);
    for (const Kind *other = t->kinds; other < t->kinds + t->kind_count; other++)
        if (other->behaviour != SETTLES && (other != kind || kind->behaviour == DRIFTS))
            strongest = fmax(strongest, root_mean_square(other, t->moved_rate) / other->speed);
    return probe / strongest;
}

/* Implicit steps can take a phase so far that a share of its spread is many turns. */
static double local_influence(const Trial *t, Integrator *integrator, const Kind *kind,
                              double probe) {
    static const double LOCAL = 0.01, ABOVE_ROUNDING = 100 * DBL_EPSILON;
    double least = ABOVE_ROUNDING * max_abs(kind->part.count, t->u + kind->part.first);
    double found = influence(t, integrator, kind, probe);
    while (kind->behaviour == DRIFTS && probe > LOCAL * found && probe > least) {
        probe = fmax(LOCAL * LOCAL * found, least);
        found = influence(t, integrator, kind, probe);
    }
    return found;
}

/* A kind that decays to zero is as small as the wait was long, so only its start says anything. */
static double known_size(const Trial *t, const Kind *kind) {
    double spread = max_abs(WINDOWS, kind->window), extent = fmax(kind->size, spread);
    bool vanishes = kind->behaviour == SETTLES &&
                    (kind->size <= LARGEST_OFFSET * spread || extent < sqrt(DBL_MIN));
    if (!vanishes && extent > 0) return extent;
    double start = max_abs(kind->part.count, t->attractor->initial + kind->part.first);
    return fmax(extent, start > 0 ? start : 1);
}

/* A drifting kind is felt more at some phases than at others, so it is tried at a few states. */
static mss_status scale_the_unsteady(Trial *t, Stretch *stretch, Error *error) {
    enum { STATES = 8 };
    Integrator *integrator;
    mss_status status =
        t->p.type->open_integrator(&t->p, survey_integrator(t->attractor), &integrator, error);
    for (size_t state = 0; status == MSS_OK && state < STATES; state++) {
        status = t->p.type->integrate(integrator, stretch, t->u, error);
        t->p.type->velocity(integrator, t->u, t->rate);
        for (Kind *kind = t->kinds; kind < t->kinds + t->kind_count; kind++) {
            if (kind->behaviour == OSCILLATES) continue;
            double known = known_size(t, kind);
            if (!state) kind->scale = LARGEST_INFLUENCE * known;
            double probe = 1e-6 * (kind->behaviour == DRIFTS ? kind->spread : known);
            kind->scale = fmin(kind->scale, local_influence(t, integrator, kind, probe));
        }
    }
    integrator_close(integrator);
    return status;
}

/* A clock of the model is scaled to move as fast as the liveliest variable. */
static void scale_clocks(const Trial *t) {
    Kind *end = t->kinds + t->kind_count, *clocks = end - clock_count(t->p.dynamics);
    double liveliest = 0;
    for (const Kind *kind = t->kinds; kind < clocks; kind++)
        if (kind->behaviour == OSCILLATES) liveliest = fmax(liveliest, kind->speed / kind->spread);
    for (Kind *clock = clocks; liveliest > 0 && clock < end; clock++)
        if (clock->speed > 0) clock->scale = clock->speed / liveliest;
}

static void conclude(const Trial *t) {
    Attractor *attractor = t->attractor;
    double least = INFINITY, most = 0, offset = 0;
    bool moving = false;
    for (const Kind *kind = t->kinds; kind < t->kinds + t->kind_count; kind++) {
        double scale = kind->behaviour == OSCILLATES ? kind->spread : kind->scale;
        fill(kind, kind->behaviour == SETTLES ? 0 : fmin(scale, kind->window[WINDOWS - 1] * JUDGED),
             attractor->spreads);
        fill(kind, exp2(round(log2(scale))), attractor->scales);
        least = fmin(least, scale), most = fmax(most, scale);
        offset = fmax(offset, kind->behaviour == DRIFTS ? INFINITY : kind->size / scale);
        moving |= kind->behaviour != SETTLES;
    }
    bool usable = moving && least > 0 && isfinite(most);
    attractor->propagator.dynamics.units.scaled =
        usable && (most > LARGEST_SCALE_RATIO * least || offset > LARGEST_OFFSET);
}

static mss_status run_trial(Trial *t, Error *error) {
    Attractor *attractor = t->attractor;
    Stretch stretch = {
        .duration = ENDLESS, .tolerance = survey_tolerance(attractor), .max_steps = STEPS_PER_LOOK};
    double size = max_abs(t->n, t->u);
    for (Kind *kind = t->kinds; kind < t->kinds + t->kind_count; kind++) {
        kind->scale = fmax(root_mean_square(kind, t->u), size > 0 ? fmin(size, 1) : 1);
        fill(kind, kind->scale, attractor->scales);
    }
    for (size_t window = 0; window < WINDOWS; window++)
        TRY(watch_window(t, window, &stretch, error));
    for (Kind *kind = t->kinds; kind < t->kinds + t->kind_count; kind++) judge(t, kind);
    TRY(scale_the_unsteady(t, &stretch, error));
    scale_clocks(t);
    conclude(t);
    return MSS_OK;
}

/* A lone field needs no weights, and one state shows whether it is near zero and on the move. If it
 * is, this sets its spread. It needs the rate at that state. */
static bool lone_field_is_plain(const Trial *t) {
    static const double SLOWEST = 0.01; /* of its spread in a segment */
    if (t->kind_count > 1 || t->n == 1 || t->kinds->phases) return false;
    double spread = gsl_stats_sd(t->u, 1, t->n);
    bool plain = max_abs(t->n, t->u) < LARGEST_OFFSET * spread &&
                 !(root_mean_square(t->kinds, t->rate) * t->p.duration < SLOWEST * spread);
    if (plain) fill(t->kinds, spread, t->attractor->spreads);
    return plain;
}

/* Finds the fields of phases, and whether one state has said enough. */
static mss_status look_at_fields(Trial *t, bool *enough, Error *error) {
    Integrator *integrator;
    TRY(t->p.type->open_integrator(&t->attractor->propagator, survey_integrator(t->attractor),
                                   &integrator, error));
    t->p.type->velocity(integrator, t->u, t->rate);
    for (Kind *kind = t->kinds; kind < t->kinds + t->kind_count; kind++) {
        if (kind->part.nodes == 1 || kind->part.pieces) continue;
        copy_doubles(t->moved, t->u, t->n);
        for (size_t i = 0; i < kind->part.count; i += 2) t->moved[kind->part.first + i] += 2 * M_PI;
        feel_move(t, integrator);
        kind->phases = norm(t->n, t->moved_rate) < 1e-9 * norm(t->n, t->rate);
    }
    integrator_close(integrator);
    *enough = lone_field_is_plain(t);
    return MSS_OK;
}

static mss_status measure(Trial *t, double *memory, Error *error) {
    size_t n = t->n;
    for (size_t k = 0, first = 0; k < t->kind_count; first += t->kinds[k++].part.count)
        t->kinds[k] = (Kind){.part = part_at(t->p.dynamics, first)};
    t->window = (Moments){0, memory, memory + n, memory + 2 * n, memory + 3 * n};
    t->judged = (Moments){0, memory + 4 * n, memory + 5 * n, memory + 6 * n, memory + 7 * n};
    t->u = memory + 8 * n, t->rate = t->u + n, t->moved = t->rate + n, t->moved_rate = t->moved + n;
    copy_doubles(t->u, t->attractor->state, n);
    bool enough = false;
    if (t->p.dynamics.model->grid_fields) TRY(look_at_fields(t, &enough, error));
    if (enough) return MSS_OK;
    mss_status status = run_trial(t, error);
    return status == MSS_FAILED && !is_out_of_memory(error) ? MSS_OK : status;
}

mss_status measure_scales(Attractor *attractor, Error *error) {
    if (!attractor->propagator.can.evaluate_rhs) return measure_black_box(attractor, error);
    size_t n = attractor->propagator.n, kinds = part_count(attractor->propagator.dynamics);
    /* A stop must leave what the spin-up goes by, so the trial works on a copy. */
    Attractor copy = *attractor;
    double *memory = new_zeros(14, n);
    Trial t = {
        .attractor = &copy, .n = n, .kind_count = kinds, .kinds = new_array(kinds, sizeof(Kind))};
    mss_status status = memory && t.kinds ? MSS_OK : OUT_OF_MEMORY(error);
    if (status == MSS_OK) {
        copy.spreads = memory, copy.scales = memory + n;
        copy.propagator.dynamics.units.scaled = false;
        t.p = copy.propagator;
        t.p.dynamics.units = (Units){true, copy.scales};
        status = measure(&t, memory + 2 * n, error);
    }
    if (status == MSS_OK) {
        copy_doubles(attractor->spreads, copy.spreads, n);
        copy_doubles(attractor->scales, copy.scales, n);
        attractor->propagator.dynamics.units.scaled = copy.propagator.dynamics.units.scaled;
        attractor->measured = true;
    }
    free(memory);
    free(t.kinds);
    return status;
}
