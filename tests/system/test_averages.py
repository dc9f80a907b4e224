"""Objectives that are functions of time averages, against exact answers and identities."""
import h5py
import numpy as np
import pytest
from conftest import NO_CHECK, flat, mss, solve
from runs import differences, in_slices, refusal, write

pytestmark = pytest.mark.usefixtures("sleeping_threads")

# On the cycle x = sqrt(a) cos(t), so p = 300 +- 0.01. For a < 0 the origin attracts.
CYCLE = """[parameters]
a = 2
b = 3*a
[equations]
x' = (a - x^2 - y^2)*x - y
y' = (a - x^2 - y^2)*y + x
p = x/100 + 150*a
d = p - average(p)
[objectives]
variance = average(p^2) - average(p)^2
kurtosis = average((d/sqrt(average(d^2)))^4)
deviation = average(abs(d))
rms = b*sqrt(average(x^2))
above = average(if(d > 0.005, 1, 0))
ratio = 1/average(x)
regression = (average(p^3) - average(p^2)*average(p))/(average(p^2) - average(p)^2)
[sensitivity]
parameters = a
objectives = variance, kurtosis, deviation, rms, above
[time]
segment = 2
horizon = 400
"""
EXACT = {"variance": (1e-4, 5e-5), "kurtosis": (1.5, 0), "rms": (6, 4.5),
         "deviation": (0.02 * 2**0.5 / np.pi, 0.01 / 2**0.5 / np.pi),
         "above": (np.arccos(0.5 / 2**0.5) / np.pi, 0.25 / 7**0.5 / np.pi)}

LORENZ = """[parameters]
rho = 28
beta = 8/3
[equations]
x' = 10*(y - x)
y' = x*(rho - z) - y
z' = x*y - beta*z
[objectives]
z = z
square = z^2
variance = average(z^2) - average(z)^2
centred = (z - average(z))^2
ratio = beta/average(z)
[time]
spinup = 10
segment = 0.5
horizon = 20
[solver]
gamma = 0.01
[verify]
quick = no
"""


def test_a_cycle_with_a_large_mean():
    result = solve(write("a.ini", CYCLE))
    assert result["warnings"] == []
    for name, (mean, slope) in EXACT.items():
        assert abs(result["mean"][name] - mean) < 3 * result["mean_error"][name] < 0.03 * mean
        error = result["gradient_error"][name]["a"]
        assert abs(result["gradient"][name]["a"] - slope) < 3 * error
        # The share of the time above a level is counted in whole steps, and so is noisier.
        assert 3 * error < (0.05 if name == "above" else 0.02) * (slope or mean)
        if name != "above":  # shadowing cannot see a jump
            assert result["sensitivity"][name]["a"] == pytest.approx(slope, abs=2e-3 * mean)


def test_what_is_singular_is_said():
    write("a.ini", CYCLE)
    warnings = solve("a.ini", "sensitivity.objectives=ratio", NO_CHECK)["warnings"]
    assert "ratio is far from linear" in warnings[0]
    at_rest = ["a.ini", "parameters.a=-1.37", "--force"]
    for name in "kurtosis", "rms", "ratio", "regression":
        text = refusal(*at_rest, f"sensitivity.objectives={name}", status=1)
        assert f"{name} or its slope is not finite at this steady state" in text
    result = solve(*at_rest, "sensitivity.objectives=variance")
    assert abs(result["mean"]["variance"]) < 1e-9 and abs(flat(result, "gradient")[0]) < 1e-6


@pytest.mark.parametrize("method", ["direct", "nilss", "lss"])
@pytest.mark.parametrize("form", ["tangent", "adjoint"])
def test_the_chain_rule_holds_share_by_share(method, form):
    """Each share is the first-order change of G'(A) . dA/ds with that segment's A and dA/ds."""
    solve(write("a.ini", LORENZ), f"solver.method={method}", f"sensitivity.form={form}")
    with h5py.File("a.h5") as file:
        assert list(file["model/parameters"].asstr()) == ["rho", "beta"]
        z, square, variance, centred, ratio = file["result/shares"][:]
        means, errors = file["result/mean"][:], file["result/mean_error"][:]
        noise = file["sweeps/integrals"][:, 0] / 0.5 - means[0]
    m, slope, beta, by_beta = means[0], z.mean(axis=1, keepdims=True), 8 / 3, np.array([[0], [1]])
    assert means[2:] == pytest.approx([means[1] - m**2] * 2 + [beta / m], rel=1e-12)
    assert errors[4] == pytest.approx(beta / m**2 * errors[0], rel=1e-6)
    assert variance == pytest.approx(square - 2 * m * z - 2 * slope * noise, abs=1e-6)
    assert centred == pytest.approx(variance, abs=1e-6)
    quadrature = 1e-5 if method == "lss" else 1e-6  # LSS integrates z in steps of its own
    assert ratio.mean(axis=1) == pytest.approx((by_beta / m - beta * slope / m**2)[:, 0],
                                               rel=quadrature)
    assert ratio[0] == pytest.approx(beta * (2 * slope[0] * noise / m - z[0]) / m**2, abs=1e-9)


def test_restarts_keep_the_bits():
    short = [write("a.ini", LORENZ), "time.horizon=5", "time.spinup=1"]
    mss(*short, "-o", "whole.h5")
    assert len(list(in_slices(*short))) > 5
    assert differences("whole.h5", "sliced.h5") == []
    for change in ["time.horizon=9"], ["time.horizon=9", "sensitivity.objectives=centred"]:
        assert "the trajectory" in mss(*short, *change, "-o", "sliced.h5", "--restart").stderr
        mss(*short, *change, "-o", "whole.h5", "--force")
        assert differences("whole.h5", "sliced.h5") == []


def test_the_other_commands():
    write("a.ini", LORENZ)
    mss("check", "a.ini")
    mss("spectrum", "a.ini", "-o", "spectrum.h5")
    mss("verify", "a.ini", "verify.horizon=100", "verify.trajectories=8", "verify.windows=yes",
        "sensitivity.parameters=rho", "-o", "verify.h5")
    with h5py.File("spectrum.h5") as file:
        assert file["spectrum/truncated_sensitivity"].shape[:2] == (5, 2)
    with h5py.File("verify.h5") as file:
        z, square, variance, centred, _ = file["verify/response/mean"][:, 0]
        short = file["verify/windows/mean"][0, :, 0]
    assert variance == pytest.approx(square - z**2, rel=1e-3)
    assert centred == pytest.approx(variance, rel=1e-6)  # in single precision
    assert short[2] == pytest.approx(short[1] - 2 * z.mean() * short[0], rel=0.05)
    mss("a.ini", "sweep.rho=28, 40", "ensemble.members=2", "-o", "study.h5")
    with h5py.File("study.h5") as file:
        z, square, variance = file["study/mean"][:].T[:3]
    assert variance == pytest.approx(square - z**2, rel=1e-12)


def test_a_field_with_forcing_and_a_delay():
    """u[i] has the mean a i and the amplitude a (i + 1)/sqrt(2), and s the same as u[0]."""
    result = solve(write("a.ini", """[model]
n = 3
[parameters]
a = 2
[equations]
u[i]' = a*(i + (i + 1)*cos(t)) - u[i]
s' = a*cos(t) + 1 - s
[objectives]
plain = average(mean(u^2))
local = mean(average(u^2) - average(u)^2)
nested = average(mean((u - average(u))^2))
lagged = average((s - average(s))*(s(t - 1) - average(s)))
[time]
segment = 1.5707963267948966
horizon = 402.1238596594935
"""))
    variance = (1 + 4 + 9) / 3
    exact = np.array([variance + 4 * 5 / 3, variance, variance, np.cos(1)])
    # The horizon is 64 whole periods, so the means have only the error of the time steps.
    assert list(result["mean"].values()) == pytest.approx(exact, rel=1e-5)
    # The slopes are 2/a times the means, but for the layer at the start.
    assert np.all(abs(flat(result) - exact) < np.minimum(3 * flat(result, "standard_error"),
                                                         0.01 * exact))


def test_a_map():
    """The logistic map's cycle of period 2 has the variance (r + 1)(r - 3)/(2 r)^2."""
    result = solve(write("a.ini", "[parameters]\nr = 3.2\n[equations]\nnext(x) = r*x*(1 - x)\n"
                         "[objectives]\nv = (x - average(x))^2\n[time]\ninitial = 0.3\n"))
    assert result["mean"]["v"] == pytest.approx(4.2 * 0.2 / 6.4**2, rel=1e-6)
    assert flat(result, "gradient") == pytest.approx((3.2 + 3) / (2 * 3.2**3), rel=0.005)


@pytest.mark.parametrize("objective, words", [
    ("d(t - 1)^2", "cannot be delayed"), ("mean(average(u)^2)", "at most 256 nodes")])
def test_refusals(objective, words):
    write("a.ini", "[model]\nn = 300\n[parameters]\na = 1\n[equations]\nu[i]' = a - u[i]\n"
          f"d = u[0] - average(u[0])\n[objectives]\nJ = {objective}\n")
    text = mss("a.ini", status=2).stderr
    assert words in text and "a.ini:9" in text and "^" in text.splitlines()[-1]
