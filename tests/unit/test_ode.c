/* The models' kernels, the schemes and their tapes, against GSL, differences and identities. */
#include "attractor/steps.h"
#include "model/checks.h"
#include "propagator/blocks/blocks.h"
#include "propagator/ode/integrator.h"
#include "propagator/stiff/band.h"
#include "systems.h"

typedef struct {
    System system;
    Propagator p;
    size_t n, size;
    double *start; /* a block */
    Tape tape;
} Fixture;

static void retape(Fixture *b, size_t steps, Interiors interiors, double *integrals) {
    b->p.steps = steps;
    tape_free(&b->tape);
    OK(tape_record(&b->tape, &b->p, b->start, LANES, interiors, integrals, &error));
}

static void cross(const Fixture *b, TapePass pass) {
    pass.active = LANES;
    OK(tape_cross(&b->tape, &pass, &error));
}

/* Runs the test for every system, scheme and instruction set. */
static void for_all(void (*test)(Fixture *)) {
    for (size_t pick = 0; pick < (size_t)2 * SYSTEM_COUNT * ISA_COUNT; pick++) {
        Fixture b = {0};
        setenv("MSS_ISA", isa_names[pick % ISA_COUNT], 1);
        system_open(&b.system, RECIPES[pick / ISA_COUNT / 2]);
        double *samples = system_samples(&b.system);
        b.n = b.system.n, b.size = b.n * LANES, b.start = zeros(b.size);
        set_lanes(b.n, b.start, LANES, samples);
        const Propagator *p = &b.system.attractor.propagator;
        const Scheme *scheme = p->type->scheme(pick / ISA_COUNT % 2 ? "imex" : "rk4");
        OK(choose_steps(p, scheme, NAN, LANES, samples, &b.p, &error));
        retape(&b, b.p.steps, KEEP_INTERIORS, NULL);
        test(&b);
        tape_free(&b.tape);
        propagator_free(&b.p);
        system_close(&b.system);
    }
    unsetenv("MSS_ISA");
}

FOR_ALL(kernels_match_the_plain_rhs) {
    CallbackCheck checks[MOST_CHECKS];
    size_t count;
    OK(check_model(b->p.dynamics, system_samples(&b->system), LANES, checks, &count, &error));
    assert_int_equal(count, 10);
    for (size_t c = 0; c < count; c++)
        MUST(checks[c].error <= checks[c].tolerance, "%s is off by %g", checks[c].callback,
             checks[c].error);
}

FOR_ALL(the_adjoint_is_the_exact_transpose) {
    size_t parameters = b->p.dynamics.model->parameter_count, forced = parameters - 1;
    double *x = normals(b->size), *y = normals(b->size);
    double *forward = copy_of(b->size, x), *backward = copy_of(b->size, y);
    double *sums = zeros(parameters * LANES);
    cross(b, (TapePass){.count = 1, .blocks = forward, .forced = &forced});
    cross(b, (TapePass){.backwards = true, .count = 1, .blocks = backward, .parameter_sums = sums});
    double left[LANES], right[LANES];
    dot_lanes(b->n, forward, y, left);
    dot_lanes(b->n, x, backward, right);
    add_scaled(LANES, 1, sums + forced * LANES, right);
    BELOW(gap(LANES, left, right), 1e-13);
}

FOR_ALL(a_forced_adjoint_differentiates_the_integral) {
    const mss_model *model = b->p.dynamics.model;
    size_t j = model->objective_count - 1, steps = b->p.steps;
    double *gradient = zeros(b->size), *x = normals(b->size), expected[LANES], e = 1e-6;
    double *sums = zeros(model->parameter_count * LANES);
    cross(b, (TapePass){.backwards = true,
                        .count = 1,
                        .blocks = gradient,
                        .forced = &j,
                        .parameter_sums = sums});
    dot_lanes(b->n, gradient, x, expected);
    add_scaled(LANES, 1, sums, expected);
    double *above = zeros((j + 1) * LANES), *under = zeros((j + 1) * LANES);
    add_scaled(b->size, e, x, b->start), b->system.model.parameters[0] += e;
    retape(b, steps, KEEP_INTERIORS, above);
    add_scaled(b->size, -2 * e, x, b->start), b->system.model.parameters[0] -= 2 * e;
    retape(b, steps, KEEP_INTERIORS, under);
    add_scaled(LANES, -1, under + j * LANES, above + j * LANES);
    scale_by(LANES, 0.5 / e, above + j * LANES);
    BELOW(gap(LANES, above + j * LANES, expected), 1e-7);
}

/* The state and its tangent as one system, with the Jacobian by differences of the plain rhs. */
static int tangent_equation(double t, const double y[], double rate[], void *context) {
    (void)t;
    enum { LARGEST = 32 };
    const mss_call *call = context;
    size_t n = call->model->state_size;
    double moved[LARGEST], behind[LARGEST];
    copy_doubles(moved, y, n), add_scaled(n, 1, y + n, moved);
    call->model->rhs(call, moved, rate + n);
    add_scaled(n, -2, y + n, moved);
    call->model->rhs(call, moved, behind); /* exact, since f is quadratic */
    for (size_t i = 0; i < n; i++) rate[n + i] = (rate[n + i] - behind[i]) / 2;
    call->model->rhs(call, y, rate);
    return GSL_SUCCESS;
}

FOR_ALL(tangents_converge_to_gsl_at_fourth_order) {
    size_t n = b->n, steps = b->p.steps;
    mss_call call = {b->p.dynamics.model, b->p.dynamics.parameters, NULL};
    gsl_odeiv2_system system = {tangent_equation, NULL, 2 * n, &call};
    gsl_odeiv2_driver *driver =
        gsl_odeiv2_driver_alloc_y_new(&system, gsl_odeiv2_step_rk8pd, 0.01, 1e-13, 1e-13);
    double *exact = zeros(2 * n), *found = zeros(2 * n), *x = normals(b->size), t = 0, errors[3];
    get_lane(n, b->start, 5, exact), get_lane(n, x, 5, exact + n);
    assert_int_equal(gsl_odeiv2_driver_apply(driver, &t, b->p.duration, exact), GSL_SUCCESS);
    gsl_odeiv2_driver_free(driver);
    for (size_t k = 0; k < 3; k++) {
        double *v = copy_of(b->size, x);
        retape(b, k ? steps << (2 + k) : steps, KEEP_INTERIORS, NULL);
        cross(b, (TapePass){.count = 1, .blocks = v});
        get_lane(n, b->tape.end, 5, found), get_lane(n, v, 5, found + n);
        errors[k] = gap(2 * n, found, exact);
    }
    BELOW(errors[0], 5 * b->p.scheme->accuracy);
    BELOW(fabs(log2(errors[1] / errors[2]) - 4), 0.5);
    call.model->rhs(&call, exact, found);
    get_lane(n, b->tape.direction, 5, found + n);
    scale_by(n, b->tape.speed[5], found + n);
    BELOW(gap(n, found + n, found), 1e-6);
}

FOR_ALL(a_sparse_tape_gives_the_same_bits) {
    double *x = normals(2 * b->size), *results[2];
    for (size_t whole = 0; whole < 2; whole++) {
        retape(b, 67, whole ? KEEP_INTERIORS : RECOMPUTE_INTERIORS, NULL);
        results[whole] = copy_of(2 * b->size, x);
        cross(b, (TapePass){.count = 2, .blocks = results[whole]});
        cross(b, (TapePass){.backwards = true, .count = 2, .blocks = results[whole]});
    }
    assert_memory_equal(results[0], results[1], 2 * b->size * sizeof(double));
    BELOW(tape_cost(&b->p, RECOMPUTE_INTERIORS).held_bytes,
          tape_cost(&b->p, KEEP_INTERIORS).held_bytes / 4);
}

static double *integrate(const Fixture *b, const gsl_odeiv2_step_type *type, double tolerance) {
    OdeIntegrator integrator;
    double *u = copy_of(b->n, b->system.attractor.state);
    OK(ode_integrator_init(&integrator, b->p.dynamics, type, &control, &error));
    OK(integrate_adaptive(
        &integrator, &(Stretch){.duration = b->p.duration, .tolerance = tolerance}, u, &error));
    ode_integrator_free(&integrator);
    return u;
}

FOR_ALL(added_step_types_match_gsls_own) {
    double *exact = integrate(b, gsl_odeiv2_step_rk8pd, 1e-13);
    BELOW(gap(b->n, integrate(b, &imex_step_type, 1e-9), exact), 1e-6);
    /* The same steps, so the same error, which is far larger than these gaps. */
    BELOW(gap(b->n, integrate(b, ISA_SELECT(vector_rkck, isa_best()), 1e-4),
              integrate(b, gsl_odeiv2_step_rkck, 1e-4)),
          1e-10);
    BELOW(gap(b->n, integrate(b, ISA_SELECT(vector_rk8pd, isa_best()), 1e-4),
              integrate(b, gsl_odeiv2_step_rk8pd, 1e-4)),
          1e-10);
}

/* Every remainder of a vector's length puts the right boundary into another lane. */
static void ks_has_one_rhs_in_every_instruction_set(void **state) {
    (void)state;
    for (size_t n = 4; n < 28; n++) {
        double *u = normals(n), *rates[ISA_COUNT];
        for (size_t isa = 0; isa < ISA_COUNT; isa++) {
            Model m = {0};
            setenv("MSS_ISA", isa_names[isa], 1);
            OK(model_builtin("ks", &(mss_model_options){.n = n, .length = 20}, &m, &error));
            rates[isa] = zeros(n + 1);
            m.definition.rhs(&(mss_call){&m.definition, m.parameters, NULL}, u, rates[isa]);
            BELOW(gap(n + 1, rates[isa], rates[ISA_PORTABLE]), 1e-14);
            model_free(&m);
        }
    }
    unsetenv("MSS_ISA");
}

FOR_ALL(the_band_is_the_jacobian) {
    StiffPart part;
    Evaluator e;
    double *x = normals(b->size), *expected = zeros(b->size), *found = zeros(b->size),
           *u = zeros(b->size);
    set_all_lanes(b->n, u, b->system.attractor.state);
    OK(stiff_part_init(&part, b->p.dynamics, b->system.attractor.state, &error));
    assert_ptr_equal(part.choices[0]->type, &band_type);
    Band band = *(const Band *)part.choices[0];
    OK(evaluator_init(&e, b->p.dynamics, LANES, &error));
    evaluate_tangent(&e, u, x, found, 1, expected);
    for (size_t k = 0; k < b->n * (2 * band.reach + 1); k++) {
        size_t row = k / (2 * band.reach + 1), column = row + k % (2 * band.reach + 1) - band.reach;
        if (column < b->n)
            add_scaled(LANES, band.entries[k], x + band.order[column] * LANES,
                       found + band.order[row] * LANES);
    }
    BELOW(gap(b->size, found, expected), 1e-13);
    evaluator_free(&e);
    stiff_part_free(&part);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(kernels_match_the_plain_rhs),
        cmocka_unit_test(the_adjoint_is_the_exact_transpose),
        cmocka_unit_test(a_forced_adjoint_differentiates_the_integral),
        cmocka_unit_test(tangents_converge_to_gsl_at_fourth_order),
        cmocka_unit_test(a_sparse_tape_gives_the_same_bits),
        cmocka_unit_test(added_step_types_match_gsls_own),
        cmocka_unit_test(ks_has_one_rhs_in_every_instruction_set),
        cmocka_unit_test(the_band_is_the_jacobian)};
    linalg_enter();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
