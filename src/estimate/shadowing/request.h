/* From the config's keys to a method, and to what that is asked. */
#ifndef MSS_ESTIMATE_SHADOWING_REQUEST_H
#define MSS_ESTIMATE_SHADOWING_REQUEST_H

#include "estimate/shadowing/segments/method.h"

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

#endif
