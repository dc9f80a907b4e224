/* The cells of a line of a table, and what they hold. */
#ifndef MSS_CONFIG_CELLS_H
#define MSS_CONFIG_CELLS_H

#include <stdbool.h>

#include "base/data.h"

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

/* The first of `candidates` that at least half of the lines with digits have between cells, or
 * else ' '. */
char find_separator(const char *text, const char *candidates);

/* Cuts the line up in place, without its comment and the empty cells at its end. The separator ' '
 * stands for any run of blanks. */
mss_status cells_split(Cells *cells, char *line, char separator, Error *error);

/* MSS_INVALID unless the cell in this column, from 0, is a finite number. */
mss_status require_number(const Cells *cells, size_t column, Error *error);

/* The columns of a list of entries that hold its indices, in order, and then its value if it has
 * one. The count is 0 if the header does not tell. */
typedef struct {
    size_t places[MOST_DATA_INDICES + 1], count, index_count;
} EntryColumns;

/* Finds them by the header's names. `row` has the first row's cell below each name. */
mss_status find_entry_columns(const Cells *header, const Cell *row, EntryColumns *columns,
                              Error *error);

/* Whether a header names the two ends of an edge, as source and target do. */
bool names_edge_ends(const Cells *header);

/* Whether a column with this name numbers the rows, as id does. */
bool names_row_numbers(const char *name);

#endif
