/* The loop along the last axis is split into an interior, where neighbours lie at fixed distances,
 * and edges, where the rules find them. The loops around it ask the rules once for each line. */
#include "equations/code/writer.h"

#include "base/memory.h"

/* Edge nodes, and runs of inner nodes, get straight code while that stays this short. */
enum { MAX_UNROLLED_OPERATIONS = 400, TOGETHER = 4 };

static bool accumulates(const Pass *pass) {
    return pass->roots[TO_SUM].count || pass->roots[TO_SCATTER].count;
}

void write_body(const KernelWriter *writer, const Pass *pass) {
    write_pending(writer, &pass->body, false);
    open_lanes(writer);
    write_pending(writer, &pass->body, true);
    write_uses(writer, pass);
    text_printf(writer->out, "}\n");
    if (!writer->at_edge) carry_totals(writer, pass);
}

/* Several nodes in one step share their loads and products. They also add up their own terms first,
 * in a total that hides the whole one, so that the steps do not wait for each other. Returns the
 * first node left over. */
static long write_together(const KernelWriter *writer, const Pass *pass, long first, long end) {
    const NodeList *sums = &pass->roots[TO_SUM];
    end -= (end - first) % TOGETHER;
    text_printf(writer->out, "for (long g = %ld; g < %ld; g += %d) {\n", first, end, TOGETHER);
    open_lanes(writer);
    for (size_t k = 0; k < sums->count; k++) {
        NodeId id = sums->items[k].value;
        text_printf(writer->out, "Part *const whole%u = s%u;\n", id, id);
        declare_total(writer, id);
    }
    for (int k = 0; k < TOGETHER; k++) {
        text_printf(writer->out, "{\nconst long i = g + %d;\n", k);
        write_pending(writer, &pass->body, false);
        write_pending(writer, &pass->body, true);
        write_uses(writer, pass);
        text_printf(writer->out, "}\n");
    }
    for (size_t k = 0; k < sums->count; k++) {
        text_printf(writer->out, "whole%u[l / PART_LANES] += ", sums->items[k].value);
        write_total(writer, sums->items[k].value);
        text_printf(writer->out, ";\n");
    }
    text_printf(writer->out, "}\n");
    carry_totals(writer, pass);
    text_printf(writer->out, "}\n");
    return end;
}

/* The places from `first` up to `end`, but for those from `gap` up to `gap_end`. */
static void write_edges(KernelWriter *writer, const Pass *pass, long first, long gap, long gap_end,
                        long end) {
    long skipped = gap_end - gap, count = end - first - skipped;
    writer->at_edge = true;
    if (size_product((size_t)count, pass->body.count) > MAX_UNROLLED_OPERATIONS) {
        text_printf(writer->out, "for (long e = %ld; e < %ld; e++) {\n", first, first + count);
        text_printf(writer->out, "const long i = e < %ld ? e : e + %ld;\n", gap, skipped);
        write_body(writer, pass);
        text_printf(writer->out, "}\n");
    } else {
        for (long e = first; e < first + count; e++) {
            text_printf(writer->out, "{\nconst long i = %ld;\n", e < gap ? e : e + skipped);
            write_body(writer, pass);
            text_printf(writer->out, "}\n");
        }
    }
    writer->at_edge = false;
}

/* Lets the next loop of a plain kernel add up in vectors, unless it scatters to other nodes. */
static void allow_vectors(const KernelWriter *writer, const Pass *pass) {
    const NodeList *scatters = &pass->roots[TO_SCATTER];
    if (!writer->kernel->plain) return;
    for (size_t k = 0; k < scatters->count; k++)
        if (!is_list(grid_at(writer->graph, pass->grid)) ||
            !sums_terms(writer, scatters->items[k].value))
            return;
    text_printf(writer->out, "#pragma omp simd");
    for (RootUse use = TO_SUM; use <= TO_SCATTER; use++)
        for (size_t k = 0; k < pass->roots[use].count; k++)
            text_printf(writer->out, " reduction(+ : s%u)", pass->roots[use].items[k].value);
    text_printf(writer->out, "\n");
}

static void write_interior(const KernelWriter *writer, const Pass *pass, long first, long end) {
    allow_vectors(writer, pass);
    text_printf(writer->out, "for (long i = %ld; i < %ld; i++) {\n", first, end);
    write_body(writer, pass);
    text_printf(writer->out, "}\n");
}

static void write_line(KernelWriter *writer, const Pass *pass, const Grid *grid) {
    long n = grid->axes[grid->axis_count - 1].n, behind = 0, ahead = 0;
    for (size_t k = 0; k < pass->body.count; k++) {
        long offset =
            writer->graph->nodes[pass->body.items[k].node].offset.along[grid->axis_count - 1];
        if (-offset > behind) behind = -offset;
        if (offset > ahead) ahead = offset;
    }
    if (behind + ahead >= n) {
        write_edges(writer, pass, 0, n, n, n);
        return;
    }
    bool gains = accumulates(pass) ? !pass->roots[TO_SCATTER].count : behind + ahead > 0;
    bool together =
        !writer->kernel->plain && gains && pass->body.count * TOGETHER <= MAX_UNROLLED_OPERATIONS;
    long rest = together ? write_together(writer, pass, behind, n - ahead) : behind;
    write_interior(writer, pass, rest, n - ahead);
    write_edges(writer, pass, 0, behind, n - ahead, n);
}

static long ghost_depth(const KernelWriter *writer, const Pass *pass, const Axis *axis) {
    return pass->ghosts && !axis->periodic ? writer->kernel->ghost_depth : 0;
}

/* A line within the walls has ghosts at its ends, and one beyond them is all ghosts. */
static void write_ghost_line(KernelWriter *writer, const Pass *pass, const Grid *grid) {
    const Axis *axis = &grid->axes[grid->axis_count - 1];
    long depth = ghost_depth(writer, pass, axis);
    if (grid->axis_count > 1) {
        text_printf(writer->out, "if (node_%u(%s0) < 0) {\n", grid->open, outer_places(grid));
        write_edges(writer, pass, -depth, 0, 0, axis->n + depth);
        text_printf(writer->out, "continue;\n}\n");
    }
    write_edges(writer, pass, -depth, 0, axis->n, axis->n + depth);
}

static void open_lines(const KernelWriter *writer, const Pass *pass, const Grid *grid) {
    for (size_t a = 0; a + 1 < grid->axis_count; a++) {
        long depth = ghost_depth(writer, pass, &grid->axes[a]);
        text_printf(writer->out, "for (long i%zu = %ld; i%zu < %ld; i%zu++)\n", a, -depth, a,
                    grid->axes[a].n + depth, a);
    }
    text_printf(writer->out, "{\n");
    if (grid->axis_count == 1) return;
    text_printf(writer->out, "const long line = node_%u(%s0);\n", grid->open, outer_places(grid));
    for (size_t k = 0; k < pass->body.count; k++)
        if (writer->graph->nodes[pass->body.items[k].node].rule)
            spell_line(writer, pass->body.items[k].node);
}

/* One statement for each of the sums of a parent's terms. */
static void for_each_total(const KernelWriter *writer, const Pass *pass, const char *macro) {
    const NodeList *scatters = &pass->roots[TO_SCATTER];
    for (size_t k = 0; k < scatters->count; k++)
        if (sums_terms(writer, scatters->items[k].value))
            text_printf(writer->out, "%s(s%u);\n", macro, scatters->items[k].value);
}

/* A row, as of a matrix, needs only one look into its map. Says whether each term needs none. */
static bool define_row(const KernelWriter *writer, NodeId id) {
    MapId map = (MapId)writer->graph->nodes[id].slot;
    if (!maps_in_rows(writer, id)) return sums_terms(writer, id);
    text_printf(writer->out, "const long row%u = first < end ? nodes[%zu + first] - first : 0;\n",
                id, place_of_map(writer->graph, writer->plugin, map));
    return true;
}

/* The sums of a parent's terms stay in registers. Many terms go to several totals in turn, so that
 * each need not wait for the one before. */
static void write_list(const KernelWriter *writer, const Pass *pass, const Grid *grid) {
    const NodeList *scatters = &pass->roots[TO_SCATTER];
    Text *out = writer->out;
    size_t firsts = place_of_first_terms(writer->graph, writer->plugin, pass->grid);
    long parents = grid_at(writer->graph, writer->graph->domain->maps[grid->to_parent].to)->count;
    bool in_turn =
        !writer->kernel->plain && scatters->count <= 2 && has_many_terms(writer->graph, grid);
    text_printf(out, "for (long parent = 0; parent < %ld; parent++) {\n", parents);
    for (size_t k = 0; k < scatters->count; k++)
        if (sums_terms(writer, scatters->items[k].value))
            declare_total(writer, scatters->items[k].value);
    if (in_turn) for_each_total(writer, pass, "START_TURNS");
    text_printf(out, "const long first = nodes[%zu + parent], end = nodes[%zu + parent];\n", firsts,
                firsts + 1);
    bool in_rows = has_many_terms(writer->graph, grid);
    for (size_t k = 0; k < scatters->count; k++) define_row(writer, scatters->items[k].value);
    for (size_t k = 0; k < pass->body.count; k++)
        if (writer->graph->nodes[pass->body.items[k].node].op == OP_GATHER)
            in_rows &= define_row(writer, pass->body.items[k].node);
    if (in_turn) text_printf(out, "#pragma GCC unroll 3\n");
    if (in_rows) allow_vectors(writer, pass);
    text_printf(out, "for (long i = first; i < end; i++) {\n");
    write_body(writer, pass);
    if (in_turn) for_each_total(writer, pass, "NEXT_TURN");
    text_printf(out, "}\n");
    if (in_turn) for_each_total(writer, pass, "END_TURNS");
    for (size_t k = 0; k < scatters->count; k++) {
        NodeId id = scatters->items[k].value;
        if (sums_terms(writer, id))
            keep_total(writer, id, work_place(writer, id)->array - 1, "parent");
    }
    text_printf(out, "}\n");
}

void write_grid_loops(KernelWriter *writer, const Pass *pass) {
    const Grid *grid = grid_at(writer->graph, pass->grid);
    for (size_t k = 0; k < pass->body.count; k++) {
        long overhang = writer->graph->nodes[pass->body.items[k].node].reach +
                        (pass->ghosts ? writer->kernel->ghost_depth : 0);
        if (overhang > writer->plugin->overhang) writer->plugin->overhang = overhang;
    }
    if (is_list(grid)) {
        write_list(writer, pass, grid);
        return;
    }
    open_lines(writer, pass, grid);
    (pass->ghosts ? write_ghost_line : write_line)(writer, pass, grid);
    if (grid->axis_count > 1) carry_totals(writer, pass);
    text_printf(writer->out, "}\n");
}
