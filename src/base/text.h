/* Growing strings, lists of them, names, and the lines of a user's text. */
#ifndef MSS_BASE_TEXT_H
#define MSS_BASE_TEXT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

/* Starts zeroed. A failed allocation sticks in `failed`, so check once, after the last append. */
typedef struct {
    char *data;
    size_t length, capacity;
    bool failed;
} Text;

void text_append(Text *text, const char *bytes, size_t count);
void text_printf(Text *text, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Hands over the string for free(), or NULL if an append failed. Leaves the text zeroed. */
char *text_take(Text *text);
void text_free(Text *text);

/* A new string for free(), or NULL. */
char *format_string(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Starts zeroed, owns its items, and fails like Text. */
typedef struct {
    char **items;
    size_t count;
    bool failed;
} TextList;

void list_add(TextList *list, const char *format, ...) __attribute__((format(printf, 2, 3)));
void list_free(TextList *list);

static inline bool is_digit(char c) {
    return c >= '0' && c <= '9';
}

/* The index of name, or count if it is not there. */
size_t find_name(const char *name, const char *const *names, size_t count);

/* The name with the smallest edit distance, ignoring case; NULL if count is 0. */
const char *nearest_name(const char *name, const char *const *names, size_t count);

/* The shortest decimal that reads back as exactly this value. */
typedef struct {
    char text[32];
} Decimal;
Decimal decimal(double value);

/* 64-bit FNV-1a, to recognise content. Pass the last result as `hash` to continue it. */
#define HASH_START UINT64_C(14695981039346656037)
uint64_t hash_bytes(uint64_t hash, const void *bytes, size_t count);

/* A "key = value" line of a user's text, and where it came from. */
typedef struct {
    char *key, *value;               /* UTF-8, trimmed, without comment or enclosing quotes */
    char *file;                      /* or "command line" */
    size_t line;                     /* from 1; 0 if it came from no file */
    size_t key_column, value_column; /* in characters, from 1 */
} SourceLine;

typedef struct {
    SourceLine *lines;
    size_t count;
} SourceSection;

/* Prefixes the error with "file:line: key". */
void source_blame(const SourceLine *line, Error *error);

#endif
