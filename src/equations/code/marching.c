/* The part of a plugin that defines its MarchBlocks. */
#include "equations/code/writer.h"

#include <stdio.h>

#include "equations/code/march_blocks.h"
#include "equations/graph/algebra.h"
#include "equations/rewriting/speed.h"

/* Single precision has no interpreter, so this keeps the compiler's time within bounds. */
enum { MOST_SINGLE_LINES = 4000 };

/* Sweeps in single precision serve only an operator of low rank, as that of a short PDE on many
 * nodes is. Other models are spared the time to compile them. */
enum { MOST_SWEEP_LINES = 1000, FEWEST_SWEEP_VARIABLES = 49 };

/* Beyond these, the stages of a step do not fit into the registers. */
enum { MOST_TINY_LINES = 140, MOST_TINY_VARIABLES = 12 };

/* A sum over a grid has only so many terms in single precision, before it moves on to double. */
static const char carry_macros[] =
    "#define CARRIED_TERMS 32\n"
    "typedef double Wide __attribute__((vector_size(2 * PART_BYTES)));\n"
    "#define CARRY(total, carried) for (long k = 0; k < PARTS; k++) \\\n"
    "    carried[k] += __builtin_convertvector(total[k], Wide), total[k] = (Part){0}\n"
    "#define CARRY_BACK(total, carried) for (long k = 0; k < PARTS; k++) \\\n"
    "    total[k] += __builtin_convertvector(carried[k], Part)\n";

static const char sweep_macros[] =
    "#undef ADD\n#define ADD(at, place, value) at(out, place) += (Real)scale * value\n";

/* The objectives add to an output that is in double. */
static const char objective_macros[] =
    "#undef ADD\n"
    "#define ADD(at, place, value) { \\\n"
    "    union { Part all; Real each[PART_LANES]; } a = {value}; \\\n"
    "    double *sums = &AT(((double *)out), place); \\\n"
    "    _Pragma(\"omp simd\") for (long k = 0; k < PART_LANES; k++) sums[k] += scale * a.each[k]; "
    "}\n";

static const char flow_macros[] =
    "#undef SET\n#define SET(at, place, value) at(out, place) = (Real)scale * value + (x "
    "? " TEXT_OF(RK4_BLEND(Real, at(base, place), at(out, place), at(x, place),
                           at(u, place))) " : at(base, place))\n";

static const char single_callbacks[] =
    "static void call_single_rhs(const mss_call *call, const float *u, const float *y2,\n"
    "                            const float *base, double scale, float *out) {\n"
    "    RUN(single_rhs, y2, 0, base, scale, out);\n}\n"
    "#define single_stage(call, u, ...) call_single_rhs(call, u, 0, __VA_ARGS__)\n"
    "static void call_single_objectives(const mss_call *call, const float *u, double scale,\n"
    "                                   double *sums) {\n"
    "    RUN(single_objectives, 0, 0, 0, scale, (float *)sums);\n}\n";

static const char double_steps[] =
    TEXT_OF(TINY_STEPS(double_steps, Real, Part, call_rhs_block, call_objectives_block)) "\n";
static const char single_steps[] =
    TEXT_OF(TINY_STEPS(single_steps, Real, Part, single_stage, call_single_objectives)) "\n";

/* ---- Sweeps. On a fine grid the terms of a stencil nearly cancel, which single precision cannot
 * bear. Differences of neighbours lose no digits, so its even part is written in those. */

enum { REACH = 2, POINTS = 2 * REACH + 1 };

/* The terms of a sum that are an invariant times the field at a near node, and the rest. */
typedef struct {
    NodeId points[POINTS], weights[POINTS];
    NodeId rest;
} LineStencil;

static bool is_outer_sum(const Graph *graph, NodeId id, const void *context) {
    (void)context;
    return graph->nodes[id].op == OP_ADD && !graph->nodes[id].exact && depends(graph, id, BY_NODE);
}

static LineStencil stencil_in(Graph *graph, NodeId root) {
    NodeList terms = graph_walk_if(graph, ONE_ROOT(collected(graph, root)), is_outer_sum, NULL);
    LineStencil s = {{ZERO}, {ZERO}, ZERO};
    for (size_t k = 0; k < terms.count; k++) {
        NodeId term = terms.items[k].node, weight = ONE, point = term;
        if (is_outer_sum(graph, term, NULL)) continue;
        if (has_coefficient(graph, term))
            weight = graph->nodes[term].operand[0], point = graph->nodes[term].operand[1];
        long place = graph->nodes[point].offset.along[0] + REACH;
        if (graph->nodes[point].op == OP_STATE_FIELD && is_invariant(graph, weight) && place >= 0 &&
            place < POINTS && s.points[place] == ZERO)
            s.points[place] = point, s.weights[place] = weight;
        else
            s.rest = plus(graph, s.rest, term);
    }
    free(terms.items);
    return s;
}

static NodeId difference(Graph *graph, NodeId a, NodeId b) {
    return as_written(graph, OP_ADD, a, scaled(graph, -1, b));
}

/* weights (2) of the second and the fourth difference of the vector. */
static NodeId even_differences(Graph *graph, Node centre, const NodeId weights[2]) {
    NodeId d[POINTS], sum = ZERO;
    centre.op = OP_VECTOR_FIELD;
    for (long k = 0; k < POINTS; k++) {
        centre.offset.along[0] = k - REACH;
        d[k] = graph_add(graph, centre);
    }
    for (size_t order = 1; order < POINTS; order++) {
        for (size_t k = 0; k + order < POINTS; k++) d[k] = difference(graph, d[k + 1], d[k]);
        if (order % 2 == 0)
            sum = plus(graph, sum, product(graph, weights[order / 2 - 1], d[REACH - order / 2]));
    }
    return sum;
}

/* Takes those out of the equation of a single field on a line, and returns them as they act on the
 * vector; or ZERO. They are their own transpose, unless an end repeats its last node. */
static NodeId split_off_differences(System *system) {
    Graph *graph = &system->graph;
    Formula *equation = system->equations;
    if (system->variable_names.count != 1 ||
        grid_at(graph, grid_of_rule(graph, equation->rule))->axis_count != 1)
        return ZERO;
    LineStencil s = stencil_in(graph, equation->value);
    const NodeId *u = s.points, *w = s.weights;
    if (u[1] == ZERO || u[3] == ZERO || w[0] != w[4]) return ZERO;
    Node leaf = graph->nodes[u[1]];
    const EndKind *ends = graph->domain->rules[leaf.rule].ends[0];
    if (u[2] == ZERO || ends[LOW] == END_REPEAT || ends[HIGH] == END_REPEAT) return ZERO;
    NodeId sides = plus(graph, w[1], w[3]);
    NodeId own = plus(graph, plus(graph, w[2], scaled(graph, 2, w[0])), sides);
    NodeId odd =
        product(graph, scaled(graph, 0.5, minus(graph, w[3], w[1])), minus(graph, u[3], u[1]));
    equation->value = plus(graph, s.rest, plus(graph, odd, product(graph, own, u[2])));
    return even_differences(
        graph, leaf,
        (NodeId[]){plus(graph, scaled(graph, 0.5, sides), scaled(graph, 4, w[0])), w[0]});
}

static void write_sweep(Graph *graph, Kernel kernel, NodeId differences, const char *name,
                        PluginParts *plugin) {
    if (kernel.count) kernel.stores->value = plus(graph, kernel.stores->value, differences);
    kernel.single = true;
    kernel_write(graph, kernel, name, plugin);
    text_printf(&plugin->march_text,
                "static void call_%s(const mss_call *call, const float *u, const float *x,\n"
                "    const float *base, double scale, float *out) {\n"
                "    RUN(%s, x, 0, base, scale, out);\n}\n",
                name, name);
}

static void write_sweeps(System *system, PluginParts *plugin) {
    Graph *graph = &system->graph;
    NodeId whole = system->equations->value, differences = split_off_differences(system);
    text_printf(&plugin->march_text, "%s", sweep_macros);
    write_sweep(graph, derive_tangent(system, ON_STATE), differences, "single_tangent", plugin);
    write_sweep(graph, derive_adjoint(system, ON_STATE), differences, "single_adjoint", plugin);
    system->equations->value = whole;
}

/* ---- The states. */

static void write_single_kernels(System *system, PluginParts *plugin) {
    Graph *graph = &system->graph;
    Text *out = &plugin->march_text;
    text_printf(out, "%s%s", objective_macros, flow_macros);
    Kernel rhs = kernel_of(graph, system->equations, system->variable_names.count, false, false);
    Kernel objectives =
        kernel_of(graph, system->objectives, system->objective_names.count, false, true);
    for (size_t k = 0; k < rhs.count; k++)
        rhs.stores[k].value = factored(graph, rhs.stores[k].value);
    rhs.single = objectives.single = true;
    rhs.bare = system->discrete;
    kernel_write(graph, rhs, "single_rhs", plugin);
    kernel_write(graph, objectives, "single_objectives", plugin);
    text_printf(out, "%s", single_callbacks);
}

/* ---- The modes. */

static void write_modal_rates(System *system, const ModalSystem *modal, bool single,
                              PluginParts *plugin) {
    char names[2][32];
    for (int samples = 0; samples < 2; samples++) {
        snprintf(names[samples], sizeof names[samples], "modal_%d_%d", single, samples);
        Kernel kernel =
            kernel_of(&system->graph, modal->rates,
                      samples ? formula_count(system) : system->field_count, false, false);
        kernel.single = single, kernel.bare = true;
        kernel_write(&system->graph, kernel, names[samples], plugin);
    }
    text_printf(&plugin->march_text,
                "static void modal_rates_%d(const mss_call *call, int samples, const void *u, "
                "void *out) {\n    RUN((samples ? %s : %s), 0, 0, 0, 0, out);\n}\n",
                single, names[true], names[false]);
}

static void write_modal_linear(System *system, const ModalSystem *modal, PluginParts *plugin) {
    Graph *graph = &system->graph;
    kernel_write(graph, kernel_of(graph, modal->linear, 2 * system->field_count, true, false),
                 "modal_linear", plugin);
    text_printf(&plugin->march_text,
                "CALLBACK(modal_linear, double *out) { RUN(modal_linear, 0, 0, 0, 0, out); }\n");
}

/* A call empties the registers. */
static bool is_tiny(const System *system, size_t lines, const PluginParts *plugin) {
    for (Op op = 0; op < OP_COUNT; op++)
        if (plugin->vector_functions[op]) return false;
    return system->state_size <= MOST_TINY_VARIABLES && lines <= MOST_TINY_LINES;
}

/* A clock would run out of digits in single precision. */
void write_marching(System *system, size_t lines, PluginParts *plugin) {
    Text *out = &plugin->march_text;
    ModalSystem modal = {0};
    bool single = lines <= MOST_SINGLE_LINES && !system->has_clock;
    bool on_modes = single && modal_system(system, &modal), on_nodes = single && !on_modes;
    bool tiny =
        !on_modes && is_tiny(system, lines, plugin) && !(system->discrete && system->noise.count);
    bool sweeps = single && !system->discrete && system->field_count && lines <= MOST_SWEEP_LINES &&
                  system->state_size >= FEWEST_SWEEP_VARIABLES;
    text_printf(out, "enum { STATE_SIZE = %zu, OBJECTIVES = %zu, DISCRETE = %d, NOISY = %d };\n",
                system->state_size, system->objective_names.count, system->discrete,
                system->noise.count > 0);
    if (tiny) text_printf(out, "%s", double_steps);
    if (on_modes) write_modal_linear(system, &modal, plugin);
    if (on_modes) write_modal_rates(system, &modal, false, plugin);
    if (single) {
        write_precision(true, plugin->vector_functions, out);
        text_printf(out, "%s", carry_macros);
    }
    if (sweeps) write_sweeps(system, plugin);
    if (on_modes) write_modal_rates(system, &modal, true, plugin);
    if (on_nodes) write_single_kernels(system, plugin);
    if (on_nodes && tiny) text_printf(out, "%s", single_steps);
    text_printf(out, "__attribute__((visibility(\"default\"))) const %s %s = {%s, {%s, %s}, {%s}",
                TEXT_OF(MARCH_BLOCKS), MARCH_BLOCKS_SYMBOL,
                on_nodes ? "call_single_rhs, call_single_objectives" : "0, 0",
                tiny ? "double_steps" : "0", on_nodes && tiny ? "single_steps" : "0",
                sweeps ? "call_single_tangent, call_single_adjoint" : "0, 0");
    if (on_modes)
        text_printf(out, ", {{modal_rates_0, modal_rates_1}, call_modal_linear, %zu}",
                    place_of_fourier(&system->graph, plugin,
                                     grid_at(&system->graph, modal.modes)->fourier));
    text_printf(out, "};\n");
    free(modal.rates);
}
