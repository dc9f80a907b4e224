#include "propagator/stiff/band.h"

#include <math.h>

#include "model/fields.h"
#include "propagator/stiff/band_factor.h"

enum { MAX_FULL_BAND = 128 };

/* A model that is no line is one node with N fields. */
typedef struct {
    size_t nodes, fields, reach;
    bool periodic;
} Layout;

/* Whether all fields lie on one line, and are coupled by a stencil. */
static bool is_line(const mss_model *model) {
    bool line = model->grid_fields && model->stencil_reach != SIZE_MAX;
    for (size_t k = 0; line && k < model->grid_fields; k++) {
        mss_field field = field_at(model, k), first = field_at(model, 0);
        line = field_rank(field) == 1 && field.shape[0] == first.shape[0] &&
               !field.periodic[0] == !first.periodic[0];
    }
    return line;
}

static Layout layout_of(const mss_model *model) {
    if (!is_line(model)) return (Layout){1, model->state_size, 0, false};
    mss_field field = field_at(model, 0);
    return (Layout){field.shape[0], model->grid_fields,
                    size_min(model->stencil_reach, field.shape[0]), field.periodic[0]};
}

static bool suits(const mss_model *model) {
    return is_line(model) || model->state_size <= MAX_FULL_BAND;
}

/* A ring is folded, which doubles the reach and needs no corner correction. */
static void number_rows(Layout layout, Band *band) {
    for (size_t k = 0; k < band->n; k++) band->order[k] = k;
    band->renumbered = layout.periodic || (layout.nodes > 1 && layout.fields > 1);
    for (size_t place = 0; place < layout.nodes; place++) {
        for (size_t field = 0; field < layout.fields; field++)
            band->order[place * layout.fields + field] =
                field * layout.nodes + (layout.periodic ? folded(layout.nodes, place) : place);
    }
}

/* Columns a band's width apart share no row, so one tangent reads them all. */
static void probe_colours(Evaluator *e, size_t rows, size_t first, double *blocks, Band *band) {
    size_t size = band->n * LANES, width = 2 * band->reach + 1;
    double *state = blocks, *zero = blocks + size, *probe = zero + size, *response = probe + size;
    size_t lanes = size_min(LANES, width - first);
    zero_doubles(probe, size);
    for (size_t lane = 0; lane < lanes; lane++)
        for (size_t column = first + lane; column < rows; column += width)
            probe[band->order[column] * LANES + lane] = 1;
    evaluate_tangent(e, state, probe, zero, 1, response);
    for (size_t lane = 0; lane < lanes; lane++)
        for (size_t column = first + lane; column < rows; column += width) {
            size_t end = size_min(column + band->reach + 1, rows);
            for (size_t row = column - size_min(column, band->reach); row < end; row++)
                band->entries[row * width + band->reach + column - row] =
                    response[band->order[row] * LANES + lane];
        }
}

static mss_status make(Dynamics dynamics, const double *state, StiffMatrix **matrix, Error *error) {
    Band *band = new_array(1, sizeof *band);
    if (!band) return OUT_OF_MEMORY(error);
    *matrix = &band->base;
    Isa isa = isa_best();
    band->base = (StiffMatrix){.type = &band_type, .solve = ISA_SELECT(band_solve, isa)};
    Layout layout = layout_of(dynamics.model);
    size_t n = dynamics.model->state_size, rows = layout.nodes * layout.fields;
    size_t reach = (layout.reach * (layout.periodic ? 2 : 1) + 1) * layout.fields - 1;
    Evaluator e;
    TRY(evaluator_init(&e, dynamics, LANES, error));
    reach = size_min(reach, rows - 1);
    band->n = n, band->reach = reach;
    band->base.work_size = 2 * chunked_size(n);
    band->order = new_array(n, sizeof(size_t));
    band->entries = new_zeros(n, 2 * reach + 1);
    double *blocks = new_blocks(4, n);
    bool allocated = band->order && band->entries && blocks;
    if (allocated) {
        number_rows(layout, band);
        set_all_lanes(n, blocks, state);
        for (size_t first = 0; first <= 2 * reach; first += LANES)
            probe_colours(&e, rows, first, blocks, band);
        for (size_t k = 0; k < n; k++)
            band->base.stiffest =
                fmax(band->base.stiffest, fabs(band->entries[k * (2 * reach + 1) + reach]));
    }
    free(blocks);
    evaluator_free(&e);
    return allocated ? MSS_OK : OUT_OF_MEMORY(error);
}

static void release(StiffMatrix *matrix) {
    free(((Band *)matrix)->order);
    free(((Band *)matrix)->entries);
    free(matrix);
}

const StiffType band_type = {suits, make, release, band_factor, band_drop, .dear_factor = false};
