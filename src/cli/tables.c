/* The results for people to read. */
#include <math.h>
#include <string.h>

#include "cli/results.h"

static void print_names(const Results *r, const char *objective, const char *parameter) {
    printf("%-*s%-*s", r->objective_width, objective, r->parameter_width, parameter);
}

static void print_pair(const Results *r, size_t j, size_t p) {
    print_names(r, objective_name(r, j), parameter_name(r, p));
}

/* ---- The gradients. Columns that do not fit the line follow in a second table. */

enum { LINE_WIDTH = 100, GAP = 2, SWEPT_WIDTH = 9 };

typedef enum { MOTION, GRADIENT, VERDICT, SHADOWING, BRUTE_FORCE, MEAN, COLUMNS } TableColumn;
static const char *const HEADINGS[COLUMNS] = {"motion",      "gradient",    "verdict",
                                              "sensitivity", "brute force", "mean"};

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

static TableCell field_cell(const Results *r, size_t point, const char *value, const char *error,
                            size_t index) {
    return estimate_cell(point_number(r, point, value, index),
                         point_number(r, point, error, index));
}

static TableCell cell_at(const Results *r, TableColumn column, size_t point, size_t pair) {
    size_t at = point * r->objectives * r->parameters + pair;
    TableCell cell = {""};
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
static int column_width(const Results *r, TableColumn column) {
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
    TableColumn first, end;
} TablePart;

static void print_cell(const TablePart *part, TableColumn column, const char *text) {
    if (part->widths[column])
        printf("%-*s", column + 1 < part->end ? part->widths[column] : 0, text);
}

static void print_row(const TablePart *part, size_t point, size_t pair) {
    const Results *r = part->r;
    for (size_t s = 0; s < r->swept; s++)
        printf("%-*g ", swept_width(r, s) - 1, number_at(r, "/study/values", point * r->swept + s));
    if (!is_done(r, point)) {
        puts(point_status(r, point));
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
        printf("%-*s", swept_width(r, s), mss_text(r->job, "/study/parameters", s));
    print_names(r, "objective", "parameter");
    for (TableColumn column = part->first; column < part->end; column++)
        print_cell(part, column, HEADINGS[column]);
    putchar('\n');
    for (size_t point = 0; point < r->points; point++)
        for (size_t pair = 0; pair < (is_done(r, point) ? r->objectives * r->parameters : 1);
             pair++)
            print_row(part, point, pair);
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
    double projected = number_at(r, "/sweeps/neutral", 1),
           conserved = number_at(r, "/sweeps/neutral", 2);
    if (projected > 0)
        printf("; %.0f direction%s of a symmetry or a torus projected out", projected,
               projected > 1 ? "s" : "");
    if (conserved > 0)
        printf("; %.0f conserved quantit%s held", conserved,
               conserved > 1 ? "ies or clocks" : "y or clock");
    for (size_t k = 0; 3 * k < number_count(r, "/model/histories"); k++)
        printf(k ? ", %.0f" : "; pieces of history: %.0f",
               number_at(r, "/model/histories", 3 * k + 2));
    putchar('\n');
}

static void print_choices(const Results *r) {
    const mss_job *job = r->job;
    double segment = number_at(r, "/trajectory/segment", 0);
    double count = number_at(r, "/trajectory/segment_count", 0);
    printf("%s: ", mss_text(job, "/model/name", 0));
    if (number_count(r, "/study/status")) {
        size_t members = number_count(r, "/study/status") / r->points;
        if (r->swept) printf("%zu point%s, each of ", r->points, r->points == 1 ? "" : "s");
        printf("%zu member%s", members, members == 1 ? "" : "s");
        if (!r->swept && point_motion(r, 0)) printf("; motion: %s", point_motion(r, 0));
        puts("\n");
        return;
    }
    printf("N = %.0f, T = %g in %.0f segments of %g, integrator %s\n",
           (double)number_count(r, "/trajectory/states") / (count + 1), count * segment, count,
           segment, mss_text(job, "/trajectory/stepper", 0));
    printf("motion: %s", point_motion(r, 0));
    print_neutrals(r);
    if (mss_text(job, "/operator/type", 0))
        printf("%s operator, %s solve", mss_text(job, "/operator/type", 0),
               mss_text(job, "/solver/method", 0));
    else
        printf("method %s", mss_text(job, "/solver/method", 0));
    if (number_count(r, "/nilss/modes"))
        printf(" with %.0f mode%s", number_at(r, "/nilss/modes", 0),
               number_at(r, "/nilss/modes", 0) > 1 ? "s" : "");
    if (number_count(r, "/lss/intervals"))
        printf(" on %.0f interval%s a segment", number_at(r, "/lss/intervals", 0),
               number_at(r, "/lss/intervals", 0) > 1 ? "s" : "");
    double iterations = number_at(r, "/result/iterations", 0);
    if (iterations > 0) printf(" in %.0f iterations", iterations);
    printf(", gamma = %g%s\n\n", number_at(r, "/result/gamma", 0),
           number_count(r, "/result/gamma_curve/gamma") ? " (auto)" : "");
}

static void print_windows(const Results *r) {
    size_t pairs = r->objectives * r->parameters,
           lengths = number_count(r, "/verify/windows/length");
    if (!lengths) return;
    puts("\nThe ordinary tangent, over short windows:\n");
    print_names(r, "objective", "parameter");
    printf("%8s %12s  %13s\n", "window", "typical size", "ensemble mean");
    for (size_t row = 0; row < pairs * lengths; row++) {
        size_t k = row / lengths, at = row % lengths * pairs + k;
        print_pair(r, k / r->parameters, k % r->parameters);
        printf("%8g %12.3g   ", number_at(r, "/verify/windows/length", row % lengths),
               number_at(r, "/verify/windows/magnitude", at));
        print_estimate(number_at(r, "/verify/windows/mean", at),
                       number_at(r, "/verify/windows/standard_error", at));
        putchar('\n');
    }
}

static void print_spectrum(const Results *r) {
    if (!number_count(r, "/spectrum/extremes")) return;
    printf("\n%-16s%14s%14s%18s\n", "eigenvalues of", "largest", "smallest", "condition number");
    for (size_t k = 0; k < 2; k++) {
        printf("%-16s%14.4g%14.4g%18.4g%s\n", k ? "preconditioned" : "S",
               number_at(r, "/spectrum/extremes", 2 * k),
               number_at(r, "/spectrum/extremes", 2 * k + 1),
               number_at(r, "/spectrum/condition_numbers", k),
               extremes_settled(r, k) ? "" : "  at least: Lanczos has not settled");
    }
    puts(number_count(r, "/spectrum/sigma_A")
             ? "\nAll singular values, eigenvalues and Picard coefficients are under /spectrum."
             : "\nThe system is larger than spectrum.dense_limit, so Lanczos found the extremes "
               "alone.");
}

static void print_covariant(const Results *r) {
    size_t junctions = number_count(r, "/lyapunov/time");
    if (!number_count(r, "/lyapunov/states")) return;
    printf("\ncovariant vectors: %zu at each of %zu junctions%s\n",
           number_count(r, "/lyapunov/vectors") / number_count(r, "/lyapunov/states"), junctions,
           number_at(r, "/lyapunov/vectors_shortened", 0) == 1
               ? ", which is all that fits into resources.memory"
               : "");
    fputs("angle between the stable and unstable subspaces: ", stdout);
    if (number_count(r, "/lyapunov/angles"))
        printf("median %.3g degrees, smallest %.3g; %.2g%% are under 1\n",
               number_at(r, "/lyapunov/median_angle", 0),
               number_at(r, "/lyapunov/smallest_angle", 0),
               100 * number_at(r, "/lyapunov/share_under_one_degree", 0));
    else
        printf("none, since %s\n", mss_text(r->job, "/lyapunov/why_no_angles", 0));
}

static void print_lyapunov(const Results *r) {
    size_t count = number_count(r, "/lyapunov/exponents");
    if (!count) return;
    printf("%4s %12s\n", "", "exponent");
    for (size_t j = 0; j < count; j++) {
        printf("%4zu ", j + 1);
        print_estimate(number_at(r, "/lyapunov/exponents", j),
                       number_at(r, "/lyapunov/standard_error", j));
        putchar('\n');
    }
    double dimension = number_at(r, "/lyapunov/kaplan_yorke", 0);
    double positive = number_at(r, "/lyapunov/positive", 0);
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
    for (size_t c = 0; c < text_count(r, "/check/callback"); c++) {
        printf("%-26s%-7s%10.1e  %s\n", mss_text(r->job, "/check/callback", c),
               check_passed(r, c) ? "ok" : "WRONG", number_at(r, "/check/error", c),
               mss_text(r->job, "/check/against", c));
    }
}

static void print_files(const Results *r) {
    for (size_t i = 0; i < text_count(r, "/compile/files"); i++)
        printf("compiled: %s\n", mss_text(r->job, "/compile/files", i));
    if (!text_count(r, "/compile/files")) puts("This model has no equations to compile.");
}

void print_tables(const Results *r) {
    mss_command command = r->options->command;
    if (command == MSS_CHECK || command == MSS_COMPILE) {
        (command == MSS_CHECK ? print_checks : print_files)(r);
        return;
    }
    if (command == MSS_LYAPUNOV)
        print_lyapunov(r);
    else if (number_count(r, "/result/sensitivity") || r->swept)
        print_choices(r), print_gradients(r);
    if (command == MSS_VERIFY) print_windows(r);
    if (command == MSS_SPECTRUM) print_spectrum(r);
    for (size_t i = 0; r->options->timing && i < text_count(r, "/timing/stages"); i++)
        printf("%-16s%10.4f s\n", mss_text(r->job, "/timing/stages", i),
               number_at(r, "/timing/seconds", i));
    if (number_count(r, "/timing/calls"))
        printf("The stepper was called %.0f times, for %.0f steps.\n",
               number_at(r, "/timing/calls", 0), number_at(r, "/timing/calls", 1));
    if (r->file) printf("%s %s\n", r->written ? "Written to" : "Read from", r->file);
}
