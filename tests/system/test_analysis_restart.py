"""Analyses and other long stages go on after any pause, and end with the same file."""
import signal

import h5py
import pytest
from conftest import mss, unsanitized
from runs import KS, LORENZ, SWEEP, attempt, count_moments, differences, mocked

TINY = [*LORENZ, "time.horizon=2"]
BRIEF = ["verify.horizon=10", "verify.trajectories=8", "sensitivity.parameters=rho"]
INSTANT = "output.wall_time=1e-9"

# Each has a stored array which shows that the signal came within its work.
CASES = {
    "vectors": (["lyapunov", *TINY, "lyapunov.horizon=5", "lyapunov.vectors=yes"],
                "lyapunov/work/vectors/carried"),
    "ensemble": (["lyapunov", *TINY, "lyapunov.horizon=5", "ensemble.members=2"],
                 "lyapunov/attractor/work/0/trajectory/spinup_state"),
    "windows": (["verify", *TINY, *BRIEF, "verify.windows=yes"],
                "verify/windows/work/windows/values"),
    "sweep": (["verify", *SWEEP, "time.horizon=2", *BRIEF], "verify/work/rows/outcome"),
}


def has(path):
    with h5py.File("a.h5", "r") as file:
        return path in file


def pause_until(path, *case):
    """Runs into a.h5 by the smallest steps, until the file has this dataset."""
    for _ in range(100):
        mss(*case, "-o", "a.h5", "--restart", INSTANT, status=3, env=mocked())
        if has(path):
            return
    pytest.fail(f"no checkpoint has {path}")


@pytest.mark.parametrize("name", CASES)
def test_signals_and_pauses_change_nothing(name):
    case, stored = CASES[name]
    moments = count_moments(*case, "resources.threads=1")
    again = [*case, "-o", "a.h5", "--restart", "resources.threads=1"]
    done = mss(*again, status=3, env=mocked(signal=signal.SIGTERM, at=0.7 * moments))
    assert "a restart continues it" in done.stderr and has(stored)
    attempt(*again, INSTANT, env=mocked())
    mss(*again, "resources.threads=2", env=mocked())
    assert differences("a.h5", "whole.h5") == []
    assert not any(map(has, ["lyapunov/work", "lyapunov/attractor", "verify/work/rows",
                             "verify/windows/work", "active"]))


@pytest.mark.parametrize("limit, stored", [(1, "spectrum/work/plain/basis"),
                                           (100, "spectrum/work/matrix")])
def test_spectra_go_on_from_every_pause(limit, stored):
    case = ["spectrum", *TINY, "time.horizon=1", "sensitivity.form=tangent",
            f"spectrum.dense_limit={limit}"]
    mss(*case, "-o", "whole.h5", env=mocked())
    mss(*case[1:], "-o", "a.h5", env=mocked())
    pause_until(stored, *case)
    mss(*case, "-o", "a.h5", "--restart", "output.checkpoint_every=0", env=mocked())
    assert differences("a.h5", "whole.h5") == []
    assert not has("spectrum/work")


@unsanitized
@pytest.mark.parametrize("case, stored", [
    ([*KS, "solver.preconditioner=global", "solver.gamma=1", "solver.tolerance=0.5"],
     "preconditioner/work/left"),
    ([*KS, "solver.method=nilss"], "nilss/work/trial/vectors")], ids=["global", "nilss"])
def test_stages_of_the_answer_keep_their_work(case, stored):
    case = [*case, "time.spinup=0", "time.horizon=6"]
    mss(*case, "-o", "whole.h5", env=mocked())
    pause_until(stored, *case)
    mss(*case, "-o", "a.h5", "--restart", "output.checkpoint_every=0", env=mocked())
    assert differences("a.h5", "whole.h5") == []


def test_work_is_checked_and_yields_to_other_keys():
    case, counter = ["lyapunov", *TINY, "time.spinup=0"], "lyapunov/work/exponents/march/launched"
    pause_until(counter, *case, "lyapunov.horizon=5")
    mss("lyapunov", "a.h5", status=3, env=mocked())
    with h5py.File("a.h5", "r+") as file:
        assert file[counter][()] == 2
        file[counter][()] = 10 ** 6
    assert counter in mss("lyapunov", "a.h5", status=1).stderr
    mss(*case, "lyapunov.horizon=6", "-o", "a.h5", "--restart", env=mocked())
    mss(*case, "lyapunov.horizon=6", "-o", "whole.h5", env=mocked())
    assert differences("a.h5", "whole.h5") == []
