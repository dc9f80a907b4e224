#include "propagator/stiff/band_factor.h"

#include <math.h>

/* Shorter vectors are as fast in one chain. */
enum { FEWEST_CHUNKED_ROWS = 64 };

/* Of the shift times the diagonal. Chunks meet with a rounding error that grows with it, and that f
 * then magnifies by it once more. */
static const double STIFFEST_IN_CHUNKS = 1e7;

void band_drop(void *numbers) {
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
        band_drop(factor);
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

mss_status band_factor(StiffFactor *result, double shift, Error *error) {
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
