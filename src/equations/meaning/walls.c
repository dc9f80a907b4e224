/* The [boundaries] section, and the values of variables and intermediates, which hold the walls. */
#include <strings.h>

#include "base/memory.h"
#include "equations/graph/moves.h"
#include "equations/meaning/sections.h"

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
static void set_all_sides(const Scope *scope, AxisSpan span, Wall wall, Walls *walls) {
    bool any_wall = false;
    for (size_t a = 0; a < span.axis_count; a++)
        any_wall |= scope->axes[span.axes[a]].edge != EDGE_PERIODIC;
    for (size_t a = 0; a < span.axis_count; a++)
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
    if (!field || field->role != VARIABLE || !field->span.axis_count || left.is_rate ||
        (left.index && !left.span.axis_count))
        return MISTAKE(scope->error, line, left.name.start,
                       "name a field that has an equation, and a side if you mean only one, as in "
                       "left(u) = 1 or u = zero-flux");
    TRY(read_wall(scope, line, &wall));
    Walls *walls = all + (field - scope->symbols);
    if (!left.outer.kind) {
        set_all_sides(scope, field->span, wall, walls);
        return MSS_OK;
    }
    for (size_t k = 0; k < 2 * field->span.axis_count; k++) {
        if (!token_is(left.outer, SIDES[k / 2][k % 2])) continue;
        walls->at[k / 2][k % 2] = wall;
        return MSS_OK;
    }
    static const char *const choices[] = {"left or right", "left, right, bottom or top",
                                          "left, right, bottom, top, front or back"};
    return MISTAKE(scope->error, line, left.outer.start, "%s has no such side; write %s",
                   SHOWN(left.name), choices[field->span.axis_count - 1]);
}

static void place_axes(Scope *scope, const Symbol *field, const Walls *walls) {
    for (size_t k = 0; k < 2 * field->span.axis_count; k++) {
        const Wall *wall = &walls->at[k / 2][k % 2];
        Axis *axis = &scope->axes[field->span.axes[k / 2]].axis;
        if (wall->line) axis->periodic = false;
        if (wall->line && wall->edge == EDGE_ZERO_FLUX) axis->at_face[k % 2] = true;
    }
}

static mss_status find_end(const Scope *scope, const Symbol *field, size_t a, int side, Wall wall,
                           EndKind *end) {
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
    static const EndKind ends[] = {[EDGE_PERIODIC] = END_PERIODIC,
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
        if (field->role != VARIABLE || !field->span.axis_count) continue;
        EndRule rule = {.grid = span_grid(scope, field->span)};
        for (size_t a = 0; a < field->span.axis_count; a++)
            for (int side = LOW; side <= HIGH; side++)
                TRY(find_end(scope, field, a, side, walls[s].at[a][side], &rule.ends[a][side]));
        field->rule = domain_rule(scope->graph->domain, rule);
    }
    return graph_status(scope->graph, scope->error);
}

static bool reads_fields(Graph *graph, NodeId root) {
    NodeList walk = graph_walk_locally(graph, ONE_ROOT(root));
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
    TRY(parse_field(scope, (ParseContext){.line = line}, variable->span, value));
    if (reads_fields(scope->graph, *value))
        return MISTAKE(scope->error, line, line->value,
                       "a field has no value of its own at a wall; use the position, the time, "
                       "parameters, scalars, means or fixed nodes such as u[0]");
    double margin = axis_margin(axis, side);
    *value =
        at_place(scope->graph, *value, a, side == LOW ? -margin : (double)(axis->n - 1) + margin);
    return MSS_OK;
}

static NodeId weight(Graph *graph, RuleId rule, size_t a, int kind) {
    return graph_field(graph, OP_WEIGHT, (long)a * WEIGHT_KINDS + kind, rule);
}

/* The variable as the formulas of walls see it. In a mean, the last node stands in for a wall that
 * has a formula, whose value may depend on that mean. */
static NodeId bare_variable(Graph *graph, const Symbol *variable, const Walls *walls) {
    EndRule rule = graph->domain->rules[variable->rule];
    for (size_t k = 0; k < 2 * variable->span.axis_count; k++)
        if (walls->at[k / 2][k % 2].has_value) rule.ends[k / 2][k % 2] = END_REPEAT;
    return graph_field(graph, variable->rule ? OP_STATE_FIELD : OP_STATE, variable->slot,
                       domain_rule(graph->domain, rule));
}

/* The variable at the current node, as an expression that holds its walls' values when it is
 * shifted beyond them. The intermediates in their formulas must have been read. */
static mss_status walled_variable(const Scope *scope, const Symbol *variable, const Walls *walls,
                                  NodeId *value) {
    Graph *graph = scope->graph;
    NodeId leaf = *value = graph_field(graph, variable->rule ? OP_STATE_FIELD : OP_STATE,
                                       variable->slot, variable->rule);
    EndRule rule = graph->domain->rules[variable->rule];
    for (size_t a = variable->span.axis_count; a-- > 0;) {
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

/* An intermediate whose text is being searched for the others that it uses. */
typedef struct {
    Symbol *symbol;
    Token next;
    long open_brackets;
} DependencyScan;

static DependencyScan start_search(Symbol *symbol) {
    symbol->progress = BEING_READ;
    return (DependencyScan){symbol, token_at(symbol->line->value), 0};
}

/* Stops at the name of the next intermediate that has not been read, if there is one. */
static Symbol *next_unread(const Scope *scope, DependencyScan *search) {
    for (; search->next.kind != TOKEN_END; search->next = token_after(search->next)) {
        Token token = search->next;
        search->open_brackets += (token.kind == '[') - (token.kind == ']');
        if (token.kind != TOKEN_NAME) continue;
        if (token_after(token).kind == '(' && !takes_delay(scope, (ParseContext){0}, token))
            continue;
        if (search->open_brackets && axis_named(scope, token) < scope->axis_count) continue;
        Symbol *symbol = scope_find(scope, token);
        if (symbol && symbol->role == INTERMEDIATE && symbol->progress != READ) return symbol;
    }
    return NULL;
}

/* Depth first, on a stack of its own, because a chain of definitions may be very long. */
static mss_status read_intermediate(const Scope *scope, Symbol *symbol, DependencyScan *stack) {
    size_t depth = 0;
    stack[depth++] = start_search(symbol);
    while (depth) {
        DependencyScan *top = &stack[depth - 1];
        Symbol *needed = next_unread(scope, top);
        if (!needed) {
            TRY(parse_field(
                scope, (ParseContext){top->symbol->line, .may_average = true, .may_be_noisy = true},
                top->symbol->span, &top->symbol->value));
            top->symbol->progress = READ;
            depth--;
        } else if (needed->progress == UNREAD) {
            stack[depth++] = start_search(needed);
        } else {
            return MISTAKE(scope->error, top->symbol->line, top->next.start,
                           "%s is defined in terms of itself; break the cycle, or add a prime if "
                           "a time derivative was meant",
                           SHOWN(needed->name));
        }
    }
    return MSS_OK;
}

/* The intermediates that a wall's formula uses are read with bare variables, and again later. */
static mss_status read_variables(Scope *scope, const Walls *walls, DependencyScan *stack,
                                 NodeId *values) {
    for (size_t k = 0; k < scope->count; k++)
        if (scope->symbols[k].role == VARIABLE)
            scope->symbols[k].value = bare_variable(scope->graph, &scope->symbols[k], &walls[k]);
    scope->reading_walls = true;
    for (size_t k = 0; k < scope->count; k++)
        for (size_t w = 0; w < 2 * scope->symbols[k].span.axis_count; w++) {
            const Wall *wall = &walls[k].at[w / 2][w % 2];
            DependencyScan search = {.next = token_at(wall->has_value ? wall->line->value : "")};
            for (Symbol *needed; (needed = next_unread(scope, &search));)
                TRY(read_intermediate(scope, needed, stack));
        }
    for (size_t k = 0; k < scope->count; k++)
        if (scope->symbols[k].role == VARIABLE)
            TRY(walled_variable(scope, &scope->symbols[k], &walls[k], &values[k]));
    scope->reading_walls = false;
    for (size_t k = 0; k < scope->count; k++) {
        if (scope->symbols[k].role == VARIABLE) scope->symbols[k].value = values[k];
        if (scope->symbols[k].role == INTERMEDIATE) scope->symbols[k].progress = UNREAD;
    }
    return MSS_OK;
}

mss_status read_definitions(Scope *scope, const Walls *walls) {
    SCOPED DependencyScan *stack = new_array(scope->count, sizeof *stack);
    SCOPED NodeId *values = new_array(scope->count, sizeof *values);
    if (!stack || !values) return OUT_OF_MEMORY(scope->error);
    TRY(read_variables(scope, walls, stack, values));
    for (size_t k = 0; k < scope->count; k++) {
        Symbol *symbol = &scope->symbols[k];
        if (symbol->role == INTERMEDIATE && symbol->progress == UNREAD)
            TRY(read_intermediate(scope, symbol, stack));
    }
    return MSS_OK;
}
