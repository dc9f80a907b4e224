/* What the names in an expression stand for. */
#include <math.h>

#include "base/memory.h"
#include "equations/graph/evaluate.h"
#include "equations/graph/moves.h"
#include "equations/meaning/parser.h"

#define RANGE_RULE                                                                                 \
    "a range may use only numbers, n, and size() of the indices above it; write the number"

#define NO_VALUE_YET "%s has no value yet; a parameter may use only the parameters above it"

static double size_of(const Axis *axis) {
    return (double)axis->n;
}

/* The value of a name such as dx, ny or length. False if it is none of them. *value is NaN if the
 * directions differ in it. */
static bool find_grid_constant(const Scope *scope, Token name, double *value) {
    static const struct {
        const char *of_all, *of_each[GRID_AXES];
        double (*get)(const Axis *);
    } constants[] = {{"n", {"nx", "ny", "nz"}, size_of},
                     {"length", {"Lx", "Ly", "Lz"}, axis_length},
                     {"dx", {"dx", "dy", "dz"}, axis_spacing}};
    for (size_t k = 0; scope->direction_count && k < sizeof constants / sizeof *constants; k++) {
        double common = constants[k].get(&scope->axes[0].axis);
        for (size_t a = 0; a < scope->direction_count; a++) {
            *value = constants[k].get(&scope->axes[a].axis);
            if (token_is(name, constants[k].of_each[a])) return true;
            if (*value != common) common = NAN;
        }
        *value = common;
        if (token_is(name, constants[k].of_all)) return true;
    }
    return false;
}

/* The position along a direction, from the place along it. */
static NodeId position_along(const Scope *scope, size_t direction, NodeId place) {
    Graph *graph = scope->graph;
    const Axis *axis = &scope->axes[direction].axis;
    NodeId steps = as_written(graph, OP_ADD, place, graph_constant(graph, axis_margin(axis, LOW)));
    NodeId stretched =
        as_written(graph, OP_MULTIPLY, steps, graph_constant(graph, axis_length(axis)));
    return as_written(graph, OP_DIVIDE, stretched, graph_constant(graph, axis_intervals(axis)));
}

/* Releases the candidates. */
static mss_status unknown(const Scope *scope, ParseContext context, Token name, const char *what,
                          TextList *candidates) {
    const char *nearest =
        nearest_name(SHOWN(name), (const char *const *)candidates->items, candidates->count);
    mss_status status =
        candidates->failed || !nearest
            ? OUT_OF_MEMORY(scope->error)
            : MISTAKE(scope->error, context.line, name.start, "unknown %s %s; did you mean %s?%s",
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
bool takes_delay(const Scope *scope, ParseContext context, Token name) {
    const Symbol *symbol = scope_find(scope, name);
    return symbol && symbol->role != PARAMETER && symbol->role != DATA && !context.in_parameter &&
           !is_noise(scope, name) && (find_function(name) == OP_COUNT || token_is(name, "average"));
}

mss_status meaning_of_delay(const Scope *scope, ParseContext context, Token name, NodeId time,
                            NodeId *value) {
    Graph *graph = scope->graph;
    SplitSum split = linear_in_time(graph, time);
    const char *fault = NULL;
    if (!depends(graph, time, ON_TIME))
        fault = scope_find(scope, name)->span.axis_count
                    ? "is not a function; write an index in square brackets"
                    : "is not a function; write * for a product";
    else if (split.part != ONE || !is_invariant(graph, split.rest))
        fault = "can be delayed only by a constant; write it like x(t - tau), with numbers and "
                "single parameters in tau";
    else if (scope->discrete && split.rest != ZERO)
        fault = "cannot be delayed in a map; keep the old value in a variable, as in next(old) = x";
    if (fault) return MISTAKE(scope->error, context.line, name.start, "%s %s", SHOWN(name), fault);
    if (split.rest == ZERO) return MSS_OK;
    NodeId delay = scaled(graph, -1, split.rest);
    double length = invariant_value(graph, delay, scope->parameter_values);
    TRY(graph_status(graph, scope->error));
    if (!(length > 0 && isfinite(length)))
        return MISTAKE(scope->error, context.line, name.start,
                       "the delay of %s is %g; make it positive, or write %s alone for none",
                       SHOWN(name), length + 0.0, SHOWN(name));
    *value = applied(graph, OP_DELAY, *value, delay);
    return MSS_OK;
}

mss_status meaning_of_call(const Scope *scope, ParseContext context, Token name, Op *op) {
    *op = find_function(name);
    if (*op == OP_SUM && context.in_range)
        return MISTAKE(scope->error, context.line, name.start, RANGE_RULE);
    if (*op == OP_SUM && context.in_parameter)
        return MISTAKE(scope->error, context.line, name.start,
                       "a parameter's value cannot use %s(); define this name under [equations]",
                       SHOWN(name));

    if (*op < OP_COUNT) return MSS_OK;
    const Symbol *symbol = scope_find(scope, name);
    if (symbol)
        return MISTAKE(
            scope->error, context.line, name.start, "%s is not a function; write %s", SHOWN(name),
            symbol->span.axis_count || symbol->role == DATA ? "an index in square brackets"
                                                            : "* for a product");
    TextList names = {0};
    for (size_t k = 0; k < OP_COUNT; k++) {
        if (operations[k].name) list_add(&names, "%s", operations[k].name);
        if (operations[k].alias) list_add(&names, "%s", operations[k].alias);
    }
    for (size_t k = 0; k < NO_OPERATOR; k++) list_add(&names, "%s", operator_names[k]);
    list_add(&names, "noise");
    return unknown(scope, context, name, "function", &names);
}

mss_status meaning_of_size(const Scope *scope, ParseContext context, Token index, NodeId *value) {
    size_t axis = axis_named(scope, index);
    bool bound = frame_with(context.frame, index);
    if (!bound && axis == scope->axis_count)
        return MISTAKE(scope->error, context.line, index.start,
                       "size() counts the values of an index; name one, as in size(i)");
    *value = graph_constant(scope->graph, (double)(bound ? index_size(context.frame, index)
                                                         : scope->axes[axis].axis.n));
    return MSS_OK;
}

static mss_status explain_unknown_name(const Scope *scope, ParseContext context, Token name) {
    if (context.in_range) return MISTAKE(scope->error, context.line, name.start, RANGE_RULE);
    if (token_is(name, "t"))
        return MISTAKE(
            scope->error, context.line, name.start,
            "a parameter cannot change with the time t; define this name under [equations]");
    if (token_is(name, "period"))
        return MISTAKE(scope->error, context.line, name.start,
                       "the period of the cycle is known only after the run; use it under "
                       "[objectives], or give a period of your own under [parameters]");
    if (find_function(name) < OP_COUNT || is_random(name) || is_noise(scope, name) ||
        field_operator_named(scope, name) < NO_OPERATOR)
        return MISTAKE(scope->error, context.line, name.start,
                       "%s is a function; put its argument in parentheses", SHOWN(name));
    if (token_is(name, "dx") || token_is(name, "dy") || token_is(name, "dz"))
        return MISTAKE(scope->error, context.line, name.start,
                       "%s needs a grid in that direction; give each direction's number of nodes "
                       "as n under [model]",
                       SHOWN(name));
    if (context.in_index && name.length == 1 && strchr("ijklm", *name.start))
        return MISTAKE(scope->error, context.line, name.start,
                       "the index %s has no value here; sum over it, as in sum(%s, ...), or give "
                       "the grid's n under [model]",
                       SHOWN(name), SHOWN(name));
    TextList names = {0};
    for (size_t k = 0; k < scope->count; k++) list_add(&names, "%s", SHOWN(scope->symbols[k].name));
    static const char *const built_in[] = {"pi", "dx", "length"};
    for (size_t k = 0; k < (scope->direction_count ? 3U : 1U); k++)
        list_add(&names, "%s", built_in[k]);
    return unknown(scope, context, name, "name", &names);
}

/* `name` is, or depends on, an index that has no value. */
static mss_status unbound(const Scope *scope, ParseContext context, Token name, Token index) {
    if (context.in_range) return MISTAKE(scope->error, context.line, name.start, RANGE_RULE);
    ShownText shown = shown_text(index.start, index.length);
    if (context.in_parameter)
        return MISTAKE(scope->error, context.line, name.start,
                       "%s differs from node to node, and one number is needed here; put %s among "
                       "the indices on the left side",
                       SHOWN(name), shown.text);
    if (context.frame->grid)
        return MISTAKE(scope->error, context.line, name.start,
                       "the index %s has no value here; give %s indices that do, or name the index "
                       "of the sum, as in sum(%s, ...)",
                       shown.text, same_text(name, index) ? "the field" : SHOWN(name), shown.text);
    return MISTAKE(scope->error, context.line, name.start,
                   "%s differs from node to node, and one number is needed here; use mean(), sum() "
                   "or a fixed node, or put [%s] on the left side",
                   SHOWN(name), shown.text);
}

static mss_status single(const Scope *scope, const Element *element, NodeId number, NodeId *value) {
    *value = number;
    if (!element->count) return MSS_OK;
    return MISTAKE(scope->error, element->line, element->name.start,
                   "%s is a single number; drop the index, or define it with [i]",
                   SHOWN(element->name));
}

/* A name without brackets has the indices that bear the names of its axes. */
static mss_status imply_subscripts(const Scope *scope, ParseContext context, AxisSpan span,
                                   Element *element) {
    if (element->count) return MSS_OK;
    for (size_t a = 0; a < span.axis_count; a++) {
        Token index = scope->axes[span.axes[a]].name;
        if (!frame_with(context.frame, index)) return unbound(scope, context, element->name, index);
        element->subscripts[element->count++] =
            (Subscript){index_value(scope->graph, context.frame, index), element->name.start,
                        index_size(context.frame, index)};
    }
    return MSS_OK;
}

mss_status meaning_of_field(const Scope *scope, ParseContext context, Token name, AxisSpan span,
                            NodeId field, NodeId *value) {
    Element element = {context.line, context.frame, name, .at_wall = context.at_wall};
    TRY(imply_subscripts(scope, context, span, &element));
    return field_element(scope, &element, span, field, value);
}

/* An index such as i, or a position such as x. With brackets it is a field like any other. */
static mss_status coordinate(const Scope *scope, ParseContext context, Element *element,
                             size_t axis, bool is_position, NodeId *value) {
    Graph *graph = scope->graph;
    Token index = is_position ? scope->axes[axis].name : element->name;
    bool whole = element->count > 1 && axis < scope->direction_count;
    AxisSpan span = whole ? model_span(scope) : (AxisSpan){1, {axis}};
    if (!element->count && !frame_with(context.frame, index))
        return unbound(scope, context, element->name, index);
    *value = element->count ? place_along(graph, span_grid(scope, span), whole ? axis : 0)
                            : index_value(graph, context.frame, index);
    if (is_position) *value = position_along(scope, axis, *value);
    return element->count ? field_element(scope, element, span, *value, value) : MSS_OK;
}

static mss_status own_element(const Scope *scope, ParseContext context, const Symbol *own,
                              Element *element, NodeId *value) {
    Graph *graph = scope->graph;
    if (own->role == DATA) {
        TRY(imply_subscripts(scope, context,
                             own->data->axes == scope->direction_count ? model_span(scope)
                                                                       : (AxisSpan){0},
                             element));
        return data_element(scope, element, own->data, value);
    }
    GridId grid = span_grid(scope, own->span);
    NodeId field = own->role == PARAMETER
                       ? graph_field(graph, grid ? OP_PARAMETER_FIELD : OP_PARAMETER, own->slot,
                                     grid_at(graph, grid)->repeating)
                       : own->value;
    TRY(imply_subscripts(scope, context, own->span, element));
    TRY(own->span.axis_count ? field_element(scope, element, own->span, field, value)
                             : single(scope, element, field, value));
    Node node = graph->nodes[*value];
    if (context.in_parameter && node.op == OP_GATHER)
        return MISTAKE(scope->error, context.line, element->name.start,
                       "a parameter can follow %s only at a neighbour or a fixed node; define this "
                       "name under [equations]",
                       SHOWN(element->name));
    if (context.in_parameter && (context.in_index || !context.for_slopes) &&
        node.op == OP_PARAMETER)
        *value = graph_constant(graph, scope->parameter_values[node.slot]);
    return MSS_OK;
}

/* Variables have no value in [parameters], so there the position x keeps its meaning. */
static mss_status other_element(const Scope *scope, ParseContext context, Element *element,
                                NodeId *value) {
    Graph *graph = scope->graph;
    Token name = element->name;
    size_t axis = axis_named(scope, name), direction = direction_named(scope, name);
    double constant;
    if (axis < scope->axis_count) return coordinate(scope, context, element, axis, false, value);
    if (direction < scope->direction_count)
        return coordinate(scope, context, element, direction, true, value);
    if (token_is(name, "pi") || token_is(name, "\xcf\x80"))
        return single(scope, element, graph_constant(graph, M_PI), value);
    if (token_is(name, "t") && !context.in_parameter)
        return single(scope, element, graph_leaf(graph, OP_TIME, 0), value);
    if (token_is(name, "period") && context.may_average && !scope_find(scope, name))
        return single(scope, element, graph_leaf(graph, OP_PERIOD, 0), value);
    if (!find_grid_constant(scope, name, &constant))
        return scope_find(scope, name)
                   ? MISTAKE(scope->error, context.line, name.start, NO_VALUE_YET, SHOWN(name))
                   : explain_unknown_name(scope, context, name);
    if (!isnan(constant)) return single(scope, element, graph_constant(graph, constant), value);
    return MISTAKE(scope->error, context.line, name.start,
                   "%s differs between the directions; write %s", SHOWN(name),
                   token_is(name, "n") ? "nx, ny or nz" : "Lx, Ly or Lz");
}

mss_status meaning_of_element(const Scope *scope, ParseContext context, Element *element,
                              NodeId *value) {
    Token name = element->name;
    const IndexFrame *binder = element->count ? NULL : frame_with(context.frame, name);
    bool is_index = context.in_index && (binder || axis_named(scope, name) < scope->axis_count);
    const Symbol *own = is_index ? NULL : scope_find(scope, name);
    if (binder && !own)
        return single(scope, element, index_value(scope->graph, context.frame, name), value);
    if (binder && binder->summed)
        return MISTAKE(
            scope->error, context.line, name.start,
            "%s is both the index of this sum and a name of your own; call the index otherwise",
            SHOWN(name));
    if (own && (!context.in_parameter ||
                (own->progress == READ && (own->role == PARAMETER || own->role == DATA))))
        return own_element(scope, context, own, element, value);
    if (own && own->role == PARAMETER)
        return MISTAKE(scope->error, context.line, name.start, NO_VALUE_YET, SHOWN(name));
    return other_element(scope, context, element, value);
}
