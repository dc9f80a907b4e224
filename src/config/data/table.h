/* A table of numbers in text, without its headers and row names. */
#ifndef MSS_CONFIG_DATA_TABLE_H
#define MSS_CONFIG_DATA_TABLE_H

#include "config/data/source.h"

/* Starts zeroed; release it with number_table_free, also after a failure. */
typedef struct {
    size_t rows, columns;
    double *values; /* (rows, columns), all finite */
    size_t *lines;  /* (rows) */
} NumberTable;

/* Cuts the text up. After a failure *line is where it lies, or 0. */
mss_status number_table_read(char *text, const DataSource *source, NumberTable *table, size_t *line,
                             Error *error);
void number_table_free(NumberTable *table);

#endif
