/* ks.ini in the paper's own way, as the benchmark's baseline: each application of Phi or its
 * transpose takes one vector through an adaptive GSL stepper, along an interpolated trajectory.
 * The preconditioner and the iteration are the library's. Prints JSON. */
#include <math.h>
#include <stdio.h>

#include "base/linalg.h"
#include "estimate/shadowing/answer.h"
#include "estimate/shadowing/mss/shooting.h"
#include "estimate/shadowing/segments/pipeline.h"
#include "estimate/shadowing/sizing.h"
#include "propagator/ode/integrator.h"
#include "study/run.h"

enum { N = 127, KNOTS = 50 };
static const double TOLERANCE = 1e-6, SPEED = 0.8;

/* States and rates at evenly spaced times of one segment. */
typedef struct {
    double u[KNOTS + 1][N], f[KNOTS + 1][N];
} Interior;

static Interior *interiors;

typedef struct {
    const Interior *interior;
    double duration;
    bool adjoint;
} Passage;

static void interpolate(const Passage *passage, double t, double *u) {
    double h = passage->duration / KNOTS,
           place = (passage->adjoint ? passage->duration - t : t) / h;
    size_t k = (size_t)fmin(fmax(place, 0), KNOTS - 1);
    double x = place - (double)k, late = x * x * (3 - 2 * x);
    const Interior *in = passage->interior;
    for (size_t i = 0; i < N; i++)
        u[i] = (1 - late) * in->u[k][i] + late * in->u[k + 1][i] +
               h * x * (1 - x) * ((1 - x) * in->f[k][i] - x * in->f[k + 1][i]);
}

static int linear_rate(double t, const double vector[], double rate[], void *context) {
    const Passage *passage = context;
    double u[N + 4] = {0}, v[N + 4] = {vector[0], [N + 3] = vector[N - 1]};
    interpolate(passage, t, u + 2);
    copy_doubles(v + 2, vector, N);
    for (size_t k = 2; k < N + 2; k++) {
        double carried = passage->adjoint
                             ? (u[k] + SPEED) * (v[k + 1] - v[k - 1])
                             : (u[k - 1] + SPEED) * v[k - 1] - (u[k + 1] + SPEED) * v[k + 1];
        rate[k - 2] = carried / 2 + 3 * (v[k - 1] + v[k + 1]) - 4 * v[k] - v[k - 2] - v[k + 2];
    }
    return GSL_SUCCESS;
}

static void project(const Interior *interior, double *v) {
    const double *f = interior->f[KNOTS];
    add_scaled(N, -dot(N, f, v) / dot(N, f, f), f, v);
}

static mss_status apply(const Operator *op, size_t first, bool transposed, size_t count,
                        const double *in, double *out, Error *error) {
    Passage passage = {&interiors[first], op->segments->propagator.duration, transposed};
    gsl_odeiv2_system system = {linear_rate, NULL, N, &passage};
    copy_doubles(out, in, count * N);
    for (double *v = out; v < out + count * N; v += N) {
        double t = 0, size = max_abs(N, v) + 1e-300;
        gsl_odeiv2_driver *driver = gsl_odeiv2_driver_alloc_y_new(&system, gsl_odeiv2_step_rkf45,
                                                                  0.1, TOLERANCE * size, TOLERANCE);
        if (!driver) return OUT_OF_MEMORY(error);
        if (transposed) project(passage.interior, v);
        int failed = gsl_odeiv2_driver_apply(driver, &t, passage.duration, v);
        if (!transposed) project(passage.interior, v);
        gsl_odeiv2_driver_free(driver);
        if (failed) return FAIL(error, MSS_FAILED, "GSL failed with code %d", failed);
    }
    op->segments->applications += count;
    return MSS_OK;
}

static mss_status fill_interior(void *context, size_t segment, Error *error) {
    const Trajectory *trajectory = context;
    const Propagator *p = &trajectory->attractor->propagator;
    Interior *interior = &interiors[segment];
    Stretch stretch = {.duration = p->duration / KNOTS, .tolerance = TOLERANCE / 100};
    OdeIntegrator integrator;
    mss_status status =
        ode_integrator_init(&integrator, p->dynamics, gsl_odeiv2_step_rkf45, p->control, error);
    for (size_t k = 0; status == MSS_OK && k <= KNOTS; k++) {
        copy_doubles(interior->u[k], k ? interior->u[k - 1] : trajectory->states + segment * N, N);
        if (k) status = integrate_adaptive(&integrator, &stretch, interior->u[k], error);
        GSL_ODEIV_FN_EVAL(&integrator.ode.system, 0, interior->u[k], interior->f[k]);
    }
    ode_integrator_free(&integrator);
    return status;
}

static mss_status settle(const char *path, Run *run, Error *error) {
    static Control control = {.pause_at = INFINITY, .deadline = INFINITY};
    static Config config;
    static Problem problem;
    TRY(config_init(&config, error));
    TRY(config_read_file(&config, path, error));
    TRY(config_set(&config, "solver.operator", "matrix-free", error));
    TRY(problem_open(&problem, &config, (Given){0}, error));
    if (problem.model.definition.state_size != N || problem.model.parameters[0] != SPEED)
        return FAIL(error, MSS_INVALID, "the baseline is written for ks.ini as shipped");
    Resources resources = find_resources(0, NAN, linalg_enter().openmp);
    control.threads = resources.threads;
    TRY(run_open(run, &problem, (SweepPoint){.parameters = problem.model.parameters}, 0, &resources,
                 &control, error));
    return run_settle(run, &(Survey){0}, error);
}

static mss_status solve(const Question *question, Error *error) {
    static const OperatorType one_at_a_time = {.name = "one at a time", .apply = apply};
    static Trajectory trajectory;
    static Segments segments;
    static MethodChoice choice;
    static Answer answer;
    const Attractor *attractor = question->attractor;
    Method *method;
    TRY(choose_method(question, attractor->segment_count, &choice, error));
    TRY(trajectory_init(&trajectory, attractor, attractor->segment_count, error));
    TRY(choose_segment_steps(&segments, &trajectory, natural_scheme(attractor), error));
    TRY(method_open(choice.type, &choice.request, &segments, &method, error));
    while (!method->linearised) TRY(choice.type->advance(method, error));
    interiors = new_array(segments.count, sizeof *interiors);
    if (!interiors) return OUT_OF_MEMORY(error);
    TRY(parallel_for(attractor->propagator.control, segments.count, fill_interior, &trajectory,
                     error));
    operator_choose(&((Shooting *)method)->linearisation.op, &one_at_a_time);
    TRY(descend_ladder(method, &(bool){false}, error));
    TRY(answer_compute(&answer, method, error));
    printf("{\"iterations\": %zu, \"applications\": %zu, \"sensitivity\": {\"mean\": {\"c\": "
           "%.17g}}}\n",
           most_rows(method->histories, right_side_count(&choice.solved)) - 1,
           (size_t)segments.applications, answer.curve->value);
    return MSS_OK;
}

int main(int argc, char **argv) {
    static Run run;
    Error error = {"usage: baseline ks.ini"};
    if (argc == 2 && settle(argv[1], &run, &error) == MSS_OK &&
        solve(&run.question, &error) == MSS_OK)
        return 0;
    fprintf(stderr, "%s\n", error.text);
    return 1;
}
