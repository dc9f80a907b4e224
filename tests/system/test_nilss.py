"""Non-intrusive least squares shadowing, in both forms."""
import signal

import h5py
import numpy as np
import pytest
from conftest import NO_CHECK, flat, mss, solve, unsanitized
from kinds import CAT, EXACT, LASER, TURN, Kind
from runs import LORENZ, count_moments, differences, in_slices, mocked, refusal

NILSS = "solver.method=nilss"
# More directions than modes, so the mode search has a choice to make.
RING = ["lorenz96.ini", NILSS, "model.n=12", "time.spinup=10", "time.horizon=13", NO_CHECK]

both_forms = pytest.mark.parametrize("form", ["sensitivity.form=tangent",
                                              "sensitivity.form=adjoint"])


@unsanitized
@pytest.mark.parametrize("gamma", [0, 0.1])
def test_the_coefficients_match_a_dense_solve(gamma):
    solve(*RING, f"solver.gamma={gamma}", "-o", "a.h5")
    with h5py.File("a.h5") as file:
        transfers, rests = file["nilss/work/transfers"][()], file["nilss/work/rests"][:, 0]
        lengths = file["solution/lengths"][0]
    count, _, modes = transfers.shape
    matrix = np.zeros((count, modes, count + 1, modes))
    for k in range(count):
        matrix[k, :, k], matrix[k, :, k + 1] = -transfers[k, :modes].T, np.eye(modes)
    size = count * modes
    matrix = np.hstack([matrix.reshape(size, -1), np.sqrt(gamma) * np.eye(size)])
    shortest = np.linalg.lstsq(matrix, transfers[:, modes].ravel(), rcond=None)[0]
    parts = np.linalg.norm(shortest[:size + modes].reshape(-1, modes), axis=1)
    assert lengths == pytest.approx(np.hypot(parts, [0, *rests]), rel=1e-7)


@unsanitized
def test_ks_agrees_with_fds_in_few_integrations():
    result = solve("ks.ini", NILSS)
    assert result["sensitivity"]["mean"]["c"] == pytest.approx(-0.991, abs=0.03)
    assert result["applications"] <= 40 * result["segments"]
    assert result["modes"] > 15 and "solver.modes = 15 is too few" in result["warnings"][0]


@unsanitized
def test_the_keys_of_multiple_shooting_are_ignored_with_a_note():
    mss(*LORENZ, NILSS, "-o", "plain.h5")
    done = mss(*LORENZ, NILSS, "solver.sweeps=3", "solver.operator=dense", "-o", "keys.h5")
    assert "nilss ignores what only multiple shooting uses: solver.operator, solver.sweeps" \
        in done.stderr
    assert differences("plain.h5", "keys.h5") == []


@unsanitized
def test_the_modes_cover_the_positive_exponents():
    """Lorenz 96 on 40 nodes has 13 of them."""
    result = solve("lorenz96.ini", NILSS, "time.horizon=50")
    assert 13 < result["modes"] < 26
    assert not any("too few" in warning for warning in result["warnings"])


@unsanitized
def test_with_every_mode_it_is_multiple_shooting_but_for_the_start():
    arguments = [*RING, "time.horizon=200", "solver.gamma=0.01"]
    every = solve(*arguments, "solver.modes=11")
    assert flat(every) == pytest.approx(flat(solve(*arguments, "solver.method=auto")), rel=2e-3)


@unsanitized
@both_forms
def test_lorenz_has_the_published_slope_and_passes_the_check(form):
    result = solve("lorenz.ini", NILSS, form, "parameters.rho=28",
                   "sensitivity.parameters=rho")
    error, = flat(result, "standard_error")
    # The published value has a digit's doubt, and gamma leaves up to 0.15%.
    assert 0 < error < 0.01 and flat(result) == pytest.approx([1.017], abs=3 * error + 0.0025)
    assert (result["verdict"]["z"]["rho"], result["warnings"]) == ("agree", [])


@unsanitized
def test_one_adjoint_march_serves_every_parameter():
    keys = [NILSS, "model.n=12", "solver.gamma=0.01", "time.horizon=50", "time.spinup=0",
            "time.initial=" + " ".join(map(str, range(12)))]
    adjoint = solve("lorenz96_forcing.ini", *keys)
    tangent = solve("lorenz96_forcing.ini", *keys, "sensitivity.form=tangent")
    assert adjoint["applications"] < tangent["applications"] - 10 * adjoint["segments"]
    assert np.all(abs(flat(adjoint) - flat(tangent)) < flat(tangent, "standard_error"))


@unsanitized
@pytest.mark.parametrize("name", ["spring", "exchange", "declared energy", "torus"])
def test_each_kind_of_motion_has_its_exact_slopes_in_both_forms(name):
    kind = EXACT[name]
    for form in "tangent", "adjoint":
        result = solve(kind.write(), NILSS, f"sensitivity.form={form}")
        assert (result["motion"], result["warnings"]) == (kind.motion, [])
        assert flat(result) == pytest.approx(kind.slopes, rel=5e-3)


@unsanitized
def test_a_chaotic_map_has_its_exact_slope():
    result = solve(CAT.write(), NILSS)
    assert flat(result) == pytest.approx(CAT.slopes, abs=3 * flat(result, "standard_error")[0])


@unsanitized
def test_an_undeclared_symmetry_is_noticed():
    assert "left over beside the chaos" in solve(Kind(*LASER).write(), NILSS)["warnings"][0]
    assert solve(Kind(*LASER, TURN).write(), NILSS)["warnings"] == []


@unsanitized
@pytest.mark.parametrize("method", ["nilss", "lss"])
def test_a_mean_that_drifts_along_a_symmetry_is_noticed(method):
    """A Turing pattern on a ring rests wherever it has formed."""
    pattern = Kind("b = 4", "u[i]' = (u[i+1] - 2*u[i] + u[i-1])/dx^2 + 2 - (b + 1)*u + u^2*v; "
                   "v[i]' = 8*(v[i+1] - 2*v[i] + v[i-1])/dx^2 + b*u - u^2*v", "J = u[0]",
                   "[model]; n = 28; length = 7; [time]; segment = 5; horizon = 50")
    warnings = solve(pattern.write(), f"solver.method={method}")["warnings"]
    assert any("the mean of J changes along a neutral direction" in text for text in warnings)


@both_forms
def test_a_run_in_slices_has_the_same_bits_at_any_thread_count(form):
    arguments = [*LORENZ, NILSS, form, "time.spinup=0.5", "time.horizon=5"]
    mss(*arguments, "-o", "whole.h5")
    assert sum(1 for _ in in_slices(*arguments)) > 10
    assert differences("whole.h5", "sliced.h5") == []


@unsanitized
def test_the_symmetries_of_the_adjoint_form_outlive_a_pause():
    arguments = [Kind(*LASER, TURN).write(), NILSS, "sensitivity.form=adjoint", "time.spinup=0.5",
                 "time.horizon=5", "time.segment=0.5"]
    mss(*arguments, "-o", "whole.h5")
    assert sum(1 for _ in in_slices(*arguments)) > 10
    assert differences("whole.h5", "sliced.h5") == []


@unsanitized
@both_forms
def test_a_signal_within_the_march_loses_nothing(form):
    """Bisects for a moment at which some of the 26 segments are crossed."""
    arguments = [*RING, form, "resources.threads=1"]
    early, late, crossed = 0, count_moments(*arguments), 0
    while not 0 < crossed < 26:
        assert late - early > 1, "no signal came within the march"
        moment = (early + late) // 2
        done = mss(*arguments, "-o", "cut.h5", "--force", status=3,
                   env=mocked(signal=signal.SIGTERM, at=moment))
        assert "stopped on request; the checkpoint is written" in done.stderr
        with h5py.File("cut.h5") as file:
            crossed = len(file.get("nilss/work/rests", []))
        early, late = (early, moment) if crossed else (moment, late)
        mss(*arguments, "-o", "cut.h5", "--restart")
        assert differences("whole.h5", "cut.h5") == []


def test_a_longer_horizon_keeps_the_march_of_each_full_group():
    mss(*RING, "time.horizon=21", "-o", "fresh.h5")
    mss(*RING, "-o", "longer.h5")
    assert "24 segments of nilss" in mss("longer.h5", "time.horizon=21").stderr
    assert differences("fresh.h5", "longer.h5") == []


@unsanitized
@pytest.mark.parametrize("form, before", [
    ("tangent", "time.horizon=20"), ("adjoint", "time.horizon=6"), ("tangent", "solver.gamma=0.1"),
    ("tangent", "solver.modes=11"), ("adjoint", "time.step=0.01"), ("adjoint", "solver.method=lss"),
    ("tangent", "solver.method=auto"), ("adjoint", "sensitivity.objectives=mean"),
    ("adjoint", "sensitivity.form=tangent")])
def test_a_changed_config_ends_like_a_fresh_run(form, before):
    arguments = [*RING, f"sensitivity.form={form}"]
    mss(*arguments, "-o", "fresh.h5")
    mss(*arguments, before, "-o", "changed.h5")
    mss(*arguments, "-o", "changed.h5", "--restart")
    assert differences("fresh.h5", "changed.h5") == []


@unsanitized
@pytest.mark.parametrize("method", ["solver.method=auto", "solver.method=lss"])
def test_another_method_takes_over_the_trajectory(method):
    mss(*RING, method, "-o", "fresh.h5")
    mss(*RING, "-o", "changed.h5")
    assert "trajectory" in mss("changed.h5", method).stderr
    assert differences("fresh.h5", "changed.h5") == []


def test_too_little_memory_is_refused_with_the_remedy():
    message = refusal("lorenz96.ini", NILSS, "time.horizon=1e6", "resources.memory=100MB", status=1)
    assert "modes this problem needs about" in message
