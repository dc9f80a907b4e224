#include "config/number.h"

#include <math.h>
#include <strings.h>

#include "base/memory.h"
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

typedef struct {
    const char *names; /* each between blanks */
    double size;
} Unit;

static const Unit time_units[] = {{" s sec secs second seconds ", 1},
                                  {" m min mins minute minutes ", 60},
                                  {" h hr hrs hour hours ", 3600},
                                  {" d day days ", 86400},
                                  {NULL, 0}};

/* A lone letter is a power of 1024, as it is for batch schedulers. */
static const Unit memory_units[] = {{" b byte bytes ", 1}, {" kb ", 1e3},
                                    {" mb ", 1e6},         {" gb ", 1e9},
                                    {" tb ", 1e12},        {" k kib ", 0x1p10},
                                    {" m mib ", 0x1p20},   {" g gib ", 0x1p30},
                                    {" t tib ", 0x1p40},   {NULL, 0}};

/* Reads a number and its unit, and moves past them. NaN if either is missing. */
static double take_quantity(const char **text, const Unit *units) {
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
    if (number_read(text, seconds)) return true;
    if (strchr(text, ':')) {
        *seconds = clock_seconds(text);
    } else {
        *seconds = take_quantity(&text, time_units);
        while (*text && isfinite(*seconds)) *seconds += take_quantity(&text, time_units);
    }
    return isfinite(*seconds);
}

bool bytes_read(const char *text, double *bytes) {
    if (number_read(text, bytes)) {
        *bytes *= 1e6;
    } else {
        *bytes = take_quantity(&text, memory_units);
        if (*text) return false;
    }
    *bytes = round(*bytes);
    return isfinite(*bytes);
}
