/* Reads expressions into the graph. parser.c has the grammar, and names.c what a name stands for.
 */
#ifndef MSS_EQUATIONS_MEANING_PARSER_H
#define MSS_EQUATIONS_MEANING_PARSER_H

#include "equations/meaning/elements.h"

/* Where an expression stands, which decides what its names may mean. */
typedef struct {
    const SourceLine *line;
    const IndexFrame *frame;
    bool in_parameter; /* parameters stand for their values */
    bool for_slopes;   /* but outside of indices they stay symbols, to differentiate by */
    bool in_index, in_range, in_initial; /* between brackets; under [indices]; under [initial] */
    bool may_average, may_be_noisy;
    bool at_wall; /* in the term of a mean, whose index stands at a wall */
} ParseContext;

/* The line's value. The intermediates that it uses must have been read. */
mss_status parse_value(const Scope *scope, ParseContext context, NodeId *value);

/* The same at each node of a span. */
mss_status parse_field(const Scope *scope, ParseContext context, AxisSpan span, NodeId *value);

/* The number of the one node that a key names, in a field on this span. */
mss_status parse_node_number(const Scope *scope, const SourceLine *line, LeftSide left,
                             AxisSpan span, long *node);

/* A name, with the subscripts that it has. */
mss_status meaning_of_element(const Scope *scope, ParseContext context, Element *element,
                              NodeId *value);

/* An expression on the span's grid, where it stands as a name without brackets would. */
mss_status meaning_of_field(const Scope *scope, ParseContext context, Token name, AxisSpan span,
                            NodeId field, NodeId *value);

mss_status meaning_of_size(const Scope *scope, ParseContext context, Token index, NodeId *value);

/* random() and normal(), each of which stands for new numbers. */
bool is_random(Token name);
mss_status meaning_of_random(const Scope *scope, ParseContext context, Token name, NodeId *value);

/* The same for noise(), which keeps its meaning beside a name of the user's own. */
bool is_noise(const Scope *scope, Token name);
mss_status meaning_of_noise(const Scope *scope, ParseContext context, Token name, NodeId *value);

/* Refuses a line's value if it uses noise where or as it may not. */
mss_status require_allowed_noise(const Scope *scope, ParseContext context, NodeId value);

/* The operation for a name that stands before a '('. */
mss_status meaning_of_call(const Scope *scope, ParseContext context, Token name, Op *op);

/* Whether a '(' after this name starts a time. meaning_of_delay then turns the name's *value into
 * the one at that time. */
bool takes_delay(const Scope *scope, ParseContext context, Token name);
mss_status meaning_of_delay(const Scope *scope, ParseContext context, Token name, NodeId time,
                            NodeId *value);

#endif
