/* Fields that diffuse, drift and react: f = s0 A u - s1 u^3 + 1, with A as a list of entries. */
#ifndef MSS_TESTS_GRIDS_H
#define MSS_TESTS_GRIDS_H

#include "model/dynamics.h"
#include "model/model.h"
#include "numerics.h"

typedef struct {
    mss_field fields[2]; /* the second may be empty */
    /* The value beyond each end is this multiple of the last one, for each field and direction. */
    double ghosts[2][MSS_DIRECTIONS][2];
    double unevenness; /* of the diffusivity */
    size_t links;      /* between far values; with any, there is no stencil */
    size_t scalars;
} GridRecipe;

typedef struct {
    size_t count;
    struct {
        size_t row, column;
        double value;
    } entries[1 << 13];
} Couplings;

static inline void couple(Couplings *a, size_t row, size_t column, double value) {
    MUST(a->count < sizeof a->entries / sizeof a->entries[0], "too many entries");
    a->entries[a->count].row = row, a->entries[a->count].column = column;
    a->entries[a->count++].value = value;
}

static inline void grid_linear(const mss_call *call, const double *u, const double *x,
                               bool transposed, double cubic, double *out) {
    const Couplings *a = call->model->data;
    for (size_t i = 0; i < call->model->state_size; i++)
        out[i] = -cubic * call->parameters[1] * u[i] * u[i] * x[i];
    for (size_t k = 0; k < a->count; k++) {
        size_t row = a->entries[k].row, column = a->entries[k].column;
        out[transposed ? column : row] +=
            call->parameters[0] * a->entries[k].value * x[transposed ? row : column];
    }
}

static inline void grid_rhs(const mss_call *call, const double *u, double *out) {
    grid_linear(call, u, u, false, 1, out);
    for (size_t i = 0; i < call->model->state_size; i++) out[i] += 1;
}

static inline void grid_tangent(const mss_call *call, const double *u, const double *x,
                                double *out) {
    grid_linear(call, u, x, false, 3, out);
}

static inline void grid_adjoint(const mss_call *call, const double *u, const double *x,
                                double *out) {
    grid_linear(call, u, x, true, 3, out);
}

static inline void grid_objective(const mss_call *call, const double *u, double *out) {
    out[0] = call->parameters[1] * u[0] * u[1];
}

static inline void grid_gradient(const mss_call *call, const double *u, size_t j, double *by_state,
                                 double *by_parameter) {
    (void)j;
    by_state[0] = call->parameters[1] * u[1], by_state[1] = call->parameters[1] * u[0];
    by_parameter[1] = u[0] * u[1];
}

/* Each direction has its own diffusivity, and a periodic one also a drift. */
static inline void diffuse(Couplings *a, const GridRecipe *recipe, size_t k, size_t first) {
    mss_field field = recipe->fields[k];
    for (size_t d = field_axes(field), stride = 1; d-- > 0; stride *= field.shape[d])
        for (size_t i = 0; i < 2 * field_size(field); i++) {
            size_t n = field.shape[d], up = i % 2, node = i / 2 / stride % n, row = first + i / 2;
            size_t column = row - node * stride + (node + (up ? 1 : n - 1)) % n * stride;
            double weight = (double)(1 + d + k) * (1 + recipe->unevenness * sin((double)row));
            bool at_wall = !field.periodic[d] && node == (up ? n - 1 : 0);
            if (field.periodic[d] && up) weight *= 1.5;
            couple(a, row, row, -weight);
            couple(a, row, at_wall ? row : column,
                   weight * (at_wall ? recipe->ghosts[k][d][up] : 1));
        }
}

static inline void free_couplings(mss_model *model) {
    free(model->data);
}

/* Fields of one size turn into each other, unless their walls differ. The recipe must outlive the
 * model. */
static inline Model grid_model(const GridRecipe *recipe, double diffusion, double cubic) {
    size_t size = field_size(recipe->fields[0]), other = field_size(recipe->fields[1]);
    size_t n = size + other + recipe->scalars;
    Couplings *a = new_array(1, sizeof *a);
    Model model = {{.state_size = n,
                    .parameter_count = 2,
                    .objective_count = 1,
                    .grid_fields = other ? 2 : 1,
                    .stencil_reach = recipe->links ? SIZE_MAX : 1,
                    .data = a,
                    .release = free_couplings,
                    .rhs = grid_rhs,
                    .objectives = grid_objective,
                    .tangent = grid_tangent,
                    .adjoint = grid_adjoint,
                    .objective_gradient = grid_gradient,
                    .fields = recipe->fields},
                   .parameters = new_doubles(2, 1)};
    MUST(a && model.parameters && n, "out of memory, or no nodes");
    model.parameters[0] = diffusion, model.parameters[1] = cubic;
    for (size_t k = 0; k < model.definition.grid_fields; k++) diffuse(a, recipe, k, k * size);
    bool alike = size == other && recipe->ghosts[0][0][0] == recipe->ghosts[1][0][0];
    for (size_t i = 0; alike && i < size; i++)
        couple(a, i, size + i, 8), couple(a, size + i, i, -5);
    for (size_t k = 0; k < recipe->links; k++) {
        couple(a, 37 * k % n, (k * k + 11) % n, 2);
        couple(a, 37 * k % n, 37 * k % n, -2);
    }
    return model;
}

#endif
