#include "diagnostics/lanczos.h"

#include <math.h>

#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"

enum { STEPS_PER_LOOK = 20 };

/* The relative distance from a Ritz value within which an eigenvalue must lie. */
static const double SETTLED = 2e-3;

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
    *extremes = (Extremes){values[0], values[m - 1],
                           fabs(t->beside[m - 1] * matrix[m - 1]) <= SETTLED * values[0],
                           fabs(t->beside[m - 1] * matrix[m * m - 1]) <= SETTLED * values[m - 1]};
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

mss_status lanczos_extremes(const SymmetricMap *map, bool need_smallest, Meter meter, Work *work,
                            Extremes *extremes, Error *error) {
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
