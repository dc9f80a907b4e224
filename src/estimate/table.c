#include "estimate/table.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/memory.h"

static Shape with_axes(Shape shape, const Table *table, OutputId output) {
    unsigned axes = OUTPUTS[output].axes;
    if (axes & BY_OBJECTIVE) shape.extent[shape.axes++] = table->objectives;
    if (axes & BY_PARAMETER) shape.extent[shape.axes++] = table->parameters;
    if (axes & BY_OFFSET) shape.extent[shape.axes++] = CURVE_POINTS;
    return shape;
}

Shape table_shape(const Table *table, OutputId output) {
    return with_axes(table->rows, table, output);
}

size_t table_width(const Table *table, OutputId output) {
    return table_has(table, output) ? shape_count(with_axes(SCALAR, table, output)) : 0;
}

double *row_at(Row row, OutputId output) {
    return row.table->columns[output] + row.index * table_width(row.table, output);
}

void row_clear(Row row) {
    for (OutputId output = 0; output < OUTPUT_COUNT; output++)
        for (size_t k = 0, width = table_width(row.table, output); k < width; k++)
            row.table->columns[output][row.index * width + k] =
                OUTPUTS[output].kind == AS_REAL ? NAN : 0;
    free(row.table->messages[row.index]);
    row.table->messages[row.index] = NULL;
}

mss_status table_allocate(Table *table, Error *error) {
    size_t rows = shape_count(table->rows);
    table->messages = new_array(rows, sizeof(char *));
    if (!table->messages) return OUT_OF_MEMORY(error);
    for (OutputId output = 0; output < OUTPUT_COUNT; output++) {
        if (!table_has(table, output)) continue;
        table->columns[output] = new_doubles(rows, table_width(table, output));
        if (!table->columns[output]) return OUT_OF_MEMORY(error);
    }
    for (size_t index = 0; index < rows; index++) row_clear((Row){table, index});
    return MSS_OK;
}

void table_free(Table *table) {
    for (size_t index = 0; table->messages && index < shape_count(table->rows); index++)
        free(table->messages[index]);
    free(table->messages);
    for (OutputId output = 0; output < OUTPUT_COUNT; output++) free(table->columns[output]);
    *table = (Table){0};
}

static size_t largest_value(OutputId output) {
    if (OUTPUTS[output].kind != AS_WORD) return OUTPUTS[output].kind == AS_FLAG ? 1 : SIZE_MAX;
    size_t last = 0;
    while (OUTPUTS[output].words[last + 1]) last++;
    return last;
}

mss_status table_declare(Table *table, Work *work) {
    for (OutputId output = 0; output < OUTPUT_COUNT; output++) {
        const char *name = OUTPUTS[output].name;
        Shape shape = table_shape(table, output);
        if (!table_has(table, output)) continue;
        if (OUTPUTS[output].kind == AS_REAL)
            work_any_array(work, name, shape, table->columns[output]);
        else
            work_count_array(work, name, shape, table->columns[output], largest_value(output));
    }
    return work->status;
}

const char *row_message(Row row) {
    const char *message = row.table->messages[row.index];
    return message ? message : "";
}

mss_status row_say(Row row, const char *line, Error *error) {
    if (!*line) return MSS_OK;
    const char *before = row_message(row);
    char *message = format_string("%s%s%s", before, *before ? "\n" : "", line);
    if (!message) return OUT_OF_MEMORY(error);
    free(row.table->messages[row.index]);
    row.table->messages[row.index] = message;
    return MSS_OK;
}

mss_status row_report(Row row, Error *error, const char *format, ...) {
    char *line;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&line, format, arguments);
    va_end(arguments);
    if (length < 0) return OUT_OF_MEMORY(error);
    mss_status status = row_say(row, line, error);
    free(line);
    return status;
}

mss_status row_copy(Row to, Row from, Error *error) {
    row_clear(to);
    for (OutputId output = 0; output < OUTPUT_COUNT; output++)
        if (table_has(to.table, output) && table_has(from.table, output))
            copy_doubles(row_at(to, output), row_at(from, output), table_width(to.table, output));
    return row_say(to, row_message(from), error);
}

void row_pack(Row row, Text *bytes) {
    for (OutputId output = 0; output < OUTPUT_COUNT; output++)
        if (table_has(row.table, output))
            text_append(bytes, (const char *)row_at(row, output),
                        table_width(row.table, output) * sizeof(double));
    text_append(bytes, row_message(row), strlen(row_message(row)) + 1);
}

mss_status row_unpack(Row row, const Text *bytes, size_t *at, Error *error) {
    row_clear(row);
    for (OutputId output = 0; output < OUTPUT_COUNT; output++) {
        size_t size = table_width(row.table, output) * sizeof(double);
        if (size) memcpy(row_at(row, output), bytes->data + *at, size);
        *at += size;
    }
    const char *message = bytes->data + *at;
    *at += strlen(message) + 1;
    return row_say(row, message, error);
}
