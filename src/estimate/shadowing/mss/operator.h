/* The segment operators Phi_i, which is all that solvers see of the flow, and the constraint matrix
 * A that they make. Segments count from 0 here: Phi_i takes junction i to junction i + 1. */
#ifndef MSS_ESTIMATE_SHADOWING_MSS_OPERATOR_H
#define MSS_ESTIMATE_SHADOWING_MSS_OPERATOR_H

#include "base/memory.h"
#include "estimate/shadowing/mss/segment_vector.h"
#include "estimate/shadowing/segments/segments.h"

typedef struct Operator Operator;

typedef struct {
    const char *name;   /* its word in solver.operator */
    bool needs_adjoint; /* of the model itself, and not by differences */
    bool stored;        /* Phi_i = Q_i^T B_i is kept, and applying it integrates nothing */
    bool reduced;       /* the rows of Q_i are orthonormal, and fewer than N; otherwise Q = I */
    bool by_group;      /* a whole group is applied at once, and not one segment */

    /* Of a stored one: makes the factors of a group that is held. If a rank would exceed the limit,
     * it leaves the group unbuilt without failing. */
    mss_status (*build)(Operator *op, size_t group, size_t rank_limit, Error *error);

    /* out = Phi in, or Phi^T in, for the unit from segment `first`. Both are (width, count, N). */
    mss_status (*apply)(const Operator *op, size_t first, bool transposed, size_t count,
                        const double *in, double *out, Error *error);
} OperatorType;

extern const OperatorType matrix_free_operator, dense_operator, low_rank_operator;

/* NULL for a name that is none. */
const OperatorType *operator_named(const char *name);

struct Operator {
    Segments *segments;
    SegmentSpace space;
    double rank_tolerance;

    const OperatorType *type; /* NULL until it is chosen */
    size_t unit_size;         /* segments that are applied together */

    size_t first_rank; /* the largest in the first group, which the others expect */
    Matrix *ranges;    /* (K) Q_i, each (rank, N), if reduced */
    Matrix *images;    /* (K) B_i, each (rank, N); without rows until it is built */
};

/* operator_free is safe after a failure. */
mss_status operator_init(Operator *op, Segments *segments, double rank_tolerance, Error *error);
void operator_choose(Operator *op, const OperatorType *type);
void operator_free(Operator *op);

/* Tells every rank which operator the leader has chosen, and the ranks of the factors so far. */
mss_status operator_share(Operator *op, Error *error);

/* The type, and the factors that are built unless they are to be left out. */
mss_status operator_declare(Operator *op, bool with_factors, const Work *outer);

/* Whether a file names a stored operator and lacks some of it; and the way to leave it out. */
bool lacks_factors(const Work *outer);
void remove_factors(Record *record);

/* Whether the matrices (K) of each unit of so many segments all have rows, or all have none. */
bool whole_units(const Matrix *matrices, size_t count, size_t width);

/* The bytes that stored factors of this rank take, with what is made from them. */
double operator_bytes(const OperatorType *type, size_t n, size_t segment_count, size_t rank);

static inline bool is_built(const Operator *op, size_t group) {
    return op->images[group_first(op->segments, group)].rows > 0;
}

static inline size_t own_units(const Operator *op) {
    return ceil_div(own_segments(op->space), op->unit_size);
}

/* Of the unit that starts at this segment. */
static inline size_t unit_width(const Operator *op, size_t first) {
    return size_min(op->unit_size, op->space.count - first);
}

/* ---- A, and S = A A^T.
 *
 * w has one vector for each segment, (K, N), and v one for each junction, (K + 1, N).
 *     (A v)_i = v_{i+1} - Phi_i v_i        (A^T w)_i = w_{i-1} - Phi_i^T w_i */

mss_status apply_a(const Operator *op, const double *v, double *out, Error *error);
mss_status apply_a_transposed(const Operator *op, const double *w, double *v, Error *error);

/* v = A^T w and out = A v, in one visit to each segment. */
mss_status apply_s(const Operator *op, const double *w, double *v, double *out, Error *error);

/* Any of the three: it finds v if w is given, and then `out` if that is. */
typedef struct {
    const double *w;
    double *v, *out;
} Visit;

/* Several at once, which gives the threads so many times as many tasks. */
mss_status visit_segments(const Operator *op, size_t count, const Visit *visits, Error *error);

#endif
