/* Brute force for three shipped configs, by fixed-step RK4. It shares no code with mss.
 *
 *     independent SYSTEM HORIZON TIME_STEP FIRST_PARAMETER SECOND_PARAMETER SEED [exponent]
 *
 * For each replica it prints the time averages of the system's moments or, if asked, the rate at
 * which a nearby trajectory parts from it. The network's edges come from the standard input. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifndef SIDE
#define SIDE 24
#endif
#ifndef LENGTH
#define LENGTH 16.0
#endif

enum { REPLICAS = 16, MOMENTS = 3, STEPS_PER_SAMPLE = 5 };
enum { SLOW = 8, PER_SLOW = 32, FAST = SLOW * PER_SLOW };
enum { NODES = 50, EDGES = 100 };
enum { CELLS = SIDE * SIDE, PADDED = SIDE + 4, LARGEST = 2 * CELLS + SLOW + FAST };

typedef struct {
    const char *name;
    int size;
    double spinup;
    void (*rate)(const double *p, const double *restrict state, double *restrict rate);
    void (*moments)(const double *state, double *moments);
} System;

static int edges[EDGES][2];

static double mean_power(const double *values, int count, int power) {
    double sum = 0;
    for (int i = 0; i < count; i++) sum += power == 1 ? values[i] : values[i] * values[i];
    return sum / count;
}

/* Copies a ring, with two more values beyond each end. */
static void pad(const double *ring, int count, double *padded) {
    memcpy(padded, ring + count - 2, 2 * sizeof *ring);
    memcpy(padded + 2, ring, count * sizeof *ring);
    memcpy(padded + 2 + count, ring, 2 * sizeof *ring);
}

/* The parameters are F and h, and b = c = 10. */
static void two_scale_rate(const double *p, const double *restrict state, double *restrict rate) {
    double slow[SLOW + 4], fast[FAST + 4];
    pad(state, SLOW, slow);
    pad(state + SLOW, FAST, fast);
    const double *x = slow + 2, *y = fast + 2;
    for (int k = 0; k < SLOW; k++) {
        double sum = 0;
        for (int j = k * PER_SLOW; j < (k + 1) * PER_SLOW; j++) {
            rate[SLOW + j] = -100 * y[j + 1] * (y[j + 2] - y[j - 1]) - 10 * y[j] + p[1] * x[k];
            sum += y[j];
        }
        rate[k] = -x[k - 1] * (x[k - 2] - x[k + 1]) - x[k] + p[0] - p[1] * sum;
    }
}

static void two_scale_moments(const double *state, double *moments) {
    moments[0] = mean_power(state, SLOW, 1);
    moments[1] = mean_power(state, SLOW, 2);
    moments[2] = mean_power(state + SLOW, FAST, 2);
}

/* The parameters are rho and K. */
static void network_rate(const double *p, const double *restrict state, double *restrict rate) {
    const double *x = state, *y = x + NODES, *z = y + NODES;
    for (int i = 0; i < NODES; i++) {
        rate[i] = 10 * (y[i] - x[i]);
        rate[NODES + i] = p[0] * x[i] - y[i] - x[i] * z[i];
        rate[2 * NODES + i] = x[i] * y[i] - 8.0 / 3 * z[i];
    }
    for (int e = 0; e < EDGES; e++) {
        double pull = p[1] * (x[edges[e][1]] - x[edges[e][0]]);
        rate[edges[e][0]] += pull;
        rate[edges[e][1]] -= pull;
    }
}

static void network_moments(const double *state, double *moments) {
    const double *x = state, *y = x + NODES, *z = y + NODES;
    double products[EDGES];
    for (int e = 0; e < EDGES; e++) products[e] = x[edges[e][0]] * x[edges[e][1]];
    moments[0] = mean_power(z, NODES, 1);
    moments[1] = mean_power(x, NODES, 2);
    moments[2] = mean_power(products, EDGES, 1);
}

static void laplacian(const double *field, double *result) {
    const double scale = SIDE * SIDE / (LENGTH * LENGTH);
    double f[PADDED][PADDED];
    for (int i = 0; i < PADDED; i++)
        pad(field + (size_t)((i + SIDE - 2) % SIDE) * SIDE, SIDE, f[i]);
    for (int i = 2; i < SIDE + 2; i++)
        for (int j = 2; j < SIDE + 2; j++) {
            double near = f[i - 1][j] + f[i + 1][j] + f[i][j - 1] + f[i][j + 1];
            double far = f[i - 2][j] + f[i + 2][j] + f[i][j - 2] + f[i][j + 2];
            *result++ = scale * (4.0 / 3 * near - 1.0 / 12 * far - 5 * f[i][j]);
        }
}

/* The parameters are b and c. */
static void plane_rate(const double *p, const double *restrict state, double *restrict rate) {
    const double *u = state, *v = u + CELLS;
    double lu[CELLS], lv[CELLS];
    laplacian(u, lu);
    laplacian(v, lv);
    for (int i = 0; i < CELLS; i++) {
        double power = u[i] * u[i] + v[i] * v[i], growth = 1 - power, turn = p[1] * power;
        rate[i] = growth * u[i] + turn * v[i] + lu[i] - p[0] * lv[i];
        rate[CELLS + i] = growth * v[i] - turn * u[i] + lv[i] + p[0] * lu[i];
    }
}

static void plane_moments(const double *state, double *moments) {
    double power[CELLS];
    for (int i = 0; i < CELLS; i++)
        power[i] = state[i] * state[i] + state[CELLS + i] * state[CELLS + i];
    moments[0] = mean_power(power, CELLS, 1);
    moments[1] = mean_power(power, CELLS, 2);
}

static const System SYSTEMS[] = {
    {"lorenz96_two_scale", SLOW + FAST, 20, two_scale_rate, two_scale_moments},
    {"lorenz_network", 3 * NODES, 100, network_rate, network_moments},
    {"ginzburg_landau", 2 * CELLS, 200, plane_rate, plane_moments},
};

static void advance(const System *system, const double *p, double dt, long steps, double *state) {
    static const double ahead[] = {0.5, 0.5, 1, 0}, weight[] = {1, 2, 2, 1};
    static double start[LARGEST], stage[LARGEST], rate[LARGEST];
    for (long step = 0; step < steps; step++) {
        memcpy(start, state, system->size * sizeof *state);
        for (int s = 0; s < 4; s++) {
            system->rate(p, s ? stage : start, rate);
            double to_stage = ahead[s] * dt, to_end = weight[s] * dt / 6;
            for (int i = 0; i < system->size; i++) {
                stage[i] = start[i] + to_stage * rate[i];
                state[i] += to_end * rate[i];
            }
        }
    }
}

static void print_moments(const System *system, const double *p, double dt, long samples,
                          double *state) {
    double sums[MOMENTS] = {0}, moments[MOMENTS] = {0};
    for (long sample = 0; sample < samples; sample++) {
        advance(system, p, dt, STEPS_PER_SAMPLE, state);
        system->moments(state, moments);
        for (int m = 0; m < MOMENTS; m++) sums[m] += moments[m];
    }
    for (int m = 0; m < MOMENTS; m++)
        printf("%.12g%c", sums[m] / (double)samples, m + 1 < MOMENTS ? ' ' : '\n');
}

/* The first fifth of the samples only turns the gap into the fastest-growing direction. */
static void print_exponent(const System *system, const double *p, double dt, long samples,
                           double *state) {
    static double other[LARGEST];
    const double gap = 1e-7;
    const long skipped = samples / 5;
    for (int i = 0; i < system->size; i++) other[i] = state[i] + gap * (drand48() - 0.5);
    double growth = 0;
    for (long sample = 0; sample < samples; sample++) {
        advance(system, p, dt, STEPS_PER_SAMPLE, state);
        advance(system, p, dt, STEPS_PER_SAMPLE, other);
        double square = 0;
        for (int i = 0; i < system->size; i++)
            square += (other[i] - state[i]) * (other[i] - state[i]);
        double factor = sqrt(square) / gap;
        for (int i = 0; i < system->size; i++) other[i] = state[i] + (other[i] - state[i]) / factor;
        if (sample >= skipped) growth += log(factor);
    }
    printf("%.12g\n", growth / ((double)(samples - skipped) * STEPS_PER_SAMPLE * dt));
}

static int read_edges(void) {
    char line[200];
    int count = 0;
    while (count < EDGES && fgets(line, sizeof line, stdin)) {
        char *rest;
        long from = strtol(line, &rest, 10), to = strtol(rest, NULL, 10);
        if (rest == line || from < 0 || from >= NODES || to < 0 || to >= NODES) continue;
        edges[count][0] = (int)from;
        edges[count++][1] = (int)to;
    }
    return count;
}

int main(int argc, char **argv) {
    const System *system = NULL;
    for (size_t s = 0; argc >= 7 && s < sizeof SYSTEMS / sizeof *SYSTEMS; s++)
        if (!strcmp(argv[1], SYSTEMS[s].name)) system = &SYSTEMS[s];
    if (!system || (system->rate == network_rate && read_edges() != EDGES)) {
        fputs("independent: wrong arguments or edges; see the top of independent.c\n", stderr);
        return 2;
    }
    const double horizon = strtod(argv[2], NULL), dt = strtod(argv[3], NULL);
    const double p[] = {strtod(argv[4], NULL), strtod(argv[5], NULL)};
    const long samples = lround(horizon / dt / STEPS_PER_SAMPLE);
    srand48(strtol(argv[6], NULL, 10));
    for (int replica = 0; replica < REPLICAS; replica++) {
        static double state[LARGEST];
        for (int i = 0; i < system->size; i++) state[i] = drand48() - 0.5;
        advance(system, p, dt, lround(system->spinup / dt), state);
        (argc > 7 ? print_exponent : print_moments)(system, p, dt, samples, state);
    }
    return 0;
}
