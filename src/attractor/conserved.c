#include "attractor/conserved.h"

#include <float.h>

#include "attractor/steps.h"
#include "attractor/thresholds.h"
#include "base/linalg.h"
#include "base/random.h"

/* The gradient of a feature times `move`. *squares gains those of its terms. */
static double feature_change(Feature f, const double *u, const double *move, double *squares) {
    double sum = 0;
    for (size_t k = 0; k < f.first.count; k++) {
        size_t a = f.first.first + k, b = f.second.first + k;
        double term = f.quadratic ? u[b] * move[a] : unit_level(f.first, k) * move[a];
        double other = f.quadratic ? u[a] * move[b] : 0;
        sum += term + other, *squares += term * term + other * other;
    }
    return sum;
}

void add_conserved_gradient(const Conserved *found, size_t k, const double *u, double *by_state) {
    for (size_t j = 0; j < found->feature_count; j++) {
        Feature f = found->features[j];
        double weight = found->weights[k * found->feature_count + j];
        for (size_t i = 0; weight != 0 && i < f.first.count; i++) {
            size_t a = f.first.first + i, b = f.second.first + i;
            by_state[a] += weight * (f.quadratic ? u[b] : unit_level(f.first, i));
            if (f.quadratic) by_state[b] += weight * u[a];
        }
    }
}

void add_conserved_slopes(const Conserved *found, size_t k, const double *u, double *by_parameter) {
    for (size_t j = 0; found->parameter_count && j < found->feature_count; j++) {
        Feature f = found->features[j];
        double unused = 0, value = feature_change(f, u, u, &unused) / (f.quadratic ? 2 : 1);
        for (size_t p = 0; p < found->parameter_count; p++)
            by_parameter[p] +=
                value * found->slopes[(k * found->parameter_count + p) * found->feature_count + j];
    }
}

void conserved_free(Conserved *found) {
    free(found->features);
    free(found->weights);
    free(found->slopes);
    *found = (Conserved){0};
}

/* The size of a variable that starts at zero. */
static double usual_size(size_t n, const double *start) {
    return max_abs(n, start) > 0 ? fmin(max_abs(n, start), 1) : 1;
}

/* ---- The search of the equations. */

typedef struct {
    const Propagator *p;
    Conserved *found;
    size_t sample_count, linear_features;
    double *states, *rates; /* each (samples, N) */
    NullSpace space;
} ConservedSearch;

/* A sample outside the domain of f says nothing. */
static mss_status find_rates(const ConservedSearch *s, const double *parameters, size_t count,
                             const double *states, double *rates, Error *error) {
    Propagator p = *s->p;
    p.dynamics.parameters = parameters;
    TRY(rates_at(&p, count, states, rates, error));
    for (size_t i = 0; i < count; i++)
        if (!all_finite(p.n, rates + i * p.n)) zero_doubles(rates + i * p.n, p.n);
    return MSS_OK;
}

/* Each variable keeps its sign, and so stays in the domain of most functions. */
static mss_status take_samples(ConservedSearch *s, const double *start, size_t count,
                               Error *error) {
    size_t n = s->p->n;
    double usual = usual_size(n, start);
    free(s->states);
    s->sample_count = count;
    s->states = new_doubles(4 * count, n);
    if (!s->states) return OUT_OF_MEMORY(error);
    s->rates = s->states + count * n;
    random_fill(RANDOM_UNIFORM, PROBE_SEED, 0, count * n, s->states);
    for (size_t k = 0; k < count * n; k++)
        s->states[k] = start[k % n] != 0
                           ? start[k % n] * (1 + CONSERVED_SPREAD * (2 * s->states[k] - 1))
                           : CONSERVED_SPREAD * usual * s->states[k];
    return find_rates(s, s->p->dynamics.parameters, count, s->states, s->rates, error);
}

/* The equations give a turn, but may use the variable in other ways too. memory is (2, N). */
static mss_status has_turn(const ConservedSearch *s, size_t variable, double *memory,
                           bool *periodic, Error *error) {
    static const double TURNS[] = {1, 1e3, 1e6}, ROUNDING = 1e-6;
    size_t n = s->p->n;
    double turn = turns_of(s->p->dynamics.turns, variable).common;
    *periodic = turn > 0 && turn != ANY_TURN && !s->p->discrete;
    for (size_t k = 0; *periodic && k < sizeof TURNS / sizeof *TURNS; k++) {
        copy_doubles(memory, s->states, n);
        memory[variable] += copysign(TURNS[k] * turn, s->rates[variable]);
        TRY(rates_at(s->p, 1, memory, memory + n, error));
        for (size_t i = 0; i < n; i++)
            *periodic &= fabs(memory[n + i] - s->rates[i]) <= ROUNDING * fabs(s->rates[i]);
    }
    return MSS_OK;
}

/* The clock of a flow keeps its rate however far it gets. That of a map may wrap around, so its
 * rate need only be the same at nearby states. */
static mss_status find_clocks(ConservedSearch *s, const double *start, Error *error) {
    enum { SAMPLES = 6 };
    static const double FAR = 1e60;
    const Propagator *p = s->p;
    size_t n = p->n;
    TRY(take_samples(s, start, SAMPLES, error));
    for (size_t j = 1; p->discrete && j < SAMPLES; j++)
        for (size_t i = 0; i < n; i++)
            s->states[j * n + i] = s->states[i] + 1e-4 * (s->states[j * n + i] - s->states[i]);
    if (p->discrete)
        TRY(find_rates(s, p->dynamics.parameters, SAMPLES, s->states, s->rates, error));
    double *far = s->rates + SAMPLES * n;
    for (size_t i = 0; i < unclocked_size(p); i += part_at(p->dynamics, i).count) {
        double rounding =
            p->discrete ? 8 * DBL_EPSILON * (fabs(s->states[i]) + fabs(s->rates[i])) : 0;
        bool constant = part_at(p->dynamics, i).count == 1 && s->rates[i] != 0;
        for (size_t j = 1; j < SAMPLES; j++)
            constant &= fabs(s->rates[j * n + i] - s->rates[i]) <= rounding;
        copy_doubles(far, s->states, n);
        far[i] = copysign(FAR, s->rates[i]);
        if (constant && !p->discrete) TRY(rates_at(p, 1, far, far + n, error));
        if (constant && !p->discrete) constant = far[n + i] == s->rates[i];
        if (!constant || s->found->clock_count == MOST_NEUTRAL) continue;
        TRY(has_turn(s, i, far, &s->found->periodic[s->found->clock_count], error));
        s->found->clocks[s->found->clock_count++] = i;
    }
    return MSS_OK;
}

static bool is_clock(const Conserved *found, size_t variable) {
    for (size_t k = 0; k < found->clock_count; k++)
        if (found->clocks[k] == variable) return true;
    return false;
}

/* Small fields count node by node. Returns how many there are, and lists up to `most`. */
static size_t list_parts(const ConservedSearch *s, bool by_node, size_t most, Part *parts) {
    size_t count = 0;
    for (size_t i = 0; i < unclocked_size(s->p);) {
        Part part = part_at(s->p->dynamics, i);
        if (by_node && !part.pieces) part = (Part){i, 1, 1, 0};
        if (!is_clock(s->found, i) && count++ < most) parts[count - 1] = part;
        i += part.count;
    }
    return count;
}

static mss_status list_features(ConservedSearch *s, Error *error) {
    Part parts[MOST_LINEAR_PARTS];
    Conserved *found = s->found;
    found->features =
        new_array(MOST_LINEAR_PARTS + MOST_QUADRATIC_PARTS * MOST_QUADRATIC_PARTS, sizeof(Feature));
    if (!found->features) return OUT_OF_MEMORY(error);
    size_t count = list_parts(s, s->p->n <= MOST_SINGLE_NODES, MOST_LINEAR_PARTS, parts);
    for (size_t k = 0; count <= MOST_LINEAR_PARTS && k < count; k++)
        found->features[found->feature_count++] = (Feature){parts[k], parts[k], false};
    s->linear_features = found->feature_count;
    count = list_parts(s, s->p->n <= MOST_QUADRATIC_PARTS, MOST_QUADRATIC_PARTS, parts);
    for (size_t a = 0; count <= MOST_QUADRATIC_PARTS && a < count; a++)
        for (size_t b = a; b < count; b++)
            if (!parts[a].pieces && !parts[b].pieces && parts[a].count == parts[b].count)
                found->features[found->feature_count++] = (Feature){parts[a], parts[b], true};
    return MSS_OK;
}

/* A map changes a quadratic by exactly its gradient at the middle of the move. changes is (count,
 * samples), and squares (count). */
static void tabulate_changes(const ConservedSearch *s, const double *rates, size_t count,
                             double *changes, double *squares) {
    size_t n = s->p->n, samples = s->sample_count;
    double *middle = s->states + 3 * samples * n;
    for (size_t i = 0; i < samples; i++) {
        copy_doubles(middle, s->states + i * n, n);
        if (s->p->discrete) add_scaled(n, 0.5, rates + i * n, middle);
        for (size_t k = 0; k < count; k++)
            changes[k * samples + i] =
                feature_change(s->found->features[k], middle, rates + i * n, squares + k);
    }
}

static mss_status find_space(const ConservedSearch *s, size_t count, double share, NullSpace *space,
                             Error *error) {
    TRY(null_space_init(space, count, s->sample_count, error));
    tabulate_changes(s, s->rates, count, space->values, space->sizes);
    for (size_t k = 0; k < count; k++) space->sizes[k] = sqrt(space->sizes[k]);
    return null_space_find(space, share, error);
}

/* The square of a conserved quantity is conserved too, and says nothing new. gradients (count, N)
 * is an orthonormal basis of those so far, at the first sample and relative to it. */
static void keep_independent(const ConservedSearch *s, const NullSpace *space, double *gradients) {
    Conserved *found = s->found;
    size_t n = s->p->n;
    for (size_t k = 0; k < space->nullity && found->count < MOST_NEUTRAL; k++) {
        double *weights = found->weights + found->count * found->feature_count,
               *own = gradients + found->count * n;
        zero_doubles(weights, found->feature_count);
        zero_doubles(own, n);
        null_vector(space, k, weights);
        add_conserved_gradient(found, found->count, s->states, own);
        for (size_t i = 0; i < n; i++) own[i] *= s->states[i];
        double whole = norm(n, own);
        for (size_t j = 0; j < found->count; j++) remove_direction(n, gradients + j * n, 1, own);
        if (!(norm(n, own) > 1e-6 * whole)) continue;
        scale_by(n, 1 / norm(n, own), own);
        found->count++;
    }
}

static mss_status find_quantities(ConservedSearch *s, Error *error) {
    Conserved *found = s->found;
    size_t room = size_min(s->space.nullity, MOST_NEUTRAL) + 1;
    SCOPED_BY(null_space_free) NullSpace linear = {0};
    SCOPED double *gradients = new_doubles(room, s->p->n);
    found->weights = new_doubles(room, found->feature_count);
    if (!gradients || !found->weights) return OUT_OF_MEMORY(error);
    TRY(find_space(s, s->linear_features, LINEAR_CONSERVED_SHARE, &linear, error));
    linear.nullity = size_min(linear.nullity, s->space.nullity);
    simplify_null_vectors(&linear);
    keep_independent(s, &linear, gradients);
    found->linear_count = found->count;
    if (s->space.nullity > linear.nullity) keep_independent(s, &s->space, gradients);
    return MSS_OK;
}

/* The weights w(s) keep w . changes = 0, so their slope makes up for the slope of the changes.
 * memory is (features + count, samples), (features), and (P). */
static mss_status find_slopes_by(const ConservedSearch *s, size_t parameter, double *memory,
                                 Error *error) {
    const Dynamics *dynamics = &s->p->dynamics;
    Conserved *found = s->found;
    size_t features = found->feature_count, samples = s->sample_count;
    double *targets = memory + features * samples, *squares = targets + found->count * samples,
           *parameters = squares + features;
    double *rates = s->rates + samples * s->p->n, value = dynamics->parameters[parameter];
    double step = 1e-5 * (value != 0 ? fabs(value) : 1);
    for (int side = 0; side < 2; side++) {
        copy_doubles(parameters, dynamics->parameters, found->parameter_count);
        parameters[parameter] += side ? step : -step;
        TRY(find_rates(s, parameters, samples, s->states, rates, error));
        tabulate_changes(s, rates, features, memory, squares);
        multiply(A_B, found->count, samples, features, (side ? -0.5 : 0.5) / step, found->weights,
                 memory, side, targets);
    }
    for (size_t k = 0; k < found->count; k++) {
        /* Weights that do not depend on the parameter leave only their rounding. */
        double terms = 0;
        for (size_t j = 0; j < features; j++)
            terms += fabs(found->weights[k * features + j]) * s->space.sizes[j];
        if (step * norm(samples, targets + k * samples) < LINEAR_CONSERVED_SHARE * terms)
            zero_doubles(targets + k * samples, samples);
        nearest_combination(&s->space, targets + k * samples,
                            found->slopes + (k * found->parameter_count + parameter) * features);
    }
    return MSS_OK;
}

static mss_status find_slopes(const ConservedSearch *s, Error *error) {
    Conserved *found = s->found;
    size_t count = s->p->dynamics.model->parameter_count;
    if (count > MOST_CONSERVED_PARAMETERS) return MSS_OK;
    found->parameter_count = count;
    found->slopes = new_doubles(found->count * count, found->feature_count);
    SCOPED double *memory =
        new_zeros(found->feature_count + found->count + count, s->sample_count + 1);
    if (!found->slopes || !memory) return OUT_OF_MEMORY(error);
    for (size_t p = 0; p < count; p++) TRY(find_slopes_by(s, p, memory, error));
    return MSS_OK;
}

static mss_status search_equations(ConservedSearch *s, const double *start, Error *error) {
    enum { SPARE_SAMPLES = 8 };
    TRY(find_clocks(s, start, error));
    TRY(list_features(s, error));
    TRY(take_samples(s, start, s->found->feature_count * 5 / 4 + SPARE_SAMPLES, error));
    TRY(find_space(s, s->found->feature_count, CONSERVED_SHARE, &s->space, error));
    if (!s->space.nullity || max_abs(s->sample_count * s->p->n, s->rates) == 0) return MSS_OK;
    TRY(find_quantities(s, error));
    return find_slopes(s, error);
}

/* ---- The totals of a stepper. */

/* One step from near the start, with every parameter moved, so that no total is kept by chance.
 * memory is (2 N + P): the state, the state after the step, and the parameters. */
static mss_status take_step(const Propagator *p, const double *start, double *memory,
                            Error *error) {
    size_t n = p->n, width = p->dynamics.model->parameter_count;
    double *before = memory, *after = memory + n, *parameters = after + n;
    random_fill(RANDOM_UNIFORM, PROBE_SEED, 0, 2 * n + width, memory);
    double usual = usual_size(n, start);
    for (size_t i = 0; i < n; i++)
        after[i] = before[i] =
            start[i] + TOTALS_MOVE * before[i] * (start[i] != 0 ? start[i] : usual);
    for (size_t k = 0; k < width; k++) {
        double value = p->dynamics.parameters[k];
        parameters[k] = value + TOTALS_MOVE * parameters[k] * (value != 0 ? value : 1);
    }
    Propagator single = *p;
    single.duration = p->tick;
    return p->type->advance(&single, 1, &(const double *){parameters}, after, NULL, error);
}

static bool keeps_total(Part part, const double *before, const double *after) {
    double change = 0, moves = 0;
    for (size_t i = part.first; i < part.first + part.count; i++)
        change += after[i] - before[i], moves += fabs(after[i] - before[i]);
    return fabs(change) < TOTALS_SHARE * moves;
}

static mss_status find_totals(const Propagator *p, const double *start, Conserved *found,
                              Error *error) {
    const mss_model *model = p->dynamics.model;
    size_t fields = model->grid_fields ? size_min(model->grid_fields, MOST_NEUTRAL) : 1;
    SCOPED double *memory = new_doubles(2 * p->n + model->parameter_count, 1);
    found->features = new_array(fields, sizeof *found->features);
    found->weights = new_zeros(fields, fields);
    if (!memory || !found->features || !found->weights) return OUT_OF_MEMORY(error);
    TRY(take_step(p, start, memory, error));
    for (size_t k = 0, first = 0; k < fields; k++) {
        Part part = model->grid_fields ? part_at(p->dynamics, first) : (Part){0, p->n, p->n, 0};
        first += part.count;
        if (keeps_total(part, memory, memory + p->n))
            found->features[found->count++] = (Feature){part, part, false};
    }
    found->linear_count = found->feature_count = found->count;
    for (size_t k = 0; k < found->count; k++) found->weights[k * found->count + k] = 1;
    return MSS_OK;
}

mss_status find_conserved(const Propagator *p, const double *start, Conserved *found,
                          Error *error) {
    if (!p->can.evaluate_rhs) return find_totals(p, start, found, error);
    ConservedSearch s = {.p = p, .found = found};
    mss_status status = search_equations(&s, start, error);
    null_space_free(&s.space);
    free(s.states);
    return status;
}
