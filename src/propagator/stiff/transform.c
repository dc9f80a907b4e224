/* Constant stencils on planes and boxes, where L is a small matrix for each mode. */
#include "propagator/stiff/stiff.h"

#include <math.h>

#include "base/linalg.h"
#include "propagator/stiff/basis.h"

/* ---- The Jacobian of uniform fields, read as constant stencils between mirrors. */

enum { LONGEST_REACH = 8 };

typedef struct {
    size_t count, reach;
    FieldGrid grids[MOST_MODAL_FIELDS];
    WallSymmetry walls[MOST_MODAL_FIELDS][DIRECTIONS][2]; /* none is WALL_UNFELT */
    double *response; /* a block: lane g answers a unit at the middle node of field g */
} FieldStencils;

/* How far the stencil goes from the middle node, which is at half the shape. */
static size_t stencil_side(const FieldStencils *stencils, size_t field, size_t direction) {
    return size_min(stencils->reach, (stencils->grids[field].shape[direction] - 1) / 2);
}

typedef struct {
    Evaluator evaluator;
    FieldStencils *stencils;
    double *state, *zero, *probe, *at_wall; /* blocks */
} StencilProbe;

/* The variable with this index along one direction, and in the middle along the others. */
static size_t on_axis(const FieldGrid *grid, size_t direction, size_t index) {
    size_t node[DIRECTIONS] = {grid->shape[0] / 2, grid->shape[1] / 2, grid->shape[2] / 2};
    node[direction] = index;
    return variable_at(grid, node);
}

typedef enum { LOWER_END, UPPER_END, MIDDLE } AxisPlace;

static size_t variable_in(const FieldGrid *grid, size_t direction, AxisPlace place) {
    size_t n = grid->shape[direction];
    return on_axis(grid, direction, place == MIDDLE ? n / 2 : place == UPPER_END ? n - 1 : 0);
}

static void respond(StencilProbe *p, size_t direction, AxisPlace place, double *response) {
    zero_doubles(p->probe, p->evaluator.n * LANES);
    for (size_t g = 0; g < p->stencils->count; g++)
        p->probe[variable_in(&p->stencils->grids[g], direction, place) * LANES + g] = 1;
    evaluate_tangent(&p->evaluator, p->state, p->probe, p->zero, 1, response);
}

/* The even part of the weight of field g in the rate of field f, at a distance along one direction.
 */
static double weight_at(const FieldStencils *s, size_t f, size_t g, size_t direction,
                        size_t distance) {
    const FieldGrid *grid = &s->grids[f];
    size_t middle = grid->shape[direction] / 2;
    if (!same_shape(grid, &s->grids[g]) || distance > stencil_side(s, f, direction)) return 0;
    return (s->response[on_axis(grid, direction, middle - distance) * LANES + g] +
            s->response[on_axis(grid, direction, middle + distance) * LANES + g]) /
           2;
}

/* A mirror adds the weight of the end node's image to its own. This takes the mirror that comes
 * nearest, in the rate that feels the neighbours most. */
static WallSymmetry wall_of(const StencilProbe *p, size_t g, size_t direction, AxisPlace end) {
    const FieldStencils *s = p->stencils;
    if (s->grids[g].periodic[direction]) return WALL_PERIODIC;
    size_t f = g;
    for (size_t k = 0; k < s->count; k++)
        if (fabs(weight_at(s, k, g, direction, 1)) > fabs(weight_at(s, f, g, direction, 1))) f = k;
    double near = weight_at(s, f, g, direction, 1), far = weight_at(s, f, g, direction, 2);
    if (near == 0) return WALL_UNFELT;
    double added = p->at_wall[variable_in(&s->grids[f], direction, end) * LANES + g] -
                   weight_at(s, f, g, direction, 0);
    if (fabs(added + far) < fabs(fabs(added) - fabs(near))) return WALL_ODD_NODE;
    return added * near > 0 ? WALL_EVEN : WALL_ODD;
}

/* Any wall will do where none is felt, and that of another field keeps their coupling. */
static void share_walls(FieldStencils *s, size_t direction, AxisPlace end) {
    for (size_t g = 0; g < s->count; g++) {
        WallSymmetry *wall = &s->walls[g][direction][end];
        for (size_t k = 0; *wall == WALL_UNFELT && k < s->count; k++)
            if (same_shape(&s->grids[k], &s->grids[g])) *wall = s->walls[k][direction][end];
        if (*wall == WALL_UNFELT) *wall = WALL_EVEN;
    }
}

void set_uniform_fields(const mss_model *model, const double *state, double *block) {
    set_all_lanes(model->state_size, block, state);
    for (size_t g = 0; g < model->grid_fields; g++) {
        size_t size = field_size(field_at(model, g));
        double mean = 0;
        for (size_t k = 0; k < size; k++) mean += *state++ / (double)size;
        for (size_t k = 0; k < size * LANES; k++) *block++ = mean;
    }
}

/* At the state with each field replaced by its mean. `response` is the caller's. */
static mss_status probe_stencils(Dynamics dynamics, const double *state, FieldStencils *s,
                                 Error *error) {
    const mss_model *model = dynamics.model;
    size_t size = model->state_size * LANES;
    SCOPED double *blocks = new_blocks(4, model->state_size);
    if (!blocks) return OUT_OF_MEMORY(error);
    StencilProbe p = {.stencils = s, blocks, blocks + size, blocks + 2 * size, blocks + 3 * size};
    TRY(evaluator_init(&p.evaluator, dynamics, s->count, error));
    set_uniform_fields(model, state, p.state);
    for (size_t g = 0, first = 0; g < s->count; first += s->grids[g++].size)
        s->grids[g] = grid_of(field_at(model, g), first);
    respond(&p, 0, MIDDLE, s->response);
    for (size_t a = 0; a < DIRECTIONS; a++)
        for (AxisPlace end = LOWER_END; end <= UPPER_END; end++) {
            respond(&p, a, end, p.at_wall);
            for (size_t g = 0; g < s->count; g++) s->walls[g][a][end] = wall_of(&p, g, a, end);
            share_walls(s, a, end);
        }
    evaluator_free(&p.evaluator);
    return MSS_OK;
}

/* ---- What those stencils miss of the Jacobian. */

/* A miss counts if it lasts: the longest step that it allows changes it by under the first share.
 * It always counts if it is over the second share of L, which is then far from the Jacobian. */
static const double LASTING_CHANGE = 0.025, GROSS_SHARE = 0.25;

typedef struct {
    Evaluator evaluator;
    const double *state;
    size_t counted;               /* entries of a block; scalars only if a sparse L has them */
    double *u, *x, *base, *found; /* blocks; x has random signs */
    double *work;
} MissProbe;

static double size_of(const MissProbe *m, const double *block) {
    double largest = 0;
    for (size_t k = 0; k < m->counted; k++) {
        double size = fabs(block[k]) / unit_of(m->evaluator.units, k / LANES);
        largest = size > largest ? size : largest;
    }
    return all_finite(m->counted, block) ? largest : INFINITY;
}

/* found = (L - df/du) x at a state. */
static void find_miss(MissProbe *m, const double *state) {
    set_all_lanes(m->evaluator.n, m->u, state);
    evaluate_tangent(&m->evaluator, m->u, m->x, m->base, -1, m->found);
}

/* How far a linearly implicit Euler step moves the miss that was last found. */
static mss_status change_in_step(MissProbe *m, const StiffMatrix *matrix, double step,
                                 double *change, Error *error) {
    size_t n = m->evaluator.n;
    double *rate = m->u, *moved = m->work + matrix->work_size;
    StiffFactor factor = {matrix, NULL, FOR_ONE_VECTOR};
    TRY(matrix->type->factor(&factor, step, error));
    m->evaluator.call.model->rhs(&m->evaluator.call, m->state, rate);
    matrix->solve(&factor, 1, false, rate, moved, m->work);
    matrix->type->drop(factor.numbers);
    for (size_t i = 0; i < n; i++) moved[i] = m->state[i] + step * moved[i];
    add_scaled(n * LANES, -1, m->found, m->base);
    find_miss(m, moved);
    *change = size_of(m, m->found);
    return MSS_OK;
}

static mss_status probe_miss(MissProbe *m, const StiffFactor *product, double *miss, Error *error) {
    const mss_model *model = m->evaluator.call.model;
    size_t size = m->evaluator.n * LANES, in_fields = fields_size(model) * LANES;
    m->counted = model->stencil_reach == SIZE_MAX ? size : in_fields;
    m->x = m->u + size, m->base = m->x + size, m->found = m->base + size, m->work = m->found + size;
    uint64_t signs = 1; /* Knuth's congruential sequence, since GSL's would cost a step or two */
    for (size_t k = 0; k < m->counted; k++) {
        signs = signs * 6364136223846793005U + 1442695040888963407U;
        m->x[k] = unit_of(m->evaluator.units, k / LANES) * (1 - 2 * (double)(signs >> 63));
    }
    product->matrix->solve(product, LANES, false, m->x, m->base, m->work);
    zero_doubles(m->base + in_fields, size - in_fields);
    find_miss(m, m->state);
    *miss = size_of(m, m->found);
    if (!(*miss > 0 && *miss < GROSS_SHARE * size_of(m, m->base))) return MSS_OK;
    double change;
    TRY(change_in_step(m, product->matrix, LARGEST_MISS / *miss, &change, error));
    if (isfinite(change) && change > LASTING_CHANGE * *miss) *miss = 0;
    return MSS_OK;
}

/* The norm of df/du - L, in the units of the dynamics; or 0 if it moves on with the state, so that
 * no constant matrix would catch it. A solve with `product` multiplies the fields by L. */
static mss_status measure_miss(Dynamics dynamics, const double *state, const StiffFactor *product,
                               double *miss, Error *error) {
    MissProbe m = {.state = state};
    TRY(evaluator_init(&m.evaluator, dynamics, LANES, error));
    m.u = new_zeros((4 * LANES + 1) * m.evaluator.n + product->matrix->work_size, 1);
    mss_status status = m.u ? probe_miss(&m, product, miss, error) : OUT_OF_MEMORY(error);
    free(m.u);
    evaluator_free(&m.evaluator);
    return status;
}

/* ---- The matrices of the modes. */

/* Of a solve, for each variable. */
static const double WORK_PER_VARIABLE = 2;

/* Fields with one shape and the same walls. L does not couple them to the others. */
typedef struct {
    Basis *basis;
    size_t count, fields[MOST_MODAL_FIELDS], firsts[MOST_MODAL_FIELDS];
    size_t offset; /* of its matrices (count, count, modes) among those of all sets */
} FieldSet;

typedef struct {
    StiffMatrix base;
    size_t n, in_fields, set_count, entry_count;
    FieldSet sets[MOST_MODAL_FIELDS];
    double complex *symbols; /* (entry_count) these and their inverses are divided by the gain */
} TransformMatrix;

static bool suits(const mss_model *model) {
    bool wide = false;
    for (size_t k = 0; k < model->grid_fields; k++) wide |= field_axes(field_at(model, k)) > 1;
    return wide && model->grid_fields <= MOST_MODAL_FIELDS;
}

static size_t aligned(size_t doubles) {
    return ceil_div(doubles, LANES) * LANES;
}

/* The fields of every lane, and the amplitudes of one lane's fields and of one more. */
static size_t set_work_size(const FieldSet *set) {
    return LANES * set->count * aligned(set->basis->grid.size) +
           (set->count + 1) * aligned(2 * set->basis->mode_count);
}

typedef double ComplexPair __attribute__((vector_size(2 * sizeof(double)), may_alias));

/* sums = factors * x, or += if `add`, with the factors conjugated if sign is -1. C's own product
 * would test each result for NaN. Inlined, the loop would be short of registers. */
static __attribute__((noinline)) void multiply_modes(size_t count, const ComplexPair *factors,
                                                     double sign, const ComplexPair *x, bool add,
                                                     ComplexPair *sums) {
    for (size_t k = 0; k < count; k++) {
        ComplexPair turned = (ComplexPair){x[k][1], x[k][0]} * (ComplexPair){-sign, sign};
        ComplexPair product = factors[k][0] * x[k] + factors[k][1] * turned;
        if (add) product += sums[k];
        sums[k] = product;
    }
}

/* Multiplies the fields of one lane by a matrix in each mode. The transforms are orthogonal but for
 * a scale of each mode, so the transpose needs only that of those matrices. */
static void apply_to_lane(const FieldSet *set, const double complex *matrices, bool transposed,
                          double *fields, double *sums) {
    const Basis *basis = set->basis;
    size_t size = aligned(basis->grid.size), modes = basis->mode_count, length = aligned(2 * modes);
    double *amplitudes = sums + length;
    for (size_t g = 0; g < set->count; g++)
        to_modes(basis, fields + g * size, (double complex *)(amplitudes + g * length));
    for (size_t f = 0; f < set->count; f++) {
        for (size_t g = 0; g < set->count; g++) {
            size_t entry = transposed ? g * set->count + f : f * set->count + g;
            multiply_modes(modes, (const ComplexPair *)(matrices + set->offset + entry * modes),
                           transposed ? -1 : 1, (ComplexPair *)(amplitudes + g * length), g > 0,
                           (ComplexPair *)sums);
        }
        from_modes(basis, (double complex *)sums, fields + f * size);
    }
}

/* Every lane goes through the same plans alone, so its place changes no bit. Scalars stay. */
static void solve(const StiffFactor *factor, size_t lanes, bool transposed, const double *in,
                  double *out, double *work) {
    const TransformMatrix *t = (const TransformMatrix *)factor->matrix;
    for (const FieldSet *set = t->sets; set < t->sets + t->set_count; set++) {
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

static mss_status form_sets(TransformMatrix *t, const FieldStencils *s, Error *error) {
    for (size_t g = 0; g < s->count; g++) {
        FieldSet *set = t->sets;
        while (set->count && !(same_shape(&set->basis->grid, &s->grids[g]) &&
                               !memcmp(s->walls[set->fields[0]], s->walls[g], sizeof s->walls[g])))
            set++;
        if (!set->count) {
            TRY(basis_open(s->grids[g], s->walls[g], &set->basis, error));
            t->set_count++;
        }
        set->fields[set->count] = g, set->firsts[set->count++] = s->grids[g].first;
    }
    for (FieldSet *set = t->sets; set < t->sets + t->set_count; set++) {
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
static void find_symbol(TransformMatrix *t, const FieldStencils *s, const Basis *basis, size_t f,
                        size_t g, double complex *row, double complex *symbol) {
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

static mss_status fill(TransformMatrix *t, const FieldStencils *s, Error *error) {
    TRY(form_sets(t, s, error));
    t->base.factor_bytes = (double)t->entry_count * sizeof *t->symbols;
    t->symbols = (double complex *)new_zeros(t->entry_count, 2);
    SCOPED double *row = new_doubles(t->n, 2);
    if (!t->symbols || !row) return OUT_OF_MEMORY(error);
    for (const FieldSet *set = t->sets; set < t->sets + t->set_count; set++)
        for (size_t k = 0; k < set->count * set->count; k++)
            find_symbol(t, s, set->basis, set->fields[k / set->count], set->fields[k % set->count],
                        (double complex *)row,
                        t->symbols + set->offset + k * set->basis->mode_count);
    return MSS_OK;
}

static mss_status make(Dynamics dynamics, const double *state, StiffMatrix **matrix, Error *error) {
    TransformMatrix *t = new_array(1, sizeof *t);
    if (!t) return OUT_OF_MEMORY(error);
    *matrix = &t->base;
    t->n = dynamics.model->state_size, t->in_fields = fields_size(dynamics.model);
    t->base = (StiffMatrix){&transform_type, solve, .solve_work = WORK_PER_VARIABLE * (double)t->n};
    SCOPED double *response = new_blocks(1, t->n);
    if (!response) return OUT_OF_MEMORY(error);
    FieldStencils stencils = {dynamics.model->grid_fields,
                              size_min(dynamics.model->stencil_reach, LONGEST_REACH),
                              .response = response};
    TRY(probe_stencils(dynamics, state, &stencils, error));
    TRY(fill(t, &stencils, error));
    return measure_miss(dynamics, state, &(StiffFactor){&t->base, t->symbols, FOR_BLOCKS},
                        &t->base.missed, error);
}

static void release(StiffMatrix *matrix) {
    TransformMatrix *t = (TransformMatrix *)matrix;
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

void invert_modes(size_t fields, size_t modes, const double complex *symbols, double shift,
                  double gain, double complex *inverses) {
    for (size_t entry = 0; entry < fields * fields; entry++) {
        double identity = entry % (fields + 1) == 0;
        for (size_t k = entry * modes; k < (entry + 1) * modes; k++)
            inverses[k] = gain * (identity - shift * gain * symbols[k]);
    }
    for (size_t mode = 0; mode < modes; mode++) invert(fields, modes, inverses + mode);
}

static mss_status compute(StiffFactor *factor, double shift, Error *error) {
    const TransformMatrix *t = (const TransformMatrix *)factor->matrix;
    if (!factor->numbers) factor->numbers = new_doubles(t->entry_count, 2);
    double complex *inverses = factor->numbers;
    if (!inverses) return OUT_OF_MEMORY(error);
    for (const FieldSet *set = t->sets; set < t->sets + t->set_count; set++)
        invert_modes(set->count, set->basis->mode_count, t->symbols + set->offset, shift,
                     set->basis->gain, inverses + set->offset);
    return MSS_OK;
}

const StiffType transform_type = {suits, make, release, compute, free, .costly_factor = false};
