#include "config/data/matrix_market.h"

#include <strings.h>

#include "base/memory.h"
#include "base/record.h"
#include "config/characters.h"
#include "config/data/cells.h"
#include "config/text_file.h"

typedef struct {
    bool coordinate, pattern;
    double mirror; /* what a value is multiplied by across the diagonal; 0 in a general matrix */
    size_t rows, columns, expected, found;
    size_t row, column; /* of the next value of an array, which is stored by columns */
    bool has_upper, has_lower;
    Cells cells;
} Market;

static const char *after_percents(const char *text) {
    return text + strspn(text, " \t\n%");
}

bool is_matrix_market(const char *text) {
    return strncasecmp(after_percents(text), "MatrixMarket", strlen("MatrixMarket")) == 0;
}

static bool is_among(const Cell *cell, const char *const *words) {
    while (*words && !same_word(cell->text, *words)) words++;
    return *words;
}
#define IS(cell, ...) is_among(cell, (const char *[]){__VA_ARGS__, NULL})

static mss_status read_banner(Market *m, Error *error) {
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

static mss_status require_numbers(const Market *m, size_t count, Error *error) {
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

static size_t first_row(const Market *m) {
    return m->mirror == 0 ? 0 : m->column + (m->mirror < 0);
}

static mss_status read_sizes(Market *m, Error *error) {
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

static mss_status read_place(Market *m, DataEntry *entry, Error *error) {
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

static mss_status read_entry(Market *m, size_t line, DataEntries *entries, Error *error) {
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

static mss_status read_lines(Market *m, char *text, DataEntries *entries, size_t *line,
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

mss_status matrix_market_read(char *text, DataEntries *entries, DataArray *array, size_t *line,
                              Error *error) {
    Market m = {0};
    mss_status status = read_lines(&m, text, entries, line, error);
    free(m.cells.items);
    entries->repeats_add_up = true;
    array->rank = 2;
    array->shape[0] = m.rows;
    array->shape[1] = m.columns;
    return status;
}
