/* The sensitivities as CSV: one row for each point, objective and parameter. */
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

/* The columns after the swept parameters. New ones go at the end. */
typedef enum {
    OBJECTIVE,
    PARAMETER,
    OF_OBJECTIVE,
    OF_PAIR,
    OF_POINT,
    STATUS,
    MOTION,
    VERDICT,
    TRUTH
} CsvContent;
static const struct {
    const char *name; /* for a number, also its name among a point's results */
    CsvContent content;
} COLUMNS[] = {{"objective", OBJECTIVE},     {"parameter", PARAMETER}, {"mean", OF_OBJECTIVE},
               {"mean_error", OF_OBJECTIVE}, {"sensitivity", OF_PAIR}, {"standard_error", OF_PAIR},
               {"gamma", OF_POINT},          {"status", STATUS},       {"gradient", OF_PAIR},
               {"gradient_error", OF_PAIR},  {"verdict", VERDICT},     {"rough", TRUTH},
               {"gradient_step", OF_PAIR},   {"motion", MOTION}};
enum { COLUMN_COUNT = sizeof COLUMNS / sizeof *COLUMNS };

#define SWEPT_PREFIX "sweep."

/* A plugin's parameter may even have the name that the prefix gives to another. */
static bool needs_prefix(const char *name) {
    while (strncmp(name, SWEPT_PREFIX, strlen(SWEPT_PREFIX)) == 0) name += strlen(SWEPT_PREFIX);
    for (size_t c = 0; c < COLUMN_COUNT; c++)
        if (strcmp(name, COLUMNS[c].name) == 0) return true;
    return false;
}

static void put_cell(const Results *r, FILE *file, size_t column, size_t point, size_t pair) {
    CsvContent content = COLUMNS[column].content;
    size_t j = pair / r->parameters;
    size_t index = content == OF_PAIR ? pair : content == OF_OBJECTIVE ? j : 0;
    if (content == OBJECTIVE)
        put_name(file, objective_name(r, j));
    else if (content == PARAMETER)
        put_name(file, parameter_name(r, pair % r->parameters));
    else if (content == STATUS)
        put_name(file, point_status(r, point));
    else if (content == MOTION)
        put_name(file, point_motion(r, point) ? point_motion(r, point) : "");
    else if (content == VERDICT || content == TRUTH)
        fputs(!has_answer(r, point)      ? ""
              : content == VERDICT       ? pair_verdict(r, point, pair)
              : is_rough(r, point, pair) ? "true"
                                         : "false",
              file);
    else
        put_number(file, point_number(r, point, COLUMNS[column].name, index));
}

static void write_rows(const Results *r, FILE *file) {
    for (size_t s = 0; s < r->swept; s++) {
        const char *name = mss_text(r->job, "/study/parameters", s);
        if (needs_prefix(name)) fputs(SWEPT_PREFIX, file);
        put_name(file, name);
        fputc(',', file);
    }
    for (size_t c = 0; c < COLUMN_COUNT; c++)
        fprintf(file, "%s%c", COLUMNS[c].name, c + 1 < COLUMN_COUNT ? ',' : '\n');
    size_t pairs = r->objectives * r->parameters;
    for (size_t row = 0; row < r->points * pairs; row++) {
        for (size_t s = 0; s < r->swept; s++) {
            put_number(file, number_at(r, "/study/values", row / pairs * r->swept + s));
            fputc(',', file);
        }
        for (size_t c = 0; c < COLUMN_COUNT; c++) {
            put_cell(r, file, c, row / pairs, row % pairs);
            fputc(c + 1 < COLUMN_COUNT ? ',' : '\n', file);
        }
    }
}

char *csv_text(const Results *r) {
    char *text = NULL;
    size_t size;
    FILE *file = open_memstream(&text, &size);
    if (!file) return NULL;
    write_rows(r, file);
    bool failed = ferror(file);
    if (fclose(file) == 0 && !failed) return text;
    free(text);
    return NULL;
}
