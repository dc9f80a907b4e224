/* The stiff part L of an implicit-explicit step. Any L leaves the scheme consistent, but what it
 * misses is stepped explicitly, and so limits the step. */
#ifndef MSS_PROPAGATOR_STIFF_STIFF_H
#define MSS_PROPAGATOR_STIFF_STIFF_H

#include "base/isa.h"
#include "model/evaluator.h"

typedef struct StiffMatrix StiffMatrix;

/* The solves that a factor is laid out for. It can do the others too, more slowly. */
typedef enum { FOR_BLOCKS, FOR_ONE_VECTOR } StiffUse;

/* I - shift L, ready for solves. Many threads may use it at once. */
typedef struct {
    const StiffMatrix *matrix;
    void *numbers; /* the variant's own */
    StiffUse use;
} StiffFactor;

/* out = (I - shift L)^-1 in, or the same with the exact transpose, for one plain vector or for a
 * block of LANES. out may be in. work is aligned as a block is. A singular matrix gives what is not
 * finite. */
typedef void StiffSolve(const StiffFactor *factor, size_t lanes, bool transposed, const double *in,
                        double *out, double *work);

typedef struct {
    bool (*suits)(const mss_model *model);
    /* For a model that it suits. *matrix is set as soon as there is something to release. */
    mss_status (*make)(Dynamics dynamics, const double *state, StiffMatrix **matrix, Error *error);
    void (*release)(StiffMatrix *matrix);
    /* The factor is new, or was computed for another shift, which leaves no trace in the result. */
    mss_status (*factor)(StiffFactor *factor, double shift, Error *error);
    void (*drop)(void *numbers);
    bool costly_factor; /* factoring takes as long as many steps */
} StiffType;

/* A constant matrix L near df/du, in a form that makes solves with I - shift L cheap. A variant's
 * own struct starts with this one. */
struct StiffMatrix {
    const StiffType *type;
    StiffSolve *solve;
    double stiffest;     /* the largest entry of the diagonal, which no change of units alters */
    double missed;       /* the norm of df/du - L, where another variant can do better; or 0 */
    double solve_work;   /* as Cost.work, beyond what the cost of the scheme allows for */
    double factor_bytes; /* beyond those of a band, which are small beside a tape */
    size_t work_size;    /* the doubles that a solve needs */
};

/* For a solve that takes one lane at a time: its vectors as rows that start `stride` apart. */
static inline void split_lanes(size_t n, size_t lanes, const double *in, double *rows,
                               size_t stride) {
    if (lanes == 1)
        copy_doubles(rows, in, n);
    else
        lanes_to_rows(n, LANES, in, rows, stride);
}

static inline void join_lanes(size_t n, size_t lanes, const double *rows, size_t stride,
                              double *out) {
    if (lanes == 1)
        copy_doubles(out, rows, n);
    else
        rows_to_lanes(n, LANES, rows, stride, out);
}

/* Of the step times `missed`. It is below the explicit part's limit of stability, or adaptive steps
 * would stay at that limit and never ask for a better matrix. */
#define LARGEST_MISS 2.5

extern const StiffType band_type, transform_type, sparse_type;
ISA_DECLARE(const StiffType, spectral_type);

bool stiff_part_possible(const mss_model *model);

/* The matrices that stand for the Jacobian at one state. */
typedef struct {
    Dynamics dynamics;
    double *state;           /* (N) */
    size_t count;            /* of matrices */
    StiffMatrix *choices[2]; /* the cheapest, and one for steps at which that misses too much */
    bool complete;           /* no second matrix remains to be made */
} StiffPart;

/* stiff_part_free is safe after a failure, and on a zeroed part. */
mss_status stiff_part_init(StiffPart *part, Dynamics dynamics, const double *state, Error *error);
void stiff_part_free(StiffPart *part);

/* Makes what steps up to this length need. */
mss_status stiff_part_allow(StiffPart *part, double step, Error *error);
const StiffMatrix *stiff_matrix_for(const StiffPart *part, double step);

/* A new factor is zero but for its `use`, which never changes. It must be freed before its matrix,
 * also after a failure. */
mss_status stiff_factor_compute(StiffFactor *factor, const StiffMatrix *matrix, double shift,
                                Error *error);
void stiff_factor_free(StiffFactor *factor);

/* ---- transform.c: for the variants in which L is a small matrix for each mode. */

/* A tangent probes one in each lane. */
enum { MOST_MODAL_FIELDS = LANES };

/* Fills a block with the state, each of whose fields is replaced by its mean. */
void set_uniform_fields(const mss_model *model, const double *state, double *block);

/* inverses = (I - shift gain symbols)^-1 / gain. Both are (fields, fields, modes). */
void invert_modes(size_t fields, size_t modes, const double _Complex *symbols, double shift,
                  double gain, double _Complex *inverses);

#endif
