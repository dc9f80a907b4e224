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
    Attractor attractor; /* spun up */
} System;

static inline void system_open(System *s, Recipe recipe) {
    *s = (System){0};
    OK(model_builtin(recipe.name, &recipe.options, &s->model, &error));
    Propagator p =
        ode_propagator((Dynamics){.model = &s->model.definition, .parameters = s->model.parameters},
                       recipe.segment, &control);
    s->n = p.n;
    OK(attractor_init(&s->attractor,
                      &(AttractorPlan){.stepper = "auto", .tolerance = 1e-10, .step = NAN}, &p,
                      normals(s->n), &error));
    s->attractor.spinup = 25 * recipe.segment;
    OK(spin_up(&s->attractor, &error));
}

static inline void system_close(System *s) {
    attractor_free(&s->attractor);
    model_free(&s->model);
}

/* SAMPLE_COUNT states a segment apart. */
static inline double *system_samples(const System *s) {
    double *samples = zeros(s->n * SAMPLE_COUNT);
    OK(attractor_samples(&s->attractor, samples, &error));
    return samples;
}

#endif
