"""Compares the methods and brute force: prints the table of docs/comparisons.md.

usage: methods.py PROGRAM
"""
import json
import os
import resource
import subprocess
import sys
import tempfile

import numpy as np

PROGRAM = os.path.abspath(sys.argv[1])
SEEDS = range(1, 5)
METHODS = {"MSS": "auto", "NILSS": "nilss", "LSS": "lss"}
KS = ("ks.ini sensitivity.objectives=mean solver.modes=auto solver.sweeps=auto solver.gamma=auto "
      "solver.regularize=before")

# In each case all the slopes are equal, by symmetry where there are several.
CASES = {
    "Lorenz, ρ = 28": "lorenz.ini parameters.rho=28 sensitivity.parameters=rho",
    "Lorenz 96": "lorenz96.ini sensitivity.objectives=mean_square",
    "Lorenz 96, 40 forcings": "lorenz96_forcing.ini",
    "KS, n = 127": KS,
    "KS, n = 511": f"{KS} model.n=511",
}


def processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(arguments):
    """The processor seconds and the JSON of a whole process, or None if it needs too much room."""
    before = processor_seconds()
    done = subprocess.run(
        [PROGRAM, *arguments.split(), "verify.quick=no", "resources.threads=1",
         "resources.memory=2GB", "--force", "--json", "-q", "-o", "methods.h5"],
        capture_output=True, text=True)
    if done.returncode and "MB of memory" in done.stderr:
        return None
    if done.returncode:
        sys.exit(f"failed: {arguments}\n{done.stderr}")
    return processor_seconds() - before, json.loads(done.stdout)


def numbers(runs, field):
    return np.array([x for _, result in runs for row in result[field].values()
                     for x in row.values()])


def share(values, whole):
    return f"{np.sqrt(np.mean(values ** 2)) / abs(whole):.1%}"


def seconds_of(runs):
    return f"{np.median([seconds for seconds, _ in runs]):#.2g}".rstrip(".")


def shadowing_row(arguments, reference):
    runs = [run(f"{arguments} time.seed={seed}") for seed in SEEDS]
    if None in runs:
        return ["refused", "", "", "", ""]
    work = np.mean([result["applications"] / result["segments"] for _, result in runs])
    slopes = numbers(runs, "sensitivity")
    return [seconds_of(runs), f"{work:.0f}", f"{slopes.mean():#.4g}",
            share(numbers(runs, "standard_error"), reference), share(slopes - reference, reference)]


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def main():
    print_row("case", "method", "seconds", "integrations a segment", "slope", "sampling error",
              "gap to brute force")
    print_row(*["---"] * 7)
    for case, arguments in CASES.items():
        brute = [run(f"verify {arguments}")]
        slope = numbers(brute, "finite_difference").mean()
        for name, word in METHODS.items():
            print_row(case if word == "auto" else "", name,
                      *shadowing_row(f"{arguments} solver.method={word}", slope))
        print_row("", "brute force", seconds_of(brute), "", f"{slope:#.4g}",
                  share(numbers(brute, "finite_difference_error"), slope), "")


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    main()
