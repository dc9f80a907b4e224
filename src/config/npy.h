/* numpy's .npy files, versions 1 to 3. */
#ifndef MSS_CONFIG_NPY_H
#define MSS_CONFIG_NPY_H

#include <stdbool.h>

#include "base/error.h"

bool is_npy(const char *bytes, size_t count);

/* Sets *found to the length of the stored vector, and fills values if that is `size`. */
mss_status npy_read(const char *bytes, size_t count, size_t size, double *values, size_t *found,
                    Error *error);

#endif
