"""Forced, discrete, steady, symmetric, conservative and delayed systems."""
import csv

import h5py
import numpy as np
import pytest

from conftest import ROOT, SANITIZED, SHADOWING, flat, mss, solve, unsanitized
from kinds import (CAT, DEFAULTS, EXACT, LASER, LORENZ, PENDULUM, RING, TURN, Kind,
                   within_its_error)
from runs import differences, in_slices, refusal, shared_object, write


def warnings(result):
    return " ".join(result["warnings"])


@unsanitized
@pytest.mark.parametrize("kind", EXACT.values(), ids=EXACT)
def test_exact_slopes_in_both_forms_and_by_the_check(kind):
    result = solve(kind.write(), "verify.quick=auto", "sensitivity.form=tangent")
    assert result["motion"] == kind.motion and result["warnings"] == []
    assert within_its_error(result, kind.slopes)
    # A steady state has no layer. Elsewhere it spoils a few of the 500 or more segments.
    assert flat(result) == pytest.approx(kind.slopes, rel=1e-4 if kind.motion == "steady" else 6e-3)
    allowed = 3 * flat(result, "gradient_error") + 1e-9 * np.abs(kind.slopes)  # of slopes_of
    assert np.all(abs(flat(result, "gradient") - kind.slopes) < allowed)
    assert flat(solve("a.h5", "sensitivity.form=adjoint")) == pytest.approx(flat(result), rel=1e-4)


def test_levels_reach_the_adjoint_of_many_parameters():
    unused = "; ".join(f"unused{k} = 1" for k in range(9))
    kind = EXACT["energy"]._replace(parameters=f"k = 2*half; {unused}")
    result = solve(kind._replace(parameters="half = 1; " + kind.parameters).write())
    assert flat(result) == pytest.approx([-0.25, -0.125] + [0] * 9, abs=1e-3)


SHORT = {
    "two tones": ["time.spinup=4", "time.horizon=40"],
    "pulse": ["time.spinup=2", "time.segment=10"],
    "epidemic": ["time.spinup=20", "time.segment=20", "time.horizon=400"],
    "two delays": ["time.spinup=4", "time.segment=2", "time.horizon=36"],
    "declared energy": ["time.spinup=4", "time.segment=2", "time.horizon=36"],
    "rotation": ["time.spinup=5", "time.segment=2", "time.horizon=40"],
}


@pytest.mark.parametrize("name", ["pulse", "two delays"] if SANITIZED else SHORT)
def test_restarts_give_the_same_bits(name):
    case = [EXACT[name].write(), *SHORT[name]]
    mss(*case, "-o", "whole.h5")
    assert len(list(in_slices(*case))) > 3 and differences("sliced.h5", "whole.h5") == []


@pytest.mark.parametrize("name, exponents", [
    ("rotation", [0, np.log(0.5)]), ("two tones", [-1]), ("exchange", [0, -3]),
    pytest.param("torus", [0, 0, -2, -2], marks=unsanitized),
    # The rightmost roots of s + 0.1 + 0.4 exp(-2 s).
    pytest.param("delay at rest", [-0.267, -0.267], marks=unsanitized)])
def test_every_command_takes_every_kind(name, exponents):
    config = EXACT[name].write()
    found = solve("lyapunov", config, "lyapunov.horizon=400", f"lyapunov.count={len(exponents)}")
    assert found["exponents"] == pytest.approx(exponents, abs=0.02) and found["positive"] == 0
    checked = solve("verify", config, "verify.horizon=2000", "verify.trajectories=8")
    assert flat(checked, "finite_difference") == pytest.approx(EXACT[name].slopes, rel=0.03)
    short = ["time.segment=2", "time.horizon=20"]
    assert solve("spectrum", config, *short)["spectrum"]["S"]["smallest"] > 0
    by_iteration = ["solver.operator=matrix-free", "solver.tolerance=1e-10", "solver.gamma=0.01"]
    assert flat(solve(config, *short, *by_iteration)) == pytest.approx(
        flat(solve(config, *short, "solver.gamma=0.01")), rel=1e-6)


def test_time_is_kept_by_members_and_by_a_later_run():
    config = Kind("a = 2", "x' = -a*x + t/100", "J = x; T = t",
                  "[time]; spinup = 50; horizon = 200; segment = 1; initial = 0").write()
    assert solve(config, "ensemble.members=3")["mean"]["T"] == pytest.approx(150)
    first = solve(config, "-o", "first.h5", "verify.quick=auto")
    assert first["gradient"]["J"]["a"] == pytest.approx(-0.3725, rel=0.002)
    assert first["sensitivity"]["T"]["a"] == 0
    later = solve(config, "time.initial=first.h5", "time.spinup=0")
    assert later["mean"]["T"] == pytest.approx(350)
    assert solve("a.h5", "time.horizon=400")["mean"]["T"] == pytest.approx(450)


def test_a_random_start_finds_the_basin_of_a_map():
    result = solve("henon.ini", "time.initial=random", "ensemble.members=6", "time.horizon=200")
    assert result["members"] == 6 and result["motion"] == "chaotic"


def test_a_map_that_wipes_a_direction_out():
    config = Kind("a = 0.5", "next(x) = a*x + 1; next(y) = x", "J = y").write()
    assert solve("lyapunov", config)["exponents"] == [pytest.approx(np.log(0.5)), None]


@unsanitized
def test_a_chaotic_map():
    result = solve(CAT.write(), "verify.quick=auto")
    assert result["motion"] == "chaotic" and flat(result) == pytest.approx(2, abs=0.06)
    assert result["warnings"] == []
    exponents = solve("lyapunov", "a.ini")["exponents"]
    assert exponents == pytest.approx(np.log([(3 + 5 ** 0.5) / 2, 0.5, (3 - 5 ** 0.5) / 2]), 0.01)


@unsanitized
def test_a_ring_is_shifted_and_keeps_its_mean():
    """The variance is even in c + mean, and so has no slope there. A mean that moves gives -1."""
    start = 0.5 + np.sin(np.arange(48) ** 2) - np.mean(np.sin(np.arange(48) ** 2))
    np.savetxt("start.txt", start)
    result = solve(RING.write(), "time.initial=start.txt")
    assert flat(result) == pytest.approx(0, abs=0.15) and "left over" not in warnings(result)
    with h5py.File("a.h5", "r+") as file:
        assert list(file["sweeps/neutral"]) == [1, 1, 1]
        for name in ("sweeps/neutral", "progress/layout", "trajectory/spreads", "answer",
                     "result/motion"):
            del file[name]  # as release 1.0 left it, with the flow alone
    assert "the trajectory to t = 5000\n" in mss("a.h5").stderr
    solve("lorenz96.ini", "time.horizon=8")
    with h5py.File("lorenz96.h5") as file:
        assert list(file["sweeps/neutral"]) == [1, 0, 0]


@unsanitized
def test_a_direction_that_is_left_over_is_named_until_it_is_declared():
    assert "1 neutral direction is left over" in warnings(solve(Kind(*LASER).write()))
    declared = solve(Kind(*LASER, TURN).write())
    assert declared["warnings"] == [] and flat(declared) == pytest.approx(1, abs=0.03)
    pendulum = solve(Kind(*PENDULUM, "[time]; initial = 2, 0").write())
    assert pendulum["motion"] == "neutral" and "[conserved]" in warnings(pendulum)
    assert flat(solve("a.ini", *DEFAULTS)) == pytest.approx(EXACT["declared energy"].slopes, 1e-7)
    chain = Kind("b = 1", "d[i] = q[i+1] - q[i]; F[i] = d[i] + b*d[i]^3; q[i]' = p[i]; "
                 "p[i]' = F[i] - F[i-1]", "J = mean(p^2)", "[model]; n = 12; boundary = zero")
    np.savetxt("start.txt", 2 * np.sin(np.arange(24) ** 2))
    assert "no damping" in warnings(solve(chain.write(), "time.initial=start.txt"))


@unsanitized
@pytest.mark.parametrize("kind, said", [
    (Kind("rho = 28; w = 1", LORENZ + " + 20*cos(w*t) + 20*cos(3.3*t)", "J = z"),
     "w changes a frequency"),
    (Kind("w = 0.001", "x' = -x + sin(w*t^2)", "J = x^2", "[time]; segment = 1"),
     "w multiplies the time"),
    (Kind("c = 0", "x' = y; y' = -x - c*y", "J = x^2"), "any change of c would make it lose"),
    (Kind(*PENDULUM, "[conserved]; E = y^2 - g*cos(x)"), "a.ini:9: E: the equations do not have"),
    (Kind(*LASER, TURN + "; flip(z) = 1"), "a.ini:16: flip(z): the equations do not have"),
    (CAT._replace(more="[time]; horizon = 10.5"), "time.horizon: in a map"),
    (CAT._replace(more="[time]; stepper = rk4"), "time.stepper: a map has no steps"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_what_has_no_answer_is_refused_with_the_reason(kind, said):
    assert said in refusal(kind.write(), status=2)


@unsanitized
def test_a_sweep_crosses_a_bifurcation():
    """At rho = 22 the chaos outlasts the spin-up, and dies within the horizon."""
    done = solve("lorenz.ini", "sweep.rho=0.5, 10, 22, 28", "sensitivity.parameters=rho",
                 "--csv", "a.csv")["points"]
    assert [point["motion"] for point in done] == ["steady"] * 3 + ["chaotic"]
    assert [flat(point)[0] for point in done[:3]] == pytest.approx([0, 1, 1], abs=1e-6)
    assert [point["warnings"] for point in done] == [[]] * 4
    with open("a.csv") as file:
        assert [row["motion"] for row in csv.DictReader(file)][2:] == ["steady", "chaotic"]
    table = mss("lorenz.h5")
    assert table.stdout.count("steady  ") == 3


def test_a_steady_state_says_what_is_doubtful():
    assert "unstable" in warnings(solve("lorenz.ini", "time.initial=0 0 0", "time.horizon=50"))
    slow = solve(Kind("a = 1", "x' = (a - x)/1000", "J = x").write(), "time.segment=10",
                 "time.horizon=400", "time.initial=1")
    assert slow["motion"] == "steady" and "has not settled" in warnings(slow)


def test_a_slow_approach_is_not_taken_for_an_attractor():
    config = Kind("a = 1", "x' = 1e-8*(a - x); y' = x - y", "J = y",
                  "[time]; segment = 1; initial = 1e-5, 1e-5").write()
    assert "has not settled" in warnings(solve(config))
    assert solve(config, *DEFAULTS)["mean"]["J"] == pytest.approx(1, abs=1e-12)


@unsanitized
def test_a_history_is_refined_to_the_tolerance():
    kind, errors = EXACT["two delays"], []
    for key in ("model.history=1", "time.tolerance=1e-4", "time.tolerance=1e-10"):
        result = solve(kind.write(), "parameters.q=4", key, "time.horizon=400", "time.spinup=30",
                       "solver.operator=matrix-free", "sensitivity.parameters=q")
        exact = 0.5 / abs(3j + 2 - 0.5 * np.exp(-0.9j) + 0.7 * np.exp(-12j)) ** 2
        with h5py.File("a.h5") as file:
            pieces = list(file["model/histories"][:, 2])
        errors.append((pieces, "too coarse" in warnings(result),
                       abs(result["mean"]["J"] / exact - 1) < 1e-3))
    assert errors == [([1, 1], True, False), ([1, 2], False, True), ([1, 8], False, True)]


PLUGIN = ROOT / "tests/system/kinds_plugin.c"


@pytest.mark.parametrize("kind, motion, slope, neutral", [
    ("MAP", "cycle", -0.5 / 3.2 ** 2, [0, 0, 0]), ("TIMED", "driven", -0.25, [0, 0, 1]),
    ("PENDULUM", "cycle", EXACT["declared energy"].slopes[0], [1, 0, 1]),
    ("CIRCLES", "torus", 1, [1, 1, 0])])
def test_plugins_of_every_kind(kind, motion, slope, neutral):
    shared_object(PLUGIN, "kind.so", f"-D{kind}")
    start = "initial = 2 0" * (kind == "PENDULUM")
    config = write("a.ini", f"[model]\nplugin = kind.so\n[time]\nsegment = 4\n{start}")
    share = 0.01 if kind in ("TIMED", "CIRCLES") else 1e-6
    assert flat(solve(config), "gradient") == pytest.approx(slope, share)
    result = solve(config, SHADOWING)
    assert result["motion"] == motion and flat(result) == pytest.approx(slope, rel=0.01)
    assert within_its_error(result, slope)
    with h5py.File("a.h5") as file:
        assert list(file["sweeps/neutral"]) == neutral
    mss("check", config)


def test_a_plugin_must_advance_its_time():
    shared_object(PLUGIN, "kind.so", "-DTIMED", "-DCLOCK_RATE=0")
    assert "advance it by 1" in refusal(write("a.ini", "[model]\nplugin = kind.so"), status=2)
