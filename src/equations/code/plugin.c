#include "equations/code/plugin.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "equations/code/writer.h"
#include "equations/rewriting/additions.h"

/* In plain code clang carries neighbours from one node to the next, and then cannot vectorise. */
static const char loop_macros[] =
    "#ifdef __clang__\n"
    "INLINE const double *apart(const double *a) { __asm__(\"\" : \"+r\"(a)); return a; }\n"
    "#else\n"
    "#define apart(a) (a)\n"
    "#endif\n";

static const char kernel_macros[] =
    "\n#include <math.h>\n#include <stdint.h>\n#include <stdlib.h>\n\n"
    "#define INLINE static inline __attribute__((always_inline))\n"
    "typedef struct { void (*of[3])(const void *, int, const void *, void *, void *); } Fourier;\n"
    "#define TRANSFORM(k, kind, ...) transforms[k]->of[kind](transforms[k], __VA_ARGS__)\n"
    "#define KERNEL_ARGUMENTS \\\n"
    "    const double *restrict p, const double *restrict numbers, \\\n"
    "    const int32_t *restrict nodes, const Fourier *const *transforms, Real *restrict w, \\\n"
    "    const Real *restrict u, const Real *restrict x, long chosen, \\\n"
    "    const Real *restrict base, double scale, Real *restrict out, long start\n"
    "#define KERNEL_VALUES p, numbers, nodes, transforms, w, u, x, chosen, base, scale, out, "
    "start\n"
    "#if defined(__FMA__) || defined(__ARM_FEATURE_FMA)\n#define FUSED __builtin_fma\n"
    "#else\n#define FUSED(a, b, c) ((a) * (b) + (c))\n#endif\n"
    "#define APART static __attribute__((noinline))\n"
    "#define ONE(array, place) array[place]\n"
    "#define AT(array, place) array[(place) * MSS_LANES + l]\n"
    "#define PUT(at, place, value) at(out, place) = value\n"
    "#define PUT_MORE(at, place, value) out[place] += value\n"
    "#define SET(at, place, value) at(out, place) = at(base, place) + (Real)scale * value\n"
    "#define ADD(at, place, value) at(out, place) += scale * value\n\n";

/* A table of what image_of says, which the C compiler folds away for a constant i. */
static void write_axis_rule(RuleId id, const EndRule *rule, size_t a, long n, long overhang,
                            Text *out) {
    text_printf(out, "INLINE long along_%u_%zu(long i) {\n    static const int beyond[] = {", id,
                a);
    for (long i = -overhang; i < overhang; i++)
        text_printf(out, "%ld, ", image_of(rule->ends[a], n, i < 0 ? i : n + i).node);
    text_printf(out,
                "0};\n    return i >= 0 && i < %ld ? i : beyond[(i < 0 ? i : i - %ld) + %ld];\n}\n",
                n, n, overhang);
}

/* node_ID is source_node. */
static void write_rule(const Domain *domain, RuleId id, long overhang, Text *out) {
    const EndRule *rule = &domain->rules[id];
    const Grid *grid = &domain->grids[rule->grid];
    for (size_t a = 0; a < grid->axis_count; a++)
        write_axis_rule(id, rule, a, grid->axes[a].n, overhang, out);
    text_printf(out, "INLINE long node_%u(", id);
    for (size_t a = 0; a < grid->axis_count; a++) text_printf(out, "%slong i%zu", a ? ", " : "", a);
    text_printf(out, ") {\n    long node = 0;\n");
    for (size_t a = 0; a < grid->axis_count; a++)
        text_printf(
            out,
            "    if ((i%zu = along_%u_%zu(i%zu)) < 0) return -1;\n    node = node * %ld + i%zu;\n",
            a, id, a, a, grid->axes[a].n, a);
    text_printf(out, "    return node;\n}\n");
}

static void write_prelude(const Domain *domain, const PluginParts *plugin, Text *out) {
    long longest_line = 1;
    text_printf(out, "%s%s%s%s\n", kernel_macros, part_macros, loop_macros, operation_definitions);
    write_precision(false, plugin->vector_functions, out);
    text_printf(out, "typedef struct { void (*kernel)(KERNEL_ARGUMENTS); long start; } Entry;\n");
    for (RuleId id = 1; id < domain->rule_count; id++) {
        const Grid *grid = &domain->grids[domain->rules[id].grid];
        if (!is_list(grid)) write_rule(domain, id, plugin->overhang, out);
        if (grid->axis_count > 1 && grid->axes[grid->axis_count - 1].n > longest_line)
            longest_line = grid->axes[grid->axis_count - 1].n;
    }
    text_printf(
        out,
        "static _Alignas(64) double zeros[%ld * MSS_LANES];\n"
        "static const union { double doubles[MSS_LANES]; float floats[2 * MSS_LANES]; } none;\n"
        "#define row(line, node, lanes) \\\n"
        "    ({ const long at = node; at < 0 ? (const Real *)&none : line + at * lanes; })\n",
        longest_line);
    write_interpreters(plugin, out);
}

static const unsigned char model_header[] = {
#include "mss_model_bytes.inc"
};

static const char callbacks[] =
    "\n#define CALLBACK(name, ...) \\\n"
    "    static void call_##name(const mss_call *call, const double *u, __VA_ARGS__)\n"
    "typedef struct {\n"
    "    const double *numbers; const int32_t *nodes; const Fourier *const *transforms;\n"
    "} Constants;\n"
    "#define CONSTANT(name) ((const Constants *)call->model->data)->name\n"
    "#define RUN(kernel, ...) CALL(kernel, __VA_ARGS__, 0)\n"
    "#define RUN_ENTRY(entry, ...) \\\n"
    "    if ((entry).kernel) CALL((entry).kernel, __VA_ARGS__, (entry).start)\n"
    "#define CALL(kernel, ...) \\\n"
    "    kernel(call->parameters, CONSTANT(numbers), CONSTANT(nodes), CONSTANT(transforms), \\\n"
    "           (Real *)call->work, u, __VA_ARGS__)\n"
    "CALLBACK(rhs, double *out) { RUN(rhs, 0, 0, 0, 0, out); }\n"
    "CALLBACK(objectives, double *out) { RUN(objectives, 0, 0, 0, 0, out); }\n"
    "CALLBACK(rhs_block, const double *base, double scale, double *out) {\n"
    "    RUN(rhs_block, 0, 0, base, scale, out);\n}\n"
    "CALLBACK(tangent_block, const double *x, const double *base, double scale, double *out) {\n"
    "    RUN(tangent_block, x, 0, base, scale, out);\n}\n"
    "CALLBACK(adjoint_block, const double *x, const double *base, double scale, double *out) {\n"
    "    RUN(adjoint_block, x, 0, base, scale, out);\n}\n"
    "CALLBACK(objectives_block, double scale, double *sums) {\n"
    "    RUN(objectives_block, 0, 0, 0, scale, sums);\n}\n"
    "CALLBACK(parameter_tangent_block, size_t p, double scale, double *sums) {\n"
    "    RUN(parameter_tangent_block, 0, (long)p, 0, scale, sums);\n}\n"
    "CALLBACK(parameter_adjoint_block, const double *x, double scale, double *sums) {\n"
    "    RUN(parameter_adjoint_block, x, 0, 0, scale, sums);\n}\n"
    "CALLBACK(objective_gradient_block, size_t j, double state_scale, double *state_sums,\n"
    "         double parameter_scale, double *parameter_sums) {\n"
    "    RUN_ENTRY(gradients[j][0], 0, 0, 0, state_scale, state_sums);\n"
    "    RUN_ENTRY(gradients[j][1], 0, 0, 0, parameter_scale, parameter_sums);\n"
    "}\n"
    "CALLBACK(symmetry, size_t k, double *out) { RUN_ENTRY(symmetries[k], 0, 0, 0, 0, out); }\n"
    "CALLBACK(conserved_gradient, size_t k, double *by_state, double *by_parameter) {\n"
    "    RUN_ENTRY(conserved[k][0], 0, 0, 0, 0, by_state);\n"
    "    RUN_ENTRY(conserved[k][1], 0, 0, 0, 0, by_parameter);\n"
    "}\n"
    "MSS_MODEL_EXPORT void " STEADY_PAST_SYMBOL "(const mss_call *call, const double *u,\n"
    "                                            double *out) {\n"
    "    RUN(steady_past, 0, 0, 0, 0, out);\n}\n"
    "\n#define PROVIDE(name) model->name = call_##name\n"
    "MSS_DEFINE_MODEL(model, options) {\n"
    "    PROVIDE(rhs), PROVIDE(objectives), PROVIDE(rhs_block), PROVIDE(tangent_block);\n"
    "    PROVIDE(adjoint_block), PROVIDE(objectives_block), PROVIDE(parameter_tangent_block);\n"
    "    PROVIDE(parameter_adjoint_block), PROVIDE(objective_gradient_block);\n"
    "    PROVIDE(symmetry), PROVIDE(conserved_gradient);\n"
    "    model->name = \"equations\";\n";

/* A table of kernels has a last row of nothing, so that it is never empty. */
static void end_table(Text *table, PluginParts *plugin) {
    text_printf(table, "    0};\n");
    text_append(&plugin->text, table->data, table->length);
    if (table->failed) plugin->text.failed = true;
    free(table->data);
}

/* A kernel that is all instructions needs no function of its own, which would take time to
 * compile. */
static void write_entry(Graph *graph, Kernel kernel, Text *table, PluginParts *plugin) {
    char name[48];
    snprintf(name, sizeof name, "entry_%zu", plugin->function_count++);
    long start = kernel.count ? kernel_write(graph, kernel, name, plugin) : -1;
    if (start >= 0)
        text_printf(table, "{interpret_%d, %ld}, ", kernel.plain ? 1 : MSS_LANES, start);
    else
        text_printf(table, "{%s}, ", kernel.count ? name : "0");
}

static void write_gradients(Graph *graph, Formulas formulas, const char *table_name, bool plain,
                            PluginParts *plugin) {
    Text table = {0};
    text_printf(&table, "\nstatic const Entry %s[][2] = {\n", table_name);
    for (size_t j = 0; j < formulas.count; j++) {
        text_printf(&table, "    {");
        for (int part = 0; part < 2; part++) {
            Kernel kernel =
                derive_gradient(graph, formulas.items[j].value, part ? ON_PARAMETERS : ON_STATE);
            kernel.plain = plain;
            write_entry(graph, kernel, &table, plugin);
        }
        text_printf(&table, "},\n");
    }
    end_table(&table, plugin);
}

static void write_symmetries(System *system, PluginParts *plugin) {
    Graph *graph = &system->graph;
    Text table = {0};
    text_printf(&table, "\nstatic const Entry symmetries[] = {\n");
    for (size_t k = 0; k < system->symmetry_count; k++) {
        size_t width = system->symmetries.count / system->symmetry_count;
        write_entry(graph,
                    kernel_of(graph, system->symmetries.items + k * width, width, true, false),
                    &table, plugin);
    }
    end_table(&table, plugin);
}

static const size_t INTERPRETED = SIZE_MAX / 2;

/* The lines of C that it has taken, or INTERPRETED if some of it is. */
static size_t write_counted(Graph *graph, Kernel kernel, const char *name, PluginParts *plugin) {
    size_t lines = plugin->compiled_lines, passes = plugin->interpreted_passes;
    kernel_write(graph, kernel, name, plugin);
    return plugin->interpreted_passes > passes ? INTERPRETED : plugin->compiled_lines - lines;
}

/* Those that a run calls most come first, since the last may be left to the interpreter. */
static void write_kernels(System *system, PluginParts *plugin, bool *interpreted) {
    Graph *graph = &system->graph;
    size_t equations = system->variable_names.count, objectives = system->objective_names.count;
    kernel_write(graph, kernel_of(graph, system->equations, equations, true, false), "rhs", plugin);
    size_t lines = write_counted(
        graph, kernel_of(graph, system->equations, equations, false, false), "rhs_block", plugin);
    *interpreted = lines == INTERPRETED;
    kernel_write(graph, derive_tangent(system, ON_STATE), "tangent_block", plugin);
    kernel_write(graph, derive_adjoint(system, ON_STATE), "adjoint_block", plugin);

    lines += write_counted(graph, kernel_of(graph, system->objectives, objectives, false, true),
                           "objectives_block", plugin);
    kernel_write(graph, kernel_of(graph, system->objectives, objectives, true, false), "objectives",
                 plugin);
    kernel_write(graph, derive_tangent(system, ON_PARAMETERS), "parameter_tangent_block", plugin);
    kernel_write(graph, derive_adjoint(system, ON_PARAMETERS), "parameter_adjoint_block", plugin);
    write_gradients(graph, (Formulas){system->objectives, objectives}, "gradients", false, plugin);
    write_gradients(graph, system->conserved, "conserved", true, plugin);
    write_symmetries(system, plugin);
    kernel_write(
        graph, kernel_of(graph, system->steady_past.items, system->steady_past.count, true, false),
        "steady_past", plugin);
    write_marching(system, lines, plugin);
}

/* Every byte is an octal escape, so nothing that a user wrote can be read as C. */
static void write_names(Text *out, const char *field, const TextList *names) {
    text_printf(out, "    static const char *const %s[] = {\n", field);
    for (size_t k = 0; k < names->count; k++) {
        text_printf(out, "        \"");
        for (const char *byte = names->items[k]; *byte; byte++)
            text_printf(out, "\\%03o", (unsigned char)*byte);
        text_printf(out, "\",\n");
    }
    text_printf(out, "        0};\n    model->%s = %s;\n", field, field);
}

static const Grid *grid_of_field(const System *system, size_t f) {
    return grid_at(&system->graph, grid_of_rule(&system->graph, system->equations[f].rule));
}

/* Fields that all lie on one line need no shapes. */
static void write_fields(const System *system, Text *out) {
    const Grid *first = grid_of_field(system, 0);
    bool one_line = first->axis_count == 1;
    for (size_t f = 0; f < system->field_count; f++) one_line &= grid_of_field(system, f) == first;
    if (one_line) {
        text_printf(out, "    model->grid_nodes = %ld, model->periodic = %d;\n", first->count,
                    first->axes[0].periodic);
        return;
    }
    text_printf(out, "    static const mss_field fields[] = {\n");
    for (size_t f = 0; f < system->field_count; f++) {
        const Axis *a = grid_of_field(system, f)->axes;
        text_printf(out, "        {{%ld, %ld, %ld}, {%d, %d, %d}},\n", a[0].n, a[1].n, a[2].n,
                    a[0].periodic, a[1].periodic, a[2].periodic);
    }
    text_printf(out, "    };\n    model->fields = fields;\n");
}

static void write_description(System *system, size_t work_size, Text *out) {
    if (system->field_count) write_fields(system, out);
    const struct {
        const char *field;
        size_t value;
    } sizes[] = {{"state_size", system->state_size},
                 {"parameter_count", system->parameter_names.count},
                 {"objective_count", system->objective_names.count},

                 {"grid_fields", system->field_count},
                 {"stencil_reach", system->stencil_reach},

                 {"work_size", work_size},
                 {"discrete", system->discrete},
                 {"timed", system->timed},
                 {"symmetry_count", system->symmetry_count},
                 {"conserved_count", system->conserved.count}};
    for (size_t k = 0; k < sizeof sizes / sizeof *sizes; k++)
        text_printf(out, "    model->%s = %zuU;\n", sizes[k].field, sizes[k].value);
    write_names(out, "variable_names", &system->variable_names);
    write_names(out, "parameter_names", &system->parameter_names);
    write_names(out, "objective_names", &system->objective_names);
    text_printf(out, "    return 0;\n}\n");
}

/* A system may be written twice, and each plugin has its own constants. */
static void forget_places(Domain *domain) {
    for (size_t k = 0; k < domain->grid_count; k++) domain->grids[k].in_plugin = 0;
    for (size_t k = 0; k < domain->map_count; k++) domain->maps[k].in_plugin = 0;
    for (size_t k = 0; k < domain->table_count; k++) domain->tables[k].in_plugin = 0;
}

/* The transforms are open, so opening them again cannot fail. */
static Constants take_constants(PluginParts *plugin) {
    Constants constants = {plugin->numbers.items, plugin->nodes.items, plugin->transforms.items,
                           plugin->transforms.count};
    plugin->numbers.items = plugin->nodes.items = plugin->transforms.items = NULL;
    for (size_t k = 0; k < constants.transform_count; k++)
        fourier_open(constants.transforms[k]->shape, constants.transforms[k]->dealiased);
    return constants;
}

void constants_free(const Constants *constants) {
    for (size_t k = 0; k < constants->transform_count; k++) fourier_close(constants->transforms[k]);
    free(constants->transforms);
    free(constants->numbers);
    free(constants->nodes);
}

mss_status plugin_write(System *system, char **source, Constants *constants, bool *interpreted,
                        Error *error) {
    PluginParts plugin = {0};
    forget_places(system->graph.domain);
    write_kernels(system, &plugin, interpreted);
    Text out = {.failed = plugin.text.failed || plugin.march_text.failed};
    text_append(&out, (const char *)model_header, sizeof model_header);
    write_prelude(system->graph.domain, &plugin, &out);
    text_append(&out, plugin.text.data, plugin.text.length);
    text_printf(&out, "%s", callbacks);
    write_description(system, plugin.work_size, &out);
    text_append(&out, plugin.march_text.data, plugin.march_text.length);
    *constants = take_constants(&plugin);
    plugin_parts_free(&plugin);
    *source = text_take(&out);
    TRY(graph_status(&system->graph, error));
    return *source ? MSS_OK : OUT_OF_MEMORY(error);
}
