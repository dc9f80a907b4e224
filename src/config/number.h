/* Decimal numbers, with or without a unit. The text is already plain (see make_plain). */
#ifndef MSS_CONFIG_NUMBER_H
#define MSS_CONFIG_NUMBER_H

#include <stdbool.h>

#include "base/error.h"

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

/* Each reads the whole text, as a finite value. */
bool number_read(const char *text, double *value);
bool seconds_read(const char *text, double *seconds);
bool bytes_read(const char *text, double *bytes);

#endif
