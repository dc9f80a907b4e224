#include "run/model_text.h"

#include <math.h>
#include <string.h>

EquationText equation_text(const Config *config, const size_t *pieces) {
    static const Edge edges[] = {[BOUNDARY_PERIODIC] = EDGE_PERIODIC,
                                 [BOUNDARY_ZERO] = EDGE_ZERO,
                                 [BOUNDARY_CLAMPED] = EDGE_CLAMPED};
    const Settings *s = &config->settings;
    mss_model_options options = model_options(config);
    EquationText text = {
        &config->parameters, &config->equations,
        &config->objectives, &config->symmetries,
        &config->conserved,  .directions = {{options.n, options.length, edges[s->model.boundary]}}};
    for (size_t k = 0; k < MOST_DELAYS; k++)
        text.pieces[k] = s->model.history ? s->model.history : pieces[k];
    return text;
}

mss_model_options model_options(const Config *config) {
    const Settings *s = &config->settings;
    double length = isnan(s->model.length) ? 0 : s->model.length;
    return (mss_model_options){s->model.n, length, {s->model.n}, {length}};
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
    bool own_boundary =
        s->model.name && !strcmp(s->model.name, "ks") && s->model.boundary == BOUNDARY_CLAMPED;
    if (s->model.boundary != BOUNDARY_PERIODIC && !own_boundary)
        return BLAME(config, "model.boundary", error,
                     "this model has its own boundary; remove the key, or type the equations");
    return MSS_OK;
}
