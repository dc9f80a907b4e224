#include "config/data/table.h"

#include <math.h>

#include "base/memory.h"
#include "config/characters.h"
#include "config/data/cells.h"
#include "config/number.h"
#include "config/text_file.h"

typedef enum { NO_NAMES, ANY_NAMES, TEXT_NAMES } RowNames;

typedef struct {
    const Said *said;
    const size_t *nodes;
    char separator;
    Cells cells; /* of this line */
    size_t line;
    NumberTable *table;
    size_t capacity; /* in rows */

    size_t header_cells; /* of the last line before the numbers */
    bool empty_corner;   /* that line starts with an empty cell */
    bool has_header;     /* it names the columns, and is no mere title */
    RowNames names;
    size_t empty_row; /* the line of a row of empty cells, after which no other may come */

    /* What may leave the table with two readings. */
    bool first_row_digits, first_row_quoted, first_column_digits, has_fractions, only_pairs;
    char mark;
    bool mark_is_decimal;
    size_t mark_line;
} Reader;

void number_table_free(NumberTable *table) {
    free(table->values);
    free(table->lines);
}

/* ---- Before the numbers */

static bool is_all_text(const Cells *cells) {
    for (size_t k = 0; k < cells->count; k++)
        if (cells->items[k].kind > CELL_TEXT) return false;
    return true;
}

/* As pandas writes it: ",0,1,2". Other numbers after an empty cell are a row that lacks a value. */
static bool is_numbered_header(const Cells *cells) {
    const Cell *cell = cells->items;
    for (size_t k = 1; k < cells->count; k++)
        if (!cell[k].digits_only || (k > 1 && cell[k].value <= cell[k - 1].value)) return false;
    return cell->kind == CELL_EMPTY;
}

/* R quotes the names of rows, and write.table gives their column no header. */
static bool has_quoted_name(const Cells *cells) {
    for (size_t k = 1; k < cells->count; k++)
        if (cells->items[k].quoted) return false;
    return cells->count > 1 && cells->items[0].quoted && !cells->items[0].mark;
}

static bool take_header(Reader *r) {
    const Cells *cells = &r->cells;
    r->has_header = r->header_cells && r->header_cells + has_quoted_name(cells) >= cells->count;
    Said said = r->said[ASK_HEADER];
    bool numeric =
        !r->has_header && (said == UNSAID ? is_numbered_header(cells) : said == SAID_YES);
    if (!is_all_text(cells) && !numeric) return false;
    r->header_cells = cells->count;
    r->empty_row = 0;
    r->empty_corner = cells->items[0].kind == CELL_EMPTY;
    return true;
}

static mss_status begin_rows(Reader *r, Error *error) {
    const Cells *cells = &r->cells;
    Said said = r->said[ASK_ROW_NAMES];
    if (r->has_header && r->separator != ' ' && r->header_cells > cells->count)
        return FAIL(error, MSS_INVALID,
                    "has %zu cells, and the header has %zu; fill the empty cells, or start the "
                    "header with #",
                    cells->count, r->header_cells);
    if (!r->has_header) r->empty_row = 0;
    bool marked = (r->has_header && r->empty_corner) || has_quoted_name(cells);
    if (said == SAID_YES || (said == UNSAID && marked))
        r->names = ANY_NAMES;
    else if (said == UNSAID && cells->items[0].kind == CELL_TEXT && !r->said[ASK_INDICES])
        r->names = TEXT_NAMES;
    r->table->columns = cells->count - (r->names != NO_NAMES);
    r->first_row_digits = r->first_row_quoted = true;
    for (size_t k = r->names != NO_NAMES; k < cells->count; k++) {
        r->first_row_digits &= cells->items[k].digits_only;
        r->first_row_quoted &= cells->items[k].quoted && cells->items[k].mark != ',';
    }
    if (r->table->columns) return MSS_OK;
    return FAIL(error, MSS_INVALID, "has a row name and no value; remove ', row names'");
}

/* ---- The rows */

/* networkx ends an edge with {} or {'weight': 0.5}, which then stands for its weight. */
static mss_status read_edge_weight(Reader *r, Error *error) {
    Cell *cell = &r->cells.items[r->cells.count - 1];
    if (*cell->text != '{' || !r->said[ASK_INDICES]) return MSS_OK;
    double weight = 1;
    if (strcmp(cell->text, "{}") != 0) {
        const char *key = "'weight': ", *found = strstr(cell->text, key);
        const char *number = found ? found + strlen(key) : "";
        if (strncmp(number, "np.", 3) == 0 && strchr(number, '(')) number = strchr(number, '(') + 1;
        size_t length = number_scan(number, 0, &weight);
        if (!length || !is_one_of(number[length], ",)}"))
            return FAIL(error, MSS_INVALID,
                        "'%s' has no number as its 'weight'; write the edges with data=['NAME'], "
                        "or with data=False",
                        excerpt(cell->text).text);
    }
    *cell = (Cell){.text = cell->text, .kind = CELL_NUMBER, .value = weight};
    return MSS_OK;
}

static mss_status note_mark(Reader *r, const Cell *cell, Error *error) {
    if (!cell->mark) return MSS_OK;
    if (r->mark && cell->mark != r->mark)
        return FAIL(error, MSS_INVALID,
                    "'%s' has a %s, and the table has decimal %ss; use one decimal mark, no "
                    "thousands separator, and one kind of separator between cells",
                    excerpt(cell->text).text, cell->mark == '.' ? "point" : "comma",
                    r->mark == '.' ? "point" : "comma");
    if (!r->mark) r->mark_line = r->line;
    r->mark = cell->mark;
    r->mark_is_decimal |= !cell->may_group;
    return MSS_OK;
}

static mss_status make_room(Reader *r, Error *error) {
    NumberTable *table = r->table;
    if (table->rows < r->capacity) return MSS_OK;
    r->capacity = 2 * r->capacity + 1;
    size_t count = size_product(r->capacity, table->columns);
    double *values = realloc(table->values, size_product(count, sizeof *values));
    if (values) table->values = values;
    size_t *lines = realloc(table->lines, size_product(r->capacity, sizeof *lines));
    if (lines) table->lines = lines;
    return values && lines ? MSS_OK : OUT_OF_MEMORY(error);
}

static mss_status check_layout(Reader *r, Error *error) {
    const NumberTable *table = r->table;
    const Cell *first = r->cells.items;
    size_t expected = table->columns + (r->names != NO_NAMES);
    if (r->empty_row) {
        r->line = r->empty_row;
        return FAIL(error, MSS_INVALID, "all its cells are empty; fill them, or remove the row");
    }
    if (r->names == TEXT_NAMES && first->kind == CELL_NUMBER) {
        r->line = table->lines[0];
        return FAIL(error, MSS_INVALID,
                    "has both text and numbers; correct it, start it with # if it is a title, or "
                    "add ', header' after the file's name");
    }
    if (r->names != NO_NAMES && first->kind == CELL_EMPTY)
        return require_number(&r->cells, 0, error);
    if (r->cells.count == expected) return MSS_OK;
    bool has_two = size_max(r->cells.count, expected) == 2 && r->separator == ',';
    if (r->cells.count < expected && r->cells.written >= expected)
        return require_number(&r->cells, r->cells.count, error);
    return FAIL(error, MSS_INVALID,
                "has %zu value(s), and line %zu has %zu; give every row as many, with no cell "
                "empty%s",
                r->cells.count, table->lines[0], expected,
                has_two ? ", or add ', decimal comma' after the file's name" : "");
}

static mss_status add_row(Reader *r, Error *error) {
    NumberTable *table = r->table;
    TRY(read_edge_weight(r, error));
    TRY(make_room(r, error));
    table->lines[table->rows] = r->line;
    TRY(check_layout(r, error));
    size_t skipped = r->names != NO_NAMES;
    const Cell *cells = r->cells.items + skipped;
    for (size_t k = 0; k < table->columns; k++) {
        TRY(require_number(&r->cells, skipped + k, error));
        TRY(note_mark(r, &cells[k], error));
        table->values[table->rows * table->columns + k] = cells[k].value;
        r->has_fractions |= cells[k].value != floor(cells[k].value);
    }
    r->first_column_digits &= cells->digits_only;
    if (table->rows == 1) r->first_row_quoted &= !cells[table->columns - 1].quoted;
    table->rows++;
    return MSS_OK;
}

static mss_status read_line(Reader *r, char *line, Error *error) {
    size_t length = content_length(line);
    while (length && is_one_of(line[length - 1], " \t;")) length--;
    const char *start = line + size_min(strspn(line, " "), length);
    bool is_pair = has_decimal_comma(start, length - (size_t)(start - line));
    TRY(cells_split(&r->cells, line, r->separator, error));
    if (!r->cells.count) {
        /* pandas writes a missing value of a vector as "". */
        if (r->cells.written && r->cells.items[0].quoted)
            return require_number(&r->cells, 0, error);
        if (r->cells.written && !r->empty_row) r->empty_row = r->line;
        return MSS_OK;
    }
    if (!r->table->rows) {
        if (take_header(r)) return MSS_OK;
        TRY(begin_rows(r, error));
    }
    r->only_pairs &= is_pair;
    return add_row(r, error);
}

/* ---- Tables with two readings */

/* Whether the values count 0, 1, 2. Counting from 1 is common in a small matrix of whole numbers.
 */
static bool counts_up(const Reader *r, size_t count, size_t stride) {
    const double *values = r->table->values;
    for (size_t k = 0; k < count; k++)
        if (values[k * stride] != values[0] + (double)k) return false;
    return values[0] == 0 || (values[0] == 1 && count > 2 && (r->has_fractions || r->has_header));
}

static bool may_start_with_header(const Reader *r) {
    const NumberTable *table = r->table;
    if (r->has_header || r->said[ASK_HEADER] || table->rows < 2) return false;
    if (r->first_row_quoted) return true;
    /* Most edge lists start with "0 1", and many with "1 2 3". */
    bool is_edge = r->said[ASK_INDICES] &&
                   (table->values[0] == 1 || (table->columns == 2 && r->separator != ','));
    return r->first_row_digits && !is_edge && counts_up(r, table->columns, 1);
}

static bool may_have_row_names(const Reader *r) {
    const NumberTable *table = r->table;
    return r->names == NO_NAMES && !r->said[ASK_ROW_NAMES] && !r->said[ASK_INDICES] &&
           table->rows > 2 && table->columns > 1 && r->first_column_digits &&
           counts_up(r, table->rows, table->columns);
}

/* The grid decides between two readings if the table fits it in one of them. */
static void fit_grid(Reader *r) {
    NumberTable *table = r->table;
    if (r->said[ASK_INDICES]) return;
    if (may_start_with_header(r) && table->rows == r->nodes[0] + 1) {
        table->rows--;
        memmove(table->values, table->values + table->columns,
                table->rows * table->columns * sizeof(double));
        memmove(table->lines, table->lines + 1, table->rows * sizeof(size_t));
    }
    if (table->rows != r->nodes[0]) return;
    r->first_row_digits = r->first_row_quoted = false;
    if (may_have_row_names(r) && table->columns == r->nodes[1] + 1) {
        table->columns--;
        for (size_t k = 0; k < table->rows * table->columns; k++)
            table->values[k] = table->values[k + k / table->columns + 1];
    }
    if (table->columns == r->nodes[1]) r->first_column_digits = false;
}

static mss_status refuse_doubt(Reader *r, Error *error) {
    const char *doubt = NULL, *choices = "', decimal comma' or ', decimal point'";
    r->line = r->table->lines[0];
    if (r->only_pairs && !r->has_header && !r->said[ASK_DECIMAL] && !r->said[ASK_INDICES]) {
        doubt = "each row may be two whole numbers, or one with a decimal comma";
    } else if (r->mark && !r->mark_is_decimal && (r->mark == ',') != (r->separator == ';')) {
        r->line = r->mark_line;
        doubt = r->mark == ',' ? "the commas in its numbers may separate thousands, which must go"
                               : "the points in its numbers may separate thousands, which must go";
        choices = r->mark == ',' ? "', decimal comma', if they do not,"
                                 : "', decimal point', if they do not,";
    } else if (may_start_with_header(r)) {
        doubt = "this row may be a header of column numbers";
        choices = "', header' or ', no header'";
    } else if (may_have_row_names(r)) {
        doubt = "the first column counts the rows, and may be their names";
        choices = "', row names', ', no row names' or, for an edge list, ', indices from 0' or 1";
    }
    if (!doubt) return MSS_OK;
    return FAIL(error, MSS_INVALID, "%s; add %s after the file's name", doubt, choices);
}

mss_status number_table_read(char *text, const DataSource *source, NumberTable *table, size_t *line,
                             Error *error) {
    const Said *said = source->said;
    Said decimal = said[ASK_DECIMAL];
    Reader r = {.said = said,
                .nodes = source->nodes,
                .separator = find_separator(text, decimal == DECIMAL_COMMA ? ";\t" : ";\t,"),
                .table = table,
                .first_column_digits = true,
                .only_pairs = true,
                .mark = (char)(decimal == UNSAID          ? 0
                               : decimal == DECIMAL_COMMA ? ','
                                                          : '.'),
                .mark_is_decimal = decimal != UNSAID};
    mss_status status = MSS_OK;
    for (char *next; status == MSS_OK && (next = next_line(&text));) {
        r.line++;
        status = read_line(&r, next, error);
    }
    free(r.cells.items);
    if (status == MSS_OK && !table->rows)
        return FAIL(error, MSS_INVALID, "has no numbers; give a table of them");
    if (status == MSS_OK) fit_grid(&r);
    if (status == MSS_OK) status = refuse_doubt(&r, error);
    if (status != MSS_OK) *line = r.line;
    return status;
}
