#include "cli/results.h"

#include <math.h>
#include <string.h>

OutputPath output_in(const char *group, OutputId output) {
    OutputPath path;
    snprintf(path.text, sizeof path.text, "%s%s", group, OUTPUTS[output].name);
    return path;
}

static size_t count_at(const Results *r, const char *path) {
    size_t count = 0;
    if (mss_numbers(r->job, path, &count)) return count;
    return mss_shape(r->job, path, &count, 1) == 0 ? 1 : count; /* these texts have one axis */
}

size_t fact_count(const Results *r, FactId fact) {
    return count_at(r, fact_path(fact));
}

static int name_width(const Results *r, FactId names) {
    size_t width = strlen("objective");
    const char *name;
    for (size_t i = 0; (name = fact_text(r, names, i)); i++)
        if (strlen(name) > width) width = strlen(name);
    return (int)width + 2;
}

Results results_of(const mss_job *job, const Options *options, const char *file) {
    Results r = {.job = job, .options = options, .file = file};
    r.objectives = fact_count(&r, FACT_OBJECTIVES);
    r.parameters = fact_count(&r, FACT_PARAMETERS);
    r.swept = fact_count(&r, FACT_SWEPT_NAMES);
    const char *own = r.swept ? GROUP_POINTS : GROUP_RESULT;
    for (OutputId output = 0; output < OUTPUT_COUNT; output++)
        r.paths[output] =
            output_in(OUTPUTS[output].shown & IF_VERIFYING ? GROUP_VERIFY : own, output);
    r.points = r.swept ? count_at(&r, r.paths[OUTPUT_STATUS].text) : 1;
    r.runs = count_at(&r, output_in(GROUP_STUDY, OUTPUT_STATUS).text);
    r.objective_width = name_width(&r, FACT_OBJECTIVES);
    r.parameter_width = name_width(&r, FACT_PARAMETERS);
    return r;
}

double number_at(const Results *r, const char *path, size_t index) {
    size_t count;
    const double *numbers = mss_numbers(r->job, path, &count);
    return index < count ? numbers[index] : NAN;
}

static size_t place_of(const Results *r, size_t point, OutputId output, size_t pair) {
    size_t place = point;
    if (!r->parameters) return place; /* only rank 0 has results */
    if (OUTPUTS[output].axes & BY_OBJECTIVE) place = place * r->objectives + pair / r->parameters;
    if (OUTPUTS[output].axes & BY_PARAMETER) place = place * r->parameters + pair % r->parameters;
    return place;
}

double point_number(const Results *r, size_t point, OutputId output, size_t pair) {
    return number_at(r, r->paths[output].text, place_of(r, point, output, pair));
}

bool is_blank(const Results *r, size_t point, OutputId output) {
    return OUTPUTS[output].shown & IF_ANSWERED && isnan(point_number(r, point, OUTPUT_MEAN, 0));
}

/* Brute force leaves no status before its first slopes. */
static bool is_cut_short(const Results *r, size_t point) {
    if (!r->stopped) return false;
    double status = number_at(r, output_in(GROUP_QUICK, OUTPUT_STATUS).text, point);
    return r->options->command == MSS_VERIFY || status == RUN_PENDING ||
           (isnan(status) && !r->swept && r->options->command == MSS_SOLVE);
}

/* Only a sweep stores the status of its points. */
static RunStatus status_of_only_point(const Results *r) {
    if (point_number(r, 0, OUTPUT_CONVERGED, 0) == 1) return RUN_DONE;
    const double *statuses = mss_numbers(r->job, output_in(GROUP_STUDY, OUTPUT_STATUS).text, NULL);
    for (size_t run = 0; run < r->runs; run++)
        if (statuses[run] == RUN_PENDING) return RUN_PENDING;
    return RUN_UNCONVERGED;
}

static const char *status_word(const Results *r, size_t point) {
    const char *word = r->swept ? mss_text(r->job, r->paths[OUTPUT_STATUS].text, point)
                                : STATUS_WORDS[status_of_only_point(r)];
    bool done = strcmp(word, STATUS_WORDS[RUN_DONE]) == 0;
    return done && is_cut_short(r, point) ? STATUS_WORDS[RUN_PENDING] : word;
}

bool is_finished(const Results *r, size_t point) {
    return strcmp(status_word(r, point), STATUS_WORDS[RUN_DONE]) == 0;
}

double point_accuracy(const Results *r, size_t point) {
    return fmin(number_at(r, output_in(GROUP_QUICK, OUTPUT_ACCURACY).text, point),
                number_at(r, output_in(GROUP_VERIFY, OUTPUT_ACCURACY).text, point));
}

const char *point_word(const Results *r, size_t point, OutputId output, size_t pair) {
    if (is_blank(r, point, output)) return NULL;
    if (output == OUTPUT_STATUS) return status_word(r, point);
    if (OUTPUTS[output].kind == AS_FLAG)
        return point_number(r, point, output, pair) == 1 ? "true" : "false";
    return mss_text(r->job, r->paths[output].text, place_of(r, point, output, pair));
}

bool extremes_settled(const Results *r, size_t spectrum) {
    return fact_number(r, FACT_EXTREMES_SETTLED, 2 * spectrum) == 1 &&
           fact_number(r, FACT_EXTREMES_SETTLED, 2 * spectrum + 1) == 1;
}

bool check_passed(const Results *r, size_t check) {
    return fact_number(r, FACT_CHECK_ERROR, check) <= fact_number(r, FACT_CHECK_TOLERANCE, check);
}
