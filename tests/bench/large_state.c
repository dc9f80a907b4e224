/* A stepper with a million values, run through the API: the Lorenz system, whose z feeds a long
 * diffusing rod. It prints the share of the time that is not the stepper's, and the peak memory.
 * usage: large_state VALUES STEPS_IN_A_SEGMENT SEGMENTS */
#include <mss.h>
#include <mss_model.h>
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

static double seconds_stepping;

static void rates(size_t n, double rho, const double *restrict u, double *restrict out) {
    out[0] = 10 * (u[1] - u[0]);
    out[1] = u[0] * (rho - u[2]) - u[1];
    out[2] = u[0] * u[1] - 8.0 / 3 * u[2];
    for (size_t i = 3; i < n - 1; i++) out[i] = u[i - 1] - 2 * u[i] + u[i + 1] + 4 * (u[2] - u[i]);
    out[n - 1] = u[n - 2] - u[n - 1] + 4 * (u[2] - u[n - 1]);
}

static const char *step(const mss_call *call, size_t steps, double *u, double *objectives) {
    static const double AHEAD[] = {0.5, 0.5, 1}, WEIGHTS[] = {1, 2, 2, 1};
    size_t n = call->model->state_size;
    double *stage = call->model->data, *rate = stage + n, *sum = rate + n;
    double dt = call->model->step_size, start = omp_get_wtime();
    for (size_t k = 0; k < steps; k++) {
        for (int s = 0; s < 3; s++) {
            rates(n, call->parameters[0], s ? stage : u, rate);
            for (size_t i = 0; i < n; i++) {
                sum[i] = (s ? sum[i] : 0) + WEIGHTS[s] * rate[i];
                stage[i] = u[i] + AHEAD[s] * dt * rate[i];
            }
        }
        rates(n, call->parameters[0], stage, rate);
        for (size_t i = 0; i < n; i++) u[i] += dt / 6 * (sum[i] + rate[i]);
        objectives[k] = u[n / 2];
    }
    seconds_stepping += omp_get_wtime() - start;
    return NULL;
}

static mss_status run(mss_job *job, const mss_model *model, long steps, long segments) {
    const char *const keys[] = {"time.segment", "time.horizon", "time.spinup", "resources.threads"};
    double segment = (double)steps * model->step_size;
    const double values[] = {segment, (double)segments * segment, 10, 1};
    mss_status status = mss_set_model(job, model, MSS_MODEL_VERSION, NULL);
    for (size_t k = 0; status == MSS_OK && k < 4; k++) {
        char text[32];
        snprintf(text, sizeof text, "%.15g", values[k]);
        status = mss_set(job, keys[k], text);
    }
    if (status == MSS_OK) status = mss_set(job, "verify.quick", "no");
    if (status == MSS_OK) status = mss_set_output(job, "large_state.h5", MSS_OVERWRITE);
    return status == MSS_OK ? mss_run(job, MSS_SOLVE) : status;
}

int main(int count, char **words) {
    static const char *const parameters[] = {"rho"}, *const objectives[] = {"middle"};
    static const double defaults[] = {28};
    size_t n = count == 4 ? strtoul(words[1], NULL, 10) : 0;
    if (n < 5) return fputs("usage: large_state VALUES STEPS SEGMENTS\n", stderr), 2;
    mss_model model = {.name = "rod",
                       .state_size = n,
                       .parameter_count = 1,
                       .parameter_names = parameters,
                       .parameter_defaults = defaults,
                       .objective_count = 1,
                       .objective_names = objectives,
                       .data = calloc(n, 3 * sizeof(double)),
                       .step_size = 0.02,
                       .step = step};
    mss_job *job = mss_create();
    double start = omp_get_wtime();
    mss_status status =
        job && model.data ? run(job, &model, strtol(words[2], NULL, 10), strtol(words[3], NULL, 10))
                          : MSS_FAILED;
    double seconds = omp_get_wtime() - start;
    struct rusage usage;
    if (status == MSS_OK && getrusage(RUSAGE_SELF, &usage) == 0)
        printf("%.0f%% | %.0f\n", 100 * (1 - seconds_stepping / seconds),
               (double)usage.ru_maxrss / 1024);
    else
        fprintf(stderr, "%s\n", job ? mss_message(job) : "out of memory");
    mss_destroy(job);
    free(model.data);
    return status != MSS_OK;
}
