#include "run/model_text.h"

#include "base/memory.h"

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

mss_model_options model_options(const Config *config) {
    const Settings *s = &config->settings;
    mss_model_options options = {.n = s->model.n, .length = along(&s->model.lengths, 0)};
    for (size_t d = 0; d < size_max(s->model.shape.count, 1); d++) {
        options.shape[d] = (size_t)s->model.shape.values[d];
        options.lengths[d] = along(&s->model.lengths, d);
    }
    return options;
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

mss_status refuse_equation_keys(const Config *config, Error *error) {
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
