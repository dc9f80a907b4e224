#include "equations/meaning/meaning.h"

#include <math.h>

#include "base/memory.h"
#include "equations/graph/algebra.h"

enum { MAX_REACH = 10000 };

static mss_status too_far(const Scope *scope, Place place, const char *at) {
    return MISTAKE(scope->error, place.line, at,
                   "this reaches more than %d nodes away; use nearer neighbours, or a plugin",
                   MAX_REACH);
}

mss_status meaning_of_index(const Scope *scope, Place place, const char *at, NodeId expression,
                            Index *index) {
    Graph *graph = scope->graph;
    NodeId i = graph_leaf(graph, OP_INDEX, 0, 0);
    bool is_relative = depends(graph, expression, BY_NODE);
    NodeId number = is_relative ? collected(graph, minus(graph, expression, i)) : expression;
    TRY(graph_status(graph, scope->error));
    double value = graph->nodes[number].value;
    if (!is_constant(graph, number) || value != floor(value))
        return MISTAKE(scope->error, place.line, at,
                       "an index is i plus or minus a whole number, or a fixed node's number, and "
                       "uses no parameter or variable; write it like [i+1] or [0]");
    if (is_relative && fabs(value) > MAX_REACH) return too_far(scope, place, at);
    if (!is_relative && (value < 0 || value >= (double)graph->grid.n))
        return MISTAKE(scope->error, place.line, at,
                       "there is no node %s; nodes count from 0 to n-1 = %ld", decimal(value).text,
                       graph->grid.n - 1);
    *index = (Index){is_relative ? NEIGHBOUR : FIXED_NODE, (long)value};
    return MSS_OK;
}

/* Releases the candidates. */
static mss_status unknown(const Scope *scope, Place place, Token name, const char *what,
                          TextList *candidates) {
    const char *nearest =
        nearest_name(SHOWN(name), (const char *const *)candidates->items, candidates->count);
    mss_status status =
        candidates->failed || !nearest
            ? OUT_OF_MEMORY(scope->error)
            : MISTAKE(scope->error, place.line, name.start, "unknown %s %s; did you mean %s?%s",
                      what, SHOWN(name), nearest,
                      *what == 'n' ? " If not, define it under [parameters]" : "");
    list_free(candidates);
    return status;
}

static Op find_function(Token name) {
    Op op = OP_SUM;
    for (; op < OP_COUNT; op++) {
        const Operation *operation = &operations[op];
        if (operation->name && token_is(name, operation->name)) break;
        if (operation->alias && token_is(name, operation->alias)) break;
    }
    return op;
}

/* Before a '(', a function other than average keeps its meaning even if a variable has its name. */
bool has_past(const Scope *scope, Place place, Token name) {
    const Symbol *symbol = scope_find(scope, name);
    return symbol && symbol->role != PARAMETER && !place.in_parameter &&
           (find_function(name) == OP_COUNT || token_is(name, "average"));
}

mss_status meaning_of_past(const Scope *scope, Place place, Token name, NodeId time,
                           NodeId *value) {
    Graph *graph = scope->graph;
    Split split = linear_in_time(graph, time);
    const char *fault = NULL;
    if (!depends(graph, time, ON_TIME))
        fault = scope_find(scope, name)->is_field
                    ? "is not a function; write an index in square brackets"
                    : "is not a function; write * for a product";
    else if (split.part != ONE || !is_invariant(graph, split.rest))
        fault = "can be delayed only by a constant; write it like x(t - tau), with numbers and "
                "single parameters in tau";
    else if (scope->discrete && split.rest != ZERO)
        fault = "cannot be delayed in a map; keep the old value in a variable, as in next(old) = x";
    if (fault) return MISTAKE(scope->error, place.line, name.start, "%s %s", SHOWN(name), fault);
    if (split.rest == ZERO) return MSS_OK;
    NodeId delay = scaled(graph, -1, split.rest);
    double length = invariant_value(graph, delay, scope->parameter_values);
    TRY(graph_status(graph, scope->error));
    if (!(length > 0 && isfinite(length)))
        return MISTAKE(scope->error, place.line, name.start,
                       "the delay of %s is %g; make it positive, or write %s alone for none",
                       SHOWN(name), length + 0.0, SHOWN(name));
    *value = applied(graph, OP_DELAY, *value, delay);
    return MSS_OK;
}

mss_status meaning_of_call(const Scope *scope, Place place, Token name, Op *op) {
    *op = find_function(name);
    if (*op == OP_SUM && place.in_parameter)
        return MISTAKE(scope->error, place.line, name.start,
                       "a parameter's value cannot use %s(); define this name under [equations]",
                       SHOWN(name));
    if (*op == OP_SUM) return require_grid(scope, place.line, name);
    if (*op < OP_COUNT) return MSS_OK;
    const Symbol *symbol = scope_find(scope, name);
    if (symbol)
        return MISTAKE(scope->error, place.line, name.start, "%s is not a function; write %s",
                       SHOWN(name),
                       symbol->is_field ? "an index in square brackets" : "* for a product");
    TextList names = {0};
    for (size_t k = 0; k < OP_COUNT; k++) {
        if (operations[k].name) list_add(&names, "%s", operations[k].name);
        if (operations[k].alias) list_add(&names, "%s", operations[k].alias);
    }
    return unknown(scope, place, name, "function", &names);
}

static bool find_grid_name(Graph *graph, Token name, Symbol *symbol) {
    const Grid *grid = &graph->grid;
    double dx = grid->length / (double)grid_intervals(grid);
    symbol->is_field = token_is(name, "i") || token_is(name, "x");
    if (symbol->is_field) symbol->value = graph_leaf(graph, OP_INDEX, 0, 0);
    if (token_is(name, "x")) {
        NodeId first = grid->edge == EDGE_PERIODIC ? ZERO : ONE;
        symbol->value = scaled(graph, dx, plus(graph, symbol->value, first));
    }
    if (symbol->is_field) return true;
    if (token_is(name, "dx"))
        symbol->value = graph_constant(graph, dx);
    else if (token_is(name, "n"))
        symbol->value = graph_constant(graph, (double)grid->n);
    else if (token_is(name, "length"))
        symbol->value = graph_constant(graph, grid->length);
    else
        return false;
    return true;
}

static mss_status explain_unknown_name(const Scope *scope, Place place, Token name) {
    if (token_is(name, "t"))
        return MISTAKE(
            scope->error, place.line, name.start,
            "a parameter cannot change with the time t; define this name under [equations]");
    if (find_function(name) < OP_COUNT)
        return MISTAKE(scope->error, place.line, name.start,
                       "%s is a function; put its argument in parentheses", SHOWN(name));
    if (token_is(name, "dx")) TRY(require_grid(scope, place.line, name));
    TextList names = {0};
    for (size_t k = 0; k < scope->count; k++) list_add(&names, "%s", SHOWN(scope->symbols[k].name));
    static const char *const built_in[] = {"pi", "dx", "length"};
    for (size_t k = 0; k < (scope->graph->grid.n ? 3U : 1U); k++)
        list_add(&names, "%s", built_in[k]);
    return unknown(scope, place, name, "name", &names);
}

static mss_status find_symbol(const Scope *scope, Place place, Token name, Symbol *symbol) {
    bool is_index = place.in_index && token_is(name, "i");
    const Symbol *own = is_index ? NULL : scope_find(scope, name);
    /* Variables have no value in [parameters], so there the position x keeps its meaning. */
    bool usable = own && (!place.in_parameter || (own->role == PARAMETER && own->progress == READ));
    *symbol = usable ? *own : (Symbol){.role = INTERMEDIATE};
    if (usable && own->role != INTERMEDIATE) {
        static const Op leaves[][2] = {[PARAMETER] = {OP_PARAMETER, OP_PARAMETER_FIELD},
                                       [VARIABLE] = {OP_STATE, OP_STATE_FIELD}};
        symbol->value = graph_leaf(scope->graph, leaves[own->role][own->is_field], own->slot, 0);
    }
    if (usable) return MSS_OK;
    if (!own || own->role != PARAMETER) {
        if (token_is(name, "pi") || token_is(name, "\xcf\x80")) {
            symbol->value = graph_constant(scope->graph, M_PI);
            return MSS_OK;
        }
        if (token_is(name, "t") && !place.in_parameter) {
            symbol->value = graph_leaf(scope->graph, OP_TIME, 0, 0);
            return MSS_OK;
        }
        if (scope->graph->grid.n && find_grid_name(scope->graph, name, symbol)) return MSS_OK;
    }
    if (!own) return explain_unknown_name(scope, place, name);
    return MISTAKE(scope->error, place.line, name.start,
                   "%s has no value yet; a parameter may use only the parameters above it",
                   SHOWN(name));
}

mss_status meaning_of_name(const Scope *scope, Place place, Token name, Index index,
                           NodeId *value) {
    Graph *graph = scope->graph;
    Symbol symbol;
    TRY(find_symbol(scope, place, name, &symbol));
    if (!symbol.is_field && index.kind != NO_INDEX)
        return MISTAKE(scope->error, place.line, name.start,
                       "%s is a single number; drop the index, or define it with [i]", SHOWN(name));
    if (symbol.is_field && index.kind != FIXED_NODE && !place.on_grid)
        return MISTAKE(
            scope->error, place.line, name.start,
            "%s differs from node to node, and one number is needed here; %s", SHOWN(name),
            place.in_parameter ? "put [i] on the left side"
                               : "use mean(), sum() or a fixed node, or put [i] on the left side");
    *value = (index.kind == FIXED_NODE ? pinned : shifted)(graph, symbol.value, index.number);
    Node node = graph->nodes[*value];
    if (node.reach > MAX_REACH) return too_far(scope, place, name.start);
    if (place.in_parameter && (place.in_index || !place.for_slopes) && node.op == OP_PARAMETER)
        *value = graph_constant(graph, scope->parameter_values[node.slot]);
    return MSS_OK;
}
