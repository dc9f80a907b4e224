#include "equations/meaning/initial.h"

#include <math.h>

#include "base/memory.h"
#include "equations/graph/evaluate.h"
#include "equations/graph/moves.h"
#include "equations/meaning/parser.h"

/* The number of the equation that holds this place of the state. */
static size_t variable_at(const System *system, long slot) {
    size_t low = 0, high = system->variable_names.count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        if (system->equations[middle].slot <= slot)
            low = middle;
        else
            high = middle;
    }
    return low;
}

/* given[k] is whether a line above has set variable k. */
static mss_status check_order(System *system, const SourceLine *line, NodeId value,
                              const bool *given, Error *error) {
    Terms walk = graph_walk_from(&system->graph, value, ON_STATE);
    const char *missing = NULL;
    for (size_t k = 0; k < walk.count; k++) {
        const Node *node = &system->graph.nodes[walk.items[k].node];
        size_t variable = variable_at(system, node->slot);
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
    if ((left.span.rank && !same_span(left.span, variable->span)) ||
        (left.index && !variable->span.rank))
        return MISTAKE(scope->error, line, left.index,
                       "these are not the indices of %s; write them as in its equation",
                       SHOWN(left.name));
    *formula = (Formula){.slot = variable->slot, .rule = variable->rule};
    TRY(parse_field(scope, (Place){line, .in_initial = true}, variable->span, &formula->value));
    TRY(check_order(system, line, formula->value, given, scope->error));
    given[variable_at(system, variable->slot)] = true;
    if (!left.index || left.span.rank) return MSS_OK;
    long node = 0;
    TRY(parse_node_number(scope, line, left, variable->span, &node));
    *formula =
        (Formula){pinned(&system->graph, formula->value, node), variable->slot + node, NO_RULE};
    return MSS_OK;
}

mss_status read_initial(System *system, const Scope *scope, const SourceSection *section) {
    bool *given = new_array(system->variable_names.count, sizeof *given);
    system->initial = (Formulas){new_array(section->count, sizeof(Formula)), section->count};
    mss_status status = given && system->initial.items ? MSS_OK : OUT_OF_MEMORY(scope->error);
    for (size_t k = 0; status == MSS_OK && k < section->count; k++)
        status = read_line(system, scope, &section->lines[k], given, &system->initial.items[k]);
    free(given);
    return status;
}

struct Initial {
    Graph graph;
    Formulas formulas;
    Terms *walks; /* of each formula, made beforehand because a walk writes to the graph */
    const SourceLine *lines;
    size_t noise_count;
};

mss_status initial_take(System *system, const SourceSection *section, Initial **taken,
                        Error *error) {
    if (!system->initial.count) return MSS_OK;
    Initial *initial = *taken = malloc(sizeof *initial);
    if (!initial) return OUT_OF_MEMORY(error);
    *initial =
        (Initial){system->graph, system->initial, new_array(system->initial.count, sizeof(Terms)),
                  section->lines, system->noise_count};
    system->graph = (Graph){0};
    system->initial = (Formulas){0};
    if (!initial->walks) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < initial->formulas.count; k++)
        initial->walks[k] =
            graph_walk_all(&initial->graph, ONE_ROOT(initial->formulas.items[k].value));
    return graph_status(&initial->graph, error);
}

bool initial_uses(const Initial *initial, size_t parameter) {
    for (const Terms *walk = initial->walks; walk < initial->walks + initial->formulas.count;
         walk++)
        for (size_t k = 0; k < walk->count; k++) {
            const Node *node = &initial->graph.nodes[walk->items[k].node];
            if ((node->op == OP_PARAMETER || node->op == OP_PARAMETER_FIELD) &&
                parameter - (size_t)node->slot <
                    (size_t)node_count(&initial->graph, walk->items[k].node))
                return true;
        }
    return false;
}

size_t initial_noise_count(const Initial *initial) {
    return initial->noise_count;
}

mss_status initial_apply(const Initial *initial, const double *parameters, const double *noise,
                         double *state, Error *error) {
    const Graph *graph = &initial->graph;
    for (size_t k = 0; k < initial->formulas.count; k++) {
        Formula formula = initial->formulas.items[k];
        GridId grid = grid_of_rule(graph, formula.rule);
        size_t count = (size_t)grid_at(graph, grid)->count;
        double *values =
            walk_values(graph, &initial->walks[k], (Inputs){parameters, state, noise}, grid);
        if (!values) return OUT_OF_MEMORY(error);
        copy_doubles(state + formula.slot, values, count);
        free(values);
        for (size_t node = 0; node < count; node++)
            if (!isfinite(state[(size_t)formula.slot + node]))
                return MISTAKE(error, &initial->lines[k], initial->lines[k].value,
                               "the value at node %zu is not finite; change the formula", node);
    }
    return MSS_OK;
}

void initial_free(Initial *initial) {
    if (!initial) return;
    for (size_t k = 0; initial->walks && k < initial->formulas.count; k++)
        free(initial->walks[k].items);
    free(initial->walks);
    free(initial->formulas.items);
    domain_free(initial->graph.domain);
    graph_free(&initial->graph);
    free(initial);
}
