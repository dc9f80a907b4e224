#include "estimate/shadowing/direct/front.h"

#include "base/linalg.h"
#include "base/memory.h"

/* Loops, since a call of memcpy would take longer than a small block's whole row. */
static inline void put(size_t count, const double *restrict from, double *restrict to) {
    for (size_t k = 0; k < count; k++) to[k] = from[k];
}

static inline void put_sum(size_t count, const double *a, const double *b, double *restrict to) {
    for (size_t k = 0; k < count; k++) to[k] = a[k] + b[k];
}

/* Sorts the rows of both fronts into their middle columns and the others. */
static void assemble(Joint joint, const double *a, const double *b, double *pivot, double *joined) {
    size_t l = joint.left, m = joint.middle, r = joint.right, order = joined_order(joint);
    size_t a_order = l + m + joint.sides, b_order = m + r + joint.sides;
    double *below = pivot + m * m;
    zero_doubles(joined, order * order);
    for (size_t k = 0; k < l; k++, a += a_order, below += m, joined += order) {
        put(l, a, joined);
        put(m, a + l, below);
    }
    for (size_t k = 0; k < m; k++, a += a_order, b += b_order) put_sum(m, a + l, b, pivot + k * m);
    for (size_t k = 0; k < r; k++, b += b_order, below += m, joined += order) {
        put(m, b, below);
        put(r, b + m, joined + l);
    }
    for (size_t k = 0; k < joint.sides;
         k++, a += a_order, b += b_order, below += m, joined += order) {
        put(l, a, joined);
        put_sum(m, a + l, b, below);
        put(r, b + m, joined + l);
    }
}

bool join_fronts(Joint joint, const double *first, const double *second, double *pivot,
                 double *joined) {
    size_t m = joint.middle, order = joined_order(joint);
    assemble(joint, first, second, pivot, joined);
    if (!cholesky(m, pivot)) return false;
    triangular_solve(m, pivot, false, order, pivot + m * m);
    gram_product(order, m, -1, pivot + m * m, 1, joined);
    return true;
}

void solve_middle(Joint joint, const double *pivot, const double *left, const double *right,
                  double *middle) {
    size_t m = joint.middle, sides = joint.sides;
    const double *of_left = pivot + m * m, *of_right = of_left + joint.left * m;
    copy_doubles(middle, of_right + joint.right * m, sides * m);
    multiply(A_B, sides, m, joint.left, -1, left, of_left, 1, middle);
    multiply(A_B, sides, m, joint.right, -1, right, of_right, 1, middle);
    triangular_solve(m, pivot, true, sides, middle);
}
