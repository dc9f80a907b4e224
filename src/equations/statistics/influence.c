/* The influence functions of centres and of statistics. */
#include "equations/derivatives/chain_rule.h"
#include "equations/statistics/separation.h"

/* These two take a walk from one root over its parameters. */

static NodeId derivative(Graph *graph, const Terms *walk, NodeId leaf) {
    NodeId result = ZERO;
    for (Term *term = walk->items; term < walk->items + walk->count; term++) {
        result = term->node == leaf ? ONE : ZERO;
        for (size_t side = 0; side < 2; side++) {
            NodeId inner = attached(graph, walk, term->node, side);
            if (inner == ZERO) continue;
            result = plus(graph, result,
                          leaves_grid(graph->nodes[term->node].op)
                              ? rebuilt(graph, term->node, inner, ZERO)
                              : chain_rule(graph, term->node, side, inner));
        }
        term->value = result;
    }
    return result;
}

/* Whether the leaf moves the states at which the root jumps. */
static bool moves_a_jump(const Graph *graph, const Terms *walk, NodeId leaf) {
    for (Term *term = walk->items; term < walk->items + walk->count; term++) {
        bool moves = term->node == leaf || attached(graph, walk, term->node, 0) != ZERO ||
                     attached(graph, walk, term->node, 1) != ZERO;
        if (moves && has_jump(graph->nodes[term->node].op) && depends(graph, term->node, ON_STATE))
            return true;
        term->value = moves ? ONE : ZERO;
    }
    return false;
}

/* How the root's average follows a centre, by a difference over a share of that one's scatter. */
static NodeId slope_across_jumps(Separation *s, NodeId root, NodeId leaf) {
    static const double SHARE = 0.25;
    Graph *graph = s->graph;
    NodeId deviation = minus(graph, centre_at(s, leaf)->summand, leaf);
    NodeId width = scaled(graph, SHARE, average_of(s, applied(graph, OP_ABS, deviation, ZERO)));
    NodeId above = replaced(graph, root, leaf, plus(graph, leaf, width));
    NodeId below = replaced(graph, root, leaf, minus(graph, leaf, width));
    NodeId change = average_of(s, minus(graph, above, below));
    return gated(graph, change, quotient(graph, graph_constant(graph, 0.5), width));
}

/* The root, plus what each state does to its average by way of the centres in it. */
static NodeId influence(Separation *s, NodeId root, Version version, bool own_jumps) {
    Graph *graph = s->graph;
    Terms walk = graph_walk_from(graph, root, ON_PARAMETERS);
    NodeId sum = ZERO;
    for (size_t k = 0; k < walk.count; k++) {
        NodeId leaf = walk.items[k].node;
        const Centre *centre = centre_at(s, leaf);
        if (!centre) continue;
        NodeId slope = own_jumps && moves_a_jump(graph, &walk, leaf)
                           ? slope_across_jumps(s, root, leaf)
                           : average_of(s, derivative(graph, &walk, leaf));
        NodeId deviation = minus(graph, centre->influence[version], leaf);
        sum = plus(graph, sum, product(graph, slope, deviation));
    }
    free(walk.items);
    return plus(graph, root, sum);
}

void find_influence(Separation *s, Centre *centre, bool own_jumps) {
    centre->influence[SMOOTH] = influence(s, centre->summand, SMOOTH, false);
    centre->influence[WITH_JUMPS] = influence(s, centre->summand, WITH_JUMPS, own_jumps);
}

/* What depends on centres alone has no sensitivity. */
static bool has_sensitivity(const Separation *s, NodeId root) {
    Terms walk = graph_walk_from(s->graph, root, ON_PARAMETERS);
    bool found = depends(s->graph, root, ON_STATE);
    for (size_t k = 0; k < walk.count; k++) {
        NodeId id = walk.items[k].node;
        found |= !op_arity(s->graph->nodes[id].op) && depends(s->graph, id, ON_PARAMETERS) &&
                 !centre_at(s, id);
    }
    free(walk.items);
    return found;
}

/* The centres that come from derivatives need their influence only if they are
 * coupled. A jump in them is a kink of the statistic, where a centre's noise cancels. */
void find_statistic(Separation *s, NodeId root, Statistic *statistic) {
    for (Version version = 0; version < VERSIONS; version++)
        statistic->versions[version] = influence(s, root, version, false);
    Terms walk = graph_walk_from(s->graph, statistic->versions[SMOOTH], ON_PARAMETERS);
    for (size_t k = 0; k < walk.count; k++) {
        NodeId leaf = walk.items[k].node;
        Centre *centre = centre_at(s, leaf);
        NodeId slope = centre ? derivative(s->graph, &walk, leaf) : ZERO;
        if (!centre || !has_sensitivity(s, slope)) continue;
        terms_add(s->graph, &statistic->couplings, (Term){.node = leaf, .value = slope});
        if (centre >= s->centres + s->written) find_influence(s, centre, false);
    }
    free(walk.items);
}
