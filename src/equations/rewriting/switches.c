#include "equations/rewriting/switches.h"

#include "base/memory.h"
#include "equations/graph/moves.h"
#include "equations/meaning/system.h"

/* What is known of a node of the system as it was. */
typedef struct {
    bool in_rates, timed;
    bool in_root; /* or in another function that has no value beyond some point */
    NodeId rate;  /* of a timed one, by the time */
} NodeFacts;

typedef struct {
    System *system;
    Graph *graph;
    NodeList walk;    /* all that depends on the state, each with what it becomes */
    NodeFacts *facts; /* (walk) */
    size_t first_clock;
    SwitchList *switches;
    NodeId guards[MOST_SWITCHES];
} SwitchSearch;

static NodeFacts *facts_of(const SwitchSearch *s, NodeId id) {
    return &s->facts[walk_at(&s->walk, id) - s->walk.items];
}

static bool moves(const SwitchSearch *s, NodeId id) {
    return depends(s->graph, id, ON_STATE);
}

static void find_rate(const SwitchSearch *s, NodeId id) {
    Node node = s->graph->nodes[id];
    NodeFacts *own = facts_of(s, id);
    size_t back = s->system->state_size - (size_t)node.slot;
    own->timed = !moves(s, id) || (op_arity(node.op) && !leaves_grid(node.op)) ||
                 (node.op == OP_STATE && (size_t)node.slot >= s->first_clock);
    if (!moves(s, id) || !own->timed) return;
    if (node.op == OP_STATE)
        own->rate = s->system->equations[s->system->variable_names.count - back].value;
    for (size_t side = 0; side < op_arity(node.op); side++)
        own->timed &= facts_of(s, node.operand[side])->timed;
    for (size_t side = 0; own->timed && side < op_arity(node.op); side++)
        own->rate = plus(s->graph, own->rate,
                         chain_rule(s->graph, id, side, facts_of(s, node.operand[side])->rate));
}

static bool has_edge(Op op) {
    return op == OP_POW || op == OP_SQRT || (op >= OP_LOG && op <= OP_LOG10) || op == OP_ASIN ||
           op == OP_ACOS || op == OP_ACOSH || op == OP_ATANH;
}

static void find_facts(const SwitchSearch *s) {
    for (size_t k = 0; k < s->system->variable_names.count; k++)
        facts_of(s, s->system->equations[k].value)->in_rates = true;
    for (size_t k = s->walk.count; k-- > 0;) {
        Node node = s->graph->nodes[s->walk.items[k].node];
        for (size_t side = 0; (node.depends & ON_STATE) && side < op_arity(node.op); side++) {
            NodeFacts *operand = facts_of(s, node.operand[side]);
            operand->in_rates |= s->facts[k].in_rates;
            operand->in_root |= s->facts[k].in_root || has_edge(node.op);
        }
    }
    for (size_t k = 0; k < s->walk.count; k++) find_rate(s, s->walk.items[k].node);
}

/* The mode of a guard, with a switch for each of its nodes. ZERO if there is no room for them. */
static NodeId add_switch(SwitchSearch *s, SwitchKind kind, NodeId guard, NodeId of) {
    Graph *graph = s->graph;
    const Grid *grid = grid_at(graph, graph->nodes[guard].grid);
    size_t count = (size_t)grid->count, first = s->switches->count;
    bool on_grid = graph->nodes[guard].grid;
    RuleId rule = grid->repeating;
    /* Half of the room is kept for single numbers. */
    if (first + count > (on_grid ? MOST_SWITCHES / 2 : MOST_SWITCHES) || (on_grid && is_list(grid)))
        return ZERO;
    for (size_t node = 0; node < count; node++) {
        s->guards[first + node] = at_node(graph, guard, (long)node);
        s->switches->items[s->switches->count++] =
            (Switch){kind, facts_of(s, of)->in_rates, facts_of(s, of)->timed};
    }
    return graph_field(graph, on_grid ? OP_PARAMETER_FIELD : OP_PARAMETER,
                       (long)(s->system->parameter_names.count + first), rule);
}

/* The z of a multiple of z^2, or ZERO. */
static NodeId squared_in(const SwitchSearch *s, NodeId id) {
    for (;;) {
        Node node = s->graph->nodes[id];
        if (node.op != OP_MULTIPLY && node.op != OP_DIVIDE) return ZERO;
        if (node.operand[0] == node.operand[1]) return node.operand[0];
        if (moves(s, node.operand[0]) == moves(s, node.operand[1])) return ZERO;
        id = node.operand[moves(s, node.operand[1])];
    }
}

/* A smooth pulse in time can be as narrow as one with jumps. So steps also end where a steep
 * function of the time has its middle or its peak, at a switch whose mode nothing reads. So they
 * do at the peak of a Gaussian in the state. */
static void add_landmarks(SwitchSearch *s, NodeId id, NodeId argument) {
    Node node = s->graph->nodes[id];
    bool has_middle =
        node.op == OP_EXP || node.op == OP_TANH || node.op == OP_ERF || node.op == OP_COSH;
    bool has_peak = node.op == OP_EXP || node.op == OP_POW;
    NodeId guards[] = {node.op == OP_EXP ? squared_in(s, argument) : ZERO, ZERO};
    if (facts_of(s, id)->timed) {
        guards[0] = has_middle ? argument : ZERO;
        guards[1] = has_peak ? facts_of(s, node.operand[0])->rate : ZERO;
    }
    for (size_t k = 0; k < 2; k++)
        if (moves(s, guards[k]) && !depends(s->graph, guards[k], BY_NODE))
            add_switch(s, SWITCH_SIDE, guards[k], id);
}

static bool is_scalar_kink(const Node *node) {
    return !node->grid && (node->op == OP_ABS || node->op == OP_MIN || node->op == OP_MAX);
}

/* Error control finds a kink, but not two that are close together, as in a rectifier.
 * One that keeps a root within its domain must stay, so its switch only ends the steps. */
static NodeId held_kink(SwitchSearch *s, NodeId id, NodeId a, NodeId b) {
    Graph *graph = s->graph;
    Op op = graph->nodes[id].op;
    if (op == OP_ABS) b = scaled(graph, -1, a);
    NodeId guard = op == OP_ABS ? a : as_written(graph, OP_ADD, a, scaled(graph, -1, b));
    NodeId mode = moves(s, guard) ? add_switch(s, SWITCH_SIDE, guard, id) : ZERO;
    if (mode == ZERO || facts_of(s, id)->in_root)
        return rebuilt(graph, id, a, op == OP_ABS ? ZERO : b);
    return op == OP_MIN ? branch(graph, mode, b, a) : branch(graph, mode, a, b);
}

/* Its operands are done. */
static NodeId held(SwitchSearch *s, NodeId id) {
    Graph *graph = s->graph;
    Op op = graph->nodes[id].op;
    if (!moves(s, id)) return id;
    NodeId a = attached(graph, &s->walk, id, 0), b = attached(graph, &s->walk, id, 1);
    add_landmarks(s, id, a);
    if (is_scalar_kink(&graph->nodes[id])) return held_kink(s, id, a, b);
    if (!has_jump(op)) return rebuilt(graph, id, a, b);
    NodeId guard = op == OP_LESS  ? as_written(graph, OP_ADD, b, scaled(graph, -1, a))
                   : op == OP_MOD ? as_written(graph, OP_DIVIDE, a, b)
                                  : a;
    SwitchKind kind = op == OP_LESS                    ? SWITCH_SIDE
                      : op == OP_FLOOR || op == OP_MOD ? SWITCH_FLOOR
                                                       : SWITCH_SIGN;
    NodeId mode = moves(s, guard) ? add_switch(s, kind, guard, id) : ZERO;
    if (mode == ZERO) return rebuilt(graph, id, a, b);
    if (op == OP_SIGN) return minus(graph, scaled(graph, 2, mode), ONE);
    return op == OP_MOD ? as_written(graph, OP_ADD, a, scaled(graph, -1, product(graph, b, mode)))
                        : mode;
}

static mss_status extend_system(const SwitchSearch *s, Error *error) {
    System *system = s->system;
    size_t count = system->objective_names.count;
    Formula *objectives =
        realloc(system->objectives, (count + s->switches->count) * sizeof *objectives);
    if (!objectives) return OUT_OF_MEMORY(error);
    system->objectives = objectives;
    for (size_t k = 0; k < system->variable_names.count; k++)
        system->equations[k].value = walk_at(&s->walk, system->equations[k].value)->value;
    for (size_t j = 0; j < count; j++)
        objectives[j].value = walk_at(&s->walk, objectives[j].value)->value;
    for (size_t k = 0; k < s->switches->count; k++) {
        objectives[count + k] = (Formula){.value = s->guards[k], .slot = (long)(count + k)};
        list_add(&system->objective_names, "guard=%zu", k);
        list_add(&system->parameter_names, "mode=%zu", k);
    }
    return system->objective_names.failed || system->parameter_names.failed ? OUT_OF_MEMORY(error)
                                                                            : MSS_OK;
}

static bool may_have_switches(const SwitchSearch *s, size_t clocks) {
    for (size_t k = 0; k < s->walk.count; k++) {
        const Node *node = &s->graph->nodes[s->walk.items[k].node];
        if (has_jump(node->op) || is_scalar_kink(node) || (node->op == OP_EXP && !node->grid))
            return true;
    }
    return clocks;
}

static mss_status search(SwitchSearch *s, Error *error) {
    s->facts = new_array(s->walk.count, sizeof *s->facts);
    s->switches->items = new_array(MOST_SWITCHES, sizeof(Switch));
    if (!s->facts || !s->switches->items) return OUT_OF_MEMORY(error);
    find_facts(s);
    for (size_t k = 0; k < s->walk.count && s->graph->state == GRAPH_FINE; k++)
        s->walk.items[k].value = held(s, s->walk.items[k].node);
    TRY(graph_status(s->graph, error));
    return s->switches->count ? extend_system(s, error) : MSS_OK;
}

mss_status hold_switches(System *system, size_t clocks, SwitchList *switches, Error *error) {
    if (system->discrete) return MSS_OK;
    Graph *graph = &system->graph;
    NodeList roots = first_formulas(system, formula_count(system));
    SwitchSearch s = {system, graph, graph_walk(graph, &roots, ON_STATE),
                      .first_clock = system->state_size - clocks, .switches = switches};
    mss_status status = graph_status(graph, error);
    if (status == MSS_OK && may_have_switches(&s, clocks)) status = search(&s, error);
    free(roots.items);
    free(s.walk.items);
    free(s.facts);
    return status;
}
