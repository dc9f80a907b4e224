/* Small built-in systems, each on its attractor. */
#ifndef MSS_TESTS_SYSTEMS_H
#define MSS_TESTS_SYSTEMS_H

#include "attractor/attractor.h"
#include "model/model.h"
#include "numerics.h"
#include "propagator/ode/ode.h"

typedef struct {
    const char *name;
    mss_model_options options;
    double segment;
} Recipe;

static const Recipe RECIPES[] = {
    {"lorenz", {0}, 0.5}, {"lorenz96", {.n = 11}, 0.3}, {"ks", {.n = 31, .length = 32}, 4}};
enum { LORENZ, LORENZ96, KS, SYSTEM_COUNT };

typedef struct {
    Model model;
    size_t n;
    Config config;
    Start start;
    Attractor attractor; /* spun up */
} System;

static inline void system_open(System *s, Recipe recipe) {
    *s = (System){0};
    OK(model_builtin(recipe.name, &recipe.options, &s->model, &error));
    Propagator p =
        ode_propagator((Dynamics){.model = &s->model.definition, .parameters = s->model.parameters},
                       recipe.segment, &control);
    s->n = p.n;
    OK(config_init(&s->config, &error));
    OK(config_set(&s->config, "time.stepper", "rk8pd", &error));
    s->config.settings.time.tolerance = 1e-10;
    s->config.settings.time.segment = recipe.segment;
    s->config.settings.time.spinup = 25 * recipe.segment;
    s->start = (Start){START_FROM_VALUES, .values = normals(s->n)};
    StageClock clock = {.control = &control};
    OK(attractor_open(&s->attractor, &s->config, &s->start, 0, &p, &error));
    OK(attractor_survey(&s->attractor, &(Survey){0}, &clock, &error));
    OK(attractor_settle(&s->attractor, &clock, &error));
}

static inline void system_close(System *s) {
    attractor_free(&s->attractor);
    config_free(&s->config);
    model_free(&s->model);
}

/* SAMPLE_COUNT states a segment apart. */
static inline double *system_samples(const System *s) {
    double *samples = zeros(s->n * SAMPLE_COUNT);
    OK(attractor_samples(&s->attractor, samples, &error));
    return samples;
}

#endif
