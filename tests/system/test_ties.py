"""A parameter that is defined from another follows it in every derivative."""
import h5py
import numpy as np
import pytest
from conftest import flat, mss, solve
from runs import EQUATIONS, LORENZ, differences, write

TIED = EQUATIONS.replace("rho = 40", "heat = 2\nlift = heat^2\nrho = 8*lift + 4*heat")
SLOPE = 8 * 2 * 2 + 4
RING = """[model]
n = 8
[parameters]
a = 2
G[i] = 1 + i/10
F[i] = a^2*G[i+1] + G[0]
F[3] = 8
[equations]
u[i]' = (u[i+1] - u[i-2])*u[i-1] - u[i] + F[i]
[objectives]
J = a*u[0]^2
[time]
spinup = 5
horizon = 10
segment = 0.5
[solver]
gamma = 0.01
[verify]
quick = no
"""


@pytest.mark.parametrize("form", ["tangent", "adjoint"])
def test_the_chain_rule(form):
    slopes = solve(write("a.ini", TIED), f"sensitivity.form={form}")["sensitivity"]
    for row in slopes["z"], slopes["energy"]:
        assert row["rho"] > 0
        assert row["lift"] == pytest.approx(8 * row["rho"], rel=1e-9)
        assert row["heat"] == pytest.approx(SLOPE * row["rho"], rel=1e-9)


@pytest.mark.parametrize("form", ["tangent", "adjoint"])
def test_fields_and_overridden_nodes(form):
    result = solve(write("a.ini", RING), f"sensitivity.form={form}")
    slopes = result["sensitivity"]["J"]
    by_f = np.array([slopes[f"F[{i}]"] * (i != 3) for i in range(8)])
    by_g = 4 * np.roll(by_f, 1) + by_f.sum() * (np.arange(8) == 0)
    assert [slopes[f"G[{i}]"] for i in range(8)] == pytest.approx(by_g, abs=1e-9)
    own = result["mean"]["J"] / 2
    assert slopes["a"] == pytest.approx(own + 4 * by_f @ np.roll(1 + np.arange(8) / 10, -1))


def test_a_built_in_model():
    cut = solve(*LORENZ, "parameters.beta=2.5")["sensitivity"]["z"]
    tied = solve(*LORENZ, "parameters.beta=rho/16")["sensitivity"]["z"]
    assert tied == pytest.approx({**cut, "rho": cut["rho"] + cut["beta"] / 16}, rel=1e-9)


def test_each_point_of_a_sweep_has_its_own_ties():
    points = solve(write("a.ini", TIED), "sweep.heat=1.8, 2")["points"]
    ratios = [p["sensitivity"]["z"]["heat"] / p["sensitivity"]["z"]["rho"] for p in points]
    assert ratios == pytest.approx([16 * 1.8 + 4, SLOPE])
    assert solve("a.ini", "sweep.rho=35, 40")["points"][0]["sensitivity"]["z"]["heat"] == 0


def test_brute_force_moves_the_followers():
    result = solve("verify", write("a.ini", TIED), "sensitivity.parameters=heat",
                   "verify.horizon=500")
    assert flat(result, "finite_difference")[0] == pytest.approx(0.98 * SLOPE, rel=0.03)


def test_a_restart_sees_a_cut_tie():
    mss(write("a.ini", TIED), "parameters.rho=40", "-o", "fresh.h5")
    mss("a.ini")
    with h5py.File("a.h5") as file:
        assert [1, 3, SLOPE] in file["model/ties"][:].tolist()
    assert "reused from a.h5: the trajectory to t = 9\n" in mss("a.h5", "parameters.rho=40").stderr
    assert differences("a.h5", "fresh.h5") == []
