#include "propagator/stiff/band.h"

#include <math.h>

#include "model/dynamics.h"

/* ---- The band, read from tangents. */

enum { MAX_FULL_BAND = 128 };

/* A model that is no line is one node with N fields. */
typedef struct {
    size_t nodes, fields, reach;
    bool periodic;
} BandLayout;

/* Whether all fields lie on one line, and are coupled by a stencil. */
static bool is_line(const mss_model *model) {
    bool line = model->grid_fields && model->stencil_reach != SIZE_MAX && !is_spectral(model);
    for (size_t k = 0; line && k < model->grid_fields; k++) {
        mss_field field = field_at(model, k), first = field_at(model, 0);
        line = field_axes(field) == 1 && field.shape[0] == first.shape[0] &&
               !field.periodic[0] == !first.periodic[0];
    }
    return line;
}

static BandLayout layout_of(const mss_model *model) {
    if (!is_line(model)) return (BandLayout){1, model->state_size, 0, false};
    mss_field field = field_at(model, 0);
    return (BandLayout){field.shape[0], model->grid_fields,
                        size_min(model->stencil_reach, field.shape[0]), field.periodic[0]};
}

static bool suits(const mss_model *model) {
    return is_line(model) || model->state_size <= MAX_FULL_BAND;
}

/* 0, n-1, 1, n-2, ... */
static size_t folded(size_t n, size_t place) {
    return place % 2 ? n - 1 - place / 2 : place / 2;
}

/* A ring is folded, which doubles the reach and needs no corner correction. */
static void number_rows(BandLayout layout, Band *band) {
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
    BandLayout layout = layout_of(dynamics.model);
    size_t n = dynamics.model->state_size, rows = layout.nodes * layout.fields;
    size_t reach = (layout.reach * (layout.periodic ? 2 : 1) + 1) * layout.fields - 1;
    SCOPED_BY(evaluator_free) Evaluator e = {0};
    TRY(evaluator_init(&e, dynamics, LANES, error));
    reach = size_min(reach, rows - 1);
    band->n = n, band->reach = reach;
    band->base.work_size = 2 * chunked_size(n);
    band->order = new_array(n, sizeof(size_t));
    band->entries = new_zeros(n, 2 * reach + 1);
    SCOPED double *blocks = new_blocks(4, n);
    if (!band->order || !band->entries || !blocks) return OUT_OF_MEMORY(error);
    number_rows(layout, band);
    set_all_lanes(n, blocks, state);
    for (size_t first = 0; first <= 2 * reach; first += LANES)
        probe_colours(&e, rows, first, blocks, band);
    for (size_t k = 0; k < n; k++)
        band->base.stiffest =
            fmax(band->base.stiffest, fabs(band->entries[k * (2 * reach + 1) + reach]));
    return MSS_OK;
}

static void release(StiffMatrix *matrix) {
    free(((Band *)matrix)->order);
    free(((Band *)matrix)->entries);
    free(matrix);
}

/* ---- Its factors. */

/* Shorter vectors are as fast in one chain. */
enum { FEWEST_CHUNKED_ROWS = 64 };

/* Of the shift times the diagonal. Chunks meet with a rounding error that grows with it, and that f
 * then magnifies by it once more. */
static const double STIFFEST_IN_CHUNKS = 1e7;

static void drop(void *numbers) {
    BandFactor *factor = numbers;
    free(factor->order);
    free(factor->inverse_diagonal);
    free(factor->chunks.weights);
    free(factor);
}

/* A smaller reach is padded to one that the kernels know. */
static void lay_out(BandFactor *factor, const Band *band, StiffUse use) {
    bool short_reach = band->reach <= NARROW / 2;
    *factor = (BandFactor){.band = band, .two_ended = short_reach && use == FOR_BLOCKS};
    factor->reach = short_reach && !factor->two_ended ? NARROW / 2 : size_max(band->reach, NARROW);
    factor->apart = factor->two_ended ? band->n - size_min(band->n, NARROW) : 0;
}

static size_t band_row(const BandFactor *factor, size_t row) {
    return factor->two_ended ? folded(factor->band->n, row) : row;
}

static BandFactor *new_factor(const Band *band, StiffUse use) {
    BandFactor *factor = aligned_alloc(_Alignof(BandFactor), sizeof *factor);
    if (!factor) return NULL;
    lay_out(factor, band, use);
    size_t n = band->n, reach = factor->reach, padded = chunked_size(n);
    bool chunked = use == FOR_ONE_VECTOR && reach <= NARROW && n >= FEWEST_CHUNKED_ROWS;
    factor->order = new_array(n, sizeof(size_t));
    factor->inverse_diagonal = new_zeros(n, 4 * reach + 1);
    if (chunked) factor->chunks.weights = new_zeros(padded, 2 * reach + 1);
    if (!factor->order || !factor->inverse_diagonal || (chunked && !factor->chunks.weights)) {
        drop(factor);
        return NULL;
    }
    for (size_t k = 0; k < n; k++) factor->order[k] = band->order[band_row(factor, k)];
    for (size_t k = 0; k < 2; k++) {
        factor->forward[k] = factor->inverse_diagonal + n + k * n * reach;
        factor->backward[k] = factor->forward[k] + 2 * n * reach;
        if (chunked)
            factor->chunks.coefficients[k] = factor->chunks.weights + (1 + k * reach) * padded;
    }
    return factor;
}

static inline double entry(const BandFactor *factor, size_t row, size_t column) {
    const Band *band = factor->band;
    size_t i = band_row(factor, row), place = band->reach + band_row(factor, column) - i;
    return place <= 2 * band->reach ? band->entries[i * (2 * band->reach + 1) + place] : 0;
}

/* The part of entry (row, column) that the rows before `before` account for. */
static inline double eliminated(const BandFactor *factor, size_t reach, size_t row, size_t column,
                                size_t before) {
    const double *lower = factor->forward[0] + row * reach;
    const double *upper = factor->forward[1] + column * reach, *pivots = factor->inverse_diagonal;
    double sum = 0;
    for (size_t back = reach - (size_max(row, column) - before); back > 0; back--) {
        size_t k = before - back;
        if (back <= before) sum += lower[row - k - 1] * pivots[k] * upper[column - k - 1];
    }
    return sum;
}

/* There is no pivoting, which would widen the band: a small enough shift makes the matrix
 * dominant, and a step that is too large shows as an error of the step. */
static inline __attribute__((always_inline)) void eliminate(const BandFactor *factor, size_t reach,
                                                            double shift) {
    size_t n = factor->band->n;
    double *pivots = factor->inverse_diagonal; /* inverted at the end */
    for (size_t k = 0; k < n; k++) {
        pivots[k] = 1 - shift * entry(factor, k, k) - eliminated(factor, reach, k, k, k);
        double inverse = 1 / pivots[k];
#pragma GCC unroll 4
        for (size_t d = 0; d < reach; d++) {
            size_t j = k + d + 1;
            if (j >= n) break;
            double below = -shift * entry(factor, j, k) - eliminated(factor, reach, j, k, k);
            double beside = -shift * entry(factor, k, j) - eliminated(factor, reach, k, j, k);
            factor->forward[0][j * reach + d] = factor->backward[1][k * reach + d] =
                below * inverse;
            factor->forward[1][j * reach + d] = factor->backward[0][k * reach + d] =
                beside * inverse;
        }
    }
    for (size_t k = 0; k < n; k++) pivots[k] = 1 / pivots[k];
}

static mss_status compute(StiffFactor *result, double shift, Error *error) {
    if (!result->numbers) result->numbers = new_factor((const Band *)result->matrix, result->use);
    BandFactor *factor = result->numbers;
    if (!factor) return OUT_OF_MEMORY(error);
    if (factor->reach == NARROW / 2)
        eliminate(factor, NARROW / 2, shift);
    else if (factor->reach == NARROW)
        eliminate(factor, NARROW, shift);
    else
        eliminate(factor, factor->reach, shift);
    factor->chunks.ready =
        factor->chunks.weights && fabs(shift) * result->matrix->stiffest <= STIFFEST_IN_CHUNKS;
    Isa isa = isa_best();
    if (factor->chunks.ready) ISA_SELECT(fill_chunks, isa)(factor);
    return MSS_OK;
}

const StiffType band_type = {suits, make, release, compute, drop, .costly_factor = false};
