#include "model/model.h"

#include <dlfcn.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/system/library.h"
#include "model/builtin/builtin.h"

enum { MAX_STATE_SIZE = 100000000 };

static bool names_present(const char *const *names, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (!names || !names[i]) return false;
    return true;
}

static const char *stepper_fault(const mss_model *m) {
    if (m->rhs) return "give rhs or a stepper's step, and not both";
    if (m->timed) return "a stepper cannot be timed; keep the phase of its forcing in the state";
    if (m->random && m->state_size <= size_max(fields_size(m), 1))
        return "a random stepper needs one more variable, the last, for its seed";
    if (m->random && (m->step_tangent || m->step_adjoint))
        return "a random stepper is differenced with the same seed on both sides; leave out its "
               "tangent and its adjoint";
    if (!m->discrete && !(m->step_size > 0 && isfinite(m->step_size)))
        return "a stepper needs a positive step_size, unless it is discrete";
    return NULL;
}

static const char *definition_fault(const mss_model *m) {
    size_t grid = fields_size(m);
    if (!m->state_size || m->state_size > MAX_STATE_SIZE) return "state_size must be 1 to 1e8";
    if (is_stepper(m) && stepper_fault(m)) return stepper_fault(m);
    if (!is_stepper(m) && (!m->rhs || !m->objectives))
        return "the callbacks rhs and objectives are required, or else step";
    if (!is_stepper(m) && m->random)
        return "only a stepper can be random; type the equations with noise(), or give step";
    if (!m->objective_count) return "objective_count must be at least 1";
    if (!names_present(m->objective_names, m->objective_count)) return "objective_names is missing";
    if (!names_present(m->parameter_names, m->parameter_count)) return "parameter_names is missing";
    if (grid > m->state_size) return "the fields have more values than state_size";
    if (m->fields && m->grid_nodes) return "set fields or grid_nodes, and not both";
    if (!(m->grid_nodes || m->fields) != !m->grid_fields)
        return "set grid_fields together with grid_nodes or fields, or none of them";
    for (size_t k = 0; m->fields && k < m->grid_fields; k++)
        if (!field_size(m->fields[k])) return "each of the fields needs a shape";
    if (m->timed && m->state_size <= size_max(grid, 1))
        return "a timed model needs one more variable, the last, for the time";
    if (m->symmetry_count && !m->symmetry) return "symmetry_count needs the callback symmetry";
    if (m->conserved_count && !m->conserved_gradient)
        return "conserved_count needs the callback conserved_gradient";
    if (m->symmetry_count > m->state_size || m->conserved_count > m->state_size)
        return "symmetry_count and conserved_count cannot exceed state_size";
    return NULL;
}

static mss_status complete(Model *model, Error *error) {
    mss_model *m = &model->definition;
    const char *fault = definition_fault(m);
    if (fault) return FAIL(error, MSS_INVALID, "%s", fault);
    if (!m->name) m->name = "plugin";
    model->parameters = new_doubles(m->parameter_count, 1);
    model->log = new_array(1, sizeof *model->log);
    if (!model->parameters || !model->log) return OUT_OF_MEMORY(error);
    for (size_t p = 0; p < m->parameter_count; p++)
        model->parameters[p] = m->parameter_defaults ? m->parameter_defaults[p] : NAN;
    return MSS_OK;
}

static mss_status define(ModelDefinition *definition, const mss_model_options *options,
                         Model *model, Error *error) {
    const char *fault = definition(&model->definition, options);
    return fault ? FAIL(error, MSS_INVALID, "%s", fault) : complete(model, error);
}

mss_status model_adopt(const mss_model *definition, Model *model, Error *error) {
    model->definition = *definition;
    return complete(model, error);
}

mss_status model_builtin(const char *name, const mss_model_options *options, Model *model,
                         Error *error) {
    Isa isa = isa_best();
    const Builtin *builtins[] = {ISA_SELECT(lorenz_model, isa), ISA_SELECT(ks_model, isa),
                                 ISA_SELECT(lorenz96_model, isa)};
    enum { COUNT = sizeof builtins / sizeof builtins[0] };
    const char *names[COUNT];
    for (size_t i = 0; i < COUNT; i++) names[i] = builtins[i]->name;
    size_t found = find_name(name, names, COUNT);
    if (found == COUNT) return unknown_name("model", name, names, COUNT, error);
    model->marching = builtins[found]->marching;
    return define(builtins[found]->define, options, model, error);
}

static mss_status define_from_library(const char *path, const mss_model_options *options,
                                      Model *model, Error *error) {
    const int *version = dlsym(model->library, "mss_model_version");
    void *symbol = dlsym(model->library, "mss_model_define");
    if (!version || !symbol)
        return FAIL(error, MSS_INVALID, "%s is not a plugin; define it with MSS_DEFINE_MODEL",
                    path);
    if (*version < 1 || *version > MSS_MODEL_VERSION)
        return FAIL(error, MSS_INVALID,
                    "%s needs model interface %d, and this mss has %d; rebuild it, or update mss",
                    path, *version, MSS_MODEL_VERSION);
    ModelDefinition *definition;
    memcpy(&definition, &symbol, sizeof definition);
    return define(definition, options, model, error);
}

static mss_status load_library(const char *path, const mss_model_options *options, Model *model,
                               Error *error) {
    model->library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!model->library)
        return FAIL(error, MSS_INVALID, "cannot load the plugin: %s; build it with -shared -fPIC",
                    dlerror());
    return define_from_library(path, options, model, error);
}

static mss_status take_fingerprint(const char *path, Model *model, Error *error) {
    FILE *file = fopen(path, "rbe");
    if (!file)
        return FAIL(error, MSS_INVALID, "cannot open %s: %s; correct the path", path,
                    strerror(errno));
    char bytes[4096];
    model->fingerprint = HASH_START;
    for (size_t count; (count = fread(bytes, 1, sizeof bytes, file)) > 0;)
        model->fingerprint = hash_bytes(model->fingerprint, bytes, count);
    bool unreadable = ferror(file);
    fclose(file);
    if (unreadable) return FAIL(error, MSS_INVALID, "cannot read %s; name a shared object", path);
    return MSS_OK;
}

mss_status model_plugin(const char *path, const mss_model_options *options, Model *model,
                        Error *error) {
    TRY(take_fingerprint(path, model, error));
    return load_library(path, options, model, error);
}

mss_status plugin_copy(const char *path, const mss_model_options *options, Model *copy,
                       Error *error) {
    TRY(take_fingerprint(path, copy, error));
    copy->library = load_library_copy(path);
    if (!copy->library) return FAIL(error, MSS_FAILED, "cannot load %s a second time", path);
    return define_from_library(path, options, copy, error);
}

uint64_t static_memory_hash(const Model *plugin) {
    return hash_static_memory(plugin->library);
}

static void release_constants(mss_model *definition) {
    constants_free(definition->data);
    free(definition->data);
}

static mss_status hand_over_constants(PluginCode *code, mss_model *definition, Error *error) {
    Constants *constants = malloc(sizeof *constants);
    if (!constants) return OUT_OF_MEMORY(error);
    *constants = code->constants;
    code->constants = (Constants){0};
    definition->data = constants;
    definition->release = release_constants;
    return MSS_OK;
}

static void take_over_tables(EquationCode *code, Model *model) {
    model->ties = code->ties, code->ties = (Ties){0};
    model->initial = code->initial, code->initial = NULL;
    model->additions = code->additions, code->additions = (Additions){0};
    model->averages = code->averages, code->averages = (Averages){0};
    model->switches = code->switches, code->switches = (SwitchList){0};
    model->turns = code->turns, code->turns = (Turns){0};
    model->operations = code->operations;
    model->definition.random = model->kicks != NULL;
    model->multiplicative = code->multiplicative;
}

static mss_status load_code(PluginCode *code, const Control *control, Model *model, Error *error) {
    SCOPED char *path = NULL;
    TRY(equations_build(code->source, isa_best(), control, &path, error));
    TRY(load_library(path, &(mss_model_options){0}, model, error));
    return hand_over_constants(code, &model->definition, error);
}

static mss_status load_companion(PluginCode *code, const Control *control, Model **model,
                                 Error *error) {
    if (!code->source) return MSS_OK;
    *model = new_array(1, sizeof **model);
    return *model ? load_code(code, control, *model, error) : OUT_OF_MEMORY(error);
}

mss_status model_equations(const EquationText *text, const Control *control, Model *model,
                           Error *error) {
    SCOPED_BY(equation_code_free) EquationCode code = {0};
    TRY(equations_translate(text, &code, error));
    TRY(load_code(&code.plugin, control, model, error));
    TRY(load_companion(&code.held, control, &model->held, error));
    TRY(load_companion(&code.kicks, control, &model->kicks, error));
    take_over_tables(&code, model);
    copy_doubles(model->parameters, code.parameter_values,
                 size_min(code.parameter_count, model->definition.parameter_count));
    void *symbol = dlsym(model->library, STEADY_PAST_SYMBOL);
    memcpy(&model->additions.steady_past, &symbol, sizeof symbol);
    const MarchBlocks *marching = dlsym(model->library, MARCH_BLOCKS_SYMBOL);
    if (marching) model->marching = *marching;
    return MSS_OK;
}

void model_free(Model *model) {
    if (model->held) model_free(model->held);
    free(model->held);
    if (model->kicks) model_free(model->kicks);
    free(model->kicks);
    free(model->switches.items);
    if (model->definition.release) model->definition.release(&model->definition);
    if (model->library) dlclose(model->library);
    free(model->parameters);
    free(model->ties.items);
    if (model->log) free(model->log->fixed);
    free(model->log);
    free(model->additions.histories);
    free(model->turns.items);
    initial_free(model->initial);
    averages_free(&model->averages);
    *model = (Model){0};
}

bool name_matches(const char *name, const char *wanted) {
    size_t length = strlen(wanted);
    return strncmp(name, wanted, length) == 0 && (!name[length] || name[length] == '[');
}

mss_status unknown_name(const char *what, const char *name, const char *const *names, size_t count,
                        Error *error) {
    enum { LISTED = 8 };
    if (!count) return FAIL(error, MSS_INVALID, "unknown %s '%s'; there are none", what, name);
    SCOPED_BY(text_free) Text list = {0};
    for (size_t i = 0; i < size_min(count, LISTED); i++)
        text_printf(&list, "%s%s", i ? ", " : "", names[i]);
    return FAIL(error, MSS_INVALID, "unknown %s '%s'; did you mean '%s'? The choices are %s%s",
                what, name, nearest_name(name, names, count), list.failed ? "" : list.data,
                count > LISTED ? ", ..." : "");
}

static mss_status assign(Model *model, const SourceLine *line, double value, Error *error) {
    const mss_model *m = &model->definition;
    bool found = false;
    for (size_t p = 0; p < m->parameter_count; p++) {
        if (!name_matches(m->parameter_names[p], line->key)) continue;
        model->parameters[p] = value;
        found = true;
    }
    if (found) return MSS_OK;
    unknown_name("parameter", line->key, m->parameter_names, m->parameter_count, error);
    source_blame(line, error);
    return MSS_INVALID;
}

/* The last line that names a parameter gives its value. */
static bool is_given_by(const SourceSection *section, size_t line, const char *name) {
    for (size_t later = line + 1; later < section->count; later++)
        if (name_matches(name, section->lines[later].key)) return false;
    return name_matches(name, section->lines[line].key);
}

/* A line for a whole field can follow, but cannot lead: it is no one parameter. */
static mss_status tie_parameters(Model *model, const SourceSection *section, Tie lines,
                                 Error *error) {
    const mss_model *m = &model->definition;
    size_t leader =
        find_name(section->lines[lines.leader].key, m->parameter_names, m->parameter_count);
    for (size_t p = 0; leader < m->parameter_count && p < m->parameter_count; p++)
        if (p != leader && is_given_by(section, lines.follower, m->parameter_names[p]))
            TRY(ties_add(&model->ties, (Tie){leader, p, lines.slope}, error));
    return MSS_OK;
}

mss_status model_set_parameters(Model *model, const SourceSection *section, Error *error) {
    SCOPED double *values = new_doubles(section->count, 1);
    if (!values) return OUT_OF_MEMORY(error);
    Ties between_lines = {0};
    mss_status status = equations_constants(section, values, &between_lines, error);
    for (size_t i = 0; status == MSS_OK && i < section->count; i++)
        status = assign(model, &section->lines[i], values[i], error);
    for (size_t k = 0; status == MSS_OK && k < between_lines.count; k++)
        status = tie_parameters(model, section, between_lines.items[k], error);
    ties_sort(&model->ties);
    free(between_lines.items);
    for (size_t p = 0; status == MSS_OK && p < model->definition.parameter_count; p++)
        if (!isfinite(model->parameters[p]))
            status =
                FAIL(error, MSS_INVALID, "parameter %s has no value; give it under [parameters]",
                     model->definition.parameter_names[p]);
    return status;
}
