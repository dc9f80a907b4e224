#include "model/evaluator.h"

#include <math.h>

#include "base/linalg.h"

/* The cube root of the machine epsilon balances a central difference's two errors. */
static const double RELATIVE_STEP = 6e-6;

/* One lane's vectors, each long enough for states, parameters or objectives. */
enum { STATE, VECTOR, RESULT, COLUMN, MOVED, BEHIND, UNIT, SCRATCH_COUNT };

static size_t scratch_length(const mss_model *model) {
    return size_max(model->state_size, size_max(model->parameter_count, model->objective_count));
}

static double *scratch(const Evaluator *e, size_t which) {
    return e->scratch + which * scratch_length(e->call.model);
}

mss_status evaluator_init(Evaluator *e, Dynamics dynamics, size_t active, Error *error) {
    const mss_model *model = dynamics.model;
    *e = (Evaluator){{model, dynamics.parameters, new_doubles(model->work_size, 1)},
                     dynamics.ties,
                     dynamics.units,
                     model->state_size,
                     0,
                     active,
                     new_doubles(SCRATCH_COUNT, scratch_length(model))};
    if (e->call.work && e->scratch) return MSS_OK;
    evaluator_free(e);
    return OUT_OF_MEMORY(error);
}

void evaluator_free(Evaluator *e) {
    free(e->call.work);
    free(e->scratch);
    *e = (Evaluator){0};
}

static const double *lane_of(const Evaluator *e, const double *block, size_t lane, size_t which) {
    get_lane(e->n, block, lane, scratch(e, which));
    return scratch(e, which);
}

static void add_to_lane(size_t n, double scale, const double *vector, double *block, size_t lane) {
    for (size_t i = 0; i < n; i++) block[i * LANES + lane] += scale * vector[i];
}

typedef void Function(const mss_call *call, const double *u, double *out);

static void finish_difference(size_t count, double step, const double *behind, double *ahead) {
    for (size_t i = 0; i < count; i++) ahead[i] = (ahead[i] - behind[i]) / (2 * step);
}

/* The multiple of x to difference over, or 0 if x is nothing. An offset adds to the rounding and
 * not to the curvature, so it lengthens the step only by its cube root. */
static double step_along(const Evaluator *e, const double *u, const double *x) {
    double size = 0, length = 0;
    for (size_t i = 0; i < e->n; i++) {
        double unit = unit_of(e->units, i), own = fabs(u[i]) / unit, part = fabs(x[i]) / unit;
        size = own > size ? own : size;
        length = part > length ? part : length;
    }
    if (e->units.scaled) size = cbrt(fmax(size, 1));
    return length < 1e-290 ? 0 : RELATIVE_STEP * (size > 0 ? size : 1) / length;
}

/* The derivative along x of a function with `count` values. */
static void state_difference(const Evaluator *e, Function *function, size_t count, const double *u,
                             const double *x, double *out) {
    double step = step_along(e, u, x), *moved = scratch(e, MOVED);
    if (step == 0) {
        zero_doubles(out, count);
        return;
    }
    for (size_t i = 0; i < e->n; i++) moved[i] = u[i] + step * x[i];
    function(&e->call, moved, out);
    for (size_t i = 0; i < e->n; i++) moved[i] = u[i] - step * x[i];
    function(&e->call, moved, scratch(e, BEHIND));
    finish_difference(count, step, scratch(e, BEHIND), out);
}

static void parameter_difference(const Evaluator *e, Function *function, size_t count,
                                 const double *u, size_t p, double *out) {
    double value = e->call.parameters[p], *moved = scratch(e, MOVED);
    double step = RELATIVE_STEP * (value != 0 ? fabs(value) : 1);
    mss_call call = {e->call.model, moved, e->call.work};
    copy_doubles(moved, e->call.parameters, call.model->parameter_count);
    moved[p] = value + step;
    function(&call, u, out);
    moved[p] = value - step;
    function(&call, u, scratch(e, BEHIND));
    finish_difference(count, step, scratch(e, BEHIND), out);
}

static const double *unit_vector(const Evaluator *e, size_t i) {
    double *unit = scratch(e, UNIT);
    zero_doubles(unit, e->n);
    unit[i] = 1;
    return unit;
}

static void one_tangent(const Evaluator *e, const double *u, const double *x, double *out) {
    const mss_model *model = e->call.model;
    if (model->tangent)
        model->tangent(&e->call, u, x, out);
    else
        state_difference(e, model->rhs, e->n, u, x, out);
}

static void one_adjoint(const Evaluator *e, const double *u, const double *x, double *out) {
    if (e->call.model->adjoint) {
        e->call.model->adjoint(&e->call, u, x, out);
        return;
    }
    for (size_t i = 0; i < e->n; i++) {
        one_tangent(e, u, unit_vector(e, i), scratch(e, COLUMN));
        out[i] = dot(e->n, x, scratch(e, COLUMN));
    }
}

static const double *one_parameter_tangent(const Evaluator *e, const double *u, size_t p) {
    const mss_model *model = e->call.model;
    if (model->parameter_tangent)
        model->parameter_tangent(&e->call, u, p, scratch(e, RESULT));
    else
        parameter_difference(e, model->rhs, e->n, u, p, scratch(e, RESULT));
    return scratch(e, RESULT);
}

static void one_objective_gradient(const Evaluator *e, const double *u, size_t j, double *by_state,
                                   double *by_parameter) {
    const mss_model *model = e->call.model;
    double *slopes = scratch(e, COLUMN);
    if (model->objective_gradient) {
        zero_doubles(by_state, e->n);
        zero_doubles(by_parameter, model->parameter_count);
        model->objective_gradient(&e->call, u, j, by_state, by_parameter);
        return;
    }
    for (size_t i = 0; i < e->n; i++) {
        state_difference(e, model->objectives, model->objective_count, u, unit_vector(e, i),
                         slopes);
        by_state[i] = slopes[j];
    }
    for (size_t p = 0; p < model->parameter_count; p++) {
        parameter_difference(e, model->objectives, model->objective_count, u, p, slopes);
        by_parameter[p] = slopes[j];
    }
}

void difference_objectives(Evaluator *e, const double *u, const double *x, size_t parameter,
                           double scale, double *sums) {
    const mss_model *model = e->call.model;
    const double *state = lane_of(e, u, 0, STATE);
    double *slopes = scratch(e, RESULT);
    state_difference(e, model->objectives, model->objective_count, state, x, slopes);
    add_scaled(model->objective_count, scale, slopes, sums);
    if (parameter == SIZE_MAX) return;
    Ties led = ties_led_by(e->ties, parameter);
    for (size_t k = 0; k <= led.count; k++) {
        parameter_difference(e, model->objectives, model->objective_count, state,
                             k ? led.items[k - 1].follower : parameter, slopes);
        add_scaled(model->objective_count, scale * (k ? led.items[k - 1].slope : 1), slopes, sums);
    }
}

static void add_function(const Evaluator *e, Function *function, size_t count, const double *u,
                         double scale, double *sums) {
    for (size_t lane = e->first_active; lane < e->active; lane++) {
        function(&e->call, lane_of(e, u, lane, STATE), scratch(e, RESULT));
        add_to_lane(count, scale, scratch(e, RESULT), sums, lane);
    }
}

void plain_rhs(Evaluator *e, const double *u, const double *base, double scale, double *out) {
    copy_doubles(out, base, e->n * LANES);
    add_function(e, e->call.model->rhs, e->n, u, scale, out);
}

typedef void LinearMap(const Evaluator *e, const double *u, const double *x, double *out);

static void plain_linear(Evaluator *e, LinearMap *map, const double *u, const double *x,
                         const double *base, double scale, double *out) {
    copy_doubles(out, base, e->n * LANES);
    for (size_t lane = e->first_active; lane < e->active; lane++) {
        map(e, lane_of(e, u, lane, STATE), lane_of(e, x, lane, VECTOR), scratch(e, RESULT));
        add_to_lane(e->n, scale, scratch(e, RESULT), out, lane);
    }
}

void plain_tangent(Evaluator *e, const double *u, const double *x, const double *base, double scale,
                   double *out) {
    plain_linear(e, one_tangent, u, x, base, scale, out);
}

void plain_adjoint(Evaluator *e, const double *u, const double *x, const double *base, double scale,
                   double *out) {
    plain_linear(e, one_adjoint, u, x, base, scale, out);
}

void add_objectives(Evaluator *e, const double *u, double scale, double *sums) {
    const mss_model *model = e->call.model;
    if (model->objectives_block)
        model->objectives_block(&e->call, u, scale, sums);
    else
        add_function(e, model->objectives, model->objective_count, u, scale, sums);
}

static void add_partial_tangent(Evaluator *e, const double *u, size_t p, double scale,
                                double *sums) {
    if (e->call.model->parameter_tangent_block) {
        e->call.model->parameter_tangent_block(&e->call, u, p, scale, sums);
        return;
    }
    for (size_t lane = e->first_active; lane < e->active; lane++)
        add_to_lane(e->n, scale, one_parameter_tangent(e, lane_of(e, u, lane, STATE), p), sums,
                    lane);
}

void add_parameter_tangent(Evaluator *e, const double *u, size_t p, double scale, double *sums) {
    Ties led = ties_led_by(e->ties, p);
    add_partial_tangent(e, u, p, scale, sums);
    for (size_t k = 0; k < led.count; k++)
        add_partial_tangent(e, u, led.items[k].follower, scale * led.items[k].slope, sums);
}

void add_parameter_adjoint(Evaluator *e, const double *u, const double *x, double scale,
                           double *sums) {
    if (e->call.model->parameter_adjoint_block) {
        e->call.model->parameter_adjoint_block(&e->call, u, x, scale, sums);
        return;
    }
    for (size_t lane = e->first_active; lane < e->active; lane++) {
        const double *state = lane_of(e, u, lane, STATE), *vector = lane_of(e, x, lane, VECTOR);
        for (size_t p = 0; p < e->call.model->parameter_count; p++)
            sums[p * LANES + lane] += scale * dot(e->n, vector, one_parameter_tangent(e, state, p));
    }
}

void add_objective_gradient(Evaluator *e, const double *u, size_t j, double state_scale,
                            double *state_sums, double parameter_scale, double *parameter_sums) {
    const mss_model *model = e->call.model;
    if (model->objective_gradient_block) {
        model->objective_gradient_block(&e->call, u, j, state_scale, state_sums, parameter_scale,
                                        parameter_sums);
        return;
    }
    double *by_state = scratch(e, RESULT), *by_parameter = scratch(e, VECTOR);
    for (size_t lane = e->first_active; lane < e->active; lane++) {
        one_objective_gradient(e, lane_of(e, u, lane, STATE), j, by_state, by_parameter);
        add_to_lane(e->n, state_scale, by_state, state_sums, lane);
        add_to_lane(model->parameter_count, parameter_scale, by_parameter, parameter_sums, lane);
    }
}
