#include "run/problem.h"

#include <math.h>

#include "model/command/command.h"

const char *method_name(const Settings *settings, const mss_model *model) {
    return settings->solver.method == CHOICE_AUTO && is_stepper(model)
               ? "nilss"
               : config_word("solver.method", settings->solver.method);
}

bool is_shooting(const Settings *settings, const mss_model *model) {
    const char *name = method_name(settings, model);
    return strcmp(name, "nilss") != 0 && strcmp(name, "lss") != 0;
}

static mss_status load_named_model(const Config *config, Given given, Model *model, Error *error) {
    const Settings *s = &config->settings;
    if (given.model) return model_adopt(given.model, model, error);
    if (s->model.command) {
        size_t size = s->model.n;
        if (!size) TRY(start_size(config, &size, error));
        return model_command(config, size, (CallSite){given.output, given.control->stop}, model,
                             error);
    }
    mss_model_options options = model_options(config);
    mss_status status = s->model.plugin ? model_plugin(s->model.plugin, &options, model, error)
                                        : model_builtin(s->model.name, &options, model, error);
    if (status != MSS_OK)
        config_blame(config, s->model.plugin ? "model.plugin" : "model.name", error);
    return status;
}

mss_status load_model(const Config *config, Given given, const size_t *pieces, Model *model,
                      Error *error) {
    const Settings *s = &config->settings;
    const char *key = s->model.command  ? "model.command"
                      : s->model.plugin ? "model.plugin"
                                        : "model.name";
    EquationText text = equation_text(config, pieces);
    int sources = !!given.model + !!s->model.name + !!s->model.plugin + !!s->model.command +
                  !!config->equations.count;
    if (sources > 1 && given.model)
        return BLAME(config, key, error,
                     "the job has a model in memory; remove the one in the config");
    if (sources != 1)
        return BLAME(config, key, error,
                     "give exactly one of model.name (lorenz, ks or lorenz96), model.plugin, "
                     "model.command and an [equations] section");
    if (!s->model.command) TRY(refuse_command_keys(config, error));
    if (config->equations.count) return model_equations(&text, given.control, model, error);
    TRY(refuse_equation_keys(config, error));
    TRY(load_named_model(config, given, model, error));
    return model_set_parameters(model, &config->parameters, error);
}

typedef struct {
    const char *key, *what, *wanted;
    const char *const *names;
    size_t count;
} Choice;

static mss_status choose_names(const Choice *choice, const TextList *wanted, size_t *indices,
                               bool *taken, size_t *count, Error *error) {
    for (size_t w = 0; w < size_max(wanted->count, 1); w++) {
        bool found = !wanted->count;
        for (size_t i = 0; i < choice->count; i++) {
            if (wanted->count && !name_matches(choice->names[i], wanted->items[w])) continue;
            if (!taken[i]) indices[(*count)++] = i;
            found = taken[i] = true;
        }
        if (!found)
            return unknown_name(choice->what, wanted->items[w], choice->names, choice->count,
                                error);
    }
    return MSS_OK;
}

static mss_status select_names(const Config *config, Choice choice, size_t **indices, size_t *count,
                               Error *error) {
    TextList wanted = {0};
    if (choice.wanted) config_split_names(choice.wanted, &wanted);
    *indices = new_array(choice.count, sizeof **indices);
    bool *taken = new_array(choice.count, sizeof *taken);
    mss_status status = *indices && taken && !wanted.failed
                            ? choose_names(&choice, &wanted, *indices, taken, count, error)
                            : OUT_OF_MEMORY(error);
    if (status == MSS_INVALID) config_blame(config, choice.key, error);
    free(taken);
    list_free(&wanted);
    return status;
}

static mss_status find_families(const mss_model *model, Selection *selection, Error *error) {
    selection->families = new_array(selection->parameter_count, sizeof *selection->families);
    if (!selection->families) return OUT_OF_MEMORY(error);
    const char *previous = "";
    for (size_t p = 0; p < selection->parameter_count; p++) {
        const char *name = model->parameter_names[selection->parameters[p]];
        selection->family_count += !p || strncmp(name, previous, strcspn(name, "[") + 1) != 0;
        selection->families[p] = selection->family_count - 1;
        previous = name;
    }
    return MSS_OK;
}

static mss_status add_couplings(const Selection *selection, Selection *solved, Error *error) {
    const Averages *averages = selection->averages;
    *solved = *selection;
    solved->objectives =
        new_array(selection->objective_count + averages->coupling_count, sizeof(size_t));
    if (!solved->objectives) return OUT_OF_MEMORY(error);
    for (size_t j = 0; j < selection->objective_count; j++) {
        solved->objectives[j] = selection->objectives[j];
        for (size_t k = 0; k < averages->coupling_count; k++)
            if (averages->couplings[k].statistic == selection->objectives[j])
                solved->objectives[solved->objective_count++] = coupling_objective(averages, k);
    }
    solved->coupling_count = solved->objective_count - selection->objective_count;
    return MSS_OK;
}

static mss_status select_outputs(Problem *problem, Error *error) {
    const mss_model *model = &problem->model.definition;
    const Settings *s = problem->settings;
    Selection *selection = &problem->selection, *solved = &problem->solved;
    const Averages *averages = selection->averages = &problem->model.averages;
    TRY(select_names(problem->config,
                     (Choice){"sensitivity.parameters", "parameter", s->sensitivity.parameters,
                              model->parameter_names,
                              user_parameter_count(averages, model->parameter_count)},
                     &selection->parameters, &selection->parameter_count, error));
    TRY(select_names(problem->config,
                     (Choice){"sensitivity.objectives", "objective", s->sensitivity.objectives,
                              model->objective_names,
                              user_objective_count(averages, model->objective_count)},
                     &selection->objectives, &selection->objective_count, error));
    TRY(find_families(model, selection, error));
    TRY(add_couplings(selection, solved, error));
    bool has_any_adjoint =
        is_shooting(s, model) || model->step_adjoint || (has_tangent(model) && has_adjoint(model));
    selection->adjoint_form = solved->adjoint_form =
        s->sensitivity.form == FORM_AUTO
            ? has_any_adjoint && solved->objective_count < solved->parameter_count
            : s->sensitivity.form == FORM_ADJOINT;
    return MSS_OK;
}

mss_status problem_open(Problem *problem, Config *config, Given given, Error *error) {
    *problem = (Problem){.config = config, .settings = &config->settings, .given = given};
    TRY(load_model(config, given, problem->pieces, &problem->model, error));
    TRY(select_outputs(problem, error));
    if (given.initial)
        return start_copy(&problem->start, &problem->model.definition, given.initial, error);
    return start_read(&problem->start, dynamics_of(&problem->model, problem->model.parameters),
                      config, error);
}

void problem_free(Problem *problem) {
    model_free(&problem->model);
    free(problem->selection.parameters);
    free(problem->selection.objectives);
    free(problem->selection.families);
    free(problem->solved.objectives);
    free(problem->start.values);
    *problem = (Problem){0};
}

mss_status problem_reload_model(Problem *problem, Error *error) {
    model_free(&problem->model);
    return load_model(problem->config, problem->given, problem->pieces, &problem->model, error);
}
