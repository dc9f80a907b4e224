#include "config/state_file.h"

#include <strings.h>

#include "base/memory.h"
#include "config/characters.h"
#include "config/input_file.h"
#include "config/number.h"
#include "config/table.h"

/* A layout of size 0 asks only for the count. */
typedef struct {
    StateLayout layout;
    double *values;
    size_t count;
    size_t line; /* of a failure, or 0 */
} StateReader;

InitialKind initial_kind(const char *value) {
    if (!value || strcmp(value, "random") == 0) return INITIAL_RANDOM;
    return value[0] == '/' ? INITIAL_FILE : INITIAL_LIST;
}

static mss_status require_state_size(size_t found, size_t size, const char *hint, Error *error) {
    if (!size) return found ? MSS_OK : FAIL(error, MSS_INVALID, "has no values; give a state");
    if (found == size) return MSS_OK;
    return FAIL(error, MSS_INVALID,
                "has %zu value%s, but the model's state has %zu; give exactly that many%s", found,
                found == 1 ? "" : "s", size, found > size ? hint : "");
}

/* ---- Lists, as typed in a config or printed by a program */

static NumberList state_list(size_t size, double *state) {
    return (NumberList){.values = state, .capacity = size, .fortran = true, .pair = size == 2};
}

mss_status state_from_list(const char *list, size_t size, double *state, Error *error) {
    NumberList numbers = state_list(size, state);
    TRY(number_list_add(&numbers, list, error));
    return require_state_size(
        numbers.count, size,
        strchr(list, '*') ? ". 2*3 is the value 3 twice, and (2*3) a product" : "", error);
}

/* The line without the `u0 =` of `u0 = [1 2 3]`. */
static char *after_assignment(char *line) {
    char *equals = line + strcspn(line, "=[\n");
    if (*equals != '=') return line;
    char *bracket = equals + 1 + strspn(equals + 1, " np.ary(");
    return *bracket == '[' ? bracket : line;
}

/* Whether the numbers stand in brackets or have Fortran's repeats, as those of no table do. */
static bool is_printed_list(char *text) {
    if (!strpbrk(text, "[({*&")) return false;
    for (; *text; text += strcspn(text, "\n"), text += *text == '\n') {
        char *line = after_assignment(text), *end = line + content_length(line), after = *end;
        *end = '\0';
        bool found =
            strpbrk(line, "[({*&") && (starts_with_number(line) || !line[strspn(line, "[({ \t")]);
        *end = after;
        if (found) return true;
    }
    return false;
}

static mss_status read_printed_list(StateReader *r, char *text, Error *error) {
    NumberList list = state_list(r->layout.size, r->values);
    for (char *line; (line = next_line(&text));) {
        r->line++;
        make_plain(line);
        line = after_assignment(line);
        line[content_length(line)] = '\0';
        if (list.count || starts_with_number(line)) TRY(number_list_add(&list, line, error));
    }
    r->line = 0;
    r->count = list.count;
    return require_state_size(r->count, r->layout.size, "", error);
}

/* ---- Arrays and tables */

/* Whether an array of this shape is the state with some neighbouring indices joined. */
static bool has_order_of(StateLayout layout, size_t axes, const size_t *shape) {
    size_t own = 1, other = 1;
    for (size_t axis = 0, joined = 0; axis < axes; axis++) {
        other *= shape[axis];
        while (own < other && joined < layout.axes) own *= layout.shape[joined++];
        if (own != other) return false;
    }
    return true;
}

static void append_shape(Text *text, size_t axes, const size_t *shape) {
    for (size_t axis = 0; axis < axes; axis++)
        text_printf(text, "%s%zu%s", axis ? ", " : "(", shape[axis], axis + 1 < axes ? "" : ")");
}

static mss_status refuse_shape(StateLayout layout, size_t axes, const size_t *shape, Error *error) {
    SCOPED_BY(text_free) Text text = {0};
    append_shape(&text, axes, shape);
    if (layout.axes > 1) {
        size_t single = layout.shape[0] == 1;
        text_printf(&text, ", and the state has ");
        append_shape(&text, layout.axes - single, layout.shape + single);
    }
    if (text.failed) return OUT_OF_MEMORY(error);
    return FAIL(error, MSS_INVALID, "has the shape %s; %s one row or one column", text.data,
                layout.axes > 1 ? "transpose it, or save" : "save");
}

static mss_status read_npy(StateReader *r, const char *bytes, size_t count, Error *error) {
    Npy npy;
    TRY(npy_open(bytes, count, &npy, error));
    r->count = npy.count;
    StateLayout layout =
        r->layout.size ? r->layout : (StateLayout){npy.count, 1, {npy.count}, NULL};
    TRY(require_state_size(npy.count, r->layout.size, "", error));
    if (!has_order_of(layout, npy.axes, npy.shape))
        return refuse_shape(layout, npy.axes, npy.shape, error);
    for (size_t i = 0; i < r->layout.size; i++) TRY(npy_value(&npy, i, &r->values[i], error));
    return MSS_OK;
}

/* The place of a variable among a table's names, or their count. Letter case counts only where it
 * tells two variables apart. */
static size_t place_of_variable(StateLayout layout, size_t variable, const TextList *names) {
    const char *name = layout.names[variable];
    size_t exact = find_name(name, (const char *const *)names->items, names->count);
    for (size_t k = 0; exact == names->count && k < names->count; k++)
        if (strcasecmp(name, names->items[k]) == 0 &&
            find_name(names->items[k], layout.names, layout.shape[0]) == layout.shape[0])
            return k;
    return exact;
}

/* Fills the state if the table has a row, or else a column, for every variable. */
static bool take_by_name(StateReader *r, const NumberTable *table, const TextList *names,
                         bool in_rows) {
    StateLayout layout = r->layout;
    size_t named = in_rows ? table->rows : table->columns;
    size_t nodes = in_rows ? table->columns : table->rows;
    if (!layout.names || names->count != named || nodes * layout.shape[0] != layout.size)
        return false;
    size_t name_stride = in_rows ? nodes : 1, node_stride = in_rows ? 1 : named;
    for (size_t variable = 0; variable < layout.shape[0]; variable++) {
        size_t k = place_of_variable(layout, variable, names);
        if (k == names->count) return false;
        for (size_t i = 0; i < nodes; i++)
            r->values[variable * nodes + i] = table->values[k * name_stride + i * node_stride];
    }
    return true;
}

/* Names that miss a variable are passed over, but must not put another one out of place. */
static mss_status require_names_in_order(StateLayout layout, const TextList *names, Error *error) {
    for (size_t k = 0; layout.names && names->count == layout.shape[0] && k < names->count; k++) {
        size_t place = place_of_variable(layout, k, names);
        if (place != k && place < names->count)
            return FAIL(error, MSS_INVALID,
                        "has %s out of place; name every variable, or keep the model's order",
                        layout.names[k]);
    }
    return MSS_OK;
}

/* The readings of a table differ in their counts, so the state's size chooses between them. */
static mss_status take_in_order(StateReader *r, const NumberTable *table, Error *error) {
    size_t size = r->layout.size, fitting = 0, shape[2] = {table->rows, table->columns};
    TableReading chosen = table->readings[0];
    for (size_t k = 0; k < table->reading_count; k++) {
        TableReading reading = table->readings[k];
        size_t rows = table->rows - reading.first_row;
        size_t columns = table->columns - reading.first_column;
        /* With no size to go by, a state is one row or column, and its leading 0 is a value. */
        if (size ? rows * columns != size : k && size_min(table->rows, table->columns) == 1)
            continue;
        if (fitting++) return refuse_readings(chosen, reading, error);
        chosen = reading, shape[0] = rows, shape[1] = columns;
    }
    r->count = shape[0] * shape[1];
    TRY(require_state_size(
        r->count, size,
        ", without an index, a count or a time, and add ', decimal comma' after the "
        "file's name if it has them",
        error));
    if (!size) return MSS_OK;
    TRY(require_names_in_order(r->layout, &table->column_names, error));
    TRY(require_names_in_order(r->layout, &table->row_names, error));
    /* Any other shape is one long row that its writer has wrapped. */
    if (!has_order_of(r->layout, 2, shape) &&
        has_order_of(r->layout, 2, (size_t[]){shape[1], shape[0]}))
        return refuse_shape(r->layout, 2, shape, error);
    for (size_t row = 0; row < shape[0]; row++)
        copy_doubles(r->values + row * shape[1],
                     table->values + (chosen.first_row + row) * table->columns +
                         chosen.first_column,
                     shape[1]);
    return MSS_OK;
}

static mss_status read_table(StateReader *r, const InputFile *file, char *text, Error *error) {
    SCOPED_BY(table_release) NumberTable table = {0};
    size_t size = r->layout.size;
    TRY(table_read(text, file, size ? size : SIZE_MAX, &table, &r->line, error));
    bool named = take_by_name(r, &table, &table.column_names, false) ||
                 take_by_name(r, &table, &table.row_names, true);
    return named ? MSS_OK : take_in_order(r, &table, error);
}

static mss_status read_bytes(StateReader *r, const InputFile *file, const char *bytes, size_t count,
                             Error *error) {
    char *text = NULL;
    mss_status status =
        file->options[OPTION_INDICES] || file->options[OPTION_SYMMETRIC]
            ? FAIL(error, MSS_INVALID, "a state is no list of entries; remove that option")
        : is_npy(bytes, count) ? read_npy(r, bytes, count, error)
                               : text_decode(bytes, count, &text, error);
    if (text)
        status = is_printed_list(text) ? read_printed_list(r, text, error)
                                       : read_table(r, file, text, error);
    free(text);
    if (status != MSS_OK) blame_file(file->path, r->line, error);
    return status;
}

mss_status state_from_bytes(const char *value, const char *bytes, size_t count, StateLayout layout,
                            double *state, Error *error) {
    SCOPED_BY(input_file_free) InputFile file = {0};
    TRY(input_file_parse(value, &file, error));
    return read_bytes(&(StateReader){layout, state, 0, 0}, &file, bytes, count, error);
}

static mss_status read_file(StateReader *r, const char *value, Error *error) {
    SCOPED_BY(input_file_free) InputFile file = {0};
    SCOPED_BY(text_free) Text bytes = {0};
    TRY(input_file_parse(value, &file, error));
    TRY(file_read(file.path, &bytes, error));
    return read_bytes(r, &file, bytes.data, bytes.length, error);
}

mss_status state_from_file(const char *value, StateLayout layout, double *state, Error *error) {
    return read_file(&(StateReader){layout, state, 0, 0}, value, error);
}

mss_status state_count(const char *initial, size_t *count, Error *error) {
    StateReader reader = {0};
    NumberList list = state_list(0, NULL);
    bool in_file = initial_kind(initial) == INITIAL_FILE;
    TRY(in_file ? read_file(&reader, initial, error) : number_list_add(&list, initial, error));
    *count = in_file ? reader.count : list.count;
    return require_state_size(*count, 0, "", error);
}
