#include "diagnostics/lyapunov.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "attractor/motion.h"
#include "base/error.h"
#include "base/linalg.h"
#include "base/meter.h"
#include "base/random.h"
#include "diagnostics/leg.h"

typedef enum { ALIGNING, MEASURING, MEASURED, COUNTED } Phase;

enum { MOST_ROUNDS = 16 }; /* of alignment */

/* A batch of replicas with their tangents. All that is pointed to is stored work, but the scratch.
 */
typedef struct {
    Propagator leg; /* from one factorisation to the next */
    size_t n, count;
    double *phase, *launched, *rounds, *crossed; /* the last counts the legs of this measurement */
    double *legs, *steps, *duration;             /* in a segment; and those of the leg */
    double *states;                              /* (BATCH_SIZE, N) */
    double *tangents;                            /* (BATCH_SIZE, count, N) */
    double *growth;                              /* (BATCH_SIZE, count) sums of log |R_jj| */
    double *range;   /* (BATCH_SIZE) the least ratio of smallest to largest |R_jj| */
    double *neutral; /* the exponents of known neutral directions */
    double *resolution;
    Estimate *exponents; /* (count) of the last whole measurement */

    TangentBatch moving; /* scratch, so that a stop within a leg spoils nothing */
    double *lengths;     /* (BATCH_SIZE, count) scratch for the |R_jj| */
} March;

/* Differences have lost their digits far sooner than exact tangents. */
static double least_ratio(const Propagator *p) {
    return !p->can.evaluate_rhs && !p->can.exact_tangent ? 100 * p->dynamics.log->difference
                                                         : LEAST_GROWTH_RATIO;
}

static mss_status factor_tangents(void *context, size_t replica, Error *error) {
    const March *march = context;
    size_t n = march->n, count = march->count;
    return orthonormalize(count, n, march->moving.tangents + replica * count * n,
                          march->lengths + replica * count, error);
}

static void add_growth(const March *march, size_t replica) {
    const double *lengths = march->lengths + replica * march->count;
    double *growth = march->growth + replica * march->count;
    for (size_t j = 0; j < march->count; j++) {
        /* A tick cannot be split, so what it shrinks to rounding it has wiped out. */
        if (march->leg.tick > 0 && march->leg.steps == 1 &&
            lengths[j] <= least_ratio(&march->leg) * lengths[0]) {
            growth[j] = -INFINITY;
            continue;
        }
        growth[j] += log(lengths[j]);
        march->range[replica] = fmin(march->range[replica], lengths[j] / lengths[0]);
    }
}

static mss_status march_one_leg(March *march, Error *error) {
    size_t size = BATCH_SIZE * march->n, count = march->count;
    copy_doubles(march->moving.states, march->states, size);
    copy_doubles(march->moving.tangents, march->tangents, count * size);
    TRY(cross_leg(&march->leg, march->moving, NULL, error));
    TRY(parallel_if_large(march->leg.control, 4 * size * count * count, BATCH_SIZE, factor_tangents,
                          march, error));
    copy_doubles(march->states, march->moving.states, size);
    copy_doubles(march->tangents, march->moving.tangents, count * size);
    for (size_t i = 0; i < BATCH_SIZE; i++) add_growth(march, i);
    return MSS_OK;
}

static mss_status measure(March *march, size_t segments, Meter meter, Error *error) {
    const Control *control = march->leg.control;
    double legs = (double)segments * *march->legs;
    if (*march->crossed == 0) {
        zero_doubles(march->growth, BATCH_SIZE * march->count);
        for (size_t i = 0; i < BATCH_SIZE; i++) march->range[i] = 1;
    }
    while (*march->crossed < legs) {
        TRY(march_one_leg(march, error));
        meter_count(meter, (size_t)*march->crossed + 1, (size_t)legs);
        TRY(unit_done(march->crossed, control, error));
    }
    *march->crossed = 0;
    scale_by(BATCH_SIZE * march->count, 1 / (legs * march->leg.duration), march->growth);
    *march->resolution = NEUTRAL_GROWTH / (legs * march->leg.duration);
    for (size_t j = 0; j < march->count; j++) {
        bool wiped_out = gsl_stats_min(march->growth + j, march->count, BATCH_SIZE) == -INFINITY;
        march->exponents[j] = wiped_out
                                  ? (Estimate){-INFINITY, 0}
                                  : independent_mean(BATCH_SIZE, march->count, march->growth + j);
    }
    return MSS_OK;
}

/* Whether the fastest decay was lost to rounding between factorisations, or misjudged by the step,
 * so that the leg had to change. */
static bool refine(March *march) {
    Propagator *leg = &march->leg;
    double step = leg->duration / (double)leg->steps, range = 1;
    for (size_t i = 0; i < BATCH_SIZE; i++) range = fmin(range, march->range[i]);
    if (!(range > least_ratio(leg)) && leg->tick > 0) {
        size_t factor = 2;
        while (factor < leg->steps && leg->steps % factor) factor++;
        *march->legs *= (double)factor;
        leg->steps /= factor;
        leg->duration = (double)leg->steps * leg->tick;
    } else if (!(range > LEAST_GROWTH_RATIO)) {
        *march->legs *= 2;
        leg->duration /= 2;
        leg->steps = size_max(ceil_div(leg->steps, 2), MIN_STEPS);
    } else if (leg->tick == 0 &&
               step * fabs(march->exponents[march->count - 1].value) > MOST_DECAY_IN_A_STEP) {
        leg->steps *= 2;
    } else {
        return false;
    }
    *march->steps = (double)leg->steps;
    *march->duration = leg->duration;
    return true;
}

/* Aligns the tangents, at least twice and until the leg serves. The meter counts on two rounds. */
static mss_status settle(March *march, Meter meter, Error *error) {
    for (; *march->rounds < MOST_ROUNDS; ++*march->rounds) {
        double round = *march->rounds;
        TRY(measure(march, ALIGNING_SEGMENTS,
                    meter_part(meter, fmin(round, 2), fmin(round + 1, 2), 2), error));
        if (!refine(march) && *march->rounds > 0) return MSS_OK;
    }
    return FAIL(error, MSS_FAILED,
                "the last exponent decays too fast to measure; set a smaller lyapunov.count");
}

/* 0 if it cannot be told from that. */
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

/* The exponents of the known neutral directions are the run of so many that is nearest zero, unless
 * even the last one is far above it. */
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

static mss_status open_march(March *march, const Propagator *p, size_t count, size_t launch,
                             Work *work) {
    size_t n = p->n;
    *march = (March){.leg = *p, .n = n, .count = count};
    march->phase = work_counts(work, "phase", SCALAR, COUNTED);
    march->launched = work_counts(work, "launched", SCALAR, launch);
    march->rounds = work_counts(work, "rounds", SCALAR, MOST_ROUNDS);
    march->crossed = work_counts(work, "crossed", SCALAR, SIZE_MAX);
    march->legs = work_counts(work, "legs", SCALAR, SIZE_MAX);
    march->steps = work_counts(work, "steps", SCALAR, SIZE_MAX);
    march->duration = work_finite(work, "duration", SCALAR);
    march->states = work_finite(work, "states", SHAPE(BATCH_SIZE, n));
    march->tangents = work_finite(work, "tangents", SHAPE(BATCH_SIZE, count, n));
    march->growth = work_numbers(work, "growth", SHAPE(BATCH_SIZE, count));
    march->range = work_finite(work, "range", SHAPE(BATCH_SIZE));
    march->neutral = work_counts(work, "neutral", SCALAR, n);
    march->resolution = work_finite(work, "resolution", SCALAR);
    march->exponents = (Estimate *)work_numbers(work, "exponents", SHAPE(count, 2));
    TRY(work->status);
    if (!work->resumed) {
        *march->legs = 1, *march->steps = (double)p->steps, *march->duration = p->duration;
        return MSS_OK;
    }
    if (*march->steps == 0) return work_damaged(work, "steps");
    if (!(fabs(*march->legs * *march->duration / p->duration - 1) < 1e-9))
        return work_damaged(work, "legs");
    march->leg.steps = (size_t)*march->steps;
    march->leg.duration = *march->duration;
    return MSS_OK;
}

/* Clocks are held, and their tangents then stay zero. */
static mss_status start_tangents(const March *march, Error *error) {
    size_t n = march->n, own = unclocked_size(&march->leg);
    TRY(random_probes(0, BATCH_SIZE * march->count * n, march->tangents, error));
    for (size_t k = 0; k < BATCH_SIZE * march->count; k++)
        zero_doubles(march->tangents + k * n + own, n - own);
    return MSS_OK;
}

static LyapunovSpectrum spectrum_so_far(const March *march) {
    LyapunovSpectrum spectrum = {march->count, march->exponents, *march->resolution,
                                 .neutral = (size_t)*march->neutral};
    spectrum.positive = count_positive(&spectrum, spectrum.neutral);
    spectrum.dimension = kaplan_yorke(&spectrum, unclocked_size(&march->leg));
    return spectrum;
}

/* With may_give_up, it ends short of COUNTED once the dimension is out of reach. */
static mss_status march_on(March *march, const Replicas *replicas, size_t segments,
                           bool may_give_up, Error *error) {
    if (*march->launched == 0) TRY(start_tangents(march, error));
    TRY(replicas_launch(replicas, 0, march->states, march->launched, error));
    Meter whole = meter_of(march->leg.control, EXPONENTS_PROGRESS);
    double aligning = 2 * ALIGNING_SEGMENTS, all = aligning + (double)segments;
    for (; *march->phase < COUNTED; ++*march->phase) {
        if (*march->phase > ALIGNING && may_give_up && isnan(spectrum_so_far(march).dimension))
            break;
        if (*march->phase == ALIGNING)
            TRY(settle(march, meter_part(whole, 0, aligning, all), error));
        else if (*march->phase == MEASURING)
            TRY(measure(march, segments, meter_part(whole, aligning, all, all), error));
        else
            TRY(count_neutral(replicas, march->neutral, error));
    }
    return MSS_OK;
}

static mss_status attempt(March *march, const Replicas *replicas, size_t segments, bool may_give_up,
                          Error *error) {
    size_t size = BATCH_SIZE * march->n, count = march->count;
    double *scratch = new_doubles(BATCH_SIZE, size_product(count + 2, march->n + 1));
    if (!scratch) return OUT_OF_MEMORY(error);
    march->moving = (TangentBatch){BATCH_SIZE, count, scratch, scratch + size, scratch + 2 * size};
    march->lengths = march->moving.tangents + count * size;
    mss_status status = march_on(march, replicas, segments, may_give_up, error);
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
        March march;
        TRY(open_march(&march, &finer.propagator, tried, launch_units(&finer), &work));
        mss_status status = attempt(&march, &finer, segments, !count, error);
        if (status == MSS_FAILED && *doublings < REPLICA_DOUBLINGS &&
            finer_steps_may_help(&finer.propagator, error)) {
            ++*doublings, *widenings = 0;
            continue;
        }
        TRY(status);
        *spectrum = spectrum_so_far(&march);
        if (*march.phase == COUNTED) return MSS_OK;
        ++*widenings;
    }
}
