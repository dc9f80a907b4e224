/* The answer of a fit, for people to read. */
#include <math.h>
#include <string.h>

#include "cli/results.h"

/* A field with more nodes is summed up in one row. */
enum { MOST_LISTED = 12, MOST_CORRELATED = 8, MOST_TARGET_ROWS = 24, CELL_WIDTH = 26 };

static const char *parameter_name(const Results *r, size_t p) {
    return fact_text(r, FACT_PARAMETERS, p);
}

static bool lies_at_bound(const Results *r, size_t p) {
    double value = fact_number(r, FACT_FITTED, p);
    return value == fact_number(r, FACT_BOUNDS, p) ||
           value == fact_number(r, FACT_BOUNDS, r->parameters + p);
}

static void print_parameter(const Results *r, size_t p) {
    double value = fact_number(r, FACT_FITTED, p), error = fact_number(r, FACT_FITTED_ERROR, p);
    TableCell cell;
    printf("%-*s%-14.6g", r->parameter_width, parameter_name(r, p),
           fact_number(r, FACT_FIT_START, p));
    if (isinf(error))
        printf("undetermined (it ended at %.6g)\n", value);
    else if (lies_at_bound(r, p))
        printf("%.8g, at its bound\n", value);
    else
        puts(estimate_text(value, error, &cell));
}

static void print_field(const Results *r, size_t first, size_t end) {
    double low = INFINITY, high = -INFINITY, squares = 0, errors = 0, count = (double)(end - first);
    size_t known = 0, undetermined = 0, bound = 0;
    for (size_t p = first; p < end; p++) {
        double value = fact_number(r, FACT_FITTED, p), error = fact_number(r, FACT_FITTED_ERROR, p);
        low = fmin(low, value), high = fmax(high, value), squares += value * value;
        if (isfinite(error)) errors += error, known++;
        undetermined += isinf(error) != 0, bound += lies_at_bound(r, p);
    }
    const char *name = parameter_name(r, first);
    printf("%-*.*s%.0f values from %.4g to %.4g, with a root mean square of %.4g",
           r->parameter_width, (int)strcspn(name, "["), name, count, low, high,
           sqrt(squares / count));
    if (known)
        printf("\n%*sand a mean error of %.2g", r->parameter_width, "", errors / (double)known);
    if (undetermined) printf("; %zu undetermined", undetermined);
    if (bound) printf("; %zu at a bound", bound);
    putchar('\n');
}

static void print_parameters(const Results *r) {
    bool headed = false;
    for (size_t first = 0, end = 0; first < r->parameters; first = end) {
        const char *name = parameter_name(r, first);
        size_t stem = strcspn(name, "[") + 1;
        while (end < r->parameters && !strncmp(parameter_name(r, end), name, stem)) end++;
        bool summed = end - first > MOST_LISTED;
        if (!headed && (!summed || end < r->parameters))
            printf("%-*s%-14s%s\n", r->parameter_width, "parameter", "start", "fitted");
        headed = true;
        if (summed) print_field(r, first, end);
        for (size_t p = first; !summed && p < end; p++) print_parameter(r, p);
    }
}

static void print_strongest_correlation(const Results *r) {
    size_t n = r->parameters, best = 0;
    double strongest = 0;
    for (size_t at = 0; at < fact_count(r, FACT_CORRELATION); at++)
        if (at / n < at % n && fabs(fact_number(r, FACT_CORRELATION, at)) > fabs(strongest))
            strongest = fact_number(r, FACT_CORRELATION, at), best = at;
    if (best)
        printf("\nThe strongest correlation is %.3f, of %s and %s.\n", strongest,
               parameter_name(r, best / n), parameter_name(r, best % n));
}

static void print_correlations(const Results *r) {
    size_t n = r->parameters, known[MOST_CORRELATED], count = 0;
    if (n > MOST_CORRELATED) {
        print_strongest_correlation(r);
        return;
    }
    for (size_t p = 0; p < n; p++)
        if (isfinite(fact_number(r, FACT_CORRELATION, p * n + p))) known[count++] = p;
    if (count < 2) return;
    int width = r->parameter_width + 2;
    printf("\n%-*s", width, "correlation");
    for (size_t b = 0; b + 1 < count; b++) printf("%*s", width, parameter_name(r, known[b]));
    for (size_t a = 1; a < count; a++) {
        printf("\n%-*s", width, parameter_name(r, known[a]));
        for (size_t b = 0; b < a; b++)
            printf("%*.3f", width, fact_number(r, FACT_CORRELATION, known[a] * n + known[b]));
    }
    putchar('\n');
}

static void print_objective(const Results *r, size_t j) {
    const char *name = fact_text(r, FACT_OBJECTIVES, j);
    double target = fact_number(r, FACT_TARGET, j);
    TableCell cell;
    const char *mean = estimate_text(fact_number(r, FACT_FIT_MEAN, j),
                                     fact_number(r, FACT_FIT_MEAN_ERROR, j), &cell);
    bool optimised = !strcmp(name, fact_text(r, FACT_OPTIMISED, 0));
    printf("%-*s%-*s", r->objective_width, name, optimised || !isnan(target) ? CELL_WIDTH : 0,
           *mean ? mean : "unknown");
    if (optimised) fputs(fact_text(r, FACT_AIM, 0), stdout);
    snprintf(cell.text, sizeof cell.text, "%.8g +- %.3g", target,
             fact_number(r, FACT_TARGET_ERROR, j));
    if (!isnan(target)) printf("%-*s%+.2f", CELL_WIDTH, cell.text, fact_number(r, FACT_MISFIT, j));
    putchar('\n');
}

/* Of a long list, only those that are missed most. */
static void print_objectives(const Results *r) {
    enum { WORST = 8 };
    bool weighed = !*fact_text(r, FACT_OPTIMISED, 0);
    size_t shown = 0;
    printf("\n%-*s%-*s%-*s%s\n", r->objective_width, "objective", CELL_WIDTH, "mean",
           weighed ? CELL_WIDTH : 0, "target", weighed ? "misfit, in errors" : "");
    for (size_t j = 0; j < r->objectives; j++) {
        double misfit = fabs(fact_number(r, FACT_MISFIT, j));
        size_t worse = isnan(misfit) ? WORST : 0;
        for (size_t k = 0; worse < WORST && k < r->objectives; k++)
            worse += fabs(fact_number(r, FACT_MISFIT, k)) > misfit;
        if (weighed && r->objectives > MOST_TARGET_ROWS && (worse >= WORST || shown == WORST))
            continue;
        print_objective(r, j);
        shown++;
    }
    if (shown < r->objectives)
        printf(
            "The other %zu, which are closer or have no target, are in the file and in --json.\n",
            r->objectives - shown);
    if (weighed)
        printf("chi^2 is %.3g, with %.0f degree(s) of freedom.\n",
               fact_number(r, FACT_CHI_SQUARED, 0), fact_number(r, FACT_FREEDOM, 0));
}

void print_fit(const Results *r) {
    if (!fact_count(r, FACT_FITTED)) return; /* only the first rank has the results */
    const char *motion = fact_text(r, FACT_FIT_MOTION, 0);
    bool finished = fact_number(r, FACT_FIT_FINISHED, 0) == 1;
    printf("%s: %s %.0f step(s)", fact_text(r, FACT_MODEL_NAME, 0),
           finished ? "fitted in" : "UNFINISHED, the best so far after",
           fact_number(r, FACT_FIT_STEPS, 0));
    if (strcmp(motion, MOTION_WORDS[MOTION_UNKNOWN]) != 0) printf("; motion: %s", motion);
    puts("\n");
    print_parameters(r);
    print_correlations(r);
    print_objectives(r);
    if (!finished && r->written) printf("To go on: mss fit %s\n", r->file);
    putchar('\n');
}
