/* Lists the directions that may be neutral, and tests each on some segments: the tangent must carry
 * a symmetry into itself, and the adjoint the gradient of a conserved quantity. */
#include "attractor/conserved.h"
#include "attractor/motion.h"
#include "base/linalg.h"
#include "base/random.h"
#include "model/shifts.h"

enum { COUNT = SAMPLE_COUNT };

typedef struct {
    const Neutrals *neutrals; /* those so far */
    const Propagator *p;      /* with fixed steps */
    NeutralEvaluator evaluator;
    double *states;    /* (COUNT, N) where the segments start */
    Linearised *group; /* of those segments, once a test has needed it */
    double *scratch;   /* (3 N + P) */
} NeutralSearch;

static mss_status search_open(NeutralSearch *s, const Neutrals *neutrals, const Propagator *p,
                              const double *states, Error *error) {
    *s = (NeutralSearch){
        neutrals, p,
        .states = new_doubles((COUNT + 3) * p->n + p->dynamics.model->parameter_count, 1)};
    if (!s->states) return OUT_OF_MEMORY(error);
    s->scratch = s->states + COUNT * p->n;
    copy_doubles(s->states, states, COUNT * p->n);
    return neutral_evaluator_open(&s->evaluator, neutrals, error);
}

static void search_close(NeutralSearch *s) {
    neutral_evaluator_close(&s->evaluator);
    linearised_drop(s->group);
    free(s->states);
}

static void flow_at(const NeutralSearch *s, const double *u, double *rate) {
    symmetry_at(&s->evaluator, (Symmetry){SYMMETRY_FLOW, 0}, u, rate);
}

static mss_status linearise_segments(NeutralSearch *s, Error *error) {
    if (s->group) return MSS_OK;
    return s->p->type->linearise(s->p, COUNT, s->states, RECOMPUTE_INTERIORS, NULL, &s->group,
                                 error);
}

/* A forcing may come and go. So in a timed model, the span from the time of the state `first` to
 * the end of the horizon is shared out among the segments. Each starts at the time in its share at
 * which f differs most from what it is at the end. */
static void move_to_strongest_forcing(NeutralSearch *s, const double *first) {
    enum { TIMES_PER_SEGMENT = 4, MOST_TIMES = 4096 };
    const Attractor *attractor = s->neutrals->attractor;
    size_t n = s->p->n;
    if (!s->p->dynamics.model->timed) return;
    double end = attractor->state[n - 1] + attractor->horizon,
           length = (end - first[n - 1]) / COUNT;
    size_t times =
        (size_t)fmin(TIMES_PER_SEGMENT * length / attractor->propagator.duration + 1, MOST_TIMES);
    linearised_drop(s->group);
    s->group = NULL;
    for (size_t i = 0; i < COUNT; i++) {
        double *u = s->states + i * n, *time = u + n - 1;
        double from = first[n - 1] + (double)i * length, best = from, strongest = -1;
        *time = end;
        flow_at(s, u, s->scratch);
        for (size_t k = 0; k < times; k++) {
            *time = from + length * (double)k / (double)times;
            if (s->p->discrete) *time = round(*time);
            flow_at(s, u, s->scratch + n);
            double strength = distance(n, s->scratch, s->scratch + n);
            if (strength > strongest) strongest = strength, best = *time;
        }
        *time = best;
    }
}

/* Blames declaration `index` of the section. The lines of one symmetry share the name before their
 * bracket. */
static mss_status refuse(const SourceSection *section, size_t index, const char *what,
                         double defect, Error *error) {
    error_format(error,
                 "the equations do not have this %s (number %zu): a segment misses it by %.0f%%; "
                 "correct it or remove it",
                 what, index + 1, 100 * defect);
    for (size_t k = 0, seen = 0; k < section->count; k++) {
        const char *key = section->lines[k].key;
        size_t first = 0;
        while (strncmp(section->lines[first].key, key, strcspn(key, "(") + 1) != 0) first++;
        if (first == k && seen++ == index) source_blame(&section->lines[k], error);
    }
    return MSS_INVALID;
}

/* ---- Conserved quantities. */

/* For each segment, the gradient and a random vector of its length go back together. */
typedef struct {
    double *vectors, *sums;    /* (COUNT, 2, N) and (COUNT, 2, P) */
    double *gradient, *levels; /* (N) and (P) */
} AdjointPairs;

static mss_status carry_back(const NeutralSearch *s, ConservedQuantity quantity, AdjointPairs pairs,
                             Error *error) {
    size_t n = s->p->n, count = s->p->dynamics.model->parameter_count;
    random_probes(0, 2 * (size_t)COUNT * n, pairs.vectors);
    for (size_t i = 0; i < COUNT; i++) {
        double *gradient = pairs.vectors + 2 * i * n, *random = gradient + n;
        conserved_at(&s->evaluator, quantity, s->group->ends + i * n, gradient, pairs.levels);
        add_scaled(count, -1, pairs.levels, pairs.sums + 2 * i * count);
        scale_by(n, norm(n, gradient) / norm(n, random), random);
    }
    return s->p->type->adjoint(s->group, 2, pairs.vectors, (AdjointSources){NULL, pairs.sums},
                               error);
}

static double compare_with_starts(const NeutralSearch *s, ConservedQuantity quantity,
                                  AdjointPairs pairs, double *changes) {
    size_t n = s->p->n, count = s->p->dynamics.model->parameter_count;
    double gap = 0, length = 0;
    for (size_t i = 0; i < COUNT; i++) {
        conserved_at(&s->evaluator, quantity, s->states + i * n, pairs.gradient, pairs.levels);
        add_scaled(count, 1, pairs.levels, pairs.sums + 2 * i * count);
        gap += squared_distance(n, pairs.vectors + 2 * i * n, pairs.gradient);
        length += dot(n, pairs.gradient, pairs.gradient);
    }
    for (size_t p = 0; p < count; p++) {
        double squares[2] = {0, 0};
        for (size_t row = 0; row < 2 * (size_t)COUNT; row++)
            squares[row % 2] += pow(pairs.sums[row * count + p], 2);
        /* A parameter that does next to nothing, as at rest, leaves only the noise of its level. */
        double value = s->p->dynamics.parameters[p],
               floor =
                   quantity.kind == CONSERVED_CLOCK ? 0 : 1e-6 * length / fmax(value * value, 1);
        changes[p] = squares[0] > 0 ? sqrt(squares[0] / (squares[1] + floor)) : 0;
    }
    return gap == 0 ? 0 : sqrt(gap / length);
}

/* *defect is how far the adjoint misses the quantity's gradient, as a share of its length. changes
 * (P) is as for measure_conservation. */
static mss_status test_conserved(NeutralSearch *s, ConservedQuantity quantity, double *defect,
                                 double *changes, Error *error) {
    size_t n = s->p->n, count = s->p->dynamics.model->parameter_count, rows = 2 * (size_t)COUNT;
    TRY(linearise_segments(s, error));
    SCOPED double *memory = new_zeros(rows + 1, n + count);
    if (!memory) return OUT_OF_MEMORY(error);
    AdjointPairs pairs = {memory, memory + (rows + 1) * n, memory + rows * n,
                          memory + (rows + 1) * n + rows * count};
    TRY(carry_back(s, quantity, pairs, error));
    *defect = compare_with_starts(s, quantity, pairs, changes);
    return MSS_OK;
}

mss_status measure_conservation(const Neutrals *neutrals, const Propagator *p, const double *states,
                                double *changes, Error *error) {
    SCOPED_BY(search_close) NeutralSearch s = {0};
    double defect;
    TRY(search_open(&s, neutrals, p, states, error));
    move_to_strongest_forcing(&s, neutrals->attractor->initial);
    for (size_t k = 0; k < neutrals->conserved_count; k++)
        TRY(test_conserved(&s, neutrals->conserved[k], &defect,
                           changes + k * p->dynamics.model->parameter_count, error));
    return MSS_OK;
}

static void add_conserved(Neutrals *neutrals, ConservedQuantity quantity) {
    if (neutrals->conserved_count < MOST_NEUTRAL)
        neutrals->conserved[neutrals->conserved_count++] = quantity;
}

/* Those that the model declares, and then those that were found. */
static mss_status offer_conserved(NeutralSearch *s, Neutrals *neutrals, Error *error) {
    const Attractor *attractor = neutrals->attractor;
    size_t declared = s->p->dynamics.model->conserved_count;
    for (size_t k = 0; k < declared + attractor->conserved.count; k++) {
        ConservedQuantity quantity = k < declared
                                         ? (ConservedQuantity){CONSERVED_DECLARED, k}
                                         : (ConservedQuantity){CONSERVED_FOUND, k - declared};
        double defect;
        TRY(test_conserved(s, quantity, &defect, s->scratch, error));
        if (defect < USUAL_COVARIANCE)
            add_conserved(neutrals, quantity);
        else if (k < declared)
            return refuse(&attractor->config->conserved, k, "conserved quantity", defect, error);
    }
    return MSS_OK;
}

/* ---- Free phases: constant directions along which neither f nor a conserved quantity changes,
 * such as an angle that no equation uses. */

enum { PHASE_STATES = 4 };

/* In the units of the dynamics, where a part has one scale. `ragged` flips some signs. */
static void set_direction(size_t n, Part part, bool ragged, double *direction) {
    zero_doubles(direction, n);
    for (size_t k = 0; k < part.count; k++)
        direction[part.first + k] = unit_level(part, k) * (ragged && k % 3 == 1 ? -1 : 1);
}

/* response (N) = the derivative of f at u, along the direction at the head of the scratch. */
static void respond(const NeutralSearch *s, const double *u, double *response) {
    size_t n = s->p->n;
    double *direction = s->scratch, *moved = direction + n, *rate = moved + n;
    double step = 10 * difference_step(s->neutrals->attractor, u, direction);
    zero_doubles(response, n);
    for (int sign = -1; sign <= 1; sign += 2) {
        for (size_t i = 0; i < n; i++)
            moved[i] = u[i] + sign * step * direction[i] * unit_of(s->p->dynamics.units, i);
        flow_at(s, moved, rate);
        add_scaled(n, sign / (2 * step), rate, response);
    }
}

/* How a move of the part changes f at some states, and then the conserved quantities. Returns the
 * size beside which that may count as nothing. */
static double fill_row(const NeutralSearch *s, Part part, double *values) {
    size_t n = s->p->n, conserved = s->neutrals->conserved_count;
    double *direction = s->scratch, *gradient = direction + n, *changes = values + PHASE_STATES * n;
    set_direction(n, part, true, direction);
    if (part.count > 1) respond(s, s->states, values);
    double ragged = norm(n, values);
    set_direction(n, part, false, direction);
    for (size_t i = 0; i < PHASE_STATES; i++) respond(s, s->states + 2 * i * n, values + i * n);
    for (size_t k = 0; k < conserved; k++) {
        conserved_at(&s->evaluator, s->neutrals->conserved[k], s->states, gradient, gradient + n);
        double length = norm(n, gradient) * s->p->duration;
        changes[k] = length > 0 ? dot(n, gradient, direction) / length : 0;
    }
    return fmax(fmax(ragged, norm(PHASE_STATES * n, values)), norm(conserved, changes));
}

/* Sets the phases, which are as many as the nullity of the space. */
static mss_status find_free_phases(const NeutralSearch *s, Neutrals *neutrals, NullSpace *space,
                                   Error *error) {
    Dynamics dynamics = s->p->dynamics;
    size_t n = s->p->n, count = part_count(dynamics);
    if (count > MOST_LINEAR_PARTS) return MSS_OK;
    TRY(null_space_init(space, count, PHASE_STATES * n + neutrals->conserved_count, error));
    for (size_t row = 0, first = 0; row < count; row++, first += part_at(dynamics, first).count)
        space->sizes[row] =
            fill_row(s, part_at(dynamics, first), space->values + row * space->samples);
    TRY(null_space_find(space, FREE_PHASE_SHARE, error));
    neutrals->phases = new_doubles(space->nullity, n);
    if (!neutrals->phases) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < space->nullity; k++) {
        double *weights = s->scratch, *phase = neutrals->phases + k * n;
        null_vector(space, k, weights);
        scale_by(count, 1 / norm(count, weights), weights);
        for (size_t first = 0; first < n; weights++) {
            Part part = part_at(dynamics, first);
            for (size_t i = 0; i < part.count; i++)
                phase[first + i] = *weights * unit_level(part, i) * unit_of(dynamics.units, first);
            first += part.count;
        }
    }
    return MSS_OK;
}

/* ---- Symmetries. */

typedef struct {
    double defect;    /* how far the tangent misses it at the ends, as a share of its length */
    double size;      /* its typical length */
    double new_share; /* of that length, outside the neutral directions so far */
} SymmetryTest;

static mss_status test_symmetry(NeutralSearch *s, Symmetry symmetry, SymmetryTest *test,
                                Error *error) {
    size_t n = s->p->n, size = COUNT * n;
    TRY(linearise_segments(s, error));
    SCOPED double *carried = new_doubles(2, size);
    if (!carried) return OUT_OF_MEMORY(error);
    double *arrived = carried + size, unclocked = 0;
    for (size_t i = 0; i < COUNT; i++) {
        symmetry_at(&s->evaluator, symmetry, s->states + i * n, carried + i * n);
        symmetry_at(&s->evaluator, symmetry, s->group->ends + i * n, arrived + i * n);
        unclocked += pow(norm(unclocked_size(s->p), arrived + i * n), 2);
    }
    TRY(s->p->type->tangent(s->group, 1, carried, NULL, error));
    /* Clocks always keep pace, and must not hide that the others do not. */
    double length = norm(size, arrived);
    double defect = distance(size, carried, arrived) / fmax(sqrt(unclocked), 0.01 * length);
    TRY(project_at_ends(s->neutrals, s->group, 1, arrived, error));
    *test = (SymmetryTest){defect, length / sqrt(COUNT), norm(size, arrived) / length};
    return MSS_OK;
}

static void add_symmetry(Neutrals *neutrals, Symmetry symmetry) {
    if (neutrals->symmetry_count < MOST_NEUTRAL)
        neutrals->symmetries[neutrals->symmetry_count++] = symmetry;
}

/* Adds it, if its defect is under the allowed one and it is new. */
static mss_status offer_symmetry(NeutralSearch *s, Neutrals *neutrals, Symmetry symmetry,
                                 double allowed, Error *error) {
    const Attractor *attractor = neutrals->attractor;
    const Propagator *p = s->p;
    double size =
        p->dynamics.units.scaled ? 1 : fmax(norm(p->n, s->states), norm(p->n, attractor->initial));
    SymmetryTest test;
    TRY(test_symmetry(s, symmetry, &test, error));
    if (symmetry.kind != SYMMETRY_PHASE && test.size <= LEAST_SYMMETRY_SIZE * size) return MSS_OK;
    if (symmetry.kind == SYMMETRY_DECLARED && !(test.defect < allowed))
        return refuse(&attractor->config->symmetries, symmetry.index, "symmetry", test.defect,
                      error);
    if (test.defect < allowed && test.new_share > LEAST_NEW_SHARE) add_symmetry(neutrals, symmetry);
    return MSS_OK;
}

static mss_status find_symmetries(NeutralSearch *s, Neutrals *neutrals, bool holds_clocks,
                                  Error *error) {
    const mss_model *model = s->p->dynamics.model;
    bool flows = !s->p->discrete && !neutrals->attractor->steady;
    if (flows && holds_clocks)
        TRY(offer_symmetry(s, neutrals, (Symmetry){SYMMETRY_UNFORCED_FLOW, 0}, USUAL_COVARIANCE,
                           error));
    if (flows && !holds_clocks) add_symmetry(neutrals, (Symmetry){SYMMETRY_FLOW, 0});
    for (size_t k = 0; k < model->symmetry_count; k++)
        TRY(offer_symmetry(s, neutrals, (Symmetry){SYMMETRY_DECLARED, k}, USUAL_COVARIANCE, error));
    SCOPED_BY(null_space_free) NullSpace space = {0};
    TRY(find_free_phases(s, neutrals, &space, error));
    for (size_t k = 0; k < space.nullity; k++)
        TRY(offer_symmetry(s, neutrals, (Symmetry){SYMMETRY_PHASE, k}, EXACT_COVARIANCE, error));
    /* The defect of a shift is too rough to tell whether the equations are the same at every node.
     */
    unsigned shifts;
    TRY(find_free_shifts(s->p->dynamics, s->states, false, &shifts, error));
    for (size_t k = 0; k < MSS_DIRECTIONS; k++)
        if (shifts >> k & 1)
            TRY(offer_symmetry(s, neutrals, (Symmetry){SYMMETRY_SHIFT, k}, SHIFT_COVARIANCE,
                               error));
    return MSS_OK;
}

/* ---- Clocks, and the whole search. */

/* The model's phases, and then the variables that were found to be clocks. */
static size_t phase_count(const Attractor *attractor) {
    return attractor->propagator.dynamics.additions.phase_count + attractor->conserved.clock_count;
}

static size_t phase_variable(const Attractor *attractor, size_t k) {
    size_t own = attractor->propagator.dynamics.additions.phase_count;
    return k < own ? unclocked_size(&attractor->propagator) + k
                   : attractor->conserved.clocks[k - own];
}

/* The symmetries move as many clocks as they have independent components along them. */
static size_t count_loose_clocks(const NeutralSearch *s) {
    const Attractor *attractor = s->neutrals->attractor;
    size_t count = size_min(phase_count(attractor), MOST_NEUTRAL), kept = 0;
    double basis[MOST_NEUTRAL][MOST_NEUTRAL];
    for (size_t k = 0; k < s->neutrals->symmetry_count && kept < count; k++) {
        symmetry_at(&s->evaluator, s->neutrals->symmetries[k], s->states, s->scratch);
        for (size_t j = 0; j < count; j++)
            basis[kept][j] = s->scratch[phase_variable(attractor, j)];
        double whole = norm(count, basis[kept]);
        for (size_t j = 0; j < kept; j++) remove_direction(count, basis[j], 1, basis[kept]);
        double left = norm(count, basis[kept]);
        if (left > 1e-6 * whole && whole > 1e-9 * norm(s->p->n, s->scratch))
            scale_by(count, 1 / left, basis[kept++]);
    }
    return count - kept;
}

static mss_status search_equations(NeutralSearch *s, Neutrals *neutrals, ClockRule rule,
                                   size_t *loose_clocks, Error *error) {
    const Attractor *attractor = neutrals->attractor;
    const Propagator *p = s->p;
    /* The tangent does not see the jumps of a forcing move, and so misses the flow. The clock of
     * such a forcing must be held. */
    SymmetryTest flow = {0};
    if (p->dynamics.additions.phase_count && !p->discrete)
        TRY(test_symmetry(s, (Symmetry){SYMMETRY_FLOW, 0}, &flow, error));
    bool holds_phases = rule == HOLD_CLOCKS || !(flow.defect < USUAL_COVARIANCE);
    if (p->dynamics.model->timed)
        add_conserved(neutrals, (ConservedQuantity){CONSERVED_CLOCK, p->n - 1});
    for (size_t k = 0; holds_phases && k < phase_count(attractor); k++)
        add_conserved(neutrals, (ConservedQuantity){CONSERVED_CLOCK, phase_variable(attractor, k)});
    bool holds_clocks = neutrals->conserved_count;
    move_to_strongest_forcing(s, attractor->initial);
    TRY(offer_conserved(s, neutrals, error));
    move_to_strongest_forcing(s, attractor->state);
    TRY(find_symmetries(s, neutrals, holds_clocks, error));
    if (!holds_phases) *loose_clocks = count_loose_clocks(s);
    return MSS_OK;
}

/* A stepper has no equations to search, and its declarations are taken on trust. */
static void take_declared(Neutrals *neutrals) {
    const Attractor *attractor = neutrals->attractor;
    const mss_model *model = attractor->propagator.dynamics.model;
    for (size_t k = 0; k < model->conserved_count; k++)
        add_conserved(neutrals, (ConservedQuantity){CONSERVED_DECLARED, k});
    for (size_t k = 0; k < attractor->conserved.count; k++)
        add_conserved(neutrals, (ConservedQuantity){CONSERVED_FOUND, k});
    if (!attractor->propagator.discrete && !attractor->steady)
        add_symmetry(neutrals, (Symmetry){SYMMETRY_FLOW, 0});
    for (size_t k = 0; k < model->symmetry_count; k++)
        add_symmetry(neutrals, (Symmetry){SYMMETRY_DECLARED, k});
}

mss_status find_neutrals(const Attractor *attractor, const Propagator *p, const double *states,
                         ClockRule rule, Neutrals *neutrals, size_t *loose_clocks, Error *error) {
    *neutrals = (Neutrals){.attractor = attractor};
    *loose_clocks = 0;
    if (!p->can.evaluate_rhs) {
        take_declared(neutrals);
        return MSS_OK;
    }
    SCOPED_BY(search_close) NeutralSearch s = {0};
    TRY(search_open(&s, neutrals, p, states, error));
    return search_equations(&s, neutrals, rule, loose_clocks, error);
}
