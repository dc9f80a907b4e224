/* The sensitivities as CSV: one row for each point, objective and parameter. A fit has
 * one for each parameter. */
#include <math.h>
#include <stdlib.h>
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
    if (quoted) fputc('"', file);
}

static void put_number(FILE *file, double value) {
    if (isfinite(value)) fprintf(file, "%.17g", value);
}

/* The columns are the swept parameters, these two, and the outputs. */
#define OBJECTIVE_COLUMN "objective"
#define PARAMETER_COLUMN "parameter"
#define SWEPT_PREFIX "sweep."

static bool is_column(OutputId output) {
    return OUTPUTS[output].shown & IN_CSV;
}

/* A plugin's parameter may even have the name that the prefix gives to another. */
static bool needs_prefix(const char *name) {
    while (strncmp(name, SWEPT_PREFIX, strlen(SWEPT_PREFIX)) == 0) name += strlen(SWEPT_PREFIX);
    for (OutputId output = 0; output < OUTPUT_COUNT; output++)
        if (is_column(output) && strcmp(name, OUTPUTS[output].name) == 0) return true;
    return strcmp(name, OBJECTIVE_COLUMN) == 0 || strcmp(name, PARAMETER_COLUMN) == 0;
}

static void put_heading(const Results *r, FILE *file) {
    for (size_t s = 0; s < r->swept; s++) {
        const char *name = fact_text(r, FACT_SWEPT_NAMES, s);
        if (needs_prefix(name)) fputs(SWEPT_PREFIX, file);
        put_name(file, name);
        fputc(',', file);
    }
    fputs(OBJECTIVE_COLUMN "," PARAMETER_COLUMN, file);
    for (OutputId output = 0; output < OUTPUT_COUNT; output++)
        if (is_column(output)) fprintf(file, ",%s", OUTPUTS[output].name);
    fputc('\n', file);
}

static void put_cell(const Results *r, FILE *file, size_t point, OutputId output, size_t pair) {
    fputc(',', file);
    if (OUTPUTS[output].kind == AS_REAL || OUTPUTS[output].kind == AS_COUNT) {
        put_number(file, point_number(r, point, output, pair));
        return;
    }
    const char *word = point_word(r, point, output, pair);
    if (word) put_name(file, word);
}

static void put_row(const Results *r, FILE *file, size_t point, size_t pair) {
    for (size_t s = 0; s < r->swept; s++) {
        put_number(file, fact_number(r, FACT_SWEPT_VALUES, point * r->swept + s));
        fputc(',', file);
    }
    put_name(file, fact_text(r, FACT_OBJECTIVES, pair / r->parameters));
    fputc(',', file);
    put_name(file, fact_text(r, FACT_PARAMETERS, pair % r->parameters));
    for (OutputId output = 0; output < OUTPUT_COUNT; output++)
        if (is_column(output)) put_cell(r, file, point, output, pair);
    fputc('\n', file);
}

static void put_sensitivities(const Results *r, FILE *file) {
    put_heading(r, file);
    for (size_t point = 0; point < r->points; point++)
        for (size_t pair = 0; pair < r->objectives * r->parameters; pair++)
            put_row(r, file, point, pair);
}

static void put_fitted(const Results *r, FILE *file) {
    fprintf(file, PARAMETER_COLUMN ",%s,%s\n", fact_name(FACT_FITTED),
            fact_name(FACT_FITTED_ERROR));
    for (size_t p = 0; p < r->parameters; p++) {
        put_name(file, fact_text(r, FACT_PARAMETERS, p));
        for (FactId fact = FACT_FITTED; fact <= FACT_FITTED_ERROR; fact++) {
            fputc(',', file);
            put_number(file, fact_number(r, fact, p));
        }
        fputc('\n', file);
    }
}

char *csv_text(const Results *r) {
    char *text = NULL;
    size_t size;
    FILE *file = open_memstream(&text, &size);
    if (!file) return NULL;
    (r->options->command == MSS_FIT ? put_fitted : put_sensitivities)(r, file);
    bool failed = ferror(file);
    if (fclose(file) == 0 && !failed) return text;
    free(text);
    return NULL;
}
