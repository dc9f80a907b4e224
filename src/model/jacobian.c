#include "model/jacobian.h"

#include <math.h>

mss_status jacobian_init(Jacobian *j, Dynamics dynamics, Error *error) {
    size_t n = dynamics.model->state_size, size = n * LANES;
    *j = (Jacobian){.state = new_blocks(1, 4 * n + dynamics.model->parameter_count)};
    if (!j->state) return OUT_OF_MEMORY(error);
    j->zero = j->state + size, j->in = j->zero + size, j->out = j->in + size;
    j->by_parameter = j->out + size;
    return evaluator_init(&j->evaluator, dynamics, 1, error);
}

void jacobian_free(Jacobian *j) {
    evaluator_free(&j->evaluator);
    free(j->state);
    *j = (Jacobian){0};
}

void jacobian_move(Jacobian *j, const double *u) {
    set_all_lanes(j->evaluator.n, j->state, u);
}

/* Puts the next vectors into the lanes, and counts them. */
static size_t load(Jacobian *j, size_t count, const double *vectors) {
    j->evaluator.active = size_min(count, LANES);
    rows_to_lanes(j->evaluator.n, j->evaluator.active, vectors, j->evaluator.n, j->in);
    return j->evaluator.active;
}

void jacobian_apply(Jacobian *j, bool transposed, size_t count, const double *vectors,
                    double *out) {
    size_t n = j->evaluator.n;
    for (size_t first = 0; first < count; first += LANES) {
        size_t active = load(j, count - first, vectors + first * n);
        (transposed ? evaluate_adjoint : evaluate_tangent)(&j->evaluator, j->state, j->in, j->zero,
                                                           1, j->out);
        get_lanes(n, j->out, active, out + first * n);
    }
}

void jacobian_fill(Jacobian *j, size_t stride, double *matrix) {
    size_t n = j->evaluator.n;
    for (size_t first = 0; first < n; first += LANES) {
        size_t active = j->evaluator.active = size_min(n - first, LANES);
        zero_doubles(j->in, n * LANES);
        for (size_t lane = 0; lane < active; lane++) j->in[(first + lane) * LANES + lane] = 1;
        evaluate_tangent(&j->evaluator, j->state, j->in, j->zero, 1, j->out);
        for (size_t i = 0; i < n; i++)
            for (size_t lane = 0; lane < active; lane++) {
                double entry = j->out[i * LANES + lane];
                matrix[i * stride + first + lane] = isfinite(entry) ? entry : 0;
            }
    }
}

static void add_lane(size_t n, const double *block, size_t lane, double *sums) {
    for (size_t i = 0; i < n; i++) sums[i] += block[i * LANES + lane];
}

void add_parameter_column(Jacobian *j, size_t parameter, double scale, double *sums) {
    j->evaluator.active = 1;
    zero_doubles(j->out, j->evaluator.n * LANES);
    add_parameter_tangent(&j->evaluator, j->state, parameter, scale, j->out);
    add_lane(j->evaluator.n, j->out, 0, sums);
}

void add_parameter_rows(Jacobian *j, size_t count, const double *vectors, double *partials) {
    size_t width = j->evaluator.call.model->parameter_count;
    for (size_t first = 0; first < count; first += LANES) {
        size_t active = load(j, count - first, vectors + first * j->evaluator.n);
        zero_doubles(j->by_parameter, width * LANES);
        add_parameter_adjoint(&j->evaluator, j->state, j->in, 1, j->by_parameter);
        for (size_t lane = 0; lane < active; lane++)
            add_lane(width, j->by_parameter, lane, partials + (first + lane) * width);
    }
}

/* It lands in the first lane of `out` and `by_parameter`. */
static void find_gradient(Jacobian *j, size_t objective, double scale) {
    size_t width = j->evaluator.call.model->parameter_count;
    j->evaluator.active = 1;
    zero_doubles(j->out, (j->evaluator.n + width) * LANES);
    add_objective_gradient(&j->evaluator, j->state, objective, scale, j->out, scale,
                           j->by_parameter);
}

void add_gradient(Jacobian *j, size_t objective, double scale, double *by_state, double *partials) {
    find_gradient(j, objective, scale);
    add_lane(j->evaluator.n, j->out, 0, by_state);
    add_lane(j->evaluator.call.model->parameter_count, j->by_parameter, 0, partials);
}

static double slope_along(const Jacobian *j, const double *vector, size_t parameter) {
    double sum = 0;
    for (size_t i = 0; i < j->evaluator.n; i++)
        sum += vector[i] != 0 ? vector[i] * j->out[i * LANES] : 0;
    if (parameter == SIZE_MAX) return sum;
    Ties led = ties_led_by(j->evaluator.ties, parameter);
    for (size_t k = 0; k < led.count; k++)
        sum += led.items[k].slope * j->by_parameter[led.items[k].follower * LANES];
    return sum + j->by_parameter[parameter * LANES];
}

void add_objective_slopes(Jacobian *j, size_t count, const double *vectors,
                          const size_t *parameters, double scale, double *changes) {
    size_t all = j->evaluator.call.model->objective_count;
    const mss_model *model = j->evaluator.call.model;
    bool has_gradient = model->objective_gradient || model->objective_gradient_block;
    for (size_t k = 0; !has_gradient && k < count; k++)
        difference_objectives(&j->evaluator, j->state, vectors + k * j->evaluator.n,
                              parameters ? parameters[k] : SIZE_MAX, scale, changes + k * all);
    for (size_t objective = 0; has_gradient && objective < all; objective++) {
        find_gradient(j, objective, scale);
        for (size_t k = 0; k < count; k++)
            changes[k * all + objective] +=
                slope_along(j, vectors + k * j->evaluator.n, parameters ? parameters[k] : SIZE_MAX);
    }
}
