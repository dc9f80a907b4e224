#include "config/targets.h"

#include <math.h>

#include "base/memory.h"
#include "config/characters.h"
#include "config/table.h"

/* One number or formula, without the blanks around it. */
static mss_status read_part(FormulaEvaluator *evaluate, const char *text, size_t length,
                            double *value, Error *error) {
    while (length && *text == ' ') text++, length--;
    while (length && text[length - 1] == ' ') length--;
    char *part = strndup(text, length);
    if (!part) return OUT_OF_MEMORY(error);
    mss_status status = refuse_decimal_comma(part, error);
    if (status == MSS_OK && !number_read(part, value) && !read_not_finite(part, length, value) &&
        (!evaluate || formula_read(evaluate, part, value, error) != MSS_OK))
        status = FAIL(error, MSS_INVALID, "'%s' is not a number; give one, or a constant formula",
                      excerpt(part).text);
    free(part);
    return status;
}

static mss_status read_value_and_error(FormulaEvaluator *evaluate, const char *text,
                                       const char *sign, const char *rest, Target *target,
                                       Error *error) {
    size_t length = strlen(rest);
    bool percent = length && rest[length - 1] == '%';
    TRY(read_part(evaluate, text, (size_t)(sign - text), &target->value, error));
    TRY(read_part(evaluate, rest, length - percent, &target->error, error));
    if (percent) target->error *= fabs(target->value) / 100;
    if (!isfinite(target->value))
        return FAIL(error, MSS_INVALID, "the value is not finite; give a number");
    if (target->error > 0 && isfinite(target->error)) return MSS_OK;
    return FAIL(error, MSS_INVALID,
                "the error is %g; give a positive one, which says how closely to meet the value",
                target->error);
}

mss_status target_read(FormulaEvaluator *evaluate, const char *text, Target *target, Error *error) {
    static const char *const SIGNS[] = {"+-", "+/-", "\u00b1"};
    *target = (Target){TARGET_VALUE, NAN, NAN};
    if (same_word(text, "minimum") || same_word(text, "min")) target->kind = TARGET_MINIMUM;
    if (same_word(text, "maximum") || same_word(text, "max")) target->kind = TARGET_MAXIMUM;
    if (target->kind != TARGET_VALUE) return MSS_OK;
    for (size_t k = 0; k < sizeof SIGNS / sizeof *SIGNS; k++) {
        const char *sign = strstr(text, SIGNS[k]);
        if (sign)
            return read_value_and_error(evaluate, text, sign, sign + strlen(SIGNS[k]), target,
                                        error);
    }
    return FAIL(error, MSS_INVALID,
                "'%s' is no target; write a value with its error, as in 31 +- 0.1, or minimum, or "
                "maximum",
                excerpt(text).text);
}

mss_status bounds_read(FormulaEvaluator *evaluate, const char *text, double ends[2], Error *error) {
    size_t length = strlen(text), bracket = length > 1 && *text == '[' && text[length - 1] == ']';
    const char *comma = text + span_outside_parentheses(text, ",");
    if (!*comma || comma[1 + span_outside_parentheses(comma + 1, ",")])
        return FAIL(error, MSS_INVALID,
                    "'%s' is not two numbers; write low, high with decimal points, and -inf or inf "
                    "for an open end",
                    excerpt(text).text);
    TRY(read_part(evaluate, text + bracket, (size_t)(comma - text) - bracket, &ends[0], error));
    TRY(read_part(evaluate, comma + 1, strlen(comma + 1) - bracket, &ends[1], error));
    if (ends[0] < ends[1]) return MSS_OK;
    return FAIL(error, MSS_INVALID,
                "%g is not below %g; put the lower bound first. To hold a parameter, leave it out "
                "of sensitivity.parameters",
                ends[0], ends[1]);
}

static char *target_text(double value, double error) {
    return format_string("%s +- %s", decimal(value).text, decimal(error).text);
}

mss_status target_line_resolve(FormulaEvaluator *evaluate, SourceLine *line, Error *error) {
    Target target;
    TRY(target_read(evaluate, line->value, &target, error));
    char *value = target.kind == TARGET_VALUE
                      ? target_text(target.value, target.error)
                      : strdup(target.kind == TARGET_MINIMUM ? "minimum" : "maximum");
    return line_respell(line, value, error);
}

mss_status bounds_line_resolve(FormulaEvaluator *evaluate, SourceLine *line, Error *error) {
    double ends[2];
    TRY(bounds_read(evaluate, line->value, ends, error));
    return line_respell(line, format_string("%s, %s", decimal(ends[0]).text, decimal(ends[1]).text),
                        error);
}

/* ---- The table */

static mss_status read_targets(InputFile *file, NumberTable *table, Error *error) {
    SCOPED_BY(text_free) Text bytes = {0};
    SCOPED char *text = NULL;
    size_t line = 0;
    TRY(file_read(file->path, &bytes, error));
    file->options[OPTION_ROW_NAMES] = STATED_YES;
    mss_status status = text_decode(bytes.data, bytes.length, &text, error);
    if (status == MSS_OK) status = table_read(text, file, NAMED_ESTIMATES, table, &line, error);
    if (status == MSS_OK && (table->columns != 2 || table->row_names.count != table->rows)) {
        line = table->lines[0];
        status = FAIL(error, MSS_INVALID,
                      "a row must have the name of an objective, its value and its error");
    }
    if (status != MSS_OK) blame_file(file->path, line, error);
    return status;
}

mss_status targets_from_file(const char *value, TargetAdder *add, void *context, Error *error) {
    SCOPED_BY(input_file_free) InputFile file = {0};
    SCOPED_BY(table_release) NumberTable table = {0};
    TRY(input_file_parse(value, &file, error));
    TRY(read_targets(&file, &table, error));
    for (size_t row = 0; row < table.rows; row++) {
        SCOPED char *text = target_text(table.values[2 * row], table.values[2 * row + 1]);
        SourceLine line = {table.row_names.items[row], text, file.path, .line = table.lines[row]};
        TRY(text ? add(context, &line, error) : OUT_OF_MEMORY(error));
    }
    return MSS_OK;
}
