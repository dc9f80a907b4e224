#include "base/small_matrices.h"

#include <float.h>
#include <math.h>

#include "base/registers.h"

/* ---- Products, a tile of the result at a time. */

/* A tile's sums and operands must fit in the 32 registers of AVX-512, or the 16 of the others. */
enum { ROWS = 4, SPAN = WIDTH == 8 ? 4 : 2, DOT_ROWS = WIDTH == 8 ? 4 : 2 };

/* `rows` rows from i by `span` registers from column j. A row beyond the last repeats it. */
INLINE void combine_tile(const Multiplication *p, size_t rows, size_t span, bool ragged, size_t i,
                         size_t j) {
    Mask last = mask_of(size_min(p->n - j - (span - 1) * WIDTH, WIDTH));
    const double *a[ROWS], *b = p->b + j;
    Vector sums[ROWS][SPAN], entries[SPAN];
    UNROLLED (r, rows) {
        a[r] = p->a + size_min(i + r, p->m - 1) * p->a_row;
        UNROLLED (v, span) sums[r][v] = (Vector){0};
    }
    for (size_t s = 0; s < p->k; s++) {
        UNROLLED (v, span) {
            const double *from = b + s * p->b_row + v * WIDTH;
            entries[v] = ragged && v == span - 1 ? load_first(last, from) : load(from);
        }
        UNROLLED (r, rows) {
            UNROLLED (v, span) sums[r][v] += a[r][s * p->a_sum] * entries[v];
        }
    }
    double alpha = p->alpha, beta = p->beta, *c = p->c + i * p->c_row + j;
    size_t real_rows = p->m - i, c_row = p->c_row;
    /* Every load comes before the stores, which a ragged one would overlap and wait for. */
    UNROLLED (r, rows) {
        UNROLLED (v, span) {
            const double *from = c + size_min(r, real_rows - 1) * c_row + v * WIDTH;
            sums[r][v] *= alpha;
            if (beta != 0)
                sums[r][v] +=
                    beta * (ragged && v == span - 1 ? load_first(last, from) : load(from));
        }
    }
    UNROLLED (r, rows) {
        if (r == real_rows) break;
        UNROLLED (v, span) {
            if (ragged && v == span - 1)
                store_first(last, c + r * c_row + v * WIDTH, sums[r][v]);
            else
                store(c + r * c_row + v * WIDTH, sums[r][v]);
        }
    }
}

INLINE void combine_columns(const Multiplication *p, size_t span, bool ragged, size_t j) {
    size_t i = 0;
    for (; i + 1 < p->m; i += ROWS) combine_tile(p, ROWS, span, ragged, i, j);
    if (i < p->m) combine_tile(p, 1, span, ragged, i, j);
}

static void combine_all(const Multiplication *p) {
    size_t j = 0;
    for (; j + (size_t)SPAN * WIDTH <= p->n; j += (size_t)SPAN * WIDTH)
        combine_columns(p, SPAN, false, j);
    size_t rest = ceil_div(p->n - j, WIDTH);
    if (rest == 1) combine_columns(p, 1, true, j);
    if (rest == 2) combine_columns(p, 2, true, j);
#ifdef __AVX512F__
    if (rest == 3) combine_columns(p, 3, true, j);
    if (rest == 4) combine_columns(p, 4, true, j);
#endif
}

/* Long rows that are used only once come from memory fastest if few are read at a time. */
static void combine(const Multiplication *p) {
    enum { LONG_ROW = 256, STREAMS = 8 };
    if (p->m > 1 || p->n < LONG_ROW) {
        combine_all(p);
        return;
    }
    Multiplication part = *p;
    for (size_t s = 0; s < p->k; s += STREAMS, part.beta = 1) {
        part.k = size_min(STREAMS, p->k - s);
        part.a = p->a + s * p->a_sum, part.b = p->b + s * p->b_row;
        combine_all(&part);
    }
}

INLINE void add_products(size_t rows, const double *const *a, const double *const *b, size_t s,
                         bool ragged, Mask last, Vector sums[][4]) {
    Vector entries[4];
    UNROLLED (v, 4) {
        entries[v] = ragged ? load_first(last, b[v] + s) : load(b[v] + s);
    }
    UNROLLED (r, rows) {
        Vector own = ragged ? load_first(last, a[r] + s) : load(a[r] + s);
        UNROLLED (v, 4) sums[r][v] += own * entries[v];
    }
}

/* `rows` rows of a from i, with four rows of b from j. */
INLINE void dot_tile(const Multiplication *p, size_t rows, size_t i, size_t j) {
    const double *a[DOT_ROWS], *b[4];
    Vector sums[DOT_ROWS][4];
    UNROLLED (v, 4) b[v] = p->b + size_min(j + v, p->n - 1) * p->b_row;
    UNROLLED (r, rows) {
        a[r] = p->a + size_min(i + r, p->m - 1) * p->a_row;
        UNROLLED (v, 4) sums[r][v] = (Vector){0};
    }
    size_t whole = (p->k - 1) / WIDTH * WIDTH, columns = p->n - j;
    Mask last = mask_of(p->k - whole);
    for (size_t s = 0; s < whole; s += WIDTH) add_products(rows, a, b, s, false, last, sums);
    add_products(rows, a, b, whole, true, last, sums);
    double alpha = p->alpha, beta = p->beta;
    UNROLLED (r, rows) {
        if (i + r == p->m) break;
        double *c = p->c + (i + r) * p->c_row + j;
        Four totals, old = {0};
        sum_each(sums[r], &totals);
        if (columns >= 4) {
            if (beta != 0) memcpy(&old, c, sizeof old);
            totals = alpha * totals + beta * old;
            memcpy(c, &totals, sizeof totals);
            continue;
        }
        UNROLLED (v, 3) {
            if (v < columns) c[v] = alpha * totals[v] + (beta != 0 ? beta * c[v] : 0);
        }
    }
}

/* The rows of b are taken in panels that stay in the cache while all those of a go by. */
static void dots_up_to(const Multiplication *p, bool diagonal) {
    enum { PANEL_ENTRIES = 1 << 14 };
    size_t panel = p->n * p->k <= PANEL_ENTRIES ? p->n : 4 * size_max(PANEL_ENTRIES / 4 / p->k, 1);
    for (size_t first = 0; first < p->n; first += panel)
        for (size_t i = diagonal ? first : 0; i < p->m; i += DOT_ROWS) {
            size_t end = size_min(first + panel, diagonal ? size_min(i + DOT_ROWS, p->n) : p->n);
            if (i + 1 < p->m)
                for (size_t j = first; j < end; j += 4) dot_tile(p, DOT_ROWS, i, j);
            else
                for (size_t j = first; j < end; j += 4) dot_tile(p, 1, i, j);
        }
}

static void dots(const Multiplication *p) {
    dots_up_to(p, false);
}

INLINE void transpose_tile(size_t rows, size_t columns, const double *from, size_t from_row,
                           double *to, size_t to_row) {
    Vector v[WIDTH];
    UNROLLED (r, WIDTH) {
        const double *row = from + size_min(r, rows - 1) * from_row;
        v[r] = columns == WIDTH ? load(row) : load_first(mask_of(columns), row);
    }
    transpose_registers(v);
    UNROLLED (r, WIDTH) {
        if (r == columns) break;
        if (rows == WIDTH)
            store(to + r * to_row, v[r]);
        else
            store_first(mask_of(rows), to + r * to_row, v[r]);
    }
}

/* to (columns, rows) = from (rows, columns)^T, with the distances between their rows. */
static void transpose(size_t rows, size_t columns, const double *from, size_t from_row, double *to,
                      size_t to_row) {
    for (size_t i = 0; i < rows; i += WIDTH)
        for (size_t j = 0; j < columns; j += WIDTH) {
            const double *source = from + i * from_row + j;
            if (i + WIDTH <= rows && j + WIDTH <= columns)
                transpose_tile(WIDTH, WIDTH, source, from_row, to + j * to_row + i, to_row);
            else
                transpose_tile(size_min(rows - i, WIDTH), size_min(columns - j, WIDTH), source,
                               from_row, to + j * to_row + i, to_row);
        }
}

static void mirror(size_t n, bool upwards, double *matrix) {
    size_t down = upwards ? n : 1, across = upwards ? 1 : n;
    for (size_t first = 0; first < n; first += WIDTH) {
        size_t count = size_min(n - first, WIDTH);
        if (upwards)
            transpose(count, first, matrix + first * n, n, matrix + first, n);
        else
            transpose(first, count, matrix + first, n, matrix + first * n, n);
        double *corner = matrix + first * (n + 1);
        UNROLLED (i, WIDTH) {
            if (i == count) break;
            UNROLLED (j, i) {
                corner[j * down + i * across] = corner[i * down + j * across];
            }
        }
    }
}

static void gram(const Multiplication *p) {
    dots_up_to(p, true);
    mirror(p->m, true, p->c);
}

/* ---- Cholesky factors and substitution, four rows at a time. What the earlier rows contribute to
 * those four is one product. */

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
    combine(&(Multiplication){count, length, known, -1, 1,
                              t.values + first * t.row + from * t.column, rows + from * stride,
                              rows + first * stride, t.row, t.column, stride, stride});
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
        transpose(width, n, vectors + first * n, n, columns, padded);
        if (transposed)
            substitute_rows(n, (Triangle){factor, 1, n}, true, padded, columns, padded);
        else
            solve_rows(n, factor, padded, columns);
        transpose(n, width, columns, padded, vectors + first * n, n);
    }
}

static void solve_one(size_t n, const double *factor, double *x) {
    Triangle t = {factor, n, 1};
    for (size_t i = 0, count; i < n; i += count) {
        count = i < n % STEP ? 1 : STEP;
        if (i) dots(&(Multiplication){1, count, i, -1, 1, x, factor + i * n, x + i, 0, 1, n, 0});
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
        combine(&(Multiplication){1, i, STEP, -1, 1, x + i, factor + i * n, x, 0, 1, n, 0});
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
    mirror(n, true, matrix);
    size_t first = 0;
    for (; first < n % STEP; first++)
        if (!factor_rows(n, matrix, first, 1)) return false;
    for (; first < n; first += STEP)
        if (!factor_rows(n, matrix, first, STEP)) return false;
    mirror(n, false, matrix);
    return true;
}

const MatrixKernels ISA_SYMBOL(matrix_kernels) = {combine, dots, gram, mirror, cholesky, solve};
