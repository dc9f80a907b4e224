/* A model's functions on blocks, whichever callbacks it has. The operations are those of the
 * *_block callbacks in mss_model.h. */
#ifndef MSS_MODEL_EVALUATOR_H
#define MSS_MODEL_EVALUATOR_H

#include "base/error.h"
#include "base/lanes.h"
#include "model/dynamics.h"

/* For one thread at a time. */
typedef struct {
    mss_call call;
    Ties ties;
    Units units;
    size_t n;
    size_t first_active, active; /* plain callbacks take lanes [first_active, active) alone */
    double *scratch;             /* for plain callbacks */
} Evaluator;

mss_status evaluator_init(Evaluator *evaluator, Dynamics dynamics, size_t active, Error *error);
void evaluator_free(Evaluator *evaluator);

/* The same operations lane by lane, from plain callbacks or finite differences. */
void plain_rhs(Evaluator *e, const double *u, const double *base, double scale, double *out);
void plain_tangent(Evaluator *e, const double *u, const double *x, const double *base, double scale,
                   double *out);
void plain_adjoint(Evaluator *e, const double *u, const double *x, const double *base, double scale,
                   double *out);

/* sums (all objectives) += scale * their slopes along a plain x and a parameter, which may be
 * SIZE_MAX, at the first lane of u. */
void difference_objectives(Evaluator *e, const double *u, const double *x, size_t parameter,
                           double scale, double *sums);

static inline void evaluate_rhs(Evaluator *e, const double *u, const double *base, double scale,
                                double *out) {
    if (e->call.model->rhs_block)
        e->call.model->rhs_block(&e->call, u, base, scale, out);
    else
        plain_rhs(e, u, base, scale, out);
}

static inline void evaluate_tangent(Evaluator *e, const double *u, const double *x,
                                    const double *base, double scale, double *out) {
    if (e->call.model->tangent_block)
        e->call.model->tangent_block(&e->call, u, x, base, scale, out);
    else
        plain_tangent(e, u, x, base, scale, out);
}

static inline void evaluate_adjoint(Evaluator *e, const double *u, const double *x,
                                    const double *base, double scale, double *out) {
    if (e->call.model->adjoint_block)
        e->call.model->adjoint_block(&e->call, u, x, base, scale, out);
    else
        plain_adjoint(e, u, x, base, scale, out);
}

void add_objectives(Evaluator *e, const double *u, double scale, double *sums);
/* With the followers of p. The two after it leave the ties to their caller. */
void add_parameter_tangent(Evaluator *e, const double *u, size_t p, double scale, double *sums);
void add_parameter_adjoint(Evaluator *e, const double *u, const double *x, double scale,
                           double *sums);
void add_objective_gradient(Evaluator *e, const double *u, size_t j, double state_scale,
                            double *state_sums, double parameter_scale, double *parameter_sums);

#endif
