#include "estimate/differences/design.h"

#include <math.h>

#include "attractor/replicas.h"
#include "base/linalg.h"
#include "base/random.h"
#include "estimate/differences/thresholds.h"
#include "estimate/selection.h"

/* ---- The first step of each parameter.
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
static mss_status first_steps(const Replicas *replicas, const Selection *selection, double relative,
                              double *steps, Error *error) {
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

/* ---- The layout, the times and the moves. */

size_t first_probe(const Design *design, Place place) {
    size_t slot = place.level ? design->batches + (place.level - 1) * design->lower_batches : 0;
    return (2 * place.row + place.side) * side_probes(design) + slot;
}

Place place_of(const Design *design, size_t probe) {
    size_t slot = probe % side_probes(design), side = probe / side_probes(design);
    return (Place){side / 2, side % 2,
                   slot < design->batches ? 0
                                          : 1 + (slot - design->batches) / design->lower_batches};
}

static double batch_work(const Propagator *p) {
    static const double SEGMENT_OVERHEAD = 100;
    return (p->type->cost(p, RECOMPUTE_INTERIORS).work + SEGMENT_OVERHEAD) *
           (double)ceil_div(BATCH_SIZE, p->group_size);
}

static Design shaped(const CheckPlan *plan, Layout layout, size_t rows, size_t levels) {
    size_t batches = ceil_div(plan->trajectories, BATCH_SIZE * (layout == ALL_AT_ONCE ? rows : 1));
    return (Design){layout, .rows = rows, .levels = levels, .batches = batches,
                    .lower_batches = ceil_div(batches, 2)};
}

static void set_times(const Replicas *replicas, const CheckPlan *plan, Design *design) {
    enum { SETTLING_PARTS = 16, ROUNDS_IN_A_PILOT = 2 };
    double round_work = batch_work(&replicas->propagator) * (double)probe_count(design);
    size_t affordable = (size_t)fmin(
        fmax(plan->work / round_work, plan->segment_budget / (double)probe_count(design)), 1e12);
    design->same_time = replicas->propagator.dynamics.model->timed;
    if (design->same_time) {
        size_t segments = plan->segments ? plan->segments : plan->run_segments;
        design->settling = spinup_left(replicas->attractor);
        bool fits = plan->patience == PATIENT ||
                    design->settling + segments <= SAME_TIME_BUDGETS * affordable;
        design->length = fits ? design->settling + segments : 0;
        affordable = segments;
    } else if (plan->patience == PATIENT) {
        design->settling = replicas->settling;
        affordable = size_min(size_max(affordable, FEWEST_VERIFY_SEGMENTS), MOST_VERIFY_SEGMENTS);
        design->length =
            design->settling + (plan->segments
                                    ? plan->segments
                                    : affordable * (isnan(plan->accuracy) ? 1 : ACCURACY_BUDGETS));
    } else {
        bool given = keeps_start(replicas->attractor);
        affordable -= size_min(affordable, given ? LAUNCH_SEGMENTS : 0);
        design->settling =
            size_max(given ? replicas->settling : NUDGE_SEGMENTS, affordable / SETTLING_PARTS);
        design->length = affordable < 2 * design->settling ? 0 : affordable;
    }
    size_t pilot = size_max(affordable / PILOT_PARTS, 1);
    if (plan->patience == PATIENT) pilot = size_min(pilot, LONGEST_PATIENT_PILOT);
    design->pilots = (double)affordable / (double)pilot;
    pilot += design->settling;
    design->round = size_min(ceil_div(pilot, plan->patience == PATIENT ? ROUNDS_IN_A_PILOT : 1),
                             (size_t)(MOST_ROUND_WORK / round_work) + 1);
    design->pilot = ceil_div(pilot, design->round) * design->round;
    double bytes = 3 * sizeof(double) * (double)probe_count(design) * BATCH_SIZE *
                   (double)replicas->propagator.n;
    if (bytes > plan->memory) design->length = 0;
}

/* The first that fits. With fewer levels, roughness goes unseen. */
Design outline_check(const Replicas *replicas, const Selection *selection, const CheckPlan *plan) {
    size_t parameters = selection->parameter_count, own = selection->objective_count;
    size_t signs = 1, count = 0;
    while (signs < parameters) signs *= 2;
    Design options[LEVELS + 3];
    bool few = parameters <= MOST_ONE_AT_A_TIME;
    for (size_t levels = few ? LEVELS : 2; levels > 0 && parameters <= MOST_ALL_AT_ONCE; levels--)
        options[count++] =
            shaped(plan, few ? ONE_AT_A_TIME : ALL_AT_ONCE, few ? parameters : signs, levels);
    if (parameters > own) {
        options[count++] = shaped(plan, SOME_DIRECTIONS, own + RANDOM_DIRECTIONS, 2);
        options[count++] = shaped(plan, SOME_DIRECTIONS, own, 2);
    }
    options[count++] = shaped(plan, SOME_DIRECTIONS, own, 1);
    for (size_t k = 0;; k++) {
        set_times(replicas, plan, &options[k]);
        if (options[k].length || k + 1 == count) return options[k];
    }
}

/* Steepest ascent when each parameter is counted in its steps, with none moved by more than one. */
static void set_own_direction(const Design *design, size_t count, const Estimate *slopes,
                              double *move) {
    for (size_t p = 0; p < count; p++) move[p] = slopes[p].value * design->steps[p];
    double largest = max_abs(count, move);
    for (size_t p = 0; p < count; p++)
        move[p] = design->steps[p] * (largest > 0 ? move[p] / largest : 1);
}

/* Random signs on the columns keep a row from being a regular pattern along a grid. */
static void set_moves(const Selection *selection, const CheckPlan *plan, Design *design) {
    size_t count = selection->parameter_count;
    for (size_t row = 0; row < design->rows; row++) {
        double *move = design->moves + row * count;
        if (design->layout == ONE_AT_A_TIME) {
            move[row] = design->steps[row];
        } else if (design->layout == SOME_DIRECTIONS && row < selection->objective_count) {
            set_own_direction(design, count, plan->shadowing + row * count, move);
        } else {
            bool hadamard = design->layout == ALL_AT_ONCE;
            random_fill(RANDOM_NORMAL, PROBE_SEED, hadamard ? 0 : row, count, move);
            for (size_t p = 0; p < count; p++)
                move[p] = copysign(design->steps[p], move[p]) *
                          (hadamard && __builtin_parityll(row & p) ? -1 : 1);
        }
    }
}

mss_status design_check(const Replicas *replicas, const Selection *selection, const CheckPlan *plan,
                        Design *design, Error *error) {
    size_t count = selection->parameter_count;
    *design = outline_check(replicas, selection, plan);
    design->columns = design->layout == SOME_DIRECTIONS ? design->rows : count;
    if (!design->length) return MSS_OK;
    design->steps = new_zeros(design->rows + 1, count);
    if (!design->steps) return OUT_OF_MEMORY(error);
    design->moves = design->steps + count;
    TRY(first_steps(replicas, selection, plan->step, design->steps, error));
    set_moves(selection, plan, design);
    return MSS_OK;
}

void design_free(Design *design) {
    free(design->steps);
}
