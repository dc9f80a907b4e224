"""The answers: against exact ones, the paper's, and each other."""
import json

import h5py
import numpy as np
import pytest
from conftest import NO_CHECK, ROOT, datasets, flat, mss, solve, unsanitized
from numpy.testing import assert_allclose
from runs import write

REFERENCE = ROOT / "data" / "reference"
CASES = json.loads((REFERENCE / "cases.json").read_text())
TIGHT = ["time.tolerance=1e-12", "solver.tolerance=1e-10", "solver.rank_tolerance=1e-8"]
SMALL_KS = ["ks.ini", "model.n=63", "model.length=64", "time.spinup=200", "time.horizon=110",
            "solver.modes=8", NO_CHECK]


def arguments_of(case):
    """The overrides that make a reference case of any config of its system."""
    return [NO_CHECK, f"time.initial={REFERENCE / case['initial']}", "solver.modes=auto",
            "solver.sweeps=auto", "solver.method=auto", "solver.max_iterations=20000",
            *(f"time.{key}={case[key]}" for key in ("spinup", "horizon", "segment")),
            *(f"parameters.{key}={value!r}" for key, value in case["parameters"].items()),
            *(f"solver.{key}={value}" for key, value in case["solver"].items())]


def solve_case(case, *more):
    return solve(f"{case['model']}.ini", *arguments_of(case), *more)


def solve_finely(case, *more):
    """To the six digits of the reference."""
    return solve_case(case, *TIGHT, f"time.step={case['segment'] / 300}", *more)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["model"])
def test_exact_answers(case):
    tight = solve_finely(case)
    assert_allclose(flat(tight), flat(case), rtol=1e-5)
    assert tight["mean"] == pytest.approx(case["mean"], rel=1e-5)
    assert_allclose(flat(solve_case(case)), flat(case), rtol=2e-3)


@pytest.mark.parametrize("case", [CASES[2], CASES[6]], ids=lambda case: case["model"])
@pytest.mark.parametrize("variant", [
    "solver.operator=matrix-free", "solver.operator=low-rank solver.method=pcg",
    "solver.operator=low-rank", "time.stepper=rk4", "time.stepper=rkf45", "time.stepper=rkck",
    "time.scheme=imex", "time.stepper=imex"])
def test_every_variant_gives_the_exact_answer(case, variant):
    assert_allclose(flat(solve_finely(case, *variant.split())), flat(case), rtol=1e-5)


@pytest.mark.parametrize("case, variant, tolerance", [
    (5, "solver.operator=matrix-free", 2e-3), (5, "solver.operator=dense", 2e-3),
    (5, "solver.method=pcg", 2e-3), (5, "time.stepper=imex", 2e-3),
    (2, "time.stepper=imex", 1e-2), (6, "time.stepper=imex", 1e-2)])
def test_the_automatic_accuracy_serves_other_variants(case, variant, tolerance):
    assert_allclose(flat(solve_case(CASES[case], variant)), flat(CASES[case]), rtol=tolerance)


@pytest.mark.parametrize("isa", ["portable", "avx2"])
def test_instruction_sets_agree(isa):
    """The low-rank operator is built in single precision."""
    arguments = ["ks.ini", *arguments_of(CASES[5])]
    assert_allclose(flat(solve(*arguments, env={"MSS_ISA": isa})), flat(solve(*arguments)), 1e-6)


@pytest.mark.parametrize("arguments", [
    SMALL_KS, ["lorenz.ini", "time.horizon=50"], ["vanderpol.ini"],
    ["lorenz96_forcing.ini", "time.horizon=9"]])
def test_tangent_and_adjoint_forms_agree(arguments):
    tangent, adjoint = (solve(*arguments, "solver.gamma=0.01", "solver.method=direct",
                              f"sensitivity.form={form}", NO_CHECK) for form in ("tangent",
                                                                                 "adjoint"))
    assert_allclose(flat(tangent), flat(adjoint), rtol=1e-8)


def test_stored_solution_meets_the_optimality_conditions():
    solve("lorenz.ini", "time.horizon=40", "sensitivity.parameters=rho", "solver.gamma=0.02")
    with h5py.File("lorenz.h5") as file:
        phi, b = file["operator/B"][:], file["forcing/b"][0]
        v, w = file["solution/v"][0], file["solution/w"][0]
        assert_allclose(file["preconditioner/sigma"][:, 0], np.linalg.norm(phi, 2, axis=(1, 2)))
    assert_allclose(v[1:] - np.einsum("kij,kj->ki", phi, v[:-1]) + 0.02 * w, b, atol=1e-9)
    assert_allclose(v[1:-1], w[:-1] - np.einsum("kji,kj->ki", phi[1:], w[1:]), atol=1e-9)


@unsanitized
@pytest.mark.parametrize("horizon, limit", [(100, 42), (200, 46), (500, 50)])
def test_the_papers_iterations_and_slope(horizon, limit):
    runs = [solve("ks.ini", f"time.horizon={horizon}", f"time.seed={seed}",
                  NO_CHECK) for seed in range(1, 8)]
    assert 30 < np.median([run["iterations"] for run in runs]) <= limit
    assert -0.94 < np.median([run["sensitivity"]["mean"]["c"] for run in runs]) < -0.89


def test_shipped_lorenz():
    result = solve("lorenz.ini")
    assert result["sensitivity"]["z"]["rho"] == pytest.approx(0.99, rel=0.03)


@pytest.mark.parametrize("arguments", [
    SMALL_KS, [*SMALL_KS, "solver.operator=matrix-free"], [*SMALL_KS, "time.stepper=imex"],
    ["lorenz96_forcing.ini", "time.horizon=10", NO_CHECK], ["rossler.ini"],
    ["lorenz.ini", "time.horizon=6000", "solver.method=pcg", "solver.gamma=0.1", NO_CHECK]])
def test_threads_change_no_bit(arguments):
    files = []
    for threads in (1, 2, 32):
        solve(*arguments, f"resources.threads={threads}", "-o", "run.h5")
        files.append({**datasets("run.h5"), "config": None})
    assert files[0] == files[1] == files[2]


def test_a_small_budget_recomputes_interiors_to_the_same_bits():
    arguments = [*SMALL_KS, "solver.operator=matrix-free"]
    assert solve(*arguments, "resources.memory=2") == solve(*arguments)


def test_auto_operator_follows_rank_and_memory():
    short = ["time.horizon=80", "time.spinup=100", NO_CHECK]
    assert solve("ks.ini", *short)["operator"] == "low-rank"
    assert solve("ks.ini", *short, "resources.memory=3")["operator"] == "matrix-free"
    assert solve("lorenz96.ini", "model.n=80", "time.horizon=4")["operator"] == "dense"


@unsanitized
def test_automatic_modes_are_as_good_as_the_best():
    def iterations(modes):
        return solve("ks.ini", "time.horizon=200", "solver.regularize=before", "solver.gamma=0.01",
                     f"solver.modes={modes}", NO_CHECK)["iterations"]
    assert iterations("auto") <= 1.1 * min(map(iterations, (15, 20, 30, 40, 50)))


@pytest.mark.parametrize("config", ["ks.ini", "ks_equations.ini"])
def test_a_stiff_grid_gets_imex_and_the_explicit_answer(config):
    arguments = [config, "model.n=127", "model.length=32", "time.spinup=100", "time.horizon=20",
                 "solver.modes=4", "-o", "stiff.h5", NO_CHECK]
    implicit = solve(*arguments)
    assert implicit["stepper"] == "imex" and implicit["steps"] < 200
    explicit = solve("stiff.h5", "time.scheme=rk4", "solver.rank_tolerance=0.01")
    assert explicit["steps"] > 10000
    assert_allclose(flat(implicit), flat(explicit), rtol=2e-3)


def test_imex_on_coupled_periodic_fields(tmp_path):
    (tmp_path / "brusselator.ini").write_text(
        "[model]\nn = 48\nlength = 2\n[parameters]\nb = 3\n[equations]\n"
        "u[i]' = 1 + u^2*v - (b + 1)*u + (u[i+1] - 2*u + u[i-1])/dx^2\n"
        "v[i]' = b*u - u^2*v + (v[i+1] - 2*v + v[i-1])/dx^2\n"
        "[objectives]\nv = mean(v)\n[time]\nspinup = 50\nhorizon = 24\nsegment = 3\n"
        "[solver]\ngamma = 0.01\n")
    implicit = solve("brusselator.ini")
    assert implicit["stepper"] == "imex"
    assert_allclose(flat(implicit), flat(solve("brusselator.h5", "time.scheme=rk4")), rtol=2e-3)


@pytest.mark.parametrize("config, case", [("lorenz_equations.ini", CASES[1]),
                                          ("ks_equations.ini", CASES[5])])
def test_typed_models_match_the_built_in_ones(config, case):
    assert_allclose(flat(solve(config, *arguments_of(case))), flat(solve_case(case)), rtol=1e-6)


def test_a_parameter_fields_gradient_sums_to_the_shared_derivative():
    field = flat(solve("lorenz96_forcing.ini", *arguments_of(CASES[7])))
    assert len(field) == 40 and field.std() > 0.01
    assert field.sum() == pytest.approx(flat(solve_case(CASES[7]))[1], rel=1e-6)


def test_the_error_on_a_limit_cycle_falls_with_the_horizon():
    """The ends leave about an objective's range, 7, over T. The slopes are from scipy's DOP853."""
    for horizon in (400, 20000):
        result = solve("vanderpol.ini", f"time.horizon={horizon}", "solver.gamma=0", NO_CHECK)
        assert_allclose(flat(result), [0.111398, 2.170775], rtol=0, atol=7 / horizon)


# The orbit is a circle of radius sqrt(a), whatever its frequency w. So J has the slopes w and a.
HOPF = ("[parameters]\na = 2\nw = 3\n[equations]\nr2 = x^2 + y^2\nx' = (a - r2)*x - w*y\n"
        "y' = (a - r2)*y + w*x\n[objectives]\nJ = w*r2\n")
# The choice of gamma may leave a bias of 0.15%, and that of the horizon one of 0.3%.
AUTOMATIC_BIAS = 4.5e-3


@pytest.mark.parametrize("method", ["auto", "nilss", "lss"])
def test_a_cycle_is_exact_away_from_the_ends(method):
    """The start's error decays by exp(-4) in each segment, and the steps leave (w h)^4 = 1e-9."""
    solve(write("hopf.ini", HOPF), f"solver.method={method}", "solver.gamma=0", "time.segment=1",
          "time.horizon=30", "time.step=0.002", "time.tolerance=1e-12", "sensitivity.form=tangent",
          NO_CHECK)
    with h5py.File("hopf.h5") as file:
        assert_allclose(file["result/shares"][0, :, 10:20].T, [[3, 2]] * 10, rtol=1e-7)


def test_an_oscillator_with_defaults_alone():
    result = solve(write("hopf.ini", HOPF))
    assert result["sensitivity"]["J"] == pytest.approx({"a": 3, "w": 2}, rel=AUTOMATIC_BIAS)
    assert result["warnings"] == []


def test_an_unstable_step_is_an_error_and_no_number():
    done = mss(*SMALL_KS, "time.step=1", "--json", status=1)
    assert "time.step" in done.stderr and done.stdout == ""


OSCILLATOR = "[parameters]\nk = 2\n[equations]\nx' = v\n"


@pytest.mark.parametrize("config, words", [
    (OSCILLATOR + "v' = 0*k", "drifts"),
    (OSCILLATOR + "v' = k*x^2", "blows up"),
    (OSCILLATOR + "v' = log(-k*x)", "domain of f")])
def test_a_system_without_an_attractor_gets_no_number(tmp_path, config, words):
    (tmp_path / "dead.ini").write_text(config)
    for seed in (1, 2, 3):
        done = mss("dead.ini", f"time.seed={seed}", status=1)
        assert words in done.stderr and done.stdout == ""


def test_a_phase_variable_does_not_mislead_the_automatic_segment(tmp_path):
    """The forced response has the mean square 1 / (2 ((k - 1)^2 + 1))."""
    (tmp_path / "forced.ini").write_text(
        OSCILLATOR + "v' = -k*x - v + cos(phase)\nphase' = 1\n[objectives]\nJ = x^2")
    assert flat(solve("forced.ini")) == pytest.approx(-0.25, rel=AUTOMATIC_BIAS)


@unsanitized
def test_a_relaxation_oscillator_is_not_taken_for_a_fixed_point():
    result = solve("vanderpol.ini", "parameters.mu=100", "time.segment=auto", "time.spinup=200",
                   "time.horizon=4000")
    assert result["mean"]["damping"] / 100 == pytest.approx(2.78, rel=0.01)
