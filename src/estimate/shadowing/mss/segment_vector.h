/* Vectors with one block of N for each segment, like the paper's w; v has one more, for the last
 * junction. An iteration's segments meet only in these functions.
 *
 * Each rank has addresses for a whole vector, but touches only the blocks of its own segments and
 * the one on either side. The rest takes no memory. Whatever here takes an Error is a meeting. */
#ifndef MSS_ESTIMATE_SHADOWING_MSS_SEGMENT_VECTOR_H
#define MSS_ESTIMATE_SHADOWING_MSS_SEGMENT_VECTOR_H

#include "base/control.h"
#include "base/memory.h"

typedef struct {
    size_t count, n;   /* K and N */
    size_t first, end; /* this rank's segments */
    Split split;
    const Control *control;
} SegmentSpace;

SegmentSpace segment_space(Split segments, size_t n, const Control *control);

/* K N */
static inline size_t space_size(SegmentSpace space) {
    return space.count * space.n;
}

static inline size_t own_segments(SegmentSpace space) {
    return space.end - space.first;
}

/* For blocks of another length. */
static inline SegmentSpace space_of_length(SegmentSpace space, size_t n) {
    space.n = n;
    return space;
}

/* So many vectors of zeros, or NULL. */
double *space_zeros(SegmentSpace space, size_t vectors);

/* Each takes `vectors` consecutive ones. */
void space_copy(SegmentSpace space, size_t vectors, double *to, const double *from);
bool space_finite(SegmentSpace space, size_t vectors, const double *x);

/* Summed in an order that neither the threads nor the ranks change. */
mss_status space_dot(SegmentSpace space, const double *x, const double *y, double *sum,
                     Error *error);

/* Several steps in one pass through the vectors, which spares the threads their meetings in
 * between. The body gets a few segments at a time, as a space of their own that holds no meeting,
 * or with `whole` all of this rank's, which must be the only one. The `count` sums that it sets are
 * added up as in space_dot. */
typedef struct {
    mss_status (*body)(const void *context, SegmentSpace part, double *sums, Error *error);
    const void *context;
    size_t count, operations; /* the second is for each segment */
    bool whole;
} SpacePass;
mss_status space_pass(SegmentSpace space, SpacePass pass, double *sums, Error *error);

/* x . y over this rank's segments, or over such a part. */
double own_dot(SegmentSpace space, const double *x, const double *y);

/* y = a x + b y, where b = 0 needs no y. */
void space_combine(SegmentSpace space, double a, const double *x, double b, double *y);

/* Runs body(i) for this rank's segments, each of about so many operations. It is no meeting. */
mss_status for_own_segments(SegmentSpace space, size_t operations, LoopBody *body, void *context,
                            Error *error);

/* To or from the rank with the segment before this rank's, or after them, if there is one. */
Parcel parcel_before(SegmentSpace space, size_t count, double *numbers);
Parcel parcel_after(SegmentSpace space, size_t count, double *numbers);

/* Fetches the block of x before this rank's own, into the same place in `into`. */
mss_status fetch_previous(SegmentSpace space, const double *x, double *into, Error *error);

/* v_i = w_{i-1} - v_i for some junctions i from `first` on, where w_{-1} = 0. The w before this
 * rank's own must have been fetched into v. */
void subtract_from_previous(SegmentSpace space, size_t first, size_t count, const double *w,
                            double *v);

/* out_i = v_{i+1} - out_i for every segment. */
mss_status subtract_from_next(SegmentSpace space, const double *v, double *out, Error *error);

/* Sets the heights of those of the matrices (K) that other ranks hold, but not their values. */
mss_status share_heights(Split split, Matrix *matrices, Error *error);

#endif
