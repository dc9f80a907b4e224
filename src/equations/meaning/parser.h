/* Reads expressions into the graph. parser.c has the grammar, and names.c what a name stands for.
 */
#ifndef MSS_EQUATIONS_MEANING_PARSER_H
#define MSS_EQUATIONS_MEANING_PARSER_H

#include "equations/meaning/scope.h"
#include "equations/meaning/sums.h"

/* ---- elements.c: a field or an array of data, at the indices between its brackets. */

typedef struct {
    NodeId value;
    const char *at; /* in the text */
    long range;     /* if it is just the name of an index, that index's size; otherwise 0 */
} Subscript;

typedef struct {
    const SourceLine *line;
    const IndexFrame *frame;
    Token name;
    size_t count;
    bool at_wall; /* the index of a mean stands at a wall, so indices may lie beyond the grid */
    Subscript subscripts[MOST_DATA_INDICES];
} Element;

/* `field` is an expression on the span's grid. */
mss_status field_element(const Scope *scope, const Element *element, AxisSpan span, NodeId field,
                         NodeId *value);
mss_status data_element(const Scope *scope, const Element *element, const DataArray *data,
                        NodeId *value);

/* The node of an element whose indices are all constants. */
mss_status fixed_node(const Scope *scope, const Element *element, AxisSpan span, long *node);

/* ---- parser.c, names.c and random.c */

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

/* ---- calls.c: a call of diff, laplacian, inverse_laplacian or dealias. */

typedef enum { DIFF, LAPLACIAN, INVERSE_LAPLACIAN, DEALIAS, NO_OPERATOR } FieldOperator;

extern const char *const operator_names[NO_OPERATOR];

/* A name of the user's own is none. */
FieldOperator field_operator_named(const Scope *scope, Token name);

typedef struct {
    FieldOperator kind;
    Token name, direction;
    AxisSpan span;
    bool has_indices; /* its text uses an index, a position or a field */
    NodeId field;
    NodeId number;         /* the order of diff, or k2 */
    const char *number_at; /* NULL if it is not given */
} OperatorCall;

/* Sets the span on which the field, which has this text, is to be read. */
mss_status place_operator(const Scope *scope, ParseContext context, TokenRange field,
                          OperatorCall *call);

/* The result, as a field on that span. */
mss_status meaning_of_operator(const Scope *scope, ParseContext context, OperatorCall call,
                               NodeId *value);

#endif
