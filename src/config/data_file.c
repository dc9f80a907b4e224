#include "config/data_file.h"

#include <math.h>
#include <strings.h>

#include "base/memory.h"
#include "base/record.h"
#include "config/characters.h"
#include "config/input_file.h"

/* ---- The values of an array in the order of its file, on their way into a DataArray */

typedef struct {
    uint32_t at[MOST_DATA_INDICES]; /* 0 past the last axis */
    double value;
    size_t line;
} DataEntry;

/* Starts zeroed; release it with free(items). */
typedef struct {
    DataEntry *items;
    size_t count, capacity;
    bool repeats_add_up; /* or else they are refused */
} DataEntries;

static mss_status entries_add(DataEntries *entries, DataEntry entry, Error *error) {
    if (entries->count == MOST_DATA_VALUES)
        return FAIL(error, MSS_INVALID, "has more than %d non-zero values; use a smaller array",
                    MOST_DATA_VALUES);
    DataEntry *items =
        grow_array(entries->items, entries->count + 1, &entries->capacity, sizeof *items);
    if (!items) return OUT_OF_MEMORY(error);
    entries->items = items;
    entries->items[entries->count++] = entry;
    return MSS_OK;
}

/* Also adds sign times the entry at the transposed place, unless it is on the diagonal. */
static mss_status entries_add_mirrored(DataEntries *entries, DataEntry entry, double sign,
                                       Error *error) {
    TRY(entries_add(entries, entry, error));
    if (entry.at[0] == entry.at[1]) return MSS_OK;
    DataEntry mirrored = {{entry.at[1], entry.at[0]}, sign * entry.value, entry.line};
    return entries_add(entries, mirrored, error);
}

/* Repeats stay in the order of the file, so that their sum is the same everywhere. */
static int compare_entries(const void *first, const void *second) {
    const DataEntry *a = first, *b = second;
    for (size_t axis = 0; axis < MOST_DATA_INDICES; axis++)
        if (a->at[axis] != b->at[axis]) return a->at[axis] < b->at[axis] ? -1 : 1;
    return (a->line > b->line) - (a->line < b->line);
}

static mss_status join_repeats(DataEntries *entries, size_t *line, Error *error) {
    size_t kept = 0;
    for (size_t k = 0; k < entries->count; k++) {
        DataEntry entry = entries->items[k], *last = entries->items + (kept ? kept - 1 : 0);
        if (!kept || memcmp(last->at, entry.at, sizeof entry.at) != 0) {
            entries->items[kept++] = entry;
            continue;
        }
        last->value += entry.value;
        if (entries->repeats_add_up && isfinite(last->value)) continue;
        *line = entry.line;
        return FAIL(error, MSS_INVALID,
                    "repeats the entry of line %zu; give each entry once, and each pair once if "
                    "the matrix is marked symmetric, or add ', header' if that line is one",
                    last->line);
    }
    entries->count = kept;
    return MSS_OK;
}

/* Gives the entries to an array that has its axes and shape. *line is that of a faulty entry. */
static mss_status entries_finish(DataEntries *entries, DataArray *array, size_t *line,
                                 Error *error) {
    if (entries->count)
        qsort(entries->items, entries->count, sizeof *entries->items, compare_entries);
    TRY(join_repeats(entries, line, error));
    size_t first_axis = 0;
    if (array->axes == 2 && !array->open_ended && size_min(array->shape[0], array->shape[1]) == 1) {
        first_axis = array->shape[0] == 1;
        array->shape[0] = array->shape[first_axis];
        array->shape[1] = 0;
        array->axes = 1;
    }
    array->indices = new_array(entries->count, array->axes * sizeof *array->indices);
    array->values = new_doubles(entries->count, 1);
    if (!array->indices || !array->values) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < entries->count; k++) {
        const DataEntry *entry = &entries->items[k];
        if (entry->value == 0) continue;
        memcpy(array->indices + array->count * array->axes, entry->at + first_axis,
               array->axes * sizeof *array->indices);
        array->values[array->count++] = entry->value;
    }
    return MSS_OK;
}

/* ---- Matrix Market */

typedef struct {
    bool coordinate, pattern;
    double mirror; /* what a value is multiplied by across the diagonal; 0 in a general matrix */
    size_t rows, columns, expected, found;
    size_t row, column; /* of the next value of an array, which is stored by columns */
    bool has_upper, has_lower;
    Cells cells;
} MarketReader;

static const char *after_percents(const char *text) {
    return text + strspn(text, " \t\n%");
}

static bool is_matrix_market(const char *text) {
    return strncasecmp(after_percents(text), "MatrixMarket", strlen("MatrixMarket")) == 0;
}

static bool is_among(const Cell *cell, const char *const *words) {
    while (*words && !same_word(cell->text, *words)) words++;
    return *words;
}
#define IS(cell, ...) is_among(cell, (const char *[]){__VA_ARGS__, NULL})

static mss_status read_banner(MarketReader *m, Error *error) {
    enum { OBJECT = 1, FORMAT, FIELD, SYMMETRY, WORDS };
    const Cell *word = m->cells.items;
    if (m->cells.count == WORDS && IS(word + FIELD, "complex"))
        return FAIL(error, MSS_INVALID,
                    "the matrix is complex; save its real and imaginary parts as two files");
    if (m->cells.count != WORDS || !IS(word + OBJECT, "matrix") ||
        !IS(word + FORMAT, "coordinate", "array") ||
        !IS(word + FIELD, "real", "double", "integer", "unsigned-integer", "pattern") ||
        !IS(word + SYMMETRY, "general", "symmetric", "hermitian", "skew-symmetric") ||
        (IS(word + FORMAT, "array") && IS(word + FIELD, "pattern")))
        return FAIL(error, MSS_INVALID,
                    "this banner is not understood; write one like "
                    "%%%%MatrixMarket matrix coordinate real general");
    m->coordinate = IS(word + FORMAT, "coordinate");
    m->pattern = IS(word + FIELD, "pattern");
    m->mirror = IS(word + SYMMETRY, "general") ? 0 : IS(word + SYMMETRY, "skew-symmetric") ? -1 : 1;
    return MSS_OK;
}

static mss_status require_numbers(const MarketReader *m, size_t count, Error *error) {
    if (m->cells.count != count)
        return FAIL(error, MSS_INVALID, "has %zu values; the banner asks for %zu on this line",
                    m->cells.count, count);
    for (size_t k = 0; k < count; k++) {
        TRY(require_number(&m->cells, k, error));
        if (m->cells.items[k].mark == ',')
            return FAIL(error, MSS_INVALID, "'%s' has a comma; write a decimal point",
                        excerpt(m->cells.items[k].text).text);
    }
    return MSS_OK;
}

static bool is_from_one(double value, size_t most) {
    return is_count(value, most) && value >= 1;
}

static size_t first_row(const MarketReader *m) {
    return m->mirror == 0 ? 0 : m->column + (m->mirror < 0);
}

static mss_status read_sizes(MarketReader *m, Error *error) {
    TRY(require_numbers(m, m->coordinate ? 3 : 2, error));
    const Cell *size = m->cells.items;
    if (!is_from_one(size[0].value, MOST_DATA_EXTENT) ||
        !is_from_one(size[1].value, MOST_DATA_EXTENT) ||
        (m->coordinate && !is_count(size[2].value, MOST_DATA_VALUES)))
        return FAIL(error, MSS_INVALID,
                    "these are no sizes; give 1 to %d rows and columns, and at most %d entries",
                    MOST_DATA_EXTENT, MOST_DATA_VALUES);
    m->rows = (size_t)size[0].value;
    m->columns = (size_t)size[1].value;
    if (m->mirror != 0 && m->rows != m->columns)
        return FAIL(error, MSS_INVALID, "the matrix is not square; write general in the banner");
    m->row = first_row(m);
    size_t side = m->rows - m->row;
    m->expected = m->coordinate    ? (size_t)size[2].value
                  : m->mirror == 0 ? size_product(m->rows, m->columns)
                                   : size_product(side, side + 1) / 2;
    return MSS_OK;
}

static mss_status read_place(MarketReader *m, DataEntry *entry, Error *error) {
    const Cell *cell = m->cells.items;
    if (!is_from_one(cell[0].value, m->rows) || !is_from_one(cell[1].value, m->columns))
        return FAIL(error, MSS_INVALID,
                    "(%g, %g) is not in the %zu x %zu matrix; give whole indices from 1",
                    cell[0].value, cell[1].value, m->rows, m->columns);
    uint32_t i = entry->at[0] = (uint32_t)cell[0].value - 1;
    uint32_t j = entry->at[1] = (uint32_t)cell[1].value - 1;
    m->has_upper |= i < j;
    m->has_lower |= i > j;
    if ((m->mirror != 0 && m->has_upper && m->has_lower) ||
        (m->mirror < 0 && i == j && entry->value != 0))
        return FAIL(
            error, MSS_INVALID,
            "this entry is outside the one triangle that the banner promises; remove it, or "
            "write general in the banner");
    return MSS_OK;
}

static mss_status read_entry(MarketReader *m, size_t line, DataEntries *entries, Error *error) {
    if (m->found++ == m->expected)
        return FAIL(error, MSS_INVALID,
                    "is past the %zu entries that the sizes promise; correct them", m->expected);
    size_t count = (m->coordinate ? 2 : 0) + !m->pattern;
    TRY(require_numbers(m, count, error));
    DataEntry entry = {{(uint32_t)m->row, (uint32_t)m->column},
                       m->pattern ? 1 : m->cells.items[count - 1].value,
                       line};
    if (m->coordinate) {
        TRY(read_place(m, &entry, error));
    } else if (++m->row == m->rows) {
        m->column++;
        m->row = first_row(m);
    }
    if (entry.value == 0) return MSS_OK;
    return m->mirror == 0 ? entries_add(entries, entry, error)
                          : entries_add_mirrored(entries, entry, m->mirror, error);
}

static mss_status read_market_lines(MarketReader *m, char *text, DataEntries *entries, size_t *line,
                                    Error *error) {
    const char *banner = after_percents(text);
    for (*line = 1; text < banner; text++) *line += *text == '\n';
    TRY(cells_split(&m->cells, next_line(&text), ' ', error));
    TRY(read_banner(m, error));
    for (char *next; (next = next_line(&text));) {
        ++*line;
        TRY(cells_split(&m->cells, next, ' ', error));
        if (m->cells.count)
            TRY(m->rows ? read_entry(m, *line, entries, error) : read_sizes(m, error));
    }
    if (!m->rows || m->found < m->expected)
        return FAIL(error, MSS_INVALID,
                    "the file ends after %zu of %zu entries; save or copy it again", m->found,
                    m->expected);
    *line = 0;
    return MSS_OK;
}

/* Cuts the text up, and sets the array's axes and shape. */
static mss_status read_matrix_market(char *text, DataEntries *entries, DataArray *array,
                                     size_t *line, Error *error) {
    MarketReader m = {0};
    mss_status status = read_market_lines(&m, text, entries, line, error);
    free(m.cells.items);
    entries->repeats_add_up = true;
    array->axes = 2;
    array->shape[0] = m.rows;
    array->shape[1] = m.columns;
    return status;
}

/* ---- Tables and .npy files, which are dense or list their entries */

typedef struct {
    InputFile file;
    bool is_tns; /* whose last column is always a value */
    NumberTable table;
    DataEntries entries;
    DataArray *array;
    size_t line; /* of a failure, or 0 */
} DataReader;

static bool has_extension(const char *path, const char *extension) {
    const char *dot = strrchr(path, '.');
    return dot && strcasecmp(dot, extension) == 0;
}

static mss_status set_shape(DataArray *array, size_t axes, const size_t *shape, Error *error) {
    if (axes > MOST_DATA_INDICES)
        return FAIL(error, MSS_INVALID, "has %zu indices; give an array of at most %d", axes,
                    MOST_DATA_INDICES);
    array->axes = size_max(axes, 1);
    for (size_t axis = 0; axis < (axes ? axes : 1); axis++) {
        array->shape[axis] = axes ? shape[axis] : 1;
        if (!array->shape[axis] || array->shape[axis] > MOST_DATA_EXTENT)
            return FAIL(error, MSS_INVALID, "has %zu values along an index; give 1 to %d",
                        array->shape[axis], MOST_DATA_EXTENT);
    }
    return MSS_OK;
}

/* Adds value number `place`, counted in C order. */
static mss_status add_dense(DataReader *r, size_t place, double value, Error *error) {
    if (value == 0) return MSS_OK;
    DataEntry entry = {.value = value};
    for (size_t axis = r->array->axes; axis-- > 0; place /= r->array->shape[axis])
        entry.at[axis] = (uint32_t)(place % r->array->shape[axis]);
    return entries_add(&r->entries, entry, error);
}

static mss_status add_listed(DataReader *r, const double *row, size_t columns, Error *error) {
    DataArray *array = r->array;
    int base = r->file.options[OPTION_INDICES] == FROM_1;
    DataEntry entry = {.value = columns > array->axes ? row[array->axes] : 1, .line = r->line};
    for (size_t axis = 0; axis < array->axes; axis++) {
        if (!is_count(row[axis] - base, MOST_DATA_EXTENT - 1))
            return FAIL(error, MSS_INVALID, "%.15g is not an index from %d to %d; %s", row[axis],
                        base, MOST_DATA_EXTENT - 1 + base,
                        row[axis] == 0 ? "write ', indices from 0' after the file's name"
                                       : "give whole indices and then the value, or in two "
                                         "columns the ends of an edge");
        entry.at[axis] = (uint32_t)(row[axis] - base);
        array->shape[axis] = size_max(array->shape[axis], entry.at[axis] + (size_t)1);
    }
    if (!r->file.options[OPTION_SYMMETRIC]) return entries_add(&r->entries, entry, error);
    array->shape[0] = array->shape[1] = size_max(array->shape[0], array->shape[1]);
    return entries_add_mirrored(&r->entries, entry, 1, error);
}

static mss_status add_list(DataReader *r, TableReading reading, Error *error) {
    const NumberTable *table = &r->table;
    size_t columns = table->columns - reading.first_column;
    size_t axes = table->index_count           ? table->index_count
                  : columns == 2 && !r->is_tns ? 2
                                               : columns - 1;
    if (!axes || axes > MOST_DATA_INDICES)
        return FAIL(error, MSS_INVALID,
                    "has %zu column(s); with ', indices from', give up to %d indices and a value",
                    columns, MOST_DATA_INDICES);
    if (r->file.options[OPTION_SYMMETRIC] && axes != 2)
        return FAIL(error, MSS_INVALID, "has %zu indices; ', symmetric' needs two", axes);
    r->array->axes = axes;
    r->array->open_ended = true;
    for (size_t row = reading.first_row; row < table->rows; row++) {
        r->line = table->lines[row];
        TRY(add_listed(r, table->values + row * table->columns + reading.first_column, columns,
                       error));
    }
    r->line = 0;
    return MSS_OK;
}

static mss_status add_table(DataReader *r, TableReading reading, Error *error) {
    const NumberTable *table = &r->table;
    if (r->file.options[OPTION_INDICES]) return add_list(r, reading, error);
    size_t rows = table->rows - reading.first_row, columns = table->columns - reading.first_column;
    const double *first = table->values + reading.first_row * table->columns + reading.first_column;
    TRY(set_shape(r->array, 2, (size_t[]){rows, columns}, error));
    for (size_t row = 0; row < rows; row++)
        for (size_t k = 0; k < columns; k++)
            TRY(add_dense(r, row * columns + k, first[row * table->columns + k], error));
    return MSS_OK;
}

/* A reading that gives no array is ruled out. But no row or column is dropped only to get past a
 * mistake in it. */
static mss_status read_table(DataReader *r, char *text, DataReadings *data, Error *error) {
    const NumberTable *table = &r->table;
    InputFile file = r->file;
    TRY(table_read(text, &file, 0, &r->table, &r->line, error));
    data->first_line = table->lines[0];
    for (size_t k = 0; k < table->reading_count; k++) {
        r->array = &data->arrays[data->count];
        r->entries.count = 0;
        mss_status status = add_table(r, table->readings[k], error);
        if (status == MSS_OK) status = entries_finish(&r->entries, r->array, &r->line, error);
        if (status == MSS_INVALID && !k && table->reading_count > 1) {
            Error mistake = *error, doubt;
            refuse_readings(table->readings[0], table->readings[1], &doubt);
            return FAIL(error, status, "%s. Also, %s", mistake.text, doubt.text);
        }
        if (status == MSS_OK)
            data->readings[data->count++] = table->readings[k];
        else if (status == MSS_INVALID && k)
            data_array_free(r->array);
        else
            return status;
    }
    return MSS_OK;
}

static mss_status read_npy(DataReader *r, const char *bytes, size_t count, Error *error) {
    Npy npy;
    if (r->file.options[OPTION_HEADER] == STATED_YES ||
        r->file.options[OPTION_ROW_NAMES] == STATED_YES)
        return FAIL(error, MSS_INVALID,
                    "a .npy file has no header or row names; remove the option");
    TRY(npy_open(bytes, count, &npy, error));
    if (!r->file.options[OPTION_INDICES]) {
        TRY(set_shape(r->array, npy.axes, npy.shape, error));
        for (size_t k = 0; k < npy.count; k++) {
            double value;
            TRY(npy_value(&npy, k, &value, error));
            TRY(add_dense(r, k, value, error));
        }
        return MSS_OK;
    }
    if (npy.axes != 2 || !npy.count)
        return FAIL(error, MSS_INVALID, "has no rows of indices; remove ', indices from'");
    NumberTable *table = &r->table;
    *table = (NumberTable){npy.shape[0], npy.shape[1], new_doubles(npy.count, 1),
                           .lines = new_array(npy.shape[0], sizeof *table->lines)};
    if (!table->values || !table->lines) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < npy.count; k++) TRY(npy_value(&npy, k, &table->values[k], error));
    for (size_t row = 0; row < table->rows; row++) table->lines[row] = row + 1;
    return add_list(r, (TableReading){0}, error);
}

static mss_status read_array(DataReader *r, const char *bytes, size_t count, DataReadings *data,
                             Error *error) {
    const OptionValue *options = r->file.options;
    if (options[OPTION_SYMMETRIC] && !options[OPTION_INDICES])
        return FAIL(error, MSS_INVALID,
                    "', symmetric' is for an edge list; add ', indices from 0' or 1, or remove it");
    if (is_npy(bytes, count)) {
        TRY(read_npy(r, bytes, count, error));
    } else {
        SCOPED char *text = NULL;
        TRY(text_decode(bytes, count, &text, error));
        bool is_market = is_matrix_market(text);
        if (!is_market && has_extension(r->file.path, ".mtx") && !options[OPTION_INDICES])
            return FAIL(error, MSS_INVALID,
                        "does not start with %%%%MatrixMarket; restore that line");
        if (!is_market) return read_table(r, text, data, error);
        for (OptionKind kind = 0; kind < OPTION_KINDS && !r->is_tns; kind++)
            if (options[kind])
                return FAIL(
                    error, MSS_INVALID,
                    "a Matrix Market file describes itself; remove the options after its name");
        TRY(read_matrix_market(text, &r->entries, r->array, &r->line, error));
    }
    data->count = 1;
    return entries_finish(&r->entries, r->array, &r->line, error);
}

mss_status data_from_bytes(const InputFile *file, const char *bytes, size_t count,
                           DataReadings *data, Error *error) {
    *data = (DataReadings){0};
    DataReader r = {*file, has_extension(file->path, ".tns"), .array = data->arrays};
    static const OptionValue of_tns[OPTION_KINDS] = {
        [OPTION_INDICES] = FROM_1, [OPTION_HEADER] = STATED_NO, [OPTION_ROW_NAMES] = STATED_NO};
    for (OptionKind kind = 0; r.is_tns && kind < OPTION_KINDS; kind++)
        if (!file->options[kind]) r.file.options[kind] = of_tns[kind];
    mss_status status = read_array(&r, bytes, count, data, error);
    table_release(&r.table);
    free(r.entries.items);
    if (status != MSS_OK) blame_file(file->path, r.line, error);
    return status;
}

mss_status data_from_file(const InputFile *file, DataReadings *data, Error *error) {
    SCOPED_BY(text_free) Text bytes = {0};
    *data = (DataReadings){0};
    TRY(file_read(file->path, &bytes, error));
    return data_from_bytes(file, bytes.data, bytes.length, data, error);
}

void data_readings_free(DataReadings *data) {
    for (size_t k = 0; k < MOST_READINGS; k++) data_array_free(&data->arrays[k]);
    data->count = 0;
}
