#include "base/work.h"

#include <math.h>
#include <stdio.h>

#include "base/linalg.h"
#include "base/memory.h"

Path path_in(const char *group, const char *name) {
    Path path;
    snprintf(path.text, sizeof path.text, "%s%s", group, name);
    return path;
}

static bool same_numbers(size_t count, const double *a, const double *b) {
    for (size_t k = 0; k < count; k++)
        if (a[k] != b[k] && !(isnan(a[k]) && isnan(b[k]))) return false;
    return true;
}

Work work_open(Record *record, const char *group, Signature signature, Error *error) {
    Work work = {record, path_in(group, ""), .error = error};
    Path path = path_in(group, "signature");
    const double *stored;
    work.resumed =
        record_get(record, path.text, SHAPE(signature.count), &stored, &(Error){0}) == MSS_OK &&
        same_numbers(signature.count, stored, signature.numbers);
    if (!work.resumed) {
        work_discard(&work);
        record_copy(record, path.text, SHAPE(signature.count), signature.numbers);
    }
    work.status = record->failed ? OUT_OF_MEMORY(error) : MSS_OK;
    return work;
}

Work work_within(const Work *outer, const char *name, Signature signature) {
    return work_open(outer->record, path_in(outer->group.text, name).text, signature, outer->error);
}

void work_discard(const Work *work) {
    record_remove(work->record, work->group.text);
}

mss_status work_damaged(Work *work, const char *name) {
    return work->status = DAMAGED(work->error, path_in(work->group.text, name).text);
}

static double *array_of(Work *work, const char *name, EntryKind kind, Shape shape) {
    Path path = path_in(work->group.text, name);
    const double *numbers = NULL;
    if (work->status != MSS_OK) return NULL;
    if (work->resumed)
        work->status = record_get(work->record, path.text, shape, &numbers, work->error);
    else if (!(numbers = record_new(work->record, path.text, kind, shape)))
        work->status = OUT_OF_MEMORY(work->error);
    return (double *)numbers;
}

double *work_numbers(Work *work, const char *name, Shape shape) {
    return array_of(work, name, ENTRY_REALS, shape);
}

double *work_finite(Work *work, const char *name, Shape shape) {
    double *numbers = work_numbers(work, name, shape);
    if (numbers && work->resumed && !all_finite(shape_count(shape), numbers))
        work_damaged(work, name);
    return numbers;
}

double *work_counts(Work *work, const char *name, Shape shape, size_t limit) {
    double *counts = array_of(work, name, ENTRY_INTEGERS, shape);
    for (size_t k = 0; work->status == MSS_OK && k < shape_count(shape); k++)
        if (!is_count(counts[k], limit)) work_damaged(work, name);
    return counts;
}

double *work_enlarge(Work *work, const char *name, size_t rows) {
    Path path = path_in(work->group.text, name);
    const Entry *old = record_find(work->record, path.text);
    Record larger = {0};
    double *numbers =
        record_new(&larger, path.text, ENTRY_REALS, SHAPE(rows, old->shape.extent[1]));
    if (numbers) copy_doubles(numbers, old->numbers, shape_count(old->shape));
    record_absorb(work->record, "/", &larger);
    if (work->record->failed) work->status = OUT_OF_MEMORY(work->error);
    return numbers;
}

mss_status unit_done(double *units, const Control *control, Error *error) {
    ++*units;
    return control_paused(control) ? PAUSED(error) : MSS_OK;
}
