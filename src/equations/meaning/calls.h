/* A call of diff, laplacian, inverse_laplacian or dealias. */
#ifndef MSS_EQUATIONS_MEANING_CALLS_H
#define MSS_EQUATIONS_MEANING_CALLS_H

#include "equations/meaning/parser.h"
#include "equations/meaning/sums.h"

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
