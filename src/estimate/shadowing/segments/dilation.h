/* What a jump along a symmetry does to the integral of an objective. */
#ifndef MSS_ESTIMATE_SHADOWING_SEGMENTS_DILATION_H
#define MSS_ESTIMATE_SHADOWING_SEGMENTS_DILATION_H

#include "attractor/neutrals.h"
#include "estimate/shadowing/segments/segments.h"

/* Whether there is a symmetry other than the flow, which needs no readings. */
static inline bool has_other_symmetries(const Segments *segments) {
    return segments->motion.neutrals.symmetry_count >
           has_flow_direction(&segments->motion.neutrals);
}

/* The dilations of a whole run. */
typedef struct {
    size_t symmetry_count; /* D */
    Reading *readings;     /* (D, K, all objectives); zeros for the flow */
    double *weights;       /* (J, D, K) */
} Dilations;

/* dilations_free is safe after a failure. */
mss_status dilations_init(Dilations *d, const Segments *segments, const Selection *selection,
                          Error *error);
void dilations_free(Dilations *d);

/* Takes the readings along one symmetry in a group that is held. */
mss_status dilations_read(Dilations *d, const Segments *segments, size_t group, size_t symmetry,
                          Error *error);
mss_status dilations_read_all(Dilations *d, const Segments *segments, size_t group, Error *error);
/* Sets the weights, once every group is stepped and read. */
mss_status dilations_weigh(Dilations *d, const Segments *segments, const Selection *selection,
                           Error *error);

/* (K) the gain of selected objective j for a unit jump at the end of each segment. For the flow,
 * the caller takes off the objective's value there. */
static inline const double *jump_weights(const Dilations *d, const Segments *segments, size_t j,
                                         size_t symmetry) {
    return d->weights + (j * d->symmetry_count + symmetry) * segments->count;
}

/* The readings, if there are any. */
void dilations_declare(Dilations *d, const Segments *segments, SegmentWork *part);

/* In chaos a mean along a symmetry wanders, and along the flow it cannot change. */
static inline bool may_drift(const Segments *segments) {
    return segments->motion.kind != MOTION_CHAOTIC && has_other_symmetries(segments);
}

/* Where it may, warns if the mean of an objective changes along a symmetry. lengths (J, K) are
 * those of the gradients of the objectives' integrals. */
void warn_of_drift(const Dilations *d, const Segments *segments, const Selection *selection,
                   const double *lengths, TextList *warnings);

#endif
