#include "config/data/entries.h"

#include <math.h>

#include "base/memory.h"

mss_status entries_add(DataEntries *entries, DataEntry entry, Error *error) {
    if (entries->count == MOST_DATA_VALUES)
        return FAIL(error, MSS_INVALID, "has more than %d non-zero values; use a smaller array",
                    MOST_DATA_VALUES);
    if (entries->count == entries->capacity) {
        size_t capacity = size_min(2 * entries->capacity + 64, MOST_DATA_VALUES);
        DataEntry *items = realloc(entries->items, size_product(capacity, sizeof *items));
        if (!items) return OUT_OF_MEMORY(error);
        entries->items = items;
        entries->capacity = capacity;
    }
    entries->items[entries->count++] = entry;
    return MSS_OK;
}

mss_status entries_add_mirrored(DataEntries *entries, DataEntry entry, double sign, Error *error) {
    TRY(entries_add(entries, entry, error));
    if (entry.at[0] == entry.at[1]) return MSS_OK;
    DataEntry mirrored = {{entry.at[1], entry.at[0]}, sign * entry.value, entry.line};
    return entries_add(entries, mirrored, error);
}

/* Repeats stay in the order of the file, so that their sum is the same everywhere. */
static int compare_entries(const void *first, const void *second) {
    const DataEntry *a = first, *b = second;
    for (size_t axis = 0; axis < MOST_DATA_INDICES; axis++)
        if (a->at[axis] != b->at[axis]) return a->at[axis] < b->at[axis] ? -1 : 1;
    return (a->line > b->line) - (a->line < b->line);
}

static mss_status join_repeats(DataEntries *entries, size_t *line, Error *error) {
    size_t kept = 0;
    for (size_t k = 0; k < entries->count; k++) {
        DataEntry entry = entries->items[k], *last = entries->items + (kept ? kept - 1 : 0);
        if (!kept || memcmp(last->at, entry.at, sizeof entry.at) != 0) {
            entries->items[kept++] = entry;
            continue;
        }
        last->value += entry.value;
        if (entries->repeats_add_up && isfinite(last->value)) continue;
        *line = entry.line;
        return FAIL(error, MSS_INVALID,
                    "repeats the entry of line %zu; give each entry once, and each pair once if "
                    "the matrix is marked symmetric",
                    last->line);
    }
    entries->count = kept;
    return MSS_OK;
}

mss_status entries_finish(DataEntries *entries, DataArray *array, size_t *line, Error *error) {
    if (entries->count)
        qsort(entries->items, entries->count, sizeof *entries->items, compare_entries);
    TRY(join_repeats(entries, line, error));
    size_t first_axis = 0;
    if (array->rank == 2 && !array->open_ended && size_min(array->shape[0], array->shape[1]) == 1) {
        first_axis = array->shape[0] == 1;
        array->shape[0] = array->shape[first_axis];
        array->shape[1] = 0;
        array->rank = 1;
    }
    array->indices = new_array(entries->count, array->rank * sizeof *array->indices);
    array->values = new_doubles(entries->count, 1);
    if (!array->indices || !array->values) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < entries->count; k++) {
        const DataEntry *entry = &entries->items[k];
        if (entry->value == 0) continue;
        memcpy(array->indices + array->count * array->rank, entry->at + first_axis,
               array->rank * sizeof *array->indices);
        array->values[array->count++] = entry->value;
    }
    return MSS_OK;
}
