/* The cells of a line of a table, and what they hold. */
#ifndef MSS_CONFIG_DATA_CELLS_H
#define MSS_CONFIG_DATA_CELLS_H

#include <stdbool.h>

#include "base/error.h"

typedef enum {
    CELL_EMPTY,
    CELL_TEXT,
    CELL_NUMBER, /* finite or not */
    CELL_GARBLED /* starts like a number, and is none */
} CellKind;

typedef struct {
    const char *text;
    CellKind kind;
    double value;
    bool quoted;
    bool digits_only;
    char mark;      /* the decimal point or comma of a number, or 0 */
    bool may_group; /* that mark may also separate thousands, as in 1,234 */
} Cell;

/* Starts zeroed; release it with free(items). */
typedef struct {
    Cell *items;
    size_t count, capacity;
    size_t written; /* the count with the empty cells at the end */
} Cells;

/* The size of the line's content, which ends at a comment or a line break. */
size_t content_length(const char *line);

/* The first of `candidates` that at least half of the lines have between cells, or else ' '. */
char find_separator(const char *text, const char *candidates);

/* Cuts the line up in place, without its comment and the empty cells at its end. The separator ' '
 * stands for any run of blanks. */
mss_status cells_split(Cells *cells, char *line, char separator, Error *error);

/* MSS_INVALID unless the cell in this column, from 0, is a finite number. */
mss_status require_number(const Cells *cells, size_t column, Error *error);

#endif
