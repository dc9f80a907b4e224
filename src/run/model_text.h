/* What a config says of its model, in the terms of typed equations and of plugins. */
#ifndef MSS_RUN_MODEL_TEXT_H
#define MSS_RUN_MODEL_TEXT_H

#include "config/config.h"
#include "equations/equations.h"

/* pieces is as in a Problem. */
EquationText equation_text(const Config *config, const size_t *pieces);
mss_model_options model_options(const Config *config);

/* Refuses the sections and keys that only typed equations can have. */
mss_status refuse_equation_keys(const Config *config, Error *error);

#endif
