/* GSL's explicit step types spend most of a cheap model's step in scalar sums, and the trajectory
 * is the serial part of a run. These take the same steps with vectorised sums. They read their
 * coefficients from GSL, by watching it take one step, so the two cannot differ. */
#include "propagator/ode/schemes.h"
#include "propagator/ode/tableau.h"

enum { LONGEST_RUN = 8 }; /* sums in flight, to keep the multipliers busy */

/* A linear combination of the rates, without the terms that are zero. */
typedef struct {
    size_t count;
    double factors[MOST_RK_STAGES];
    const double *terms[MOST_RK_STAGES];
} RateSum;

static void add_term(RateSum *sum, double factor, const double *term) {
    if (factor == 0) return;
    sum->factors[sum->count] = factor;
    sum->terms[sum->count++] = term;
}

typedef struct {
    Tableau tableau;
    size_t padded;
    double *work;               /* (stages + 2, padded) the rates, the start and a sum */
    RateSum sums[TABLEAU_ROWS]; /* of the rates, for a step of 1 */
} VectorStep;

static void list_terms(VectorStep *state) {
    for (size_t row = 0; row < TABLEAU_ROWS; row++)
        for (size_t j = 0; j < size_min(row, state->tableau.stages); j++)
            add_term(&state->sums[row], state->tableau.rows[row][j],
                     state->work + j * state->padded);
}

static void *imitate(const gsl_odeiv2_step_type *type, size_t n) {
    VectorStep *state = new_array(1, sizeof *state);
    if (state && read_tableau(type, &state->tableau)) {
        state->padded = ceil_div(n, LANES) * LANES;
        state->work = new_zeros(state->tableau.stages + 2, state->padded);
    }
    if (state && state->work) {
        list_terms(state);
        return state;
    }
    free(state);
    return NULL;
}

static void *alloc_rkck(size_t n) {
    return imitate(gsl_odeiv2_step_rkck, n);
}

static void *alloc_rk8pd(size_t n) {
    return imitate(gsl_odeiv2_step_rk8pd, n);
}

/* Vectors k to k + run of step * sum + start. start may be NULL. */
static inline __attribute__((always_inline)) void
sum_run(const RateSum *sum, double step, const Vector *start, size_t k, size_t run, Vector *out) {
    Vector totals[LONGEST_RUN];
    for (size_t r = 0; r < run; r++) totals[r] = (Vector){0};
    for (size_t t = 0; t < sum->count; t++) {
        const Vector *term = (const Vector *)sum->terms[t] + k;
        double factor = step * sum->factors[t];
        for (size_t r = 0; r < run; r++) totals[r] += factor * term[r];
    }
    for (size_t r = 0; r < run; r++) out[k + r] = start ? totals[r] + start[k + r] : totals[r];
}

static inline __attribute__((always_inline)) const double *
sum_row(const VectorStep *state, size_t row, double step, const Vector *start) {
    const RateSum *sum = &state->sums[row];
    Vector *out = (Vector *)(state->work + (state->tableau.stages + 1) * state->padded);
    size_t count = state->padded / LANES * PARTS, k = 0;
    for (; k + LONGEST_RUN <= count; k += LONGEST_RUN)
        sum_run(sum, step, start, k, LONGEST_RUN, out);
    for (; k + 4 <= count; k += 4) sum_run(sum, step, start, k, 4, out);
    for (; k < count; k++) sum_run(sum, step, start, k, 1, out);
    return (const double *)out;
}

/* rate_out is left as it is, since the control of the step gives it no weight. */
static int apply(void *context, size_t n, double t, double step, double u[], double estimate[],
                 const double rate_in[], double rate_out[], const gsl_odeiv2_system *system) {
    (void)rate_in, (void)rate_out;
    const VectorStep *state = context;
    double *start = state->work + state->tableau.stages * state->padded;
    copy_doubles(start, u, n);
    for (size_t i = 0; i < state->tableau.stages; i++) {
        int status =
            GSL_ODEIV_FN_EVAL(system, t, i ? sum_row(state, i, step, (Vector *)start) : start,
                              state->work + i * state->padded);
        if (status != GSL_SUCCESS) return status;
    }
    copy_doubles(u, sum_row(state, TABLEAU_WEIGHTS, step, (Vector *)start), n);
    copy_doubles(estimate, sum_row(state, TABLEAU_ERROR_WEIGHTS, step, NULL), n);
    return GSL_SUCCESS;
}

static unsigned order(void *state) {
    return ((VectorStep *)state)->tableau.order;
}

static void release(void *state) {
    free(((VectorStep *)state)->work);
    free(state);
}

const gsl_odeiv2_step_type ISA_SYMBOL(vector_rkck) = {
    .name = "rkck", .alloc = alloc_rkck, .apply = apply, .order = order, .free = release};
const gsl_odeiv2_step_type ISA_SYMBOL(vector_rk8pd) = {
    .name = "rk8pd", .alloc = alloc_rk8pd, .apply = apply, .order = order, .free = release};
