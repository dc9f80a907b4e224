"""Least squares shadowing over the whole of space and time."""
import h5py
import numpy as np
import pytest
from conftest import flat, mss, solve, unsanitized
from kinds import CAT, EXACT, LASER, TURN, Kind
from runs import LORENZ, differences, in_slices, refusal

LSS = "solver.method=lss"


def lorenz_rate(u, rho):
    """The last entry gathers the integral of z."""
    x, y, z, _ = u
    return np.array([10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z, z])


def lorenz_interval(start, length, steps=16):
    """The end, and by complex steps its derivatives by the start and by rho."""
    u = np.append(start, 0)[:, None] + 1e-30j * np.diag([1, 1, 1, 0])
    rho, h = 40 + 1e-30j * np.array([0, 0, 0, 1]), length / steps
    for _ in range(steps):
        a = lorenz_rate(u, rho)
        b = lorenz_rate(u + h / 2 * a, rho)
        c = lorenz_rate(u + h / 2 * b, rho)
        u = u + h / 6 * (a + 2 * b + 2 * c + lorenz_rate(u + h * c, rho))
    return u[:, 0].real, u.imag * 1e30


def dense_lorenz(states, segment, parts, gamma):
    """Alpha, v at the junctions and d<z>/drho, as the shortest solution of one dense system."""
    count, h = (len(states) - 1) * parts, segment / parts
    ends, slopes = [], []
    for m in range(count):
        end, slope = lorenz_interval(ends[-1][:3] if m % parts else states[m // parts], h)
        ends.append(end)
        slopes.append(slope)
    ends, slopes = np.array(ends), np.array(slopes)
    flows = lorenz_rate(ends.T, 40)[:3].T
    alpha = segment / 8 * np.sqrt(np.mean(np.sum(flows ** 2, axis=1)))
    of_v, of_eta = np.zeros((count, 3, count + 1, 3)), np.zeros((count, 3, count))
    for m in range(count):
        of_v[m, :, m], of_v[m, :, m + 1] = -slopes[m, :3, :3], np.eye(3)
        of_eta[m, :, m] = -h * flows[m]
    times = np.repeat([h / 2, *[h] * (count - 1), h / 2], 3)
    roots = np.sqrt(np.append(times, [alpha ** 2 * h] * count) / segment)
    matrix = np.hstack([of_v.reshape(3 * count, -1), of_eta.reshape(3 * count, -1)]) / roots
    slack = np.sqrt(gamma / parts) * np.eye(3 * count)
    shortest = np.linalg.lstsq(np.hstack([matrix, slack]), slopes[:, :3, 3].ravel(), rcond=None)[0]
    v, eta = np.split(shortest[:roots.size] / roots, [times.size])
    v, mean = v.reshape(-1, 3), ends[:, 3].sum() / (count * h)
    total = (np.sum(slopes[:, 3, :3] * v[:-1]) + slopes[:, 3, 3].sum()
             + h * eta @ (ends[:, 2] - mean))
    return alpha, v[::parts], total / (count * h)


@pytest.mark.parametrize("gamma", [0, 0.1])
def test_both_forms_match_a_dense_solve(gamma):
    arguments = [*LORENZ, LSS, "time.horizon=2", "time.step=0.002", "sensitivity.parameters=rho",
                 f"solver.gamma={gamma}", "-o", "a.h5"]
    adjoint = solve(*arguments, "sensitivity.form=adjoint")
    tangent = solve(*arguments, "sensitivity.form=tangent")
    with h5py.File("a.h5") as file:
        alpha, v, slope = dense_lorenz(file["trajectory/states"][()], 0.5, 16, gamma)
        assert file["solution/v"][0] == pytest.approx(v, abs=1e-5)
    assert (tangent["method"], tangent["intervals"]) == ("lss", 16)
    assert tangent["alpha"] == pytest.approx(alpha, rel=1e-6)
    assert flat(tangent) == pytest.approx([slope], rel=1e-6)
    assert flat(adjoint) == pytest.approx(flat(tangent), rel=1e-11)


@unsanitized
def test_lorenz_has_the_published_slope_and_passes_the_check():
    result = solve("lorenz.ini", LSS, "parameters.rho=28", "sensitivity.parameters=rho")
    error, = flat(result, "standard_error")
    # The published value has a digit's doubt, and gamma leaves up to 0.15%.
    assert 0 < error < 0.01 and flat(result) == pytest.approx([1.017], abs=3 * error + 0.0025)
    assert (result["verdict"]["z"]["rho"], result["warnings"]) == ("agree", [])


@unsanitized
@pytest.mark.parametrize("name", ["spring", "rotation", "exchange", "declared energy", "torus",
                                  "free phase"])
def test_each_kind_of_motion_has_its_exact_slopes(name):
    kind = EXACT[name]
    result = solve(kind.write(), LSS)
    assert (result["motion"], result["warnings"]) == (kind.motion, [])
    assert flat(result) == pytest.approx(kind.slopes, rel=3e-3)


@unsanitized
def test_a_badly_conditioned_steady_state_keeps_its_digits():
    assert flat(solve(EXACT["mixed units"].write(), LSS)) == pytest.approx([5e5], rel=1e-6)


@unsanitized
def test_a_chaotic_map_has_an_interval_for_each_iteration():
    result = solve(CAT.write(), LSS)
    assert result["intervals"] == result["segment"]
    assert flat(result) == pytest.approx(CAT.slopes, abs=3 * flat(result, "standard_error")[0])


@unsanitized
def test_an_undeclared_symmetry_is_noticed():
    assert "left over beside the chaos" in solve(Kind(*LASER).write(), LSS)["warnings"][0]
    assert solve(Kind(*LASER, TURN).write(), LSS)["warnings"] == []


def test_a_run_in_slices_has_the_same_bits():
    arguments = [*LORENZ, LSS, "time.spinup=0.5", "time.horizon=5", "solver.gamma=0.01"]
    mss(*arguments, "-o", "whole.h5")
    assert sum(1 for _ in in_slices(*arguments)) > 3
    assert differences("whole.h5", "sliced.h5") == []


@unsanitized
def test_symmetries_and_the_ladder_outlive_a_pause():
    arguments = [Kind(*LASER, TURN).write(), LSS, "time.spinup=2", "time.horizon=5",
                 "time.segment=0.5"]
    mss(*arguments, "-o", "whole.h5")
    assert sum(1 for _ in in_slices(*arguments)) > 5
    assert differences("whole.h5", "sliced.h5") == []


@unsanitized
@pytest.mark.parametrize("before", ["time.horizon=6", "solver.gamma=0.1", "solver.method=auto",
                                    "sensitivity.parameters=beta"])
def test_a_changed_config_ends_like_a_fresh_run(before):
    mss(*LORENZ, LSS, "-o", "fresh.h5")
    mss(*LORENZ, LSS, before, "-o", "changed.h5")
    mss(*LORENZ, LSS, "-o", "changed.h5", "--restart")
    assert differences("fresh.h5", "changed.h5") == []


def test_a_large_system_is_refused_with_the_remedy():
    message = refusal("lorenz96.ini", LSS, "resources.memory=100MB", status=1)
    assert "solver.method = lss keeps" in message and "use solver.method = auto" in message
