/* What a true slope costs when a person tunes brute force by hand for one system.
 *
 *     brute_yardstick lorenz|ks|ring [HORIZON [SEED]]
 *
 * prints the slope, its standard error, and the processor seconds. It is a central difference of
 * long means by RK4 in single precision. Half of the replicas have the parameter raised, and half
 * lowered. The offset and the time step are given, and their bias is not in the error. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define INLINE static inline __attribute__((always_inline))

enum { REPLICAS = 16, SIDE = REPLICAS / 2, BATCHES = 10, STEPS_PER_SAMPLE = 4 };
enum { KS_NODES = 127, RING_NODES = 400, GHOSTS = 2 };

typedef float Replicas __attribute__((vector_size(REPLICAS * sizeof(float))));

/* The rate of variable i. `edges` has filled the ghosts on both sides of u. */
typedef Replicas Rate(const Replicas *u, int i, Replicas parameter);
typedef void Edges(Replicas *u);

typedef struct {
    int n;
    Rate *rate;
    Edges *edges;
    int first_counted; /* the objective is the sum from this variable on, over `divisor` */
    double divisor, parameter, offset, step, settling, horizon;
} System;

/* Lorenz 63, and <z> by rho. */
INLINE Replicas lorenz_rate(const Replicas *u, int i, Replicas rho) {
    if (i == 0) return 10 * (u[1] - u[0]);
    return i == 1 ? (rho - u[2]) * u[0] - u[1] : u[0] * u[1] - (8.0F / 3) * u[2];
}

INLINE void no_edges(Replicas *u) {
    (void)u;
}

/* Kuramoto-Sivashinsky at a spacing of 1, and <u> by c. */
INLINE Replicas ks_rate(const Replicas *u, int i, Replicas c) {
    Replicas near = u[i - 1] + u[i + 1], far = u[i - 2] + u[i + 2];
    return (3 * near - far) - 4 * u[i] + (near / 4 + c / 2) * (u[i - 1] - u[i + 1]);
}

INLINE void clamped_edges(Replicas *u) {
    u[-1] = u[KS_NODES] = (Replicas){0};
    u[-2] = u[0], u[KS_NODES + 1] = u[KS_NODES - 1];
}

/* Lorenz 96 with a forcing of 10, and <u> by the damping. */
INLINE Replicas ring_rate(const Replicas *u, int i, Replicas damping) {
    return u[i - 1] * (u[i + 1] - u[i - 2]) + (10 - damping * u[i]);
}

INLINE void ring_edges(Replicas *u) {
    u[-2] = u[RING_NODES - 2], u[-1] = u[RING_NODES - 1], u[RING_NODES] = u[0];
}

static const System LORENZ = {3, lorenz_rate, no_edges, 2, 1, 28, 1, 0.02, 50, 100000};
static const System KS = {KS_NODES, ks_rate, clamped_edges, 0,    KS_NODES + 1,
                          0.8,      0.16,    0.2,           1000, 60000};
static const System RING = {RING_NODES, ring_rate, ring_edges, 0,  RING_NODES,
                            1,          0.1,       0.04,       20, 2000};

INLINE void stage(System s, Replicas parameter, const Replicas *u, Replicas *restrict from,
                  float ahead, Replicas *restrict to) {
    s.edges(from);
#pragma GCC unroll 4
    for (int i = 0; i < s.n; i++) to[i] = (u ? u : from)[i] + ahead * s.rate(from, i, parameter);
}

/* Each stage stores only its state, from which the last one recovers the rates. */
INLINE void take_steps(System s, Replicas parameter, long steps, Replicas *u,
                       Replicas *const y[3]) {
    float h = (float)s.step;
    for (; steps > 0; steps--) {
        stage(s, parameter, NULL, u, h / 2, y[0]);
        stage(s, parameter, u, y[0], h / 2, y[1]);
        stage(s, parameter, u, y[1], h, y[2]);
        s.edges(y[2]);
#pragma GCC unroll 4
        for (int i = 0; i < s.n; i++) {
            Replicas moves = (y[0][i] - u[i]) + 2 * (y[1][i] - u[i]) + (y[2][i] - u[i]);
            u[i] += moves * (1.0F / 3) + h / 6 * s.rate(y[2], i, parameter);
        }
    }
}

/* memory has four states with their ghosts. */
INLINE int print_slope(System s, Replicas *memory, double horizon) {
    long room = s.n + 2L * GHOSTS;
    Replicas *u = memory + GHOSTS, *const y[3] = {u + room, u + 2 * room, u + 3 * room}, parameter,
             start;
    for (int r = 0; r < REPLICAS; r++)
        parameter[r] = (float)(s.parameter + (r < SIDE ? s.offset : -s.offset));
#pragma GCC unroll 4
    for (int i = 0; i < s.n; i++) {
        for (int r = 0; r < REPLICAS; r++) start[r] = (float)drand48();
        u[i] = start;
    }
    take_steps(s, parameter, lround(s.settling / s.step), u, y);

    long samples =
        lround(ceil((horizon > 0 ? horizon : s.horizon) / (s.step * BATCHES * STEPS_PER_SAMPLE)));
    double mean = 0, scatter = 0, count = 0;
    for (int batch = 0; batch < BATCHES; batch++) {
        double sums[REPLICAS] = {0};
        for (long sample = 0; sample < samples; sample++) {
            take_steps(s, parameter, STEPS_PER_SAMPLE, u, y);
            Replicas objective = {0};
            for (int i = s.first_counted; i < s.n; i++) objective += u[i];
            for (int r = 0; r < REPLICAS; r++) sums[r] += objective[r];
        }
        for (int r = 0; r < SIDE; r++) {
            double slope =
                (sums[r] - sums[SIDE + r]) / (s.divisor * (double)samples * 2 * s.offset);
            double surprise = slope - mean;
            mean += surprise / ++count;
            scatter += surprise * (slope - mean);
        }
    }
    printf("%.6f %.6f %.4f\n", mean, sqrt(scatter / (count * (count - 1))),
           (double)clock() / CLOCKS_PER_SEC);
    return 0;
}

int main(int count, char **words) {
    const char *name = count > 1 ? words[1] : "";
    double horizon = count > 2 ? strtod(words[2], NULL) : 0;
    srand48(count > 3 ? strtol(words[3], NULL, 10) : 1);
    Replicas few[4 * (3 + 2 * GHOSTS)];
    static Replicas many[4 * (RING_NODES + 2 * GHOSTS)];
    if (strcmp(name, "lorenz") == 0) return print_slope(LORENZ, few, horizon);
    if (strcmp(name, "ks") == 0) return print_slope(KS, many, horizon);
    if (strcmp(name, "ring") == 0) return print_slope(RING, many, horizon);
    fputs("usage: brute_yardstick lorenz|ks|ring [HORIZON [SEED]]\n", stderr);
    return 2;
}
