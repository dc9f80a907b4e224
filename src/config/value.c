/* The typed value of a key in the table, from text and back. */
#include <ctype.h>
#include <float.h>
#include <math.h>
#include <stdio.h>

#include "base/memory.h"
#include "config/characters.h"
#include "config/command_line.h"
#include "config/input_file.h"
#include "config/keys.h"

#define FIELD(type, settings, key) (*(type *)((char *)(settings) + (key)->offset))

static bool holds_text(const Key *key) {
    return key->type >= KEY_WORD;
}

ValueStyle value_style(const Key *key) {
    switch (key->type) {
    case KEY_NAMES:
        return STYLE_NAMES;
    case KEY_PATH:
        return STYLE_PATH;
    case KEY_COMMAND:
        return STYLE_COMMAND;
    case KEY_STATE:
        return STYLE_STATE;
    default:
        return STYLE_SINGLE;
    }
}

/* ---- Numbers */

/* "auto" or "none" if the key takes it, or NULL. */
static const char *unset_word(const Key *key) {
    return key->default_text && !is_digit(key->default_text[0]) ? key->default_text : NULL;
}

static bool in_range(double value, KeyRange range) {
    return (range.open_low ? value > range.low : value >= range.low) &&
           (range.open_high ? value < range.high : value <= range.high);
}

static mss_status refuse_number(const Key *key, const char *text, const char *fault, Error *error) {
    static const char *const forms[] = {[KEY_COUNT] = "a whole number",
                                        [KEY_REAL] = "a number",
                                        [KEY_SECONDS] = "a time (90s, 30m, 2h, 1d or HH:MM:SS)",
                                        [KEY_BYTES] = "a size (500MB, 2G or 1.5GiB)"};
    KeyRange range = key->range;
    char upper[64] = "";
    if (isfinite(range.high))
        snprintf(upper, sizeof upper, " and %s %s", range.open_high ? "below" : "at most",
                 decimal(range.high).text);
    const char *word = unset_word(key);
    return FAIL(error, MSS_INVALID, "'%s' is %s; give %s %s %s%s%s%s", excerpt(text).text, fault,
                forms[key->type], range.open_low ? "above" : "of at least", decimal(range.low).text,
                upper, word ? ", or " : "", word ? word : "");
}

/* 1.000 is a thousand in much of the world. */
static bool may_group_thousands(const char *text) {
    size_t digits = strspn(text, "0123456789");
    return digits && digits <= 3 && text[0] != '0' && strcmp(text + digits, ".000") == 0;
}

static mss_status read_formula(const Key *key, const char *text, FormulaEvaluator *evaluate,
                               double *value, Error *error) {
    mss_status status = formula_read(evaluate, text, value, error);
    if (status == MSS_INVALID) {
        char fault[256];
        snprintf(fault, sizeof fault, "not understood (%.200s)", error->text);
        return refuse_number(key, text, fault, error);
    }
    /* 0.1*30 is whole but for its rounding. */
    if (key->type == KEY_COUNT && fabs(*value - round(*value)) <= 4 * DBL_EPSILON * *value)
        *value = round(*value);
    return status;
}

static mss_status read_number(const Key *key, const char *text, FormulaEvaluator *evaluate,
                              double *value, Error *error) {
    *value = NAN;
    if (!*text || (unset_word(key) && same_word(text, unset_word(key)))) return MSS_OK;
    TRY(refuse_decimal_comma(text, error));
    bool has_unit = (key->type == KEY_SECONDS && seconds_read(text, value)) ||
                    (key->type == KEY_BYTES && bytes_read(text, value));
    if (!has_unit && !number_read(text, value))
        TRY(read_formula(key, text, evaluate, value, error));
    if (key->type == KEY_BYTES) *value = round(has_unit ? *value : *value * 1e6);
    if (isinf(*value) || !in_range(*value, key->range))
        return refuse_number(key, text, "out of range", error);
    if (key->type == KEY_COUNT && *value != floor(*value))
        return refuse_number(key, text, "not whole", error);
    if (key->type == KEY_COUNT && may_group_thousands(text))
        return refuse_number(key, text, "ambiguous with its point", error);
    *value += 0.0; /* no negative zero */
    return MSS_OK;
}

/* ---- Choices */

/* In pairs of false and true. */
static const char *const switch_words[] = {"no", "yes", "false", "true", "off",
                                           "on", "0",   "1",     NULL};

void value_list_words(const Key *key, const char *separator, Text *text) {
    if (key->type == KEY_SWITCH) text_printf(text, "yes%sno", separator);
    for (size_t i = 0; key->words && key->words[i]; i++)
        text_printf(text, "%s%s", i ? separator : "", key->words[i]);
}

/* What textbooks call the boundaries. */
static const char *boundary_hint(const char *text) {
    static const char *const no_flux[] = {"neumann", "no-flux", "noflux", "zeroflux", "insulated"};
    for (size_t i = 0; i < sizeof no_flux / sizeof *no_flux; i++)
        if (same_word(text, no_flux[i])) return "write zero-flux";
    return same_word(text, "dirichlet") ? "write zero, or give other values under [boundaries]"
                                        : NULL;
}

static mss_status read_choice(const Key *key, const char *text, double *choice, Error *error) {
    const char *const *words = key->type == KEY_SWITCH ? switch_words : key->words;
    for (int i = 0; words[i]; i++) {
        *choice = key->type == KEY_SWITCH ? i % 2 : i;
        if (same_word(text, words[i])) return MSS_OK;
    }
    const char *hint = key == key_named("model.boundary") ? boundary_hint(text) : NULL;
    if (hint) return FAIL(error, MSS_INVALID, "'%s' is not a choice; %s", excerpt(text).text, hint);
    SCOPED_BY(text_free) Text list = {0};
    value_list_words(key, ", ", &list);
    if (list.failed) return OUT_OF_MEMORY(error);
    return FAIL(error, MSS_INVALID, "'%s' is not a choice; give one of %s", excerpt(text).text,
                list.data);
}

static mss_status read_single(const Key *key, const char *text, FormulaEvaluator *evaluate,
                              double *value, Error *error) {
    return key->type == KEY_CHOICE || key->type == KEY_SWITCH
               ? read_choice(key, text, value, error)
               : read_number(key, text, evaluate, value, error);
}

static void store_single(Settings *settings, const Key *key, double value) {
    if (key->type == KEY_COUNT)
        FIELD(size_t, settings, key) = isnan(value) ? 0 : (size_t)value;
    else if (key->type == KEY_CHOICE)
        FIELD(int, settings, key) = (int)value;
    else if (key->type == KEY_SWITCH)
        FIELD(bool, settings, key) = value != 0;
    else
        FIELD(double, settings, key) = value;
}

/* ---- One value for each direction */

/* Whether the comma is likelier to be inside a number than between two, as in 0,5 and 1,000, in
 * the count 2,500, in a formula, and wherever another separator is in use. */
static bool is_within_number(const Key *key, const char *text, const char *comma) {
    if (comma == text || !is_digit(comma[-1]) || !is_digit(comma[1])) return false;
    bool after_one_digit = comma == text + 1;
    size_t digits = strspn(comma + 1, "0123456789");
    return (comma[1] == '0' && comma[2] != '.') || (after_one_digit && *text == '0') ||
           (key->type == KEY_COUNT && after_one_digit && digits == 3) || strpbrk(text, "xX */^p");
}

/* Up to a comma, or to the x of 64 x 32, which is not that of exp(1). */
static size_t direction_length(const Key *key, const char *text) {
    for (size_t at = 0;; at++) {
        at += span_outside_parentheses(text + at, key->type == KEY_CHOICE ? "," : ",xX");
        if (!is_one_of(text[at], "xX") || !at || !isalpha((unsigned char)text[at - 1])) return at;
    }
}

/* Splits "64, 32", "64 x 32" or "[64, 32]". Free the parts also after a failure. */
static mss_status split_directions(const Key *key, const char *text, TextList *parts,
                                   Error *error) {
    if (strstr(text, "×"))
        return FAIL(error, MSS_INVALID,
                    "'%s' may be a product or several directions; write * or a comma",
                    excerpt(text).text);
    const char *end = text + strlen(text);
    if ((*text == '[' && end[-1] == ']') ||
        (*text == '(' && text + span_outside_parentheses(text + 1, ")") + 2 == end))
        text++, end--;
    for (const char *next = text; next <= end;) {
        const char *stop = next + size_min(direction_length(key, next), (size_t)(end - next));
        if (*stop == ',' && is_within_number(key, text, stop))
            return FAIL(error, MSS_INVALID,
                        "'%s' may have a decimal comma; write a decimal point and no thousands "
                        "separator, or a blank after each comma between directions",
                        excerpt(text).text);
        const char *last = stop;
        while (next < last && is_one_of(*next, " \"'")) next++;
        while (next < last && is_one_of(last[-1], " \"'")) last--;
        if (next == last || parts->count == MSS_DIRECTIONS)
            return FAIL(error, MSS_INVALID,
                        "'%s' is not understood; give one value, or one for each of up to %d "
                        "directions, with commas between them",
                        excerpt(text).text, MSS_DIRECTIONS);
        list_add(parts, "%.*s", (int)(last - next), next);
        next = stop + 1;
    }
    return parts->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

/* One length or boundary stands for all directions. */
static bool directions_equal(const PerDirection *a, const PerDirection *b, const Key *key) {
    bool spreads = key->type != KEY_COUNT && size_min(a->count, b->count) == 1;
    if (a->count != b->count && !spreads) return false;
    for (size_t d = 0; d < size_max(a->count, b->count); d++)
        if (along(a, d) != along(b, d)) return false;
    return true;
}

static const PerDirection *directions_of(const Settings *settings, const Key *key) {
    return (const PerDirection *)((const char *)settings + key->directions);
}

static mss_status set_directions(Settings *settings, const Key *key, const char *text,
                                 FormulaEvaluator *evaluate, Error *error) {
    SCOPED_BY(list_free) TextList parts = {0};
    if (*text) TRY(split_directions(key, text, &parts, error));
    PerDirection each = {.count = parts.count};
    double product = 1, largest = 0;
    for (size_t d = 0; d < each.count; d++) {
        TRY(read_single(key, parts.items[d], evaluate, &each.values[d], error));
        product *= each.values[d];
        largest = fmax(largest, each.values[d]);
    }
    if (key->type == KEY_COUNT && product > key->range.high)
        return FAIL(error, MSS_INVALID, "'%s' makes %.0f nodes; give at most %.0f in all",
                    excerpt(text).text, product, key->range.high);
    double whole = key->type == KEY_COUNT  ? product
                   : key->type == KEY_REAL ? each.values[0]
                                           : largest;
    store_single(settings, key, each.count ? whole : NAN);
    *(PerDirection *)((char *)settings + key->directions) = each;
    return MSS_OK;
}

static const char *directions_text(const PerDirection *each, const Key *key, ValueBuffer *buffer) {
    for (size_t d = 0, at = 0; d < each->count; d++) {
        Decimal number = decimal(each->values[d]);
        if (key->type == KEY_COUNT)
            snprintf(number.text, sizeof number.text, "%.0f", each->values[d]);
        snprintf(buffer->text + at, sizeof buffer->text - at, "%s%s", d ? ", " : "",
                 key->type == KEY_CHOICE ? key->words[(int)each->values[d]] : number.text);
        at = strlen(buffer->text);
    }
    return each->count ? buffer->text : NULL;
}

/* ---- Names */

/* Of the indices that follow a name, as in F[2, 3]; 0 if the text does not start with any. */
static size_t indices_length(const char *text) {
    size_t inside = *text == '[' ? strcspn(text + 1, "[]") : 0;
    return inside && text[1 + inside] == ']' ? inside + 2 : 0;
}

void config_split_names(const char *value, TextList *names) {
    static const char separators[] = ",; \t";
    while (value && *(value += strspn(value, separators))) {
        Text name = {0};
        for (const char *close = value; *value && (value < close || !is_one_of(*value, separators));
             value++) {
            if (name.length && indices_length(value)) close = value + indices_length(value);
            if (!is_one_of(*value, " \t")) text_append(&name, value, 1);
        }
        names->failed |= name.failed;
        if (!name.failed) list_add(names, "%s", name.data);
        free(name.data);
    }
}

static size_t count_of(char c, const char *text) {
    size_t count = 0;
    for (; *text; text++) count += *text == c;
    return count;
}

/* Strips what Python and TOML put around a list's names, in place: ["a", "b"]. F[3] stays. */
static char *bare_name(char *name) {
    name += strspn(name, "[\"'");
    for (size_t length = strlen(name); length; name[--length] = '\0') {
        char last = name[length - 1];
        bool closes_list = last == ']' && count_of(']', name) > count_of('[', name);
        if (!closes_list && !is_one_of(last, "\"'")) break;
    }
    return name;
}

/* As "a, b". The word "all" leaves *result as it was. */
static mss_status read_names(const char *text, char **result, Error *error) {
    SCOPED_BY(list_free) TextList names = {0};
    SCOPED_BY(text_free) Text joined = {0};
    config_split_names(text, &names);
    for (size_t i = 0; i < names.count; i++) {
        char *name = names.items[i];
        const char *bare = bare_name(name);
        memmove(name, bare, strlen(bare) + 1);
        if (!*name) continue;
        if (find_name(name, (const char *const *)names.items, i) < i)
            return FAIL(error, MSS_INVALID, "'%s' is listed twice; remove one", excerpt(name).text);
        text_printf(&joined, "%s%s", joined.length ? ", " : "", name);
    }
    if (names.failed || joined.failed) return OUT_OF_MEMORY(error);
    if (!joined.length) return FAIL(error, MSS_INVALID, "has no names; list some, or all");
    if (!same_word(joined.data, "all")) *result = text_take(&joined);
    return MSS_OK;
}

/* ---- Other texts */

static mss_status read_word(const char *text, char **result, Error *error) {
    *result = strdup(text);
    if (!*result) return OUT_OF_MEMORY(error);
    for (char *next = *result; *next; next++) *next = (char)tolower((unsigned char)*next);
    return MSS_OK;
}

/* What starts like a list is one, unless it has a mistake and may name a folder. */
static mss_status read_state(const char *text, const char *origin, FormulaEvaluator *evaluate,
                             char **result, Error *error) {
    if (same_word(text, "random")) return read_word(text, result, error);
    char *plain = strdup(text), *numbers = NULL;
    if (!plain) return OUT_OF_MEMORY(error);
    make_plain(plain);
    NumberList list = {.fortran = true, .pair = !strpbrk(plain, " ;")};
    if (starts_with_number(plain) && number_list_add(&list, plain, error) == MSS_OK) {
        *result = plain;
        return MSS_OK;
    }
    list.count = 0;
    mss_status status = replace_formulas(evaluate, plain, true, &numbers, error);
    if (status == MSS_OK) status = number_list_add(&list, numbers, error);
    bool may_be_path = status != MSS_OK && strchr(plain, '/') && !strstr(plain, ", ");
    bool is_list = !may_be_path && numbers && starts_with_number(numbers);
    free(plain);
    if (is_list && status == MSS_OK) {
        *result = numbers;
        return MSS_OK;
    }
    free(numbers);
    return is_list || status == MSS_FAILED ? status : path_resolve(text, origin, result, error);
}

static mss_status set_text(Settings *settings, const Key *key, const char *text, const char *origin,
                           FormulaEvaluator *evaluate, Error *error) {
    char *value = NULL;
    if (*text)
        TRY(key->type == KEY_WORD      ? read_word(text, &value, error)
            : key->type == KEY_NAMES   ? read_names(text, &value, error)
            : key->type == KEY_PATH    ? path_resolve(text, origin, &value, error)
            : key->type == KEY_COMMAND ? command_resolve(text, origin, &value, error)
                                       : read_state(text, origin, evaluate, &value, error));
    value_free(settings, key);
    FIELD(char *, settings, key) = value;
    return MSS_OK;
}

/* ---- Any type */

mss_status value_set(Settings *settings, const Key *key, const char *text, const char *origin,
                     FormulaEvaluator *evaluate, Error *error) {
    if (!*text && key->default_text) text = key->default_text;
    if (holds_text(key)) return set_text(settings, key, text, origin, evaluate, error);
    if (key->directions) return set_directions(settings, key, text, evaluate, error);
    double value;
    TRY(read_single(key, text, evaluate, &value, error));
    store_single(settings, key, value);
    return MSS_OK;
}

void value_free(Settings *settings, const Key *key) {
    if (!holds_text(key)) return;
    free(FIELD(char *, settings, key));
    FIELD(char *, settings, key) = NULL;
}

static const char *real_text(double value, const Key *key, ValueBuffer *buffer) {
    if (isnan(value)) return unset_word(key);
    if (key->type != KEY_BYTES) {
        snprintf(buffer->text, sizeof buffer->text, "%s", decimal(value).text);
    } else {
        bool megabytes = fmod(value, 1e6) == 0;
        snprintf(buffer->text, sizeof buffer->text, "%.17g%s", megabytes ? value / 1e6 : value,
                 megabytes ? "MB" : "B");
    }
    return buffer->text;
}

const char *value_text(const Settings *settings, const Key *key, ValueBuffer *buffer) {
    if (key->directions) return directions_text(directions_of(settings, key), key, buffer);
    if (holds_text(key)) {
        const char *text = FIELD(char *const, settings, key);
        return text ? text : key->default_text;
    }
    if (key->type == KEY_CHOICE) return key->words[FIELD(const int, settings, key)];
    if (key->type == KEY_SWITCH) return switch_words[FIELD(const bool, settings, key)];
    if (key->type != KEY_COUNT) return real_text(FIELD(const double, settings, key), key, buffer);
    size_t count = FIELD(const size_t, settings, key);
    if (count == 0 && key->range.low > 0) return unset_word(key);
    snprintf(buffer->text, sizeof buffer->text, "%zu", count);
    return buffer->text;
}

bool value_equal(const Settings *a, const Settings *b, const Key *key) {
    if (key->directions) return directions_equal(directions_of(a, key), directions_of(b, key), key);
    ValueBuffer first_buffer, second_buffer;
    const char *first = value_text(a, key, &first_buffer),
               *second = value_text(b, key, &second_buffer);
    return first && second ? strcmp(first, second) == 0 : first == second;
}
