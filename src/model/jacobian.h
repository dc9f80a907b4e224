/* The derivatives of a model at one state, on plain vectors in its own units. */
#ifndef MSS_MODEL_JACOBIAN_H
#define MSS_MODEL_JACOBIAN_H

#include "model/evaluator.h"

/* For one thread at a time. jacobian_free is safe after a failure, and on a zeroed one. */
typedef struct {
    Evaluator evaluator;
    double *state, *zero, *in, *out, *by_parameter; /* blocks */
} Jacobian;

mss_status jacobian_init(Jacobian *j, Dynamics dynamics, Error *error);
void jacobian_free(Jacobian *j);
void jacobian_move(Jacobian *j, const double *u);

/* out (count, N) = df/du, or its transpose, times each vector. out may be the vectors. */
void jacobian_apply(Jacobian *j, bool transposed, size_t count, const double *vectors, double *out);

/* Row i of df/du starts at matrix + i * stride. An infinite slope, as of a root at 0, counts as 0.
 */
void jacobian_fill(Jacobian *j, size_t stride, double *matrix);

/* sums (N) += scale * df/ds of one parameter, with its followers. */
void add_parameter_column(Jacobian *j, size_t parameter, double scale, double *sums);

/* These two leave the ties to their caller. partials (count, P) += vectors . df/ds */
void add_parameter_rows(Jacobian *j, size_t count, const double *vectors, double *partials);

/* by_state (N) and partials (P) += scale * the gradient of an objective. */
void add_gradient(Jacobian *j, size_t objective, double scale, double *by_state, double *partials);

/* changes (count, all objectives) += scale * their slopes along each vector and its parameter.
 * parameters (count) may be NULL, and SIZE_MAX stands for none. */
void add_objective_slopes(Jacobian *j, size_t count, const double *vectors,
                          const size_t *parameters, double scale, double *changes);

#endif
