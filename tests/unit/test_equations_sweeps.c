/* The sweeps of typed equations in single precision, against their blocks in double. */
#include "base/lanes.h"
#include "equations/code/march_blocks.h"
#include "test_equations_plugin.h"

enum { N = 64 };

/* So smooth on so fine a grid that the terms of the stencil are 1e5 times their sum. */
static double wave(size_t k, double phase) {
    return (float)(1 + sin(2 * M_PI * (double)k / N + phase));
}

static void compare_sweeps(const char *model) {
    static _Alignas(64) double u[N * LANES], x[N * LANES], zero[N * LANES], wanted[N * LANES];
    static _Alignas(64) float floats[4][N * SINGLE_LANES];
    char *config = format_string(
        "u[i]' = -u[i]*(u[i+1] - u[i-1]) - a*u[i+1] - (u[i+1] - 2*u[i] + u[i-1])/0.0097 - "
        "(u[i+2] - 4*u[i+1] + 6*u[i] - 4*u[i-1] + u[i-2])/0.0097^2\n[parameters]\na = 0.3\n"
        "[objectives]\nJ = mean(u)\n[model]\nn = %d\n%s",
        N, model);
    Plugin plugin = load_plugin(config, isa_best());
    const MarchBlocks *own = dlsym(plugin.library, MARCH_BLOCKS_SYMBOL);
    mss_call call = call_of(&plugin);
    for (size_t k = 0; k < (size_t)N * SINGLE_LANES; k++) {
        floats[0][k] = (float)(u[k / 2] = wave(k / SINGLE_LANES, 1));
        floats[1][k] = (float)(x[k / 2] = wave(k / SINGLE_LANES, 2));
    }
    for (size_t back = 0; back < 2; back++) {
        (back ? plugin.model.adjoint_block : plugin.model.tangent_block)(&call, u, x, zero, 0.5,
                                                                         wanted);
        assert_non_null(own->sweeps[back]);
        own->sweeps[back](&call, floats[0], floats[1], floats[2], 0.5, floats[3]);
        for (size_t k = 0; k < (size_t)N * SINGLE_LANES; k++)
            assert_near(floats[3][k], wanted[k / 2], 1e-4);
    }
    unload_plugin(&plugin);
    free(config);
}

static void a_fine_stencil_keeps_its_digits_at_every_kind_of_end(void **state) {
    (void)state;
    compare_sweeps("boundary = periodic");
    compare_sweeps("boundary = clamped");
    compare_sweeps("boundary = zero\n[boundaries]\nleft(u) = 2\nright(u) = zero-flux");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CACHED_TEST(a_fine_stencil_keeps_its_digits_at_every_kind_of_end)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
