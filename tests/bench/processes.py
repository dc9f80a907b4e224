"""Times and weighs whole processes, for the benchmarks."""
import json
import mmap
import subprocess
import sys
import time


def warm_memory(size=256 << 20):
    """A virtual machine may give idle pages back to its host, which makes their next use about 70
    times as slow. The pages that were freed last are the first to be handed out."""
    with mmap.mmap(-1, size, mmap.MAP_PRIVATE) as block:
        block.madvise(mmap.MADV_HUGEPAGE)
        block[::mmap.PAGESIZE] = bytes(size // mmap.PAGESIZE)


def timed(command, env=None):
    """The wall seconds and the output of a whole process."""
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


def median_run(command, repeats):
    return sorted((timed(command) for _ in range(repeats)), key=lambda run: run[0])[repeats // 2]


def table(headings, rows):
    for row in [headings, ["---"] * len(headings), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
