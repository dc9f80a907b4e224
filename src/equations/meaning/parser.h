/* Reads expressions into the graph. parser.c has the grammar, and names.c what a name stands for.
 */
#ifndef MSS_EQUATIONS_MEANING_PARSER_H
#define MSS_EQUATIONS_MEANING_PARSER_H

#include "equations/meaning/scope.h"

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

/* ---- sums.c and lookahead.c: what a sum runs over. That has to be known before its terms are
 * read, so it is found from the tokens alone, and mistakes are left to the parser. */

/* The tokens from `first` up to the one that starts at `end`. */
typedef struct {
    Token first;
    const char *end;
} TokenRange;

/* From this token to the bracket that closes around it. */
static inline TokenRange rest_of_brackets(Token first) {
    return (TokenRange){first, token_closing(first, false).start};
}

/* Whether the text may depend on the index, by its name or through a field without brackets. */
bool mentions(const Scope *scope, TokenRange text, Token index);

/* The axes that a sum without a named index runs over. */
AxisSpan span_of_text(const Scope *scope, TokenRange text);

typedef struct {
    long size;   /* 0 if nothing shows it */
    size_t axis; /* in the scope, or axis_count if the range is not that of an axis */
} IndexRange;

/* That of the axis with the index's name, or else of what it is an index of. */
IndexRange range_of_index(const Scope *scope, TokenRange text, Token index);

/* An element of data. An index that is not just the name of an outer one is TOKEN_END. */
typedef struct {
    const DataArray *data;
    Token indices[MOST_DATA_INDICES];
} DataFactor;

/* A term is zero wherever all of these factors are. Without any, no term can be left out. */
enum { MOST_FACTORS = 8 };
typedef struct {
    size_t count, entries;
    DataFactor factors[MOST_FACTORS];
} NonzeroPattern;

/* Each factor has the index among its own. */
NonzeroPattern nonzero_pattern(const Scope *scope, Token first, Token index);

/* sum(index, text), or without an index the sum over a whole grid. It points into itself. */
typedef struct {
    const IndexFrame *around; /* the part of the outer frame that the text uses */
    IndexFrame narrowed, terms;
    Axis axis; /* of a named index; a ring if its range is not that of an axis */
} IndexSum;

mss_status sum_over_index(const Scope *scope, const SourceLine *line, const IndexFrame *outer,
                          Token index, TokenRange text, IndexSum *sum);
mss_status sum_over_grid(const Scope *scope, const SourceLine *line, const IndexFrame *outer,
                         Token name, TokenRange text, IndexSum *sum);

/* The sum, in the outer frame, of a term that was read in sum->terms. */
NodeId sum_of_terms(Graph *graph, const IndexSum *sum, const IndexFrame *outer, NodeId term);

/* The frame without the inner sums whose index the text does not use. */
const IndexFrame *outermost_frame(const Scope *scope, const IndexFrame *frame, TokenRange text);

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
