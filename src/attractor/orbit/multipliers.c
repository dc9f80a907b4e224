/* Whether an orbit attracts, from the eigenvalues of K: the rates of a steady state, or one less
 * than the multipliers of a cycle. */
#include <complex.h>

#include "attractor/orbit/closure.h"
#include "base/linalg.h"
#include "base/random.h"

/* The decay of a mode over the period, as a logarithm. */
static double decay_of(const Closure *c, double complex value) {
    if (c->equations->regime) return -creal(value);
    return -log1p(fmax(2 * creal(value) + pow(cabs(value), 2), -1)) / 2;
}

/* A mode that only turns has no decay but its error. */
static void add_mode(const Closure *c, double complex value, Attraction *a) {
    double decay = decay_of(c, value), share = decay / cabs(value);
    a->attracts &= share > (c->equations->regime ? 1e-10 : 1e3 * c->guess.tolerance);
    a->damping = fmin(a->damping, share);
    a->slowest = fmin(a->slowest, decay / c->guess.period);
}

/* Rounding hides the small eigenvalues of K, which are the large ones of its inverse. */
static mss_status small_modes(Closure *c, Attraction *a, Error *error) {
    size_t size = c->equations->size, hidden = 0;
    SCOPED double *matrix = new_doubles(size, size), *real = new_doubles(2, size);
    if (!matrix || !real) return OUT_OF_MEMORY(error);
    double *imaginary = real + size, resolved = 0;
    for (int inverse = 0; inverse <= (hidden > 0); inverse++) {
        zero_doubles(matrix, size * size);
        for (size_t i = 0; i < size; i++) matrix[i * size + i] = 1;
        TRY(inverse ? closure_solve(c, false, size, matrix, error)
                    : closure_product(c, c, false, size, matrix, error));
        TRY(general_eigen(size, matrix, real, imaginary, NULL, error));
        double largest = fmax(max_abs(size, real), max_abs(size, imaginary));
        if (!inverse) resolved = c->equations->regime ? 1e-7 * largest : 1e-4;
        for (size_t k = 0; k < size; k++) {
            double complex value = real[k] + I * imaginary[k];
            bool counts =
                cabs(value) >= (inverse ? fmax(0.1 / resolved, 1e-13 * largest) : resolved);
            if (counts) add_mode(c, inverse ? 1 / value : value, a);
            hidden += !counts;
        }
    }
    return MSS_OK;
}

/* ---- Large systems. */

enum { BLOCK = 8 };

static mss_status plain_product(void *closure, size_t count, double *vectors, Error *error) {
    return closure_product(closure, closure, false, count, vectors, error);
}

/* Adds so many blocks of a Krylov space: that of the preconditioner if there is one, or else of K.
 */
static mss_status add_blocks(Closure *c, Subspace *space, size_t blocks, size_t *count,
                             double *vectors, Error *error) {
    for (size_t block = 0; block < blocks && *count; block++) {
        closure_precondition(c, false, *count, vectors);
        TRY(subspace_extend(space, (MatrixProduct){plain_product, c}, count, vectors, error));
        if (!c->preconditioner.matrix)
            copy_doubles(vectors, space->products.values + (space->rank - *count) * space->n,
                         *count * space->n);
    }
    return MSS_OK;
}

/* Only a mode that is known better than its own decay counts. *settled says that the one that
 * decays least is among them. */
static mss_status judge_subspace(const Closure *c, const Subspace *space, Attraction *a,
                                 bool *settled, Error *error) {
    static const double SHARE = 0.3;
    size_t rank = space->rank;
    SCOPED double *values = new_doubles(3, rank);
    if (!values) return OUT_OF_MEMORY(error);
    TRY(ritz_values(space, values, error));
    double least = INFINITY;
    *a = (Attraction){true, 1, INFINITY};
    for (size_t k = 0; k < rank; k++) {
        double complex value = values[k] + I * values[rank + k];
        double decay = decay_of(c, value),
               distance = c->equations->regime ? fabs(decay) : fabs(1 - cabs(1 + value));
        bool known = values[2 * rank + k] < (decay > 0 ? SHARE : SHARE / 10) * distance;
        if (known) add_mode(c, value, a);
        if (decay < least) least = decay, *settled = known;
    }
    if (isinf(a->slowest)) a->slowest = fabs(least) / c->guess.period;
    return MSS_OK;
}

/* The preconditioner for a time brings out the modes of about that time, so it goes through them
 * all. */
static mss_status search_rates(Closure *c, Subspace *space, double *vectors, Attraction *a,
                               Error *error) {
    enum { STEPS = 6, PLAIN_STEPS = 60, FACTOR = 30 };
    size_t count = 1;
    bool settled;
    if (!c->preconditioner.matrix) TRY(add_blocks(c, space, PLAIN_STEPS, &count, vectors, error));
    double longest = 1 / c->decay,
           stiffest = c->preconditioner.matrix ? c->preconditioner.matrix->stiffest : 0;
    for (double time = stiffest > 0 ? FACTOR / stiffest : longest; c->preconditioner.matrix;
         time *= FACTOR) {
        TRY(prepare_preconditioner(c, fmin(time, longest), error));
        TRY(add_blocks(c, space, STEPS, &count, vectors, error));
        if (time >= longest) break;
    }
    return judge_subspace(c, space, a, &settled, error);
}

static mss_status search_multipliers(Closure *c, Subspace *space, double *vectors, Attraction *a,
                                     Error *error) {
    enum { BLOCKS = 2, ROUNDS = 9 };
    size_t count = BLOCK;
    bool settled = false;
    for (size_t round = 0; round < ROUNDS && !settled; round++) {
        TRY(add_blocks(c, space, BLOCKS, &count, vectors, error));
        TRY(judge_subspace(c, space, a, &settled, error));
    }
    return MSS_OK;
}

mss_status find_attraction(Closure *c, Attraction *a, Error *error) {
    size_t size = c->equations->size;
    *a = (Attraction){true, 1, INFINITY};
    if (c->matrix) return small_modes(c, a, error);
    SCOPED_BY(subspace_free) Subspace space = {.n = size};
    SCOPED double *vectors = new_doubles(BLOCK, size);
    if (!vectors) return OUT_OF_MEMORY(error);
    random_probes(0, BLOCK * size, vectors);
    return (c->equations->regime ? search_rates : search_multipliers)(c, &space, vectors, a, error);
}

/* The probe is positive, so that it has its part in any sum that is conserved. */
mss_status is_regular(Closure *c, Closure *nearby, bool *regular, Error *error) {
    static const double LARGEST_ERROR = 0.05;
    size_t size = c->equations->size;
    SCOPED double *probe = new_doubles(2, size);
    if (!probe) return OUT_OF_MEMORY(error);
    double *back = probe + size;
    random_fill(RANDOM_UNIFORM, PROBE_SEED, 0, size, probe);
    for (size_t i = 0; i < size; i++) back[i] = probe[i] += 0.5;
    TRY(closure_product(c, nearby, false, 1, back, error));
    TRY(closure_solve(c, false, 1, back, error));
    add_scaled(size, -1, probe, back);
    *regular = c->solvable && max_abs(size, back) < LARGEST_ERROR;
    return MSS_OK;
}
