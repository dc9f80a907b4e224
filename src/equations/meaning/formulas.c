/* The sections of formulas beside the equations: objectives, symmetries, conserved quantities and
 * the start. */
#include <math.h>

#include "base/memory.h"
#include "equations/graph/stencils.h"
#include "equations/meaning/sections.h"

/* Whether its time average is the same if the idle means in it are taken for time averages. */
static bool is_linear_in_idle_means(const Graph *graph, const Node *node) {
    Op op = node->op;
    if (!(node->depends & ON_IDLE_MEAN) || op == OP_ADD || op == OP_IDLE_MEAN || op == OP_AVERAGE ||
        leaves_grid(op))
        return true;
    bool varies[2] = {depends(graph, node->operand[0], ON_STATE),
                      depends(graph, node->operand[1], ON_STATE)};
    return ((op == OP_MULTIPLY || op == OP_GATE) && !varies[0]) ||
           ((op == OP_MULTIPLY || op == OP_DIVIDE) && !varies[1]);
}

/* The mean of a single number is that number. Whoever writes (z - mean(z))^2 wants a variance. */
static mss_status refuse_idle_means(const Scope *scope, const SourceLine *line, NodeId value) {
    NodeList walk = graph_walk_from(scope->graph, value, ON_IDLE_MEAN);
    bool harmless = true;
    for (size_t k = 0; k < walk.count; k++)
        harmless &= is_linear_in_idle_means(scope->graph, &scope->graph->nodes[walk.items[k].node]);
    free(walk.items);
    if (harmless) return MSS_OK;
    Token at = token_at(line->value);
    while (at.kind != TOKEN_END && !token_is(at, "mean")) at = token_after(at);
    return MISTAKE(scope->error, line, at.kind ? at.start : line->value,
                   "mean() is taken over the grid at one time, and here of a single number; for a "
                   "time average write average(...), as in average((z - average(z))^2)");
}

static mss_status read_objective(System *system, const Scope *scope, const SourceLine *line,
                                 NodeId *value) {
    TextList *names = &system->objective_names;
    if (find_name(line->key, (const char *const *)names->items, names->count) < names->count)
        return MISTAKE(scope->error, line, line->key,
                       "this objective is already defined; remove or rename one of the two");
    list_add(names, "%s", line->key);
    TRY(parse_field(scope, (ParseContext){line, .may_average = true}, (AxisSpan){0}, value));
    return refuse_idle_means(scope, line, *value);
}

static NodeId default_objective(System *system, const Scope *scope, size_t k) {
    const char *name = system->variable_names.items[k];
    const Symbol *variable = scope_find(scope, (Token){TOKEN_NAME, name, strlen(name)});
    list_add(&system->objective_names, "%s", name);
    return grid_mean(scope->graph, grid_of_rule(scope->graph, variable->rule), variable->value);
}

mss_status read_objectives(System *system, const Scope *scope, const SourceSection *section) {
    size_t count = section->count ? section->count : system->variable_names.count;
    system->objectives = new_array(count, sizeof *system->objectives);
    if (!system->objectives) return OUT_OF_MEMORY(scope->error);
    for (size_t k = 0; k < count; k++) {
        Formula *objective = &system->objectives[k];
        objective->slot = (long)k;
        if (section->count)
            TRY(read_objective(system, scope, &section->lines[k], &objective->value));
        else
            objective->value = default_objective(system, scope, k);
    }
    return system->objective_names.failed ? OUT_OF_MEMORY(scope->error) : MSS_OK;
}

enum { MOST_DECLARED = 32 };

static mss_status too_many(const Scope *scope, const SourceLine *line) {
    return MISTAKE(scope->error, line, line->key, "a section declares at most %d; remove some",
                   MOST_DECLARED);
}

static mss_status read_timeless(const Scope *scope, const SourceLine *line, AxisSpan span,
                                NodeId *value) {
    TRY(parse_field(scope, (ParseContext){.line = line}, span, value));
    if (!depends(scope->graph, *value, ON_TIME)) return MSS_OK;
    return MISTAKE(
        scope->error, line, line->value,
        "this cannot use the time t or a delay; write it in the variables and parameters alone");
}

static mss_status read_conserved(System *system, const Scope *scope, const SourceSection *section) {
    if (section->count > MOST_DECLARED) return too_many(scope, section->lines + MOST_DECLARED);
    system->conserved = (Formulas){new_array(section->count, sizeof(Formula)), section->count};
    if (!system->conserved.items) return OUT_OF_MEMORY(scope->error);
    for (size_t k = 0; k < section->count; k++)
        TRY(read_timeless(scope, &section->lines[k], (AxisSpan){0},
                          &system->conserved.items[k].value));
    return MSS_OK;
}

/* The formulas of the symmetry with this name, which start as zeros. NULL if there are too many. */
static Formula *symmetry_named(System *system, Token name, Token names[MOST_DECLARED]) {
    size_t width = system->variable_names.count, count = system->symmetry_count, k = 0;
    while (k < count && !same_text(names[k], name)) k++;
    if (k == MOST_DECLARED) return NULL;
    Formula *formulas = system->symmetries.items + k * width;
    if (k < count) return formulas;
    names[k] = name;
    for (size_t v = 0; v < width; v++)
        formulas[v] = (Formula){ZERO, system->equations[v].slot, system->equations[v].rule};
    system->symmetries.count += width;
    system->symmetry_count++;
    return formulas;
}

static mss_status read_symmetries(System *system, const Scope *scope,
                                  const SourceSection *section) {
    Token names[MOST_DECLARED] = {0};
    system->symmetry_count = 0;
    system->symmetries.items = new_array(
        size_min(section->count, MOST_DECLARED) * system->variable_names.count, sizeof(Formula));
    if (!system->symmetries.items) return OUT_OF_MEMORY(scope->error);
    for (size_t k = 0; k < section->count; k++) {
        const SourceLine *line = &section->lines[k];
        LeftSide left;
        TRY(left_side_read(scope, line, &left));
        const Symbol *variable = scope_find(scope, left.name);
        if (!left.outer.kind || !variable || variable->role != VARIABLE ||
            (left.index && !(left.span.axis_count && same_span(left.span, variable->span))))
            return MISTAKE(scope->error, line, left.name.start,
                           "name the symmetry and a variable that it moves, as in turn(x) = -y or "
                           "turn(u[i]) = -v[i]");
        Formula *formula = symmetry_named(system, left.outer, names);
        if (!formula) return too_many(scope, line);
        while (formula->slot != variable->slot) formula++;
        TRY(read_timeless(scope, line, variable->span, &formula->value));
    }
    return MSS_OK;
}

mss_status read_declarations(System *system, const Scope *scope, const EquationText *text) {
    TRY(read_symmetries(system, scope, text->symmetries));
    return read_conserved(system, scope, text->conserved);
}

/* given[k] is whether a line above has set variable k. */
static mss_status require_given_above(System *system, const SourceLine *line, NodeId value,
                                      const bool *given, Error *error) {
    NodeList walk = graph_walk_from(&system->graph, value, ON_STATE);
    const char *missing = NULL;
    for (size_t k = 0; k < walk.count; k++) {
        const Node *node = &system->graph.nodes[walk.items[k].node];
        size_t variable = equation_at(system, node->slot);
        if ((node->op == OP_STATE || node->op == OP_STATE_FIELD) && !given[variable])
            missing = system->variable_names.items[variable];
    }
    free(walk.items);
    if (!missing) return MSS_OK;
    return MISTAKE(error, line, line->value,
                   "this uses the variable %s, which has no start yet; give it one on a line above",
                   shown_text(missing, strlen(missing)).text);
}

static mss_status read_line(System *system, const Scope *scope, const SourceLine *line, bool *given,
                            Formula *formula) {
    LeftSide left;
    TRY(left_side_read(scope, line, &left));
    const Symbol *variable = scope_find(scope, left.name);
    if (!variable || variable->role != VARIABLE || left.is_rate || left.outer.kind)
        return MISTAKE(scope->error, line, left.name.start,
                       "name a variable that has an equation, as in x = 1 or u[i] = sin(x)");
    if ((left.span.axis_count && !same_span(left.span, variable->span)) ||
        (left.index && !variable->span.axis_count))
        return MISTAKE(scope->error, line, left.index,
                       "these are not the indices of %s; write them as in its equation",
                       SHOWN(left.name));
    *formula = (Formula){.slot = variable->slot, .rule = variable->rule};
    TRY(parse_field(scope, (ParseContext){line, .in_initial = true}, variable->span,
                    &formula->value));
    TRY(require_given_above(system, line, formula->value, given, scope->error));
    given[equation_at(system, variable->slot)] = true;
    if (!left.index || left.span.axis_count) return MSS_OK;
    long node = 0;
    TRY(parse_node_number(scope, line, left, variable->span, &node));
    *formula =
        (Formula){at_node(&system->graph, formula->value, node), variable->slot + node, NO_RULE};
    return MSS_OK;
}

mss_status read_initial(System *system, const Scope *scope, const SourceSection *section) {
    SCOPED bool *given = new_array(system->variable_names.count, sizeof *given);
    system->initial = (Formulas){new_array(section->count, sizeof(Formula)), section->count};
    if (!given || !system->initial.items) return OUT_OF_MEMORY(scope->error);
    for (size_t k = 0; k < section->count; k++)
        TRY(read_line(system, scope, &section->lines[k], given, &system->initial.items[k]));
    return MSS_OK;
}
