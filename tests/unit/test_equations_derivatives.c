/* Every generated callback against the plain rhs and objectives, for seeded random systems. */
#include "test_equations_plugin.h"

enum { L = MSS_LANES, MOST = 64 };

typedef struct {
    _Alignas(64) double at[MOST * L];
} Block;

static unsigned short seed[3];

static size_t pick(size_t count) {
    return (size_t)nrand48(seed) % count;
}

static Block random_block(void) {
    Block block;
    for (size_t k = 0; k < (size_t)MOST * L; k++) block.at[k] = 2 * erand48(seed) - 1;
    return block;
}

/* In a form, @ is a smaller expression and # is an offset. All stay in their functions' domains. */
static const char *const forms[] = {"(@ + @)",
                                    "(@ - @)",
                                    "(@*@)",
                                    "(@*@)",
                                    "(@ - 0.3*@ + a*@)",
                                    "(@/(2 + @^2))",
                                    "(-@)",
                                    "(@/b)",
                                    "(@/2)^2",
                                    "(@/2)**3",
                                    "(1.5 + sin(@))^-2",
                                    "(1.5 + cos(@))^b",
                                    "b^tanh(@)",
                                    "(2 + @^2)^0.7",
                                    "pow(2 + sin(@), cos(@))",
                                    "abs(@)",
                                    "(sign(@)*a)",
                                    "(heaviside(@)*@)",
                                    "min(@, @)",
                                    "max(@, @)",
                                    "atan2(@, 2 + sin(@))",
                                    "hypot(@, 1 + @^2)",
                                    "sqrt(1 + @^2)",
                                    "cbrt(2 + sin(@))",
                                    "exp(-@^2)",
                                    "expm1(sin(@))",
                                    "log(1 + @^2)",
                                    "log1p(@^2)",
                                    "log2(2 + @^2)",
                                    "log10(3 + @^2)",
                                    "tan(sin(@))",
                                    "asin(0.8*sin(@))",
                                    "acos(0.8*cos(@))",
                                    "atan(@)",
                                    "sinh(sin(@))",
                                    "cosh(cos(@))",
                                    "asinh(@)",
                                    "acosh(2 + @^2)",
                                    "atanh(0.8*sin(@))",
                                    "erf(@)",
                                    "(floor(@)*a)",
                                    "mod(3*@, 2 + sin(@))",
                                    "if(@ < @, @, @)",
                                    "if(@ >= 0.1, @, b)"};

#define COUNT(array) (sizeof(array) / sizeof *(array))

typedef struct {
    const char *const *names;
    size_t count; /* a definition uses only the first few, so that there are no cycles */
} Leaves;

static size_t next_form;

static void write_expression(Text *out, Leaves leaves, int depth) {
    /* The forms come in turn, so that each is sure to be tested. */
    const char *form =
        depth ? forms[next_form++ * 7 % COUNT(forms)] : leaves.names[pick(leaves.count)];
    for (; *form; form++) {
        if (*form == '@')
            write_expression(out, leaves, depth - 1);
        else if (*form == '#')
            text_printf(out, "%+d", (int)pick(5) - 2);
        else
            text_append(out, form, 1);
    }
}

static void write_line(Text *out, const char *key, const char *const *names, size_t count,
                       int depth) {
    text_printf(out, "%s = ", key);
    write_expression(out, (Leaves){names, count}, depth);
    text_printf(out, " + ");
    write_expression(out, (Leaves){names, count}, 1);
    text_printf(out, "\n");
}

typedef void Plain(const mss_call *, const double *, double *);

/* The derivative of a plain callback in one lane, along x or, without x, along parameter p. */
static void difference(const Plugin *plugin, Plain *plain, const Block *u, size_t lane,
                       const Block *x, size_t p, double *out) {
    const double step = 1e-6;
    double sides[2][MOST] = {{0}};
    for (size_t side = 0; side < 2; side++) {
        double state[MOST], parameters[MOST], h = side ? step : -step;
        for (size_t i = 0; i < MOST; i++)
            state[i] = u->at[i * L + lane] + (x ? h * x->at[i * L + lane] : 0);
        copy_doubles(parameters, plugin->code.parameter_values, plugin->code.parameter_count);
        if (!x) parameters[p] += h;
        plain(&(mss_call){&plugin->model, parameters, plugin->work}, state, sides[side]);
    }
    for (size_t i = 0; i < MOST; i++) out[i] = (sides[1][i] - sides[0][i]) / (2 * step);
}

/* Turns base + scale * result into the result. */
static void unscale(Block *out, const Block *base, double scale) {
    for (size_t k = 0; k < (size_t)MOST * L; k++) out->at[k] = (out->at[k] - base->at[k]) / scale;
}

static void assert_lane(const Block *found, size_t lane, const double *wanted, double tolerance) {
    for (size_t i = 0; i < MOST; i++) assert_near(found->at[i * L + lane], wanted[i], tolerance);
}

static double dot(const Block *a, const Block *b, size_t lane) {
    double sum = 0;
    for (size_t i = 0; i < MOST; i++) sum += a->at[i * L + lane] * b->at[i * L + lane];
    return sum;
}

static void check_values(const Plugin *plugin, const Block *u) {
    const mss_model *model = &plugin->model;
    mss_call call = call_of(plugin);
    Block base = random_block(), rates = base, objectives = base;
    model->rhs_block(&call, u->at, base.at, 0.5, rates.at);
    model->objectives_block(&call, u->at, 0.5, objectives.at);
    unscale(&rates, &base, 0.5);
    unscale(&objectives, &base, 0.5);
    for (size_t lane = 0; lane < L; lane++) {
        double state[MOST], plain[2][MOST] = {{0}};
        for (size_t i = 0; i < MOST; i++) state[i] = u->at[i * L + lane];
        model->rhs(&call, state, plain[0]);
        model->objectives(&call, state, plain[1]);
        assert_lane(&rates, lane, plain[0], 1e-12);
        assert_lane(&objectives, lane, plain[1], 1e-12);
    }
}

static void check_state_derivatives(const Plugin *plugin, const Block *u) {
    mss_call call = call_of(plugin);
    Block x = random_block(), y = random_block(), base = random_block();
    Block tangent = base, adjoint = base;
    plugin->model.tangent_block(&call, u->at, x.at, base.at, -2, tangent.at);
    plugin->model.adjoint_block(&call, u->at, y.at, base.at, 0.25, adjoint.at);
    unscale(&tangent, &base, -2);
    unscale(&adjoint, &base, 0.25);
    for (size_t lane = 0; lane < L; lane++) {
        double wanted[MOST];
        difference(plugin, plugin->model.rhs, u, lane, &x, 0, wanted);
        assert_lane(&tangent, lane, wanted, 1e-6);
        assert_near(dot(&adjoint, &x, lane), dot(&tangent, &y, lane), 1e-11);
    }
}

static void check_parameter_derivatives(const Plugin *plugin, const Block *u) {
    mss_call call = call_of(plugin);
    Block y = random_block(), base = random_block(), adjoint = base;
    plugin->model.parameter_adjoint_block(&call, u->at, y.at, 0.5, adjoint.at);
    unscale(&adjoint, &base, 0.5);
    for (size_t p = 0; p < plugin->model.parameter_count; p++) {
        Block tangent = base;
        plugin->model.parameter_tangent_block(&call, u->at, p, 4, tangent.at);
        unscale(&tangent, &base, 4);
        for (size_t lane = 0; lane < L; lane++) {
            double wanted[MOST];
            difference(plugin, plugin->model.rhs, u, lane, NULL, p, wanted);
            assert_lane(&tangent, lane, wanted, 1e-6);
            assert_near(adjoint.at[p * L + lane], dot(&tangent, &y, lane), 1e-11);
        }
    }
}

static void check_gradient(const Plugin *plugin, const Block *u, size_t j) {
    mss_call call = call_of(plugin);
    Block x = random_block(), base = random_block(), by_state = base, by_parameter = base;
    plugin->model.objective_gradient_block(&call, u->at, j, 2, by_state.at, -4, by_parameter.at);
    unscale(&by_state, &base, 2);
    unscale(&by_parameter, &base, -4);
    for (size_t lane = 0; lane < L; lane++) {
        double wanted[MOST];
        difference(plugin, plugin->model.objectives, u, lane, &x, 0, wanted);
        assert_near(dot(&by_state, &x, lane), wanted[j], 1e-6);
        for (size_t p = 0; p < plugin->model.parameter_count; p++) {
            difference(plugin, plugin->model.objectives, u, lane, NULL, p, wanted);
            assert_near(by_parameter.at[p * L + lane], wanted[j], 1e-6);
        }
    }
}

/* Moves lane 0 to the last lane, among NaNs, and expects the same bits there. */
static void check_lanes_are_independent(const Plugin *plugin, const Block *u) {
    mss_call call = call_of(plugin);
    Block moved, out[2];
    for (size_t k = 0; k < (size_t)MOST * L; k++)
        moved.at[k] = k % L == L - 1 ? u->at[k - (L - 1)] : NAN;
    plugin->model.adjoint_block(&call, u->at, u->at, u->at, 0.3, out[0].at);
    plugin->model.adjoint_block(&call, moved.at, moved.at, moved.at, 0.3, out[1].at);
    for (size_t i = 0; i < plugin->model.state_size; i++)
        assert_near(out[1].at[i * L + L - 1], out[0].at[i * L], 0);
}

static void check_system(Text *config, Isa isa) {
    assert_false(config->failed);
    Plugin plugin = load_plugin(config->data, isa);
    free(text_take(config));
    Block u = random_block();
    check_values(&plugin, &u);
    check_state_derivatives(&plugin, &u);
    check_parameter_derivatives(&plugin, &u);
    for (size_t j = 0; j < plugin.model.objective_count; j++) check_gradient(&plugin, &u, j);
    check_lanes_are_independent(&plugin, &u);
    unload_plugin(&plugin);
}

/* MSS_TEST_SEED tries other systems. */
static void start_random(unsigned short stream) {
    const char *asked = getenv("MSS_TEST_SEED");
    next_form = asked ? strtoul(asked, NULL, 10) : 0;
    seed[0] = 1, seed[1] = stream, seed[2] = (unsigned short)next_form;
}

static void random_scalar_systems(void **state) {
    (void)state;
    static const char *const names[] = {"x", "y", "z", "x", "y", "z", "a", "b", "0.7", "r", "s"};
    static const char *const keys[] = {"x'", "y'", "z'", "c'", "d'", "e'", "f'", "g'",
                                       "h'", "k'", "l'", "m'", "o'", "p'", "q'", "v'"};
    start_random(0);
    Text config = {0};
    for (size_t k = 0; k < COUNT(keys); k++) write_line(&config, keys[k], names, COUNT(names), 2);
    write_line(&config, "s", names, COUNT(names) - 1, 2);
    write_line(&config, "r", names, COUNT(names) - 2, 2);
    text_printf(&config, "[parameters]\na = -0.6\nb = 1.3\n[objectives]\n");
    write_line(&config, "first", names, COUNT(names), 3);
    write_line(&config, "second", names, COUNT(names), 1);
    check_system(&config, isa_best());
}

static void check_random_grid(const char *boundary, unsigned short n, Isa isa) {
    static const char *const scalars[] = {
        "y", "u[0]", "v[n-1]", "F[0]", "mean(u[i#]*v[i])", "r", "flux[0]", "sum(flux[i#]*F[i#])/n"};
    static const char *const fields[] = {"u[i#]", "u[i#]", "v[i#]", "v[i]",   "F[i#]",   "a",
                                         "x[i#]", "y",     "r",     "u[n-1]", "flux[i#]"};
    start_random(n);
    next_form += n;
    Text config = {0};
    write_line(&config, "y'", scalars, COUNT(scalars), 1);
    write_line(&config, "u[i]'", fields, COUNT(fields), 2);
    text_printf(&config,
                "v[i]' = u[i-3]*F[i+2]*cos(x[i+1]) - flux[i+1]*mean((v[i+2] - r)^2) + u[0] + ");
    write_expression(&config, (Leaves){fields, COUNT(fields)}, 1);
    text_printf(&config, "\n");
    write_line(&config, "flux[i]", fields, COUNT(fields) - 1, 0);
    write_line(&config, "r", scalars, 5, 0);
    text_printf(&config, "[parameters]\na = -0.6\nb = 1.3\nF[i] = cos(1 + i)\n[objectives]\n");
    write_line(&config, "first", scalars, COUNT(scalars), 1);
    text_printf(&config, "[model]\nn = %d\nlength = 1.7\nboundary = %s\n", n, boundary);
    check_system(&config, isa);
}

static void random_periodic_grids(void **state) {
    (void)state;
    check_random_grid("periodic", 19, isa_best());
    check_random_grid("periodic", 2, ISA_PORTABLE);
}

static void random_grid_with_zero_ends(void **state) {
    (void)state;
    check_random_grid("zero", 17, isa_best() > ISA_AVX2 ? ISA_AVX2 : isa_best());
}

static void random_clamped_grids(void **state) {
    (void)state;
    check_random_grid("clamped", 18, isa_best());
    check_random_grid("clamped", 1, ISA_PORTABLE);
}

/* Short bodies take the unrolled paths, which random ones are too long for. */
static void short_stencil(void **state) {
    (void)state;
    start_random(0);
    Text config = {0};
    text_printf(&config, "u[i]' = (u[i+1] - u[i-2])*u[i-1] - u[i+2]*exp(F[i-1]) + sin(x)*u[i]\n"
                         "[parameters]\nF[i] = i/n\n[model]\nn = 27\nboundary = clamped\n");
    check_system(&config, isa_best());
}

/* Each of these has a finite derivative, where a careless rule gives 0 * infinity. */
static void singular_slopes_stay_out_of_finite_derivatives(void **state) {
    (void)state;
    start_random(0);
    Text config = {0};
    text_printf(&config,
                "y' = sqrt(max(y, 0)) + max(y, 0)^b + min(0, y)^2 + max(2, sqrt(max(z, 0)))\n"
                "z' = y^3 + max(z, 0)^1.5 + 0^b + max(y, y) + hypot(0, max(z, 0))\n"
                "u[i]' = sqrt(abs(u[i+1]) + u[i+1]^2) + cbrt(u[i-2])*b\n"
                "[parameters]\nb = 2.5\n[model]\nn = 4\nboundary = clamped\n");
    check_system(&config, isa_best());
}

/* The branch that is not taken is NaN, and so are its slopes. */
static void a_branch_hides_what_it_does_not_take(void **state) {
    (void)state;
    start_random(0);
    Text config = {0};
    text_printf(&config, "y' = if(y > 0, y*log(b*y), z*sqrt(-y)*b) + if(z != z, 1/(z - z*z/z), 1)\n"
                         "z' = y\n"
                         "u[i]' = if(u[i+1] <= 0, u[i]*log(-u[i+1])*b, y) + if(i == 2, u[i-1], 0)\n"
                         "[objectives]\nj = mean(if(u > 0, u*log(u*b), 0))\n"
                         "[parameters]\nb = 2.5\n[model]\nn = 4\n");
    check_system(&config, isa_best());
}

static void delays_phases_and_the_time(void **state) {
    (void)state;
    static const char *const names[] = {
        "x", "y", "x(t - b)", "r(t - 2*b - a)", "cos(a*t + x)", "t", "sin(t/b)"};
    start_random(0);
    Text config = {0};
    write_line(&config, "x'", names, COUNT(names), 2);
    write_line(&config, "y'", names, COUNT(names), 2);
    text_printf(
        &config,
        "r = a*x*y(t - 1)\n[parameters]\na = -0.6\nb = 1.3\n[model]\nhistory = 2\n[objectives]\n");
    write_line(&config, "first", names, COUNT(names), 2);
    check_system(&config, isa_best());
    text_printf(
        &config,
        "u[i]' = u[i+1](t - b)*u[i-2](t - b) + y*sin(b*t - x)\ny' = mean(u)*u[1](t - 1) - y\n"
        "[parameters]\nb = 1.3\n[model]\nn = 5\nboundary = clamped\n");
    check_system(&config, isa_best());
}

static void write_lines(Text *out, const char *const *keys, size_t key_count,
                        const char *const *names, size_t count, int depth) {
    for (size_t k = 0; k < key_count; k++) write_line(out, keys[k], names, count, depth);
}

static void check_random_plane(const char *model, unsigned short stream, Isa isa) {
    static const char *const keys[] = {"u[i,j]'", "v[i,j]'"};
    static const char *const fields[] = {"u[i#,j#]",          "v[i#,j#]",   "u[i,j#]", "v[i#,j]",
                                         "F[i#,j#]",          "s",          "y",       "u[1,j]",
                                         "mean(i, v[i,j]^2)", "flux[i#,j#]"};
    start_random(stream);
    next_form += stream;
    Text config = {0};
    write_lines(&config, keys, COUNT(keys), fields, COUNT(fields), 1);
    text_printf(&config,
                "flux[i,j] = u[i+1,j]*v[i,j-1] + F*u[i-1,j+1] - v[i-2,j+2]\ns' = flux[0,1] + "
                "mean(flux[i,j+1])\n"
                "[parameters]\na = -0.6\nb = 1.3\nF[i,j] = cos(1.1 + x - y)\n"
                "[objectives]\nfirst = mean(flux[i+1,j]*u) + sum(v[i,0]^2)\n%s",
                model);
    check_system(&config, isa);
}

static void random_planes(void **state) {
    (void)state;
    check_random_plane("[model]\nn = 3\nn1 = 6\nboundary = clamped\n", 1, isa_best());
    check_random_plane(
        "[model]\nn = 2\nn1 = 5\nboundary = zero\nboundary1 = zero-flux\n[boundaries]\n"
        "left(u) = a*s + sin(y)\nright(v) = zero-flux\ntop(u) = b*x*v[0,0]\n",
        2, ISA_PORTABLE);
}

static void short_stencils_in_a_box(void **state) {
    (void)state;
    start_random(0);
    Text config = {0};
    text_printf(&config,
                "u[i,j,k]' = a*(u[i+1,j,k] + u[i,j-1,k] + u[i,j,k+1]) - u*u[i-1,j+1,k-1]\n"
                "[parameters]\na = 0.7\n[boundaries]\nback(u) = a^2\n"
                "[model]\nn = 3\nn1 = 2\nn2 = 9\nboundary = zero\nboundary2 = zero-flux\n");
    check_system(&config, isa_best());
}

static void check_random_operators(const char *model, const char *filter, unsigned short stream) {
    static const char *const keys[] = {"u[i,j]'", "v[i,j]'"};
    static const char *const fields[] = {
        "u",          "diff(u, x)",          "diff(v*F, y)",  "laplacian(u*v - a*v)",
        "psi[i#,j#]", "diff(psi + s, y, 2)", "mean(i, psi^2)"};
    start_random(stream);
    next_form += stream;
    Text config = {0};
    write_lines(&config, keys, COUNT(keys), fields, COUNT(fields), 1);
    text_printf(&config,
                "psi[i,j] = inverse_laplacian(u + s*F + a, b^2) - %s(u*v) + b*%s(diff(v^2, x, 3))\n"
                "s' = psi[1,2] + mean(diff(psi, x)*u) + sum(inverse_laplacian(v)^2)/99\n"
                "[parameters]\na = -0.6\nb = 1.3\nF[i,j] = cos(1.1 + x - y)\n"
                "[objectives]\nfirst = mean(diff(psi, y)^2 + F*laplacian(v))\n[model]\n%s",
                filter, filter, model);
    check_system(&config, isa_best());
}

static void random_field_operators(void **state) {
    (void)state;
    check_random_operators("n = 4\nn1 = 5\nlength = 9\n", "dealias", 4);
    check_random_operators("n = 3\nn1 = 4\nboundary = zero\nboundary1 = zero-flux\n", "sin", 5);
}

static void random_networks(void **state) {
    (void)state;
    static const char *const keys[] = {"u[i]'", "v[i]'"};
    static const char *const terms[] = {"u[j]", "v[j]", "u[i#]",  "F[j]",  "c[j]",
                                        "a",    "s",    "v[i+j]", "A[j,i]"};
    static const char *const fields[] = {"u[i#]", "c[i#]",  "d[i#]",   "w[i#]",
                                         "d[2]",  "v[2*i]", "F[n-1-i]"};
    start_random(3);
    Text config = {0};
    write_lines(&config, keys, COUNT(keys), fields, COUNT(fields), 1);
    text_printf(&config, "d[i] = sum(j, A[i,j]*");
    write_expression(&config, (Leaves){terms, COUNT(terms)}, 2);
    text_printf(
        &config,
        " + A[j,i]*sin(u[j] - u[i]))\nc[i] = sum(j, sum(k, T[i,j,k]*u[j]*v[k+1]*b))\n"
        "s' = sum(j, w[j]*d[j]) + sum(j, sum(m, W[j,m]*u[j]^m))\n"
        "[parameters]\na = -0.6\nb = 1.3\nF[i] = w[i] + 1\n[objectives]\nfirst = mean(d^2) + c[3]\n"
        "[data]\nA = matrix\nT = tensor\nw = vector\nW = wide\n[model]\nn = 5\n");
    check_system(&config, isa_best());
}

static void fields_of_two_sizes_with_a_delay(void **state) {
    (void)state;
    start_random(0);
    Text config = {0};
    text_printf(&config,
                "X[i]' = X[i-1]*X[i+1] - a*sum(m, Y[4*i + m]^2) + sum(k, X[k](t - 1)*X[i])\n"
                "Y[j]' = Y[j+1]*(Y[j-1] - X[floor(j/4)]) + G[floor(j/4)]*mean(X)\n"
                "[parameters]\na = 0.7\nG[i] = 1 + i\n[boundaries]\nY = zero-flux\n"
                "[indices]\nm = 4\nj = n*size(m)\n[model]\nn = 3\n");
    check_system(&config, isa_best());
}

/* The shorter system is cut into several functions, and the longer one is interpreted. */
static void long_systems(void **state) {
    (void)state;
    static const char *const names[] = {"x0", "x1", "x2", "x3",  "x4",
                                        "x5", "a",  "b",  "0.7", "mean(u^2)"};
    for (size_t terms = 20; terms < 500; terms *= 20) {
        start_random(0);
        Text config = {0};
        for (size_t k = 0; k < 16; k++) {
            text_printf(&config, "x%zu' = 0.5", k);
            for (size_t term = 0; term < terms; term++) {
                text_printf(&config, " + %zu/3e4", 1 + pick(999));
                for (size_t factor = pick(5); factor-- > 0;)
                    text_printf(&config, "*%s", names[pick(COUNT(names))]);
            }
            text_printf(&config, " - ");
            write_expression(&config, (Leaves){names, COUNT(names)}, 1 + (terms > 20));
            text_printf(&config, "\n");
        }
        text_printf(&config, "u[i]' = u[i+1]*x0\n[objectives]\nJ = x1\n[parameters]\na = -0.6\nb = "
                             "1.3\n[model]\nn = 3\n");
        check_system(&config, terms > 20 ? ISA_PORTABLE : isa_best());
    }
}

/* The layers are stored, and the sum is too long to compile. */
static void nested_stencils_and_an_interpreted_grid(void **state) {
    (void)state;
    start_random(0);
    Text config = {0};
    text_printf(&config, "r0[i,j] = u*F\nu[i,j]' = r7[i-1,j] + s*sum(k, u[k,j])\ns' = mean(r6)\n");
    for (int k = 0; k < 7; k++)
        text_printf(&config, "r%d[i,j] = a*sin(r%d[i+1,j] - r%d[i,j-1] + x)*r%d[i-1,j+1]\n", k + 1,
                    k, k, k);
    text_printf(&config, "v[i,j]' = u[i+1,j]*mean(i, u[i,j]*v[i,j])*(0");
    for (int k = 0; k < 300; k++)
        text_printf(&config, " + sin(v[i%+d,j%+d] + %d*F[i+1,j]*s/300)/a/300", k % 5 - 2, k % 3 - 1,
                    k);
    text_printf(&config,
                ")\n[boundaries]\nleft(u) = a*y\nright(v) = zero-flux\n[parameters]\n"
                "a = 0.7\nF[i,j] = cos(1 + x - y)\n[model]\nn = 3\nn1 = 4\nboundary = zero\n");
    check_system(&config, isa_best());
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CACHED_TEST(random_scalar_systems),
        CACHED_TEST(random_periodic_grids),
        CACHED_TEST(random_grid_with_zero_ends),
        CACHED_TEST(random_clamped_grids),
        CACHED_TEST(short_stencil),
        CACHED_TEST(random_planes),
        CACHED_TEST(short_stencils_in_a_box),
        CACHED_TEST(random_field_operators),
        CACHED_TEST(random_networks),
        CACHED_TEST(fields_of_two_sizes_with_a_delay),
        CACHED_TEST(long_systems),
        CACHED_TEST(nested_stencils_and_an_interpreted_grid),
        CACHED_TEST(delays_phases_and_the_time),
        CACHED_TEST(a_branch_hides_what_it_does_not_take),
        CACHED_TEST(singular_slopes_stay_out_of_finite_derivatives),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
