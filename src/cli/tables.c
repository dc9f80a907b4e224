/* The results of each command for people to read. */
#include <math.h>

#include "cli/results.h"

static void print_names(const Results *r, const char *objective, const char *parameter) {
    printf("%-*s%-*s", r->objective_width, objective, r->parameter_width, parameter);
}

static void print_pair(const Results *r, size_t j, size_t p) {
    print_names(r, fact_text(r, FACT_OBJECTIVES, j), fact_text(r, FACT_PARAMETERS, p));
}

static void print_estimate(double value, double error) {
    if (isfinite(error))
        printf("%12.6g +- %-9.2g", value, error);
    else
        printf("%12.6g +- %-9s", value, "?");
}

static void print_windows(const Results *r) {
    size_t pairs = r->objectives * r->parameters, lengths = fact_count(r, FACT_WINDOW_LENGTH);
    if (!lengths) return;
    puts("The ordinary tangent, over short windows:\n");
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
    printf("%-16s%14s%14s%18s\n", "eigenvalues of", "largest", "smallest", "condition number");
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
    else if (command == MSS_FIT)
        print_fit(r);
    else if (r->swept || mss_numbers(r->job, r->paths[OUTPUT_MEAN].text, NULL))
        print_answer(r);
    if (command == MSS_VERIFY) print_windows(r);
    if (command == MSS_SPECTRUM) print_spectrum(r);
    for (size_t i = 0; r->options->timing && i < fact_count(r, FACT_STAGES); i++)
        printf("%-16s%10.4f s\n", fact_text(r, FACT_STAGES, i), fact_number(r, FACT_SECONDS, i));
    if (fact_count(r, FACT_CALLS))
        printf("The stepper was called %.0f times, for %.0f steps.\n",
               fact_number(r, FACT_CALLS, 0), fact_number(r, FACT_CALLS, 1));
    if (r->file) printf("%s %s\n", r->written ? "Written to" : "Read from", r->file);
}
