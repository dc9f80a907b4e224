#include "equations/rewriting/turns.h"

#include <math.h>

#include "base/memory.h"
#include "equations/graph/algebra.h"
#include "equations/meaning/system.h"

Periods joined_periods(Periods a, Periods b) {
    enum { MOST_TURNS = 64 }; /* of the longer one */
    if (a.longest == 0 || b.longest == 0) return a.longest == 0 ? b : a;
    Periods both = {NAN, fmin(a.shortest, b.shortest), fmax(a.longest, b.longest)};
    if (isnan(a.common + b.common)) return both;
    double longer = fmax(a.common, b.common), ratio = longer / fmin(a.common, b.common);
    for (int turns = MOST_TURNS; turns; turns--)
        if (fabs(turns * ratio - round(turns * ratio)) <= 1e-13 * turns * ratio)
            both.common = turns * longer;
    return both;
}

/* In its argument; 0 unless that is a number. */
static double period_of(const Graph *graph, const Node *node) {
    if (node->op == OP_SIN || node->op == OP_COS) return 2 * M_PI;
    if (node->op == OP_MOD && is_constant(graph, node->operand[1]))
        return graph->nodes[node->operand[1]].value;
    return node->op == OP_TAN ? M_PI : 0;
}

static bool is_scalar_variable(const Node *node, Turns turns) {
    return node->op == OP_STATE && (size_t)node->slot >= turns.first && !(node->depends & ON_NOISE);
}

static void add_function(Graph *graph, NodeId argument, double whole, Turns turns) {
    NodeList terms = linear_terms(graph, argument);
    for (size_t k = 0; k < terms.count; k++) {
        Node leaf = graph->nodes[terms.items[k].node], factor = graph->nodes[terms.items[k].value];
        if (!is_scalar_variable(&leaf, turns) || factor.op != OP_CONSTANT || factor.value == 0)
            continue;
        double period = fabs(whole / factor.value);
        Periods *own = &turns.items[(size_t)leaf.slot - turns.first];
        *own = joined_periods(*own, (Periods){period, period, period});
    }
    free(terms.items);
}

/* A map does not read a variable by carrying it over. The other terms take the place of its root.
 */
static void leave_out_carry(Graph *graph, size_t variable, NodeList *roots, size_t place) {
    NodeList terms = linear_terms(graph, roots->items[place].node);
    NodeId own = graph_leaf(graph, OP_STATE, (long)variable);
    roots->items[place].node = ZERO;
    for (const ListedNode *term = terms.items; term && term < terms.items + terms.count; term++) {
        if (term->node == own && term->value == ONE) continue;
        node_list_add(graph, roots, (ListedNode){.node = term->node});
        node_list_add(graph, roots, (ListedNode){.node = term->value});
    }
    free(terms.items);
}

mss_status find_turns(System *system, Turns *turns, Error *error) {
    Graph *graph = &system->graph;
    size_t scalars = system->variable_names.count - system->field_count;
    *turns = (Turns){system->state_size - scalars, new_array(scalars, sizeof(Periods))};
    if (!turns->items) return OUT_OF_MEMORY(error);
    NodeList roots = first_formulas(system, formula_count(system));
    for (size_t k = 0; system->discrete && k < scalars && graph->state == GRAPH_FINE; k++)
        leave_out_carry(graph, turns->first + k, &roots, system->field_count + k);
    NodeList walk = graph_walk(graph, &roots, ON_STATE);
    for (size_t k = 0; k < scalars; k++) turns->items[k].common = ANY_TURN;
    for (size_t k = 0; k < walk.count; k++) {
        Node node = graph->nodes[walk.items[k].node];
        if (is_scalar_variable(&node, *turns))
            turns->items[(size_t)node.slot - turns->first].common = 0;
    }
    for (size_t k = 0; scalars && k < walk.count; k++) {
        Node node = graph->nodes[walk.items[k].node];
        double period = node.depends & ON_STATE ? period_of(graph, &node) : 0;
        if (period != 0) add_function(graph, node.operand[0], period, *turns);
    }
    free(roots.items);
    free(walk.items);
    return graph_status(graph, error);
}
