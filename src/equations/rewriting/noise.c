#include "equations/rewriting/noise.h"

#include <math.h>

#include "base/memory.h"
#include "equations/graph/evaluate.h"
#include "equations/graph/moves.h"
#include "equations/meaning/system.h"

/* What a node becomes. The operands of each are done before it. */
typedef NodeId NodeChange(System *system, const NodeList *walk, NodeId id);

static void change_formulas(System *system, Formula *formulas, unsigned on, NodeChange *change) {
    Graph *graph = &system->graph;
    NodeList roots = {0};
    for (size_t k = 0; k < system->variable_names.count; k++)
        node_list_add(graph, &roots, (ListedNode){.node = formulas[k].value});
    NodeList walk = graph_walk(graph, &roots, on);
    for (size_t k = 0; k < walk.count; k++)
        walk.items[k].value = change(system, &walk, walk.items[k].node);
    attach_to_roots(walk, &roots);
    for (size_t k = 0; k < roots.count; k++) formulas[k].value = roots.items[k].value;
    free(roots.items);
}

static NodeId without_noise(System *system, const NodeList *walk, NodeId id) {
    Graph *graph = &system->graph;
    if (!depends(graph, id, ON_NOISE)) return id;
    return op_arity(graph->nodes[id].op) ? with_attached(graph, walk, id) : ZERO;
}

/* The parser has seen to it that the node is linear in the noise. */
static NodeId noisy_part(System *system, const NodeList *walk, NodeId id) {
    Graph *graph = &system->graph;
    Node node = graph->nodes[id];
    if (!(node.depends & ON_NOISE)) return ZERO;
    if (!op_arity(node.op)) return id;
    for (size_t side = 0; side < op_arity(node.op); side++)
        if (node.op == OP_ADD || depends(graph, node.operand[side], ON_NOISE))
            node.operand[side] = attached(graph, walk, id, side);
    return rebuilt(graph, id, node.operand[0], node.operand[1]);
}

/* A finite step can take a concentration a little below 0, where its noise, such as sqrt(x), has no
 * value. It then has none. The floor is above 0 so that the root's slope stays finite. */
static NodeId with_roots_floored(System *system, const NodeList *walk, NodeId id) {
    static const double FLOOR = 1e-200;
    Graph *graph = &system->graph;
    Node node = graph->nodes[id];
    NodeId power = node.operand[1];
    if (!(node.depends & ON_STATE) || !op_arity(node.op)) return id;
    NodeId a = attached(graph, walk, id, 0), b = attached(graph, walk, id, 1);
    bool fractional = node.op == OP_POW && is_invariant(graph, power) &&
                      fmod(invariant_value(graph, power, system->parameter_values), 1) != 0;
    if (node.op == OP_SQRT || fractional)
        a = applied(graph, OP_MAX, a, graph_constant(graph, FLOOR));
    return rebuilt(graph, id, a, b);
}

static NodeId with_noise_placed(System *system, const NodeList *walk, NodeId id) {
    Graph *graph = &system->graph;
    Node node = graph->nodes[id];
    if (!(node.depends & ON_NOISE)) return id;
    if (op_arity(node.op)) return with_attached(graph, walk, id);
    node.slot += (long)system->state_size - FIRST_NOISE_SLOT;
    return graph_add(graph, node);
}

static bool reads_kicked_variable(System *system) {
    NodeList roots = {0};
    const Formula *kicks = system->kicks.items;
    for (size_t k = 0; k < system->kicks.count; k++)
        node_list_add(&system->graph, &roots, (ListedNode){.node = kicks[k].value});
    NodeList walk = graph_walk(&system->graph, &roots, ON_STATE);
    bool reads = false;
    for (size_t k = 0; k < walk.count; k++) {
        const Node *node = &system->graph.nodes[walk.items[k].node];
        if ((node->op == OP_STATE || node->op == OP_STATE_FIELD) &&
            node->slot < (long)system->state_size)
            reads |= kicks[equation_at(system, node->slot)].value != ZERO;
    }
    free(roots.items);
    free(walk.items);
    return reads;
}

mss_status separate_noise(System *system, bool *multiplicative, Error *error) {
    size_t count = system->variable_names.count;
    if (!system->noise.count) return MSS_OK;
    Formula *kicks = new_array(count, sizeof *kicks);
    if (!kicks) return OUT_OF_MEMORY(error);
    system->kicks = (Formulas){memcpy(kicks, system->equations, count * sizeof *kicks), count};
    change_formulas(system, system->equations, ON_NOISE, without_noise);
    if (!system->discrete) {
        change_formulas(system, kicks, ON_NOISE, noisy_part);
        change_formulas(system, kicks, ON_STATE, with_roots_floored);
    }
    change_formulas(system, kicks, ON_NOISE, with_noise_placed);
    *multiplicative = !system->discrete && reads_kicked_variable(system);
    return graph_status(&system->graph, error);
}

void take_kicks(System *system) {
    memcpy(system->equations, system->kicks.items, system->kicks.count * sizeof(Formula));
    for (size_t j = 0; j < system->objective_names.count; j++) system->objectives[j].value = ZERO;
    system->symmetry_count = system->conserved.count = 0;
    system->state_size += system->noise.count;
}
