/* The parameters and objectives that a run is asked about, as the model's indices. */
#ifndef MSS_ESTIMATE_SELECTION_H
#define MSS_ESTIMATE_SELECTION_H

#include <stdbool.h>
#include <stddef.h>

#include "equations/rewriting/averages.h"

typedef struct {
    size_t parameter_count, objective_count; /* P and J */
    size_t *parameters, *objectives;
    size_t family_count, *families; /* (P) the nodes of a field, F[0], F[1], ..., are one family */
    bool adjoint_form; /* one solve for each objective, instead of one for each parameter */
    const Averages *averages;
    size_t coupling_count; /* the last so many objectives serve only the errors of statistics */
} Selection;

/* A file has their names here if the model has statistics. */
#define SOLVED_OBJECTIVES "/averages/solved"

static inline size_t shown_objectives(const Selection *selection) {
    return selection->objective_count - selection->coupling_count;
}

/* One for each shown objective and family of parameters. */
static inline size_t total_count(const Selection *selection) {
    return shown_objectives(selection) * selection->family_count;
}

static inline size_t right_side_count(const Selection *selection) {
    return selection->adjoint_form ? selection->objective_count : selection->parameter_count;
}

#endif
