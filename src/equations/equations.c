/* Text is read into a system of expressions (meaning/), which is made autonomous and cheap
 * (rewriting/), differentiated (derivatives/) and written as C (code/). */
#include "equations/equations.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "equations/code/vectors.h"
#include "equations/graph/evaluate.h"
#include "equations/graph/stencils.h"
#include "equations/meaning/sections.h"
#include "equations/rewriting/noise.h"
#include "equations/rewriting/speed.h"

struct Initial {
    Graph graph;
    Formulas formulas;
    NodeList *walks; /* of each formula, made beforehand because a walk writes to the graph */
    const SourceLine *lines;
    size_t random_count;
};

/* If the system has such formulas, takes them and its graph, after which it can only be freed.
 * The section must outlive them. */
static mss_status initial_take(System *system, const SourceSection *section, Initial **taken,
                               Error *error) {
    if (!system->initial.count) return MSS_OK;
    Initial *initial = *taken = malloc(sizeof *initial);
    if (!initial) return OUT_OF_MEMORY(error);
    *initial = (Initial){system->graph, system->initial,
                         new_array(system->initial.count, sizeof(NodeList)), section->lines,
                         system->random_count};
    system->graph = (Graph){0};
    system->initial = (Formulas){0};
    if (!initial->walks) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < initial->formulas.count; k++)
        initial->walks[k] =
            graph_walk_all(&initial->graph, ONE_ROOT(initial->formulas.items[k].value));
    return graph_status(&initial->graph, error);
}

bool initial_uses(const Initial *initial, size_t parameter) {
    for (const NodeList *walk = initial->walks; walk < initial->walks + initial->formulas.count;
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

size_t initial_random_count(const Initial *initial) {
    return initial->random_count;
}

mss_status initial_apply(const Initial *initial, const double *parameters, const double *numbers,
                         double *state, Error *error) {
    const Graph *graph = &initial->graph;
    for (size_t k = 0; k < initial->formulas.count; k++) {
        Formula formula = initial->formulas.items[k];
        GridId grid = grid_of_rule(graph, formula.rule);
        size_t count = (size_t)grid_at(graph, grid)->count;
        double *values =
            walk_values(graph, &initial->walks[k], (LeafArrays){parameters, state, numbers}, grid);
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

/* Counted in multiplications of a whole block. The interpreter calls the library's functions for
 * one lane at a time. */
static double operation_cost(const Graph *graph, NodeId id, bool interpreted) {
    enum {
        HALVING = 5, /* of a transform */
        TERM = 6,
        COMPARISON = 4,
        DIVISION = 12,
        CALL = 70,
        POWER = 300,
        INSTRUCTION = 7,
        SCALAR_CALLS = 800
    };
    Op op = graph->nodes[id].op;
    if (is_transform(op)) return HALVING * log2((double)node_count(graph, id));
    if (op < OP_SUM || op == OP_IDLE_MEAN) return 0;
    if (is_library_function(op)) return interpreted ? SCALAR_CALLS : op == OP_POW ? POWER : CALL;
    if (op == OP_DIVIDE || op == OP_MOD || op == OP_SQRT) return DIVISION;
    return interpreted ? INSTRUCTION : op == OP_GATHER ? TERM : op < OP_GATE ? 1 : COMPARISON;
}

static double count_operations(System *system, bool interpreted) {
    double count = 0;
    Graph *graph = &system->graph;
    NodeList roots = first_formulas(system, formula_count(system));
    NodeList walk = graph_walk(graph, &roots, ON_STATE);
    for (size_t k = 0; k < walk.count; k++)
        if (depends(graph, walk.items[k].node, ON_STATE))
            count += operation_cost(graph, walk.items[k].node, interpreted) *
                     (double)node_count(graph, walk.items[k].node);
    free(roots.items);
    free(walk.items);
    return count;
}

/* The longest side of a spectral grid. SIZE_MAX if a field's equation reads the state through a
 * map. A solve between walls is never stiff, and like a mean does not count. */
static size_t stencil_reach(System *system) {
    const Axis *sides = grid_at(&system->graph, spectral_grid(system))->axes;
    if (sides->n) return (size_t)position_reach((Position){{sides[0].n, sides[1].n, sides[2].n}});
    NodeList roots = first_formulas(system, system->field_count);
    NodeList walk = graph_walk_stencil(&system->graph, &roots);
    size_t reach = 0;
    for (size_t k = 0; k < walk.count; k++) {
        const Node *node = &system->graph.nodes[walk.items[k].node];
        if (is_local(node) || !node->grid || !(node->depends & ON_STATE)) continue;
        bool is_neighbour =
            node->op == OP_STATE_FIELD || node->op == OP_SHIFT ||
            (node->op == OP_GATHER && has_walls(grid_at(&system->graph, node->grid)) &&
             system->graph.nodes[node->operand[0]].op == OP_FROM_MODES);
        reach = size_max(reach, is_neighbour ? (size_t)node->reach : SIZE_MAX);
    }
    free(roots.items);
    free(walk.items);
    return reach;
}

/* From the formulas as they were written to an autonomous system of plain operations. */
static mss_status rewrite(System *system, const EquationText *text, EquationCode *code,
                          Error *error) {
    Graph *graph = &system->graph;
    rewrite_formulas(system, regroup);
    TRY(graph_status(graph, error));
    for (size_t k = 0; k < system->variable_names.count; k++)
        system->equations[k].value = collected(graph, system->equations[k].value);
    TRY(separate_averages(system, text->objectives, &code->averages, error));
    TRY(add_variables(system, text, &code->additions, error));
    TRY(find_turns(system, &code->turns, error));
    TRY(separate_noise(system, &code->multiplicative, error));
    code->additions.revised = graph->counts_walls;
    system->stencil_reach = stencil_reach(system);
    rewrite_formulas(system, resolve_shifts);
    rewrite_formulas(system, merge_transforms);
    rewrite_formulas(system, tabulate_and_share);
    return graph_status(graph, error);
}

static mss_status write_held_plugin(System *system, EquationCode *code, Error *error) {
    TRY(hold_switches(system, code->additions.phase_count + system->timed, &code->switches, error));
    if (!code->switches.count) return MSS_OK;
    rewrite_formulas(system, tabulate_and_share);
    return plugin_write(system, &code->held.source, &code->held.constants, &(bool){false}, error);
}

/* With noise all steps are equal, so no switch is held. */
static mss_status write_kick_plugin(System *system, EquationCode *code, Error *error) {
    enum { OPERATIONS_OF_A_NUMBER = 20, STAGES = 4 };
    bool interpreted = false;
    take_kicks(system);
    TRY(plugin_write(system, &code->kicks.source, &code->kicks.constants, &interpreted, error));
    double kick = count_operations(system, interpreted) * (code->multiplicative ? STAGES : 1) +
                  OPERATIONS_OF_A_NUMBER * (double)system->noise.count;
    code->operations += system->discrete ? kick : kick / STAGES;
    return MSS_OK;
}

static mss_status translate(const EquationText *text, EquationCode *code, Error *error) {
    SCOPED_BY(system_free) System system = {0};
    bool interpreted = false;
    TRY(system_read(&system, text, error));
    TRY(rewrite(&system, text, code, error));
    TRY(plugin_write(&system, &code->plugin.source, &code->plugin.constants, &interpreted, error));
    code->operations = count_operations(&system, interpreted);
    code->parameter_count = system.parameter_names.count;
    TRY((system.noise.count ? write_kick_plugin : write_held_plugin)(&system, code, error));
    TRY(graph_status(&system.graph, error));
    code->parameter_values = system.parameter_values, system.parameter_values = NULL;
    code->ties = system.ties, system.ties = (Ties){0};
    return initial_take(&system, text->initial, &code->initial, error);
}

mss_status equations_translate(const EquationText *text, EquationCode *code, Error *error) {
    *code = (EquationCode){0};
    mss_status status = translate(text, code, error);
    if (status != MSS_OK) equation_code_free(code);
    return status;
}

static void plugin_code_free(const PluginCode *code) {
    free(code->source);
    constants_free(&code->constants);
}

void equation_code_free(EquationCode *code) {
    plugin_code_free(&code->plugin);
    plugin_code_free(&code->held);
    plugin_code_free(&code->kicks);
    free(code->switches.items);
    initial_free(code->initial);
    free(code->ties.items);
    averages_free(&code->averages);
    free(code->additions.histories);
    free(code->turns.items);
    free(code->parameter_values);
    *code = (EquationCode){0};
}

mss_status equations_constants(const SourceSection *section, double *values, Ties *ties,
                               Error *error) {
    return constants_evaluate(section, values, ties, error);
}

mss_status formula_value(const char *formula, double *value, Error *error) {
    SourceLine line = {.key = "", .value = (char *)formula, .file = ""};
    Ties ties = {0};
    mss_status status = equations_constants(&(SourceSection){&line, 1}, value, &ties, error);
    free(ties.items);
    if (status != MSS_INVALID) return status;
    /* The line has no place to name, and the remedy after the cause is meant for a parameter. */
    Error mistake = *error;
    const char *cause = mistake.text + strspn(mistake.text, ": ");
    return FAIL(error, status, "%.*s", (int)strcspn(cause, ";\n"), cause);
}
