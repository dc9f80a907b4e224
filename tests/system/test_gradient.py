"""The check that comes with a run: its gradient covers the truth, and its words are true."""
import csv
import json

import h5py
import numpy as np
import pytest
from conftest import NO_CHECK, ROOT, flat, mss, solve, unsanitized
from runs import LORENZ, write

CONVECTION = "x' = 10*(y - x); y' = x*(rho - z) - y; z' = x*y - 8/3*z"
CHEN = "x' = 35*(y - x); y' = -7*x - x*z + 28*y; z' = x*y - b*z"
HOPF = "r = mu - 1 - x^2 - y^2; x' = r*x - y; y' = r*y + x"
FORCINGS = ("F[i] = 8", "u[i]' = (u[i+1] - u[i-2])*u[i-1] - u[i] + F[i]")


def system(parameters, equations, objective):
    return write("a.ini", "\n".join(["[parameters]", *parameters.split("; "), "[equations]",
                                     *equations.split("; "), "[objectives]", f"J = {objective}"]))


def words(result, field):
    return [word for row in result[field].values() for word in row.values()]


def assert_covers(result, truth, margin, most):
    gradient, error = flat(result, "gradient"), flat(result, "gradient_error")
    assert np.all(abs(gradient - truth) <= 3 * np.hypot(error, margin)) and np.all(error < most)


def test_the_check_leaves_shadowing_as_it_is():
    config = system("rho = 28", CONVECTION, "z")
    plain, checked = solve(config, NO_CHECK), solve(config)
    for field in ("sensitivity", "standard_error", "applications"):
        assert checked[field] == plain[field]
    assert_covers(checked, 1.003, 0.003, 0.03)
    assert words(checked, "verdict") == ["agree"] and words(checked, "rough") == [False]
    assert checked["warnings"] == [] and 0.2 < flat(checked, "gradient_step") < 7
    assert abs(checked["mean"]["J"] - 23.55) < 3 * checked["mean_error"]["J"] < 0.02
    assert checked["mean_error"]["J"] < plain["mean_error"]["J"] / 2
    assert words(plain, "verdict") == ["undecided"] and words(plain, "gradient_step") == [None]
    assert plain["gradient"] == plain["sensitivity"] and words(plain, "gradient_error") == [None]


def test_a_step_function_gets_its_slope():
    result = solve(system("rho = 28", CONVECTION, "heaviside(z - 35)"))
    assert_covers(result, 0.0322, 0.0002, 0.004)
    assert words(result, "verdict") == ["disagree"]


@unsanitized
def test_a_bias_is_corrected():
    result = solve("lorenz96.ini", "sensitivity.objectives=mean_square")
    assert_covers(result, 3.39, 0.02, 0.2)
    # The error alone could cover shadowing's 3.16.
    assert flat(result, "gradient") > flat(result)


def test_a_rough_mean_is_named_with_its_step():
    done = mss(system("b = 3", CHEN, "x^2 + y^2 + z^2"), "--json", "-q")
    result = json.loads(done.stdout)
    assert words(result, "rough") == [True] and "rough in b" in done.stderr
    assert "+-0.09" in done.stderr and flat(result, "gradient") == pytest.approx(-38, abs=8)


@pytest.mark.parametrize("keys, most", [([], 0.003), ([NO_CHECK], 0.02)])
def test_a_cycle_stays_tight_and_has_no_warning(keys, most):
    result = solve("vanderpol.ini", "sensitivity.objectives=damping", "time.segment=10", *keys)
    assert_covers(result, 2.171, 0.001, most * 2.171)
    assert result["warnings"] == []


@pytest.mark.parametrize("parameters, equations, objective, truth", [
    ("e = 0", CONVECTION.replace("rho", "(28 + 1e6*e)"), "z", 1.003e6),
    ("e = 1e-12", CONVECTION.replace("rho", "(28 + e)"), "z", 1.003),
    ("T = 1028", CONVECTION.replace("rho", "(T - 1000)"), "z", 1.003),
    ("mu = 1.02", HOPF, "(x^2 + y^2)^2", 0.04),
    # Beyond a = 1.01 the outer wall is gone, and the cycle with it.
    ("a = 1", "s = x^2 + y^2; r = (a - s)*(1 - s/1.01); x' = r*x/0.01 - y; y' = r*y/0.01 + x", "s",
     1)], ids=["zero", "nearly-zero", "offset", "near-rest", "near-blow-up"])
def test_the_check_finds_its_own_step(parameters, equations, objective, truth):
    start = ["time.initial=0.9,0"] * (equations.startswith("s ="))
    result = solve(system(parameters, equations, objective), *start)
    assert_covers(result, truth, 0.003 * truth, 0.05 * truth)
    assert words(result, "rough") == [False] and result["warnings"] == []


@pytest.mark.parametrize("command", [[], ["verify"]])
def test_a_check_that_cannot_be_made_gives_its_reason(command):
    config = system("mu = 2", HOPF.replace("mu - 1", "1 + sqrt(1e-30 - (mu - 2)^2) + mu"), "x^2")
    result = solve(*command, config)
    assert words(result, "verdict") == ["undecided"] and "unchecked" in result["warnings"][0]
    assert_covers(result, 0.5, 0, 0.02)


@unsanitized
def test_even_a_costly_check_takes_place():
    result = solve(*LORENZ, "time.initial=1,1,30", "time.spinup=3000", "time.step=1e-3",
                   "verify.quick=auto", "sensitivity.parameters=rho")
    assert_covers(result, 0.99, 0.01, 0.1)


@unsanitized
def test_forty_parameters_move_at_once():
    result = solve("verify", system(*FORCINGS, "u[0]^2"), "model.n=40")
    gradient, error = flat(result, "gradient"), flat(result, "gradient_error")
    truths = {36: 0.85, 37: 0.37, 38: -0.67, 39: 0.49, 0: 1.465, 1: 0.385, 2: 0.56}
    assert all(abs(gradient[k] - x) < 3 * np.hypot(error[k], 0.03) for k, x in truths.items())
    assert error.max() < 0.1 and result["verdict"]["J"]["F[38]"] == "disagree"


@unsanitized
def test_very_many_parameters_are_checked_in_a_few_directions():
    """By symmetry, each of n forcings moves the mean square by 3.39/n."""
    result = solve(system(*FORCINGS, "mean(u[i]^2)"), "model.n=520", "time.horizon=20",
                   "solver.operator=matrix-free", "solver.gamma=0.01")
    assert "few directions" in " ".join(result["warnings"])
    gaps = abs(flat(result, "gradient") - 3.39 / 520) / flat(result, "gradient_error")
    assert np.mean(gaps < 2) > 0.9
    with h5py.File("a.h5") as file:
        own = file["quick/directions"]
        assert own["slope"][0, 0] == pytest.approx(own["move"][0].sum() * 3.39 / 520, rel=0.15)


def test_the_table_the_json_the_csv_and_the_file_agree():
    config = system("rho = 28", CONVECTION, "z")
    sweep = [config, "sweep.rho=1e200, 28", "time.horizon=100"]
    failed, point = solve(*sweep, "--csv", "a.csv")["points"]
    assert words(failed, "gradient") == words(failed, "verdict") == words(failed, "rough") == [None]
    with open("a.csv") as file:
        empty, row = csv.DictReader(file)
    assert list(row)[-8:] == ["status", "gradient", "gradient_error", "verdict", "rough",
                              "gradient_step", "motion", "period"]
    assert (row["verdict"], row["rough"]) == (*words(point, "verdict"), "false")
    assert empty["verdict"] == empty["gradient"] == ""
    with h5py.File("a.h5") as file:
        for field in ("gradient", "gradient_error", "gradient_step"):
            assert float(row[field]) == flat(point, field) == file["points"][field][1, 0, 0]
        assert float(row["mean_error"]) == point["mean_error"]["J"] > 0
    lines = mss("verify", "a.h5", "verify.horizon=500").stdout.splitlines()
    assert max(map(len, lines)) <= 100
    assert lines[2].split()[:5] == ["rho", "motion", "objective", "mean", "parameter"]


def test_a_check_that_did_not_take_place_is_not_claimed():
    config = write("edge.ini", "[parameters]\na = 1\n[equations]\nx' = 1 - x + (1 - a)^1.5\n"
                   "[objectives]\nJ = x\n")
    done = mss(config)
    assert "unchecked" in done.stderr and "Nothing has checked it" in done.stdout


def test_an_accuracy_is_met_by_going_on():
    config = system("rho = 28", CONVECTION, "z")
    spent = []
    for accuracy in (0.01, 0.001):
        result = solve(config, "time.horizon=50", f"sensitivity.accuracy={accuracy}", "--restart")
        assert_covers(result, 1.002, 0.001, accuracy * 1.01)
        assert result["warnings"] == []
        with h5py.File("a.h5") as file:
            spent.append(file["quick/work/probes/account"][1])
    assert spent[0] < spent[1]
    solve(config, "time.horizon=50", "sensitivity.accuracy=0.001", "resources.threads=1", "-o",
          "b.h5")
    with h5py.File("b.h5") as file:
        assert file["quick/accuracy"][()] <= 0.001


@pytest.mark.parametrize("parameters, equations, objective, cause", [
    ("rho = 28", CONVECTION, "x", "cannot be told from 0"),
    ("b = 3", CHEN, "x^2 + y^2 + z^2", "rough")], ids=["zero", "rough"])
@unsanitized
def test_an_accuracy_out_of_reach_ends_with_its_cause(parameters, equations, objective, cause):
    result = solve(system(parameters, equations, objective), "time.horizon=50",
                   "sensitivity.accuracy=0.001")
    assert any("that was asked for" in line and cause in line for line in result["warnings"])


@pytest.mark.parametrize("offset", [0, 300, 3000, 1e5])
def test_an_offset_does_not_spoil_the_replicas(offset):
    equations = CONVECTION.replace("z'", "w'").replace("z", f"(w - {offset})")
    result = solve(system("rho = 28", equations, f"w - {offset}"), "solver.method=differences",
                   f"time.initial=1, 1, {20 + offset}")
    assert_covers(result, 1.002, 0.001, 0.01)
    assert abs(result["mean"]["J"] - 23.5502) < 4 * result["mean_error"]["J"] < 0.03


def test_a_check_ends_although_a_restarted_level_has_idle_replicas():
    config = ROOT / "data/calibration/systems/lorenz84.ini"
    assert solve(config, "time.seed=2", "output.wall_time=60")["finished"]


def test_rounding_does_not_shift_the_mean_of_a_small_map():
    """The truth is from 64 orbits of two million iterations in plain C, in double precision."""
    result = solve("henon.ini", "parameters.a=1.414", "solver.method=differences")
    assert abs(result["mean"]["x"] - 0.23870) < 4 * np.hypot(result["mean_error"]["x"], 3e-5) < 5e-4


def test_brute_force_leaves_out_an_objective_of_the_period():
    """It comes first, and is not finite at the period of 1 that stands in for the true one."""
    config = system("mu = 2", HOPF, "log(period - 1)\nK = x^2")
    result = solve("verify", config, "verify.horizon=200")
    assert flat(result, "gradient") == pytest.approx([0, 0.5], abs=1e-6)
    with h5py.File("a.h5") as file:
        for name in ("mean", "slope", "finite_difference"):
            assert np.ravel(file["verify"][name]) == pytest.approx([np.nan, 0.5], 0.01, nan_ok=True)
        assert file["verify/accuracy"][()] < 0.01


@pytest.mark.parametrize("rho", [28, 0])
def test_a_fast_variable_does_not_shrink_the_step(rho):
    """Any step changes the rate of w by far more than all the rest of f."""
    equations = CONVECTION.replace("rho", "w") + "; w' = 1000*(rho + rest - w)"
    result = solve(system(f"rho = {rho}; rest = {28 - rho}", equations, "z"),
                   "sensitivity.parameters=rho", "solver.method=differences",
                   "sensitivity.accuracy=0.03")
    assert flat(result, "gradient") == pytest.approx(1.003, abs=0.06)
    assert flat(result, "gradient_error") < 0.03 and flat(result, "gradient_step") > 0.1


@unsanitized
@pytest.mark.parametrize("seed", [2, 3])
def test_a_mean_that_feels_its_steps_and_their_rounding_says_so(seed):
    """The truth is the calibration's. Single precision alone lowers this mean by 0.0012."""
    result = solve(str(ROOT / "data/calibration/systems/charney_devore.ini"),
                   "solver.method=differences", "sensitivity.parameters=x1s", f"time.seed={seed}")
    error = result["mean_error"]["zonal"]
    assert abs(result["mean"]["zonal"] - 0.86048) < 2 * error < 0.005
