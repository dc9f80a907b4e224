/* The transforms against their sums, and the field operators against calculus. */
#include <complex.h>

#include "base/lanes.h"
#include "test_equations_plugin.h"

/* ---- Transforms. */

static double sample(size_t node, size_t lane) {
    return sin(1 + (double)(node * node) + 7 * (double)lane);
}

static double complex plain_sum(const Fourier *f, Wave wave, size_t lane) {
    double complex sum = 0;
    bool real = true;
    for (size_t node = 0; node < f->size; node++) {
        double turns = 0;
        for (size_t a = MSS_DIRECTIONS, rest = node; a-- > 0;) {
            if (!f->shape[a]) continue;
            turns += wave.along[a] * (double)(rest % f->shape[a]) / (double)f->shape[a];
            real &= 2 * (size_t)abs(wave.along[a]) % f->shape[a] == 0;
            rest /= f->shape[a];
        }
        sum += sample(node, lane) * cexp(-2 * M_PI * I * turns);
    }
    return sum * sqrt((real ? 1 : 2) / (double)f->size);
}

static double entry(LaneLayout layout, const void *array, size_t place) {
    return layout == SINGLE_BLOCK ? ((const float *)array)[place] : ((const double *)array)[place];
}

/* In place. The lanes but for the first and the last hold NaNs. */
static void check_transform(const Fourier *f, LaneLayout layout) {
    size_t lanes = (size_t[]){1, LANES, SINGLE_LANES}[layout], modes = f->mode_count;
    double tolerance = layout == SINGLE_BLOCK ? 1e-5 : 1e-12;
    double *array = new_blocks(1, f->size + 8), *work = new_doubles(f->work_sizes[layout], 1);
    for (size_t k = 0; k < f->size * lanes; k++) {
        double value = (k + 1) % lanes < 2 ? sample(k / lanes, k % lanes) : NAN;
        if (layout == SINGLE_BLOCK)
            ((float *)array)[k] = (float)value;
        else
            array[k] = value;
    }
    for (int trip = 0; trip < 2; trip++) {
        fourier_transform(f, layout, false, array, array, work);
        for (size_t k = 0; k < modes; k++) {
            size_t lane = k % 2 * (lanes - 1);
            double complex wanted = plain_sum(f, f->waves[k], lane);
            assert_near(entry(layout, array, k * lanes + lane), creal(wanted), tolerance);
            assert_near(entry(layout, array, (modes + k) * lanes + lane), cimag(wanted), tolerance);
        }
        fourier_transform(f, layout, true, array, array, work);
    }
    for (size_t k = 0; !f->dealiased && k < f->size; k++)
        assert_near(entry(layout, array, k * lanes), sample(k, 0), tolerance);
    free(array);
    free(work);
}

static void transforms_are_their_sums_and_keep_the_lanes_apart(void **state) {
    (void)state;
    static const size_t shapes[][MSS_DIRECTIONS] = {
        {1},    {2},     {64},    {105},     {131},     {1, 6},   {6, 1},
        {7, 9}, {16, 4}, {3, 22}, {4, 6, 5}, {2, 9, 8}, {5, 1, 3}};
    for (Isa isa = 0, best = isa_best(); isa <= best; isa++) {
        setenv("MSS_ISA", isa_names[isa], 1);
        for (size_t k = 0; k < 2 * sizeof shapes / sizeof *shapes; k++) {
            const Fourier *f = fourier_open(shapes[k / 2], k % 2);
            for (LaneLayout layout = 0; layout < LANE_LAYOUTS; layout++) check_transform(f, layout);
            fourier_close(f);
        }
    }
    unsetenv("MSS_ISA");
}

/* ---- Values. Nothing is compiled, since [initial] is computed by the graph. */

#define RING "\n[model]\nn = 12\nlength = 3.141592653589793"
#define SQUARE RING "\nn1 = 9\nlength1 = 6.283185307179586"
#define BOX SQUARE "\nn2 = 6\nlength2 = 6.283185307179586"

/* The largest difference between a formula and what is wanted of it, where u has this start. */
static double largest_error(const char *start, const char *formula, const char *wanted,
                            const char *model) {
    enum { MOST_NODES = 4096 };
    const char *at = strstr(model, "n2") ? "[i,j,k]" : strstr(model, "n1") ? "[i,j]" : "[i]";
    char *config =
        format_string("u%s' = 0\ne%s' = 0\n[parameters]\na = 3\nb = 0\n[initial]\nu = %s\n"
                      "e = %s - (%s)\nu = 0%s",
                      at, at, start, formula, wanted, model);
    static double values[2 * MOST_NODES];
    EquationCode code;
    Error error;
    zero_doubles(values, 2 * (size_t)MOST_NODES);
    if (translate(config, &code, &error) != MSS_OK ||
        initial_apply(code.initial, code.parameter_values, NULL, values, &error) != MSS_OK)
        fail_msg("%s", error.text);
    double largest = 0;
    for (size_t k = 0; k < 2 * (size_t)MOST_NODES; k++) largest = fmax(largest, fabs(values[k]));
    equation_code_free(&code);
    free(config);
    return largest;
}

static void periodic_operators_are_exact(void **state) {
    (void)state;
    static const char *const cases[][4] = {
        {"sin(4*x)", "diff(u, x)", "4*cos(4*x)", RING},
        {"sin(4*x)", "diff(u, x, 2) + diff(u, x, 3)", "-16*u - 64*cos(4*x)", RING},
        {"sin(4*x)", "diff(diff(u, x), x, 4)", "1024*cos(4*x)", RING},
        {"cos(12*x)", "diff(u, x) + diff(u, x, 2)", "-144*u", RING},
        {"1 + cos(6*x) + cos(8*x)", "dealias(u)", "1 + cos(6*x)", RING},
        {"0", "diff(diff(sin(x - x), x), x) + inverse_laplacian(a + x - x, 2)", "-1.5", RING},
        {"sin(2*pi*x/1e7)", "inverse_laplacian(u, b)*(2*pi/1e7)^2", "-u",
         "\n[model]\nn = 8\nlength = 1e7"},
        {"0", "diff(sin(2*x), x)", "2*cos(2*x)", RING},
        {"sin(2*x - 3*y)", "diff(diff(u, x), y)", "6*u", SQUARE},
        {"sin(2*x - 3*y)", "laplacian(a*u + 1)", "-39*u", SQUARE},
        {"sin(2*x - 3*y)", "inverse_laplacian(u + 5)", "-u/13", SQUARE},
        {"sin(2*x - 3*y)", "inverse_laplacian(u + 5, b)", "-u/13", SQUARE},
        {"sin(2*x - 3*y)", "inverse_laplacian(u + 6, a)", "-u/16 - 2", SQUARE},
        {"sin(2*x - 3*y)", "inverse_laplacian(u, -a)", "-u/10", SQUARE},
        {"sin(y)", "dealias(u^2) + dealias(u^3) + dealias(2*u*cos(2*y))", "u^2 - u/4", SQUARE},
        {"sin(2*x)*cos(y)", "mean(i, u*diff(u, y))", "-sin(2*y)/4", SQUARE},
        {"sin(2*x)*cos(y)", "diff(mean(i, u^2), y)", "-sin(2*y)/2", SQUARE},
        {"cos(2*x + y - 2*z)", "diff(u, z) + laplacian(u)", "2*sin(2*x + y - 2*z) - 9*u", BOX}};
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++)
        if (largest_error(cases[k][0], cases[k][1], cases[k][2], cases[k][3]) > 1e-10)
            fail_msg("%s is not %s", cases[k][1], cases[k][2]);
}

static void operators_between_walls_are_of_second_order(void **state) {
    (void)state;
    static const char *const cases[][4] = {
        {"sin(pi*x)", "diff(u, x) + diff(u, x, 3)", "(pi - pi^3)*cos(pi*x)", "zero"},
        {"sin(pi*x)", "diff(diff(u, x), x) + diff(u, x, 4)", "(pi^4 - pi^2)*u", "zero"},
        {"sin(pi*x)", "mean(diff(u, x)^2 + laplacian(u)^2)", "(pi^2 + pi^4)/2", "zero"},
        {"sin(pi*x)^2", "laplacian(laplacian(u))", "-8*pi^4*cos(2*pi*x)", "clamped"},
        {"cos(pi*x)", "diff(u, x, 4)", "pi^4*u", "zero-flux"},
        {"0", "inverse_laplacian(1 + 0*x)", "x*(x - 1)/2", "zero\nn1 = 3\nlength1 = 1"},
        {"sin(pi*x)", "mean(diff(inverse_laplacian(u), x)^2)", "1/(2*pi^2)", "zero"},
        {"x", "inverse_laplacian(u, a)", "(sinh(sqrt(a)*x)/sinh(sqrt(a)) - x)/a",
         "zero\n[boundaries]\nleft(u) = zero-flux"},
        {"2 + cos(pi*x)", "inverse_laplacian(u)", "-cos(pi*x)/pi^2", "zero-flux"}};
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        double errors[2];
        for (int fine = 0; fine < 2; fine++) {
            char *model = format_string("\n[model]\nn = %d\nlength = 1\nboundary = %s", 32 << fine,
                                        cases[k][3]);
            errors[fine] = largest_error(cases[k][0], cases[k][1], cases[k][2], model);
            free(model);
        }
        if (!(errors[1] < errors[0] / 3.5 || errors[1] < 1e-12))
            fail_msg("%s has the errors %g and %g", cases[k][1], errors[0], errors[1]);
    }
}

static void a_solve_between_walls_inverts_the_laplacian(void **state) {
    (void)state;
    static const char *const models[] = {
        SQUARE "\nboundary1 = zero", SQUARE "\nboundary = zero-flux\nboundary1 = clamped",
        BOX "\nboundary = zero\nboundary2 = zero-flux\n[boundaries]\nright(u) = zero-flux"};
    for (size_t k = 0; k < sizeof models / sizeof *models; k++)
        assert_true(largest_error("exp(sin(3*x + y*y))",
                                  "laplacian(inverse_laplacian(u, a)) - a*inverse_laplacian(u, a)",
                                  "u", models[k]) < 1e-11);
    assert_true(largest_error("exp(sin(3*x))", "laplacian(laplacian(inverse_laplacian(u)))",
                              "laplacian(u)", RING "\nboundary = zero-flux") < 1e-10);
}

/* ---- The fast form. */

static size_t transforms_in(const char *config, const char *kernel) {
    EquationCode code;
    Error error;
    if (translate(config, &code, &error) != MSS_OK) fail_msg("%s", error.text);
    char *head = format_string("static void %s(KERNEL_ARGUMENTS)", kernel);
    const char *at = strstr(code.plugin.source, head), *end = strstr(at, "}\n");
    size_t count = 0;
    while ((at = strstr(at + 1, "TRANSFORM(")) && at < end) count++;
    free(head);
    equation_code_free(&code);
    return count;
}

#define VORTICITY(advection)                                                                       \
    "psi[i,j] = inverse_laplacian(w)\nu[i,j] = -diff(psi, y)\nv[i,j] = diff(psi, x)\n"             \
    "w[i,j]' = " advection " + a*laplacian(w) - w + sin(y)\n[parameters]\na = 1\n"                 \
    "[objectives]\ne = mean(u^2 + v^2)" SQUARE

static void flows_take_as_few_transforms_as_by_hand(void **state) {
    (void)state;
    static const struct {
        const char *config;
        size_t on_modes, on_nodes;
    } cases[] = {
        {VORTICITY("-dealias(u*diff(w, x) + v*diff(w, y))"), 5, 7},
        {VORTICITY("-dealias(u*diff(w, x)) - dealias(v*diff(w, y))"), 5, 7},
        {VORTICITY("-dealias(diff(u*w, x) + diff(v*w, y))"), 5, 6},
        {VORTICITY("-dealias(diff(diff(v^2 - u^2, x), y) + diff(u*v, x, 2) - diff(u*v, y, 2))"), 4,
         6},
        {"u[i]' = -diff(u^2/2, x) - diff(u, x, 2) - diff(u, x, 4)" RING, 2, 3},
        {"f[i,j] = u*diff(u, x) + v*diff(u, y)\ng[i,j] = u*diff(v, x) + v*diff(v, y)\n"
         "p[i,j] = -inverse_laplacian(diff(f, x) + diff(g, y))\n"
         "u[i,j]' = -f - diff(p, x) + laplacian(u)\nv[i,j]' = -g - diff(p, y) + "
         "laplacian(v)" SQUARE,
         8, 10}};
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        assert_int_equal(transforms_in(cases[k].config, "modal_1_0"), cases[k].on_modes);
        assert_int_equal(transforms_in(cases[k].config, "rhs_block"), cases[k].on_nodes);
    }
    assert_int_equal(transforms_in(cases->config, "modal_1_1"), 5);
    assert_int_equal(transforms_in(cases->config, "tangent_block"), 12);
    assert_int_equal(transforms_in(cases->config, "adjoint_block"), 12);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(transforms_are_their_sums_and_keep_the_lanes_apart),
        cmocka_unit_test(periodic_operators_are_exact),
        cmocka_unit_test(operators_between_walls_are_of_second_order),
        cmocka_unit_test(a_solve_between_walls_inverts_the_laplacian),
        cmocka_unit_test(flows_take_as_few_transforms_as_by_hand)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
