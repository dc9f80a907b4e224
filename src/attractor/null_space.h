/* Which combinations of some sampled quantities vanish at every sample. */
#ifndef MSS_ATTRACTOR_NULL_SPACE_H
#define MSS_ATTRACTOR_NULL_SPACE_H

#include "base/error.h"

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
