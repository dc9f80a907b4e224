/* The cells of a line of a table: where they end, what they hold, and what their names mean. */
#include <ctype.h>
#include <math.h>

#include "base/memory.h"
#include "config/characters.h"
#include "config/number.h"
#include "config/table.h"

/* Within a line a comment starts after a blank or a digit, and % only before a word, so that 5 % is
 * not read as 5. */
static bool starts_comment(const char *mark, bool starts_line) {
    if (!starts_line && !is_one_of(mark[-1], " \t0123456789")) return false;
    if (*mark == '%')
        return starts_line || isalpha((unsigned char)mark[1 + strspn(mark + 1, " %")]);
    if (!starts_line && is_digit(mark[-1]) && !is_one_of(mark[1], " /")) return false;
    return *mark == '!' || (*mark == '/' && mark[1] == '/') ||
           (*mark == '#' && !is_error_cell(mark));
}

size_t content_length(const char *line) {
    size_t start = strspn(line, " \t"), at = start;
    /* As in a config, unless the semicolon follows an empty cell. */
    const char *rest = line + start + 1;
    if (rest[-1] == ';' && *rest == ' ' && isalpha((unsigned char)rest[1]) &&
        rest[strcspn(rest, ";\n")] != ';')
        return 0;
    for (bool quoted = false; at += strcspn(line + at, "\"#%!/\n"), line[at] && line[at] != '\n';
         at++) {
        quoted ^= line[at] == '"';
        if (!quoted && starts_comment(line + at, at == start)) break;
    }
    return at == start ? 0 : at;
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
        if (!strchr(text, *candidates)) continue;
        size_t lines = 0, separated = 0;
        for (const char *line = text; *line; line += *line == '\n') {
            size_t length = content_length(line);
            while (length && is_one_of(line[length - 1], " \t;,")) length--;
            bool separate = separates(line, length, *candidates);
            lines += separate || strcspn(line, "0123456789\n") < length;
            separated += separate;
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
    /* MATLAB ends a row with a semicolon, and a column may end each with a comma. */
    const char *endings = separator == ' ' ? " ;," : " \t;";
    while (length && (separator == ' ' || line[length - 1] != separator) &&
           is_one_of(line[length - 1], endings))
        length--;
    line[length] = '\0';
    bool quoted = false;
    for (size_t at = 0; at < length; at++) quoted ^= line[at] == '"';
    if (quoted)
        return FAIL(error, MSS_INVALID, "a quote is not closed; keep each cell on one line");
    cells->count = cells->written = 0;
    for (bool more = line[strspn(line, " \t")]; more;) {
        if (separator == ' ' && !*(line += strspn(line, " "))) break;
        Cell *items = grow_array(cells->items, cells->written + 1, &cells->capacity, sizeof *items);
        if (!items) return OUT_OF_MEMORY(error);
        cells->items = items;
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
        : cell->kind == CELL_GARBLED && strpbrk(cell->text, ", ")
            ? "is not a number; write no thousands separators, and one kind of separator between "
              "cells, or add ', decimal comma' after the file's name"
            : "is not a number; correct it, or start a line of text with #";
    return FAIL(error, MSS_INVALID, "column %zu, '%s', %s", column + 1, excerpt(cell->text).text,
                fault);
}

/* ---- The names in a header */

/* Whether the name is among the words, each of which stands between blanks. Letter case,
 * punctuation and an ending that says nothing do not count: FromNodeId is "from". */
static bool is_named(const char *name, const char *words) {
    static const char *const endings[] = {"id", "idx", "index", "node"};
    char word[32] = " ";
    size_t length = 1;
    for (; *name && length < sizeof word - 2; name++)
        if (!is_one_of(*name, " _.:-")) word[length++] = (char)tolower((unsigned char)*name);
    for (size_t k = 0; k < sizeof endings / sizeof *endings; k++) {
        size_t size = strlen(endings[k]);
        if (length > size + 1 && strncmp(word + length - size, endings[k], size) == 0)
            length -= size;
    }
    memcpy(word + length, " ", sizeof " ");
    return strstr(words, word);
}

bool names_row_numbers(const char *name) {
    return !*name || is_named(name, " id idx index edge key unnamed0 ");
}

bool names_total(const char *name) {
    return is_named(name, " total totals grandtotal sum ");
}

/* How many columns have one of these names. *place is the last of them. */
static size_t find_columns(const Cells *header, const char *words, size_t *place) {
    size_t found = 0;
    for (size_t k = 0; k < header->count; k++)
        if (is_named(header->items[k].text, words)) *place = k, found++;
    return found;
}

/* u and v come last, since they name fields as often as the ends of an edge. */
static const char *const edge_ends[][2] = {
    {" source sources src from origin ", " target targets tgt to dst dest destination sink "},
    {" row rows ", " col cols column columns "},
    {" node1 nodea ", " node2 nodeb "},
    {" pre ", " post "},
    {" i ", " j "},
    {" u ", " v "}};
enum { END_NAMES = sizeof edge_ends / sizeof *edge_ends };

/* How many pairs of columns bear the first `count` kinds of names. */
static size_t find_edge_ends(const Cells *header, size_t count, size_t ends[2]) {
    size_t pairs = 0;
    for (size_t k = 0, first = 0, second = 0; k < count; k++) {
        size_t found = find_columns(header, edge_ends[k][0], &first) *
                       find_columns(header, edge_ends[k][1], &second);
        if (found) ends[0] = first, ends[1] = second;
        pairs += found;
    }
    return pairs;
}

bool names_edge_ends(const Cells *header) {
    return find_edge_ends(header, END_NAMES - 1, (size_t[2]){0});
}

static mss_status refuse_names(const char *fault, Error *error) {
    return FAIL(error, MSS_INVALID,
                "the header %s; name the indices source and target, or i, j, k and l, the value "
                "weight, and a column that is neither id",
                fault);
}

/* Adds k and l to i and j, unless one of them is all that can hold the value. */
static void add_further_indices(const Cells *header, bool has_value, EntryColumns *columns) {
    static const char *const names[] = {" k ", " l "};
    size_t others = 0;
    for (size_t k = 0; k < header->count; k++) others += !names_row_numbers(header->items[k].text);
    if (!is_named(header->items[columns->places[0]].text, " i ")) return;
    for (size_t k = 0; k < 2 && (has_value || others > columns->count + 1); k++) {
        if (find_columns(header, names[k], &columns->places[columns->count]) != 1) return;
        columns->count++;
    }
}

/* One column of numbers after the indices is the value, unless its name is that of a label. */
static mss_status find_unnamed_value(const Cells *header, const Cell *row,
                                     const EntryColumns *columns, size_t *value, Error *error) {
    size_t indices_passed = 0;
    for (size_t k = 0; k < header->count; k++) {
        const char *name = header->items[k].text;
        bool is_index = false;
        for (size_t axis = 0; axis < columns->count; axis++) is_index |= columns->places[axis] == k;
        indices_passed += is_index;
        bool is_label = is_named(name, " label name type kind class group color colour time "
                                       "timeset timestamp interval date year directed ");
        if (is_index || names_row_numbers(name) || row[k].kind == CELL_TEXT ||
            (is_label && row[k].kind != CELL_NUMBER))
            continue;
        if (is_label || indices_passed < columns->count || *value < header->count)
            return refuse_names("does not say which column holds the values, if any", error);
        *value = k;
    }
    return MSS_OK;
}

/* Without names for the indices, they are what is left beside a named value or id. */
static void add_remaining_columns(const Cells *header, size_t *value, EntryColumns *columns) {
    size_t none = header->count, id = none, places[MOST_DATA_INDICES + 1], count = 0;
    for (size_t k = 0; k < header->count; k++) {
        if (names_row_numbers(header->items[k].text))
            id = k;
        else if (k != *value && count++ <= MOST_DATA_INDICES)
            places[count - 1] = k;
    }
    if (*value != none && !count && id != none) places[count++] = id;
    if (*value == none && (id == none || count < 2)) return;
    if (count - (*value == none) > MOST_DATA_INDICES) return;
    if (*value == none && count > 2) *value = places[--count];
    memcpy(columns->places, places, count * sizeof *places);
    columns->count = count;
}

mss_status find_entry_columns(const Cells *header, const Cell *row, EntryColumns *columns,
                              Error *error) {
    *columns = (EntryColumns){0};
    size_t value = header->count, pairs = find_edge_ends(header, END_NAMES, columns->places);
    if (pairs > 1) return refuse_names("names the indices twice", error);
    if (find_columns(header, " weight weights edgeweight w value values val vals data ", &value) >
        1)
        return refuse_names("names the value twice", error);
    columns->count = 2 * pairs;
    if (pairs)
        add_further_indices(header, value < header->count, columns);
    else
        add_remaining_columns(header, &value, columns);
    if (pairs && value == header->count)
        TRY(find_unnamed_value(header, row, columns, &value, error));
    columns->index_count = columns->count;
    if (columns->count && value < header->count) columns->places[columns->count++] = value;
    return MSS_OK;
}

/* ---- Targets */

static bool names_errors(const char *name) {
    static const char *const WORDS[] = {"err", "sigma", "std", "uncertainty", "deviation"};
    for (size_t k = 0; k < sizeof WORDS / sizeof *WORDS; k++)
        if (strcasestr(name, WORDS[k])) return true;
    return same_word(name, "sd") || same_word(name, "se");
}

static bool names_values(const char *name) {
    return same_word(name, "value") || same_word(name, "mean") || same_word(name, "target");
}

/* A value without such a name must be the only other number, beside those of the rows. */
bool find_target_columns(const Cells *header, const Cell *row, EntryColumns *columns,
                         size_t *name) {
    EntryColumns found = {.count = 2};
    size_t errors = 0, named = 0, others = 0, text = SIZE_MAX;
    for (size_t k = 0; k < header->count; k++) {
        const char *title = header->items[k].text;
        if (row[k].kind == CELL_TEXT && !names_errors(title) && !names_values(title))
            text = size_min(text, k);
        else if (names_errors(title))
            found.places[1] = k, errors++;
        else if (names_values(title))
            found.places[0] = k, named++;
        else if (*title && !names_row_numbers(title) && !named)
            found.places[0] = k, others++;
    }
    if (errors != 1 || text == SIZE_MAX || (named ? named : others) != 1) return false;
    *columns = found, *name = text;
    return true;
}
