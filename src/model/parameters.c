/* The names of a model's parameters, and their values under [parameters]. */
#include <math.h>

#include "base/memory.h"
#include "model/model.h"

bool name_matches(const char *name, const char *wanted) {
    size_t length = strlen(wanted);
    return strncmp(name, wanted, length) == 0 && (!name[length] || name[length] == '[');
}

mss_status unknown_name(const char *what, const char *name, const char *const *names, size_t count,
                        Error *error) {
    enum { LISTED = 8 };
    if (!count) return FAIL(error, MSS_INVALID, "unknown %s '%s'; there are none", what, name);
    Text list = {0};
    for (size_t i = 0; i < size_min(count, LISTED); i++)
        text_printf(&list, "%s%s", i ? ", " : "", names[i]);
    error_format(error, "unknown %s '%s'; did you mean '%s'? The choices are %s%s", what, name,
                 nearest_name(name, names, count), list.failed ? "" : list.data,
                 count > LISTED ? ", ..." : "");
    free(list.data);
    return MSS_INVALID;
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
    double *values = new_doubles(section->count, 1);
    if (!values) return OUT_OF_MEMORY(error);
    Ties between_lines = {0};
    mss_status status = equations_constants(section, values, &between_lines, error);
    for (size_t i = 0; status == MSS_OK && i < section->count; i++)
        status = assign(model, &section->lines[i], values[i], error);
    for (size_t k = 0; status == MSS_OK && k < between_lines.count; k++)
        status = tie_parameters(model, section, between_lines.items[k], error);
    ties_sort(&model->ties);
    free(between_lines.items);
    free(values);
    for (size_t p = 0; status == MSS_OK && p < model->definition.parameter_count; p++)
        if (!isfinite(model->parameters[p]))
            status =
                FAIL(error, MSS_INVALID, "parameter %s has no value; give it under [parameters]",
                     model->definition.parameter_names[p]);
    return status;
}
