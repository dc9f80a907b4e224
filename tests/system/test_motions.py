"""Motions that are easy to get wrong: thin basins, conserved energy, slow decay, spikes, kinks."""
import h5py
import numpy as np
import pytest
from conftest import NO_CHECK, flat, mss, solve, unsanitized
from runs import differences, in_slices, refusal, write


def system(parameters, equations, objective, initial):
    lines = ["[parameters]", parameters, "[equations]", *equations.split("; "), "[objectives]",
             f"J = {objective}", "[time]", f"initial = {initial}", "[solver]", "method = shadowing"]
    return write("a.ini", "\n".join(lines))


SPRING = ("k = 1", "x' = y; y' = -k*x", "k*x^2 + y^2", "1, 0")
HENON_HEILES = ("c = 1", "x' = p; y' = q; p' = -x - 2*c*x*y; q' = -y - c*(x^2 - y^2)",
                "(p^2 + q^2 + x^2 + y^2)/2 + c*(x^2*y - y^3/3)", "0, 0, 0.48, 0.14")
JERK = ("a = 2.017", "x' = y; y' = z; z' = -a*z + y^2 - x", "x^2 + y^2 + z^2",
        "-0.54106056, 0.59383201, 0.45127217")
HYPERCHAOS = ("a = 0.25", "x' = -y - z; y' = x + a*y + w; z' = 3 + x*z; w' = -0.5*z + 0.05*w", "x",
              "-93.667697, 15.5078, 0.032086964, 43.792796")
FRICTION = ("A = 1.5", "x' = y; y' = -x - 0.2*y - 0.3*sign(y) + A*cos(p); p' = 2", "x^2",
            "1, 0, 0")
# The cycle has x^2 + y^2 = a exactly, and attracts at the rate 0.002.
WEAK_CYCLE = ("a = 1", "r = 0.001*(a - x^2 - y^2); x' = r*x - y; y' = r*y + x", "x^2 + y^2",
              "1, 0")
KILOMETRES = ("rho = 28", "z = 1000*h; x' = 10*(y - x); y' = x*(rho - z) - y; "
              "h' = (x*y - 8/3*z)/1000", "z", "1, 1, 0.02")


@pytest.mark.parametrize("case, mean, allowed", [
    (SPRING, 1, 1e-3), (HENON_HEILES, 0.125, 1e-4), (JERK, 12.5, 0.4)])
def test_a_start_keeps_its_energy_and_its_basin(case, mean, allowed):
    single = solve(system(*case), "time.horizon=5000", NO_CHECK)
    assert single["mean"]["J"] == pytest.approx(mean, abs=allowed)
    solve("a.ini", "time.horizon=5000", "ensemble.members=4", NO_CHECK)
    with h5py.File("a.h5") as file:
        means = file["study/mean"][:].ravel()
    assert means == pytest.approx([mean] * 4, abs=allowed) and len(set(means)) == 4


def test_brute_force_keeps_to_the_start():
    """From (1, 0) the spring's J is k, and from (0, 0, p, q) the energy does not depend on c."""
    spring = solve("verify", system(*SPRING), "time.horizon=1000", "verify.horizon=20000")
    assert flat(spring, "finite_difference") == pytest.approx(1, abs=0.01)
    star = solve("verify", system(*HENON_HEILES), "time.horizon=1000", "verify.horizon=5000")
    assert flat(star, "finite_difference") == pytest.approx(0, abs=1e-3)


def test_a_random_start_survives_loose_steps():
    """Only accurate steps keep a pendulum from winding up, and past a radius of 1.5 it blows up."""
    config = system("a = 1", "g = max(x^2 + y^2 - 2.25, 0); x' = y + g*x; y' = -a*sin(x) + g*y",
                    "x^2 + y^2", "random")
    assert solve(config, "time.spinup=20000", "time.horizon=500")["mean"]["J"] < 2
    with h5py.File("a.h5") as file:
        assert "trajectory/thin_basin" in file  # or else the loose steps have not even failed


@unsanitized
def test_a_weak_cycle_gets_its_whole_slope():
    result = solve(system(*WEAK_CYCLE))
    assert flat(result) == pytest.approx(1, abs=0.01) and result["gamma"] < 1e-5
    assert result["segments"] > 500 and result["warnings"] == []
    again = mss("a.h5", "-o", "b.h5")
    assert "the solution" in again.stderr and differences("a.h5", "b.h5") == []


def test_a_slow_response_is_not_hidden_by_a_fast_one():
    config = system("a = 1", "x' = y; y' = -x + (1 - x^2)*y; s' = 0.001*(a - s); f' = a - f",
                    "f + s/10", "2, 0, 1, 1")
    result = solve(config, "time.segment=5", "time.horizon=100000")
    assert flat(result) == pytest.approx(1.1, abs=0.01)


@pytest.mark.parametrize("keys", [["time.horizon=5000"],
                                  ["solver.method=pcg", "solver.max_iterations=200"]])
def test_an_answer_that_has_not_settled_says_so(keys):
    result = solve(system(*WEAK_CYCLE), NO_CHECK, *keys)
    assert flat(result) < 0.9 and "has not settled" in " ".join(result["warnings"])


@unsanitized
def test_a_slope_of_zero_is_not_called_unsettled():
    """In Aizawa's system the mean of z is always 0.7, or else the radius would run away."""
    equations = ("x' = (z - 0.7)*x - d*y; y' = d*x + (z - 0.7)*y; "
                 "z' = 0.6 + a*z - z^3/3 - (x^2 + y^2)*(1 + 0.25*z) + 0.1*z*x^3")
    config = system("a = 0.95\nd = 3.5", equations, "z", "0.1, 0, 0")
    result = solve(config)
    assert np.all(abs(flat(result)) < 3 * flat(result, "standard_error"))
    assert "has not settled" not in " ".join(result["warnings"])


@unsanitized
def test_a_longer_ladder_restarts_to_the_same_bits():
    case = [system(*WEAK_CYCLE), "time.spinup=0", "time.segment=20", "time.horizon=3000", NO_CHECK]
    mss(*case, "-o", "whole.h5")
    with h5py.File("whole.h5") as file:
        assert file["result/gamma_curve/gamma"][-1] < 1e-4
    assert len(list(in_slices(*case))) > 3 and differences("sliced.h5", "whole.h5") == []


def test_scales_restart_to_the_same_bits_and_leave_the_solution_in_the_users_units():
    case = [system(*KILOMETRES), "time.spinup=2", "time.segment=0.5", "time.horizon=9",
            "solver.gamma=0", NO_CHECK]
    mss(*case, "-o", "whole.h5")
    assert len(list(in_slices(*case))) > 3 and differences("sliced.h5", "whole.h5") == []
    with h5py.File("whole.h5", "r+") as file:
        assert 500 < file["trajectory/scales"][0] / file["trajectory/scales"][2] < 2100
        assert np.mean(file["solution/v"][0, :, 2]) == pytest.approx(1e-3, rel=0.7)
        for name in ("trajectory/scales", "trajectory/spreads", "progress/layout", "answer",
                     "result/motion"):
            del file[name]  # as release 1.0 left it
    assert "the trajectory to t = 9\n" in mss("whole.h5").stderr
    assert differences("sliced.h5", "whole.h5") == []


@unsanitized
def test_spikes():
    result = solve("lyapunov", system(*HYPERCHAOS))
    assert result["exponents"][:3] == pytest.approx([0.112, 0.02, 0], abs=0.012)
    assert result["positive"] == 2
    assert np.isfinite(flat(solve("verify", "a.ini", "verify.horizon=2000", "verify.step=0.01"),
                            "finite_difference")).all()


@pytest.mark.parametrize("case, dimension", [
    (SPRING, 2), (("mu = 1", "x' = y; y' = -x + mu*(1 - x^2)*y", "x", "2, 0"), 1),
    (("a = 1", "x' = y; y' = -a*sin(x)", "x", "2, 0"), 2)])
def test_a_neutral_exponent_is_not_positive(case, dimension):
    result = solve("lyapunov", system(*case))
    assert result["positive"] == 0 and result["kaplan_yorke"] == pytest.approx(dimension, abs=0.01)


def test_a_jump_costs_few_steps():
    assert solve(system(*FRICTION))["mean"]["J"] == pytest.approx(0.1044, abs=0.002)
    with h5py.File("a.h5") as file:
        assert file["sweeps/group_steps"][:].max() < 5000


def test_a_slide_along_a_jump():
    """The friction of 0.3 holds the mass where it is, against a force of at most 0.2."""
    config = system("A = 0.1", FRICTION[1], "x", "0.1, 0, 0")
    result = solve(config, "time.spinup=0", "time.segment=1", "time.horizon=20")
    assert result["mean"]["J"] == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("keys", [[], ["time.segment=1"], ["ensemble.members=2"]])
@pytest.mark.parametrize("command", [[], ["lyapunov"]])
def test_an_escape_is_refused(command, keys):
    done = mss(*command, system(*HYPERCHAOS[:3], "-13, -6, 0, 10"), *keys, "-q", status=1)
    assert "escapes" in done.stderr and "time.initial" in done.stderr


def test_a_slow_spiral_outwards_is_refused():
    config = system("a = 0.002", "x' = a*x - y; y' = a*y + x", "x^2", "1, 0")
    assert "spread grows" in refusal(config, status=1)


@pytest.mark.parametrize("keys", [[], ["time.segment=1"]])
def test_rest_is_found_beside_an_offset(keys):
    config = system("k = 1", "x' = y/1000; y' = -k*1000*(x - 101325) - y", "x", "101326, 0")
    result = solve(config, *keys)
    assert result["motion"] == "steady" and result["mean"]["J"] == pytest.approx(101325, abs=1e-4)


def test_advice_never_offers_what_is_already_set():
    for config in ("vanderpol.ini", system(*FRICTION)):
        assert "auto" not in " ".join(solve(config, "time.segment=auto", NO_CHECK)["warnings"])
    assert "or auto" in " ".join(solve("lorenz.ini", "time.segment=10", NO_CHECK)["warnings"])
