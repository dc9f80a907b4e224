#include "equations/graph/stencils.h"

#include <math.h>

#include "base/memory.h"
#include "equations/graph/evaluate.h"

/* Positions on or beyond one grid, which are the nodes of another. */
typedef struct {
    GridId grid;
    Position *positions;
    long count;
} PositionSet;

static PositionSet new_region(Graph *graph, GridId grid) {
    long count = grid_at(graph, grid)->count;
    Position *positions = new_array((size_t)count, sizeof *positions);
    if (!positions) graph->state = GRAPH_NO_MEMORY;
    return (PositionSet){grid, positions, positions ? count : 0};
}

static NodeId known_in_region(Graph *graph, Node leaf, const PositionSet *region) {
    double *values = new_array((size_t)region->count, sizeof *values);
    for (long k = 0; values && k < region->count; k++)
        values[k] = known_leaf(graph, &leaf, region->positions[k]);
    return table_of(graph, region->grid, values);
}

/* An OP_SHIFT keeps its offset, and so needs a region within the walls. */
static NodeId leaf_in_region(Graph *graph, NodeId id, const void *argument) {
    const PositionSet *region = argument;
    Node leaf = graph->nodes[id];
    if (!leaf.grid || graph->state != GRAPH_FINE) return id;
    if (is_known(graph, id)) return known_in_region(graph, leaf, region);
    Position offset = {{0}};
    if (leaf.op != OP_SHIFT) offset = leaf.offset, leaf.offset = (Position){{0}};
    int32_t *nodes = new_array((size_t)region->count, sizeof *nodes);
    for (long k = 0; nodes && k < region->count; k++) {
        long source = source_node(grid_at(graph, leaf.grid), &graph->domain->rules[leaf.rule],
                                  position_plus(region->positions[k], offset));
        nodes[k] = source == NO_NODE ? 0 : (int32_t)source;
    }
    MapId map = domain_map(graph->domain, region->grid, leaf.grid, nodes);
    Node mask = {OP_FREE, .offset = offset, .rule = leaf.rule, .grid = leaf.grid};
    NodeId within = known_in_region(graph, mask, region);
    return gated(graph, within, gathered(graph, map, graph_add(graph, leaf)));
}

NodeId sampled(Graph *graph, MapId map, NodeId a) {
    NodeMap ends = graph->domain->maps[map];
    if (map == SAME_NODE) return a;
    PositionSet region = new_region(graph, ends.from);
    for (long k = 0; k < region.count; k++)
        region.positions[k] = position_of(grid_at(graph, ends.to), ends.nodes[k]);
    a = substituted(graph, a, leaf_in_region, &region);
    free(region.positions);
    return a;
}

bool has_finite_constants(Graph *graph, NodeId root) {
    NodeList walk = graph_walk_all(graph, ONE_ROOT(root));
    bool finite = true;
    for (size_t k = 0; k < walk.count; k++)
        finite &= isfinite(graph->nodes[walk.items[k].node].value) != 0;
    free(walk.items);
    return finite;
}

/* The sum over the nodes that have a wall next to them in each direction that `outward` has. */
static NodeId sum_along_walls(Graph *graph, GridId id, Position outward, NodeId a) {
    Grid grid = *grid_at(graph, id), face = grid;
    for (size_t k = 0; k < grid.axis_count; k++)
        if (outward.along[k]) face.count /= face.axes[k].n, face.axes[k].n = 1;
    int32_t *nodes = new_array((size_t)face.count, sizeof *nodes);
    for (long node = 0; nodes && node < face.count; node++) {
        Position position = position_of(&face, node);
        for (size_t k = 0; k < grid.axis_count; k++)
            if (outward.along[k] > 0) position.along[k] = grid.axes[k].n - 1;
        nodes[node] = (int32_t)source_node(&grid, &graph->domain->rules[grid.repeating], position);
    }
    if (nodes && face.count == 1) {
        a = at_node(graph, a, *nodes);
        free(nodes);
        return a;
    }
    GridId row = domain_row(graph->domain, face.count);
    return grid_sum(graph, row, sampled(graph, domain_map(graph->domain, row, id, nodes), a));
}

NodeId grid_mean(Graph *graph, GridId id, NodeId a) {
    Grid grid = *grid_at(graph, id);
    NodeId total = grid_sum(graph, id, a);
    bool made_nonfinite = graph->made_nonfinite;
    double intervals = 1;
    long choices = 1;
    for (size_t k = 0; k < grid.axis_count; k++)
        intervals *= axis_intervals(&grid.axes[k]), choices *= 3;
    for (long choice = 0; choice < choices; choice++) { /* each face, edge and corner */
        Position outward = {{0}};
        double weight = 1;
        for (long k = 0, rest = choice; k < (long)grid.axis_count; k++, rest /= 3) {
            long step = outward.along[k] = rest % 3 - 1;
            if (step) weight *= wall_counts(&grid.axes[k], step < 0 ? LOW : HIGH) ? 0.5 : 0;
        }
        if (weight == 0 || weight == 1) continue;
        NodeId wall = sum_along_walls(graph, id, outward, shifted(graph, a, outward));
        if (!has_finite_constants(graph, wall)) wall = sum_along_walls(graph, id, outward, a);
        graph->counts_walls |= wall != ZERO;
        total = as_written(graph, OP_ADD, total, scaled(graph, weight, wall));
    }
    graph->made_nonfinite = made_nonfinite;
    return as_written(graph, OP_DIVIDE, total, graph_constant(graph, intervals));
}

NodeId at_neighbour(Graph *graph, NodeId root, Position offset) {
    /* A known formula becomes a table either way, and only a copy can serve as an index. */
    long longest_copied = is_known(graph, root) ? 4096 : 128;
    const Node *node = &graph->nodes[root];
    bool can_store = is_local(node) && !depends(graph, root, ON_AVERAGE | ON_DELAYED_FORMULA);
    bool stores =
        can_store && (depends(graph, root, ON_SHIFT) ||
                      (position_reach(offset) && is_longer_than(graph, root, longest_copied)));
    if (!stores) return shifted(graph, root, offset);
    return graph_add(
        graph,
        (Node){OP_SHIFT, {root}, .offset = offset, .rule = grid_at(graph, node->grid)->repeating});
}

/* What resolve_shifts knows of one node. */
typedef struct {
    bool on_grid;       /* whether it is read at the nodes of its own grid */
    PositionSet region; /* where shifts read it, in order */
    NodeId in_region;
} ShiftDemand;

typedef struct {
    const NodeList *walk;
    ShiftDemand *demands;      /* (walk->count) */
    const PositionSet *region; /* in which a formula is being put together */
} ShiftResolver;

static ShiftDemand *demand_of(const ShiftResolver *resolver, NodeId id) {
    return resolver->demands + (walk_at(resolver->walk, id) - resolver->walk->items);
}

static int compare_positions(const void *a, const void *b) {
    const long *first = ((const Position *)a)->along, *second = ((const Position *)b)->along;
    size_t k = 0;
    while (k + 1 < GRID_AXES && first[k] == second[k]) k++;
    return (first[k] > second[k]) - (first[k] < second[k]);
}

/* Where a shift at position k of a region reads. Without a region it is on its own grid. */
static Position read_by(const Graph *graph, const Node *shift, const PositionSet *region, long k) {
    const Grid *grid = grid_at(graph, shift->grid);
    Position position =
        position_plus(region ? region->positions[k] : position_of(grid, k), shift->offset);
    for (size_t a = 0; a < grid->axis_count; a++)
        if (grid->axes[a].periodic)
            position.along[a] = wrap_around(position.along[a], grid->axes[a].n);
    return position;
}

static void add_demand(Graph *graph, const ShiftResolver *resolver, NodeId id,
                       const PositionSet *from) {
    const Node *shift = &graph->nodes[id];
    PositionSet *region = &demand_of(resolver, shift->operand[0])->region;
    long added = from ? from->count : node_count(graph, id);
    size_t count = (size_t)(region->count + added);
    Position *positions = realloc(region->positions, size_product(count, sizeof *positions));
    if (!positions) {
        graph->state = GRAPH_NO_MEMORY;
        return;
    }
    for (long k = 0; k < added; k++) positions[region->count + k] = read_by(graph, shift, from, k);
    region->positions = positions;
    region->count =
        (long)sort_without_repeats(positions, count, sizeof *positions, compare_positions);
    /* The positions of all regions are held at once, and each takes the room of several numbers. */
    graph->domain->constants += (size_t)added;
    if (graph->domain->constants > MOST_CONSTANTS / 4) graph->state = GRAPH_TOO_MANY_CONSTANTS;
}

/* Users have larger ids, so a node has met them all when its turn comes. */
static void pass_on_demand(Graph *graph, const ShiftResolver *resolver, NodeId id) {
    Node node = graph->nodes[id];
    ShiftDemand *demand = demand_of(resolver, id);
    demand->on_grid |= !is_local(&node) && node.op != OP_SHIFT;
    if (demand->on_grid && node.op == OP_SHIFT && has_walls(grid_at(graph, node.grid)))
        add_demand(graph, resolver, id, NULL);
    else if (demand->on_grid && (node.depends & ON_SHIFT))
        for (size_t side = 0; side < op_arity(node.op); side++)
            demand_of(resolver, node.operand[side])->on_grid = true;
    if (!demand->region.count) return;
    demand->region.grid = domain_row(graph->domain, demand->region.count);
    NodeList formula = graph_walk_locally(graph, ONE_ROOT(id));
    for (size_t k = 0; k < formula.count && graph->state == GRAPH_FINE; k++)
        if (graph->nodes[formula.items[k].node].op == OP_SHIFT)
            add_demand(graph, resolver, formula.items[k].node, &demand->region);
    free(formula.items);
}

static NodeId gathered_shift(Graph *graph, const ShiftResolver *resolver, NodeId id,
                             const PositionSet *from) {
    const Node *shift = &graph->nodes[id];
    const ShiftDemand *demand = demand_of(resolver, shift->operand[0]);
    GridId grid = from ? from->grid : shift->grid;
    long count = grid_at(graph, grid)->count;
    int32_t *nodes = new_array((size_t)count, sizeof *nodes);
    for (long k = 0; nodes && k < count; k++) {
        Position wanted = read_by(graph, shift, from, k);
        const Position *found =
            bsearch(&wanted, demand->region.positions, (size_t)demand->region.count, sizeof wanted,
                    compare_positions);
        nodes[k] = (int32_t)(found - demand->region.positions);
    }
    MapId map = domain_map(graph->domain, grid, demand->region.grid, nodes);
    return gathered(graph, map, demand->in_region);
}

static NodeId resolve_leaf(Graph *graph, NodeId id, const void *argument) {
    const ShiftResolver *resolver = argument;
    if (graph->state != GRAPH_FINE) return ZERO;
    if (graph->nodes[id].op == OP_SHIFT)
        return gathered_shift(graph, resolver, id, resolver->region);
    if (depends(graph, id, ON_SHIFT)) id = walk_at(resolver->walk, id)->value;
    return substituted(graph, id, leaf_in_region, resolver->region);
}

static NodeId resolved_on_grid(Graph *graph, const ShiftResolver *resolver, NodeId id) {
    Node node = graph->nodes[id];
    if (!(node.depends & ON_SHIFT)) return id;
    if (node.op != OP_SHIFT) return with_attached(graph, resolver->walk, id);
    if (has_walls(grid_at(graph, node.grid))) return gathered_shift(graph, resolver, id, NULL);
    return shifted(graph, stored(graph, attached(graph, resolver->walk, id, 0)), node.offset);
}

void resolve_shifts(Graph *graph, NodeList *roots) {
    NodeList walk = graph_walk(graph, roots, ON_SHIFT);
    ShiftResolver resolver = {&walk, new_array(walk.count, sizeof(ShiftDemand)), NULL};
    if (!resolver.demands) graph->state = GRAPH_NO_MEMORY;
    for (size_t k = 0; graph->state == GRAPH_FINE && k < roots->count; k++)
        demand_of(&resolver, roots->items[k].node)->on_grid = true;
    for (size_t k = walk.count; graph->state == GRAPH_FINE && k-- > 0;)
        pass_on_demand(graph, &resolver, walk.items[k].node);
    for (size_t k = 0; graph->state == GRAPH_FINE && k < walk.count; k++) {
        ShiftDemand *demand = &resolver.demands[k];
        NodeId id = walk.items[k].node;
        resolver.region = &demand->region;
        if (demand->on_grid) walk.items[k].value = resolved_on_grid(graph, &resolver, id);
        if (demand->region.count)
            demand->in_region = substituted(graph, id, resolve_leaf, &resolver);
    }
    for (size_t k = 0; resolver.demands && k < walk.count; k++)
        free(resolver.demands[k].region.positions);
    free(resolver.demands);
    attach_to_roots(walk, roots);
}
