/* numpy's .npy files, versions 1 to 3. */
#ifndef MSS_CONFIG_NPY_H
#define MSS_CONFIG_NPY_H

#include <stdbool.h>

#include "base/error.h"

enum { NPY_MOST_AXES = 64 }; /* as in numpy */

typedef struct {
    char kind; /* f, i, u or b */
    size_t item_size, count, axes, shape[NPY_MOST_AXES];
    bool big_endian, fortran_order;
    const char *items; /* borrowed */
} Npy;

bool is_npy(const char *bytes, size_t count);

mss_status npy_open(const char *bytes, size_t count, Npy *npy, Error *error);

/* Value number `place`, counted in C order, which must be finite. */
mss_status npy_value(const Npy *npy, size_t place, double *value, Error *error);

#endif
