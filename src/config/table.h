/* A table of numbers in text, for states and data alike. */
#ifndef MSS_CONFIG_TABLE_H
#define MSS_CONFIG_TABLE_H

#include "config/input_file.h"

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

/* Cuts the text up. `size` is 0 for data. For a state it is the count of its values, or SIZE_MAX if
 * that is unknown; rows may then differ in length, which makes the table one column. After a
 * failure *line is where it lies, or 0. */
mss_status table_read(char *text, const InputFile *file, size_t size, NumberTable *table,
                      size_t *line, Error *error);
void table_release(NumberTable *table);

/* Says how the two readings differ, and which options decide. */
mss_status refuse_readings(TableReading a, TableReading b, Error *error);

#endif
