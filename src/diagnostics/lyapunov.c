#include "diagnostics/lyapunov.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "attractor/motion.h"
#include "base/linalg.h"
#include "base/meter.h"
#include "base/random.h"
#include "estimate/shadowing/segments/load.h"

typedef enum { ALIGNING, TESTING_STEPS, MEASURING, MEASURED, COUNTED } ExponentPhase;

enum {
    TESTING_SEGMENTS = 16,
    MOST_ROUNDS = 32, /* of the first two phases together */
    /* The replicas' own tangents, and then their twins, which take twice the steps in the test. */
    ALL_SETS = 2 * BATCH_SIZE
};

/* A batch of replicas with their tangents. Its pointers lead to stored work, or to scratch. */
typedef struct {
    Propagator leg; /* from one factorisation to the next */
    size_t n, count, segments;
    double segment, most_seconds;      /* its duration, and what refining may make it cost */
    double *told_seconds;              /* the most that a note has announced */
    double *phase, *launched, *rounds; /* an ExponentPhase; units of the launch; of refining */
    double *staggered;                 /* replicas that have their own phase */
    double *crossed, *legs;            /* legs of this measurement so far, and of a segment */
    double *steps, *duration;          /* of the leg */
    double *states;                    /* (BATCH_SIZE, N) */
    double *tangents;                  /* (ALL_SETS, count, N) */
    double *growth;                    /* (ALL_SETS, count) sums of log |R_jj| */
    double *halfway;                   /* (BATCH_SIZE, count) those sums after half of the legs */
    double *range;   /* (ALL_SETS) the least ratio of smallest to largest |R_jj| */
    double *neutral; /* the exponents of known neutral directions */
    double *resolution;
    Estimate *exponents;   /* (count) of the last whole measurement */
    Estimate *step_errors; /* (count) by how much the twins' exponents differ */

    TangentBatch moving; /* scratch, so that a stop within a leg spoils nothing */
    double *lengths;     /* (ALL_SETS, count) scratch for the |R_jj| */
} ExponentBatch;

/* ---- One measurement. */

static size_t sets_in_use(const ExponentBatch *batch) {
    return *batch->phase == TESTING_STEPS ? ALL_SETS : BATCH_SIZE;
}

/* Differences have lost their digits far sooner than exact tangents. */
static double least_ratio(const Propagator *p) {
    return !p->can.evaluate_rhs && !p->can.exact_tangent ? 100 * p->dynamics.log->difference
                                                         : LEAST_GROWTH_RATIO;
}

static mss_status factor_tangents(void *context, size_t replica, Error *error) {
    const ExponentBatch *batch = context;
    size_t n = batch->n, count = batch->count;
    return orthonormalize(count, n, batch->moving.tangents + replica * count * n,
                          batch->lengths + replica * count, error);
}

static void add_growth(const ExponentBatch *batch, size_t replica) {
    const double *lengths = batch->lengths + replica * batch->count;
    double *growth = batch->growth + replica * batch->count;
    for (size_t j = 0; j < batch->count; j++) {
        /* A leg of one tick cannot be split, so what it shrinks to rounding counts as wiped out. */
        if (!can_refine(&batch->leg) && batch->leg.steps == 1 &&
            lengths[j] <= least_ratio(&batch->leg) * lengths[0]) {
            growth[j] = -INFINITY;
            continue;
        }
        growth[j] += log(lengths[j]);
        batch->range[replica] = fmin(batch->range[replica], lengths[j] / lengths[0]);
    }
}

static mss_status take_leg(ExponentBatch *batch, Error *error) {
    size_t n = batch->n, count = batch->count, sets = sets_in_use(batch);
    TangentBatch moving = batch->moving;
    if (sets == ALL_SETS) moving.twins = moving.tangents + BATCH_SIZE * count * n;
    copy_doubles(moving.states, batch->states, BATCH_SIZE * n);
    copy_doubles(moving.tangents, batch->tangents, sets * count * n);
    TRY(cross_leg(&batch->leg, moving, NULL, error));
    TRY(parallel_if_large(batch->leg.control, 4 * sets * n * count * count, sets, factor_tangents,
                          batch, error));
    copy_doubles(batch->states, moving.states, BATCH_SIZE * n);
    copy_doubles(batch->tangents, moving.tangents, sets * count * n);
    for (size_t i = 0; i < sets; i++) add_growth(batch, i);
    return MSS_OK;
}

static Estimate twin_gap(const ExponentBatch *batch, size_t j) {
    const double *own = batch->growth + j, *twins = own + BATCH_SIZE * batch->count;
    double gaps[BATCH_SIZE];
    for (size_t i = 0; i < BATCH_SIZE; i++)
        gaps[i] = own[i * batch->count] - twins[i * batch->count];
    return independent_mean(BATCH_SIZE, 1, gaps);
}

/* The scatter of so few replicas can be small by chance. That of their halves is steadier, but it
 * understates a lasting difference between them. */
static Estimate mean_growth(const ExponentBatch *batch, size_t j, double legs) {
    Estimate growth = independent_mean(BATCH_SIZE, batch->count, batch->growth + j);
    double share = floor(legs / 2) / legs, halves[2 * BATCH_SIZE];
    if (share == 0) return growth;
    for (size_t i = 0; i < BATCH_SIZE; i++) {
        double first = batch->halfway[i * batch->count + j] / (legs * batch->leg.duration);
        halves[2 * i] = first / share;
        halves[2 * i + 1] = (batch->growth[i * batch->count + j] - first) / (1 - share);
    }
    growth.error = fmax(growth.error, independent_mean(2 * BATCH_SIZE, 1, halves).error);
    return growth;
}

static mss_status measure(ExponentBatch *batch, size_t segments, Meter meter, Error *error) {
    size_t count = batch->count, size = BATCH_SIZE * count * batch->n;
    double legs = (double)segments * *batch->legs;
    bool twins = sets_in_use(batch) == ALL_SETS;
    if (*batch->crossed == 0) {
        zero_doubles(batch->growth, ALL_SETS * count);
        for (size_t i = 0; i < ALL_SETS; i++) batch->range[i] = 1;
        if (twins) copy_doubles(batch->tangents + size, batch->tangents, size);
    }
    while (*batch->crossed < legs) {
        if (*batch->crossed == floor(legs / 2))
            copy_doubles(batch->halfway, batch->growth, BATCH_SIZE * count);
        TRY(take_leg(batch, error));
        meter_count(meter, (size_t)*batch->crossed + 1, (size_t)legs);
        TRY(unit_done(batch->crossed, batch->leg.control, error));
    }
    *batch->crossed = 0;
    scale_by(ALL_SETS * count, 1 / (legs * batch->leg.duration), batch->growth);
    *batch->resolution = NEUTRAL_GROWTH / (legs * batch->leg.duration);
    for (size_t j = 0; j < count; j++) {
        bool wiped_out = gsl_stats_min(batch->growth + j, count, BATCH_SIZE) == -INFINITY;
        batch->exponents[j] = wiped_out ? (Estimate){-INFINITY, 0} : mean_growth(batch, j, legs);
        if (twins) batch->step_errors[j] = twin_gap(batch, j);
    }
    return MSS_OK;
}

/* ---- The length of the legs and of the steps. */

/* Of the whole batch, in one segment. The states take four passes beside the tangents. */
static double segment_seconds(const ExponentBatch *batch) {
    double count = (double)batch->count;
    return *batch->legs * BATCH_SIZE *
           ((count + 4) * tangent_seconds(&batch->leg) + factoring_seconds(batch->n, batch->count));
}

/* A stepper's calls have been announced. */
static void tell_cost(const ExponentBatch *batch) {
    double seconds = segment_seconds(batch) * (double)(batch->segments + 2 * ALIGNING_SEGMENTS),
           bytes = 3 * 8.0 * ALL_SETS * (double)batch->count * (double)batch->n;
    if (batch->leg.costly_calls || seconds < 2 * *batch->told_seconds ||
        (seconds < NOTABLE_SECONDS && bytes < NOTABLE_BYTES))
        return;
    *batch->told_seconds = seconds;
    control_report(batch->leg.control, MSS_NOTE,
                   "%zu exponents will take about %.0f s of one core and %.0f MB of memory; a "
                   "smaller lyapunov.count or lyapunov.horizon is cheaper",
                   batch->count, two_digits(seconds), two_digits(bytes / 1e6));
}

/* Whether the fastest decay was lost to rounding between factorisations, so that the leg had to be
 * split. */
static bool shorten_legs(ExponentBatch *batch) {
    Propagator *leg = &batch->leg;
    if (gsl_stats_min(batch->range, 1, ALL_SETS) > least_ratio(leg)) return false;
    size_t factor = 2;
    while (!can_refine(leg) && factor < leg->steps && leg->steps % factor) factor++;
    *batch->legs *= (double)factor;
    leg->steps = size_max(ceil_div(leg->steps, factor), fewest_steps(leg));
    leg->duration = !can_refine(leg) ? (double)leg->steps * leg->tick : leg->duration / 2;
    return true;
}

/* The largest ratio of a step error, as far as it is clearly one, to what it may be. That is this
 * share of the exponent, or half of the sampling error that the whole horizon will leave. */
static double step_excess(const ExponentBatch *batch, double share) {
    double excess = 0, gain = sqrt(TESTING_SEGMENTS / (double)batch->segments);
    for (size_t j = 0; j < batch->count; j++) {
        Estimate exponent = batch->exponents[j], gap = batch->step_errors[j];
        double allowed =
            fmax(share * fmax(fabs(exponent.value), 1 / batch->segment), gain * exponent.error / 2);
        excess = fmax(excess, (fabs(gap.value) - 2 * gap.error) / allowed);
    }
    return excess;
}

/* Whether the steps had to be finer, in a jump that the scheme's order predicts. A small error that
 * would cost too much to remove is only counted. */
static bool shorten_steps(ExponentBatch *batch) {
    static const double AIM = 1e-4, TOLERABLE = 0.02, MARGIN = 1.1, LONGEST_JUMP = 4;
    double excess = step_excess(batch, AIM);
    double jump = fmin(MARGIN * pow(excess, 1 / batch->leg.scheme->order), LONGEST_JUMP);
    bool dear = jump * segment_seconds(batch) > batch->most_seconds;
    if (excess <= 1 || (dear && step_excess(batch, TOLERABLE) <= 1)) return false;
    batch->leg.steps = (size_t)ceil(jump * (double)batch->leg.steps);
    return true;
}

static bool is_overworked(const ExponentBatch *batch) {
    return *batch->rounds >= MOST_ROUNDS || batch->leg.steps > MAX_STEPS / 2 ||
           segment_seconds(batch) > batch->most_seconds;
}

/* Measures until the leg needs no refining. The tangents are aligned in at least two rounds, and
 * the meter expects no more. */
static mss_status refine_leg(ExponentBatch *batch, Meter meter, Error *error) {
    bool testing = *batch->phase == TESTING_STEPS;
    for (; !is_overworked(batch); ++*batch->rounds) {
        double round = *batch->rounds;
        tell_cost(batch);
        TRY(measure(batch, testing ? TESTING_SEGMENTS : ALIGNING_SEGMENTS,
                    meter_part(meter, fmin(round, 2), fmin(round + 1, 2), 2), error));
        if (!shorten_legs(batch) && !(testing && shorten_steps(batch)) && round > 0) return MSS_OK;
        *batch->steps = (double)batch->leg.steps;
        *batch->duration = batch->leg.duration;
    }
    return FAIL(error, MSS_FAILED,
                "the last exponent decays too fast to measure; set a smaller lyapunov.count");
}

/* ---- What the exponents say. */

/* Exponent j, or 0 if it cannot be told from 0. */
static double resolved(const LyapunovSpectrum *spectrum, size_t j) {
    Estimate exponent = spectrum->exponents[j];
    return fabs(exponent.value) > fmax(2 * exponent.error, spectrum->resolution) ? exponent.value
                                                                                 : 0;
}

double kaplan_yorke(const LyapunovSpectrum *spectrum, size_t n) {
    double sum = 0;
    for (size_t j = 0; j < spectrum->count; j++) {
        double exponent = spectrum->exponents[j].value;
        if (sum == 0) exponent = resolved(spectrum, j); /* a cycle, or a torus */
        if (sum + exponent < 0 && resolved(spectrum, j) < 0) return (double)j - sum / exponent;
        sum += exponent;
    }
    return spectrum->count == n ? (double)n : NAN;
}

/* The known neutral directions take the `neutral` consecutive exponents that are nearest zero,
 * unless even the last exponent is far above zero. Only those before them count. */
static size_t count_positive(const LyapunovSpectrum *spectrum, size_t neutral) {
    const Estimate *exponents = spectrum->exponents, *last = exponents + spectrum->count - 1;
    size_t first = spectrum->count, positive = 0;
    double nearest = INFINITY;
    for (size_t j = 0; neutral && last->value <= 5 * last->error && j < spectrum->count; j++) {
        double end = exponents[size_min(j + neutral, spectrum->count) - 1].value;
        double farthest = fmax(fabs(exponents[j].value), fabs(end));
        if (farthest < nearest) nearest = farthest, first = j;
    }
    for (size_t j = 0; j < first; j++) positive += resolved(spectrum, j) > 0;
    return positive;
}

/* The model's clocks have no exponent here, and with them goes that of the flow. */
static mss_status count_neutral(const Replicas *replicas, double *count, Error *error) {
    Motion motion;
    mss_status status = find_motion(replicas->attractor, &replicas->propagator, BATCH_SIZE,
                                    replicas->samples, &motion, error);
    size_t all = motion.neutrals.symmetry_count + motion.neutrals.conserved_count;
    *count = (double)(all - size_min(all, clock_count(replicas->propagator.dynamics)));
    motion_free(&motion);
    return status;
}

/* ---- The phases. */

/* Refining may multiply the work, or take it to what would be announced at the usual horizon. A
 * stepper's shorter legs take the same steps, whose time is unknown. */
static void bound_work(ExponentBatch *batch) {
    static const double MOST_GROWTH = 16;
    batch->most_seconds = !can_refine(&batch->leg) ? INFINITY
                                                   : fmax(MOST_GROWTH * segment_seconds(batch),
                                                          NOTABLE_SECONDS / LYAPUNOV_SEGMENTS);
}

/* The batch has its sizes, and a whole segment for its leg. */
static mss_status open_batch(ExponentBatch *batch, size_t launch, Work *work) {
    size_t n = batch->n, count = batch->count;
    batch->legs = &(double){1};
    bound_work(batch);
    batch->phase = work_counts(work, "phase", SCALAR, COUNTED);
    batch->launched = work_counts(work, "launched", SCALAR, launch);
    batch->staggered = work_counts(work, "staggered", SCALAR, BATCH_SIZE);
    batch->rounds = work_counts(work, "rounds", SCALAR, MOST_ROUNDS);
    batch->crossed = work_counts(work, "crossed", SCALAR, SIZE_MAX);
    batch->legs = work_counts(work, "legs", SCALAR, SIZE_MAX);
    batch->steps = work_counts(work, "steps", SCALAR, SIZE_MAX);
    batch->duration = work_finite(work, "duration", SCALAR);
    batch->states = work_finite(work, "states", SHAPE(BATCH_SIZE, n));
    batch->tangents = work_finite(work, "tangents", SHAPE(ALL_SETS, count, n));
    batch->growth = work_numbers(work, "growth", SHAPE(ALL_SETS, count));
    batch->halfway = work_numbers(work, "halfway", SHAPE(BATCH_SIZE, count));
    batch->range = work_finite(work, "range", SHAPE(ALL_SETS));
    batch->neutral = work_counts(work, "neutral", SCALAR, n);
    batch->resolution = work_finite(work, "resolution", SCALAR);
    batch->exponents = (Estimate *)work_numbers(work, "exponents", SHAPE(count, 2));
    batch->step_errors = (Estimate *)work_numbers(work, "step_errors", SHAPE(count, 2));
    TRY(work->status);
    if (!work->resumed) {
        *batch->legs = 1, *batch->steps = (double)batch->leg.steps,
        *batch->duration = batch->segment;
        return MSS_OK;
    }
    if (*batch->steps == 0) return work_damaged(work, "steps");
    if (!(fabs(*batch->legs * *batch->duration / batch->segment - 1) < 1e-9))
        return work_damaged(work, "legs");
    batch->leg.steps = (size_t)*batch->steps;
    batch->leg.duration = *batch->duration;
    return MSS_OK;
}

/* Clocks are held, and their tangents then stay zero. */
static void start_tangents(const ExponentBatch *batch) {
    size_t n = batch->n, own = unclocked_size(&batch->leg);
    random_probes(0, BATCH_SIZE * batch->count * n, batch->tangents);
    for (size_t k = 0; k < BATCH_SIZE * batch->count; k++)
        zero_doubles(batch->tangents + k * n + own, n - own);
}

/* On a cycle, what a last part of a period adds shows in the scatter only if the replicas' phases
 * differ. So each goes further than the one before, by a time that fits no period. */
static mss_status stagger(const ExponentBatch *batch, const Replicas *replicas, Error *error) {
    enum { STRIDES = 16 };
    size_t n = batch->n;
    Replicas uneven = *replicas;
    Propagator *p = &uneven.propagator;
    for (size_t k = (size_t)*batch->staggered + 1; k < BATCH_SIZE; k++) {
        p->duration = whole_time(p, batch->segment * (1 - golden_fraction(k * k) / 2));
        copy_doubles(batch->moving.states, batch->states, BATCH_SIZE * n);
        TRY(replicas_advance(&uneven, p->dynamics.parameters, STRIDES, batch->moving.states, NULL,
                             error));
        copy_doubles(batch->states + k * n, batch->moving.states + k * n, (BATCH_SIZE - k) * n);
        TRY(unit_done(batch->staggered, p->control, error));
    }
    return MSS_OK;
}

static LyapunovSpectrum spectrum_so_far(const ExponentBatch *batch) {
    LyapunovSpectrum spectrum = {batch->count, batch->exponents, *batch->resolution,
                                 .neutral = (size_t)*batch->neutral};
    spectrum.positive = count_positive(&spectrum, spectrum.neutral);
    spectrum.dimension = kaplan_yorke(&spectrum, unclocked_size(&batch->leg));
    return spectrum;
}

static mss_status measure_exponents(ExponentBatch *batch, Meter meter, Error *error) {
    TRY(measure(batch, batch->segments, meter, error));
    for (size_t j = 0; j < batch->count; j++)
        batch->exponents[j].error = hypot(batch->exponents[j].error, batch->step_errors[j].value);
    return MSS_OK;
}

/* With may_give_up, it ends short of COUNTED once the dimension is out of reach. */
static mss_status run_phases(ExponentBatch *batch, const Replicas *replicas, bool may_give_up,
                             Error *error) {
    if (*batch->launched == 0) start_tangents(batch);
    tell_cost(batch);
    TRY(replicas_launch(replicas, 0, batch->states, batch->launched, error));
    TRY(stagger(batch, replicas, error));
    Meter whole = meter_of(batch->leg.control, EXPONENTS_PROGRESS);
    double aligning = 2 * ALIGNING_SEGMENTS, all = aligning + (double)batch->segments;
    for (; *batch->phase < COUNTED; ++*batch->phase) {
        if (*batch->phase == ALIGNING)
            TRY(refine_leg(batch, meter_part(whole, 0, aligning, all), error));
        else if (*batch->phase == TESTING_STEPS && has_step_choice(&batch->leg))
            TRY(refine_leg(batch, silent_meter(), error));
        else if (*batch->phase == MEASURING)
            TRY(measure_exponents(batch, meter_part(whole, aligning, all, all), error));
        else if (*batch->phase == MEASURED)
            TRY(count_neutral(replicas, batch->neutral, error));
        bool telling = *batch->phase == ALIGNING || *batch->phase == MEASURING;
        if (telling && may_give_up && isnan(spectrum_so_far(batch).dimension)) break;
    }
    return MSS_OK;
}

static mss_status run_batch(ExponentBatch *batch, const Replicas *replicas, bool may_give_up,
                            Error *error) {
    size_t size = BATCH_SIZE * batch->n, count = batch->count;
    SCOPED double *scratch = new_doubles(ALL_SETS, size_product(count + 1, batch->n + 1));
    if (!scratch) return OUT_OF_MEMORY(error);
    batch->moving =
        (TangentBatch){BATCH_SIZE, count, scratch, scratch + size, .tangents = scratch + 2 * size};
    batch->lengths = batch->moving.tangents + ALL_SETS * count * batch->n;
    return run_phases(batch, replicas, may_give_up, error);
}

/* A step that was chosen between two spikes can throw a replica out of the basin, which shows only
 * later. So a failure starts it all again, in finer steps. */
static bool finer_steps_may_help(const Propagator *p, const Error *error) {
    return !is_out_of_memory(error) && p->steps <= MAX_STEPS / 2 && has_step_choice(p);
}

mss_status lyapunov_spectrum(const Replicas *replicas, size_t count, size_t segments,
                             LyapunovSpectrum *spectrum, Error *error) {
    enum { MOST_WIDENINGS = 32 };
    Work search =
        work_within(&replicas->work, "exponents/", SIGNATURE((double)count, (double)segments));
    double *doublings = work_counts(&search, "doublings", SCALAR, REPLICA_DOUBLINGS);
    double *widenings = work_counts(&search, "widenings", SCALAR, MOST_WIDENINGS);
    double told_seconds = 0;
    TRY(search.status);
    for (;;) {
        Replicas finer = *replicas;
        finer.propagator.steps <<= (size_t)*doublings;
        size_t tried = size_min(count ? count : (size_t)FEWEST_EXPONENTS << (size_t)*widenings,
                                unclocked_size(&finer.propagator));
        Work work = work_within(&search, "march/", SIGNATURE(*doublings, *widenings, ALL_SETS));
        ExponentBatch batch = {
            finer.propagator, finer.propagator.n,        tried,
            segments,         finer.propagator.duration, .told_seconds = &told_seconds};
        TRY(open_batch(&batch, launch_units(&finer), &work));
        mss_status status = run_batch(&batch, &finer, !count, error);
        if (status == MSS_FAILED && !is_overworked(&batch) && *doublings < REPLICA_DOUBLINGS &&
            finer_steps_may_help(&finer.propagator, error)) {
            ++*doublings, *widenings = 0;
            continue;
        }
        TRY(status);
        *spectrum = spectrum_so_far(&batch);
        if (*batch.phase == COUNTED) return MSS_OK;
        ++*widenings;
    }
}
