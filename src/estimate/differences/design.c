#include "estimate/differences/design.h"

#include <math.h>

#include "base/linalg.h"
#include "base/random.h"
#include "estimate/budget.h"
#include "estimate/centres.h"
#include "estimate/differences/thresholds.h"

/* ---- The usual step of each parameter.
 *
 * It is a share of the value. That says nothing of a value that is 0 or has a large offset, so it
 * is compared with the step that changes f by the same share. */

/* rates (BATCH_SIZE, N) */
static mss_status batch_rates(const Propagator *p, const double *states, double *rates,
                              Error *error) {
    Units units = p->dynamics.units;
    Integrator *integrator;
    TRY(p->type->open_integrator(p, rough_integrator(false), &integrator, error));
    for (size_t i = 0; i < BATCH_SIZE; i++)
        p->type->velocity(integrator, states + i * p->n, rates + i * p->n);
    integrator_close(integrator);
    for (size_t k = 0; units.scaled && k < BATCH_SIZE * p->n; k++)
        rates[k] /= units.scales[k % p->n];
    return MSS_OK;
}

mss_status batch_speeds(const Propagator *p, const double *states, double *speeds, Error *error) {
    double *rates = new_doubles(BATCH_SIZE, p->n);
    mss_status status = rates ? batch_rates(p, states, rates, error) : OUT_OF_MEMORY(error);
    for (size_t i = 0; status == MSS_OK && i < BATCH_SIZE; i++)
        speeds[i] = sqrt(dot_in_order(p->n, rates + i * p->n, rates + i * p->n));
    free(rates);
    return status;
}

typedef struct {
    const Replicas *replicas;
    const Selection *selection;
    double *rates, *moved_rates; /* each (BATCH_SIZE, N) */
    double *parameters;          /* (all) */
} RateSamples;

/* The share by which f changes when a whole family moves by `step`. */
static mss_status change_of_rates(const RateSamples *s, size_t family, double step, double *change,
                                  Error *error) {
    Propagator p = s->replicas->attractor->propagator;
    size_t size = BATCH_SIZE * p.n;
    copy_doubles(s->parameters, p.dynamics.parameters, p.dynamics.model->parameter_count);
    for (size_t k = 0; k < s->selection->parameter_count; k++)
        if (s->selection->families[k] == family)
            move_parameter(p.dynamics.ties, s->selection->parameters[k], step, s->parameters);
    p.dynamics.parameters = s->parameters;
    TRY(batch_rates(&p, s->replicas->samples, s->moved_rates, error));
    *change = sqrt(squared_distance(size, s->moved_rates, s->rates) /
                   dot_in_order(size, s->rates, s->rates));
    return MSS_OK;
}

/* *step comes in as a guess, and becomes NaN if f does not feel the family. */
static mss_status find_felt_step(const RateSamples *s, size_t family, double *step, Error *error) {
    enum { TRIES = 16 };
    static const double LONGEST_JUMP = 1e3, NEAR = 1.5;
    for (size_t tries = 0; tries < TRIES; tries++) {
        double change;
        TRY(change_of_rates(s, family, *step, &change, error));
        double jump = isnan(change) ? 0 : USUAL_STEP / change;
        if (jump < NEAR && jump > 1 / NEAR) return MSS_OK;
        /* Later jumps are shorter, since f may depend on a power of the parameter. */
        *step *= pow(fmin(fmax(jump, 1 / LONGEST_JUMP), LONGEST_JUMP), tries < TRIES / 2 ? 1 : 0.4);
    }
    *step = NAN;
    return MSS_OK;
}

static mss_status adjust_family(const RateSamples *s, size_t family, double *steps, Error *error) {
    const Selection *selection = s->selection;
    const double *values = s->replicas->propagator.dynamics.parameters;
    double felt = 0;
    for (size_t k = 0; k < selection->parameter_count; k++)
        if (selection->families[k] == family) felt = fmax(felt, steps[k]);
    TRY(find_felt_step(s, family, &felt, error));
    for (size_t k = 0; !isnan(felt) && k < selection->parameter_count; k++) {
        if (selection->families[k] != family) continue;
        bool as_zero = values[selection->parameters[k]] == 0 || steps[k] < LEAST_FELT_STEP * felt;
        steps[k] = as_zero ? felt : fmin(steps[k], MOST_FELT_STEPS * felt);
    }
    return MSS_OK;
}

/* steps (P). `relative` is the user's share of each value, or NaN for the check's own choice. */
static mss_status find_usual_steps(const Replicas *replicas, const Selection *selection,
                                   double relative, double *steps, Error *error) {
    const Propagator *p = &replicas->attractor->propagator;
    for (size_t k = 0; k < selection->parameter_count; k++) {
        double value = p->dynamics.parameters[selection->parameters[k]];
        steps[k] = (isnan(relative) ? USUAL_STEP : relative) * (value != 0 ? fabs(value) : 1);
    }
    if (!isnan(relative) || replicas->attractor->steady || !p->can.evaluate_rhs) return MSS_OK;
    size_t size = BATCH_SIZE * p->n;
    double *memory = new_doubles(2 * size + p->dynamics.model->parameter_count, 1);
    if (!memory) return OUT_OF_MEMORY(error);
    RateSamples s = {replicas, selection, memory, memory + size, memory + 2 * size};
    mss_status status = batch_rates(p, replicas->samples, s.rates, error);
    for (size_t family = 0; status == MSS_OK && family < selection->family_count; family++)
        status = adjust_family(&s, family, steps, error);
    free(memory);
    return status;
}

/* ---- Single precision. */

/* Whether the two differ by little beside the scatter of the second over the replicas. */
static bool alike(size_t count, size_t size, const double *single, const double *exact) {
    for (size_t k = 0; k < size; k++) {
        double gap = 0, low = INFINITY, high = -INFINITY;
        for (size_t i = k; i < count * size; i += size) {
            gap += fabs(single[i] - exact[i]) / (double)count;
            low = fmin(low, exact[i]), high = fmax(high, exact[i]);
        }
        if (isfinite(high - low) && !(gap <= SINGLE_GAP * (high - low)) && gap > 1e-30)
            return false;
    }
    return true;
}

static mss_status march_samples(const Replicas *replicas, const Propagator *p, Precision precision,
                                double *states, double *integrals, Error *error) {
    for (size_t i = 0; i < march_width(p, precision); i++)
        copy_doubles(states + i * p->n, replicas->samples + i % BATCH_SIZE * p->n, p->n);
    return march(p, precision, 1, states, integrals, error);
}

/* Only chaos forgets its rounding errors. A conserved quantity would wander, and a clock run out of
 * digits. Beside a large offset the moves of short steps get lost. What else is unsafe shows within
 * a segment. */
static mss_status choose_precision(const Question *q, const Replicas *replicas, Design *design,
                                   Error *error) {
    Propagator p = replicas->propagator;
    size_t width = size_max(march_width(&p, SINGLE_PRECISION), march_width(&p, DOUBLE_PRECISION));
    size_t all = p.dynamics.model->objective_count, size = width * (p.n + all);
    bool safe = march_width(&p, SINGLE_PRECISION) && design->chaotic && !p.driven &&
                !conserves(q->attractor);
    /* Rounding shifts the means of a map with few variables: that of Henon's by up to 0.3%. */
    safe &= !p.discrete || design->fineness < 1;
    for (size_t k = 0; k < q->selection->parameter_count; k++)
        safe &= design->steps[k] >=
                LEAST_SINGLE_STEP * fabs(p.dynamics.parameters[q->selection->parameters[k]]);
    for (size_t k = 0; k < p.n; k++) {
        double spread = q->attractor->spreads[k];
        safe &= !(spread > 0 && fabs(replicas->samples[k]) > MOST_SINGLE_OFFSET * spread);
    }
    if (!safe) return MSS_OK;
    double *single = new_zeros(2, size), *exact = single + size, *parameters = NULL;
    if (!single) return OUT_OF_MEMORY(error);
    mss_status status = centred_parameters(replicas, q->selection->averages, 1, replicas->samples,
                                           &parameters, error);
    p.dynamics.parameters = parameters;
    if (status == MSS_OK)
        status = march_samples(replicas, &p, SINGLE_PRECISION, single, single + width * p.n, error);
    if (status == MSS_OK)
        status = march_samples(replicas, &p, DOUBLE_PRECISION, exact, exact + width * p.n, error);
    if (status == MSS_OK && alike(BATCH_SIZE, p.n, single, exact) &&
        alike(BATCH_SIZE, all, single + width * p.n, exact + width * p.n))
        design->precision = SINGLE_PRECISION;
    free(parameters);
    free(single);
    return status;
}

/* ---- The fine structure of a mean comes from periodic windows, which get rare as more variables
 * move independently. The more of those there are, the more alike are the distances between states.
 */
static double find_fineness(const Replicas *replicas) {
    const Propagator *p = &replicas->propagator;
    double sum = 0, squares = 0, pairs = BATCH_SIZE * (BATCH_SIZE - 1) / 2.0;
    for (size_t a = 0; a < BATCH_SIZE; a++)
        for (size_t b = 0; b < a; b++) {
            double distance = 0;
            for (size_t k = 0; k < unclocked_size(p); k++)
                distance +=
                    pow((replicas->samples[a * p->n + k] - replicas->samples[b * p->n + k]) /
                            unit_of(p->dynamics.units, k),
                        2);
            sum += distance / pairs, squares += distance * distance / pairs;
        }
    double independent = fmin(2 * sum * sum / (squares - sum * sum), (double)p->n);

    return independent > FEW_VARIABLES ? pow(FEW_VARIABLES / independent, 2) : 1;
}

/* ---- The start, the budget and the layout. */

/* A given start may set a quantity that the motion keeps unnoticed. After a long spin-up, though,
 * the start is far from the attractor. */
static ReplicaStart choose_start(const Attractor *attractor, bool chaotic) {
    if (attractor->propagator.dynamics.model->timed) return SAME_TIME;
    if (keeps_start(attractor) &&
        (conserves(attractor) || spinup_stretches(attractor) <= (size_t)3 * SPINUP_SEGMENTS))
        return FROM_START;
    return keeps_start(attractor) || (!chaotic && !attractor->steady) ? ALONG_ORBIT
                                                                      : BESIDE_SAMPLES;
}

double costly_budget(const Question *q) {
    enum { USUAL_VECTORS = 8, FEWEST_SEGMENTS = 600 };
    size_t parameters = size_min(q->selection->parameter_count, MOST_ONE_AT_A_TIME);
    return (double)size_max(q->attractor->segment_count * (USUAL_VECTORS + parameters),
                            FEWEST_SEGMENTS * parameters);
}

static void set_budget(const Question *q, const Replicas *replicas, bool patient, Design *design) {
    const Propagator *p = &replicas->propagator;
    design->seconds = p->costly_calls ? PAUSE_SECONDS / SEGMENTS_IN_A_CALL
                                      : march_seconds(p, design->precision, q->model);
    design->budget =
        fmin(fmax(USUAL_SEGMENTS, LEAST_SECONDS / design->seconds), MOST_SECONDS / design->seconds);
    if (p->costly_calls) design->budget = costly_budget(q) / (double)design->width;
    design->usual_budget = design->budget;
    if (patient)
        design->budget = fmax(VERIFY_RUNS * design->budget,
                              p->costly_calls ? 0 : VERIFY_SECONDS / design->seconds);
}

/* A design's first round has two levels, and each of its batches settles and then counts as long.
 */
static void choose_layout(const Question *q, Design *design) {
    size_t count = q->selection->parameter_count, signs = 1;
    while (signs < count) signs *= 2;
    double row_segments = 8.0 * LEAST_SETTLING;
    double row_bytes = 16.0 * sizeof(double) * (double)(design->width * q->attractor->propagator.n);
    double affordable = q->attractor->propagator.costly_calls
                            ? design->budget
                            : fmax(design->budget, 2 * MOST_SECONDS / design->seconds);
    double rows = fmin(affordable / row_segments, q->resources.memory / row_bytes);
    design->layout = count <= MOST_ONE_AT_A_TIME                          ? ONE_AT_A_TIME
                     : count <= MOST_ALL_AT_ONCE && (double)signs <= rows ? ALL_AT_ONCE
                                                                          : SOME_DIRECTIONS;
    design->cohorts = design->layout == ONE_AT_A_TIME ? count : 1;
    design->rows = design->columns = 1;
    if (design->layout == ALL_AT_ONCE) design->rows = signs, design->columns = count;
    if (design->layout != SOME_DIRECTIONS) return;
    design->own_rows =
        q->so_far && q->so_far->outcome != NO_OUTCOME ? q->selection->objective_count : 0;
    double random = fmin(fmin(rows, design->budget / row_segments), MOST_DIRECTIONS);
    design->rows = design->columns = design->own_rows + (size_t)fmax(random, FEWEST_DIRECTIONS);
}

static void set_times(const Question *q, const Replicas *replicas, bool patient, Design *design) {
    const Attractor *attractor = q->attractor;
    double batches = 4.0 * (double)(design->cohorts * design->rows) + 2;
    design->settling = (size_t)fmin(fmax(design->budget / SETTLING_PARTS / batches, LEAST_SETTLING),
                                    SPINUP_SEGMENTS);
    design->stride = attractor->propagator.costly_calls ? SEGMENTS_IN_A_CALL : 1;
    if (attractor->propagator.costly_calls) design->settling = COSTLY_SETTLING;
    if (design->start == FROM_START) design->settling = replicas->settling;
    if (design->start == SAME_TIME) design->settling = spinup_left(attractor);
    design->life =
        segments_in(&attractor->propagator, patient ? q->config->settings.verify.horizon : NAN,
                    design->start == SAME_TIME ? attractor->segment_count : 0);
}

/* Steepest ascent when each parameter is counted in its steps, with none moved by more than one. */
static void set_own_direction(const Design *design, size_t count, const Slope *slopes,
                              double *move) {
    for (size_t p = 0; p < count; p++) move[p] = slopes[p].value * design->steps[p];
    double largest = max_abs(count, move);
    for (size_t p = 0; p < count; p++)
        move[p] = design->steps[p] * (largest > 0 ? move[p] / largest : 1);
}

/* Random signs on the columns keep a row from being a regular pattern along a grid. */
static mss_status set_moves(const Question *q, Design *design, Error *error) {
    size_t count = q->selection->parameter_count;
    design->moves = new_zeros(design->cohorts * design->rows, count);
    if (!design->moves) return OUT_OF_MEMORY(error);
    for (size_t row = 0; row < design->cohorts * design->rows; row++) {
        double *move = design->moves + row * count;
        if (design->layout == ONE_AT_A_TIME) {
            move[row] = design->steps[row];
        } else if (row < design->own_rows) {
            set_own_direction(design, count, q->so_far + row * count, move);
        } else {
            bool hadamard = design->layout == ALL_AT_ONCE;
            random_fill(RANDOM_NORMAL, PROBE_SEED, hadamard ? 0 : row, count, move);
            for (size_t p = 0; p < count; p++)
                move[p] = copysign(design->steps[p], move[p]) *
                          (hadamard && __builtin_parityll(row & p) ? -1 : 1);
        }
    }
    return MSS_OK;
}

mss_status make_design(const Question *q, const Replicas *replicas, bool chaotic, bool patient,
                       Design *design, Error *error) {
    double step = q->config->settings.verify.step;
    *design = (Design){.steps = new_doubles(q->selection->parameter_count, 1),
                       .chaotic = chaotic,
                       .fineness = chaotic ? find_fineness(replicas) : 0,
                       .start = choose_start(q->attractor, chaotic)};
    if (!design->steps) return OUT_OF_MEMORY(error);
    TRY(find_usual_steps(replicas, q->selection, step, design->steps, error));
    TRY(choose_precision(q, replicas, design, error));
    design->width = march_width(&replicas->propagator, design->precision);
    /* Without chaos, only replicas at many phases show the error of a mean. */
    if (!chaotic && !q->attractor->steady) design->width = size_max(design->width, BATCH_SIZE);
    set_budget(q, replicas, patient, design);
    choose_layout(q, design);
    set_times(q, replicas, patient, design);
    design->highest = !isnan(step)                      ? USUAL_LEVEL
                      : design->layout == ONE_AT_A_TIME ? LEVELS - 1
                                                        : USUAL_LEVEL + 2;
    return set_moves(q, design, error);
}

void design_free(Design *design) {
    free(design->steps);
    free(design->moves);
}
