#include "analysis/spectrum.h"

#include <math.h>

#include "analysis/lanczos.h"
#include "base/linalg.h"

typedef struct {
    const Linearisation *lin;
    const Preconditioner *pc;
    double gamma;
    size_t n, size;  /* N and K N */
    double *scratch; /* (3, K N + N) */
    Record *record;
} Analysis;

static mss_status apply_plain(void *context, const double *x, double *out, Error *error) {
    const Analysis *a = context;
    return apply_s(&a->lin->op, x, a->scratch, out, error);
}

/* M^1/2 (S + gamma R) M^1/2 is symmetric, with the eigenvalues of the preconditioned system. */
static mss_status apply_preconditioned(void *context, const double *x, double *out, Error *error) {
    const Analysis *a = context;
    double *scaled = a->scratch + a->size + a->n, *image = scaled + a->size;
    TRY(precondition(a->pc, a->gamma, 0.5, x, scaled, error));
    TRY(apply_regularised(a->pc, a->gamma, scaled, a->scratch, image, error));
    return precondition(a->pc, a->gamma, 0.5, image, out, error);
}

static mss_status apply_inverse(void *context, const double *x, double *out, Error *error) {
    const Analysis *a = context;
    return solve_directly(a->pc, 0, 1, x, out, error);
}

static void record_extremes(const Analysis *a, Extremes plain, Extremes preconditioned) {
    double values[] = {plain.largest, plain.smallest, preconditioned.largest,
                       preconditioned.smallest};
    double settled[] = {plain.largest_settled, plain.smallest_settled,
                        preconditioned.largest_settled, preconditioned.smallest_settled};
    double conditions[] = {values[0] / values[1], values[2] / values[3]};
    record_copy(a->record, "/spectrum/extremes", SHAPE(2, 2), values);
    record_copy(a->record, "/spectrum/extremes_settled", SHAPE(2, 2), settled);
    record_copy(a->record, "/spectrum/condition_numbers", SHAPE(2), conditions);
}

/* The small end of S is so crowded that Lanczos needs the inverse, where there is one. */
static mss_status extremes_only(Analysis *a, Error *error) {
    const Control *control = a->lin->segments->propagator.control;
    bool invertible = direct_possible(a->pc);
    Extremes plain, preconditioned, inverse;
    TRY(lanczos_extremes(&(SymmetricMap){a->size, apply_plain, a}, !invertible, control, &plain,
                         error));
    TRY(lanczos_extremes(&(SymmetricMap){a->size, apply_preconditioned, a}, true, control,
                         &preconditioned, error));
    if (invertible) {
        mss_status status = lanczos_extremes(&(SymmetricMap){a->size, apply_inverse, a}, false,
                                             control, &inverse, error);
        if (status == MSS_STOPPED) return status;
        /* A system that is singular to rounding keeps its upper bound, marked as unsettled. */
        if (status == MSS_OK) plain.smallest = 1 / inverse.largest;
        plain.smallest_settled = status == MSS_OK && inverse.largest_settled;
    }
    record_extremes(a, plain, preconditioned);
    return MSS_OK;
}

/* Row k of the matrix is the map of unit vector k. */
static mss_status tabulate(Analysis *a, bool preconditioned, double *matrix, Error *error) {
    double *unit = new_zeros(a->size, 1);
    mss_status status = unit ? MSS_OK : OUT_OF_MEMORY(error);
    for (size_t k = 0; status == MSS_OK && k < a->size; k++) {
        unit[k] = 1;
        status = preconditioned
                     ? apply_preconditioned(a, unit, matrix + k * a->size, error)
                     : apply_a_transposed(&a->lin->op, unit, matrix + k * (a->size + a->n), error);
        unit[k] = 0;
        if (status == MSS_OK && control_expired(a->lin->segments->propagator.control))
            status = PAUSED(error);
    }
    free(unit);
    return status;
}

/* The diagonal blocks of A are the -Phi_i. */
static mss_status segment_singular_values(const Analysis *a, const double *matrix, double *block,
                                          Error *error) {
    size_t n = a->n, count = a->size / n;
    double *sigma = record_new(a->record, "/spectrum/sigma_segments", ENTRY_REALS, SHAPE(count, n));
    if (!sigma) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < count; i++) {
        for (size_t row = 0; row < n; row++)
            copy_doubles(block + row * n, matrix + (i * n + row) * (a->size + n) + i * n, n);
        TRY(singular_values(n, n, block, sigma + i * n, NULL, error));
    }
    return MSS_OK;
}

/* v = sum_k (u_k . b) / sigma_k v_k, so each mode adds its own term to g . v. */
static mss_status truncated_sums(const Analysis *a, const double *left, const double *sigma,
                                 const double *right, Error *error) {
    const Linearisation *lin = a->lin;
    size_t size = a->size, parameters = lin->forcing.driven_count;
    size_t objectives = shown_objectives(lin->forcing.selection);
    if (!parameters) return MSS_OK;
    double *picard =
        record_new(a->record, "/spectrum/picard", ENTRY_REALS, SHAPE(parameters, size));
    double *sums = record_new(a->record, "/spectrum/truncated_sensitivity", ENTRY_REALS,
                              SHAPE(objectives, parameters, size));
    if (!picard || !sums) return OUT_OF_MEMORY(error);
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
    return MSS_OK;
}

static mss_status all_values(Analysis *a, double *matrix, double *square, Error *error) {
    size_t size = a->size;
    double *sigma = record_new(a->record, "/spectrum/sigma_A", ENTRY_REALS, SHAPE(size));
    double *plain = record_new(a->record, "/spectrum/eigenvalues_S", ENTRY_REALS, SHAPE(size));
    double *preconditioned =
        record_new(a->record, "/spectrum/eigenvalues_preconditioned", ENTRY_REALS, SHAPE(size));
    if (!sigma || !plain || !preconditioned) return OUT_OF_MEMORY(error);
    TRY(tabulate(a, false, matrix, error));
    TRY(segment_singular_values(a, matrix, square, error));
    TRY(singular_values(size, size + a->n, matrix, sigma, square, error));
    TRY(truncated_sums(a, square, sigma, matrix, error));
    for (size_t k = 0; k < size; k++) plain[k] = sigma[k] * sigma[k];
    TRY(tabulate(a, true, square, error));
    TRY(symmetric_eigen(size, square, preconditioned, false, error));
    record_extremes(a, (Extremes){plain[0], plain[size - 1], true, true},
                    (Extremes){preconditioned[0], preconditioned[size - 1], true, true});
    return MSS_OK;
}

static mss_status dense_spectrum(Analysis *a, Error *error) {
    double *matrix = new_doubles(a->size, a->size + a->n), *square = new_doubles(a->size, a->size);
    mss_status status =
        matrix && square ? all_values(a, matrix, square, error) : OUT_OF_MEMORY(error);
    free(matrix);
    free(square);
    return status;
}

mss_status analyse_spectrum(const Shooting *shooting, double gamma, size_t dense_limit,
                            Record *record, Error *error) {
    const Linearisation *lin = &shooting->linearisation;
    size_t n = lin->segments->n, size = space_size(lin->op.space);
    Analysis a = {lin, &shooting->preconditioner, gamma, n, size, new_doubles(3, size + n), record};
    if (!a.scratch) return OUT_OF_MEMORY(error);
    control_progress(lin->segments->propagator.control, "spectrum", 0);
    mss_status status = size <= dense_limit ? dense_spectrum(&a, error) : extremes_only(&a, error);
    free(a.scratch);
    return status;
}
