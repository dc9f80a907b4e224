/* The frames in which the terms of a sum are read. */
#ifndef MSS_EQUATIONS_INDICES_SUMS_H
#define MSS_EQUATIONS_INDICES_SUMS_H

#include "equations/indices/lookahead.h"

/* sum(index, text), or without an index the sum over a whole grid. Must stay where it is. */
typedef struct {
    const Frame *around; /* the part of the outer frame that the text uses */
    Frame narrowed, terms;
    Axis axis; /* of a named index; a ring if its range is not that of an axis */
} Sum;

mss_status sum_over_index(const Scope *scope, const SourceLine *line, const Frame *outer,
                          Token index, Stretch text, Sum *sum);
mss_status sum_over_grid(const Scope *scope, const SourceLine *line, const Frame *outer, Token name,
                         Stretch text, Sum *sum);

/* The sum, in the outer frame, of a term that was read in sum->terms. */
NodeId sum_of_terms(Graph *graph, const Sum *sum, const Frame *outer, NodeId term);

/* Leaves the lists whose index the text does not use. */
const Frame *outermost_frame(const Scope *scope, const Frame *frame, Stretch text);

#endif
