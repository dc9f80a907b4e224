/* What the variants share in which L is a small matrix for each mode. */
#ifndef MSS_PROPAGATOR_STIFF_TRANSFORM_H
#define MSS_PROPAGATOR_STIFF_TRANSFORM_H

#include <complex.h>

#include "propagator/stiff/stiff.h"

/* A tangent probes one in each lane. */
enum { MOST_MODAL_FIELDS = LANES };

/* Fills a block with the state, each of whose fields is replaced by its mean. */
void set_uniform_fields(const mss_model *model, const double *state, double *block);

/* inverses = (I - shift gain symbols)^-1 / gain. Both are (fields, fields, modes). */
void invert_modes(size_t fields, size_t modes, const double complex *symbols, double shift,
                  double gain, double complex *inverses);

#endif
