/* Uncoupled maps, next(u) = a u + source, on fields of the SHAPES given to the compiler, and one
 * scalar. The first field's sources are the parameters F[i], F[i,j] or F[i,j,k], and every other
 * source is the place in the state. With WOBBLE, a logistic map in the scalar shakes them all. */
#include <mss_model.h>
#include <stdio.h>

#ifndef SHAPES
#define SHAPES                                                                                     \
    {.shape = {5, 3}}, {.shape = {4, 3, 5}}, {.shape = {6}}, {                                     \
        .shape = { 9 }                                                                             \
    }
#endif
#ifndef WOBBLE
#define WOBBLE 0
#endif

enum { MOST_NODES = 4096 };
static const mss_field FIELDS[] = {SHAPES};

static size_t size_of(const mss_field *field) {
    size_t size = 1;
    for (size_t a = 0; a < MSS_DIRECTIONS && field->shape[a]; a++) size *= field->shape[a];
    return size;
}

static void next(const mss_call *call, const double *u, double *out) {
    size_t last = call->model->state_size - 1, nodes = call->model->parameter_count - 1;
    const double *s = call->parameters;
    for (size_t i = 0; i < last; i++)
        out[i] = s[0] * u[i] + (i < nodes ? s[1 + i] : (double)i) + WOBBLE * u[last];
    out[last] = WOBBLE ? 3.9 * u[last] * (1 - u[last]) : 0.5 * u[last];
}

static void objectives(const mss_call *call, const double *u, double *out) {
    out[0] = 0;
    for (size_t i = 0; i + 1 < call->model->parameter_count; i++) out[0] += u[i] * u[i] / 2;
}

static void name_node(char *name, size_t size, size_t i) {
    const size_t *n = FIELDS[0].shape;
    if (n[2])
        snprintf(name, size, "F[%zu,%zu,%zu]", i / n[2] / n[1], i / n[2] % n[1], i % n[2]);
    else if (n[1])
        snprintf(name, size, "F[%zu,%zu]", i / n[1], i % n[1]);
    else
        snprintf(name, size, "F[%zu]", i);
}

MSS_DEFINE_MODEL(model, options) {
    static const char *const letters[] = {"u", "v", "w", "p", "q", "r", "s", "b", "c"};
    static const char *const averaged[] = {"J"}, *parameters[1 + MOST_NODES] = {"a"};
    static char names[MOST_NODES][32];
    static double defaults[1 + MOST_NODES] = {0.5};
    size_t count = sizeof FIELDS / sizeof *FIELDS, nodes = size_of(FIELDS), size = 1;
    if (nodes > MOST_NODES || count >= sizeof letters / sizeof *letters) return "too large";
    for (size_t k = 0; k < count; k++) size += size_of(&FIELDS[k]);
    for (size_t i = 0; i < nodes; i++) {
        name_node(names[i], sizeof names[i], i);
        parameters[1 + i] = names[i];
        defaults[1 + i] = (double)i - 4;
    }
    *model = (mss_model){.name = "fields",
                         .state_size = size,
                         .parameter_count = 1 + nodes,
                         .parameter_names = parameters,
                         .parameter_defaults = defaults,
                         .objective_count = 1,
                         .objective_names = averaged,
                         .grid_fields = count,
                         .fields = FIELDS,
                         .variable_names = letters,
                         .discrete = 1,
                         .rhs = next,
                         .objectives = objectives};
    return NULL;
}
