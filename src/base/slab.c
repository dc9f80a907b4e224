#include "base/slab.h"

#include "base/memory.h"

mss_status slab_allocate(Slab *slab, size_t rows, size_t columns, Error *error) {
    double *values = new_doubles(rows, columns);
    if (!values) return OUT_OF_MEMORY(error);
    if (slab->values) copy_doubles(values, slab->values, size_min(rows, slab->rows) * columns);
    free(slab->values);
    *slab = (Slab){rows, values};
    return MSS_OK;
}

void slabs_clear(Slab *slabs, size_t count) {
    for (size_t i = 0; i < count; i++) {
        free(slabs[i].values);
        slabs[i] = (Slab){0};
    }
}

void slabs_free(Slab *slabs, size_t count) {
    if (slabs) slabs_clear(slabs, count);
    free(slabs);
}

size_t most_rows(const Slab *slabs, size_t count) {
    size_t most = 0;
    for (size_t i = 0; i < count; i++) most = size_max(most, slabs[i].rows);
    return most;
}
