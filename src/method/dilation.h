/* What a jump along a slip does to the integral of an objective. */
#ifndef MSS_METHOD_DILATION_H
#define MSS_METHOD_DILATION_H

#include "method/reuse.h"
#include "method/segments.h"
#include "survey/neutral/readings.h"

/* Whether there is a slip other than the flow, which needs no readings. */
static inline bool has_other_slips(const Segments *segments) {
    return segments->motion.neutrals.slip_count > slips_with_flow(&segments->motion.neutrals);
}

/* A smooth weight for entry i of `count`. They add up to 1. */
double window_weight(size_t i, size_t count);

/* The dilations of a whole run. */
typedef struct {
    size_t slip_count; /* D */
    Reading *readings; /* (D, K, all objectives); zeros for the flow */
    double *weights;   /* (J, D, K) */
} Dilations;

/* dilations_free is safe after a failure. */
mss_status dilations_init(Dilations *d, const Segments *segments, const Selection *selection,
                          Error *error);
void dilations_free(Dilations *d);

/* Takes the readings along one slip in a group that is held. */
mss_status dilations_read(Dilations *d, const Segments *segments, size_t group, size_t slip,
                          Error *error);
mss_status dilations_read_all(Dilations *d, const Segments *segments, size_t group, Error *error);
/* Sets the weights, once every group is stepped and read. */
mss_status dilations_weigh(Dilations *d, const Segments *segments, const Selection *selection,
                           Error *error);

/* (K) the gain of selected objective j for a unit jump at the end of each segment. For the flow,
 * the caller takes off the objective's value there. */
static inline const double *jump_weights(const Dilations *d, const Segments *segments, size_t j,
                                         size_t slip) {
    return d->weights + (j * d->slip_count + slip) * segments->count;
}

/* The readings, if there are any. */
void dilations_save(const Dilations *d, const Segments *segments, const char *path, Record *record);
mss_status dilations_load(Dilations *d, const Segments *segments, const char *path, const Reuse *r);

#endif
