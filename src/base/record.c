#include "base/record.h"

#include <math.h>

#include "base/memory.h"

size_t shape_count(Shape shape) {
    size_t count = 1;
    for (size_t axis = 0; axis < shape.axes; axis++)
        count = size_product(count, shape.extent[axis]);
    return count;
}

static void gather_matrices(const Entry *entry, size_t first, size_t count, double *to) {
    Shape shape = entry->shape;
    size_t matrix_items = shape_count(shape) / shape.extent[0];
    size_t height = shape.axes > 1 ? shape.extent[1] : 1, columns = matrix_items / height;
    const Matrix *matrix = entry->matrices + first / matrix_items;
    for (size_t offset = first % matrix_items; count; matrix++, offset = 0) {
        size_t wanted = size_min(count, matrix_items - offset);
        size_t stored = matrix->values ? size_min(matrix->rows, height) * columns : 0;
        size_t copied = stored > offset ? size_min(wanted, stored - offset) : 0;
        if (copied) copy_doubles(to, matrix->values + offset, copied);
        zero_doubles(to + copied, wanted - copied);
        to += wanted;
        count -= wanted;
    }
}

mss_status entry_read(const Entry *entry, size_t first, size_t count, double *to, Error *error) {
    if (!count) return MSS_OK;
    if (entry->kind == ENTRY_FETCHED)
        return entry->fetcher.fetch(entry->fetcher.context, first, count, to, error);
    if (entry->kind == ENTRY_MATRICES)
        gather_matrices(entry, first, count, to);
    else
        copy_doubles(to, entry->numbers + first, count);
    return MSS_OK;
}

static void entry_free(Entry *entry) {
    free(entry->path);
    if (!entry->borrowed) free(entry->numbers);
    if (entry->release) entry->release(entry->fetcher.context);
    list_free(&entry->texts);
}

void record_free(Record *record) {
    for (size_t i = 0; i < record->count; i++) entry_free(&record->entries[i]);
    free(record->entries);
    *record = (Record){0};
}

const Entry *record_find(const Record *record, const char *path) {
    for (size_t i = 0; i < record->count; i++)
        if (strcmp(record->entries[i].path, path) == 0) return &record->entries[i];
    return NULL;
}

bool record_has_group(const Record *record, const char *prefix) {
    for (size_t i = 0; i < record->count; i++)
        if (strncmp(record->entries[i].path, prefix, strlen(prefix)) == 0) return true;
    return false;
}

static Entry *slot_for(Record *record, const char *path) {
    Entry *old = (Entry *)record_find(record, path);
    if (old) {
        entry_free(old);
        return old;
    }
    Entry *entries = realloc(record->entries, (record->count + 1) * sizeof *entries);
    if (!entries) return NULL;
    record->entries = entries;
    return &entries[record->count++];
}

/* Takes over what the entry owns, also on failure. */
static bool add(Record *record, const char *path, Entry entry) {
    entry.path = strdup(path);
    Entry *slot = entry.path && !entry.texts.failed ? slot_for(record, entry.path) : NULL;
    if (slot) {
        *slot = entry;
        return true;
    }
    entry_free(&entry);
    record->failed = true;
    return false;
}

double *record_new(Record *record, const char *path, EntryKind kind, Shape shape) {
    double *numbers = new_zeros(shape_count(shape), 1);
    if (!numbers) {
        record->failed = true;
        return NULL;
    }
    Entry entry = {.kind = kind, .shape = shape, .numbers = numbers};
    return add(record, path, entry) ? numbers : NULL;
}

void record_view(Record *record, const char *path, EntryKind kind, Shape shape,
                 const double *numbers) {
    add(record, path,
        (Entry){.kind = kind, .shape = shape, .numbers = (double *)numbers, .borrowed = true});
}

void record_view_matrices(Record *record, const char *path, Shape shape, const Matrix *matrices) {
    add(record, path, (Entry){.kind = ENTRY_MATRICES, .shape = shape, .matrices = matrices});
}

void record_view_fetched(Record *record, const char *path, Shape shape, Fetcher fetcher) {
    add(record, path,
        (Entry){.kind = ENTRY_FETCHED, .shape = shape, .fetcher = fetcher, .borrowed = true});
}

void record_own_fetched(Record *record, const char *path, Shape shape, Fetcher fetcher,
                        void (*release)(void *context)) {
    add(record, path,
        (Entry){.kind = ENTRY_FETCHED, .shape = shape, .fetcher = fetcher, .release = release});
}

void record_own(Record *record, const char *path, EntryKind kind, Shape shape, double *numbers) {
    add(record, path, (Entry){.kind = kind, .shape = shape, .numbers = numbers});
}

static void add_copy(Record *record, const char *path, EntryKind kind, Shape shape,
                     const double *numbers) {
    double *copy = record_new(record, path, kind, shape);
    if (copy) copy_doubles(copy, numbers, shape_count(shape));
}

void record_copy(Record *record, const char *path, Shape shape, const double *numbers) {
    add_copy(record, path, ENTRY_REALS, shape, numbers);
}

void record_real(Record *record, const char *path, double value) {
    add_copy(record, path, ENTRY_REALS, SCALAR, &value);
}

void record_integer(Record *record, const char *path, size_t value) {
    add_copy(record, path, ENTRY_INTEGERS, SCALAR, &(double){(double)value});
}

static void add_texts(Record *record, const char *path, Shape shape, const char *const *texts) {
    Entry entry = {.kind = ENTRY_TEXTS, .shape = shape};
    for (size_t i = 0; i < shape_count(shape); i++) list_add(&entry.texts, "%s", texts[i]);
    add(record, path, entry);
}

void record_text(Record *record, const char *path, const char *text) {
    add_texts(record, path, SCALAR, &text);
}

void record_texts(Record *record, const char *path, const char *const *texts, size_t count) {
    add_texts(record, path, SHAPE(count), texts);
}

void record_list(Record *record, const char *path, TextList *texts) {
    add(record, path, (Entry){.kind = ENTRY_TEXTS, .shape = SHAPE(texts->count), .texts = *texts});
    *texts = (TextList){0};
}

void record_spread(Record *record, const char *path, size_t count, size_t items,
                   const size_t *cuts) {
    Entry *entry = (Entry *)record_find(record, path);
    if (entry) entry->spread = (Spread){true, count, items, cuts};
}

void record_remove(Record *record, const char *prefix) {
    size_t kept = 0;
    for (size_t i = 0; i < record->count; i++) {
        if (strncmp(record->entries[i].path, prefix, strlen(prefix)) == 0)
            entry_free(&record->entries[i]);
        else
            record->entries[kept++] = record->entries[i];
    }
    record->count = kept;
}

static void add_padded_copy(Record *record, const char *path, const Entry *entry) {
    double *copy = record_new(record, path, ENTRY_REALS, entry->shape);
    if (copy && entry_read(entry, 0, shape_count(entry->shape), copy, &(Error){0}) != MSS_OK)
        record->failed = true;
}

void record_include(Record *record, const char *new_prefix, const Record *from,
                    const char *old_prefix, bool copy) {
    size_t length = strlen(old_prefix);
    record->failed |= from->failed;
    for (size_t i = 0; i < from->count; i++) {
        const Entry *entry = &from->entries[i];
        if (strncmp(entry->path, old_prefix, length) != 0) continue;
        char *path = format_string("%s%s", new_prefix, entry->path + length);
        if (!path)
            record->failed = true;
        else if (entry->kind == ENTRY_TEXTS)
            add_texts(record, path, entry->shape, (const char *const *)entry->texts.items);
        else if ((entry->kind == ENTRY_MATRICES || entry->kind == ENTRY_FETCHED) && copy)
            add_padded_copy(record, path, entry);
        else if (entry->kind == ENTRY_FETCHED)
            record_view_fetched(record, path, entry->shape, entry->fetcher);
        else if (entry->kind == ENTRY_MATRICES)
            record_view_matrices(record, path, entry->shape, entry->matrices);
        else
            (copy ? add_copy : record_view)(record, path, entry->kind, entry->shape,
                                            entry->numbers);
        if (path && entry->spread.by_segments)
            record_spread(record, path, entry->spread.count, entry->spread.items,
                          entry->spread.cuts);
        free(path);
    }
}

void record_absorb(Record *record, const char *prefix, Record *from) {
    for (size_t i = 0; i < from->count; i++) {
        Entry entry = from->entries[i];
        char *path = format_string("%s%s", prefix, entry.path + 1);
        if (path) {
            from->entries[i] = (Entry){.path = entry.path};
            add(record, path, entry);
        }
        record->failed |= !path;
        free(path);
    }
    record->failed |= from->failed;
    record_free(from);
}

mss_status record_fetch(Record *record, const char *path, Error *error) {
    const Entry *entry = record_find(record, path);
    if (!entry || entry->kind != ENTRY_FETCHED) return MSS_OK;
    Shape shape = entry->shape;
    double *numbers = new_doubles(shape_count(shape), 1);
    mss_status status =
        numbers ? entry_read(entry, 0, shape_count(shape), numbers, error) : OUT_OF_MEMORY(error);
    if (status != MSS_OK) free(numbers);
    TRY(status);
    record_own(record, path, ENTRY_REALS, shape, numbers);
    return record->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

mss_status record_take(Record *record, Record *from, const char *const *prefixes, Error *error) {
    for (; *prefixes; prefixes++) {
        for (Entry *entry = from->entries; entry < from->entries + from->count; entry++) {
            if (strncmp(entry->path, *prefixes, strlen(*prefixes)) != 0) continue;
            if (entry->borrowed || entry->matrices) {
                record_include(record, "/", &(Record){.entries = entry, .count = 1}, "/", true);
            } else {
                add(record, entry->path, *entry);
                *entry = (Entry){.path = entry->path};
            }
        }
        record_remove(from, *prefixes);
    }
    return record->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

mss_status record_get_entry(const Record *record, const char *path, Shape shape,
                            const Entry **entry, Error *error) {
    *entry = record_find(record, path);
    if (!*entry || (*entry)->kind == ENTRY_TEXTS || (*entry)->shape.axes != shape.axes ||
        memcmp((*entry)->shape.extent, shape.extent, shape.axes * sizeof(size_t)) != 0)
        return DAMAGED(error, path);
    return MSS_OK;
}

mss_status record_get(const Record *record, const char *path, Shape shape, const double **numbers,
                      Error *error) {
    const Entry *entry;
    TRY(record_get_entry(record, path, shape, &entry, error));
    *numbers = entry->numbers;
    return *numbers ? MSS_OK : DAMAGED(error, path);
}

mss_status record_read(const Record *record, const char *path, Shape shape, double *into,
                       Error *error) {
    const Entry *entry;
    TRY(record_get_entry(record, path, shape, &entry, error));
    return entry_read(entry, 0, shape_count(shape), into, error);
}

bool is_count(double value, size_t limit) {
    return value >= 0 && value <= fmin((double)limit, 0x1p53) && value == floor(value);
}

mss_status record_get_integer(const Record *record, const char *path, size_t limit, size_t *value,
                              Error *error) {
    const double *number;
    TRY(record_get(record, path, SCALAR, &number, error));
    if (!is_count(*number, limit)) return DAMAGED(error, path);
    *value = (size_t)*number;
    return MSS_OK;
}

mss_status record_get_texts(const Record *record, const char *path, const TextList **texts,
                            Error *error) {
    const Entry *entry = record_find(record, path);
    if (!entry || entry->kind != ENTRY_TEXTS) return DAMAGED(error, path);
    *texts = &entry->texts;
    return MSS_OK;
}

size_t record_extent(const Record *record, const char *path, size_t axis) {
    const Entry *entry = record_find(record, path);
    return entry && axis < entry->shape.axes ? entry->shape.extent[axis] : 0;
}
