#include "equations/meaning/objectives.h"

#include "base/memory.h"
#include "equations/graph/stencils.h"
#include "equations/meaning/parser.h"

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
    Terms walk = graph_walk_from(scope->graph, value, ON_IDLE_MEAN);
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
    TRY(parse_field(scope, (Place){line, .may_average = true}, (Span){0}, value));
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
