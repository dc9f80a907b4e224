#include "attractor/neutral/walk.h"

#include "attractor/neutral/frames.h"
#include "attractor/neutral/readings.h"
#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"

enum { COUNT = SAMPLE_COUNT, SPELLS = 3 };

typedef struct {
    const Neutrals *neutrals;
    Propagator leg;
    size_t usual_steps; /* of the longer legs */
    size_t count;       /* states in use, which is COUNT except for a stepper */
    size_t width;       /* tangents of each state */
    double *states;     /* (COUNT, N) */
    double *tangents;   /* (COUNT, width, N) */
    double *scratch;    /* (COUNT, N) */
} Walk;

static mss_status take_leg(const Walk *walk, const Neutrals *removed, Error *error) {
    const Propagator *p = &walk->leg;
    Linearised *group;
    Frames frames = {0};
    mss_status status =
        p->type->linearise(p, walk->count, walk->states, RECOMPUTE_INTERIORS, NULL, &group, error);
    if (status == MSS_OK)
        status = p->type->tangent(group, walk->width, walk->tangents, NULL, error);
    if (status == MSS_OK) status = frames_at_ends(removed, group, NULL, &frames, error);
    if (status == MSS_OK) copy_doubles(walk->states, group->ends, walk->count * p->n);
    for (size_t i = 0; status == MSS_OK && i < walk->count; i++)
        frame_project(&frames.at[i], walk->width, walk->tangents + i * walk->width * p->n);
    frames_free(&frames);
    linearised_drop(group);
    return status;
}

typedef struct {
    double whole, halfway; /* the second is infinite if the look ended before */
} Growth;

static mss_status start_tangents(Walk *walk, Error *error) {
    walk->width = 1;
    return random_probes(0, walk->count * walk->leg.n, walk->tangents, error);
}

/* For up to `most` legs, until the tangents have grown or died. A stable steady state may amplify a
 * great deal before it damps. */
static mss_status follow_tangents(const Walk *walk, size_t most, Growth *growth, Error *error) {
    size_t size = walk->count * walk->leg.n;
    double limit = walk->neutrals->attractor->steady ? pow(GROWN, 4) : GROWN;
    double first = sqrt(dot_in_order(size, walk->tangents, walk->tangents));
    *growth = (Growth){1, INFINITY};
    for (size_t i = 0; i < most && growth->whole < limit && growth->whole > DIED; i++) {
        if (2 * i == most) growth->halfway = growth->whole;
        TRY(take_leg(walk, walk->neutrals, error));
        growth->whole = sqrt(dot_in_order(size, walk->tangents, walk->tangents)) / first;
    }
    return MSS_OK;
}

/* Whether that settles it. At rest, nothing more can be learnt. */
static bool judge_growth(const Walk *walk, Growth growth, Stability *stability) {
    *stability = (Stability){.grows = !(growth.whole < GROWN), .attracts = growth.whole <= DIED};
    return stability->grows || stability->attracts || walk->neutrals->attractor->steady;
}

/* A stepper's calls are too costly for a closer look, so weaker signs have to decide. */
static mss_status look_at_stepper(Walk *walk, Stability *stability, Error *error) {
    Growth growth;
    TRY(start_tangents(walk, error));
    /* Most of a large state's random tangent dies at once, and says nothing. */
    TRY(take_leg(walk, walk->neutrals, error));
    TRY(follow_tangents(walk, BLACK_BOX_LOOK_SEGMENTS, &growth, error));
    if (judge_growth(walk, growth, stability)) return MSS_OK;
    bool lasts =
        growth.whole > 1 / sqrt(GROWN) || growth.whole > exp(-BOUNDED_GROWTH) * growth.halfway;
    stability->grows = growth.whole > sqrt(GROWN);
    stability->left_over = !stability->grows && lasts;
    return MSS_OK;
}

/* In the user's segments, which may be very short, nothing might have had time to happen. */
static mss_status lengthen_legs(Walk *walk, Error *error) {
    enum { MOST_REPEATS = 1000 };
    const Attractor *attractor = walk->neutrals->attractor;
    Propagator *p = &walk->leg;
    double spread = 0, speed = 0;
    NeutralEvaluator evaluator;
    mss_status status = neutral_evaluator_open(&evaluator, walk->neutrals, error);
    for (size_t i = 0; status == MSS_OK && i < COUNT; i++) {
        symmetry_at(&evaluator, (Symmetry){SYMMETRY_FLOW, 0}, walk->states + i * p->n,
                    walk->scratch);
        speed += dot(p->n, walk->scratch, walk->scratch) / COUNT;
    }
    neutral_evaluator_close(&evaluator);
    for (size_t i = 0; i < p->n; i++)
        if (!history_at(p->dynamics.additions, i))
            spread += pow(attractor->spreads[i] / unit_of(p->dynamics.units, i), 2);
    double repeats = CROSSINGS_PER_LEG * sqrt(spread / speed) / p->duration;
    size_t factor =
        (size_t)fmin(fmax(round(repeats), 1), fmin(MOST_REPEATS, MAX_STEPS / (double)p->steps));
    walk->usual_steps = p->steps * factor;
    return status;
}

/* Legs of one length would beat slowly against a period, which looks like growth. */
static void vary_leg(Walk *walk, size_t leg) {
    enum { LENGTHS = 1021 };
    Propagator *p = &walk->leg;
    double share = 0.5 + (double)(hash_bytes(HASH_START, &leg, sizeof leg) % LENGTHS) / LENGTHS;
    size_t steps = (size_t)ceil(share * (double)walk->usual_steps);
    p->duration = p->duration / (double)p->steps * (double)steps;
    p->steps = steps;
}

/* The weight of a leg in a slope that is the mean over the last spell less that over the one
 * before. */
static double slope_weight(size_t leg) {
    size_t spell = leg / SPELL_LEGS;
    return (spell == 0 ? 0 : spell == 1 ? -1.0 : 1.0) / (SPELL_LEGS * SPELL_LEGS * COUNT);
}

/* rates (width): the leading Lyapunov exponents, per leg. The first is NaN after a blow-up. */
static mss_status find_rates(Walk *walk, double *rates, Error *error) {
    size_t n = walk->leg.n, width = walk->width;
    double totals[MOST_TORUS_DIRECTIONS + 1] = {0}, lengths[MOST_TORUS_DIRECTIONS + 1];
    TRY(random_probes(0, COUNT * width * n, walk->tangents, error));
    for (size_t leg = 0; leg < SPELLS * (size_t)SPELL_LEGS; leg++) {
        vary_leg(walk, leg);
        TRY(take_leg(walk, walk->neutrals, error));
        if (!all_finite(COUNT * width * n, walk->tangents)) rates[0] = NAN;
        if (isnan(rates[0])) break;
        for (size_t i = 0; i < COUNT; i++) {
            TRY(orthonormalize(width, n, walk->tangents + i * width * n, lengths, error));
            for (size_t j = 0; j < width; j++) totals[j] += log(fmax(lengths[j], 1e-100));
        }
        for (size_t j = 0; j < width; j++) rates[j] += slope_weight(leg) * totals[j];
    }
    return MSS_OK;
}

/* Of one objective along one direction: the smoothly windowed mean for each state, and squares. */
typedef struct {
    double means[COUNT], squares;
} Response;

static mss_status add_responses(const Walk *walk, double weight, Reading *readings,
                                Response *responses, Error *error) {
    size_t objectives = walk->leg.dynamics.model->objective_count;
    TRY(read_along(walk->neutrals->attractor, &walk->leg, COUNT, walk->states, walk->tangents,
                   readings, error));
    for (size_t k = 0; k < COUNT * objectives; k++) {
        responses[k % objectives].means[k / objectives] += weight * readings[k].whole;
        responses[k % objectives].squares += weight * pow(readings[k].whole, 2);
    }
    return MSS_OK;
}

/* A mixture of the lasting directions is followed, so one that is no torus spoils all. The response
 * to a random direction is the measure for an objective that hardly feels them. */
static mss_status follow_lasting(Walk *walk, Reading *readings, Response *responses, bool *torus,
                                 Error *error) {
    const size_t legs = SPELLS * (size_t)SPELL_LEGS;
    size_t n = walk->leg.n, objectives = walk->leg.dynamics.model->objective_count;
    Neutrals held = *walk->neutrals;
    held.symmetry_count = 0;
    TRY(random_probes(0, COUNT * n, walk->tangents, error));
    TRY(add_responses(walk, 1 / (double)n, readings, responses, error));
    for (size_t j = 0; j < objectives; j++) zero_doubles(responses[j].means, COUNT);
    copy_doubles(walk->tangents, walk->scratch, COUNT * n);
    double shear = 0;
    for (size_t leg = 0; leg < legs; leg++) {
        vary_leg(walk, leg);
        TRY(add_responses(walk,
                          2 * pow(sin(M_PI * ((double)leg + 0.5) / (double)legs), 2) / (double)legs,
                          readings, responses, error));
        TRY(take_leg(walk, &held, error));
        for (size_t i = 0; i < COUNT; i++)
            shear += slope_weight(leg) * log(norm(n, walk->tangents + i * n));
    }
    *torus = fabs(shear) < NO_GROWTH;
    for (size_t j = 0; j < objectives; j++)
        *torus &= norm(COUNT, responses[j].means) <= UNCHANGED_MEAN * sqrt(responses[j].squares);
    return MSS_OK;
}

static mss_status test_for_torus(Walk *walk, size_t lasting, bool *torus, Error *error) {
    size_t n = walk->leg.n, objectives = walk->leg.dynamics.model->objective_count;
    zero_doubles(walk->scratch, COUNT * n);
    for (size_t i = 0; i < COUNT; i++)
        for (size_t j = 0; j < lasting; j++)
            add_scaled(n, 1 / sqrt((double)lasting), walk->tangents + (i * walk->width + j) * n,
                       walk->scratch + i * n);
    walk->width = 1;
    Reading *readings = new_array(COUNT * objectives, sizeof *readings);
    Response *responses = new_array(objectives, sizeof *responses);
    mss_status status = readings && responses
                            ? follow_lasting(walk, readings, responses, torus, error)
                            : OUT_OF_MEMORY(error);
    free(readings);
    free(responses);
    return status;
}

static mss_status look_closer(Walk *walk, Stability *stability, Error *error) {
    double rates[MOST_TORUS_DIRECTIONS + 1] = {0};
    walk->width = size_min(walk->leg.n, MOST_TORUS_DIRECTIONS + 1);
    TRY(lengthen_legs(walk, error));
    TRY(find_rates(walk, rates, error));
    stability->grows = !(rates[0] < CHAOTIC_GROWTH);
    if (stability->grows) return MSS_OK;
    size_t lasting = 0;
    while (lasting < walk->width && rates[lasting] > -NO_GROWTH) lasting++;
    bool torus = !lasting;
    if (lasting && lasting <= MOST_TORUS_DIRECTIONS && rates[0] < NO_GROWTH)
        TRY(test_for_torus(walk, lasting, &torus, error));
    bool slow =
        lasting < size_min(walk->leg.n, MOST_TORUS_DIRECTIONS + 1) && rates[lasting] > -FIRM_DECAY;
    *stability = (Stability){false, torus && !slow, torus ? lasting : 0, torus ? 0 : lasting};
    return MSS_OK;
}

static mss_status look_at_equations(Walk *walk, Stability *stability, Error *error) {
    Growth growth;
    TRY(start_tangents(walk, error));
    TRY(follow_tangents(walk, FIRST_LOOK_SEGMENTS, &growth, error));
    return judge_growth(walk, growth, stability) ? MSS_OK : look_closer(walk, stability, error);
}

mss_status find_stability(const Neutrals *neutrals, const Propagator *p, const double *states,
                          Stability *stability, Error *error) {
    size_t count = sampled_states(p), size = count * p->n;
    Walk walk = {neutrals, *p, .count = count,
                 .states = new_doubles(!p->can.evaluate_rhs ? 3 : MOST_TORUS_DIRECTIONS + 3, size)};
    if (!walk.states) return OUT_OF_MEMORY(error);
    walk.scratch = walk.states + size, walk.tangents = walk.scratch + size;
    copy_doubles(walk.states, states, size);
    mss_status status =
        (!p->can.evaluate_rhs ? look_at_stepper : look_at_equations)(&walk, stability, error);
    free(walk.states);
    return status;
}
