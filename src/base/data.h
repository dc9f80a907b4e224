/* The constant arrays under [data]. */
#ifndef MSS_BASE_DATA_H
#define MSS_BASE_DATA_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

#include "base/text.h"

enum { MOST_DATA_INDICES = 4, MOST_DATA_EXTENT = 10000000, MOST_DATA_VALUES = 50000000 };

/* Only the values that are not zero are held, each once, in the order of their indices. */
typedef struct {
    const SourceLine *line; /* its key is the name */
    size_t axes;            /* 1 for a vector, also where the file has one row or one column */
    size_t shape[MOST_DATA_INDICES];
    bool open_ended; /* the file stated no shape, so `shape` is the least that holds the indices */
    size_t count;
    uint32_t *indices; /* (count, axes), from 0 */
    double *values;    /* (count), all finite */
} DataArray;

typedef struct {
    DataArray *items;
    size_t count;
} DataArrays;

static inline void data_array_free(DataArray *array) {
    free(array->indices);
    free(array->values);
    *array = (DataArray){0};
}

static inline void data_arrays_free(DataArrays *arrays) {
    for (size_t k = 0; k < arrays->count; k++) data_array_free(&arrays->items[k]);
    free(arrays->items);
    *arrays = (DataArrays){0};
}

#endif
