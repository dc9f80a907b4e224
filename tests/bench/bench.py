"""Prints four tables of docs/performance.md: whole runs, the methods, flows and a large state.

usage: bench.py PROGRAM FOLDER_OF_THE_BENCHMARKS [FLOOR]
"""
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from processes import fastest_runs, processor_timed, table

PROGRAM, BENCHES = sys.argv[1], Path(sys.argv[2])
FLOOR = sys.argv[3] if len(sys.argv) > 3 else str(BENCHES / "yardstick")
CONFIGS = Path(__file__).resolve().parents[2] / "configs"
ROUNDS, SEEDS = 9, 4

RUNS = ["ks.ini", "ks.ini solver.operator=matrix-free", "ks_equations.ini", "ks.ini model.n=511",
        "ks.ini time.horizon=5000", "lorenz.ini", "lorenz96_forcing.ini"]
KS = ("ks.ini sensitivity.objectives=mean solver.modes=auto solver.sweeps=auto solver.gamma=auto "
      "solver.regularize=before")
METHODS = {"MSS": "auto", "NILSS": "nilss", "LSS": "lss"}
METHOD_CASES = {"Lorenz, ρ = 28": "lorenz.ini parameters.rho=28 sensitivity.parameters=rho",
                "Lorenz 96": "lorenz96.ini sensitivity.objectives=mean_square", "KS": KS}
GRIDS = {"32²": (2, 32), "64²": (2, 64), "256²": (2, 256), "32³": (3, 32)}
LARGE_VALUES, LARGE_SHAPES = 10**6, [(50, 20), (10, 20), (10, 80)]


def command_for(arguments, quick="no"):
    return [PROGRAM, *arguments.split(), f"verify.quick={quick}", "--force", "--json", "-q", "-o",
            "bench.h5"]


def peak_megabytes(command):
    """A child of Python starts with Python's memory, so a small program launches this one."""
    report = subprocess.run(["/usr/bin/time", "-f", "%M", *command], capture_output=True, text=True)
    return int(report.stderr.split()[-1]) * 1024 / 1e6


def runs_table():
    alone = [command_for(arguments) for arguments in RUNS]
    checked = [command_for(arguments, "auto") for arguments in RUNS]
    floor, baseline, *times = (seconds for seconds, _ in fastest_runs(
        [[FLOOR], [str(BENCHES / "baseline"), str(CONFIGS / "ks.ini")], *alone, *checked], ROUNDS))

    def cells(seconds):
        return f"{1e3 * seconds:.0f}", f"{seconds / floor:.1f}"

    table(["run", "shadowing alone, ms", "floors", "MB", "with the check, ms"], [
        *([f"`{arguments}`", *cells(seconds), f"{peak_megabytes(command):.0f}", cells(whole)[0]]
          for arguments, command, seconds, whole in zip(RUNS, alone, times, times[len(RUNS):])),
        ["`ks.ini` in the paper's way", *cells(baseline), "", ""]])


def method_cell(arguments):
    """The median seconds, and the root mean square of the relative sampling error."""
    runs = [processor_timed(command_for(f"{arguments} resources.threads=1 time.seed={seed}"))
            for seed in range(1, SEEDS + 1)]
    slopes, errors = (np.array([x for _, result in runs for row in result[field].values()
                                for x in row.values()])
                      for field in ("sensitivity", "standard_error"))
    return (f"{np.median([seconds for seconds, _ in runs]):#.2g} s, "
            f"{np.sqrt(np.mean(errors**2)) / abs(slopes.mean()):.1%}")


def methods_table():
    table(["system", *METHODS],
          ([case, *(method_cell(f"{arguments} solver.method={word}") for word in METHODS.values())]
           for case, arguments in METHOD_CASES.items()))


def printed(bench, *arguments):
    """It is launched as in `peak_megabytes`, since it may weigh itself."""
    command = ["/usr/bin/time", "-o", os.devnull, BENCHES / bench, *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def flows_table():
    table(["grid", "by hand: single", "double", "replicas: single", "double", "a group",
           "one trajectory"],
          ([name, *(printed(b, *grid) for b in ("fftw_single", "fftw_double", "flow_steps"))]
           for name, grid in GRIDS.items()))


def large_table():
    table(["steps in a segment", "segments", "share of `mss` itself", "MB"],
          ([*shape, printed("large_state", LARGE_VALUES, *shape)] for shape in LARGE_SHAPES))


def main():
    with tempfile.TemporaryDirectory(dir=BENCHES) as folder:
        os.chdir(folder)
        os.environ["OMP_NUM_THREADS"] = "2"
        runs_table()
        methods_table()
        flows_table()
        large_table()


if __name__ == "__main__":
    main()
