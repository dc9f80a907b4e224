#include "equations/derivatives/derive.h"

#include <stdlib.h>

#include "base/memory.h"
#include "equations/graph/moves.h"

static void kernel_add(Graph *graph, Kernel *kernel, Store store) {
    if (store.adds && store.value == ZERO) return;
    kernel->stores =
        with_capacity(graph, kernel->stores, &kernel->capacity, kernel->count + 1, sizeof store);
    if (graph->state == GRAPH_FINE) kernel->stores[kernel->count++] = store;
}

static void kernel_add_formula(Graph *graph, Kernel *kernel, Formula formula, bool adds) {
    kernel_add(graph, kernel, (Store){formula.value, formula.slot, formula.rule, .adds = adds});
}

Kernel kernel_of(Graph *graph, const Formula *formulas, size_t count, bool plain, bool adds) {
    Kernel kernel = {.plain = plain};
    for (size_t k = 0; k < count; k++) kernel_add_formula(graph, &kernel, formulas[k], adds);
    return kernel;
}

/* Adds to the adjoint of a single number what comes from the nodes of a grid, or to that of a field
 * what comes from its own. */
static void add_from_grid(Graph *graph, ListedNode *term, GridId grid, NodeId part) {
    if (term->grid != grid && term->per_node != ZERO) {
        term->value = plus(graph, term->value, grid_sum(graph, term->grid, term->per_node));
        term->per_node = ZERO;
    }
    term->grid = grid;
    term->per_node = plus(graph, term->per_node, part);
}

static NodeId transposed(Graph *graph, Node node, NodeId adjoint) {
    MapId map = (MapId)node.slot;
    if (node.op == OP_SUM) return adjoint;
    if (node.op == OP_SCATTER) return gathered(graph, map, adjoint);
    if (is_transform(node.op))
        return transformed(graph, node.op == OP_TO_MODES ? OP_FROM_MODES : OP_TO_MODES,
                           (GridId)node.slot, adjoint);
    if (grid_at(graph, node.grid)->fourier) return shifted(graph, adjoint, node.offset);
    return scattered(graph, domain_moved_map(graph->domain, node.rule, node.offset, map), adjoint);
}

/* Passes a node's adjoint on to its operands. */
static void pass_down(Graph *graph, const NodeList *walk, ListedNode term, unsigned on) {
    Node node = graph->nodes[term.node];
    for (size_t side = 0; side < op_arity(node.op); side++) {
        if (!depends(graph, node.operand[side], on)) continue;
        ListedNode *operand = walk_at(walk, node.operand[side]);
        NodeId part = leaves_grid(node.op) ? transposed(graph, node, term.value)
                                           : chain_rule(graph, term.node, side, term.value);
        if (is_local(&node))
            add_from_grid(graph, operand, node.grid, part);
        else
            operand->value = plus(graph, operand->value, part);
    }
}

/* Reverse differentiation from weighted seeds. Returns the adjoint of each leaf. With `locally`,
 * whatever is not local counts as a leaf, and nothing is summed. */
static NodeList reverse_pass(Graph *graph, const NodeList *seeds, unsigned on, bool locally) {
    NodeList walk = locally ? graph_walk_locally(graph, seeds) : graph_walk(graph, seeds, on),
             leaves = {0};
    for (size_t k = 0; walk.count && k < seeds->count; k++) {
        ListedNode seed = seeds->items[k], *term = walk_at(&walk, seed.node);
        term->value = plus(graph, term->value, seed.value);
        if (seed.per_node != ZERO) add_from_grid(graph, term, seed.grid, seed.per_node);
    }
    for (size_t k = walk.count; k-- > 0;) {
        ListedNode term = walk.items[k];
        Node node = graph->nodes[term.node];
        if (!locally && !(node.depends & BY_NODE))
            term.per_node = grid_sum(graph, term.grid, term.per_node);
        term.value = plus(graph, term.value, term.per_node);
        if (term.value == ZERO || !(node.depends & on)) continue;
        if (locally ? is_local(&node) : op_arity(node.op) > 0)
            pass_down(graph, &walk, term, on);
        else
            node_list_add(graph, &leaves, (ListedNode){.node = term.node, .value = term.value});
    }
    free(walk.items);
    return leaves;
}

/* A field equation's row of the Jacobian: an entry for each neighbour and each shared value. */
static NodeList jacobian_row(Graph *graph, NodeId equation, unsigned on) {
    NodeList seeds = {.items = &(ListedNode){.node = equation, .value = ONE}, .count = 1};
    NodeList row = reverse_pass(graph, &seeds, on, true);
    for (size_t k = 0; k < row.count; k++)
        row.items[k].value = collected(graph, row.items[k].value);
    return row;
}

/* Whether a leaf can find an end of this kind along one of its axes. */
static bool meets(const Graph *graph, const Node *leaf, EndKind end, long least_reach) {
    const EndRule *rule = &graph->domain->rules[leaf->rule];
    for (size_t a = 0; a < GRID_AXES; a++) {
        long offset = leaf->offset.along[a], n = grid_at(graph, leaf->grid)->axes[a].n;
        int side = offset < 0 ? LOW : HIGH;
        if (labs(offset) >= least_reach && rule->ends[a][side] == end) return true;
        if (labs(offset) > n && rule->ends[a][!side] == end) return true;
    }
    return false;
}

/* The value, but 0 where the rule finds no node at the offset. */
static NodeId masked(Graph *graph, RuleId rule, Position offset, NodeId value) {
    NodeId mask = graph_add(graph, (Node){.op = OP_FREE, .offset = offset, .rule = rule});
    Node node = graph->nodes[mask];
    return meets(graph, &node, END_HELD, 1) || meets(graph, &node, END_CLAMPED, 1)
               ? gated(graph, mask, value)
               : value;
}

static NodeId leaf_direction(Graph *graph, Node leaf) {
    static const Op directions[] = {[OP_PARAMETER] = OP_CHOSEN,
                                    [OP_STATE] = OP_VECTOR,
                                    [OP_PARAMETER_FIELD] = OP_CHOSEN_FIELD,
                                    [OP_STATE_FIELD] = OP_VECTOR_FIELD};
    leaf.op = directions[leaf.op];
    return graph_add(graph, leaf);
}

/* Forward differentiation of one node, whose operands are done. The gate keeps an infinite slope
 * for one parameter out of the derivatives for the others. A direction that may overflow needs the
 * gates of the chain rule instead. */
static NodeId node_direction(Graph *graph, const NodeList *walk, NodeId id, unsigned on) {
    Node node = graph->nodes[id];
    if (!(node.depends & on)) return ZERO;
    if (op_arity(node.op) == 0) return leaf_direction(graph, node);
    if (leaves_grid(node.op))
        return rebuilt(graph, id, walk_at(walk, node.operand[0])->value, ZERO);
    NodeId sum = ZERO;
    for (size_t side = 0; side < op_arity(node.op); side++) {
        NodeId direction = walk_at(walk, node.operand[side])->value;
        if (direction == ZERO) continue;
        bool needs_gate = on == ON_PARAMETERS && node.op != OP_MIN && node.op != OP_MAX &&
                          node.op != OP_GATE && !depends(graph, node.operand[side], ON_EXPONENTIAL);
        NodeId part = needs_gate ? gated(graph, direction, chain_rule(graph, id, side, ONE))
                                 : chain_rule(graph, id, side, direction);
        sum = plus(graph, sum, part);
    }
    return sum;
}

static NodeId field_tangent(Graph *graph, const NodeList *directions, NodeId equation,
                            unsigned on) {
    NodeList row = jacobian_row(graph, equation, on);
    NodeId sum = ZERO;
    for (size_t k = 0; k < row.count; k++) {
        ListedNode entry = row.items[k];
        NodeId direction = walk_at(directions, entry.node)->value;
        NodeId part = (on == ON_STATE ? product : gated)(graph, direction, entry.value);
        Node leaf = graph->nodes[entry.node];
        if (leaf.op == OP_STATE_FIELD && !is_invariant(graph, entry.value))
            part = masked(graph, leaf.rule, leaf.offset, part);
        sum = plus(graph, sum, part);
    }
    free(row.items);
    return sum;
}

Kernel derive_tangent(System *system, unsigned on) {
    Graph *graph = &system->graph;
    NodeList roots = first_formulas(system, system->variable_names.count);
    NodeList walk = graph_walk(graph, &roots, on);
    for (size_t k = 0; k < walk.count; k++)
        walk.items[k].value = node_direction(graph, &walk, walk.items[k].node, on);
    Kernel kernel = {0};
    for (size_t k = 0; walk.count && k < system->variable_names.count; k++) {
        Formula formula = system->equations[k];
        formula.value = formula.rule ? field_tangent(graph, &walk, formula.value, on)
                                     : walk_at(&walk, formula.value)->value;
        kernel_add_formula(graph, &kernel, formula, on == ON_PARAMETERS);
    }
    free(roots.items);
    free(walk.items);
    return kernel;
}

static int compare_slots(const void *a, const void *b) {
    long first = ((const Store *)a)->slot, second = ((const Store *)b)->slot;
    return (first > second) - (first < second);
}

/* A kernel that is being gathered. Its first stores are those that set a place, by slot. */
typedef struct {
    Kernel kernel;
    size_t setting;
    long longest_copied; /* a longer adjoint is stored, and not computed again at a neighbour */
} AdjointStores;

/* Adds to the store for the same place, if there is one. Each single number comes only once. */
static void merge(Graph *graph, AdjointStores *g, Store store) {
    Store *stores = g->kernel.stores,
          *old =
              g->setting ? bsearch(&store, stores, g->setting, sizeof store, compare_slots) : NULL;
    if (old && (store.ghosts || old->rule != store.rule)) old = NULL;
    for (size_t k = g->setting; !old && store.rule && k < g->kernel.count; k++)
        if (stores[k].slot == store.slot && stores[k].rule && stores[k].ghosts == store.ghosts)
            old = &stores[k];
    if (old)
        old->value = plus(graph, old->value, store.value);
    else
        kernel_add(graph, &g->kernel, store);
}

/* A multiple of the vector needs no mask, since its rule has zeros beyond the walls. */
static bool vanishes_outside(const Graph *graph, NodeId id) {
    if (has_coefficient(graph, id)) id = graph->nodes[id].operand[1];
    return graph->nodes[id].op == OP_VECTOR_FIELD;
}

/* Node i - offset reads this leaf at node i. So node i gathers from there, and none scatters. */
static void gather(Graph *graph, AdjointStores *g, Node leaf, NodeId adjoint) {
    Position back = position_reversed(leaf.offset);
    if (leaf.reach && is_longer_than(graph, adjoint, g->longest_copied))
        adjoint = stored(graph, adjoint);
    NodeId value = shifted(graph, adjoint, back);
    RuleId open = grid_at(graph, leaf.grid)->open;
    if (!vanishes_outside(graph, adjoint)) value = masked(graph, open, back, value);
    merge(graph, g, (Store){value, leaf.slot, leaf.rule, .adds = true});
    if (!meets(graph, &leaf, END_CLAMPED, 2) && !meets(graph, &leaf, END_MIRROR, 1) &&
        !meets(graph, &leaf, END_ODD, 1) && !meets(graph, &leaf, END_REPEAT, 1))
        return;
    merge(graph, g, (Store){value, leaf.slot, leaf.rule, .adds = true, .ghosts = true});
    if (leaf.reach > g->kernel.ghost_depth) g->kernel.ghost_depth = leaf.reach;
}

static Kernel pull_back(Graph *graph, const NodeList *seeds, unsigned on, Kernel zeros) {
    enum { MOST_COPIED = 6000, NEVER_STORED = 8 };
    NodeList leaves = reverse_pass(graph, seeds, on, false);
    long neighbours = 1;
    for (size_t k = 0; k < leaves.count; k++)
        neighbours += graph->nodes[leaves.items[k].node].reach > 0;
    AdjointStores g = {zeros, zeros.count, NEVER_STORED + MOST_COPIED / neighbours};
    for (size_t k = 0; k < leaves.count; k++) {
        ListedNode term = leaves.items[k];
        Node leaf = graph->nodes[term.node];
        if (leaf.depends & BY_NODE)
            gather(graph, &g, leaf, term.value);
        else
            merge(graph, &g, (Store){term.value, leaf.slot, NO_RULE, .adds = true});
    }
    free(leaves.items);
    return g.kernel;
}

static void seed_equation(Graph *graph, NodeList *seeds, Formula equation, unsigned on) {
    GridId grid = grid_of_rule(graph, equation.rule);
    NodeId x = graph_field(graph, grid ? OP_VECTOR_FIELD : OP_VECTOR, equation.slot,
                           grid_at(graph, grid)->open);
    if (!grid) {
        node_list_add(graph, seeds, (ListedNode){.node = equation.value, .value = x});
        return;
    }
    NodeList row = jacobian_row(graph, equation.value, on);
    for (size_t k = 0; k < row.count; k++) {
        ListedNode entry = row.items[k];
        node_list_add(
            graph, seeds,
            (ListedNode){entry.node, .per_node = product(graph, entry.value, x), .grid = grid});
    }
    free(row.items);
}

Kernel derive_adjoint(System *system, unsigned on) {
    Graph *graph = &system->graph;
    Kernel kernel = {0};
    NodeList seeds = {0};
    for (size_t k = 0; k < system->variable_names.count; k++) {
        Formula formula = system->equations[k];
        seed_equation(graph, &seeds, formula, on);
        formula.value = ZERO;
        if (on == ON_STATE) kernel_add_formula(graph, &kernel, formula, false);
    }
    kernel = pull_back(graph, &seeds, on, kernel);
    free(seeds.items);
    return kernel;
}

Kernel derive_gradient(Graph *graph, NodeId objective, unsigned on) {
    NodeList seeds = {.items = &(ListedNode){.node = objective, .value = ONE}, .count = 1};
    return pull_back(graph, &seeds, on, (Kernel){0});
}
