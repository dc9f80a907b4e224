#include "propagator/stiff/miss.h"

#include <math.h>

#include "base/linalg.h"
#include "model/fields.h"

/* A miss lasts if the longest step that it allows changes the Jacobian by under this share of it.
 * One above the second share of L always counts, since L is then no picture of the Jacobian. */
static const double LASTING_CHANGE = 0.025, GROSS_SHARE = 0.25;

typedef struct {
    Evaluator evaluator;
    const double *state;
    size_t counted;               /* entries of a block; scalars only if a sparse L has them */
    double *u, *x, *base, *found; /* blocks; x has random signs */
    double *work;
} Trial;

static double size_of(const Trial *t, const double *block) {
    double largest = 0;
    for (size_t k = 0; k < t->counted; k++) {
        double size = fabs(block[k]) / unit_of(t->evaluator.units, k / LANES);
        largest = size > largest ? size : largest;
    }
    return all_finite(t->counted, block) ? largest : INFINITY;
}

/* found = (L - df/du) x at a state. */
static void find_miss(Trial *t, const double *state) {
    set_all_lanes(t->evaluator.n, t->u, state);
    evaluate_tangent(&t->evaluator, t->u, t->x, t->base, -1, t->found);
}

/* How far a linearly implicit Euler step moves the miss that was last found. */
static mss_status change_in_step(Trial *t, const StiffMatrix *matrix, double step, double *change,
                                 Error *error) {
    size_t n = t->evaluator.n;
    double *rate = t->u, *moved = t->work + matrix->work_size;
    StiffFactor factor = {matrix, NULL, FOR_ONE_VECTOR};
    TRY(matrix->type->factor(&factor, step, error));
    t->evaluator.call.model->rhs(&t->evaluator.call, t->state, rate);
    matrix->solve(&factor, 1, false, rate, moved, t->work);
    matrix->type->drop(factor.numbers);
    for (size_t i = 0; i < n; i++) moved[i] = t->state[i] + step * moved[i];
    add_scaled(n * LANES, -1, t->found, t->base);
    find_miss(t, moved);
    *change = size_of(t, t->found);
    return MSS_OK;
}

static mss_status run_trial(Trial *t, const StiffFactor *product, double *miss, Error *error) {
    const mss_model *model = t->evaluator.call.model;
    size_t size = t->evaluator.n * LANES, in_fields = fields_size(model) * LANES;
    t->counted = model->stencil_reach == SIZE_MAX ? size : in_fields;
    t->x = t->u + size, t->base = t->x + size, t->found = t->base + size, t->work = t->found + size;
    uint64_t signs = 1; /* Knuth's congruential sequence, since GSL's would cost a step or two */
    for (size_t k = 0; k < t->counted; k++) {
        signs = signs * 6364136223846793005U + 1442695040888963407U;
        t->x[k] = unit_of(t->evaluator.units, k / LANES) * (1 - 2 * (double)(signs >> 63));
    }
    product->matrix->solve(product, LANES, false, t->x, t->base, t->work);
    zero_doubles(t->base + in_fields, size - in_fields);
    find_miss(t, t->state);
    *miss = size_of(t, t->found);
    if (!(*miss > 0 && *miss < GROSS_SHARE * size_of(t, t->base))) return MSS_OK;
    double change;
    TRY(change_in_step(t, product->matrix, LARGEST_MISS / *miss, &change, error));
    if (isfinite(change) && change > LASTING_CHANGE * *miss) *miss = 0;
    return MSS_OK;
}

mss_status measure_miss(Dynamics dynamics, const double *state, const StiffFactor *product,
                        double *miss, Error *error) {
    Trial t = {.state = state};
    TRY(evaluator_init(&t.evaluator, dynamics, LANES, error));
    t.u = new_zeros((4 * LANES + 1) * t.evaluator.n + product->matrix->work_size, 1);
    mss_status status = t.u ? run_trial(&t, product, miss, error) : OUT_OF_MEMORY(error);
    free(t.u);
    evaluator_free(&t.evaluator);
    return status;
}
