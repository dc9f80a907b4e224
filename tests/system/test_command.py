"""A user's solver as a program. Starting processes is slow, so the runs are tiny."""
import json
import os
import re
import shutil
import signal
import struct
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import PROGRAM, ROOT, flat, mss, solve, unsanitized
from runs import differences, refusal, write

EXAMPLES = ROOT / "docs/examples"
CONFIG = """[model]
command = {}
map = yes
objectives = x
[parameters]
a = 1.4
[time]
initial = 0.1 0.1
spinup = 4
segment = 2
horizon = 16
[verify]
quick = no
"""
# The Henon map. The test's own lines come first, from the environment.
HENON = r"""eval "$BEFORE"
exec awk 'NR == 1 { steps = $4 } { v[NR] = $1 } END {
    for (x = v[4]; steps--; x = z) {
        z = 1 - v[3] * x * x + v[5]; v[5] = 0.3 * x
        printf "%.17g\n", z
    }
    printf "%.17g, %.17g\n", x, v[5]
}' input.txt > output.txt
"""
# Leaves a child in its group and one in a session of its own.
FAMILY = 'sleep 60 & echo $! >> "$PIDS"; setsid sleep 60 & echo $! $$ >> "$PIDS"; '


def program(body, command="./solver"):
    Path(write("solver", "#!/bin/sh\n" + body)).chmod(0o755)
    return write("p.ini", CONFIG.format(command))


def fortran(source):
    if not shutil.which("gfortran"):
        pytest.skip("needs gfortran")
    subprocess.run(["gfortran", "-O1", write("v.f90", source), "-o", "vanderpol"], check=True)
    return shutil.copy(EXAMPLES / "vanderpol.ini", ".")


def folders():
    return sorted(Path().resolve().glob("*.calls-*/[0-9]*"))


def family():
    return Path("pids").read_text().split() if Path("pids").exists() else []


def living():
    return [pid for pid in family() if Path("/proc", pid, "cwd").exists()]


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(autouse=True)
def pids_file(tmp_path, monkeypatch):
    monkeypatch.setenv("PIDS", str(tmp_path / "pids"))


@unsanitized
def test_the_fortran_example_gives_the_slope_in_the_calls_that_it_announces():
    config = fortran((EXAMPLES / "vanderpol.f90").read_text())
    done = mss(config, "time.horizon=160", "--json")
    result = json.loads(done.stdout)
    assert flat(result)[0] == pytest.approx(0.1114, abs=5e-4)
    calls, check = re.search(r"about (\d+) calls.*check has (\d+)", done.stderr).groups()
    assert int(calls) == pytest.approx(result["calls"], rel=0.15) and int(check) > 0
    assert not list(Path().glob("*.calls-*"))


@unsanitized
def test_a_program_with_binary_files_passes_the_check():
    source = (EXAMPLES / "vanderpol.f90").read_text().replace("integer ::", "integer(8) ::")
    source = re.sub(r"\((1[01]), (\*|'.*?')\)", r"(\1)", source)
    config = fortran(source.replace(".txt'", ".bin', access='stream'"))
    checks = solve("check", config, "model.format=binary")["checks"]
    assert checks and all(check["passed"] for check in checks)


@unsanitized
def test_a_failed_run_goes_on_to_the_same_bits_but_not_from_its_file_alone():
    config = program(HENON)
    whole = solve(config, "-o", "whole.h5")
    crash = f'[ "${{PWD##*/}}" -lt {whole["calls"] - 4} ] || exit 1'
    mss(config, "model.calls=1", status=1, env={"BEFORE": crash})

    started = {"BEFORE": 'echo $$ >> "$PIDS"'}
    for command in [], ["check"], ["verify"], ["lyapunov"]:
        message = refusal(*command, "p.h5", status=2, env=started)
        assert "never starts a command" in message and str(Path("solver").resolve()) in message
    assert not family()

    rest = solve("p.h5", "model.command=./solver", "model.calls=3", "model.timeout=1h", "--restart")
    of_any_restart = solve("whole.h5", "model.command=./solver", "solver.gamma=0.5", "-o",
                           "other.h5")["calls"]
    # The calls that were left, the states of one group, and the tangents of the broken segment.
    assert rest["calls"] - of_any_restart <= 5 + 8 + 3
    assert differences("p.h5", "whole.h5") == []

    # The check's calls fail on one side. Its long ones hang on the other, as many as are allowed.
    hang = ('{ read _ _ _ steps; read _; read a; } < input.txt; '
            'case $a in 1.4[4-9]*|1.[5-9]*) exit 9;; esac; '
            f'[ $steps -lt 8 ] || {{ {FAMILY} wait; }}')
    with subprocess.Popen([PROGRAM, config, "--restart", "model.calls=2", "verify.quick=auto"],
                          stderr=subprocess.PIPE, text=True,
                          env={**os.environ, "BEFORE": hang}) as run:
        try:
            wait_until(lambda: len(family()) >= 3 * 2)
            time.sleep(0.1)
        finally:
            run.terminate()
        assert "In the first, the program ended with exit status 9" in run.stderr.read()
    assert (run.returncode, len(family()), living()) == (3, 3 * 2, [])


FAULTS = {
    "exit status 7": "exit 7",
    "signal 11": "ulimit -c 0; kill -SEGV $$",
    "value 3, 'NaN', is NaN": "echo 1 2 NaN 4 > output.txt",
    "'*****', is not a number": "echo '1 2 ***** 4' > output.txt",
    "too few numbers: output.txt has 3, and needs 4": "echo 1D0, 2*1.0-300 > output.txt",
    "too many numbers": "echo '5*1' > output.txt",
    "left no output.txt": "cat",
    "timed out after 1.5 s": "sleep 60",
    "too few numbers: output.bin has 1": "printf 12345678 > output.bin",
    "output.bin: value 1 is NaN": r"head -c 32 /dev/zero | tr '\0' '\377' > output.bin"}


@pytest.mark.parametrize("fault", [pytest.param(fault, marks=[unsanitized] * ("'NaN'" not in fault))
                                   for fault in FAULTS])
def test_a_fault_gives_the_command_the_folder_and_the_log(fault):
    config = program(f"seq 1000; printf 'last \\033words' >&2; {FAULTS[fault]}", "./solver -v")
    keys = ["model.timeout=1.5"] * ("timed" in fault) + ["model.format=binary"] * (".bin" in fault)
    message = mss(config, *keys, status=1).stderr
    (folder,) = folders()
    assert fault in message and f"command: {Path('solver').resolve()} -v\n" in message
    assert f"folder: {folder}\n" in message and message.endswith("\n1000\nlast ?words\n")
    (given,) = folder.glob("input.*")
    numbers = (struct.unpack("4q4d", given.read_bytes()) if ".bin" in fault
               else map(float, given.read_text().split()))
    assert list(numbers) == [2, 1, 1, 2, 1, 1.4, 0.1, 0.1]


@unsanitized
@pytest.mark.parametrize("stubborn", [False, True])
def test_no_process_outlives_a_killed_run(stubborn):
    config = program("trap '' TERM; " * stubborn + FAMILY + "wait")
    with subprocess.Popen([PROGRAM, config], start_new_session=True) as run:
        try:
            wait_until(lambda: len(living()) == 3)
        finally:
            os.killpg(run.pid, signal.SIGKILL)
    wait_until(lambda: not living())


def test_no_shell_sees_the_words():
    words = ["$(touch made)", "`touch made`", "a; touch made", "it's #1", "", ">", "made", "*", "|"]
    typed = """'$(touch made)' "`touch made`" 'a; touch made' "it's #1" '' > made * | ./x ; why"""
    program('printf "%s\\n" "$@" > words; exit 1')
    Path("my ’case").mkdir()
    shutil.move("solver", "my ’case")
    config = write("my ’case/p.ini", CONFIG.format("env ./solver " + typed))
    mss(config, "parameters.b=1/4", "-o", "$(touch made).h5", status=1)
    (folder,) = folders()
    assert (folder / "words").read_text().splitlines() == [*words, f"{Path.cwd()}/my ’case/x"]
    given = (folder / "input.txt").read_text().split()
    assert list(map(float, given)) == [2, 2, 1, 2, 1, 1.4, 0.25, 0.1, 0.1]
    assert not list(Path().rglob("made"))

    mss(config, "parameters.a=$(touch made)", status=2)
    Path(write("bare", "touch made\n")).chmod(0o755)
    assert "#!/bin/sh" in mss(config, "model.command=./bare", status=1).stderr
    assert not list(Path().rglob("made"))


@unsanitized
def test_a_file_gives_the_size_of_the_state():
    config = program("head -1 input.txt; exit 1")
    np.save("u.npy", np.ones(5))
    for name, size in ("u.npy", 5), (write("u.txt", "u\n1\n2*3\n"), 3):
        assert mss(config, f"time.initial={name}", status=1).stderr.endswith(f"\n{size} 1 1 2\n")


@unsanitized
@pytest.mark.parametrize("setting, complaint", [
    ("model.dt=1", "model.dt: a map has no time step"),
    ("model.map=no", "p.ini:2: model.command: give the time of one step"),
    ("model.objectives=", "name the values"),
    ("time.initial=random", "model.n"),
    ("model.length=3", "model.length: a program is not told"),
    ("model.name=lorenz", "exactly one"),
    ("model.command=solver", "write ./solver"),
    ("model.command=./p.ini", "chmod +x"),
    ("model.command=./solver 'a", "not closed"),
    ("sweep.b=1, 2", "unknown parameter 'b'")])
def test_mistakes_are_refused_before_any_call(setting, complaint):
    assert complaint in refusal(program("exit 1"), setting, status=2)
    assert not folders()


@unsanitized
def test_the_keys_of_a_program_need_one():
    assert "model.calls: this key is for model.command" in refusal(
        "lorenz.ini", "model.calls=2", status=2)


def test_the_next_run_clears_the_calls_of_a_killed_one():
    config = write("p.ini", "[model]\ncommand = sleep 60\nn = 2\ndt = 1\nobjectives = a\n"
                            "[parameters]\nk = 1\n")
    with subprocess.Popen([PROGRAM, config]) as run:
        while not list(Path().glob("*.calls-*/1/log.txt")):
            assert run.poll() is None
            time.sleep(0.01)
        try:
            mss("lorenz.ini", "time.horizon=9", "-o", "p.h5", "--force")
            assert list(Path().glob("*.calls-*/1"))
        finally:
            run.kill()
    mss("p.h5")
    assert not list(Path().glob("*.calls-*"))


def test_each_call_of_a_random_program_gets_its_seed_in_the_command(monkeypatch):
    monkeypatch.setenv("BEFORE", f'echo "$1" >> {Path("seeds").absolute()}')
    mss("check", program(HENON, "./solver --seed={seed}"), "resources.threads=1")
    first, _, again, later, *_ = Path("seeds").read_text().split()
    assert first == again != later and 0 < int(first.removeprefix("--seed=")) < 2**31
