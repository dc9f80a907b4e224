/* Each value is computed in the outermost place that can hold it: invariants once per call, values
 * that all nodes share once per lane, and only the rest inside a loop over a grid. What crosses
 * from one grid to another is finished in an earlier stage. */
#include "equations/code/kernel.h"

#include "base/memory.h"
#include "equations/code/loops.h"

enum { MAX_PROGRAM_BYTES = 64 << 20 };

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

/* Gives a single number a variable that outlives its loop. */
static void keep(Writer *writer, NodeId id) {
    home_of(writer, id)->number = writer->kernel->plain ? 1 : ++writer->places;
    if (writer->kernel->plain) text_printf(writer->out, "double k%u;\n", id);
}

static void keep_array(Writer *writer, NodeId id) {
    home_of(writer, id)->array = writer->places + 1;
    writer->places += node_count(writer->graph, id);
}

/* Computes and keeps the values in a grid loop's body that are the same at every node. */
static void write_shared_values(Writer *writer, const Terms *body) {
    Graph *graph = writer->graph;
    Terms shared = {0};
    for (size_t k = 0; k < body->count; k++) {
        NodeId id = body->items[k].node;
        if (!depends(graph, id, BY_NODE) && is_pending(graph, id, writer))
            terms_add(graph, &shared, (Term){.node = id});
    }
    Terms needed = graph_walk_if(graph, &shared, is_pending, writer);
    if (needed.count) {
        Text *out = writer->out, definitions = {0};
        writer->out = &definitions; /* written before `keep` renames their results */
        write_pending(writer, &needed, true);
        writer->out = out;
        for (size_t k = 0; k < shared.count; k++) keep(writer, shared.items[k].node);
        open_lanes(writer, "EACH_LANE");
        text_append(out, definitions.data, definitions.length);
        for (size_t k = 0; k < shared.count; k++) {
            write_operand(writer, shared.items[k].node);
            text_printf(out, " = v%u;\n", shared.items[k].node);
        }
        text_printf(out, "}\n");
        if (definitions.failed) graph->state = GRAPH_NO_MEMORY;
        free(definitions.data);
    }
    free(shared.items);
    free(needed.items);
}

static void start_sums(Writer *writer, const Terms *roots) {
    if (!roots->count) return;
    for (size_t k = 0; k < roots->count; k++) keep(writer, roots->items[k].value);
    open_lanes(writer, "EACH_LANE");
    for (size_t k = 0; k < roots->count; k++) {
        write_operand(writer, roots->items[k].value);
        text_printf(writer->out, " = 0;\n");
    }
    text_printf(writer->out, "}\n");
}

static void start_scatters(Writer *writer, const Terms *roots) {
    for (size_t k = 0; k < roots->count; k++) {
        NodeId id = roots->items[k].value;
        long first = writer->places * lanes_of(writer);
        keep_array(writer, id);
        if (!sums_terms(writer, id))
            text_printf(writer->out, "for (long i = %ld; i < %ld; i++) w[i] = 0;\n", first,
                        writer->places * lanes_of(writer));
    }
}

static Terms body_of(Writer *writer, const Pass *pass) {
    Graph *graph = writer->graph;
    Terms roots = {0};
    for (Use use = TO_STORE; use <= TO_ARRAY; use++)
        for (size_t k = 0; k < pass->roots[use].count; k++)
            terms_add(graph, &roots, pass->roots[use].items[k]);
    Terms body = pass->grid ? graph_walk_locally(graph, &roots)
                            : graph_walk_if(graph, &roots, is_pending, writer);
    free(roots.items);
    return body;
}

/* Releases the pass's roots. */
static void write_pass(Writer *writer, Pass pass) {
    Graph *graph = writer->graph;
    if (writer->out->length > MAX_PROGRAM_BYTES) graph->state = GRAPH_TOO_LARGE;
    pass.body = body_of(writer, &pass);
    writer->grid = pass.grid;
    if (pass.grid) write_shared_values(writer, &pass.body);
    if (pass.body.count && graph->state == GRAPH_FINE) {
        start_sums(writer, &pass.roots[TO_SUM]);
        start_scatters(writer, &pass.roots[TO_SCATTER]);
        for (size_t k = 0; k < pass.roots[TO_ARRAY].count; k++)
            keep_array(writer, pass.roots[TO_ARRAY].items[k].node);
        if (pass.grid)
            write_grid_loops(writer, &pass);
        else
            write_body(writer, &pass);
    }
    for (Use use = TO_STORE; use <= TO_ARRAY; use++) free(pass.roots[use].items);
    free(pass.body.items);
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

static void write_function(Writer *writer, const char *name) {
    Graph *graph = writer->graph;
    text_printf(writer->out, "\nstatic void %s(KERNEL_ARGUMENTS) {\n", name);
    for (size_t k = 0; k < writer->all.count; k++) {
        NodeId id = writer->all.items[k].node;
        if (is_invariant(graph, id) && !is_constant(graph, id)) write_definition(writer, id);
    }
    Terms crossings = find_crossings(writer);
    while (crossings.count && graph->state == GRAPH_FINE) write_crossings(writer, &crossings);
    free(crossings.items);
    for (GridId grid = 1; grid < graph->domain->grid_count; grid++) {
        write_stores(writer, grid, false);
        write_stores(writer, grid, true);
    }
    write_stores(writer, NO_GRID, false);
    text_printf(writer->out, "}\n");
}

void kernel_write(Graph *graph, Kernel kernel, const char *name, Program *program) {
    Writer writer = {.graph = graph, .kernel = &kernel, .program = program, .out = &program->text};
    Terms roots = {0};
    for (size_t k = 0; k < kernel.count; k++)
        terms_add(graph, &roots, (Term){.node = kernel.stores[k].value});
    writer.all = graph_walk_all(graph, &roots);
    writer.homes = new_array(writer.all.count, sizeof *writer.homes);
    if (!writer.homes) graph->state = GRAPH_NO_MEMORY;
    if (graph->state == GRAPH_FINE) write_function(&writer, name);
    program->work_size = size_max(program->work_size, (size_t)(writer.places * lanes_of(&writer)));
    free(roots.items);
    free(writer.all.items);
    free(writer.homes);
    free(kernel.stores);
}
