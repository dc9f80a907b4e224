/* Steppers for the tests. STEPPER_SYSTEM chooses the system, and STEPPER_TRAITS what it has or
 * gets wrong. Its exact derivatives come from complex steps. */
#include <complex.h>
#include <math.h>
#include <mss_model.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { MOST = 3, PARAMETERS = 2 };
typedef double complex Number;
typedef void Rates(const Number *s, const Number *u, Number *out);

static void van_der_pol(const Number *s, const Number *u, Number *out) {
    out[0] = u[1], out[1] = s[0] * (1 - u[0] * u[0]) * u[1] - s[1] * u[0];
}

/* The same, with x in thousandths from a far origin. */
static void odd_units(const Number *s, const Number *u, Number *out) {
    van_der_pol(s, (Number[]){(u[0] - 1e5) / 1e3, u[1]}, out);
    out[0] *= 1e3;
}

/* In these three, mu is a times a quantity that never changes. */
static void walled(const Number *s, const Number *u, Number *out) {
    van_der_pol((Number[]){s[0] * u[0], s[1]}, u + 1, out + 1);
    out[0] = 0;
}

static void total(const Number *s, const Number *u, Number *out) {
    van_der_pol((Number[]){s[0] * (u[0] + u[1] + u[2]), s[1]}, u + 1, out + 1);
    out[0] = -out[1] - out[2];
}

static void weighted_total(const Number *s, const Number *u, Number *out) {
    van_der_pol((Number[]){s[0] * (u[0] + 2 * u[1]), s[1]}, u + 1, out + 1);
    out[0] = -2 * out[1];
}

static void weights(const mss_call *call, const double *u, size_t k, double *by_state,
                    double *by_parameter) {
    (void)call, (void)u, (void)k;
    by_state[0] = 1, by_state[1] = 2, by_state[2] = by_parameter[0] = by_parameter[1] = 0;
}

static void lorenz(const Number *s, const Number *u, Number *out) {
    out[0] = s[1] * (u[1] - u[0]), out[1] = u[0] * (s[0] - u[2]) - u[1];
    out[2] = u[0] * u[1] - 8.0 / 3 * u[2];
}

/* It rests at (a, a b). */
static void steady(const Number *s, const Number *u, Number *out) {
    out[0] = s[0] - u[0], out[1] = s[1] * u[0] - u[1];
}

/* A chaotic cubic map that is symmetric about a + 1/2 drives y, whose mean is 2 b (a + 1/2). */
static void driven_map(const Number *s, const Number *u, Number *out) {
    Number x = 2 * (u[0] - s[0]) - 1;
    out[0] = s[0] + 0.5 + 0.49 * (4 * x * x * x - 3 * x);
    out[1] = 0.5 * u[1] + s[1] * u[0];
}

static const struct {
    const char *name;
    Rates *rates;
    size_t n;
    double step, defaults[PARAMETERS];
    int power; /* the objective is this power of the last variable */
} SYSTEMS[] = {{"van der pol", van_der_pol, 2, 0.02, {1, 1}, 2},
               {"odd units", odd_units, 2, 0.02, {1, 1}, 2},
               {"walled", walled, 3, 0.02, {1, 1}, 2},
               {"total", total, 3, 0.02, {1, 1}, 2},
               {"weighted total", weighted_total, 3, 0.02, {1, 1}, 2},
               {"lorenz", lorenz, 3, 0.01, {28, 10}, 1},
               {"steady", steady, 2, 0.05, {2, 3}, 1},
               {"map", driven_map, 2, 0, {0.01, 1.5}, 1}},
  *chosen;

static const char *traits;
static atomic_long calls;
static long last_good_call;
static volatile double scratch;

static Number one_step(const Number *s, Number *u) {
    size_t n = chosen->n;
    Number k[4][MOST], at[MOST];
    chosen->rates(s, u, k[0]);
    for (int stage = 1; chosen->step > 0 && stage < 4; stage++) {
        for (size_t i = 0; i < n; i++)
            at[i] = u[i] + chosen->step * (stage < 3 ? 0.5 : 1) * k[stage - 1][i];
        chosen->rates(s, at, k[stage]);
    }
    for (size_t i = 0; i < n; i++)
        u[i] = chosen->step > 0
                   ? u[i] + chosen->step / 6 * (k[0][i] + 2 * k[1][i] + 2 * k[2][i] + k[3][i])
                   : k[0][i];
    return chosen->power == 2 ? u[n - 1] * u[n - 1] : u[n - 1];
}

/* How many other calls are under way. */
static int company(atomic_int *inside) {
    ++*inside;
    for (int k = 0; k < 50 && *inside == 1; k++) nanosleep(&(struct timespec){0, 1000000}, NULL);
    return --*inside;
}

static const char *step(const mss_call *call, size_t steps, double *u, double *objectives) {
    Number z[MOST] = {0}, s[] = {call->parameters[0], call->parameters[1]};
    long number = last_good_call || strstr(traits, "counts") ? ++calls : 0;
    if (last_good_call && number == last_good_call + 1) return "the mesh is tangled";
    if (strstr(traits, "static")) scratch = u[0];
    if (strstr(traits, "crowded")) u[0] += company(call->model->data);
    for (size_t i = 0; i < chosen->n; i++) z[i] = u[i];
    if (strstr(traits, "forgets")) z[0] *= 1.01;
    for (size_t k = 0; k < steps; k++) {
        objectives[k] = creal(one_step(s, z));
        if (strstr(traits, "rough")) z[0] += 1e-3 * sin(1e12 * creal(z[0]));
    }
    for (size_t i = 0; i < chosen->n; i++) {
        u[i] = creal(z[i]);
        if (strstr(traits, "counts")) u[i] += 1e-9 * (double)number;
        if (strstr(traits, "single")) u[i] = (float)u[i];
        if (strstr(traits, "jitter")) u[i] *= 1 + 1e-6 * sin(1e12 * u[i]);
        if (strstr(traits, "coarse")) u[i] = round(u[i] * 1e3) / 1e3;
    }
    return NULL;
}

static const char *tangent(const mss_call *call, size_t steps, const double *u, const double *ds,
                           double *v, double *sums) {
    static const double SMALL = 1e-30;
    Number z[MOST] = {0}, s[PARAMETERS], sum = 0;
    for (size_t p = 0; p < PARAMETERS; p++) s[p] = call->parameters[p] + I * SMALL * ds[p];
    for (size_t i = 0; i < chosen->n; i++) z[i] = u[i] + I * SMALL * v[i];
    for (size_t k = 0; k < steps; k++) sum += one_step(s, z);
    for (size_t i = 0; i < chosen->n; i++)
        v[i] = cimag(z[i]) / SMALL * (strstr(traits, "wrong") && i == 1 ? -1 : 1);
    sums[0] = cimag(sum) / SMALL;
    if (strstr(traits, "undefined")) v[0] = NAN;
    return NULL;
}

static const char *adjoint(const mss_call *call, size_t steps, const double *u,
                           const double *weights, double *w, double *by_parameter) {
    double products[PARAMETERS + MOST] = {0};
    for (size_t c = 0; c < PARAMETERS + chosen->n; c++) {
        double unit[PARAMETERS + MOST] = {0}, sum;
        unit[c] = 1;
        tangent(call, steps, u, unit, unit + PARAMETERS, &sum);
        products[c] = weights[0] * sum;
        for (size_t i = 0; i < chosen->n; i++) products[c] += w[i] * unit[PARAMETERS + i];
    }
    memcpy(by_parameter, products, PARAMETERS * sizeof *w);
    memcpy(w, products + PARAMETERS, chosen->n * sizeof *w);
    return NULL;
}

static void release(mss_model *model) {
    free(model->data);
}

static const char *setting(const char *name) {
    const char *value = getenv(name);
    return value ? value : "";
}

MSS_DEFINE_MODEL(model, options) {
    static const char *const parameters[] = {"a", "b"}, *const objectives[] = {"J"};
    chosen = SYSTEMS;
    for (size_t k = 0; k < sizeof SYSTEMS / sizeof *SYSTEMS; k++)
        if (strcmp(SYSTEMS[k].name, setting("STEPPER_SYSTEM")) == 0) chosen = SYSTEMS + k;
    traits = setting("STEPPER_TRAITS");
    last_good_call = strtol(setting("STEPPER_LAST_GOOD_CALL"), NULL, 10);
    *model = (mss_model){.name = chosen->name,
                         .state_size = chosen->n,
                         .parameter_count = PARAMETERS,
                         .parameter_names = parameters,
                         .parameter_defaults = chosen->defaults,
                         .objective_count = 1,
                         .objective_names = objectives,
                         .discrete = chosen->step == 0,
                         .conserved_count = strstr(traits, "declared") != NULL,
                         .conserved_gradient = weights,
                         .data = calloc(1, sizeof(atomic_int)),
                         .release = release,
                         .step_size = chosen->step,
                         .step = step,
                         .step_tangent = strstr(traits, "tangent") ? tangent : NULL,
                         .step_adjoint = strstr(traits, "adjoint") ? adjoint : NULL};
    return NULL;
}
