/* What the numerical tests share. */
#ifndef MSS_TESTS_NUMERICS_H
#define MSS_TESTS_NUMERICS_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <math.h>

#include "base/control.h"
#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"

static Error error __attribute__((unused));
static const Control control = {.threads = 2, .pause_at = INFINITY, .deadline = INFINITY};

/* The abort is never reached; it tells analysers that a failure ends the test. */
#define MUST(condition, ...)                                                                       \
    do {                                                                                           \
        if (condition) break;                                                                      \
        fail_msg(__VA_ARGS__);                                                                     \
        abort();                                                                                   \
    } while (0)

#define OK(call) MUST((call) == MSS_OK, "%s", error.text)

static inline void below(double value, double limit, const char *what) {
    MUST(value < limit, "%s is %g, and must be below %g", what, value, limit);
}
#define BELOW(value, limit) below(value, limit, #value)

#define SAME_BITS(count, a, b) assert_memory_equal(a, b, (count) * sizeof(double))

/* A test that the file's own for_all runs on each of its Fixtures. */
#define FOR_ALL(name)                                                                              \
    static void name##_once(Fixture *b);                                                           \
    static void name(void **state) {                                                               \
        (void)state;                                                                               \
        for_all(name##_once);                                                                      \
    }                                                                                              \
    static void name##_once(Fixture *b)

/* Lives until the program ends, so that tests need not free it. */
static inline double *zeros(size_t count) {
    static double *kept[1 << 14];
    static size_t used;
    double *values = new_zeros(count, 1);
    MUST(values && used < sizeof kept / sizeof kept[0], "out of memory");
    return ((double *volatile *)kept)[used++] = values;
}

static inline double *copy_of(size_t count, const double *values) {
    double *copy = zeros(count);
    copy_doubles(copy, values, count);
    return copy;
}

static inline double *normals(size_t count) {
    static size_t stream;
    double *values = zeros(count);
    random_fill(RANDOM_NORMAL, 7, stream++, count, values);
    return values;
}

static inline double gap(size_t n, const double *x, const double *expected) {
    return distance(n, x, expected) / norm(n, expected);
}

#endif
