/* Twin experiments for `mss fit`, against ensemble Kalman inversion on the same integrator.
 *
 * usage: twins [SEEDS [SEEDS_OF_THE_INVERSION [SYSTEM]]]
 *
 * The targets are the true means plus independent noise, as large as that of an observation of
 * OBSERVED segments. Both methods start 15% off, and are judged by their distance from the ideal
 * fit of those targets, since the noise that they share would hide the difference. Prints the table
 * of docs/fitting.md. */
#include <stdio.h>

#include "base/linalg.h"
#include "base/random.h"
#include "fit/site.h"
#include "job/job.h"

enum { OBSERVED = 1000, OBSERVATIONS = 64, MOST = 80, MOST_MEMBERS = 192, MOST_ITERATIONS = 400 };
static const double START_SPREAD = 0.15;

static const struct {
    const char *name, *config;
    size_t nodes; /* whose mean and mean square are objectives too */
} SYSTEMS[] = {{"Lorenz",
                "[time]\nstep = 0.02\n[parameters]\nsigma = 10\nrho = 35\nbeta = 8/3\n[equations]\n"
                "x' = sigma*(y - x)\ny' = x*(rho - z) - y\nz' = x*y - beta*z\n"
                "[objectives]\nz = z\nxx = x^2\nyy = y^2\nzz = z^2\n",
                0},
               {"two-scale Lorenz 96",
                "[time]\nstep = 0.004\n[indices]\nk = 8\nm = 16\nj = size(k)*size(m)\n"
                "[parameters]\nF = 14\nh = 1\nb = 10\nc = 8\n[equations]\n"
                "X[k]' = X[k-1]*(X[k+1] - X[k-2]) - X[k] + F - h*c/b*sum(m, Y[size(m)*k + m])\n"
                "Y[j]' = c*b*Y[j+1]*(Y[j-1] - Y[j+2]) - c*Y[j] + h*c/b*X[floor(j/size(m))]\n"
                "[objectives]\nX = mean(X)\nXX = mean(X^2)\nY = mean(Y)\nYY = mean(Y^2)\n"
                "XY = mean(j, Y[j]*X[floor(j/size(m))])\n",
                0},
               {"Kuramoto-Sivashinsky",
                "[time]\nstep = 0.125\n[model]\nn = 63\nlength = 64\nboundary = clamped\n"
                "[parameters]\nc = 0.5\nnu = 0.9\n[equations]\nflux[i] = u[i]^2/2 + c*u[i]\n"
                "u[i]' = -(flux[i+1] - flux[i-1])/(2*dx) - (u[i+1] - 2*u[i] + u[i-1])/dx^2"
                " - nu*(u[i+2] - 4*u[i+1] + 6*u[i] - 4*u[i-1] + u[i-2])/dx^4\n"
                "[objectives]\nu = mean(u)\nuu = mean(u^2)\nslope = mean((u[i+1] - u[i])^2)\n",
                0},
               {"Lorenz 96",
                "[time]\nstep = 0.04\n[model]\nn = 40\n[parameters]\nF[i] = 9 + 2*sin(2*pi*i/20)\n"
                "[equations]\nu[i]' = (u[i+1] - u[i-2])*u[i-1] - u[i] + F[i]\n[objectives]\n",
                40}};

static Error failure;

static void require(mss_status status) {
    if (status == MSS_OK) return;
    fprintf(stderr, "twins: %s\n", failure.text);
    exit(1);
}

typedef struct {
    char *text;
    mss_job *job;
    Problem problem;
    Goal goal;
    Control control;
    Site site; /* at the truth */
    size_t n, parameters, objectives;
    double means[MOST], errors[MOST];
    double inverse[MOST * MOST]; /* (J, P) what an error in each target does to the ideal fit */
    double scales[MOST];         /* of the errors in the parameters: the mean fitted_error */
} Twin;

static mss_job *new_job(const char *text) {
    mss_job *job = mss_create();
    require(config_read_bytes(&job->config, "twin", text, strlen(text), &failure));
    return job;
}

/* means (count, J) over so many segments of states (count, N), each with its own parameters. */
static void average(const Twin *t, size_t count, const double *values, size_t segments,
                    double *states, double *means) {
    Propagator p = t->site.replicas.propagator;
    p.steps *= segments, p.duration *= (double)segments;
    for (size_t first = 0; first < count; first += BATCH_SIZE) {
        const double *each[BATCH_SIZE];
        for (size_t i = 0; i < BATCH_SIZE; i++) each[i] = values + (first + i) * t->parameters;
        require(p.type->advance(&p, BATCH_SIZE, each, states + first * t->n,
                                means + first * t->objectives, &failure));
    }
    scale_by(count * t->objectives, 1 / p.duration, means);
}

static double *new_states(const Twin *t, size_t count, size_t stream) {
    double *states = new_doubles(count, t->n);
    for (size_t k = 0; k < count / BATCH_SIZE; k++)
        require(replicas_start(&t->site.replicas, t->goal.start, stream * MOST_MEMBERS + k,
                               states + k * BATCH_SIZE * t->n, &failure));
    return states;
}

static void observe(Twin *t) {
    static double values[OBSERVATIONS * MOST], means[OBSERVATIONS * MOST];
    double *states = new_states(t, OBSERVATIONS, 0);
    for (size_t i = 0; i < OBSERVATIONS; i++)
        copy_doubles(values + i * t->parameters, t->goal.start, t->parameters);
    average(t, OBSERVATIONS, values, SPINUP_SEGMENTS, states, means);
    average(t, OBSERVATIONS, values, OBSERVED, states, means);
    for (size_t j = 0; j < t->objectives; j++) {
        Estimate mean = independent_mean(OBSERVATIONS, t->objectives, means + j);
        t->means[j] = mean.value, t->errors[j] = mean.error * sqrt(OBSERVATIONS);
    }
    free(states);
}

/* By linear least squares, with sharp slopes at the truth. */
static void find_inverse(Twin *t) {
    enum { SEGMENTS = 1 << 14 };
    static double slopes[LAYERS * MOST * MOST], means[LAYERS * MOST], normal[MOST * MOST];
    size_t n = t->parameters;
    Region region = {t->goal.start, t->goal.start, .radius = n > BATCH_SIZE ? 0.1 : 0.04};
    require(sample_slopes(&t->site, region, SEGMENTS / fmin((double)probe_count(&t->goal), 32),
                          &(Surface){means, .slopes = slopes}, &failure));
    for (size_t k = 0; k < t->objectives * n; k++) t->inverse[k] = slopes[k] / t->errors[k / n];
    multiply(AT_B, n, n, t->objectives, 1, t->inverse, t->inverse, 0, normal);
    cholesky(n, normal);
    triangular_solve(n, normal, false, t->objectives, t->inverse);
    triangular_solve(n, normal, true, t->objectives, t->inverse);
}

static void open_twin(Twin *t, size_t system) {
    static double lows[MOST], highs[MOST];
    for (size_t p = 0; p < MOST; p++) highs[p] = INFINITY;
    Text text = {0};
    text_printf(&text, "%s", SYSTEMS[system].config);
    for (size_t i = 0; i < SYSTEMS[system].nodes; i++)
        text_printf(&text, "u%zu = u[%zu]\nuu%zu = u[%zu]^2\n", i, i, i, i);
    *t =
        (Twin){text.data, new_job(text.data), .control = {1, NULL, INFINITY, .deadline = INFINITY}};
    Config *config = &t->job->config;
    require(problem_open(&t->problem, config, (Given){.control = &t->control}, &failure));
    const mss_model *model = &t->problem.model.definition;
    t->n = model->state_size, t->parameters = model->parameter_count;
    t->objectives = model->objective_count;
    t->goal =
        (Goal){&t->problem, t->objectives, t->parameters, .start = t->problem.model.parameters,
               .low = lows, .high = highs};
    SiteRequest request = {&t->goal, &t->control, find_resources(1, NAN, 1),
                           .values = t->goal.start};
    require(site_open(&t->site, request, &failure));
    observe(t);
    find_inverse(t);
}

static void draw_problem(const Twin *t, size_t seed, double *start, double *targets) {
    random_fill(RANDOM_UNIFORM, seed, 1, t->parameters, start);
    random_fill(RANDOM_NORMAL, seed, 2, t->objectives, targets);
    for (size_t p = 0; p < t->parameters; p++)
        start[p] = t->goal.start[p] * (1 + copysign(START_SPREAD, start[p] - 0.5));
    for (size_t j = 0; j < t->objectives; j++) targets[j] = t->means[j] + t->errors[j] * targets[j];
}

/* The mean square distance of these values (P) from the ideal fit, each over its scale. */
static double squared_gap(const Twin *t, size_t seed, const double *values) {
    double noise[MOST], gaps[MOST], sum = 0;
    random_fill(RANDOM_NORMAL, seed, 2, t->objectives, noise);
    multiply(A_B, 1, t->parameters, t->objectives, 1, noise, t->inverse, 0, gaps);
    for (size_t p = 0; p < t->parameters; p++)
        sum += pow((values[p] - t->goal.start[p] - gaps[p]) / t->scales[p], 2);
    return sum / (double)t->parameters;
}

/* ---- mss fit. The check at its end is left out, since its time is not counted. */

static double run_fit(Twin *t, size_t seed, double *fitted, double *errors) {
    const mss_model *model = &t->problem.model.definition;
    double start[MOST], targets[MOST];
    char key[64], value[64];
    draw_problem(t, seed, start, targets);
    mss_job *job = new_job(t->text);
    for (size_t p = 0; p < t->parameters; p++) {
        snprintf(key, sizeof key, "parameters.%s", model->parameter_names[p]);
        require(config_set(&job->config, key, decimal(start[p]).text, &failure));
    }
    for (size_t j = 0; j < t->objectives; j++) {
        snprintf(key, sizeof key, "targets.%s", model->objective_names[j]);
        snprintf(value, sizeof value, "%.17g +- %.17g", targets[j], t->errors[j]);
        require(config_set(&job->config, key, value, &failure));
    }
    require(config_set(&job->config, "time.seed", decimal((double)seed).text, &failure));
    require(config_set(&job->config, "verify.quick", "no", &failure));
    mss_status status = mss_run(job, MSS_FIT);
    failure = job->error;
    require(status);
    copy_doubles(errors, mss_numbers(job, "/fit/fitted_error", NULL), t->parameters);
    copy_doubles(fitted, mss_numbers(job, "/fit/fitted", NULL), t->parameters);

    double time = *mss_numbers(job, "/fit/model_time", NULL);
    mss_destroy(job);
    return time;
}

/* ---- Ensemble Kalman inversion. Each member goes on from its last state. Its means are noisy, so
 * their covariance holds the sampling error, and the targets need no perturbing. */

enum { RESETTLING = 4 };

typedef struct {
    size_t members, window;
    double inflation; /* of the targets' variances, which shortens its steps */
} Inversion;

static void centre(size_t rows, size_t columns, const double *values, double *centred) {
    for (size_t c = 0; c < columns; c++) {
        double mean = series_mean(rows, columns, values + c);
        for (size_t k = c; k < rows * columns; k += columns) centred[k] = values[k] - mean;
    }
}

static void update_members(const Twin *t, Inversion settings, const double *targets, double *means,
                           double *values) {
    static double moves[MOST_MEMBERS * MOST], changes[MOST_MEMBERS * MOST], spread[MOST * MOST],
        gain[MOST * MOST];
    size_t width = t->objectives, count = settings.members;
    for (size_t k = 0; k < count * width; k++)
        means[k] = (targets[k % width] - means[k]) / t->errors[k % width];
    centre(count, t->parameters, values, moves);
    centre(count, width, means, changes);
    multiply(AT_B, width, width, count, 1 / (double)count, changes, changes, 0, spread);
    multiply(AT_B, width, t->parameters, count, -1 / (double)count, changes, moves, 0, gain);
    for (size_t j = 0; j < width; j++) spread[j * width + j] += settings.inflation;
    if (!cholesky(width, spread)) return;
    triangular_solve(width, spread, false, count, means);
    triangular_solve(width, spread, true, count, means);
    multiply(A_B, count, t->parameters, width, 1, means, gain, 1, values);
}

/* A member that has blown up becomes a copy of a sound one. */
static void replace_lost(const Twin *t, size_t count, double *values, double *states,
                         double *means) {
    size_t sound = 0;
    while (sound + 1 < count && !all_finite(t->objectives, means + sound * t->objectives)) sound++;
    for (size_t i = 0; i < count; i++) {
        if (all_finite(t->objectives, means + i * t->objectives)) {
            sound = i;
        } else if (i != sound) {
            copy_doubles(values + i * t->parameters, values + sound * t->parameters, t->parameters);
            copy_doubles(means + i * t->objectives, means + sound * t->objectives, t->objectives);
            copy_doubles(states + i * t->n, states + sound * t->n, t->n);
        }
    }
}

/* squares (iterations) gains the squared gap of the members' mean. */
static void invert(const Twin *t, Inversion settings, size_t seed, size_t iterations,
                   double *squares) {
    static double values[MOST_MEMBERS * MOST], means[MOST_MEMBERS * MOST];
    size_t count = settings.members, n = t->parameters;
    double start[MOST], targets[MOST], *states = new_states(t, count, seed);
    draw_problem(t, seed, start, targets);
    random_fill(RANDOM_NORMAL, seed, 3, count * n, values);
    for (size_t k = 0; k < count * n; k++) values[k] = start[k % n] * exp(START_SPREAD * values[k]);
    for (size_t k = 0; k < iterations; k++) {
        average(t, count, values, RESETTLING, states, means);
        average(t, count, values, settings.window, states, means);
        replace_lost(t, count, values, states, means);
        update_members(t, settings, targets, means, values);
        for (size_t p = 0; p < n; p++) start[p] = series_mean(count, n, values + p);
        squares[k] += squared_gap(t, seed, start);
    }
    free(states);
}

/* The settings, and what they have reached in some model time. */
typedef struct {
    Inversion settings;
    double time, gap;
} Attempt;

/* The first to reach this gap within `limit`, or else the one that comes closest. */
static Attempt best_inversion(const Twin *t, size_t seeds, double gap, double limit) {
    enum { SETTINGS = 12 };
    size_t fewest = t->parameters > BATCH_SIZE ? MOST_MEMBERS / 3 : BATCH_SIZE;
    Attempt best = {.gap = INFINITY};
    for (size_t s = 0; s < SETTINGS; s++) {
        Inversion settings = {s % 2 ? 3 * fewest : fewest, s / 2 % 2 ? 256 : 32, 1};
        if (s / 4)
            settings.inflation = (s / 4 == 1 ? 1.0 : 8.0) * OBSERVED / (double)settings.window;
        double squares[MOST_ITERATIONS] = {0};
        double each = (double)(settings.members * (settings.window + RESETTLING)) *
                      t->site.replicas.propagator.duration;
        size_t iterations = (size_t)fmin(limit / each, MOST_ITERATIONS);
        for (size_t seed = 1; seed <= seeds; seed++) invert(t, settings, seed, iterations, squares);
        for (size_t k = 0; k < iterations && each * (double)(k + 1) <= limit; k++) {
            Attempt here = {settings, each * (double)(k + 1), sqrt(squares[k] / (double)seeds)};
            if (here.gap < fmax(best.gap, gap)) best = here;
            if (here.gap < gap) limit = here.time;
        }
    }
    return best;
}

static void compare(size_t system, size_t seeds, size_t inverted) {
    static const double PATIENCE = 2;

    static Twin t;
    open_twin(&t, system);
    size_t n = t.parameters, covered = 0;
    double *fitted = new_doubles(2 * seeds, n), *errors = fitted + seeds * n, time = 0, square = 0;
    for (size_t k = 0; k < seeds; k++)
        time += run_fit(&t, k + 1, fitted + k * n, errors + k * n) / (double)seeds;
    for (size_t p = 0; p < n; p++) t.scales[p] = series_mean(seeds, n, errors + p);
    for (size_t k = 0; k < seeds * n; k++)
        covered += isfinite(errors[k]) && fabs(fitted[k] - t.goal.start[k % n]) <= 2 * errors[k];
    for (size_t k = 0; k < seeds; k++)
        square += squared_gap(&t, k + 1, fitted + k * n) / (double)seeds;
    double observed = OBSERVED * t.site.replicas.propagator.duration;
    printf("| %s | %zu | %.0f%% | %.2f | %.0f |", SYSTEMS[system].name, n,
           100.0 * (double)covered / (double)(seeds * n), sqrt(square), time / observed);
    fflush(stdout);
    Attempt best = {.gap = INFINITY};
    for (size_t part = 16; part && !(best.gap < sqrt(square)); part /= 4)
        best = best_inversion(&t, size_min(seeds, inverted), sqrt(square),
                              PATIENCE * time / (double)part);
    printf(" %.2f | %.0f | %zu, %zu, %.0f |\n", best.gap, best.time / observed,
           best.settings.members, best.settings.window, best.settings.inflation);
    free(fitted);
}

int main(int argc, char **argv) {
    size_t seeds = argc > 1 ? strtoul(argv[1], NULL, 10) : 20;
    size_t inverted = argc > 2 ? strtoul(argv[2], NULL, 10) : 6;
    linalg_enter();
    puts("| system | parameters | covered | gap | time | the inversion's gap | its time | its "
         "settings |\n"
         "| --- | --- | --- | --- | --- | --- | --- | --- |");
    for (size_t system = 0; system < sizeof SYSTEMS / sizeof *SYSTEMS; system++)
        if (argc < 4 || strtoul(argv[3], NULL, 10) == system) compare(system, seeds, inverted);
    return 0;
}
