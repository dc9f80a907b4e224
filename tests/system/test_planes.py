"""Hand-written planes: implicit steps, what a sealed one conserves, and a periodic one's shifts."""
from itertools import islice

import numpy as np
import pytest
from conftest import NO_CHECK, ROOT, SHADOWING, flat, mss, solve, unsanitized
from runs import differences, in_slices, refusal, shared_object, write

pytestmark = pytest.mark.usefixtures("sleeping_threads")

ROWS, COLUMNS, K, HEATING = 12, 11, 1000, 2 + 9  # z = rho - 1 at rest
UNEVEN = "-DUNEVEN=0.5"


def plate(*flags):
    shared_object(ROOT / "tests/system/plate_plugin.c", "plate.so", *flags)
    np.save("start.npy", np.concatenate([np.linspace(1, 5, ROWS * COLUMNS), [4, 4, 8]]))
    return write("plate.ini", "[model]\nplugin = plate.so\n[time]\ninitial = start.npy\n")


def line(n, sealed):
    """The second difference, and its lowest mode that is not constant."""
    second = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
    second[[0, -1], [0, -1]] += sealed
    i = np.arange(n)
    return second, np.cos(np.pi * (i + 0.5) / n) if sealed else np.sin(np.pi * (i + 1) / (n + 1))


@pytest.mark.parametrize("flags", [
    ["-DSEALED"], pytest.param([UNEVEN, "-DREACH=SIZE_MAX"], marks=unsanitized)], ids=" ".join)
def test_a_heated_plate_gets_implicit_steps_and_the_exact_answer(flags):
    sealed = "-DSEALED" in flags
    (down, wave), (across, other) = line(ROWS, sealed), line(COLUMNS, sealed)
    rows = 1 + 0.5 * (UNEVEN in flags) * np.sin(np.arange(ROWS))
    conduction = K * (np.kron(down, np.eye(COLUMNS)) + np.kron(np.diag(rows), across))
    mode = 100 * np.kron(wave, other)
    by_heating = np.linalg.lstsq(conduction, -mode, rcond=1e-10)[0]
    slopes = np.array([by_heating.mean(), (by_heating * mode).mean()])

    result = solve(plate(*flags), "time.segment=1", "time.spinup=40", "time.horizon=24", SHADOWING)
    assert (result["stepper"], result["motion"]) == ("imex", "steady")
    assert result["steps"] < 100  # explicit ones would be 3,200
    assert result["mean"]["mean"] == pytest.approx(HEATING * slopes[0] + 3 * sealed, rel=1e-5)
    assert flat(result) == pytest.approx(np.outer(slopes, [-HEATING / K, 1, 1]).ravel(), rel=2e-3,
                                         abs=1e-7)
    assert flat(result, "gradient") == pytest.approx(
        np.outer(slopes, [-HEATING / K, 1, 1]).ravel(), rel=1e-6, abs=1e-7)


@unsanitized
@pytest.mark.parametrize("flags", [["-DSEALED"], [UNEVEN]], ids=["transforms", "sparse"])
def test_restarts_and_threads_change_no_bit(flags):
    case = [plate(*flags), "parameters.rho=28", "time.stepper=imex", "time.segment=0.5",
            "time.step=0.03", "time.spinup=1.5", "solver.gamma=1", "solver.operator=matrix-free",
            "solver.preconditioner=none", "solver.tolerance=1e-2", "sensitivity.objectives=mode",
            NO_CHECK]
    mss(*case, "time.horizon=4.5", "-o", "whole.h5", "resources.threads=2")
    assert len(list(islice(in_slices(*case, "time.horizon=4"), 2))) == 2
    for horizon in 4, 4.5:
        mss(*case, f"time.horizon={horizon}", "-o", "sliced.h5", "--restart", "resources.threads=1")
    assert differences("sliced.h5", "whole.h5") == []


def ginzburg_landau(side):
    shared_object(ROOT / "tests/bench/plane.c", "plane.so", "-fopenmp-simd")
    return write("plane.ini", f"[model]\nplugin = plane.so\nn = {side}, {side}\n[parameters]\n"
                              "b = 2\nc = -2\nd = 2\n[time]\n"
                              "segment = 1\nspinup = 20\nhorizon = 8\n")


@unsanitized
def test_a_periodic_plane_has_two_shifts():
    case = [ginzburg_landau(16), "solver.operator=matrix-free", "solver.preconditioner=none"]
    assert "chaotic; 2 directions of a symmetry" in mss(*case, "solver.gamma=1", NO_CHECK).stdout


def test_implicit_steps_are_refused_for_a_large_network():
    nodes = 11000
    write("links.mtx", f"%%MatrixMarket\n{nodes} {nodes} 1\n1 2 1\n")
    shared_object(ROOT / "tests/bench/network.c", "network.so")
    write("network.ini", "[model]\nplugin = network.so\n[parameters]\ng = 1\na = 0.2\nb = 0.2\n"
                         "c = 5.7\n[time]\nstepper = imex\n")
    assert "time.stepper: imex" in refusal("network.ini", status=2)
