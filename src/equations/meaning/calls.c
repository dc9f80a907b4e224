/* A call of diff, laplacian, inverse_laplacian or dealias. */
#include "equations/meaning/parser.h"

#include <math.h>

#include "equations/graph/evaluate.h"
#include "equations/graph/stencils.h"

enum { HIGHEST_ORDER = 16 };

const char *const operator_names[NO_OPERATOR] = {"diff", "laplacian", "inverse_laplacian",
                                                 "dealias"};

#define REFUSE(at, ...) MISTAKE(scope->error, context.line, at, __VA_ARGS__)

FieldOperator field_operator_named(const Scope *scope, Token name) {
    FieldOperator kind = DIFF;
    while (kind < NO_OPERATOR && !token_is(name, operator_names[kind])) kind++;
    return kind == NO_OPERATOR || scope_find(scope, name) ? NO_OPERATOR : kind;
}

/* Its nodes have no length between them, and a matrix that links them. */
static bool is_network(const Scope *scope) {
    if (scope->direction_count != 1 || scope->axes[0].axis.length != 0) return false;
    for (const Symbol *symbol = scope->symbols; symbol < scope->symbols + scope->count; symbol++)
        if (symbol->role == DATA && symbol->data->axes > 1) return true;
    return false;
}

/* The field lies along the directions that it uses, and those that have an index here. */
mss_status place_operator(const Scope *scope, ParseContext context, TokenRange field,
                          OperatorCall *call) {
    const char *at = call->name.start, *name = operator_names[call->kind];
    if (context.in_parameter || context.in_range || context.in_index)
        return REFUSE(at, "%s() cannot be used here; define this name under [equations]", name);
    if (!scope->axis_count)
        return REFUSE(at,
                      "%s() acts on a field, and this model has no grid; give n and length under "
                      "[model], and write the variable like u[i]",
                      name);
    AxisSpan used = span_of_text(scope, field);
    unsigned axes = 0;
    for (size_t a = 0; a < used.axis_count; a++) axes |= 1U << used.axes[a];
    if (axes >> scope->direction_count || is_network(scope))
        return REFUSE(at,
                      "%s() needs nodes along x, y or z, and these have no positions; for a "
                      "network write sum(j, A[i,j]*(u[j] - u[i])), and for a grid give n and "
                      "length under [model]",
                      name);
    for (size_t a = 0; a < scope->direction_count; a++) {
        call->has_indices |= mentions(scope, field, scope->axes[a].name);
        if (axes >> a & 1 || frame_with(context.frame, scope->axes[a].name))
            call->span.axes[call->span.axis_count++] = a;
    }
    return MSS_OK;
}

static mss_status meaning_of_diff(const Scope *scope, ParseContext context,
                                  const OperatorCall *call, NodeId *value) {
    static const char *const choices[] = {"x", "x or y", "x, y or z"};
    size_t direction = direction_named(scope, call->direction), axis = 0;
    while (axis < call->span.axis_count && call->span.axes[axis] != direction) axis++;
    if (direction == scope->direction_count)
        return REFUSE(call->direction.start, "this is no direction of the grid; write %s%s",
                      choices[scope->direction_count - 1],
                      token_is(call->direction, "t")
                          ? ", and give a time derivative an equation of its own"
                          : ", as in diff(u, x) or diff(u, x, 2)");
    if (axis == call->span.axis_count)
        return REFUSE(call->direction.start,
                      "this field does not extend along %s; name one of its own directions",
                      SHOWN(call->direction));
    double order = call->number_at ? scope->graph->nodes[call->number].value : 1;
    if (call->number_at && (!is_constant(scope->graph, call->number) || order != floor(order) ||
                            order < 1 || order > HIGHEST_ORDER))
        return REFUSE(call->number_at,
                      "this is the order of the derivative; give a whole number from 1 to %d",
                      HIGHEST_ORDER);
    *value = field_derivative(scope->graph, call->field, axis, (long)order);
    return MSS_OK;
}

static mss_status meaning_of_inverse(const Scope *scope, ParseContext context,
                                     const OperatorCall *call, NodeId *value) {
    Graph *graph = scope->graph;
    Helmholtz problem = {.shift = call->number};
    for (size_t a = 0; a < call->span.axis_count; a++)
        problem.zero_flux[a] = scope->axes[call->span.axes[a]].edge == EDGE_ZERO_FLUX;
    if (!is_invariant(graph, problem.shift))
        return REFUSE(call->number_at,
                      "k2 in (laplacian - k2) is the same everywhere and at all times; use only "
                      "numbers and single parameters in it");
    double shift = invariant_value(graph, problem.shift, scope->parameter_values);
    if (is_resonant(graph, problem, graph->nodes[call->field].grid, shift))
        return REFUSE(call->number_at,
                      "this solve is singular, since %g is an eigenvalue of the Laplacian on this "
                      "grid; it inverts (laplacian - k2), so check the sign of k2, or change it or "
                      "the length",
                      shift);
    *value = helmholtz_solution(graph, problem, call->field);
    return MSS_OK;
}

mss_status meaning_of_operator(const Scope *scope, ParseContext context, OperatorCall call,
                               NodeId *value) {
    Graph *graph = scope->graph;
    const char *at = call.name.start, *name = operator_names[call.kind];
    TRY(graph_status(graph, scope->error));
    if (!call.has_indices && !depends(graph, call.field, BY_NODE))
        return REFUSE(
            at,
            "%s() acts on a field, and this is a single number; apply it to something that "
            "has a value at each node, such as u[i]",
            name);
    const Grid *grid = grid_at(graph, span_grid(scope, call.span));
    if (!depends(graph, call.field, BY_NODE)) /* a field may be the same at all its nodes */
        call.field = product(graph, call.field, graph_field(graph, OP_FREE, 0, grid->repeating));
    *value = ZERO;
    if (call.field == ZERO) return MSS_OK;
    if (scope->reading_walls && depends(graph, call.field, ON_STATE))
        return REFUSE(at,
                      "the value at a wall uses this, and so cannot use %s(); name fixed nodes "
                      "there, as in u[1] - u[0]",
                      name);
    if (call.kind == DIFF) return meaning_of_diff(scope, context, &call, value);
    if (call.kind == INVERSE_LAPLACIAN) return meaning_of_inverse(scope, context, &call, value);
    if (call.kind == DEALIAS && has_walls(grid))
        return REFUSE(at, "dealias() needs a grid that is periodic in all directions; remove it, "
                          "since with walls the derivatives are differences");
    *value = (call.kind == DEALIAS ? dealiased : field_laplacian)(graph, call.field);
    return MSS_OK;
}
