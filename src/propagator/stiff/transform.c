/* Constant stencils on planes and boxes, where L is a small matrix for each mode. */
#include <math.h>

#include "base/linalg.h"
#include "propagator/stiff/basis.h"
#include "propagator/stiff/miss.h"

/* Of a solve, for each variable. */
static const double WORK_PER_VARIABLE = 2;

/* Fields with one shape and the same walls. L does not couple them to the others. */
typedef struct {
    Basis *basis;
    size_t count, fields[MOST_STENCIL_FIELDS], firsts[MOST_STENCIL_FIELDS];
    size_t offset; /* of its matrices (count, count, modes) among those of all sets */
} Set;

typedef struct {
    StiffMatrix base;
    size_t n, in_fields, set_count, entry_count;
    Set sets[MOST_STENCIL_FIELDS];
    double complex *symbols; /* (entry_count) these and their inverses are divided by the gain */
} Transform;

static bool suits(const mss_model *model) {
    bool wide = false;
    for (size_t k = 0; k < model->grid_fields; k++) wide |= field_rank(field_at(model, k)) > 1;
    return wide && model->grid_fields <= MOST_STENCIL_FIELDS;
}

static size_t aligned(size_t doubles) {
    return ceil_div(doubles, LANES) * LANES;
}

/* The fields of every lane, and the amplitudes of one lane's fields and of one more. */
static size_t set_work_size(const Set *set) {
    return LANES * set->count * aligned(set->basis->grid.size) +
           (set->count + 1) * aligned(2 * set->basis->mode_count);
}

/* sums = factors * x, or += if `add`, with the factors conjugated if sign is -1. C's own product
 * would test each result for NaN. */
static inline void multiply_modes(size_t count, const double *restrict factors, double sign,
                                  const double *restrict x, bool add, double *restrict sums) {
    for (size_t k = 0; k < 2 * count; k += 2) {
        double real = factors[k], imaginary = sign * factors[k + 1];
        sums[k] = (add ? sums[k] : 0) + (real * x[k] - imaginary * x[k + 1]);
        sums[k + 1] = (add ? sums[k + 1] : 0) + (real * x[k + 1] + imaginary * x[k]);
    }
}

/* Multiplies the fields of one lane by a matrix in each mode. The transforms are orthogonal but for
 * a scale of each mode, so the transpose needs only that of those matrices. */
static void apply_to_lane(const Set *set, const double complex *matrices, bool transposed,
                          double *fields, double *sums) {
    const Basis *basis = set->basis;
    size_t size = aligned(basis->grid.size), modes = basis->mode_count, length = aligned(2 * modes);
    double *amplitudes = sums + length;
    for (size_t g = 0; g < set->count; g++)
        to_modes(basis, fields + g * size, (double complex *)(amplitudes + g * length));
    for (size_t f = 0; f < set->count; f++) {
        for (size_t g = 0; g < set->count; g++) {
            size_t entry = transposed ? g * set->count + f : f * set->count + g;
            multiply_modes(modes, (const double *)(matrices + set->offset + entry * modes),
                           transposed ? -1 : 1, amplitudes + g * length, g > 0, sums);
        }
        from_modes(basis, (double complex *)sums, fields + f * size);
    }
}

/* Every lane goes through the same plans alone, so its place changes no bit. Scalars stay. */
static void solve(const StiffFactor *factor, size_t lanes, bool transposed, const double *in,
                  double *out, double *work) {
    const Transform *t = (const Transform *)factor->matrix;
    for (const Set *set = t->sets; set < t->sets + t->set_count; set++) {
        size_t size = set->basis->grid.size, stride = set->count * aligned(size);
        for (size_t g = 0; g < set->count; g++)
            split_lanes(size, lanes, in + set->firsts[g] * lanes, work + g * aligned(size), stride);
        for (size_t lane = 0; lane < lanes; lane++)
            apply_to_lane(set, factor->numbers, transposed, work + lane * stride,
                          work + lanes * stride);
        for (size_t g = 0; g < set->count; g++)
            join_lanes(size, lanes, work + g * aligned(size), stride, out + set->firsts[g] * lanes);
    }
    if (out == in) return;
    copy_doubles(out + t->in_fields * lanes, in + t->in_fields * lanes,
                 (t->n - t->in_fields) * lanes);
}

static mss_status form_sets(Transform *t, const Stencils *s, Error *error) {
    for (size_t g = 0; g < s->count; g++) {
        Set *set = t->sets;
        while (set->count && !(same_shape(&set->basis->grid, &s->grids[g]) &&
                               !memcmp(s->walls[set->fields[0]], s->walls[g], sizeof s->walls[g])))
            set++;
        if (!set->count) {
            TRY(basis_open(s->grids[g], s->walls[g], &set->basis, error));
            t->set_count++;
        }
        set->fields[set->count] = g, set->firsts[set->count++] = s->grids[g].first;
    }
    for (Set *set = t->sets; set < t->sets + t->set_count; set++) {
        set->offset = t->entry_count;
        t->entry_count += set->count * set->count * set->basis->mode_count;
        t->base.work_size = size_max(t->base.work_size, set_work_size(set));
    }
    return MSS_OK;
}

/* Adds one weight of a stencil to the symbol (modes). row has room for the last direction's. */
static void add_weight(const Basis *basis, double weight, const double distance[DIRECTIONS],
                       double complex *row, double complex *symbol) {
    for (size_t k = 0; k < basis->modes[2]; k++)
        row[k] = weight * shift_eigenvalue(basis, 2, k, distance[2]);
    for (size_t i = 0; i < basis->modes[0]; i++)
        for (size_t j = 0; j < basis->modes[1]; j++) {
            double complex outer = shift_eigenvalue(basis, 0, i, distance[0]) *
                                   shift_eigenvalue(basis, 1, j, distance[1]);
            for (size_t k = 0; k < basis->modes[2]; k++) *symbol++ += outer * row[k];
        }
}

/* That of field g in the rate of field f. */
static void find_symbol(Transform *t, const Stencils *s, const Basis *basis, size_t f, size_t g,
                        double complex *row, double complex *symbol) {
    size_t box[DIRECTIONS], offset[DIRECTIONS] = {0}, node[DIRECTIONS];
    for (size_t a = 0; a < DIRECTIONS; a++) box[a] = 2 * stencil_side(s, f, a) + 1;
    do {
        double distance[DIRECTIONS];
        for (size_t a = 0; a < DIRECTIONS; a++) {
            node[a] = basis->grid.shape[a] / 2 + offset[a] - stencil_side(s, f, a);
            distance[a] = (double)offset[a] - (double)stencil_side(s, f, a);
        }
        double weight = s->response[variable_at(&s->grids[f], node) * LANES + g];
        if (weight != 0) add_weight(basis, weight / basis->gain, distance, row, symbol);
        if (f == g && max_abs(DIRECTIONS, distance) == 0)
            t->base.stiffest = fmax(t->base.stiffest, fabs(weight));
    } while (next_node(box, offset));
}

static mss_status fill(Transform *t, const Stencils *s, Error *error) {
    TRY(form_sets(t, s, error));
    t->base.factor_bytes = (double)t->entry_count * sizeof *t->symbols;
    t->symbols = (double complex *)new_zeros(t->entry_count, 2);
    double *row = new_doubles(t->n, 2);
    mss_status status = t->symbols && row ? MSS_OK : OUT_OF_MEMORY(error);
    for (const Set *set = t->sets; status == MSS_OK && set < t->sets + t->set_count; set++)
        for (size_t k = 0; k < set->count * set->count; k++)
            find_symbol(t, s, set->basis, set->fields[k / set->count], set->fields[k % set->count],
                        (double complex *)row,
                        t->symbols + set->offset + k * set->basis->mode_count);
    free(row);
    return status;
}

static mss_status make(Dynamics dynamics, const double *state, StiffMatrix **matrix, Error *error) {
    Transform *t = new_array(1, sizeof *t);
    if (!t) return OUT_OF_MEMORY(error);
    *matrix = &t->base;
    t->n = dynamics.model->state_size, t->in_fields = fields_size(dynamics.model);
    t->base = (StiffMatrix){&transform_type, solve, .solve_work = WORK_PER_VARIABLE * (double)t->n};
    Stencils stencils;
    mss_status status = stencils_probe(dynamics, state, &stencils, error);
    if (status == MSS_OK) status = fill(t, &stencils, error);
    free(stencils.response);
    TRY(status);
    return measure_miss(dynamics, state, &(StiffFactor){&t->base, t->symbols, FOR_BLOCKS},
                        &t->base.missed, error);
}

static void release(StiffMatrix *matrix) {
    Transform *t = (Transform *)matrix;
    for (size_t k = 0; k < t->set_count; k++) basis_close(t->sets[k].basis);
    free(t->symbols);
    free(t);
}

/* In place, for entries that lie `stride` apart. As in a band, there is no pivoting. */
static void invert(size_t n, size_t stride, double complex *matrix) {
    for (size_t k = 0; k < n; k++) {
        double complex *own = matrix + k * n * stride, pivot = own[k * stride];
        double complex inverse = conj(pivot) / creal(pivot * conj(pivot));
        own[k * stride] = 1;
        for (size_t j = 0; j < n; j++) own[j * stride] *= inverse;
        for (size_t i = 0; i < n; i++) {
            if (i == k) continue;
            double complex *row = matrix + i * n * stride, multiple = row[k * stride];
            row[k * stride] = 0;
            for (size_t j = 0; j < n; j++) row[j * stride] -= multiple * own[j * stride];
        }
    }
}

static mss_status compute(StiffFactor *factor, double shift, Error *error) {
    const Transform *t = (const Transform *)factor->matrix;
    if (!factor->numbers) factor->numbers = new_doubles(t->entry_count, 2);
    double complex *inverses = factor->numbers;
    if (!inverses) return OUT_OF_MEMORY(error);
    for (const Set *set = t->sets; set < t->sets + t->set_count; set++) {
        size_t modes = set->basis->mode_count, entries = set->count * set->count;
        double complex *matrices = inverses + set->offset;
        double gain = set->basis->gain;
        for (size_t entry = 0; entry < entries; entry++) {
            double identity = entry % (set->count + 1) == 0;
            for (size_t k = entry * modes; k < (entry + 1) * modes; k++)
                matrices[k] = gain * (identity - shift * gain * t->symbols[set->offset + k]);
        }
        for (size_t mode = 0; mode < modes; mode++) invert(set->count, modes, matrices + mode);
    }
    return MSS_OK;
}

const StiffType transform_type = {suits, make, release, compute, free, .dear_factor = false};
