"""Times and weighs whole processes, for the benchmarks."""
import itertools
import json
import mmap
import os
import subprocess
import sys
import time

# The stages of `--timing` that each column of a table adds up. "trajectory" is in none, since it
# overlaps the others.
COLUMNS = {"spin-up": ("survey", "spin-up"),
           "linearise": ("time step", "averages", "first group", "mode search", "linearisation"),
           "precondition": ("preconditioner",),
           "solve": ("solve", "answer", "fine sample"),
           "write": ("writing",)}


def warm_memory(size=256 << 20):
    """A virtual machine may give idle pages back to its host, which makes their next use about 70
    times as slow. The pages that were freed last are the first to be handed out."""
    with mmap.mmap(-1, size, mmap.MAP_PRIVATE) as block:
        block.madvise(mmap.MADV_HUGEPAGE)
        block[::mmap.PAGESIZE] = bytes(size // mmap.PAGESIZE)


def split_environment(command):
    """As in a shell, a command may begin with words like NAME=value."""
    settings = list(itertools.takewhile(lambda word: word.partition("=")[0].isupper(), command))
    return {**os.environ, **dict(word.split("=", 1) for word in settings)}, command[len(settings):]


def timed(command):
    """The wall seconds and the output of a whole process."""
    env, command = split_environment(command)
    warm_memory()
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
                          env=env) as process:
        output = process.stdout.read()
        process.wait()
    seconds = time.perf_counter() - start
    if process.returncode:
        sys.exit(f"failed: {' '.join(command)}")
    return seconds, json.loads(output or "null")


def fastest_runs(commands, rounds):
    """The fastest run of each command. Other work on the machine only ever adds time, and it comes
    in spells, so the commands take turns."""
    runs = [[timed(command) for command in commands] for _ in range(rounds)]
    return [min(own, key=lambda run: run[0]) for own in zip(*runs)]


def column_seconds(result):
    """Of a run without the check. A stage that did not run is absent from its JSON."""
    seconds = result["seconds"]
    unknown = set(seconds).difference(["trajectory"], *COLUMNS.values())
    if unknown:
        sys.exit(f"no column has the stages {sorted(unknown)}")
    return {column: sum(seconds.get(stage, 0) for stage in stages)
            for column, stages in COLUMNS.items()}


def table(headings, rows):
    for row in [headings, ["---"] * len(headings), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
