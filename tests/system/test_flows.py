"""The field operators, from the config to the answer."""
import runpy

import h5py
import numpy as np
import pytest
from conftest import NO_CHECK, ROOT, mss, solve, unsanitized
from runs import differences, in_slices, write
from scipy import fft

CALIBRATION = runpy.run_path(str(ROOT / "tests/calibration/flows.py"))

LEAST_SHADOWING = ("solver.method=pcg solver.operator=matrix-free solver.preconditioner=none "
                   "solver.gamma=1 solver.tolerance=0.5")
RING = ("ks_spectral.ini", "model.n=64", "time.spinup=100", "time.segment=10")


@unsanitized
@pytest.mark.parametrize("flow", CALIBRATION["FLOWS"].values(), ids=lambda flow: flow.config)
def test_a_short_run_has_the_states_and_means_of_a_code_by_hand(flow):
    result = solve(f"{flow.config}.ini", "-o", "a.h5", "time.spinup=20", "time.segment=0.5",
                   "time.horizon=1", *LEAST_SHADOWING.split(), NO_CHECK,
                   "time.scheme=imex" if len(flow.shape) == 2 else "time.step=0.05")
    with h5py.File("a.h5") as file:
        states = file["trajectory/states"][()].reshape(-1, 1, *flow.shape)
    path = np.concatenate([*CALIBRATION["path"](flow, states[0], flow.value, 0.005, 200)])
    assert states[-1, 0] == pytest.approx(fft.irfftn(path[-1], axes=flow.axes), abs=2e-4)
    means = {name: values[::2].mean() for name, values in flow.objectives(path).items()}
    assert result["mean"] == pytest.approx(means, rel=2e-4)


def test_steady_cells_have_the_values_of_a_separate_code():
    result = solve(write("cells.ini", """
[model]
n = 32, 32
length = 2*pi
[parameters]
drag = 0.5
[equations]
psi[i,j] = inverse_laplacian(w)
u[i,j] = -diff(psi, y)
v[i,j] = diff(psi, x)
w[i,j]' = -dealias(u*diff(w, x) + v*diff(w, y)) + 0.1*laplacian(w) - drag*w + cos(2*y) + sin(x + y)
[objectives]
energy = mean(u^2 + v^2)/2
"""))
    assert result["mean"]["energy"] == pytest.approx(0.302268, abs=1e-6)
    assert result["gradient"]["energy"]["drag"] == pytest.approx(-0.69673, abs=1e-5)


def test_a_solve_between_walls_has_its_slope_by_k2():
    result = solve(write("walls.ini", """
[model]
n = 23, 11
length = 1
boundary = zero
[parameters]
k2 = 3
[equations]
w[i,j]' = laplacian(w) + sin(pi*x)*sin(pi*y)
[objectives]
psi = mean(inverse_laplacian(w, k2))
"""))
    intervals = np.array([24, 12])
    rate = ((2 * intervals * np.sin(np.pi / 2 / intervals))**2).sum()
    mean = (1 / np.tan(np.pi / 2 / intervals) / intervals).prod() / rate
    assert result["gradient"]["psi"]["k2"] == pytest.approx(mean / (rate + 3)**2, rel=1e-8)


@unsanitized
def test_a_ring_has_its_shift_its_mean_and_the_exponent_of_finite_differences():
    exponents = [solve("lyapunov", config, *RING[2:], "lyapunov.horizon=300", "lyapunov.count=1")
                 ["exponents"] for config in ("ks_spectral.ini", "ks_periodic.ini")]
    assert exponents[0] == pytest.approx(exponents[1], abs=0.015)
    said = mss(*RING, "time.horizon=80", NO_CHECK).stdout
    assert "1 direction of a symmetry" in said and "1 conserved quantity" in said


@unsanitized
def test_replicas_on_the_modes_keep_their_bits_over_pauses_and_threads():
    case = (*RING, "solver.method=differences", "verify.horizon=80", "verify.trajectories=8")
    mss("verify", *case, "-o", "whole.h5", "resources.threads=1")
    assert len(list(in_slices("verify", *case))) > 3 and differences("sliced.h5", "whole.h5") == []
