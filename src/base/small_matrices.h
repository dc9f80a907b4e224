/* Dense algebra in registers, for matrices that fit in a cache. It packs nothing, allocates nothing
 * and takes no lock, and the order of its sums depends only on the sizes. */
#ifndef MSS_BASE_SMALL_MATRICES_H
#define MSS_BASE_SMALL_MATRICES_H

#include <stdbool.h>
#include <stddef.h>

#include "base/isa.h"

/* The largest triangle. */
enum { LARGEST_ORDER = 384 };

/* c (m, n) = alpha * a b + beta * c, where k > 0 is the summed extent. An entry of a lies at
 * i * a_row + s * a_sum, and the rows of b and c lie b_row and c_row apart. */
typedef struct {
    size_t m, n, k;
    double alpha, beta;
    const double *a, *b;
    double *c;
    size_t a_row, a_sum, b_row, c_row;
} Multiplication;

typedef struct {
    /* The product as above. */
    void (*combine)(const Multiplication *p);
    /* With b^T in place of b, and a_sum = 1. `gram` also has a = b, and reads only the lower
     * triangle of c. */
    void (*dots)(const Multiplication *p);
    void (*gram)(const Multiplication *p);
    /* Copies the lower triangle of a square to the upper, or the upper to the lower. */
    void (*mirror)(size_t n, bool upwards, double *matrix);
    /* As in base/linalg.h. */
    bool (*cholesky)(size_t n, double *matrix);
    void (*solve)(size_t n, const double *factor, bool transposed, size_t count, double *vectors);
} MatrixKernels;

ISA_DECLARE(const MatrixKernels, matrix_kernels);

#endif
