/* Phi_i as a full matrix, from the tangents of the N unit vectors. Needs no adjoint. */
#include "base/linalg.h"
#include "estimate/shadowing/operator/operator.h"

enum { BATCH = 64 };

/* vectors has room for a batch for each segment. */
static mss_status fill_columns(Operator *op, size_t group, size_t first, double *vectors,
                               Error *error) {
    size_t n = op->space.n, count = size_min(BATCH, n - first);
    size_t width = group_width(op->segments, group);
    zero_doubles(vectors, width * count * n);
    for (size_t k = 0; k < width * count; k++) vectors[k * n + first + k % count] = 1;
    TRY(group_tangent(op->segments, group, count, vectors, NULL, error));
    for (size_t i = 0; i < width; i++) {
        double *matrix = op->images[group_first(op->segments, group) + i].values;
        for (size_t row = 0; row < n; row++)
            for (size_t j = 0; j < count; j++)
                matrix[row * n + first + j] = vectors[(i * count + j) * n + row];
    }
    return MSS_OK;
}

static mss_status build(Operator *op, size_t group, size_t rank_limit, Error *error) {
    size_t n = op->space.n, width = group_width(op->segments, group);
    if (n > rank_limit) return MSS_OK;
    Matrix *images = op->images + group_first(op->segments, group);
    double *vectors = new_doubles(width * size_min(BATCH, n), n);
    mss_status status = vectors ? MSS_OK : OUT_OF_MEMORY(error);
    for (size_t i = 0; status == MSS_OK && i < width; i++)
        status = matrix_resize(&images[i], n, n, error);
    for (size_t first = 0; status == MSS_OK && first < n; first += BATCH)
        status = fill_columns(op, group, first, vectors, error);
    free(vectors);
    op->built[group] = status == MSS_OK;
    if (!op->built[group]) matrices_clear(images, width);
    return status;
}

static mss_status apply(const Operator *op, size_t first, bool transposed, size_t count,
                        const double *in, double *out, Error *error) {
    (void)error;
    size_t n = op->segments->n;
    multiply(transposed ? A_B : A_BT, count, n, n, 1, in, op->images[first].values, 0, out);
    return MSS_OK;
}

const OperatorType dense_operator = {
    .name = "dense", .stored = true, .build = build, .apply = apply};
