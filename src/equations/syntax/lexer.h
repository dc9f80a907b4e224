/* Splits a key or a value into tokens, whatever the locale. */
#ifndef MSS_EQUATIONS_SYNTAX_LEXER_H
#define MSS_EQUATIONS_SYNTAX_LEXER_H

#include <stdbool.h>
#include <stddef.h>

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

static inline bool continues_character(char byte) {
    return ((unsigned char)byte & 0xC0) == 0x80;
}

#endif
