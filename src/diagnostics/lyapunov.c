#include "diagnostics/lyapunov.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "attractor/motion.h"
#include "attractor/steps.h"
#include "base/linalg.h"
#include "base/meter.h"
#include "base/random.h"

/* ---- One leg. */

typedef struct {
    TangentBatch batch;
    double mismatch; /* of the last attempt */
    size_t steps;
} LegAttempt;

/* A rare stretch of the attractor may need finer steps, so each leg is set beside one of twice as
 * many. The states go on from that one, and so keep far better to what the motion conserves. */
static mss_status attempt_leg(void *context, const Propagator *p, bool *served, Error *error) {
    LegAttempt *crossing = context;
    TangentBatch t = crossing->batch;
    const double *parameters[BATCH_SIZE];
    Propagator finer = *p;
    finer.steps *= 2;
    for (size_t i = 0; i < t.count; i++) parameters[i] = p->dynamics.parameters;
    copy_doubles(t.ends, t.states, t.count * p->n);
    TRY(p->type->advance(&finer, t.count, parameters, t.ends, NULL, error));
    Linearised *group;
    TRY(p->type->linearise(p, t.count, t.states, RECOMPUTE_INTERIORS, NULL, &group, error));
    double coarser = crossing->mismatch;
    crossing->mismatch = mismatch(p, t.count, group->ends, t.ends);
    crossing->steps = p->steps;
    *served = steps_suffice(p, crossing->mismatch, coarser);
    mss_status status = MSS_OK;
    if (*served) {
        status = p->type->tangent(group, t.tangent_count, t.tangents, NULL, error);
        copy_doubles(t.states, t.ends, t.count * p->n);
    }
    linearised_drop(group);
    return status;
}

mss_status cross_leg(const Propagator *leg, TangentBatch batch, size_t *steps, Error *error) {
    LegAttempt crossing = {batch, INFINITY, leg->steps};
    bool served = true;
    if (leg->tick > 0) /* its steps cannot be refined */
        TRY(advance_with_tangents(leg, batch.count, batch.states, batch.tangent_count,
                                  batch.tangents, error));
    else
        TRY(double_steps_until_served(leg, attempt_leg, &crossing, &served, error));
    if (steps) *steps = crossing.steps;
    return served ? MSS_OK : FAIL(error, MSS_FAILED, REPLICA_BLOWS_UP);
}

/* ---- The exponents. */

typedef enum { ALIGNING, MEASURING, MEASURED, COUNTED } ExponentPhase;

enum { MOST_ROUNDS = 16 }; /* of alignment */

/* A batch of replicas with their tangents. Its pointers lead to stored work, or to scratch. */
typedef struct {
    Propagator leg; /* from one factorisation to the next */
    size_t n, count;
    double *phase, *launched, *rounds; /* an ExponentPhase; units of the launch; of alignment */
    double *crossed, *legs;            /* legs of this measurement so far, and of a segment */
    double *steps, *duration;          /* of the leg */
    double *states;                    /* (BATCH_SIZE, N) */
    double *tangents;                  /* (BATCH_SIZE, count, N) */
    double *growth;                    /* (BATCH_SIZE, count) sums of log |R_jj| */
    double *range;   /* (BATCH_SIZE) the least ratio of smallest to largest |R_jj| */
    double *neutral; /* the exponents of known neutral directions */
    double *resolution;
    Estimate *exponents; /* (count) of the last whole measurement */

    TangentBatch moving; /* scratch, so that a stop within a leg spoils nothing */
    double *lengths;     /* (BATCH_SIZE, count) scratch for the |R_jj| */
} ExponentBatch;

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
        if (batch->leg.tick > 0 && batch->leg.steps == 1 &&
            lengths[j] <= least_ratio(&batch->leg) * lengths[0]) {
            growth[j] = -INFINITY;
            continue;
        }
        growth[j] += log(lengths[j]);
        batch->range[replica] = fmin(batch->range[replica], lengths[j] / lengths[0]);
    }
}

static mss_status take_leg(ExponentBatch *batch, Error *error) {
    size_t size = BATCH_SIZE * batch->n, count = batch->count;
    copy_doubles(batch->moving.states, batch->states, size);
    copy_doubles(batch->moving.tangents, batch->tangents, count * size);
    TRY(cross_leg(&batch->leg, batch->moving, NULL, error));
    TRY(parallel_if_large(batch->leg.control, 4 * size * count * count, BATCH_SIZE, factor_tangents,
                          batch, error));
    copy_doubles(batch->states, batch->moving.states, size);
    copy_doubles(batch->tangents, batch->moving.tangents, count * size);
    for (size_t i = 0; i < BATCH_SIZE; i++) add_growth(batch, i);
    return MSS_OK;
}

static mss_status measure(ExponentBatch *batch, size_t segments, Meter meter, Error *error) {
    const Control *control = batch->leg.control;
    double legs = (double)segments * *batch->legs;
    if (*batch->crossed == 0) {
        zero_doubles(batch->growth, BATCH_SIZE * batch->count);
        for (size_t i = 0; i < BATCH_SIZE; i++) batch->range[i] = 1;
    }
    while (*batch->crossed < legs) {
        TRY(take_leg(batch, error));
        meter_count(meter, (size_t)*batch->crossed + 1, (size_t)legs);
        TRY(unit_done(batch->crossed, control, error));
    }
    *batch->crossed = 0;
    scale_by(BATCH_SIZE * batch->count, 1 / (legs * batch->leg.duration), batch->growth);
    *batch->resolution = NEUTRAL_GROWTH / (legs * batch->leg.duration);
    for (size_t j = 0; j < batch->count; j++) {
        bool wiped_out = gsl_stats_min(batch->growth + j, batch->count, BATCH_SIZE) == -INFINITY;
        batch->exponents[j] = wiped_out
                                  ? (Estimate){-INFINITY, 0}
                                  : independent_mean(BATCH_SIZE, batch->count, batch->growth + j);
    }
    return MSS_OK;
}

/* Whether the fastest decay was lost to rounding between factorisations, or misjudged by the step,
 * so that the leg had to change. */
static bool refine(ExponentBatch *batch) {
    Propagator *leg = &batch->leg;
    double step = leg->duration / (double)leg->steps, range = 1;
    for (size_t i = 0; i < BATCH_SIZE; i++) range = fmin(range, batch->range[i]);
    if (!(range > least_ratio(leg)) && leg->tick > 0) {
        size_t factor = 2;
        while (factor < leg->steps && leg->steps % factor) factor++;
        *batch->legs *= (double)factor;
        leg->steps /= factor;
        leg->duration = (double)leg->steps * leg->tick;
    } else if (!(range > LEAST_GROWTH_RATIO)) {
        *batch->legs *= 2;
        leg->duration /= 2;
        leg->steps = size_max(ceil_div(leg->steps, 2), MIN_STEPS);
    } else if (leg->tick == 0 &&
               step * fabs(batch->exponents[batch->count - 1].value) > MOST_DECAY_IN_A_STEP) {
        leg->steps *= 2;
    } else {
        return false;
    }
    *batch->steps = (double)leg->steps;
    *batch->duration = leg->duration;
    return true;
}

/* In at least two rounds, and until the leg needs no refining. The meter expects two. */
static mss_status align_tangents(ExponentBatch *batch, Meter meter, Error *error) {
    for (; *batch->rounds < MOST_ROUNDS; ++*batch->rounds) {
        double round = *batch->rounds;
        TRY(measure(batch, ALIGNING_SEGMENTS,
                    meter_part(meter, fmin(round, 2), fmin(round + 1, 2), 2), error));
        if (!refine(batch) && *batch->rounds > 0) return MSS_OK;
    }
    return FAIL(error, MSS_FAILED,
                "the last exponent decays too fast to measure; set a smaller lyapunov.count");
}

/* Exponent j, or 0 if it cannot be told from 0. */
static double resolved(const LyapunovSpectrum *spectrum, size_t j) {
    Estimate exponent = spectrum->exponents[j];
    return fabs(exponent.value) > fmax(2 * exponent.error, spectrum->resolution) ? exponent.value
                                                                                 : 0;
}

static double kaplan_yorke(const LyapunovSpectrum *spectrum, size_t n) {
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

static mss_status open_batch(ExponentBatch *batch, const Propagator *p, size_t count, size_t launch,
                             Work *work) {
    size_t n = p->n;
    *batch = (ExponentBatch){.leg = *p, .n = n, .count = count};
    batch->phase = work_counts(work, "phase", SCALAR, COUNTED);
    batch->launched = work_counts(work, "launched", SCALAR, launch);
    batch->rounds = work_counts(work, "rounds", SCALAR, MOST_ROUNDS);
    batch->crossed = work_counts(work, "crossed", SCALAR, SIZE_MAX);
    batch->legs = work_counts(work, "legs", SCALAR, SIZE_MAX);
    batch->steps = work_counts(work, "steps", SCALAR, SIZE_MAX);
    batch->duration = work_finite(work, "duration", SCALAR);
    batch->states = work_finite(work, "states", SHAPE(BATCH_SIZE, n));
    batch->tangents = work_finite(work, "tangents", SHAPE(BATCH_SIZE, count, n));
    batch->growth = work_numbers(work, "growth", SHAPE(BATCH_SIZE, count));
    batch->range = work_finite(work, "range", SHAPE(BATCH_SIZE));
    batch->neutral = work_counts(work, "neutral", SCALAR, n);
    batch->resolution = work_finite(work, "resolution", SCALAR);
    batch->exponents = (Estimate *)work_numbers(work, "exponents", SHAPE(count, 2));
    TRY(work->status);
    if (!work->resumed) {
        *batch->legs = 1, *batch->steps = (double)p->steps, *batch->duration = p->duration;
        return MSS_OK;
    }
    if (*batch->steps == 0) return work_damaged(work, "steps");
    if (!(fabs(*batch->legs * *batch->duration / p->duration - 1) < 1e-9))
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

static LyapunovSpectrum spectrum_so_far(const ExponentBatch *batch) {
    LyapunovSpectrum spectrum = {batch->count, batch->exponents, *batch->resolution,
                                 .neutral = (size_t)*batch->neutral};
    spectrum.positive = count_positive(&spectrum, spectrum.neutral);
    spectrum.dimension = kaplan_yorke(&spectrum, unclocked_size(&batch->leg));
    return spectrum;
}

/* With may_give_up, it ends short of COUNTED once the dimension is out of reach. */
static mss_status run_phases(ExponentBatch *batch, const Replicas *replicas, size_t segments,
                             bool may_give_up, Error *error) {
    if (*batch->launched == 0) start_tangents(batch);
    TRY(replicas_launch(replicas, 0, batch->states, batch->launched, error));
    Meter whole = meter_of(batch->leg.control, EXPONENTS_PROGRESS);
    double aligning = 2 * ALIGNING_SEGMENTS, all = aligning + (double)segments;
    for (; *batch->phase < COUNTED; ++*batch->phase) {
        if (*batch->phase > ALIGNING && may_give_up && isnan(spectrum_so_far(batch).dimension))
            break;
        if (*batch->phase == ALIGNING)
            TRY(align_tangents(batch, meter_part(whole, 0, aligning, all), error));
        else if (*batch->phase == MEASURING)
            TRY(measure(batch, segments, meter_part(whole, aligning, all, all), error));
        else
            TRY(count_neutral(replicas, batch->neutral, error));
    }
    return MSS_OK;
}

static mss_status run_batch(ExponentBatch *batch, const Replicas *replicas, size_t segments,
                            bool may_give_up, Error *error) {
    size_t size = BATCH_SIZE * batch->n, count = batch->count;
    double *scratch = new_doubles(BATCH_SIZE, size_product(count + 2, batch->n + 1));
    if (!scratch) return OUT_OF_MEMORY(error);
    batch->moving = (TangentBatch){BATCH_SIZE, count, scratch, scratch + size, scratch + 2 * size};
    batch->lengths = batch->moving.tangents + count * size;
    mss_status status = run_phases(batch, replicas, segments, may_give_up, error);
    free(scratch);
    return status;
}

/* A step that was chosen between two spikes can throw a replica out of the basin, which shows only
 * later. So a failure starts it all again, in finer steps. */
static bool finer_steps_may_help(const Propagator *p, const Error *error) {
    return !is_out_of_memory(error) && p->steps <= MAX_STEPS / 2 && p->tick == 0;
}

mss_status lyapunov_spectrum(const Replicas *replicas, size_t count, size_t segments,
                             LyapunovSpectrum *spectrum, Error *error) {
    enum { FIRST_GUESS = 8, MOST_WIDENINGS = 32 };
    Work search =
        work_within(&replicas->work, "exponents/", SIGNATURE((double)count, (double)segments));
    double *doublings = work_counts(&search, "doublings", SCALAR, REPLICA_DOUBLINGS);
    double *widenings = work_counts(&search, "widenings", SCALAR, MOST_WIDENINGS);
    TRY(search.status);
    for (;;) {
        Replicas finer = *replicas;
        finer.propagator.steps <<= (size_t)*doublings;
        size_t tried = size_min(count ? count : (size_t)FIRST_GUESS << (size_t)*widenings,
                                unclocked_size(&finer.propagator));
        Work work = work_within(&search, "march/", SIGNATURE(*doublings, *widenings));
        ExponentBatch batch;
        TRY(open_batch(&batch, &finer.propagator, tried, launch_units(&finer), &work));
        mss_status status = run_batch(&batch, &finer, segments, !count, error);
        if (status == MSS_FAILED && *doublings < REPLICA_DOUBLINGS &&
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
