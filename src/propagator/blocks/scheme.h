/* Fixed-step schemes on blocks, each with the exact tangent and adjoint of its step. */
#ifndef MSS_PROPAGATOR_BLOCKS_SCHEME_H
#define MSS_PROPAGATOR_BLOCKS_SCHEME_H

#include "base/isa.h"
#include "propagator/kick.h"
#include "propagator/stiff/stiff.h"

/* For one thread at a time. */
typedef struct {
    Evaluator evaluator;
    double step;
    const StiffFactor *factor; /* of I - implicit_weight * step * L */
    double *work;              /* work_blocks blocks, zero at first */
    double *solve_work;        /* as much as the factor's matrix asks for */
    const MarchBlocks
        *single;   /* if not NULL, the blocks of a sweep hold floats, for these callbacks */
    Kicker kicker; /* zeros without noise */
} Stepping;

/* What an adjoint adds and gathers on its way. */
typedef struct {
    size_t objective;       /* its gradient is the source; may be UNFORCED */
    double *parameter_sums; /* a block (P): += the derivative by each parameter; may be NULL if
                               the objective is UNFORCED */
} AdjointTerms;

typedef struct {
    Scheme traits;
    size_t stage_count, work_blocks;
    const double *weights;  /* (stage_count) the quadrature that goes with the scheme */
    double implicit_weight; /* 0 for an explicit scheme */

    /* stages holds stage_count + 1 blocks. From the first, computes the other stage states and,
     * in the last block, the next state. */
    void (*advance)(Stepping *s, double *stages);
    void (*tangent)(Stepping *s, const double *stages, size_t parameter, double *v);
    void (*adjoint)(Stepping *s, const double *stages, AdjointTerms terms, double *w);

    /* Whether those two can take blocks in single precision, if unforced. NULL if never. */
    bool (*allows_single)(const StiffFactor *factor);

    /* Advances one plain vector; NULL where GSL has the scheme. estimate may be NULL. */
    void (*advance_one)(Stepping *s, double *u, double *estimate);
} SchemeCode;

/* out = base + scale (df/du) x, or the same with the transpose, in the precision of the sweep. */
static inline void add_jacobian_product(Stepping *s, bool transposed, const double *u,
                                        const double *x, const double *base, double scale,
                                        double *out) {
    if (s->single)
        s->single->sweeps[transposed](&s->evaluator.call, (const float *)u, (const float *)x,
                                      (const float *)base, scale, (float *)out);
    else if (transposed)
        evaluate_adjoint(&s->evaluator, u, x, base, scale, out);
    else
        evaluate_tangent(&s->evaluator, u, x, base, scale, out);
}

/* Adds a stage's source to `out`, and its share to the parameter sums: x is the adjoint of the
 * stage's rate divided by x_weight. */
static inline void add_adjoint_terms(Stepping *s, AdjointTerms terms, const double *state,
                                     const double *x, double x_weight, double quadrature_weight,
                                     double source_scale, double *out) {
    if (terms.parameter_sums)
        add_parameter_adjoint(&s->evaluator, state, x, x_weight, terms.parameter_sums);
    if (terms.objective != UNFORCED)
        add_objective_gradient(&s->evaluator, state, terms.objective, source_scale, out,
                               quadrature_weight, terms.parameter_sums);
}

/* Multiplies each entry of `count` blocks by its variable's scale, or divides it. Schemes work in
 * the model's own units, and the callers of a Propagator in those of the dynamics. */
static inline void rescale_blocks(Units units, size_t n, size_t count, bool divide,
                                  double *blocks) {
    for (size_t k = 0; units.scaled && k < count * n; k++) {
        double factor = divide ? 1 / units.scales[k % n] : units.scales[k % n];
        for (size_t lane = 0; lane < LANES; lane++) blocks[k * LANES + lane] *= factor;
    }
}

#endif
