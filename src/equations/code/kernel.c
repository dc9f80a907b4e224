/* Each value is computed in the outermost place that can hold it: invariants once per call, values
 * that all nodes share once per lane, and only the rest inside a loop over a grid. What crosses
 * from one grid to another is finished in an earlier stage. */
#include "equations/code/kernel.h"

#include "base/memory.h"
#include "equations/code/instructions.h"
#include "equations/code/pass.h"

void kernel_add(Graph *graph, Kernel *kernel, Store store) {
    if (store.adds && store.value == ZERO) return;
    if (kernel->count == kernel->capacity) {
        size_t capacity = 2 * kernel->capacity + 16;
        Store *stores = realloc(kernel->stores, size_product(capacity, sizeof *stores));
        if (!stores) {
            graph->state = GRAPH_NO_MEMORY;
            return;
        }
        kernel->stores = stores;
        kernel->capacity = capacity;
    }
    kernel->stores[kernel->count++] = store;
}

void kernel_add_formula(Graph *graph, Kernel *kernel, Formula formula, bool adds) {
    kernel_add(graph, kernel, (Store){formula.value, formula.slot, formula.rule, .adds = adds});
}

/* `node` is an operand that has to be finished, for the operation `value`, by a pass over `grid`.
 */
static Terms find_crossings(Writer *writer) {
    Graph *graph = writer->graph;
    Terms crossings = {0};
    for (size_t k = 0; k < writer->all.count; k++) {
        NodeId id = writer->all.items[k].node, operand = graph->nodes[id].operand[0];
        Op op = graph->nodes[id].op;
        if (!leaves_grid(op) || (op == OP_GATHER && is_array(&graph->nodes[operand]))) continue;
        terms_add(graph, &crossings, (Term){operand, id, .grid = graph->nodes[operand].grid});
    }
    return crossings;
}

static bool holds(const Terms *terms, NodeId id) {
    for (size_t k = 0; k < terms->count; k++)
        if (terms->items[k].node == id) return true;
    return false;
}

/* One pass for the crossings of the same stage and grid as the first. It takes them off the list.
 */
static void write_crossings(Writer *writer, Terms *crossings) {
    Graph *graph = writer->graph;
    size_t first = 0, left = 0;
    for (size_t k = 0; k < crossings->count; k++)
        if (graph->nodes[crossings->items[k].value].stage <
            graph->nodes[crossings->items[first].value].stage)
            first = k;
    uint32_t stage = graph->nodes[crossings->items[first].value].stage;
    Pass pass = {.grid = crossings->items[first].grid};
    for (size_t k = 0; k < crossings->count; k++) {
        Term term = crossings->items[k];
        const Node *node = &graph->nodes[term.value];
        Use use = node->op == OP_SUM ? TO_SUM : node->op == OP_SCATTER ? TO_SCATTER : TO_ARRAY;
        if (node->stage != stage || term.grid != pass.grid)
            crossings->items[left++] = term;
        else if (use != TO_ARRAY || !holds(&pass.roots[use], term.node))
            terms_add(graph, &pass.roots[use], term);
    }
    crossings->count = left;
    write_pass(writer, pass);
}

static void write_stores(Writer *writer, GridId grid, bool ghosts) {
    Pass pass = {.grid = grid, .ghosts = ghosts};
    for (NodeId k = 0; k < writer->kernel->count; k++) {
        const Store *store = &writer->kernel->stores[k];
        if (grid_of_rule(writer->graph, store->rule) == grid && store->ghosts == ghosts)
            terms_add(writer->graph, &pass.roots[TO_STORE], (Term){store->value, .value = k});
    }
    if (pass.roots[TO_STORE].count) write_pass(writer, pass);
}

static long write_function(Writer *writer, const char *name) {
    Graph *graph = writer->graph;
    Terms crossings = find_crossings(writer);
    while (crossings.count && graph->state == GRAPH_FINE) write_crossings(writer, &crossings);
    free(crossings.items);
    for (GridId grid = 1; grid < graph->domain->grid_count; grid++) {
        write_stores(writer, grid, false);
        write_stores(writer, grid, true);
    }
    write_stores(writer, NO_GRID, false);
    bool compiled = writer->calls.length;
    long start = writer->pending.codes.count ? (long)call_instructions(writer) : -1;
    text_printf(writer->out, "\nstatic void %s(KERNEL_ARGUMENTS) {\n", name);
    text_append(writer->out, writer->calls.data, writer->calls.length);
    text_printf(writer->out, "}\n");
    if (writer->calls.failed) graph->state = GRAPH_NO_MEMORY;
    return compiled ? -1 : start;
}

long kernel_write(Graph *graph, Kernel kernel, const char *name, Program *program) {
    Writer writer = {.graph = graph, .kernel = &kernel, .program = program, .out = &program->text};
    Terms roots = {0};
    for (size_t k = 0; k < kernel.count; k++)
        terms_add(graph, &roots, (Term){.node = kernel.stores[k].value});
    writer.all = graph_walk_all(graph, &roots);
    writer.homes = new_array(writer.all.count, sizeof *writer.homes);
    if (!writer.homes) graph->state = GRAPH_NO_MEMORY;
    long start = graph->state == GRAPH_FINE ? write_function(&writer, name) : -1;
    program->work_size = size_max(program->work_size, (size_t)(writer.places * lanes_of(&writer)));
    free(roots.items);
    free(writer.all.items);
    free(writer.homes);
    free(writer.calls.data);
    free(kernel.stores);
    return start;
}
