#include "config/data/cells.h"

#include <math.h>

#include "base/memory.h"
#include "config/characters.h"
#include "config/number.h"
#include "config/number_list.h"

/* Within a line only a # after a blank starts a comment, so that 5 % is not read as 5. */
size_t content_length(const char *line) {
    size_t at = strspn(line, " \t");
    if (is_one_of(line[at], "%!") || strncmp(line + at, "//", 2) == 0) return 0;
    for (bool quoted = false; line[at] && line[at] != '\n'; at++) {
        quoted ^= line[at] == '"';
        if (line[at] != '#' || quoted || is_error_cell(line + at)) continue;
        if (!at || is_one_of(line[at - 1], " \t")) break;
    }
    return at;
}

/* What follows a '{' is networkx's dictionary of an edge. */
static bool separates(const char *line, size_t length, char separator) {
    bool quoted = false;
    for (size_t at = 0; at < length && line[at] != '{'; at++) {
        quoted ^= line[at] == '"';
        if (quoted || line[at] != separator) continue;
        bool is_padding = separator == '\t' && (!at || is_one_of(line[at - 1], ",\t"));
        if (!is_padding) return true;
    }
    return false;
}

char find_separator(const char *text, const char *candidates) {
    for (; *candidates; candidates++) {
        size_t lines = 0, separated = 0;
        for (const char *line = text; *line; line += *line == '\n') {
            size_t length = content_length(line);
            while (length && is_one_of(line[length - 1], " \t;,")) length--;
            lines += length > 0;
            separated += separates(line, length, *candidates);
            line += strcspn(line, "\n");
        }
        if (separated && 2 * separated >= lines) return *candidates;
    }
    return ' ';
}

static bool read_number(char *text, Cell *cell) {
    size_t sign = is_one_of(*text, "+-"), whole = strspn(text + sign, "0123456789");
    char *mark = text + sign + whole, written = *mark;
    if (written == ',') *mark = '.';
    size_t length = number_scan(text, EXPONENT_D | EXPONENT_BARE, &cell->value);
    *mark = written;
    if (!length || text[length]) return false;
    cell->digits_only = !sign && !written;
    if (!is_one_of(written, ".,")) return true;
    cell->mark = written;
    cell->may_group =
        whole && whole <= 3 && text[sign] != '0' && strspn(mark + 1, "0123456789") == 3 && !mark[4];
    return true;
}

/* In a first line these must not pass for a header. */
static bool stands_for_missing(const char *text) {
    return (is_one_of(*text, "-?.") && !text[1]) || same_word(text, "none") ||
           same_word(text, "null");
}

static Cell read_cell(char *text) {
    make_plain(text);
    text += strspn(text, " ");
    size_t length = strlen(text);
    while (length && text[length - 1] == ' ') length--;
    Cell cell = {.quoted = length > 1 && is_one_of(*text, "\"'") && text[length - 1] == *text};
    if (cell.quoted) text++, length -= 2;
    text[length] = '\0';
    cell.text = text;
    cell.kind = length ? CELL_NUMBER : CELL_EMPTY;
    if (!length || read_number(text, &cell) || read_not_finite(text, length, &cell.value))
        return cell;
    cell.value = same_word(text, "true");
    if (cell.value == 0 && !same_word(text, "false"))
        cell.kind = is_digit(text[strspn(text, "+-.,([$ ")]) || stands_for_missing(text)
                        ? CELL_GARBLED
                        : CELL_TEXT;
    return cell;
}

static char *end_of_cell(char *text, char separator) {
    for (bool quoted = false; *text && (quoted || *text != separator); text++) {
        quoted ^= *text == '"';
        if (*text == '{' && !quoted) return text + strlen(text);
    }
    return text;
}

mss_status cells_split(Cells *cells, char *line, char separator, Error *error) {
    if (separator == ' ') make_plain(line);
    size_t length = content_length(line);
    /* MATLAB ends a row with a semicolon. */
    while (length && line[length - 1] != separator && is_one_of(line[length - 1], " \t;")) length--;
    line[length] = '\0';
    bool quoted = false;
    for (size_t at = 0; at < length; at++) quoted ^= line[at] == '"';
    if (quoted)
        return FAIL(error, MSS_INVALID, "a quote is not closed; keep each cell on one line");
    cells->count = cells->written = 0;
    for (bool more = line[strspn(line, " \t")]; more;) {
        if (separator == ' ' && !*(line += strspn(line, " "))) break;
        if (cells->written == cells->capacity) {
            size_t capacity = 2 * cells->capacity + 16;
            Cell *items = realloc(cells->items, size_product(capacity, sizeof *items));
            if (!items) return OUT_OF_MEMORY(error);
            cells->items = items;
            cells->capacity = capacity;
        }
        char *end = end_of_cell(line, separator);
        more = *end;
        *end = '\0';
        Cell cell = cells->items[cells->written++] = read_cell(line);
        if (cell.kind != CELL_EMPTY) cells->count = cells->written;
        line = end + more;
    }
    return MSS_OK;
}

mss_status require_number(const Cells *cells, size_t column, Error *error) {
    const Cell *cell = &cells->items[column];
    if (cell->kind == CELL_NUMBER && isfinite(cell->value)) return MSS_OK;
    if (cell->kind == CELL_EMPTY)
        return FAIL(error, MSS_INVALID, "column %zu is empty; give every value, also a 0",
                    column + 1);
    const char *fault =
        cell->kind == CELL_NUMBER ? "is missing or not finite; give a finite number"
        : *cell->text == '{' ? "belongs to an edge list; add ', indices from 0' or ', indices from "
                               "1' after the file's name"
        : cell->kind == CELL_GARBLED && strchr(cell->text, ',')
            ? "is not a number; write no thousands separators, and one kind of separator between "
              "cells, or add ', decimal comma' after the file's name"
            : "is not a number; correct it, or start a line of text with #";
    return FAIL(error, MSS_INVALID, "column %zu, '%s', %s", column + 1, excerpt(cell->text).text,
                fault);
}
