/* The values of a [sweep] line. */
#include <math.h>

#include "base/memory.h"
#include "config/characters.h"
#include "config/config.h"
#include "config/number.h"

enum { MAX_SWEEP_VALUES = 100000 };
enum { FIRST, STEP, LAST, RANGE_PARTS };

static mss_status read_range(const char *text, double range[RANGE_PARTS], Error *error) {
    const char *next = text + strspn(text, "[ ");
    for (size_t part = 0; part < RANGE_PARTS; part++) {
        size_t length = number_scan(next, EXPONENT_D, &range[part]);
        if (has_decimal_comma(next, strcspn(next, ": ]")))
            return refuse_decimal_comma(excerpt_of(next, strcspn(next, ": ]")).text, error);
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

static mss_status listed_values(const char *text, double **values, size_t *count, Error *error) {
    NumberList list = {0};
    TRY(number_list_add(&list, text, error));
    TRY(allocate_values((double)list.count, values, error));
    *count = list.count;
    list = (NumberList){.values = *values, .capacity = *count};
    return number_list_add(&list, text, error);
}

mss_status config_sweep_values(const SourceLine *line, double **values, size_t *count,
                               Error *error) {
    *values = NULL;
    *count = 0;
    return (strchr(line->value, ':') ? range_values : listed_values)(line->value, values, count,
                                                                     error);
}
