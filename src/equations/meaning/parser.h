/* Reads expressions into the graph. */
#ifndef MSS_EQUATIONS_MEANING_PARSER_H
#define MSS_EQUATIONS_MEANING_PARSER_H

#include "equations/indices/frame.h"

/* Where an expression stands, which decides what its names may mean. */
typedef struct {
    const SourceLine *line;
    const Frame *frame;
    bool in_parameter; /* parameters stand for their values */
    bool for_slopes;   /* but outside of indices they stay symbols, to differentiate by */
    bool in_index, in_range, in_initial; /* between brackets; under [indices]; under [initial] */
    bool may_average;
    bool at_wall; /* in the term of a mean, whose index stands at a wall */
} Place;

/* The line's value. The intermediates that it uses must have been read. */
mss_status parse_value(const Scope *scope, Place place, NodeId *value);

/* The same at each node of a span. */
mss_status parse_field(const Scope *scope, Place place, Span span, NodeId *value);

/* The number of the one node that a key names, in a field on this span. */
mss_status parse_node_number(const Scope *scope, const SourceLine *line, LeftSide left, Span span,
                             long *node);

#endif
