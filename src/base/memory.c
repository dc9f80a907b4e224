#include "base/memory.h"

enum { ALIGNMENT = 64 };

double *new_doubles(size_t rows, size_t columns) {
    size_t bytes = size_product(size_product(rows, columns), sizeof(double));
    if (bytes > PTRDIFF_MAX / 2) return NULL;
    return aligned_alloc(ALIGNMENT, ceil_div(size_max(bytes, 1), ALIGNMENT) * ALIGNMENT);
}

double *new_zeros(size_t rows, size_t columns) {
    double *values = new_doubles(rows, columns);
    if (values) zero_doubles(values, rows * columns);
    return values;
}

void *new_array(size_t count, size_t item_size) {
    if (size_product(count, item_size) > PTRDIFF_MAX / 2) return NULL;
    return calloc(size_max(count, 1), item_size);
}
