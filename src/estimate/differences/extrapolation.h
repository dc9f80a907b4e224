/* The limit of a noisy quantity as the parameter's move goes to zero, with its bias counted. */
#ifndef MSS_ESTIMATE_DIFFERENCES_EXTRAPOLATION_H
#define MSS_ESTIMATE_DIFFERENCES_EXTRAPOLATION_H

#include <stdbool.h>

#include "estimate/uncertainty.h"

enum { MOST_MOVES = 8 };

/* Such as central differences, or the mean of both sides. */
typedef struct {
    size_t count;
    double moves[MOST_MOVES]; /* ascending, as multiples of the usual one */
    Estimate values[MOST_MOVES];
    double scale; /* by which they would change if the move were large */
    double reach; /* that is usual for such values */
    bool chaotic;
    double fineness; /* scales the fine structure that the mean may have */
} Series;

typedef struct {
    double value;
    double noise;               /* its sampling error */
    double spread;              /* the rest of its error */
    double weights[MOST_MOVES]; /* of the values in it */
} Limit;

Limit extrapolate(const Series *series);

/* Whether two quotients differ by much, and by over so many errors. In chaos the moves up to the
 * usual one count. Otherwise the mean has a derivative unless even the smallest two differ. *end is
 * one past those that count. */
bool is_rough(const Series *s, double errors, size_t *end);

#endif
