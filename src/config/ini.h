/* The syntax of one INI line: sections, keys, quotes and comments. */
#ifndef MSS_CONFIG_INI_H
#define MSS_CONFIG_INI_H

#include "base/error.h"
#include "base/text.h"

/* What a value may hold, which decides whether a ';' or '#' in it starts a comment. */
typedef enum {
    STYLE_SINGLE,
    STYLE_NAMES,
    STYLE_NUMBERS,
    STYLE_PATH,
    STYLE_STATE,
    STYLE_COMMAND
} ValueStyle;

typedef enum { LINE_EMPTY, LINE_SECTION, LINE_KEY } LineKind;

/* Starts zeroed. Free it also after a failure. */
typedef struct {
    LineKind kind;
    char *name;  /* of the section or key, made plain */
    char *value; /* made plain unless it may be a path */
    size_t name_column, value_column;
    const char *text;   /* borrowed */
    char *outline;      /* see outline_of */
    size_t value_start; /* in the outline */
} IniLine;

void ini_line_free(IniLine *line);

/* A line is read in two steps, since the key decides the style of its value. */
mss_status ini_read_name(IniLine *line, const char *text, Error *error);
mss_status ini_read_value(IniLine *line, ValueStyle style, Error *error);

/* The same for a key and a value that come apart. Neither has a comment, and the value may be
 * empty. */
mss_status ini_take_name(IniLine *line, const char *name, Error *error);
mss_status ini_take_value(IniLine *line, const char *value, ValueStyle style, Error *error);

/* Appends a line that reads back as this key and value. */
void ini_write(Text *text, const char *key, const char *value);

#endif
