/* UTF-8 characters, and the ASCII that typeset ones (minus, prime, no-break space) stand for. */
#ifndef MSS_CONFIG_CHARACTERS_H
#define MSS_CONFIG_CHARACTERS_H

#include <stdbool.h>
#include <stddef.h>

#include "base/text.h"

/* In an outline: a control character, or a byte that is not UTF-8. */
enum { UNREADABLE = 1 };

/* The outline of a text has one ASCII byte for each character, so that an index is a column. Every
 * kind of blank becomes a space, and a character with no ASCII twin becomes '_'. For free(); NULL
 * if memory is short. */
char *outline_of(const char *text);

/* The size in bytes of the first `count` characters. */
size_t bytes_of_characters(const char *text, size_t count);

/* Replaces typeset characters and tabs by their ASCII twins, one for one. */
void make_plain(char *text);

/* Whether the text is UTF-8 on one line, without control characters. */
bool is_printable(const char *text);

/* Equal but for letter case, '-' or ' ' for '_', and -ise for -ize. */
bool same_word(const char *typed, const char *word);

bool same_without_blanks(const char *a, const char *b);

/* The start of a user's text, short and clean enough for a one-line message. */
typedef struct {
    char text[96];
} Excerpt;
Excerpt excerpt_of(const char *text, size_t length);
Excerpt excerpt(const char *text);

/* Unlike strchr, never matches the terminator. */
bool is_one_of(char c, const char *set);

#endif
