/* Products in registers, for matrices that fit in a cache. It packs nothing, allocates nothing
 * and takes no lock, and the order of its sums depends only on the sizes. */
#ifndef MSS_BASE_SMALL_MATRICES_H
#define MSS_BASE_SMALL_MATRICES_H

#include <stddef.h>

#include "base/isa.h"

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
    /* With b^T in place of b, and a_sum = 1. `gram` also has a = b, and reads and sets only
     * the lower triangle of c, and a little above it. */
    void (*dots)(const Multiplication *p);
    void (*gram)(const Multiplication *p);
} MatrixKernels;

ISA_DECLARE(const MatrixKernels, matrix_kernels);

#endif
