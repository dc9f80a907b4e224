"""Shadowing is sized by what it can add, and may be left out."""
import json
import os
import re

import h5py
import numpy as np
import pytest
from conftest import NO_CHECK, SHADOWING, ROOT, datasets, flat, mss, solve, unsanitized
from runs import attempt, differences, refusal, shared_object, write

ALONE = "solver.method=differences"
SHORT = ["lorenz.ini", "time.spinup=10", "time.horizon=20", "time.segment=1",
         "sensitivity.parameters=rho"]

# About half of its directions grow.
LATTICE = """[model]
n = 100
[parameters]
s = 0.3
[equations]
next(u[i]) = 1 - 1.95*((1 - s)*u[i]^2 + s/2*(u[i-1]^2 + u[i+1]^2))
[objectives]
J = mean(u^2)
[initial]
u[i] = 0.5 + 0.1*normal()
[time]
spinup = 20
"""

# The start is a fixed point, from which y would grow by e^10000 in a segment.
UNSTABLE = """[parameters]
a = 2
rate = 1e4
[equations]
x' = a - x
y' = rate*y*(1 - y)
[objectives]
square = x^2
spread = average(x)^2 + (x - average(x))^2
[initial]
x = 2
y = 0
[time]
spinup = 3
horizon = 8
segment = 1
[verify]
quick = no
"""


def test_a_steady_state_too_unstable_to_follow_is_solved_all_the_same():
    result = solve(write("unstable.ini", UNSTABLE))
    assert result["mean"] == pytest.approx({"square": 4, "spread": 4})
    assert result["gradient"]["square"] == pytest.approx({"a": 4, "rate": 0})
    assert len(result["warnings"]) == 1 and "steady state is unstable" in result["warnings"][0]


def test_a_stiff_steady_state_that_attracts_keeps_its_sensitivity():
    result = solve(write("stable.ini", UNSTABLE), "initial.y=1", "time.horizon=40")
    assert result["sensitivity"]["square"]["a"] == pytest.approx(4, rel=1e-4)


def test_differences_leave_shadowing_out_in_silence():
    done = mss(*SHORT, ALONE, "--json")
    result = json.loads(done.stdout)
    assert "shadowing" not in done.stderr and result["applications"] == 0
    assert np.isnan(flat(result)).all()
    assert flat(result, "gradient") == pytest.approx(1, abs=0.1)
    assert datasets("lorenz.h5")["trajectory/states"][0] == (1, 3)
    mss("lorenz.h5", "-o", "copy.h5")
    assert not differences("lorenz.h5", "copy.h5")


@pytest.mark.parametrize("command, key, remedy", [
    ([], NO_CHECK, "set it to auto"), (["spectrum"], "time.seed=1", "pcg or direct"),
    ([], "output.sample_every=0.1", "keeps no trajectory")])
def test_what_differences_cannot_give_is_refused(command, key, remedy):
    assert remedy in refusal(*command, *SHORT, ALONE, key, status=2)


def test_a_change_to_differences_and_back_keeps_the_trajectory():
    solve(*SHORT, "-o", "whole.h5")
    solve(*SHORT)
    assert np.isnan(flat(solve("lorenz.h5", ALONE, "--restart"))).all()
    assert "the trajectory to t = 20" in mss("lorenz.h5", "solver.method=auto").stderr
    assert not differences("lorenz.h5", "whole.h5")
    assert sorted(os.listdir()) == ["lorenz.h5", "whole.h5"]


@unsanitized
def test_an_automatic_horizon_is_sized_beside_the_check():
    sized = solve(write("lattice.ini", LATTICE), "resources.threads=1", "-o", "sized.h5")
    assert sized["method"] == "nilss" and 24 <= sized["segments"] < 500 and not sized["warnings"]
    assert os.path.getsize("sized.h5") < 15e6
    for _ in range(28):  # the last pauses fall into the search for the size
        attempt("lattice.ini", "--restart", "output.wall_time=1e-9")
    assert "nilss/work/trial/sums" in datasets("lattice.h5")
    mss("lattice.ini", "--restart", "resources.threads=2")
    assert not differences("lattice.h5", "sized.h5")
    assert "segments of nilss" in mss("lattice.h5", "solver.gamma=0.1").stderr
    whole = attempt("sized.h5", NO_CHECK, "output.wall_time=1e-9")
    assert whole.returncode == 3
    with h5py.File("sized.h5") as file:
        assert file["trajectory/segment_count"][()] == 500


@unsanitized
def test_a_method_that_is_asked_for_is_only_shortened():
    result = solve(write("lattice.ini", LATTICE), "solver.operator=dense", "solver.gamma=0.1")
    assert result["method"] == "direct" and 24 <= result["segments"] < 500


@unsanitized
def test_shadowing_that_would_dwarf_the_rest_is_left_out_with_a_note():
    for name in write("lattice.ini", LATTICE.replace("n = 100", "n = 2000")), "lattice.h5":
        done = mss(name, "resources.memory=100MB", "--json")
        result = json.loads(done.stdout)
        assert "shadowing is left out" in done.stderr and "left out" not in str(result["warnings"])
        assert np.isnan(flat(result)).all() and flat(result, "gradient") < 0


@unsanitized
def test_a_large_steady_state_keeps_its_length():
    result = solve("lorenz96.ini", "model.n=60", "parameters.F=0.5", "time.horizon=auto",
                   "time.segment=1", SHADOWING)
    assert result["segments"] == 500 and flat(result) == pytest.approx([1, 1], rel=1e-4)


def test_a_costly_run_says_so_once_beforehand():
    arguments = [write("lattice.ini", LATTICE), "time.horizon=20000", "time.segment=2", NO_CHECK,
                 "time.spinup=2", "--restart", "output.wall_time=1e-9", "resources.memory=8GB"]
    said = "".join(attempt(*arguments).stderr for _ in range(16))
    notes = re.findall(r"will take about \d+ s of one core, (\d+) MB of memory.*is cheaper", said)
    assert len(notes) == 1 and int(notes[0]) > 10000 * 8 * 100 ** 2 / 1e6


def test_a_hopeless_segment_takes_no_finer_steps_than_a_sound_one():
    """Errors grow 1e24 times in 50 units of time, so no step could follow the trajectory."""
    def step(segment):
        attempt("lorenz.ini", f"time.segment={segment}", f"time.horizon={8 * segment}", NO_CHECK,
                "solver.method=nilss", "solver.gamma=1", "-o", "a.h5", "--force")
        with h5py.File("a.h5") as file:
            return segment / file["sweeps/group_steps"][0]
    assert step(50) > step(5) / 4


def test_doubts_of_shadowing_alone_are_dropped_when_the_check_runs():
    assert "trajectory is short" in str(solve(*SHORT, NO_CHECK)["warnings"])
    assert not solve("lorenz.h5", "verify.quick=auto", "--restart")["warnings"]
    assert "trajectory is short" in str(solve("lorenz.h5", NO_CHECK, "--restart")["warnings"])


@unsanitized
def test_a_stepper_is_called_once_for_the_trajectory_and_once_for_each_tangent():
    plugin = shared_object(ROOT / "docs/examples/stepper.c", "stepper.so")
    config = write("s.ini", f"[model]\nplugin = {plugin}\n[time]\nspinup = 300\nsegment = 10\n")

    def steps(horizon):
        text = mss(config, f"time.horizon={horizon}", "solver.modes=20", NO_CHECK, "--force").stdout
        return int(re.search(r"for (\d+) steps", text)[1])
    assert steps(160) - steps(80) == 8 * (50 * (1 + 20 + 1) + 3)
