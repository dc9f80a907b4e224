/* The indices that have a value where an expression stands. */
#ifndef MSS_EQUATIONS_INDICES_FRAME_H
#define MSS_EQUATIONS_INDICES_FRAME_H

#include "equations/meaning/scope.h"

/* Either an index for each axis of a grid, or one index over a list of terms. The indices of the
 * frame around a list keep their values inside it. */
typedef struct Frame {
    GridId grid;
    size_t count;
    Token names[GRID_AXES];
    long sizes[GRID_AXES];
    bool summed;               /* the user named its index in a sum */
    const struct Frame *outer; /* of a list */
    bool is_fixed; /* in place of a list: the index is at `place`, on the outer frame's grid */
    long place;
} Frame;

static inline long nearest_index(long place, long size) {
    return place < 0 ? 0 : place < size ? place : size - 1;
}

/* With the axes' own names. */
Frame frame_of_span(const Scope *scope, Span span);

/* The innermost frame that has an index of this name, or NULL. */
const Frame *frame_with(const Frame *frame, Token name);

/* For an index that has a value in the frame. */
long index_size(const Frame *frame, Token name);
NodeId index_value(Graph *graph, const Frame *frame, Token name);

/* A value of the frame `from`, whose indices all have values in `to`, as a value of `to`. */
NodeId frame_import(Graph *graph, const Frame *to, const Frame *from, NodeId value);

#endif
