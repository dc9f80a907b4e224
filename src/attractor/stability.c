/* Follows perturbations with the known neutral directions removed. Most soon grow or die. If they
 * do neither, their Lyapunov exponents and their effect on the means tell a torus from the rest.
 * A leg is the piece of trajectory from one removal to the next. */
#include "attractor/motion.h"
#include "attractor/steps.h"
#include "base/linalg.h"
#include "base/random.h"
#include "base/text.h"

enum { COUNT = SAMPLE_COUNT, SPELLS = 3 };

typedef struct {
    const Neutrals *neutrals;
    Propagator leg;
    size_t usual_steps; /* of a leg, once they are lengthened and vary */
    size_t count;       /* states, which are COUNT unless calls are costly */
    size_t width;       /* tangents of each state */
    double *states;     /* (count, N) */
    double *tangents;   /* (count, width, N) */
    double *scratch;    /* (count, N) */
} StabilityTrial;

static mss_status take_leg(const StabilityTrial *t, const Neutrals *removed, Error *error) {
    const Propagator *p = &t->leg;
    SCOPED_BY(linearised_release) Linearised *group = NULL;
    TRY(p->type->linearise(p, t->count, t->states, RECOMPUTE_INTERIORS, NULL, &group, error));
    TRY(p->type->tangent(group, t->width, t->tangents, NULL, error));
    copy_doubles(t->states, group->ends, t->count * p->n);
    return project_at_ends(removed, group, t->width, t->tangents, error);
}

typedef struct {
    double whole, halfway; /* the second is infinite if they had grown or died by then */
} TangentGrowth;

/* For up to `most` legs, until the tangents have grown or died. A stable steady state may amplify a
 * great deal before it damps. */
static mss_status follow_tangents(const StabilityTrial *t, size_t most, TangentGrowth *growth,
                                  Error *error) {
    size_t size = t->count * t->leg.n;
    double limit = t->neutrals->attractor->steady ? pow(GROWN, 4) : GROWN;
    double first = sqrt(dot_in_order(size, t->tangents, t->tangents));
    *growth = (TangentGrowth){1, INFINITY};
    for (size_t i = 0; i < most && growth->whole < limit && growth->whole > DIED; i++) {
        if (2 * i == most) growth->halfway = growth->whole;
        TRY(take_leg(t, t->neutrals, error));
        growth->whole = sqrt(dot_in_order(size, t->tangents, t->tangents)) / first;
    }
    return MSS_OK;
}

/* Where calls are too costly for the exponents, weaker signs have to decide. */
static Stability judge_roughly(TangentGrowth growth) {
    bool grows = growth.whole > sqrt(GROWN);
    bool lasts =
        growth.whole > 1 / sqrt(GROWN) || growth.whole > exp(-BOUNDED_GROWTH) * growth.halfway;
    return (Stability){.grows = grows, .left_over = !grows && lasts};
}

/* The segments in a leg with which the whole trial takes about a second. Each evaluation of f reads
 * every parameter, which counts where those are a matrix. */
static double affordable_repeats(const Propagator *p) {
    static const double WORK = 1e8, PASSES = SPELLS * SPELL_LEGS * 16, PARAMETERS_OF_A_STEP = 10;
    double effort =
        (double)p->dynamics.model->parameter_count / (double)p->n / PARAMETERS_OF_A_STEP;
    return WORK / (PASSES * p->type->cost(p, RECOMPUTE_INTERIORS).work * fmax(effort, 1));
}

/* In the user's segments, which may be very short, nothing might have had time to happen. */
static mss_status lengthen_legs(StabilityTrial *t, Error *error) {
    enum { MOST_REPEATS = 1000 };
    const Attractor *attractor = t->neutrals->attractor;
    Propagator *p = &t->leg;
    double spread = 0, speed = 0;
    TRY(rates_at(&attractor->propagator, COUNT, t->states, t->scratch, error));
    for (size_t k = 0; k < COUNT * p->n; k++)
        speed += pow(t->scratch[k] / unit_of(p->dynamics.units, k % p->n), 2) / COUNT;
    for (size_t i = 0; i < p->n; i++)
        if (!history_at(p->dynamics.additions, i))
            spread += pow(attractor->spreads[i] / unit_of(p->dynamics.units, i), 2);
    double repeats = CROSSINGS_PER_LEG * sqrt(spread / speed) / p->duration;
    double most = fmin(fmax(affordable_repeats(p), 1), MAX_STEPS / (double)p->steps);
    size_t factor = (size_t)fmin(fmax(round(repeats), 1), fmin(most, MOST_REPEATS));
    t->usual_steps = p->steps * factor;
    return MSS_OK;
}

/* Legs of one length would beat slowly against a period, which looks like growth. */
static void vary_leg(StabilityTrial *t, size_t leg) {
    enum { LENGTHS = 1021 };
    Propagator *p = &t->leg;
    double share = 0.5 + (double)(hash_bytes(HASH_START, &leg, sizeof leg) % LENGTHS) / LENGTHS;
    size_t steps = (size_t)ceil(share * (double)t->usual_steps);
    p->duration = p->duration / (double)p->steps * (double)steps;
    p->steps = steps;
}

/* A growth per leg is the mean logarithm of a length over the last spell, less that over the spell
 * before, divided by the legs of a spell. This is a leg's weight in it. */
static double slope_weight(size_t leg) {
    size_t spell = leg / SPELL_LEGS;
    return (spell == 0 ? 0 : spell == 1 ? -1.0 : 1.0) / (SPELL_LEGS * SPELL_LEGS * COUNT);
}

/* rates (width): the leading Lyapunov exponents, per leg. The first is NaN after a blow-up. */
static mss_status find_exponents(StabilityTrial *t, double *rates, Error *error) {
    size_t n = t->leg.n, width = t->width;
    double totals[MOST_TORUS_DIRECTIONS + 1] = {0}, lengths[MOST_TORUS_DIRECTIONS + 1];
    random_probes(0, COUNT * width * n, t->tangents);
    for (size_t leg = 0; leg < SPELLS * (size_t)SPELL_LEGS; leg++) {
        vary_leg(t, leg);
        TRY(take_leg(t, t->neutrals, error));
        if (!all_finite(COUNT * width * n, t->tangents)) rates[0] = NAN;
        if (isnan(rates[0])) break;
        for (size_t i = 0; i < COUNT; i++) {
            TRY(orthonormalize(width, n, t->tangents + i * width * n, lengths, error));
            for (size_t j = 0; j < width; j++) totals[j] += log(fmax(lengths[j], 1e-100));
        }
        for (size_t j = 0; j < width; j++) rates[j] += slope_weight(leg) * totals[j];
    }
    return MSS_OK;
}

/* Of one objective along one direction: the smoothly windowed mean for each state, and squares. */
typedef struct {
    double means[COUNT], squares;
} MeanResponse;

static mss_status add_responses(const StabilityTrial *t, double weight, Reading *readings,
                                MeanResponse *responses, Error *error) {
    size_t objectives = t->leg.dynamics.model->objective_count;
    TRY(read_along(t->neutrals->attractor, &t->leg, COUNT, t->states, t->tangents, readings,
                   error));
    for (size_t k = 0; k < COUNT * objectives; k++) {
        responses[k % objectives].means[k / objectives] += weight * readings[k].whole;
        responses[k % objectives].squares += weight * pow(readings[k].whole, 2);
    }
    return MSS_OK;
}

/* Along a torus a perturbation stays bounded, and changes no mean. The scratch holds a mixture of
 * the lasting directions, so one that fails spoils all. For an objective that hardly feels them,
 * the yardstick is its response to a random direction. */
static mss_status follow_lasting(StabilityTrial *t, bool *torus, Error *error) {
    const size_t legs = SPELLS * (size_t)SPELL_LEGS;
    size_t n = t->leg.n, objectives = t->leg.dynamics.model->objective_count;
    SCOPED Reading *readings = new_array(COUNT * objectives, sizeof *readings);
    SCOPED MeanResponse *responses = new_array(objectives, sizeof *responses);
    if (!readings || !responses) return OUT_OF_MEMORY(error);
    Neutrals conserved = *t->neutrals;
    conserved.symmetry_count = 0;
    random_probes(0, COUNT * n, t->tangents);
    TRY(add_responses(t, 1 / (double)n, readings, responses, error));
    for (size_t j = 0; j < objectives; j++) zero_doubles(responses[j].means, COUNT);
    copy_doubles(t->tangents, t->scratch, COUNT * n);
    double shear = 0;
    for (size_t leg = 0; leg < legs; leg++) {
        vary_leg(t, leg);
        TRY(add_responses(t,
                          2 * pow(sin(M_PI * ((double)leg + 0.5) / (double)legs), 2) / (double)legs,
                          readings, responses, error));
        TRY(take_leg(t, &conserved, error));
        for (size_t i = 0; i < COUNT; i++)
            shear += slope_weight(leg) * log(norm(n, t->tangents + i * n));
    }
    *torus = fabs(shear) < NO_GROWTH;
    for (size_t j = 0; j < objectives; j++)
        *torus &= norm(COUNT, responses[j].means) <= UNCHANGED_MEAN * sqrt(responses[j].squares);
    return MSS_OK;
}

static mss_status test_for_torus(StabilityTrial *t, size_t lasting, bool *torus, Error *error) {
    size_t n = t->leg.n;
    zero_doubles(t->scratch, COUNT * n);
    for (size_t i = 0; i < COUNT; i++)
        for (size_t j = 0; j < lasting; j++)
            add_scaled(n, 1 / sqrt((double)lasting), t->tangents + (i * t->width + j) * n,
                       t->scratch + i * n);
    t->width = 1;
    return follow_lasting(t, torus, error);
}

static mss_status judge_by_exponents(StabilityTrial *t, Stability *stability, Error *error) {
    double rates[MOST_TORUS_DIRECTIONS + 1] = {0};
    TRY(lengthen_legs(t, error));
    TRY(find_exponents(t, rates, error));
    /* The others matter only if the first is about zero. */
    if (rates[0] > -NO_GROWTH && rates[0] < CHAOTIC_GROWTH) {
        t->width = size_min(t->leg.n, MOST_TORUS_DIRECTIONS + 1);
        rates[0] = 0;
        TRY(find_exponents(t, rates, error));
    }
    stability->grows = !(rates[0] < CHAOTIC_GROWTH);
    if (stability->grows) return MSS_OK;
    size_t lasting = 0;
    while (lasting < t->width && rates[lasting] > -NO_GROWTH) lasting++;
    bool torus = !lasting;
    if (lasting && lasting <= MOST_TORUS_DIRECTIONS && rates[0] < NO_GROWTH)
        TRY(test_for_torus(t, lasting, &torus, error));
    bool slow =
        lasting < size_min(t->leg.n, MOST_TORUS_DIRECTIONS + 1) && rates[lasting] > -FIRM_DECAY;
    *stability = (Stability){false, torus && !slow, torus ? lasting : 0, torus ? 0 : lasting};
    return MSS_OK;
}

static mss_status judge_stability(StabilityTrial *t, Stability *stability, Error *error) {
    bool costly = t->leg.costly_calls;
    TangentGrowth growth;
    random_probes(0, t->count * t->leg.n, t->tangents);
    /* A pulse magnifies a change of the time, which is no sign of chaos. */
    size_t held =
        is_noisy(t->leg.dynamics) ? clock_count(t->leg.dynamics) : !!t->leg.dynamics.model->timed;
    for (size_t k = 1; k <= t->count; k++) zero_doubles(t->tangents + k * t->leg.n - held, held);
    /* Most of a large random tangent dies at once, which would mislead a rough judgement. */
    if (costly) TRY(take_leg(t, t->neutrals, error));
    TRY(follow_tangents(t, trial_sizes(&t->leg).stability_segments, &growth, error));
    *stability = (Stability){.grows = !(growth.whole < GROWN), .attracts = growth.whole <= DIED};
    /* At rest or with noise, nothing more can be learnt. */
    if (stability->grows || stability->attracts || t->neutrals->attractor->steady ||
        is_noisy(t->leg.dynamics))
        return MSS_OK;
    if (!costly) return judge_by_exponents(t, stability, error);
    *stability = judge_roughly(growth);
    return MSS_OK;
}

mss_status find_stability(const Neutrals *neutrals, const Propagator *p, const double *states,
                          Stability *stability, Error *error) {
    TrialSizes sizes = trial_sizes(p);
    size_t size = sizes.states * p->n;
    SCOPED double *memory = new_doubles(2 + sizes.tangents, size);
    if (!memory) return OUT_OF_MEMORY(error);
    StabilityTrial t = {neutrals,
                        *p,
                        .count = sizes.states,
                        .width = 1,
                        .states = memory,
                        .scratch = memory + size,
                        .tangents = memory + 2 * size};
    copy_doubles(t.states, states, size);
    return judge_stability(&t, stability, error);
}
