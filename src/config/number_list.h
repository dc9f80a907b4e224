/* Lists of numbers, as people type them and as programs print them. The text is already plain. */
#ifndef MSS_CONFIG_NUMBER_LIST_H
#define MSS_CONFIG_NUMBER_LIST_H

#include <stdbool.h>

#include "base/error.h"

typedef struct {
    double *values;
    size_t capacity;
    size_t count;        /* goes on past the capacity */
    bool fortran;        /* 3*0.5 is a repeat, and 1.0-100 has an exponent */
    bool pair;           /* a leading 1,5 is two numbers */
    bool comma_is_point; /* and then a point is an error */
    bool met_decimal_comma;
} NumberList;

/* Adds the numbers of one line, which must be finite. */
mss_status number_list_add(NumberList *list, const char *line, Error *error);

/* Whether the first item, after any brackets, is a number, finite or not. */
bool starts_with_number(const char *line);

/* Whether the item is inf, nan, NA or the like, which then gives its value. */
bool read_not_finite(const char *item, size_t length, double *value);

/* Whether the text starts with a spreadsheet's #N/A, #DIV/0! or the like, which is no comment. */
bool is_error_cell(const char *text);

#endif
