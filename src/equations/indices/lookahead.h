/* What has to be known of a sum before its terms are read. These only look at tokens, and leave
 * mistakes to the parser. */
#ifndef MSS_EQUATIONS_INDICES_LOOKAHEAD_H
#define MSS_EQUATIONS_INDICES_LOOKAHEAD_H

#include "equations/indices/frame.h"

/* The tokens from `first` up to the one that starts at `end`. */
typedef struct {
    Token first;
    const char *end;
} Stretch;

/* From this token to the bracket that closes around it. */
static inline Stretch rest_of_brackets(Token first) {
    return (Stretch){first, token_closing(first, false).start};
}

/* Whether the text may depend on the index, by its name or through a field without brackets. */
bool mentions(const Scope *scope, Stretch text, Token index);

/* The axes that a sum without a named index runs over. */
Span span_of_text(const Scope *scope, Stretch text);

typedef struct {
    long size;   /* 0 if nothing shows it */
    size_t axis; /* in the scope, or axis_count if the range is not that of an axis */
} IndexRange;

/* That of the axis with the index's name, or else of what it is an index of. */
IndexRange range_of_index(const Scope *scope, Stretch text, Token index);

/* An element of data. An index that is not just the name of an outer one is TOKEN_END. */
typedef struct {
    const DataArray *data;
    Token indices[MOST_DATA_INDICES];
} Factor;

/* The text is zero wherever all of these are. If there are none, it may never be. */
enum { MOST_FACTORS = 8 };
typedef struct {
    size_t count, entries;
    Factor factors[MOST_FACTORS];
} Support;

/* Each factor has the index among its own. */
Support support_of(const Scope *scope, Token first, Token index);

#endif
