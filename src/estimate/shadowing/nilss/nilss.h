/* Non-intrusive least squares shadowing. algorithm.c has the method itself. */
#ifndef MSS_ESTIMATE_SHADOWING_NILSS_NILSS_H
#define MSS_ESTIMATE_SHADOWING_NILSS_NILSS_H

#include "estimate/shadowing/segments/dilation.h"
#include "estimate/shadowing/segments/method.h"

extern const MethodType nilss_method;

/* The fewest modes that it tries. */
size_t nilss_first_modes(const Request *request);

/* Vectors on their way along the trajectory: M homogeneous ones, and one for each of the R right
 * sides. A stride crosses one segment, and the adjoint form takes them from the last to the first.
 */
typedef struct {
    size_t modes, rights, outputs;
    size_t done;        /* strides */
    double *vectors;    /* (M + R, N) orthonormal modes, and then the others, across them */
    double *resumption; /* the same before a last group that is not full; otherwise NULL */
    double *transfers;  /* (K, M + R, M) each vector after a stride, in the new modes */
    double *readouts;   /* (K, M + R, outputs) what each adds to the answer in that stride */
    double *rests;      /* (K, R) the lengths of the others after it */
} March;

/* Must not move. */
typedef struct {
    Method base;
    size_t pilot_length; /* the segments that the choice of modes has looked at */
    Record trial;        /* that choice, while it is under way */
    size_t groups_read;  /* of the adjoint form, which needs the weights of the dilations first */
    Dilations dilations;
    double *gradient_lengths; /* (J) typical ones, where a mean may drift */
    March march;
    double *coefficients; /* (L, R, K + 1, M) */
    double *residuals;    /* (L, R) */
    double slacks[MOST_GAMMAS];
    Matrix *histories; /* (R) without rows, since nothing iterates */
} Nilss;

static inline bool goes_backwards(const Nilss *s) {
    return s->base.request.selection->adjoint_form;
}

/* A longer horizon keeps only these, since it may take other steps in a group that it fills. */
static inline size_t segments_in_full_groups(const Segments *segments) {
    return segments->count - segments->count % segments->propagator.group_size;
}

static inline size_t segment_of_stride(const Nilss *s, size_t stride) {
    return goes_backwards(s) ? s->base.segments->count - 1 - stride : stride;
}

/* ---- march.c. march_free is safe after a failure. */
mss_status march_init(Nilss *s, size_t modes, Error *error);
void march_free(March *march);
/* Takes the strides that are left. May pause; a failure leaves all the whole ones. */
mss_status march_on(Nilss *s, Error *error);

/* Gram-Schmidt on the first `modes` of `count` vectors, after which the others are made orthogonal
 * to them. transfer (count, modes) gets each vector's parts along the new modes. */
void factor_vectors(size_t n, size_t modes, size_t count, double *vectors, double *transfer);

/* ---- modes.c. The choice may pause. */
mss_status choose_modes(Nilss *s, size_t *modes, Error *error);
/* The logarithm of mode j's growth in one stride. */
double stride_growth(const March *m, size_t stride, size_t j);
/* After a march: the mean logarithm of mode j's growth in a segment, and how many do not decay. */
double mode_growth(const Nilss *s, size_t j);
size_t lasting_modes(const Nilss *s);
/* More than now if the march has shown too few, and otherwise the same. */
size_t modes_needed(const Nilss *s);

/* ---- reduced.c: the least squares problem in the coefficients, for one gamma. */
typedef struct {
    double *coefficients, *residuals; /* (R, K + 1, M) and (R) */
    double slack;
    bool singular;
} Reduced;
mss_status solve_reduced(const Nilss *s, double gamma, Reduced *out, Error *error);

/* ---- doubts.c */
mss_status evaluate_gradients(Nilss *s, Error *error);
void nilss_doubts(const Method *method, TextList *warnings);

/* ---- checkpoint.c */
void nilss_save(const Method *method, MethodStage stage, Record *record);
mss_status nilss_load(Method *method, MethodStage stage, SegmentReuse *reuse, bool *taken);

#endif
