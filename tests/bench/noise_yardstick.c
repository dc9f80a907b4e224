/* What a slope costs in a hand-written loop of Euler and Maruyama's steps.
 *
 *     noise_yardstick relaxation|logistic|wells STEP OFFSET STEPS
 *
 * prints the slope, its standard error, and the processor seconds. Both sides of the central
 * difference share their noise, in single precision. An increment is the sum of four random bytes,
 * which serves a scheme of weak order one as well as a normal number does, and costs far less. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define INLINE static inline __attribute__((always_inline))

enum { WIDTH = 16, GROUPS = 4, REPLICAS = WIDTH * GROUPS, CARRIED = 256 };
typedef float Reals __attribute__((vector_size(WIDTH * sizeof(float))));
typedef uint32_t Bits __attribute__((vector_size(WIDTH * sizeof(uint32_t))));
typedef int32_t Whole __attribute__((vector_size(WIDTH * sizeof(int32_t))));

typedef enum { RELAXATION, LOGISTIC, WELLS } System;
static const char *const NAMES[] = {"relaxation", "logistic", "wells"};
static const float PARAMETERS[] = {2, 0.5F, 0.1F}; /* the rate, the strength, and the tilt */

/* A xorshift generator with two words, whose sum is the output. */
INLINE Reals increment(Bits *a, Bits *b, float root) {
    static const float BYTES_MEAN = 510, BYTES_SPREAD = 147.8005F;
    Bits bits = *a + *b, mixed = *a ^ *a << 10;
    *a = *b;
    *b ^= *b >> 10 ^ mixed ^ mixed >> 13;
    bits = (bits & 0xff00ff) + (bits >> 8 & 0xff00ff);
    Reals sum = __builtin_convertvector((Whole)((bits & 0xffff) + (bits >> 16)), Reals);
    return sum * (root / BYTES_SPREAD) - root * BYTES_MEAN / BYTES_SPREAD;
}

INLINE Reals stepped(System system, Reals x, float parameter, float step, Reals dw) {
    if (system == RELAXATION) return x * (1 - step * parameter) + 0.5F * dw;
    if (system == LOGISTIC) return x * (1 + step - step * x + parameter * dw);
    return x * (1 + step - step * x * x) + (step * parameter + 0.7F * dw);
}

/* sums (REPLICAS) gain the difference of the objective after each step. */
INLINE void run(System system, float step, float offset, long steps, double *sums) {
    static const float SETTLING = 50;
    Reals x[GROUPS][2];
    Bits a[GROUPS], b[GROUPS];
    for (int k = 0; k < REPLICAS; k++) {
        x[k / WIDTH][0][k % WIDTH] = x[k / WIDTH][1][k % WIDTH] = 0.5F;
        a[k / WIDTH][k % WIDTH] = (uint32_t)lrand48(),
                         b[k / WIDTH][k % WIDTH] = (uint32_t)lrand48();
    }
    for (long done = -(long)(SETTLING / step / CARRIED) - 1; done < steps / CARRIED; done++) {
        Reals carried[GROUPS] = {{0}};
        for (int k = 0; k < CARRIED; k++)
#pragma GCC unroll 4
            for (int g = 0; g < GROUPS; g++) {
                Reals dw = increment(&a[g], &b[g], sqrtf(step));
                Reals low = x[g][0] =
                    stepped(system, x[g][0], PARAMETERS[system] - offset, step, dw);
                Reals high = x[g][1] =
                    stepped(system, x[g][1], PARAMETERS[system] + offset, step, dw);
                carried[g] += system == RELAXATION ? high * high - low * low : high - low;
            }
        for (int k = 0; done >= 0 && k < REPLICAS; k++) sums[k] += carried[k / WIDTH][k % WIDTH];
    }
}

int main(int argc, char **argv) {
    if (argc != 5) return 2;
    float step = strtof(argv[2], NULL), offset = strtof(argv[3], NULL);
    long steps = strtol(argv[4], NULL, 10) / CARRIED * CARRIED;
    double sums[REPLICAS] = {0}, mean = 0, squares = 0;
    if (!strcmp(argv[1], NAMES[RELAXATION])) run(RELAXATION, step, offset, steps, sums);
    if (!strcmp(argv[1], NAMES[LOGISTIC])) run(LOGISTIC, step, offset, steps, sums);
    if (!strcmp(argv[1], NAMES[WELLS])) run(WELLS, step, offset, steps, sums);
    for (int k = 0; k < REPLICAS; k++) mean += sums[k] / REPLICAS;
    for (int k = 0; k < REPLICAS; k++)
        squares += pow(sums[k] - mean, 2) / REPLICAS / (REPLICAS - 1);
    double scale = 2 * (double)offset * (double)steps;
    printf("%g %g %g\n", mean / scale, sqrt(squares) / scale, (double)clock() / CLOCKS_PER_SEC);
    return 0;
}
