#include "estimate/differences/design.h"

#include <math.h>

#include "attractor/steps.h"
#include "base/linalg.h"
#include "base/random.h"
#include "estimate/budget.h"
#include "estimate/centres.h"
#include "estimate/differences/thresholds.h"
#include "estimate/differences/usual_steps.h"
#include "estimate/differences/watch.h"
#include "model/parts.h"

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

/* The steps of a slow variable, or of one with a large offset, would get lost in its rounding. */
static mss_status steps_outweigh_rounding(const Replicas *replicas, bool *outweigh, Error *error) {
    const Propagator *p = &replicas->propagator;
    double *rates = new_doubles(BATCH_SIZE, p->n), step = p->duration / (double)p->steps;
    mss_status status = rates ? rates_at(&replicas->attractor->propagator, BATCH_SIZE,
                                         replicas->samples, rates, error)
                              : OUT_OF_MEMORY(error);
    for (size_t first = 0, count; status == MSS_OK && first < p->n; first += count) {
        double moves = 0, sizes = 0;
        count = part_at(p->dynamics, first).count;
        for (size_t at = first; at < BATCH_SIZE * p->n; at += p->n) {
            moves += dot_in_order(count, rates + at, rates + at);
            sizes += dot_in_order(count, replicas->samples + at, replicas->samples + at);
        }
        *outweigh &= step * sqrt(moves) > LEAST_SINGLE_MOVE * sqrt(sizes);
    }
    free(rates);
    return status;
}

/* A map that drops a bit in each iteration soon has all its replicas at one value. */
static mss_status stay_apart(const Propagator *p, double *states, bool *apart, Error *error) {
    enum { ITERATIONS = 64 };
    TRY(march(p, SINGLE_PRECISION, ceil_div(ITERATIONS, p->steps), states, NULL, error));
    for (size_t k = 0; k < p->n; k++)
        *apart &= states[k] != states[p->n + k] || states[k] != states[2 * p->n + k];
    return MSS_OK;
}

static mss_status try_single_precision(const Question *q, const Replicas *replicas, bool *safe,
                                       Error *error) {
    Propagator p = replicas->propagator;
    size_t width = size_max(march_width(&p, SINGLE_PRECISION), march_width(&p, DOUBLE_PRECISION));
    size_t all = p.dynamics.model->objective_count, size = width * (p.n + all);
    double *single = new_zeros(2, size), *exact = single + size, *parameters = NULL;
    if (!single) return OUT_OF_MEMORY(error);
    mss_status status = centred_parameters(replicas, q->selection->averages, 1, replicas->samples,
                                           &parameters, error);
    p.dynamics.parameters = parameters;
    if (status == MSS_OK)
        status = march_samples(replicas, &p, SINGLE_PRECISION, single, single + width * p.n, error);
    if (status == MSS_OK)
        status = march_samples(replicas, &p, DOUBLE_PRECISION, exact, exact + width * p.n, error);
    *safe = status == MSS_OK && alike(BATCH_SIZE, p.n, single, exact) &&
            alike(BATCH_SIZE, all, single + width * p.n, exact + width * p.n);
    if (*safe && p.discrete) status = stay_apart(&p, single, safe, error);
    free(parameters);
    free(single);
    return status;
}

/* The mean of a field is a mode of its own, which the rounding of the others hardly moves. */
static bool would_wander(const Attractor *attractor, const Propagator *p) {
    return conserves(attractor) && (p->modal_steps == 0 || p->dynamics.model->conserved_count ||
                                    attractor->conserved.count > attractor->conserved.linear_count);
}

/* Only chaos forgets its rounding errors. A conserved quantity would wander, and a clock run out of
 * digits. */
static mss_status choose_precision(const Question *q, const Replicas *replicas, Design *design,
                                   Error *error) {
    const Propagator *p = &replicas->propagator;
    bool safe = march_width(p, SINGLE_PRECISION) && design->chaotic && !design->lengthened &&
                !p->driven && !would_wander(q->attractor, p);
    /* Rounding shifts the means of a map with few variables: that of Henon's by up to 0.3%. */
    safe &= !p->discrete || design->fineness < 1;
    for (size_t k = 0; k < q->selection->parameter_count; k++)
        safe &= design->steps[k] >=
                LEAST_SINGLE_STEP * fabs(p->dynamics.parameters[q->selection->parameters[k]]);
    if (safe) TRY(steps_outweigh_rounding(replicas, &safe, error));
    if (safe) TRY(try_single_precision(q, replicas, &safe, error));
    design->precision = safe ? SINGLE_PRECISION : DOUBLE_PRECISION;
    return MSS_OK;
}

/* ---- The fine structure of a mean comes from periodic windows, which get rare as more variables
 * move independently. The more of those there are, the more alike are the distances between states.
 */
static double find_fineness(const Replicas *replicas) {
    const Propagator *p = &replicas->propagator;
    double sum = 0, squares = 0, pairs = BATCH_SIZE * (BATCH_SIZE - 1) / 2.0;
    for (size_t a = 0; a < BATCH_SIZE; a++)
        for (size_t b = 0; b < a; b++) {
            double distance =
                squared_gap(p, 1, replicas->samples + a * p->n, replicas->samples + b * p->n);
            sum += distance / pairs, squares += distance * distance / pairs;
        }
    double independent = fmin(2 * sum * sum / (squares - sum * sum), (double)p->n);

    return independent > FEW_VARIABLES ? pow(FEW_VARIABLES / independent, 2) : 1;
}

/* ---- The start, the budget and the layout. */

/* A given start may set a quantity that the motion keeps unnoticed. After a long spin-up, though,
 * the start is far from the attractor. Costly calls go back to it only where that quantity shows,
 * or where chaos could hide it in a small system. */
static ReplicaStart choose_start(const Attractor *attractor, MotionKind motion, bool chaotic) {
    const Propagator *p = &attractor->propagator;
    if (p->dynamics.model->timed) return SAME_TIME;
    bool may_keep = motion == MOTION_NEUTRAL || (chaotic && p->n <= LARGEST_SMALL_STEPPER);
    bool keeps = keeps_start(attractor) ||
                 (p->costly_calls && may_keep && attractor->start->kind != START_AT_RANDOM);
    if (conserves(attractor) ? !p->costly_calls || !chaotic || keeps
                             : keeps && spinup_stretches(attractor) <= (size_t)3 * SPINUP_SEGMENTS)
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

/* The error comes from the scatter of the groups. Without chaos, only replicas at many phases show
 * it. */
static size_t batch_width(const Question *q, const Propagator *p, const Design *design,
                          Precision precision) {
    bool scatters = design->group > 1 || (!design->chaotic && !q->attractor->steady);
    return size_max(march_width(p, precision), scatters ? BATCH_SIZE * design->group : 1);
}

static double batch_seconds(const Question *q, const Propagator *p, const Design *design,
                            Precision precision) {
    if (p->costly_calls) return PAUSE_SECONDS / SEGMENTS_IN_A_CALL;
    return march_seconds(p, precision, q->model) * (double)batch_width(q, p, design, precision) /
           (double)march_width(p, precision);
}

/* Two levels with two sides, and the centre with its finer steps. */
static double first_batches(const Propagator *p, const Design *design) {
    double each = is_noisy(p->dynamics) && can_refine(p) ? 3 : 1; /* with its twin */
    return 4 * each * (double)(design->cohorts * design->rows) + (p->costly_calls ? 0 : 3);
}

/* They count for as long as they settle. */
double settling_seconds(const Question *q, const Propagator *p, const Design *design) {
    return 2 * first_batches(p, design) * batch_seconds(q, p, design, DOUBLE_PRECISION);
}

static void set_budget(const Question *q, const Replicas *replicas, bool patient, Design *design) {
    const Propagator *p = &replicas->propagator;
    design->seconds = batch_seconds(q, p, design, design->precision);
    design->budget =
        fmin(fmax(USUAL_SEGMENTS, LEAST_SECONDS / design->seconds), MOST_SECONDS / design->seconds);
    if (p->modal_steps > 0 && design->chaotic)
        design->budget =
            fmax(design->budget, fmin(FLOW_SEGMENTS, MOST_FLOW_SECONDS / design->seconds));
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
    bool follows = !design->alone && q->so_far && q->so_far->outcome != NO_OUTCOME;
    design->own_rows = follows ? q->selection->objective_count : 0;
    double random = fmin(fmin(rows, design->budget / row_segments), MOST_DIRECTIONS);
    design->rows = design->columns = design->own_rows + (size_t)fmax(random, FEWEST_DIRECTIONS);
}

static void set_times(const Question *q, const Replicas *replicas, bool patient, Design *design) {
    const Attractor *attractor = q->attractor;
    bool costly = attractor->propagator.costly_calls;
    double share = design->budget / SETTLING_PARTS / first_batches(&attractor->propagator, design);
    design->stride = costly ? SEGMENTS_IN_A_CALL : 1;
    design->settling =
        (size_t)fmin(fmax(share, costly ? COSTLY_SETTLING : LEAST_SETTLING), SPINUP_SEGMENTS);
    design->settling -= design->settling % design->stride;
    if (design->start == FROM_START)
        design->settling = size_max(replicas->settling, spinup_stretches(attractor));
    if (design->start == SAME_TIME) design->settling = spinup_left(attractor);
    design->life =
        segments_in(&attractor->propagator, patient ? q->config->settings.verify.horizon : NAN,
                    design->start == SAME_TIME ? attractor->segment_count : 0);
    /* Each bin takes a march of its own, and a very short one costs more than its steps. */
    design->first_bin = design->stride;
    while (design->first_bin < LONGEST_FIRST_BIN &&
           8 * (double)design->first_bin * design->seconds < CHUNK_SECONDS &&
           (!design->life || 16 * design->first_bin <= design->life))
        design->first_bin *= 2;
}

/* The replicas jump to their phases of a slow forcing. A motion with hysteresis forgets that only
 * in a whole period, so they settle for one if that can be afforded. */
static void settle_longer(const Question *q, const Propagator *p, double period,
                          const Lengthening *lengthening, Design *design) {
    double settling = lengthening->settling;
    if (design->group > 1 && period * settling_seconds(q, p, design) <= SETTLING_SECONDS)
        settling = fmax(settling, ceil(period));
    if (settling <= (double)design->settling) return;
    design->settling = (size_t)settling;
    design->budget += first_batches(p, design) * settling;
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

mss_status make_design(const Question *q, const Replicas *replicas, MotionKind motion,
                       bool attracts, const Lengthening *lengthening, bool patient, Design *design,
                       Error *error) {
    const Propagator *p = &replicas->propagator;
    bool scattered = motion == MOTION_CHAOTIC || motion == MOTION_NOISY,
         lengthened = lengthening->settling > 0,
         chaotic = lengthened ? lengthening->chaotic != 0 : scattered;
    double step = q->config->settings.verify.step;
    *design = (Design){
        .steps = new_doubles(q->selection->parameter_count, 1),
        .chaotic = chaotic,
        .fineness = chaotic && !(motion == MOTION_NOISY && attracts) ? find_fineness(replicas) : 0,
        .start = choose_start(q->attractor, motion, chaotic),
        .lengthened = lengthened};
    if (!design->steps) return OUT_OF_MEMORY(error);
    if (lengthening->goes_on != 0) design->start = FROM_LATER;
    double period = replicas->period;
    design->group = period > 0 ? BATCH_SIZE : 1;
    design->alone = lengthened || (design->group > 1 &&
                                   FEWEST_PERIODS * period > (double)q->attractor->segment_count);
    /* Samples that were creeping along with a slow variable say nothing of the size of f. */
    bool creeping = lengthened && !scattered && isnan(step);
    TRY(find_usual_steps(replicas, q->selection, creeping ? USUAL_STEP : step, design->steps,
                         error));
    TRY(choose_precision(q, replicas, design, error));
    design->width = batch_width(q, p, design, design->precision);
    set_budget(q, replicas, patient, design);
    choose_layout(q, design);
    /* Pairs with common noise are tangents too, and far longer. Unlike one trajectory, they have
     * seen the rare hops that can make up most of a slope. */
    design->alone |= motion == MOTION_NOISY && design->layout != SOME_DIRECTIONS;
    set_times(q, replicas, patient, design);
    design->scarce =
        design->layout == ONE_AT_A_TIME && motion == MOTION_CHAOTIC && !lengthened &&
        SETTLING_PARTS * first_batches(p, design) * (double)design->settling > design->usual_budget;
    settle_longer(q, p, period, lengthening, design);
    design->highest = !isnan(step)                      ? USUAL_LEVEL
                      : design->layout == ONE_AT_A_TIME ? LEVELS - 1
                                                        : USUAL_LEVEL + 2;
    return set_moves(q, design, error);
}

void design_free(Design *design) {
    free(design->steps);
    free(design->moves);
}
