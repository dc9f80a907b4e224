/* The Jacobian as a sparse matrix, which SuiteSparse's KLU orders, factors and solves with. */
#include <gsl/gsl_statistics_double.h>
#include <klu.h>
#include <limits.h>
#include <math.h>

#include "propagator/stiff/grid.h"
#include "propagator/stiff/stiff.h"

/* ---- The entries, read from few tangents. Each direction of a field is cut into runs that are at
 * least a stencil wide. The nodes with one place in their runs have one colour: they share no row,
 * so one tangent reads all their columns. */

enum {
    /* A network has a colour for each variable, and this many take seconds. */
    MOST_COLOURS = 1 << 15,
    /* A longer column comes from a mean or the like, and would make the factors dense. */
    CROWDED = 128
};

/* In compressed columns, each of which starts with its entry on the diagonal. */
typedef struct {
    int n;
    int *starts; /* (n + 1) */
    int *rows;
    double *values;
} SparseJacobian;

/* Without a stencil the whole state is one line, on which every node reaches every other. */
static size_t grid_count(const mss_model *model) {
    return model->stencil_reach == SIZE_MAX ? 1 : model->grid_fields;
}

static FieldGrid grid_at(const mss_model *model, size_t k, size_t first) {
    bool whole = model->stencil_reach == SIZE_MAX;
    return grid_of(whole ? (mss_field){.shape = {model->state_size}} : field_at(model, k), first);
}

typedef struct {
    size_t width[DIRECTIONS], runs[DIRECTIONS], colours[DIRECTIONS];
} Colouring;

static Colouring colouring_of(const FieldGrid *grid, size_t reach) {
    Colouring c;
    for (size_t a = 0; a < DIRECTIONS; a++) {
        c.width[a] = size_min(2 * size_min(reach, grid->shape[a]) + 1, grid->shape[a]);
        c.runs[a] = grid->shape[a] / c.width[a];
        c.colours[a] = ceil_div(grid->shape[a], c.runs[a]);
    }
    return c;
}

/* Whether the model says how it is coupled, and the tangents are few enough. The columns of
 * spectral fields are full. */
static bool suits(const mss_model *model) {
    if (is_spectral(model)) return false;
    size_t colours = 0;
    for (size_t k = 0; k < grid_count(model); k++) {
        FieldGrid grid = grid_at(model, k, 0);
        Colouring c = colouring_of(&grid, model->stencil_reach);
        colours += c.colours[0] * c.colours[1] * c.colours[2];
    }
    return colours && colours <= MOST_COLOURS && model->state_size <= INT_MAX / (CROWDED + 1);
}

typedef struct {
    int row, column;
    double value;
} JacobianEntry;

typedef struct {
    Evaluator evaluator;
    FieldGrid *grids;
    size_t grid_count;
    double *state, *zero, *probe, *response; /* blocks */
    double *sizes;                           /* (N) of the entries of a crowded column */
    JacobianEntry *entries;                  /* those off the diagonal */
    size_t count, room;
    double *diagonal; /* (N) */
} JacobianProbe;

/* The node of a colour in a run. False if the run is too short to have one. */
static bool node_in_run(const FieldGrid *grid, const Colouring *c, const size_t *colour,
                        const size_t *run, size_t *node) {
    for (size_t a = 0; a < DIRECTIONS; a++) {
        node[a] = run[a] * grid->shape[a] / c->runs[a] + colour[a];
        if (node[a] >= (run[a] + 1) * grid->shape[a] / c->runs[a]) return false;
    }
    return true;
}

/* The stencil wraps around even at a wall, where it finds zeros. */
static void read_stencil(JacobianProbe *p, const FieldGrid *grid, const Colouring *c,
                         const size_t *node, size_t column, size_t lane) {
    size_t lines[DIRECTIONS] = {c->width[0], c->width[1], 1}, offset[DIRECTIONS] = {0};
    do {
        size_t at[DIRECTIONS];
        for (size_t a = 0; a < DIRECTIONS; a++)
            at[a] = (node[a] + grid->shape[a] - c->width[a] / 2 + offset[a]) % grid->shape[a];
        size_t row = variable_at(grid, at), end = row - at[2] + grid->shape[2];
        for (size_t k = 0; k < c->width[2]; k++, row++) {
            if (row == end) row -= grid->shape[2];
            double value = p->response[row * LANES + lane];
            if (row == column)
                p->diagonal[row] = value;
            else if (value != 0)
                p->entries[p->count++] = (JacobianEntry){(int)row, (int)column, value};
        }
    } while (next_node(lines, offset));
}

/* Keeps the entries from `first` on that stand out from the crowd. */
static void thin_column(JacobianProbe *p, size_t first) {
    size_t end = p->count, length = end - first;
    if (length <= CROWDED) return;
    for (size_t k = 0; k < length; k++)
        p->sizes[k] = fmin(fabs(p->entries[first + k].value), 1e300);
    double least = 2 * gsl_stats_select(p->sizes, 1, length, length - CROWDED);
    p->count = first;
    for (size_t k = first; k < end && p->count < first + CROWDED; k++)
        if (fabs(p->entries[k].value) > least) p->entries[p->count++] = p->entries[k];
}

static bool read_column(JacobianProbe *p, const FieldGrid *grid, const Colouring *c,
                        const size_t *node, size_t lane) {
    size_t first = p->count;
    JacobianEntry *entries =
        grow_array(p->entries, first + p->evaluator.n, &p->room, sizeof *entries);
    if (!entries) return false;
    p->entries = entries;
    for (const FieldGrid *other = p->grids; other < p->grids + p->grid_count; other++)
        if (same_shape(grid, other)) read_stencil(p, other, c, node, variable_at(grid, node), lane);
    thin_column(p, first);
    return true;
}

/* Reads the columns of a colour in each lane. */
static bool probe_colours(JacobianProbe *p, const FieldGrid *grid, const Colouring *c, size_t lanes,
                          size_t colours[LANES][DIRECTIONS]) {
    size_t run[DIRECTIONS] = {0}, node[DIRECTIONS];
    do {
        for (size_t lane = 0; lane < lanes; lane++)
            if (node_in_run(grid, c, colours[lane], run, node))
                p->probe[variable_at(grid, node) * LANES + lane] = 1;
    } while (next_node(c->runs, run));
    evaluate_tangent(&p->evaluator, p->state, p->probe, p->zero, 1, p->response);
    do {
        for (size_t lane = 0; lane < lanes; lane++) {
            if (!node_in_run(grid, c, colours[lane], run, node)) continue;
            p->probe[variable_at(grid, node) * LANES + lane] = 0;
            if (!read_column(p, grid, c, node, lane)) return false;
        }
    } while (next_node(c->runs, run));
    return true;
}

static bool probe_grid(JacobianProbe *p, const FieldGrid *grid) {
    Colouring c = colouring_of(grid, p->evaluator.call.model->stencil_reach);
    size_t colour[DIRECTIONS] = {0}, colours[LANES][DIRECTIONS];
    for (bool more = true; more;) {
        size_t lanes = 0;
        for (; more && lanes < LANES; more = next_node(c.colours, colour))
            memcpy(colours[lanes++], colour, sizeof colour);
        if (!probe_colours(p, grid, &c, lanes, colours)) return false;
    }
    return true;
}

/* Each column is filled from its end, so its start comes out last. */
static bool compress(const JacobianProbe *p, SparseJacobian *j) {
    size_t n = p->evaluator.n;
    *j = (SparseJacobian){(int)n, new_array(n + 1, sizeof(int)),
                          new_array(p->count + n, sizeof(int)), new_doubles(p->count + n, 1)};
    if (!j->starts || !j->rows || !j->values) return false;
    for (size_t k = 0; k < p->count; k++) j->starts[p->entries[k].column]++;
    for (size_t k = 0; k <= n; k++) j->starts[k] += (k < n) + (k ? j->starts[k - 1] : 0);
    for (size_t k = 0; k < p->count + n; k++) {
        int own = (int)(k - p->count);
        JacobianEntry entry =
            k < p->count ? p->entries[k] : (JacobianEntry){own, own, p->diagonal[own]};
        int place = --j->starts[entry.column];
        j->rows[place] = entry.row, j->values[place] = entry.value;
    }
    return true;
}

static bool probe_all(JacobianProbe *p, const double *state, SparseJacobian *jacobian) {
    size_t n = p->evaluator.n, size = n * LANES;
    p->zero = p->state + size, p->probe = p->zero + size, p->response = p->probe + size;
    p->sizes = p->response + size, p->diagonal = p->sizes + n;
    set_all_lanes(n, p->state, state);
    for (size_t k = 0, first = 0; k < p->grid_count; first += p->grids[k++].size)
        p->grids[k] = grid_at(p->evaluator.call.model, k, first);
    for (size_t k = 0; k < p->grid_count; k++)
        if (!probe_grid(p, &p->grids[k])) return false;
    return compress(p, jacobian);
}

/* With a stencil it has the couplings among fields of one shape, and otherwise all; but for the
 * weak entries of a crowded column. Its arrays must be freed after a failure too. */
static mss_status jacobian_probe(Dynamics dynamics, const double *state, SparseJacobian *jacobian,
                                 Error *error) {
    JacobianProbe p = {.grid_count = grid_count(dynamics.model)};
    TRY(evaluator_init(&p.evaluator, dynamics, LANES, error));
    p.grids = new_array(p.grid_count, sizeof *p.grids);
    p.state = new_zeros(4 * LANES + 2, p.evaluator.n);
    bool allocated = p.grids && p.state && probe_all(&p, state, jacobian);
    free(p.grids);
    free(p.state);
    free(p.entries);
    evaluator_free(&p.evaluator);
    return allocated ? MSS_OK : OUT_OF_MEMORY(error);
}

/* ---- The factors. */

/* About half a minute for each factorisation, of which a run needs thousands. */
static const double MOST_FLOPS = 5e10;

/* Of a solve, for each entry of the factors. */
static const double WORK_PER_ENTRY = 0.16;

enum { KLU_WORK_VECTORS = 4 };

typedef struct {
    StiffMatrix base;
    SparseJacobian jacobian;
    klu_symbolic *ordering;
} SparseMatrix;

/* As in a band, the pivots stay on the diagonal. So the factors have the size that was foreseen,
 * and a new shift can reuse their pattern. */
static klu_common klu_options(void) {
    klu_common options;
    klu_defaults(&options);
    options.btf = 0;
    options.tol = 0;
    options.scale = 0;
    options.halt_if_singular = 0;
    return options;
}

/* KLU's factors hold its scratch, so each solve takes a copy that points to its own. The solve
 * fails only for invalid arguments. */
static void solve(const StiffFactor *factor, size_t lanes, bool transposed, const double *in,
                  double *out, double *work) {
    const SparseMatrix *sparse = (const SparseMatrix *)factor->matrix;
    size_t n = (size_t)sparse->jacobian.n;
    klu_common options = klu_options();
    klu_numeric numbers = *(const klu_numeric *)factor->numbers;
    numbers.Xwork = work;
    double *vectors = work + KLU_WORK_VECTORS * n;
    split_lanes(n, lanes, in, vectors, n);
    (transposed ? klu_tsolve : klu_solve)(sparse->ordering, &numbers, (int)n, (int)lanes, vectors,
                                          &options);
    join_lanes(n, lanes, vectors, n, out);
}

static mss_status make(Dynamics dynamics, const double *state, StiffMatrix **matrix, Error *error) {
    SparseMatrix *sparse = new_array(1, sizeof *sparse);
    if (!sparse) return OUT_OF_MEMORY(error);
    *matrix = &sparse->base;
    SparseJacobian *j = &sparse->jacobian;
    TRY(jacobian_probe(dynamics, state, j, error));
    klu_common options = klu_options();
    sparse->ordering = klu_analyze(j->n, j->starts, j->rows, &options);
    if (!sparse->ordering) return OUT_OF_MEMORY(error);
    double entries = sparse->ordering->lnz + sparse->ordering->unz, stiffest = 0;
    if (sparse->ordering->est_flops > MOST_FLOPS)
        return FAIL(error, MSS_FAILED,
                    "imex costs too much for this model, since the factors of its Jacobian would "
                    "have %.2g entries; set time.stepper = rk8pd and time.scheme = rk4",
                    entries);
    for (int k = 0; k < j->n; k++) stiffest = fmax(stiffest, fabs(j->values[j->starts[k]]));
    /* KLU starts with room for a fifth more entries, and has some twenty arrays of length n. */
    sparse->base = (StiffMatrix){&sparse_type,
                                 solve,
                                 stiffest,
                                 .solve_work = WORK_PER_ENTRY * entries,
                                 .factor_bytes = 1.2 * 12 * entries + 120.0 * j->n,
                                 .work_size = (KLU_WORK_VECTORS + LANES) * (size_t)j->n};
    return MSS_OK;
}

static void release(StiffMatrix *matrix) {
    SparseMatrix *sparse = (SparseMatrix *)matrix;
    klu_common options = klu_options();
    klu_free_symbolic(&sparse->ordering, &options);
    free(sparse->jacobian.starts);
    free(sparse->jacobian.rows);
    free(sparse->jacobian.values);
    free(sparse);
}

static void drop(void *numbers) {
    klu_common options = klu_options();
    klu_free_numeric(&(klu_numeric *){numbers}, &options);
}

/* Only a pivot that is not a number makes KLU leave the diagonal. */
static bool can_refactor(const klu_symbolic *ordering, const klu_numeric *numbers) {
    return numbers && !memcmp(numbers->Pnum, ordering->P, (size_t)ordering->n * sizeof(int));
}

static mss_status compute(StiffFactor *factor, double shift, Error *error) {
    const SparseMatrix *sparse = (const SparseMatrix *)factor->matrix;
    const SparseJacobian *j = &sparse->jacobian;
    double *values = new_doubles((size_t)j->starts[j->n], 1);
    if (!values) return OUT_OF_MEMORY(error);
    for (int k = 0; k < j->starts[j->n]; k++) values[k] = -shift * j->values[k];
    for (int k = 0; k < j->n; k++) values[j->starts[k]] += 1;
    klu_common options = klu_options();
    if (!can_refactor(sparse->ordering, factor->numbers) ||
        !klu_refactor(j->starts, j->rows, values, sparse->ordering, factor->numbers, &options)) {
        drop(factor->numbers);
        factor->numbers = klu_factor(j->starts, j->rows, values, sparse->ordering, &options);
    }
    free(values);
    return factor->numbers ? MSS_OK : OUT_OF_MEMORY(error);
}

const StiffType sparse_type = {suits, make, release, compute, drop, .costly_factor = true};
