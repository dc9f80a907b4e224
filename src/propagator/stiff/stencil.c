#include "propagator/stiff/stencil.h"

#include <math.h>

enum { LONGEST_REACH = 8 };

typedef struct {
    Evaluator evaluator;
    Stencils *stencils;
    double *state, *zero, *probe, *at_wall; /* blocks */
} Probing;

/* The variable with this index along one direction, and in the middle along the others. */
static size_t on_axis(const FieldGrid *grid, size_t direction, size_t index) {
    size_t node[DIRECTIONS] = {grid->shape[0] / 2, grid->shape[1] / 2, grid->shape[2] / 2};
    node[direction] = index;
    return variable_at(grid, node);
}

typedef enum { LOWER_END, UPPER_END, MIDDLE } Place;

static size_t variable_in(const FieldGrid *grid, size_t direction, Place place) {
    size_t n = grid->shape[direction];
    return on_axis(grid, direction, place == MIDDLE ? n / 2 : place == UPPER_END ? n - 1 : 0);
}

static void respond(Probing *p, size_t direction, Place place, double *response) {
    zero_doubles(p->probe, p->evaluator.n * LANES);
    for (size_t g = 0; g < p->stencils->count; g++)
        p->probe[variable_in(&p->stencils->grids[g], direction, place) * LANES + g] = 1;
    evaluate_tangent(&p->evaluator, p->state, p->probe, p->zero, 1, response);
}

/* The even part of the weight of field g in the rate of field f, at a distance along one direction.
 */
static double weight_at(const Stencils *s, size_t f, size_t g, size_t direction, size_t distance) {
    const FieldGrid *grid = &s->grids[f];
    size_t middle = grid->shape[direction] / 2;
    if (!same_shape(grid, &s->grids[g]) || distance > stencil_side(s, f, direction)) return 0;
    return (s->response[on_axis(grid, direction, middle - distance) * LANES + g] +
            s->response[on_axis(grid, direction, middle + distance) * LANES + g]) /
           2;
}

/* A mirror adds the weight of the end node's image to its own. This takes the mirror that comes
 * nearest, in the rate that feels the neighbours most. */
static Wall wall_of(const Probing *p, size_t g, size_t direction, Place end) {
    const Stencils *s = p->stencils;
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
static void share_walls(Stencils *s, size_t direction, Place end) {
    for (size_t g = 0; g < s->count; g++) {
        Wall *wall = &s->walls[g][direction][end];
        for (size_t k = 0; *wall == WALL_UNFELT && k < s->count; k++)
            if (same_shape(&s->grids[k], &s->grids[g])) *wall = s->walls[k][direction][end];
        if (*wall == WALL_UNFELT) *wall = WALL_EVEN;
    }
}

static void probe_all(Probing *p, const double *state) {
    Stencils *s = p->stencils;
    size_t size = p->evaluator.n * LANES;
    p->zero = p->state + size, p->probe = p->zero + size, p->at_wall = p->probe + size;
    set_all_lanes(p->evaluator.n, p->state, state);
    for (size_t g = 0, first = 0; g < s->count; first += s->grids[g++].size) {
        FieldGrid grid = s->grids[g] = grid_of(field_at(p->evaluator.call.model, g), first);
        double mean = 0;
        for (size_t k = 0; k < grid.size; k++) mean += state[first + k] / (double)grid.size;
        for (size_t k = 0; k < grid.size * LANES; k++) p->state[first * LANES + k] = mean;
    }
    respond(p, 0, MIDDLE, s->response);
    for (size_t a = 0; a < DIRECTIONS; a++)
        for (Place end = LOWER_END; end <= UPPER_END; end++) {
            respond(p, a, end, p->at_wall);
            for (size_t g = 0; g < s->count; g++) s->walls[g][a][end] = wall_of(p, g, a, end);
            share_walls(s, a, end);
        }
}

mss_status stencils_probe(Dynamics dynamics, const double *state, Stencils *stencils,
                          Error *error) {
    const mss_model *model = dynamics.model;
    *stencils = (Stencils){model->grid_fields, size_min(model->stencil_reach, LONGEST_REACH),
                           .response = new_blocks(1, model->state_size)};
    Probing p = {.stencils = stencils};
    TRY(evaluator_init(&p.evaluator, dynamics, stencils->count, error));
    p.state = new_blocks(4, model->state_size);
    bool allocated = p.state && stencils->response;
    if (allocated) probe_all(&p, state);
    free(p.state);
    evaluator_free(&p.evaluator);
    return allocated ? MSS_OK : OUT_OF_MEMORY(error);
}
