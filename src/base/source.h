/* A "key = value" line of a user's text, and where it came from. */
#ifndef MSS_BASE_SOURCE_H
#define MSS_BASE_SOURCE_H

#include "base/error.h"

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
static inline void source_blame(const SourceLine *line, Error *error) {
    if (line->line)
        error_prefix(error, "%s:%zu: %s", line->file, line->line, line->key);
    else
        error_prefix(error, "%s: %s", line->file, line->key);
}

#endif
