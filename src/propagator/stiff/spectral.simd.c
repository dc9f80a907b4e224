/* Spectral fields, where L is the response to a unit at one node, taken for that at any node. */
#include <math.h>

#include "base/registers.h"
#include "propagator/stiff/stiff.h"
#include <complex.h>

/* Of a solve, for each variable. */
static const double WORK_PER_VARIABLE = 1;

typedef struct {
    StiffMatrix base;
    const Fourier *fourier;
    size_t n, fields;
    double complex *symbols; /* (fields, fields, modes) */
} SpectralMatrix;

static bool suits(const mss_model *model) {
    return is_spectral(model) && model->grid_fields <= MOST_MODAL_FIELDS;
}

/* sums = factors * x, or += if `add`, with the factors conjugated if sign is -1. */
INLINE void multiply_modes(size_t modes, size_t lanes, const double complex *factors, double sign,
                           const double *restrict x, bool add, double *restrict sums) {
    for (size_t k = 0, half = modes * lanes; k < modes; k++) {
        double re = creal(factors[k]), im = sign * cimag(factors[k]);
#pragma omp simd
        for (size_t at = k * lanes; at < (k + 1) * lanes; at++) {
            sums[at] = (add ? sums[at] : 0) + re * x[at] - im * x[half + at];
            sums[half + at] = (add ? sums[half + at] : 0) + re * x[half + at] + im * x[at];
        }
    }
}

INLINE void solve_lanes(const StiffFactor *factor, size_t lanes, bool transposed, const double *in,
                        double *out, double *work) {
    const SpectralMatrix *s = (const SpectralMatrix *)factor->matrix;
    const double complex *matrices = factor->numbers;
    LaneLayout kind = lanes == 1 ? PLAIN_VECTOR : DOUBLE_BLOCK;
    size_t modes = s->fourier->mode_count, size = s->fourier->size * lanes,
           length = 2 * modes * lanes;
    double *sums = work + s->fields * length, *spare = sums + length;
    for (size_t g = 0; g < s->fields; g++)
        fourier_transform(s->fourier, kind, false, in + g * size, work + g * length, spare);
    for (size_t f = 0; f < s->fields; f++) {
        for (size_t g = 0; g < s->fields; g++) {
            size_t entry = transposed ? g * s->fields + f : f * s->fields + g;
            multiply_modes(modes, lanes, matrices + entry * modes, transposed ? -1 : 1,
                           work + g * length, g > 0, sums);
        }
        fourier_transform(s->fourier, kind, true, sums, out + f * size, spare);
    }
    size_t done = s->fields * size;
    if (out != in) copy_doubles(out + done, in + done, s->n * lanes - done);
}

static void solve(const StiffFactor *factor, size_t lanes, bool transposed, const double *in,
                  double *out, double *work) {
    if (lanes == 1)
        solve_lanes(factor, 1, transposed, in, out, work);
    else
        solve_lanes(factor, LANES, transposed, in, out, work);
}

/* The unit is at the first node, so its amplitudes are real. `blocks` has four, and then the work
 * of a solve. */
static void find_symbols(SpectralMatrix *s, Evaluator *e, const double *state, double *blocks) {
    size_t size = s->fourier->size * LANES, modes = s->fourier->mode_count, all = s->n * LANES;
    double *zero = blocks + all, *units = zero + all, *response = units + all;
    double *unit = response + all, *found = unit + 2 * modes * LANES,
           *spare = found + 2 * modes * LANES;
    set_uniform_fields(e->call.model, state, blocks);
    for (size_t g = 0; g < s->fields; g++) units[g * size + g] = 1;
    evaluate_tangent(e, blocks, units, zero, 1, response);
    fourier_transform(s->fourier, DOUBLE_BLOCK, false, units, unit, spare);
    for (size_t f = 0; f < s->fields; f++) {
        s->base.stiffest = fmax(s->base.stiffest, fabs(response[f * size + f]));
        fourier_transform(s->fourier, DOUBLE_BLOCK, false, response + f * size, found, spare);
        for (size_t g = 0; g < s->fields; g++)
            for (size_t k = 0; k < modes; k++)
                s->symbols[(f * s->fields + g) * modes + k] =
                    (found[k * LANES + g] + I * found[(modes + k) * LANES + g]) / unit[k * LANES];
    }
}

static mss_status make(Dynamics dynamics, const double *state, StiffMatrix **matrix, Error *error) {
    const mss_model *model = dynamics.model;
    SpectralMatrix *s = new_array(1, sizeof *s);
    if (!s) return OUT_OF_MEMORY(error);
    *matrix = &s->base;
    *s = (SpectralMatrix){.fourier = fourier_open(field_at(model, 0).shape, false),
                          model->state_size,
                          model->grid_fields};
    if (!s->fourier) return OUT_OF_MEMORY(error);
    size_t modes = s->fourier->mode_count, entries = s->fields * s->fields * modes;
    size_t spare =
        size_max(s->fourier->work_sizes[PLAIN_VECTOR], s->fourier->work_sizes[DOUBLE_BLOCK]);
    s->base = (StiffMatrix){&ISA_SYMBOL(spectral_type), solve,
                            .solve_work = WORK_PER_VARIABLE * (double)s->n,
                            .factor_bytes = (double)entries * sizeof *s->symbols,
                            .work_size = (s->fields + 1) * 2 * modes * LANES + spare};
    SCOPED_BY(evaluator_free) Evaluator e = {0};
    TRY(evaluator_init(&e, dynamics, s->fields, error));
    s->symbols = (double complex *)new_doubles(entries, 2);
    SCOPED double *blocks = new_zeros(4 * s->n * LANES + s->base.work_size, 1);
    if (!s->symbols || !blocks) return OUT_OF_MEMORY(error);
    find_symbols(s, &e, state, blocks);
    return MSS_OK;
}

static void release(StiffMatrix *matrix) {
    SpectralMatrix *s = (SpectralMatrix *)matrix;
    fourier_close(s->fourier);
    free(s->symbols);
    free(s);
}

static mss_status compute(StiffFactor *factor, double shift, Error *error) {
    const SpectralMatrix *s = (const SpectralMatrix *)factor->matrix;
    size_t modes = s->fourier->mode_count;
    if (!factor->numbers) factor->numbers = new_doubles(s->fields * s->fields * modes, 2);
    if (!factor->numbers) return OUT_OF_MEMORY(error);
    invert_modes(s->fields, modes, s->symbols, shift, 1, factor->numbers);
    return MSS_OK;
}

const StiffType ISA_SYMBOL(spectral_type) = {suits,   make, release,
                                             compute, free, .costly_factor = false};
