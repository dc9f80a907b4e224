"""Prints how often the errors of systems with noise cover their exact means and slopes.

usage: noisy.py PROGRAM [SEEDS]
"""
import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Callable, NamedTuple

import numpy as np


class System(NamedTuple):
    parameters: dict
    equations: str
    objective: str
    mean: Callable
    more: str = ""

    def config(self):
        values = "".join(f"{name} = {value}\n" for name, value in self.parameters.items())
        return (f"[parameters]\n{values}[equations]\n{self.equations}\n"
                f"[objectives]\nJ = {self.objective}\n{self.more}")

    def slope(self, name):
        step = 1e-4 * abs(self.parameters[name])
        low, high = (self.mean(**{**self.parameters, name: self.parameters[name] + move})
                     for move in (-step, step))
        return (high - low) / (2 * step)

    def misses(self, result):
        """Of the mean and of each slope: in their errors, and those errors as a share."""
        found = [(result["mean"]["J"], result["mean_error"]["J"], self.mean(**self.parameters)),
                 *((result["gradient"]["J"][name], result["gradient_error"]["J"][name],
                    self.slope(name)) for name in self.parameters)]
        return [(abs(value - exact) / error, error / abs(exact)) for value, error, exact in found]


def gibbs(potential, objective, end=6):
    """The mean under the density exp(-potential)."""
    x = np.linspace(-end, end, 20001)
    return lambda **s: np.average(objective(x), weights=np.exp(-potential(x, **s)))


def wells(tilt, strength):
    return System({"tilt": tilt, "s": strength}, "x' = x - x^3 + tilt + s*noise()", "x",
                  gibbs(lambda x, tilt, s: (x**4 / 2 - x**2 - 2 * tilt * x) / s**2, lambda x: x))


RING = 4 * np.sin(np.pi * np.arange(40) / 40)**2
SYSTEMS = {
    "relaxation": System({"a": 2, "s": 0.5}, "x' = -a*x + s*noise()", "x^2",
                         lambda a, s: s * s / 2 / a),
    "logistic growth": System({"r": 1, "s": 0.5}, "x' = x*(r - x) + s*x*noise()", "x",
                              lambda r, s: r - s * s / 2),
    "random map": System({"a": 0.97}, "next(x) = a*x + noise()", "x^2", lambda a: 1 / (1 - a * a)),
    "two wells": wells(0.1, 0.7),
    "two wells, rare hops": wells(0.02, 0.3),
    "reaction": System({"k": 2, "N": 20}, "r = k*A - B + sqrt(k*A + B)*noise()\nA' = -r\nB' = r",
                       "A^2", lambda k, N: (N * N + N * k) / (1 + k)**2,
                       "[initial]\nA = N\nB = 0"),
    "ring of 40": System({"m": 0.5}, "u[i]' = u[i+1] - (2 + m)*u[i] + u[i-1] + noise()",
                         "mean(u[i]^2)", lambda m: np.mean(0.5 / (m + RING)), "[model]\nn = 40"),
    "square root": System({"m": 1, "s": 1}, "x' = m - x + s*sqrt(x)*noise()", "x^2",
                          lambda m, s: m * m + m * s * s / 2),
    "threshold": System({"m": 0.3}, "x' = m - x + noise()", "heaviside(x - 1)",
                        lambda m: math.erfc(1 - m) / 2),
    "dry friction": System({"a": 1}, "x' = -a*sign(x) + noise()", "x^2", lambda a: 0.5 / a**2),
    "oscillator": System({"g": 0.05, "w": 2}, "x' = v\nv' = -g*v - w^2*x + noise()", "x^2",
                         lambda g, w: 0.5 / g / w**2),
    "slow ocean": System({"a": 0.01}, "w' = -w + noise()\nT' = w - a*T", "T^2",
                         lambda a: 0.5 / a / (1 + a)),
    "phase": System({"K": 1}, "p' = -K*sin(p) + noise()", "cos(p)",
                    gibbs(lambda x, K: -2 * K * np.cos(x), np.cos, np.pi)),
    "forced": System({"a": 1, "w": 3}, "x' = -a*x + cos(w*t) + 0.5*noise()", "x^2",
                     lambda a, w: 0.125 / a + 0.5 / (a * a + w * w)),
    "noise on noise": System({"s": 0.7}, "y' = -y + s*noise()\nx' = -x + y*noise()", "x^2*y^2",
                             lambda s: s**4 / 4),
}


def solved(program, system, seed):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "n.ini").write_text(system.config())
        return json.loads(subprocess.check_output(
            [program, "n.ini", "--json", "-q", f"time.seed={seed}"], cwd=folder,
            stderr=subprocess.DEVNULL))


if __name__ == "__main__":
    seeds = range(1, 1 + (int(sys.argv[2]) if sys.argv[2:] else 20))
    misses = np.array([miss for system in SYSTEMS.values() for seed in seeds
                       for miss in system.misses(solved(sys.argv[1], system, seed))])
    print("| systems | seeds | means and slopes | within 2 errors | within 3 | median error |\n"
          "| --- | --- | --- | --- | --- | --- |\n"
          f"| {len(SYSTEMS)} | {len(seeds)} | {len(misses)} | {np.mean(misses[:, 0] < 2):.1%} | "
          f"{np.mean(misses[:, 0] < 3):.1%} | {np.median(misses[:, 1]):.2%} |")
