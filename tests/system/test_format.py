"""Files of every released format version still open, whole, and go on. Never rewrite a fixture."""
import shutil

import h5py
import pytest
from conftest import ROOT, datasets, flat, solve
from numpy.testing import assert_allclose


def fixture(name):
    shutil.copy(ROOT / "tests" / "fixtures" / name, name)
    with h5py.File(name) as file:
        assert file.attrs["format_version"] == int(name[1:name.index("_")])
    return name


def test_a_result_of_version_1():
    old = datasets(fixture("v1_result.h5"))
    assert_allclose(flat(solve("v1_result.h5", "-o", "copy.h5")),
                    [0.23870697472881677, 0.99047635277816737, -1.753153738036785], rtol=1e-9)
    new = datasets("copy.h5")
    # Its one warning is of a short trajectory, which the check makes needless.
    assert b"trajectory is short" in h5py.File("copy.h5")["answer/doubts"][0]
    assert all(new[name][0] == old[name][0] for name in old if name != "result/warnings")
    kept = [name for name in old if name.startswith(("trajectory", "operator", "forcing"))]
    assert all(new[name] == old[name] for name in kept)


def test_a_result_of_version_1_can_be_extended():
    old = datasets(fixture("v1_result.h5"))["trajectory/states"][1]
    longer = solve("v1_result.h5", "time.horizon=300")
    assert datasets("v1_result.h5")["trajectory/states"][1].startswith(old)
    assert longer["sensitivity"]["z"]["rho"] == pytest.approx(0.99, rel=0.1)


def test_a_checkpoint_of_version_1_ends_as_its_unbroken_run_did():
    result = solve(fixture("v1_stopped.h5"), "solver.max_iterations=1000")
    assert result["sensitivity"]["u"]["F"] == pytest.approx(0.072427549930293683, rel=1e-7)


def test_a_study_of_version_1():
    """Its first point failed for being steady, and is now done again."""
    steady, done = solve(fixture("v1_study.h5"))["points"]
    assert (steady["motion"], done["motion"]) == ("steady", "chaotic")
    assert done["parameters"] == {"rho": 40}
    assert done["sensitivity"]["z"]["rho"] == pytest.approx(0.9904337821378365, rel=1e-14)


def test_a_checkpoint_of_two_systems_that_iterate_side_by_side():
    result = solve(fixture("v1_side_by_side.h5"), "solver.max_iterations=1000")
    assert_allclose(flat(result), [0.07136363257160151, 2.3144818495118913], rtol=1e-7)


def test_a_result_without_its_operator_keeps_its_sample_and_takes_another_gamma():
    old = datasets(fixture("v1_no_operator.h5"))
    assert "operator/B" not in old
    result = solve("v1_no_operator.h5", "solver.gamma=0.1")
    assert_allclose(flat(result), [0.05073300988230079, 1.5777433291782261], rtol=1e-7)
    assert datasets("v1_no_operator.h5")["sample/states"] == old["sample/states"]


@pytest.mark.parametrize("name, groups", [
    ("v1_analysed.h5", ("result/", "quick/", "verify/", "lyapunov/", "solution/", "sample/")),
    ("v1_verified_sweep.h5", ("points/", "study/", "quick/", "verify/"))])
def test_the_findings_of_release_1_1_are_kept(name, groups):
    old = datasets(fixture(name))
    solve(name, "-o", "copy.h5")
    new = datasets("copy.h5")
    findings = [path for path in old if path.startswith(groups) and "/work/" not in path]
    assert len(findings) > 30
    # The gradient is combined from them again, and the verdicts take its shape.
    assert [path for path in findings
            if new.get(path)["verdict" in path:] != old[path]["verdict" in path:]
            and "gradient" not in path] == []


@pytest.mark.parametrize("name, command, group", [
    ("v1_checked.h5", [], "quick/"), ("v1_noisy.h5", [], "quick/"), ("v1_orbit.h5", [], "orbit/"),
    ("v1_fit.h5", ["fit"], "fit/")])
def test_the_files_of_release_1_2_are_kept(name, command, group):
    old = datasets(fixture(name))
    solve(*command, name, "-o", "copy.h5")
    new = datasets("copy.h5")
    assert any(path.startswith(group) for path in old)
    assert [path for path in old if new.get(path) != old[path]
            and not path.startswith(("timing/", "config"))] == []
