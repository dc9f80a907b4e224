#include "base/memory.h"

#include "base/system/pages.h"

enum { ALIGNMENT = 64 };

void free_variable(void *pointer_variable) {
    void *pointer;
    memcpy(&pointer, pointer_variable, sizeof pointer);
    free(pointer);
}

double *new_doubles(size_t rows, size_t columns) {
    size_t bytes = size_product(size_product(rows, columns), sizeof(double));
    if (bytes > PTRDIFF_MAX / 2) return NULL;
    double *values = aligned_alloc(ALIGNMENT, ceil_div(size_max(bytes, 1), ALIGNMENT) * ALIGNMENT);
    if (values && bytes >= 4 * (size_t)HUGE_PAGE) ask_for_huge_pages(values, bytes);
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

void *grow_array(void *items, size_t count, size_t *capacity, size_t item_size) {
    if (items && count <= *capacity) return items;
    size_t larger = size_max(2 * *capacity, count + 1);
    void *grown = realloc(items, size_product(larger, item_size));
    if (grown) *capacity = larger;
    return grown;
}

mss_status matrix_resize(Matrix *matrix, size_t rows, size_t columns, Error *error) {
    /* Matrices need no alignment, which costs more than a tiny one's arithmetic. */
    size_t count = size_product(rows, columns);
    double *values = count < 64 ? malloc((count + 1) * sizeof *values) : new_doubles(count, 1);
    if (!values) return OUT_OF_MEMORY(error);
    if (matrix->values)
        copy_doubles(values, matrix->values, size_min(rows, matrix->rows) * columns);
    free(matrix->values);
    *matrix = (Matrix){rows, values};
    return MSS_OK;
}

void matrices_clear(Matrix *matrices, size_t count) {
    for (size_t i = 0; i < count; i++) {
        free(matrices[i].values);
        matrices[i] = (Matrix){0};
    }
}

void matrices_free(Matrix *matrices, size_t count) {
    if (matrices) matrices_clear(matrices, count);
    free(matrices);
}

size_t most_rows(const Matrix *matrices, size_t count) {
    size_t most = 0;
    for (size_t i = 0; i < count; i++) most = size_max(most, matrices[i].rows);
    return most;
}
