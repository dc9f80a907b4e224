/* Orthonormal bases by the method of Gram and Schmidt, which for a few vectors takes a quarter of
 * the time of LAPACK's reflections. */
#ifndef MSS_ESTIMATE_SHADOWING_SEGMENTS_GRAM_SCHMIDT_H
#define MSS_ESTIMATE_SHADOWING_SEGMENTS_GRAM_SCHMIDT_H

#include <stdbool.h>
#include <stddef.h>

#include "base/error.h"

/* Makes the first `modes` of `count` vectors orthonormal, and the others orthogonal to them.
 * transfer (count, modes) gets each vector's parts along the new modes. False if a mode was nothing
 * but rounding, or not finite: it is then zero, or not quite orthogonal. */
bool factor_vectors(size_t n, size_t modes, size_t count, double *vectors, double *transfer);

/* As `orthonormalize` and `singular_values` of base/linalg.h, which they leave the hard cases to.
 */
mss_status find_basis(size_t count, size_t n, double *vectors, double *lengths, Error *error);
mss_status find_singular_basis(size_t count, size_t n, double *vectors, double *sigma,
                               Error *error);

#endif
