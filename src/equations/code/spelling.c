#include "equations/code/spelling.h"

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

static size_t last_axis(const Writer *writer) {
    return grid_at(writer->graph, writer->grid)->rank - 1;
}

/* The start of the array that holds a field with lanes. */
static void spell_array(const Writer *writer, NodeId id) {
    const Node *node = &writer->graph->nodes[id];
    if (!home_of(writer, id)->array)
        text_printf(writer->out, "(%s + %ld)", node->op == OP_STATE_FIELD ? "u" : "x",
                    node->slot * lanes_of(writer));
    else
        text_printf(writer->out, "(w + %ld)", (home_of(writer, id)->array - 1) * lanes_of(writer));
}

static bool is_read_by_line(const Node *leaf) {
    return leaf->op == OP_STATE_FIELD || leaf->op == OP_VECTOR_FIELD;
}

void spell_line(const Writer *writer, NodeId id) {
    const Node *leaf = &writer->graph->nodes[id];
    Text *out = writer->out;
    text_printf(out, "const long f%u = node_%u(", id, leaf->rule);
    for (size_t a = 0; a < last_axis(writer); a++)
        text_printf(out, "i%zu %+ld, ", a, leaf->offset.along[a]);
    text_printf(out, "0);\n");
    if (!is_read_by_line(leaf)) return;
    text_printf(out, "const double *const r%u = f%u < 0 ? zeros : %s + (%ld + f%u) * %d;\n", id, id,
                leaf->op == OP_STATE_FIELD ? "u" : "x", leaf->slot, id, lanes_of(writer));
}

/* The number of the node that it reads, under a rule that always finds one. */
static void spell_node(const Writer *writer, NodeId id) {
    const Node *leaf = &writer->graph->nodes[id];
    size_t last = last_axis(writer);
    if (last) text_printf(writer->out, "f%u + ", id);
    if (writer->at_edge) text_printf(writer->out, "along_%u_%zu", leaf->rule, last);
    text_printf(writer->out, "(i %+ld)", leaf->offset.along[last]);
}

static void spell_field(const Writer *writer, NodeId id) {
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

static void spell_crossing(const Writer *writer, NodeId id) {
    const Node *node = &writer->graph->nodes[id];
    bool mapped = node->op == OP_GATHER && node->slot != SAME_NODE;
    text_printf(writer->out, "%s(", at_of(writer));
    spell_array(writer, node->op == OP_GATHER ? node->operand[0] : id);
    if (mapped && sums_terms(writer, id)) {
        text_printf(writer->out, ", parent)");
        return;
    }
    text_printf(writer->out, ", ");
    if (mapped)
        text_printf(writer->out, "(long)nodes[%zu + ",
                    place_of_map(writer->graph, writer->program, (MapId)node->slot));
    spell_node(writer, id);
    text_printf(writer->out, mapped ? "])" : ")");
}

static void spell_mask(const Writer *writer, NodeId id) {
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
static void spell_without_lanes(const Writer *writer, NodeId id) {
    const Node *leaf = &writer->graph->nodes[id];
    if (leaf->op == OP_TABLE)
        text_printf(writer->out, "numbers[%zu",
                    place_of_table(writer->graph, writer->program, (size_t)leaf->slot));
    else
        text_printf(writer->out, "%s%ld", leaf->depends & ON_CHOICE ? "chosen == " : "p[",
                    leaf->slot);
    if (leaf->depends & BY_NODE) {
        text_printf(writer->out, " + ");
        spell_node(writer, id);
    }
    if (!(leaf->depends & ON_CHOICE)) text_printf(writer->out, "]");
}

void spell_leaf(const Writer *writer, NodeId id) {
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
