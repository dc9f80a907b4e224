"""Shadowing is sized by what it can add, and may be left out."""
import h5py
import pytest
from conftest import mss, solve
from runs import differences, refusal, write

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
"""


def test_a_steady_state_too_unstable_to_follow_has_means_and_no_sensitivity():
    first = solve(write("unstable.ini", UNSTABLE), "-o", "first.h5")
    assert first["mean"] == pytest.approx({"square": 4, "spread": 4})
    with h5py.File("first.h5") as file:
        assert b"steady" in file["result/motion"][...] and first["gamma"] is None
    assert first["sensitivity"]["square"] == {"a": None, "rate": None}
    assert len(first["warnings"]) == 1 and "steady state is unstable" in first["warnings"][0]
    shown = mss("first.h5", "-o", "second.h5", "--timing")
    assert "time step" not in shown.stdout and not differences("first.h5", "second.h5")
    assert "no spectrum" in refusal("spectrum", "unstable.ini", status=1)


def test_a_stiff_steady_state_that_attracts_keeps_its_sensitivity():
    result = solve(write("stable.ini", UNSTABLE), "initial.y=1", "time.horizon=40")
    assert result["sensitivity"]["square"]["a"] == pytest.approx(4, rel=1e-4)
