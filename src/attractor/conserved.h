/* Linear and quadratic quantities that the equations conserve, and variables that only keep time.
 *
 * Both are identities of the equations, so they are sought at random states around the start. On
 * the attractor, much else would be constant too. A stepper is only asked whether it keeps the sum
 * of each field, or of its whole state if it has described no grid. */
#ifndef MSS_ATTRACTOR_CONSERVED_H
#define MSS_ATTRACTOR_CONSERVED_H

#include "base/error.h"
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
    bool periodic[MOST_NEUTRAL]; /* f is the same after each turn of that clock */
} Conserved;

/* conserved_free is safe after a failure. */
mss_status find_conserved(const Propagator *p, const double *start, Conserved *found, Error *error);
void conserved_free(Conserved *found);

/* Add dC_k/du (N) and dC_k/ds (P) at u. */
void add_conserved_gradient(const Conserved *found, size_t k, const double *u, double *by_state);
void add_conserved_slopes(const Conserved *found, size_t k, const double *u, double *by_parameter);

/* ---- null_space.c: which combinations of some sampled quantities vanish at every sample. */

typedef struct {
    size_t count, samples; /* count <= samples */
    double *values;        /* (count, samples), to fill in */
    double *sizes; /* (count) to fill in: what each quantity's rounding is in proportion to */
    size_t nullity;
    double *sigma, *left; /* (count) and (count, count) */
} NullSpace;

/* null_space_free is safe after a failure. */
mss_status null_space_init(NullSpace *space, size_t count, size_t samples, Error *error);
void null_space_free(NullSpace *space);

/* Uses up the values. A combination vanishes if it is below this share of its terms' sizes. */
mss_status null_space_find(NullSpace *space, double share, Error *error);

/* Gives each vanishing combination a quantity of its own, and makes its weights simple fractions of
 * that one's where rounding leaves it open. Those of reactions are, and rates far apart would blur
 * them. Only null_vector may follow. */
void simplify_null_vectors(NullSpace *space);

/* weights (count) of vanishing combination k. */
void null_vector(const NullSpace *space, size_t k, double *weights);

/* weights (count) of the combination that comes nearest to the target (samples). */
void nearest_combination(const NullSpace *space, const double *target, double *weights);

#endif
