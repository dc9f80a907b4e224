"""Error bars, the choice of gamma, warnings, and the commands that check an answer."""
import h5py
import numpy as np
import pytest
from conftest import NO_CHECK, flat, mss, solve, unsanitized
from numpy.testing import assert_allclose

SEEDS = range(1, 21)


def over_seeds(*arguments):
    runs = [solve(*arguments, f"time.seed={seed}", NO_CHECK) for seed in SEEDS]
    return (np.array([flat(run) for run in runs]),
            np.array([flat(run, "standard_error") for run in runs]), runs)


def assert_honest(values, errors, factor):
    """Two errors cover the mean of the other seeds, and a typical error is near the scatter.

    With 7 or 8 degrees of freedom they cover 92 times in 100, and 6 misses in 20 have a chance of
    0.4%.
    """
    others = (values.sum(axis=0) - values) / (len(values) - 1)
    covered = np.sum(abs(values - others) <= 2 * errors, axis=0)
    assert np.all(covered >= 15), covered
    ratio = np.median(errors, axis=0) / values.std(axis=0, ddof=1)
    assert np.all((1 / factor < ratio) & (ratio < factor)), ratio


@unsanitized
def test_lorenz_errors_and_automatic_gamma():
    values, errors, runs = over_seeds("lorenz.ini", "time.horizon=300",
                                      "sensitivity.parameters=rho")
    assert_honest(values, errors, 2.5)
    assert np.sum(abs(values / 0.99 - 1) < 0.05) >= 18
    assert sum(bool(run["warnings"]) for run in runs) <= 2


@unsanitized
def test_a_short_ks_run_widens_its_errors_and_warns():
    values, errors, runs = over_seeds("ks.ini")
    assert_honest(values, errors, 2.5)
    assert sum("ensemble" in " ".join(run["warnings"]) for run in runs) >= 18


@unsanitized
@pytest.mark.parametrize("arguments", [["lorenz.ini", "time.horizon=300"],
                                       ["ks.ini", "time.horizon=80", "time.spinup=400"]])
def test_ensemble_errors(arguments):
    assert_honest(*over_seeds(*arguments, "ensemble.members=8")[:2], 2)


@unsanitized
def test_automatic_gamma_tames_rossler():
    values, errors, _ = over_seeds("rossler.ini", "time.horizon=2000")
    assert values[:, 0].std(ddof=1) < 0.1 * values[:, 0].mean()
    assert_honest(values, errors, 2.5)


def test_the_stored_curve_is_what_fixed_gammas_give():
    automatic = solve("lorenz96.ini", "time.horizon=20")
    with h5py.File("lorenz96.h5") as file:
        gammas, curve = (file["result/gamma_curve"][name][:] for name in ("gamma", "sensitivity"))
    assert list(curve[list(gammas).index(automatic["gamma"])].flat) == list(flat(automatic))
    assert list(flat(solve("lorenz96.h5", f"solver.gamma={gammas[2]}"))) == list(curve[2].flat)
    iterated = solve("lorenz96.ini", "time.horizon=20", "solver.method=pcg")
    assert iterated["gamma"] == automatic["gamma"]
    assert_allclose(flat(iterated), flat(automatic), rtol=1e-4)


@pytest.mark.parametrize("arguments, words", [
    ("lorenz.ini time.segment=10", "segments are too long"),
    ("lorenz.ini time.segment=0.02 time.horizon=100", "segments are too short"),
    ("lorenz.ini solver.gamma=10", "depends strongly on gamma"),
    ("lorenz.ini solver.gamma=10 solver.operator=matrix-free time.horizon=100", "depend strongly"),
    ("lorenz.ini time.horizon=8", "correlation time"),
    ("lorenz.ini time.step=0.07", "time.step")])
def test_warnings(arguments, words):
    assert any(words in warning for warning in solve(*arguments.split(), NO_CHECK)["warnings"])


def test_a_spike_that_spoils_the_answer_is_named():
    runs = [solve("rossler.ini", "solver.gamma=0", f"time.seed={seed}",
                  NO_CHECK) for seed in range(1, 31)]
    spoiled = [run for run in runs if abs(flat(run)[0] / 6.4 - 1) > 0.35]
    assert spoiled and all("spike" in " ".join(run["warnings"]) for run in spoiled)


@pytest.mark.parametrize("case", [["lorenz.ini"], ["vanderpol.ini"], ["rossler.ini", NO_CHECK]])
def test_a_healthy_run_is_silent(case):
    assert mss(*case, "--quiet").stderr == ""


@pytest.mark.parametrize("config, low, high", [("lorenz.ini", 0.5, 2), ("ks.ini", 5, 20),
                                               ("lorenz96.ini", 0.2, 1)])
def test_the_automatic_segment_is_near_the_lyapunov_time(config, low, high):
    result = solve(config, "time.segment=auto", "time.spinup=auto", "time.horizon=20", NO_CHECK)
    assert low <= result["segment"] <= high


def test_verify_agrees_on_a_limit_cycle():
    """The quotients at +-3% are from single periods, integrated by scipy's DOP853 to 1e-13."""
    result = solve("verify", "vanderpol.ini", "verify.horizon=20000", "verify.trajectories=8",
                   "time.horizon=4000")
    errors = flat(result, "finite_difference_error")
    assert np.all(abs(flat(result, "finite_difference") - [0.111382, 2.170795]) < 4 * errors)
    assert np.all(errors < 2e-3)
    assert result["verdict"] == {"y2": {"mu": "agree"}, "damping": {"mu": "agree"}}


def test_verify_shows_rosslers_bias():
    result = solve("verify", "rossler.ini", "verify.horizon=10000")
    assert result["verdict"]["x2"]["c"] == "disagree"


@unsanitized
def test_verify_finds_the_ks_slope():
    result = solve("verify", "ks.ini", "verify.horizon=80000")
    slope, error = flat(result, "finite_difference")[0], flat(result, "finite_difference_error")[0]
    assert error < 0.03 and abs(slope + 0.885) < 4 * np.hypot(error, 0.012)


def slopes_over_one_time_unit():
    """Of the mean of z by rho, from many states on the Lorenz attractor, by complex steps."""
    def rates(u, rho):
        x, y, z, _ = u
        return np.array([10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z, z])

    def advance(u, rho, steps, h=0.02):
        for _ in range(steps):
            a = rates(u, rho)
            b = rates(u + h / 2 * a, rho)
            c = rates(u + h / 2 * b, rho)
            u = u + h / 6 * (a + 2 * b + 2 * c + rates(u + h * c, rho))
        return u
    settled = advance(np.random.default_rng(1).normal(10, 5, (4, 2000)), 28, 1000)
    return advance(settled, 28 + 1e-20j, 50)[3].imag / 1e-20


def test_the_ordinary_tangent_blows_up_at_the_lyapunov_rate():
    windows = solve("verify", "lorenz.ini", "parameters.rho=28", "sensitivity.parameters=rho",
                    "verify.horizon=10", "verify.windows=yes")["windows"]
    sizes = [window["length"] * window["magnitude"]["z"]["rho"] for window in windows]
    assert np.log(sizes[-1] / sizes[-2]) / 32 == pytest.approx(0.906, abs=0.05)
    first = {field: windows[0][field]["z"]["rho"]
             for field in ("mean", "standard_error", "magnitude")}
    slopes = slopes_over_one_time_unit()
    assert first["magnitude"] == pytest.approx(np.median(abs(slopes)), rel=0.15)
    assert abs(first["mean"] - slopes.mean()) < 3 * np.hypot(
        first["standard_error"], slopes.std() / np.sqrt(slopes.size))


def test_lorenz_exponents():
    result = solve("lyapunov", "lorenz.ini", "parameters.rho=28")
    assert_allclose(result["exponents"], [0.906, 0, -14.57], atol=0.015)
    assert sum(result["exponents"]) == pytest.approx(-(10 + 1 + 8 / 3), abs=2e-3)
    assert result["positive"] == 1 and result["kaplan_yorke"] == pytest.approx(2.062, abs=2e-3)


@unsanitized
def test_exponents_add_up_to_the_mean_divergence():
    """Rossler's is a - c + <x>, with <x> = 0.1771 +- 0.0001 by brute force. Van der Pol's at
    mu = 5 is from one period, integrated by scipy's DOP853 to 1e-13."""
    for case, divergence in ((["rossler.ini", "lyapunov.horizon=3000"], -5.3229),
                             (["vanderpol.ini", "parameters.mu=5", "lyapunov.horizon=2000"],
                              -7.35879)):
        result = solve("lyapunov", *case)
        error = np.linalg.norm(result["standard_error"])
        assert abs(sum(result["exponents"]) - divergence) < 3 * error < 0.02


@unsanitized
def test_ks_exponents():
    result = solve("lyapunov", "ks.ini", "lyapunov.horizon=3000")
    assert 14 <= result["positive"] <= 16 and result["exponents"][0] == pytest.approx(0.1, abs=0.01)
    assert result["positive"] < result["kaplan_yorke"] < len(result["exponents"])


def test_spectrum_matches_numpy():
    arguments = ["lorenz.ini", "time.horizon=30", "solver.regularize=after", "solver.modes=1",
                 NO_CHECK]
    full = solve("spectrum", *arguments, "solver.gamma=0.1")["spectrum"]
    with h5py.File("lorenz.h5") as file:
        found = {name: values[()] for name, values in file["spectrum"].items()}
        phi, b = file["operator/B"][:], file["forcing/b"][0]
    a, m = np.eye(90, 93, 3), np.eye(90)
    for i, (u, sigma, _) in enumerate(zip(*np.linalg.svd(phi))):
        block = slice(3 * i, 3 * i + 3)
        a[block, block] = -phi[i]
        m[block, block] += (sigma[0] ** -2 - 1) * np.outer(u[:, 0], u[:, 0])
    left, sigma, _ = np.linalg.svd(a)
    assert_allclose(found["sigma_A"], sigma, rtol=1e-9)
    assert_allclose(found["sigma_segments"], np.linalg.svd(phi)[1], atol=1e-10)
    assert_allclose(found["picard"][0], abs(b.ravel() @ left), atol=1e-6)
    assert_allclose(found["eigenvalues_preconditioned"],
                    0.1 + np.sort(np.linalg.eigvals(m @ a @ a.T).real)[::-1], rtol=1e-7)
    assert_allclose(found["truncated_sensitivity"][0, :, -1],
                    flat(solve(*arguments, "solver.gamma=0")), rtol=1e-7)
    ends = solve("spectrum", *arguments, "solver.gamma=0.1", "spectrum.dense_limit=1")["spectrum"]
    for name in full:
        assert ends[name] == pytest.approx(full[name], rel=5e-3)


@unsanitized
def test_reorthogonalising_gives_the_papers_unpreconditioned_count():
    result = solve("ks.ini", "time.horizon=100", "solver.preconditioner=none", "solver.gamma=0",
                   "solver.reorthogonalize=yes")
    assert result["iterations"] == pytest.approx(371, rel=0.2)


def test_a_count_of_positive_exponents_may_be_a_lower_bound():
    assert "exponents: at least 3\n" in mss("lyapunov", "lorenz96.ini", "lyapunov.count=3").stdout
    assert "exponents: 1\n" in mss("lyapunov", "lorenz.ini").stdout
