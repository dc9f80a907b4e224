#include "propagator/stiff/stiff.h"

#include "base/error.h"

static const StiffType *cheapest_type(const mss_model *model) {
    Isa isa = isa_best();
    const StiffType *const types[] = {ISA_SELECT(spectral_type, isa), &band_type, &transform_type,
                                      &sparse_type};
    for (size_t k = 0; k < sizeof types / sizeof types[0]; k++)
        if (types[k]->suits(model)) return types[k];
    return NULL;
}

bool stiff_part_possible(const mss_model *model) {
    return cheapest_type(model);
}

static mss_status add_choice(StiffPart *part, const StiffType *type, Error *error) {
    StiffMatrix *matrix = NULL;
    mss_status status = type->make(part->dynamics, part->state, &matrix, error);
    if (status == MSS_OK)
        part->choices[part->count++] = matrix;
    else if (matrix)
        type->release(matrix);
    return status;
}

mss_status stiff_part_init(StiffPart *part, Dynamics dynamics, const double *state, Error *error) {
    const mss_model *model = dynamics.model;
    const StiffType *type = cheapest_type(model);
    *part = (StiffPart){dynamics, new_doubles(model->state_size, 1),
                        .complete = type != &transform_type || !sparse_type.suits(model)};
    if (!type) return FAIL(error, MSS_INVALID, "this model cannot take imex steps");
    if (!part->state) return OUT_OF_MEMORY(error);
    copy_doubles(part->state, state, model->state_size);
    return add_choice(part, type, error);
}

void stiff_part_free(StiffPart *part) {
    for (size_t k = 0; k < part->count; k++) part->choices[k]->type->release(part->choices[k]);
    free(part->state);
    *part = (StiffPart){0};
}

static bool serves(const StiffMatrix *matrix, double step) {
    return step * matrix->missed <= LARGEST_MISS;
}

/* Where the sparse factors would be too costly, the steps have to stay short. */
mss_status stiff_part_allow(StiffPart *part, double step, Error *error) {
    if (part->complete || serves(part->choices[0], step)) return MSS_OK;
    mss_status status = add_choice(part, &sparse_type, error);
    if (status != MSS_OK && is_out_of_memory(error)) return status;
    part->complete = true;
    return MSS_OK;
}

const StiffMatrix *stiff_matrix_for(const StiffPart *part, double step) {
    return part->choices[serves(part->choices[0], step) ? 0 : part->count - 1];
}

mss_status stiff_factor_compute(StiffFactor *factor, const StiffMatrix *matrix, double shift,
                                Error *error) {
    if (factor->matrix != matrix) stiff_factor_free(factor);
    factor->matrix = matrix;
    return matrix->type->factor(factor, shift, error);
}

void stiff_factor_free(StiffFactor *factor) {
    if (factor->numbers) factor->matrix->type->drop(factor->numbers);
    *factor = (StiffFactor){.use = factor->use};
}
