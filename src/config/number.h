/* Numbers as people type them and programs print them: alone, with a unit, as a formula, and in
 * lists. The text is already plain (see make_plain). */
#ifndef MSS_CONFIG_NUMBER_H
#define MSS_CONFIG_NUMBER_H

#include <stdbool.h>

#include "base/text.h"

/* The exponents that are read besides 1e-5. */
enum {
    EXPONENT_D = 1,   /* 1d-5 */
    EXPONENT_BARE = 2 /* 1.0-100, which Fortran prints when the letter does not fit */
};

/* The length of the number that the text starts with, or 0. Overflow gives an infinite value. */
size_t number_scan(const char *text, unsigned exponents, double *value);

/* Whether these characters are one number, if their comma is a decimal point. */
bool has_decimal_comma(const char *text, size_t length);

/* MSS_INVALID if the whole text is such a number. */
mss_status refuse_decimal_comma(const char *text, Error *error);

/* Each reads the whole text as a finite value. The last two need a unit. */
bool number_read(const char *text, double *value);
bool seconds_read(const char *text, double *seconds);
bool bytes_read(const char *text, double *bytes);

/* Whether the item is inf, nan, NA or the like, which then gives its value. */
bool read_not_finite(const char *item, size_t length, double *value);

/* Whether the text starts with a spreadsheet's #N/A, #DIV/0! or the like, which is no comment. */
bool is_error_cell(const char *text);

typedef struct {
    double *values;
    size_t capacity;
    size_t count; /* goes on past the capacity */
    bool fortran; /* 3*0.5 is a repeat, and 1.0-100 has an exponent */
    bool pair;    /* a leading 1,5 is two numbers */
} NumberList;

/* Adds the numbers of one line, which must be finite. */
mss_status number_list_add(NumberList *list, const char *line, Error *error);

/* Whether the first item, after any brackets, is a number, finite or not. */
bool starts_with_number(const char *line);

/* Gives the finite value of a constant formula, or MSS_INVALID and a few words on the cause. It is
 * passed in because the parser of formulas belongs to the equations, which come after the config.
 * Where it is NULL, only numbers are read. */
typedef mss_status FormulaEvaluator(const char *formula, double *value, Error *error);

/* As the evaluator, but refuses 1-5, which is likelier a range or a date than a difference. */
mss_status formula_read(FormulaEvaluator *evaluate, const char *text, double *value, Error *error);

/* The list or range with each formula replaced by its value. *numbers is for free(), also after a
 * failure. `fortran` is as in a NumberList. */
mss_status replace_formulas(FormulaEvaluator *evaluate, const char *list, bool fortran,
                            char **numbers, Error *error);

/* The length of the text up to the first of `stops` that is outside parentheses. */
size_t span_outside_parentheses(const char *text, const char *stops);

/* The values of a [sweep] line: a list, or first:step:last. *values is for free(). */
mss_status config_sweep_values(const SourceLine *line, double **values, size_t *count,
                               Error *error);

#endif
