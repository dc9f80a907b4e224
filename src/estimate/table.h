/* Some of the outputs, in a row for each run or for each point. */
#ifndef MSS_ESTIMATE_TABLE_H
#define MSS_ESTIMATE_TABLE_H

#include "base/outputs.h"
#include "base/work.h"

/* Set the first four, and allocate it. table_free is safe after a failure, and on a zeroed one. */
typedef struct {
    OutputSet outputs;
    Shape rows; /* the leading axes of each array in a file */
    size_t objectives, parameters;
    double *columns[OUTPUT_COUNT];
    char **messages; /* (rows) a failure, or warnings on separate lines; each may be NULL */
} Table;

/* Everything is unknown at first. */
mss_status table_allocate(Table *table, Error *error);
void table_free(Table *table);

static inline bool table_has(const Table *table, OutputId output) {
    return table->outputs & OUTPUT_BIT(output);
}

/* The numbers that one row has of an output, and the shape of them all. */
size_t table_width(const Table *table, OutputId output);
Shape table_shape(const Table *table, OutputId output);

/* Declares each column under its name. The messages are left to the caller. */
mss_status table_declare(Table *table, Work *work);

typedef struct {
    const Table *table;
    size_t index;
} Row;

double *row_at(Row row, OutputId output);
void row_clear(Row row);

/* Never NULL. */
const char *row_message(Row row);

/* Adds a line to the message. */
mss_status row_say(Row row, const char *line, Error *error);
mss_status row_report(Row row, Error *error, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* The outputs that both have, and the message. */
mss_status row_copy(Row to, Row from, Error *error);

/* For other processes: appends the row, and reads one back from *at on. */
void row_pack(Row row, Text *bytes);
mss_status row_unpack(Row row, const Text *bytes, size_t *at, Error *error);

#endif
