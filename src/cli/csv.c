/* The sensitivities as CSV: one row for each point, objective and parameter. */
#include <math.h>
#include <string.h>

#include "cli/results.h"

/* An apostrophe keeps a spreadsheet from running a name as a formula. */
static void put_name(FILE *file, const char *name) {
    bool quoted = strpbrk(name, ",;\"\r\n\t");
    if (quoted) fputc('"', file);
    if (*name && strchr("=+-@\t\r", *name)) fputc('\'', file);
    for (; *name; name++) {
        if (*name == '"') fputc('"', file);
        fputc(*name, file);
    }
    fputs(quoted ? "\"," : ",", file);
}

static void put_number(FILE *file, double value) {
    if (isfinite(value)) fprintf(file, "%.17g", value);
    fputc(',', file);
}

void write_csv(const Results *r, FILE *file) {
    for (size_t s = 0; s < r->swept; s++) put_name(file, mss_text(r->job, "/study/parameters", s));
    fputs("objective,parameter,mean,mean_error,sensitivity,standard_error,gamma,status\n", file);
    size_t pairs = r->objectives * r->parameters;
    for (size_t row = 0; row < r->points * pairs; row++) {
        size_t point = row / pairs, k = row % pairs, j = k / r->parameters;
        for (size_t s = 0; s < r->swept; s++)
            put_number(file, number_at(r, "/study/values", point * r->swept + s));
        put_name(file, objective_name(r, j));
        put_name(file, parameter_name(r, k % r->parameters));
        put_number(file, point_number(r, point, "mean", j));
        put_number(file, point_number(r, point, "mean_error", j));
        put_number(file, point_number(r, point, "sensitivity", k));
        put_number(file, point_number(r, point, "standard_error", k));
        put_number(file, point_number(r, point, "gamma", 0));
        fprintf(file, "%s\n", point_status(r, point));
    }
}
