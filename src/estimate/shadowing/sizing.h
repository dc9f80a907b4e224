/* What shadowing is to do: its method and its length, or nothing at all. */
#ifndef MSS_ESTIMATE_SHADOWING_SIZING_H
#define MSS_ESTIMATE_SHADOWING_SIZING_H

#include "estimate/shadowing/nilss/nilss.h"
#include "estimate/shadowing/segments/method.h"

/* ---- From the config's keys to a method, and to what that is asked. */

/* Must not move. Release it with free(solved.objectives), also after a failure. */
typedef struct {
    const MethodType *type; /* NULL for solver.method = differences */
    bool given;             /* some key asks for this type, so no other may take its place */
    Selection solved;       /* the question's, with what the errors of statistics need */
    MethodRequest request;
} MethodChoice;

/* Refuses keys that do not fit, or so many segments if memory cannot hold them, and notes the keys
 * that the method ignores. */
mss_status choose_method(const Question *question, size_t segment_count, MethodChoice *choice,
                         Error *error);

/* For a choice that is not given. */
void take_method(MethodChoice *choice, const MethodType *type);

/* ---- Sizes shadowing by what it can add to brute force. */

/* A horizon is never cut below three groups. Its size is found within the pilot. */
enum { FEWEST_SEGMENTS = 3 * SMALLEST_GROUP, PILOT_SEGMENTS = LONGEST_MODE_SEARCH };

/* The numbers are stored in files. */
typedef enum {
    UNSIZED, /* the config alone decides */
    TO_BE_SIZED,
    SIZED,
    SIZED_FOR_NILSS,
    SIZED_MATRIX_FREE,
    SIZED_OUT
} SizeKind;

typedef struct {
    SizeKind kind;
    size_t count; /* K */
    size_t modes; /* that nilss needs, or 0 if they are unknown */
} Size;

/* Whether the horizon is auto, the check runs, and the system is large or its calls are costly. */
bool is_sizable(const Question *question);

/* Whether brute force gives the gradient, so that shadowing only stands beside it. */
bool brute_force_leads(const Question *question, const Motion *motion);

/* The calls of one segment's length that a stepper's shadowing may make in chaos. */
double allowed_calls(const Question *question);

/* The segments are those of the pilot, and the search starts zeroed. May pause. */
mss_status find_size(const Question *question, const MethodChoice *choice, Segments *segments,
                     ModeSearch *search, Size *size, Error *error);

/* Before a method's first group: a note, if it will take over a minute or a gigabyte. */
mss_status announce_cost(Method *method, Error *error);

#endif
