"""Kills, full disks, other writers, damaged files and too little memory."""
import contextlib
import ctypes
import errno
import functools
import json
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import PROGRAM, ROOT, SANITIZED, datasets, flat, mss, python_only, solve, unsanitized
from runs import KS, LORENZ, SWEEP, attempt, differences, mocked, refusal, write

OFTEN = ["output.checkpoint_every=0", "resources.threads=1"]
DEFAULT = [*LORENZ, "verify.quick=auto"]
ENDLESS = [*LORENZ, "time.spinup=4e8"]


def limited(kind, size):
    return {"preexec_fn": lambda: resource.setrlimit(kind, (size, size))}


def count_calls(call, *arguments, status=0):
    """Runs into whole.h5, and returns how often the program has called that function."""
    mss(*arguments, "-o", "whole.h5", "--force", status=status,
        env=mocked(count="moments", call=call))
    return int(Path("moments").read_text())


def spread(moments, count):
    """One of the moments from each of `count` equal parts."""
    assert moments >= count
    seeded = random.Random(6)
    return [1 + int(moments * (turn + seeded.random()) / count) for turn in range(count)]


def failed_calls():
    """The functions that the mock has failed, with log="faults", since this was last asked."""
    Path("faults").touch()
    calls = set(Path("faults").read_text().split())
    os.remove("faults")
    return calls


def is_amid_check(path):
    with h5py.File(path, "r") as file:
        assert b"[model]" in file["config"][()]
        return any("quick/work" in name for name in datasets(path))


@pytest.mark.parametrize("case, kills", [
    (KS, 20), ([*SWEEP, "ensemble.members=1", "time.spinup=1", "time.horizon=2"], 8)],
    ids=["single", "study"])
def test_sigkill_loses_nothing(case, kills):
    """Each kill comes within a write, when the most is at stake."""
    case, amid_check, drafts = [*case, "verify.quick=auto"], 0, 0
    writes = count_calls("pwrite", *case, *OFTEN)
    os.mkdir("out")
    for turn, moment in enumerate([*spread(writes, 1 if SANITIZED else kills), writes]):
        no_locks = turn % 2
        mss(*case, *OFTEN, "-o", "out/a.h5", status=-signal.SIGKILL,
            env=mocked(signal=signal.SIGKILL, call="pwrite", at=moment, no_locks=no_locks))
        assert set(os.listdir("out")) <= {"a.h5", "a.h5.mss-tmp", "a.h5.mss-lock"}
        drafts += os.path.exists("out/a.h5.mss-tmp")
        amid_check += os.path.exists("out/a.h5") and is_amid_check("out/a.h5")
        mss(*case, "-o", "out/a.h5", "--restart", env=mocked(no_locks=no_locks, log="faults"))
        assert failed_calls() == ({"fcntl"} if no_locks else set())
        assert differences("out/a.h5", "whole.h5") == [], moment
        assert os.listdir("out") == ["a.h5"]
        os.remove("out/a.h5")
    assert drafts and amid_check


@pytest.mark.parametrize("call, cause, said", [
    ("pwrite", errno.ENOSPC, "the disk is full"), ("fsync", errno.EDQUOT, "quota"),
    ("rename", errno.EIO, "Input/output error")])
def test_the_last_checkpoint_survives_a_failed_write(call, cause, said):
    calls = count_calls(call, *DEFAULT, *OFTEN)
    early, late = calls // 4, calls - 1
    for moment in (early, late):
        done = mss(*DEFAULT, *OFTEN, "--force", status=1,
                   env=mocked(call=call, errno=cause, at=moment))
        assert said in done.stderr and "Written" not in done.stdout
        assert sorted(os.listdir()) == ["lorenz.h5", "moments", "whole.h5"]
        assert is_amid_check("lorenz.h5") == (moment == late)
        assert "reused from" in mss("lorenz.h5").stderr
        assert differences("lorenz.h5", "whole.h5") == []


def test_an_answer_that_cannot_be_stored_is_still_printed():
    expected = solve(*DEFAULT, "time.horizon=200", "-o", "whole.h5")
    mss(*DEFAULT)
    before = Path("lorenz.h5").read_bytes()
    done = mss("lorenz.h5", "time.horizon=200", "--json", status=1,
               **limited(resource.RLIMIT_FSIZE, len(before)))
    printed = json.loads(done.stdout)
    assert "ulimit -f" in done.stderr and Path("lorenz.h5").read_bytes() == before
    assert printed["file"] is None and list(flat(printed)) == list(flat(expected))
    assert printed["gradient"] == expected["gradient"]


@pytest.mark.parametrize("call", ["fsync", "rename"])
def test_a_failure_at_the_end_of_the_last_write_is_reported(call):
    mss(*SWEEP, "verify.quick=auto", "-o", "a.h5")
    before = Path("a.h5").read_bytes()
    shutil.copy("a.h5", "b.h5")
    for arguments in (DEFAULT, ["merge", "b.h5"]):
        done = mss(*arguments, "--force", "-o", "a.h5", status=1,
                   env=mocked(call=call, errno=errno.ENOSPC, at=1))
        assert "the disk is full" in done.stderr and "Written" not in done.stdout
        assert sorted(os.listdir()) == ["a.h5", "b.h5"] and Path("a.h5").read_bytes() == before


def test_a_full_disk_leaves_the_old_csv_whole():
    mss(*DEFAULT)
    write("a.csv", "old")
    done = mss("lorenz.h5", "--csv", "a.csv", status=1, **limited(resource.RLIMIT_FSIZE, 200))
    assert "a.csv: cannot write it" in done.stderr and Path("a.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["a.csv", "lorenz.h5"]


@python_only
def test_a_full_disk_leaves_the_old_picture_whole(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "postprocess")
    from mss.plotting import replace_file
    Path(write("real/a.png", "old")).chmod(0o640)
    os.symlink("real/a.png", "link.png")
    replace_file(Path("link.png"), b"new")
    assert os.path.islink("link.png") and os.stat("link.png").st_mode & 0o777 == 0o640
    mss(*LORENZ, "output.wall_time=1e-9", status=3)
    done = subprocess.run([sys.executable, "-m", "mss", "lorenz.h5", "-o", "link.png"], text=True,
                          env={**os.environ, "PYTHONPATH": ROOT / "postprocess"},
                          capture_output=True, **limited(resource.RLIMIT_FSIZE, 200))
    assert done.returncode == 1 and "cannot write link.png: File too large" in done.stderr
    assert Path("real/a.png").read_text() == "new" and os.listdir("real") == ["a.png"]


def test_the_next_run_clears_what_a_kill_left_of_a_csv():
    mss(*DEFAULT)
    write("a.csv", "old")
    mss("lorenz.h5", "--csv", "a.csv", status=-signal.SIGKILL,
        env=mocked(signal=signal.SIGKILL, call="rename", at=1))
    assert Path("a.csv").read_text() == "old" and os.path.exists("a.csv.mss-tmp")
    mss("lorenz.h5", "--csv", "a.csv")
    assert sorted(os.listdir()) == ["a.csv", "lorenz.h5"]


def obey_permissions():
    """Root gives up its right to write everywhere, for the program that it starts next."""
    drop_capability, override_permissions = 24, 1
    ctypes.CDLL(None).prctl(drop_capability, override_permissions, 0, 0, 0)


def test_an_unwritable_output_is_found_before_computing():
    os.mkdir("closed", 0o555)
    Path(write("kept.h5", "kept")).chmod(0o444)
    for option, path, said in [
            ("-o", "closed/a.h5", "Permission denied"), ("-o", "kept.h5", "Permission denied"),
            ("-o", "absent/a.h5", "create its folder"), ("-o", "closed", "is a folder"),
            ("--csv", "closed/a.csv", "Permission denied"), ("--csv", "closed", "is a folder")]:
        line = refusal(*ENDLESS, option, path, status=1, preexec_fn=obey_permissions)
        assert path in line and said in line


@pytest.mark.parametrize("closed", ["shelf", "shelf/a.h5"])
@pytest.mark.parametrize("case, more", [
    (DEFAULT, "time.horizon=20"), (SWEEP, "ensemble.members=3")])
def test_a_result_that_cannot_be_written_is_shown_but_not_continued(case, more, closed):
    os.mkdir("shelf")
    expected = mss(*case, "-o", "shelf/a.h5", "--json", "--csv", "whole.csv").stdout
    before = Path("shelf/a.h5").read_bytes()
    os.chmod(closed, 0o555)
    for arguments in (["shelf/a.h5"], [*case, "-o", "shelf/a.h5", "--restart"]):
        done = mss(*arguments, "--json", "--csv", "a.csv", preexec_fn=obey_permissions)
        assert "stays as it is" in done.stderr and done.stdout.count("\n") == expected.count("\n")
        assert Path("a.csv").read_text() == Path("whole.csv").read_text()
    assert mss("shelf/a.h5", preexec_fn=obey_permissions).stdout.endswith("Read from shelf/a.h5\n")
    for arguments in (["shelf/a.h5", more], ["verify", "shelf/a.h5"]):
        assert "Permission denied" in mss(*arguments, status=1, preexec_fn=obey_permissions).stderr
    assert os.listdir("shelf") == ["a.h5"] and Path("shelf/a.h5").read_bytes() == before


@contextlib.contextmanager
def suspended_run(**mock):
    """A run into lorenz.h5 that waits in the middle of its fifth checkpoint."""
    env = {**os.environ, **mocked(signal=signal.SIGSTOP, call="rename", at=5, **mock)}
    with subprocess.Popen([PROGRAM, *DEFAULT, *OFTEN], env=env,
                          stdout=subprocess.DEVNULL) as run:
        try:
            state = os.waitid(os.P_PID, run.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            assert state.si_code == os.CLD_STOPPED
            yield run
        finally:
            run.send_signal(signal.SIGCONT)


def test_a_reader_holds_the_file_while_the_run_goes_on():
    mss(*DEFAULT, "-o", "whole.h5")
    with suspended_run() as run, h5py.File("lorenz.h5", "r") as held:
        run.send_signal(signal.SIGCONT)
        assert run.wait() == 0
        assert held["result/converged"][()] == 0 and held["trajectory/spinup_step"][()] > 0
    with h5py.File("lorenz.h5", "r"):
        mss("lorenz.h5", "output.checkpoint_every=1")
    assert differences("lorenz.h5", "whole.h5") == []


@pytest.mark.parametrize("no_locks", [False, True])
def test_a_second_writer_is_refused(no_locks):
    mss(*DEFAULT, "-o", "whole.h5")
    os.symlink("lorenz.h5", "link.h5")
    with suspended_run(no_locks=no_locks) as run:
        for second in (LORENZ, [*LORENZ, "--force", "-o", "link.h5"], ["lorenz.h5"]):
            said = mss(*second, status=1, env=mocked(no_locks=no_locks, log="faults")).stderr
            assert failed_calls() == ({"fcntl"} if no_locks else set())
            assert f"another run (process {run.pid}" in said
            assert os.path.exists("lorenz.h5.mss-tmp")
    assert run.returncode == 0 and differences("lorenz.h5", "whole.h5") == []


def truncate(path):
    os.truncate(path, os.path.getsize(path) // 2)


def flip_a_byte(path):
    data = bytearray(Path(path).read_bytes())
    data[data.index(datasets(path)["trajectory/states"][1]) + 50] ^= 1
    Path(path).write_bytes(data)


def test_damage_to_what_is_read_on_demand_is_named():
    mss(*KS, "-o", "a.h5")
    data = bytearray(Path("a.h5").read_bytes())
    with h5py.File("a.h5") as file:
        data[file["preconditioner/U"].id.get_chunk_info(0).byte_offset + 50] ^= 1
    Path("a.h5").write_bytes(data)
    assert "a.h5: /preconditioner/U is damaged" in refusal("a.h5", status=1)


def make_foreign(path):
    with h5py.File(path, "w") as file:
        file["config"] = [1.0]


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2


@pytest.mark.parametrize("damage, said", [
    (truncate, "truncated"), (flip_a_byte, "damaged"), (make_foreign, "not a result of mss"),
    (make_newer, "use a newer mss"), (lambda path: write(path, ""), "not an HDF5 file")])
def test_a_damaged_file_is_named_and_left_alone(damage, said, monkeypatch):
    # HDF5 loses the metadata that it was reading when a checksum failed.
    monkeypatch.setenv("LSAN_OPTIONS", "print_suppressions=0:suppressions=" + os.path.abspath(
        write("leaks", "leak:libhdf5\n")))
    mss(*LORENZ)
    damage("lorenz.h5")
    before = Path("lorenz.h5").read_bytes()
    for arguments in (["lorenz.h5"], [*LORENZ, "--restart"], ["merge", "lorenz.h5"]):
        line = refusal(*arguments, status=1)
        assert "lorenz.h5" in line and said in line
    assert Path("lorenz.h5").read_bytes() == before


def misshapen(value):
    """No array; one with an axis more, of the other type, and with one entry less or more."""
    yield None
    yield np.stack([value, value])
    yield np.zeros(value.shape) if value.dtype.kind == "S" else np.array(b"text")
    if value.ndim and value.size:
        yield value[:-1]
        yield np.concatenate([value, value[..., :1]], axis=-1)


def check_wrong_shapes(arguments, is_right):
    """Each dataset of a.h5 is either refused or not needed."""
    os.rename("a.h5", "good.h5")
    refused = 0
    for number, name in enumerate(datasets("good.h5")):
        with h5py.File("good.h5", "r") as file:
            forms = list(misshapen(np.asarray(file[name][()])))
        if "MSS_TEST_ROUNDS" not in os.environ:
            forms = forms[number % len(forms):][:0 if SANITIZED and number % 4 else 1]
        for form in forms:
            shutil.copy("good.h5", "a.h5")
            with h5py.File("a.h5", "r+") as file:
                del file[name]
                if form is not None:
                    file[name] = form
            before = Path("a.h5").read_bytes()
            done = attempt(*arguments, "--quiet", env=mocked())
            if done.returncode == 0:
                assert is_right(), (name, np.shape(form))
                continue
            refused += 1
            assert done.returncode in (1, 2) and done.stdout == "", (name, done.stderr)
            assert done.stderr.startswith("mss: a.h5") and done.stderr.count("\n") == 1, name
            assert Path("a.h5").read_bytes() == before
    assert refused > 0


def test_wrong_shapes_in_a_run():
    case = [*KS, "solver.operator=low-rank", "time.stepper=imex", "solver.reorthogonalize=yes"]
    mss(*case, "-o", "whole.h5")
    mss(*case, "-o", "a.h5", "solver.max_iterations=2", status=3)
    check_wrong_shapes(["a.h5", "solver.max_iterations=1000", "-o", "a.h5"],
                       lambda: differences("a.h5", "whole.h5") == [])


@pytest.mark.parametrize("arguments, output", [
    (["a.h5"], "a.h5"), pytest.param(["merge", "a.h5", "--force"], "b.h5", marks=unsanitized)])
def test_wrong_shapes_in_a_study(arguments, output):
    mss(*SWEEP, "-o", "a.h5")
    check_wrong_shapes([*arguments, "-o", output], lambda: all(
        name.startswith("model/") for name in differences(output, "good.h5")))


@functools.lru_cache
def addresses_of_hdf5():
    """For the mock's `spare`. The range is empty if HDF5 is a shared library."""
    table = subprocess.run(["nm", "-n", PROGRAM], capture_output=True, text=True, check=True).stdout
    code = [line.split() for line in table.splitlines() if " T " in line]
    own = [k for k, (_, _, name) in enumerate(code) if name.startswith("H5")]
    return f"{int(code[own[0]][0], 16)},{int(code[own[-1] + 1][0], 16)}" if own else "0,0"


@pytest.mark.parametrize("call", ["aligned_alloc", "calloc", "realloc"])
@pytest.mark.parametrize("case", [
    [*KS, "solver.operator=low-rank", "time.stepper=imex"], SWEEP,
    pytest.param(DEFAULT, marks=unsanitized),
    ["verify", *LORENZ, "verify.horizon=2", "verify.trajectories=8"], ["spectrum", *LORENZ],
], ids=["single", "study", "default", "verify", "spectrum"])
def test_a_failed_allocation_never_gives_a_wrong_number(case, call):
    case = [*case, "resources.threads=1"]
    rounds = int(os.environ.get("MSS_TEST_ROUNDS", 1 if SANITIZED else 3))
    # The last part of a run may have no allocation but HDF5's.
    for moment in spread(count_calls(call, *case), rounds + 1)[:-1]:
        output = f"{moment}.h5"
        done = attempt(*case, "-o", output, env=mocked(
            no_memory=1, call=call, at=moment, spare=addresses_of_hdf5(), log="faults"))
        assert failed_calls() == {call} and done.returncode in (0, 1), (moment, done.stderr)
        if "memory" in done.stderr:
            mss(*case, "-o", output, "--restart", env=mocked())
        assert differences(output, "whole.h5") == [], (moment, done.stderr)


@unsanitized
def test_a_sound_file_is_not_called_damaged_when_hdf5_lacks_memory():
    """A merge ends as soon as it has read a file that holds no study."""
    mss(*LORENZ)
    refusals = 0
    for moment in spread(count_calls("realloc", "merge", "lorenz.h5", status=2), 12):
        done = attempt("merge", "lorenz.h5",
                       env=mocked(no_memory=1, call="realloc", at=moment, log="faults"))
        assert failed_calls() == {"realloc"} and "damaged" not in done.stderr
        refusals += "out of memory" in done.stderr
    assert refusals


@pytest.mark.parametrize("case, said", [
    (["ks.ini", "model.n=100000", "time.horizon=1e7"], "MB of memory, and "),
    (["ks.ini", "resources.memory=1MB"], "resources.memory leaves 1 MB"),
    (["ks.ini", "resources.memory=1MB", "ensemble.members=4"], "resources.memory leaves 1 MB"),
    (["ks.ini", "model.n=2047", "solver.operator=dense", "resources.memory=1G"], "operator")])
def test_a_problem_that_is_too_large_is_refused_at_once(case, said):
    line = refusal(*case, "time.spinup=1e9", status=1)
    assert "needs about" in line and said in line and os.listdir() == []


@unsanitized
@pytest.mark.parametrize("threads", ["1", "2"])
def test_an_address_space_limit_gives_an_answer_or_an_estimate(threads):
    statuses = set()
    for megabytes in range(200, 1300, 50):
        done = attempt(*KS, "solver.method=direct", "--force", env={"OMP_NUM_THREADS": threads},
                       **limited(resource.RLIMIT_AS, megabytes << 20))
        assert done.returncode == 0 or "needs about" in done.stderr, (megabytes, done.stderr)
        statuses.add(done.returncode)
    assert statuses == {0, 1}
    assert "ulimit leaves" in refusal("ks.ini", "time.horizon=1e6", status=1, env={
        "OMP_NUM_THREADS": threads}, **limited(resource.RLIMIT_AS, 1 << 30))
