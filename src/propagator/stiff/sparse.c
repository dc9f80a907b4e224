/* The Jacobian as a sparse matrix, which SuiteSparse's KLU orders, factors and solves with. */
#include <klu.h>
#include <math.h>

#include "propagator/stiff/jacobian.h"
#include "propagator/stiff/matrix.h"

/* About half a minute for each factorisation, of which a run needs thousands. */
static const double MOST_FLOPS = 5e10;

/* Of a solve, for each entry of the factors. */
static const double WORK_PER_ENTRY = 0.16;

enum { KLU_WORK_VECTORS = 4 };

typedef struct {
    StiffMatrix base;
    Jacobian jacobian;
    klu_symbolic *ordering;
} Sparse;

/* As in a band, the pivots stay on the diagonal. So the factors have the size that was foreseen,
 * and a new shift can reuse their pattern. */
static klu_common klu_options(void) {
    klu_common options;
    klu_defaults(&options);
    options.btf = 0;
    options.tol = 0;
    options.scale = 0;
    options.halt_if_singular = 0;
    return options;
}

/* KLU's factors hold its scratch, so each solve takes a copy that points to its own. The solve
 * fails only for invalid arguments. */
static void solve(const StiffFactor *factor, size_t lanes, bool transposed, const double *in,
                  double *out, double *work) {
    const Sparse *sparse = (const Sparse *)factor->matrix;
    size_t n = (size_t)sparse->jacobian.n;
    klu_common options = klu_options();
    klu_numeric numbers = *(const klu_numeric *)factor->numbers;
    numbers.Xwork = work;
    double *vectors = work + KLU_WORK_VECTORS * n;
    split_lanes(n, lanes, in, vectors, n);
    (transposed ? klu_tsolve : klu_solve)(sparse->ordering, &numbers, (int)n, (int)lanes, vectors,
                                          &options);
    join_lanes(n, lanes, vectors, n, out);
}

static mss_status make(Dynamics dynamics, const double *state, StiffMatrix **matrix, Error *error) {
    Sparse *sparse = new_array(1, sizeof *sparse);
    if (!sparse) return OUT_OF_MEMORY(error);
    *matrix = &sparse->base;
    Jacobian *j = &sparse->jacobian;
    TRY(jacobian_probe(dynamics, state, j, error));
    klu_common options = klu_options();
    sparse->ordering = klu_analyze(j->n, j->starts, j->rows, &options);
    if (!sparse->ordering) return OUT_OF_MEMORY(error);
    double entries = sparse->ordering->lnz + sparse->ordering->unz, stiffest = 0;
    if (sparse->ordering->est_flops > MOST_FLOPS)
        return FAIL(error, MSS_FAILED,
                    "imex is too dear for this model, since the factors of its Jacobian would have "
                    "%.2g entries; set time.stepper = rk8pd and time.scheme = rk4",
                    entries);
    for (int k = 0; k < j->n; k++) stiffest = fmax(stiffest, fabs(j->values[j->starts[k]]));
    /* KLU starts with room for a fifth more entries, and has some twenty arrays of length n. */
    sparse->base = (StiffMatrix){&sparse_type,
                                 solve,
                                 stiffest,
                                 .solve_work = WORK_PER_ENTRY * entries,
                                 .factor_bytes = 1.2 * 12 * entries + 120.0 * j->n,
                                 .work_size = (KLU_WORK_VECTORS + LANES) * (size_t)j->n};
    return MSS_OK;
}

static void release(StiffMatrix *matrix) {
    Sparse *sparse = (Sparse *)matrix;
    klu_common options = klu_options();
    klu_free_symbolic(&sparse->ordering, &options);
    jacobian_free(&sparse->jacobian);
    free(sparse);
}

static void drop(void *numbers) {
    klu_common options = klu_options();
    klu_free_numeric(&(klu_numeric *){numbers}, &options);
}

/* Only a pivot that is not a number makes KLU leave the diagonal. */
static bool can_refactor(const klu_symbolic *ordering, const klu_numeric *numbers) {
    return numbers && !memcmp(numbers->Pnum, ordering->P, (size_t)ordering->n * sizeof(int));
}

static mss_status compute(StiffFactor *factor, double shift, Error *error) {
    const Sparse *sparse = (const Sparse *)factor->matrix;
    const Jacobian *j = &sparse->jacobian;
    double *values = new_doubles((size_t)j->starts[j->n], 1);
    if (!values) return OUT_OF_MEMORY(error);
    for (int k = 0; k < j->starts[j->n]; k++) values[k] = -shift * j->values[k];
    for (int k = 0; k < j->n; k++) values[j->starts[k]] += 1;
    klu_common options = klu_options();
    if (!can_refactor(sparse->ordering, factor->numbers) ||
        !klu_refactor(j->starts, j->rows, values, sparse->ordering, factor->numbers, &options)) {
        drop(factor->numbers);
        factor->numbers = klu_factor(j->starts, j->rows, values, sparse->ordering, &options);
    }
    free(values);
    return factor->numbers ? MSS_OK : OUT_OF_MEMORY(error);
}

const StiffType sparse_type = {jacobian_affordable, make, release, compute, drop,
                               .dear_factor = true};
