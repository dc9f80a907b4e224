#include "cli/results.h"

#include <math.h>

Results results_of(const mss_job *job, const Options *options, const char *file) {
    Results r = {.job = job, .options = options, .file = file};
    r.objectives = text_count(&r, "/result/objectives");
    r.parameters = text_count(&r, "/result/parameters");
    r.swept = text_count(&r, "/study/parameters");
    r.points = r.swept ? text_count(&r, "/points/status") : 1;
    return r;
}

size_t text_count(const Results *r, const char *path) {
    size_t count = 0;
    while (mss_text(r->job, path, count)) count++;
    return count;
}

size_t number_count(const Results *r, const char *path) {
    size_t count;
    mss_numbers(r->job, path, &count);
    return count;
}

double number_at(const Results *r, const char *path, size_t index) {
    size_t count;
    const double *numbers = mss_numbers(r->job, path, &count);
    return index < count ? numbers[index] : NAN;
}

double point_number(const Results *r, size_t point, const char *field, size_t index) {
    char path[64];
    snprintf(path, sizeof path, "%s/%s", r->swept ? "/points" : "/result", field);
    return number_at(r, path, point * (number_count(r, path) / r->points) + index);
}

const char *point_status(const Results *r, size_t point) {
    if (r->swept) return mss_text(r->job, "/points/status", point);
    return number_at(r, "/result/converged", 0) == 1 ? "done" : "pending";
}
