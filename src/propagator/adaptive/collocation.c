#include "propagator/adaptive/collocation.h"

#include <math.h>

#include "base/linalg.h"

mss_status collocation_init(Collocation *c, const Tableau *tableau, size_t n, Error *error) {
    size_t size = RADAU_STAGES * n;
    *c = (Collocation){tableau, n, size, new_doubles(size + n + 4, size),
                       .pivots = new_array(size, sizeof(int))};
    if (!c->matrix || !c->pivots) return OUT_OF_MEMORY(error);
    c->scales = c->matrix + size * size, c->rates = c->scales + size, c->change = c->rates + size;
    c->stages = c->change + size, c->slopes = c->stages + size;
    return MSS_OK;
}

void collocation_free(Collocation *c) {
    free(c->matrix);
    free(c->pivots);
    *c = (Collocation){0};
}

bool collocation_factor(Collocation *c, Jacobian *jacobian, double step, const double *stages) {
    size_t n = c->n, size = c->size;
    for (size_t k = 0; k < size; k++) c->scales[k] = unit_of(jacobian->evaluator.units, k % n);
    for (size_t j = 0; j < RADAU_STAGES; j++) {
        jacobian_move(jacobian, stages + j * n);
        jacobian_fill(jacobian, n, c->slopes);
        for (size_t row = 0; row < size; row++) {
            double factor = -step * c->tableau->rows[row / n][j],
                   *entries = c->matrix + row * size + j * n;
            for (size_t k = 0; k < n; k++)
                entries[k] = factor * c->slopes[row % n * n + k] * c->scales[k];
        }
    }
    for (size_t k = 0; k < size; k++) c->matrix[k * size + k] += c->scales[k];
    return lu_factor(size, c->matrix, c->pivots);
}

void collocation_solve(const Collocation *c, bool transposed, double *vector) {
    for (size_t k = 0; transposed && k < c->size; k++) vector[k] *= c->scales[k];
    lu_solve(c->size, c->matrix, c->pivots, transposed, 1, vector);
    for (size_t k = 0; !transposed && k < c->size; k++) vector[k] *= c->scales[k];
}

/* Moves the stages, and says how far in weights. */
static double improve(Collocation *c, const mss_call *call, const double *start, double step,
                      const double *weights, double *stages) {
    size_t n = c->n;
    double move = 0;
    for (size_t j = 0; j < RADAU_STAGES; j++)
        call->model->rhs(call, stages + j * n, c->rates + j * n);
    for (size_t k = 0; k < c->size; k++) {
        c->change[k] = start[k % n] - stages[k];
        for (size_t j = 0; j < RADAU_STAGES; j++)
            c->change[k] += step * c->tableau->rows[k / n][j] * c->rates[j * n + k % n];
    }
    collocation_solve(c, false, c->change);
    if (!all_finite(c->size, c->change)) return INFINITY;
    for (size_t k = 0; k < c->size; k++) {
        stages[k] += c->change[k];
        move = fmax(move, fabs(c->change[k]) / weights[k % n]);
    }
    return move;
}

/* A factor serves for as long as each round gains two digits. */
bool find_stages(Collocation *c, Jacobian *jacobian, const double *start, double step,
                 const double *weights, double *stages) {
    enum { MOST_ROUNDS = 16, GAIN = 100 };
    double last = INFINITY, before = 0;
    for (int round = 0; round < MOST_ROUNDS; round++) {
        if (last > before / GAIN && !collocation_factor(c, jacobian, step, stages)) return false;
        before = last;
        last = improve(c, &jacobian->evaluator.call, start, step, weights, stages);
        if (last <= 1 || isinf(last)) break;
    }
    return last <= GAIN;
}
