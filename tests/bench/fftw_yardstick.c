/* Navier-Stokes as one would write it by hand on FFTW: the state in Fourier space, an integrating
 * factor with RK4, the two-thirds rule and measured plans. A plane has its vorticity, and five
 * transforms a stage; a box has its velocity, and nine. Prints the microseconds of a step.
 *
 * usage: fftw_yardstick DIRECTIONS N, compiled with -DSINGLE for single precision */
#include <complex.h>
#include <fftw3.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#ifdef SINGLE
#define FFTW(name) fftwf_##name
typedef float Real;
#else
#define FFTW(name) fftw_##name
typedef double Real;
#endif
typedef FFTW(complex) Complex;

static const Real STEP = 1e-3F;
static long size, modes, fields;
static Real *k[3], *inverse, *keep, *half, *values[6];
static Complex *spare;
static FFTW(plan) there, back;

static inline Complex turned(Complex a) {
    return __builtin_complex(-__imag__ a, __real__ a);
}

#define TO_NODES(field, formula)                                                                   \
    do {                                                                                           \
        _Pragma("omp simd") for (long m = 0; m < modes; m++) spare[m] = formula;                   \
        FFTW(execute_dft_c2r)(back, spare, values[field]);                                         \
    } while (0)

static void plane_rate(const Complex *w, Complex *rate) {
    TO_NODES(0, k[1][m] * inverse[m] * turned(w[m]));
    TO_NODES(1, -k[0][m] * inverse[m] * turned(w[m]));
    TO_NODES(2, k[0][m] * turned(w[m]));
    TO_NODES(3, k[1][m] * turned(w[m]));
#pragma omp simd
    for (long i = 0; i < size; i++)
        values[0][i] = values[0][i] * values[2][i] + values[1][i] * values[3][i];
    FFTW(execute_dft_r2c)(there, values[0], rate);
#pragma omp simd
    for (long m = 0; m < modes; m++) rate[m] *= -keep[m];
}

static void box_rate(const Complex *u, Complex *rate) {
    for (long a = 0, b = 1, c = 2; a < 3; a++, b = c, c = a - 1) {
        TO_NODES(a, u[a * modes + m]);
        TO_NODES(3 + a, turned(k[b][m] * u[c * modes + m] - k[c][m] * u[b * modes + m]));
    }
#pragma omp simd
    for (long i = 0; i < size; i++) {
        Real x = values[0][i], y = values[1][i], z = values[2][i];
        values[0][i] = y * values[5][i] - z * values[4][i];
        values[1][i] = z * values[3][i] - x * values[5][i];
        values[2][i] = x * values[4][i] - y * values[3][i];
    }
    for (long a = 0; a < 3; a++) FFTW(execute_dft_r2c)(there, values[a], rate + a * modes);
#pragma omp simd
    for (long m = 0; m < modes; m++) {
        Complex *x = rate + m, *y = x + modes, *z = y + modes;
        Complex pressure = inverse[m] * (k[0][m] * *x + k[1][m] * *y + k[2][m] * *z);
        *x = keep[m] * (*x - k[0][m] * pressure);
        *y = keep[m] * (*y - k[1][m] * pressure);
        *z = keep[m] * (*z - k[2][m] * pressure);
    }
}

#define EACH_MODE                                                                                  \
    for (long f = 0; f < fields * modes; f += modes)                                               \
    _Pragma("omp simd") for (long m = 0; m < modes; m++)

static void take_step(Complex *u, Complex *stage, Complex *rate, Complex *sum) {
    void (*find_rate)(const Complex *, Complex *) = fields == 1 ? plane_rate : box_rate;
    find_rate(u, rate);
    EACH_MODE {
        stage[f + m] = half[m] * (u[f + m] + STEP / 2 * rate[f + m]);
        sum[f + m] = half[m] * (u[f + m] + STEP / 6 * rate[f + m]);
    }
    find_rate(stage, rate);
    EACH_MODE {
        stage[f + m] = half[m] * u[f + m] + STEP / 2 * rate[f + m];
        sum[f + m] += STEP / 3 * rate[f + m];
    }
    find_rate(stage, rate);
    EACH_MODE {
        stage[f + m] = half[m] * (half[m] * u[f + m] + STEP * rate[f + m]);
        sum[f + m] += STEP / 3 * rate[f + m];
    }
    find_rate(stage, rate);
    EACH_MODE {
        u[f + m] = half[m] * sum[f + m] + STEP / 6 * rate[f + m];
    }
}

static void set_up(int directions, int n, Complex *u) {
    Real **tables[] = {k, k + 1, k + 2, &inverse, &keep, &half};
    for (int t = 0; t < 6; t++)
        *tables[t] = FFTW(alloc_real)(modes), values[t] = FFTW(alloc_real)(size);
    spare = FFTW(alloc_complex)(modes);
    there = FFTW(plan_dft_r2c)(directions, (int[]){n, n, n}, values[0], spare, FFTW_MEASURE);
    back = FFTW(plan_dft_c2r)(directions, (int[]){n, n, n}, spare, values[0], FFTW_MEASURE);
    for (long m = 0; m < modes; m++) {
        long squares = 0, largest = 0;
        for (long a = directions, rest = m, length = n / 2 + 1; a-- > 0;
             rest /= length, length = n) {
            long wave = rest % length > n / 2 ? rest % length - n : rest % length;
            k[a][m] = (Real)wave, squares += wave * wave;
            largest = labs(wave) > largest ? labs(wave) : largest;
        }
        inverse[m] = squares ? 1 / (Real)squares : 0;
        keep[m] = 3 * largest < n ? 1 / (Real)size : 0;
        half[m] = (Real)exp(-STEP / 2 * (0.1 + 1e-3 * (double)squares));
        for (long f = 0; f < fields; f++) u[f * modes + m] = keep[m] * (Real)drand48();
    }
}

int main(int count, char **words) {
    if (count != 3) return 2;
    int directions = (int)strtol(words[1], NULL, 10), n = (int)strtol(words[2], NULL, 10);
    size = (long)pow(n, directions), modes = size / n * (n / 2 + 1), fields = 2 * directions - 3;
    Complex *u = FFTW(alloc_complex)(4 * fields * modes);
    set_up(directions, n, u);
    long steps = 1 + 400000 / (size * fields), all = fields * modes;
    double best = INFINITY;
    for (int trial = 0; trial < 5; trial++) {
        clock_t start = clock();
        for (long s = 0; s < steps; s++) take_step(u, u + all, u + 2 * all, u + 3 * all);
        best = fmin(best, (double)(clock() - start) / CLOCKS_PER_SEC / (double)steps);
    }
    printf("%.1f\n", 1e6 * best);
    return !isfinite(__real__ u[1]);
}
