"""Slow variables, transients, hops and seasons beside chaos, each with an answer that is known.

MSS_TEST_ROUNDS=20 draws that many members of each family.
"""
import math
import os

import numpy as np
import pytest
from conftest import flat, solve, unsanitized
from package import PACKAGE  # noqa: F401
from runs import write

from mss import shadow

pytestmark = unsanitized

LORENZ = "x' = 10*(y - x); y' = x*(rho - z) - y; z' = x*y - 8/3*z"
HEIGHT, SLOPE = 23.550, 1.002  # the mean of z at rho = 28, and its slope; both to 0.001
drawn = pytest.mark.parametrize("seed", range(int(os.environ.get("MSS_TEST_ROUNDS", 1))))


def run(parameters, equations, objective, *settings):
    """The first parameter moves. The others let a family share its compiled code."""
    lines = ["[parameters]", *(f"{name} = {value}" for name, value in parameters.items()),
             "[equations]", *equations.split("; "), "[objectives]", f"J = {objective}"]
    return solve(write("a.ini", "\n".join(lines)), f"sensitivity.parameters={[*parameters][0]}",
                 *settings)


def assert_right(result, mean, slope, margins, most):
    found = np.array([result["mean"]["J"], *flat(result, "gradient")])
    errors = np.array([result["mean_error"]["J"], *flat(result, "gradient_error")])
    assert np.all(abs(found - [mean, slope]) <= 4 * np.hypot(errors, margins)), (found, errors)
    assert np.all(errors < most)


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


@drawn
@pytest.mark.parametrize("start", [28, 35], ids=["at-its-end", "far"])
def test_a_slow_variable_is_waited_for(seed, start):
    time = between(np.random.default_rng(seed), 300, 1e4) if seed else 300
    result = run({"heat": 28, "time": time}, f"{LORENZ}; rho' = (heat - rho)/time", "z",
                 f"time.initial=1, 1, 30, {start}", f"time.seed={seed}")
    assert_right(result, HEIGHT, SLOPE, 0.001, 0.02)
    assert not any("still" in line for line in result["warnings"])


@pytest.mark.parametrize("time", [1e4, 1e6])
def test_a_variable_that_is_too_slow_is_named_and_allowed_for(time):
    """A stepper gets few calls. The logistic map has the mean 1/2, and y ends at a."""
    def step(u, s, n):
        (x, y), values = u, []
        for _ in range(n):
            x, y = 4 * x * (1 - x), y + (s["a"] - y) / time
            values.append(x / 100 + y)
        return (x, y), values

    result = shadow(step, [0.3, 3], {"a": 1}, objectives=["J"], discrete=True,
                    settings={"solver.method": "differences"})
    for field, truth in (("mean", 1.005), ("gradient", 1)):
        assert abs(result[f"/result/{field}"] - truth) < 2 * result[f"/result/{field}_error"]
    assert "entry 1 of the state is still moving" in result["/result/warnings"][0]


@drawn
def test_chaos_that_dies_leaves_the_state_of_rest(seed):
    rho = np.random.default_rng(seed).uniform(22.5, 23.6) if seed else 23.5
    result = run({"rho": rho}, LORENZ, "z", "time.initial=1, 5, 10", f"time.seed={seed}")
    assert_right(result, rho - 1, 1, 1e-5, [1e-3, 0.05])


def test_starts_that_end_apart_are_told():
    """The two states of rest have x = 7.7 and -7.7."""
    result = run({"rho": 23.5}, LORENZ, "x", "time.initial=1, 5, 10")
    assert abs(result["mean"]["J"]) + 7.7 < 2 * result["mean_error"]["J"] < 20
    assert any("different attractors" in line for line in result["warnings"])


@drawn
def test_rare_hops_are_averaged_over(seed):
    """Reversing x, y and w changes nothing, and one well alone has the mean 0.98."""
    k = np.random.default_rng(seed).uniform(0.053, 0.06) if seed else 0.058
    result = run({"k": k, "rho": 28}, f"{LORENZ}; w' = w - w^3 + k*x", "w", f"time.seed={seed}")
    assert_right(result, 0, 0, 0, [0.2, np.inf])


@drawn
@pytest.mark.parametrize("other", [0, 2], ids=["one", "incommensurate"])
def test_slow_forcing_is_averaged_over_whole_periods(seed, other):
    """The logistic map has the mean 1/2, whatever the forcing does beside it."""
    rate = between(np.random.default_rng(seed), 1e-9, 1e-2) if seed else 1e-7
    result = run({"A": 3, "B": other},
                 f"next(x) = 4*x*(1 - x); next(v) = A*sin({rate}*t) + B*cos(sqrt(2)*{rate}*t)",
                 "x + v^2", f"time.seed={seed}")
    assert_right(result, 0.5 + (9 + other**2) / 2, 3, 1e-6, [0.05, 0.5])


def test_a_clock_that_is_written_as_a_variable_is_a_forcing_too():
    result = run({"rho": 28}, f"{LORENZ}; p' = 0.01; v' = 3*sin(p) - v", "z + v^2 + v",
                 "solver.method=differences")
    assert_right(result, HEIGHT + 4.5 / (1 + 0.01**2), SLOPE, 0.001, 0.02)
    assert result["warnings"] == []


@pytest.mark.parametrize("motion", ["s' = z", "s' = 1 + x/100 - sin(s)/2"], ids=["sum", "phase"])
def test_a_variable_that_runs_on_need_not_settle(motion):
    result = run({"rho": 28}, f"{LORENZ}; {motion}", "z", "solver.method=differences")
    assert_right(result, HEIGHT, SLOPE, 0.001, 0.02)
    assert result["warnings"] == []


@pytest.mark.parametrize("step, start", [("2*min(x, 1 - x)", []), ("mod(m*x, 1)", []),
                                         ("mod(m*x, 1)", ["parameters.m=16", "time.initial=0.3"])],
                         ids=["tent", "doubling", "times-16"])
def test_a_map_keeps_its_bits(step, start):
    """Its density is even."""
    result = run({"c": 1, "m": 2}, f"next(x) = {step}", "c*x^2", *start)
    assert result["motion"] == "chaotic" and result["warnings"] == []
    assert_right(result, 1 / 3, 1 / 3, 0, [1e-3, 0.01])
    assert abs(flat(result) - 1 / 3) < 4 * flat(result, "standard_error") < 0.05


def test_a_torus_map_keeps_the_bits_that_no_one_variable_shows():
    """Here x + y/2 loses two bits in each iteration, while y fills up x."""
    result = run({"c": 1}, "next(x) = mod(4*x + y, 1); next(y) = mod(2*y, 1)", "c*x*y",
                 "solver.method=differences")
    assert_right(result, 0.25, 0.25, 0, [1e-3, 0.01])


def test_the_full_logistic_map_neither_escapes_nor_sticks():
    """One iteration in 1e8 ends on 0 exactly, and this run has more."""
    result = run({"c": 1}, "next(x) = 4*x*(1 - x)", "c*x", "solver.method=differences",
                 "time.seed=0")
    assert_right(result, 0.5, 0.5, 0, [1e-4, 0.005])


def test_long_replicas_do_not_lose_an_energy_that_was_not_found():
    """Henon and Heiles's system, at the energy 0.1477. Its replicas stick, and so are lengthened.
    The truth is the mean over the energy's whole surface, of which small islands take a little."""
    result = run({"k": 1}, "x' = p; y' = q; p' = -x - 2*k*x*y; q' = -y - k*(x^2 - y^2)", "x^2",
                 "time.initial=0, -0.2, 0.5, 0", "solver.method=differences")
    x, y = np.meshgrid(np.linspace(-1, 1, 999), np.linspace(-0.5, 1, 999))
    inside = ((x**2 + y**2) / 2 + x**2 * y - y**3 / 3 < 0.14767) & (abs(x) < (1 - y) / 3**0.5)
    assert result["mean"]["J"] == pytest.approx(np.mean(x[inside]**2), rel=0.15)


def test_the_start_moves_with_its_parameter():
    """The energy is a^2/2, and the mean of x^2 equals it."""
    config = write("a.ini", "[parameters]\na = 1.5\n[equations]\nx' = v\nv' = -x\n"
                   "[objectives]\nJ = x^2\n[initial]\nx = a\nv = 0\n")
    assert_right(solve(config, "solver.method=differences"), 1.125, 1.5, 1e-4, 0.01)


def test_a_stepper_keeps_the_energy_of_its_start():
    """From rest at a fixed angle, the mean of v^2 is in proportion to g."""
    def step(u, s, n):
        (angle, v), values = u, []
        for _ in range(n):
            angle += 0.05 * v
            v -= 0.1 * s["g"] * math.sin(angle)
            angle += 0.05 * v
            values.append(v * v)
        return (angle, v), values

    result = shadow(step, [1, 0], {"g": 1}, objectives=["J"], dt=0.1)
    assert abs(result["/result/gradient"] - 0.4447) < 3 * result["/result/gradient_error"] < 0.03
