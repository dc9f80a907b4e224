"""Checks keep their bits over threads, pauses, shards and continuations."""
import json

import h5py
import pytest
from conftest import NO_CHECK, SANITIZED, flat, mss, solve, unsanitized
from runs import LORENZ, differences, in_slices, mocked

ONE = [*LORENZ, "sensitivity.parameters=rho"]
SWEEP = [*ONE, "sweep.rho=35, 45", "ensemble.members=2"]
FIELD = ["lorenz96_forcing.ini", "model.n=6", "time.horizon=4", "time.segment=0.5", "time.spinup=4"]
PATIENT = ["verify.horizon=600", "verify.trajectories=8"]


PAUSED = {"given-start": ["verify", *ONE, *PATIENT, "time.initial=1,1,30"],
          "quick": [*ONE, "verify.quick=auto"], "quick-sweep": [*SWEEP, "verify.quick=auto"],
          "lengthened": ["lorenz.ini", "parameters.rho=23.5", "time.initial=1,5,10",
                         "sensitivity.parameters=rho", "solver.method=differences"],
          "field": [*FIELD, "verify.quick=auto"],
          "sweep": ["verify", *SWEEP, *PATIENT],
          "ensemble": ["verify", *ONE, *PATIENT, "ensemble.members=2"]}


@pytest.mark.parametrize("name", [*PAUSED][:1] if SANITIZED else PAUSED)
def test_restart_from_every_pause(name):
    case = PAUSED[name]
    mss(*case, "-o", "whole.h5", "resources.threads=1")
    assert len(list(in_slices(*case))) > 3 and differences("sliced.h5", "whole.h5") == []


@pytest.mark.parametrize("case", [ONE, SWEEP], ids=["single", "sweep"])
def test_verify_goes_on_to_a_smaller_error(case):
    first = solve("verify", *case, *PATIENT, "-o", "a.h5")
    longer = solve("verify", "a.h5", "verify.horizon=5000", "--restart")
    direct = solve("verify", *case, *PATIENT, "verify.horizon=5000", "-o", "b.h5")
    for before, after, whole in zip(*(x.get("points", [x]) for x in (first, longer, direct))):
        assert flat(after, "gradient") == pytest.approx(flat(whole, "gradient"), rel=1e-5)
        errors = [flat(result, "finite_difference_error") for result in (before, after)]
        assert errors[1] < errors[0] / 1.5
    again = solve("verify", "a.h5", PATIENT[0], "--restart")
    assert {**again, "file": None} == {**first, "file": None}


def test_verify_ends_at_the_accuracy():
    """The mean of this system is smooth, so that more work does help."""
    case = ["lorenz96.ini", "sensitivity.objectives=mean_square", "time.horizon=2", NO_CHECK]
    spent = []
    for accuracy in (0.05, 0.002):
        result = solve("verify", *case, f"verify.accuracy={accuracy}", "-o", "a.h5", "--restart")
        slope = flat(result, "finite_difference")
        assert flat(result, "finite_difference_error") <= accuracy * slope
        with h5py.File("a.h5") as file:
            spent.append(file["verify/work/probes/account"][1])
    assert spent[0] < spent[1]


def test_a_stopped_verify_prints_its_best_answer_so_far():
    mss(*ONE, "-o", "a.h5")
    for _ in range(50):
        result = solve("verify", "a.h5", "--restart", "output.wall_time=1e-9", status=3,
                       env=mocked())
        if result["gradient_error"]["z"]["rho"] is not None:
            break
    error = flat(result, "gradient_error") + 0.003
    assert abs(flat(result, "gradient") - 0.986) < 3 * error < 0.1


@pytest.mark.parametrize("case", [ONE, SWEEP], ids=["single", "sweep"])
def test_an_unchecked_file_gets_its_check_later(case):
    mss(*case, "-o", "a.h5")
    assert "nothing is reused" not in mss("a.h5", "verify.quick=auto").stderr
    mss(*case, "verify.quick=auto", "-o", "b.h5")
    assert differences("a.h5", "b.h5") == []


def test_another_gamma_keeps_the_check_and_another_step_renews_it():
    mss(*ONE, "verify.quick=auto", "-o", "a.h5")
    assert json.loads(mss("a.h5", "solver.gamma=1", "--json", "--timing").stdout)[
        "seconds"].get("brute force") is None
    assert flat(solve("a.h5", "verify.step=0.1", "--restart"), "gradient_step") == 4


@unsanitized
def test_shards_carry_their_checks():
    mss(*SWEEP, "verify.quick=auto", "-o", "whole.h5")
    for shard in (1, 2, 3):
        mss(*SWEEP, "verify.quick=auto", "--shard", f"{shard}/3", "-o", f"{shard}.h5")
    mss("merge", "1.h5", "2.h5", "3.h5", "-o", "merged.h5")
    assert differences("merged.h5", "whole.h5") == []
    single = solve(*ONE, "parameters.rho=45", "verify.quick=auto", "-o", "single.h5")
    with h5py.File("single.h5") as one, h5py.File("merged.h5") as merged:
        assert merged["quick/slope"][1] == one["quick/slope"][:]
        assert abs(merged["points/gradient"][1] - flat(single, "gradient")) < 0.01
