#include "equations/graph/operations.h"

#include <math.h>

/* Compiled here, and kept as text, so that plugins compute the same. As in <math.h>, the names for
 * single precision end in f. The sum in modulo keeps its product from being fused. */
/* clang-format off */
#define DEFINITIONS(real, f) \
    static inline real gate##f(real a, real b) { return a == 0 ? 0 : a * b; } \
    static inline real lesser##f(real a, real b) { return a < b || a != a ? a : b; } \
    static inline real greater##f(real a, real b) { return a > b || a != a ? a : b; } \
    static inline real sign##f(real a) { return a > 0 ? 1 : a < 0 ? -1 : a; } \
    static inline real heaviside##f(real a) { return (1 + sign##f(a)) / 2; } \
    static inline real less##f(real a, real b) { return a < b ? 1 : a >= b ? 0 : a + b; } \
    static inline real snap##f(real a) { \
        return fabs##f(a - rint##f(a)) < 1e-9 * fabs##f(a) ? rint##f(a) : a; \
    } \
    static inline real modulo##f(real a, real b) { \
        real rest = a - (b * floor##f(a / b) + 0); \
        return rest * copysign##f(1, b) < 0 ? 0 : rest; \
    }
/* clang-format on */

DEFINITIONS(double, )
const char operation_definitions[] = TEXT_OF(DEFINITIONS(double, ) DEFINITIONS(float, f));

static double add(double a, double b) {
    return a + b;
}

static double multiply(double a, double b) {
    return a * b;
}

static double divide(double a, double b) {
    return a / b;
}

/* Delays and phases become variables before anything is computed, but a constant is its own past.
 */
static double earlier(double a, double delay) {
    (void)delay;
    return a;
}

/* A constant is also its own average. */
static double itself(double a) {
    return a;
}

#define UNARY(name, alias, function)                                                               \
    { name, alias, #function, function, NULL }
#define BINARY(name, alias, function)                                                              \
    { name, alias, #function, NULL, function }

const Operation operations[OP_COUNT] = {
    [OP_SUM] = {.name = "sum", .alias = "mean"},
    [OP_ADD] = {.c_name = "+", .binary = add},
    [OP_MULTIPLY] = {.c_name = "*", .binary = multiply},
    [OP_DIVIDE] = {.c_name = "/", .binary = divide},
    [OP_GATE] = BINARY(NULL, NULL, gate),
    [OP_POW] = BINARY("pow", NULL, pow),
    [OP_MIN] = BINARY("min", NULL, lesser),
    [OP_MAX] = BINARY("max", NULL, greater),
    [OP_LESS] = BINARY(NULL, NULL, less),
    [OP_MOD] = BINARY("mod", NULL, modulo),
    [OP_ATAN2] = BINARY("atan2", "arctan2", atan2),
    [OP_HYPOT] = BINARY("hypot", NULL, hypot),
    [OP_DELAY] = {.binary = earlier},
    [OP_AVERAGE] = {.name = "average", .unary = itself},
    [OP_IDLE_MEAN] = {.c_name = "", .unary = itself},
    [OP_ABS] = UNARY("abs", "fabs", fabs),
    [OP_SNAP] = UNARY(NULL, NULL, snap),
    [OP_SIGN] = UNARY("sign", "sgn", sign),
    [OP_HEAVISIDE] = UNARY("heaviside", NULL, heaviside),
    [OP_FLOOR] = UNARY("floor", NULL, floor),
    [OP_SQRT] = UNARY("sqrt", NULL, sqrt),
    [OP_CBRT] = UNARY("cbrt", NULL, cbrt),
    [OP_EXP] = UNARY("exp", NULL, exp),
    [OP_EXPM1] = UNARY("expm1", NULL, expm1),
    [OP_LOG] = UNARY("log", "ln", log),
    [OP_LOG1P] = UNARY("log1p", NULL, log1p),
    [OP_LOG2] = UNARY("log2", NULL, log2),
    [OP_LOG10] = UNARY("log10", NULL, log10),
    [OP_SIN] = UNARY("sin", NULL, sin),
    [OP_COS] = UNARY("cos", NULL, cos),
    [OP_TAN] = UNARY("tan", NULL, tan),
    [OP_ASIN] = UNARY("asin", "arcsin", asin),
    [OP_ACOS] = UNARY("acos", "arccos", acos),
    [OP_ATAN] = UNARY("atan", "arctan", atan),
    [OP_SINH] = UNARY("sinh", NULL, sinh),
    [OP_COSH] = UNARY("cosh", NULL, cosh),
    [OP_TANH] = UNARY("tanh", NULL, tanh),
    [OP_ASINH] = UNARY("asinh", "arcsinh", asinh),
    [OP_ACOSH] = UNARY("acosh", "arccosh", acosh),
    [OP_ATANH] = UNARY("atanh", "arctanh", atanh),
    [OP_ERF] = UNARY("erf", NULL, erf),
};

double op_apply(Op op, double a, double b) {
    return operations[op].binary ? operations[op].binary(a, b) : operations[op].unary(a);
}
