#include "equations/graph/evaluate.h"

#include <math.h>

#include "base/memory.h"

long leaf_source(const Graph *graph, const Node *leaf, long node) {
    if (!leaf->reach) return node;
    const Grid *grid = grid_at(graph, leaf->grid);
    return source_node(grid, &graph->domain->rules[leaf->rule],
                       position_plus(position_of(grid, node), leaf->offset));
}

double known_leaf(const Graph *graph, const Node *leaf, Position position) {
    const Grid *grid = grid_at(graph, leaf->grid);
    position = position_plus(position, leaf->offset);
    if (leaf->op == OP_TABLE || leaf->op == OP_FREE) {
        long source = source_node(grid, &graph->domain->rules[leaf->rule], position);
        return leaf->op == OP_FREE ? source != NO_NODE
                                   : graph->domain->tables[leaf->slot].values[source];
    }
    long a = leaf->op == OP_INDEX ? leaf->slot : leaf->slot / WEIGHT_KINDS;
    long place = position.along[a], n = grid->axes[a].n;
    if (leaf->op == OP_INDEX)
        return (double)(grid->axes[a].periodic ? wrap_around(place, n) : place);
    return image_of(graph->domain->rules[leaf->rule].ends[a], n, place)
        .weights[leaf->slot % WEIGHT_KINDS];
}

static double leaf_value(const Graph *graph, const Node *leaf, LeafArrays inputs, long node) {
    if (leaf->op == OP_CONSTANT || leaf->op == OP_TIME) return leaf->value;
    if (leaf->op == OP_TABLE)
        return graph->domain->tables[leaf->slot].values[leaf_source(graph, leaf, node)];
    if (leaf->depends == BY_NODE)
        return known_leaf(graph, leaf, position_of(grid_at(graph, leaf->grid), node));
    const double *array = leaf->depends & ON_PARAMETERS ? inputs.parameters
                          : leaf->depends & ON_STATE    ? inputs.state
                                                        : inputs.vector;
    long source = leaf_source(graph, leaf, node);
    return source == NO_NODE ? 0 : array[leaf->slot + source];
}

/* The values of an operand. A single number has the stride 0. */
typedef struct {
    const double *values;
    long stride, count;
} OperandValues;

static bool transform(const Fourier *fourier, bool back, OperandValues in, double *out) {
    size_t count = back ? 2 * fourier->mode_count : fourier->size;
    double *copy = new_doubles(count + fourier->work_sizes[PLAIN_VECTOR], 1);
    if (!copy) return false;
    for (size_t k = 0; k < count; k++) copy[k] = in.values[k * (size_t)in.stride];
    fourier_transform(fourier, PLAIN_VECTOR, back, copy, out, copy + count);
    free(copy);
    return true;
}

/* out comes in as zeros. */
static void compute(const Graph *graph, const Node *node, LeafArrays inputs,
                    const OperandValues in[2], double *out) {
    long count = grid_at(graph, node->grid)->count;
    const NodeMap *map = &graph->domain->maps[leaves_grid(node->op) ? node->slot : SAME_NODE];
    if (node->op == OP_SUM) {
        for (long k = 0; k < in->count; k++) *out += in->values[k];
    } else if (node->op == OP_SCATTER) {
        for (long k = 0; k < grid_at(graph, map->from)->count; k++)
            out[map->nodes[k]] += in->values[k * in->stride];
    } else if (node->op == OP_GATHER) {
        for (long k = 0; k < count; k++) {
            long source = leaf_source(graph, node, k);
            out[k] = in->values[node->slot == SAME_NODE ? source : map->nodes[source]];
        }
    } else if (!op_arity(node->op)) {
        for (long k = 0; k < count; k++) out[k] = leaf_value(graph, node, inputs, k);
    } else if (node->op != OP_PHASE) {
        for (long k = 0; k < count; k++)
            out[k] =
                op_apply(node->op, in[0].values[k * in[0].stride], in[1].values[k * in[1].stride]);
    }
}

typedef struct {
    double *values;
    size_t uses; /* that are still to come */
} PendingValues;

static PendingValues *result_of(const NodeList *walk, PendingValues *results, NodeId id) {
    return results + (walk_at(walk, id) - walk->items);
}

static bool compute_result(const Graph *graph, const NodeList *walk, size_t k, LeafArrays inputs,
                           PendingValues *results) {
    static const double none = 0;
    const Node *node = &graph->nodes[walk->items[k].node];
    OperandValues in[2] = {{&none, 0, 1}, {&none, 0, 1}};
    for (size_t side = 0; side < op_arity(node->op); side++) {
        NodeId id = node->operand[side];
        in[side] = (OperandValues){result_of(walk, results, id)->values,
                                   depends(graph, id, BY_NODE), node_count(graph, id)};
    }
    results[k].values = new_array((size_t)grid_at(graph, node->grid)->count, sizeof(double));
    if (!results[k].values) return false;
    if (!is_transform(node->op)) {
        compute(graph, node, inputs, in, results[k].values);
    } else if (!transform(grid_at(graph, (GridId)node->slot)->fourier, node->op == OP_FROM_MODES,
                          in[0], results[k].values)) {
        free(results[k].values);
        return false;
    }
    for (size_t side = 0; side < op_arity(node->op); side++) {
        PendingValues *operand = result_of(walk, results, node->operand[side]);
        if (--operand->uses) continue;
        free(operand->values);
        operand->values = NULL;
    }
    return true;
}

double *walk_values(const Graph *graph, const NodeList *walk, LeafArrays inputs, GridId grid) {
    size_t count = (size_t)grid_at(graph, grid)->count, done = 0;
    PendingValues *results = walk->count ? new_array(walk->count, sizeof *results) : NULL;
    if (!results) return NULL;
    for (size_t k = 0; k < walk->count; k++) {
        const Node *node = &graph->nodes[walk->items[k].node];
        for (size_t side = 0; side < op_arity(node->op); side++)
            result_of(walk, results, node->operand[side])->uses++;
    }
    while (done < walk->count && compute_result(graph, walk, done, inputs, results)) done++;
    double *values = done == walk->count ? new_array(count, sizeof *values) : NULL;
    size_t stride = depends(graph, walk->items[walk->count - 1].node, BY_NODE);
    for (size_t k = 0; values && k < count; k++) values[k] = results[done - 1].values[k * stride];
    for (size_t k = 0; k < done; k++) free(results[k].values);
    free(results);
    return values;
}

double *values_of(Graph *graph, NodeId root, LeafArrays inputs, GridId grid) {
    if (graph->state == GRAPH_FINE) graph->state = graph->domain->state;
    NodeList walk = graph_walk_all(graph, ONE_ROOT(root));
    double *values = walk_values(graph, &walk, inputs, grid);
    if (!values && graph->state == GRAPH_FINE) graph->state = GRAPH_NO_MEMORY;
    free(walk.items);
    return values;
}

double invariant_value(Graph *graph, NodeId root, const double *parameters) {
    double *values = values_of(graph, root, (LeafArrays){.parameters = parameters}, NO_GRID);
    double value = values ? *values : NAN;
    free(values);
    return value;
}
