/* The values of an array in the order of its file, on their way into a DataArray. */
#ifndef MSS_CONFIG_DATA_ENTRIES_H
#define MSS_CONFIG_DATA_ENTRIES_H

#include "base/data.h"

typedef struct {
    uint32_t at[MOST_DATA_INDICES]; /* 0 past the rank */
    double value;
    size_t line;
} DataEntry;

/* Starts zeroed; release it with free(items). */
typedef struct {
    DataEntry *items;
    size_t count, capacity;
    bool repeats_add_up; /* or else they are refused */
} DataEntries;

mss_status entries_add(DataEntries *entries, DataEntry entry, Error *error);

/* Also adds sign times the entry at the transposed place, unless it is on the diagonal. */
mss_status entries_add_mirrored(DataEntries *entries, DataEntry entry, double sign, Error *error);

/* Gives the entries to an array that has its rank and shape. *line is that of a faulty entry. */
mss_status entries_finish(DataEntries *entries, DataArray *array, size_t *line, Error *error);

#endif
