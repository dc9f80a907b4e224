/* Checked allocation. Everything here is released with free(), or by being SCOPED. */
#ifndef MSS_BASE_MEMORY_H
#define MSS_BASE_MEMORY_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "base/error.h"

/* A local variable that is released at every exit of its block, so that TRY may follow it. SCOPED
 * frees a pointer. SCOPED_BY calls a function with the variable's address, so the variable must be
 * fit for that from its declaration on. */
#define SCOPED_BY(release) __attribute__((cleanup(release)))
#define SCOPED SCOPED_BY(free_variable)
void free_variable(void *pointer_variable);

/* a * b, or SIZE_MAX (which no allocation grants) on overflow. */
static inline size_t size_product(size_t a, size_t b) {
    size_t product;
    return __builtin_mul_overflow(a, b, &product) ? SIZE_MAX : product;
}

static inline size_t size_min(size_t a, size_t b) {
    return a < b ? a : b;
}

static inline size_t size_max(size_t a, size_t b) {
    return a > b ? a : b;
}

static inline size_t ceil_div(size_t a, size_t b) {
    return (a + b - 1) / b;
}

static inline void copy_doubles(double *to, const double *from, size_t count) {
    if (count) memcpy(to, from, count * sizeof *to);
}

static inline void zero_doubles(double *to, size_t count) {
    if (count) memset(to, 0, count * sizeof *to);
}

/* rows * columns doubles, aligned to 64 bytes. NULL only on failure, also for a size of zero. */
double *new_doubles(size_t rows, size_t columns);
double *new_zeros(size_t rows, size_t columns);

/* Room for a hot loop's temporary, on the stack if it is small. */
typedef struct {
    _Alignas(64) double local[1024];
    double *heap;
} Scratch;

static inline double *scratch_take(Scratch *scratch, size_t rows, size_t columns) {
    bool fits = size_product(rows, columns) <= sizeof scratch->local / sizeof(double);
    scratch->heap = fits ? NULL : new_doubles(rows, columns);
    return fits ? scratch->local : scratch->heap;
}

static inline void scratch_release(Scratch *scratch) {
    free(scratch->heap);
}

/* Declares `double *name` with such room for the rest of the block; NULL if memory is short. */
#define SCRATCH(name, rows, columns)                                                               \
    SCOPED_BY(scratch_release) Scratch name##_room;                                                \
    double *(name) = scratch_take(&name##_room, rows, columns)

/* count zeroed items. NULL only on failure. */
void *new_array(size_t count, size_t item_size);

/* The items, moved if need be to where `count` of them fit. NULL leaves them as they were. */
void *grow_array(void *items, size_t count, size_t *capacity, size_t item_size);

/* A matrix that knows its height. In an array of them, the heights may differ. */
typedef struct {
    size_t rows;
    double *values; /* (rows, columns); NULL if it has no rows, or if another MPI rank holds them */
} Matrix;

/* Gives the matrix this many rows, and keeps those that it had. */
mss_status matrix_resize(Matrix *matrix, size_t rows, size_t columns, Error *error);

/* Empties each matrix; matrices_free also frees the array, which may be NULL. */
void matrices_clear(Matrix *matrices, size_t count);
void matrices_free(Matrix *matrices, size_t count);

size_t most_rows(const Matrix *matrices, size_t count);

#endif
