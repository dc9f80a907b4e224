#include "base/data.h"

#include <stdlib.h>

void data_array_free(DataArray *array) {
    free(array->indices);
    free(array->values);
    *array = (DataArray){0};
}

void data_arrays_free(DataArrays *arrays) {
    for (size_t k = 0; k < arrays->count; k++) data_array_free(&arrays->items[k]);
    free(arrays->items);
    *arrays = (DataArrays){0};
}
