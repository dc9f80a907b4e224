"""The example of docs/optimisation.md, against an integration that shares no code with mss."""
import os
import re

import numpy as np
from conftest import ROOT, python_only
from package import python

TARGETS = np.array([31, 100])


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


@python_only
def test_the_example_meets_its_targets_within_its_errors_and_leaves_no_file():
    home = os.path.abspath("home")
    os.mkdir(home)
    places = dict.fromkeys(["HOME", "TMPDIR", "XDG_CACHE_HOME", "MSS_CACHE"], home)
    done = python(ROOT / "docs/examples/optimise.py", env=places)
    assert os.listdir() == ["home"] and not os.listdir(home) and not done.stderr
    tuned, errors = np.array(re.findall(r"^\w+ = (\S+) \+- (\S+)$", done.stdout, re.M), float).T

    # The slopes only turn the means' small miss into one of the parameters, so two digits do.
    slopes = [[1.0, -2.0], [3.7, 46]]
    misses = np.linalg.solve(slopes, lorenz_means(*tuned, 600) - TARGETS[:, None])
    own_errors = misses.std(axis=1) / np.sqrt(misses.shape[1])
    assert np.all(abs(misses.mean(axis=1)) < 4 * np.hypot(errors, own_errors))
    # The example's replicas average over about ten times as long a time as this test, so a wider
    # error is no excuse for a miss, and a much narrower one cannot be true.
    assert np.all((own_errors / 8 < errors) & (errors < 2 * own_errors))
