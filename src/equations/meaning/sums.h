/* What a sum runs over. That has to be known before its terms are read, so lookahead.c finds it
 * from the tokens alone, and leaves mistakes to the parser. */
#ifndef MSS_EQUATIONS_MEANING_SUMS_H
#define MSS_EQUATIONS_MEANING_SUMS_H

#include "equations/meaning/scope.h"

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

#endif
