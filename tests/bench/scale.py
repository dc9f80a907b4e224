"""Prints the tables of docs/scaling.md: a projection for more cores, and runs on several ranks.

usage: scale.py PROGRAM MPI_PROGRAM TRACED_PROGRAM
"""
import math
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from processes import column_seconds, fastest_runs, table, timed
from schedule import makespan, read_trace

PROGRAM, MPI_PROGRAM, TRACED = sys.argv[1:]
CONFIG = str(Path(__file__).resolve().parents[2] / "configs" / "ks.ini")
OPTIONS = "--force --json --timing -q -o bench.h5".split()
MPIRUN = ("mpirun --allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 "
          "--mca btl self,vader --mca oob_tcp_if_include lo").split()
LONG, LONGEST = "time.horizon=5000", "time.horizon=40000"
PROJECTED = {
    "ks": "",
    "T = 5000": LONG,
    "T = 5000, direct": f"{LONG} solver.method=direct",
    "T = 5000, matrix-free": f"{LONG} solver.operator=matrix-free",
    "n = 511": "model.n=511",
    "n = 2047": "model.n=2047",
    "with the check": "verify.quick=auto",
    "with an accuracy of 0.003": "verify.quick=auto sensitivity.accuracy=0.003",
}


def arguments(case, threads):
    return [CONFIG, "verify.quick=no", *case.split(), f"resources.threads={threads}", *OPTIONS]


def traced_run(case, threads):
    """The whole seconds, and the strands, of a run that is cut up as for so many threads."""
    whole = timed(["MSS_TRACE=trace", TRACED, *arguments(case, threads)])[0]
    strands, writing = read_trace("trace")
    return whole - writing, strands


def projected(traces, cores):
    """The seconds on so many cores. Starting and ending the process stay serial.

    An interruption of one strand would hold up a whole loop. So each strand gets its least time,
    and all are then stretched to take as long as they did in the fastest run.
    """
    whole, strands = min(traces, key=lambda trace: trace[0])
    assert len({len(others) for _, others in traces}) == 1, "the runs had different tasks"
    least = [min(strand.seconds for strand in same) for same in zip(*(t[1] for t in traces))]
    work = sum(strand.seconds for strand in strands)
    stretch = work / sum(least)
    return whole - work + makespan([replace(strand, seconds=stretch * seconds)
                                    for strand, seconds in zip(strands, least)], cores)


def projection_table():
    rows = []
    for name, case in PROJECTED.items():
        rounds = [[*(timed([PROGRAM, *arguments(case, threads)]) for threads in (1, 2)),
                   *(traced_run(case, threads) for threads in (2, 32))]
                  for _ in range(1 if "accuracy" in case else 5)]
        *plain, for_two, for_many = zip(*rounds)
        one, two = (min(seconds for seconds, _ in runs) for runs in plain)
        rows.append([name, f"{one:.2f}", f"{one / two:.2f}", f"{one / projected(for_two, 2):.2f}",
                     f"{projected(for_many, math.inf):.3f}",
                     f"{one / projected(for_many, 32):.1f}"])
    table(["case", "seconds on 1 thread", "speed-up on 2 cores, measured", "projected",
           "critical path, s", "projected speed-up on 32 cores"], rows)


def on_ranks(case, rounds):
    return fastest_runs([[*MPIRUN, "-n", str(ranks), MPI_PROGRAM, *arguments(case, 1)]
                         for ranks in (1, 2)], rounds)


def ranks_table():
    launch = [seconds for seconds, _ in on_ranks("time.horizon=10 time.spinup=0", 5)]
    print(f"a run of one segment: {launch[0]:.2f} s on 1 rank, {launch[1]:.2f} s on 2\n")
    rows = []
    for case in (LONG, f"{LONG} solver.method=direct", LONGEST):
        runs = on_ranks(case, 5 if case == LONGEST else 15)
        inside = [sum(column_seconds(result).values()) for _, result in runs]
        rows.append([case, *(f"{seconds:.2f}" for seconds, _ in runs),
                     f"{runs[0][0] / runs[1][0]:.2f}", f"{inside[0] / inside[1]:.2f}"])
    table(["ks.ini with", "1 rank, s", "2 ranks, s", "speed-up", "without the launch"], rows)


def peaks(*command):
    """The megabytes of each process that /usr/bin/time starts in this command."""
    Path("peaks").unlink(missing_ok=True)
    subprocess.run(command, check=True, capture_output=True)
    return [int(line) * 1024 / 1e6 for line in Path("peaks").read_text().split()]


def memory_table():
    weigh = "/usr/bin/time -a -o peaks -f %M".split()
    alone, = peaks(*weigh, PROGRAM, *arguments(LONGEST, 2))
    rows = [["mss", f"{alone:.0f}", "100%"]]
    for ranks in (2, 4):
        largest = max(peaks(*MPIRUN, "-n", str(ranks), *weigh, MPI_PROGRAM, *arguments(LONGEST, 1)))
        rows.append([f"{ranks} ranks", f"{largest:.0f}", f"{largest / alone:.0%}"])
    table([LONGEST, "largest peak, MB", "share"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=Path(TRACED).parent) as folder:
        os.chdir(folder)
        projection_table()
        ranks_table()
        memory_table()
