/* What each method spends on one segment. It is counted, so it may decide what is done; the
 * constants were measured on one core of 2025, and hold within about a factor of two. */
#ifndef MSS_ESTIMATE_SHADOWING_SEGMENTS_LOAD_H
#define MSS_ESTIMATE_SHADOWING_SEGMENTS_LOAD_H

#include "estimate/shadowing/segments/method.h"

typedef struct {
    double sweeps;       /* tangents and adjoints, or calls of a stepper, with the trajectory */
    double algebra;      /* seconds */
    double memory, file; /* bytes */
} Load;

/* The modes of a preconditioner: so many are planned for, and an iteration on `count` segments
 * looks for no more than the second, unless they are part of the answer or the user's number. */
enum { USUAL_MODES = 16 };
size_t most_iterated_modes(size_t n, size_t count, double memory);

/* Multiple shooting, for an operator of this rank. A stored one is dense if that is N. */
Load stored_load(const MethodRequest *request, const Segments *segments, size_t rank);
Load matrix_free_load(const MethodRequest *request, const Segments *segments, size_t rank);
Load nilss_load(const MethodRequest *request, const Segments *segments, size_t modes);
Load lss_load(const MethodRequest *request, const Segments *segments, size_t intervals);

/* Of one tangent among a group's over the duration of p, for a model as cheap as a built-in one. */
double tangent_seconds(const Propagator *p);
/* Of making so many vectors orthonormal. */
double factoring_seconds(size_t n, size_t count);
/* Rounds up, for a note. */
double two_digits(double value);

/* That of a stepper is timed, so it may decide a note and nothing else. */
double sweep_seconds(const MethodRequest *request, const Segments *segments);

double load_seconds(const Method *method, Load load);

/* Whether so many segments take notably long or much, in all the runs that the method speaks for.
 */
bool is_notable(const Method *method, Load load, size_t count);

/* Says what all the segments will take, if that is notable, and only once. `bound` is a word such
 * as "about". */
void announce_load(Method *method, Load load, const char *bound);

#endif
