"""Prints what a slope with noise costs, beside a hand-written loop at the same error.

usage: noise.py PROGRAM YARDSTICK

The loop is handed the step in time and the offset with which it reaches ACCURACY most cheaply, its
bias included. They come from the exact density of its own chain, whose mean must be as right as its
slope. mss has to find both, and its stated error counts their bias.
"""
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from processes import processor_timed, table
from scipy.optimize import brentq
from scipy.sparse import csr_matrix, identity
from scipy.sparse.linalg import spsolve

PROGRAM, YARDSTICK = sys.argv[1:]
ACCURACY, SEEDS = 0.003, 5
STEP_BIAS, OFFSET_BIAS = 0.4 * ACCURACY, 0.15 * ACCURACY  # near the best split of the error
NOISE = np.sqrt(ACCURACY**2 - (STEP_BIAS + OFFSET_BIAS)**2)

# Each has its parameter, its equation, f and g in NumPy, the power of x to average, and a range.
SYSTEMS = {
    "relaxation": (2.0, "-s*x + 0.5*noise()", lambda x, s: (-s * x, 0.5 + 0 * x), 2, (-1.8, 1.8)),
    "logistic": (0.5, "x*(1 - x) + s*x*noise()", lambda x, s: (x * (1 - x), s * x), 1, (0.02, 4)),
    "wells": (0.1, "x - x^3 + s + 0.7*noise()", lambda x, s: (x - x**3 + s, 0.7 + 0 * x), 1,
              (-3, 3)),
}


def chain_mean(name, s, step):
    """Of the Euler-Maruyama chain on a fine grid, or of the true density if the step is 0."""
    _, _, terms, power, ends = SYSTEMS[name]
    x = np.geomspace(*ends, 2500) if ends[0] > 0 else np.linspace(*ends, 2500)
    (f, g), widths = terms(x, s), np.gradient(x)
    if step == 0:
        rate = 2 * f / g**2 * widths
        weights = np.exp(np.cumsum(rate) - rate / 2) / g**2 * widths
    else:
        moves = np.exp(-(x[:, None] - x - step * f)**2 / (2 * step * g**2)) * widths[:, None]
        moves = csr_matrix(np.where(moves > 1e-14 * moves.max(0), moves / moves.sum(0), 0))
        held = csr_matrix(([1.0], ([900], [900])), shape=moves.shape)
        weights = spsolve(identity(len(x)) - moves + held, held.diagonal())
    return weights @ x**power / weights.sum()


def quotient(name, offset, step):
    s = SYSTEMS[name][0]
    return (chain_mean(name, s + offset, step) - chain_mean(name, s - offset, step)) / 2 / offset


def loop_cost(name):
    s, trial = SYSTEMS[name][0], 0.01
    slope = quotient(name, 1e-3 * s, 0)
    step = trial * STEP_BIAS / max(abs(quotient(name, 1e-3 * s, trial) / slope - 1),
                                   abs(chain_mean(name, s, trial) / chain_mean(name, s, 0) - 1))

    def excess(offset):
        return abs(quotient(name, offset, 0) / slope - 1) - OFFSET_BIAS
    offset = 0.3 * s if excess(0.3 * s) < 0 else brentq(excess, 2e-3 * s, 0.3 * s)
    output = subprocess.check_output([YARDSTICK, name, str(step), str(offset), "30000000"])
    found, error, seconds = map(float, output.split())
    assert abs(found - slope) < ACCURACY * abs(slope) + 4 * error
    return slope, step, seconds * (error / slope / NOISE)**2


def own_cost(name, slope):
    s, equation, _, power, _ = SYSTEMS[name]
    Path("n.ini").write_text(f"[parameters]\ns = {s}\n[equations]\nx' = {equation}\n"
                             f"[objectives]\nJ = x^{power}\n")
    runs = [processor_timed([PROGRAM, "n.ini", "--json", "-q", "--force", "resources.threads=1",
                             f"sensitivity.accuracy={ACCURACY}", f"time.seed={seed}"])
            for seed in range(SEEDS + 1)][1:]  # the first compiles
    return np.median([seconds * (result["gradient_error"]["J"]["s"] / slope / ACCURACY)**2
                      for seconds, result in runs])


def row(name):
    slope, step, loop = loop_cost(name)
    own = own_cost(name, slope)
    return [f"`x' = {SYSTEMS[name][1]}`", f"{step:.2g}", f"{loop:.2g}", f"{own:.2g}",
            f"{own / loop:.2g}"]


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    table(["system", "the loop's step", "its seconds for 0.3%", "those of `mss`", "ratio"],
          [row(name) for name in SYSTEMS])
