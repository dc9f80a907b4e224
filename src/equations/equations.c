/* Text becomes a system of expressions (meaning/), which is differentiated (derivatives/) and
 * written as C (plugin.c and code/). cache/ compiles the C and keeps the result. */
#include "equations/equations.h"

#include <stdlib.h>

#include "equations/meaning/initial.h"
#include "equations/plugin.h"

/* Counted in multiplications. The library's functions take one lane at a time, and the rest take a
 * whole block. */
static double operation_cost(Op op) {
    enum { DIVISION = 6, EXPONENTIAL = 300, CALL = 600 };
    if (op < OP_SUM || op == OP_IDLE_MEAN) return 0;
    if (op == OP_EXP || op == OP_LOG) return EXPONENTIAL;
    if (op == OP_DIVIDE || op == OP_MOD || op == OP_SQRT) return DIVISION;
    return op <= OP_GATE || (op >= OP_MIN && op <= OP_LESS) || (op >= OP_ABS && op <= OP_FLOOR)
               ? 1
               : CALL;
}

static mss_status count_operations(System *system, double *count, Error *error) {
    Graph *graph = &system->graph;
    Terms roots = {0};
    for (size_t k = 0; k < formula_count(system); k++)
        terms_add(graph, &roots, (Term){.node = formula_at(system, k)->value});
    Terms walk = graph_walk(graph, &roots, ON_STATE);
    for (size_t k = 0; k < walk.count; k++)
        if (depends(graph, walk.items[k].node, ON_STATE))
            *count += operation_cost(graph->nodes[walk.items[k].node].op) *
                      (double)node_count(graph, walk.items[k].node);
    free(roots.items);
    free(walk.items);
    return graph_status(graph, error);
}

mss_status equations_translate(const EquationText *text, EquationCode *code, Error *error) {
    *code = (EquationCode){0};
    System system = {0};
    mss_status status = system_read(&system, text, error);
    if (status == MSS_OK) status = count_operations(&system, &code->operations, error);
    if (status == MSS_OK) status = plugin_write(&system, &code->source, &code->constants, error);
    if (status == MSS_OK) status = initial_take(&system, text->initial, &code->initial, error);
    if (status == MSS_OK) {
        code->parameter_values = system.parameter_values;
        code->parameter_count = system.parameter_names.count;
        code->ties = system.ties;
        code->additions = system.additions;
        system.additions = (Additions){0};
        code->averages = system.averages;
        system.averages = (Averages){0};
        system.parameter_values = NULL;
        system.ties = (Ties){0};
    }
    system_free(&system);
    if (status != MSS_OK) equation_code_free(code);
    return status;
}

void equation_code_free(EquationCode *code) {
    free(code->source);
    free(code->constants.numbers);
    free(code->constants.nodes);
    initial_free(code->initial);
    free(code->ties.items);
    averages_free(&code->averages);
    free(code->additions.histories);
    free(code->parameter_values);
    *code = (EquationCode){0};
}
