#include "config/table.h"

#include <math.h>

#include "base/memory.h"
#include "config/characters.h"
#include "config/number.h"

typedef enum { NO_NAMES, ANY_NAMES, TEXT_NAMES } RowNames;

typedef struct {
    const OptionValue *options;
    size_t size; /* as table_read has it */
    char separator;
    Cells cells; /* of this line */
    size_t line;
    NumberTable *table;
    size_t count, capacity, line_capacity; /* of its values, and of its lines */

    Cells header;          /* the last line of text before the numbers */
    bool has_header;       /* that line names the columns, and is no mere title */
    size_t last_row_cells; /* 0 if the last row starts with text */
    Cells comment; /* the words of a comment before the numbers, where numpy puts a header */
    RowNames names;
    EntryColumns entry;
    size_t name_place; /* of the row names */
    size_t width;      /* the cells of a row */
    size_t empty_row;  /* the line of a row of empty cells, after which no other may come */
    bool uneven;

    /* What may leave the table with two readings. */
    bool first_row_digits, first_row_quoted, first_column_digits, has_decimals, only_pairs;
    char mark; /* the decimal point or comma */
    bool mark_is_decimal;
    size_t mark_line;
} TableReader;

void table_release(NumberTable *table) {
    free(table->values);
    free(table->lines);
    list_free(&table->column_names);
    list_free(&table->row_names);
}

/* ---- Before the numbers */

static size_t count_cells(const Cells *cells, CellKind kind) {
    size_t count = 0;
    for (size_t k = 0; k < cells->count; k++) count += cells->items[k].kind == kind;
    return count;
}

static bool is_all_text(const Cells *cells) {
    return count_cells(cells, CELL_EMPTY) + count_cells(cells, CELL_TEXT) == cells->count;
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

/* The last row shows whether rows have names. If not, "n = 3" is a title. */
static mss_status look_at_last_row(TableReader *r, const char *text, Error *error) {
    const char *last = text + strlen(text);
    do {
        const char *end_before =
            last > text ? memrchr(text, '\n', (size_t)(last - 1 - text)) : NULL;
        last = end_before ? end_before + 1 : text;
    } while (last > text && strcspn(last, "0123456789\n") >= content_length(last));
    char *line = strndup(last, strcspn(last, "\n"));
    if (!line) return OUT_OF_MEMORY(error);
    mss_status status = cells_split(&r->cells, line, r->separator, error);
    if (status == MSS_OK && r->cells.count && r->cells.items->kind == CELL_NUMBER)
        r->last_row_cells = r->cells.count;
    /* Blanks may stand beside tabs where the count would show one that separates thousands. */
    if (status == MSS_OK && r->size && r->separator == '\t' && count_cells(&r->cells, CELL_GARBLED))
        r->separator = ' ';
    free(line);
    return status == MSS_INVALID ? MSS_OK : status;
}

static void swap_cells(Cells *a, Cells *b) {
    Cells first = *a;
    *a = *b, *b = first;
}

static bool take_header(TableReader *r) {
    Cells cells = r->cells;
    r->has_header = r->options[OPTION_INDICES] && names_edge_ends(&r->header);
    if (r->has_header) return false;
    r->has_header = r->header.count && r->header.count + has_quoted_name(&cells) >= cells.count;
    OptionValue stated = r->options[OPTION_HEADER];
    bool numeric =
        !r->has_header && (stated == UNSTATED ? is_numbered_header(&cells) : stated == STATED_YES);
    /* One word among numbers may be a mistyped value, which only a state's count would show. */
    bool is_title =
        r->last_row_cells && cells.items->kind == CELL_TEXT &&
        (count_cells(&cells, CELL_TEXT) > 1 || (r->size && cells.count != r->last_row_cells));
    if (!is_all_text(&cells) && !numeric && !is_title) return false;
    swap_cells(&r->cells, &r->header);
    if (is_title && !numeric && !is_all_text(&cells) && cells.count != r->last_row_cells)
        r->header.count = 0;
    r->empty_row = 0;
    return true;
}

/* Keeps the last comment, unless only an earlier one names the ends of an edge. */
static mss_status read_comment(TableReader *r, char *line, Error *error) {
    char *words = line + strspn(line, " \t#%!/");
    make_plain(words);
    for (char *next = words; (next = strpbrk(next, ",;\"")); next++) *next = ' ';
    TRY(cells_split(&r->cells, words, ' ', error));
    if (r->cells.count && is_all_text(&r->cells) &&
        (names_edge_ends(&r->cells) || !names_edge_ends(&r->comment)))
        swap_cells(&r->cells, &r->comment);
    return MSS_OK;
}

/* R's write.table has no name over its row names. */
static mss_status find_named_columns(TableReader *r, Error *error) {
    const Cells *cells = &r->cells;
    size_t named = r->header.count;
    OptionValue row_names = r->options[OPTION_ROW_NAMES];
    bool one_more = cells->count == named + 1;
    size_t offset = one_more && (row_names ? row_names == STATED_YES : cells->items->quoted);
    if (cells->count > named + offset || cells->written < named + offset) {
        if (!names_edge_ends(&r->header) || (one_more && row_names == STATED_NO)) return MSS_OK;
        return FAIL(error, MSS_INVALID,
                    "has %zu cells, and the header names %zu; name every column, or add ', row "
                    "names' after the file's name if the first only numbers the rows",
                    cells->count, named);
    }
    if (row_names == STATED_YES && !offset) r->header.items->text = "";
    TRY(find_entry_columns(&r->header, cells->items + offset, &r->entry, error));
    for (size_t k = 0; k < r->entry.count; k++) r->entry.places[k] += offset;
    r->table->index_count = r->entry.index_count;
    r->table->columns = r->entry.count;
    r->width = named + offset;
    return MSS_OK;
}

static mss_status begin_rows(TableReader *r, Error *error) {
    const Cells *cells = &r->cells, *header = &r->header;
    bool is_list = r->options[OPTION_INDICES];
    OptionValue stated = r->options[OPTION_ROW_NAMES];
    if (!r->has_header) r->empty_row = 0;
    if (!r->has_header && r->comment.count == cells->count &&
        (!is_list || names_edge_ends(&r->comment)))
        swap_cells(&r->header, &r->comment);
    if (is_list && header->count) TRY(find_named_columns(r, error));
    if (r->size == NAMED_ESTIMATES && header->count && header->count <= cells->written &&
        find_target_columns(header, cells->items, &r->entry, &r->name_place))
        r->width = header->count, r->table->columns = r->entry.count;
    if (r->entry.count) return MSS_OK;
    if (r->has_header && !is_list && !r->size && !r->options[OPTION_HEADER] &&
        names_edge_ends(header))
        return FAIL(error, MSS_INVALID,
                    "the header is that of an edge list; add ', indices from 0' or ', indices from "
                    "1' after the file's name, or ', header' if it is a matrix");
    if (r->has_header && r->separator != ' ' && header->count > cells->count)
        return FAIL(error, MSS_INVALID,
                    "has %zu cells, and the header has %zu; fill the empty cells, or start the "
                    "header with #",
                    cells->count, header->count);
    bool marked = (r->has_header && header->items->kind == CELL_EMPTY) || has_quoted_name(cells);
    if (stated == STATED_YES || (stated == UNSTATED && marked))
        r->names = ANY_NAMES;
    else if (stated == UNSTATED && cells->items->kind == CELL_TEXT && !is_list)
        r->names = TEXT_NAMES;
    r->width = cells->count;
    size_t columns = r->table->columns = cells->count - (r->names != NO_NAMES);
    r->first_row_digits = r->first_row_quoted = true;
    for (size_t k = r->names != NO_NAMES; k < cells->count; k++) {
        r->first_row_digits &= cells->items[k].digits_only;
        r->first_row_quoted &= cells->items[k].quoted && cells->items[k].mark != ',';
    }
    for (size_t k = r->names && header->count > columns; r->size && k < header->count; k++)
        list_add(&r->table->column_names, "%s", header->items[k].text);
    if (columns) return MSS_OK;
    return FAIL(error, MSS_INVALID, "has a row name and no value; remove ', row names'");
}

/* ---- The rows */

/* networkx ends an edge with {} or {'weight': 0.5}, which then stands for its weight. */
static mss_status read_edge_weight(TableReader *r, Error *error) {
    Cell *cell = &r->cells.items[r->cells.count - 1];
    if (*cell->text != '{' || !r->options[OPTION_INDICES] || r->entry.count) return MSS_OK;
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

static mss_status note_mark(TableReader *r, const Cell *cell, Error *error) {
    if (!cell->mark) return MSS_OK;
    if (r->mark && cell->mark != r->mark)
        return FAIL(error, MSS_INVALID,
                    "'%s' has a %s, and the table has decimal %ss; use one decimal mark, no "
                    "thousands separator, and one kind of separator between cells",
                    excerpt(cell->text).text, cell->mark == '.' ? "point" : "comma",
                    r->mark == '.' ? "point" : "comma");
    if (!r->mark) r->mark_line = r->line;
    r->mark = cell->mark;
    r->has_decimals = true;
    r->mark_is_decimal |= !cell->may_group;
    return MSS_OK;
}

static mss_status make_room(TableReader *r, size_t count, Error *error) {
    NumberTable *table = r->table;
    double *values = grow_array(table->values, r->count + count, &r->capacity, sizeof *values);
    if (values) table->values = values;
    size_t *lines = grow_array(table->lines, table->rows + 1, &r->line_capacity, sizeof *lines);
    if (lines) table->lines = lines;
    return values && lines ? MSS_OK : OUT_OF_MEMORY(error);
}

static mss_status require_sound_row(TableReader *r, Error *error) {
    const Cells *cells = &r->cells;
    size_t first_line = r->table->lines[0];
    if (r->empty_row) {
        r->line = r->empty_row;
        return FAIL(error, MSS_INVALID, "all its cells are empty; fill them, or remove the row");
    }
    if (r->names == TEXT_NAMES && cells->items->kind == CELL_NUMBER) {
        r->line = first_line;
        return FAIL(error, MSS_INVALID,
                    "has both text and numbers; correct it, start it with # if it is a title, or "
                    "add ', header' after the file's name");
    }
    if (r->names != NO_NAMES && cells->items->kind == CELL_EMPTY)
        return require_number(cells, 0, error);
    if (r->table->rows && !r->options[OPTION_ROW_NAMES] && cells->items->kind == CELL_TEXT &&
        names_total(cells->items->text))
        return FAIL(error, MSS_INVALID, "this row may add up the others; remove it, or rename it");
    /* Gephi marks the edges that it writes once and means both ways. */
    for (size_t k = 0; r->entry.count && !r->options[OPTION_SYMMETRIC] && k < cells->count; k++)
        if (same_word(cells->items[k].text, "undirected"))
            return FAIL(error, MSS_INVALID,
                        "this edge is undirected; add ', symmetric' after the file's name");
    if (cells->count == r->width) return MSS_OK;
    if (cells->count < r->width && cells->written >= r->width)
        return r->entry.count ? MSS_OK : require_number(cells, cells->count, error);
    r->uneven = r->size && r->names == NO_NAMES && !r->entry.count;
    if (r->uneven) return MSS_OK;
    bool has_two = size_max(cells->count, r->width) == 2 && r->separator == ',';
    return FAIL(error, MSS_INVALID,
                "has %zu value(s), and line %zu has %zu; give every row as many, with no cell "
                "empty%s",
                cells->count, first_line, r->width,
                has_two ? ", or add ', decimal comma' after the file's name" : "");
}

static mss_status add_row(TableReader *r, Error *error) {
    NumberTable *table = r->table;
    const Cell *cells = r->cells.items;
    size_t skipped = r->names != NO_NAMES;
    size_t count = r->entry.count ? r->entry.count : r->cells.count - skipped;
    TRY(read_edge_weight(r, error));
    TRY(make_room(r, count, error));
    table->lines[table->rows] = r->line;
    TRY(require_sound_row(r, error));
    for (size_t k = 0; k < count; k++) {
        size_t place = r->entry.count ? r->entry.places[k] : skipped + k;
        TRY(require_number(&r->cells, place, error));
        TRY(note_mark(r, &cells[place], error));
        table->values[r->count++] = cells[place].value;
    }
    if (r->size && (skipped || r->entry.count) && cells[r->name_place].kind == CELL_TEXT)
        list_add(&table->row_names, "%s", cells[r->name_place].text);
    r->first_column_digits &= cells->digits_only;
    if (table->rows == 1) r->first_row_quoted &= !cells[r->cells.count - 1].quoted;
    table->rows++;
    return MSS_OK;
}

static mss_status read_line(TableReader *r, char *line, Error *error) {
    size_t length = content_length(line);
    if (!length) return r->table->rows ? MSS_OK : read_comment(r, line, error);
    while (length && is_one_of(line[length - 1], " \t;")) length--;
    const char *start = line + size_min(strspn(line, " "), length);
    bool is_pair = r->only_pairs && has_decimal_comma(start, length - (size_t)(start - line));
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

/* Whether the values count 0, 1, 2 or 1, 2, 3. */
static bool counts_up(const double *values, size_t count, size_t stride) {
    for (size_t k = 0; k < count; k++)
        if (values[k * stride] != values[0] + (double)k) return false;
    return values[0] == 0 || (values[0] == 1 && count > 1);
}

static bool may_start_with_header(const TableReader *r) {
    const NumberTable *table = r->table;
    if (r->has_header || r->options[OPTION_HEADER] || table->rows < 2) return false;
    if (r->first_row_quoted) return true;
    /* Most edge lists start with 0 1, and many with 1 2 3. Many small matrices start with 1 2. */
    bool from_1 = table->values[0] == 1;
    bool is_usual =
        r->options[OPTION_INDICES] ? from_1 || table->columns == 2 : from_1 && table->columns == 2;
    return r->first_row_digits && !is_usual && counts_up(table->values, table->columns, 1);
}

static bool may_have_row_names(const TableReader *r, size_t first_row) {
    const NumberTable *table = r->table;
    size_t rows = table->rows - first_row;
    if (r->names != NO_NAMES || r->options[OPTION_ROW_NAMES] || table->columns < 2 ||
        !r->first_column_digits)
        return false;
    if (r->has_header && names_row_numbers(r->header.items->text)) return true;
    /* The edges of a ring or a chain count up, and the programs of graphs part them by blanks. */
    if (r->options[OPTION_INDICES] &&
        (table->columns < 3 || (r->separator == ' ' && !r->has_header)))
        return false;
    bool is_telling = rows > 2 || ((r->has_decimals || r->has_header) &&
                                   (rows == 2 || (r->size && r->separator != ' ')));
    return is_telling &&
           counts_up(table->values + first_row * table->columns, rows, table->columns);
}

mss_status refuse_readings(TableReading a, TableReading b, Error *error) {
    if (a.first_row != b.first_row)
        return FAIL(error, MSS_INVALID,
                    "the first row may be a header of column numbers; add ', header' or ', no "
                    "header' after the file's name");
    return FAIL(error, MSS_INVALID,
                "the first column may only number the rows; add ', row names' or ', no row names' "
                "after the file's name");
}

static mss_status require_clear_decimal_marks(TableReader *r, Error *error) {
    const OptionValue *options = r->options;
    /* A state's size may rule out one number a row. */
    if (r->only_pairs && !r->has_header && !options[OPTION_DECIMAL] && !options[OPTION_INDICES] &&
        !r->names && (!r->size || r->size == SIZE_MAX || r->size == r->table->rows)) {
        r->line = r->table->lines[0];
        return FAIL(error, MSS_INVALID,
                    "each row may be two whole numbers, or one with a decimal comma; add ', "
                    "decimal comma' or ', decimal point' after the file's name");
    }
    if (!r->mark || r->mark_is_decimal || (r->mark == ',') == (r->separator == ';')) return MSS_OK;
    r->line = r->mark_line;
    const char *mark = r->mark == ',' ? "comma" : "point";
    return FAIL(error, MSS_INVALID,
                "the %ss in its numbers may separate thousands, which must go; add ', decimal %s', "
                "if they do not, after the file's name",
                mark, mark);
}

static mss_status read_rows(TableReader *r, char *text, Error *error) {
    NumberTable *table = r->table;
    TRY(look_at_last_row(r, text, error));
    for (char *next; (next = next_line(&text));) {
        r->line++;
        TRY(read_line(r, next, error));
    }
    r->line = 0;
    if (!table->rows) return FAIL(error, MSS_INVALID, "has no numbers; give a table of them");
    if (table->column_names.failed || table->row_names.failed) return OUT_OF_MEMORY(error);
    TRY(require_clear_decimal_marks(r, error));
    if (r->uneven) table->rows = r->count, table->columns = 1;
    bool is_settled = r->uneven || r->entry.count;
    for (size_t row = 0; row <= (!is_settled && may_start_with_header(r)); row++)
        for (size_t column = 0; column <= (!is_settled && may_have_row_names(r, row)); column++)
            table->readings[table->reading_count++] = (TableReading){row, column};
    return MSS_OK;
}

mss_status table_read(char *text, const InputFile *file, size_t size, NumberTable *table,
                      size_t *line, Error *error) {
    OptionValue decimal = file->options[OPTION_DECIMAL];
    TableReader r = {.options = file->options,
                     .size = size,
                     .separator = find_separator(text, decimal == DECIMAL_COMMA ? ";\t" : ";\t,"),
                     .table = table,
                     .first_column_digits = true,
                     .only_pairs = true,
                     .mark_is_decimal = decimal != UNSTATED};
    if (decimal != UNSTATED) r.mark = decimal == DECIMAL_COMMA ? ',' : '.';
    mss_status status = read_rows(&r, text, error);
    free(r.cells.items);
    free(r.header.items);
    free(r.comment.items);
    *line = r.line;
    return status;
}
