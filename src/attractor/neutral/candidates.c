#include "attractor/neutral/candidates.h"

#include "attractor/neutral/covariance.h"
#include "attractor/neutral/frames.h"
#include "attractor/neutral/free_phases.h"
#include "attractor/neutral/shifts.h"
#include "base/linalg.h"
#include "base/memory.h"

typedef struct {
    Neutrals *neutrals;
    Testbed bed;
    double *scratch; /* (3 N + P) */
} Search;

static void hold(Neutrals *neutrals, ConservedQuantity held) {
    if (neutrals->conserved_count < MOST_NEUTRAL)
        neutrals->conserved[neutrals->conserved_count++] = held;
}

/* The model's phases, and then the variables that were found to be clocks. */
static size_t phase_count(const Attractor *attractor) {
    return attractor->propagator.dynamics.additions.phase_count + attractor->conserved.clock_count;
}

static size_t phase_variable(const Attractor *attractor, size_t k) {
    size_t own = attractor->propagator.dynamics.additions.phase_count;
    return k < own ? unclocked_size(&attractor->propagator) + k
                   : attractor->conserved.clocks[k - own];
}

/* The lines of one symmetry share the name before their bracket. */
static mss_status refuse(const SourceSection *section, size_t index, const char *what,
                         double defect, Error *error) {
    error_format(error,
                 "the equations do not have this %s (number %zu): a segment misses it by %.0f%%; "
                 "correct it or remove it",
                 what, index + 1, 100 * defect);
    for (size_t k = 0, seen = 0; section && k < section->count; k++) {
        const char *key = section->lines[k].key;
        size_t first = 0;
        while (strncmp(section->lines[first].key, key, strcspn(key, "(") + 1) != 0) first++;
        if (first == k && seen++ == index) source_blame(&section->lines[k], error);
    }
    return MSS_INVALID;
}

static mss_status hold_conserved(Search *s, Error *error) {
    const Attractor *attractor = s->neutrals->attractor;
    size_t declared = attractor->propagator.dynamics.model->conserved_count;
    for (size_t k = 0; k < declared + attractor->conserved.count; k++) {
        ConservedQuantity held = k < declared ? (ConservedQuantity){CONSERVED_DECLARED, k}
                                              : (ConservedQuantity){CONSERVED_FOUND, k - declared};
        double defect;
        TRY(test_conserved(&s->bed, held, &defect, s->scratch, error));
        if (defect < USUAL_COVARIANCE)
            hold(s->neutrals, held);
        else if (k < declared)
            return refuse(attractor->plan.conserved, k, "conserved quantity", defect, error);
    }
    return MSS_OK;
}

static double state_size(const Search *s) {
    const Propagator *p = s->bed.p;
    if (p->dynamics.units.scaled) return 1;
    return fmax(norm(p->n, s->bed.states), norm(p->n, s->neutrals->attractor->initial));
}

static mss_status offer_symmetry(Search *s, Symmetry symmetry, double allowed, Error *error) {
    Neutrals *neutrals = s->neutrals;
    SymmetryTest test;
    TRY(test_symmetry(&s->bed, symmetry, &test, error));
    if (symmetry.kind != SYMMETRY_PHASE && test.size <= LEAST_SYMMETRY_SIZE * state_size(s))
        return MSS_OK;
    if (symmetry.kind == SYMMETRY_DECLARED && !(test.defect < allowed))
        return refuse(neutrals->attractor->plan.symmetries, symmetry.index, "symmetry", test.defect,
                      error);
    if (test.defect < allowed && test.new_share > LEAST_NEW_SHARE &&
        neutrals->symmetry_count < MOST_NEUTRAL)
        neutrals->symmetries[neutrals->symmetry_count++] = symmetry;
    return MSS_OK;
}

/* The equations must be the same at every node, or the least pinning would be taken for none. */
static mss_status offer_shift(Search *s, size_t direction, Error *error) {
    const mss_model *model = s->bed.p->dynamics.model;
    size_t n = model->state_size;
    if (!can_shift(model, direction)) return MSS_OK;
    double *rolled = s->scratch, *rate = rolled + n, *other = rate + n;
    NeutralEvaluator evaluator;
    mss_status status = neutral_evaluator_open(&evaluator, s->neutrals, error);
    if (status == MSS_OK) {
        copy_doubles(other, s->bed.states, n);
        other[0] +=
            0.1 * max_abs(part_at(s->bed.p->dynamics, 0).nodes, other); /* so that f is not zero */
        roll_fields(model, direction, other, rolled);
        symmetry_at(&evaluator, (Symmetry){SYMMETRY_FLOW, 0}, other, rate);
        symmetry_at(&evaluator, (Symmetry){SYMMETRY_FLOW, 0}, rolled, other);
        roll_fields(model, direction, rate, rolled);
    }
    neutral_evaluator_close(&evaluator);
    TRY(status);
    if (!(distance(n, rolled, other) <= 1e-9 * norm(n, other))) return MSS_OK;
    return offer_symmetry(s, (Symmetry){SYMMETRY_SHIFT, direction}, SHIFT_COVARIANCE, error);
}

static mss_status find_symmetries(Search *s, bool holds_clocks, Error *error) {
    Neutrals *neutrals = s->neutrals;
    const Propagator *p = s->bed.p;
    bool flows = !p->discrete && !neutrals->attractor->steady;
    if (flows && holds_clocks)
        TRY(offer_symmetry(s, (Symmetry){SYMMETRY_UNFORCED_FLOW, 0}, USUAL_COVARIANCE, error));
    if (flows && !holds_clocks)
        neutrals->symmetries[neutrals->symmetry_count++] = (Symmetry){SYMMETRY_FLOW, 0};
    for (size_t k = 0; k < p->dynamics.model->symmetry_count; k++)
        TRY(offer_symmetry(s, (Symmetry){SYMMETRY_DECLARED, k}, USUAL_COVARIANCE, error));
    size_t phases;
    TRY(find_free_phases(neutrals, s->bed.states, &phases, error));
    for (size_t k = 0; k < phases; k++)
        TRY(offer_symmetry(s, (Symmetry){SYMMETRY_PHASE, k}, EXACT_COVARIANCE, error));
    for (size_t direction = 0; direction < MSS_DIRECTIONS; direction++)
        TRY(offer_shift(s, direction, error));
    return MSS_OK;
}

/* The symmetries can put as many clocks right as they have independent parts along them. */
static mss_status count_loose_clocks(const Search *s, size_t *loose, Error *error) {
    const Attractor *attractor = s->neutrals->attractor;
    size_t count = size_min(phase_count(attractor), MOST_NEUTRAL), kept = 0;
    double parts[MOST_NEUTRAL][MOST_NEUTRAL];
    NeutralEvaluator evaluator;
    mss_status status = neutral_evaluator_open(&evaluator, s->neutrals, error);
    for (size_t k = 0; status == MSS_OK && k < s->neutrals->symmetry_count && kept < count; k++) {
        symmetry_at(&evaluator, s->neutrals->symmetries[k], s->bed.states, s->scratch);
        for (size_t j = 0; j < count; j++)
            parts[kept][j] = s->scratch[phase_variable(attractor, j)];
        double whole = norm(count, parts[kept]);
        for (size_t j = 0; j < kept; j++) remove_direction(count, parts[j], 1, parts[kept]);
        double left = norm(count, parts[kept]);
        if (left > 1e-6 * whole && whole > 1e-9 * norm(s->bed.p->n, s->scratch))
            scale_by(count, 1 / left, parts[kept++]);
    }
    neutral_evaluator_close(&evaluator);
    *loose = count - kept;
    return status;
}

/* A forcing with jumps acts only while its clock is held: the tangent does not see them move. */
static mss_status forcing_is_smooth(Search *s, bool *smooth, Error *error) {
    const Propagator *p = s->bed.p;
    SymmetryTest test = {0};
    if (p->dynamics.additions.phase_count && !p->discrete)
        TRY(test_symmetry(&s->bed, (Symmetry){SYMMETRY_FLOW, 0}, &test, error));
    *smooth = test.defect < USUAL_COVARIANCE;
    return MSS_OK;
}

static mss_status search(Search *s, ClockRule rule, size_t *loose_clocks, Error *error) {
    const Attractor *attractor = s->neutrals->attractor;
    bool smooth;
    TRY(forcing_is_smooth(s, &smooth, error));
    bool holds_phases = rule == HOLD_CLOCKS || !smooth;
    if (attractor->propagator.dynamics.model->timed)
        hold(s->neutrals, (ConservedQuantity){CONSERVED_CLOCK, attractor->propagator.n - 1});
    for (size_t k = 0; holds_phases && k < phase_count(attractor); k++)
        hold(s->neutrals, (ConservedQuantity){CONSERVED_CLOCK, phase_variable(attractor, k)});
    bool holds_clocks = s->neutrals->conserved_count;
    TRY(testbed_visit(&s->bed, SINCE_THE_START, error));
    TRY(hold_conserved(s, error));
    TRY(testbed_visit(&s->bed, WITHIN_THE_HORIZON, error));
    TRY(find_symmetries(s, holds_clocks, error));
    return holds_phases || !phase_count(attractor) ? MSS_OK
                                                   : count_loose_clocks(s, loose_clocks, error);
}

/* A stepper has no equations to search, and its declarations are taken on trust. */
static void take_declared(Neutrals *neutrals) {
    const Propagator *p = &neutrals->attractor->propagator;
    for (size_t k = 0; k < p->dynamics.model->conserved_count; k++)
        hold(neutrals, (ConservedQuantity){CONSERVED_DECLARED, k});
    for (size_t k = 0; k < neutrals->attractor->conserved.count; k++)
        hold(neutrals, (ConservedQuantity){CONSERVED_FOUND, k});
    if (!p->discrete && !neutrals->attractor->steady)
        neutrals->symmetries[neutrals->symmetry_count++] = (Symmetry){SYMMETRY_FLOW, 0};
    for (size_t k = 0; k < size_min(p->dynamics.model->symmetry_count, MOST_NEUTRAL - 1); k++)
        neutrals->symmetries[neutrals->symmetry_count++] = (Symmetry){SYMMETRY_DECLARED, k};
}

mss_status find_neutrals(const Attractor *attractor, const Propagator *p, const double *states,
                         ClockRule rule, Neutrals *neutrals, size_t *loose_clocks, Error *error) {
    *neutrals = (Neutrals){.attractor = attractor};
    *loose_clocks = 0;
    if (!p->can.evaluate_rhs) {
        take_declared(neutrals);
        return MSS_OK;
    }
    Search s = {neutrals, .scratch = new_doubles(3 * p->n + p->dynamics.model->parameter_count, 1)};
    mss_status status = s.scratch ? testbed_init(&s.bed, neutrals, p, SAMPLE_COUNT, states, error)
                                  : OUT_OF_MEMORY(error);
    if (status == MSS_OK) status = search(&s, rule, loose_clocks, error);
    testbed_free(&s.bed);
    free(s.scratch);
    return status;
}
