"""A run that is stopped, continued or changed ends with the bits of one that was not."""
import errno
import json
import os
import random
import signal
from pathlib import Path

import h5py
import pytest
from conftest import NO_CHECK, SANITIZED, datasets, flat, mss, solve, unsanitized
from runs import (EQUATIONS, KS, LORENZ, attempt, count_moments, differences, in_slices, mocked,
                  refusal, thinned, write)

PCG = [*LORENZ, "solver.method=pcg", "solver.tolerance=1e-2"]
METHODS = {
    "dense-direct": LORENZ,
    "tangent-form": [*LORENZ, "sensitivity.form=tangent", "solver.gamma=0.1", "time.stepper=rk4"],
    "auto-gamma-pcg": PCG,
    "auto-segment": ["lorenz.ini", "time.segment=auto", "time.spinup=2", "time.horizon=9.7",
                     NO_CHECK],
    "no-preconditioner": [*PCG, "solver.preconditioner=none", "solver.gamma=10",
                          "solver.reorthogonalize=yes"],
    "global": [*KS, "solver.preconditioner=global", "solver.regularize=before", "solver.gamma=1"],
    "matrix-free": [*KS, "solver.operator=matrix-free", "solver.gamma=1"],
    "low-rank-pcg": [*KS, "solver.operator=low-rank", "solver.reorthogonalize=yes",
                     "solver.gamma=1"],
    "low-rank-direct": [*KS, "solver.operator=auto", "model.n=55", "model.length=40",
                        "solver.method=direct", "solver.modes=auto", "solver.sweeps=auto"],
    "imex": [*KS, "time.stepper=imex", "solver.method=direct"],
    "imex-sweeps": [*KS, "time.scheme=imex", "solver.method=direct"],
    "auto-stiff": [*KS, "model.n=95", "solver.method=direct"],
    "many-parameters": ["lorenz96_forcing.ini", "model.n=10", "time.spinup=1", "time.horizon=5",
                        NO_CHECK],
}


def methods(*sanitized):
    return pytest.mark.parametrize("case", [
        pytest.param(case, id=name, marks=() if name in sanitized else unsanitized)
        for name, case in METHODS.items()])


def stage_of(path):
    with h5py.File(path, "r") as file:
        return next(name for name in ("solver", "preconditioner", "operator", "trajectory/states",
                                      "trajectory") if name in file)


@methods("imex")
def test_restart_from_every_pause(case):
    mss(*case, "-o", "whole.h5")
    stages = {stage_of("sliced.h5") for _ in in_slices(*case)}
    assert stages >= {"trajectory", "trajectory/states", "operator"}
    assert differences("sliced.h5", "whole.h5") == []
    assert sorted(os.listdir()) == ["sliced.h5", "whole.h5"]


@methods("auto-gamma-pcg", "auto-segment", "global", "low-rank-pcg", "low-rank-direct")
def test_checkpoints_at_every_chance_change_nothing(case):
    whole = solve(*case, "-o", "a.h5", "resources.threads=1")
    paused = solve(*case, "-o", "b.h5", "resources.threads=3", "output.checkpoint_every=0",
                   env=mocked())
    assert differences("a.h5", "b.h5") == []
    assert paused["applications"] == whole["applications"]


@methods("matrix-free", "many-parameters")
def test_restart_after_a_signal(case):
    moments, seeded = count_moments(*case, "resources.threads=1"), random.Random(1)
    rounds = int(os.environ.get("MSS_TEST_ROUNDS", 3 if SANITIZED else 6))
    stops = 0
    for turn in range(rounds):
        number = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)[turn % 3]
        moment = 1 + int(moments * (turn + seeded.random()) / rounds)
        done = attempt(*case, "-o", "a.h5", "--force", f"resources.threads={1 + turn % 2}",
                       env=mocked(signal=number, at=moment))
        assert done.returncode in (0, 3), done.stderr
        stops += "stopped on request; the checkpoint is written" in done.stderr
        mss("a.h5", "resources.threads=2", env=mocked())
        assert differences("a.h5", "whole.h5") == [], moment
    assert stops > 0


def test_a_failed_solve_keeps_the_linearisation():
    case = [*LORENZ, "time.horizon=200", "time.segment=50", "time.step=0.01"]
    mss(*case, status=1)
    assert "the dense operator of 4 segments" in mss("lorenz.h5", status=1).stderr


RING = ["lorenz96.ini", "model.n=12", "time.spinup=0", "time.segment=0.25", "time.horizon=50",
        "output.sample_length=0"]


@pytest.mark.parametrize("keys, path", thinned([
    ([], "operator/B"), (["solver.method=lss"], "forcing/lss/intervals"),
    (["solver.method=nilss", "solver.modes=11"], "nilss/work/transfers"),
    (["solver.operator=matrix-free", "solver.gamma=10"], "forcing/g")]))
def test_a_checkpoint_holds_only_the_work_that_is_done(keys, path):
    mss(*RING, *keys, "output.keep_operator=yes", "-o", "whole.h5")
    for _ in in_slices(*RING, *keys):
        with h5py.File("sliced.h5") as file:
            if path in file and file[path].size:
                break
    early, whole = datasets("sliced.h5"), datasets("whole.h5")
    large = [name for name in {*early} & {*whole} if len(whole[name][1]) >= 8 * 200]
    assert path in large and early["trajectory/segment_count"] == whole["trajectory/segment_count"]
    # Of the 200 segments, the trajectory may have run ahead over 32.
    assert [name for name in large if len(early[name][1]) > len(whole[name][1]) / 5] == []
    mss("sliced.h5", "output.wall_time=none", "output.keep_operator=yes")
    assert differences("sliced.h5", "whole.h5") == []


def test_a_checkpoint_holds_only_the_systems_that_are_begun():
    mss(*PCG, "solver.max_iterations=2", status=3)
    with h5py.File("lorenz.h5") as file:
        assert (len(file["solver/gammas"]), len(file["solver/solutions"])) == (7, 1)


@pytest.mark.parametrize("case, has_operator", thinned([
    (LORENZ, True), (KS, False), ([*LORENZ, "solver.method=nilss"], False),
    ([*LORENZ, "solver.method=lss"], False), (METHODS["many-parameters"], False),
    ([*METHODS["matrix-free"], "output.keep_operator=yes"], False)]))
def test_showing_a_finished_file_computes_and_writes_nothing(case, has_operator):
    """An integration would fail on these states, and a solve would find another answer."""
    first = solve(*case, "-o", "a.h5")
    with h5py.File("a.h5", "r+") as file:
        assert ("operator/B" in file) == has_operator
        assert file["result/applications"][()] == first["applications"] > 0
        file["trajectory/states"][...] = 1e200
        for name in "solver/solutions", "nilss/work/transfers", "lss/shares":
            if name in file:
                file[name][...] = 0
    before = Path("a.h5").read_bytes()
    shown = json.loads(mss("a.h5", "--json", env=mocked(call="rename", errno=errno.EIO)).stdout)
    assert {**shown, "seconds": None} == {**first, "seconds": None}
    assert Path("a.h5").read_bytes() == before


def test_a_stop_leaves_a_finished_file_its_answer():
    first = solve(*KS, "-o", "a.h5")
    mss("a.h5", "output.keep_operator=yes", status=3, env=mocked(signal=signal.SIGTERM, at=1))
    with h5py.File("a.h5") as file:
        assert file["result/sensitivity"][()].ravel().tolist() == flat(first).tolist()
    assert json.loads(mss("a.h5", "output.keep_operator=yes", "--json").stdout)[
        "applications"] == first["applications"]
    mss(*KS, "output.keep_operator=yes", "-o", "fresh.h5")
    assert differences("a.h5", "fresh.h5") == []


@pytest.mark.parametrize("case", [KS, [*KS, "solver.reorthogonalize=yes"], PCG])
def test_restart_from_the_iteration_limit(case):
    mss(*case, "-o", "whole.h5")
    done = mss(*case, "-o", "a.h5", "solver.max_iterations=2", "--json", status=3)
    stopped = json.loads(done.stdout)
    assert "did not converge" in done.stderr and "solver.max_iterations" in done.stderr
    assert not stopped["converged"] and stopped["iterations"] == 2
    assert {x for row in stopped["sensitivity"].values() for x in row.values()} == {None}
    assert "did not converge" in mss("a.h5", status=3).stderr
    assert "the solve so far" in mss("a.h5", "solver.max_iterations=1000").stderr
    assert differences("a.h5", "whole.h5") == []


ONE = [*LORENZ, "sensitivity.parameters=rho"]
MEAN = [*KS, "sensitivity.objectives=mean_square"]
FIELD = METHODS["many-parameters"]


@pytest.mark.parametrize("case, change, last_reused, work", thinned([
    (LORENZ, "time.horizon=12", "the preconditioner", 0.4),
    (METHODS["low-rank-direct"], "time.horizon=24", "the preconditioner", 0.5),
    (METHODS["imex"], "time.horizon=24", "the preconditioner", 0.5),
    (METHODS["matrix-free"], "time.horizon=24", "the preconditioner", 0.99),
    (METHODS["global"], "time.horizon=24", "operator of 8 segments", 0.5),
    (LORENZ, "solver.gamma=0.01", "the preconditioner", 0),
    (KS, "solver.gamma=0.01", "the preconditioner", 0),
    (KS, "solver.method=direct", "the preconditioner", 0),
    (KS, "solver.modes=3", "operator of 10 segments", 0),
    (KS, "solver.operator=low-rank", "the trajectory to t = 20", 0.99),
    (ONE, "sensitivity.parameters=beta,rho", "the preconditioner", 0.2),
    (LORENZ, "sensitivity.parameters=beta", "the preconditioner", 0),
    (MEAN, "sensitivity.objectives=all", "the preconditioner", 0.05),
    (FIELD, "sensitivity.form=tangent", "the preconditioner", 0.5),
    (LORENZ, "time.step=0.01", "the trajectory to t = 9", 1),
    (KS, "time.scheme=imex", "the trajectory to t = 20", 1),
    (LORENZ, "output.checkpoint_every=5", "the solution", 1),
]), ids=lambda value: value if isinstance(value, str) and "." in value else "")
def test_a_changed_key_reuses_what_is_valid(case, change, last_reused, work):
    case = [*case, "output.keep_operator=yes"]
    fresh = solve(*case, change, "-o", "fresh.h5")
    mss(*case, "-o", "a.h5")
    done = mss("a.h5", change, "--json")
    assert "reused from a.h5: the trajectory to" in done.stderr
    assert f"{last_reused}\n" in done.stderr
    assert differences("a.h5", "fresh.h5") == []
    assert json.loads(done.stdout)["applications"] <= work * fresh["applications"]
    assert sorted(os.listdir()) == ["a.h5", "fresh.h5"]


@pytest.mark.parametrize("case, kept", thinned([
    (KS, False), (LORENZ, True), ([*KS, "time.step=0.002"], True),
    ([*LORENZ, "output.keep_operator=no"], False)]))
def test_a_finished_file_has_its_operator_only_if_that_is_costly_or_small(case, kept):
    mss(*case, "-o", "a.h5")
    with h5py.File("a.h5") as file:
        assert ("operator/B" in file) == kept and "preconditioner/U" in file
    done = mss("a.h5", "solver.gamma=0.01")
    assert ("operator of" in done.stderr) == kept and "the preconditioner" in done.stderr
    mss(*case, "solver.gamma=0.01", "-o", "fresh.h5")
    assert differences("a.h5", "fresh.h5") == []


@pytest.mark.parametrize("case, change", thinned([
    (LORENZ, "time.horizon=6"), (LORENZ, "time.horizon=2"), (METHODS["imex"], "time.step=0.1"),
    (METHODS["auto-segment"], "time.horizon=12.3"), (LORENZ, "parameters.rho=41"),
    (LORENZ, "time.initial=1 2 3"), (LORENZ, "time.seed=2"), (LORENZ, "time.segment=1"),
    (LORENZ, "ensemble.members=2"), (KS, "model.n=25"),
    (["own.ini"], "equations.z'=x*y - 2*z"),
]), ids=lambda value: value if isinstance(value, str) else "")
def test_a_trajectory_that_is_not_continued_is_kept(case, change):
    write("own.ini", EQUATIONS)
    mss(*case, change, "-o", "fresh.h5")
    mss(*case, "-o", "a.h5")
    before = Path("a.h5").read_bytes()
    assert "moved the older a.h5 to a.1.h5" in mss(*case, change, "-o", "a.h5", "--restart").stderr
    assert differences("a.h5", "fresh.h5") == []
    assert Path("a.1.h5").read_bytes() == before


def test_older_files_get_numbers():
    kept = []
    for seed in (1, 2, 3):
        mss(*LORENZ, f"time.seed={seed}")
        kept.append(Path("lorenz.h5").read_bytes())
    mss(*LORENZ, "--force")
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {
        "lorenz.1.h5": kept[0], "lorenz.2.h5": kept[1], "lorenz.h5": kept[0]}


def test_another_output_leaves_the_source_alone():
    mss(*LORENZ)
    before = Path("lorenz.h5").read_bytes()
    assert "reused from lorenz.h5" in mss("lorenz.h5", "solver.gamma=1", "-o", "b.h5").stderr
    assert Path("lorenz.h5").read_bytes() == before
    assert "the solution" in mss("b.h5").stderr


def test_a_change_that_fails_leaves_the_old_answer():
    mss(*LORENZ)
    before = Path("lorenz.h5").read_bytes()
    mss("lorenz.h5", "parameters.rho=1e200", "time.spinup=50", status=1)
    mss("lorenz.h5", "time.horizon=9.1", status=2)
    assert Path("lorenz.h5").read_bytes() == before


def test_the_file_needs_nothing_else():
    write("in/start.txt", "1 2 30")
    mss(write("in/own.ini", EQUATIONS + "initial = start.txt\n"), "-o", "whole.h5")
    mss("in/own.ini", "output.wall_time=1e-9", status=3)
    for path in Path("in").iterdir():
        path.unlink()
    mss("own.h5", "output.wall_time=none")
    with h5py.File("own.h5", "r") as file:
        mss(write("stored.ini", file["config"].asstr()[()]))
    assert differences("own.h5", "whole.h5") == differences("stored.h5", "whole.h5") == []


def test_a_restart_cannot_start_from_its_own_output():
    mss(*LORENZ)
    assert "would overwrite" in refusal(*LORENZ, "time.initial=lorenz.h5", "--restart", status=2)
