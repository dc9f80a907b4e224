#include "config/data/data_file.h"

#include <strings.h>

#include "base/memory.h"
#include "base/record.h"
#include "config/data/matrix_market.h"
#include "config/data/table.h"
#include "config/npy.h"
#include "config/text_file.h"

typedef struct {
    Said said[ASK_COUNT];
    bool is_tns; /* whose last column is always a value */
    NumberTable table;
    DataEntries entries;
    DataArray *array;
    size_t line; /* of a failure, or 0 */
} Reading;

static bool has_extension(const char *path, const char *extension) {
    const char *dot = strrchr(path, '.');
    return dot && strcasecmp(dot, extension) == 0;
}

static mss_status set_shape(DataArray *array, size_t rank, const size_t *shape, Error *error) {
    if (rank > MOST_DATA_INDICES)
        return FAIL(error, MSS_INVALID, "has %zu indices; give an array of at most %d", rank,
                    MOST_DATA_INDICES);
    array->rank = size_max(rank, 1);
    for (size_t axis = 0; axis < (rank ? rank : 1); axis++) {
        array->shape[axis] = rank ? shape[axis] : 1;
        if (!array->shape[axis] || array->shape[axis] > MOST_DATA_EXTENT)
            return FAIL(error, MSS_INVALID, "has %zu values along an index; give 1 to %d",
                        array->shape[axis], MOST_DATA_EXTENT);
    }
    return MSS_OK;
}

/* Adds value number `place`, counted in C order. */
static mss_status add_dense(Reading *r, size_t place, double value, Error *error) {
    if (value == 0) return MSS_OK;
    DataEntry entry = {.value = value};
    for (size_t axis = r->array->rank; axis-- > 0; place /= r->array->shape[axis])
        entry.at[axis] = (uint32_t)(place % r->array->shape[axis]);
    return entries_add(&r->entries, entry, error);
}

static mss_status add_listed(Reading *r, const double *row, Error *error) {
    DataArray *array = r->array;
    int base = r->said[ASK_INDICES] == FROM_1;
    DataEntry entry = {.value = r->table.columns > array->rank ? row[array->rank] : 1,
                       .line = r->line};
    for (size_t axis = 0; axis < array->rank; axis++) {
        if (!is_count(row[axis] - base, MOST_DATA_EXTENT - 1))
            return FAIL(error, MSS_INVALID, "%.15g is not an index from %d to %d; %s", row[axis],
                        base, MOST_DATA_EXTENT - 1 + base,
                        row[axis] == 0 ? "write ', indices from 0' after the file's name"
                                       : "give whole indices and then the value, or in two "
                                         "columns the ends of an edge");
        entry.at[axis] = (uint32_t)(row[axis] - base);
        array->shape[axis] = size_max(array->shape[axis], entry.at[axis] + (size_t)1);
    }
    if (!r->said[ASK_SYMMETRIC]) return entries_add(&r->entries, entry, error);
    array->shape[0] = array->shape[1] = size_max(array->shape[0], array->shape[1]);
    return entries_add_mirrored(&r->entries, entry, 1, error);
}

static mss_status add_list(Reading *r, Error *error) {
    const NumberTable *table = &r->table;
    size_t rank = table->columns == 2 && !r->is_tns ? 2 : table->columns - 1;
    if (!rank || rank > MOST_DATA_INDICES)
        return FAIL(error, MSS_INVALID,
                    "has %zu column(s); with ', indices from', give up to %d indices and a value",
                    table->columns, MOST_DATA_INDICES);
    if (r->said[ASK_SYMMETRIC] && rank != 2)
        return FAIL(error, MSS_INVALID, "has %zu indices; ', symmetric' needs two", rank);
    r->array->rank = rank;
    r->array->open_ended = true;
    for (size_t row = 0; row < table->rows; row++) {
        r->line = table->lines[row];
        TRY(add_listed(r, table->values + row * table->columns, error));
    }
    r->line = 0;
    return MSS_OK;
}

static mss_status read_table(Reading *r, const DataSource *source, char *text, Error *error) {
    const NumberTable *table = &r->table;
    TRY(number_table_read(text, source, &r->table, &r->line, error));
    if (r->said[ASK_INDICES]) return add_list(r, error);
    TRY(set_shape(r->array, 2, (size_t[]){table->rows, table->columns}, error));
    for (size_t k = 0; k < table->rows * table->columns; k++)
        TRY(add_dense(r, k, table->values[k], error));
    return MSS_OK;
}

static mss_status read_npy(Reading *r, const char *bytes, size_t count, Error *error) {
    Npy npy;
    if (r->said[ASK_HEADER] == SAID_YES || r->said[ASK_ROW_NAMES] == SAID_YES)
        return FAIL(error, MSS_INVALID,
                    "a .npy file has no header or row names; remove the option");
    TRY(npy_open(bytes, count, &npy, error));
    if (!r->said[ASK_INDICES]) {
        TRY(set_shape(r->array, npy.rank, npy.shape, error));
        for (size_t k = 0; k < npy.count; k++) {
            double value;
            TRY(npy_value(&npy, k, &value, error));
            TRY(add_dense(r, k, value, error));
        }
        return MSS_OK;
    }
    if (npy.rank != 2 || !npy.count)
        return FAIL(error, MSS_INVALID, "has no rows of indices; remove ', indices from'");
    NumberTable *table = &r->table;
    *table = (NumberTable){npy.shape[0], npy.shape[1], new_doubles(npy.count, 1),
                           new_array(npy.shape[0], sizeof *table->lines)};
    if (!table->values || !table->lines) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < npy.count; k++) TRY(npy_value(&npy, k, &table->values[k], error));
    for (size_t row = 0; row < table->rows; row++) table->lines[row] = row + 1;
    return add_list(r, error);
}

static mss_status read_text(Reading *r, const DataSource *source, char *text, Error *error) {
    if (!is_matrix_market(text) && has_extension(source->path, ".mtx") && !r->said[ASK_INDICES])
        return FAIL(error, MSS_INVALID, "does not start with %%%%MatrixMarket; restore that line");
    if (!is_matrix_market(text)) return read_table(r, source, text, error);
    for (Ask ask = 0; ask < ASK_COUNT; ask++)
        if (source->said[ask])
            return FAIL(error, MSS_INVALID,
                        "a Matrix Market file describes itself; remove the options after its name");
    return matrix_market_read(text, &r->entries, r->array, &r->line, error);
}

mss_status data_from_bytes(const DataSource *source, const char *bytes, size_t count,
                           DataArray *array, Error *error) {
    *array = (DataArray){.line = array->line};
    Reading r = {.is_tns = has_extension(source->path, ".tns"), .array = array};
    memcpy(r.said, source->said, sizeof r.said);
    if (r.is_tns && !r.said[ASK_INDICES]) r.said[ASK_INDICES] = FROM_1;
    char *text = NULL;
    mss_status status = refuse_other_formats(bytes, count, "array", error);
    if (status == MSS_OK && r.said[ASK_SYMMETRIC] && !r.said[ASK_INDICES])
        status =
            FAIL(error, MSS_INVALID,
                 "', symmetric' is for an edge list; add ', indices from 0' or 1, or remove it");
    if (status == MSS_OK && !is_npy(bytes, count))
        TRY(text_decode(source->path, bytes, count, &text, error));
    if (status == MSS_OK)
        status = text ? read_text(&r, source, text, error) : read_npy(&r, bytes, count, error);
    free(text);
    number_table_free(&r.table);
    if (status == MSS_OK) status = entries_finish(&r.entries, array, &r.line, error);
    free(r.entries.items);
    if (status != MSS_OK && r.line)
        error_prefix(error, "%s:%zu", source->path, r.line);
    else if (status != MSS_OK)
        error_prefix(error, "%s", source->path);
    return status;
}

mss_status data_from_file(const DataSource *source, DataArray *array, Error *error) {
    Text bytes = {0};
    mss_status status = file_read(source->path, &bytes, error);
    if (status == MSS_OK) status = data_from_bytes(source, bytes.data, bytes.length, array, error);
    free(bytes.data);
    return status;
}
