/* A mistake gets its place, its cause and a caret. */
#include "test_equations_plugin.h"

#define GRID "\n[model]\nn = 8"
#define PLANE GRID "\nn1 = 4"
#define NETWORK "\n[data]\nA = matrix\nT = tensor\n[model]\nn = 5"

static Error refusal(const char *config) {
    EquationCode code;
    Error error = {""};
    if (translate(config, &code, &error) != MSS_INVALID) fail_msg("not refused: %.80s", config);
    assert_null(code.plugin.source);
    return error;
}

static void assert_says(Error error, const char *part) {
    if (!strstr(error.text, part)) fail_msg("no \"%s\" in: %s", part, error.text);
}

static const char *const MISTAKES[][3] = {
    {"x' = 0,5*x", "a.ini:1:7: x': ", "decimal comma"},
    {"x' = sin(0,5)", ":1:11:", "decimal comma"},
    {"x' = sigm*x\n[parameters]\nsigma = 1", ":1:6:", "did you mean sigma?"},
    {"x' = X", ":1:6:", "did you mean x?"},
    {"x' = Sqr(x)", ":1:6:", "unknown function Sqr; did you mean sqrt?"},
    {"x' = a\n[parameters]\na = cos(t)", ":3:9:", "cannot change with the time"},
    {"x' = x(t - x)", ":1:6:", "only by a constant"},
    {"x' = x(2*t)", ":1:6:", "only by a constant"},
    {"x' = x(t + 1)", ":1:6:", "the delay of x is -1"},
    {"x' = x(t - a)\n[parameters]\na = 0", ":1:6:", "the delay of x is 0"},
    {"x' = x(t - 1", ":1:13:", "add `)`"},
    {"next(x) = x(t - 1)", ":1:11:", "next(old) = x"},
    {"next(x) = y\ny' = x", ":2:1:", "a flow or a map"},
    {"next(x') = 1", ":1:8:", "left side"},
    {"next(x = 1", ":1:7:", "left side"},
    {"last(x) = 1", ":1:1:", "next(x) for a map"},
    {"x' = 1\n[parameters]\nnext(a) = 1", ":3:1:", "drop the parentheses"},
    {"x' = laplacian(x)", ":1:6:", "this model has no grid"},
    {"u[i]' = diff(s, x)\ns' = 1" GRID, ":1:9:", "this is a single number"},
    {"u[i]' = laplacian(u)" NETWORK, ":1:9:", "for a network write sum("},
    {"u[m]' = diff(u, x)\n[indices]\nm = 4" GRID, ":1:9:", "these have no positions"},
    {"u[i]' = diff(u, y)" GRID, ":1:17:", "no direction of the grid; write x,"},
    {"u[i,j]' = diff(u, t)" PLANE, ":1:19:", "write x or y, and give a time derivative"},
    {"u[i,j]' = 1\nv[j]' = diff(v, x)" PLANE, ":2:17:", "does not extend along x"},
    {"u[i]' = diff(u)" GRID, ":1:15:", "as in diff(u, x)"},
    {"u[i]' = diff(u, x, 1.5)" GRID, ":1:20:", "a whole number from 1 to 16"},
    {"u[i]' = laplacian(u, x)" GRID, ":1:20:", "write `)`"},
    {"u[i]' = laplace(u)" GRID, ":1:9:", "did you mean laplacian?"},
    {"u[i]' = inverse_laplacian(u, -(pi/4)^2)" GRID, ":1:30:", "this solve is singular"},
    {"u[i]' = inverse_laplacian(u, -1)\n[model]\nn = 2\nboundary = zero", ":1:30:", "singular"},
    {"u[i]' = inverse_laplacian(u, x)" GRID, ":1:30:", "the same everywhere"},
    {"u[i]' = dealias(u)" GRID "\nboundary = zero", ":1:9:", "periodic in all directions"},
    {"u[i]' = 1\n[objectives]\nj = laplacian(u)" GRID, ":3:5:", "use mean()"},
    {"u[i]' = F\n[parameters]\nF[i] = diff(x, x)" GRID, ":3:8:", "under [equations]"},
    {"x' = x < 1", ":1:8:", "if(a < b, c, d)"},
    {"x' = if(x, 1, 2)", ":1:10:", "one of < <="},
    {"x' = if(0 < x < 1, 1, 2)", ":1:15:", "alone"},
    {"x' = if(x < 1, 2)", ":1:17:", "the value otherwise"},
    {"x' = 1\n[symmetries]\nx = 1", ":3:1:", "turn(x) = -y"},
    {"x' = 1\n[symmetries]\nturn(y) = 1", ":3:6:", "a variable that it moves"},
    {"x' = 1\n[conserved]\nc = x - t", ":3:5:", "cannot use the time"},
    {"x' = x(t - 1)\n[conserved]\nc = x", ":3:1:", "with delays cannot declare"},
    {"x' = 2x", ":1:7:", "operator is missing"},
    {"x' = x(1 - x)", ":1:6:", "write * for a product"},
    {"x' = (x", ":1:8:", "add `)`"},
    {"x' = x +", ":1:9:", "ends too soon"},
    {"x' = x $ 2", ":1:8:", "unexpected `$`"},
    {"x' = x²", ":1:7:", "unexpected `²`"},
    {"x' = max(x)", ":1:11:", "second argument"},
    {"x' = sin x", ":1:6:", "is a function"},
    {"x' = y'\ny' = x", ":1:7:", "right side"},
    {"x'' = -x", ":1:1:", "first derivatives"},
    {"x(0) = 1", ":1:2:", "left side"},
    {"x' = 1\ndx/dt = 2", ":2:2:", "already defined, by `x'`"},
    {"a' = 1\n[parameters]\na = 1", ":1:1:", "in [parameters]"},
    {"x' = a\na = b\nb = 2*a", ":3:7:", "in terms of itself"},
    {"x = 1", ":1:1:", "no time derivative"},
    {"x' = x/0", ":1:7:", "not finite"},
    {"x' = x + 1e999", ":1:10:", "not finite"},
    {"x' = log(-1)", ":1:6:", "not finite"},
    {"u[i]' = 1", ":1:1:", "n under [model]"},
    {"x' = mean(x)", ":1:6:", "n under [model]"},
    {"x' = 1\n[parameters]\nF[i] = 8", ":3:1:", "n under [model]"},
    {"x' = 1\n[parameters]\na = b\nb = 1", ":3:5:", "above it"},
    {"x' = 1\n[parameters]\na = x", ":3:5:", "above it"},
    {"x' = 1\n[parameters]\na' = 1", ":3:1:", "move this line"},
    {"x' = 1\n[objectives]\nj = x\nj = 1", ":4:1:", "already defined"},
    {"y' = 1\n[parameters]\nF[2] = 8" GRID, ":3:3:", "define F[i]"},
    {"y' = 1\n[parameters]\nF[i] = 1/i" GRID, ":3:8:", "node 0 is not finite"},
    {"y' = 1\n[parameters]\nF[i] = 1\nF[i+1] = 1" GRID, ":4:3:", "one node's number"},
    {"y' = 1\n[parameters]\na = sum(i)" GRID, ":3:5:", "cannot use sum()"},
    {"u[0]' = 1" GRID, ":1:3:", "every node"},
    {"u[i]' = u[8]" GRID, ":1:11:", "0 to n-1 = 7"},
    {"u[i]' = u[i/2]" GRID, ":1:11:", "whole number"},
    {"u[i]' = u[i+0.5]" GRID, ":1:11:", "whole number"},
    {"u[i]' = u[i+1e30]" GRID, ":1:11:", "nodes away"},
    {"u[i]' = y[i]\ny' = 1" GRID, ":1:9:", "single number"},
    {"u[i]' = 1\n[objectives]\nj = u[i]" GRID, ":3:7:", "use mean()"},
    {"z' = 1\n[objectives]\nj = (z - mean(z))^2", ":3:10:", "average("},
    {"z' = 1\n[objectives]\nj = (z - mean(z))^2" GRID, ":3:10:", "average("},
    {"z' = 1\nm = mean(z)\n[objectives]\nj = mean(z^2) - m^2" GRID, ":4:5:", "average("},
    {"u[i]' = 1\n[objectives]\nj = mean(u[0])/mean(u[1])" GRID, ":3:5:", "average("},
    {"z' = average(z)", ":1:6:", "under [objectives]"},
    {"z' = m\nm = average(z)", ":1:6:", "under [objectives]"},
    {"u[i]' = u[i+a]\n[parameters]\na = 1" GRID, ":1:11:", "no parameter or variable"},
    {"u[i]' = u[2*i]" GRID "\nboundary = zero", ":1:11:", "reaches 8"},
    {"u[i]' = u[j]" GRID, ":1:11:", "sum(j, ...)"},
    {"u[j]' = 1" GRID, ":1:3:", "under [indices]"},
    {"u[i]' = 1" PLANE, ":1:1:", "u[i,j]"},
    {"u[i,i]' = 1" PLANE, ":1:5:", "only once"},
    {"u[i,j]' = u[i]" PLANE, ":1:11:", "has 2 indices"},
    {"u[i,j]' = u[i,j][j]" PLANE, ":1:17:", "one pair"},
    {"u[i,j]' = u[j,i]" PLANE, ":1:15:", "only 4 nodes"},
    {"u[i,j]' = n" PLANE, ":1:11:", "nx, ny"},
    {"u[i,j]' = dz" PLANE, ":1:11:", "in that direction"},
    {"u[i,j]' = m[j]\nm[j] = mean(u[i,j])" PLANE, ":2:8:", "mean(i, ...)"},
    {"u[i]' = v\nv[j]' = 1\n[indices]\nj = 16" GRID, ":1:9:", "index j has no value"},
    {"u[i]' = 1\n[indices]\ni = 3" GRID, ":3:1:", "already has a range"},
    {"u[j]' = 1\n[indices]\nj = 2.5", ":3:5:", "whole number"},
    {"u[j]' = 1\nJ = 2\n[indices]\nj = J", ":4:5:", "only numbers"},
    {"y' = sum(j, j)", ":1:10:", "range of j"},
    {"u[i]' = sum(k, k*u[k])\n[parameters]\nk = 1" GRID, ":1:16:", "call the index otherwise"},
    {"u[i]' = sum(j, u[i]*u[j])\n[model]\nn = 10000", ":1:13:", "sparse data"},
    {"u[i]' = sum(j, A[i,j]*u[j])" NETWORK "\nn = 6", ":1:18:", "has 5 along it"},
    {"u[i]' = sum(j, T[i,j,0]*u[j])" NETWORK "\nn = 3", ":1:18:", "from 0 or from 1"},
    {"u[i]' = A[i,0,0]" NETWORK, ":1:9:", "indices from 0"},
    {"u[i]' = A" NETWORK, ":1:9:", "has 2 indices"},
    {"A' = 1" NETWORK, ":1:1:", "in [data]"},
    {"u[i]' = 1\n[parameters]\nF[i] = 1\nG[i] = F[2*i]" GRID, ":4:8:", "can follow F only"},
    {"u[i]' = 1\n[boundaries]\nleft(u) = 1" GRID, ":1:1:", "right(u) is still periodic"},
    {"u[i]' = 1\n[boundaries]\ntop(u) = 1" GRID, ":3:1:", "left or right"},
    {"u[i]' = 1\n[boundaries]\nv = 1" GRID, ":3:1:", "has an equation"},
    {"u[i]' = 1\n[boundaries]\nu = Neumann" GRID, ":3:5:", "zero-flux?"},
    {"u[i]' = 1\n[boundaries]\nu = 2*u" GRID, ":3:5:", "fixed nodes"},
    {"u[i]' = 1\nd[i] = u[i-1]\n[boundaries]\nu = d[0]" GRID, ":2:8:", "neighbours"},
    {"u[i]' = 1\n[boundaries]\nu = clamped" GRID "\nboundary = zero-flux",
     ":3:1:", "only one of the two"},
    {"x' = random()", ":1:6:", "under [initial]"},
    {"x' = 1\n[initial]\nx = normal(0, 1)", ":3:12:", "no argument"},
    {"x' = 1\ny' = 1\n[initial]\nx = y\ny = 1", ":4:5:", "no start yet"},
    {"x' = 1\n[initial]\nz = 1", ":3:1:", "has an equation"},
};

static void each_mistake_is_placed_and_named(void **state) {
    (void)state;
    for (size_t k = 0; k < sizeof MISTAKES / sizeof *MISTAKES; k++) {
        Error error = refusal(MISTAKES[k][0]);
        assert_says(error, MISTAKES[k][1]);
        assert_says(error, MISTAKES[k][2]);
    }
}

static void a_mean_of_a_number_is_valid_where_it_does_no_harm(void **state) {
    (void)state;
    EquationCode code;
    assert_int_equal(translate("z' = -mean(z)^2\nu[i]' = 1\n[parameters]\na = 2\n[objectives]\nj = "
                               "mean(z)\nk = a*mean(z^2) - mean(u)^2/a" GRID,
                               &code, &(Error){0}),
                     MSS_OK);
    equation_code_free(&code);
}

static void the_caret_counts_characters(void **state) {
    (void)state;
    Error error = refusal("x' = α*β + ?\nα = 1\nβ = 2");
    assert_says(error, "a.ini:1:12: ");
    assert_says(error, "\n    x' = α*β + ?\n               ^");
}

static void a_long_line_is_shown_around_the_mistake(void **state) {
    (void)state;
    Text config = {0};
    text_printf(&config, "x' = ");
    for (int k = 0; k < 2000; k++) text_printf(&config, k == 1000 ? "? + " : "x + ");
    Error error = refusal(config.data);
    free(config.data);
    assert_says(error, ":1:4006: ");
    const char *shown = strchr(error.text, '\n'), *caret = strrchr(error.text, '\n');
    assert_in_range(caret - shown, 40, 100);
    assert_int_equal(shown[strlen(caret) - 1], '?');
}

static void deep_nesting_is_refused(void **state) {
    (void)state;
    for (const char *const *step = (const char *const[]){"(", "-", "x^", NULL}; *step; step++) {
        Text config = {0};
        text_printf(&config, "x' = ");
        for (int k = 0; k < 100000; k++) text_printf(&config, "%s", *step);
        assert_says(refusal(config.data), "nested more than 256 deep");
        free(config.data);
    }
}

static void the_command_line_has_no_line_number(void **state) {
    (void)state;
    SourceLine line = {"rho", "2,5", "command line", 0, 1, 5};
    double value;
    Error error;
    assert_int_equal(equations_constants(&(SourceSection){&line, 1}, &value, &(Ties){0}, &error),
                     MSS_INVALID);
    assert_says(error, "command line: rho: this looks like a decimal comma");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_mistake_is_placed_and_named),
        cmocka_unit_test(the_caret_counts_characters),
        cmocka_unit_test(a_mean_of_a_number_is_valid_where_it_does_no_harm),
        cmocka_unit_test(a_long_line_is_shown_around_the_mistake),
        cmocka_unit_test(deep_nesting_is_refused),
        cmocka_unit_test(the_command_line_has_no_line_number),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
