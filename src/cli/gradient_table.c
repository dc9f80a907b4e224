/* The main table. Columns that do not fit the line follow in a second one. */
#include <math.h>
#include <string.h>

#include "cli/results.h"

enum { LINE = 100, GAP = 2, SWEPT_WIDTH = 9 };

typedef enum { MOTION, GRADIENT, VERDICT, SHADOWING, BRUTE_FORCE, MEAN, COLUMNS } Column;
static const char *const HEADINGS[COLUMNS] = {"motion",      "gradient",    "verdict",
                                              "sensitivity", "brute force", "mean"};

typedef struct {
    char text[64];
} Cell;

/* Enough to write a number below a million without an exponent. */
static int at_least_whole(double digits, double number) {
    double whole = floor(log10(fabs(number) + 0.5)) + 1;
    return (int)fmax(digits, whole <= 6 ? whole : 0);
}

/* The value has the digits that two of its error reach, within reason. */
static Cell estimate_cell(double value, double error) {
    Cell cell = {""};
    double digits = fmax(fmin(floor(log10(fabs(value))) - floor(log10(error)) + 2, 8), 2);
    if (isnan(value)) return cell;
    if (isfinite(error))
        snprintf(cell.text, sizeof cell.text, "%.*g +- %.*g", at_least_whole(digits, value), value,
                 at_least_whole(2, error), error);
    else
        snprintf(cell.text, sizeof cell.text, "%.6g +- ?", value);
    return cell;
}

static Cell field_cell(const Results *r, size_t point, const char *value, const char *error,
                       size_t index) {
    return estimate_cell(point_number(r, point, value, index),
                         point_number(r, point, error, index));
}

static Cell cell_at(const Results *r, Column column, size_t point, size_t pair) {
    size_t at = point * r->objectives * r->parameters + pair;
    Cell cell = {""};
    if (column == GRADIENT) return field_cell(r, point, "gradient", "gradient_error", pair);
    if (column == SHADOWING) return field_cell(r, point, "sensitivity", "standard_error", pair);
    if (column == MEAN) return field_cell(r, point, "mean", "mean_error", pair / r->parameters);
    if (column == VERDICT)
        snprintf(cell.text, sizeof cell.text, "%s%s", pair_verdict(r, point, pair),
                 is_rough(r, point, pair) ? ", rough" : "");
    else if (column == MOTION)
        snprintf(cell.text, sizeof cell.text, "%s", r->swept ? point_motion(r, point) : "");
    else if (r->options->command == MSS_VERIFY)
        cell = estimate_cell(number_at(r, "/verify/finite_difference", at),
                             number_at(r, "/verify/finite_difference_error", at));
    return cell;
}

static bool is_done(const Results *r, size_t point) {
    return strcmp(point_status(r, point), "done") == 0;
}

/* With its gap; 0 for a column without content. */
static int column_width(const Results *r, Column column) {
    size_t widest = column == GRADIENT;
    for (size_t point = 0; point < r->points; point++)
        for (size_t pair = 0; is_done(r, point) && pair < r->objectives * r->parameters; pair++) {
            size_t length = strlen(cell_at(r, column, point, pair).text);
            if (length > widest) widest = length;
        }
    return widest ? (int)fmax((double)widest, (double)strlen(HEADINGS[column])) + GAP : 0;
}

static int swept_width(const Results *r, size_t s) {
    return (int)fmax((double)strlen(mss_text(r->job, "/study/parameters", s)), SWEPT_WIDTH) + 1;
}

typedef struct {
    const Results *r;
    int widths[COLUMNS];
    Column first, end;
} Block;

static void print_cell(const Block *b, Column column, const char *text) {
    if (b->widths[column]) printf("%-*s", column + 1 < b->end ? b->widths[column] : 0, text);
}

static void print_row(const Block *b, size_t point, size_t pair) {
    const Results *r = b->r;
    for (size_t s = 0; s < r->swept; s++)
        printf("%-*g ", swept_width(r, s) - 1, number_at(r, "/study/values", point * r->swept + s));
    if (!is_done(r, point)) {
        puts(point_status(r, point));
        return;
    }
    printf("%-*s%-*s", r->objective_width, objective_name(r, pair / r->parameters),
           r->parameter_width, parameter_name(r, pair % r->parameters));
    for (Column column = b->first; column < b->end; column++)
        print_cell(b, column, cell_at(r, column, point, pair).text);
    putchar('\n');
}

static void print_block(const Block *b) {
    const Results *r = b->r;
    for (size_t s = 0; s < r->swept; s++)
        printf("%-*s", swept_width(r, s), mss_text(r->job, "/study/parameters", s));
    printf("%-*s%-*s", r->objective_width, "objective", r->parameter_width, "parameter");
    for (Column column = b->first; column < b->end; column++)
        print_cell(b, column, HEADINGS[column]);
    putchar('\n');
    for (size_t point = 0; point < r->points; point++)
        for (size_t pair = 0; pair < (is_done(r, point) ? r->objectives * r->parameters : 1);
             pair++)
            print_row(b, point, pair);
    putchar('\n');
}

/* Brute force leaves a step only where it has found a slope. */
static bool any_checked(const Results *r) {
    const char *steps = number_count(r, "/verify/step") ? "/verify/step" : "/quick/step";
    for (size_t k = 0; k < number_count(r, steps); k++)
        if (isfinite(number_at(r, steps, k))) return true;
    return false;
}

static void print_legend(const Results *r) {
    bool checked = any_checked(r), verifying = r->options->command == MSS_VERIFY;
    puts(
        "The gradient is the number to use. Its +- is one standard error, with the possible bias.");
    if (checked)
        puts("The sensitivity is shadowing's own, and the verdict sets it against brute force.");
    else
        printf("The sensitivity is shadowing's own. Nothing has checked it%s.\n",
               verifying ? "" : "; use `mss verify`");
    if (!verifying || !checked) return;
    if (number_count(r, "/verify/horizon") && isfinite(number_at(r, "/verify/horizon", 0)))
        printf("Brute force took %.0f trajectories of length %g on each side.\n",
               number_at(r, "/verify/trajectories", 0), number_at(r, "/verify/horizon", 0));
    puts("For a smaller error, verify the result file with verify.accuracy or a longer "
         "verify.horizon.");
}

void print_gradients(const Results *r) {
    Block b = {.r = r};
    int keys = r->objective_width + r->parameter_width;
    for (size_t s = 0; s < r->swept; s++) keys += swept_width(r, s);
    for (Column column = 0; column < COLUMNS; column++) b.widths[column] = column_width(r, column);
    for (; b.first < COLUMNS; b.first = b.end) {
        int used = keys;
        for (b.end = b.first; b.end < COLUMNS; used += b.widths[b.end++])
            if (used > keys && b.widths[b.end] && used + b.widths[b.end] > LINE + GAP) break;
        if (used > keys) print_block(&b);
    }
    print_legend(r);
}
