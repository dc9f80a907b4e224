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

Work work_to_store(Record *record, Error *error) {
    return (Work){record, {"/"}, .error = error};
}

Work work_to_resume(Record *record, Reuse *reuse, Error *error) {
    return (Work){record, {"/"}, .resumed = true, .reuse = reuse, .error = error};
}

Work work_group(const Work *outer, const char *name) {
    Work work = *outer;
    work.group = path_in(outer->group.text, name);
    return work;
}

Path work_path(const Work *work, const char *name) {
    return path_in(work->group.text, name);
}

bool work_has(const Work *work, const char *name, bool present) {
    if (work->status != MSS_OK || !work->resumed) return work->status == MSS_OK && present;
    Path path = work_path(work, name);
    return path.text[strlen(path.text) - 1] == '/' ? record_has_group(work->record, path.text)
                                                   : record_find(work->record, path.text) != NULL;
}

static void note_memory(Work *work) {
    if (work->record->failed) work->status = OUT_OF_MEMORY(work->error);
}

void work_count(Work *work, const char *name, size_t *count, size_t limit) {
    Path path = work_path(work, name);
    if (work->status != MSS_OK) return;
    if (work->resumed)
        work->status = record_get_integer(work->record, path.text, limit, count, work->error);
    else
        record_integer(work->record, path.text, *count);
    note_memory(work);
}

void work_flag(Work *work, const char *name, bool *flag) {
    size_t count = *flag;
    work_count(work, name, &count, 1);
    *flag = count;
}

static void declare_array(Work *work, const char *name, EntryKind kind, Shape shape,
                          double *numbers) {
    Path path = work_path(work, name);
    if (work->status != MSS_OK) return;
    if (work->resumed)
        work->status = record_read(work->record, path.text, shape, numbers, work->error);
    else
        record_view(work->record, path.text, kind, shape, numbers);
    note_memory(work);
}

static void require_finite(Work *work, const char *name, Shape shape, const double *numbers) {
    if (work->resumed && work->status == MSS_OK && !all_finite(shape_count(shape), numbers))
        work_damaged(work, name);
}

static void require_counts(Work *work, const char *name, Shape shape, const double *counts,
                           size_t limit) {
    for (size_t k = 0, end = shape_count(shape); work->resumed && work->status == MSS_OK && k < end;
         k++)
        if (!is_count(counts[k], limit)) work_damaged(work, name);
}

void work_any_array(Work *work, const char *name, Shape shape, double *numbers) {
    declare_array(work, name, ENTRY_REALS, shape, numbers);
}

void work_array(Work *work, const char *name, Shape shape, double *numbers) {
    declare_array(work, name, ENTRY_REALS, shape, numbers);
    require_finite(work, name, shape, numbers);
}

void work_count_array(Work *work, const char *name, Shape shape, double *counts, size_t limit) {
    declare_array(work, name, ENTRY_INTEGERS, shape, counts);
    require_counts(work, name, shape, counts, limit);
}

static mss_status read_texts(Work *work, const char *name, size_t count, char **texts) {
    const TextList *stored;
    TRY(record_get_texts(work->record, work_path(work, name).text, &stored, work->error));
    if (stored->count != count) return work_damaged(work, name);
    for (size_t k = 0; k < count; k++) {
        free(texts[k]);
        texts[k] = strdup(stored->items[k]);
        if (!texts[k]) return OUT_OF_MEMORY(work->error);
    }
    return MSS_OK;
}

void work_texts(Work *work, const char *name, size_t count, char **texts) {
    if (work->status != MSS_OK) return;
    if (work->resumed) {
        work->status = read_texts(work, name, count, texts);
        return;
    }
    TextList list = {0};
    for (size_t k = 0; k < count; k++) list_add(&list, "%s", texts[k] ? texts[k] : "");
    record_list(work->record, work_path(work, name).text, &list);
    note_memory(work);
}

void work_entries(Work *work, const char *name, Record *own) {
    Path path = work_path(work, name);
    if (work->status != MSS_OK) return;
    Record *to = work->resumed ? own : work->record;
    record_include(to, path.text, work->resumed ? work->record : own, path.text, work->resumed);
    if (to->failed) work->status = OUT_OF_MEMORY(work->error);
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
    note_memory(&work);
    return work;
}

Work work_within(const Work *outer, const char *name, Signature signature) {
    return work_open(outer->record, path_in(outer->group.text, name).text, signature, outer->error);
}

void work_discard(const Work *work) {
    record_remove(work->record, work->group.text);
}

mss_status work_damaged(Work *work, const char *name) {
    return work->status = DAMAGED(work->error, work_path(work, name).text);
}

static double *array_of(Work *work, const char *name, EntryKind kind, Shape shape) {
    Path path = work_path(work, name);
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
    require_finite(work, name, shape, numbers);
    return numbers;
}

double *work_counts(Work *work, const char *name, Shape shape, size_t limit) {
    double *counts = array_of(work, name, ENTRY_INTEGERS, shape);
    require_counts(work, name, shape, counts, limit);
    return counts;
}

double *work_enlarge(Work *work, const char *name, size_t rows) {
    Path path = work_path(work, name);
    const Entry *old = record_find(work->record, path.text);
    Record larger = {0};
    double *numbers =
        record_new(&larger, path.text, ENTRY_REALS, SHAPE(rows, old->shape.extent[1]));
    if (numbers) copy_doubles(numbers, old->numbers, shape_count(old->shape));
    record_absorb(work->record, "/", &larger);
    note_memory(work);
    return numbers;
}

mss_status unit_done(double *units, const Control *control, Error *error) {
    ++*units;
    return control_paused(control) ? PAUSED(error) : MSS_OK;
}
