#include "equations/meaning/walls.h"

#include <strings.h>

#include "base/memory.h"
#include "equations/graph/moves.h"
#include "equations/meaning/parser.h"

static const char *const SIDES[GRID_AXES][2] = {
    {"left", "right"}, {"bottom", "top"}, {"front", "back"}};

static mss_status read_wall(const Scope *scope, const SourceLine *line, Wall *wall) {
    static const char *const words[] = {[EDGE_PERIODIC] = "periodic",
                                        [EDGE_ZERO] = "zero",
                                        [EDGE_CLAMPED] = "clamped",
                                        [EDGE_ZERO_FLUX] = "zero-flux"};
    static const char *const near_misses[] = {"neumann",   "no-flux",   "no flux",
                                              "zero_flux", "zero flux", "insulated"};
    *wall = (Wall){EDGE_ZERO, line, true};
    for (Edge edge = EDGE_PERIODIC; edge <= EDGE_ZERO_FLUX; edge++)
        if (!strcasecmp(line->value, words[edge])) *wall = (Wall){edge, line, false};
    for (size_t k = 0; k < sizeof near_misses / sizeof *near_misses; k++)
        if (!strcasecmp(line->value, near_misses[k]))
            return MISTAKE(
                scope->error, line, line->value,
                "a wall is zero-flux, zero, clamped or a value; did you mean zero-flux?");
    if (wall->edge != EDGE_PERIODIC) return MSS_OK;
    return MISTAKE(scope->error, line, line->value,
                   "a direction is periodic for all fields or for none; remove this line, and set "
                   "boundary under [model]");
}

/* A line for the whole field leaves periodic directions alone, unless it has no others. It also
 * leaves the sides that have a line of their own. */
static void set_all_sides(const Scope *scope, Span span, Wall wall, Walls *walls) {
    bool any_wall = false;
    for (size_t a = 0; a < span.rank; a++)
        any_wall |= scope->axes[span.axes[a]].edge != EDGE_PERIODIC;
    for (size_t a = 0; a < span.rank; a++)
        for (int side = LOW; side <= HIGH; side++)
            if (!walls->at[a][side].line &&
                (!any_wall || scope->axes[span.axes[a]].edge != EDGE_PERIODIC))
                walls->at[a][side] = wall;
}

static mss_status read_line(const Scope *scope, const SourceLine *line, Walls *all) {
    LeftSide left;
    Wall wall;
    TRY(left_side_read(scope, line, &left));
    const Symbol *field = scope_find(scope, left.name);
    if (!field || field->role != VARIABLE || !field->span.rank || left.is_rate ||
        (left.index && !left.span.rank))
        return MISTAKE(scope->error, line, left.name.start,
                       "name a field that has an equation, and a side if you mean only one, as in "
                       "left(u) = 1 or u = zero-flux");
    TRY(read_wall(scope, line, &wall));
    Walls *walls = all + (field - scope->symbols);
    if (!left.outer.kind) {
        set_all_sides(scope, field->span, wall, walls);
        return MSS_OK;
    }
    for (size_t k = 0; k < 2 * field->span.rank; k++) {
        if (!token_is(left.outer, SIDES[k / 2][k % 2])) continue;
        walls->at[k / 2][k % 2] = wall;
        return MSS_OK;
    }
    static const char *const choices[] = {"left or right", "left, right, bottom or top",
                                          "left, right, bottom, top, front or back"};
    return MISTAKE(scope->error, line, left.outer.start, "%s has no such side; write %s",
                   SHOWN(left.name), choices[field->span.rank - 1]);
}

static void place_axes(Scope *scope, const Symbol *field, const Walls *walls) {
    for (size_t k = 0; k < 2 * field->span.rank; k++) {
        const Wall *wall = &walls->at[k / 2][k % 2];
        Axis *axis = &scope->axes[field->span.axes[k / 2]].axis;
        if (wall->line) axis->periodic = false;
        if (wall->line && wall->edge == EDGE_ZERO_FLUX) axis->at_face[k % 2] = true;
    }
}

static mss_status find_end(const Scope *scope, const Symbol *field, size_t a, int side, Wall wall,
                           End *end) {
    const NamedAxis *named = &scope->axes[field->span.axes[a]];
    const SourceLine *line = wall.line ? wall.line : field->line;
    Edge edge = wall.line ? wall.edge : named->edge;
    bool at_face = named->axis.at_face[side];
    if (edge == EDGE_PERIODIC && !named->axis.periodic)
        return MISTAKE(scope->error, line, line->key,
                       "[boundaries] puts a wall across the index %s, and %s(%s) is still "
                       "periodic; give it a line there too, or set boundary under [model]",
                       SHOWN(named->name), SIDES[a][side], SHOWN(field->name));
    if (edge == EDGE_CLAMPED && at_face)
        return MISTAKE(scope->error, line, line->key,
                       "%s(%s) is clamped, which needs the wall a whole spacing from the last "
                       "node, and zero-flux puts it at half; use only one of the two on this side",
                       SIDES[a][side], SHOWN(field->name));
    static const End ends[] = {[EDGE_PERIODIC] = END_PERIODIC,
                               [EDGE_ZERO] = END_HELD,
                               [EDGE_CLAMPED] = END_CLAMPED,
                               [EDGE_ZERO_FLUX] = END_MIRROR};
    *end = edge == EDGE_ZERO && at_face ? END_ODD : ends[edge];
    return MSS_OK;
}

mss_status walls_place(Scope *scope, const SourceSection *section, Walls *walls) {
    for (size_t k = 0; k < section->count; k++) TRY(read_line(scope, &section->lines[k], walls));
    for (size_t s = 0; s < scope->count; s++) place_axes(scope, &scope->symbols[s], &walls[s]);
    for (size_t s = 0; s < scope->count; s++) {
        Symbol *field = &scope->symbols[s];
        if (field->role != VARIABLE || !field->span.rank) continue;
        Rule rule = {.grid = span_grid(scope, field->span)};
        for (size_t a = 0; a < field->span.rank; a++)
            for (int side = LOW; side <= HIGH; side++)
                TRY(find_end(scope, field, a, side, walls[s].at[a][side], &rule.ends[a][side]));
        field->rule = domain_rule(scope->graph->domain, rule);
    }
    return graph_status(scope->graph, scope->error);
}

static bool reads_fields(Graph *graph, NodeId root) {
    Terms walk = graph_walk_locally(graph, ONE_ROOT(root));
    bool found = false;
    for (size_t k = 0; k < walk.count; k++) {
        const Node *node = &graph->nodes[walk.items[k].node];
        found |= !is_local(node) && node->grid && (node->depends & ON_STATE);
    }
    free(walk.items);
    return found;
}

static mss_status wall_value(const Scope *scope, const Symbol *variable, size_t a, int side,
                             const SourceLine *line, NodeId *value) {
    const Axis *axis = &scope->axes[variable->span.axes[a]].axis;
    TRY(parse_field(scope, (Place){.line = line}, variable->span, value));
    if (reads_fields(scope->graph, *value))
        return MISTAKE(scope->error, line, line->value,
                       "a field has no value of its own at a wall; use the position, the time, "
                       "parameters, scalars, means or fixed nodes such as u[0]");
    double margin = axis_margin(axis, side);
    *value =
        placed(scope->graph, *value, a, side == LOW ? -margin : (double)(axis->n - 1) + margin);
    return MSS_OK;
}

static NodeId weight(Graph *graph, RuleId rule, size_t a, int kind) {
    return graph_field(graph, OP_WEIGHT, (long)a * WEIGHT_KINDS + kind, rule);
}

NodeId bare_variable(Graph *graph, const Symbol *variable, const Walls *walls) {
    Rule rule = graph->domain->rules[variable->rule];
    for (size_t k = 0; k < 2 * variable->span.rank; k++)
        if (walls->at[k / 2][k % 2].has_value) rule.ends[k / 2][k % 2] = END_REPEAT;
    return graph_field(graph, variable->rule ? OP_STATE_FIELD : OP_STATE, variable->slot,
                       domain_rule(graph->domain, rule));
}

mss_status walled_variable(const Scope *scope, const Symbol *variable, const Walls *walls,
                           NodeId *value) {
    Graph *graph = scope->graph;
    NodeId leaf = *value = graph_field(graph, variable->rule ? OP_STATE_FIELD : OP_STATE,
                                       variable->slot, variable->rule);
    Rule rule = graph->domain->rules[variable->rule];
    for (size_t a = variable->span.rank; a-- > 0;) {
        bool odd = rule.ends[a][LOW] == END_ODD || rule.ends[a][HIGH] == END_ODD;
        if (odd || *value != leaf)
            *value = product(graph, weight(graph, variable->rule, a, OWN_WEIGHT), *value);
        for (int side = LOW; side <= HIGH; side++) {
            NodeId given = ZERO;
            if (walls->at[a][side].has_value)
                TRY(wall_value(scope, variable, a, side, walls->at[a][side].line, &given));
            *value =
                plus(graph, *value, gated(graph, weight(graph, variable->rule, a, side), given));
        }
    }
    return MSS_OK;
}
