#include "equations/graph/moves.h"

#include "base/memory.h"
#include "equations/graph/evaluate.h"

NodeId table_of(Graph *graph, GridId grid, double *values) {
    long count = grid_at(graph, grid)->count, same = 1;
    while (values && same < count && values[same] == values[0]) same++;
    if (values && same == count) {
        NodeId constant = graph_constant(graph, values[0]);
        free(values);
        return constant;
    }
    size_t table = domain_table(graph->domain, grid, values);
    return graph_field(graph, OP_TABLE, (long)table, grid_at(graph, grid)->repeating);
}

NodeId tabulated(Graph *graph, NodeId root) {
    GridId grid = graph->nodes[root].grid;
    return table_of(graph, grid, values_of(graph, root, (Inputs){0}, grid));
}

NodeId place_along(Graph *graph, GridId grid, size_t axis) {
    return graph_field(graph, OP_INDEX, (long)axis, grid_at(graph, grid)->repeating);
}

/* An operation that leaves the operand's grid for `grid`. A coefficient stays outside. */
static NodeId moved(Graph *graph, Op op, MapId map, GridId grid, NodeId a) {
    Node factors = graph->nodes[a];
    bool split = has_coefficient(graph, a);
    if (split) a = factors.operand[1];
    NodeId result =
        graph_add(graph, (Node){op, {a, ZERO}, map, .rule = grid_at(graph, grid)->repeating});
    if (is_known(graph, a)) result = tabulated(graph, result);
    return split ? product(graph, factors.operand[0], result) : result;
}

NodeId grid_sum(Graph *graph, GridId grid, NodeId a) {
    if (!depends(graph, a, BY_NODE)) return scaled(graph, (double)grid_at(graph, grid)->count, a);
    return moved(graph, OP_SUM, SAME_NODE, NO_GRID, a);
}

NodeId grid_mean(Graph *graph, GridId grid, NodeId a) {
    double intervals = 1;
    for (size_t k = 0; k < grid_at(graph, grid)->rank; k++)
        intervals *= axis_intervals(&grid_at(graph, grid)->axes[k]);
    NodeId divisor = graph_constant(graph, intervals);
    return quotient(graph, grid_sum(graph, grid, a), divisor);
}

NodeId gathered(Graph *graph, MapId map, NodeId a) {
    if (!depends(graph, a, BY_NODE) || map == SAME_NODE) return a;
    return moved(graph, OP_GATHER, map, graph->domain->maps[map].from, a);
}

/* Whether the map takes long runs of nodes to the same one, in order, and is not yet that of a
 * list. */
static bool merges_runs(const Graph *graph, Map map) {
    const Grid *from = grid_at(graph, map.from);
    bool merges = !is_list(from) && from->count >= 4 * grid_at(graph, map.to)->count;
    for (long k = 1; merges && k < from->count; k++) merges = map.nodes[k - 1] <= map.nodes[k];
    return merges;
}

/* A list adds up such a run in a register, where each addition in memory would wait for the last.
 */
static NodeId scattered_as_list(Graph *graph, Map map, NodeId a) {
    long count = grid_at(graph, map.from)->count;
    int32_t *parents = new_array((size_t)count, sizeof *parents),
            *nodes = new_array((size_t)count, sizeof *nodes);
    double *summed = new_array((size_t)count, sizeof *summed);
    for (long k = 0; parents && nodes && summed && k < count; k++)
        parents[k] = map.nodes[k], nodes[k] = (int32_t)k, summed[k] = (double)k;
    GridId list = domain_list(graph->domain, map.to, count, parents, summed);
    a = gathered(graph, domain_map(graph->domain, list, map.from, nodes), a);
    return scattered(graph, grid_at(graph, list)->to_parent, a);
}

NodeId scattered(Graph *graph, MapId map, NodeId a) {
    Map ends = graph->domain->maps[map];
    if (a == ZERO || map == SAME_NODE) return a;
    if (ends.to == NO_GRID) return grid_sum(graph, ends.from, a);
    if (!is_known(graph, a) && depends(graph, a, BY_NODE) && merges_runs(graph, ends))
        return scattered_as_list(graph, ends, a);
    if (depends(graph, a, BY_NODE)) return moved(graph, OP_SCATTER, map, ends.to, a);
    return product(graph, a, moved(graph, OP_SCATTER, map, ends.to, ONE));
}

NodeId rebuilt(Graph *graph, NodeId id, NodeId a, NodeId b) {
    Node node = graph->nodes[id];
    MapId map = (MapId)node.slot;
    if (node.op == OP_SUM) return grid_sum(graph, graph->nodes[node.operand[0]].grid, a);
    if (node.op == OP_SCATTER) return scattered(graph, map, a);
    if (node.op != OP_GATHER) return applied(graph, node.op, a, b);
    return gathered(graph, domain_moved_map(graph->domain, node.grid, node.offset, map), a);
}

/* Rebuilds an expression with each value that it reads on its grid replaced. */
typedef NodeId Replace(Graph *graph, NodeId leaf, const void *argument);
static NodeId substituted(Graph *graph, NodeId root, Replace *replace, const void *argument) {
    Terms walk = graph_walk_locally(graph, ONE_ROOT(root));
    NodeId result = ZERO;
    for (size_t k = 0; k < walk.count; k++) {
        NodeId id = walk.items[k].node;
        Node node = graph->nodes[id];
        if (is_local(&node)) {
            NodeId b = op_arity(node.op) == 2 ? walk_at(&walk, node.operand[1])->value : ZERO;
            result = applied(graph, node.op, walk_at(&walk, node.operand[0])->value, b);
        } else {
            result = node.depends & BY_NODE ? replace(graph, id, argument) : id;
        }
        walk.items[k].value = result;
    }
    free(walk.items);
    return result;
}

static NodeId shift_leaf(Graph *graph, NodeId id, const void *offset) {
    Node leaf = graph->nodes[id];
    if (leaf.op == OP_SCATTER) leaf = (Node){OP_GATHER, {id, ZERO}, SAME_NODE, .rule = leaf.rule};
    leaf.offset = position_plus(leaf.offset, *(const Position *)offset);
    return graph_add(graph, leaf);
}

/* One node of what has crossed between grids is picked out by a sum. */
static NodeId picked(Graph *graph, NodeId id, long node) {
    GridId grid = graph->nodes[id].grid;
    double *mask = new_array((size_t)node_count(graph, id), sizeof *mask);
    if (mask) mask[node] = 1;
    return grid_sum(graph, grid, gated(graph, table_of(graph, grid, mask), id));
}

static NodeId pin_leaf(Graph *graph, NodeId id, const void *argument) {
    Node leaf = graph->nodes[id];
    long node = *(const long *)argument;
    if (leaves_grid(leaf.op)) return picked(graph, id, node);
    if (is_known(graph, id)) return graph_constant(graph, known_leaf(graph, &leaf, node));
    long source = leaf_source(graph, &leaf, node);
    Op single = leaf.op == OP_PARAMETER_FIELD ? OP_PARAMETER
                : leaf.op == OP_STATE_FIELD   ? OP_STATE
                                              : OP_VECTOR;
    return source == NO_NODE ? ZERO : graph_leaf(graph, single, leaf.slot + source);
}

NodeId shifted(Graph *graph, NodeId root, Position offset) {
    return position_reach(offset) ? substituted(graph, root, shift_leaf, &offset) : root;
}

NodeId pinned(Graph *graph, NodeId root, long node) {
    return substituted(graph, root, pin_leaf, &node);
}

typedef struct {
    size_t axis;
    double place;
} Placing;

static NodeId place_leaf(Graph *graph, NodeId id, const void *argument) {
    const Placing *placing = argument;
    Node leaf = graph->nodes[id];
    if (leaf.op != OP_INDEX || (size_t)leaf.slot != placing->axis) return id;
    return graph_constant(graph, placing->place + (double)leaf.offset.along[leaf.slot]);
}

NodeId placed(Graph *graph, NodeId root, size_t axis, double place) {
    return substituted(graph, root, place_leaf, &(Placing){axis, place});
}

/* The node as gathered(map, value). The map is SAME_NODE for one that is still as it was. */
typedef struct {
    NodeId value;
    MapId map;
} Source;

static Source source_of(Graph *graph, NodeId id, const Source operands[2]) {
    Node node = graph->nodes[id];
    if (node.op == OP_GATHER && !node.reach && node.slot != SAME_NODE &&
        node_count(graph, node.operand[0]) <= node_count(graph, id))
        return (Source){node.operand[0], (MapId)node.slot};
    if (!is_local(&node)) return (Source){id, SAME_NODE};
    MapId map = operands[0].map ? operands[0].map : operands[1].map;
    NodeId sides[2];
    for (size_t side = 0; side < 2; side++)
        if (operands[side].map != map && depends(graph, node.operand[side], BY_NODE))
            map = SAME_NODE;
    for (size_t side = 0; side < 2; side++)
        sides[side] =
            map ? operands[side].value : gathered(graph, operands[side].map, operands[side].value);
    return (Source){applied(graph, node.op, sides[0], sides[1]), map};
}

NodeId hoisted(Graph *graph, NodeId root) {
    Terms walk = graph_walk_locally(graph, ONE_ROOT(root));
    Source *sources = new_array(walk.count, sizeof *sources), last = {ZERO, SAME_NODE};
    if (!sources) graph->state = GRAPH_NO_MEMORY;
    for (size_t k = 0; sources && k < walk.count; k++) {
        Node node = graph->nodes[walk.items[k].node];
        Source operands[2] = {{ZERO, SAME_NODE}, {ZERO, SAME_NODE}};
        for (size_t side = 0; is_local(&node) && side < op_arity(node.op); side++)
            operands[side] = sources[walk_at(&walk, node.operand[side]) - walk.items];
        last = sources[k] = source_of(graph, walk.items[k].node, operands);
    }
    free(sources);
    free(walk.items);
    return gathered(graph, last.map, last.value);
}
