/* Linear and quadratic quantities that the equations conserve, and variables that only keep time.
 *
 * Both are identities of the equations, so they are sought at random states around the start. On
 * the attractor, much else would be constant too. A stepper is only asked whether it keeps the sum
 * of each field, or of its whole state if it has described no grid. */
#ifndef MSS_ATTRACTOR_CONSERVED_H
#define MSS_ATTRACTOR_CONSERVED_H

#include "model/parts.h"
#include "propagator/propagator.h"

/* More neutral directions of one kind than this are left over. */
enum { MOST_NEUTRAL = 64 };

/* A conserved quantity is a weighted sum of these. Each is the sum over a part's nodes: of its
 * value, or of its product with a second part. */
typedef struct {
    Part first, second;
    bool quadratic;
} Feature;

/* Starts zeroed. */
typedef struct {
    size_t count, linear_count; /* the linear ones come first */
    size_t feature_count;
    Feature *features;
    double *weights;        /* (count, features) */
    size_t parameter_count; /* whose effect on the weights is known: P, or else 0 */
    double *slopes;         /* (count, parameter_count, features) */

    size_t clock_count; /* variables with a constant rate, apart from the model's own clocks */
    size_t clocks[MOST_NEUTRAL];
} Conserved;

/* conserved_free is safe after a failure. */
mss_status find_conserved(const Propagator *p, const double *start, Conserved *found, Error *error);
void conserved_free(Conserved *found);

/* Add dC_k/du (N) and dC_k/ds (P) at u. */
void add_conserved_gradient(const Conserved *found, size_t k, const double *u, double *by_state);
void add_conserved_slopes(const Conserved *found, size_t k, const double *u, double *by_parameter);

#endif
