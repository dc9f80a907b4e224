#include "equations/indices/axes.h"

#include <math.h>

#include "equations/graph/algebra.h"
#include "equations/meaning/parser.h"

static void add_axis(Scope *scope, Token name, Direction direction) {
    bool face = direction.edge == EDGE_ZERO_FLUX;
    Axis axis = {scope->axis_count,
                 (long)direction.n,
                 direction.length,
                 direction.edge == EDGE_PERIODIC,
                 {face, face}};
    scope->axes[scope->axis_count++] = (NamedAxis){name, axis, direction.edge};
}

static mss_status read_range(Scope *scope, const SourceLine *line) {
    Token name = token_at(line->key);
    if (name.kind != TOKEN_NAME || token_after(name).kind != TOKEN_END)
        return MISTAKE(scope->error, line, line->key,
                       "the left side is the name of an index; write it like j = 256");
    if (axis_named(scope, name) < scope->axis_count)
        return MISTAKE(scope->error, line, line->key,
                       "%s already has a range, from n under [model] or from a line above; name "
                       "this index otherwise",
                       SHOWN(name));
    if (scope->axis_count == MOST_AXES)
        return MISTAKE(scope->error, line, line->key,
                       "there are more than %d indices; let fields of one size share one",
                       MOST_AXES);
    NodeId size = ZERO;
    TRY(parse_value(scope, (Place){line, &(Frame){0}, .in_range = true}, &size));
    double n = scope->graph->nodes[size].value;
    if (!is_constant(scope->graph, size) || n != floor(n) || n < 1 || n > MAX_STATE_SIZE)
        return MISTAKE(
            scope->error, line, line->value,
            "this is the number of values that the index takes; give a whole number from 1 to %d",
            MAX_STATE_SIZE);
    add_axis(scope, name, (Direction){.n = (size_t)n});
    return MSS_OK;
}

mss_status read_axes(Scope *scope, const EquationText *text) {
    for (size_t a = 0; a < GRID_AXES && text->directions[a].n; a++) {
        Direction direction = text->directions[a];
        if (direction.n <= MAX_STATE_SIZE)
            add_axis(scope, (Token){TOKEN_NAME, &"ijk"[a], 1}, direction);
        scope->direction_count = scope->axis_count;
        if (direction.n > MAX_STATE_SIZE || span_size(scope, model_span(scope)) > MAX_STATE_SIZE ||
            !isfinite(direction.length) || direction.length < 0)
            return FAIL(
                scope->error, MSS_INVALID,
                "under [model], give an n of at most %d nodes in all, and a positive length",
                MAX_STATE_SIZE);
    }
    for (size_t k = 0; k < text->indices->count; k++)
        TRY(read_range(scope, &text->indices->lines[k]));
    return MSS_OK;
}

/* Without a stated length, the spacing is 1. */
static double length_of(const Axis *axis) {
    return axis->length ? axis->length : axis_intervals(axis);
}

static double spacing_of(const Axis *axis) {
    return length_of(axis) / axis_intervals(axis);
}

static double size_of(const Axis *axis) {
    return (double)axis->n;
}

bool find_grid_constant(const Scope *scope, Token name, double *value) {
    static const struct {
        const char *of_all, *of_each[GRID_AXES];
        double (*get)(const Axis *);
    } constants[] = {{"n", {"nx", "ny", "nz"}, size_of},
                     {"length", {"Lx", "Ly", "Lz"}, length_of},
                     {"dx", {"dx", "dy", "dz"}, spacing_of}};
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

NodeId position_along(const Scope *scope, size_t direction, NodeId place) {
    Graph *graph = scope->graph;
    const Axis *axis = &scope->axes[direction].axis;
    NodeId steps = as_written(graph, OP_ADD, place, graph_constant(graph, axis_margin(axis, LOW)));
    NodeId stretched =
        as_written(graph, OP_MULTIPLY, steps, graph_constant(graph, length_of(axis)));
    return as_written(graph, OP_DIVIDE, stretched, graph_constant(graph, axis_intervals(axis)));
}
