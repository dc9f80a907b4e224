#include "study/problem.h"

#include <math.h>

#include "base/memory.h"
#include "model/command/command.h"
#include "propagator/kick.h"
#include "propagator/map/map.h"
#include "propagator/noisy/noisy.h"
#include "propagator/ode/ode.h"
#include "propagator/stepper/stepper.h"

mss_model_options model_options(const Config *config) {
    const Settings *s = &config->settings;
    mss_model_options options = {.n = s->model.n, .length = along(&s->model.lengths, 0)};
    for (size_t d = 0; d < size_max(s->model.shape.count, 1); d++) {
        options.shape[d] = (size_t)s->model.shape.values[d];
        options.lengths[d] = along(&s->model.lengths, d);
    }
    return options;
}

EquationText equation_text(const Config *config, const size_t *pieces) {
    static const Edge edges[] = {[BOUNDARY_PERIODIC] = EDGE_PERIODIC,
                                 [BOUNDARY_ZERO] = EDGE_ZERO,
                                 [BOUNDARY_CLAMPED] = EDGE_CLAMPED,
                                 [BOUNDARY_ZERO_FLUX] = EDGE_ZERO_FLUX};
    const Settings *s = &config->settings;
    mss_model_options options = model_options(config);
    EquationText text = {.parameters = &config->parameters,
                         .equations = &config->equations,
                         .objectives = &config->objectives,
                         .symmetries = &config->symmetries,
                         .conserved = &config->conserved,
                         .indices = &config->indices,
                         .boundaries = &config->boundaries,
                         .initial = &config->initial,
                         .data = config->arrays};
    for (size_t d = 0; d < size_max(s->model.shape.count, 1); d++)
        text.directions[d] = (Direction){options.shape[d], options.lengths[d],
                                         edges[(int)along(&s->model.boundaries, d)]};
    for (size_t k = 0; k < MOST_DELAYS; k++)
        text.pieces[k] = s->model.history ? s->model.history : pieces[k];
    return text;
}

static mss_status refuse_typed_sections(const Config *config, Error *error) {
    const struct {
        const SourceSection *lines;
        const char *name, *remedy;
    } sections[] = {{&config->indices, "indices", "remove the section"},
                    {&config->boundaries, "boundaries", "remove the section"},
                    {&config->initial, "initial", "give the state as time.initial"},
                    {&config->data, "data", "remove the section"}};
    for (size_t k = 0; k < sizeof sections / sizeof *sections; k++) {
        if (!sections[k].lines->count) continue;
        error_format(error, "[%s] needs [equations]; type them, or %s", sections[k].name,
                     sections[k].remedy);
        source_blame(sections[k].lines->lines, error);
        return MSS_INVALID;
    }
    return MSS_OK;
}

/* Refuses the sections and keys that only typed equations can have. */
static mss_status refuse_equation_keys(const Config *config, Error *error) {
    const Settings *s = &config->settings;
    if (config->objectives.count) {
        error_format(error, "[objectives] needs [equations]; %s",
                     s->model.command
                         ? "let the program compute them, and name them in model.objectives"
                         : "choose among this model's own with sensitivity.objectives, or type its "
                           "equations");
        source_blame(config->objectives.lines, error);
        return MSS_INVALID;
    }
    const SourceSection *declared =
        config->symmetries.count ? &config->symmetries : &config->conserved;
    if (declared->count) {
        error_format(error, "this section needs [equations]; type them, or give a plugin the "
                            "callbacks symmetry and conserved_gradient");
        source_blame(declared->lines, error);
        return MSS_INVALID;
    }
    TRY(refuse_typed_sections(config, error));
    if (s->model.name && s->model.shape.count > 1)
        return BLAME(config, "model.n", error,
                     "%s has no plane or box; give one number, without a decimal comma or "
                     "thousands separator, or type the equations",
                     s->model.name);
    bool own_boundary =
        s->model.name && !strcmp(s->model.name, "ks") && s->model.boundary == BOUNDARY_CLAMPED;
    if (s->model.boundary != BOUNDARY_PERIODIC && !own_boundary)
        return BLAME(config, "model.boundary", error,
                     "this model has its own boundary; remove the key, or type the equations");
    return MSS_OK;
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

static mss_status select_names(const Config *config, Choice choice, size_t **indices, size_t *count,
                               Error *error) {
    SCOPED_BY(list_free) TextList wanted = {0};
    if (choice.wanted) config_split_names(choice.wanted, &wanted);
    *indices = new_array(choice.count, sizeof **indices);
    SCOPED bool *taken = new_array(choice.count, sizeof *taken);
    if (!*indices || !taken || wanted.failed) return OUT_OF_MEMORY(error);
    for (size_t w = 0; w < size_max(wanted.count, 1); w++) {
        bool found = !wanted.count;
        for (size_t i = 0; i < choice.count; i++) {
            if (wanted.count && !name_matches(choice.names[i], wanted.items[w])) continue;
            if (!taken[i]) (*indices)[(*count)++] = i;
            found = taken[i] = true;
        }
        if (found) continue;
        unknown_name(choice.what, wanted.items[w], choice.names, choice.count, error);
        config_blame(config, choice.key, error);
        return MSS_INVALID;
    }
    return MSS_OK;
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

static mss_status select_outputs(Problem *problem, Error *error) {
    const mss_model *model = &problem->model.definition;
    const Settings *s = problem->settings;
    Selection *selection = &problem->selection;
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
    return find_families(model, selection, error);
}

mss_status problem_open(Problem *problem, Config *config, Given given, Error *error) {
    *problem = (Problem){.config = config, .settings = &config->settings, .given = given};
    TRY(load_model(config, given, problem->pieces, &problem->model, error));
    if (problem->model.kicks && !HAS_RANDOM123)
        return FAIL(error, MSS_INVALID,
                    "noise() needs the headers of Random123, and this mss was built without them; "
                    "install them (Debian's librandom123-dev), and build it afresh");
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
    free(problem->start.values);
    *problem = (Problem){0};
}

mss_status problem_reload_model(Problem *problem, Error *error) {
    model_free(&problem->model);
    return load_model(problem->config, problem->given, problem->pieces, &problem->model, error);
}

Propagator problem_propagator(const Problem *problem, const double *parameters,
                              const Control *control) {
    const mss_model *model = &problem->model.definition;
    return (is_stepper(model) ? stepper_propagator
            : model->random   ? noisy_propagator
            : model->discrete ? map_propagator
                              : ode_propagator)(dynamics_of(&problem->model, parameters),
                                                problem->settings->time.segment, control);
}
