"""Times and weighs whole processes, for the benchmarks."""
import itertools
import json
import mmap
import os
import resource
import subprocess
import sys
import time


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


def processor_timed(command):
    """The same as `timed`, in processor seconds."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    _, result = timed(command)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, result


def table(headings, rows):
    for row in itertools.chain([headings, ["---"] * len(headings)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
