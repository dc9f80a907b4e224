/* Cholesky factors and substitution, four rows at a time. What the earlier rows contribute to those
 * four is one product. */
#include <float.h>
#include <math.h>

#include "base/dense/kernels.h"
#include "base/dense/registers.h"

static const ProductKernels *const products = &ISA_SYMBOL(product_kernels);

/* Up to TINY, each order has its own straight code. CHUNK vectors are solved side by side. */
enum { STEP = 4, TINY = 6, CHUNK = 32, FEW_VECTORS = 3 };

/* Entry (i, s) lies at i * row + s * column. */
typedef struct {
    const double *values;
    size_t row, column;
} Triangle;

INLINE Triangle corner_of(Triangle t, size_t first) {
    return (Triangle){t.values + first * (t.row + t.column), t.row, t.column};
}

/* The solution of a small triangle, for x of any type. It is upper if `backwards`. */
#define SUBSTITUTE(n, t, inverses, backwards, x)                                                   \
    UNROLLED (done, n) {                                                                           \
        size_t i = (backwards) ? (n)-1 - done : done;                                              \
        UNROLLED (before, done) {                                                                  \
            size_t s = (backwards) ? (n)-1 - before : before;                                      \
            (x)[i] -= (t).values[i * (t).row + s * (t).column] * (x)[s];                           \
        }                                                                                          \
        (x)[i] *= (inverses)[i];                                                                   \
    }

INLINE void invert_diagonal(size_t n, Triangle t, double *inverses) {
    UNROLLED (i, n) inverses[i] = 1 / corner_of(t, i).values[0];
}

INLINE void solve_tiny(size_t n, Triangle t, bool backwards, size_t count,
                       double *restrict vectors) {
    double inverses[TINY];
    invert_diagonal(n, t, inverses);
    for (size_t j = 0; j < count; j++) {
        double x[TINY];
        UNROLLED (k, n) x[k] = vectors[j * n + k];
        SUBSTITUTE(n, t, inverses, backwards, x)
        UNROLLED (k, n) vectors[j * n + k] = x[k];
    }
}

/* The same on n <= STEP rows of `length` entries. */
INLINE void solve_few_rows(size_t n, Triangle t, bool backwards, size_t length,
                           double *restrict rows, size_t stride) {
    double inverses[STEP];
    Vector x[STEP];
    invert_diagonal(n, t, inverses);
    size_t j = 0;
    for (; j + WIDTH <= length; j += WIDTH) {
        UNROLLED (k, n) x[k] = load(rows + k * stride + j);
        SUBSTITUTE(n, t, inverses, backwards, x)
        UNROLLED (k, n) store(rows + k * stride + j, x[k]);
    }
    if (j == length) return;
    Mask last = mask_of(length - j);
    UNROLLED (k, n) x[k] = load_first(last, rows + k * stride + j);
    SUBSTITUTE(n, t, inverses, backwards, x)
    UNROLLED (k, n) store_first(last, rows + k * stride + j, x[k]);
}

/* rows [first, first + count) -= their entries of t times the `known` rows from `from`. */
static void subtract_known(Triangle t, size_t first, size_t count, size_t from, size_t known,
                           size_t length, double *rows, size_t stride) {
    if (!known) return;
    products->combine(&(Multiplication){
        count, length, known, -1, 1, t.values + first * t.row + from * t.column,
        rows + from * stride, rows + first * stride, t.row, t.column, stride, stride});
}

INLINE void substitute_rows(size_t n, Triangle t, bool backwards, size_t length, double *rows,
                            size_t stride) {
    for (size_t done = 0, count; done < n; done += count) {
        count = done < n % STEP ? 1 : STEP; /* single rows go first, where they are short */
        size_t first = backwards ? n - done - count : done;
        subtract_known(t, first, count, backwards ? n - done : 0, done, length, rows, stride);
        if (count == STEP)
            solve_few_rows(STEP, corner_of(t, first), backwards, length, rows + first * stride,
                           stride);
        else
            solve_few_rows(1, corner_of(t, first), backwards, length, rows + first * stride,
                           stride);
    }
}

/* rows (n, length) = L^-1 rows */
static void solve_rows(size_t n, const double *factor, size_t length, double *rows) {
    substitute_rows(n, (Triangle){factor, n, 1}, false, length, rows, length);
}

/* Not inlined, so that small solves do not pay for its stack. */
static __attribute__((noinline)) void solve_many(size_t n, const double *factor, bool transposed,
                                                 size_t count, double *vectors) {
    _Alignas(64) double columns[LARGEST_ORDER * CHUNK];
    for (size_t first = 0; first < count; first += CHUNK) {
        size_t width = size_min(count - first, CHUNK), padded = ceil_div(width, WIDTH) * WIDTH;
        for (size_t i = 0; width < padded && i < n; i++)
            store(columns + (i + 1) * padded - WIDTH, (Vector){0});
        products->transpose(width, n, vectors + first * n, n, columns, padded);
        if (transposed)
            substitute_rows(n, (Triangle){factor, 1, n}, true, padded, columns, padded);
        else
            solve_rows(n, factor, padded, columns);
        products->transpose(n, width, columns, padded, vectors + first * n, n);
    }
}

static void solve_one(size_t n, const double *factor, double *x) {
    Triangle t = {factor, n, 1};
    for (size_t i = 0, count; i < n; i += count) {
        count = i < n % STEP ? 1 : STEP;
        if (i)
            products->dots(
                &(Multiplication){1, count, i, -1, 1, x, factor + i * n, x + i, 0, 1, n, 0});
        if (count == STEP)
            solve_tiny(STEP, corner_of(t, i), false, 1, x + i);
        else
            x[i] /= factor[i * n + i];
    }
}

static void solve_one_transposed(size_t n, const double *factor, double *x) {
    Triangle t = {factor, 1, n};
    size_t i = n;
    while (i >= STEP) {
        i -= STEP;
        solve_tiny(STEP, corner_of(t, i), true, 1, x + i);
        products->combine(
            &(Multiplication){1, i, STEP, -1, 1, x + i, factor + i * n, x, 0, 1, n, 0});
    }
    while (i-- > 0) {
        x[i] /= factor[i * n + i];
        for (size_t s = 0; s < i; s++) x[s] -= x[i] * factor[i * n + s];
    }
}

INLINE void solve_either(size_t n, const double *factor, bool transposed, size_t count,
                         double *vectors) {
    if (transposed)
        solve_tiny(n, (Triangle){factor, 1, n}, true, count, vectors);
    else
        solve_tiny(n, (Triangle){factor, n, 1}, false, count, vectors);
}

#define EACH_TINY(CASE) CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6)

static void solve(size_t n, const double *factor, bool transposed, size_t count, double *vectors) {
#define SOLVE(order)                                                                               \
    if (n == (order)) solve_either(order, factor, transposed, count, vectors);
    EACH_TINY(SOLVE)
    if (n <= TINY) return;
    if (count > FEW_VECTORS)
        solve_many(n, factor, transposed, count, vectors);
    else
        for (size_t j = 0; j < count; j++)
            (transposed ? solve_one_transposed : solve_one)(n, factor, vectors + j * n);
}

/* Entry (i, j) lies at i * row + j * column. The elimination waits for no square root. Whatever is
 * not finite in the triangle reaches a pivot. */
INLINE bool factor_tiny(size_t n, double *matrix, size_t row, size_t column) {
    double a[TINY][TINY];
    UNROLLED (i, n) {
        UNROLLED (j, i + 1) a[i][j] = matrix[i * row + j * column];
    }
    UNROLLED (j, n) {
        if (!(a[j][j] >= DBL_MIN && a[j][j] <= DBL_MAX)) return false;
        double inverse = 1 / a[j][j], root = sqrt(a[j][j]);
        matrix[j * (row + column)] = root;
        UNROLLED (i, n) {
            if (i <= j) continue;
            matrix[i * row + j * column] = a[i][j] * (root * inverse);
            UNROLLED (k, i + 1)
                if (k > j) a[i][k] -= a[i][j] * inverse * a[k][j];
        }
    }
    return true;
}

/* Finds `count` rows of L^T from `first`, in the upper triangle. */
INLINE bool factor_rows(size_t n, double *matrix, size_t first, size_t count) {
    double *corner = matrix + first * (n + 1);
    subtract_known((Triangle){matrix, 1, n}, first, count, 0, first, n - first, matrix + first, n);
    if (!factor_tiny(count, corner, 1, n)) return false;
    solve_few_rows(count, (Triangle){corner, 1, n}, false, n - first - count, corner + count, n);
    return true;
}

static bool cholesky(size_t n, double *matrix) {
#define FACTOR(order)                                                                              \
    if (n == (order)) return factor_tiny(order, matrix, order, 1);
    EACH_TINY(FACTOR)
    products->mirror(n, true, matrix);
    size_t first = 0;
    for (; first < n % STEP; first++)
        if (!factor_rows(n, matrix, first, 1)) return false;
    for (; first < n; first += STEP)
        if (!factor_rows(n, matrix, first, STEP)) return false;
    products->mirror(n, false, matrix);
    return true;
}

const TriangleKernels ISA_SYMBOL(triangle_kernels) = {cholesky, solve};
