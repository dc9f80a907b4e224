"""Integrate many replicas of one system side by side, with fixed-step RK4 or as a map."""
import ctypes
import math
import platform
import re
import subprocess

import numpy as np

REPLICAS = 64
WIDE = ["-mprefer-vector-width=512"] if platform.machine() == "x86_64" else []

SOURCE = """
#include <math.h>
#include <string.h>
#define EACH(rows) for (int k = 0; k < rows; k++) for (int r = 0; r < LANES; r++)
#define ALIGNED __attribute__((aligned(64)))
typedef double Row[LANES];

static inline void rates(Row *restrict u, const double *restrict p, Row *restrict out) {
    RATES
}

static inline void measures(Row *restrict u, const double *restrict p, Row *restrict out) {
    MEASURES
}

/* The window vanishes at both ends with all its derivatives, so the mean over a limit cycle
   converges faster than any power of the time. It is flat in between, to waste few samples. */
static double window(double t) {
    double edge = fmin(t, 1 - t) / 0.1;
    return edge > 0.99 ? 1 : edge < 0.01 ? 0 : 1 / (1 + exp(1 / edge - 1 / (1 - edge)));
}

static inline void runge_kutta(Row *restrict u, const double *restrict p, double h) {
    ALIGNED Row v[SIZE], f[SIZE], sum[SIZE];
    rates(u, p, f);
    EACH(SIZE) { sum[k][r] = f[k][r]; v[k][r] = u[k][r] + h / 2 * f[k][r]; }
    rates(v, p, f);
    EACH(SIZE) { sum[k][r] += 2 * f[k][r]; v[k][r] = u[k][r] + h / 2 * f[k][r]; }
    rates(v, p, f);
    EACH(SIZE) { sum[k][r] += 2 * f[k][r]; v[k][r] = u[k][r] + h * f[k][r]; }
    rates(v, p, f);
    EACH(SIZE) u[k][r] += h / 6 * (sum[k][r] + f[k][r]);
}

static inline void iterate(Row *restrict u, const double *restrict p) {
    ALIGNED Row next[SIZE];
    rates(u, p, next);
    memcpy(u, next, sizeof next);
}

void advance(Row *state, const double *restrict p, double h, long steps, Row *means) {
    ALIGNED Row u[SIZE], j[COUNT], total[COUNT] = {{0}};
    double weights = 1e-300;
    memcpy(u, state, sizeof u);
    for (long step = 0; step < steps; step++) {
        if (MAP) iterate(u, p); else runge_kutta(u, p, h);
        double weight = window((step + 0.5) / steps);
        measures(u, p, j);
        EACH(COUNT) total[k][r] += weight * j[k][r];
        weights += weight;
    }
    memcpy(state, u, sizeof u);
    EACH(COUNT) means[k][r] = total[k][r] / weights;
}
"""


def average(means):
    """The mean over the replicas, and its standard error."""
    return means.mean(axis=-1), means.std(axis=-1, ddof=1) / math.sqrt(means.shape[-1])


class Integrator:
    """A compiled system. States and means have a column for each replica."""

    def __init__(self, system, stem, lanes=32):
        """The lanes are the replicas in one call: few enough that they stay in the cache."""
        rates = system.rates()
        self.system, self.lanes = system, lanes
        # A rough price of one step. Budgets use it instead of a clock, so that runs repeat.
        self.cost = (len(re.findall(r" [-+*/] ", rates)) + 6 * len(system.state)
                     + 30 * len(re.findall(r"(exp|log|sin|cos|tanh|cosh)\(", rates)))
        source, library = stem.with_suffix(".c"), stem.with_suffix(".so")
        source.write_text(SOURCE.replace("RATES", rates).replace("MEASURES", system.measures()))
        # -ffast-math lets sin and exp vectorise. Overflow is detected in Python, not in the C.
        subprocess.run(["cc", "-O3", "-march=native", "-ffast-math", "-fPIC", "-shared", *WIDE,
                        "-fopenmp-simd", f"-DMAP={int(system.is_map)}",
                        f"-DLANES={lanes}", f"-DSIZE={len(system.state)}",
                        f"-DCOUNT={len(system.objectives)}", source, "-o", library, "-lm"],
                       check=True)
        array = np.ctypeslib.ndpointer(np.float64, flags="C_CONTIGUOUS")
        self.kernel = ctypes.CDLL(str(library)).advance
        self.kernel.argtypes = [array, array, ctypes.c_double, ctypes.c_long, array]
        self.kernel.restype = None

    def advance(self, state, step, steps, changes=None):
        """The state after the steps, and each objective's windowed mean over them."""
        values = np.array(list({**self.system.parameters, **(changes or {})}.values()))
        blocks = [block.copy() for block in np.hsplit(state, state.shape[1] // self.lanes)]
        means = [np.empty((len(self.system.objectives), self.lanes)) for _ in blocks]
        for block, mean in zip(blocks, means):
            self.kernel(block, values, step, steps, mean)
        return np.hstack(blocks), np.hstack(means)
