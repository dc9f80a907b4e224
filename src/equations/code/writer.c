#include "equations/code/writer.h"

#include <math.h>
#include <stdio.h>

/* Printed from integers only: exact, and free of the locale's decimal point. */
static void spell_constant(Text *out, double value) {
    if (!isfinite(value)) {
        text_printf(out, "(double)%s", isnan(value) ? "NAN" : value > 0 ? "INFINITY" : "-INFINITY");
    } else if (fabs(value) < 1e9 && value == floor(value)) {
        text_printf(out, "%ld.0", (long)value);
    } else {
        int exponent;
        unsigned long long digits = (unsigned long long)ldexp(frexp(fabs(value), &exponent), 53);
        text_printf(out, "%s0x%llxp%d", value < 0 ? "-" : "", digits, exponent - 53);
    }
}

static size_t last_axis(const KernelWriter *writer) {
    return grid_at(writer->graph, writer->grid)->axis_count - 1;
}

/* The start of the array that holds a field with lanes. */
static void spell_array(const KernelWriter *writer, NodeId id) {
    const Node *node = &writer->graph->nodes[id];
    if (!work_place(writer, id)->array)
        text_printf(writer->out, "(%s + %ld)", node->op == OP_STATE_FIELD ? "u" : "x",
                    node->slot * lanes_of(writer));
    else
        text_printf(writer->out, "(w + %ld)",
                    (work_place(writer, id)->array - 1) * lanes_of(writer));
}

void call_transform(KernelWriter *writer, NodeId id) {
    Graph *graph = writer->graph;
    Node node = graph->nodes[id];
    const Fourier *fourier = grid_at(graph, (GridId)node.slot)->fourier;
    const Kernel *kernel = writer->kernel;
    LaneLayout kind = kernel->plain ? PLAIN_VECTOR : kernel->single ? SINGLE_BLOCK : DOUBLE_BLOCK;
    KernelWriter caller = *writer;
    caller.out = &writer->calls;
    text_printf(caller.out, "TRANSFORM(%zu, %d, %d, ",
                place_of_fourier(graph, writer->plugin, fourier), kind, node.op == OP_FROM_MODES);
    spell_array(&caller, is_array(&graph->nodes[node.operand[0]]) ? node.operand[0] : id);
    text_printf(caller.out, ", ");
    spell_array(&caller, id);
    text_printf(caller.out, ", w + %ld);\n", writer->places * lanes_of(writer));
    size_t work = (size_t)writer->places * (kernel->plain ? 1 : LANES) + fourier->work_sizes[kind];
    writer->plugin->work_size = size_max(writer->plugin->work_size, work);
}

static bool is_read_by_line(const Node *leaf) {
    return leaf->op == OP_STATE_FIELD || leaf->op == OP_VECTOR_FIELD;
}

void spell_line(const KernelWriter *writer, NodeId id) {
    const Node *leaf = &writer->graph->nodes[id];
    Text *out = writer->out;
    text_printf(out, "const long f%u = node_%u(", id, leaf->rule);
    for (size_t a = 0; a < last_axis(writer); a++)
        text_printf(out, "i%zu %+ld, ", a, leaf->offset.along[a]);
    text_printf(out, "0);\n");
    if (!is_read_by_line(leaf)) return;
    text_printf(out, "const Real *const r%u = f%u < 0 ? (Real *)zeros : %s + (%ld + f%u) * %d;\n",
                id, id, leaf->op == OP_STATE_FIELD ? "u" : "x", leaf->slot, id, lanes_of(writer));
}

/* The number of the node that it reads, under a rule that always finds one. */
static void spell_node(const KernelWriter *writer, NodeId id) {
    const Node *leaf = &writer->graph->nodes[id];
    size_t last = last_axis(writer);
    if (last) text_printf(writer->out, "f%u + ", id);
    if (writer->at_edge) text_printf(writer->out, "along_%u_%zu", leaf->rule, last);
    text_printf(writer->out, "(i %+ld)", leaf->offset.along[last]);
}

static void spell_field(const KernelWriter *writer, NodeId id) {
    const Node *leaf = &writer->graph->nodes[id];
    const char *array = leaf->op == OP_STATE_FIELD ? "u" : "x";
    size_t last = last_axis(writer);
    long offset = leaf->offset.along[last], first = last ? 0 : leaf->slot;
    int lanes = lanes_of(writer);
    char line[16];
    snprintf(line, sizeof line, "r%u", id);
    if (last) array = line;
    if (writer->at_edge)
        text_printf(writer->out, "%s(row(%s + %ld, along_%u_%zu(i %+ld), %d), 0)", at_of(writer),
                    array, first * lanes, leaf->rule, last, offset, lanes);
    else if (lanes == 1 && offset)
        text_printf(writer->out, "apart(%s %+ld)[i]", array, first + offset);
    else
        text_printf(writer->out, "%s(%s, i %+ld)", at_of(writer), array, first + offset);
}

bool maps_in_rows(const KernelWriter *writer, NodeId id) {
    const Node *node = &writer->graph->nodes[id];
    const Grid *list = grid_at(writer->graph, writer->grid);
    const NodeMap *maps = writer->graph->domain->maps;
    if (!is_list(list) || !has_many_terms(writer->graph, list) || node->slot == SAME_NODE ||
        position_reach(node->offset) || sums_terms(writer, id))
        return false;
    const int32_t *nodes = maps[node->slot].nodes, *parents = maps[list->to_parent].nodes;
    for (long i = 1; i < list->count; i++)
        if (parents[i] == parents[i - 1] && nodes[i] != nodes[i - 1] + 1) return false;
    return true;
}

/* Up to the number of the node that `id` maps, after which a bracket is open. */
static void open_map(const KernelWriter *writer, NodeId id) {
    MapId map = (MapId)writer->graph->nodes[id].slot;
    if (maps_in_rows(writer, id))
        text_printf(writer->out, "(row%u + ", id);
    else
        text_printf(writer->out, "(long)*(nodes + %zu + ",
                    place_of_map(writer->graph, writer->plugin, map));
}

static void spell_crossing(const KernelWriter *writer, NodeId id) {
    const Node *node = &writer->graph->nodes[id];
    bool mapped = node->op == OP_GATHER && node->slot != SAME_NODE;
    NodeId source = node->op == OP_GATHER ? node->operand[0] : id;
    const Node *field = &writer->graph->nodes[source];
    bool spreads = field->op == OP_PARAMETER_FIELD && is_gathered_in_place(field);
    if (spreads) {
        text_printf(writer->out, "%s(ONE((p + %ld), ", writer->kernel->plain ? "" : "SPREAD",
                    field->slot);
    } else {
        text_printf(writer->out, "%s(", at_of(writer));
        spell_array(writer, source);
        text_printf(writer->out, ", ");
    }
    if (mapped && sums_terms(writer, id)) {
        text_printf(writer->out, "parent");
    } else {
        if (mapped) open_map(writer, id);
        spell_node(writer, id);
        if (mapped) text_printf(writer->out, ")");
    }
    text_printf(writer->out, spreads ? "))" : ")");
}

static void spell_mask(const KernelWriter *writer, NodeId id) {
    const Node *leaf = &writer->graph->nodes[id];
    size_t last = last_axis(writer);
    if (last) text_printf(writer->out, "f%u >= 0 && ", id);
    if (writer->at_edge)
        text_printf(writer->out, "along_%u_%zu(i %+ld) >= 0", leaf->rule, last,
                    leaf->offset.along[last]);
    else
        text_printf(writer->out, "1");
}

/* A constant, a parameter, or whether that is the chosen one. */
static void spell_without_lanes(const KernelWriter *writer, NodeId id) {
    const Node *leaf = &writer->graph->nodes[id];
    if (leaf->op == OP_TABLE)
        text_printf(writer->out, "numbers[%zu",
                    place_of_table(writer->graph, writer->plugin, (size_t)leaf->slot));
    else
        text_printf(writer->out, "%s%ld", leaf->depends & ON_CHOICE ? "chosen == " : "p[",
                    leaf->slot);
    if (leaf->depends & BY_NODE) {
        text_printf(writer->out, " + ");
        spell_node(writer, id);
    }
    if (!(leaf->depends & ON_CHOICE)) text_printf(writer->out, "]");
}

/* For a leaf, a gather or a scatter. */
static void spell_leaf(const KernelWriter *writer, NodeId id) {
    const Node *leaf = &writer->graph->nodes[id];
    if (leaf->op == OP_CONSTANT)
        spell_constant(writer->out, leaf->value);
    else if (leaves_grid(leaf->op))
        spell_crossing(writer, id);
    else if (is_read_by_line(leaf))
        spell_field(writer, id);
    else if (leaf->depends & BY_LANE)
        text_printf(writer->out, "%s(%s, %ld)", at_of(writer), leaf->op == OP_STATE ? "u" : "x",
                    leaf->slot);
    else if (leaf->op == OP_FREE)
        spell_mask(writer, id);
    else
        spell_without_lanes(writer, id);
}

void open_lanes(const KernelWriter *writer) {
    text_printf(writer->out, "%s {\n", writer->kernel->plain ? "" : "EACH_PART");
}

void declare_total(const KernelWriter *writer, NodeId id) {
    text_printf(writer->out,
                writer->kernel->plain ? "double s%u = 0;\n" : "Part s%u[PARTS] = {0};\n", id);
}

void write_total(const KernelWriter *writer, NodeId id) {
    text_printf(writer->out, "s%u%s", id, writer->kernel->plain ? "" : "[l / PART_LANES]");
}

void keep_total(const KernelWriter *writer, NodeId id, long place, const char *plus) {
    open_lanes(writer);
    text_printf(writer->out, "%s(w, %ld + %s) = ", at_of(writer), place, plus);
    write_total(writer, id);
    text_printf(writer->out, ";\n}\n");
}

void carry_totals(const KernelWriter *writer, const Pass *pass) {
    const NodeList *sums = &pass->roots[TO_SUM];
    if (!writer->kernel->single || !sums->count) return;
    text_printf(writer->out, "if (++terms %% CARRIED_TERMS == 0) {\n");
    for (size_t k = 0; k < sums->count; k++)
        text_printf(writer->out, "CARRY(s%u, carried%u);\n", sums->items[k].value,
                    sums->items[k].value);
    text_printf(writer->out, "}\n");
}

static void write_operand(const KernelWriter *writer, NodeId id) {
    long place = work_place(writer, id)->number;
    if (is_constant(writer->graph, id))
        spell_leaf(writer, id);
    else if (place)
        text_printf(writer->out, "%s(w, %ld)", at_of(writer), place - 1);
    else
        text_printf(writer->out, "v%u", id);
}

/* In a block as a Part, also where it is the same in all lanes. */
static void write_lanes(const KernelWriter *writer, NodeId id) {
    bool spreads = !writer->kernel->plain && !depends(writer->graph, id, BY_LANE);
    if (spreads) text_printf(writer->out, "SPREAD(");
    write_operand(writer, id);
    if (spreads) text_printf(writer->out, ")");
}

static bool is_product_on_grid(const Node *node) {
    return node->op == OP_MULTIPLY && node->grid && !node->exact;
}

/* Left to itself, a compiler fuses other products with their sums at the edges of a grid than
 * inside it, and a uniform state would not stay uniform. False if the sum has no product. */
static bool write_fused(const KernelWriter *writer, NodeId id) {
    const Node *nodes = writer->graph->nodes, *sum = &nodes[id];
    size_t side = !is_product_on_grid(&nodes[sum->operand[0]]);
    const Node *term = &nodes[sum->operand[side]];
    if (sum->op != OP_ADD || !is_product_on_grid(term)) return false;
    bool negated =
        nodes[term->operand[0]].value == -1 && is_product_on_grid(&nodes[term->operand[1]]);
    if (negated) term = &nodes[term->operand[1]];
    text_printf(writer->out, "const double v%u = FUSED(%s", id, negated ? "- " : "");
    NodeId operands[] = {term->operand[0], term->operand[1], sum->operand[1 - side]};
    for (size_t k = 0; k < 3; k++) {
        write_operand(writer, operands[k]);
        text_printf(writer->out, k < 2 ? ", " : ");\n");
    }
    return true;
}

/* Up to its first operand. */
static void open_call(const KernelWriter *writer, const Node *node, bool is_part) {
    const char *name = operations[node->op].c_name;
    if (!is_part || node->op == OP_IDLE_MEAN) {
        text_printf(writer->out, "%s(", name);
    } else if (node->op == OP_GATE && !writer->kernel->single) {
        text_printf(writer->out, "gate_by_%s(",
                    depends(writer->graph, node->operand[0], BY_LANE) ? "part" : "number");
    } else if (is_library_function(node->op)) {
        writer->plugin->vector_functions[node->op] = true;
        text_printf(writer->out, "VECTOR(%s)(", name);
    } else {
        const char *in_lanes = op_arity(node->op) == 1                              ? "ONLY"
                               : !depends(writer->graph, node->operand[0], BY_LANE) ? "SECOND"
                               : !depends(writer->graph, node->operand[1], BY_LANE) ? "FIRST"
                                                                                    : "BOTH";
        text_printf(writer->out, "EACH_%s(%s%s, ", in_lanes, name,
                    writer->kernel->single ? "f" : "");
    }
}

void write_definition(const KernelWriter *writer, NodeId id) {
    const Node *node = &writer->graph->nodes[id];
    if (writer->kernel->plain && write_fused(writer, id)) return;
    const char *name = operations[node->op].c_name;
    bool is_infix = node->op < OP_GATE;
    size_t arity = leaves_grid(node->op) ? 0 : op_arity(node->op);
    bool is_part = !writer->kernel->plain && (node->depends & BY_LANE);
    text_printf(writer->out, "const %s v%u = ", is_part ? "Part" : "double", id);
    if (!arity) spell_leaf(writer, id);
    if (!is_infix) open_call(writer, node, is_part);
    for (size_t side = 0; side < arity; side++) {
        if (side) text_printf(writer->out, " %s ", is_infix ? name : ",");
        (is_part ? write_lanes : write_operand)(writer, node->operand[side]);
    }
    /* A compiler can fuse an exact product only with this sum, which changes nothing. */
    if (node->exact && node->op == OP_MULTIPLY) text_printf(writer->out, " + 0.0");
    text_printf(writer->out, "%s;\n", is_infix ? "" : ")");
}

void write_pending(const KernelWriter *writer, const NodeList *body, bool by_lane) {
    for (size_t k = 0; k < body->count; k++) {
        NodeId id = body->items[k].node;
        if (is_pending(writer->graph, id, writer) && depends(writer->graph, id, BY_LANE) == by_lane)
            write_definition(writer, id);
    }
}

static void write_store(const KernelWriter *writer, const Store *store) {
    const char *how = writer->kernel->plain  ? (store->adds ? "PUT_MORE" : "PUT")
                      : writer->kernel->bare ? "PUT"
                      : store->adds          ? "ADD"
                                             : "SET";
    const char *outer = outer_places(grid_at(writer->graph, writer->grid));
    if (store->ghosts)
        text_printf(writer->out, "if (node_%u(%si) >= 0) %s(%s, %ld + node_%u(%si), ", store->rule,
                    outer, how, at_of(writer), store->slot, store->rule, outer);
    else
        text_printf(writer->out, "%s(%s, %ld + %s, ", how, at_of(writer), store->slot,
                    store->rule ? own_node(writer) : "0");
    write_lanes(writer, store->value);
    text_printf(writer->out, ");\n");
}

static void write_target(const KernelWriter *writer, RootUse use, ListedNode root) {
    const char *at = at_of(writer);
    if (use == TO_NUMBER) {
        text_printf(writer->out, "%s(w, %u)", at, root.value);
    } else if (use == TO_SUM || (use == TO_SCATTER && sums_terms(writer, root.value))) {
        write_total(writer, root.value);
    } else if (use == TO_ARRAY) {
        text_printf(writer->out, "%s(w, %ld + %s)", at,
                    work_place(writer, array_owner(writer->graph, root))->array - 1,
                    own_node(writer));
    } else {
        text_printf(writer->out, "%s(w, %ldL + ", at, work_place(writer, root.value)->array - 1);
        open_map(writer, root.value);
        text_printf(writer->out, "%s))", own_node(writer));
    }
}

void write_uses(const KernelWriter *writer, const Pass *pass) {
    for (size_t k = 0; k < pass->roots[TO_STORE].count; k++)
        write_store(writer, &writer->kernel->stores[pass->roots[TO_STORE].items[k].value]);
    for (RootUse use = TO_NUMBER; use <= TO_ARRAY; use++)
        for (size_t k = 0; k < pass->roots[use].count; k++) {
            write_target(writer, use, pass->roots[use].items[k]);
            text_printf(writer->out, use == TO_ARRAY || use == TO_NUMBER ? " = " : " += ");
            write_lanes(writer, pass->roots[use].items[k].node);
            text_printf(writer->out, ";\n");
        }
}
