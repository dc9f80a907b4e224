"""The benchmark: prints the tables of docs/performance.md.

usage: bench.py PROGRAM BASELINE FLOOR BRUTE_YARDSTICK [TABLE ...]
"""
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from processes import COLUMNS, column_seconds, fastest_runs, split_environment, table, timed

PROGRAM, BASELINE, FLOOR, BRUTE_YARDSTICK, *WANTED = sys.argv[1:]
CONFIGS = Path(__file__).resolve().parents[2] / "configs"

# Operations for one entry of one vector in one step: the model's at each stage, and the scheme's.
MODEL_FLOPS = {"ks": 13, "lorenz": 6, "lorenz96": 8}
SCHEME_FLOPS = {"rk4": (4, 5), "imex": (6, 117)}

CASES = {
    "ks": "ks.ini",
    "ks, matrix-free": "ks.ini solver.operator=matrix-free",
    "ks, dense": "ks.ini solver.operator=dense",
    "ks, direct": "ks.ini solver.method=direct",
    "ks, NILSS": "ks.ini solver.method=nilss",
    "ks, typed": "ks_equations.ini",
    "ks, n = 511": "ks.ini model.n=511",
    "ks, n = 511, typed": "ks_equations.ini model.n=511",
    "ks, n = 2047": "ks.ini model.n=2047",
    "ks, T = 5000": "ks.ini time.horizon=5000",
    "ks, T = 5000, 1 thread": "ks.ini time.horizon=5000 resources.threads=1",
    "ks, OMP_NUM_THREADS=32": "ks.ini",
    "ks, 32 threads forced": "ks.ini resources.threads=32",
    "lorenz": "lorenz.ini",
    "lorenz, typed": "lorenz_equations.ini",
    "lorenz, T = 10000": "lorenz.ini time.horizon=10000",
    "lorenz96": "lorenz96.ini sensitivity.objectives=mean_square",
    "lorenz96, typed, 1 forcing": "lorenz96_forcing.ini sensitivity.parameters=F[0]",
    "lorenz96, typed, 40 forcings": "lorenz96_forcing.ini",
}
RIVALS = {
    "Lorenz, ρ = 28": "lorenz.ini parameters.rho=28 sensitivity.parameters=rho",
    "Lorenz 96, mean square": CASES["lorenz96"],
    "Lorenz 96, 40 forcings": "lorenz96_forcing.ini",
    "KS, mean": "ks.ini sensitivity.objectives=mean",
    "KS, mean, n = 511": "ks.ini sensitivity.objectives=mean model.n=511",
}
YARDSTICKS = {
    "lorenz": RIVALS["Lorenz, ρ = 28"],
    "ks": RIVALS["KS, mean"],
    "ring": str(Path(__file__).resolve().with_name("ring.ini")),
}


def peak_megabytes(command):
    """A child of Python starts with Python's memory, so a small program launches this one."""
    env, command = split_environment(command)
    report = subprocess.run(["/usr/bin/time", "-f", "%M", *command], capture_output=True, text=True,
                            env=env)
    return int(report.stderr.split()[-1]) * 1024 / 1e6


def command_for(arguments, quick="no"):
    return [PROGRAM, *arguments.split(), f"verify.quick={quick}", "--force", "--json", "--timing",
            "-q", "-o", "bench.h5"]


def measure(commands, rounds):
    return [{**result, "total": seconds} for seconds, result in fastest_runs(commands, rounds)]


def integration_gigaflops(name, run):
    """The arithmetic of tangents and adjoints over the time of the stages that integrate."""
    with h5py.File("bench.h5") as file:
        n = file["trajectory/states"].shape[1]
        steps = file["sweeps/group_steps"][:].mean()
        stages, own = SCHEME_FLOPS["imex" if "sweeps/reference" in file else "rk4"]
    flops = run["applications"] * steps * n * (stages * MODEL_FLOPS[name.split(",")[0]] + own)
    seconds = column_seconds(run)
    integrating = seconds["linearise"]
    if run["operator"] == "matrix-free":
        integrating += seconds["precondition"] + seconds["solve"]
    return flops / integrating / 1e9


def time_table():
    commands = {name: [f"OMP_NUM_THREADS={32 if 'OMP_NUM_THREADS' in name else 2}",
                       *command_for(arguments)] for name, arguments in CASES.items()}
    commands["baseline"] = [BASELINE, str(CONFIGS / "ks.ini")]
    (_, floor), *timings = fastest_runs([[FLOOR], *commands.values()], 15)
    runs, rows = {}, []
    for (name, command), (seconds, result) in zip(commands.items(), timings):
        run = runs[name] = {**result, "total": seconds, "memory": peak_megabytes(command)}
        if name == "baseline":
            continue
        rows.append([name, f"{1e3 * seconds:.0f}", f"{seconds / floor:.1f}",
                     *(f"{1e3 * part:.0f}" for part in column_seconds(run).values()),
                     run["applications"], f"{run['memory']:.0f}",
                     f"{integration_gigaflops(name, run):.0f}"])
    print(f"floor: {1e3 * floor:.1f} ms\n")
    table(["case", "ms", "floors", *COLUMNS, "applications", "MB", "GFLOP/s"], rows)
    return runs


def ratio_table(runs):
    baseline = runs["baseline"]
    print(f"baseline: {baseline['total']:.2f} s, {baseline['iterations']} iterations, "
          f"{baseline['applications']} applications, d mean/dc = "
          f"{baseline['sensitivity']['mean']['c']:.5f} against "
          f"{runs['ks']['sensitivity']['mean']['c']:.5f}\n")
    pairs = [("baseline", "ks"), ("ks, n = 511", "ks"), ("ks, T = 5000", "ks"),
             ("lorenz, T = 10000", "lorenz"), ("ks, T = 5000, 1 thread", "ks, T = 5000"),
             ("ks, OMP_NUM_THREADS=32", "ks"), ("ks, 32 threads forced", "ks"),
             ("ks, typed", "ks"), ("lorenz, typed", "lorenz"),
             ("ks, n = 511, typed", "ks, n = 511"), ("lorenz96, typed, 1 forcing", "lorenz96"),
             ("lorenz96, typed, 40 forcings", "lorenz96, typed, 1 forcing")]
    table(["case", "against", "time", "memory"],
          [[a, b, *(f"{runs[a][what] / runs[b][what]:.2f}" for what in ("total", "memory"))]
           for a, b in pairs])


def file_table():
    """The share is of the time for which the run waits for the file."""
    cases = [(horizon, keep) for horizon in (5000, 40000) for keep in ("auto", "yes")]
    commands = [command_for(f"ks.ini time.horizon={horizon} output.keep_operator={keep}")
                for horizon, keep in cases]
    rows = []
    for case, command, run in zip(cases, commands, measure(commands, 5)):
        memory = peak_megabytes(command)
        rows.append([*case, f"{run['total']:.2f}", f"{os.path.getsize('bench.h5') / 1e6:.0f}",
                     f"{run['seconds']['writing'] / run['total']:.1%}", f"{memory:.0f}"])
    table(["T", "`output.keep_operator`", "seconds", "file, MB", "the file's share of the time",
           "peak memory, MB"], rows)


def check_table():
    names = ("lorenz", "lorenz96", "lorenz96, typed, 40 forcings", "ks", "ks, T = 5000",
             "ks, n = 511")
    runs = measure([command_for(f"{CASES[name]} resources.threads={threads}", quick)
                    for name in names for threads in (2, 1) for quick in ("no", "auto")], 7)
    times = np.reshape([f"{1e3 * run['total']:.0f}" for run in runs], (len(names), 4))
    table(["case", "off, 2 threads", "on", "off, 1 thread", "on"],
          [[name, *row] for name, row in zip(names, times)])


def entries(result, field):
    return np.array([x for row in result[field].values() for x in row.values()])


def rivals_table():
    """Shadowing's distance counts its bias, and is taken from a long run of brute force."""
    rows = []
    for name, arguments in RIVALS.items():
        brute = f"{arguments} solver.method=differences"
        (seconds, shadowing), (brute_seconds, plain) = fastest_runs(
            [command_for(arguments), command_for(brute, "auto")], 2)
        truth = entries(timed(command_for(f"verify {brute}", "auto"))[1], "gradient")
        shares = [np.linalg.norm(x) / np.linalg.norm(truth) for x in (
            entries(shadowing, "standard_error"), entries(shadowing, "sensitivity") - truth,
            entries(plain, "gradient_error"))]
        rows.append([name, f"{seconds:.2f}", f"{shares[0]:.1%}", f"{shares[1]:.1%}",
                     f"{brute_seconds:.2f}", f"{shares[2]:.1%}"])
    table(["case", "shadowing, s", "its sampling error", "its distance from the truth",
           "differences, s", "their error"], rows)


def yardstick_table():
    """A slope costs its seconds times its squared error, however long it is run for."""
    rows = []
    for name, arguments in YARDSTICKS.items():
        found = subprocess.run([BRUTE_YARDSTICK, name], capture_output=True, check=True).stdout
        slope, error, seconds = map(float, found.split())
        (own_seconds, own), = fastest_runs([command_for(
            f"{arguments} solver.method=differences resources.threads=1 "
            f"sensitivity.accuracy={error / abs(slope)}", "auto")], 2)
        (own_slope,), (own_error,) = entries(own, "gradient"), entries(own, "gradient_error")
        rows.append([name, f"{slope:.4f} ± {error:.4f}", f"{seconds:.2f}",
                     f"{own_slope:.4f} ± {own_error:.4f}", f"{own_seconds:.2f}",
                     f"{own_seconds * own_error**2 / (seconds * error**2):.1f}"])
    table(["system", "the yardstick", "s", "`mss`", "s", "ratio of the costs"], rows)


def modes_table():
    settings = "ks.ini solver.regularize=before solver.gamma=0.01 solver.modes="
    modes = [10, 15, 20, 25, 30, 40, 50, "auto"]
    table(["modes", *modes], [["iterations", *(timed(command_for(f"{settings}{count}"))[1]
                                               ["iterations"] for count in modes)]])


def agreement_table():
    """All start from one file, so the checkpoint states are the same."""
    variants = ["solver.operator=dense", "solver.operator=low-rank solver.method=pcg",
                "solver.operator=low-rank solver.method=direct", "time.scheme=imex"]
    rows = []
    for config in ("ks.ini", "lorenz.ini", "lorenz96.ini"):
        def answer(arguments):
            found = timed(command_for(arguments))[1]["sensitivity"]
            return [x for row in found.values() for x in row.values()]
        plain = answer(f"{config} solver.operator=matrix-free")
        os.replace("bench.h5", "plain.h5")
        gaps = [max(abs(x / y - 1) for x, y in zip(answer(f"plain.h5 solver.operator= {v}"), plain))
                for v in variants]
        rows.append([config, *(f"{gap:.0e}" for gap in gaps)])
    table(["against matrix-free", "dense", "low-rank, pcg", "low-rank, direct", "imex"], rows)


def main():
    with tempfile.TemporaryDirectory(dir=Path(BASELINE).parent) as folder:
        os.chdir(folder)
        os.environ["OMP_NUM_THREADS"] = "2"
        tables = {"time": lambda: ratio_table(time_table()), "file": file_table,
                  "check": check_table, "rivals": rivals_table, "yardstick": yardstick_table,
                  "modes": modes_table, "agreement": agreement_table}
        for name in WANTED or tables:
            tables[name]()


if __name__ == "__main__":
    main()
