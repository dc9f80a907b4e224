#include "equations/code/writer.h"

#include "equations/code/spelling.h"

void open_lanes(const Writer *writer, bool accumulates) {
    const char *loop = writer->by_parts ? "EACH_PART" : accumulates ? "SUM_LANES" : "EACH_LANE";
    text_printf(writer->out, "%s {\n", writer->kernel->plain ? "" : loop);
}

void declare_total(const Writer *writer, NodeId id) {
    text_printf(writer->out,
                writer->kernel->plain ? "double s%u = 0;\n"
                : writer->by_parts    ? "Part s%u[MSS_LANES / PART_LANES] = {0};\n"
                                      : "double s%u[MSS_LANES] = {0};\n",
                id);
}

void write_total(const Writer *writer, NodeId id) {
    text_printf(writer->out, "s%u%s", id,
                writer->kernel->plain ? ""
                : writer->by_parts    ? "[l / PART_LANES]"
                                      : "[l]");
}

void keep_total(const Writer *writer, NodeId id, long place, const char *plus) {
    open_lanes(writer, false);
    text_printf(writer->out, "%s(w, %ld + %s) = ", at_of(writer), place, plus);
    write_total(writer, id);
    text_printf(writer->out, ";\n}\n");
}

static void write_operand(const Writer *writer, NodeId id) {
    long place = home_of(writer, id)->number;
    if (is_constant(writer->graph, id))
        spell_leaf(writer, id);
    else if (place)
        text_printf(writer->out, "%s(w, %ld)", at_of(writer), place - 1);
    else
        text_printf(writer->out, "v%u", id);
}

static bool is_product_on_grid(const Node *node) {
    return node->op == OP_MULTIPLY && node->grid && !node->exact;
}

/* Left to itself, a compiler fuses other products with their sums at the edges of a grid than
 * inside it, and a uniform state would not stay uniform. False if the sum has no product. */
static bool write_fused(const Writer *writer, NodeId id) {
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

void write_definition(const Writer *writer, NodeId id) {
    const Node *node = &writer->graph->nodes[id];
    if (writer->kernel->plain && write_fused(writer, id)) return;
    const char *name = operations[node->op].c_name;
    bool is_infix = node->op < OP_GATE;
    size_t arity = leaves_grid(node->op) ? 0 : op_arity(node->op);
    bool is_part = writer->by_parts && (node->depends & BY_LANE);
    if (is_part && node->op == OP_GATE)
        name =
            depends(writer->graph, node->operand[0], BY_LANE) ? "gate_by_part" : "gate_by_number";
    text_printf(writer->out, "const %s v%u = ", is_part ? "Part" : "double", id);
    if (!arity) spell_leaf(writer, id);
    if (!is_infix) text_printf(writer->out, "%s(", name);
    for (size_t side = 0; side < arity; side++) {
        if (side) text_printf(writer->out, " %s ", is_infix ? name : ",");
        write_operand(writer, node->operand[side]);
    }
    /* A compiler can fuse an exact product only with this sum, which changes nothing. */
    if (node->exact && node->op == OP_MULTIPLY) text_printf(writer->out, " + 0.0");
    text_printf(writer->out, "%s;\n", is_infix ? "" : ")");
}

void write_pending(const Writer *writer, const Terms *body, bool by_lane) {
    for (size_t k = 0; k < body->count; k++) {
        NodeId id = body->items[k].node;
        if (is_pending(writer->graph, id, writer) && depends(writer->graph, id, BY_LANE) == by_lane)
            write_definition(writer, id);
    }
}

static void write_store(const Writer *writer, const Store *store) {
    const char *how = writer->kernel->plain ? (store->adds ? "PUT_MORE" : "PUT")
                      : store->adds         ? "ADD"
                                            : "SET";
    const char *outer = outer_places(grid_at(writer->graph, writer->grid));
    if (store->ghosts)
        text_printf(writer->out, "if (node_%u(%si) >= 0) %s(%s, %ld + node_%u(%si), ", store->rule,
                    outer, how, at_of(writer), store->slot, store->rule, outer);
    else
        text_printf(writer->out, "%s(%s, %ld + %s, ", how, at_of(writer), store->slot,
                    store->rule ? own_node(writer) : "0");
    write_operand(writer, store->value);
    text_printf(writer->out, ");\n");
}

static void write_target(const Writer *writer, Use use, Term root) {
    const char *at = at_of(writer);
    if (use == TO_NUMBER) {
        text_printf(writer->out, "%s(w, %u)", at, root.value);
    } else if (use == TO_SUM || (use == TO_SCATTER && sums_terms(writer, root.value))) {
        write_total(writer, root.value);
    } else if (use == TO_ARRAY) {
        text_printf(writer->out, "%s(w, %ld + %s)", at, home_of(writer, root.node)->array - 1,
                    own_node(writer));
    } else {
        MapId map = (MapId)writer->graph->nodes[root.value].slot;
        text_printf(writer->out, "%s(w, %ldL + nodes[%zu + %s])", at,
                    home_of(writer, root.value)->array - 1,
                    place_of_map(writer->graph, writer->program, map), own_node(writer));
    }
}

void write_uses(const Writer *writer, const Pass *pass) {
    for (size_t k = 0; k < pass->roots[TO_STORE].count; k++)
        write_store(writer, &writer->kernel->stores[pass->roots[TO_STORE].items[k].value]);
    for (Use use = TO_NUMBER; use <= TO_ARRAY; use++)
        for (size_t k = 0; k < pass->roots[use].count; k++) {
            write_target(writer, use, pass->roots[use].items[k]);
            text_printf(writer->out, use == TO_ARRAY || use == TO_NUMBER ? " = " : " += ");
            NodeId value = pass->roots[use].items[k].node;
            if (writer->by_parts && !depends(writer->graph, value, BY_LANE))
                text_printf(writer->out, "(Part){0} + ");
            write_operand(writer, value);
            text_printf(writer->out, ";\n");
        }
}
