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
} CovariantPath;

/* ---- The plan. */

/* Legs in which no vector is lost to rounding, and steps that follow the fastest decay. */
static void choose_legs(CovariantPath *path, const Estimate *exponents) {
    static const double MOST_SPREAD = 9; /* of the logarithms of the growths in a leg */
    Propagator *leg = &path->leg;
    double segment = leg->duration, last = exponents[path->count - 1].value,
           most = fmin(segment / whole_time(leg, 0), MAX_STEPS);
    double legs = fmax(ceil(segment * (fmax(exponents[0].value, 0) - last) / MOST_SPREAD), 1);
    while (legs < most && fabs(whole_time(leg, segment / legs) * legs - segment) > 1e-9 * segment)
        legs++;
    legs = fmin(legs, round(most));
    path->legs = (size_t)legs;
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
                           CovariantPath *path, const char **why_not) {
    size_t unshrunk = spectrum->positive + spectrum->neutral;
    while (unshrunk < spectrum->count &&
           spectrum->exponents[unshrunk].value >=
               -fmax(2 * spectrum->exponents[unshrunk].error, spectrum->resolution))
        unshrunk++;
    if (!spectrum->positive)
        *why_not = "no exponent is positive";
    else if (unshrunk >= unclocked_size(p))
        *why_not = "no exponent is negative";
    else if (unshrunk >= spectrum->count || unshrunk > path->count)
        *why_not = "the exponents end before a negative one; raise lyapunov.count";
    else if (!p->type->adjoint)
        *why_not = "the stable subspace needs an adjoint, and this model has none";
    else
        path->unstable = spectrum->positive, path->unshrunk = unshrunk;
}

/* The vectors exist COPIES times: in the work, the findings, the job's results, and a spare copy.
 * What is needed only on the way exists twice. */
static mss_status fit_memory(const CovariantPath *path, size_t segments, double memory,
                             CovariantVectors *found, Error *error) {
    enum { COPIES = 4, WORK_VECTORS = 64 };
    double n = (double)path->n, count = (double)path->count;
    double passing = 2 * 8 * (double)path->legs * (n + 1 + count * count),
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

static size_t carried_size(const CovariantPath *path) {
    return path->n + path->count * (path->n + path->count);
}

static size_t kept_legs(const CovariantPath *path, const CovariantVectors *found) {
    return size_product(found->junctions - 1 + found->margin, path->legs);
}

static size_t all_legs(const CovariantPath *path, const CovariantVectors *found) {
    return found->margin * path->legs + 2 * kept_legs(path, found);
}

static mss_status keep_leg(const CovariantPath *path, const CovariantVectors *found, Error *error) {
    meter_count(meter_of(path->leg.control, "vectors"), (size_t)*path->done + 1,
                all_legs(path, found));
    copy_doubles(path->carried, path->state, carried_size(path));
    return unit_done(path->done, path->leg.control, error);
}

/* factor (count, count) receives R^T. */
static mss_status take_leg(CovariantPath *path, double *factor, Error *error) {
    size_t n = path->n, count = path->count;
    TangentBatch one = {1, count, path->state, path->end, .tangents = path->basis};
    TRY(cross_leg(&path->leg, one, &path->steps_taken, error));
    copy_doubles(path->before, path->basis, count * n);
    TRY(orthonormalize(count, n, path->basis, NULL, error));
    multiply(A_BT, count, count, n, 1, path->before, path->basis, 0, factor);
    return MSS_OK;
}

/* Clocks are held, so no vector moves them. */
static void zero_clock_entries(const CovariantPath *path, size_t count) {
    size_t own = unclocked_size(&path->leg);
    for (size_t j = 0; j < count; j++) zero_doubles(path->basis + j * path->n + own, path->n - own);
}

static mss_status start_basis(const CovariantPath *path, size_t count, Error *error) {
    random_probes(0, count * path->n, path->basis);
    zero_clock_entries(path, count);
    return orthonormalize(count, path->n, path->basis, NULL, error);
}

/* Leaves Q in the place of each junction's vectors. */
static mss_status go_out(CovariantPath *path, CovariantVectors *found, Error *error) {
    size_t n = path->n, count = path->count, legs = kept_legs(path, found);
    size_t lead = found->margin * path->legs;
    if (*path->done == 0) TRY(start_basis(path, count, error));
    while (*path->done < (double)lead) {
        TRY(take_leg(path, path->square, error));
        TRY(keep_leg(path, found, error));
    }
    for (size_t k = (size_t)*path->done - lead; k < legs; k++) {
        size_t i = k / path->legs;
        if (k % path->legs == 0 && i < found->junctions) {
            copy_doubles(found->states + i * n, path->state, n);
            copy_doubles(found->vectors + i * count * n, path->basis, count * n);
        }
        copy_doubles(path->starts + k * n, path->state, n);
        TRY(take_leg(path, path->factors + k * count * count, error));
        path->steps[k] = (double)path->steps_taken;
        TRY(keep_leg(path, found, error));
    }
    return MSS_OK;
}

/* ---- The way back. */

static void normalise(size_t count, size_t n, double *vectors) {
    for (size_t j = 0; j < count; j++) scale_by(n, 1 / norm(n, vectors + j * n), vectors + j * n);
}

static mss_status carry_adjoints(const CovariantPath *path, size_t k, Error *error) {
    Propagator p = path->leg;
    p.steps = (size_t)path->steps[k];
    Linearised *group;
    TRY(p.type->linearise(&p, 1, path->starts + k * p.n, RECOMPUTE_INTERIORS, NULL, &group, error));
    mss_status status =
        p.type->adjoint(group, path->unshrunk, path->basis, (AdjointSources){0}, error);
    linearised_drop(group);
    TRY(status);
    zero_clock_entries(path, path->unshrunk);
    return orthonormalize(path->unshrunk, p.n, path->basis, NULL, error);
}

/* The first rows of Q span the unstable subspace. A unit vector's distance from the stable one is
 * the length of its part among the adjoints, so the least singular value is the sine. */
static mss_status find_angle(const CovariantPath *path, const double *q, double *angle,
                             Error *error) {
    multiply(A_BT, path->unstable, path->unshrunk, path->n, 1, q, path->basis, 0, path->square);
    TRY(singular_values(path->unstable, path->unshrunk, path->square, path->sines, NULL, error));
    *angle = asin(fmin(path->sines[path->unstable - 1], 1)) * 180 / M_PI;
    return MSS_OK;
}

static mss_status finish_junction(const CovariantPath *path, size_t i, CovariantVectors *found,
                                  Error *error) {
    size_t n = path->n, count = path->count;
    double *vectors = found->vectors + i * count * n;
    if (found->angles) TRY(find_angle(path, vectors, found->angles + i, error));
    copy_doubles(path->before, vectors, count * n);
    multiply(A_B, count, n, count, 1, path->coefficients, path->before, 0, vectors);
    for (size_t k = 0; k < count * n; k++) vectors[k] *= unit_of(path->leg.dynamics.units, k % n);
    normalise(count, n, vectors);
    if (all_finite(count * n, vectors)) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "the tangent wipes out a direction on this trajectory, which then has no covariant "
                "vector; lower lyapunov.count");
}

static mss_status come_back(const CovariantPath *path, CovariantVectors *found, Error *error) {
    size_t count = path->count, legs = kept_legs(path, found);
    size_t left = all_legs(path, found) - (size_t)*path->done;
    for (size_t j = 0; left == legs && j < count; j++) path->coefficients[j * count + j] = 1;
    if (left == legs && found->angles) TRY(start_basis(path, path->unshrunk, error));
    for (size_t k = left; k-- > 0;) {
        triangular_solve(count, path->factors + k * count * count, true, count, path->coefficients);
        normalise(count, count, path->coefficients);
        if (found->angles) TRY(carry_adjoints(path, k, error));
        if (k % path->legs == 0 && k / path->legs < found->junctions)
            TRY(finish_junction(path, k / path->legs, found, error));
        TRY(keep_leg(path, found, error));
    }
    return MSS_OK;
}

static mss_status open_path(CovariantPath *path, CovariantVectors *found, const Work *outer) {
    size_t n = path->n, count = path->count, legs = kept_legs(path, found);
    Work work =
        work_within(outer, "vectors/",
                    SIGNATURE((double)count, (double)found->junctions, (double)found->margin,
                              (double)path->legs, (double)path->leg.steps, (double)path->unstable,
                              (double)path->unshrunk));
    path->done = work_counts(&work, "done", SCALAR, all_legs(path, found));
    path->starts = work_finite(&work, "starts", SHAPE(legs, n));
    path->steps = work_counts(&work, "steps", SHAPE(legs), MAX_STEPS);
    path->factors = work_finite(&work, "factors", SHAPE(legs, count, count));
    path->carried = work_numbers(&work, "carried", SHAPE(carried_size(path)));
    found->states = work_finite(&work, "states", SHAPE(found->junctions, n));
    found->vectors = work_finite(&work, "vectors", SHAPE(found->junctions, count, n));
    if (path->unstable) found->angles = work_finite(&work, "angles", SHAPE(found->junctions));
    TRY(work.status);
    if (!all_finite((count + 1) * n, path->carried)) return work_damaged(&work, "carried");
    for (size_t k = 0; k < legs && (double)(found->margin * path->legs + k) < *path->done; k++)
        if (path->steps[k] == 0) return work_damaged(&work, "steps");
    return MSS_OK;
}

static mss_status travel(CovariantPath *path, const double *start, CovariantVectors *found,
                         Error *error) {
    size_t n = path->n, count = path->count;
    SCOPED double *memory = new_zeros(2 * (count + 1), n + count);
    if (!memory) return OUT_OF_MEMORY(error);
    path->state = memory;
    path->basis = path->state + n;
    path->coefficients = path->basis + count * n;
    path->end = path->coefficients + count * count;
    path->before = path->end + n;
    path->square = path->before + count * n;
    path->sines = path->square + count * count;
    if (*path->done == 0) copy_doubles(path->carried, start, n);
    copy_doubles(path->state, path->carried, carried_size(path));
    TRY(go_out(path, found, error));
    return come_back(path, found, error);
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
    CovariantPath path = {.leg = *p, .n = p->n};
    while (path.count < spectrum->count && isfinite(spectrum->exponents[path.count].value))
        path.count++;
    if (!path.count)
        return FAIL(error, MSS_FAILED,
                    "the map wipes out every direction, so it has no covariant vectors; set "
                    "lyapunov.vectors = no");
    CovariantVectors found = {
        path.count, .margin = choose_margin(path.count, spectrum->exponents, p->duration)};
    choose_legs(&path, spectrum->exponents);
    split_spectrum(p, spectrum, &path, &found.why_no_angles);
    TRY(fit_memory(&path, segments, memory, &found, error));
    TRY(open_path(&path, &found, &replicas->work));
    TRY(travel(&path, replicas->attractor->state, &found, error));
    record_vectors(p, &found, findings);
    record_integer(findings, fact_path(FACT_VECTORS_SHORTENED), found.junctions <= segments);
    return MSS_OK;
}
