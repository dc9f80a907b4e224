/* Linear operators on a field. On a periodic grid each is a factor for every Fourier mode. On a
 * grid with walls they are second-order differences in all directions. */

#include <math.h>

#include "base/memory.h"
#include "equations/graph/stencils.h"

/* ---- Factors of modes. */

typedef struct {
    const Grid *grid;
    const Fourier *fourier;
    Wave wave;
    bool imaginary; /* the factor is for this part of the amplitude */
} ModePlace;

typedef double ModeFactor(ModePlace place, const void *argument);

/* For the modes of `ring`, which is `grid` or the ring of its mirror images. */
static NodeId factor_table(Graph *graph, GridId grid, GridId ring, ModeFactor *factor,
                           const void *argument) {
    GridId modes = domain_modes(graph->domain, ring, false);
    if (!modes) return ZERO;
    ModePlace place = {grid_at(graph, grid), .fourier = grid_at(graph, modes)->fourier};
    size_t count = place.fourier->mode_count;
    double *values = new_array(2 * count, sizeof *values);
    for (size_t k = 0; values && k < 2 * count; k++) {
        place.imaginary = k >= count;
        place.wave = place.fourier->waves[place.imaginary ? k - count : k];
        values[k] = factor(place, argument);
    }
    return table_of(graph, modes, values);
}

/* With `turned`, the factor is also multiplied by i, which swaps the parts of each amplitude. */
static NodeId filtered(Graph *graph, NodeId a, NodeId factor, bool turned) {
    GridId modes = domain_modes(graph->domain, graph->nodes[a].grid, false);
    NodeId amplitudes = transformed(graph, OP_TO_MODES, modes, a);
    if (turned) amplitudes = shifted(graph, amplitudes, OTHER_PART);
    return transformed(graph, OP_FROM_MODES, modes, product(graph, factor, amplitudes));
}

static NodeId filtered_by(Graph *graph, NodeId a, ModeFactor *factor, const void *argument,
                          bool turned) {
    GridId grid = graph->nodes[a].grid;
    return filtered(graph, a, factor_table(graph, grid, grid, factor, argument), turned);
}

/* Whether the mode has the opposite sign at each next node. */
static bool alternates(ModePlace place, size_t axis) {
    return 2 * (size_t)abs(place.wave.along[axis]) == place.fourier->shape[axis];
}

static double wavenumber(ModePlace place, size_t axis) {
    return 2 * M_PI / axis_length(&place.grid->axes[axis]) * place.wave.along[axis];
}

typedef struct {
    size_t axis;
    long order;
} Derivative;

/* A mode that alternates is flat at every node. */
static double derivative_factor(ModePlace place, const void *argument) {
    const Derivative *d = argument;
    bool odd = d->order % 2, negative = (d->order / 2 % 2) != (odd && !place.imaginary);
    if (odd && alternates(place, d->axis)) return 0;
    return (negative ? -1 : 1) * pow(wavenumber(place, d->axis), (double)d->order);
}

/* With walls, that of the differences. */
static double laplacian_factor(ModePlace place, const void *unused) {
    (void)unused;
    double sum = 0;
    for (size_t a = 0; a < place.grid->axis_count; a++) {
        double k = wavenumber(place, a), h = axis_spacing(&place.grid->axes[a]);
        if (has_walls(place.grid))
            k = 2 / h * sin(M_PI * place.wave.along[a] / (double)place.fourier->shape[a]);
        sum -= k * k;
    }
    return sum;
}

static double dealiasing_factor(ModePlace place, const void *unused) {
    (void)unused;
    return is_dealiased(place.fourier, place.wave);
}

NodeId dealiased(Graph *graph, NodeId a) {
    return filtered_by(graph, a, dealiasing_factor, NULL, false);
}

/* ---- Differences. A mean, or an outer operator, also reads them at a wall that lies a whole
 * spacing from the last node. There they take the operand for odd about its value at the wall,
 * unless a clamped field says what lies beyond. */

static bool is_clamped(Graph *graph, NodeId a, size_t axis, int side) {
    NodeList walk = graph_walk_stencil(graph, ONE_ROOT(a));
    bool found = false;
    for (size_t k = 0; k < walk.count; k++)
        found |= graph->domain->rules[graph->nodes[walk.items[k].node].rule].ends[axis][side] ==
                 END_CLAMPED;
    free(walk.items);
    return found;
}

/* 1 at such a wall and 0 elsewhere. */
static NodeId at_odd_wall(Graph *graph, GridId id, NodeId a, size_t axis, int side) {
    const Grid *grid = grid_at(graph, id);
    if (!wall_counts(&grid->axes[axis], side) || is_clamped(graph, a, axis, side)) return ZERO;
    return graph_field(graph, OP_WEIGHT, (long)axis * WEIGHT_KINDS + side, grid->open);
}

static NodeId difference(Graph *graph, GridId grid, NodeId a, size_t axis, bool second) {
    Position step = {{0}};
    step.along[axis] = 1;
    double h = axis_spacing(&grid_at(graph, grid)->axes[axis]);
    NodeId ahead = at_neighbour(graph, a, step),
           behind = at_neighbour(graph, a, position_reversed(step));
    NodeId low = at_odd_wall(graph, grid, a, axis, LOW),
           high = at_odd_wall(graph, grid, a, axis, HIGH);
    NodeId bend = plus(graph, plus(graph, ahead, behind), scaled(graph, -2, a));
    if (second)
        return scaled(graph, 1 / (h * h),
                      product(graph, minus(graph, ONE, plus(graph, low, high)), bend));
    NodeId one_sided = product(graph, minus(graph, low, high), bend);
    return scaled(graph, 0.5 / h, plus(graph, minus(graph, ahead, behind), one_sided));
}

NodeId field_derivative(Graph *graph, NodeId a, size_t axis, long order) {
    GridId grid = graph->nodes[a].grid;
    if (!has_walls(grid_at(graph, grid)))
        return filtered_by(graph, a, derivative_factor, &(Derivative){axis, order}, order % 2);
    for (; order > 0; order -= 2) a = difference(graph, grid, a, axis, order > 1);
    return a;
}

NodeId field_laplacian(Graph *graph, NodeId a) {
    GridId grid = graph->nodes[a].grid;
    if (!has_walls(grid_at(graph, grid)))
        return filtered_by(graph, a, laplacian_factor, NULL, false);
    NodeId sum = ZERO;
    for (size_t axis = 0; axis < grid_at(graph, grid)->axis_count; axis++)
        sum = plus(graph, sum, difference(graph, grid, a, axis, true));
    return sum;
}

/* ---- Solves. A field between walls and its mirror image make a ring, on which the differences
 * are a factor for each mode too. */

static GridId ring_of_images(Graph *graph, GridId id) {
    Grid grid = *grid_at(graph, id);
    if (!has_walls(&grid)) return id;
    double count = 1;
    for (Axis *axis = grid.axes; axis < grid.axes + grid.axis_count; axis++) {
        long n = axis->periodic ? axis->n : (long)(2 * axis_intervals(axis));
        *axis = (Axis){IMAGE_AXIS + (size_t)n, n, .periodic = true};
        count *= (double)n;
    }
    if (count > (double)MOST_CONSTANTS / 8) graph->state = GRAPH_TOO_MANY_CONSTANTS;
    return graph->state == GRAPH_FINE ? domain_grid(graph->domain, grid.axis_count, grid.axes)
                                      : NO_GRID;
}

static NodeId with_images(Graph *graph, Helmholtz problem, NodeId a, GridId ring_id) {
    GridId id = graph->nodes[a].grid;
    Grid grid = *grid_at(graph, id), ring = *grid_at(graph, ring_id);
    int32_t *nodes = new_array((size_t)ring.count, sizeof *nodes);
    double *signs = new_array((size_t)ring.count, sizeof *signs);
    for (long k = 0; nodes && signs && k < ring.count; k++) {
        Position position = position_of(&ring, k);
        signs[k] = 1;
        for (size_t axis = 0; axis < grid.axis_count; axis++) {
            long n = grid.axes[axis].n, place = position.along[axis];
            if (place >= n) {
                place = 2 * n - grid.axes[axis].at_face[HIGH] - place;
                signs[k] *= place < 0 || place == n ? 0 : problem.zero_flux[axis] ? 1 : -1;
            }
            nodes[k] = (int32_t)(nodes[k] * n + (place < 0 || place == n ? 0 : place));
        }
    }
    NodeId images = gathered(graph, domain_map(graph->domain, ring_id, id, nodes), a);
    return product(graph, table_of(graph, ring_id, signs), images);
}

/* Beyond a wall the solution is its mirror image, times a weight that may be -1 or 0. */
static NodeId between_walls(Graph *graph, Helmholtz problem, NodeId u, GridId id) {
    if (!depends(graph, u, BY_NODE)) return u;
    Grid grid = *grid_at(graph, id), ring = *grid_at(graph, graph->nodes[u].grid);
    EndRule weights = {.grid = id}, mirrors = weights;
    for (size_t k = 0; k < 2 * grid.axis_count; k++) {
        size_t axis = k / 2, side = k % 2;
        if (grid.axes[axis].periodic) continue;
        mirrors.ends[axis][side] = END_MIRROR;
        weights.ends[axis][side] = problem.zero_flux[axis]         ? END_MIRROR
                                   : grid.axes[axis].at_face[side] ? END_ODD
                                                                   : END_HELD;
    }
    int32_t *nodes = new_array((size_t)grid.count, sizeof *nodes);
    for (long k = 0; nodes && k < grid.count; k++)
        nodes[k] = (int32_t)source_node(&ring, &graph->domain->rules[ring.repeating],
                                        position_of(&grid, k));
    MapId map = domain_map(graph->domain, id, graph->nodes[u].grid, nodes);
    u = gathered_under(graph, domain_rule(graph->domain, mirrors), map, u);
    RuleId rule = domain_rule(graph->domain, weights);
    for (long axis = 0; axis < (long)grid.axis_count; axis++)
        if (!grid.axes[axis].periodic && !problem.zero_flux[axis])
            u = product(graph,
                        graph_field(graph, OP_WEIGHT, axis * WEIGHT_KINDS + OWN_WEIGHT, rule), u);
    return u;
}

/* 1 if the symmetry of the images allows the mode. */
static double presence_factor(ModePlace place, const void *argument) {
    const Helmholtz *problem = argument;
    for (size_t a = 0; a < place.grid->axis_count; a++) {
        const Axis *axis = &place.grid->axes[a];
        bool even = problem->zero_flux[a];
        if (!axis->periodic && ((!even && !place.wave.along[a]) ||
                                (alternates(place, a) && (even || !axis->at_face[LOW]))))
            return 0;
    }
    return 1;
}

static double uniformity_factor(ModePlace place, const void *argument) {
    return presence_factor(place, argument) * (laplacian_factor(place, NULL) == 0);
}

NodeId helmholtz_solution(Graph *graph, Helmholtz problem, NodeId a) {
    GridId grid = graph->nodes[a].grid, ring = ring_of_images(graph, grid);
    if (!ring) return ZERO;
    NodeId is_shifted = applied(graph, OP_LESS, ZERO, applied(graph, OP_ABS, problem.shift, ZERO));
    NodeId solved = minus(graph, factor_table(graph, grid, ring, presence_factor, &problem),
                          product(graph, minus(graph, ONE, is_shifted),
                                  factor_table(graph, grid, ring, uniformity_factor, &problem)));
    NodeId whole =
        minus(graph, factor_table(graph, grid, ring, laplacian_factor, NULL), problem.shift);
    /* Where a mode is not solved for, its divisor is 1, so that no derivative is infinite. */
    NodeId factor = quotient(graph, solved,
                             plus(graph, product(graph, solved, whole), minus(graph, ONE, solved)));
    if (ring == grid) return filtered(graph, a, factor, false);
    NodeId images = with_images(graph, problem, a, ring);
    if (!depends(graph, images, BY_NODE)) return ZERO;
    return between_walls(graph, problem, filtered(graph, images, factor, false), grid);
}

bool is_resonant(Graph *graph, Helmholtz problem, GridId grid, double shift) {
    GridId ring = shift < 0 ? ring_of_images(graph, grid) : NO_GRID;
    GridId modes = ring ? domain_modes(graph->domain, ring, false) : NO_GRID;
    if (!modes) return false;
    ModePlace place = {grid_at(graph, grid), .fourier = grid_at(graph, modes)->fourier};
    for (size_t k = 0; k < place.fourier->mode_count; k++) {
        place.wave = place.fourier->waves[k];
        if (presence_factor(place, &problem) != 0 &&
            fabs(laplacian_factor(place, NULL) - shift) < -1e-6 * shift)
            return true;
    }
    return false;
}
