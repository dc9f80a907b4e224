#include "equations/code/marching.h"

#include "equations/code/march_blocks.h"
#include "equations/graph/algebra.h"

/* Single precision has no interpreter, so this keeps the compiler's time within bounds. */
enum { MOST_SINGLE_LINES = 4000 };

/* Beyond these, the stages of a step do not fit into the registers. */
enum { MOST_TINY_LINES = 140, MOST_TINY_VARIABLES = 12 };

/* A sum over a grid has only so many terms in single precision, before it moves on to double. Only
 * the objectives add to their output, which is in double. */
static const char single_macros[] =
    "#define CARRIED_TERMS 32\n"
    "typedef double Wide __attribute__((vector_size(2 * PART_BYTES)));\n"
    "#define CARRY(total, carried) for (long k = 0; k < PARTS; k++) \\\n"
    "    carried[k] += __builtin_convertvector(total[k], Wide), total[k] = (Part){0}\n"
    "#define CARRY_BACK(total, carried) for (long k = 0; k < PARTS; k++) \\\n"
    "    total[k] += __builtin_convertvector(carried[k], Part)\n"
    "#undef ADD\n"
    "#define ADD(at, place, value) { \\\n"
    "    union { Part all; Real each[PART_LANES]; } a = {value}; \\\n"
    "    double *sums = &AT(((double *)out), place); \\\n"
    "    _Pragma(\"omp simd\") for (long k = 0; k < PART_LANES; k++) sums[k] += scale * a.each[k]; "
    "}\n";

static const char map_macros[] =
    "#undef SET\n#define SET(at, place, value) at(out, place) = value\n";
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

static void write_single_kernels(System *system, PluginParts *plugin) {
    Graph *graph = &system->graph;
    Text *out = &plugin->march_text;
    write_precision(true, plugin->vector_functions, out);
    text_printf(out, "%s%s", single_macros, system->discrete ? map_macros : flow_macros);
    Kernel rhs = kernel_of(graph, system->equations, system->variable_names.count, false, false);
    Kernel objectives =
        kernel_of(graph, system->objectives, system->objective_names.count, false, true);
    for (size_t k = 0; k < rhs.count; k++)
        rhs.stores[k].value = factored(graph, rhs.stores[k].value);
    rhs.single = objectives.single = true;
    kernel_write(graph, rhs, "single_rhs", plugin);
    kernel_write(graph, objectives, "single_objectives", plugin);
    text_printf(out, "%s", single_callbacks);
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
    bool single = lines <= MOST_SINGLE_LINES && !system->has_clock,
         tiny = is_tiny(system, lines, plugin);
    text_printf(out, "enum { STATE_SIZE = %zu, OBJECTIVES = %zu, DISCRETE = %d };\n",
                system->state_size, system->objective_names.count, system->discrete);
    if (tiny) text_printf(out, "%s", double_steps);
    if (single) write_single_kernels(system, plugin);
    if (single && tiny) text_printf(out, "%s", single_steps);
    text_printf(out,
                "__attribute__((visibility(\"default\"))) const %s %s = {%s, {%s, %s}, {0}};\n",
                TEXT_OF(MARCH_BLOCKS), MARCH_BLOCKS_SYMBOL,
                single ? "call_single_rhs, call_single_objectives" : "0, 0",
                tiny ? "double_steps" : "0", single && tiny ? "single_steps" : "0");
}
