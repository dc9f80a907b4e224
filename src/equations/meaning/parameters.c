/* The [parameters] section: names, places, values, and how one follows another. */
#include <math.h>
#include <stdio.h>

#include "base/memory.h"
#include "equations/graph/evaluate.h"
#include "equations/graph/moves.h"
#include "equations/meaning/sections.h"

enum { MAX_PARAMETERS = 1000000, MAX_TIES = 10000000 };

/* F[3], or F[2,3] on a plane. */
static void name_node(const Scope *scope, LeftSide left, size_t node, TextList *names) {
    char indices[GRID_AXES * 24] = "";
    size_t length = 0, stride = span_size(scope, left.span);
    for (size_t a = 0; a < left.span.axis_count; a++) {
        size_t n = (size_t)scope->axes[left.span.axes[a]].axis.n;
        stride /= n;
        length += (size_t)snprintf(indices + length, sizeof indices - length, "%c%zu",
                                   a ? ',' : '[', node / stride % n);
    }
    list_add(names, "%.*s%s%s", (int)left.name.length, left.name.start, indices, length ? "]" : "");
}

static mss_status declare(Scope *scope, const SourceLine *line, LeftSide left, TextList *names) {
    size_t count = span_size(scope, left.span);
    if (names->count + count > MAX_PARAMETERS)
        return MISTAKE(scope->error, line, line->key,
                       "there are more than %d parameters; define this one under [equations]",
                       MAX_PARAMETERS);
    TRY(scope_add(scope,
                  (Symbol){left.name, line, PARAMETER, left.span, .slot = (long)names->count}));
    for (size_t node = 0; node < count; node++) name_node(scope, left, node, names);
    return names->failed ? OUT_OF_MEMORY(scope->error) : MSS_OK;
}

mss_status parameters_declare(Scope *scope, const SourceSection *section, TextList *names) {
    for (size_t k = 0; k < section->count; k++) {
        const SourceLine *line = &section->lines[k];
        LeftSide left;
        TRY(left_side_read(scope, line, &left));
        if (left.is_rate)
            return MISTAKE(scope->error, line, line->key,
                           "a parameter has no time derivative; move this line to [equations]");
        if (left.outer.kind)
            return MISTAKE(scope->error, line, line->key,
                           "the left side of a parameter is a name; drop the parentheses, or move "
                           "this line to [equations]");
        Symbol *earlier = scope_find(scope, left.name);
        bool overrides = earlier && earlier->span.axis_count && !left.span.axis_count;
        if (!overrides && left.index && !left.span.axis_count)
            return MISTAKE(scope->error, line, left.index,
                           "only a node of a field can be set; define %s[i] above this line",
                           SHOWN(left.name));
        if (!overrides) TRY(declare(scope, line, left, names));
        /* A bare name replaces the field's formula in place, so that later parameters see it. */
        if (overrides && !left.index) earlier->line = line;
    }
    return MSS_OK;
}

static bool is_parameter(const Node *node) {
    return node->op == OP_PARAMETER || node->op == OP_PARAMETER_FIELD;
}

typedef struct {
    Scope scope;
    double *values;
    Ties *leaders; /* of each parameter, as far as they are evaluated */
    size_t tie_count;
} ParameterValues;

/* A line gives the parameters of a span from `slot` on, or only the one at `node`. */
typedef struct {
    const SourceLine *line;
    AxisSpan span;
    long slot, node;
} ParameterLine;

static mss_status parse_definition(const Scope *scope, ParameterLine d, bool for_slopes,
                                   NodeId *root) {
    TRY(parse_field(scope, (ParseContext){d.line, .in_parameter = true, .for_slopes = for_slopes},
                    d.span, root));
    if (d.node != NO_NODE) *root = at_node(scope->graph, *root, d.node);
    return MSS_OK;
}

/* The parameters that a definition sets. */
typedef struct {
    GridId grid;
    long first, count;
} ParameterRange;

static ParameterRange targets_of(const Scope *scope, ParameterLine d) {
    if (d.node != NO_NODE) return (ParameterRange){NO_GRID, d.slot + d.node, 1};
    return (ParameterRange){span_grid(scope, d.span), d.slot, (long)span_size(scope, d.span)};
}

static mss_status find_values(ParameterValues *e, ParameterLine d) {
    const Scope *scope = &e->scope;
    ParameterRange targets = targets_of(scope, d);
    NodeId root = ZERO;
    TRY(parse_definition(scope, d, false, &root));
    double *values =
        values_of(scope->graph, root, (LeafArrays){.parameters = e->values}, targets.grid);
    mss_status status = graph_status(scope->graph, scope->error);
    for (long k = 0; status == MSS_OK && k < targets.count; k++) {
        e->values[targets.first + k] = values[k];
        if (!isfinite(values[k]))
            status = MISTAKE(scope->error, d.line, d.line->value,
                             "the value at node %ld is not finite; change the formula",
                             targets.first + k - d.slot);
    }
    free(values);
    return status;
}

/* Each parameter leaf below the root, with the root's derivative by it. */
static NodeList slopes_of(Graph *graph, NodeId root) {
    NodeList walk = graph_walk_from(graph, root, ON_PARAMETERS), slopes = {0};
    if (walk.count) walk.items[walk.count - 1].value = ONE;
    for (size_t k = walk.count; k-- > 0;) {
        ListedNode term = walk.items[k];
        Node node = graph->nodes[term.node];
        if (!(node.depends & ON_PARAMETERS) || term.value == ZERO) continue;
        if (is_parameter(&node)) node_list_add(graph, &slopes, term);
        for (size_t side = 0; side < op_arity(node.op); side++) {
            if (!depends(graph, node.operand[side], ON_PARAMETERS)) continue;
            ListedNode *operand = walk_at(&walk, node.operand[side]);
            NodeId part = chain_rule(graph, term.node, side, term.value);
            operand->value = plus(graph, operand->value, part);
        }
    }
    free(walk.items);
    return slopes;
}

/* A follower also follows its leader's leaders. */
static mss_status tie_to(ParameterValues *e, const SourceLine *line, Ties *own, Tie tie) {
    const Ties *inherited = &e->leaders[tie.leader];
    Error *error = e->scope.error;
    e->tie_count += inherited->count + 1;
    if (e->tie_count > MAX_TIES)
        return MISTAKE(
            error, line, line->key,
            "over %d pairs of parameters depend on each other; define this one under [equations]",
            MAX_TIES);
    if (tie.leader != tie.follower) TRY(ties_add(own, tie, error));
    for (size_t k = 0; k < inherited->count; k++)
        TRY(ties_add(
            own,
            (Tie){inherited->items[k].leader, tie.follower, tie.slope * inherited->items[k].slope},
            error));
    return MSS_OK;
}

/* `slope` has a leaf, and the definition's derivative by it. */
static mss_status tie_nodes(ParameterValues *e, ParameterLine d, ListedNode slope, Ties *ties) {
    Graph *graph = e->scope.graph;
    ParameterRange targets = targets_of(&e->scope, d);
    double *values =
        values_of(graph, slope.value, (LeafArrays){.parameters = e->values}, targets.grid);
    mss_status status = graph_status(graph, e->scope.error);
    const Node *leaf = &graph->nodes[slope.node];
    for (long k = 0; status == MSS_OK && k < targets.count; k++) {
        long leader = leaf->slot + (leaf->grid ? leaf_source(graph, leaf, k) : 0);
        status = tie_to(e, d.line, &ties[k],
                        (Tie){(size_t)leader, (size_t)(targets.first + k), values[k]});
    }
    free(values);
    return status;
}

static mss_status evaluate(ParameterValues *e, ParameterLine d) {
    Graph *graph = e->scope.graph;
    ParameterRange targets = targets_of(&e->scope, d);
    NodeId root = ZERO;
    TRY(find_values(e, d));
    TRY(parse_definition(&e->scope, d, true, &root));
    NodeList slopes = slopes_of(graph, root);
    Ties *ties = new_array((size_t)targets.count, sizeof *ties);
    mss_status status = ties ? graph_status(graph, e->scope.error) : OUT_OF_MEMORY(e->scope.error);
    for (size_t k = 0; status == MSS_OK && k < slopes.count; k++)
        status = tie_nodes(e, d, slopes.items[k], ties);
    for (long k = 0; ties && k < targets.count; k++) {
        free(e->leaders[targets.first + k].items);
        e->leaders[targets.first + k] = ties[k];
    }
    free(ties);
    free(slopes.items);
    return status;
}

static mss_status evaluate_parameters(ParameterValues *e, const SourceSection *section) {
    const Scope *scope = &e->scope;
    for (size_t k = 0; k < section->count; k++) {
        const SourceLine *line = &section->lines[k];
        LeftSide left;
        TRY(left_side_read(scope, line, &left));
        Symbol *symbol = scope_find(scope, left.name);
        if (symbol->progress == UNREAD) {

            TRY(evaluate(e, (ParameterLine){symbol->line, symbol->span, symbol->slot, NO_NODE}));
            symbol->progress = READ;
        } else if (left.index) {
            long node = 0;
            TRY(parse_node_number(scope, line, left, symbol->span, &node));
            if (line > symbol->line)
                TRY(evaluate(e, (ParameterLine){line, symbol->span, symbol->slot, node}));
        }
    }
    return MSS_OK;
}

static mss_status evaluate_constants(ParameterValues *e, const SourceSection *section) {
    for (size_t k = 0; k < section->count; k++) {
        const SourceLine *line = &section->lines[k];
        TRY(evaluate(e, (ParameterLine){line, .slot = (long)k, .node = NO_NODE}));
        Token name = {TOKEN_NAME, line->key, strlen(line->key)};
        Symbol *earlier = scope_find(&e->scope, name);
        if (earlier) earlier->slot = (long)k;
        if (!earlier)
            TRY(scope_add(&e->scope, (Symbol){name, line, .slot = (long)k, .progress = READ}));
    }
    return MSS_OK;
}

/* Values get a graph of their own, so that they leave no trace in the code and its cache key. */
static mss_status in_own_graph(mss_status (*run)(ParameterValues *, const SourceSection *),
                               Scope scope, Domain *domain, const SourceSection *section,
                               size_t count, double *values, Ties *ties) {
    Graph graph;
    scope.graph = &graph;
    scope.parameter_values = values;
    ParameterValues e = {scope, values, new_array(count, sizeof(Ties)), 0};
    mss_status status =
        graph_start(&graph, domain) && e.leaders ? run(&e, section) : OUT_OF_MEMORY(scope.error);
    for (size_t p = 0; e.leaders && p < count; p++) {
        for (size_t k = 0; status == MSS_OK && k < e.leaders[p].count; k++)
            status = ties_add(ties, e.leaders[p].items[k], scope.error);
        free(e.leaders[p].items);
    }
    ties_sort(ties);
    free(e.leaders);
    graph_free(&graph);
    return status;
}

mss_status parameters_evaluate(const Scope *scope, const SourceSection *section, size_t count,
                               double *values, Ties *ties) {
    return in_own_graph(evaluate_parameters, *scope, scope->graph->domain, section, count, values,
                        ties);
}

mss_status constants_evaluate(const SourceSection *section, double *values, Ties *ties,
                              Error *error) {
    Scope scope;
    Domain *domain = domain_new();
    mss_status status = scope_start(&scope, NULL, section->count, error);
    if (!domain) status = OUT_OF_MEMORY(error);
    if (status == MSS_OK)
        status =
            in_own_graph(evaluate_constants, scope, domain, section, section->count, values, ties);
    domain_free(domain);
    scope_free(&scope);
    return status;
}
