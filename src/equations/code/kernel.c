/* Each value is computed in the outermost place that can hold it: invariants once per call, values
 * that all nodes share once per lane, and only the rest inside a loop over a grid. What crosses
 * from one grid to another is finished in an earlier stage.
 *
 * A compiler's time grows faster than a function's length, so a long pass is cut into several
 * functions. It also gets only so many lines in all, and the passes beyond those are interpreted.
 */
#include "base/memory.h"
#include "equations/code/writer.h"
#include "equations/rewriting/speed.h"

/* In nodes of the graph. */
enum { LONGEST_WHOLE = 500, PIECE = 150, LONGEST_FUNCTION = 1200 };

/* gcc takes a few seconds for them. A function and its loops cost as much as many lines. */
enum { MOST_COMPILED_LINES = 18000, LINES_FOR_A_FUNCTION = 10, LINES_FOR_LOOPS = 60 };

static void keep_array(KernelWriter *writer, NodeId id) {
    const Node *node = &writer->graph->nodes[id];
    work_place(writer, id)->array = writer->places + 1;
    long own = node_count(writer->graph, id),
         before = is_transform(node->op) ? node_count(writer->graph, node->operand[0]) : 0;
    writer->places += own > before ? own : before;
}

static void keep_sums(KernelWriter *writer, const NodeList *roots) {
    for (size_t k = 0; k < roots->count; k++) {
        NodeId id = roots->items[k].value;
        if (writer->kernel->single)
            text_printf(writer->out, "CARRY_BACK(s%u, carried%u);\n", id, id);
        keep_total(writer, id, writer->places, "0");
        work_place(writer, id)->number = ++writer->places;
    }
}

static void start_sums(KernelWriter *writer, const NodeList *roots) {
    bool carries = writer->kernel->single && roots->count;
    if (carries) text_printf(writer->out, "unsigned long terms = 0;\n");
    for (size_t k = 0; k < roots->count; k++) {
        declare_total(writer, roots->items[k].value);
        if (carries)
            text_printf(writer->out, "Wide carried%u[PARTS] = {0};\n", roots->items[k].value);
    }
}

static void start_scatters(KernelWriter *writer, const NodeList *roots) {
    for (size_t k = 0; k < roots->count; k++) {
        NodeId id = roots->items[k].value;
        long first = writer->places * lanes_of(writer);
        keep_array(writer, id);
        if (!sums_terms(writer, id))
            text_printf(writer->out, "for (long i = %ld; i < %ld; i++) w[i] = 0;\n", first,
                        writer->places * lanes_of(writer));
    }
}

static NodeList all_roots(Graph *graph, const Pass *pass) {
    NodeList roots = {0};
    for (RootUse use = TO_STORE; use <= TO_ARRAY; use++)
        for (size_t k = 0; k < pass->roots[use].count; k++)
            node_list_add(graph, &roots, pass->roots[use].items[k]);
    return roots;
}

/* Whether a function computes it from its operands. */
static bool is_computed(const Graph *graph, NodeId id, const void *writer) {
    return !leaves_grid(graph->nodes[id].op) && !work_place(writer, id)->number;
}

static void write_statements(KernelWriter *writer, const Pass *pass) {
    for (size_t k = 0; k < pass->body.count; k++) {
        NodeId id = pass->body.items[k].node;
        if (is_invariant(writer->graph, id) && !is_constant(writer->graph, id))
            write_definition(writer, id);
    }
    start_sums(writer, &pass->roots[TO_SUM]);
    start_scatters(writer, &pass->roots[TO_SCATTER]);
    for (size_t k = 0; k < pass->roots[TO_ARRAY].count; k++)
        keep_array(writer, array_owner(writer->graph, pass->roots[TO_ARRAY].items[k]));
    if (pass->grid)
        write_grid_loops(writer, pass);
    else
        write_body(writer, pass);
    keep_sums(writer, &pass->roots[TO_SUM]);
}

static NodeList body_of(KernelWriter *writer, const Pass *pass) {
    NodeList roots = all_roots(writer->graph, pass),
             body = graph_walk_if(writer->graph, &roots, is_computed, writer);
    free(roots.items);
    return body;
}

static void free_pass(Pass *pass) {
    for (RootUse use = TO_STORE; use <= TO_ARRAY; use++) free(pass->roots[use].items);
    free(pass->body.items);
    *pass = (Pass){pass->grid, .ghosts = pass->ghosts};
}

static void write_function(KernelWriter *writer, const Pass *pass, bool inlined) {
    size_t number = writer->plugin->function_count++;
    size_t start = writer->out->length;
    if (writer->instructions.codes.count) call_instructions(writer);
    if (writer->graph->state != GRAPH_FINE) return;
    writer->grid = pass->grid;
    text_printf(writer->out, "\n%s void pass_%zu(KERNEL_ARGUMENTS) {\n",
                inlined ? "INLINE" : "APART", number);
    write_statements(writer, pass);
    text_printf(writer->out, "}\n");
    writer->plugin->compiled_lines += LINES_FOR_A_FUNCTION + (pass->grid ? LINES_FOR_LOOPS : 0);
    for (size_t k = start; k < writer->out->length; k++)
        writer->plugin->compiled_lines += writer->out->data[k] == '\n';
    text_printf(&writer->calls, "pass_%zu(KERNEL_VALUES);\n", number);
}

static bool is_new_in_piece(const Graph *graph, NodeId id, const void *context) {
    const KernelWriter *writer = context;
    return is_computed(graph, id, writer) && work_place(writer, id)->piece != writer->pieces;
}

/* The nodes that a root adds to the current piece. */
static size_t count_in(KernelWriter *writer, NodeId root) {
    NodeList walk = graph_walk_if(writer->graph, ONE_ROOT(root), is_new_in_piece, writer);
    size_t added = 0;
    for (size_t k = 0; k < walk.count; k++) {
        WorkPlace *kept = work_place(writer, walk.items[k].node);
        added += kept->piece != writer->pieces;
        kept->piece = writer->pieces;
    }
    free(walk.items);
    return added;
}

static void write_piece(KernelWriter *writer, Pass *piece) {
    piece->body = body_of(writer, piece);
    if (piece->body.count) write_function(writer, piece, false);
    free_pass(piece);
}

/* Returns the nodes in all the pieces, or SIZE_MAX if one is too long, and writes them if asked.
 * What they share is computed in each. So that this at most doubles the work, a piece goes on until
 * it is twice as long as its first root. */
static size_t cut_into_pieces(KernelWriter *writer, const Pass *pass, bool writes) {
    Pass piece = {pass->grid, .ghosts = pass->ghosts};
    size_t length = 0, longest = 0, total = 0;
    for (RootUse use = TO_STORE; use <= TO_ARRAY; use++)
        for (size_t k = 0; k < pass->roots[use].count; k++) {
            ListedNode root = pass->roots[use].items[k];
            writer->pieces += !length;
            size_t added = count_in(writer, root.node) + 1;
            if (!length) longest = size_max(PIECE, 2 * added);
            length += added, total += added;
            if (!writes && (length > LONGEST_FUNCTION || total > MOST_COMPILED_LINES))
                return SIZE_MAX;
            if (writes) node_list_add(writer->graph, &piece.roots[use], root);
            if (length < longest) continue;
            write_piece(writer, &piece);
            length = 0;
        }
    write_piece(writer, &piece);
    return total;
}

static void write_pass(KernelWriter *writer, Pass pass);

/* Computes and keeps the values in a grid loop that are the same at every node, in a pass of their
 * own: those that differ between lanes, or else the invariants. Returns them. */
static NodeList keep_shared_values(KernelWriter *writer, const Pass *pass, bool invariants) {
    Graph *graph = writer->graph;
    NodeList roots = all_roots(graph, pass), walk = graph_walk_locally(graph, &roots);
    Pass shared = {.grid = NO_GRID};
    long first = writer->places;
    size_t count = 0;
    for (size_t k = 0; k < walk.count; k++) {
        NodeId id = walk.items[k].node;
        bool wanted = invariants ? is_invariant(graph, id) && op_arity(graph->nodes[id].op)
                                 : is_pending(graph, id, writer) && !depends(graph, id, BY_NODE);
        if (!wanted) continue;
        node_list_add(graph, &shared.roots[TO_NUMBER],
                      (ListedNode){id, .value = (NodeId)writer->places++});
        walk.items[count++].node = id;
    }
    write_pass(writer, shared);
    walk.count = count;
    for (size_t k = 0; k < count; k++)
        work_place(writer, walk.items[k].node)->number = first + (long)k + 1;
    free(roots.items);
    return walk;
}

/* A compiled pass computes its own invariants, so they are forgotten afterwards. */
static void interpret_on_grid(KernelWriter *writer, Pass *pass) {
    NodeList invariants = keep_shared_values(writer, pass, true);
    free(pass->body.items);
    pass->body = body_of(writer, pass);
    for (size_t k = 0; k < pass->roots[TO_SUM].count; k++)
        work_place(writer, pass->roots[TO_SUM].items[k].value)->number = ++writer->places;
    for (size_t k = 0; k < pass->roots[TO_SCATTER].count; k++)
        keep_array(writer, pass->roots[TO_SCATTER].items[k].value);
    for (size_t k = 0; k < pass->roots[TO_ARRAY].count; k++)
        keep_array(writer, array_owner(writer->graph, pass->roots[TO_ARRAY].items[k]));
    write_instructions(writer, pass);
    for (size_t k = 0; k < invariants.count; k++)
        work_place(writer, invariants.items[k].node)->number = 0;
    free(invariants.items);
}

/* Without a grid the interpreter is nearly as fast, and once it is there it costs nothing more. */
static bool is_worth_compiling(KernelWriter *writer, const Pass *pass) {
    const PluginParts *plugin = writer->plugin;
    if (writer->kernel->single || writer->kernel->bare) return true; /* these are always short */
    if (!pass->grid && (plugin->interprets[true] || writer->instructions.codes.count)) return false;
    size_t length = pass->body.count;
    if (length > LONGEST_WHOLE && length <= MOST_COMPILED_LINES)
        length = cut_into_pieces(writer, pass, false);
    size_t copies = pass->grid ? 2 : 1; /* for the interior and the edges */
    return length <= MOST_COMPILED_LINES &&
           plugin->compiled_lines + copies * length <= MOST_COMPILED_LINES;
}

/* Adds their calls to the writer, and releases the pass's roots. */
static void write_pass(KernelWriter *writer, Pass pass) {
    if (pass.grid) free(keep_shared_values(writer, &pass, false).items);
    pass.body = body_of(writer, &pass);
    if (!pass.body.count) {
        free_pass(&pass);
        return;
    }
    bool compiles = is_worth_compiling(writer, &pass);
    if (compiles && pass.body.count > LONGEST_WHOLE)
        cut_into_pieces(writer, &pass, true);
    else if (compiles)
        write_function(writer, &pass, writer->all.count <= LONGEST_WHOLE);
    else if (pass.grid)
        interpret_on_grid(writer, &pass);
    else
        write_instructions(writer, &pass);
    free_pass(&pass);
}

/* `node` is an operand that has to be finished, for the operation `value`, by a pass over `grid`.
 */
static NodeList find_crossings(KernelWriter *writer) {
    Graph *graph = writer->graph;
    NodeList crossings = {0};
    for (size_t k = 0; k < writer->all.count; k++) {
        NodeId id = writer->all.items[k].node, operand = graph->nodes[id].operand[0];
        Op op = graph->nodes[id].op;
        if (!leaves_grid(op) || (op == OP_GATHER && is_gathered_in_place(&graph->nodes[operand])))
            continue;
        node_list_add(graph, &crossings,
                      (ListedNode){operand, id, .grid = graph->nodes[operand].grid});
    }
    return crossings;
}

static bool holds(const Graph *graph, const NodeList *terms, ListedNode term) {
    for (size_t k = 0; k < terms->count; k++)
        if (array_owner(graph, terms->items[k]) == array_owner(graph, term)) return true;
    return false;
}

/* Releases the list. */
static void write_transforms(KernelWriter *writer, NodeList transforms) {
    for (size_t k = 0; k < transforms.count && writer->graph->state == GRAPH_FINE; k++) {
        NodeId id = transforms.items[k].value;
        if (writer->instructions.codes.count) call_instructions(writer);
        if (!work_place(writer, id)->array) keep_array(writer, id);
        call_transform(writer, id);
    }
    free(transforms.items);
}

/* One pass for the crossings of the same stage and grid as the first. It takes them off the list.
 */
static void write_crossings(KernelWriter *writer, NodeList *crossings) {
    Graph *graph = writer->graph;
    size_t first = 0, left = 0;
    for (size_t k = 0; k < crossings->count; k++)
        if (graph->nodes[crossings->items[k].value].stage <
            graph->nodes[crossings->items[first].value].stage)
            first = k;
    uint32_t stage = graph->nodes[crossings->items[first].value].stage;
    Pass pass = {.grid = crossings->items[first].grid};
    NodeList transforms = {0};
    for (size_t k = 0; k < crossings->count; k++) {
        ListedNode term = crossings->items[k];
        const Node *node = &graph->nodes[term.value];
        RootUse use = node->op == OP_SUM ? TO_SUM : node->op == OP_SCATTER ? TO_SCATTER : TO_ARRAY;
        if (node->stage != stage || term.grid != pass.grid) {
            crossings->items[left++] = term;
            continue;
        }
        if (is_transform(node->op)) node_list_add(graph, &transforms, term);
        if (use != TO_ARRAY ||
            !(is_array(&graph->nodes[term.node]) || holds(graph, &pass.roots[use], term)))
            node_list_add(graph, &pass.roots[use], term);
    }
    crossings->count = left;
    write_pass(writer, pass);
    write_transforms(writer, transforms);
}

static void write_stores(KernelWriter *writer, GridId grid, bool ghosts) {
    Pass pass = {.grid = grid, .ghosts = ghosts};
    for (NodeId k = 0; k < writer->kernel->count; k++) {
        const Store *store = &writer->kernel->stores[k];
        if (grid_of_rule(writer->graph, store->rule) == grid && store->ghosts == ghosts)
            node_list_add(writer->graph, &pass.roots[TO_STORE],
                          (ListedNode){store->value, .value = k});
    }
    if (pass.roots[TO_STORE].count) write_pass(writer, pass);
}

static long write_kernel_function(KernelWriter *writer, const char *name) {
    Graph *graph = writer->graph;
    NodeList crossings = find_crossings(writer);
    while (crossings.count && graph->state == GRAPH_FINE) write_crossings(writer, &crossings);
    free(crossings.items);
    for (GridId grid = 1; grid < graph->domain->grid_count; grid++) {
        write_stores(writer, grid, false);
        write_stores(writer, grid, true);
    }
    write_stores(writer, NO_GRID, false);
    bool compiled = writer->calls.length;
    long start = writer->instructions.codes.count ? (long)call_instructions(writer) : -1;
    text_printf(writer->out, "\nstatic void %s(KERNEL_ARGUMENTS) {\n", name);
    text_append(writer->out, writer->calls.data, writer->calls.length);
    text_printf(writer->out, "}\n");
    if (writer->calls.failed) graph->state = GRAPH_NO_MEMORY;
    return compiled ? -1 : start;
}

/* Derivatives bring new chains of transforms, and new functions of the wavenumbers. */
static NodeList stored_values(Graph *graph, const Kernel *kernel) {
    NodeList roots = {0};
    for (size_t k = 0; k < kernel->count; k++)
        node_list_add(graph, &roots, (ListedNode){.node = kernel->stores[k].value});
    merge_transforms(graph, &roots);
    follow_roots(&roots);
    for (size_t k = 0; k < roots.count; k++) kernel->stores[k].value = roots.items[k].node;
    return roots;
}

long kernel_write(Graph *graph, Kernel kernel, const char *name, PluginParts *plugin) {
    KernelWriter writer = {.graph = graph,
                           .kernel = &kernel,
                           .plugin = plugin,
                           .out = kernel.single ? &plugin->march_text : &plugin->text};
    NodeList roots = stored_values(graph, &kernel);
    writer.all = graph_walk_all(graph, &roots);
    writer.work_places = new_array(writer.all.count, sizeof *writer.work_places);
    if (!writer.work_places) graph->state = GRAPH_NO_MEMORY;
    long start = graph->state == GRAPH_FINE ? write_kernel_function(&writer, name) : -1;
    plugin->work_size =
        size_max(plugin->work_size, (size_t)writer.places * (kernel.plain ? 1 : LANES));
    free(roots.items);
    free(writer.all.items);
    free(writer.work_places);
    free(writer.calls.data);
    free(kernel.stores);
    return start;
}
