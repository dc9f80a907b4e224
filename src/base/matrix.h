/* A matrix that knows its height. In an array of them, the heights may differ. */
#ifndef MSS_BASE_MATRIX_H
#define MSS_BASE_MATRIX_H

#include "base/error.h"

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
