"""Times and weighs whole processes, for the benchmarks."""
import json
import subprocess
import sys
import time


def timed(command, env=None):
    """The wall seconds and the output of a whole process."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
                          env=env) as process:
        output = process.stdout.read()
        process.wait()
    seconds = time.perf_counter() - start
    if process.returncode:
        sys.exit(f"failed: {' '.join(command)}")
    return seconds, json.loads(output or "null")


def median_run(command, repeats):
    return sorted((timed(command) for _ in range(repeats)), key=lambda run: run[0])[repeats // 2]


def table(headings, rows):
    for row in [headings, ["---"] * len(headings), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
