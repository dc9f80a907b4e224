/* Phi_i by an integration at each application, as in the paper. */
#include "estimate/shadowing/operator/operator.h"

static mss_status apply(const Operator *op, size_t first, bool transposed, size_t count,
                        const double *in, double *out, Error *error) {
    Segments *segments = op->segments;
    size_t group = first / op->unit_size;
    TRY(group_hold(segments, group, error));
    copy_doubles(out, in, group_width(segments, group) * count * segments->n);
    if (!transposed) return group_tangent(segments, group, count, out, NULL, error);
    group_project(segments, group, count, out);
    return group_adjoint(segments, group, count, out, (AdjointSources){0}, error);
}

const OperatorType matrix_free_operator = {
    .name = "matrix-free", .needs_adjoint = true, .by_group = true, .apply = apply};
