"""mss fit, against closed forms and an integration that shares no code with mss."""
import re

import h5py
import numpy as np
import pytest
from conftest import ROOT, datasets, mss, python_only, solve, unsanitized
from package import no_warnings
from runs import thinned, write

from mss import fit as python_fit
from mss import shadow
from mss.report import draw

pytestmark = no_warnings

EXAMPLE = re.search(r"```ini\n(.*?)```", (ROOT / "docs/fitting.md").read_text("utf-8"), re.S)[1]
# x and y rest at a and b, so each objective is a known function of the parameters.
STEADY = """[parameters]
a = 1
b = 2
[equations]
x' = a - x
y' = b - y
[objectives]
x = x
sum = x + y
gap = x - y
product = x*y
valley = 100*(y - x^2)^2 + (1.5 - x)^2
cliff = sqrt(x)
"""
HOPF = """[parameters]
a = -1
[equations]
rr = x^2 + y^2
x' = (a - rr)*x - (1 + rr)*y
y' = (a - rr)*y + (1 + rr)*x
[objectives]
rr = rr
T = period
"""


def fit(text, *arguments, **options):
    write("my.ini", text)
    return solve("fit", "my.ini", *arguments, **options)


def values(result, field="fitted"):
    return np.array(list(result[field].values()), dtype=float)


def lorenz_means(rho, beta, count, dt=0.0125, spinup=800, steps=4000):
    """The means of z and y^2 on each of `count` trajectories, by RK4."""
    def rates(u):
        x, y, z = u
        return np.array([10 * (y - x), x * (rho - z) - y, x * y - beta * z])

    u = np.random.default_rng(1).normal([0, 0, 30], 8, (count, 3)).T.copy()
    sums = np.zeros((2, count))
    for step in range(spinup + steps):
        a = rates(u)
        b = rates(u + dt / 2 * a)
        c = rates(u + dt / 2 * b)
        u = u + dt / 6 * (a + 2 * (b + c) + rates(u + dt * c))
        if step >= spinup:
            sums += u[2], u[1]**2
    return sums / steps


def test_the_example_of_the_manual_meets_its_targets():
    result = fit(EXAMPLE)
    # The slopes only turn the means' small miss into one of the parameters, so two digits do.
    inverse = np.linalg.inv([[1.0, -2.0], [3.7, 46]])
    misses = inverse @ (lorenz_means(*values(result), 300) - np.array([[31], [100]]))
    errors = values(result, "fitted_error")
    assert np.all(abs(misses.mean(axis=1)) < 4 * np.hypot(errors / 3, misses.std(axis=1) / 17))
    assert errors == pytest.approx(np.linalg.norm(inverse * [0.02, 0.1], axis=1), rel=0.3)
    assert result["motion"] == "chaotic" and not result["warnings"]


def test_a_linear_fit_is_weighted_least_squares_also_from_a_table():
    write("seen.csv", "name;error;value\r\nsum;0,2;7,5\r\ngap;0,4;-1,5\r\n")
    result = fit(STEADY + "[targets]\nx = 3.2 \u00b1 3.125%\n[fit]\ntargets = seen.csv\n")
    errors = np.array([0.1, 0.2, 0.4])
    rows, sides = np.array([[1, 0], [1, 1], [1, -1]]) / errors[:, None], [3.2, 7.5, -1.5] / errors
    best, covariance = np.linalg.lstsq(rows, sides, None)[0], np.linalg.inv(rows.T @ rows)
    spreads = np.sqrt(np.diag(covariance))
    assert values(result) == pytest.approx(best)
    assert values(result, "fitted_error") == pytest.approx(spreads)
    assert result["correlation"]["a"]["b"] == pytest.approx(covariance[0, 1] / spreads.prod())
    assert values(result, "misfit")[:3] == pytest.approx(rows @ best - sides)
    assert result["degrees_of_freedom"] == 1


def test_an_optimum_is_found_along_a_curved_valley_and_on_a_bound():
    assert values(fit(STEADY, "targets.valley=minimum")) == pytest.approx([1.5, 2.25])
    result = fit(STEADY, "targets.valley=minimum", "bounds.a=0, 1.2")
    assert result["fitted"] == {"a": 1.2, "b": pytest.approx(1.44)}
    assert result["at_bound"] == ["a"] and "a ended at its bound" in result["warnings"][0]


def test_it_names_what_the_targets_leave_open_and_what_the_model_cannot_meet():
    result = fit(STEADY, "targets.product=8 +- 0.1")
    assert values(result).prod() == pytest.approx(8) and result["undetermined"] == ["a", "b"]
    assert result["fitted_error"] == {"a": None, "b": None}
    assert re.search(r"move a by .0.5 and b by .1;", result["warnings"][0])
    result = fit(STEADY, "targets.x=1 +- 0.1", "targets.sum=4 +- 0.1", "targets.gap=4 +- 0.1")
    assert "does not meet the targets: x is 3 and not 1" in result["warnings"][0]


def test_it_steps_back_from_where_there_is_no_mean():
    result = fit(STEADY, "targets.cliff=0.01 +- 1e-4", "sensitivity.parameters=a")
    assert result["fitted"]["a"] == pytest.approx(1e-4)
    with h5py.File("my.h5") as file:
        assert file["fit/path/parameters"][...].min() < 0 == file["fit/path/accepted"][...].min()


def test_it_leaves_a_state_of_rest_for_a_cycle_and_meets_a_period():
    assert fit(HOPF, "targets.rr=2 +- 0.01")["fitted"]["a"] == pytest.approx(2)
    result = fit(HOPF, "parameters.a=3", "targets.T=pi +- 0.01")
    assert result["fitted"]["a"] == pytest.approx(1) and result["motion"] == "cycle"


def test_a_period_needs_no_cycle_at_the_start():
    assert fit(HOPF, "targets.T=pi +- 0.01")["fitted"]["a"] == pytest.approx(1)
    write("my.ini", STEADY + "T = period\n[targets]\nT = 3 +- 0.1")
    assert "T needs the period of a cycle, and the motion is steady" in \
        mss("fit", "my.ini", status=1).stderr


def test_a_cycle_gives_a_sharp_fit_at_a_parameter_near_zero():
    # The radius is that of 1 + b, and the period is 2 pi/(2 + b).
    result = fit(HOPF.replace("a = -1", "b = 0.3\na = 1 + b"), "targets.T=pi +- 0.01")
    assert result["fitted"]["b"] == pytest.approx(0, abs=1e-6)
    assert result["fitted_error"]["b"] == pytest.approx(0.02 / np.pi, rel=1e-4)


def test_noise_is_fitted_to_the_moments_of_an_ornstein_uhlenbeck_process():
    # The mean is 1/a, and the variance is sigma^2/(2 a).
    result = fit("[parameters]\na = 1\nsigma = 1\n[equations]\nx' = 1 - a*x + sigma*noise()\n"
                 "[objectives]\nx = x\nxx = x^2\n[targets]\nx = 0.5 +- 0.01\nxx = 0.41 +- 0.01\n")
    errors = values(result, "fitted_error")
    assert errors == pytest.approx([0.04, 0.0414], rel=0.25)
    assert np.all(abs(values(result) - [2, 0.8]) < errors * 1.5)


def test_it_keeps_out_of_a_flat_valley_from_a_start_far_off():
    # The means are a/k and, for the variance, a^2/2/(1 + k^2). Large k hide all but a/k.
    result = fit("[parameters]\na = 200\nk = 0.5\n[equations]\nx' = a*(1 + sin(t)) - k*x\n"
                 "[objectives]\nx = x\nxx = x^2\n[targets]\nx = 4 +- 2%\nxx = 17.6 +- 2%\n")
    assert values(result) == pytest.approx([2, 0.5], rel=1e-4)


def test_a_parameter_that_is_defined_by_another_follows_its_formula():
    result = fit(STEADY, "parameters.b=2*a^2", "targets.sum=21 +- 0.13")
    assert result["fitted"] == {"a": pytest.approx(3)}
    assert result["fitted_error"] == {"a": pytest.approx(0.01)}


def test_threads_and_stops_change_no_bit_and_another_target_keeps_the_old_file():
    arguments = "verify.quick=no", "targets.yy=100 +- 1"
    fit(EXAMPLE, *arguments, "-o", "whole.h5", "resources.threads=1")
    assert not fit(EXAMPLE, *arguments, "output.wall_time=1e-9", status=3)["finished"]
    assert "holds a fit" in mss("my.h5", status=2).stderr
    done = mss("fit", "my.h5", "output.wall_time=", "resources.threads=3")
    assert "step 2," in done.stderr and "step 1," not in done.stderr
    whole, continued = datasets("whole.h5"), datasets("my.h5")
    assert {name for name in whole if whole[name] != continued[name]} == {"config"}
    assert "moved the older" in mss("fit", "my.h5", "targets.z=30 +- 1").stderr


@pytest.mark.parametrize("lines, said", thinned([
    ("[targets]\nx = 3", "my.ini:15: targets.x: '3' is no target"),
    ("[targets]\nx = 3 +- 0", "my.ini:15: targets.x: the error is 0"),
    ("[targets]\nsun = 3 +- 1", "my.ini:15: sun: unknown objective 'sun'; did you mean 'sum'"),
    ("[targets]\nx = 3 +- 1\nsum = minimum", "my.ini:16: sum: a minimum or a maximum must be"),
    ("[bounds]\na = 2, 1", "my.ini:15: bounds.a: 2 is not below 1"),
    ("[targets]\nx = 3 +- 1\n[bounds]\na = 2, 4", "my.ini:17: a: a starts at 1, outside"),
    ("[targets]\nx = 3 +- 1\n[bounds]\nc = 2, 4", "my.ini:17: c: unknown parameter"),
    ("[fit]\ntargets = seen.csv", "seen.csv:2: targets.sum: the error is -1"),
    ("", "a fit needs this section")]))
def test_a_bad_line_is_refused_by_its_place(lines, said):
    write("my.ini", STEADY + lines)
    write("seen.csv", "x,1,1\nsum,2,-1\n")
    assert said in mss("fit", "my.ini", status=2).stderr


def test_the_rows_of_a_matrix_of_parameters_give_the_slopes_of_linear_algebra():
    # At rest (1 + K) u = b. The rows are long enough for the code that treats them as such.
    i, m = np.ogrid[:25, :25]
    matrix = np.eye(25) + np.sin(i + 2 * m * m) / 30
    u = np.linalg.solve(matrix, np.cos(m[0]))
    write("my.ini", "[model]\nn = 25\n[indices]\nm = n\n[parameters]\n"
                    "K[i,m] = sin(i + 2*m*m)/30\n[objectives]\nJ = u[3]\n"
                    "[equations]\nu[i]' = cos(i) - u[i] - sum(m, K[i,m]*u[m])\n")
    slopes = list(solve("my.ini")["gradient"]["J"].values())
    assert slopes == pytest.approx(-np.outer(np.linalg.inv(matrix)[3], u).ravel(), abs=1e-9)


@python_only
def test_python_fits_a_field_of_many_parameters_and_draws_it():
    text = ("[model]\nn = 600\n[parameters]\nF[i] = 0\n[equations]\nu[i]' = F[i] - u[i]\n"
            "[objectives]\ncost = mean((u[i] - i/300)^2 + F[i]^2)\n")
    result = python_fit(text, {"cost": "minimum"}, {"F": (0, 0.75)})
    assert result.finished and result.motion == "steady"
    assert result.fitted("F") == pytest.approx(np.minimum(np.arange(600) / 600, 0.75), abs=1e-4)
    assert "fitted F" in [axes.get_title("left") for axes in draw(result).axes]


@unsanitized
def test_a_solver_in_python_is_fitted():
    def step(u, s, n):
        states = s["a"] + (u - s["a"]) * 0.5**np.arange(1, n + 1)[:, None]
        return states[-1], states**2

    result = shadow(step, [0.3], {"a": 1.0}, objectives="xx", discrete=True, command="fit",
                    settings={"targets.xx": "4 +- 0.04"})
    assert result.fitted("a") == pytest.approx(2, abs=2e-3)
    assert result.fitted_error("a") == pytest.approx(0.01, rel=0.15)
