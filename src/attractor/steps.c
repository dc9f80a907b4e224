#include "attractor/steps.h"

#include <float.h>
#include <math.h>

#include "attractor/thresholds.h"
#include "base/linalg.h"
#include "base/random.h"
#include "propagator/adaptive/adaptive.h"

mss_status rates_at(const Propagator *p, size_t count, const double *states, double *rates,
                    Error *error) {
    Integrator *integrator;
    TRY(p->type->open_integrator(p, ROUGH_INTEGRATOR, &integrator, error));
    for (size_t i = 0; i < count; i++)
        p->type->velocity(integrator, states + i * p->n, rates + i * p->n);
    integrator_close(integrator);
    return MSS_OK;
}

/* The root mean square, over `count` vectors, of |a - b| / max(|b|, least). */
static double relative_gap(size_t count, size_t n, const double *a, const double *b, double least) {
    double sum = 0;
    for (size_t i = 0; i < count; i++, a += n, b += n)
        sum += squared_distance(n, a, b) / fmax(dot_in_order(n, b, b), least * least + 1e-300);
    return isfinite(sum) ? sqrt(sum / (double)count) : INFINITY;
}

double mismatch(const Propagator *p, size_t count, const double *a, const double *b) {
    Units units = p->dynamics.units;
    if (!units.scaled) return relative_gap(count, p->n, a, b, 0);
    double sum = 0;
    for (size_t k = 0; k < count * p->n; k++) sum += pow((a[k] - b[k]) / units.scales[k % p->n], 2);
    return isfinite(sum) ? sqrt(sum / (double)(count * p->n)) : INFINITY;
}

bool steps_suffice(const Propagator *p, double miss, double coarser_miss) {
    if (is_noisy(p->dynamics)) return isfinite(miss); /* only the statistics can be accurate */
    return miss < MISMATCH_SLACK * p->scheme->accuracy ||
           (miss < KINK_ACCURACY && miss > coarser_miss / exp2(KINK_ORDER)) ||
           (miss < TRAJECTORY_MISMATCH && miss > coarser_miss / 2);
}

mss_status double_steps_until_served(const Propagator *p, StepAttempt *attempt, void *context,
                                     bool *served, Error *error) {
    Propagator finer = *p;
    for (size_t doublings = 0;; doublings++, finer.steps *= 2) {
        TRY(attempt(context, &finer, served, error));
        if (*served || !can_refine(p) || doublings == MAX_DOUBLINGS || finer.steps > MAX_STEPS / 2)
            return MSS_OK;
    }
}

double step_cost(const Propagator *p) {
    Propagator usual = *p;
    usual.scheme = p->type->scheme(EXPLICIT_SCHEME);
    return p->type->cost(p, RECOMPUTE_INTERIORS).work /
           p->type->cost(&usual, RECOMPUTE_INTERIORS).work;
}

size_t whole_steps(double steps) {
    return (size_t)fmin(fmax(ceil(steps * (1 - 1e-12)), MIN_STEPS), MAX_STEPS);
}

/* A segment in the steps of p, and the same in twice as many. */
typedef struct {
    const Propagator *p;
    size_t count;
    const double *starts, *probes;
    double *ends[2]; /* each has the states and then the tangents */
} StepTrial;

static mss_status run_trial(void *context, size_t finer, Error *error) {
    const StepTrial *trial = context;
    Propagator p = *trial->p;
    size_t size = trial->count * p.n;
    p.steps <<= finer;
    copy_doubles(trial->ends[finer], trial->starts, size);
    copy_doubles(trial->ends[finer] + size, trial->probes, size);
    return advance_with_tangents(&p, trial->count, trial->ends[finer], 1, trial->ends[finer] + size,
                                 error);
}

static double trial_error(const StepTrial *trial) {
    size_t n = trial->p->n, size = trial->count * n;
    /* A tangent that has decayed matters little beside the identity blocks of A. */
    return fmax(mismatch(trial->p, trial->count, trial->ends[0], trial->ends[1]),
                relative_gap(trial->count, n, trial->ends[0] + size, trial->ends[1] + size, 1));
}

/* An implicit scheme's looser aim is for the errors of stiff modes, which die away. */
static double accuracy_aim(const Propagator *p, double rate) {
    const Scheme *usual = p->type->scheme(EXPLICIT_SCHEME);
    bool stiff = p->duration * rate > usual->stable_step * (double)p->steps;
    return (p->scheme->implicit && !stiff ? usual->accuracy : p->scheme->accuracy) /
           (p->driven ? DRIVEN_REFINEMENT : 1);
}

/* The logarithm of what the tangents have grown by, in whichever steps show less of it. */
static double trial_growth(const StepTrial *trial) {
    size_t size = trial->count * trial->p->n;
    double least = fmin(norm(size, trial->ends[0] + size), norm(size, trial->ends[1] + size));
    return all_finite(size, trial->ends[0]) && all_finite(size, trial->ends[1])
               ? log(fmin(least / norm(size, trial->probes), DBL_MAX))
               : 0;
}

/* From the limit of stability, in jumps that the scheme's order predicts. Each multiplies the
 * steps, so all trials together cost at most three times the last. It ends early, and sets *growth,
 * if that logarithm exceeds the one given. */
static mss_status raise_steps(Propagator *p, StepTrial *trial, double *growth, Error *error) {
    static const double LONGEST_JUMP = 4, TRUSTED_JUMP = 1.5;
    double rate;
    TRY(p->type->fastest_rate(p, trial->count, trial->starts, &rate, error));
    p->steps = whole_steps(p->duration * rate / p->scheme->stable_step);
    size_t limit = whole_steps((double)p->steps * MOST_STEPS_PER_STABLE_STEP);
    if (p->scheme->implicit) p->steps *= 2, limit = MOST_IMPLICIT_STEPS;
    for (double before = INFINITY, jump = 1; p->steps < limit;) {
        TRY(parallel_for(p->control, 2, run_trial, trial, error));
        if (trial_growth(trial) > *growth) {
            *growth = trial_growth(trial);
            break;
        }
        double miss = trial_error(trial);
        if (miss < KINK_ACCURACY && miss > before / pow(jump, KINK_ORDER)) break;
        before = miss;
        jump = pow(miss / accuracy_aim(p, rate), 1 / p->scheme->order);
        if (jump <= 1) break;
        jump = isfinite(jump) ? fmin(jump, LONGEST_JUMP) : 2;
        p->steps = size_min(whole_steps((double)p->steps * jump), limit);
        if (jump < TRUSTED_JUMP) break;
    }
    return MSS_OK;
}

/* Where a segment magnifies every error, no step would do. So it is chosen on a piece of one. */
static mss_status find_steps(Propagator *p, size_t count, const double *samples, Error *error) {
    static const double HOPELESS = 1e6, SOUND = 100;
    size_t size = SAMPLE_COUNT * p->n;
    SCOPED double *probes = new_doubles(5, size);
    if (!probes) return OUT_OF_MEMORY(error);
    StepTrial trial = {p, count, samples, probes, {probes + size, probes + 3 * size}};
    random_probes(0, size, probes);
    double growth = log(HOPELESS);
    TRY(raise_steps(p, &trial, &growth, error));
    if (growth == log(HOPELESS)) return MSS_OK;
    double pieces = ceil(growth / log(SOUND));
    Propagator piece = *p;
    piece.duration /= pieces;
    trial.p = &piece;
    TRY(raise_steps(&piece, &trial, &(double){INFINITY}, error));
    p->steps = whole_steps(pieces * (double)piece.steps);
    return MSS_OK;
}

/* Adaptive steps need no count, but for marching, which takes equal ones where it can. */
static mss_status count_beside_adaptive(Propagator *p, size_t count, const double *samples,
                                        Error *error) {
    if (p->can.only_adaptive) return equivalent_steps(p, samples, &p->steps, error);
    Propagator plain = with_equal_steps(p);
    mss_status status = find_steps(&plain, count, samples, error);
    p->steps = plain.steps;
    return status;
}

mss_status choose_steps(const Propagator *p, const Scheme *scheme, double step, size_t count,
                        const double *samples, Propagator *result, Error *error) {
    *result = (Propagator){0};
    double *mean = new_zeros(p->n, 1);
    if (!mean) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < count; i++)
        add_scaled(p->n, 1 / (double)count, samples + i * p->n, mean);
    size_t steps = isnan(step) ? MIN_STEPS : whole_steps(p->duration / step);
    mss_status status = discretise(p, scheme, steps, mean, result, error);
    free(mean);
    if (status == MSS_OK && isnan(step) && p->tick == 0)
        status =
            (p->tolerance > 0 ? count_beside_adaptive : find_steps)(result, count, samples, error);
    if (status != MSS_OK) propagator_free(result);
    return status;
}
