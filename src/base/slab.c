#include "base/slab.h"

#include "base/memory.h"

mss_status slab_allocate(Slab *slab, size_t rows, size_t columns, Error *error) {
    /* Slabs need no alignment, which costs more than a tiny one's arithmetic. */
    size_t count = size_product(rows, columns);
    double *values = count < 64 ? malloc((count + 1) * sizeof *values) : new_doubles(count, 1);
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
