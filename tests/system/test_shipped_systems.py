"""The two-scale, network and plane configs against numpy, and against the stored brute force."""
import json

import h5py
import numpy as np
import pytest
from conftest import NO_CHECK, ROOT, solve
from scipy.integrate import solve_ivp

INDEPENDENT = json.loads((ROOT / "data/published.json").read_bytes())["independent"]["systems"]


def two_scale():
    def rate(_, state):
        x, y = state[:8], state[8:]
        slow = np.roll(x, 1) * (np.roll(x, -1) - np.roll(x, 2)) - x + 20 - y.reshape(8, 32).sum(1)
        fast = 100 * np.roll(y, -1) * (np.roll(y, 1) - np.roll(y, -2)) - 10 * y + x.repeat(32)
        return np.concatenate([slow, fast])

    def objectives(states):
        x, y = states[:8], states[8:]
        return {"X": x.mean(), "variance": x.var(), "Y2": (y**2).mean()}
    return rate, objectives


def network():
    first, second = np.loadtxt(ROOT / "configs/lorenz_network.txt", dtype=int).T
    links = np.zeros((50, 50))
    links[first, second] = links[second, first] = 1

    def rate(_, state):
        x, y, z = state.reshape(3, 50)
        return np.concatenate([10 * (y - x) + links @ x - links.sum(1) * x,
                               x * (45 - z) - y, x * y - 8 / 3 * z])

    def objectives(states):
        x, _, z = states.reshape(3, 50, -1)
        return {"z": z.mean(), "correlation": (x[first] * x[second]).mean() / (x**2).mean()}
    return rate, objectives


def plane():
    angles = 2 * np.pi * np.fft.fftfreq(24)
    symbol = (32 * np.cos(angles) - 2 * np.cos(2 * angles) - 30) / (12 * (16 / 24)**2)

    def rate(_, state):
        u, v = state.reshape(2, 24, 24)
        a = u + 1j * v
        laplacian = np.fft.ifft2(np.add.outer(symbol, symbol) * np.fft.fft2(a))
        change = a + (1 + 2j) * laplacian - (1 - 2j) * abs(a)**2 * a
        return np.ravel([change.real, change.imag])

    return rate, lambda states: {"power": 2 * (states**2).mean()}


@pytest.mark.parametrize("config, system, spinup, segment, step", [
    ("lorenz96_two_scale.ini", two_scale, 2, 0.02, 0.001),
    ("lorenz_network.ini", network, 10, 0.1, 0.004),
    ("ginzburg_landau.ini", plane, 20, 2, 0.04),
])
def test_a_short_run_has_the_states_and_means_of_scipy(config, system, spinup, segment, step):
    horizon = 4 * segment
    result = solve(config, "-o", "short.h5", f"time.spinup={spinup}", f"time.segment={segment}",
                   f"time.horizon={horizon}", f"time.step={step}", NO_CHECK)
    with h5py.File("short.h5") as file:
        states = file["trajectory/states"][()]
    rate, objectives = system()
    exact = solve_ivp(rate, (0, horizon), states[0], "DOP853", dense_output=True,
                      rtol=1e-10, atol=1e-10).sol
    assert states[-1] == pytest.approx(exact(horizon), abs=1e-4)
    midpoints = (np.arange(1000) + 0.5) * horizon / 1000
    assert result["mean"] == pytest.approx(objectives(exact(midpoints)), rel=1e-4)


def test_the_network_has_the_independent_exponent():
    result = solve("lyapunov", "lorenz_network.ini", "lyapunov.count=1", "lyapunov.horizon=50",
                   "time.segment=0.5")
    exponent, _ = INDEPENDENT["Lorenz network"]["exponents"][0]
    assert result["exponents"][0] == pytest.approx(exponent, rel=0.1)
