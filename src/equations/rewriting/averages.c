#include "equations/rewriting/averages.h"

#include <math.h>

#include "base/memory.h"
#include "equations/graph/moves.h"
#include "equations/meaning/system.h"
#include "equations/syntax/lexer.h"

/* Each average costs a compiled gradient, and most an adjoint over the whole trajectory. */
enum { MOST_NODES = 256, MOST_CENTRES = 1024 };

typedef enum { NO_FAULT, IN_THE_PAST, TOO_MANY_NODES, TOO_MANY_CENTRES } AverageFault;

/* Whether an influence function allows for the jumps of its summand. */
typedef enum { SMOOTH, WITH_JUMPS, INFLUENCE_KINDS } InfluenceKind;

typedef struct {
    NodeId summand; /* what is averaged, with centres for the averages inside it */
    NodeId influence[INFLUENCE_KINDS];
    size_t level;
} Centre;

typedef struct {
    Graph *graph;
    Averages *averages;
    long first_slot; /* of the centres among the parameters */
    Centre *centres; /* (MOST_CENTRES) the inner ones first */
    size_t count;
    size_t written; /* so many are the user's, and the rest come from derivatives */
    NodeId period;  /* its centre, or ZERO */
    AverageFault fault;
} CentreSet;

typedef struct {
    NodeId versions[INFLUENCE_KINDS];
    NodeList couplings; /* a centre's leaf, and the derivative by it */
} Statistic;

static NodeId centre_leaf(const CentreSet *s, size_t k) {
    return graph_leaf(s->graph, OP_PARAMETER, s->first_slot + (long)k);
}

/* NULL if the node is not one. */
static Centre *centre_at(const CentreSet *s, NodeId id) {
    const Node *node = &s->graph->nodes[id];
    bool is_centre = node->op == OP_PARAMETER && node->slot >= s->first_slot;
    return is_centre ? &s->centres[node->slot - s->first_slot] : NULL;
}

static NodeId centre_of(CentreSet *s, NodeId summand) {
    for (size_t k = 0; k < s->count; k++)
        if (s->centres[k].summand == summand) return centre_leaf(s, k);
    if (s->count == MOST_CENTRES) {
        s->fault = TOO_MANY_CENTRES;
        return ZERO;
    }
    Centre *centre = &s->centres[s->count];
    *centre = (Centre){summand, {summand, summand}, 1};
    NodeList walk = graph_walk_from(s->graph, summand, ON_PARAMETERS);
    for (size_t k = 0; k < walk.count; k++) {
        const Centre *inner = centre_at(s, walk.items[k].node);
        if (inner) centre->level = size_max(centre->level, inner->level + 1);
    }
    free(walk.items);

    return centre_leaf(s, s->count++);
}

/* The time average of an expression, in terms of centres.
 * Terms and factors that are constant in time come out, so that few averages need a centre. */
static NodeId average_of(CentreSet *s, NodeId rest) {
    Graph *graph = s->graph;
    NodeId offset = ZERO, factor = ONE;
    while (depends(graph, rest, ON_STATE)) {
        Node node = graph->nodes[rest];
        bool may_split = node.op == OP_ADD || node.op == OP_MULTIPLY || node.op == OP_DIVIDE;
        size_t side =
            node.op == OP_DIVIDE || (may_split && depends(graph, node.operand[0], ON_STATE));
        if (!may_split || depends(graph, node.operand[side], ON_STATE)) {
            rest = centre_of(s, rest);
            break;
        }
        if (node.op == OP_ADD)
            offset = plus(graph, offset, product(graph, factor, node.operand[side]));
        else
            factor = applied(graph, node.op, factor, node.operand[side]);
        rest = node.operand[1 - side];
    }
    return plus(graph, offset, product(graph, factor, rest));
}

/* What a node that holds an average becomes, given what its operands have become. */
typedef NodeId AverageRewrite(CentreSet *s, NodeId id, NodeId a, NodeId b);

static NodeId rewritten(CentreSet *s, NodeId root, AverageRewrite *rewrite) {
    NodeList walk = graph_walk_from(s->graph, root, ON_AVERAGE);
    NodeId result = ZERO;
    for (size_t k = 0; k < walk.count && !s->fault; k++) {
        result = walk.items[k].node;
        if (depends(s->graph, result, ON_AVERAGE))
            result = rewrite(s, result, attached(s->graph, &walk, result, 0),
                             attached(s->graph, &walk, result, 1));
        walk.items[k].value = result;
    }
    free(walk.items);
    return result;
}

static bool has_average_at_each_node(Graph *graph, NodeId root) {
    NodeList walk = graph_walk_from(graph, root, ON_AVERAGE);
    bool found = false;
    for (size_t k = 0; k < walk.count; k++) {
        NodeId id = walk.items[k].node;
        found |= graph->nodes[id].op == OP_AVERAGE && node_count(graph, id) > 1;
    }
    free(walk.items);
    return found;
}

/* A centre is one number, so a sum over averages that differ from node to node is written out. */
static NodeId unroll_sum(CentreSet *s, NodeId id, NodeId a, NodeId b) {
    Graph *graph = s->graph;
    if (graph->nodes[id].op != OP_SUM || !has_average_at_each_node(graph, a))
        return rebuilt(graph, id, a, b);
    if (node_count(graph, a) > MOST_NODES) s->fault = TOO_MANY_NODES;
    NodeId sum = ZERO;
    for (long node = 0; !s->fault && node < node_count(graph, a); node++)
        sum = plus(graph, sum, at_node(graph, a, node));
    return sum;
}

/* The period is a centre that stands for itself. */
static NodeId period_centre(CentreSet *s, NodeId id) {
    if (s->period != ZERO) return s->period;
    NodeId leaf = s->period = centre_of(s, id);
    if (!s->fault) *centre_at(s, leaf) = (Centre){leaf, {leaf, leaf}, 1};
    return leaf;
}

static NodeId put_centre(CentreSet *s, NodeId id, NodeId a, NodeId b) {
    Op op = s->graph->nodes[id].op;
    if (op == OP_DELAY || op == OP_PHASE) s->fault = IN_THE_PAST;
    if (op == OP_PERIOD) return period_centre(s, id);
    if (op != OP_AVERAGE) return rebuilt(s->graph, id, a, b);
    if (node_count(s->graph, a) == 1) return average_of(s, at_node(s->graph, a, 0));
    s->fault = TOO_MANY_NODES;
    return ZERO;
}

/* An objective with centres in place of its averages.
 * Any objective stands for its own time average, so an outermost average() changes nothing. */
static NodeId with_centres(CentreSet *s, NodeId root) {
    while (s->graph->nodes[root].op == OP_AVERAGE) root = s->graph->nodes[root].operand[0];
    if (!depends(s->graph, root, ON_AVERAGE)) return root;
    return average_of(s, rewritten(s, rewritten(s, root, unroll_sum), put_centre));
}

/* These two take a walk from one root over its parameters. */

static NodeId derivative(Graph *graph, const NodeList *walk, NodeId leaf) {
    NodeId result = ZERO;
    for (ListedNode *term = walk->items; term < walk->items + walk->count; term++) {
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
static bool moves_a_jump(const Graph *graph, const NodeList *walk, NodeId leaf) {
    for (ListedNode *term = walk->items; term < walk->items + walk->count; term++) {
        bool moves = term->node == leaf || attached(graph, walk, term->node, 0) != ZERO ||
                     attached(graph, walk, term->node, 1) != ZERO;
        if (moves && has_jump(graph->nodes[term->node].op) && depends(graph, term->node, ON_STATE))
            return true;
        term->value = moves ? ONE : ZERO;
    }
    return false;
}

/* How the root's average follows a centre, by a difference over a share of that one's scatter. */
static NodeId slope_across_jumps(CentreSet *s, NodeId root, NodeId leaf) {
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
static NodeId influence(CentreSet *s, NodeId root, InfluenceKind version, bool own_jumps) {
    Graph *graph = s->graph;
    NodeList walk = graph_walk_from(graph, root, ON_PARAMETERS);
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

static void find_influence(CentreSet *s, Centre *centre, bool own_jumps) {
    centre->influence[SMOOTH] = influence(s, centre->summand, SMOOTH, false);
    centre->influence[WITH_JUMPS] = influence(s, centre->summand, WITH_JUMPS, own_jumps);
}

/* What depends on centres alone has no sensitivity. */
static bool has_sensitivity(const CentreSet *s, NodeId root) {
    NodeList walk = graph_walk_from(s->graph, root, ON_PARAMETERS);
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
static void find_statistic(CentreSet *s, NodeId root, Statistic *statistic) {
    for (InfluenceKind version = 0; version < INFLUENCE_KINDS; version++)
        statistic->versions[version] = influence(s, root, version, false);
    NodeList walk = graph_walk_from(s->graph, statistic->versions[SMOOTH], ON_PARAMETERS);
    for (size_t k = 0; k < walk.count; k++) {
        NodeId leaf = walk.items[k].node;
        Centre *centre = centre_at(s, leaf);
        NodeId slope = centre ? derivative(s->graph, &walk, leaf) : ZERO;
        if (!centre || !has_sensitivity(s, slope)) continue;
        node_list_add(s->graph, &statistic->couplings, (ListedNode){.node = leaf, .value = slope});
        if (centre >= s->centres + s->written) find_influence(s, centre, false);
    }
    free(walk.items);
}

/* No value depends on the centres yet, but at 0 a derivative that is switched off may be NaN. */
static mss_status add_parameters(const CentreSet *s, System *system, Error *error) {
    double *values = new_zeros((size_t)s->first_slot + s->count, 1);
    if (!values) return OUT_OF_MEMORY(error);
    copy_doubles(values, system->parameter_values, system->parameter_names.count);
    free(system->parameter_values);
    system->parameter_values = values;
    list_add(&system->parameter_names, "average=known");
    for (size_t k = 0; k < s->count; k++) {
        values[(size_t)s->first_slot + k] = 0.5 + 0.1 * fmod((double)k * M_SQRT2, 1);
        list_add(&system->parameter_names, "average=%zu", k);
    }
    return system->parameter_names.failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

/* No key of the user's has an equals sign. */
static size_t add_objective(System *system, NodeId value) {
    size_t index = system->objective_names.count;
    system->objectives[index] = (Formula){.value = value, .slot = (long)index};
    list_add(&system->objective_names, "hidden=%zu", index);
    return index;
}

/* The survey looks at the objectives before any centre is known. It sees what the user averages,
 * with tiny positive numbers for the centres, which keep the usual roots and quotients finite. */
static NodeId before_centring(const CentreSet *s, NodeId summand) {
    static const double TINY = 1e-12;
    Graph *graph = s->graph;
    NodeList walk = graph_walk_from(graph, summand, ON_PARAMETERS);
    for (ListedNode *term = walk.items; term < walk.items + walk.count; term++) {
        const Centre *centre = centre_at(s, term->node);
        if (!centre) continue;
        double tiny = TINY * sqrt((double)(centre - s->centres + 1));
        summand = replaced(graph, summand, term->node, graph_constant(graph, tiny));
    }
    free(walk.items);
    return summand;
}

static NodeId centre_formula(const CentreSet *s, size_t k, NodeId known) {
    const Centre *centre = &s->centres[k];
    if (s->period != ZERO && centre->summand == s->period) return ONE;
    if (k < s->written && centre->level == 1) return centre->summand;
    return branch(s->graph, known, centre->influence[WITH_JUMPS],
                  k < s->written ? before_centring(s, centre->summand) : ZERO);
}

static bool rests_on_period(const CentreSet *s, NodeId root) {
    NodeList walk = graph_walk_from(s->graph, root, ON_PARAMETERS);
    bool found = s->period != ZERO && walk_at(&walk, s->period);
    free(walk.items);
    return found;
}

static void add_objectives(const CentreSet *s, const Statistic *statistics, System *system) {
    Graph *graph = s->graph;
    Averages *averages = s->averages;
    NodeId known = applied(graph, OP_LESS, graph_constant(graph, 0.5),
                           graph_leaf(graph, OP_PARAMETER, s->first_slot - 1));
    for (size_t k = 0; k < s->count; k++) {
        add_objective(system, centre_formula(s, k, known));
        averages->levels[k] = s->centres[k].level;
        averages->depth = size_max(averages->depth, s->centres[k].level);
    }
    for (size_t j = 0; j < averages->user_objectives; j++)
        for (size_t k = 0; k < statistics[j].couplings.count; k++) {
            ListedNode coupling = statistics[j].couplings.items[k];
            add_objective(system, branch(graph, known, coupling.value, ZERO));
            averages->couplings[averages->coupling_count++] =
                (Coupling){j, (size_t)(centre_at(s, coupling.node) - s->centres)};
        }
    for (size_t j = 0; j < averages->user_objectives; j++) {
        const NodeId *versions = statistics[j].versions;
        averages->periodic[j] = rests_on_period(s, versions[WITH_JUMPS]);
        if (versions[SMOOTH] != system->objectives[j].value)
            system->objectives[j].value = branch(graph, known, versions[SMOOTH], ZERO);
        averages->sampled[j] =
            versions[WITH_JUMPS] == versions[SMOOTH]
                ? j
                : add_objective(system, branch(graph, known, versions[WITH_JUMPS], ZERO));
    }
}

/* Gives the system its hidden parameters and objectives. */
static mss_status extend_system(const CentreSet *s, const Statistic *statistics, System *system,
                                Error *error) {
    size_t count = system->objective_names.count, couplings = 0;
    for (size_t j = 0; j < count; j++) couplings += statistics[j].couplings.count;
    Formula *objectives = realloc(system->objectives,
                                  size_product(2 * count + s->count + couplings, sizeof(Formula)));
    if (objectives) system->objectives = objectives;
    Averages *averages = s->averages;
    *averages = (Averages){
        .count = s->count,
        .user_parameters = system->parameter_names.count,
        .user_objectives = count,
        .levels = new_array(s->count, sizeof(size_t)),
        .couplings = new_array(couplings, sizeof(Coupling)),
        .sampled = new_array(count, sizeof(size_t)),
        .period = s->period != ZERO ? (size_t)(centre_at(s, s->period) - s->centres) : s->count,
        .periodic = new_array(count, sizeof(bool))};
    if (!objectives || !averages->levels || !averages->couplings || !averages->sampled ||
        !averages->periodic)
        return OUT_OF_MEMORY(error);
    TRY(add_parameters(s, system, error));
    add_objectives(s, statistics, system);
    return system->objective_names.failed ? OUT_OF_MEMORY(error) : graph_status(s->graph, error);
}

static mss_status refuse(const CentreSet *s, const SourceLine *line, Error *error) {
    const char *word = strstr(line->value, "average"), *at = word ? word : line->value;
    if (s->fault == IN_THE_PAST)
        return MISTAKE(error, line, at,
                       "an average cannot be delayed, or set a delay or a frequency; delay the "
                       "variable itself, as in z(t - tau) - average(z)");
    if (s->fault == TOO_MANY_NODES)
        return MISTAKE(error, line, at,
                       "an average that differs from node to node needs a sum over one grid of at "
                       "most %d nodes; average over the grid first, as in average(mean(u))",
                       MOST_NODES);
    if (s->fault == TOO_MANY_CENTRES)
        return MISTAKE(error, line, at,
                       "the objectives and their derivatives need over %d time averages; use fewer "
                       "objectives, or average over the grid first, as in average(mean(u))",
                       MOST_CENTRES);
    return graph_status(s->graph, error);
}

static mss_status separate(CentreSet *s, Statistic *statistics, System *system,
                           const SourceSection *lines, Error *error) {
    for (size_t j = 0; j < lines->count; j++) {
        system->objectives[j].value = with_centres(s, system->objectives[j].value);
        TRY(refuse(s, &lines->lines[j], error));
    }
    s->written = s->count;
    for (size_t k = 0; k < s->written; k++) find_influence(s, &s->centres[k], true);
    for (size_t j = 0; j < lines->count; j++) {
        find_statistic(s, system->objectives[j].value, &statistics[j]);
        TRY(refuse(s, &lines->lines[j], error));
    }
    return s->count ? extend_system(s, statistics, system, error) : MSS_OK;
}

mss_status separate_averages(System *system, const SourceSection *lines, Averages *averages,
                             Error *error) {
    bool needed = false;
    for (size_t j = 0; j < lines->count; j++)
        needed |= depends(&system->graph, system->objectives[j].value, ON_AVERAGE);
    if (!needed) return MSS_OK;
    CentreSet s = {&system->graph, averages, (long)system->parameter_names.count + 1,
                   .centres = new_array(MOST_CENTRES, sizeof(Centre))};
    Statistic *statistics = new_array(lines->count, sizeof *statistics);
    mss_status status = s.centres && statistics ? separate(&s, statistics, system, lines, error)
                                                : OUT_OF_MEMORY(error);
    for (size_t j = 0; statistics && j < lines->count; j++) free(statistics[j].couplings.items);
    free(statistics);
    free(s.centres);
    return status;
}

void averages_free(Averages *averages) {
    free(averages->levels);
    free(averages->couplings);
    free(averages->sampled);
    free(averages->periodic);
    *averages = (Averages){0};
}
