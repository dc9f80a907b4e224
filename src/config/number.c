#include "config/number.h"

#include <math.h>
#include <strings.h>

#include "base/memory.h"
#include "base/text.h"
#include "config/characters.h"

enum { MAX_NUMBER_LENGTH = 1100 }; /* enough for any double, written out exactly */

static size_t count_digits(const char *text) {
    size_t count = 0;
    while (is_digit(text[count])) count++;
    return count;
}

static size_t sign_length(const char *text) {
    return *text == '+' || *text == '-';
}

/* Of the part after an exponent's letter; 0 without digits. */
static size_t signed_digits_length(const char *text) {
    size_t digits = count_digits(text + sign_length(text));
    return digits ? sign_length(text) + digits : 0;
}

size_t number_scan(const char *text, unsigned exponents, double *value) {
    size_t whole = count_digits(text + sign_length(text));
    size_t mantissa = sign_length(text) + whole;
    bool point = text[mantissa] == '.';
    size_t fraction = point ? count_digits(text + mantissa + 1) : 0;
    if (whole + fraction == 0) return 0;
    mantissa += point + fraction;

    const char *rest = text + mantissa;
    bool letter = is_one_of(*rest, exponents & EXPONENT_D ? "eEdD" : "eE");
    size_t power = signed_digits_length(rest + letter);
    if (!letter && !(exponents & EXPONENT_BARE && point && power == strlen("-100"))) power = 0;
    if (mantissa + power > MAX_NUMBER_LENGTH) return 0;

    char spelled[MAX_NUMBER_LENGTH + 2];
    memcpy(spelled, text, mantissa);
    spelled[mantissa] = 'e';
    memcpy(spelled + mantissa + 1, rest + letter, power);
    spelled[mantissa + 1 + power] = '\0';
    *value = strtod(spelled, NULL);
    return power ? mantissa + letter + power : mantissa;
}

bool has_decimal_comma(const char *text, size_t length) {
    size_t end = signed_digits_length(text);
    if (!end || text[end] != ',' || !is_digit(text[end + 1])) return false;
    end += 1 + count_digits(text + end + 1);
    if (is_one_of(text[end], "eEdD")) end += 1 + signed_digits_length(text + end + 1);
    return end == length;
}

mss_status refuse_decimal_comma(const char *text, Error *error) {
    if (!has_decimal_comma(text, strcspn(text, " ghmsGHMS"))) return MSS_OK;
    return FAIL(error, MSS_INVALID,
                "'%s' has a decimal comma; write a decimal point, and no thousands separator",
                excerpt(text).text);
}

bool number_read(const char *text, double *value) {
    size_t length = number_scan(text, EXPONENT_D, value);
    return length && !text[length] && isfinite(*value);
}

/* ---- Units */

typedef struct {
    const char *names; /* each between blanks */
    double size;
} NamedUnit;

static const NamedUnit time_units[] = {{" s sec secs second seconds ", 1},
                                       {" m min mins minute minutes ", 60},
                                       {" h hr hrs hour hours ", 3600},
                                       {" d day days ", 86400},
                                       {NULL, 0}};

/* A lone letter is a power of 1024, as it is for batch schedulers. */
static const NamedUnit memory_units[] = {{" b byte bytes ", 1}, {" kb ", 1e3},
                                         {" mb ", 1e6},         {" gb ", 1e9},
                                         {" tb ", 1e12},        {" k kib ", 0x1p10},
                                         {" m mib ", 0x1p20},   {" g gib ", 0x1p30},
                                         {" t tib ", 0x1p40},   {NULL, 0}};

/* Reads a number and its unit, and moves past them. NaN if either is missing. */
static double take_quantity(const char **text, const NamedUnit *units) {
    double value;
    size_t length = number_scan(*text, 0, &value);
    if (!length || value < 0) return NAN;
    const char *word = *text + length + strspn(*text + length, " ");
    size_t size = strcspn(word, " 0123456789");
    *text = word + size + strspn(word + size, " ");
    for (; units->names; units++)
        for (const char *name = units->names; name[1]; name = strchr(name + 1, ' '))
            if (strncasecmp(name + 1, word, size) == 0 && name[size + 1] == ' ')
                return value * units->size;
    return NAN;
}

/* [D-]HH:MM:SS. Two fields are refused: schedulers disagree on what they mean. */
static double clock_seconds(const char *text) {
    static const struct {
        char end;
        double seconds, limit;
    } fields[] = {{'-', 86400, INFINITY}, {':', 3600, INFINITY}, {':', 60, 60}, {'\0', 1, 60}};
    double total = 0;
    for (size_t i = strchr(text, '-') ? 0 : 1; i < sizeof fields / sizeof *fields; i++) {
        double value;
        size_t digits = count_digits(text);
        if (text[digits] != fields[i].end || !number_scan(text, 0, &value) ||
            value >= fields[i].limit || !digits)
            return NAN;
        total += value * fields[i].seconds;
        text += digits + 1;
    }
    return total;
}

bool seconds_read(const char *text, double *seconds) {
    if (strchr(text, ':')) {
        *seconds = clock_seconds(text);
    } else {
        *seconds = take_quantity(&text, time_units);
        while (*text && isfinite(*seconds)) *seconds += take_quantity(&text, time_units);
    }
    return isfinite(*seconds);
}

bool bytes_read(const char *text, double *bytes) {
    *bytes = take_quantity(&text, memory_units);
    return !*text && isfinite(*bytes);
}

/* ---- Lists */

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
    return !*after && (is_word(item, length, "...") || is_word(item, length, "&"));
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

static mss_status refuse_comma(const char *text, size_t length, Error *error) {
    return FAIL(error, MSS_INVALID,
                "'%s' may have a decimal comma; write a decimal point, or a blank after the comma "
                "if these are two numbers",
                excerpt_of(text, length).text);
}

static mss_status add_field(NumberList *list, const char *field, size_t length, Error *error) {
    if (has_decimal_comma(field, length) && (!list->pair || list->count))
        return refuse_comma(field, length, error);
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

/* ---- Formulas */

mss_status formula_read(FormulaEvaluator *evaluate, const char *text, double *value, Error *error) {
    if (!evaluate) return FAIL(error, MSS_INVALID, "it is no number");
    if (is_digit(*text) && !text[strspn(text, "0123456789.-")] && strchr(text, '-'))
        return FAIL(error, MSS_INVALID, "a difference needs blanks around its minus");
    return evaluate(text, value, error);
}

size_t span_outside_parentheses(const char *text, const char *stops) {
    size_t at = 0;
    for (long depth = 0; text[at] && (depth > 0 || !is_one_of(text[at], stops)); at++)
        depth += (text[at] == '(') - (text[at] == ')');
    return at;
}

#define BETWEEN_FORMULAS " ,;:[]{}\"'"

/* A blank ends an item unless it stands beside an operator. */
static size_t formula_length(const char *text) {
    for (size_t at = 0;;) {
        at += span_outside_parentheses(text + at, BETWEEN_FORMULAS);
        const char *next = text + at + strspn(text + at, " ");
        bool joined = is_one_of(text[at - 1], "+-*/^") || is_one_of(*next, "*/^") ||
                      (is_one_of(*next, "+-") && next[1] == ' ');
        if (text[at] != ' ' || !joined) return at;
        at = (size_t)(next - text);
    }
}

/* pi -1 and 0,5*pi may each be one item or two. A state's count tells which the second is. */
static mss_status require_clear_item_end(const char *list, const char *end, bool counted,
                                         Error *error) {
    const char *next = end + strspn(end, " ");
    if (*end == ' ' && is_one_of(*next, "+-"))
        return FAIL(error, MSS_INVALID,
                    "'%s' may subtract or start another value; write commas between the values, "
                    "and blanks on both sides of an operator or on neither",
                    excerpt(next).text);
    bool between_digits = *end == ',' && is_digit(end[-1]) && is_digit(end[1]);
    return between_digits && !counted ? refuse_comma(list, SIZE_MAX, error) : MSS_OK;
}

static mss_status append_value(FormulaEvaluator *evaluate, const char *item, size_t length,
                               Text *numbers, Error *error) {
    char *formula = strndup(item, length);
    if (!formula) return OUT_OF_MEMORY(error);
    double value;
    mss_status status = formula_read(evaluate, formula, &value, error);
    free(formula);
    if (status == MSS_OK) text_printf(numbers, "%s", decimal(value).text);
    if (status != MSS_INVALID) return status;
    Error cause = *error;
    return FAIL(error, status, "'%s' is not a number or a constant formula (%s); correct it",
                excerpt_of(item, length).text, cause.text);
}

static mss_status append_items(FormulaEvaluator *evaluate, const char *list, bool fortran,
                               Text *numbers, Error *error) {
    const char *last_end = NULL;
    bool last_was_formula = false;
    for (const char *next = list;;) {
        for (; is_one_of(*next, BETWEEN_FORMULAS); next++) {
            text_append(numbers, next, 1);
            if (*next == ',' && last_was_formula && next[1] != ' ') text_append(numbers, " ", 1);
        }
        if (!*next) return MSS_OK;
        size_t length = formula_length(next), repeat;
        double value;
        bool is_formula = !read_item(next, length, fortran, &value, &repeat);
        if (last_end && (is_formula || last_was_formula))
            TRY(require_clear_item_end(list, last_end, fortran, error));
        if (is_formula && next > list && next[-1] == ',' && !last_was_formula)
            text_append(numbers, " ", 1);
        if (is_formula)
            TRY(append_value(evaluate, next, length, numbers, error));
        else
            text_append(numbers, next, length);
        last_end = next += length;
        last_was_formula = is_formula;
    }
}

mss_status replace_formulas(FormulaEvaluator *evaluate, const char *list, bool fortran,
                            char **numbers, Error *error) {
    Text text = {0};
    char *items = strdup(list);
    if (!items) return OUT_OF_MEMORY(error);
    /* Parentheses around the whole make a tuple, if they hold a comma. */
    size_t inside = *items == '(' ? span_outside_parentheses(items + 1, ")") : 0;
    if (inside && inside + 2 == strlen(items) && span_outside_parentheses(items + 1, ",") < inside)
        items[0] = '[', items[inside + 1] = ']';
    mss_status status = append_items(evaluate, items, fortran, &text, error);
    free(items);
    *numbers = text_take(&text);
    return status == MSS_OK && !*numbers ? OUT_OF_MEMORY(error) : status;
}

/* ---- The values of a [sweep] line */

enum { MAX_SWEEP_VALUES = 100000 };
enum { FIRST, STEP, LAST, RANGE_PARTS };

static mss_status read_range(const char *text, double range[RANGE_PARTS], Error *error) {
    const char *next = text + strspn(text, "[ ");
    for (size_t part = 0; part < RANGE_PARTS; part++) {
        size_t length = number_scan(next, EXPONENT_D, &range[part]);
        if (has_decimal_comma(next, strcspn(next, ": ]")))
            return refuse_comma(next, strcspn(next, ": ]"), error);
        next += length + strspn(next + length, "] ");
        if (!length || !isfinite(range[part]) || *next != (part == LAST ? '\0' : ':'))
            return FAIL(error, MSS_INVALID,
                        "'%s' is not a range; write first:step:last, as in "
                        "0:0.2:1.2",
                        excerpt(text).text);
        if (part != LAST) next += 1 + strspn(next + 1, " ");
    }
    return MSS_OK;
}

/* Multiplies the range by the power of ten that makes it whole, and returns that power (or 1).
 * Stepping is then exact, and one division gives the double that the user would have typed. */
static double make_whole(double range[RANGE_PARTS]) {
    double scale = 1;
    for (int decimals = 0; decimals <= 22; decimals++) { /* 1e22 is the last exact power */
        bool whole = true;
        for (size_t part = 0; part < RANGE_PARTS; part++) {
            double scaled = round(range[part] * scale);
            whole = whole && fabs(scaled) < 0x1p52 && scaled / scale == range[part];
        }
        if (whole) {
            for (size_t part = 0; part < RANGE_PARTS; part++)
                range[part] = round(range[part] * scale);
            return scale;
        }
        scale *= 10;
    }
    return 1;
}

static mss_status allocate_values(double count, double **values, Error *error) {
    if (count < 1) return FAIL(error, MSS_INVALID, "has no values; give some");
    if (count > MAX_SWEEP_VALUES)
        return FAIL(error, MSS_INVALID,
                    "has %.10g values, and the limit of a sweep is %d; give fewer", count,
                    MAX_SWEEP_VALUES);
    *values = new_doubles((size_t)count, 1);
    return *values ? MSS_OK : OUT_OF_MEMORY(error);
}

static mss_status range_values(const char *text, double **values, size_t *count, Error *error) {
    double range[RANGE_PARTS];
    TRY(read_range(text, range, error));
    double scale = make_whole(range), steps = (range[LAST] - range[FIRST]) / range[STEP];
    if (range[STEP] == 0 || steps < 0)
        return FAIL(error, MSS_INVALID,
                    "the step of '%s' never reaches the last value; write "
                    "first:step:last",
                    excerpt(text).text);
    const double rounding = 1e-9;
    double points = floor(steps + rounding) + 1;
    TRY(allocate_values(points, values, error));
    *count = (size_t)points;
    for (size_t i = 0; i < *count; i++)
        (*values)[i] = (range[FIRST] + (double)i * range[STEP]) / scale + 0.0;
    if (points > 1 && steps - (points - 1) < rounding) (*values)[*count - 1] = range[LAST] / scale;
    return MSS_OK;
}

mss_status config_sweep_values(const SourceLine *line, double **values, size_t *count,
                               Error *error) {
    *values = NULL;
    *count = 0;
    if (strchr(line->value, ':')) return range_values(line->value, values, count, error);
    NumberList list = {0};
    TRY(number_list_add(&list, line->value, error));
    TRY(allocate_values((double)list.count, values, error));
    *count = list.count;
    return number_list_add(&(NumberList){.values = *values, .capacity = *count}, line->value,
                           error);
}
