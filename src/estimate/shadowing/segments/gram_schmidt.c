#include "estimate/shadowing/segments/gram_schmidt.h"

#include <math.h>

#include "base/linalg.h"
#include "base/memory.h"

/* Beyond so many vectors, LAPACK's blocks are quicker. */
enum { FEW = 32 };

/* Adds the vector's parts along the basis to `parts`, and sets the length of what is left. A second
 * pass is needed only where the first has cancelled much. False if that one has too. */
static bool remove_parts(size_t n, size_t known, const double *basis, double *vector, double *parts,
                         double *length) {
    static const double CANCELLED = 0.5;
    *length = norm(n, vector);
    for (int pass = 0; pass < 2; pass++) {
        double before = *length, along[FEW];
        for (size_t first = 0; first < known; first += FEW) {
            size_t count = size_min(FEW, known - first);
            multiply(A_BT, 1, count, n, 1, vector, basis + first * n, 0, along);
            multiply(A_B, 1, n, count, -1, along, basis + first * n, 1, vector);
            add_scaled(count, 1, along, parts + first);
        }
        if (known) *length = norm(n, vector);
        if (*length > CANCELLED * before) return true;
    }
    return false;
}

bool factor_vectors(size_t n, size_t modes, size_t count, double *vectors, double *transfer) {
    static const double LEAST_LENGTH = 1e-140; /* its square still has all its digits */
    bool sound = true;
    zero_doubles(transfer, count * modes);
    for (size_t k = 0; k < count; k++) {
        double *own = vectors + k * n, *parts = transfer + k * modes, length;
        bool apart = remove_parts(n, size_min(k, modes), vectors, own, parts, &length);
        if (k >= modes) continue;
        sound &= apart && length > LEAST_LENGTH;
        parts[k] = length;
        scale_by(n, length > 0 ? 1 / length : 0, own);
    }
    return sound;
}

mss_status find_basis(size_t count, size_t n, double *vectors, double *lengths, Error *error) {
    double transfer[FEW * FEW];
    if (count > FEW || !isfinite(dot(count * n, vectors, vectors)))
        return orthonormalize(count, n, vectors, lengths, error);
    bool sound = factor_vectors(n, count, count, vectors, transfer);
    for (size_t j = 0; lengths && j < count; j++) lengths[j] = transfer[j * count + j];
    return sound ? MSS_OK : orthonormalize(count, n, vectors, NULL, error);
}

/* The vectors are the transfer times the basis, so only that small square is decomposed. */
mss_status find_singular_basis(size_t count, size_t n, double *vectors, double *sigma,
                               Error *error) {
    if (count > FEW || 2 * count > n) return singular_values(count, n, vectors, sigma, NULL, error);
    double transfer[FEW * FEW], *basis = new_doubles(count, n);
    if (!basis) return OUT_OF_MEMORY(error);
    copy_doubles(basis, vectors, count * n);
    bool sound = factor_vectors(n, count, count, basis, transfer);
    mss_status status = sound ? singular_values(count, count, transfer, sigma, NULL, error)
                              : singular_values(count, n, vectors, sigma, NULL, error);
    if (sound) multiply(A_B, count, n, count, 1, transfer, basis, 0, vectors);
    free(basis);
    return status;
}
