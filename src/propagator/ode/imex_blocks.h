/* The fourth-order additive Runge-Kutta scheme ARK4(3)6L[2]SA of Kennedy and Carpenter (2003),
 * for f = L u + (f - L u) with L implicit. In the increments Z = Y - u of the stages,
 *     R_i = sum_j (explicit_ij step f(Y_j) + (implicit_ij - explicit_ij) / g (Z_j - R_j)),
 *     Z_i = (I - g step L)^-1 R_i,
 * because g step L Z_j = Z_j - R_j. So L is only ever solved with, never applied.
 *
 * This is the part for blocks. It is included once for each precision, with REAL as the type of a
 * number and PART as that of a register. Pointers to double stand for blocks of either. */
#include "propagator/ode/schemes.h"
#include "propagator/stiff/band.h"

#define INLINE static inline __attribute__((always_inline))

enum { STAGES = 6 };
#define DIAGONAL 0.25

/* NOLINTBEGIN(bugprone-narrowing-conversions): the tables are rounded to REAL */
static const REAL EXPLICIT[STAGES][STAGES] = {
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
static const REAL IMPLICIT[STAGES][STAGES] = {
    {0},
    {0.25, DIAGONAL},
    {8611.0 / 62500, -1743.0 / 31250, DIAGONAL},
    {5012029.0 / 34652500, -654441.0 / 2922500, 174375.0 / 388108, DIAGONAL},
    {15267082809.0 / 155376265600, -71443401.0 / 120774400, 730878875.0 / 902184768,
     2285395.0 / 8070912, DIAGONAL},
    {82889.0 / 524892, 0, 15625.0 / 83664, 69875.0 / 102672, -2260.0 / 8211, DIAGONAL}};
/* NOLINTEND(bugprone-narrowing-conversions) */
#define WEIGHTS IMPLICIT[STAGES - 1]

static inline REAL coupling(size_t i, size_t j) {
    return (IMPLICIT[i][j] - EXPLICIT[i][j]) / (REAL)DIAGONAL;
}

/* ---- Blocks. Few of them fit in the nearest cache, so a step takes as long as its passes through
 * memory. Hence a stage is only the model's call and the two passes of a fused solve, which forms
 * its right side and uses its result entry by entry, while the substitution waits for its last row.
 */

/* Each function is called once for every PART k of a block, in any order, and `source` for all
 * of them first. They must be INLINE, and may touch only entry k of any block. */
typedef struct {
    const StiffFactor *factor;
    size_t n;
    bool transposed;
    double *solve_work;
    const void *context;
    PART (*source)(const void *context, size_t stage, size_t k);
    void (*sink)(const void *context, size_t stage, size_t k, PART solved);
} FusedSolve;

/* Rows of one triangle, in which only every gap-th coefficient counts. */
INLINE void fused_rows(FusedSolve f, size_t stage, bool back, size_t first, size_t end, size_t gap,
                       PART recent[PARTS][NARROW], PART *between) {
    const BandFactor *factor = f.factor->numbers;
    const double *coefficients = (back ? factor->backward : factor->forward)[f.transposed];
    const double *weights = factor->inverse_diagonal;
    const size_t *order = factor->order;
    for (size_t done = first; done < end; done++) {
        size_t row = back ? end - 1 - (done - first) : done;
#pragma GCC unroll 4
        for (size_t part = 0; part < PARTS; part++) {
            size_t k = order[row] * PARTS + part;
            PART value = back ? between[k] * (REAL)weights[row] : f.source(f.context, stage, k);
#pragma GCC unroll 4
            for (size_t d = NARROW; d > 0; d--) {
                if (d % gap == 0)
                    value -= (REAL)coefficients[row * NARROW + d - 1] * recent[part][d - 1];
                recent[part][d - 1] = d > 1 ? recent[part][d - 2] : value;
            }
            if (back)
                f.sink(f.context, stage, k, value);
            else
                between[k] = value;
        }
    }
}

/* Only such a solve is fused, and so only it can be in single precision. */
static inline bool is_narrow_band(const StiffFactor *factor) {
    return factor->matrix->type == &band_type &&
           ((const BandFactor *)factor->numbers)->reach == NARROW;
}

/* Entry k of the block `between` is overwritten after the source, and is free for the sink. */
INLINE void fused_solve(FusedSolve f, size_t stage, PART *between) {
    const StiffMatrix *matrix = f.factor->matrix;
    const BandFactor *band = f.factor->numbers;
    if (is_narrow_band(f.factor)) {
        PART earlier[PARTS][NARROW] = {{{0}}}, later[PARTS][NARROW] = {{{0}}};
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
    const PART *start;
    PART *stage[STAGES]; /* Y_i; before that, what is known of R_i */
    PART *moved[STAGES]; /* Y_i + step f(Y_i), since the model adds its result to something */
    PART *end;           /* all of the next state but the last rate */
} ForwardBlocks;

/* R_2. The later sums start here, and take in advance the -start of each Z_j to come. */
INLINE PART open_sums(const ForwardBlocks *f, size_t k) {
    PART start = f->start[k], first = f->moved[0][k] - start, stage = f->stage[1][k];
    PART second = f->moved[1][k] - stage, increment = stage - start;
    PART defect = increment - EXPLICIT[1][0] * first;
    PART right = EXPLICIT[2][0] * first + EXPLICIT[2][1] * second + coupling(2, 1) * defect;
    f->end[k] = start + WEIGHTS[0] * first; /* the second weight is zero */
#pragma GCC unroll 8
    for (size_t i = 3; i < STAGES; i++) {
        REAL ahead = (i > 3 ? coupling(i, 3) : 0) + (i > 4 ? coupling(i, 4) : 0);
        REAL own = coupling(i, 2); /* of -R_2 */
        f->stage[i][k] = (EXPLICIT[i][0] - own * EXPLICIT[2][0]) * first +
                         (EXPLICIT[i][1] - own * EXPLICIT[2][1]) * second +
                         (coupling(i, 1) - own * coupling(2, 1)) * defect - (own + ahead) * start;
    }
    return right;
}

/* R_i, for which the stage before it goes into all sums. */
INLINE PART right_side(const void *context, size_t i, size_t k) {
    const ForwardBlocks *f = context;
    if (i == 1) return EXPLICIT[1][0] * (f->moved[0][k] - f->start[k]);
    if (i == 2) return open_sums(f, k);
    PART stage = f->stage[i - 1][k], rate = f->moved[i - 1][k] - stage;
    PART right = f->stage[i][k] + EXPLICIT[i][i - 1] * rate + coupling(i, i - 1) * stage;
    f->end[k] += WEIGHTS[i - 1] * rate;
#pragma GCC unroll 8
    for (size_t later = i + 1; later < STAGES; later++)
        f->stage[later][k] = f->stage[later][k] + EXPLICIT[later][i - 1] * rate +
                             coupling(later, i - 1) * stage - coupling(later, i) * right;
    return right;
}

INLINE void keep_stage(const void *context, size_t i, size_t k, PART increment) {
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
    PART *a = (PART *)work(s, 0), *b = (PART *)work(s, 1), *c = (PART *)work(s, 2);
    PART *d = (PART *)work(s, 3), *e = (PART *)work(s, 4), *g = (PART *)work(s, 5);
    return (ForwardBlocks){(const PART *)start, {NULL, b, b, c, d, e}, {a, c, g, b, b}, a};
}

static void step_tangent(Stepping *s, const double *stages, size_t parameter, double *v) {
    ForwardBlocks f = forward_blocks(s, v);
    for (size_t i = 0; i < STAGES; i++) {
        const double *state = stages + i * s->evaluator.n * LANES;
        const double *x = i ? (double *)f.stage[i] : v, *base = i < LAST ? x : (double *)f.end;
        double *out = i < LAST ? (double *)f.moved[i] : v;
        double scale = i < LAST ? s->step : s->step * WEIGHTS[LAST];
        if (i > 0) form_stage(s, &f, i);
        add_jacobian_product(s, false, state, x, base, scale, out);
        if (parameter != UNFORCED)
            add_parameter_tangent(&s->evaluator, state, parameter, scale, out);
    }
}

/* ---- Blocks backwards: the transpose of the tangent. All of these are adjoints of what they name.
 */

typedef struct {
    const PART *end;
    PART *right[STAGES]; /* R_j; before that, Y_j + the defect. The first: step f(Y_0), in part */
    PART *rate, *defect; /* step f(Y_j) and Z_j - R_j, of the stage in hand */
    PART *start;         /* so far */
} BackwardBlocks;

INLINE PART gather_stage(const void *context, size_t j, size_t k) {
    const BackwardBlocks *b = context;
    if (j == LAST) return b->start[k] - b->end[k];
    PART increment = b->right[j][k];
    b->start[k] += increment - b->defect[k];
    return increment;
}

/* With R_j known, so are the rate and the defect of the stage before it. */
INLINE void spread_right(const void *context, size_t j, size_t k, PART solved) {
    const BackwardBlocks *b = context;
    PART right = j == LAST ? solved : solved - b->defect[k];
    if (j == 1) {
        b->right[0][k] += EXPLICIT[1][0] * right;
        return;
    }
    PART end = b->end[k], defect = coupling(j, j - 1) * right;
    PART rate = EXPLICIT[j][j - 1] * right, first = EXPLICIT[j][0] * right + WEIGHTS[0] * end;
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
    PART *block[WORK_BLOCKS];
    for (size_t k = 0; k < WORK_BLOCKS; k++) block[k] = (PART *)work(s, k);
    return (BackwardBlocks){(const PART *)w,
                            {block[0], block[1], block[0], block[1], block[2], block[3]},
                            block[4],
                            block[5],
                            block[6]};
}

static void step_adjoint(Stepping *s, const double *stages, AdjointTerms terms, double *w) {
    BackwardBlocks b = backward_blocks(s, w);
    for (size_t j = STAGES; j-- > 0;) {
        const double *state = stages + j * s->evaluator.n * LANES;
        const double *x = j == LAST ? w : (double *)(j ? b.rate : b.right[0]);
        const double *base = j == LAST ? w : (double *)(j ? b.defect : b.start);
        double *out = j ? (double *)(j == LAST ? b.start : b.right[j]) : w;
        double weight = s->step * WEIGHTS[j], scale = j == LAST ? weight : s->step;
        add_jacobian_product(s, true, state, x, base, scale, out);
        add_adjoint_terms(s, terms, state, x, scale, weight, weight, out);
        if (j > 0) undo_stage(s, &b, j);
    }
}
