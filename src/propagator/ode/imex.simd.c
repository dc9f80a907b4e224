/* The scheme of imex_tableau.h on blocks. Few of them fit in the nearest cache, so a step takes as
 * long as its passes through memory. Hence a stage is only the model's call and the two passes of
 * the solve, which form all sums on their way, and add to running totals in place. */
#include "propagator/ode/imex_tableau.h"
#include "propagator/stiff/fused_solve.h"

enum { LAST = STAGES - 1, WORK_BLOCKS = 7 };

static double *work(const Stepping *s, size_t which) {
    return s->work + which * s->evaluator.n * LANES;
}

/* ---- Forwards, for the state or for a tangent. */

typedef struct {
    const Vector *start;
    Vector *stage[STAGES]; /* Y_i; before that, what is known of R_i */
    Vector *moved[STAGES]; /* Y_i + step f(Y_i), since the model adds its result to something */
    Vector *end;           /* all of the next state but the last rate */
} Forward;

/* R_2. The later sums start here, and take in advance the -start of each Z_j to come. */
FUSED Vector open_sums(const Forward *f, size_t k) {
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
FUSED Vector right_side(const void *context, size_t i, size_t k) {
    const Forward *f = context;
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

FUSED void keep_stage(const void *context, size_t i, size_t k, Vector increment) {
    const Forward *f = context;
    f->stage[i][k] = f->start[k] + increment;
}

static void form_stage(const Stepping *s, const Forward *blocks, size_t i) {
    const Forward f = *blocks;
    const Fusion fusion = {s->factor, s->evaluator.n, false,     s->solve_work,
                           &f,        right_side,     keep_stage};
#pragma GCC unroll 8
    for (size_t known = 1; known < STAGES; known++)
        if (known == i) fused_solve(fusion, known, f.stage[known]);
}

/* Each entry is read before its block is used for something else. */
static Forward forward_blocks(const Stepping *s, const double *start) {
    Vector *a = (Vector *)work(s, 0), *b = (Vector *)work(s, 1), *c = (Vector *)work(s, 2);
    Vector *d = (Vector *)work(s, 3), *e = (Vector *)work(s, 4), *g = (Vector *)work(s, 5);
    return (Forward){(const Vector *)start, {NULL, b, b, c, d, e}, {a, c, g, b, b}, a};
}

static void advance(Stepping *s, double *stages) {
    size_t size = s->evaluator.n * LANES;
    Forward f = forward_blocks(s, stages);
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
    Forward f = forward_blocks(s, v);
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

/* ---- Backwards: the transpose of the tangent. All of these are adjoints of what they name. */

typedef struct {
    const Vector *end;
    Vector *right[STAGES]; /* R_j; before that, Y_j + the defect. The first: step f(Y_0), in part */
    Vector *rate, *defect; /* step f(Y_j) and Z_j - R_j, of the stage in hand */
    Vector *start;         /* so far */
} Backward;

FUSED Vector gather_stage(const void *context, size_t j, size_t k) {
    const Backward *b = context;
    if (j == LAST) return b->start[k] - b->end[k];
    Vector increment = b->right[j][k];
    b->start[k] += increment - b->defect[k];
    return increment;
}

/* With R_j known, so are the rate and the defect of the stage before it. */
FUSED void spread_right(const void *context, size_t j, size_t k, Vector solved) {
    const Backward *b = context;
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

static void undo_stage(const Stepping *s, const Backward *blocks, size_t j) {
    const Backward b = *blocks;
    const Fusion fusion = {s->factor, s->evaluator.n, true,        s->solve_work,
                           &b,        gather_stage,   spread_right};
#pragma GCC unroll 8
    for (size_t known = 1; known < STAGES; known++)
        if (known == j) fused_solve(fusion, known, b.right[known]);
}

static Backward backward_blocks(const Stepping *s, const double *w) {
    Vector *block[WORK_BLOCKS];
    for (size_t k = 0; k < WORK_BLOCKS; k++) block[k] = (Vector *)work(s, k);
    return (Backward){(const Vector *)w,
                      {block[0], block[1], block[0], block[1], block[2], block[3]},
                      block[4],
                      block[5],
                      block[6]};
}

static void adjoint(Stepping *s, const double *stages, AdjointTerms terms, double *w) {
    Backward b = backward_blocks(s, w);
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
                                            .advance_one = ISA_SYMBOL(imex_advance_one)};
