"""Measures again what data/published.json holds on two scales, the network and the plane."""
import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from typing import Callable, NamedTuple

import numpy as np

HERE = Path(__file__).resolve().parent
EDGES = (HERE.parents[1] / "configs" / "lorenz_network.txt").read_text()


class System(NamedTuple):
    config: str
    parameters: dict
    step: float
    horizon: float
    time_step: float
    objectives: Callable  # of the three moments that independent.c prints
    finer_side: int = 24


SYSTEMS = {
    "Two-scale Lorenz 96": System(
        "lorenz96_two_scale", {"F": 20, "h": 1}, 0.03, 1200, 0.001,
        lambda x, x2, y2: {"X": x, "variance": x2 - x**2, "Y2": y2}),
    "Lorenz network": System(
        "lorenz_network", {"rho": 45, "K": 1}, 0.03, 3000, 0.005,
        lambda z, x2, product: {"z": z, "correlation": product / x2}),
    "Ginzburg–Landau": System(
        "ginzburg_landau", {"b": 2, "c": -2}, 0.09, 6000, 0.025,
        lambda power, *_: {"power": power}, finer_side=48),
}


def build(folder, side):
    program = Path(folder) / f"independent{side}"
    subprocess.run(["cc", "-O3", "-march=native", f"-DSIDE={side}", HERE / "independent.c",
                    "-o", program, "-lm"], check=True)
    return program


def replicas(program, system, seed, *mode):
    words = system.config, system.horizon, system.time_step, *system.parameters.values(), seed
    done = subprocess.run([program, *map(str, words), *mode], input=EDGES, stdout=subprocess.PIPE,
                          text=True, check=True)
    return np.loadtxt(done.stdout.splitlines()).T


def summary(values):
    error = values.std(ddof=1) / np.sqrt(len(values))
    return [float(f"{values.mean():.6g}"), float(f"{error:.2g}")]


def means(program, system, seed):
    found = system.objectives(*replicas(program, system, seed))
    return {name: summary(values) for name, values in found.items()}


def slopes(program, system):
    found = {}
    for k, (parameter, value) in enumerate(system.parameters.items()):
        step = system.step * abs(value)
        sides = (system._replace(parameters={**system.parameters, parameter: value + move})
                 for move in (-step, step))
        below, above = (system.objectives(*replicas(program, side, 10 + 2 * k + s))
                        for s, side in enumerate(sides))
        for name in below:
            quotients = (above[name] - below[name]) / (2 * step)
            found.setdefault(name, {})[parameter] = summary(quotients)
    return found


def measure(folder, system):
    program = build(folder, 24)
    finer = system._replace(horizon=system.horizon / 6, time_step=system.time_step / 2.5)
    short = system._replace(horizon=system.horizon / 4)
    return {"step": system.step, "mean": means(program, system, 1),
            "finer_mean": means(build(folder, system.finer_side), finer, 2),
            "slope": slopes(program, system),
            "exponents": [summary(replicas(program, short, 3, "exponent"))]}


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name, system in SYSTEMS.items():
            print(json.dumps({name: measure(folder, system)}, ensure_ascii=False), flush=True)


if __name__ == "__main__":
    main()
