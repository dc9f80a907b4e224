/* Covariant Lyapunov vectors along one trajectory, by the method of Ginelli et al. (2007), and the
 * angle between its stable and unstable subspaces.
 *
 * The way out carries an orthonormal basis Q and keeps the factor R of each leg. On the way back
 * R^-1 carries triangular coefficients, which settle on those of the covariant vectors in Q.
 *
 * The vectors that were asked for may span only a part of the stable subspace. But all of it is
 * orthogonal to the leading adjoint vectors, one for each exponent that is not negative. So those
 * are carried back too, and the angle is that of the whole subspace. */

#include "base/linalg.h"
#include "base/meter.h"
#include "base/outputs.h"
#include "base/random.h"
#include "diagnostics/lyapunov.h"
#include <gsl/gsl_statistics_double.h>

/* Its arrays are stored work. */
typedef struct {
    size_t count;     /* vectors: one for each finite exponent */
    size_t junctions; /* those that have vectors */
    size_t margin;    /* segments before the first and after the last, for the vectors to settle */
    double *states;   /* (junctions, N) */
    double *vectors;  /* (junctions, count, N) of unit length, in the model's units */
    double *angles;   /* (junctions) in degrees, in the units of the dynamics; or NULL */
    const char *why_no_angles;
} CovariantVectors;

typedef struct {
    Propagator leg; /* from one factorisation to the next */
    size_t legs;    /* in a segment */
    size_t n, count;
    size_t unstable, unshrunk; /* exponents above zero, and not below it; 0 without angles */

    /* Stored work. */
    double *done;           /* legs: of the margin, on the way out, and on the way back */
    double *starts, *steps; /* (legs, N) and (legs), from the first junction on */
    double *factors;        /* (legs, count, count) R^T */
    double *carried;        /* the next three, as they were after the last whole leg */

    double *state;        /* (N) */
    double *basis;        /* (count, N) Q, which the adjoints replace */
    double *coefficients; /* (count, count) a row for each vector */

    size_t steps_taken;                    /* in the last leg */
    double *end, *before, *square, *sines; /* scratch: (N), (count, N), (count, count), (count) */
} CovariantOrbit;

/* ---- The plan. */

/* Legs in which no vector is lost to rounding, and steps that follow the fastest decay. */
static void choose_legs(CovariantOrbit *orbit, const Estimate *exponents) {
    static const double MOST_SPREAD = 9; /* of the logarithms of the growths in a leg */
    Propagator *leg = &orbit->leg;
    double segment = leg->duration, last = exponents[orbit->count - 1].value,
           most = fmin(segment / whole_time(leg, 0), MAX_STEPS);
    double legs = fmax(ceil(segment * (fmax(exponents[0].value, 0) - last) / MOST_SPREAD), 1);
    while (legs < most && fabs(whole_time(leg, segment / legs) * legs - segment) > 1e-9 * segment)
        legs++;
    legs = fmin(legs, round(most));
    orbit->legs = (size_t)legs;
    leg->duration = whole_time(leg, segment / legs);
    double steps = fmax((double)leg->steps, segment * fabs(last) / MOST_DECAY_IN_A_STEP) / legs;
    leg->steps = leg->discrete ? (size_t)leg->duration
                               : (size_t)fmin(fmax(ceil(steps), MIN_STEPS), MAX_STEPS / 2.0);
}

/* Two vectors part at the difference of their exponents. Those of equal exponents never do, and
 * need not, since any vectors that span their subspace are covariant. */
static size_t choose_margin(size_t count, const Estimate *exponents, double segment) {
    static const double SETTLED = 20, SHORTEST = 40, LONGEST = 500;
    double gap = INFINITY;
    for (size_t j = 1; j < count; j++)
        gap = fmin(gap, fabs(exponents[j - 1].value - exponents[j].value));
    return (size_t)fmin(fmax(ceil(SETTLED / (gap * segment)), SHORTEST), LONGEST);
}

/* An exponent that cannot be told from zero counts as neutral, and so do the known ones. */
static void split_spectrum(const Propagator *p, const LyapunovSpectrum *spectrum,
                           CovariantOrbit *orbit, const char **why_not) {
    size_t unshrunk = spectrum->positive + spectrum->neutral;
    while (unshrunk < spectrum->count &&
           spectrum->exponents[unshrunk].value >=
               -fmax(2 * spectrum->exponents[unshrunk].error, spectrum->resolution))
        unshrunk++;
    if (!spectrum->positive)
        *why_not = "no exponent is positive";
    else if (unshrunk >= unclocked_size(p))
        *why_not = "no exponent is negative";
    else if (unshrunk >= spectrum->count || unshrunk > orbit->count)
        *why_not = "the exponents end before a negative one; raise lyapunov.count";
    else if (!p->type->adjoint)
        *why_not = "the stable subspace needs an adjoint, and this model has none";
    else
        orbit->unstable = spectrum->positive, orbit->unshrunk = unshrunk;
}

/* The vectors exist COPIES times: in the work, the findings, the job's results, and a spare copy.
 * What is needed only on the way exists twice. */
static mss_status fit_memory(const CovariantOrbit *orbit, size_t segments, double memory,
                             CovariantVectors *found, Error *error) {
    enum { COPIES = 4, WORK_VECTORS = 64 };
    double n = (double)orbit->n, count = (double)orbit->count;
    double passing = 2 * 8 * (double)orbit->legs * (n + 1 + count * count),
           each = passing + 8 * COPIES * ((count + 1) * n + 2),
           fixed = (double)found->margin * passing + 8 * WORK_VECTORS * (count + 1) * n;
    double fitting = floor((memory - fixed) / each);
    if (fitting < 2)
        return FAIL(error, MSS_FAILED,
                    "the covariant vectors need at least %.2g MB of memory, and %.2g MB are left; "
                    "lower lyapunov.count, or raise resources.memory",
                    (fixed + 2 * each) / 1e6, memory / 1e6);
    found->junctions = (size_t)fmin(fitting, (double)segments + 1);
    return MSS_OK;
}

/* ---- The way out. */

static size_t carried_size(const CovariantOrbit *orbit) {
    return orbit->n + orbit->count * (orbit->n + orbit->count);
}

static size_t kept_legs(const CovariantOrbit *orbit, const CovariantVectors *found) {
    return size_product(found->junctions - 1 + found->margin, orbit->legs);
}

static size_t all_legs(const CovariantOrbit *orbit, const CovariantVectors *found) {
    return found->margin * orbit->legs + 2 * kept_legs(orbit, found);
}

static mss_status keep_leg(const CovariantOrbit *orbit, const CovariantVectors *found,
                           Error *error) {
    meter_count(meter_of(orbit->leg.control, "vectors"), (size_t)*orbit->done + 1,
                all_legs(orbit, found));
    copy_doubles(orbit->carried, orbit->state, carried_size(orbit));
    return unit_done(orbit->done, orbit->leg.control, error);
}

/* factor (count, count) receives R^T. */
static mss_status take_leg(CovariantOrbit *orbit, double *factor, Error *error) {
    size_t n = orbit->n, count = orbit->count;
    TangentBatch one = {1, count, orbit->state, orbit->end, .tangents = orbit->basis};
    TRY(cross_leg(&orbit->leg, one, &orbit->steps_taken, error));
    copy_doubles(orbit->before, orbit->basis, count * n);
    TRY(orthonormalize(count, n, orbit->basis, NULL, error));
    multiply(A_BT, count, count, n, 1, orbit->before, orbit->basis, 0, factor);
    return MSS_OK;
}

/* Clocks are held, so no vector moves them. */
static void zero_clock_entries(const CovariantOrbit *orbit, size_t count) {
    size_t own = unclocked_size(&orbit->leg);
    for (size_t j = 0; j < count; j++)
        zero_doubles(orbit->basis + j * orbit->n + own, orbit->n - own);
}

static mss_status start_basis(const CovariantOrbit *orbit, size_t count, Error *error) {
    random_probes(0, count * orbit->n, orbit->basis);
    zero_clock_entries(orbit, count);
    return orthonormalize(count, orbit->n, orbit->basis, NULL, error);
}

/* Leaves Q in the place of each junction's vectors. */
static mss_status go_out(CovariantOrbit *orbit, CovariantVectors *found, Error *error) {
    size_t n = orbit->n, count = orbit->count, legs = kept_legs(orbit, found);
    size_t lead = found->margin * orbit->legs;
    if (*orbit->done == 0) TRY(start_basis(orbit, count, error));
    while (*orbit->done < (double)lead) {
        TRY(take_leg(orbit, orbit->square, error));
        TRY(keep_leg(orbit, found, error));
    }
    for (size_t k = (size_t)*orbit->done - lead; k < legs; k++) {
        size_t i = k / orbit->legs;
        if (k % orbit->legs == 0 && i < found->junctions) {
            copy_doubles(found->states + i * n, orbit->state, n);
            copy_doubles(found->vectors + i * count * n, orbit->basis, count * n);
        }
        copy_doubles(orbit->starts + k * n, orbit->state, n);
        TRY(take_leg(orbit, orbit->factors + k * count * count, error));
        orbit->steps[k] = (double)orbit->steps_taken;
        TRY(keep_leg(orbit, found, error));
    }
    return MSS_OK;
}

/* ---- The way back. */

static void normalise(size_t count, size_t n, double *vectors) {
    for (size_t j = 0; j < count; j++) scale_by(n, 1 / norm(n, vectors + j * n), vectors + j * n);
}

static mss_status carry_adjoints(const CovariantOrbit *orbit, size_t k, Error *error) {
    Propagator p = orbit->leg;
    p.steps = (size_t)orbit->steps[k];
    Linearised *group;
    TRY(p.type->linearise(&p, 1, orbit->starts + k * p.n, RECOMPUTE_INTERIORS, NULL, &group,
                          error));
    mss_status status =
        p.type->adjoint(group, orbit->unshrunk, orbit->basis, (AdjointSources){0}, error);
    linearised_drop(group);
    TRY(status);
    zero_clock_entries(orbit, orbit->unshrunk);
    return orthonormalize(orbit->unshrunk, p.n, orbit->basis, NULL, error);
}

/* The first rows of Q span the unstable subspace. A unit vector's distance from the stable one is
 * the length of its part among the adjoints, so the least singular value is the sine. */
static mss_status find_angle(const CovariantOrbit *orbit, const double *q, double *angle,
                             Error *error) {
    multiply(A_BT, orbit->unstable, orbit->unshrunk, orbit->n, 1, q, orbit->basis, 0,
             orbit->square);
    TRY(singular_values(orbit->unstable, orbit->unshrunk, orbit->square, orbit->sines, NULL,
                        error));
    *angle = asin(fmin(orbit->sines[orbit->unstable - 1], 1)) * 180 / M_PI;
    return MSS_OK;
}

static mss_status finish_junction(const CovariantOrbit *orbit, size_t i, CovariantVectors *found,
                                  Error *error) {
    size_t n = orbit->n, count = orbit->count;
    double *vectors = found->vectors + i * count * n;
    if (found->angles) TRY(find_angle(orbit, vectors, found->angles + i, error));
    copy_doubles(orbit->before, vectors, count * n);
    multiply(A_B, count, n, count, 1, orbit->coefficients, orbit->before, 0, vectors);
    for (size_t k = 0; k < count * n; k++) vectors[k] *= unit_of(orbit->leg.dynamics.units, k % n);
    normalise(count, n, vectors);
    if (all_finite(count * n, vectors)) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "the tangent wipes out a direction on this trajectory, which then has no covariant "
                "vector; lower lyapunov.count");
}

static mss_status come_back(const CovariantOrbit *orbit, CovariantVectors *found, Error *error) {
    size_t count = orbit->count, legs = kept_legs(orbit, found);
    size_t left = all_legs(orbit, found) - (size_t)*orbit->done;
    for (size_t j = 0; left == legs && j < count; j++) orbit->coefficients[j * count + j] = 1;
    if (left == legs && found->angles) TRY(start_basis(orbit, orbit->unshrunk, error));
    for (size_t k = left; k-- > 0;) {
        triangular_solve(count, orbit->factors + k * count * count, true, count,
                         orbit->coefficients);
        normalise(count, count, orbit->coefficients);
        if (found->angles) TRY(carry_adjoints(orbit, k, error));
        if (k % orbit->legs == 0 && k / orbit->legs < found->junctions)
            TRY(finish_junction(orbit, k / orbit->legs, found, error));
        TRY(keep_leg(orbit, found, error));
    }
    return MSS_OK;
}

static mss_status open_orbit(CovariantOrbit *orbit, CovariantVectors *found, const Work *outer) {
    size_t n = orbit->n, count = orbit->count, legs = kept_legs(orbit, found);
    Work work =
        work_within(outer, "vectors/",
                    SIGNATURE((double)count, (double)found->junctions, (double)found->margin,
                              (double)orbit->legs, (double)orbit->leg.steps,
                              (double)orbit->unstable, (double)orbit->unshrunk));
    orbit->done = work_counts(&work, "done", SCALAR, all_legs(orbit, found));
    orbit->starts = work_finite(&work, "starts", SHAPE(legs, n));
    orbit->steps = work_counts(&work, "steps", SHAPE(legs), MAX_STEPS);
    orbit->factors = work_finite(&work, "factors", SHAPE(legs, count, count));
    orbit->carried = work_numbers(&work, "carried", SHAPE(carried_size(orbit)));
    found->states = work_finite(&work, "states", SHAPE(found->junctions, n));
    found->vectors = work_finite(&work, "vectors", SHAPE(found->junctions, count, n));
    if (orbit->unstable) found->angles = work_finite(&work, "angles", SHAPE(found->junctions));
    TRY(work.status);
    if (!all_finite((count + 1) * n, orbit->carried)) return work_damaged(&work, "carried");
    for (size_t k = 0; k < legs && (double)(found->margin * orbit->legs + k) < *orbit->done; k++)
        if (orbit->steps[k] == 0) return work_damaged(&work, "steps");
    return MSS_OK;
}

static mss_status travel(CovariantOrbit *orbit, const double *start, CovariantVectors *found,
                         Error *error) {
    size_t n = orbit->n, count = orbit->count;
    SCOPED double *memory = new_zeros(2 * (count + 1), n + count);
    if (!memory) return OUT_OF_MEMORY(error);
    orbit->state = memory;
    orbit->basis = orbit->state + n;
    orbit->coefficients = orbit->basis + count * n;
    orbit->end = orbit->coefficients + count * count;
    orbit->before = orbit->end + n;
    orbit->square = orbit->before + count * n;
    orbit->sines = orbit->square + count * count;
    if (*orbit->done == 0) copy_doubles(orbit->carried, start, n);
    copy_doubles(orbit->state, orbit->carried, carried_size(orbit));
    TRY(go_out(orbit, found, error));
    return come_back(orbit, found, error);
}

/* Reorders the angles. */
static void record_vectors(const Propagator *p, const CovariantVectors *found, Record *findings) {
    size_t count = found->junctions, narrow = 0;
    record_copy(findings, fact_path(FACT_VECTOR_STATES), SHAPE(count, p->n), found->states);
    record_copy(findings, fact_path(FACT_VECTORS), SHAPE(count, found->count, p->n),
                found->vectors);
    double *time = record_new(findings, fact_path(FACT_VECTOR_TIMES), ENTRY_REALS, SHAPE(count));
    for (size_t i = 0; time && i < count; i++) time[i] = (double)(found->margin + i) * p->duration;
    if (!found->angles) {
        record_text(findings, fact_path(FACT_WHY_NO_ANGLES), found->why_no_angles);
        return;
    }
    record_copy(findings, fact_path(FACT_ANGLES), SHAPE(count), found->angles);
    for (size_t i = 0; i < count; i++) narrow += found->angles[i] < 1;
    record_real(findings, fact_path(FACT_NARROW_SHARE), (double)narrow / (double)count);
    record_real(findings, fact_path(FACT_SMALLEST_ANGLE), gsl_stats_min(found->angles, 1, count));
    record_real(findings, fact_path(FACT_MEDIAN_ANGLE), gsl_stats_median(found->angles, 1, count));
}

mss_status covariant_vectors(const Replicas *replicas, const LyapunovSpectrum *spectrum,
                             size_t segments, double memory, Record *findings, Error *error) {
    const Propagator *p = &replicas->propagator;
    CovariantOrbit orbit = {.leg = *p, .n = p->n};
    while (orbit.count < spectrum->count && isfinite(spectrum->exponents[orbit.count].value))
        orbit.count++;
    if (!orbit.count)
        return FAIL(error, MSS_FAILED,
                    "the map wipes out every direction, so it has no covariant vectors; set "
                    "lyapunov.vectors = no");
    CovariantVectors found = {
        orbit.count, .margin = choose_margin(orbit.count, spectrum->exponents, p->duration)};
    choose_legs(&orbit, spectrum->exponents);
    split_spectrum(p, spectrum, &orbit, &found.why_no_angles);
    TRY(fit_memory(&orbit, segments, memory, &found, error));
    TRY(open_orbit(&orbit, &found, &replicas->work));
    TRY(travel(&orbit, replicas->attractor->state, &found, error));
    record_vectors(p, &found, findings);
    record_integer(findings, fact_path(FACT_VECTORS_SHORTENED), found.junctions <= segments);
    return MSS_OK;
}
