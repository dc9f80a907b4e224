"""Prints two tables of docs/performance.md: a projection for more cores, and runs on two ranks.

usage: scale.py PROGRAM MPI_PROGRAM TRACED_PROGRAM
"""
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from processes import fastest_runs, table, timed
from schedule import makespan, read_trace

PROGRAM, MPI_PROGRAM, TRACED = sys.argv[1:]
CONFIG = str(Path(__file__).resolve().parents[2] / "configs" / "ks.ini")
OPTIONS = "--force --json -q -o bench.h5".split()
MPIRUN = ("mpirun --allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 "
          "--mca btl self,vader --mca oob_tcp_if_include lo").split()
LONGEST = "time.horizon=40000"
ROUNDS = 3
PROJECTED = {
    "shadowing alone": "",
    "the same, T = 5000": "time.horizon=5000",
    "the same, n = 511": "model.n=511",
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
                  for _ in range(1 if "accuracy" in case else ROUNDS)]
        *plain, for_two, for_many = zip(*rounds)
        one, two = (min(seconds for seconds, _ in runs) for runs in plain)
        rows.append([name, f"{one:.2f}", f"{one / two:.2f}", f"{one / projected(for_two, 2):.2f}",
                     f"{one / projected(for_many, 32):.1f}"])
    table(["`ks.ini`", "1 thread, s", "gain on 2 cores", "projected", "projected on 32"], rows)


def peaks(*command):
    """The megabytes of each process that /usr/bin/time starts in this command."""
    Path("peaks").unlink(missing_ok=True)
    subprocess.run(command, check=True, capture_output=True)
    return [int(line) * 1024 / 1e6 for line in Path("peaks").read_text().split()]


def ranks_table():
    weigh = "/usr/bin/time -a -o peaks -f %M".split()
    launchers = {ranks: [*MPIRUN, "-n", str(ranks)] for ranks in (1, 2)}
    command = [MPI_PROGRAM, *arguments(LONGEST, 1)]
    runs = fastest_runs([[*launcher, *command] for launcher in launchers.values()], ROUNDS)
    table(["ranks", "seconds", "largest rank, MB"],
          [[ranks, f"{seconds:.2f}", f"{max(peaks(*launcher, *weigh, *command)):.0f}"]
           for (ranks, launcher), (seconds, _) in zip(launchers.items(), runs)])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=Path(TRACED).parent) as folder:
        os.chdir(folder)
        projection_table()
        ranks_table()
