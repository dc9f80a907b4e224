"""Ensembles, sweeps and shards, and what the analysis commands do to a file."""
import csv
import json
import os
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import datasets, flat, mss, solve, unsanitized
from runs import (EQUATIONS, KS, LORENZ, SWEEP, attempt, count_moments, differences, in_slices,
                  mocked, refusal, thinned, write)

ENSEMBLE = [*LORENZ, "ensemble.members=8"]
SHORT = ["verify.horizon=5", "verify.trajectories=8", "lyapunov.horizon=10"]


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def groups(path):
    with h5py.File(path, "r") as file:
        return set(file) & {"verify", "spectrum", "lyapunov", "solution"}


def test_member_0_is_the_single_run():
    single, pooled = solve(*LORENZ), solve(*ENSEMBLE)
    with h5py.File("lorenz.h5", "r") as file:
        members = file["study/sensitivity"][0, :, 0]
    assert pooled["members"] == 8 and len(set(members[:, 0])) == 8
    assert list(members[0]) == list(flat(single))


def test_each_point_is_the_run_with_those_parameters():
    own = write("own.ini", EQUATIONS.replace("beta = 8/3", "beta = rho/15"))
    points = solve(own, "sweep.rho=35:10:45", "sweep.sigma=9, 11", "--csv", "a.csv")["points"]
    assert [list(point["parameters"].values()) for point in points] == [
        [35, 9], [35, 11], [45, 9], [45, 11]]
    single = solve(own, "parameters.rho=45", "parameters.sigma=9")
    for field in ("mean", "sensitivity", "gamma", "warnings"):
        assert points[2][field] == single[field]
    table = rows("a.csv")
    assert [float(row["sensitivity"]) for row in table] == [x for p in points for x in flat(p)]
    assert [(row["rho"], row["objective"], row["parameter"]) for row in table[-2:]] == [
        ("45", "energy", "rho"), ("45", "energy", "beta")]


@unsanitized
@pytest.mark.parametrize("method", ["solver.method=nilss", "solver.method=lss"])
def test_a_study_by_another_method_has_its_runs_at_any_thread_count(method):
    solve(*SWEEP, method, "resources.threads=1", "-o", "one.h5")
    solve(*SWEEP, method, "resources.threads=3", "-o", "three.h5")
    assert differences("one.h5", "three.h5") == []
    single = solve(*LORENZ, method, "parameters.rho=45")
    with h5py.File("one.h5", "r") as file:
        assert list(file["study/sensitivity"][1, 0, 0]) == list(flat(single))


def test_a_swept_parameter_never_shares_the_name_of_a_column():
    mss(*LORENZ, "--csv", "a.csv")
    fixed = list(rows("a.csv")[0])
    assert fixed[:8] == ["objective", "parameter", "mean", "mean_error", "sensitivity",
                         "standard_error", "gamma", "status"]
    unused = "".join(f"{name} = 1\n" for name in fixed)
    own = write("own.ini", EQUATIONS.replace("[equations]", unused + "[equations]"))
    mss(own, "sweep.rho=35, 45", *[f"sweep.{name}=7" for name in fixed], "solver.gamma=0.5",
        "sensitivity.parameters=rho", "--csv", "a.csv")
    row = rows("a.csv")[0]
    assert list(row) == ["rho", *[f"sweep.{name}" for name in fixed], *fixed]
    assert (row["sweep.gamma"], row["gamma"], row["status"]) == ("7", "0.5", "done")


def test_a_failing_point_is_marked():
    case = [*LORENZ, "time.spinup=40", "sweep.rho=1e200,40", "sensitivity.parameters=rho"]
    failed, done = solve(*case, "--csv", "a.csv")["points"]
    assert (failed["status"], failed["converged"], done["status"]) == ("failed", False, "done")
    assert failed["sensitivity"] == {"z": {"rho": None}}
    assert "in the spin-up" in failed["warnings"][0]
    assert [(row["status"], bool(row["sensitivity"])) for row in rows("a.csv")] == [
        ("failed", False), ("done", True)]
    table = mss("lorenz.h5")
    assert "failed" in table.stdout and "nan" not in table.stdout and "point 1: " in table.stderr
    assert "every run of the study failed" in mss(*case, "sweep.rho=1e200,2e200", status=1).stderr


def test_submitting_a_shard_again_comes_to_an_end():
    case = [*KS, "ensemble.members=2", "--shard", "1/2", "--restart"]
    mss(*case, "solver.max_iterations=2", status=3)
    assert "cannot help" in mss(*case, "solver.max_iterations=2", status=1).stderr
    mss(*case, "solver.max_iterations=3", status=3)
    mss(*case)


def test_unconverged_runs_are_repeated_with_a_higher_limit():
    case = [*KS, "ensemble.members=2"]
    mss(*case, "-o", "whole.h5")
    done = mss(*case, "solver.max_iterations=2", "--csv", "a.csv", status=3)
    assert "2 of the study's runs did not converge" in done.stderr
    assert {(row["status"], row["sensitivity"]) for row in rows("a.csv")} == {("unconverged", "")}
    mss("ks.h5", "solver.max_iterations=1000", "-o", "more.h5")
    mss("merge", "ks.h5", "more.h5")
    assert differences("more.h5", "whole.h5") == differences("merged.h5", "whole.h5") == []


@unsanitized
def test_restart_from_every_pause():
    case = [*SWEEP, "time.spinup=1", "time.horizon=4.5"]
    mss(*case, "-o", "whole.h5", "resources.threads=1")
    active = [any(name.startswith("active") for name in datasets("sliced.h5"))
              for _ in in_slices(*case)]
    assert any(active) and differences("sliced.h5", "whole.h5") == []


def test_restart_after_a_signal():
    moments = count_moments(*SWEEP, "resources.threads=1")
    for share in (0.1, 0.4, 0.7):
        done = mss(*SWEEP, "--force", "--json", "resources.threads=1", status=3,
                   env=mocked(signal=signal.SIGUSR1, at=share * moments))
        last = json.loads(done.stdout)["points"][-1]
        assert last["status"] == "pending" and not last["converged"]
        mss("lorenz.h5", "resources.threads=3")
        assert differences("lorenz.h5", "whole.h5") == []


@pytest.mark.parametrize("case, change, said, keeps_old", thinned([
    (SWEEP, "sweep.rho=30,45,40,35", "4 of the study's 8 runs", False),
    ([*LORENZ, "sweep.rho=35, 45"], "ensemble.members=2", "reused", False),
    (SWEEP, "ensemble.members=1", "reused", True),
    (SWEEP, "solver.gamma=1", "nothing is reused", True),
    (ENSEMBLE, "ensemble.members=1", "nothing is reused", True),
    (["own.ini", "sweep.sigma=9, 11"], "parameters.rho=4*sigma", "nothing is reused", True),
]), ids=lambda value: value if isinstance(value, str) and "=" in value else "")
def test_a_changed_study_equals_a_fresh_one(case, change, said, keeps_old):
    write("own.ini", EQUATIONS)
    mss(*case, change, "-o", "fresh.h5")
    mss(*case, "-o", "a.h5")
    assert said in mss("a.h5", change).stderr
    assert differences("a.h5", "fresh.h5") == []
    assert os.path.exists("a.1.h5") == keeps_old


@pytest.mark.parametrize("case, shards", [(SWEEP, ["0/3", "1/3", "2/3"]),
                                          ([*LORENZ, "ensemble.members=2"], ["3/3", "2/3", "1/3"])])
def test_shards_merge_to_the_same_bits(case, shards):
    whole = mss(*case, "--json", "--csv", "whole.csv").stdout
    os.rename("lorenz.h5", "whole.h5")
    for shard in shards:
        mss(*case, "--shard", shard, "--restart")
    files = [f"lorenz.shard-{shard.replace('/', '-of-')}.h5" for shard in shards]
    assert mss("merge", *files, files[0], "--json", "--csv", "a.csv").stdout == whole
    assert datasets("lorenz.h5") == datasets("whole.h5")
    assert rows("a.csv") == rows("whole.csv")
    assert "in none of these files" in mss("merge", *files[:2], "-o", "part.h5", status=3).stderr
    mss("part.h5")
    assert datasets("part.h5") == datasets("whole.h5")


def test_merge_refuses_what_does_not_belong():
    mss(*SWEEP, "--shard", "1/2", "-o", "a.h5")
    for change in ("time.seed=2", "parameters.sigma=11", "ensemble.members=3", "solver.gamma=1"):
        mss(*SWEEP, change, "--shard", "2/2", "-o", "b.h5", "--force")
        assert "different studies" in refusal("merge", "a.h5", "b.h5", status=2)
    mss(*LORENZ)
    assert "holds no study" in refusal("merge", "a.h5", "lorenz.h5", status=2)
    assert "absent.h5" in refusal("merge", "a.h5", "absent.h5", status=2)
    assert not os.path.exists("merged.h5")


def test_analyses_add_to_a_file():
    mss(*LORENZ, *SHORT, "-o", "plain.h5")
    mss("plain.h5", "-o", "a.h5")
    for command, field in (("lyapunov", "exponents"), ("verify", "finite_difference"),
                           ("spectrum", "spectrum")):
        assert json.loads(mss(command, "a.h5", "--json").stdout)[field]
        assert "nan" not in mss(command, "a.h5", "verify.windows=yes").stdout
    mss("a.h5")
    assert {name.split("/")[0] for name in differences("a.h5", "plain.h5")} == {
        "lyapunov", "verify", "spectrum", "result"}
    assert "result/sensitivity" not in differences("a.h5", "plain.h5")
    mss("a.h5", "solver.gamma=1")
    assert groups("a.h5") == {"lyapunov", "solution"}
    assert groups("a.1.h5") == {"lyapunov", "verify", "spectrum", "solution"}


def test_lyapunov_neither_needs_nor_destroys_an_answer():
    alone = solve("lyapunov", *LORENZ, *SHORT)
    assert groups("lorenz.h5") == {"lyapunov"}
    mss("lorenz.h5")
    assert solve("lyapunov", "lorenz.h5", "--restart") == alone
    mss("lyapunov", "lorenz.h5", "solver.gamma=1")
    assert groups("lorenz.1.h5") == {"lyapunov", "solution"}


@pytest.mark.parametrize("case", [[], ["ensemble.members=2"]], ids=["single", "ensemble"])
@pytest.mark.parametrize("command, less", [
    ("verify", "verify.horizon=5"), ("lyapunov", "lyapunov.horizon=5"),
    ("lyapunov", "lyapunov.count=1")])
def test_the_sharper_finding_is_never_lost(command, less, case):
    mss(command, *LORENZ, *SHORT, *case)
    mss(command, "lorenz.h5", f"{command}.horizon=200")
    mss(command, "lorenz.h5")
    assert not os.path.exists("lorenz.1.h5")
    sharper = datasets("lorenz.h5")
    assert "moved the older lorenz.h5" in mss(command, "lorenz.h5", less).stderr
    kept = datasets("lorenz.1.h5")
    assert all(kept[name] == sharper[name] for name in sharper if name.startswith(command))


def test_verify_takes_an_ensemble():
    pooled = solve(*ENSEMBLE, *SHORT)
    verified = solve("verify", "lorenz.h5", "--restart")
    assert verified["sensitivity"] == pooled["sensitivity"]
    assert np.isfinite(flat(verified, "finite_difference")).all()
    assert {"verify/horizon", "verify/trajectories", "verify/verdict"} < set(datasets("lorenz.h5"))


@pytest.mark.parametrize("command, field", [("verify", "finite_difference"),
                                            ("lyapunov", "exponents")])
def test_a_stopped_analysis_does_not_print_older_findings(command, field):
    mss(*LORENZ, *SHORT)
    mss(command, "lorenz.h5")
    Path("before.h5").write_bytes(Path("lorenz.h5").read_bytes())
    done = attempt(command, "lorenz.h5", f"{command}.horizon=1e6", "output.wall_time=1e-9",
                   "--json")
    assert done.returncode == 3 and "a restart continues it" in done.stderr
    assert json.loads(done.stdout)[field] in ([], {"z": dict.fromkeys(["sigma", "rho", "beta"])})
    assert all(name.startswith(f"{command}/work/")
               for name in differences("lorenz.h5", "before.h5"))
