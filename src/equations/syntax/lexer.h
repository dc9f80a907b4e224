/* Splits a key or a value into tokens, whatever the locale, and points at mistakes in it. */
#ifndef MSS_EQUATIONS_SYNTAX_LEXER_H
#define MSS_EQUATIONS_SYNTAX_LEXER_H

#include <stdbool.h>
#include <stddef.h>

#include "base/error.h"
#include "base/text.h"

/* A punctuation mark's kind is its ASCII character. `**` is '^', and a product sign is '*'. */
enum { TOKEN_END = 0, TOKEN_NUMBER = 256, TOKEN_NAME, TOKEN_COMPARISON, TOKEN_OTHER };

typedef struct {
    int kind;
    const char *start;
    size_t length;
} Token;

Token token_at(const char *text);

static inline Token token_after(Token token) {
    return token_at(token.start + token.length);
}

bool token_is(Token token, const char *text);

bool same_text(Token a, Token b);

/* The bracket that closes the one that `inside` stands in, or the end. With `at_comma`, a comma
 * between this bracket's own items also ends the search. */
Token token_closing(Token inside, bool at_comma);

/* False if memory is short. */
bool token_number(Token token, double *value);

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
