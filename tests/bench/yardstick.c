/* The "floor": the least integration that any shadowing answer for ks.ini needs, in plain C on one
 * core. That is the spin-up, the trajectory, and 16 tangents along it (15 unstable directions and a
 * forced one), a register of them at a time, by RK4 with step 0.1. Prints the seconds that it took.
 */
#include <stdio.h>
#include <time.h>

/* A vector that is wider than the registers would go through memory, and flatter the floors. */
#if defined(__AVX512F__)
enum { WIDTH = 8 };
#elif defined(__AVX__)
enum { WIDTH = 4 };
#else
enum { WIDTH = 2 };
#endif
enum {
    NODES = 127,
    ROOM = NODES + 4,
    STEPS = 100,
    SPINUP = 100,
    SEGMENTS = 50,
    BUNDLES = 16 / WIDTH
};
typedef double Bundle __attribute__((vector_size(WIDTH * sizeof(double))));

static const double STEP = 0.1, SPEED = 0.8;
static const double TO_STAGE[] = {0.05, 0.05, 0.1, 0}, SHARE[] = {1, 2, 2, 1};

/* Node i is at index i + 2, after the ghost and the boundary. The spacing is 1. */
static double state[ROOM], tape[STEPS][5][ROOM];
static Bundle tangents[BUNDLES][ROOM], trial[2][ROOM], gain[ROOM];

static void step_state(double visited[5][ROOM]) {
    double total[ROOM] = {0};
    for (int k = 0; k < ROOM; k++) visited[0][k] = state[k];
    for (int stage = 0; stage < 4; stage++) {
        double *u = visited[stage];
        u[0] = u[2], u[ROOM - 1] = u[ROOM - 3];
        for (int k = 2; k < ROOM - 2; k++) {
            double near = u[k - 1] + u[k + 1], far = u[k - 2] + u[k + 2];
            double rate =
                3 * near - far - 4 * u[k] + (near / 4 + SPEED / 2) * (u[k - 1] - u[k + 1]);
            total[k] += SHARE[stage] * rate;
            visited[stage + 1][k] = state[k] + TO_STAGE[stage] * rate;
        }
    }
    for (int k = 0; k < ROOM; k++) state[k] += STEP / 6 * total[k];
}

static void step_tangents(double visited[5][ROOM], Bundle *start) {
    for (int k = 0; k < ROOM; k++) gain[k] = trial[0][k] = start[k];
    for (int stage = 0; stage < 4; stage++) {
        Bundle *v = trial[stage % 2], *next = trial[1 - stage % 2];
        const double *u = visited[stage];
        v[0] = v[2], v[ROOM - 1] = v[ROOM - 3];
        for (int k = 2; k < ROOM - 2; k++) {
            Bundle rate = (3 + (u[k - 1] + SPEED) / 2) * v[k - 1] - v[k - 2] - 4 * v[k] +
                          (3 - (u[k + 1] + SPEED) / 2) * v[k + 1] - v[k + 2];
            gain[k] += STEP / 6 * SHARE[stage] * rate;
            next[k] = start[k] + TO_STAGE[stage] * rate;
        }
    }
    for (int k = 0; k < ROOM; k++) start[k] = gain[k];
}

static double now(void) {
    struct timespec time;
    timespec_get(&time, TIME_UTC);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

int main(void) {
    for (int k = 2; k < ROOM - 2; k++) state[k] = (k * k % 17) / 17.0;
    for (int j = 0; j < WIDTH * BUNDLES; j++) tangents[j % BUNDLES][4 + 7 * j][j / BUNDLES] = 1;
    double start = now();
    for (int segment = -SPINUP; segment < SEGMENTS; segment++) {
        for (int step = 0; step < STEPS; step++) step_state(tape[step]);
        for (int k = 0; segment >= 0 && k < BUNDLES * STEPS; k++)
            step_tangents(tape[k % STEPS], tangents[k / STEPS]);
    }
    printf("%.5f\n", now() - start);
    /* Using the results keeps the compiler from dropping the work. */
    return tangents[0][NODES / 2][0] * tangents[BUNDLES - 1][NODES / 2][WIDTH - 1] == 0;
}
