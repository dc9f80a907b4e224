/* Twin experiments for `mss fit`, against ensemble Kalman inversion on the same integrator.
 *
 * usage: twins [SEEDS [SYSTEM]]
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
#include "propagator/march.h"

enum {
    OBSERVED = 1000,
    OBSERVATIONS = 256,
    MOST = 80,
    MOST_MEMBERS = 1024,
    MOST_SEEDS = 100,
    MOST_ITERATIONS = 1000
};
static const double START_SPREAD = 0.15;

/* In the inversion the parameters are the last variables, and stand still. So its members march
 * side by side, as fast as replicas do. */
static const struct {
    const char *name, *parameters, *as_variables, *rest;
    size_t nodes; /* whose mean and mean square are objectives too */
} SYSTEMS[] = {
    {"Lorenz", "sigma = 10\nrho = 35\nbeta = 8/3\n", "sigma' = 0\nrho' = 0\nbeta' = 0\n",
     "[time]\nstep = 0.02\n[objectives]\nz = z\nxx = x^2\nyy = y^2\nzz = z^2\n[equations]\n"
     "x' = sigma*(y - x)\ny' = x*(rho - z) - y\nz' = x*y - beta*z\n",
     0},
    {"two-scale Lorenz 96, 8 × 16", "F = 14\nh = 1\nb = 10\nc = 8\n",
     "F' = 0\nh' = 0\nb' = 0\nc' = 0\n",
     "[time]\nstep = 0.004\n[indices]\nk = 8\nm = 16\nj = size(k)*size(m)\n"
     "[objectives]\nX = mean(X)\nXX = mean(X^2)\nY = mean(Y)\nYY = mean(Y^2)\n"
     "XY = mean(j, Y[j]*X[floor(j/size(m))])\n[equations]\n"
     "X[k]' = X[k-1]*(X[k+1] - X[k-2]) - X[k] + F - h*c/b*sum(m, Y[size(m)*k + m])\n"
     "Y[j]' = c*b*Y[j+1]*(Y[j-1] - Y[j+2]) - c*Y[j] + h*c/b*X[floor(j/size(m))]\n",
     0},
    {"Kuramoto–Sivashinsky, 63 nodes", "c = 0.5\nnu = 0.9\n", "c' = 0\nnu' = 0\n",
     "[time]\nstep = 0.125\n[model]\nn = 63\nlength = 64\nboundary = clamped\n"
     "[objectives]\nu = mean(u)\nuu = mean(u^2)\nslope = mean((u[i+1] - u[i])^2)\n"
     "[equations]\nflux[i] = u[i]^2/2 + c*u[i]\n"
     "u[i]' = -(flux[i+1] - flux[i-1])/(2*dx) - (u[i+1] - 2*u[i] + u[i-1])/dx^2"
     " - nu*(u[i+2] - 4*u[i+1] + 6*u[i] - 4*u[i-1] + u[i-2])/dx^4\n",
     0},
    {"Lorenz 96", "F[i] = 9 + 2*sin(2*pi*i/20)\n", "F[i]' = 0\n",
     "[time]\nstep = 0.04\n[model]\nn = 40\n"
     "[equations]\nu[i]' = (u[i+1] - u[i-2])*u[i-1] - u[i] + F[i]\n",
     40}};

static Error failure;

static void require(mss_status status) {
    if (status == MSS_OK) return;
    fprintf(stderr, "twins: %s\n", failure.text);
    exit(1);
}

typedef struct {
    size_t system, n, parameters, objectives;
    Control control;
    Problem problem, joined; /* the second has the parameters as variables */
    Goal goal;
    Site site;             /* at the truth */
    Propagator propagator; /* of the joined problem, with the steps of the site */
    double means[MOST], errors[MOST];
    double inverse[MOST * MOST];     /* (J, P) what an error in each target does to the ideal fit */
    double ideals[MOST_SEEDS][MOST]; /* (P) */
    double scales[MOST];             /* of the errors in the parameters: the mean fitted_error */
} Twin;

static mss_job *new_job(size_t system, bool joined) {
    Text text = {0};
    text_printf(&text, joined ? "%s%s" : "%s[parameters]\n%s", SYSTEMS[system].rest,
                joined ? SYSTEMS[system].as_variables : SYSTEMS[system].parameters);
    for (size_t i = 0; i < SYSTEMS[system].nodes; i++)
        text_printf(&text, "%su%zu = u[%zu]\nuu%zu = u[%zu]^2\n", i ? "" : "[objectives]\n", i, i,
                    i, i);
    mss_job *job = mss_create();
    require(config_read_bytes(&job->config, "twin", text.data, text.length, &failure));
    free(text.data);
    return job;
}

/* ---- Members: a state and then its parameters. Their room is filled up to the march's width. */

typedef struct {
    size_t count;
    double states[MOST_MEMBERS * 256], values[MOST_MEMBERS * MOST], means[MOST_MEMBERS * MOST];
} Members;

/* Sets their means over so many segments. */
static void average(const Twin *t, size_t segments, Members *m) {
    const Propagator *p = &t->propagator;
    for (size_t i = 0; i < m->count; i++)
        copy_doubles(m->states + i * p->n + t->n, m->values + i * t->parameters, t->parameters);
    zero_doubles(m->means, m->count * t->objectives);
    for (size_t i = 0; i < m->count; i += march_width(p, DOUBLE_PRECISION))
        require(march(p, DOUBLE_PRECISION, segments, m->states + i * p->n,
                      m->means + i * t->objectives, &failure));
    scale_by(m->count * t->objectives, 1 / p->duration / (double)segments, m->means);
}

/* All have these values (P), and stand on the true attractor. */
static Members *new_members(const Twin *t, size_t count, const double *values, size_t stream) {
    Members *m = new_array(1, sizeof *m);
    double *batch = new_doubles(BATCH_SIZE, t->n);
    m->count = count;
    for (size_t i = 0; i < count; i++) {
        if (i % BATCH_SIZE == 0)
            require(replicas_start(&t->site.replicas, t->goal.start, stream * MOST_MEMBERS + i,
                                   batch, &failure));
        copy_doubles(m->states + i * t->propagator.n, batch + i % BATCH_SIZE * t->n, t->n);
        copy_doubles(m->values + i * t->parameters, values, t->parameters);
    }
    free(batch);
    return m;
}

/* means (J) at values (P) from so many observations, and the errors (J) of one. */
static void observe(const Twin *t, const double *values, size_t count, size_t stream, double *means,
                    double *errors) {
    Members *m = new_members(t, count, values, stream);
    average(t, SPINUP_SEGMENTS, m);
    average(t, OBSERVED, m);
    for (size_t j = 0; j < t->objectives; j++) {
        Estimate mean = independent_mean(count, t->objectives, m->means + j);
        means[j] = mean.value, errors[j] = mean.error * sqrt((double)count);
    }
    free(m);
}

/* ---- The twin. */

/* By linear least squares, with sharp slopes at the truth. */
static void find_inverse(Twin *t) {
    enum { SEGMENTS = 1 << 18 };
    static double slopes[LAYERS * MOST * MOST], means[LAYERS * MOST], normal[MOST * MOST];
    size_t n = t->parameters;
    Surface surface = {t->goal.start, t->goal.start, means, .slopes = slopes};
    require(sample_slopes(&t->site, n > BATCH_SIZE ? 0.1 : 0.05,
                          SEGMENTS / fmin((double)probe_count(&t->goal), 32), &surface, &failure));
    for (size_t k = 0; k < t->objectives * n; k++) t->inverse[k] = slopes[k] / t->errors[k / n];
    multiply(AT_B, n, n, t->objectives, 1, t->inverse, t->inverse, 0, normal);
    cholesky(n, normal);
    triangular_solve(n, normal, false, t->objectives, t->inverse);
    triangular_solve(n, normal, true, t->objectives, t->inverse);
}

static void open_twin(Twin *t, size_t system) {
    static double lows[MOST], highs[MOST];
    for (size_t p = 0; p < MOST; p++) highs[p] = INFINITY;
    *t = (Twin){system, .control = {1, NULL, INFINITY, .deadline = INFINITY}};
    Given given = {.control = &t->control};
    require(problem_open(&t->problem, &new_job(system, false)->config, given, &failure));
    require(problem_open(&t->joined, &new_job(system, true)->config, given, &failure));
    const mss_model *model = &t->problem.model.definition;
    t->n = model->state_size, t->parameters = model->parameter_count;
    t->objectives = model->objective_count;
    t->goal =
        (Goal){&t->problem, t->objectives, t->parameters, .start = t->problem.model.parameters,
               .low = lows, .high = highs};
    SiteRequest request = {&t->goal, &t->control, find_resources(1, NAN, 1),
                           .values = t->goal.start};
    require(site_open(&t->site, request, &failure));
    const Propagator *own = &t->site.replicas.propagator;
    Propagator p = problem_propagator(&t->joined, t->joined.model.parameters, &t->control);
    p.duration = own->duration;
    require(discretise(&p, own->scheme, own->steps, NULL, &t->propagator, &failure));
    observe(t, t->goal.start, OBSERVATIONS, 0, t->means, t->errors);
    find_inverse(t);
}

static void draw_problem(const Twin *t, size_t seed, double *start, double *targets) {
    random_fill(RANDOM_UNIFORM, seed, 1, t->parameters, start);
    random_fill(RANDOM_NORMAL, seed, 2, t->objectives, targets);
    for (size_t p = 0; p < t->parameters; p++)
        start[p] = t->goal.start[p] * (1 + copysign(START_SPREAD, start[p] - 0.5));
    for (size_t j = 0; j < t->objectives; j++) targets[j] = t->means[j] + t->errors[j] * targets[j];
}

/* Gauss and Newton's steps from the truth, with ever longer runs. The last is good to 1/16 error.
 */
static void find_ideal(Twin *t, size_t seed) {
    double start[MOST], targets[MOST], means[MOST], *ideal = t->ideals[seed];
    draw_problem(t, seed, start, targets);
    copy_doubles(ideal, t->goal.start, t->parameters);
    copy_doubles(means, t->means, t->objectives);
    for (size_t count = OBSERVATIONS / 64; count <= OBSERVATIONS; count *= 8) {
        if (count > OBSERVATIONS / 64) observe(t, ideal, count, MOST_SEEDS + seed, means, start);
        for (size_t j = 0; j < t->objectives; j++)
            means[j] = (targets[j] - means[j]) / t->errors[j];
        multiply(A_B, 1, t->parameters, t->objectives, 1, means, t->inverse, 1, ideal);
    }
}

/* The mean square distance of these values (P) from the ideal fit, each over its scale. */
static double squared_gap(const Twin *t, size_t seed, const double *values) {
    double sum = 0;
    for (size_t p = 0; p < t->parameters; p++)
        sum += pow((values[p] - t->ideals[seed][p]) / t->scales[p], 2);
    return sum / (double)t->parameters;
}

/* ---- mss fit. The check at its end is left out, since the inversion has none. */

/* Returns the model time, in observations. */
static double run_fit(Twin *t, size_t seed, double *fitted, double *errors) {
    const mss_model *model = &t->problem.model.definition;
    double start[MOST], targets[MOST];
    char key[64], value[64];
    draw_problem(t, seed, start, targets);
    mss_job *job = new_job(t->system, false);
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
    double time = *mss_numbers(job, "/fit/model_time", NULL) / OBSERVED / t->propagator.duration;
    mss_destroy(job);
    return time;
}

/* ---- Ensemble Kalman inversion. Each member goes on from its last state. Its means are noisy, so
 * their covariance holds the sampling error, and the targets need no perturbing. */

enum { RESETTLING = 4 };

/* The settings, and what they have reached in some model time. */
typedef struct {
    size_t members, window; /* of the first iteration */
    double growth;          /* of the window in each */
    double time, gap;
} Inversion;

static size_t window_at(Inversion settings, size_t iteration) {
    return (size_t)((double)settings.window * pow(settings.growth, (double)iteration));
}

static void centre(size_t rows, size_t columns, const double *values, double *centred) {
    for (size_t c = 0; c < columns; c++) {
        double mean = series_mean(rows, columns, values + c);
        for (size_t k = c; k < rows * columns; k += columns) centred[k] = values[k] - mean;
    }
}

static void update_members(const Twin *t, const double *targets, Members *m) {
    static double moves[MOST_MEMBERS * MOST], changes[MOST_MEMBERS * MOST], spread[MOST * MOST],
        gain[MOST * MOST];
    size_t width = t->objectives, count = m->count;
    for (size_t k = 0; k < count * width; k++)
        m->means[k] = (targets[k % width] - m->means[k]) / t->errors[k % width];
    centre(count, t->parameters, m->values, moves);
    centre(count, width, m->means, changes);
    multiply(AT_B, width, width, count, 1 / (double)count, changes, changes, 0, spread);
    multiply(AT_B, width, t->parameters, count, -1 / (double)count, changes, moves, 0, gain);
    for (size_t j = 0; j < width; j++) spread[j * width + j] += 1;
    if (!cholesky(width, spread)) return;
    triangular_solve(width, spread, false, count, m->means);
    triangular_solve(width, spread, true, count, m->means);
    multiply(A_B, count, t->parameters, width, 1, m->means, gain, 1, m->values);
}

/* A member that has blown up becomes a copy of a sound one. */
static void replace_lost(const Twin *t, Members *m) {
    size_t sound = 0, width = t->objectives, n = t->propagator.n;
    while (sound + 1 < m->count && !all_finite(width, m->means + sound * width)) sound++;
    for (size_t i = 0; i < m->count; i++) {
        if (all_finite(width, m->means + i * width)) sound = i;
        if (i == sound) continue;
        copy_doubles(m->values + i * t->parameters, m->values + sound * t->parameters,
                     t->parameters);
        copy_doubles(m->means + i * width, m->means + sound * width, width);
        copy_doubles(m->states + i * n, m->states + sound * n, n);
    }
}

/* squares (iterations) gains the squared gap of the members' mean. */
static void invert(const Twin *t, Inversion settings, size_t seed, size_t iterations,
                   double *squares) {
    size_t n = t->parameters;
    double start[MOST], targets[MOST];
    draw_problem(t, seed, start, targets);
    Members *m = new_members(t, settings.members, start, seed);
    random_fill(RANDOM_NORMAL, seed, 3, m->count * n, m->values);
    for (size_t k = 0; k < m->count * n; k++)
        m->values[k] = start[k % n] * exp(START_SPREAD * m->values[k]);
    for (size_t k = 0; k < iterations; k++) {
        average(t, RESETTLING, m);
        average(t, window_at(settings, k), m);
        replace_lost(t, m);
        update_members(t, targets, m);
        for (size_t p = 0; p < n; p++) start[p] = series_mean(m->count, n, m->values + p);
        squares[k] += squared_gap(t, seed, start);
    }
    free(m);
}

/* It stops where the seeds together reach `gap`, also between two iterations. Otherwise it goes on
 * past the time `limit`, and its closest counts. A real inversion could know neither. */
static void try_settings(const Twin *t, size_t seeds, double gap, double limit, Inversion *run) {
    double squares[MOST_ITERATIONS] = {0}, times[MOST_ITERATIONS], time = 0;
    size_t iterations = 0;
    while (time < limit && iterations < MOST_ITERATIONS) {
        time += (double)(run->members * (window_at(*run, iterations) + RESETTLING)) / OBSERVED;
        times[iterations++] = time;
    }
    for (size_t seed = 0; seed < seeds; seed++) invert(t, *run, seed, iterations, squares);
    run->gap = INFINITY;
    for (size_t k = 0; k < iterations && run->gap > gap; k++) {
        double here = sqrt(squares[k] / (double)seeds);
        if (here < run->gap) run->gap = here, run->time = times[k];
        if (!(k && here <= gap)) continue;
        double share = 2 * log(gap / here) / log(squares[k - 1] / squares[k]);
        run->gap = gap, run->time *= pow(times[k - 1] / times[k], share);
    }
}

static bool beats(Inversion a, Inversion b, double gap) {
    return a.gap <= gap && b.gap <= gap ? a.time < b.time : a.gap < b.gap;
}

/* All settings run on a few seeds, and the best of them on all. */
static Inversion best_inversion(const Twin *t, size_t seeds, double gap, double limit) {
    static const struct {
        size_t first;
        double growth;
    } WINDOWS[] = {{8, 1.4}, {8, 2}, {16, 3}, {32, 1.4}, {32, 1}, {128, 1}};
    enum {
        KINDS = sizeof WINDOWS / sizeof *WINDOWS,
        SETTINGS = 4 * KINDS,
        FINALISTS = 4,
        FEW_SEEDS = 3
    };
    Inversion runs[SETTINGS], best = {.gap = INFINITY};
    for (size_t s = 0; s < SETTINGS; s++) {
        Inversion run = {(t->parameters > BATCH_SIZE ? 128U : 32U) << s / KINDS,
                         WINDOWS[s % KINDS].first, .growth = WINDOWS[s % KINDS].growth};
        try_settings(t, size_min(seeds, FEW_SEEDS), gap, limit, &run);
        size_t place = s;
        for (; place && beats(run, runs[place - 1], gap); place--) runs[place] = runs[place - 1];
        runs[place] = run;
    }
    for (size_t s = 0; s < FINALISTS; s++) {
        try_settings(t, seeds, gap, limit, &runs[s]);
        if (beats(runs[s], best, gap)) best = runs[s];
    }
    return best;
}

static void compare(size_t system, size_t seeds) {
    static const double PATIENCE = 3;
    static Twin t;
    open_twin(&t, system);
    size_t n = t.parameters, covered = 0;
    double *fitted = new_doubles(2 * seeds, n), *errors = fitted + seeds * n, time = 0, square = 0;
    for (size_t seed = 0; seed < seeds; seed++) {
        find_ideal(&t, seed);
        time += run_fit(&t, seed, fitted + seed * n, errors + seed * n) / (double)seeds;
    }
    for (size_t p = 0; p < n; p++) t.scales[p] = series_mean(seeds, n, errors + p);
    for (size_t k = 0; k < seeds * n; k++)
        covered += isfinite(errors[k]) && fabs(fitted[k] - t.goal.start[k % n]) <= 2 * errors[k];
    for (size_t seed = 0; seed < seeds; seed++)
        square += squared_gap(&t, seed, fitted + seed * n) / (double)seeds;
    Inversion best = best_inversion(&t, seeds, sqrt(square), PATIENCE * time);
    printf("| %s | %zu | %.0f%% | %.2f | %.0f | %.2f | %.0f | %zu, %zu × %g | %s%.2f |\n",
           SYSTEMS[system].name, n, 100.0 * (double)covered / (double)(seeds * n), sqrt(square),
           time, best.gap, best.time, best.members, best.window, best.growth,
           best.gap > sqrt(square) ? "under " : "",
           best.gap > sqrt(square) ? 1 / PATIENCE : time / best.time);
    fflush(stdout);
    free(fitted);
}

int main(int argc, char **argv) {
    size_t seeds = argc > 1 ? size_min(strtoul(argv[1], NULL, 10), MOST_SEEDS) : 20;
    linalg_enter();
    puts("| system | parameters | covered | gap | time | inversion: gap | time | settings | ratio "
         "|\n| --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    for (size_t system = 0; system < sizeof SYSTEMS / sizeof *SYSTEMS; system++)
        if (argc < 3 || strtoul(argv[2], NULL, 10) == system) compare(system, seeds);
    return 0;
}
