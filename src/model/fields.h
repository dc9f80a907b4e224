/* The fields that start a model's state, whichever way the model describes them. */
#ifndef MSS_MODEL_FIELDS_H
#define MSS_MODEL_FIELDS_H

#include <stddef.h>

#include "mss_model.h"

/* For k below grid_fields. */
mss_field field_at(const mss_model *model, size_t k);

size_t field_rank(mss_field field);
size_t field_size(mss_field field);

/* The values of all fields together. */
size_t fields_size(const mss_model *model);

#endif
