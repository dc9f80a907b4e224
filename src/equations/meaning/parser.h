/* Reads expressions into the graph. */
#ifndef MSS_EQUATIONS_MEANING_PARSER_H
#define MSS_EQUATIONS_MEANING_PARSER_H

#include "equations/meaning/scope.h"

/* Where an expression stands, which decides what its names may mean. */
typedef struct {
    const SourceLine *line;
    bool on_grid;      /* there is a current node i */
    bool in_parameter; /* parameters stand for their values */
    bool for_slopes;   /* but outside of indices they stay symbols, to differentiate by */
    bool in_index;
    bool may_average;
} Place;

/* The line's value. The intermediates that it uses must have been read. */
mss_status parse_value(const Scope *scope, Place place, NodeId *value);

/* The number of the fixed node in a parameter's key. `index` points just after the '['. */
mss_status parse_node_number(const Scope *scope, const SourceLine *line, const char *index,
                             long *node);

#endif
