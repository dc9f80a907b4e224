#include "base/small_matrices.h"

#include "base/registers.h"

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

static void gram(const Multiplication *p) {
    dots_up_to(p, true);
}

const MatrixKernels ISA_SYMBOL(matrix_kernels) = {combine, dots, gram};
