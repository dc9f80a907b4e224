/* The paper's diagnostics of the shadowing system: all its eigenvalues and singular values if K N
 * is at most spectrum.dense_limit, and otherwise the extreme eigenvalues alone. */

#include <math.h>

#include "base/linalg.h"
#include "base/memory.h"
#include "base/meter.h"
#include "base/outputs.h"
#include "base/random.h"
#include "base/work.h"
#include "diagnostics/analyses.h"
#include "estimate/shadowing/mss/shooting.h"
#include "estimate/shadowing/shadowing.h"

/* ---- The extreme eigenvalues of a large symmetric positive definite map. */

enum { MOST_LANCZOS_STEPS = 400 };

typedef struct {
    size_t size;
    mss_status (*apply)(void *context, const double *x, double *out, Error *error);
    void *context;
} SymmetricMap;

/* Until they settle, the largest is too small and the smallest is too large. */
typedef struct {
    double largest, smallest;
    bool largest_settled, smallest_settled;
} Extremes;

enum { STEPS_PER_LOOK = 20 };

/* The relative distance from a Ritz value within which an eigenvalue must lie. */
static const double RITZ_TOLERANCE = 2e-3;

typedef struct {
    double *diagonal, *beside; /* (MOST_LANCZOS_STEPS) */
    double *steps, *ended;
} Tridiagonal;

static mss_status ritz_extremes(const Tridiagonal *t, Extremes *extremes, Error *error) {
    size_t m = (size_t)*t->steps;
    SCOPED double *matrix = new_zeros(m + 1, m);
    if (!matrix) return OUT_OF_MEMORY(error);
    double *values = matrix + m * m;
    for (size_t j = 0; j < m; j++) {
        matrix[j * m + j] = t->diagonal[j];
        if (j) matrix[j * m + j - 1] = matrix[(j - 1) * m + j] = t->beside[j - 1];
    }
    TRY(symmetric_eigen(m, matrix, values, true, error));
    *extremes =
        (Extremes){values[0], values[m - 1],
                   fabs(t->beside[m - 1] * matrix[m - 1]) <= RITZ_TOLERANCE * values[0],
                   fabs(t->beside[m - 1] * matrix[m * m - 1]) <= RITZ_TOLERANCE * values[m - 1]};
    return MSS_OK;
}

static mss_status iterate(const SymmetricMap *map, bool need_smallest, Meter meter,
                          const Tridiagonal *t, Work *work, Error *error) {
    size_t n = map->size, most = size_min(MOST_LANCZOS_STEPS, n);
    size_t rows = size_max(record_extent(work->record, work_path(work, "basis").text, 0),
                           (size_t)*t->steps + 1);
    double *basis = work_finite(work, "basis", SHAPE(rows, n));
    TRY(work->status);
    if (*t->steps == 0) {
        random_probes(0, n, basis);
        scale_by(n, 1 / norm(n, basis), basis);
    }
    for (size_t j = (size_t)*t->steps;; j++) {
        if (j + 2 > rows)
            basis = work_enlarge(work, "basis", rows = size_min(2 * j + 16, most + 1));
        TRY(work->status);
        double *current = basis + j * n, *next = current + n;
        TRY(map->apply(map->context, current, next, error));
        t->diagonal[j] = dot(n, current, next);
        for (int pass = 0; pass < 2; pass++) TRY(project_out(j + 1, n, basis, 1, next, error));
        t->beside[j] = norm(n, next);
        ++*t->steps;
        meter_count(meter, j + 1, most);
        if (j + 1 == most || t->beside[j] <= 1e-13 * t->diagonal[0]) return MSS_OK;
        if ((j + 1) % STEPS_PER_LOOK == 0) {
            Extremes seen;
            TRY(ritz_extremes(t, &seen, error));
            if (seen.largest_settled && (seen.smallest_settled || !need_smallest)) return MSS_OK;
        }
        scale_by(n, 1 / t->beside[j], next);
        if (control_paused(meter.control)) return PAUSED(error);
    }
}

/* May pause, as the meter's control asks, and goes on from the work, which it has to itself. Once
 * it has ended, the work holds no vectors. */
static mss_status lanczos_extremes(const SymmetricMap *map, bool need_smallest, Meter meter,
                                   Work *work, Extremes *extremes, Error *error) {
    size_t most = size_min(MOST_LANCZOS_STEPS, map->size);
    Tridiagonal t;
    t.diagonal = work_finite(work, "diagonal", SHAPE(most));
    t.beside = work_finite(work, "beside", SHAPE(most));
    t.steps = work_counts(work, "steps", SCALAR, most);
    t.ended = work_counts(work, "ended", SCALAR, 1);
    TRY(work->status);
    if (*t.steps == (*t.ended == 1 ? 0 : (double)most)) return work_damaged(work, "steps");
    if (*t.ended == 0) TRY(iterate(map, need_smallest, meter, &t, work, error));
    *t.ended = 1;
    record_remove(work->record, work_path(work, "basis").text);
    return ritz_extremes(&t, extremes, error);
}

/* ---- The spectra. */

typedef struct {
    const Linearisation *lin;
    const Preconditioner *pc;
    double gamma;
    size_t n, size;  /* N and K N */
    double *scratch; /* (3, K N + N) */
    Record *record;
    Work work;
    Meter meter;
} SpectrumAnalysis;

static mss_status apply_plain(void *context, const double *x, double *out, Error *error) {
    const SpectrumAnalysis *a = context;
    return apply_s(&a->lin->op, x, a->scratch, out, error);
}

/* M^1/2 (S + gamma R) M^1/2 is symmetric, with the eigenvalues of the preconditioned system. */
static mss_status apply_preconditioned(void *context, const double *x, double *out, Error *error) {
    const SpectrumAnalysis *a = context;
    double *scaled = a->scratch + a->size + a->n, *image = scaled + a->size;
    TRY(precondition(a->pc, a->pc->op->space, a->gamma, 0.5, x, scaled, error));
    TRY(apply_regularised(a->pc, a->gamma, scaled, a->scratch, image, error));
    return precondition(a->pc, a->pc->op->space, a->gamma, 0.5, image, out, error);
}

static mss_status apply_inverse(void *context, const double *x, double *out, Error *error) {
    const SpectrumAnalysis *a = context;
    return solve_directly(a->pc, 0, 1, x, out, error);
}

static void record_extremes(const SpectrumAnalysis *a, Extremes plain, Extremes preconditioned) {
    double values[] = {plain.largest, plain.smallest, preconditioned.largest,
                       preconditioned.smallest};
    double settled[] = {plain.largest_settled, plain.smallest_settled,
                        preconditioned.largest_settled, preconditioned.smallest_settled};
    double conditions[] = {values[0] / values[1], values[2] / values[3]};
    record_copy(a->record, fact_path(FACT_EXTREMES), SHAPE(2, 2), values);
    record_copy(a->record, fact_path(FACT_EXTREMES_SETTLED), SHAPE(2, 2), settled);
    record_copy(a->record, fact_path(FACT_CONDITION_NUMBER), SHAPE(2), conditions);
}

/* The small end of S is so crowded that Lanczos needs the inverse, where there is one. */
static mss_status extremes_only(SpectrumAnalysis *a, Error *error) {
    bool invertible = direct_possible(a->pc);
    double maps = 2 + invertible;
    Extremes plain = {0}, preconditioned = {0}, inverse = {0};
    Work work = work_within(&a->work, "plain/", SIGNATURE(invertible));
    TRY(lanczos_extremes(&(SymmetricMap){a->size, apply_plain, a}, !invertible,
                         meter_part(a->meter, 0, 1, maps), &work, &plain, error));
    work = work_within(&a->work, "preconditioned/", SIGNATURE(a->gamma));
    TRY(lanczos_extremes(&(SymmetricMap){a->size, apply_preconditioned, a}, true,
                         meter_part(a->meter, 1, 2, maps), &work, &preconditioned, error));
    if (invertible) {
        work = work_within(&a->work, "inverse/", SIGNATURE(invertible));
        mss_status status =
            lanczos_extremes(&(SymmetricMap){a->size, apply_inverse, a}, false,
                             meter_part(a->meter, 2, 3, maps), &work, &inverse, error);
        if (status == MSS_STOPPED || work.status != MSS_OK) return status;
        /* A system that is singular to rounding keeps its upper bound, marked as unsettled. */
        if (status == MSS_OK) plain.smallest = 1 / inverse.largest;
        plain.smallest_settled = status == MSS_OK && inverse.largest_settled;
    }
    record_extremes(a, plain, preconditioned);
    return MSS_OK;
}

/* The stored work of the full spectra. */
typedef struct {
    double *done; /* the rows of A, its decomposition, and the rows of the preconditioned system */
    double *matrix; /* (K N, K N + N) the one in hand */
    size_t rows;    /* that it has room for, which grow with those of A that are done */
    double *sigma, *sigma_segments, *picard, *sums;
} DenseSpectra;

/* In tenths of the work: the rows of A, their decomposition, the preconditioned rows, and their
 * eigenvalues. LAPACK tells nothing while it works. */
enum { ROWS_DONE = 1, DECOMPOSED = 7, PRECONDITIONED_ROWS_DONE = 9, TENTHS = 10 };

/* Row k of the matrix is the map of unit vector k. */
static mss_status tabulate(SpectrumAnalysis *a, bool preconditioned, DenseSpectra *t,
                           Error *error) {
    SCOPED double *unit = new_zeros(a->size, 1);
    if (!unit) return OUT_OF_MEMORY(error);
    size_t first = (size_t)*t->done - (preconditioned ? a->size + 1 : 0);
    Meter meter = preconditioned
                      ? meter_part(a->meter, DECOMPOSED, PRECONDITIONED_ROWS_DONE, TENTHS)
                      : meter_part(a->meter, 0, ROWS_DONE, TENTHS);
    for (size_t k = first; k < a->size; k++) {
        if (k == t->rows)
            t->matrix = work_enlarge(&a->work, "matrix", t->rows = size_min(2 * k, a->size));
        TRY(a->work.status);
        unit[k] = 1;
        TRY(preconditioned
                ? apply_preconditioned(a, unit, t->matrix + k * a->size, error)
                : apply_a_transposed(&a->lin->op, unit, t->matrix + k * (a->size + a->n), error));
        unit[k] = 0;
        meter_count(meter, k + 1, a->size);
        TRY(unit_done(t->done, a->meter.control, error));
    }
    return MSS_OK;
}

/* The diagonal blocks of A are the -Phi_i. */
static mss_status segment_singular_values(const SpectrumAnalysis *a, const double *matrix,
                                          double *block, double *sigma, Error *error) {
    size_t n = a->n, count = a->size / n;
    for (size_t i = 0; i < count; i++) {
        for (size_t row = 0; row < n; row++)
            copy_doubles(block + row * n, matrix + (i * n + row) * (a->size + n) + i * n, n);
        TRY(singular_values(n, n, block, sigma + i * n, NULL, error));
    }
    return MSS_OK;
}

/* v = sum_k (u_k . b) / sigma_k v_k, so each mode adds its own term to g . v. */
static void truncated_sums(const SpectrumAnalysis *a, const double *left, const DenseSpectra *t) {
    const Linearisation *lin = a->lin;
    size_t size = a->size, parameters = lin->forcing.driven_count;
    size_t objectives = shown_objectives(lin->forcing.selection);
    const double *sigma = t->sigma, *right = t->matrix;
    double *picard = t->picard, *sums = t->sums;
    double *g = a->scratch, *readings = g + size + a->n;
    double horizon = (double)lin->segments->count * lin->segments->propagator.duration;
    multiply(A_BT, parameters, size, size, 1, lin->forcing.drives, left, 0, picard);
    for (size_t pair = 0; pair < objectives * parameters; pair++) {
        size_t j = pair / parameters, p = pair % parameters;
        double sum = 0;
        forcing_gradient(&lin->forcing, lin->segments, j, g);
        multiply(A_BT, 1, size, size + a->n, 1, g, right, 0, readings);
        for (size_t i = 0; i < lin->segments->count; i++)
            sum += forcing_offset(&lin->forcing, lin->segments, i, j, p);
        for (size_t k = 0; k < size; k++) {
            sum += picard[p * size + k] / sigma[k] * readings[k];
            sums[pair * size + k] = sum / horizon;
        }
    }
    for (size_t k = 0; k < parameters * size; k++) picard[k] = fabs(picard[k]);
}

static mss_status decompose(const SpectrumAnalysis *a, const DenseSpectra *t, Error *error) {
    SCOPED double *square = new_doubles(a->size, a->size);
    if (!square) return OUT_OF_MEMORY(error);
    TRY(segment_singular_values(a, t->matrix, square, t->sigma_segments, error));
    TRY(singular_values(a->size, a->size + a->n, t->matrix, t->sigma, square, error));
    if (t->picard) truncated_sums(a, square, t);
    return unit_done(t->done, a->meter.control, error);
}

static mss_status open_tables(SpectrumAnalysis *a, DenseSpectra *t) {
    size_t size = a->size, parameters = a->lin->forcing.driven_count;
    size_t objectives = shown_objectives(a->lin->forcing.selection);
    *t = (DenseSpectra){.done = work_counts(&a->work, "done", SCALAR, 2 * size + 1)};
    TRY(a->work.status);
    t->rows = size_min(
        size_max(declared_rows(&a->work, "matrix", 1), size_max((size_t)*t->done, 1)), size);
    t->matrix = work_finite(&a->work, "matrix", SHAPE(t->rows, size + a->n));
    t->sigma =
        work_finite(&a->work, path_in("found/", fact_name(FACT_SINGULAR_VALUES)).text, SHAPE(size));
    t->sigma_segments = work_finite(&a->work, "found/sigma_segments", SHAPE(size / a->n, a->n));
    if (!parameters) return a->work.status;
    t->picard = work_finite(&a->work, "found/picard", SHAPE(parameters, size));
    t->sums =
        work_numbers(&a->work, "found/truncated_sensitivity", SHAPE(objectives, parameters, size));
    return a->work.status;
}

static mss_status dense_spectrum(SpectrumAnalysis *a, Error *error) {
    size_t size = a->size;
    DenseSpectra t;
    TRY(open_tables(a, &t));
    TRY(tabulate(a, false, &t, error));
    if (*t.done == (double)size) TRY(decompose(a, &t, error));
    TRY(tabulate(a, true, &t, error));
    record_include(a->record, GROUP_SPECTRUM, a->work.record, work_path(&a->work, "found/").text,
                   true);
    double *plain = record_new(a->record, "/spectrum/eigenvalues_S", ENTRY_REALS, SHAPE(size));
    double *preconditioned =
        record_new(a->record, "/spectrum/eigenvalues_preconditioned", ENTRY_REALS, SHAPE(size));
    if (!plain || !preconditioned) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < size; k++) plain[k] = t.sigma[k] * t.sigma[k];
    TRY(symmetric_eigen(size, t.matrix, preconditioned, false, error));
    record_extremes(a, (Extremes){plain[0], plain[size - 1], true, true},
                    (Extremes){preconditioned[0], preconditioned[size - 1], true, true});
    return MSS_OK;
}

static mss_status find_spectrum(const Question *q, Estimator *shadowing, Record *findings,
                                Record *found, Error *error) {
    const Shooting *shooting;
    double gamma;
    TRY(shadowing_system(shadowing, &shooting, &gamma, error));
    const Linearisation *lin = &shooting->linearisation;
    size_t n = lin->segments->n, size = space_size(lin->op.space);
    bool dense = size <= q->config->settings.spectrum.dense_limit;
    double needed = 8 * (double)size * (dense ? 9 * (double)size : 2 * MOST_LANCZOS_STEPS);
    if (needed > q->resources.memory)
        return FAIL(error, MSS_FAILED,
                    "the spectrum needs about %.0f MB of memory, and %s leaves %.0f MB; lower "
                    "spectrum.dense_limit or time.horizon",
                    needed / 1e6, q->resources.memory_from, q->resources.memory / 1e6);
    SCOPED double *scratch = new_doubles(3, size + n);
    if (!scratch) return OUT_OF_MEMORY(error);
    Work work = work_open(findings, GROUP_SPECTRUM WORK_GROUP, SIGNATURE(dense, gamma), error);
    Meter meter = meter_of(lin->segments->propagator.control, SPECTRUM_PROGRESS);
    SpectrumAnalysis a = {lin,  &shooting->preconditioner, gamma, n, size, scratch, found, work,
                          meter};
    TRY(dense ? dense_spectrum(&a, error) : extremes_only(&a, error));
    meter_show(meter, 1);
    return MSS_OK;
}

const Analysis spectrum_analysis = {SPECTRUM_PROGRESS, GROUP_SPECTRUM,
                                    RESULT_CHANGES | AFFECTS_STUDY, find_spectrum};
