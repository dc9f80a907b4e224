#include "config/values/value.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>

#include "base/memory.h"
#include "config/characters.h"
#include "config/command_line.h"
#include "config/number.h"
#include "config/number_list.h"
#include "config/path.h"
#include "config/values/directions.h"
#include "config/values/name_list.h"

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
    return key->preset && !is_digit(key->preset[0]) ? key->preset : NULL;
}

static bool in_range(double value, Range range) {
    return (range.open_low ? value > range.low : value >= range.low) &&
           (range.open_high ? value < range.high : value <= range.high);
}

static mss_status refuse_number(const Key *key, const char *text, const char *fault, Error *error) {
    static const char *const forms[] = {[KEY_COUNT] = "a whole number",
                                        [KEY_REAL] = "a number",
                                        [KEY_SECONDS] = "a time (90s, 30m, 2h, 1d or HH:MM:SS)",
                                        [KEY_BYTES] = "a size (500MB, 2G or 1.5GiB)"};
    Range range = key->range;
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

static mss_status read_number(const Key *key, const char *text, double *value, Error *error) {
    *value = NAN;
    if (!*text || (unset_word(key) && same_word(text, unset_word(key)))) return MSS_OK;
    TRY(refuse_decimal_comma(text, error));
    bool read = key->type == KEY_SECONDS ? seconds_read(text, value)
                : key->type == KEY_BYTES ? bytes_read(text, value)
                                         : number_read(text, value);
    if (!read) return refuse_number(key, text, "not understood", error);
    if (!in_range(*value, key->range)) return refuse_number(key, text, "out of range", error);
    if (key->type == KEY_COUNT && *value != floor(*value))
        return refuse_number(key, text, "not whole", error);
    if (key->type == KEY_COUNT && may_group_thousands(text))
        return refuse_number(key, text, "ambiguous with its point", error);
    *value += 0.0; /* no negative zero */
    return MSS_OK;
}

static mss_status set_number(Settings *settings, const Key *key, const char *text, Error *error) {
    double value;
    TRY(read_number(key, text, &value, error));
    if (key->type == KEY_COUNT)
        FIELD(size_t, settings, key) = isnan(value) ? 0 : (size_t)value;
    else
        FIELD(double, settings, key) = value;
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

static mss_status set_choice(Settings *settings, const Key *key, const char *text, Error *error) {
    const char *const *words = key->type == KEY_SWITCH ? switch_words : key->words;
    for (int i = 0; words[i]; i++) {
        if (!same_word(text, words[i])) continue;
        if (key->type == KEY_SWITCH)
            FIELD(bool, settings, key) = i % 2;
        else
            FIELD(int, settings, key) = i;
        return MSS_OK;
    }
    const char *hint = key == key_named("model.boundary") ? boundary_hint(text) : NULL;
    if (hint) return FAIL(error, MSS_INVALID, "'%s' is not a choice; %s", excerpt(text).text, hint);
    Text list = {0};
    value_list_words(key, ", ", &list);
    char *choices = text_take(&list);
    if (!choices) return OUT_OF_MEMORY(error);
    error_format(error, "'%s' is not a choice; give one of %s", excerpt(text).text, choices);
    free(choices);
    return MSS_INVALID;
}

/* ---- One value for each direction */

static const PerDirection *directions_of(const Settings *settings, const Key *key) {
    return (const PerDirection *)((const char *)settings + key->directions);
}

static mss_status read_direction(const Key *key, const char *text, double *value, Error *error) {
    if (key->type != KEY_CHOICE) return read_number(key, text, value, error);
    Settings scratch = {0};
    TRY(set_choice(&scratch, key, text, error));
    *value = FIELD(int, &scratch, key);
    return MSS_OK;
}

static mss_status set_directions(Settings *settings, const Key *key, const char *text,
                                 Error *error) {
    TextList parts = {0};
    mss_status status = *text ? directions_split(key, text, &parts, error) : MSS_OK;
    PerDirection each = {.count = parts.count};
    double product = 1, largest = 0;
    for (size_t d = 0; status == MSS_OK && d < each.count; d++) {
        status = read_direction(key, parts.items[d], &each.values[d], error);
        product *= each.values[d];
        largest = fmax(largest, each.values[d]);
    }
    list_free(&parts);
    TRY(status);
    if (key->type == KEY_COUNT && product > key->range.high)
        return FAIL(error, MSS_INVALID, "'%s' makes %.0f nodes; give at most %.0f in all",
                    excerpt(text).text, product, key->range.high);
    if (key->type == KEY_COUNT) FIELD(size_t, settings, key) = each.count ? (size_t)product : 0;
    if (key->type == KEY_REAL) FIELD(double, settings, key) = each.count ? each.values[0] : NAN;
    if (key->type == KEY_CHOICE) FIELD(int, settings, key) = (int)largest;
    *(PerDirection *)((char *)settings + key->directions) = each;
    return MSS_OK;
}

static const char *directions_text(const PerDirection *each, const Key *key, ValueRoom *room) {
    for (size_t d = 0, at = 0; d < each->count; d++) {
        Decimal number = decimal(each->values[d]);
        if (key->type == KEY_COUNT)
            snprintf(number.text, sizeof number.text, "%.0f", each->values[d]);
        snprintf(room->text + at, sizeof room->text - at, "%s%s", d ? ", " : "",
                 key->type == KEY_CHOICE ? key->words[(int)each->values[d]] : number.text);
        at = strlen(room->text);
    }
    return each->count ? room->text : NULL;
}

/* ---- Texts */

static mss_status read_word(const char *text, char **result, Error *error) {
    *result = strdup(text);
    if (!*result) return OUT_OF_MEMORY(error);
    for (char *next = *result; *next; next++) *next = (char)tolower((unsigned char)*next);
    return MSS_OK;
}

static mss_status read_state(const char *text, const char *origin, char **result, Error *error) {
    if (same_word(text, "random")) return read_word(text, result, error);
    char *plain = strdup(text);
    if (!plain) return OUT_OF_MEMORY(error);
    make_plain(plain);
    if (!starts_with_number(plain) || strchr(plain, '/')) {
        free(plain);
        return path_resolve(text, origin, result, error);
    }
    NumberList list = {.fortran = true, .pair = !strpbrk(plain, " ;")};
    mss_status status = number_list_add(&list, plain, error);
    if (status == MSS_OK)
        *result = plain;
    else
        free(plain);
    return status;
}

static mss_status set_text(Settings *settings, const Key *key, const char *text, const char *origin,
                           Error *error) {
    char *value = NULL;
    if (*text)
        TRY(key->type == KEY_WORD      ? read_word(text, &value, error)
            : key->type == KEY_NAMES   ? name_list_read(text, &value, error)
            : key->type == KEY_PATH    ? path_resolve(text, origin, &value, error)
            : key->type == KEY_COMMAND ? command_resolve(text, origin, &value, error)
                                       : read_state(text, origin, &value, error));
    value_free(settings, key);
    FIELD(char *, settings, key) = value;
    return MSS_OK;
}

/* ---- Any type */

mss_status value_set(Settings *settings, const Key *key, const char *text, const char *origin,
                     Error *error) {
    if (!*text && key->preset) text = key->preset;
    if (holds_text(key)) return set_text(settings, key, text, origin, error);
    if (key->directions) return set_directions(settings, key, text, error);
    bool choice = key->type == KEY_CHOICE || key->type == KEY_SWITCH;
    return (choice ? set_choice : set_number)(settings, key, text, error);
}

void value_free(Settings *settings, const Key *key) {
    if (!holds_text(key)) return;
    free(FIELD(char *, settings, key));
    FIELD(char *, settings, key) = NULL;
}

static const char *real_text(double value, const Key *key, ValueRoom *room) {
    if (isnan(value)) return unset_word(key);
    if (key->type != KEY_BYTES) {
        snprintf(room->text, sizeof room->text, "%s", decimal(value).text);
    } else {
        bool megabytes = fmod(value, 1e6) == 0;
        snprintf(room->text, sizeof room->text, "%.17g%s", megabytes ? value / 1e6 : value,
                 megabytes ? "MB" : "B");
    }
    return room->text;
}

const char *value_text(const Settings *settings, const Key *key, ValueRoom *room) {
    if (key->directions) return directions_text(directions_of(settings, key), key, room);
    if (holds_text(key)) {
        const char *text = FIELD(char *const, settings, key);
        return text ? text : key->preset;
    }
    if (key->type == KEY_CHOICE) return key->words[FIELD(const int, settings, key)];
    if (key->type == KEY_SWITCH) return switch_words[FIELD(const bool, settings, key)];
    if (key->type != KEY_COUNT) return real_text(FIELD(const double, settings, key), key, room);
    size_t count = FIELD(const size_t, settings, key);
    if (count == 0 && key->range.low > 0) return unset_word(key);
    snprintf(room->text, sizeof room->text, "%zu", count);
    return room->text;
}

bool value_equal(const Settings *a, const Settings *b, const Key *key) {
    if (key->directions) return directions_equal(directions_of(a, key), directions_of(b, key), key);
    ValueRoom first_room, second_room;
    const char *first = value_text(a, key, &first_room), *second = value_text(b, key, &second_room);
    return first && second ? strcmp(first, second) == 0 : first == second;
}
