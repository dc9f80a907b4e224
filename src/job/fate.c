#include "job/fate.h"

#include <math.h>
#include <string.h>

static bool worth_writing(FileFacts f) {
    if (f.occasion == ON_REFUSAL) return false;
    /* Other settings may succeed with the work that led up to a failure. */
    if (f.occasion == ON_FAILURE)
        return f.run_reach >= REACHED_SETUP && f.file_reach < REACHED_SOLVE;
    return f.file_reach < REACHED_ANSWER || f.news;
}

Fate file_fate(FileFacts facts) {
    if (!worth_writing(facts)) return LEAVE_FILE;
    return facts.file == OTHER_WORK && !facts.forced ? MOVE_ASIDE_AND_WRITE : WRITE_FILE;
}

Fate fate_with_additions(Fate fate, bool loses_additions) {
    return fate == WRITE_FILE && loses_additions ? MOVE_ASIDE_AND_WRITE : fate;
}

static bool ends_with(const char *text, const char *end) {
    size_t length = strlen(text), tail = strlen(end);
    return length >= tail && strcmp(text + length - tail, end) == 0;
}

/* The sum of the logarithms by which they have grown; infinite if one has become unknown. */
static double growth_of_errors(const Entry *before, const Entry *after) {
    double growth = 0;
    for (size_t k = 0; k < shape_count(before->shape); k++)
        if (before->numbers[k] > 0 && after->numbers[k] != 0)
            growth +=
                isnan(after->numbers[k]) ? INFINITY : log(after->numbers[k] / before->numbers[k]);
    return growth;
}

bool loses_findings(const Record *earlier, const Record *later, const char *group) {
    double growth = 0;
    for (const Entry *old = earlier->entries; old < earlier->entries + earlier->count; old++) {
        if (strncmp(old->path, group, strlen(group)) != 0 || strstr(old->path, WORK_GROUP) ||
            !old->numbers)
            continue;
        const Entry *now = record_find(later, old->path);
        if (!now || !now->numbers || shape_count(now->shape) < shape_count(old->shape)) return true;
        if (ends_with(old->path, "_error")) growth += growth_of_errors(old, now);
        bool is_effort = ends_with(old->path, "/horizon") || ends_with(old->path, "/trajectories");
        if (is_effort && shape_count(old->shape) && now->numbers[0] < old->numbers[0]) return true;
    }
    return growth > 0;
}
