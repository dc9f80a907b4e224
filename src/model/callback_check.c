/* Tests each of a model's optional callbacks against its rhs and objectives. */
#include "model/checks.h"

#include <math.h>

#include "base/linalg.h"
#include "base/random.h"
#include "model/evaluator.h"

static const double DIFFERENCE_TOLERANCE = 1e-6, ROUNDING_TOLERANCE = 1e-10;

enum { ATTEMPTS = 5 };

/* Not 1, so that a callback which ignores its scale is caught. */
static const double SCALE = 0.75;

typedef struct {
    Dynamics dynamics;
    size_t active, length; /* lanes, and the entries of a block that holds any result */
    const double *states;
    double *x, *y, *results[2];
    double *gaps; /* the least that each entry has had */
    double *moved_states, *moved_parameters;
} Comparison;

static Dynamics with_model(const Comparison *c, const mss_model *model) {
    Dynamics dynamics = c->dynamics;
    dynamics.model = model;
    return dynamics;
}

typedef enum {
    RHS,
    OBJECTIVES,
    TANGENT,
    ADJOINT,
    PARAMETER_TANGENT,
    PARAMETER_ADJOINT,
    OBJECTIVE_GRADIENT
} BlockOperation;

static size_t case_count(const mss_model *model, BlockOperation operation) {
    if (operation == PARAMETER_TANGENT) return model->parameter_count;
    return operation == OBJECTIVE_GRADIENT ? model->objective_count : 1;
}

/* For parameter or objective k. `out` starts as a copy of y, and gets one vector for each lane. */
static void apply(const Comparison *c, Evaluator *e, BlockOperation operation, size_t k,
                  double *out) {
    const double *u = c->states;
    if (operation == RHS) evaluate_rhs(e, u, c->y, SCALE, out);
    if (operation == OBJECTIVES) add_objectives(e, u, SCALE, out);
    if (operation == TANGENT) evaluate_tangent(e, u, c->x, c->y, SCALE, out);
    if (operation == ADJOINT) evaluate_adjoint(e, u, c->x, c->y, SCALE, out);
    if (operation == PARAMETER_TANGENT) add_parameter_tangent(e, u, k, SCALE, out);
    if (operation == PARAMETER_ADJOINT) add_parameter_adjoint(e, u, c->x, SCALE, out);
    if (operation == OBJECTIVE_GRADIENT)
        add_objective_gradient(e, u, k, SCALE, out, SCALE / 2, out + e->n * LANES);
}

/* Lowers the gaps to those of the results, and returns the largest. A difference across a jump is
 * huge, so the smaller result sets the size. A callback that is stiff in some terms hides its other
 * terms in rounding, hence the floor. */
static double lower_gaps(const Comparison *c) {
    static const double FLOOR = 1e-3;
    const double *tested = c->results[0], *expected = c->results[1];
    double size = FLOOR, largest = 0;
    for (size_t k = 0; k < c->length * LANES; k++)
        if (k % LANES < c->active && isfinite(tested[k] - expected[k]))
            size = fmax(size, fmin(fabs(tested[k] - c->y[k]), fabs(expected[k] - c->y[k])));
    for (size_t k = 0; k < c->length * LANES; k++) {
        if (k % LANES >= c->active) continue;
        c->gaps[k] = fmin(c->gaps[k], fabs(tested[k] - expected[k]) / size);
        largest = fmax(largest, c->gaps[k]);
    }
    return largest;
}

/* Moves the states at random, and away from zero, where a domain may end. Later attempts move the
 * parameters too. The last ones go without the scales, which on a slide are only its chatter. */
static Comparison moved_aside(const Comparison *c, size_t attempt) {
    static const double SHARES[ATTEMPTS] = {0, 1e-3, 1e-2, 1e-3, 1e-2};
    size_t size = c->dynamics.model->state_size * LANES, count = c->dynamics.model->parameter_count;
    double largest = max_abs(size, c->states), usual = largest > 0 ? largest : 1;
    Comparison near = *c;
    Units *units = &near.dynamics.units;
    units->scaled &= attempt <= ATTEMPTS / 2;
    random_fill(RANDOM_UNIFORM, PROBE_SEED, attempt, size + count, c->moved_states);
    for (size_t k = 0; k < size; k++) {
        double move = SHARES[attempt] * (units->scaled ? units->scales[k / LANES] : usual);
        c->moved_states[k] = c->states[k] + copysign(move * c->moved_states[k], c->states[k]);
    }
    for (size_t p = 0; p < count; p++) {
        double value = c->dynamics.parameters[p];
        c->moved_parameters[p] =
            value + SHARES[attempt] * c->moved_parameters[p] * (value != 0 ? value : 1);
    }
    near.states = c->moved_states;
    if (attempt > 1) near.dynamics.parameters = c->moved_parameters;
    return near;
}

/* A difference across a kink or a jump is no derivative. But a wrong callback is wrong nearby too,
 * so an entry counts only if it differs in every attempt. */
static mss_status compare(const Comparison *c, const mss_model *tested, const mss_model *trusted,
                          BlockOperation operation, double *gap, Error *error) {
    size_t attempts = operation >= TANGENT ? ATTEMPTS : 1;
    *gap = 0;
    for (size_t index = 0; index < case_count(tested, operation); index++) {
        double own = INFINITY;
        for (size_t k = 0; k < c->length * LANES; k++) c->gaps[k] = INFINITY;
        for (size_t attempt = 0; attempt < attempts && own > DIFFERENCE_TOLERANCE; attempt++) {
            Comparison near = attempt ? moved_aside(c, attempt) : *c;
            for (size_t side = 0; side < 2; side++) {
                SCOPED_BY(evaluator_free) Evaluator e = {0};
                TRY(evaluator_init(&e, with_model(&near, side ? trusted : tested), c->active,
                                   error));
                copy_doubles(c->results[side], c->y, c->length * LANES);
                apply(&near, &e, operation, index, c->results[side]);
            }
            own = lower_gaps(c);
        }
        *gap = fmax(*gap, own);
    }
    return MSS_OK;
}

/* |<J x, y> - <x, J^T y>|, relative to the lengths that enter it. */
static mss_status transpose_gap(const Comparison *c, const mss_model *model, double *gap,
                                Error *error) {
    SCOPED_BY(evaluator_free) Evaluator e = {0};
    TRY(evaluator_init(&e, with_model(c, model), c->active, error));
    double *forward = c->results[0], *backward = c->results[1];
    double left[LANES], right[LANES], squares[LANES], own_squares[LANES];
    evaluate_tangent(&e, c->states, c->x, c->x, 1, forward);
    evaluate_adjoint(&e, c->states, c->y, c->y, 1, backward);
    dot_lanes(e.n, forward, c->y, left);
    dot_lanes(e.n, backward, c->x, right);
    dot_lanes(e.n, forward, forward, squares);
    dot_lanes(e.n, c->x, c->x, own_squares);
    *gap = 0;
    for (size_t lane = 0; lane < c->active; lane++) {
        double relative = fabs(left[lane] - right[lane]) / sqrt(squares[lane] + own_squares[lane]);
        *gap = isfinite(relative) ? fmax(*gap, relative) : INFINITY;
    }
    return MSS_OK;
}

typedef struct {
    const char *name;
    size_t offset; /* of the callback in mss_model */
    BlockOperation operation;
} OptionalCallback;

#define CALLBACK(name, operation)                                                                  \
    { #name, offsetof(mss_model, name), operation }

static const OptionalCallback CALLBACKS[] = {
    CALLBACK(rhs_block, RHS),
    CALLBACK(objectives_block, OBJECTIVES),
    CALLBACK(tangent, TANGENT),
    CALLBACK(tangent_block, TANGENT),
    CALLBACK(adjoint, ADJOINT),
    CALLBACK(adjoint_block, ADJOINT),
    CALLBACK(parameter_tangent, PARAMETER_TANGENT),
    CALLBACK(parameter_tangent_block, PARAMETER_TANGENT),
    CALLBACK(parameter_adjoint_block, PARAMETER_ADJOINT),
    CALLBACK(objective_gradient, OBJECTIVE_GRADIENT),
    CALLBACK(objective_gradient_block, OBJECTIVE_GRADIENT)};
enum { CALLBACK_COUNT = sizeof CALLBACKS / sizeof *CALLBACKS };

static void copy_callback(mss_model *to, const mss_model *from, const OptionalCallback *callback) {
    memcpy((char *)to + callback->offset, (const char *)from + callback->offset, sizeof to->rhs);
}

/* Each callback is tried in a model that has no other optional one, so the blame is its own. */
static mss_status run_checks(const Comparison *c, CallbackCheck *checks, size_t *count,
                             Error *error) {
    const mss_model *model = c->dynamics.model;
    mss_model bare = *model;
    for (size_t i = 0; i < CALLBACK_COUNT; i++)
        copy_callback(&bare, &(mss_model){0}, &CALLBACKS[i]);
    CallbackCheck *check = checks;
    *check = (CallbackCheck){"rhs", "itself, for a finite and repeatable value", 0, 0};
    TRY(compare(c, &bare, &bare, RHS, &check++->error, error));
    *check = (CallbackCheck){"objectives", checks->against, 0, 0};
    TRY(compare(c, &bare, &bare, OBJECTIVES, &check++->error, error));
    bool all_right = true;
    for (const OptionalCallback *callback = CALLBACKS; callback < CALLBACKS + CALLBACK_COUNT;
         callback++) {
        mss_model tested = bare;
        copy_callback(&tested, model, callback);
        if (!memcmp((char *)&tested + callback->offset, (char *)&bare + callback->offset,
                    sizeof bare.rhs))
            continue;
        bool derivative = callback->operation >= TANGENT;
        *check =
            (CallbackCheck){callback->name, derivative ? "finite differences" : "the plain one", 0,
                            derivative ? DIFFERENCE_TOLERANCE : 10 * ROUNDING_TOLERANCE};
        TRY(compare(c, &tested, &bare, callback->operation, &check->error, error));
        all_right &= check->error <= check->tolerance;
        check++;
    }
    if (all_right && has_tangent(model) && has_adjoint(model)) {
        *check = (CallbackCheck){model->adjoint_block ? "adjoint_block" : "adjoint",
                                 "the dot-product identity", 0, ROUNDING_TOLERANCE};
        TRY(transpose_gap(c, model, &check++->error, error));
    }
    *count = (size_t)(check - checks);
    return MSS_OK;
}

mss_status check_model(Dynamics dynamics, const double *states, size_t count,
                       CallbackCheck checks[MOST_CHECKS], size_t *check_count, Error *error) {
    enum { LARGE = 2000 }; /* differencing an adjoint costs N^2 for each lane */
    const mss_model *model = dynamics.model;
    size_t length = model->state_size + model->parameter_count + model->objective_count;
    size_t size = length * LANES;
    SCOPED double *blocks = new_blocks(7, length);
    if (!blocks) return OUT_OF_MEMORY(error);
    Comparison c = {dynamics,
                    model->state_size > LARGE ? 1 : count,
                    length,
                    .states = blocks,
                    .x = blocks + size,
                    .y = blocks + 2 * size,
                    .results = {blocks + 3 * size, blocks + 4 * size},
                    .gaps = blocks + 5 * size,
                    .moved_states = blocks + 6 * size};
    c.moved_parameters = c.moved_states + model->state_size * LANES;
    set_lanes(model->state_size, blocks, count, states);
    random_probes(0, 2 * size, c.x);
    for (size_t k = 0; k < model->state_size * LANES; k++)
        c.x[k] *= unit_of(dynamics.units, k / LANES);
    return run_checks(&c, checks, check_count, error);
}
