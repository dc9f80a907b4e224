"""Prints the README's table: default runs, against brute force in JAX and in hand-tuned C.

A peer's seconds are scaled to the error of mss, since its error falls as the root of its time.

usage: peers.py PROGRAM BRUTE_YARDSTICK PYTHON_WITH_JAX
"""
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from processes import fastest_runs, processor_timed, table

PROGRAM, YARDSTICK, JAX_PYTHON = sys.argv[1:]
HERE = Path(__file__).resolve().parent
SEEDS = 3

# By the peers' name for each. The slope is that of the first objective.
CASES = {"lorenz": ("Lorenz, 3 variables", str(HERE / "lorenz.ini")),
         "ks": ("`ks.ini`, 127", "ks.ini"),
         "ring": ("Lorenz 96, 400", str(HERE / "ring.ini")),
         "kolmogorov": ("`kolmogorov.ini`, 1024", "kolmogorov.ini")}
TUNED = ("lorenz", "ks", "ring")


def first(result, field):
    return next(x for row in result[field].values() for x in row.values())


def two_digits(seconds):
    return f"{float(f'{seconds:.2g}'):g} s"


def peer_seconds(command, slope, error):
    """A peer prints its slope, its error and its processor seconds."""
    one_core = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]
    done = subprocess.run([*one_core, *command], stdout=subprocess.PIPE, check=True)
    own_slope, own_error, seconds = map(float, done.stdout.split())
    if abs(own_slope - slope) > 4 * math.hypot(own_error, error):
        sys.exit(f"{command} gives {own_slope} +- {own_error}, and mss {slope} +- {error}")
    return two_digits(seconds * (own_error / error)**2)


def row(name, title, config):
    """The errors vary with the seed, so the times and squared errors are means over several."""
    def command(threads, seed):
        return [f"OMP_NUM_THREADS={threads}", PROGRAM, config, f"time.seed={seed}", "--force",
                "--json", "-q"]

    subprocess.run([PROGRAM, "check", config], capture_output=True, check=True)  # compiles it
    seeds = range(1, SEEDS + 1)
    walls = [seconds for seconds, _ in fastest_runs([command(2, seed) for seed in seeds], 1)]
    times, results = zip(*(processor_timed(command(1, seed)) for seed in seeds))
    slope = sum(first(result, "gradient") for result in results) / SEEDS
    error = math.sqrt(sum(first(result, "gradient_error")**2 for result in results) / SEEDS)
    return [title, f"{error / abs(slope):.1%}", two_digits(sum(walls) / SEEDS),
            two_digits(sum(times) / SEEDS),
            peer_seconds([JAX_PYTHON, str(HERE / "jax_peer.py"), name], slope, error),
            peer_seconds([YARDSTICK, name], slope, error) if name in TUNED else ""]


def main():
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        table(["system", "error of the slope", "`mss`, 2 cores", "1 core", "JAX, 1 core",
               "C tuned by hand"], (row(name, *case) for name, case in CASES.items()))


if __name__ == "__main__":
    main()
