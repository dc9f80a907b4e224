/* What equations mean: generated code against formulas written directly in C. */
#include "test_equations_plugin.h"

enum { MOST = 48 };

typedef struct {
    double u[MOST], rates[MOST], objectives[MOST];
    Plugin plugin;
} Sample;

static Sample sample(const char *config) {
    Sample result = {.plugin = load_plugin(config, isa_best())};
    for (size_t i = 0; i < MOST; i++) result.u[i] = sin(1 + 2.3 * (double)i);
    mss_call call = call_of(&result.plugin);
    result.plugin.model.rhs(&call, result.u, result.rates);
    result.plugin.model.objectives(&call, result.u, result.objectives);
    return result;
}

static void assert_all_near(const double *found, const double *wanted, size_t count) {
    for (size_t k = 0; k < count; k++) assert_near(found[k], wanted[k], 1e-13);
}

static void scalar_system_with_awkward_names(void **state) {
    (void)state;
    Sample s =
        sample("dx/dt = gamma*(y0 - x)\ny0' = x*(ρ - double) - y0\n"
               "double' = late - pi×double\nlate = t*y0\nt = x\n"
               "i' = -x^2 + 2^-x**2 - x/y0/2 + min(x, y0)*max(x, y0) + abs(i)^0.5 + sign(i)\n"
               "[parameters]\ngamma = 10\nρ = 2.8d1\npi = 8/3\n"
               "[objectives]\n\"); */ \\?\?/ é = gamma*x\n");
    double x = s.u[0], y = s.u[1], z = s.u[2], i = s.u[3];
    double wanted[] = {10 * (y - x), x * (28 - z) - y, x * y - 8.0 / 3 * z,
                       -x * x + pow(2, -x * x) - x / y / 2 + x * y + sqrt(i) + 1};
    assert_all_near(s.rates, wanted, 4);
    assert_near(s.objectives[0], 10 * x, 1e-15);
    const mss_model *model = &s.plugin.model;
    assert_string_equal(model->name, "equations");
    assert_string_equal(model->variable_names[2], "double");
    assert_string_equal(model->parameter_names[1], "ρ");
    assert_string_equal(model->objective_names[0], "\"); */ \\?\?/ é");
    assert_null(model->parameter_defaults);
    assert_int_equal(model->state_size, 4);
    assert_int_equal(model->grid_nodes + model->grid_fields + model->stencil_reach, 0);
    unload_plugin(&s.plugin);
}

static void clamped_kuramoto_sivashinsky(void **state) {
    (void)state;
    Sample s = sample("du[i]/dt = -(u[i+1]^2 - u[i-1]^2)/(4*dx) - c*(u[i+1] - u[i-1])/(2*dx) - "
                      "bend[i] - (bend[i+1] - 2*bend[i] + bend[i-1])/dx^2\n"
                      "bend[i] = (u[i+1] - 2*u[i] + u[i-1])/dx^2\n"
                      "[parameters]\nc = 0.8\n[model]\nn = 31\nlength = 40\nboundary = clamped\n");
    double padded[35] = {[0] = s.u[0], [34] = s.u[30]}, dx = 1.25, sum = 0;
    copy_doubles(padded + 2, s.u, 31);
    for (size_t i = 0; i < 31; i++) {
        const double *u = padded + 2 + i;
        double wanted = -(u[1] * u[1] - u[-1] * u[-1]) / (4 * dx) -
                        0.8 * (u[1] - u[-1]) / (2 * dx) - (u[1] - 2 * u[0] + u[-1]) / pow(dx, 2) -
                        (u[2] - 4 * u[1] + 6 * u[0] - 4 * u[-1] + u[-2]) / pow(dx, 4);
        assert_near(s.rates[i], wanted, 1e-13);
        sum += u[0];
    }
    assert_near(s.objectives[0], sum / 32, 1e-14);
    assert_string_equal(s.plugin.model.objective_names[0], "u");
    assert_int_equal(s.plugin.model.stencil_reach, 2);
    assert_false(s.plugin.model.periodic);
    assert_false(s.plugin.code.additions.revised);
    unload_plugin(&s.plugin);
}

static void periodic_fields_come_before_scalars(void **state) {
    (void)state;
    Sample s = sample("y' = sum(u*v) + v[n-1]\nu'[i] = (u[i+1] - u[i-2])*u[i-1] - u[i] + F[i]\n"
                      "v[i]' = sqrt(x[1+i]^2) + y*mean(u[i+7])\n"
                      "[parameters]\nF[i] = 8 + x\nF[3] = 9\n[model]\nn = 20\nlength = 10\n");
    const double *u = s.u, *v = s.u + 20;
    double mean = 0, product = 0;
    for (size_t i = 0; i < 20; i++) mean += u[i] / 20, product += u[i] * v[i];
    for (size_t i = 0; i < 20; i++) {
        double advection = (u[(i + 1) % 20] - u[(i + 18) % 20]) * u[(i + 19) % 20];
        assert_near(s.rates[i], advection - u[i] + (i == 3 ? 9 : 8 + 0.5 * (double)i), 1e-13);
        assert_near(s.rates[20 + i], 0.5 * (double)((i + 1) % 20) + s.u[40] * mean, 1e-13);
    }
    assert_near(s.rates[40], product + v[19], 1e-13);
    const mss_model *model = &s.plugin.model;
    assert_string_equal(model->parameter_names[19], "F[19]");
    assert_string_equal(model->variable_names[2], "y");
    assert_true(model->periodic && model->grid_nodes == 20 && model->grid_fields == 2);
    assert_int_equal(model->stencil_reach, 2);
    unload_plugin(&s.plugin);
}

static void zero_ends_hold_the_state_but_not_parameters(void **state) {
    (void)state;
    Sample s = sample("u[i]' = u[i-2] + D[i+1]*x + square[i+1]\nsquare[i] = abs(x)^2\nnext[i] = "
                      "u[i+1] + D[i+1] + x[i+1]\n"
                      "[parameters]\nD[i] = 5 + i\n[objectives]\nend = next[2]\none = mean(1)\n"
                      "[model]\nn = 3\nboundary = zero\n");
    assert_all_near(s.rates, (double[]){10, 23, s.u[0] + 37}, 3);
    assert_all_near(s.objectives, (double[]){11, 1}, 2);
    unload_plugin(&s.plugin);
}

/* Dense copies of the sample data. */
static double entry(const char *kind, uint32_t i, uint32_t j, uint32_t k) {
    DataArray data = sample_array(&(SourceLine){.value = (char *)kind});
    for (size_t e = 0; e < data.count; e++)
        if (!memcmp(data.indices + e * data.axes, (uint32_t[]){i, j, k}, data.axes * sizeof i))
            return data.values[e];
    return 0;
}

static void sums_over_named_indices(void **state) {
    (void)state;
    Sample s = sample(
        "u[i]' = sum(j, A[i,j]*tanh(2*u[j]) - (u - u[j])*A[j,i]^2/3) + b[i+1] + sum(j, "
        "E[i,j]*u[j])\n"
        "v[i]' = sum(j, u[j]*sum(k, T[i,j,k]*v[k])) + sum(j, A[i,j] + v[j]*j) + mean(m, W[i,m]*m)\n"
        "c[i] = sum(j, A[i,j]*u[j])\n[objectives]\nJ = c[3] + sum(j, A[3,j]) + b[4]\n"
        "[data]\nA = matrix\nb = vector\nT = tensor\nW = wide\nE = empty\n[model]\nn = 5\n");
    const double *u = s.u, *v = s.u + 5;
    double wanted[10] = {0}, objective = entry("vector", 4, 0, 0);
    for (uint32_t i = 0; i < 5; i++) {
        wanted[i] = entry("vector", (i + 1) % 5, 0, 0);
        for (uint32_t j = 0; j < 5; j++) {
            wanted[i] += entry("matrix", i, j, 0) * tanh(2 * u[j]) -
                         (u[i] - u[j]) * pow(entry("matrix", j, i, 0), 2) / 3;
            wanted[5 + i] += entry("matrix", i, j, 0) + v[j] * j + entry("wide", i, j, 0) * j / 3;
            for (uint32_t k = 0; k < 5; k++)
                wanted[5 + i] += entry("tensor", i, j, k) * u[j] * v[k];
        }
        objective += entry("matrix", 3, i, 0) * (u[i] + 1);
    }
    assert_all_near(s.rates, wanted, 10);
    assert_near(s.objectives[0], objective, 1e-13);
    assert_true(s.plugin.model.stencil_reach == SIZE_MAX && s.plugin.model.grid_nodes == 5);
    unload_plugin(&s.plugin);
}

static void two_scales(void **state) {
    (void)state;
    Sample s = sample(
        "X[k]' = X[k+1] - sum(m, Y[size(m)*k + m])\nY[j]' = Y[j-1] + X[floor(j/size(m))] + "
        "floor(7*j/49) + floor((j + 49)/49)\n"
        "[objectives]\nJ = mean(Y) + sum(X[k]^2)\n[indices]\nk = 3\nm = 7\nj = size(k)*size(m)\n");
    const double *x = s.u, *y = s.u + 3;
    double wanted[24] = {x[1], x[2], x[0]}, objective = x[0] * x[0] + x[1] * x[1] + x[2] * x[2];
    for (size_t j = 0; j < 21; j++) {
        size_t k = j / 7;
        wanted[k] -= y[j];
        wanted[3 + j] = y[(j + 20) % 21] + x[k] + (double)k + 1;
        objective += y[j] / 21;
    }
    assert_all_near(s.rates, wanted, 24);
    assert_near(s.objectives[0], objective, 1e-13);
    const mss_field *fields = s.plugin.model.fields;
    assert_true(fields[0].shape[0] == 3 && fields[1].shape[0] == 21 && !fields[1].shape[1]);
    unload_plugin(&s.plugin);
}

/* x has a wall a spacing before its first node, and one half a spacing after its last. */
static void a_plane_with_every_kind_of_wall(void **state) {
    (void)state;
    Sample s = sample("u[i,j]' = u[i-1,j] + 10*u[i+1,j] + 100*u[i,j+1] + x + 2*y\n"
                      "v[i,j]' = v[i-2,j-1] + 10*v[i+2,j] - mean(i, u[i,j])\n"
                      "[boundaries]\nleft(u) = a*y + x\nright(u) = zero-flux\nright(v) = 5 + x\n"
                      "[parameters]\na = 3\nF[i,j] = 10*i + j\nF[2, 1] = -1\n[objectives]\nJ = "
                      "mean(u) + dy*nx/Ly\n"
                      "[model]\nn = 3\nlength = 7\nboundary = zero\nn1 = 4\nlength1 = 2\n");
    const double(*u)[4] = (const double(*)[4])s.u, (*v)[4] = u + 3;
    double mean = 0;
    for (size_t i = 0; i < 3; i++)
        for (size_t j = 0; j < 4; j++) {
            double x = 2.0 * (double)(i + 1), y = 0.5 * (double)j;
            assert_near(s.rates[4 * i + j],
                        (i ? u[i - 1][j] : 3 * y) + 10 * u[size_min(i + 1, 2)][j] +
                            100 * u[i][(j + 1) % 4] + x + 2 * y,
                        1e-13);
            assert_near(s.rates[12 + 4 * i + j],
                        (i == 2 ? v[0][(j + 3) % 4] : 0) +
                            10 * (i ? 2 * 12 - v[3 - i][j] : v[2][j]) -
                            (1.5 * y + u[0][j] + u[1][j] + u[2][j]) / 3.5,
                        1e-13);
            mean += (u[i][j] + (i ? 0 : 1.5 * y)) / (3.5 * 4);
        }
    assert_near(s.objectives[0], mean + 0.75, 1e-13);
    assert_string_equal(s.plugin.model.parameter_names[7], "F[1,2]");
    assert_all_near(s.plugin.code.parameter_values + 9, (double[]){20, -1, 22}, 3);
    assert_true(!s.plugin.model.fields->periodic[0] && s.plugin.model.fields->periodic[1]);
    unload_plugin(&s.plugin);
}

/* The interpreter against a sum that is written out here. */
static void a_dense_quadratic_system(void **state) {
    (void)state;
    enum { MODES = 20 };
    Text config = {0};
    for (int i = 0; i < MODES; i++) {
        text_printf(&config, "a%d' = %d - exp(a%d)", i, i, i);
        for (int k = 0; k < MODES * MODES; k++)
            text_printf(&config, " + %d/1e4*a%d*a%d", k * MODES + i, k / MODES, k % MODES);
        text_printf(&config, "\n");
    }
    Sample s = sample(config.data);
    assert_in_range(strlen(s.plugin.code.plugin.source), 1, 50000);
    for (int i = 0; i < MODES; i++) {
        double wanted = i - exp(s.u[i]);
        for (int k = 0; k < MODES * MODES; k++)
            wanted += (k * MODES + i) / 1e4 * s.u[k / MODES] * s.u[k % MODES];
        assert_near(s.rates[i], wanted, 1e-12);
    }
    unload_plugin(&s.plugin);
    free(config.data);
}

/* Rounding that differed at the ends of a ring would seed every unstable wave. */
static void a_uniform_state_has_uniform_rates(void **state) {
    (void)state;
    Text config = {0};
    for (int k = 0; k < 5; k++)
        text_printf(&config, "r%d[i] = (r%d[i+1] + r%d[i-1])*(2 - r%d)/2\n", k, k + 1, k + 1,
                    k + 1);
    text_printf(&config, "r5[i]' = r0\n[model]\nn = %d\n", MOST);
    Sample s = sample(config.data);
    mss_call call = call_of(&s.plugin);
    for (int trial = 0; trial < 20; trial++) {
        for (size_t i = 0; i < MOST; i++) s.u[i] = 0.9 + 0.0041 * trial;
        s.plugin.model.rhs(&call, s.u, s.rates);
        for (size_t i = 0; i < MOST; i++) assert_near(s.rates[i], s.rates[0], 0);
    }
    unload_plugin(&s.plugin);
    free(config.data);
}

static EquationCode translated(const char *config) {
    EquationCode code;
    Error error;
    if (translate(config, &code, &error) != MSS_OK) fail_msg("%s", error.text);
    return code;
}

static void a_bare_name_sets_every_node_and_leaves_the_source_alone(void **state) {
    (void)state;
#define FORCED "x' = F[1]*g\n[model]\nn = 3\n[parameters]\nF[i] = x*length\nF[1] = 7\ng = 2*F[2]\n"
    EquationCode before = translated(FORCED), after = translated(FORCED "F = 9\nF[0] = -g");
    assert_all_near(before.parameter_values, (double[]){0, 7, 6, 12}, 4);
    assert_all_near(after.parameter_values, (double[]){-18, 9, 9, 18}, 4);
    assert_string_equal(before.plugin.source, after.plugin.source);
    equation_code_free(&before);
    equation_code_free(&after);
}

static void parameters_divide_exactly(void **state) {
    (void)state;
    EquationCode code = translated("y' = 0\n[parameters]\nm = 49\nF[i] = i/m\nG[i] = x\n"
                                   "[model]\nn = 98\nlength = 1\n");
    for (size_t i = 0; i < 98; i++) {
        assert_near(code.parameter_values[1 + i], (double)i / 49, 0);
        assert_near(code.parameter_values[99 + i], (double)i / 98, 0);
    }
    equation_code_free(&code);
}

/* Each sum counts nodes. 49 * (1/49) falls short of 1, and x and dx are rounded. */
static void jumps_in_position_fall_on_their_node(void **state) {
    (void)state;
    Sample s = sample("y' = 0\nr[i] = i/m\n[parameters]\nm = 49\nhalf = 0.35\n[objectives]\n"
                      "a = sum(if(i/49 >= 1, 1, 0))\nb = sum(if(r >= 1, 1, 0))\n"
                      "c = sum(if(mod(i/49, 1) == 0, 1, 0))\nd = sum(floor(r[i+1]))\n"
                      "e = sum(if(x >= length/2, 1, 0))\nf = sum(if(x == i*dx, 1, 0))\n"
                      "g = sum(heaviside(x - 21*dx))\nh = sum(if(mod(x, 7*dx) == 0, 1, 0))\n"
                      "k = sum(if(x >= half, 1, 0))\nl = sum(j, sum(k, if(j/49 >= k + 1, 1, 0)))\n"
                      "[model]\nn = 98\nlength = 0.7\n");
    double wanted[] = {49, 49, 2, 49, 49, 98, 76.5, 14, 49, 49};
    for (size_t k = 0; k < sizeof wanted / sizeof *wanted; k++)
        assert_near(s.objectives[k], wanted[k], 0);
    unload_plugin(&s.plugin);
}

/* A reciprocal, a fused product or a regrouped one would each change a rate. The long sum puts the
 * same formulas through the interpreter. */
static void jumps_see_the_state_as_it_was_written(void **state) {
    (void)state;
    for (int terms = 0; terms <= 1000; terms += 1000) {
        Text config = {0};
        text_printf(&config, "a' = floor(a/49) + sign(a/m - 1) + mod(q, 1) + if(a/m >= 1, 0, 8)\n"
                             "b' = sign(b*c - 1) + sign(3*(b*c) - 3) + min(q, 2) + max(a/m, 0)\n"
                             "c' = mod(17*b, b)\nq = a/49\nz' = 0");
        for (int k = 0; k < terms; k++) text_printf(&config, " + sin(%d + a)", k);
        text_printf(&config, "\n[parameters]\nm = 49\n");
        Plugin plugin = load_plugin(config.data, isa_best());
        double u[4] = {49, 0.1, 10}, rates[4], block[4 * MSS_LANES], out[4 * MSS_LANES];
        for (size_t k = 0; k < (size_t)4 * MSS_LANES; k++) block[k] = u[k / MSS_LANES];
        mss_call call = call_of(&plugin);
        plugin.model.rhs(&call, u, rates);
        plugin.model.rhs_block(&call, block, (double[4 * MSS_LANES]){0}, 1, out);
        for (size_t k = 0; k < 3; k++) {
            assert_near(rates[k], ((double[]){1, 2, 0})[k], 0);
            assert_near(out[k * MSS_LANES], rates[k], 0);
        }
        unload_plugin(&plugin);
        free(config.data);
    }
}

static void a_map_counts_its_steps_exactly(void **state) {
    (void)state;
    Plugin plugin = load_plugin("next(a) = mod(t, P) + 100*mod(t/P, 1)\nnext(b) = mod(t/49, 1)\n"
                                "[parameters]\nP = 49\n",
                                isa_best());
    mss_call call = call_of(&plugin);
    double u[2][4] = {{0}};
    assert_int_equal(plugin.model.state_size, 4);
    for (int t = 0; t < 500; t++) {
        double *next = u[1 - t % 2];
        plugin.model.rhs(&call, u[t % 2], next);
        assert_near(next[0], (t % 49) * (1 + 100.0 / 49), t % 49 ? 1e-12 : 0);
        assert_near(next[1], (t % 49) / 49.0, t % 49 ? 1e-12 : 0);
    }
    unload_plugin(&plugin);
}

static void means_count_the_walls_of_a_line(void **state) {
    (void)state;
    Sample s = sample("u[i]' = mean(j, x*u[j]^2*(1 + x[j]))\nv[i]' = 0\nw[i]' = w[i-1]\n"
                      "[boundaries]\nleft(u) = a\nright(u) = 3 + x\nleft(w) = mean(u)\n"
                      "[parameters]\na = 2\n[objectives]\nA = mean(exp(u)*x)\nB = mean(cos(v))\n"
                      "C = mean(v/x)\nD = mean(j, u[j])\nE = mean(log(v^2))\n"
                      "[model]\nn = 3\nlength = 2\nboundary = zero\n");
    const double u[] = {2, s.u[0], s.u[1], s.u[2], 5}, v[] = {0, s.u[3], s.u[4], s.u[5], 0};
    double wanted[5] = {0}, coupling = 0;
    for (size_t i = 0; i < 5; i++) {
        double weight = i % 4 ? 0.25 : 0.125, x = 0.5 * (double)i;
        wanted[0] += weight * exp(u[i]) * x;
        wanted[1] += weight * cos(v[i]);
        wanted[2] += weight * (i ? v[i] / x : v[1] / 0.5);
        wanted[3] += weight * u[i];
        wanted[4] += weight * log(pow(v[i % 4 ? i : i ? 3 : 1], 2));
        coupling += weight * u[i] * u[i] * (1 + x);
    }
    assert_all_near(s.objectives, wanted, 5);
    assert_all_near(s.rates, (double[]){0.5 * coupling, coupling, 1.5 * coupling}, 3);
    assert_near(s.rates[6], (1.5 * u[1] + u[2] + 1.5 * u[3]) / 4, 1e-13);
    assert_true(s.plugin.code.additions.revised);
    unload_plugin(&s.plugin);
}

/* The rule is exact for a formula that is linear along each direction. */
static void means_count_the_faces_edges_and_corners_of_a_box(void **state) {
    (void)state;
    Plugin plugin = load_plugin(
        "u[i,j,k]' = 0\n[boundaries]\nu = T\n[parameters]\nT = 300\n[objectives]\nA = mean(u)\n"
        "B = mean(u^2*x*y*(1 + z))\nC = mean(i, mean(j, mean(k, u[i,j,k]*x*y*(1 + z))))\n"
        "[model]\nn = 2\nn1 = 3\nn2 = 2\nlength = 1\nlength1 = 2\nlength2 = 4\n"
        "boundary = zero\nboundary1 = clamped\nboundary2 = zero-flux\n",
        isa_best());
    double u[12], means[3];
    for (size_t i = 0; i < 12; i++) u[i] = 300;
    mss_call call = call_of(&plugin);
    plugin.model.objectives(&call, u, means);
    assert_all_near(means, (double[]){300, 1.5 * 300 * 300, 1.5 * 300}, 3);
    unload_plugin(&plugin);
}

/* Near the walls each layer is its formula, on a field that holds 0.3 beyond them. */
static void nested_stencils(void **state) {
    (void)state;
    enum { N = 6, DEPTH = 14 };
    for (int walls = 0; walls < 2; walls++) {
        Text config = {0};
        text_printf(&config, "u[i]' = r%d\nr0[i] = u\n", DEPTH);
        for (int k = 0; k < DEPTH; k++)
            text_printf(&config, "r%d[i] = sin(r%d[i+1] + x) - 0.5*r%d[i-1]*r%d\n", k + 1, k, k, k);
        text_printf(&config, "[model]\nn = %d\n%s", N, walls ? "[boundaries]\nu = 0.3\n" : "");
        Sample s = sample(config.data);
        double r[DEPTH + 1][N + 2 * DEPTH];
        for (int k = 0; k <= DEPTH; k++)
            for (int at = k; at < N + 2 * DEPTH - k; at++) {
                int i = walls ? at - DEPTH : (at - DEPTH + 3 * N) % N;
                r[k][at] =
                    k ? sin(r[k - 1][at + 1] + i + walls) - 0.5 * r[k - 1][at - 1] * r[k - 1][at]
                    : i >= 0 && i < N ? s.u[i]
                                      : 0.3;
            }
        assert_all_near(s.rates, r[DEPTH] + DEPTH, N);
        assert_int_equal(s.plugin.model.stencil_reach, DEPTH);
        unload_plugin(&s.plugin);
        free(config.data);
    }
}

static void the_start_follows_its_formulas(void **state) {
    (void)state;
    EquationCode code =
        translated("u[i]' = 0\nv[i]' = 0\ny' = 0\nz' = 0\n[parameters]\na = 2\n[model]\nn = 3\n"
                   "[initial]\nu = a*x + random()\nu[1] = -u[1]\nv[i] = u[i+1] + cos(3*t)\ny = "
                   "sum(v) + normal()\n");
    double u[8] = {[7] = 9}, noise[] = {0.1, 0.2, 0.3, exp(-2), 0.5};
    assert_int_equal(initial_random_count(code.initial), 5);
    assert_int_equal(initial_apply(code.initial, (double[]){10}, noise, u, &(Error){0}), MSS_OK);
    assert_all_near(u, (double[]){0.1, -10.2, 20.3, -9.2, 21.3, 1.1, 11.2, 9}, 8);
    equation_code_free(&code);
}

static void constants_use_earlier_lines(void **state) {
    (void)state;
    Sections split = split_sections(
        "a = 8/3\nb = -2^2 + 2^3^2 + 3*a\nc = 1d-5 + .5E+1 + 2.\nd = 0.1\ne = cos(π) + ln(exp(2))\n"
        "f = atan2(1, 2) + log10(1e3) + heaviside(0) - max(1, 2)\n");
    double values[6];
    Ties ties = {0};
    Error error;
    assert_int_equal(equations_constants(&split.sections[EQUATIONS], values, &ties, &error),
                     MSS_OK);
    assert_all_near(values, (double[]){8.0 / 3, 516, 7.00001, 0.1, 1, atan(0.5) + 1.5}, 6);
    assert_near(values[3], 0.1, 0);
    assert_true(ties.count == 1 && ties.items->leader == 0 && ties.items->follower == 1);
    assert_near(ties.items->slope, 3, 0);
    free(ties.items);
    free_sections(&split);
}

static void assert_short_source(Text *config) {
    EquationCode code = translated(config->data);
    size_t lines = 0;
    for (const char *at = code.plugin.source; *at; at++) lines += *at == '\n';
    assert_in_range(lines, 1, 25000);
    equation_code_free(&code);
    free(text_take(config));
}

static void long_texts_give_the_compiler_little(void **state) {
    (void)state;
    Text config = {0};
    text_printf(&config, "u[i]' = f30[i] + r5000");
    for (int k = 0; k < 10000; k++) text_printf(&config, " + %d*u[i]", k);
    for (int k = 5000; k > 0; k--) text_printf(&config, "\nr%d = r%d*r%d", k, k - 1, k - 1);
    for (int k = 30; k > 0; k--)
        text_printf(&config, "\nf%d[i] = f%d[i+1] + f%d[i]", k, k - 1, k - 1);
    text_printf(&config, "\nr0 = u[0]\nf0[i] = u[i]\n[model]\nn = 100");
    assert_short_source(&config);
    for (int k = 0; k < 30; k++)
        text_printf(&config, "r%d[i,j] = r%d[i+1,j]*r%d[i-1,j] + r%d[i,j+1]*r%d[i,j-1]\n", k, k + 1,
                    k + 1, k + 1, k + 1);
    text_printf(&config, "r30[i,j]' = r0\n[model]\nn = 4\nn1 = 4\nboundary = zero-flux\n");
    assert_short_source(&config);
    text_printf(&config, "u[i]' = sin(0");
    for (int k = -500; k < 500; k++) text_printf(&config, " + p%d*u[i%+d]", k + 500, k);
    text_printf(&config, ")\n[model]\nn = 20\n[parameters]\n");
    for (int k = 0; k < 1000; k++) text_printf(&config, "p%d = 1\n", k);
    assert_short_source(&config);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CACHED_TEST(scalar_system_with_awkward_names),
        CACHED_TEST(clamped_kuramoto_sivashinsky),
        CACHED_TEST(sums_over_named_indices),
        CACHED_TEST(two_scales),
        CACHED_TEST(a_plane_with_every_kind_of_wall),
        CACHED_TEST(a_dense_quadratic_system),
        cmocka_unit_test(the_start_follows_its_formulas),
        CACHED_TEST(periodic_fields_come_before_scalars),
        CACHED_TEST(zero_ends_hold_the_state_but_not_parameters),
        cmocka_unit_test(a_bare_name_sets_every_node_and_leaves_the_source_alone),
        cmocka_unit_test(constants_use_earlier_lines),
        cmocka_unit_test(parameters_divide_exactly),
        CACHED_TEST(jumps_in_position_fall_on_their_node),
        CACHED_TEST(jumps_see_the_state_as_it_was_written),
        CACHED_TEST(means_count_the_walls_of_a_line),
        CACHED_TEST(means_count_the_faces_edges_and_corners_of_a_box),
        CACHED_TEST(nested_stencils),
        CACHED_TEST(a_map_counts_its_steps_exactly),
        CACHED_TEST(a_uniform_state_has_uniform_rates),
        cmocka_unit_test(long_texts_give_the_compiler_little),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
