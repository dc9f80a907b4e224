/* The smallest coefficients with a_{k+1} = T_k a_k + b_k, by a block tridiagonal Cholesky
 * factorisation of the Schur complement, whose blocks are T_k T_k^T + (1 + gamma) I and -T_{k+1}.
 */
#include "base/linalg.h"
#include "base/memory.h"
#include "estimate/shadowing/nilss/nilss.h"

/* T_k^T, and then the b_k of each right side. */
static const double *transfer_of(const March *m, size_t k) {
    return m->transfers + k * (m->modes + m->rights) * m->modes;
}

/* scratch is (M, M). */
static bool factor(const March *m, double gamma, double *factors, double *scratch) {
    size_t size = m->modes, square = size * size;
    for (size_t k = 0; k < m->done; k++) {
        const double *transposed = transfer_of(m, k);
        double *h = factors + k * square;
        for (size_t i = 0; i < size; i++)
            for (size_t j = 0; j < size; j++) scratch[i * size + j] = transposed[j * size + i];
        gram_product(size, size, 1, scratch, 0, h);
        for (size_t j = 0; j < size; j++) h[j * size + j] += 1 + gamma;
        if (k) {
            triangular_solve(size, h - square, false, size, scratch);
            gram_product(size, size, -1, scratch, 1, h);
        }
        if (!cholesky(size, h)) return false;
    }
    return true;
}

static void invert_block(size_t size, const double *factor, double *x) {
    triangular_solve(size, factor, false, 1, x);
    triangular_solve(size, factor, true, 1, x);
}

/* w (K, M), for right side r. scratch is (M). */
static void substitute(const March *m, size_t r, const double *factors, double *w,
                       double *scratch) {
    size_t size = m->modes;
    for (size_t k = 0; k < m->done; k++) {
        copy_doubles(w + k * size, transfer_of(m, k) + (size + r) * size, size);
        if (k)
            multiply(A_B, 1, size, size, 1, w + (k - 1) * size, transfer_of(m, k), 1, w + k * size);
        invert_block(size, factors + k * size * size, w + k * size);
    }
    for (size_t k = m->done - 1; k > 0; k--) {
        multiply(A_BT, 1, size, size, 1, w + k * size, transfer_of(m, k), 0, scratch);
        invert_block(size, factors + (k - 1) * size * size, scratch);
        add_scaled(size, 1, scratch, w + (k - 1) * size);
    }
}

/* a_k = w_{k-1} - T_k^T w_k. Returns the relative residual. */
static double recover(const March *m, size_t r, double gamma, const double *w, double *a,
                      double *scratch) {
    size_t size = m->modes;
    double missed = 0, wanted = 0;
    zero_doubles(a, size);
    copy_doubles(a + size, w, m->done * size);
    for (size_t k = 0; k < m->done; k++)
        multiply(A_BT, 1, size, size, -1, w + k * size, transfer_of(m, k), 1, a + k * size);
    for (size_t k = 0; k < m->done; k++) {
        const double *b = transfer_of(m, k) + (size + r) * size;
        for (size_t j = 0; j < size; j++)
            scratch[j] = a[(k + 1) * size + j] + gamma * w[k * size + j] - b[j];
        multiply(A_B, 1, size, size, -1, a + k * size, transfer_of(m, k), 1, scratch);
        missed += dot(size, scratch, scratch), wanted += dot(size, b, b);
    }
    return wanted > 0 ? sqrt(missed / wanted) : 0;
}

mss_status solve_reduced(const Nilss *s, double gamma, Reduced *out, Error *error) {
    const March *m = &s->march;
    size_t size = m->modes, length = (m->done + 1) * size;
    double *factors = new_doubles(length, size + 1);
    if (!factors) return OUT_OF_MEMORY(error);
    double *scratch = factors + m->done * size * size, *w = scratch + size * size;
    out->singular = !factor(m, gamma, factors, scratch);
    out->slack = 0;
    for (size_t r = 0; !out->singular && r < m->rights; r++) {
        double *a = out->coefficients + r * length;
        substitute(m, r, factors, w, scratch);
        out->residuals[r] = recover(m, r, gamma, w, a, scratch);
        double penalty = gamma * dot(length - size, w, w);
        out->slack = fmax(out->slack, penalty / (penalty + dot(length, a, a)));
    }
    free(factors);
    return MSS_OK;
}
