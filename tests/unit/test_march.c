/* Marching and sweeps, in both precisions and on every instruction set that this processor runs. */
#include <float.h>

#include "base/lanes.h"
#include "model/model.h"
#include "numerics.h"
#include "propagator/map/map.h"
#include "propagator/march.h"
#include "propagator/ode/ode.h"
#include "test_equations_plugin.h"

enum { STEPS = 5 };
static const double STEP = 0.01;

typedef struct {
    Model model;
    Propagator p; /* a segment has STEPS steps */
    size_t objectives;
} Marched;

static void discretise_model(Marched *m, const char *scheme, size_t steps, double step) {
    Dynamics dynamics = dynamics_of(&m->model, m->model.parameters);
    Propagator bare = dynamics.model->discrete
                          ? map_propagator(dynamics, (double)steps, &control)
                          : ode_propagator(dynamics, (double)steps * step, &control);
    OK(discretise(&bare, bare.type->scheme(scheme), steps, zeros(bare.n), &m->p, &error));
    m->objectives = dynamics.model->objective_count;
}

static void open_typed(Marched *m, const char *config, size_t steps, double step) {
    *m = (Marched){0};
    Sections split = split_sections(config);
    EquationText text = equation_text(&split);
    OK(model_equations(&text, &control, &m->model, &error));
    free_sections(&split);
    discretise_model(m, "rk4", steps, step);
}

static void close_marched(Marched *m) {
    propagator_free(&m->p);
    model_free(&m->model);
}

static void on_each_isa(void (*check)(void)) {
    for (Isa isa = 0, best = isa_best(); isa <= best; isa++) {
        setenv("MSS_ISA", isa_names[isa], 1);
        check();
    }
    unsetenv("MSS_ISA");
}

/* In (0, 1), and exact in single precision. */
static double *fractions(size_t count) {
    double *values = normals(count);
    for (size_t k = 0; k < count; k++) values[k] = (float)(0.5 + 0.49 * sin(3 * values[k]));
    return values;
}

/* By `advance`, a step at a time, with the plain objectives between the steps. */
static void march_plainly(const Marched *m, size_t steps, double *u, double *integrals) {
    Propagator one = m->p;
    one.steps = 1, one.duration /= STEPS;
    const mss_model *model = one.dynamics.model;
    mss_call call = {model, one.dynamics.parameters, new_doubles(model->work_size, 1)};
    double *values = zeros(m->objectives);
    for (size_t step = 0; step <= steps; step++) {
        double weight = one.discrete ? step < steps : step % steps ? STEP : STEP / 2;
        model->objectives(&call, u, values);
        add_scaled(m->objectives, weight, values, integrals);
        if (step < steps) OK(one.type->advance(&one, 1, &call.parameters, u, NULL, &error));
    }
    free(call.work);
}

static void check_precision(const Marched *m, Precision precision) {
    size_t width = march_width(&m->p, precision), n = m->p.n, all = m->objectives;
    MUST(width && width % SMALLEST_GROUP == 0 && width <= 64, "the width is %zu", width);
    double *starts = fractions(width * n);
    /* Short numbers in a map would pass for ones that are losing their bits. */
    if (precision == DOUBLE_PRECISION) scale_by(width * n, M_SQRT1_2, starts);
    double *whole = copy_of(width * n, starts), *split = copy_of(width * n, starts),
           *sums = zeros(width * all), *split_sums = zeros(width * all),
           *wanted = zeros(width * all);
    OK(march(&m->p, precision, 2, whole, sums, &error));
    for (int call = 0; call < 2; call++) OK(march(&m->p, precision, 1, split, split_sums, &error));
    SAME_BITS(width * n, whole, split);
    BELOW(gap(width * all, split_sums, sums), 1e-14);
    double tolerance = precision == SINGLE_PRECISION ? 2e-5 : 1e-13;
    for (size_t r = 0; r < width; r++) {
        march_plainly(m, (size_t)2 * STEPS, starts + r * n, wanted + r * all);
        BELOW(gap(n, whole + r * n, starts + r * n), tolerance);
        BELOW(gap(all, sums + r * all, wanted + r * all), tolerance);
    }
}

static void check_and_close(Marched *m) {
    check_precision(m, DOUBLE_PRECISION);
    check_precision(m, SINGLE_PRECISION);
    close_marched(m);
}

static void check_built_in_models(void) {
    static const struct {
        const char *name;
        mss_model_options options;
    } models[] = {{"lorenz", {0}},
                  {"lorenz96", {.n = 4}},
                  {"lorenz96", {.n = 135}},
                  {"ks", {.n = 4, .length = 5}},
                  {"ks", {.n = 31, .length = 32}}};
    for (size_t k = 0; k < sizeof models / sizeof *models; k++) {
        Marched m = {0};
        OK(model_builtin(models[k].name, &models[k].options, &m.model, &error));
        discretise_model(&m, "rk4", STEPS, STEP);
        check_and_close(&m);
    }
}

static void built_in_models_march_as_they_advance(void **state) {
    (void)state;
    on_each_isa(check_built_in_models);
}

static void check_typed_models(void) {
    static const char *const configs[] = {
        /* a flow and a map that are small enough to stay in registers */
        "x' = a*(y - x)\ny' = max(x, 0.5) - x*y\n[objectives]\nJ = x^2\nK = a\n[parameters]\na = "
        "3\n",
        "next(x) = 0.3*y - x^2/2\nnext(y) = x + 0.1\n[objectives]\nJ = y\n",
        /* long sums */
        "u[i]' = mean(j, u[j]*(i - j))/30 - u\n[objectives]\nJ = mean(u)\n[model]\nn = 31\n",
        /* a line and a network, with a scalar */
        "u[i]' = sum(j, A[i,j]*tanh(u[j])) + b[i] - a*u[i-1]*w\nw' = mean(u^2) - abs(w - a)\n"
        "[objectives]\nJ = w + u[2]\n[parameters]\na = 0.7\n[data]\nA = matrix\nb = vector\n"
        "[model]\nn = 5\n",
        /* a map in a box with walls */
        "next(u[i,j,k]) = 0.3*(u[i+1,j,k] + u[i,j-1,k]*u[i,j,k+1]) + 0.1\n"
        "[objectives]\nJ = sum(u^2)\n[model]\nn = 4\nn1 = 3\nn2 = 9\nboundary1 = zero\n"
        "boundary2 = zero\n"};
    for (size_t k = 0; k < sizeof configs / sizeof *configs; k++) {
        Marched m;
        open_typed(&m, configs[k], STEPS, STEP);
        check_and_close(&m);
    }
}

static void typed_models_march_as_they_advance(void **state) {
    (void)state;
    on_each_isa(check_typed_models);
}

/* One iteration, against the model's plain f, which calls the scalar functions. */
static void check_lanes(const Marched *m, Precision precision) {
    static const double SPECIAL[] = {0, 1, -1, 0.5, -2.5, 3, 8, 1000, INFINITY, NAN};
    size_t width = march_width(&m->p, precision), n = m->p.n;
    double *starts = fractions(width * n), *wanted = zeros(n);
    for (size_t k = 0; k < width * n; k += 2) starts[k] = SPECIAL[(k / n + k % n) / 2 % 10];
    double *ends = copy_of(width * n, starts);
    OK(march(&m->p, precision, 1, ends, NULL, &error));
    mss_call call = {&m->model.definition, m->model.parameters,
                     zeros(m->model.definition.work_size)};
    bool single = precision == SINGLE_PRECISION;
    for (size_t k = 0; k < width * n; k++) {
        if (k % n == 0) call.model->rhs(&call, starts + k, wanted);
        double value = single ? (float)wanted[k % n] : wanted[k % n];
        MUST(ends[k] == value || (isnan(ends[k]) && isnan(value)) ||
                 fabs(ends[k] / value - 1) < 5 * (single ? FLT_EPSILON : DBL_EPSILON),
             "formula %zu at %g is %.17g, and not %.17g", k % n, starts[k], ends[k], value);
    }
}

static void check_functions(void) {
    static const char *const formulas[] = {
        "sqrt(#)",         "cbrt(#)",       "exp(#)",
        "expm1(#)",        "log(#)",        "log1p(#)",
        "log2(#)",         "log10(#)",      "erf(#)",
        "abs(#)",          "sign(#)",       "heaviside(#)",
        "floor(#)",        "sin(#)",        "cos(#)",
        "tan(#)",          "asin(#)",       "acos(#)",
        "atan(#)",         "sinh(#)",       "cosh(#)",
        "tanh(#)",         "asinh(#)",      "acosh(#)",
        "atanh(#)",        "min(#, x0)",    "max(0.25, #)",
        "pow(#, x1)",      "atan2(#, x2)",  "hypot(#, 2)",
        "mod(#, 2)",       "mod(#, -0.5)",  "if(# <= 0.5, 2, sqrt(#))",
        "floor(log10(#))", "floor(log2(#))"};
    Text config = {0};
    for (size_t k = 0; k < sizeof formulas / sizeof *formulas; k++) {
        text_printf(&config, "next(x%zu) = ", k);
        for (const char *c = formulas[k]; *c; c++)
            *c == '#' ? text_printf(&config, "x%zu", k) : text_append(&config, c, 1);
        text_printf(&config, "\n");
    }
    text_printf(&config, "[objectives]\nJ = x0\n");
    Marched m;
    open_typed(&m, config.data, 1, 1);
    for (int round = 0; round < 4; round++)
        check_lanes(&m, round % 2 ? SINGLE_PRECISION : DOUBLE_PRECISION);
    close_marched(&m);
    free(config.data);
}

static void functions_in_lanes_agree_with_the_scalar_ones(void **state) {
    (void)state;
    on_each_isa(check_functions);
}

/* Added one by one in single precision, these terms would be out by 1e-4 or more. */
static void a_sum_over_a_large_plane_keeps_its_digits(void **state) {
    (void)state;
    Marched m;
    open_typed(&m, "next(u[i,j]) = u\n[objectives]\nJ = mean(u)\n[model]\nn = 2\nn1 = 20000\n", 1,
               1);
    size_t width = march_width(&m.p, SINGLE_PRECISION);
    double *states = zeros(width * m.p.n), *means = zeros(width);
    for (size_t k = 0; k < width * m.p.n; k++) states[k] = 0.1;
    OK(march(&m.p, SINGLE_PRECISION, 1, states, means, &error));
    for (size_t r = 0; r < width; r++) BELOW(fabs(means[r] / 0.1 - 1), 1e-6);
    close_marched(&m);
}

/* x = sin t, so x^2 has the integral pi over a period, at any phase. */
static void a_forced_system_gives_its_integral_in_double_precision_alone(void **state) {
    (void)state;
    Marched m;
    open_typed(&m, "x' = cos(t) + sin(t) - x\n[objectives]\nJ = x^2\n", 60, 2 * M_PI / 60);
    assert_int_equal(march_width(&m.p, SINGLE_PRECISION), 0);
    size_t width = march_width(&m.p, DOUBLE_PRECISION);
    double *states = zeros(2 * width), *integrals = zeros(width);
    for (size_t r = 0; r < width; r++)
        states[2 * r] = sin((double)r), states[2 * r + 1] = (double)r;
    OK(march(&m.p, DOUBLE_PRECISION, 1, states, integrals, &error));
    for (size_t r = 0; r < width; r++) BELOW(fabs(integrals[r] - M_PI), 1e-4);
    close_marched(&m);
}

static void an_implicit_scheme_marches_by_advancing(void **state) {
    (void)state;
    Marched m = {0};
    OK(model_builtin("ks", &(mss_model_options){.n = 15, .length = 16}, &m.model, &error));
    discretise_model(&m, "imex", STEPS, STEP);
    assert_int_equal(march_width(&m.p, SINGLE_PRECISION), 0);
    size_t size = march_width(&m.p, DOUBLE_PRECISION) * m.p.n;
    double *states = fractions(size), *first = copy_of(m.p.n, states);
    OK(march(&m.p, DOUBLE_PRECISION, 1, states, NULL, &error));
    OK(m.p.type->advance(&m.p, 1, &m.p.dynamics.parameters, first, NULL, &error));
    SAME_BITS(m.p.n, states, first);
    close_marched(&m);
}

static void a_march_leaves_denormals_as_they_were(void **state) {
    (void)state;
    Marched m = {0};
    OK(model_builtin("lorenz", &(mss_model_options){0}, &m.model, &error));
    discretise_model(&m, "rk4", STEPS, STEP);
    OK(march(&m.p, SINGLE_PRECISION, 1, zeros(3 * march_width(&m.p, SINGLE_PRECISION)), NULL,
             &error));
    volatile double smallest = DBL_MIN;
    assert_true(smallest / 4 > 0);
    close_marched(&m);
}

/* Three vectors on each of three segments, so that lanes and a half of a pair are left over. */
static void check_sweeps(Marched *m) {
    enum { COUNT = 3 };
    const PropagatorType *type = m->p.type;
    size_t n = m->p.n, size = n * COUNT * COUNT;
    double *starts = fractions(COUNT * n), *probes = normals(size), *results[2][2][2];
    for (Interiors interiors = 0; interiors < 2; interiors++) {
        Linearised *group;
        OK(type->linearise(&m->p, COUNT, starts, interiors, NULL, &group, &error));
        assert_true(group->propagator.can.single_sweeps);
        for (Precision precision = 0; precision < 2; precision++) {
            double **both = results[interiors][precision];
            both[0] = copy_of(size, probes), both[1] = copy_of(size, probes);
            group->propagator.sweep_precision = precision;
            OK(type->tangent(group, COUNT, both[0], NULL, &error));
            OK(type->adjoint(group, COUNT, both[1], (AdjointSources){0}, &error));
        }
        double *alone = copy_of(COUNT * n, probes);
        OK(type->tangent(group, 1, alone, NULL, &error));
        SAME_BITS(n, alone, results[interiors][SINGLE_PRECISION][0]);
        linearised_drop(group);
    }
    for (size_t way = 0; way < 2; way++) {
        const double *single = results[0][SINGLE_PRECISION][way];
        double rounding = gap(size, single, results[0][DOUBLE_PRECISION][way]);
        MUST(rounding > 1e-10 && rounding < 2e-6, "the precisions differ by %g", rounding);
        SAME_BITS(size, single, results[1][SINGLE_PRECISION][way]);
    }
    close_marched(m);
}

static void check_all_sweeps(void) {
    for (int implicit = 0; implicit < 2; implicit++) {
        Marched m = {0};
        OK(model_builtin("ks", &(mss_model_options){.n = 63, .length = implicit ? 16 : 64},
                         &m.model, &error));
        discretise_model(&m, implicit ? "imex" : "rk4", 9, 0.1);
        check_sweeps(&m);
    }
}

static void sweeps_in_single_precision_agree_with_double(void **state) {
    (void)state;
    on_each_isa(check_all_sweeps);
    Marched m;
    open_typed(&m, "u[i]' = -dealias(u*diff(u, x)) + laplacian(u)\n[model]\nn = 60", 9, 0.1);
    check_sweeps(&m);
}

/* ---- On the modes. */

#define WAVES "\n[parameters]\na = 0.3\n[model]\nn = 12\nlength = 9"

/* On lines of 12 nodes: one wave, or also some of every mode. */
static double *ring_states(size_t n, bool rough) {
    double *states = zeros(SINGLE_LANES * n);
    for (size_t k = 0; k < SINGLE_LANES * n; k++) {
        size_t phase = k % 12 + k / 12, size = 1 + k / n % 3;
        states[k] =
            sin(M_PI / 6 * (double)phase) * (double)size / 3 + rough * sin((double)(k * k)) / 4;
    }
    return states;
}

/* Against many more steps on the nodes. */
static void check_modal_march(const char *config, bool rough) {
    Marched m;
    open_typed(&m, config, 160, 1.0 / 640);
    size_t n = m.p.n, sums = LANES * m.objectives;
    double *wanted = ring_states(n, rough), *integrals = zeros(2 * sums);
    OK(march(&m.p, DOUBLE_PRECISION, 2, wanted, integrals, &error));
    m.p.modal_steps = 0.25;
    for (Precision precision = DOUBLE_PRECISION; precision <= SINGLE_PRECISION; precision++) {
        double *found = ring_states(n, rough), *gained = zeros(2 * sums);
        OK(march(&m.p, precision, 2, found, gained, &error));
        for (size_t k = 0; k < LANES * n; k++)
            assert_near(found[k], wanted[k], precision == SINGLE_PRECISION ? 2e-5 : 2e-6);
        for (size_t k = 0; k < sums; k++) assert_near(gained[k], integrals[k], 2e-4);
    }
    close_marched(&m);
}

static void steps_on_the_modes_follow_those_on_the_nodes(void **state) {
    (void)state;
    setenv("MSS_ISA", "avx2", 1); /* where an entry is several registers */
    check_modal_march("u[i,j]' = -dealias(u*diff(v, x)) + a*diff(u, y, 3) - u + sin(2*pi*x/9)\n"
                      "v[i,j]' = dealias(u^2) + laplacian(v) - diff(u, x)\n"
                      "[objectives]\ne = mean(u*diff(v, x))\nf = v[3,1]" WAVES "\nn1 = 12",
                      false);
    unsetenv("MSS_ISA");
    check_modal_march("u[i]' = u[i+1]*u[2] - u^3 - a*diff(u, x, 4)/9" WAVES, true);
}

static double fitted_steps(const char *config, bool rough) {
    Marched m;
    open_typed(&m, config, 400, 1.0 / 400);
    OK(fit_modal_steps(&m.p, ring_states(m.p.n, rough), true, &error));
    double steps = m.p.modal_steps;
    close_marched(&m);
    return steps;
}

static void the_modes_are_used_only_as_far_as_they_agree(void **state) {
    (void)state;
    static const char frozen[] = "u[i]' = -dealias(u*diff(u, x))" WAVES;
    double steps = fitted_steps("u[i]' = u - u^3 - diff(u, x, 4)" WAVES, true);
    assert_true(steps > 0 && steps < 0.1);
    assert_true(
        fitted_steps("u[i]' = diff(v, x, 4)/3 - u^3\nv[i]' = -diff(u, x, 4)/3" WAVES, true) > 0.5);
    assert_true(fitted_steps(frozen, false) > 0);
    assert_true(fitted_steps(frozen, true) == 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(built_in_models_march_as_they_advance),
        CACHED_TEST(typed_models_march_as_they_advance),
        CACHED_TEST(functions_in_lanes_agree_with_the_scalar_ones),
        CACHED_TEST(a_sum_over_a_large_plane_keeps_its_digits),
        CACHED_TEST(a_forced_system_gives_its_integral_in_double_precision_alone),
        CACHED_TEST(sweeps_in_single_precision_agree_with_double),
        cmocka_unit_test(an_implicit_scheme_marches_by_advancing),
        CACHED_TEST(steps_on_the_modes_follow_those_on_the_nodes),
        CACHED_TEST(the_modes_are_used_only_as_far_as_they_agree),
        cmocka_unit_test(a_march_leaves_denormals_as_they_were)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
