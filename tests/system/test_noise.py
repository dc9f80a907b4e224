"""Equations with noise(), against exact answers. `make calibration` tries more, on many seeds."""
import re
import runpy

import numpy as np
import pytest
from conftest import NO_CHECK, ROOT, flat, mss, solve
from runs import differences, in_slices, refusal, thinned, write

SYSTEMS = runpy.run_path(str(ROOT / "tests/calibration/noisy.py"))["SYSTEMS"]


def config(name):
    return write("n.ini", SYSTEMS[name].config())


@pytest.mark.parametrize("name, share", thinned([
    ("logistic growth", 0.01), ("random map", 0.02), ("reaction", 0.02), ("ring of 40", 0.02),
    ("two wells", 0.06), ("two wells, rare hops", 1), ("relaxation", 0.01)]))
def test_the_errors_cover_the_exact_answers(name, share):
    result = solve(config(name))
    misses, errors = zip(*SYSTEMS[name].misses(result))
    assert result["motion"] == "noisy" and max(misses) < 3.5 and max(errors) < share


def enso_statistics(growth, wind, feedback):
    """The moments of each order follow from the lower ones by Ito's formula."""
    powers = [(a, order - a) for order in range(4) for a in range(order + 1)]
    rates = np.zeros((len(powers), len(powers)))
    for row, (a, b) in enumerate(powers):
        half = a * (a - 1) * wind**2 / 2
        for moment, weight in [((a, b), a * growth - 0.3 * b + half * feedback**2),
                               ((a - 1, b + 1), 1.8 * a), ((a + 1, b - 1), -1.5 * b),
                               ((a - 1, b), 2 * half * feedback), ((a - 2, b), half)]:
            if weight:
                rates[row, powers.index(moment)] += weight
    moments = dict(zip(powers[1:], np.linalg.solve(rates[1:, 1:], -rates[1:, 0])))
    return np.array([moments[2, 0], moments[3, 0] / moments[2, 0]**1.5])


def test_the_climate_model_has_the_statistics_of_its_moment_equations():
    result, values = solve("enso.ini", "-o", "enso.h5"), np.array([-0.9, 1, 0.3])
    slopes = np.transpose([enso_statistics(*values + move) - enso_statistics(*values - move)
                           for move in 1e-5 * np.eye(3)]).ravel() / 2e-5
    means, errors = (np.array(list(result[field].values())) for field in ("mean", "mean_error"))
    assert np.all(abs(means - enso_statistics(*values)) < 3.5 * errors)
    assert np.all(abs(flat(result, "gradient") - slopes) < 3.5 * flat(result, "gradient_error"))
    assert max(flat(result, "gradient_error")) < 0.05


def test_the_tangent_and_the_adjoint_give_the_slope_where_they_decay():
    tangent, adjoint = (solve(config("logistic growth"), NO_CHECK, f"sensitivity.form={form}")
                        for form in ("tangent", "adjoint"))
    assert flat(tangent) == pytest.approx(flat(adjoint), rel=1e-8)
    assert np.all(abs(flat(tangent) - [1, -0.5]) < 3.5 * flat(tangent, "standard_error"))


def test_the_exponent_is_itos():
    """The logarithm of a tangent has the rate r - 2x - s^2/2."""
    result = solve("lyapunov", config("logistic growth"))
    assert abs(result["exponents"][0] + 0.875) < 3.5 * result["standard_error"][0] < 0.05


def test_restarts_and_threads_meet_the_same_noise():
    keys = [config("logistic growth"), "time.horizon=40", "sensitivity.parameters=s",
            "sensitivity.accuracy=0.05"]
    mss(*keys, "-o", "whole.h5", "resources.threads=1")
    assert sum(1 for _ in in_slices(*keys)) > 3
    assert differences("whole.h5", "sliced.h5") == []


def test_a_start_far_away_is_followed_in_shorter_steps():
    far = write("far.ini", SYSTEMS["two wells"].config() + "[initial]\nx = 1000\n")
    result = solve(far, NO_CHECK)
    assert abs(result["mean"]["J"]) < 1


@pytest.mark.parametrize("equations, words", thinned([
    ("x' = -x + exp(noise())", "n.ini:2:.*linear in it"),
    ("w = noise()\nx' = -x + w*w", "n.ini:3:.*linear in it"),
    ("w = noise()\nx' = -x + w\n[objectives]\nJ = x*w", "n.ini:5:.*cannot act here"),
    ("x' = -x(t - 1) + noise()", "n.ini:2:.*delays cannot have noise"),
    ("x' = -x + noise(2)", "takes no argument"),
    ("x' = -x + randn()", "write noise"),
    ("x' = -x + noise()\n[initial]\nx = noise()", "write normal"),
    ("u[i]' = sum(j, u[i]*u[j]*noise())\n[model]\nn = 3", "give it a name first")]))
def test_a_misplaced_noise_is_refused_by_its_line(equations, words):
    done = mss(write("n.ini", f"[equations]\n{equations}\n[parameters]\na = 1\n"), status=2)
    assert re.search(words, done.stderr), done.stderr


def test_an_adaptive_integrator_is_refused():
    assert "time.scheme" in refusal(config("logistic growth"), "time.stepper=rk8pd", status=2)
