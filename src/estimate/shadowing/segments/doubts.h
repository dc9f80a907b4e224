/* Signs of neutral directions that the survey has missed, or has taken for harmless. Each method
 * brings its own measurements. */
#ifndef MSS_ESTIMATE_SHADOWING_SEGMENTS_DOUBTS_H
#define MSS_ESTIMATE_SHADOWING_SEGMENTS_DOUBTS_H

#include "estimate/shadowing/segments/dilation.h"
#include "estimate/shadowing/segments/method.h"

/* Gram-Schmidt, which adds the logarithm of each vector's length to its entry. */
void orthonormalize_few(size_t count, size_t n, double *vectors, double *logarithms);

/* Takes the logarithms (K, count) of what the leading directions grow by in each segment. Warns if
 * some are neutral beside one that grows: such a growth stays bounded, while a merely slow one
 * wanders. count is at most LARGEST_SEARCHED_CHAOS. */
void warn_of_bounded_growth(size_t segments, size_t count, const double *logarithms,
                            TextList *warnings);

/* In chaos a mean along a symmetry wanders, and along the flow it cannot change. */
static inline bool may_drift(const Segments *segments) {
    return segments->motion.kind != MOTION_CHAOTIC && has_other_symmetries(segments);
}

/* The length of the gradient of selected objective j's integral over segment i. */
typedef double GradientLength(const void *context, size_t j, size_t i);

/* Warns if the mean of an objective changes along a symmetry. */
void warn_of_drift(const Method *method, const Dilations *dilations, GradientLength *length,
                   const void *context, TextList *warnings);

#endif
