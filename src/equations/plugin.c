#include "equations/plugin.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "equations/code/prelude.h"
#include "equations/code/rewrite.h"
#include "equations/derivatives/derive.h"

static const unsigned char model_header[] = {
#include "mss_model_bytes.inc"
};

static const char callbacks[] =
    "\n#define CALLBACK(name, ...) \\\n"
    "    static void call_##name(const mss_call *call, const double *u, __VA_ARGS__)\n"
    "typedef struct { const double *numbers; const int32_t *nodes; } Constants;\n"
    "#define CONSTANT(name) ((const Constants *)call->model->data)->name\n"
    "#define RUN(kernel, ...) CALL(kernel, __VA_ARGS__, 0)\n"
    "#define RUN_ENTRY(entry, ...) \\\n"
    "    if ((entry).kernel) CALL((entry).kernel, __VA_ARGS__, (entry).start)\n"
    "#define CALL(kernel, ...) \\\n"
    "    kernel(call->parameters, CONSTANT(numbers), CONSTANT(nodes), call->work, u, __VA_ARGS__)\n"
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

static Kernel evaluation(Graph *graph, const Formula *formulas, size_t count, bool plain,
                         bool adds) {
    Kernel kernel = {.plain = plain};
    for (size_t k = 0; k < count; k++) kernel_add_formula(graph, &kernel, formulas[k], adds);
    return kernel;
}

/* A table of kernels has a last row of nothing, so that it is never empty. */
static void end_table(Text *table, Program *program) {
    text_printf(table, "    0};\n");
    text_append(&program->text, table->data, table->length);
    if (table->failed) program->text.failed = true;
    free(table->data);
}

/* A kernel that is all instructions needs no function of its own, which would take time to
 * compile. */
static void write_entry(Graph *graph, Kernel kernel, Text *table, Program *program) {
    char name[48];
    snprintf(name, sizeof name, "entry_%zu", program->function_count++);
    long start = kernel.count ? kernel_write(graph, kernel, name, program) : -1;
    if (start >= 0)
        text_printf(table, "{interpret_%d, %ld}, ", kernel.plain ? 1 : MSS_LANES, start);
    else
        text_printf(table, "{%s}, ", kernel.count ? name : "0");
}

static void write_gradients(Graph *graph, Formulas formulas, const char *table_name, bool plain,
                            Program *program) {
    Text table = {0};
    text_printf(&table, "\nstatic const Entry %s[][2] = {\n", table_name);
    for (size_t j = 0; j < formulas.count; j++) {
        text_printf(&table, "    {");
        for (int part = 0; part < 2; part++) {
            Kernel kernel =
                derive_gradient(graph, formulas.items[j].value, part ? ON_PARAMETERS : ON_STATE);
            kernel.plain = plain;
            write_entry(graph, kernel, &table, program);
        }
        text_printf(&table, "},\n");
    }
    end_table(&table, program);
}

static void write_symmetries(System *system, Program *program) {
    Graph *graph = &system->graph;
    Text table = {0};
    text_printf(&table, "\nstatic const Entry symmetries[] = {\n");
    for (size_t k = 0; k < system->symmetry_count; k++) {
        size_t width = system->symmetries.count / system->symmetry_count;
        write_entry(graph,
                    evaluation(graph, system->symmetries.items + k * width, width, true, false),
                    &table, program);
    }
    end_table(&table, program);
}

/* Those that a run calls most come first, since the last may be left to the interpreter. */
static void write_kernels(System *system, Program *program) {
    Graph *graph = &system->graph;
    size_t equations = system->variable_names.count, objectives = system->objective_names.count;
    rewrite_formulas(system, rewrite_for_speed);
    for (int plain = 1; plain >= 0; plain--)
        kernel_write(graph, evaluation(graph, system->equations, equations, plain, false),
                     plain ? "rhs" : "rhs_block", program);
    kernel_write(graph, derive_tangent(system, ON_STATE), "tangent_block", program);
    kernel_write(graph, derive_adjoint(system, ON_STATE), "adjoint_block", program);

    for (int plain = 0; plain < 2; plain++)
        kernel_write(graph, evaluation(graph, system->objectives, objectives, plain, !plain),
                     plain ? "objectives" : "objectives_block", program);
    kernel_write(graph, derive_tangent(system, ON_PARAMETERS), "parameter_tangent_block", program);
    kernel_write(graph, derive_adjoint(system, ON_PARAMETERS), "parameter_adjoint_block", program);
    write_gradients(graph, (Formulas){system->objectives, objectives}, "gradients", false, program);
    write_gradients(graph, system->conserved, "conserved", true, program);
    write_symmetries(system, program);
    kernel_write(
        graph, evaluation(graph, system->steady_past.items, system->steady_past.count, true, false),
        "steady_past", program);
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
    bool one_line = first->rank == 1;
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

mss_status plugin_write(System *system, char **source, Constants *constants, Error *error) {
    Program program = {0};
    write_kernels(system, &program);
    Text out = {.failed = program.text.failed};
    text_append(&out, (const char *)model_header, sizeof model_header);
    write_prelude(system->graph.domain, &program, &out);
    text_append(&out, program.text.data, program.text.length);
    text_printf(&out, "%s", callbacks);
    write_description(system, program.work_size, &out);
    *constants = (Constants){program.numbers.items, program.nodes.items};
    program.numbers.items = program.nodes.items = NULL;
    program_free(&program);
    *source = text_take(&out);
    TRY(graph_status(&system->graph, error));
    return *source ? MSS_OK : OUT_OF_MEMORY(error);
}
