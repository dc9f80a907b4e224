/* Messages that point at a place in the user's text. */
#ifndef MSS_EQUATIONS_SYNTAX_MISTAKE_H
#define MSS_EQUATIONS_SYNTAX_MISTAKE_H

#include "base/error.h"
#include "base/text.h"
#include "equations/syntax/lexer.h"

/* Surrounds the error's text with the place and the line. `at` points into its key or value. */
void locate_mistake(Error *error, const SourceLine *line, const char *at);

#define MISTAKE(error, line, at, ...)                                                              \
    (error_format(error, __VA_ARGS__), locate_mistake(error, line, at), MSS_INVALID)

/* Text for a message: cut between characters if it is long, and without control characters. */
typedef struct {
    char text[80];
} ShownText;
ShownText shown_text(const char *text, size_t length);

#define SHOWN(token) (shown_text((token).start, (token).length).text)

#endif
