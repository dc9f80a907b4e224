#include "config/number_list.h"

#include <math.h>
#include <strings.h>

#include "base/memory.h"
#include "config/characters.h"
#include "config/number.h"

/* A field lies between gaps, and holds items between commas. */
#define GAPS " ;[](){}\"'"
#define SEPARATORS GAPS ","

enum { MAX_REPEAT = 1000000000 };

static bool is_word(const char *item, size_t length, const char *word) {
    return strlen(word) == length && strncasecmp(item, word, length) == 0;
}

/* What numpy, MATLAB and Fortran put around the numbers of an array. */
static bool is_decoration(const char *item, size_t length) {
    if (is_digit(*item) || *item == '-') return false;
    if (strncmp(item, "dtype=", strlen("dtype=")) == 0) return true;
    if (item[length] == '(')
        return is_word(item, length, "array") || is_word(item, length, "np.array") ||
               is_word(item, length, "np.float64") || is_word(item, length, "np.float32");
    const char *after = item + length + strspn(item + length, " ");
    if (is_word(item, length, "...") || is_word(item, length, "&")) return !*after;
    return false;
}

bool is_error_cell(const char *text) {
    if (*text != '#') return false;
    size_t length = strspn(text + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ/0");
    return is_word(text + 1, length, "n/a") ||
           (length && is_one_of(text[1 + length], "!?") && is_one_of(text[1], "DNRV"));
}

bool read_not_finite(const char *item, size_t length, double *value) {
    size_t sign = is_one_of(*item, "+-");
    item += sign;
    length -= sign;
    *value = is_word(item, length, "inf") || is_word(item, length, "infinity") ? INFINITY : NAN;
    return isinf(*value) || is_word(item, length, "nan") || is_word(item, length, "na") ||
           is_word(item, length, "n/a") || is_error_cell(item);
}

static bool read_item(const char *item, size_t length, bool fortran, double *value,
                      size_t *repeat) {
    *repeat = 1;
    size_t digits = strspn(item, "0123456789");
    if (fortran && digits && item[digits] == '*') {
        if (!number_scan(item, 0, value) || *value < 1 || *value > MAX_REPEAT) return false;
        *repeat = (size_t)*value;
        item += digits + 1;
        length -= digits + 1;
    }
    if (!length) return false;
    return number_scan(item, EXPONENT_D | (fortran ? EXPONENT_BARE : 0), value) == length ||
           read_not_finite(item, length, value);
}

bool starts_with_number(const char *line) {
    for (;;) {
        line += strspn(line, SEPARATORS);
        size_t length = strcspn(line, SEPARATORS), repeat;
        double value;
        if (!is_decoration(line, length)) return read_item(line, length, true, &value, &repeat);
        line += length;
    }
}

static mss_status add_item(NumberList *list, const char *item, size_t length, Error *error) {
    if (is_decoration(item, length)) return MSS_OK;
    double value;
    size_t repeat;
    if (!read_item(item, length, list->fortran, &value, &repeat))
        return FAIL(error, MSS_INVALID, "value %zu, '%s', is not a number; correct or remove it",
                    list->count + 1, excerpt_of(item, length).text);
    if (!isfinite(value))
        return FAIL(error, MSS_INVALID, "value %zu, '%s', is %s; every value must be finite",
                    list->count + 1, excerpt_of(item, length).text,
                    isnan(value) ? "NaN" : "infinite");
    for (size_t i = list->count; i < size_min(list->count + repeat, list->capacity); i++)
        list->values[i] = value;
    list->count += repeat;
    return MSS_OK;
}

static mss_status add_comma_number(NumberList *list, const char *field, size_t length,
                                   Error *error) {
    Excerpt number = excerpt_of(field, length);
    char *comma = strchr(number.text, ',');
    if (!list->comma_is_point || !comma) {
        list->met_decimal_comma = true;
        return FAIL(error, MSS_INVALID,
                    "'%s' may have a decimal comma; write a decimal point, or a blank after the "
                    "comma if these are two numbers",
                    number.text);
    }
    *comma = '.';
    return add_item(list, number.text, strlen(number.text), error);
}

static mss_status add_field(NumberList *list, const char *field, size_t length, Error *error) {
    if (has_decimal_comma(field, length) && (list->comma_is_point || !list->pair || list->count))
        return add_comma_number(list, field, length, error);
    if (list->comma_is_point && strcspn(field, GAPS ".,") < length)
        return FAIL(error, MSS_INVALID, "'%s' among decimal commas; write decimal points only",
                    excerpt_of(field, length).text);
    for (size_t at = 0; at < length;) {
        size_t size = strcspn(field + at, SEPARATORS);
        if (size) TRY(add_item(list, field + at, size, error));
        at += size + 1;
    }
    return MSS_OK;
}

/* A spreadsheet's accounting format writes -2.5 as (2.5). */
static mss_status refuse_parenthesised(const char *line, Error *error) {
    for (const char *open = strchr(line, '('); open; open = strchr(open + 1, '(')) {
        double value;
        size_t length = number_scan(open + 1, EXPONENT_D, &value);
        if (length && open[1 + length] == ')' && (open == line || is_one_of(open[-1], SEPARATORS)))
            return FAIL(error, MSS_INVALID,
                        "'%s' may be negative; write it without parentheses, and with its sign",
                        excerpt_of(open, length + 2).text);
    }
    return MSS_OK;
}

mss_status number_list_add(NumberList *list, const char *line, Error *error) {
    TRY(refuse_parenthesised(line, error));
    for (line += strspn(line, GAPS); *line; line += strspn(line, GAPS)) {
        size_t length = strcspn(line, GAPS);
        TRY(add_field(list, line, length, error));
        line += length;
    }
    return MSS_OK;
}
