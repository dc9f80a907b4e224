"""Small steady states and cycles, against SciPy's LSODA with one finite difference.

SciPy need only reach 0.1%. It gets the tolerance, horizon and step with which that takes the fewest
evaluations, and neither that search nor starting Python is timed. The program is timed as a whole
process, with its equations already compiled. Both have one thread, and count processor time.

usage: orbits.py PROGRAM
"""
import itertools
import math
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from processes import processor_timed, table
from scipy.integrate import odeint

ACCURACY, ROUNDS = 1e-3, 9


class Case(NamedTuple):
    p: float
    equations: str  # the objective is the first variable
    start: tuple
    horizon: float  # the shortest that is tried
    period: float = 0  # of a forcing
    level: float = None  # through which the objective falls slowly, once in a free cycle


CASES = {
    "Robertson": Case(0.04, "c' = 3e7*b^2 - 0.001*c; a' = -p*a + 1e4*b*c + 0.001*c; "
                      "b' = p*a - 1e4*b*c - 3e7*b^2", (0, 1, 0), 500),
    "HIRES": Case(280, "f' = -p*f*h + 0.69*d + 1.71*e - 0.43*f + 0.69*g; "
                  "a' = -1.71*a + 0.43*b + 8.32*c + 0.0007; b' = 1.71*a - 8.75*b; "
                  "c' = -10.03*c + 0.43*d + 0.035*e; d' = 8.32*b + 1.71*c - 1.12*d; "
                  "e' = -1.745*e + 0.43*f + 0.43*g; g' = p*f*h - 1.81*g; h' = -p*f*h + 1.81*g",
                  (0, 1, 0, 0, 0, 0, 0, 0.0057), 500),
    "endemic SIR": Case(500, "S' = 0.02 - p*S*I - 0.02*S; I' = p*S*I - 50.02*I", (0.11, 1e-4), 25),
    "Van der Pol, μ = 1": Case(0.3, "x' = y; y' = (1 - x^2)*y - x + p", (2, 0), 16, level=0),
    "Van der Pol, μ = 1000": Case(0.3, "x' = y; y' = 1000*(1 - x^2)*y - x + p", (2, 0), 4000,
                                  level=1.5),
    "Oregonator": Case(0.161, "z' = p*(x - z); x' = 77.27*(y + x*(1 - 8.375e-6*x - y)); "
                       "y' = (z - y*(1 + x))/77.27", (3, 1, 2), 700, level=10),
    "forced Duffing": Case(0.2, "x' = v; v' = x - x^3 - 0.3*v + p*cos(1.2*t)", (1, 0),
                           10 * math.pi / 1.2, 2 * math.pi / 1.2),
    "seasonal SEIR": Case(1000, "S' = 0.02 - p*(1 + 0.05*cos(2*pi*t))*S*I - 0.02*S; "
                          "E' = p*(1 + 0.05*cos(2*pi*t))*S*I - 35.86*E; I' = 35.84*E - 100.02*I",
                          (0.1, 5e-4, 2e-4), 10, 1),
}


def by_program(case):
    """The seconds and the slope."""
    Path("a.ini").write_text(
        f"[parameters]; p = {case.p}; [equations]; {case.equations}; [objectives]; "
        f"J = {case.equations[0]}; [time]; initial = {str(case.start)[1:-1]}".replace("; ", "\n"))
    command = ["OMP_NUM_THREADS=1", sys.argv[1], "a.ini", "--json", "--quiet", "--force"]
    seconds, result = min((processor_timed(command) for _ in range(ROUNDS)), key=lambda run: run[0])
    return seconds, result["gradient"]["J"]["p"]


def rates_of(case):
    """On Python's own numbers, which are faster than NumPy's. The last one is the integral."""
    names, rates = zip(*(line.split("' = ") for line in case.equations.split("; ")))
    scope = dict(vars(math))
    exec(f"def f(u, t, p):\n {', '.join(names)}, _ = u.tolist()\n"
         f" return {', '.join(rates).replace('^', '**')}, {names[0]}", scope)
    return scope["f"]


def mean_of(case, f, start, p, tolerance, horizon):
    """The mean over the last period, the last state, and the evaluations."""
    counts = []

    def follow(u, times):
        states, facts = odeint(f, u, times, (p,), rtol=tolerance, atol=tolerance * 1e-4,
                               mxstep=10**6, full_output=True)
        counts.append(facts["nfe"][-1])
        return states

    def crossing(k):
        """The integral and the time. This is far cheaper than the events of solve_ivp."""
        fine = np.linspace(times[k], times[k + 1], 100)
        states = follow(u[k], fine)
        return np.array([np.interp(-case.level, -states[:, 0], x) for x in (states[:, -1], fine)])

    free = case.level is not None
    times = np.linspace(0, horizon, 1000) if free else [0, horizon - case.period, horizon]
    u = follow(start, times)
    mean = (u[2, -1] - u[1, -1]) / case.period if case.period else u[-1, 0]
    if free:
        falls = np.flatnonzero((u[:-1, 0] > case.level) & (u[1:, 0] <= case.level))
        mean = np.divide(*crossing(falls[-1]) - crossing(falls[-2])) if len(falls) > 1 else math.nan
    return mean, [*u[-1, :-1], 0], sum(counts)


def difference(case, f, tolerance, horizon, share):
    """The slope and the evaluations. The second run starts where the first has ended."""
    first, end, work = mean_of(case, f, [*case.start, 0], case.p, tolerance, horizon)
    second, _, more = mean_of(case, f, end, case.p * (1 + share), tolerance, horizon)
    return (second - first) / (case.p * share), work + more


def by_scipy(case, truth):
    """The seconds of the cheapest settings. These must also do with a tighter tolerance, so that
    no lucky hit counts."""
    f, best = rates_of(case), (math.inf, None)
    for doublings, share in itertools.product(range(6), (3e-3, 1e-3, 3e-4)):
        last = None
        for digits in range(3, 13):
            settings = (10.0**-digits, case.horizon * 2**doublings, share)
            slope, work = difference(case, f, *settings)
            good = abs(slope / truth - 1) < ACCURACY
            if good and last:
                best = min(best, last)
            if (good and last) or (not good and work > best[0]):
                break
            last = (work, settings) if good else None
    seconds = math.inf
    for _ in range(ROUNDS):
        before = time.process_time()
        difference(case, f, *best[1])
        seconds = min(seconds, time.process_time() - before)
    return seconds


def main():
    warnings.simplefilter("ignore")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name, case in CASES.items():
            seconds, slope = by_program(case)
            rows.append([name, f"{1e3 * seconds:.1f}", f"{1e3 * by_scipy(case, slope):.1f}"])
    table(["system", "`mss`, ms", "LSODA, ms"], rows)


if __name__ == "__main__":
    main()
