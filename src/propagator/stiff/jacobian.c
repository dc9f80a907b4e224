/* Each direction of a field is cut into runs that are at least a stencil wide. The nodes with one
 * place in their runs have one colour: they share no row, so one tangent reads all their columns.
 */
#include "propagator/stiff/jacobian.h"

#include <gsl/gsl_statistics_double.h>
#include <limits.h>
#include <math.h>

#include "propagator/stiff/grid.h"

enum {
    /* A network has a colour for each variable, and this many take seconds. */
    MOST_COLOURS = 1 << 15,
    /* A longer column comes from a mean or the like, and would make the factors dense. */
    CROWDED = 128
};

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

bool jacobian_affordable(const mss_model *model) {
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
} Entry;

typedef struct {
    Evaluator evaluator;
    FieldGrid *grids;
    size_t grid_count;
    double *state, *zero, *probe, *response; /* blocks */
    double *sizes;                           /* (N) of the entries of a crowded column */
    Entry *entries;                          /* those off the diagonal */
    size_t count, room;
    double *diagonal; /* (N) */
} Probing;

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
static void read_stencil(Probing *p, const FieldGrid *grid, const Colouring *c, const size_t *node,
                         size_t column, size_t lane) {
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
                p->entries[p->count++] = (Entry){(int)row, (int)column, value};
        }
    } while (next_node(lines, offset));
}

/* Keeps the entries from `first` on that stand out from the crowd. */
static void thin_column(Probing *p, size_t first) {
    size_t end = p->count, length = end - first;
    if (length <= CROWDED) return;
    for (size_t k = 0; k < length; k++)
        p->sizes[k] = fmin(fabs(p->entries[first + k].value), 1e300);
    double least = 2 * gsl_stats_select(p->sizes, 1, length, length - CROWDED);
    p->count = first;
    for (size_t k = first; k < end && p->count < first + CROWDED; k++)
        if (fabs(p->entries[k].value) > least) p->entries[p->count++] = p->entries[k];
}

static bool read_column(Probing *p, const FieldGrid *grid, const Colouring *c, const size_t *node,
                        size_t lane) {
    size_t first = p->count, needed = first + p->evaluator.n;
    if (needed > p->room) {
        Entry *larger = realloc(p->entries, size_product(2 * needed, sizeof *larger));
        if (!larger) return false;
        p->entries = larger, p->room = 2 * needed;
    }
    for (const FieldGrid *other = p->grids; other < p->grids + p->grid_count; other++)
        if (same_shape(grid, other)) read_stencil(p, other, c, node, variable_at(grid, node), lane);
    thin_column(p, first);
    return true;
}

/* Reads the columns of a colour in each lane. */
static bool probe_colours(Probing *p, const FieldGrid *grid, const Colouring *c, size_t lanes,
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

static bool probe_grid(Probing *p, const FieldGrid *grid) {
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
static bool compress(const Probing *p, Jacobian *j) {
    size_t n = p->evaluator.n;
    *j = (Jacobian){(int)n, new_array(n + 1, sizeof(int)), new_array(p->count + n, sizeof(int)),
                    new_doubles(p->count + n, 1)};
    if (!j->starts || !j->rows || !j->values) return false;
    for (size_t k = 0; k < p->count; k++) j->starts[p->entries[k].column]++;
    for (size_t k = 0; k <= n; k++) j->starts[k] += (k < n) + (k ? j->starts[k - 1] : 0);
    for (size_t k = 0; k < p->count + n; k++) {
        int own = (int)(k - p->count);
        Entry entry = k < p->count ? p->entries[k] : (Entry){own, own, p->diagonal[own]};
        int place = --j->starts[entry.column];
        j->rows[place] = entry.row, j->values[place] = entry.value;
    }
    return true;
}

static bool probe_all(Probing *p, const double *state, Jacobian *jacobian) {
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

mss_status jacobian_probe(Dynamics dynamics, const double *state, Jacobian *jacobian,
                          Error *error) {
    Probing p = {.grid_count = grid_count(dynamics.model)};
    *jacobian = (Jacobian){0};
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

void jacobian_free(Jacobian *jacobian) {
    free(jacobian->starts);
    free(jacobian->rows);
    free(jacobian->values);
    *jacobian = (Jacobian){0};
}
