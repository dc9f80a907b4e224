/* The contract that every Propagator keeps, whatever is inside it. A new one is a row of VARIANTS.
 */
#include "grids.h"
#include "propagator/adaptive/adaptive.h"
#include "propagator/map/map.h"
#include "propagator/march.h"
#include "propagator/noisy/noisy.h"
#include "propagator/ode/ode.h"
#include "propagator/stepper/stepper.h"
#include "test_equations_plugin.h"

typedef struct {
    Propagator (*make)(Dynamics dynamics, double duration, const Control *control);
    const char *model, *integrator, *scheme; /* without a model or a grid, the Henon map */
    mss_model_options options;
    double duration;
    size_t steps;
    bool plain; /* the model keeps only the callbacks that it must have */
    const GridRecipe *grid;
    const char *equations;
} Variant;

static Propagator adaptive(Dynamics dynamics, double duration, const Control *own) {
    Propagator plain = ode_propagator(dynamics, duration, own);
    return adaptive_propagator(&plain, 1e-13);
}

/* The last parameter moves each switch. The oscillator with friction sticks twice in a turn. */
static const char STIFF[] = "x' = y\ny' = -x + m*(1 - x^2)*y - 3000*(y - z)\nz' = 3000*(y - z)\n"
                            "[parameters]\nm = 1\n[objectives]\nJ = m*x*z",
                  JUMPS[] = "x' = sign(x - b) - a*sign(y) - x\ny' = a*sign(x - b) + sign(y) - y\n"
                            "[parameters]\na = 2\nb = 0.1\n[objectives]\nJ = if(y > b, x, 1)",
                  SLIDES[] = "g = 1 - p^2 - q^2\np' = g*p - q/2\nq' = g*q + p/2\nx' = v\n"
                             "v' = F*p - x - v - sign(v - b*x)\n"
                             "[parameters]\nF = 2\nb = 0.1\n[objectives]\nJ = x*(x + b*v)";

/* In the first, each noise moves what the other's strength depends on. */
static const char
    KICKED[] = "x' = y - x^3 + s*cos(x*y)*noise()\ny' = -x - y + sin(s*x)*noise()\n"
               "[parameters]\ns = 0.7\n[objectives]\nJ = s*x*y",
    KICKED_FIELD[] =
        "w[i] = noise()\nu[i]' = u[i+1] - 3*u[i] + u[i-1] - u[i]^3 + s*(w[i+1] - w[i])\n"
        "[model]\nn = 11\n[parameters]\ns = 0.7\n[objectives]\nJ = mean(u[i]^2)",
    KICKED_MAP[] = "next(x) = sin(a*x + y + noise()^2)\nnext(y) = x*noise()/3\n"
                   "[parameters]\na = 0.7\n[objectives]\nJ = a*x*y";

/* Implicit steps take transforms on the first, and sparse factors on the second. */
static const GridRecipe PLANE = {.fields = {{{9, 8}, {1, 0}}, {{9, 8}, {1, 0}}}},
                        NETWORK = {.fields = {{{65}, {0}}, {{65}, {0}}}, .links = 40};

static const Variant VARIANTS[] = {
    {ode_propagator, "lorenz", "rk8pd", "rk4", {0}, 0.5, 200, .plain = false},
    {ode_propagator, "lorenz", "rk4", "rk4", {0}, 0.5, 200, .plain = true},
    {ode_propagator, "lorenz96", "rkf45", "imex", {.n = 11}, 0.3, 100, .plain = false},
    {ode_propagator, "ks", "rkck", "rk4", {.n = 31, .length = 32}, 4, 200, .plain = false},
    {ode_propagator, "ks", "imex", "imex", {.n = 31, .length = 32}, 4, 200, .plain = false},
    {ode_propagator, NULL, "imex", "imex", {0}, 0.02, 12, .grid = &PLANE},
    {ode_propagator, NULL, "imex", "imex", {0}, 0.02, 12, .grid = &NETWORK},
    {map_propagator, NULL, "map", "map", {0}, 3, 3, .plain = true},
    {stepper_propagator, "lorenz", "own", "own", {0}, 0.5, 250, .plain = true},
    {adaptive, "lorenz", "rk8pd", "rk4", {0}, 0.5, 4, .plain = false},
    {adaptive, NULL, "rk8pd", "rk4", {0}, 0.2, 4, .equations = STIFF},
    {adaptive, NULL, "rk8pd", "rk4", {0}, 1.3, 4, .equations = JUMPS},
    {adaptive, NULL, "rk8pd", "rk4", {0}, 4.1, 4, .equations = SLIDES},
    {noisy_propagator, NULL, "rk4", "rk4", {0}, 0.5, 10, .equations = KICKED},
    {noisy_propagator, NULL, "imex", "imex", {0}, 0.25, 64, .equations = KICKED_FIELD},
    {noisy_propagator, NULL, "map", "map", {0}, 3, 3, .equations = KICKED_MAP}};

enum { SEGMENTS = 5, VECTORS = 3 }; /* a group that is not full */

typedef struct {
    const Variant *variant;
    Model model;
    Propagator p;
    Control control;
    atomic_int stop;
    StepperLog log;
    size_t n, size, parameters, objectives; /* size is that of the starts */
    double *starts;
    Linearised *group;
} Fixture;

static double *integrated(const Fixture *b, const double *from, double duration, Stretch *stretch) {
    Integrator *integrator;
    double *u = copy_of(b->n, from);
    stretch->duration = duration, stretch->tolerance = 1e-9;
    OK(b->p.type->open_integrator(&b->p, b->variant->integrator, &integrator, &error));
    OK(b->p.type->integrate(integrator, stretch, u, &error));
    integrator_close(integrator);
    return u;
}

static void keep_required_callbacks(mss_model *model) {
    size_t optional = offsetof(mss_model, tangent);
    memset((char *)model + optional, 0, sizeof *model - optional);
}

static void henon(const mss_call *call, const double *u, double *out) {
    out[0] = 1 - call->parameters[0] * tanh(u[0]) * u[0] + u[1];
    out[1] = call->parameters[1] * u[0];
}

static void product(const mss_call *call, const double *u, double *out) {
    out[0] = call->parameters[1] * u[0] * u[1];
}

/* With a tanh, so that every start stays bounded. */
static Model henon_model(void) {
    Model model = {{.state_size = 2,
                    .parameter_count = 2,
                    .objective_count = 1,
                    .rhs = henon,
                    .objectives = product},
                   .parameters = new_doubles(2, 1)};
    model.parameters[0] = 1.6, model.parameters[1] = 0.3;
    return model;
}

/* The classical Runge-Kutta scheme for a model of three variables. */
static const char *step(const mss_call *call, size_t steps, double *u, double *objectives) {
    static const double AHEAD[] = {0, 0.5, 0.5, 1}, WEIGHTS[] = {1, 2, 2, 1};
    double dt = call->model->step_size;
    for (size_t k = 0; k < steps; k++) {
        double rate[3] = {0}, sum[3] = {0}, stage[3];
        for (size_t s = 0; s < 4; s++) {
            for (size_t i = 0; i < 3; i++) stage[i] = u[i] + AHEAD[s] * dt * rate[i];
            call->model->rhs(call, stage, rate);
            add_scaled(3, WEIGHTS[s] / 6, rate, sum);
        }
        add_scaled(3, dt, sum, u);
        call->model->objectives(call, u, objectives + k * call->model->objective_count);
    }
    return NULL;
}

static void set_up(Fixture *b, const Variant *variant) {
    *b = (Fixture){.variant = variant, .control = control};
    b->control.stop = &b->stop;
    if (variant->model)
        OK(model_builtin(variant->model, &variant->options, &b->model, &error));
    else if (variant->equations)
        b->model = typed_model(variant->equations);
    else
        b->model = variant->grid ? grid_model(variant->grid, 1, 1) : henon_model();
    if (variant->plain) keep_required_callbacks(&b->model.definition);
    if (variant->make == stepper_propagator) {
        b->model.definition.step = step;
        b->model.definition.step_size = variant->duration / (double)variant->steps;
        b->log.difference = 1e-7;
    }
    Dynamics dynamics = dynamics_of(&b->model, b->model.parameters);
    dynamics.log = &b->log;
    Propagator bare = variant->make(dynamics, variant->duration, &b->control);
    assert_true(bare.group_size >= SMALLEST_GROUP);
    if (b->model.kicks) bare.tick = variant->duration / (double)variant->steps;
    b->p = bare;
    b->n = bare.n, b->size = SEGMENTS * b->n, b->starts = zeros(b->size);
    b->parameters = b->model.definition.parameter_count;
    b->objectives = b->model.definition.objective_count;
    double *u = normals(b->n);
    if (b->model.kicks) random_clocks(1, 0, 1, b->n, u + b->n - 1);
    for (size_t i = 0; i < SEGMENTS; i++) {
        u = integrated(b, u, (i ? 1 : 20) * bare.duration, &(Stretch){0});
        copy_doubles(b->starts + i * b->n, u, b->n);
    }
    OK(discretise(&bare, bare.type->scheme(variant->scheme), variant->steps, u, &b->p, &error));
    OK(b->p.type->linearise(&b->p, SEGMENTS, b->starts, KEEP_INTERIORS, NULL, &b->group, &error));
}

static void for_all(void (*test)(Fixture *)) {
    for (size_t i = 0; i < sizeof VARIANTS / sizeof VARIANTS[0]; i++) {
        Fixture b;
        set_up(&b, &VARIANTS[i]);
        test(&b);
        linearised_drop(b.group);
        propagator_free(&b.p);
        model_free(&b.model);
    }
}

/* Of the starts, whose noise stays as it is. */
static double *perturbations(const Fixture *b) {
    double *x = normals(b->size);
    for (size_t i = 1; b->model.kicks && i <= SEGMENTS; i++) x[i * b->n - 1] = 0;
    return x;
}

/* The ends and then the integrals, from the starts + size * x with the last parameter + size. */
static double *advanced(const Fixture *b, double size, const double *x) {
    double *out = zeros(b->size + SEGMENTS * b->objectives);
    double *moved = copy_of(b->parameters, b->model.parameters);
    const double *parameters[SEGMENTS];
    for (size_t i = 0; i < SEGMENTS; i++) parameters[i] = moved;
    moved[b->parameters - 1] += size;
    copy_doubles(out, b->starts, b->size);
    add_scaled(b->size, size, x, out);
    OK(b->p.type->advance(&b->p, SEGMENTS, parameters, out, out + b->size, &error));
    return out;
}

static double *differenced(const Fixture *b, const double *x) {
    static const double STEP = 1e-5;
    size_t length = b->size + SEGMENTS * b->objectives;
    double *slopes = advanced(b, STEP, x);
    add_scaled(length, -1, advanced(b, -STEP, x), slopes);
    scale_by(length, 0.5 / STEP, slopes);
    return slopes;
}

static bool slides(const Fixture *b) {
    return b->variant->equations == SLIDES;
}

/* A stepper's differences are one-sided, to halve its calls. The two sides of a slide have other
 * curvatures, so a difference across it is of the first order too. */
static double allowed(const Fixture *b, double usual) {
    return fmax(usual, b->p.costly_calls ? 1e-4 : slides(b) ? 2e-5 : 0);
}

FOR_ALL(advance_linearise_and_integrate_agree) {
    double *ends = advanced(b, 0, b->starts), *integrals = zeros(SEGMENTS * b->objectives);
    Linearised *group;
    OK(b->p.type->linearise(&b->p, SEGMENTS, b->starts, RECOMPUTE_INTERIORS, integrals, &group,
                            &error));
    SAME_BITS(b->size, group->ends, ends);
    SAME_BITS(SEGMENTS * b->objectives, integrals, ends + b->size);
    BELOW(gap(b->size - b->n, ends, b->starts + b->n), 1e-5);
    linearised_drop(group);
}

/* Only the order in which the integrals are added up differs. */
FOR_ALL(a_copy_with_one_step_takes_the_same_steps) {
    if (b->p.tolerance > 0) return;
    size_t length = SEGMENTS * b->objectives;
    double *states = copy_of(b->size, b->starts), *part = zeros(length), *sums = zeros(length);
    const double *parameters[SEGMENTS];
    for (size_t i = 0; i < SEGMENTS; i++) parameters[i] = b->model.parameters;
    Propagator one = b->p;
    one.duration /= (double)one.steps, one.steps = 1;
    for (size_t done = 0; done < b->p.steps; done++) {
        OK(one.type->advance(&one, SEGMENTS, parameters, states, part, &error));
        add_scaled(length, 1, part, sums);
    }
    SAME_BITS(b->size, states, b->group->ends);
    BELOW(gap(length, sums, advanced(b, 0, b->starts) + b->size), 1e-13);
}

FOR_ALL(the_tangent_is_the_difference_of_advance) {
    double *x = perturbations(b), *v = copy_of(b->size, x);
    OK(b->p.type->tangent(b->group, 1, v, &(size_t){b->parameters - 1}, &error));
    BELOW(gap(b->size, v, differenced(b, x)), allowed(b, 1e-6));
}

FOR_ALL(the_adjoint_keeps_the_dot_product_identity) {
    if (!b->p.type->adjoint) return;
    size_t n = b->n, length = VECTORS * b->size;
    size_t driven[VECTORS] = {0, UNFORCED, b->parameters - 1};
    double *x = normals(length), *y = normals(length);
    double *forward = copy_of(length, x), *backward = copy_of(length, y);
    double *sums = zeros((size_t)SEGMENTS * VECTORS * b->parameters);
    OK(b->p.type->tangent(b->group, VECTORS, forward, driven, &error));
    OK(b->p.type->adjoint(b->group, VECTORS, backward, (AdjointSources){NULL, sums}, &error));
    for (size_t k = 0; k < (size_t)SEGMENTS * VECTORS; k++) {
        size_t p = driven[k % VECTORS];
        double left = dot(n, forward + k * n, y + k * n);
        double right =
            dot(n, x + k * n, backward + k * n) + (p == UNFORCED ? 0 : sums[k * b->parameters + p]);
        BELOW(fabs(left - right) / (norm(n, forward + k * n) * norm(n, y + k * n)),
              slides(b)                ? 1e-9
              : b->p.can.exact_tangent ? 1e-13
                                       : allowed(b, 1e-7));
    }
}

FOR_ALL(a_forced_adjoint_differentiates_the_integral) {
    if (!b->p.type->adjoint) return;
    size_t j = b->objectives - 1;
    double *x = perturbations(b), *gradient = zeros(b->size), found[SEGMENTS], expected[SEGMENTS];
    double *sums = zeros(SEGMENTS * b->parameters), *slopes = differenced(b, x) + b->size;
    OK(b->p.type->adjoint(b->group, 1, gradient, (AdjointSources){&j, sums}, &error));
    for (size_t i = 0; i < SEGMENTS; i++) {
        found[i] = dot(b->n, gradient + i * b->n, x + i * b->n) + sums[(i + 1) * b->parameters - 1];
        expected[i] = slopes[i * b->objectives + j];
    }
    BELOW(gap(SEGMENTS, found, expected), allowed(b, 1e-6));
}

FOR_ALL(one_segment_alone_is_as_in_its_group) {
    size_t n = b->n, i = 2, p = b->parameters - 1, j = b->objectives - 1;
    double *x = perturbations(b), *together = copy_of(b->size, x), *alone = copy_of(n, x + i * n);
    double *integrals = zeros(b->objectives), *sums = zeros((SEGMENTS + 1) * b->parameters);
    OK(b->p.type->tangent(b->group, 1, together, &p, &error));
    OK(b->p.type->tangent_in(b->group, i, 1, alone, &p, integrals, &error));
    BELOW(gap(n, alone, together + i * n), 1e-8);
    BELOW(gap(b->objectives, integrals, differenced(b, x) + b->size + i * b->objectives),
          allowed(b, 1e-6));
    copy_doubles(alone, x + i * n, n);
    double *own_sums = sums + SEGMENTS * b->parameters;
    OK(b->p.type->adjoint(b->group, 1, x, (AdjointSources){&j, sums}, &error));
    OK(b->p.type->adjoint_in(b->group, i, 1, alone, (AdjointSources){&j, own_sums}, &error));
    BELOW(gap(n, alone, x + i * n), 1e-8);
    BELOW(gap(b->parameters, own_sums, sums + i * b->parameters), 1e-8);
}

/* The velocity at one end of a segment is carried into that at the other, and into the next's. */
FOR_ALL(flow_directions_are_carried_along) {
    size_t n = b->n;
    if (!b->p.type->flow_directions || b->model.kicks) return;
    FlowDirections flow = {zeros(b->size), zeros(SEGMENTS), zeros(SEGMENTS * b->objectives)};
    OK(b->p.type->flow_directions(b->group, &flow, &error));
    double *v = zeros(b->size), *values = zeros(b->objectives);
    for (size_t i = 1; i < SEGMENTS; i++)
        add_scaled(n, flow.speeds[i - 1], flow.directions + (i - 1) * n, v + i * n);
    OK(b->p.type->tangent(b->group, 1, v, NULL, &error));
    for (size_t i = 1; i < SEGMENTS; i++) {
        const double *direction = flow.directions + i * n;
        BELOW(fabs(norm(n, direction) - 1), 1e-14);
        scale_by(n, 1 / flow.speeds[i], v + i * n);
        BELOW(gap(n, v + i * n, direction), 1e-4);
        /* A stepper's are those of half a step later. */
        mss_call call = {&b->model.definition, b->model.parameters, NULL};
        call.model->objectives(&call, b->group->ends + i * n, values);
        BELOW(gap(b->objectives, flow.objectives + i * b->objectives, values),
              b->p.costly_calls ? 0.02 : 1e-13);
    }
}

FOR_ALL(each_state_has_its_own_parameters) {
    double *other = copy_of(b->parameters, b->model.parameters);
    other[b->parameters - 1] += 0.1;
    const double *own = b->model.parameters, *parameters[SEGMENTS] = {own, other, other, own, own};
    double *states = copy_of(b->size, b->starts), *moved = advanced(b, 0.1, zeros(b->size));
    /* Adaptive steps also heed the errors of the integrals. */
    double *integrals = b->p.tolerance > 0 ? zeros(SEGMENTS * b->objectives) : NULL;
    OK(b->p.type->advance(&b->p, SEGMENTS, parameters, states, integrals, &error));
    for (size_t i = 0; i < SEGMENTS; i++)
        SAME_BITS(b->n, states + i * b->n,
                  (parameters[i] == own ? b->group->ends : moved) + i * b->n);
}

FOR_ALL(company_threads_and_memory_change_no_bit) {
    size_t length = VECTORS * b->n, last = SEGMENTS - 1;
    double *together = normals(SEGMENTS * length);
    double *alone = copy_of(length, together + last * length);
    OK(b->p.type->tangent(b->group, VECTORS, together, NULL, &error));
    b->control.threads = 1;
    double *state = copy_of(b->n, b->starts + last * b->n);
    OK(advance_with_tangents(&b->p, 1, state, VECTORS, alone, &error));
    SAME_BITS(b->n, state, b->group->ends + last * b->n);
    SAME_BITS(length, alone, together + last * length);
}

FOR_ALL(more_tasks_change_no_bit) {
    size_t length = VECTORS * b->size, sums = (size_t)SEGMENTS * VECTORS * b->parameters;
    size_t forced[VECTORS] = {0, UNFORCED, 0};
    double *start = normals(length), *vectors[2], *gathered[2];
    for (size_t k = 0; k < 2; k++) {
        b->group->wanted_tasks = k ? 9 : 1;
        vectors[k] = copy_of(length, start), gathered[k] = zeros(sums);
        OK(b->p.type->tangent(b->group, VECTORS, vectors[k], forced, &error));
        OK(b->p.type->adjoint(b->group, VECTORS, vectors[k], (AdjointSources){forced, gathered[k]},
                              &error));
    }
    SAME_BITS(length, vectors[1], vectors[0]);
    SAME_BITS(sums, gathered[1], gathered[0]);
}

/* Two segments leave room for four vectors in a block. */
FOR_ALL(a_short_group_has_the_bits_of_a_long_one) {
    enum { FEW = 2, MANY = 7 };
    size_t length = (size_t)FEW * MANY * b->n;
    double *in_long = normals(MANY * b->size), *in_short = copy_of(length, in_long);
    Linearised *groups[2] = {b->group};
    OK(b->p.type->linearise(&b->p, FEW, b->starts, RECOMPUTE_INTERIORS, NULL, groups + 1, &error));
    for (size_t k = 0; k < 2; k++) {
        OK(b->p.type->tangent(groups[k], MANY, k ? in_short : in_long, NULL, &error));
        OK(b->p.type->adjoint(groups[k], MANY, k ? in_short : in_long, (AdjointSources){0},
                              &error));
    }
    SAME_BITS(length, in_short, in_long);
    linearised_drop(groups[1]);
}

FOR_ALL(a_trajectory_resumes_from_its_state_and_step) {
    Integrator *integrator;
    double *u = copy_of(b->n, b->starts);
    Stretch first = {0}, going = {.duration = b->p.duration, .tolerance = 1e-9};
    OK(b->p.type->open_integrator(&b->p, b->variant->integrator, &integrator, &error));
    for (int i = 0; i < 2; i++) OK(b->p.type->integrate(integrator, &going, u, &error));
    b->stop = 1;
    assert_int_equal(b->p.type->integrate(integrator, &going, copy_of(b->n, u), &error),
                     MSS_STOPPED);
    b->stop = 0;
    integrator_close(integrator);
    const double *middle = integrated(b, b->starts, b->p.duration, &first);
    SAME_BITS(b->n, integrated(b, middle, b->p.duration, &(Stretch){.step = first.step}), u);
}

FOR_ALL(a_stopped_call_can_be_made_again) {
    const PropagatorType *type = b->p.type;
    double *x = perturbations(b), *before = copy_of(b->size, x), *after = copy_of(b->size, x);
    Linearised *group;
    OK(type->tangent(b->group, 1, before, NULL, &error));
    b->stop = 1;
    assert_int_equal(type->tangent(b->group, 1, copy_of(b->size, x), NULL, &error), MSS_STOPPED);
    assert_int_equal(
        type->advance(&b->p, 1, &b->p.dynamics.parameters, copy_of(b->n, b->starts), NULL, &error),
        MSS_STOPPED);
    assert_int_equal(type->linearise(&b->p, 1, b->starts, KEEP_INTERIORS, NULL, &group, &error),
                     MSS_STOPPED);
    assert_null(group);
    b->stop = 0;
    OK(type->tangent(b->group, 1, after, NULL, &error));
    SAME_BITS(b->size, after, before);
    SAME_BITS(b->size, advanced(b, 0, x), b->group->ends);
}

/* ---- Noise. Here x and y are two Brownian motions. */

static const char BROWNIAN[] = "x' = noise()\ny' = s*noise()\n[parameters]\ns = 1";
enum { BROWNIAN_SIZE = 3, MOST_MARCHING = 32 };

static Propagator brownian(const Model *model, size_t steps) {
    Propagator bare = noisy_propagator(dynamics_of(model, model->parameters), 1, &control), p;
    bare.tick = 0.25;
    OK(discretise(&bare, bare.type->scheme("rk4"), 0, NULL, &p, &error));
    p.steps = steps;
    return p;
}

static double *brownian_starts(void) {
    double *states = zeros((size_t)MOST_MARCHING * BROWNIAN_SIZE);
    random_clocks(1, 0, MOST_MARCHING, BROWNIAN_SIZE, states + BROWNIAN_SIZE - 1);
    return states;
}

static void shorter_steps_and_marching_follow_the_same_path(void **state) {
    (void)state;
    Model model = typed_model(BROWNIAN);
    double *usual = brownian_starts();
    Propagator p = brownian(&model, 4);
    OK(p.type->advance(&p, 1, &p.dynamics.parameters, usual, NULL, &error));
    assert_true(fabs(usual[0]) > 1e-3);
    for (size_t steps = 4; steps <= (size_t)4 << MOST_HALVINGS; steps *= 2) {
        double *marched = brownian_starts();
        p.steps = steps;
        OK(march(&p, DOUBLE_PRECISION, 1, marched, NULL, &error));
        BELOW(distance(2, marched, usual), 1e-5);
        SAME_BITS(1, marched + 2, usual + 2);
    }
    model_free(&model);
}

/* Each moment has a known standard error. */
static void increments_are_independent_normal_numbers(void **state) {
    enum { STEPS = 4000 };
    (void)state;
    Model model = typed_model(BROWNIAN);
    for (size_t steps = 4; steps <= 16; steps *= 2) {
        Propagator p = brownian(&model, steps);
        p.duration /= (double)steps, p.steps = 1;
        size_t width = march_width(&p, DOUBLE_PRECISION);
        double *u = brownian_starts(), last[MOST_MARCHING] = {0}, sums[6] = {0};
        for (size_t step = 0; step < STEPS; step++) {
            OK(march(&p, DOUBLE_PRECISION, 1, u, NULL, &error));
            for (size_t i = 0; i < width; i++) {
                double *own = u + i * BROWNIAN_SIZE, x = own[0] / sqrt(p.duration),
                       y = own[1] / sqrt(p.duration);
                double moments[] = {x,     (y * y - 1) / sqrt(2), (pow(x, 4) - 3) / sqrt(96),
                                    x * y, x * last[i],           (x * x - 1) * (y * y - 1) / 2};
                add_scaled(6, 1 / sqrt((double)(STEPS * width)), moments, sums);
                last[i] = x, own[0] = own[1] = 0;
            }
        }
        BELOW(max_abs(6, sums), 4);
    }
    model_free(&model);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(shorter_steps_and_marching_follow_the_same_path),
        cmocka_unit_test(increments_are_independent_normal_numbers),
        cmocka_unit_test(advance_linearise_and_integrate_agree),
        cmocka_unit_test(a_copy_with_one_step_takes_the_same_steps),
        cmocka_unit_test(the_tangent_is_the_difference_of_advance),
        cmocka_unit_test(the_adjoint_keeps_the_dot_product_identity),
        cmocka_unit_test(a_forced_adjoint_differentiates_the_integral),
        cmocka_unit_test(one_segment_alone_is_as_in_its_group),
        cmocka_unit_test(flow_directions_are_carried_along),
        cmocka_unit_test(each_state_has_its_own_parameters),
        cmocka_unit_test(company_threads_and_memory_change_no_bit),
        cmocka_unit_test(more_tasks_change_no_bit),
        cmocka_unit_test(a_short_group_has_the_bits_of_a_long_one),
        cmocka_unit_test(a_trajectory_resumes_from_its_state_and_step),
        cmocka_unit_test(a_stopped_call_can_be_made_again)};
    linalg_enter();
    return cmocka_run_group_tests(tests, make_cache, remove_cache);
}
