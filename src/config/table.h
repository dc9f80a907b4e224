/* A table of numbers in text, for states and data alike. */
#ifndef MSS_CONFIG_TABLE_H
#define MSS_CONFIG_TABLE_H

#include "base/data.h"
#include "config/input_file.h"

/* ---- One line, in cells.c */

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

/* The places of a target's value and error, if the header names the second; then also of its name.
 */
bool find_target_columns(const Cells *header, const Cell *row, EntryColumns *columns, size_t *name);

/* Whether a header names the two ends of an edge, as source and target do. */
bool names_edge_ends(const Cells *header);

/* Whether a column of this name numbers the rows, and whether a row adds up the others. */
bool names_row_numbers(const char *name);
bool names_total(const char *name);

/* ---- The whole table */

/* One way to read a table: its first row or column may only number the others. */
typedef struct {
    size_t first_row, first_column; /* 0 or 1 */
} TableReading;

enum { MOST_READINGS = 4 };

/* Starts zeroed; release it with table_release, also after a failure. It holds no header, row name
 * or other column that the file marks as such. */
typedef struct {
    size_t rows, columns;
    double *values;     /* (rows, columns), all finite */
    size_t *lines;      /* (rows) */
    size_t index_count; /* of a list of entries, if its header tells; the value follows them */
    TextList column_names, row_names;     /* of a state */
    TableReading readings[MOST_READINGS]; /* the first takes all the values */
    size_t reading_count;
} NumberTable;

#define NAMED_ESTIMATES (SIZE_MAX - 1) /* as a size: each row has a name, a value and an error */

/* Cuts the text up. `size` is 0 for data. For a state it is the count of its values, or SIZE_MAX if
 * that is unknown; rows may then differ in length, which makes the table one column. After a
 * failure *line is where it lies, or 0. */
mss_status table_read(char *text, const InputFile *file, size_t size, NumberTable *table,
                      size_t *line, Error *error);
void table_release(NumberTable *table);

/* Says how the two readings differ, and which options decide. */
mss_status refuse_readings(TableReading a, TableReading b, Error *error);

#endif
