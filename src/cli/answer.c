/* The means and gradients for people to read, and below them what they may be compared with. */
#include <math.h>
#include <string.h>

#include "cli/results.h"

/* ---- Cells */

typedef enum {
    MOTION,
    PERIOD,
    OBJECTIVE,
    MEAN,
    PARAMETER,
    GRADIENT,
    REMARK,
    QUOTIENT,
    SHADOWING,
    VERDICT,
    COLUMNS
} TableColumn;

static const char *const HEADINGS[COLUMNS] = {
    "motion",   "period", "objective",         "mean",        "parameter",
    "gradient", "",       "finite difference", "sensitivity", "verdict"};

/* Enough to write a number below a million without an exponent. */
static int at_least_whole(double digits, double number) {
    double whole = floor(log10(fabs(number) + 0.5)) + 1;
    return (int)fmax(digits, whole <= 6 ? whole : 0);
}

const char *estimate_text(double value, double error, TableCell *cell) {
    double digits = fmax(fmin(floor(log10(fabs(value))) - floor(log10(error)) + 2, 8), 2);
    if (isnan(value)) return "";
    if (isfinite(error))
        snprintf(cell->text, sizeof cell->text, "%.*g +- %.*g", at_least_whole(digits, value),
                 value, at_least_whole(2, error), error);
    else
        snprintf(cell->text, sizeof cell->text, "%.6g +- ?", value);
    return cell->text;
}

static bool says(const Results *r, size_t point, OutputId output, size_t pair, const char *word) {
    const char *own = point_word(r, point, output, pair);
    return own && strcmp(own, word) == 0;
}

/* A pending point may have an answer so far. */
static bool has_answer(const Results *r, size_t point) {
    return is_finished(r, point) || (says(r, point, OUTPUT_STATUS, 0, STATUS_WORDS[RUN_PENDING]) &&
                                     !is_blank(r, point, OUTPUT_ROUGH));
}

static bool is_exact(const Results *r, size_t point) {
    return point_number(r, point, OUTPUT_EXACT, 0) == 1;
}

static size_t count_exact(const Results *r) {
    size_t count = 0;
    for (size_t point = 0; point < r->points; point++) count += is_exact(r, point);
    return count;
}

/* An exact answer is the sensitivity too, unless shadowing was asked for. */
static bool has_shadowing(const Results *r, size_t point, size_t pair) {
    return !is_exact(r, point) || point_number(r, point, OUTPUT_SENSITIVITY, pair) !=
                                      point_number(r, point, OUTPUT_GRADIENT, pair);
}

static const char *remark_at(const Results *r, size_t point, size_t pair) {
    bool rough = point_number(r, point, OUTPUT_ROUGH, pair) == 1;
    if (!is_finished(r, point)) return rough ? "unfinished, rough" : "unfinished";
    if (isnan(point_number(r, point, OUTPUT_GRADIENT, pair))) return "unknown";
    return rough ? "rough" : "";
}

/* What holds for several rows stands in the first of them. A number is written into the cell. */
static const char *text_at(const Results *r, TableColumn column, size_t point, size_t pair,
                           TableCell *cell) {
    static const OutputId ESTIMATES[COLUMNS][2] = {
        [MEAN] = {OUTPUT_MEAN, OUTPUT_MEAN_ERROR},
        [GRADIENT] = {OUTPUT_GRADIENT, OUTPUT_GRADIENT_ERROR},
        [QUOTIENT] = {OUTPUT_QUOTIENT, OUTPUT_QUOTIENT_ERROR},
        [SHADOWING] = {OUTPUT_SENSITIVITY, OUTPUT_STANDARD_ERROR}};
    if (column == OBJECTIVE) return fact_text(r, FACT_OBJECTIVES, pair / r->parameters);
    if (column == PARAMETER) return fact_text(r, FACT_PARAMETERS, pair % r->parameters);
    if (column == REMARK) return remark_at(r, point, pair);
    if ((column == SHADOWING || column == VERDICT) && !has_shadowing(r, point, pair)) return "";
    if (column == PERIOD) {
        double period = point_number(r, point, OUTPUT_PERIOD, 0);
        snprintf(cell->text, sizeof cell->text, "%.7g", period);
        return r->swept && pair == 0 && isfinite(period) ? cell->text : "";
    }
    if (column == MOTION || column == VERDICT) {
        const char *word =
            point_word(r, point, column == MOTION ? OUTPUT_MOTION : OUTPUT_VERDICT, pair);
        if (column == MOTION) return word && r->swept && pair == 0 ? word : "";
        return word && strcmp(word, VERDICT_WORDS[UNDECIDED]) != 0 ? word : "";
    }
    if (column == MEAN && pair % r->parameters) return "";
    return estimate_text(point_number(r, point, ESTIMATES[column][0], pair),
                         point_number(r, point, ESTIMATES[column][1], pair), cell);
}

/* The rows in which a column has this text, or any if it is NULL. */
static size_t count_rows(const Results *r, TableColumn column, const char *wanted) {
    size_t count = 0;
    TableCell cell;
    for (size_t point = 0; point < r->points; point++)
        for (size_t pair = 0, pairs = has_answer(r, point) ? r->objectives * r->parameters : 0;
             pair < pairs; pair++) {
            const char *text = text_at(r, column, point, pair, &cell);
            count += wanted ? strstr(text, wanted) == text : *text != '\0';
        }
    return count;
}

/* ---- Tables */

enum { LINE_WIDTH = 100, GAP = 2, INDENT = 4 };

#define COLUMN(column) (1U << (column))
enum { NAMES = COLUMN(OBJECTIVE) | COLUMN(PARAMETER) };

typedef struct {
    const Results *r;
    int indent;          /* a secondary table has one, and only the points with an answer */
    int widths[COLUMNS]; /* with their gaps; 0 for a column that is left out */
    int owed;            /* blanks, which the end of a line does without */
} TableLayout;

static TableLayout lay_out(const Results *r, unsigned columns, int indent) {
    TableLayout layout = {r, indent, .owed = indent};
    TableCell cell;
    for (size_t point = 0; point < r->points; point++)
        for (size_t pair = 0, pairs = has_answer(r, point) ? r->objectives * r->parameters : 0;
             pair < pairs; pair++)
            for (TableColumn column = 0; column < COLUMNS; column++) {
                if (!(columns & COLUMN(column))) continue;
                int length = (int)strlen(text_at(r, column, point, pair, &cell));
                if (length > layout.widths[column]) layout.widths[column] = length;
            }
    for (TableColumn column = 0; column < COLUMNS; column++)
        if (layout.widths[column] || columns & COLUMN(column) & (NAMES | COLUMN(GRADIENT)))
            layout.widths[column] =
                (int)fmax(layout.widths[column], (double)strlen(HEADINGS[column])) + GAP;
    return layout;
}

static const char *swept_text(const Results *r, size_t point, size_t s, TableCell *cell) {
    snprintf(cell->text, sizeof cell->text, "%g",
             fact_number(r, FACT_SWEPT_VALUES, point * r->swept + s));
    return cell->text;
}

static int swept_width(const Results *r, size_t s) {
    enum { USUAL_WIDTH = 8 };
    return (int)fmax((double)strlen(fact_text(r, FACT_SWEPT_NAMES, s)), USUAL_WIDTH) + GAP;
}

static bool fits(const TableLayout *layout) {
    int width = layout->indent - GAP;
    for (size_t s = 0; s < layout->r->swept; s++) width += swept_width(layout->r, s);
    for (TableColumn column = 0; column < COLUMNS; column++) width += layout->widths[column];
    return width <= LINE_WIDTH;
}

static void print_cell(TableLayout *layout, const char *text, int width) {
    if (*text) printf("%*s%s", layout->owed, "", text), layout->owed = 0;
    layout->owed += (int)fmax(width - (double)strlen(text), 1);
}

static void end_line(TableLayout *layout) {
    putchar('\n');
    layout->owed = layout->indent;
}

static void print_row(TableLayout *layout, size_t point, size_t pair) {
    const Results *r = layout->r;
    TableCell cell;
    for (size_t s = 0; s < r->swept; s++)
        print_cell(layout, swept_text(r, point, s, &cell), swept_width(r, s));
    if (!has_answer(r, point))
        print_cell(layout, point_word(r, point, OUTPUT_STATUS, 0), 0);
    else
        for (TableColumn column = 0; column < COLUMNS; column++)
            if (layout->widths[column])
                print_cell(layout, text_at(r, column, point, pair, &cell), layout->widths[column]);
    end_line(layout);
}

static void print_table(TableLayout layout) {
    const Results *r = layout.r;
    for (size_t s = 0; s < r->swept; s++)
        print_cell(&layout, fact_text(r, FACT_SWEPT_NAMES, s), swept_width(r, s));
    for (TableColumn column = 0; column < COLUMNS; column++)
        if (layout.widths[column]) print_cell(&layout, HEADINGS[column], layout.widths[column]);
    end_line(&layout);
    size_t stride = layout.widths[PARAMETER] ? 1 : r->parameters;
    for (size_t point = 0; point < r->points; point++) {
        size_t pairs = has_answer(r, point) ? r->objectives * r->parameters : !layout.indent;
        for (size_t pair = 0; pair < pairs; pair += stride)
            if (!layout.widths[SHADOWING] || *text_at(r, SHADOWING, point, pair, &(TableCell){0}))
                print_row(&layout, point, pair);
    }
}

/* ---- The answer */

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
}

static void print_heading(const Results *r) {
    const char *motion = r->swept ? NULL : point_word(r, 0, OUTPUT_MOTION, 0);
    size_t members = r->runs / r->points, states[2] = {0};
    const char *integrator = r->runs ? NULL : fact_text(r, FACT_INTEGRATOR, 0);
    double period = r->swept ? NAN : point_number(r, 0, OUTPUT_PERIOD, 0);
    if (mss_shape(r->job, fact_path(FACT_STATES), states, 2) < 0)
        mss_shape(r->job, fact_path(FACT_ORBIT_STATES), states, 2);
    printf("%s: ", fact_text(r, FACT_MODEL_NAME, 0));
    if (r->swept) printf("%zu point%s, each of ", r->points, r->points == 1 ? "" : "s");
    if (r->runs) printf("%zu member%s", members, members == 1 ? "" : "s");
    if (states[1]) printf("N = %zu%s", states[1], integrator ? ", " : "");
    if (integrator) printf("integrator %s", integrator);
    if (count_rows(r, GRADIENT, NULL) && !count_rows(r, SHADOWING, NULL) && !count_exact(r))
        fputs(", brute force without shadowing", stdout);
    if (motion) printf("\nmotion: %s", motion);
    if (motion && isfinite(period)) printf(", with the period %.9g", period);
    if (motion && strcmp(motion, MOTION_WORDS[MOTION_NOISY]) != 0) print_neutrals(r);
    puts("\n");
}

/* If one table would be too wide, the means get their own. */
static void print_means_and_gradients(const Results *r) {
    unsigned means = COLUMN(MOTION) | COLUMN(PERIOD) | COLUMN(OBJECTIVE) | COLUMN(MEAN);
    unsigned gradients = NAMES | COLUMN(GRADIENT) | COLUMN(REMARK);
    TableLayout layout = lay_out(r, means | gradients, 0);
    if (!fits(&layout)) {
        print_table(lay_out(r, means, 0));
        putchar('\n');
        layout = lay_out(r, gradients, 0);
    }
    print_table(layout);
    putchar('\n');
}

/* Brute force leaves a step only where it has found a slope. */
static bool any_checked(const Results *r) {
    size_t count;
    const double *steps = mss_numbers(r->job, r->paths[OUTPUT_GRADIENT_STEP].text, &count);
    for (size_t k = 0; k < count; k++)
        if (isfinite(steps[k])) return true;
    return false;
}

/* A round accuracy that the worst point has not reached, or 0 if no more is worth asking for. */
static double next_accuracy(const Results *r) {
    static const double ACCURACIES[] = {0.01, 0.003, 0.001, 0.0003, 0.0001};
    double worst = 0;
    for (size_t point = 0; point < r->points; point++)
        if (!is_exact(r, point) && !says(r, point, OUTPUT_MOTION, 0, MOTION_WORDS[MOTION_STEADY]))
            worst = fmax(worst, point_accuracy(r, point));
    for (size_t k = 0; k < sizeof ACCURACIES / sizeof *ACCURACIES; k++)
        if (ACCURACIES[k] < worst) return ACCURACIES[k];
    return 0;
}

static void print_legend(const Results *r) {
    bool checked = any_checked(r);
    if (checked) puts("Each +- is one standard error, and includes the possible bias.");
    if (count_exact(r))
        printf("%s from Newton's method, and each +- is what its tolerance leaves open.\n",
               count_exact(r) == r->points ? "The answer is"
                                           : "On a steady state or a cycle the answer is");
    if (count_rows(r, REMARK, "rough"))
        puts("rough: the mean has no single slope, so this is its slope over a finite step.");
    if (count_rows(r, REMARK, "unfinished")) {
        if (!checked) puts("Brute force has not checked the gradient.");
        return;
    }
    if (!checked && count_exact(r) < r->points && count_rows(r, GRADIENT, NULL))
        printf("The gradient is shadowing's, and may be biased. Nothing has checked it%s.\n",
               mss_numbers(r->job, output_in(GROUP_QUICK, OUTPUT_STEP).text, NULL) ||
                       r->options->command == MSS_VERIFY
                   ? ""
                   : "; remove verify.quick=no");
    if (checked && !r->stopped && next_accuracy(r) > 0)
        printf("For a smaller error, add sensitivity.accuracy=%g.\n", next_accuracy(r));
}

/* ---- For comparison */

/* A longer table would push the answer off the screen. */
enum { MOST_COMPARED_ROWS = 24 };

static void print_quotients(const Results *r) {
    if (r->options->command != MSS_VERIFY || !count_rows(r, QUOTIENT, NULL)) return;
    puts("\nPlain differences over the whole step, for comparison. Their +- leaves out curvature.");
    if (isfinite(fact_number(r, FACT_VERIFY_HORIZON, 0)))
        printf("%*sBrute force took %.0f trajectories of length %g on each side.\n", INDENT, "",
               fact_number(r, FACT_VERIFY_TRAJECTORIES, 0), fact_number(r, FACT_VERIFY_HORIZON, 0));
    print_table(lay_out(r, NAMES | COLUMN(QUOTIENT), INDENT));
}

static void print_choices(const Results *r) {
    double segment = fact_number(r, FACT_SEGMENT, 0), count = fact_number(r, FACT_SEGMENT_COUNT, 0);
    double iterations = point_number(r, 0, OUTPUT_ITERATIONS, 0);
    printf("%*sT = %g in %.0f segments of %g, gamma = %g%s\n%*s", INDENT, "", count * segment,
           count, segment, point_number(r, 0, OUTPUT_GAMMA, 0),
           fact_count(r, FACT_GAMMAS_TRIED) ? " (auto)" : "", INDENT, "");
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
    if (iterations > 0) printf(" in %.0f iterations", iterations);
    putchar('\n');
}

static void print_shadowing(const Results *r) {
    static const char *const MEANINGS[] = {
        [AGREE] = "within 10% of brute force",
        [DISAGREE] = "shadowing is biased here, so the gradient follows brute force"};
    static const char *const BESIDE_EXACT[] = {[AGREE] = "within 10% of the exact slope",
                                               [DISAGREE] =
                                                   "shadowing has not reached the exact slope"};
    size_t rows = count_rows(r, SHADOWING, NULL);
    if (!rows) return;
    puts("\nShadowing alone, for comparison. Its +- leaves out its bias.");
    if (!r->runs) print_choices(r);
    bool listed = rows <= MOST_COMPARED_ROWS || !any_checked(r);
    if (listed)
        print_table(lay_out(r, NAMES | COLUMN(SHADOWING) | COLUMN(VERDICT), INDENT));
    else
        printf("%*sIts %zu sensitivities are in the file, --json and --csv.\n", INDENT, "", rows);
    for (Verdict verdict = AGREE; verdict <= DISAGREE; verdict++) {
        size_t count = count_rows(r, VERDICT, VERDICT_WORDS[verdict]);
        if (!count) continue;
        printf("%*s", INDENT, "");
        if (!listed) printf("%zu ", count);
        printf("%s: %s.\n", VERDICT_WORDS[verdict],
               (count_exact(r) == r->points ? BESIDE_EXACT : MEANINGS)[verdict]);
    }
}

static void print_unfinished(const Results *r) {
    if (!r->stopped || !count_rows(r, REMARK, "unfinished")) return;
    fputs("UNFINISHED: this is the best answer so far", stdout);
    if (!r->swept && isfinite(point_accuracy(r, 0)))
        printf(", with an accuracy of %.2g", point_accuracy(r, 0));
    puts(".");
    if (r->written)
        printf("To go on, repeat the command with --restart%s.\n",
               r->options->existing == MSS_OVERWRITE ? " in place of --force" : "");
}

void print_answer(const Results *r) {
    print_heading(r);
    print_means_and_gradients(r);
    print_legend(r);
    print_unfinished(r);
    print_quotients(r);
    print_shadowing(r);
    putchar('\n');
}
