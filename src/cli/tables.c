/* The results for people to read. */
#include <math.h>
#include <string.h>

#include "cli/results.h"

static void print_names(const Results *r, const char *objective, const char *parameter) {
    printf("%-*s%-*s", r->objective_width, objective, r->parameter_width, parameter);
}

static void print_pair(const Results *r, size_t j, size_t p) {
    print_names(r, fact_text(r, FACT_OBJECTIVES, j), fact_text(r, FACT_PARAMETERS, p));
}

/* ---- The gradients. Columns that do not fit the line follow in a second table. */

enum { LINE_WIDTH = 100, GAP = 2, SWEPT_WIDTH = 9 };

typedef enum { MOTION, GRADIENT, VERDICT, SHADOWING, BRUTE_FORCE, MEAN, COLUMNS } TableColumn;
static const struct {
    const char *heading;
    OutputId value, beside; /* the error of a number, a flag after a word, or OUTPUT_COUNT */
} TABLE_COLUMNS[COLUMNS] = {
    [MOTION] = {"motion", OUTPUT_MOTION, OUTPUT_COUNT},
    [GRADIENT] = {"gradient", OUTPUT_GRADIENT, OUTPUT_GRADIENT_ERROR},
    [VERDICT] = {"verdict", OUTPUT_VERDICT, OUTPUT_ROUGH},
    [SHADOWING] = {"sensitivity", OUTPUT_SENSITIVITY, OUTPUT_STANDARD_ERROR},
    [BRUTE_FORCE] = {"brute force", OUTPUT_QUOTIENT, OUTPUT_QUOTIENT_ERROR},
    [MEAN] = {"mean", OUTPUT_MEAN, OUTPUT_MEAN_ERROR}};

typedef struct {
    char text[64];
} TableCell;

/* Enough to write a number below a million without an exponent. */
static int at_least_whole(double digits, double number) {
    double whole = floor(log10(fabs(number) + 0.5)) + 1;
    return (int)fmax(digits, whole <= 6 ? whole : 0);
}

/* The value has the digits that two of its error reach, within reason. */
static TableCell estimate_cell(double value, double error) {
    TableCell cell = {""};
    double digits = fmax(fmin(floor(log10(fabs(value))) - floor(log10(error)) + 2, 8), 2);
    if (isnan(value)) return cell;
    if (isfinite(error))
        snprintf(cell.text, sizeof cell.text, "%.*g +- %.*g", at_least_whole(digits, value), value,
                 at_least_whole(2, error), error);
    else
        snprintf(cell.text, sizeof cell.text, "%.6g +- ?", value);
    return cell;
}

static TableCell cell_at(const Results *r, TableColumn column, size_t point, size_t pair) {
    TableCell cell = {""};
    if (column == MOTION && !r->swept) return cell;
    if (column == BRUTE_FORCE && r->options->command != MSS_VERIFY) return cell;
    OutputId value = TABLE_COLUMNS[column].value, beside = TABLE_COLUMNS[column].beside;
    if (OUTPUTS[value].kind == AS_REAL)
        return estimate_cell(point_number(r, point, value, pair),
                             point_number(r, point, beside, pair));
    const char *word = point_word(r, point, value, pair);
    bool flagged = beside != OUTPUT_COUNT && point_number(r, point, beside, pair) == 1;
    snprintf(cell.text, sizeof cell.text, "%s%s%s", word ? word : "", flagged ? ", " : "",
             flagged ? OUTPUTS[beside].name : "");
    return cell;
}

static bool is_done(const Results *r, size_t point) {
    return strcmp(point_word(r, point, OUTPUT_STATUS, 0), STATUS_WORDS[RUN_DONE]) == 0;
}

/* With its gap; 0 for a column without content. */
static int column_width(const Results *r, TableColumn column) {
    size_t widest = column == GRADIENT;
    for (size_t point = 0; point < r->points; point++)
        for (size_t pair = 0; is_done(r, point) && pair < r->objectives * r->parameters; pair++) {
            size_t length = strlen(cell_at(r, column, point, pair).text);
            if (length > widest) widest = length;
        }
    return widest ? (int)fmax((double)widest, (double)strlen(TABLE_COLUMNS[column].heading)) + GAP
                  : 0;
}

static int swept_width(const Results *r, size_t s) {
    return (int)fmax((double)strlen(fact_text(r, FACT_SWEPT_NAMES, s)), SWEPT_WIDTH) + 1;
}

typedef struct {
    const Results *r;
    int widths[COLUMNS];
    TableColumn first, end;
} TablePart;

static void print_cell(const TablePart *part, TableColumn column, const char *text) {
    if (part->widths[column])
        printf("%-*s", column + 1 < part->end ? part->widths[column] : 0, text);
}

static void print_row(const TablePart *part, size_t point, size_t pair) {
    const Results *r = part->r;
    for (size_t s = 0; s < r->swept; s++)
        printf("%-*g ", swept_width(r, s) - 1,
               fact_number(r, FACT_SWEPT_VALUES, point * r->swept + s));
    if (!is_done(r, point)) {
        puts(point_word(r, point, OUTPUT_STATUS, 0));
        return;
    }
    print_pair(r, pair / r->parameters, pair % r->parameters);
    for (TableColumn column = part->first; column < part->end; column++)
        print_cell(part, column, cell_at(r, column, point, pair).text);
    putchar('\n');
}

static void print_part(const TablePart *part) {
    const Results *r = part->r;
    for (size_t s = 0; s < r->swept; s++)
        printf("%-*s", swept_width(r, s), fact_text(r, FACT_SWEPT_NAMES, s));
    print_names(r, "objective", "parameter");
    for (TableColumn column = part->first; column < part->end; column++)
        print_cell(part, column, TABLE_COLUMNS[column].heading);
    putchar('\n');
    for (size_t point = 0; point < r->points; point++)
        for (size_t pair = 0; pair < (is_done(r, point) ? r->objectives * r->parameters : 1);
             pair++)
            print_row(part, point, pair);
    putchar('\n');
}

/* Brute force leaves a step only where it has found a slope. */
static bool any_checked(const Results *r) {
    size_t count;
    const double *steps = mss_numbers(r->job, output_in(GROUP_VERIFY, OUTPUT_STEP).text, &count);
    if (!count) steps = mss_numbers(r->job, output_in(GROUP_QUICK, OUTPUT_STEP).text, &count);
    for (size_t k = 0; k < count; k++)
        if (isfinite(steps[k])) return true;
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
    if (isfinite(fact_number(r, FACT_VERIFY_HORIZON, 0)))
        printf("Brute force took %.0f trajectories of length %g on each side.\n",
               fact_number(r, FACT_VERIFY_TRAJECTORIES, 0), fact_number(r, FACT_VERIFY_HORIZON, 0));
    puts("For a smaller error, verify the result file with verify.accuracy or a longer "
         "verify.horizon.");
}

static void print_gradients(const Results *r) {
    TablePart part = {.r = r};
    int keys = r->objective_width + r->parameter_width;
    for (size_t s = 0; s < r->swept; s++) keys += swept_width(r, s);
    for (TableColumn column = 0; column < COLUMNS; column++)
        part.widths[column] = column_width(r, column);
    for (; part.first < COLUMNS; part.first = part.end) {
        int used = keys;
        for (part.end = part.first; part.end < COLUMNS; used += part.widths[part.end++])
            if (used > keys && part.widths[part.end] &&
                used + part.widths[part.end] > LINE_WIDTH + GAP)
                break;
        if (used > keys) print_part(&part);
    }
    print_legend(r);
}

/* ---- What comes before and after them */

static void print_estimate(double value, double error) {
    if (isfinite(error))
        printf("%12.6g +- %-9.2g", value, error);
    else
        printf("%12.6g +- %-9s", value, "?");
}

static void print_neutrals(const Results *r) {
    double projected = fact_number(r, FACT_NEUTRALS, 1),
           conserved = fact_number(r, FACT_NEUTRALS, 2);
    if (projected > 0)
        printf("; %.0f direction%s of a symmetry or a torus projected out", projected,
               projected > 1 ? "s" : "");
    if (conserved > 0)
        printf("; %.0f conserved quantit%s held", conserved,
               conserved > 1 ? "ies or clocks" : "y or clock");
    for (size_t k = 0; 3 * k < fact_count(r, FACT_HISTORIES); k++)
        printf(k ? ", %.0f" : "; pieces of history: %.0f",
               fact_number(r, FACT_HISTORIES, 3 * k + 2));
    putchar('\n');
}

static void print_choices(const Results *r) {
    const char *motion = point_word(r, 0, OUTPUT_MOTION, 0);
    double segment = fact_number(r, FACT_SEGMENT, 0);
    double count = fact_number(r, FACT_SEGMENT_COUNT, 0);
    printf("%s: ", fact_text(r, FACT_MODEL_NAME, 0));
    if (r->runs) {
        size_t members = r->runs / r->points;
        if (r->swept) printf("%zu point%s, each of ", r->points, r->points == 1 ? "" : "s");
        printf("%zu member%s", members, members == 1 ? "" : "s");
        if (!r->swept && motion) printf("; motion: %s", motion);
        puts("\n");
        return;
    }
    printf("N = %.0f, T = %g in %.0f segments of %g, integrator %s\n",
           (double)fact_count(r, FACT_STATES) / (count + 1), count * segment, count, segment,
           fact_text(r, FACT_INTEGRATOR, 0));
    printf("motion: %s", motion);
    print_neutrals(r);
    if (fact_text(r, FACT_OPERATOR, 0))
        printf("%s operator, %s solve", fact_text(r, FACT_OPERATOR, 0),
               fact_text(r, FACT_METHOD, 0));
    else
        printf("method %s", fact_text(r, FACT_METHOD, 0));
    if (fact_count(r, FACT_MODES))
        printf(" with %.0f mode%s", fact_number(r, FACT_MODES, 0),
               fact_number(r, FACT_MODES, 0) > 1 ? "s" : "");
    if (fact_count(r, FACT_INTERVALS))
        printf(" on %.0f interval%s a segment", fact_number(r, FACT_INTERVALS, 0),
               fact_number(r, FACT_INTERVALS, 0) > 1 ? "s" : "");
    double iterations = point_number(r, 0, OUTPUT_ITERATIONS, 0);
    if (iterations > 0) printf(" in %.0f iterations", iterations);
    printf(", gamma = %g%s\n\n", point_number(r, 0, OUTPUT_GAMMA, 0),
           fact_count(r, FACT_GAMMAS_TRIED) ? " (auto)" : "");
}

static void print_windows(const Results *r) {
    size_t pairs = r->objectives * r->parameters, lengths = fact_count(r, FACT_WINDOW_LENGTH);
    if (!lengths) return;
    puts("\nThe ordinary tangent, over short windows:\n");
    print_names(r, "objective", "parameter");
    printf("%8s %12s  %13s\n", "window", "typical size", "ensemble mean");
    for (size_t row = 0; row < pairs * lengths; row++) {
        size_t k = row / lengths, at = row % lengths * pairs + k;
        print_pair(r, k / r->parameters, k % r->parameters);
        printf("%8g %12.3g   ", fact_number(r, FACT_WINDOW_LENGTH, row % lengths),
               fact_number(r, FACT_WINDOW_MAGNITUDE, at));
        print_estimate(fact_number(r, FACT_WINDOW_MEAN, at), fact_number(r, FACT_WINDOW_ERROR, at));
        putchar('\n');
    }
}

static void print_spectrum(const Results *r) {
    if (!fact_count(r, FACT_EXTREMES)) return;
    printf("\n%-16s%14s%14s%18s\n", "eigenvalues of", "largest", "smallest", "condition number");
    for (size_t k = 0; k < SPECTRA; k++) {
        printf("%-16s%14.4g%14.4g%18.4g%s\n", SPECTRUM_NAMES[k],
               fact_number(r, FACT_EXTREMES, 2 * k), fact_number(r, FACT_EXTREMES, 2 * k + 1),
               fact_number(r, FACT_CONDITION_NUMBER, k),
               extremes_settled(r, k) ? "" : "  at least: Lanczos has not settled");
    }
    puts(fact_count(r, FACT_SINGULAR_VALUES)
             ? "\nAll singular values, eigenvalues and Picard coefficients are under /spectrum."
             : "\nThe system is larger than spectrum.dense_limit, so Lanczos found the extremes "
               "alone.");
}

static void print_covariant(const Results *r) {
    size_t junctions = fact_count(r, FACT_VECTOR_TIMES);
    if (!fact_count(r, FACT_VECTOR_STATES)) return;
    printf("\ncovariant vectors: %zu at each of %zu junctions%s\n",
           fact_count(r, FACT_VECTORS) / fact_count(r, FACT_VECTOR_STATES), junctions,
           fact_number(r, FACT_VECTORS_SHORTENED, 0) == 1
               ? ", which is all that fits into resources.memory"
               : "");
    fputs("angle between the stable and unstable subspaces: ", stdout);
    if (fact_count(r, FACT_ANGLES))
        printf("median %.3g degrees, smallest %.3g; %.2g%% are under 1\n",
               fact_number(r, FACT_MEDIAN_ANGLE, 0), fact_number(r, FACT_SMALLEST_ANGLE, 0),
               100 * fact_number(r, FACT_NARROW_SHARE, 0));
    else
        printf("none, since %s\n", fact_text(r, FACT_WHY_NO_ANGLES, 0));
}

static void print_lyapunov(const Results *r) {
    size_t count = fact_count(r, FACT_EXPONENTS);
    if (!count) return;
    printf("%4s %12s\n", "", "exponent");
    for (size_t j = 0; j < count; j++) {
        printf("%4zu ", j + 1);
        print_estimate(fact_number(r, FACT_EXPONENTS, j), fact_number(r, FACT_EXPONENT_ERRORS, j));
        putchar('\n');
    }
    double dimension = fact_number(r, FACT_KAPLAN_YORKE, 0);
    double positive = fact_number(r, FACT_POSITIVE, 0);
    bool more_may_follow = positive == (double)count && !isfinite(dimension);
    printf("\npositive exponents: %s%.0f\n", more_may_follow ? "at least " : "", positive);
    if (isfinite(dimension))
        printf("Kaplan-Yorke dimension: %.4g\n", dimension);
    else
        printf("Kaplan-Yorke dimension: over %zu; raise lyapunov.count\n", count);
    print_covariant(r);
}

static void print_checks(const Results *r) {
    printf("%-26s%-7s%10s  %s\n", "callback", "", "error", "against");
    for (size_t c = 0; c < fact_count(r, FACT_CHECK_CALLBACK); c++) {
        printf("%-26s%-7s%10.1e  %s\n", fact_text(r, FACT_CHECK_CALLBACK, c),
               check_passed(r, c) ? "ok" : "WRONG", fact_number(r, FACT_CHECK_ERROR, c),
               fact_text(r, FACT_CHECK_AGAINST, c));
    }
}

static void print_files(const Results *r) {
    for (size_t i = 0; i < fact_count(r, FACT_COMPILED_FILES); i++)
        printf("compiled: %s\n", fact_text(r, FACT_COMPILED_FILES, i));
    if (!fact_count(r, FACT_COMPILED_FILES)) puts("This model has no equations to compile.");
}

void print_tables(const Results *r) {
    mss_command command = r->options->command;
    if (command == MSS_CHECK || command == MSS_COMPILE) {
        (command == MSS_CHECK ? print_checks : print_files)(r);
        return;
    }
    if (command == MSS_LYAPUNOV)
        print_lyapunov(r);
    else if (r->swept || mss_numbers(r->job, r->paths[OUTPUT_SENSITIVITY].text, NULL))
        print_choices(r), print_gradients(r);
    if (command == MSS_VERIFY) print_windows(r);
    if (command == MSS_SPECTRUM) print_spectrum(r);
    for (size_t i = 0; r->options->timing && i < fact_count(r, FACT_STAGES); i++)
        printf("%-16s%10.4f s\n", fact_text(r, FACT_STAGES, i), fact_number(r, FACT_SECONDS, i));
    if (fact_count(r, FACT_CALLS))
        printf("The stepper was called %.0f times, for %.0f steps.\n",
               fact_number(r, FACT_CALLS, 0), fact_number(r, FACT_CALLS, 1));
    if (r->file) printf("%s %s\n", r->written ? "Written to" : "Read from", r->file);
}
