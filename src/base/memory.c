#include "base/memory.h"

#include <sys/mman.h>

enum { ALIGNMENT = 64, HUGE_PAGE = 2 << 20 };

double *new_doubles(size_t rows, size_t columns) {
    size_t bytes = size_product(size_product(rows, columns), sizeof(double));
    if (bytes > PTRDIFF_MAX / 2) return NULL;
    double *values = aligned_alloc(ALIGNMENT, ceil_div(size_max(bytes, 1), ALIGNMENT) * ALIGNMENT);
    /* Faulting in small pages costs more than filling them. This is only a hint. */
    if (values && bytes >= 4 * (size_t)HUGE_PAGE) {
        size_t skipped = -(uintptr_t)values % HUGE_PAGE;
        madvise((char *)values + skipped, (bytes - skipped) / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
    }
    return values;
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
