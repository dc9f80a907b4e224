"""Covariant Lyapunov vectors, and the angle between the stable and unstable subspaces."""
import json
import sys

import h5py
import numpy as np
import pytest
from conftest import ROOT, mss, unsanitized
from kinds import EXACT, Kind
from runs import differences, refusal

sys.path.insert(0, str(ROOT / "postprocess"))

from mss import load  # noqa: E402
from mss.report import draw  # noqa: E402

VECTORS = "lyapunov.vectors=yes"


def covariant(*arguments):
    """The summary in the JSON, and the arrays."""
    done = mss("lyapunov", *arguments, VECTORS, "--json", "--force", "-o", "a.h5")
    with h5py.File("a.h5") as file:
        arrays = {name: item[()] for name, item in file["lyapunov"].items()}
    return json.loads(done.stdout)["vectors"], arrays


def sines(a, b):
    """Of the angles between two sets of directions."""
    a, b = (x / np.linalg.norm(x, axis=-1, keepdims=True) for x in (a, b))
    return np.linalg.norm(a - np.sum(a * b, axis=-1, keepdims=True) * b, axis=-1)


def degrees(sine):
    return np.degrees(np.arcsin(np.minimum(sine, 1)))


def carried(rate, found, steps):
    """The vectors a segment later, by complex steps of RK4. rate has the variables first."""
    u = np.moveaxis(found["states"][:, None] + 1e-30j * found["vectors"], -1, 0)
    h = (found["time"][1] - found["time"][0]) / steps
    for _ in range(steps):
        a = rate(u)
        b = rate(u + h / 2 * a)
        c = rate(u + h / 2 * b)
        u = u + h / 6 * (a + 2 * b + 2 * c + rate(u + h * c))
    return np.moveaxis(u.imag * 1e30, 0, -1)


def lorenz_rate(u):
    x, y, z = u
    return np.array([10 * (y - x), x * (40 - z) - y, x * y - 8 / 3 * z])


def test_lorenz_has_covariant_vectors_and_the_flow_among_them():
    summary, found = covariant("lorenz.ini", "time.segment=0.25", "time.spinup=10",
                               "time.step=0.002", "lyapunov.horizon=25")
    vectors = found["vectors"]
    assert (summary["count"], summary["checkpoints"], summary["shortened"]) == (3, 101, False)
    assert np.linalg.norm(vectors, axis=-1) == pytest.approx(1)
    assert sines(carried(lorenz_rate, found, 200)[:-1], vectors[1:]).max() < 1e-4
    assert sines(vectors[:, 1], lorenz_rate(found["states"].T).T).max() < 1e-4
    assert found["angles"] == pytest.approx(degrees(sines(vectors[:, 0], vectors[:, 2])), abs=1e-4)


@unsanitized
def test_the_cat_map_has_right_angles():
    cat = Kind("a = 2", "next(p) = mod(a*p + q, 1); next(q) = mod(p + q, 1)", "J = p")
    _, found = covariant(cat.write(), "lyapunov.horizon=200")
    golden = (1 + np.sqrt(5)) / 2
    assert sines(found["vectors"], np.array([[golden, 1], [-1, golden]])).max() < 1e-12
    assert found["angles"] == pytest.approx(90, abs=1e-4)


@unsanitized
def test_the_angle_is_with_the_whole_stable_subspace():
    """Its normal is the left eigenvector, which the two leading vectors do not give."""
    matrix = np.array([[2, 1, 3], [0, 0.5, 0], [0, 0, 0.2]])
    skew = Kind("a = 0.5", "next(p) = mod(2*p + q + 3*r + 0.1, 1.1); next(q) = a*q; "
                "next(r) = 0.2*r", "J = p", "[time]; initial = 0.3, 0.3, 0.3")
    summary, found = covariant(skew.write(), "lyapunov.count=2", "lyapunov.horizon=100")
    with h5py.File("a.h5") as file:
        scales = file["trajectory"].get("scales", np.ones(3))[()]
    values, lefts = np.linalg.eig(matrix.T)
    normal = lefts[:, np.argmax(values)] * scales
    assert summary["count"] == 2
    assert found["angles"] == pytest.approx(degrees(abs(normal[0]) / np.linalg.norm(normal)))
    assert "raise lyapunov.count" in covariant("a.ini", "lyapunov.count=1")[0]["why_no_angles"]


@unsanitized
def test_with_all_the_vectors_their_own_subspaces_have_that_angle():
    _, found = covariant("lorenz96.ini", "model.n=10", "lyapunov.count=10", "lyapunov.horizon=300")
    unstable = found["positive"]
    spans = [np.linalg.qr(part.transpose(0, 2, 1))[0] for part in
             (found["vectors"][:, :unstable], found["vectors"][:, unstable + 1:])]
    cosines = np.linalg.svd(spans[0].transpose(0, 2, 1) @ spans[1], compute_uv=False)[:, 0]
    assert unstable > 1
    assert found["angles"] == pytest.approx(np.degrees(np.arccos(cosines)), abs=1e-3)


@unsanitized
def test_henon_has_near_tangencies_which_the_report_draws():
    summary, found = covariant("henon.ini", "time.segment=1", "lyapunov.horizon=10000")
    vectors, x = found["vectors"], found["states"][:, :1]
    images = np.stack([-2.8 * x * vectors[..., 0] + vectors[..., 1], 0.3 * vectors[..., 0]], -1)
    assert sines(images[:-1], vectors[1:]).max() < 1e-10
    assert found["angles"] == pytest.approx(degrees(sines(vectors[:, 0], vectors[:, 1])), abs=1e-4)
    assert summary["smallest_angle"] == found["angles"].min() < 0.1
    assert summary["median_angle"] == np.median(found["angles"]) > 30
    assert summary["share_under_one_degree"] == np.mean(found["angles"] < 1)
    histogram, series = draw(load("a.h5")).axes[-2:]
    assert sum(bar.get_height() for bar in histogram.patches) == summary["checkpoints"]
    assert np.array_equal(series.lines[0].get_ydata(), found["angles"])


@unsanitized
def test_a_forced_system_holds_its_clock():
    def rate(u):
        x, y, phase = u
        return np.array([y, -0.05 * y - x ** 3 + 7.5 * np.cos(phase), np.ones_like(phase)])

    _, found = covariant("duffing.ini", "lyapunov.horizon=300", "time.step=0.005")
    vectors = found["vectors"]
    assert vectors.shape[1:] == (2, 3) and not vectors[..., 2].any()
    assert sines(carried(rate, found, 1000)[:-1], vectors[1:]).max() < 1e-4
    assert found["angles"] == pytest.approx(degrees(sines(vectors[:, 0], vectors[:, 1])), abs=1e-4)


@unsanitized
def test_without_chaos_there_are_vectors_but_no_angles():
    summary, found = covariant(EXACT["two-cycle"].write(), "lyapunov.horizon=100")
    assert (summary["why_no_angles"], summary["median_angle"]) == ("no exponent is positive", None)
    assert abs(found["vectors"]) == pytest.approx(1) and "angles" not in found


@unsanitized
def test_the_memory_budget_shortens_the_trajectory_and_threads_change_no_bit():
    arguments = ["lyapunov", "lorenz.ini", VECTORS, "time.horizon=10", "lyapunov.horizon=400"]
    table = mss(*arguments, "resources.memory=0.15", "resources.threads=1", "-o", "one.h5").stdout
    assert "all that fits into resources.memory" in table and "median" in table
    mss(*arguments, "resources.memory=0.15", "resources.threads=3", "-o", "three.h5")
    assert differences("one.h5", "three.h5") == []
    assert "lower lyapunov.count" in refusal(*arguments, "time.segment=0.01", "time.horizon=0.01",
                                             "lyapunov.horizon=1", "resources.memory=0.05",
                                             status=1)
