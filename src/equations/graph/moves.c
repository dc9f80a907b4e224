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
    return table_of(graph, grid, values_of(graph, root, (LeafArrays){0}, grid));
}

NodeId place_along(Graph *graph, GridId grid, size_t axis) {
    return graph_field(graph, OP_INDEX, (long)axis, grid_at(graph, grid)->repeating);
}

/* An operation that leaves the operand's grid. A coefficient stays outside. */
static NodeId crossed(Graph *graph, Node crossing, NodeId a) {
    Node factors = graph->nodes[a];
    bool split = has_coefficient(graph, a);
    crossing.operand[0] = a = split ? factors.operand[1] : a;
    NodeId result = graph_add(graph, crossing);
    if (is_known(graph, a)) result = tabulated(graph, result);
    return split ? product(graph, factors.operand[0], result) : result;
}

static NodeId moved(Graph *graph, Op op, MapId map, GridId grid, NodeId a) {
    return crossed(graph, (Node){op, .slot = map, .rule = grid_at(graph, grid)->repeating}, a);
}

NodeId grid_sum(Graph *graph, GridId grid, NodeId a) {
    if (!depends(graph, a, BY_NODE)) return scaled(graph, (double)grid_at(graph, grid)->count, a);
    return moved(graph, OP_SUM, SAME_NODE, NO_GRID, a);
}

NodeId stored(Graph *graph, NodeId a) {
    return depends(graph, a, BY_NODE) ? moved(graph, OP_GATHER, SAME_NODE, graph->nodes[a].grid, a)
                                      : a;
}

NodeId gathered(Graph *graph, MapId map, NodeId a) {
    if (!depends(graph, a, BY_NODE) || map == SAME_NODE) return a;
    return moved(graph, OP_GATHER, map, graph->domain->maps[map].from, a);
}

NodeId gathered_under(Graph *graph, RuleId rule, MapId map, NodeId a) {
    NodeId result = crossed(graph, (Node){OP_GATHER, .slot = map, .rule = rule}, a);
    Node table = graph->nodes[result];
    return table.op == OP_TABLE ? graph_field(graph, OP_TABLE, table.slot, rule) : result;
}

NodeId transformed(Graph *graph, Op op, GridId modes, NodeId a) {
    if (a == ZERO || !modes) return ZERO;
    GridId to = op == OP_TO_MODES ? modes : grid_at(graph, modes)->nodes;
    if (depends(graph, a, BY_NODE)) return moved(graph, op, modes, to, a);
    return product(graph, a, moved(graph, op, modes, to, ONE));
}

/* Whether the map takes long runs of nodes to the same one, in order, and is not yet that of a
 * list. */
static bool merges_runs(const Graph *graph, NodeMap map) {
    const Grid *from = grid_at(graph, map.from);
    bool merges = !is_list(from) && from->count >= 4 * grid_at(graph, map.to)->count;
    for (long k = 1; merges && k < from->count; k++) merges = map.nodes[k - 1] <= map.nodes[k];
    return merges;
}

/* A list adds up such a run in a register, where each addition in memory would wait for the last.
 */
static NodeId scattered_as_list(Graph *graph, NodeMap map, NodeId a) {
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
    NodeMap ends = graph->domain->maps[map];
    if (a == ZERO || map == SAME_NODE) return a;
    if (ends.to == NO_GRID) return grid_sum(graph, ends.from, a);
    if (!is_known(graph, a) && depends(graph, a, BY_NODE) && merges_runs(graph, ends))
        return scattered_as_list(graph, ends, a);
    if (depends(graph, a, BY_NODE)) return moved(graph, OP_SCATTER, map, ends.to, a);
    return product(graph, a, moved(graph, OP_SCATTER, map, ends.to, ONE));
}

NodeId rebuilt_from(Graph *graph, const Graph *source, NodeId id, bool exact, NodeId a, NodeId b) {
    Node node = source->nodes[id];
    node.exact &= exact;
    if (node.op == OP_CONSTANT) return graph_constant(graph, node.value);
    if (!op_arity(node.op)) return graph_add(graph, node);
    if (!leaves_grid(node.op)) return reapplied(graph, &node, a, b);
    if (node.op == OP_SUM) return grid_sum(graph, source->nodes[node.operand[0]].grid, a);
    if (node.op == OP_SCATTER) return scattered(graph, (MapId)node.slot, a);
    if (is_transform(node.op)) return transformed(graph, node.op, (GridId)node.slot, a);
    if (!depends(graph, a, BY_NODE)) return a;
    if (node.op == OP_GATHER) return crossed(graph, node, a);
    node.operand[0] = a;
    return graph_add(graph, node);
}

NodeId rebuilt(Graph *graph, NodeId id, NodeId a, NodeId b) {
    return rebuilt_from(graph, graph, id, true, a, b);
}

NodeId attached(const Graph *graph, const NodeList *walk, NodeId id, size_t side) {
    const Node *node = &graph->nodes[id];
    const ListedNode *term = side < op_arity(node->op) ? walk_at(walk, node->operand[side]) : NULL;
    return term ? term->value : ZERO;
}

NodeId with_attached(Graph *graph, const NodeList *walk, NodeId id) {
    return rebuilt(graph, id, attached(graph, walk, id, 0), attached(graph, walk, id, 1));
}

NodeId replaced(Graph *graph, NodeId root, NodeId leaf, NodeId replacement) {
    unsigned on = graph->nodes[leaf].depends & (ON_TIME | ON_PARAMETERS);
    NodeList walk = graph_walk_from(graph, root, on);
    NodeId result = ZERO;
    for (ListedNode *term = walk.items; term < walk.items + walk.count; term++) {
        result =
            depends(graph, term->node, on) ? with_attached(graph, &walk, term->node) : term->node;
        result = term->value = term->node == leaf ? replacement : result;
    }
    free(walk.items);
    return result;
}

NodeId substituted(Graph *graph, NodeId root, LeafReplacement *replace, const void *argument) {
    NodeList walk = graph_walk_locally(graph, ONE_ROOT(root));
    NodeId result = ZERO;
    for (size_t k = 0; k < walk.count; k++) {
        NodeId id = walk.items[k].node;
        result = walk.items[k].value = is_local(&graph->nodes[id]) ? with_attached(graph, &walk, id)
                                                                   : replace(graph, id, argument);
    }
    free(walk.items);
    return result;
}

static NodeId leaf_at_offset(Graph *graph, NodeId id, const void *offset) {
    Node leaf = graph->nodes[id];
    if (!leaf.grid) return id;
    GridId grid = leaf.grid;
    if (leaves_grid(leaf.op) && is_array(&leaf))
        leaf = (Node){OP_GATHER, {id, ZERO}, SAME_NODE, .rule = leaf.rule};
    leaf.offset = position_plus(leaf.offset, *(const Position *)offset);
    /* The other part of the other part of an amplitude is the first again. */
    if (grid_at(graph, grid)->fourier && !(leaf.offset.along[0] %= 2) && leaf.op == OP_GATHER)
        return leaf.operand[0];
    return graph_add(graph, leaf);
}

/* One node of what has crossed between grids is picked out by a sum. */
static NodeId sum_of_one_node(Graph *graph, NodeId id, long node) {
    GridId grid = graph->nodes[id].grid;
    double *mask = new_array((size_t)node_count(graph, id), sizeof *mask);
    if (mask) mask[node] = 1;
    return grid_sum(graph, grid, gated(graph, table_of(graph, grid, mask), id));
}

static NodeId leaf_at_node(Graph *graph, NodeId id, const void *argument) {
    Node leaf = graph->nodes[id];
    long node = *(const long *)argument;
    if (!leaf.grid) return id;
    if (leaves_grid(leaf.op)) return sum_of_one_node(graph, id, node);
    if (is_known(graph, id))
        return graph_constant(
            graph, known_leaf(graph, &leaf, position_of(grid_at(graph, leaf.grid), node)));
    long source = leaf_source(graph, &leaf, node);
    Op single = leaf.op == OP_PARAMETER_FIELD ? OP_PARAMETER
                : leaf.op == OP_STATE_FIELD   ? OP_STATE
                                              : OP_VECTOR;
    return source == NO_NODE ? ZERO : graph_leaf(graph, single, leaf.slot + source);
}

NodeId shifted(Graph *graph, NodeId root, Position offset) {
    return position_reach(offset) ? substituted(graph, root, leaf_at_offset, &offset) : root;
}

NodeId at_node(Graph *graph, NodeId root, long node) {
    return substituted(graph, root, leaf_at_node, &node);
}

typedef struct {
    size_t axis;
    double place;
} PlaceOnAxis;

static NodeId leaf_at_place(Graph *graph, NodeId id, const void *argument) {
    const PlaceOnAxis *placing = argument;
    Node leaf = graph->nodes[id];
    if (leaf.op != OP_INDEX || (size_t)leaf.slot != placing->axis) return id;
    return graph_constant(graph, placing->place + (double)leaf.offset.along[leaf.slot]);
}

NodeId at_place(Graph *graph, NodeId root, size_t axis, double place) {
    return substituted(graph, root, leaf_at_place, &(PlaceOnAxis){axis, place});
}

/* The node as gathered(map, value). The map is SAME_NODE for one that is still as it was. */
typedef struct {
    NodeId value;
    MapId map;
} GatheredValue;

static GatheredValue source_of(Graph *graph, NodeId id, const GatheredValue operands[2]) {
    Node node = graph->nodes[id];
    if (node.op == OP_GATHER && !node.reach && node.slot != SAME_NODE &&
        node_count(graph, node.operand[0]) <= node_count(graph, id))
        return (GatheredValue){node.operand[0], (MapId)node.slot};
    if (!is_local(&node)) return (GatheredValue){id, SAME_NODE};
    MapId map = operands[0].map ? operands[0].map : operands[1].map;
    NodeId sides[2];
    for (size_t side = 0; side < 2; side++)
        if (operands[side].map != map && depends(graph, node.operand[side], BY_NODE))
            map = SAME_NODE;
    for (size_t side = 0; side < 2; side++)
        sides[side] =
            map ? operands[side].value : gathered(graph, operands[side].map, operands[side].value);
    return (GatheredValue){reapplied(graph, &node, sides[0], sides[1]), map};
}

NodeId with_gathers_last(Graph *graph, NodeId root) {
    NodeList walk = graph_walk_locally(graph, ONE_ROOT(root));
    GatheredValue *sources = new_array(walk.count, sizeof *sources), last = {ZERO, SAME_NODE};
    if (!sources) graph->state = GRAPH_NO_MEMORY;
    for (size_t k = 0; sources && k < walk.count; k++) {
        Node node = graph->nodes[walk.items[k].node];
        GatheredValue operands[2] = {{ZERO, SAME_NODE}, {ZERO, SAME_NODE}};
        for (size_t side = 0; is_local(&node) && side < op_arity(node.op); side++)
            operands[side] = sources[walk_at(&walk, node.operand[side]) - walk.items];
        last = sources[k] = source_of(graph, walk.items[k].node, operands);
    }
    free(sources);
    free(walk.items);
    return gathered(graph, last.map, last.value);
}
