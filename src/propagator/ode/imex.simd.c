/* The fourth-order additive Runge-Kutta scheme ARK4(3)6L[2]SA of Kennedy and Carpenter (2003),
 * for f = L u + (f - L u) with L implicit. In the increments Z = Y - u of the stages,
 *     R_i = sum_j (explicit_ij step f(Y_j) + (implicit_ij - explicit_ij) / g (Z_j - R_j)),
 *     Z_i = (I - g step L)^-1 R_i,
 * because g step L Z_j = Z_j - R_j. So L is only ever solved with, never applied. */
#include <math.h>

#include "propagator/ode/schemes.h"
#include "propagator/stiff/band.h"

#define INLINE static inline __attribute__((always_inline))

enum { STAGES = 6 };
#define DIAGONAL 0.25

static const double EXPLICIT[STAGES][STAGES] = {
    {0},
    {0.5},
    {13861.0 / 62500, 6889.0 / 62500},
    {-116923316275.0 / 2393684061468, -2731218467317.0 / 15368042101831,
     9408046702089.0 / 11113171139209},
    {-451086348788.0 / 2902428689909, -2682348792572.0 / 7519795681897,
     12662868775082.0 / 11960479115383, 3355817975965.0 / 11060851509271},
    {647845179188.0 / 3216320057751, 73281519250.0 / 8382639484533, 552539513391.0 / 3454668386233,
     3354512671639.0 / 8306763924573, 4040.0 / 17871}};

/* The last row is also the weights of both parts. */
static const double IMPLICIT[STAGES][STAGES] = {
    {0},
    {0.25, DIAGONAL},
    {8611.0 / 62500, -1743.0 / 31250, DIAGONAL},
    {5012029.0 / 34652500, -654441.0 / 2922500, 174375.0 / 388108, DIAGONAL},
    {15267082809.0 / 155376265600, -71443401.0 / 120774400, 730878875.0 / 902184768,
     2285395.0 / 8070912, DIAGONAL},
    {82889.0 / 524892, 0, 15625.0 / 83664, 69875.0 / 102672, -2260.0 / 8211, DIAGONAL}};
#define WEIGHTS IMPLICIT[STAGES - 1]

static const double EMBEDDED[STAGES] = {4586570599.0 / 29645900160, 0,
                                        178811875.0 / 945068544,    814220225.0 / 1159782912,
                                        -3700637.0 / 11593932,      61727.0 / 225920};

static inline double coupling(size_t i, size_t j) {
    return (IMPLICIT[i][j] - EXPLICIT[i][j]) / DIAGONAL;
}

/* ---- One plain vector, by those formulas as they stand, with an estimate of the error. */

/* The work vectors. The first stage has no defect. */
enum { STAGE, RATES, DEFECTS = RATES + STAGES - 1, SOLVED = DEFECTS + STAGES };
_Static_assert(SOLVED + 1 == (int)PLAIN_STEP_VECTORS, "the integrator allocates them");

typedef struct {
    Vector *work;
    size_t length; /* of a vector */
    double step;
} PlainWork;

static inline Vector *vector(PlainWork v, size_t which) {
    return v.work + which * v.length;
}

static void solve(const Stepping *s, const Vector *in, Vector *out) {
    s->factor->matrix->solve(s->factor, 1, false, (const double *)in, (double *)out, s->solve_work);
}

/* R_i. The place of the last defect still holds its R_j. */
INLINE void form_right_side(PlainWork v, size_t i) {
    for (size_t k = 0; k < v.length; k++) {
        Vector sum = {0};
        if (i > 1)
            vector(v, DEFECTS + i - 1)[k] = vector(v, SOLVED)[k] - vector(v, DEFECTS + i - 1)[k];
#pragma GCC unroll 8
        for (size_t j = 0; j < i; j++) {
            sum += v.step * EXPLICIT[i][j] * vector(v, RATES + j)[k];
            if (j > 0) sum += coupling(i, j) * vector(v, DEFECTS + j)[k];
        }
        vector(v, DEFECTS + i)[k] = sum;
    }
}

/* STAGE = step * weights . rates */
INLINE void sum_rates(PlainWork v, bool of_error) {
    for (size_t k = 0; k < v.length; k++) {
        Vector sum = {0};
#pragma GCC unroll 8
        for (size_t j = 0; j < STAGES; j++)
            if (WEIGHTS[j] != 0)
                sum +=
                    v.step * (WEIGHTS[j] - (of_error ? EMBEDDED[j] : 0)) * vector(v, RATES + j)[k];
        vector(v, STAGE)[k] = sum;
    }
}

static void advance_one(Stepping *s, double *u, double *estimate) {
    const mss_call *call = &s->evaluator.call;
    size_t n = s->evaluator.n;
    PlainWork v = {(Vector *)s->work, ceil_div(n, LANES) * PARTS, s->step};
    double *stage = (double *)vector(v, STAGE);
    const double *solved = (double *)vector(v, SOLVED);
    call->model->rhs(call, u, (double *)vector(v, RATES));
#pragma GCC unroll 8
    for (size_t i = 1; i < STAGES; i++) {
        form_right_side(v, i);
        solve(s, vector(v, DEFECTS + i), vector(v, SOLVED));
        for (size_t k = 0; k < n; k++) stage[k] = u[k] + solved[k];
        call->model->rhs(call, stage, (double *)vector(v, RATES + i));
    }
    sum_rates(v, false);
    for (size_t k = 0; k < n; k++) u[k] += stage[k];
    if (!estimate) return;
    /* The solve removes the stiff part, which the embedded formula alone does not damp. A little
     * is put back, or a step so long that every mode is stiff would seem to have no error. */
    sum_rates(v, true);
    solve(s, vector(v, STAGE), vector(v, SOLVED));
    for (size_t k = 0; k < n; k++) estimate[k] = fabs(solved[k]) + fabs(stage[k]) * 0.1;
}

/* ---- Blocks. Few of them fit in the nearest cache, so a step takes as long as its passes through
 * memory. Hence a stage is only the model's call and the two passes of a fused solve, which forms
 * its right side and uses its result entry by entry, while the substitution waits for its last row.
 */

/* Each function is called once for every Vector k of a block, in any order, and `source` for all
 * of them first. They must be INLINE, and may touch only entry k of any block. */
typedef struct {
    const StiffFactor *factor;
    size_t n;
    bool transposed;
    double *solve_work;
    const void *context;
    Vector (*source)(const void *context, size_t stage, size_t k);
    void (*sink)(const void *context, size_t stage, size_t k, Vector solved);
} FusedSolve;

/* Rows of one triangle, in which only every gap-th coefficient counts. */
INLINE void fused_rows(FusedSolve f, size_t stage, bool back, size_t first, size_t end, size_t gap,
                       Vector recent[PARTS][NARROW], Vector *between) {
    const BandFactor *factor = f.factor->numbers;
    const double *coefficients = (back ? factor->backward : factor->forward)[f.transposed];
    const double *weights = factor->inverse_diagonal;
    const size_t *order = factor->order;
    for (size_t done = first; done < end; done++) {
        size_t row = back ? end - 1 - (done - first) : done;
#pragma GCC unroll 4
        for (size_t part = 0; part < PARTS; part++) {
            size_t k = order[row] * PARTS + part;
            Vector value = back ? between[k] * weights[row] : f.source(f.context, stage, k);
#pragma GCC unroll 4
            for (size_t d = NARROW; d > 0; d--) {
                if (d % gap == 0) value -= coefficients[row * NARROW + d - 1] * recent[part][d - 1];
                recent[part][d - 1] = d > 1 ? recent[part][d - 2] : value;
            }
            if (back)
                f.sink(f.context, stage, k, value);
            else
                between[k] = value;
        }
    }
}

/* Entry k of the block `between` is overwritten after the source, and is free for the sink. */
INLINE void fused_solve(FusedSolve f, size_t stage, Vector *between) {
    const StiffMatrix *matrix = f.factor->matrix;
    const BandFactor *band = f.factor->numbers;
    if (matrix->type == &band_type && band->reach == NARROW) {
        Vector earlier[PARTS][NARROW] = {{{0}}}, later[PARTS][NARROW] = {{{0}}};
        fused_rows(f, stage, false, 0, band->apart, 2, earlier, between);
        fused_rows(f, stage, false, band->apart, f.n, 1, earlier, between);
        fused_rows(f, stage, true, band->apart, f.n, 1, later, between);
        fused_rows(f, stage, true, 0, band->apart, 2, later, between);
        return;
    }
    for (size_t k = 0; k < f.n * PARTS; k++) between[k] = f.source(f.context, stage, k);
    matrix->solve(f.factor, LANES, f.transposed, (double *)between, (double *)between,
                  f.solve_work);
    for (size_t k = 0; k < f.n * PARTS; k++) f.sink(f.context, stage, k, between[k]);
}

enum { LAST = STAGES - 1, WORK_BLOCKS = 7 };

static double *work(const Stepping *s, size_t which) {
    return s->work + which * s->evaluator.n * LANES;
}

/* ---- Blocks forwards, for the state or for a tangent. */

typedef struct {
    const Vector *start;
    Vector *stage[STAGES]; /* Y_i; before that, what is known of R_i */
    Vector *moved[STAGES]; /* Y_i + step f(Y_i), since the model adds its result to something */
    Vector *end;           /* all of the next state but the last rate */
} ForwardBlocks;

/* R_2. The later sums start here, and take in advance the -start of each Z_j to come. */
INLINE Vector open_sums(const ForwardBlocks *f, size_t k) {
    Vector start = f->start[k], first = f->moved[0][k] - start, stage = f->stage[1][k];
    Vector second = f->moved[1][k] - stage, increment = stage - start;
    Vector defect = increment - EXPLICIT[1][0] * first;
    Vector right = EXPLICIT[2][0] * first + EXPLICIT[2][1] * second + coupling(2, 1) * defect;
    f->end[k] = start + WEIGHTS[0] * first; /* the second weight is zero */
#pragma GCC unroll 8
    for (size_t i = 3; i < STAGES; i++) {
        double ahead = (i > 3 ? coupling(i, 3) : 0) + (i > 4 ? coupling(i, 4) : 0);
        double own = coupling(i, 2); /* of -R_2 */
        f->stage[i][k] = (EXPLICIT[i][0] - own * EXPLICIT[2][0]) * first +
                         (EXPLICIT[i][1] - own * EXPLICIT[2][1]) * second +
                         (coupling(i, 1) - own * coupling(2, 1)) * defect - (own + ahead) * start;
    }
    return right;
}

/* R_i, for which the stage before it goes into all sums. */
INLINE Vector right_side(const void *context, size_t i, size_t k) {
    const ForwardBlocks *f = context;
    if (i == 1) return EXPLICIT[1][0] * (f->moved[0][k] - f->start[k]);
    if (i == 2) return open_sums(f, k);
    Vector stage = f->stage[i - 1][k], rate = f->moved[i - 1][k] - stage;
    Vector right = f->stage[i][k] + EXPLICIT[i][i - 1] * rate + coupling(i, i - 1) * stage;
    f->end[k] += WEIGHTS[i - 1] * rate;
#pragma GCC unroll 8
    for (size_t later = i + 1; later < STAGES; later++)
        f->stage[later][k] = f->stage[later][k] + EXPLICIT[later][i - 1] * rate +
                             coupling(later, i - 1) * stage - coupling(later, i) * right;
    return right;
}

INLINE void keep_stage(const void *context, size_t i, size_t k, Vector increment) {
    const ForwardBlocks *f = context;
    f->stage[i][k] = f->start[k] + increment;
}

static void form_stage(const Stepping *s, const ForwardBlocks *blocks, size_t i) {
    const ForwardBlocks f = *blocks;
    const FusedSolve fusion = {s->factor, s->evaluator.n, false,     s->solve_work,
                               &f,        right_side,     keep_stage};
#pragma GCC unroll 8
    for (size_t known = 1; known < STAGES; known++)
        if (known == i) fused_solve(fusion, known, f.stage[known]);
}

/* Each entry is read before its block is used for something else. */
static ForwardBlocks forward_blocks(const Stepping *s, const double *start) {
    Vector *a = (Vector *)work(s, 0), *b = (Vector *)work(s, 1), *c = (Vector *)work(s, 2);
    Vector *d = (Vector *)work(s, 3), *e = (Vector *)work(s, 4), *g = (Vector *)work(s, 5);
    return (ForwardBlocks){(const Vector *)start, {NULL, b, b, c, d, e}, {a, c, g, b, b}, a};
}

static void advance(Stepping *s, double *stages) {
    size_t size = s->evaluator.n * LANES;
    ForwardBlocks f = forward_blocks(s, stages);
    for (size_t i = 0; i < STAGES; i++) f.stage[i] = (Vector *)(stages + i * size);
    for (size_t i = 0; i < LAST; i++) {
        evaluate_rhs(&s->evaluator, stages + i * size, stages + i * size, s->step,
                     (double *)f.moved[i]);
        form_stage(s, &f, i + 1);
    }
    evaluate_rhs(&s->evaluator, stages + LAST * size, (double *)f.end, s->step * WEIGHTS[LAST],
                 stages + STAGES * size);
}

static void tangent(Stepping *s, const double *stages, size_t parameter, double *v) {
    ForwardBlocks f = forward_blocks(s, v);
    for (size_t i = 0; i < STAGES; i++) {
        const double *state = stages + i * s->evaluator.n * LANES;
        const double *x = i ? (double *)f.stage[i] : v, *base = i < LAST ? x : (double *)f.end;
        double *out = i < LAST ? (double *)f.moved[i] : v;
        double scale = i < LAST ? s->step : s->step * WEIGHTS[LAST];
        if (i > 0) form_stage(s, &f, i);
        evaluate_tangent(&s->evaluator, state, x, base, scale, out);
        if (parameter != UNFORCED)
            add_parameter_tangent(&s->evaluator, state, parameter, scale, out);
    }
}

/* ---- Blocks backwards: the transpose of the tangent. All of these are adjoints of what they name.
 */

typedef struct {
    const Vector *end;
    Vector *right[STAGES]; /* R_j; before that, Y_j + the defect. The first: step f(Y_0), in part */
    Vector *rate, *defect; /* step f(Y_j) and Z_j - R_j, of the stage in hand */
    Vector *start;         /* so far */
} BackwardBlocks;

INLINE Vector gather_stage(const void *context, size_t j, size_t k) {
    const BackwardBlocks *b = context;
    if (j == LAST) return b->start[k] - b->end[k];
    Vector increment = b->right[j][k];
    b->start[k] += increment - b->defect[k];
    return increment;
}

/* With R_j known, so are the rate and the defect of the stage before it. */
INLINE void spread_right(const void *context, size_t j, size_t k, Vector solved) {
    const BackwardBlocks *b = context;
    Vector right = j == LAST ? solved : solved - b->defect[k];
    if (j == 1) {
        b->right[0][k] += EXPLICIT[1][0] * right;
        return;
    }
    Vector end = b->end[k], defect = coupling(j, j - 1) * right;
    Vector rate = EXPLICIT[j][j - 1] * right, first = EXPLICIT[j][0] * right + WEIGHTS[0] * end;
    if (WEIGHTS[j - 1] != 0) rate += WEIGHTS[j - 1] * end;
#pragma GCC unroll 8
    for (size_t i = j + 1; i < STAGES; i++) {
        rate += EXPLICIT[i][j - 1] * b->right[i][k];
        defect += coupling(i, j - 1) * b->right[i][k];
        first += EXPLICIT[i][0] * b->right[i][k];
    }
    b->rate[k] = rate, b->defect[k] = defect;
    if (j == 2)
        b->right[0][k] = first;
    else
        b->right[j][k] = right;
}

static void undo_stage(const Stepping *s, const BackwardBlocks *blocks, size_t j) {
    const BackwardBlocks b = *blocks;
    const FusedSolve fusion = {s->factor, s->evaluator.n, true,        s->solve_work,
                               &b,        gather_stage,   spread_right};
#pragma GCC unroll 8
    for (size_t known = 1; known < STAGES; known++)
        if (known == j) fused_solve(fusion, known, b.right[known]);
}

static BackwardBlocks backward_blocks(const Stepping *s, const double *w) {
    Vector *block[WORK_BLOCKS];
    for (size_t k = 0; k < WORK_BLOCKS; k++) block[k] = (Vector *)work(s, k);
    return (BackwardBlocks){(const Vector *)w,
                            {block[0], block[1], block[0], block[1], block[2], block[3]},
                            block[4],
                            block[5],
                            block[6]};
}

static void adjoint(Stepping *s, const double *stages, AdjointTerms terms, double *w) {
    BackwardBlocks b = backward_blocks(s, w);
    for (size_t j = STAGES; j-- > 0;) {
        const double *state = stages + j * s->evaluator.n * LANES;
        const double *x = j == LAST ? w : (double *)(j ? b.rate : b.right[0]);
        const double *base = j == LAST ? w : (double *)(j ? b.defect : b.start);
        double *out = j ? (double *)(j == LAST ? b.start : b.right[j]) : w;
        double weight = s->step * WEIGHTS[j], scale = j == LAST ? weight : s->step;
        evaluate_adjoint(&s->evaluator, state, x, base, scale, out);
        add_adjoint_terms(s, terms, state, x, scale, weight, weight, out);
        if (j > 0) undo_stage(s, &b, j);
    }
}

const SchemeCode ISA_SYMBOL(imex_scheme) = {.traits = {.name = "imex",
                                                       .implicit = true,
                                                       .order = 4,
                                                       .stable_step = INFINITY,
                                                       .accuracy = 6e-4,
                                                       .cost = 6},
                                            .stage_count = STAGES,
                                            .work_blocks = WORK_BLOCKS,
                                            .weights = WEIGHTS,
                                            .implicit_weight = DIAGONAL,
                                            .advance = advance,
                                            .tangent = tangent,
                                            .adjoint = adjoint,
                                            .advance_one = advance_one};
