"""mss-mpi against mss, on this machine's shared memory alone."""
import errno
import os
import re
import resource
import signal
import subprocess
import time
from pathlib import Path

import h5py
import pytest
from conftest import PROGRAM, SANITIZED, mss, unsanitized
from kinds import EXACT
from runs import EQUATIONS, KS, LORENZ, SWEEP, attempt, differences, mocked, write

MPIRUN = "mpirun --allow-run-as-root --oversubscribe --bind-to none".split()
# Open MPI 4 and 5 each pass over those that they do not know.
OPEN_MPI = {"pml": "ob1", "btl": "self,vader", "oob_tcp_if_include": "lo",
            "mpi_yield_when_idle": "1", "odls_base_sigkill_timeout": "0"}
# Four groups of segments and a part of a fifth, with a low rank.
LONG_KS = [*KS, "time.horizon=70", "solver.operator=low-rank", "solver.tolerance=1e-4"]
DEFAULT = [*LONG_KS, "verify.quick=auto"]
WALL = "output.wall_time=1e-9"


@pytest.fixture(autouse=True)
def one_machine(monkeypatch):
    for name, value in OPEN_MPI.items():
        monkeypatch.setenv(f"OMPI_MCA_{name}", value)


def command(*programs):
    """Each is a count of ranks, their own environment, and their arguments."""
    words = []
    for count, environment, arguments in programs:
        # Open MPI never frees much of what it allocates.
        settings = {**environment, "ASAN_OPTIONS": "detect_leaks=0:verify_asan_link_order=0"}
        words += [":", "-n", str(count), "env", *(f"{k}={v}" for k, v in settings.items()),
                  f"{PROGRAM}-mpi", *map(str, arguments)]
    return MPIRUN + words[1:]


def launch(*programs, status=0):
    done = subprocess.run(command(*programs), capture_output=True, text=True, timeout=120,
                          stdin=subprocess.DEVNULL)
    assert status is None or done.returncode == status, done.stderr
    return done


def ranks(count, *arguments, status=0):
    return launch((count, {}, arguments), status=status)


def messages(done):
    return [line for line in done.stderr.splitlines() if line.startswith("mss: ")]


SAME = {
    "pcg": (3, DEFAULT),
    "direct": (4, [*LONG_KS, "solver.method=direct", "solver.gamma=auto",
                   "solver.regularize=before", "sensitivity.form=adjoint",
                   "output.keep_operator=yes"]),
    "statistic": (2, ["own.ini", "objectives.spread=average((z - average(z))^2)"]),
    "matrix-free": (2, [*LORENZ, "solver.operator=matrix-free", "sensitivity.form=tangent"]),
    "more ranks than groups": (4, [*LORENZ, "solver.method=pcg", "solver.reorthogonalize=yes"]),
    "sweep": (3, [*SWEEP, "verify.quick=auto"]),
    "exact sweep": (2, ["own.ini", "sweep.rho=10, 160", "objectives.T=period"]),
    "fit": (3, ["fit", "lorenz.ini", "targets.z=31 +- 0.1", "sensitivity.parameters=rho"]),
    "verify by nilss": (2, ["verify", *LORENZ, "solver.method=nilss", "verify.horizon=20"]),
}


@pytest.mark.parametrize("name", ["direct", "sweep"] if SANITIZED else SAME)
def test_the_file_and_the_output_are_those_of_one_process(name):
    count, arguments = SAME[name]
    write("own.ini", EQUATIONS)
    alone = mss(*arguments, "--json", "-o", "a.h5")
    expected = Path("a.h5").read_bytes()
    together = ranks(count, *arguments, "--json", "-o", "a.h5", "--force")
    assert Path("a.h5").read_bytes() == expected
    assert together.stdout == alone.stdout
    warned = [[line for line in messages(done) if "warning" in line] for done in (alone, together)]
    assert warned[0] == warned[1]


@unsanitized
def test_a_torus_has_its_slips_on_every_rank():
    EXACT["torus"].write()
    mss("a.ini", "-o", "a.h5")
    ranks(3, "a.ini", "-o", "b.h5")
    assert Path("b.h5").read_bytes() == Path("a.h5").read_bytes()


def stop_when(arguments, path):
    """Stops one process at the first checkpoint that has this path."""
    while True:
        assert attempt(*arguments, "-o", "b.h5", "--restart", WALL).returncode == 3
        with h5py.File("b.h5") as file:
            if path in file:
                return


@unsanitized
@pytest.mark.parametrize("arguments, path", [
    (LONG_KS, "operator"), (LONG_KS, "solver/cg"), (SWEEP, "active")])
def test_a_run_stopped_on_three_ranks_continues_on_two_or_alone(arguments, path):
    arguments = [*arguments, "time.spinup=0"]
    mss(*arguments, "-o", "a.h5")
    stop_when(arguments, path)
    before = Path("b.h5").read_bytes()
    stopped = ranks(3, *arguments, "-o", "b.h5", "--restart", WALL, status=3)
    assert "at the wall time" in messages(stopped)[-1]
    Path("c.h5").write_bytes(Path("b.h5").read_bytes())
    assert Path("c.h5").read_bytes() != before
    ranks(2, *arguments, "-o", "b.h5", "--restart")
    mss(*arguments, "-o", "c.h5", "--restart")
    assert differences("a.h5", "b.h5") == differences("a.h5", "c.h5") == []


@unsanitized
def test_a_checkpoint_holds_only_what_each_rank_has_done():
    change = ["solver.operator=low-rank", "sensitivity.parameters=all"]
    mss(*LORENZ, "time.horizon=100", "sensitivity.parameters=rho", "-o", "a.h5")
    ranks(3, "a.h5", *change, "-o", "b.h5", WALL, "resources.threads=1", status=3)
    with h5py.File("b.h5") as file:
        lengths = [end - first for first, end in file["operator/spans"]]
        assert min(lengths) > 0 and len(file["operator/B"]) == sum(lengths) < 100
    ranks(2, "b.h5", "output.wall_time=none")
    mss("a.h5", *change)
    assert differences("a.h5", "b.h5") == []


def test_an_error_on_one_rank_ends_all_with_its_message():
    arguments = [*LONG_KS, "-o", "a.h5"]
    short = mocked(no_memory=1, call="aligned_alloc", at=1500)
    done = launch((1, {}, arguments), (1, short, arguments), (1, {}, arguments), status=1)
    assert done.stdout == "" and len(messages(done)) == 1 and "out of memory" in done.stderr


@unsanitized
@pytest.mark.parametrize("environment, arguments, words", [
    ({}, ["absent.ini"], "rank 1: absent.ini"),
    ({}, [*LORENZ, "time.seed=2"], "different configs"),
    ({"MSS_ISA": "portable", "OPENBLAS_CORETYPE": "Nehalem"}, LORENZ, "different processors")])
def test_ranks_that_differ_are_refused(environment, arguments, words):
    if environment and os.uname().machine != "x86_64":
        pytest.skip("there is only one set of kernels")
    done = launch((1, {}, LORENZ), (1, environment, arguments), status=2)
    assert len(messages(done)) == 1 and words in done.stderr
    assert not list(Path().glob("*.h5"))


@unsanitized
def test_a_full_disk_on_the_leader_ends_all_and_keeps_the_file():
    mss(*LORENZ, "-o", "a.h5")
    before = Path("a.h5").read_bytes()
    arguments = [*DEFAULT, "-o", "a.h5", "--force", "-q"]
    full = mocked(errno=errno.ENOSPC, call="fsync", at=1)
    done = launch((1, full, arguments), (1, {}, arguments), status=1)
    assert "the disk is full" in messages(done)[-1]
    assert Path("a.h5").read_bytes() == before


@unsanitized
def test_a_killed_rank_leaves_the_last_checkpoint_whole():
    mss(*DEFAULT, "-o", "a.h5")
    arguments = [*DEFAULT, "-o", "b.h5", "output.checkpoint_every=0"]
    doomed = mocked(signal=int(signal.SIGKILL), call="aligned_alloc", at=3000)
    done = launch((1, {}, arguments), (1, doomed, arguments), status=None)
    assert done.returncode == 128 + signal.SIGKILL
    with h5py.File("b.h5") as file:
        assert file["result/converged"][()] == 0
    assert "reused from" in mss(*DEFAULT, "-o", "b.h5", "--restart").stderr
    assert differences("a.h5", "b.h5") == []


@unsanitized
def test_a_signal_to_one_rank_stops_all_with_a_checkpoint():
    arguments = [*LONG_KS, "-o", "b.h5"]
    signalled = mocked(signal=int(signal.SIGUSR1), call="aligned_alloc", at=1500)
    done = launch((1, {}, arguments), (1, signalled, arguments), status=3)
    assert "stopped on request; the checkpoint is written" in messages(done)[-1]
    mss(*LONG_KS, "-o", "a.h5")
    mss(*LONG_KS, "-o", "b.h5", "--restart")
    assert differences("a.h5", "b.h5") == []


@unsanitized
def test_what_does_not_spread_is_named_and_done_by_the_leader():
    mss("spectrum", *LORENZ, "-o", "a.h5")
    done = ranks(2, "spectrum", *LORENZ, "-o", "b.h5")
    assert "`mss spectrum` does not spread over ranks" in messages(done)[0]
    assert Path("b.h5").read_bytes() == Path("a.h5").read_bytes()


@unsanitized
def test_sigusr1_to_mpirun_stops_all_with_a_checkpoint():
    arguments = [*LORENZ, "time.spinup=1e8", "output.checkpoint_every=0.05", "-o", "a.h5"]
    with subprocess.Popen(command((2, {}, arguments)), stderr=subprocess.PIPE, text=True) as run:
        while run.poll() is None and not Path("a.h5").exists():
            time.sleep(0.02)
        run.send_signal(signal.SIGUSR1)
        assert "stopped on request; the checkpoint is written" in run.communicate(timeout=60)[1]
    assert run.returncode == 3


@unsanitized
def test_a_called_program_gets_the_settings_of_mpi_but_not_the_place_of_the_rank():
    config = write("p.ini", "[model]\ncommand = sh -c 'env > env; exit 1'\nmap = yes\nn = 1\n"
                            "objectives = x\n[parameters]\na = 1\n")
    ranks(1, config, status=1)
    (path,) = Path().glob("*.calls-*/*/env")
    names = set(re.findall(r"^((?:OMPI|PMIX?|ORTE)_\w+)=", path.read_text(), re.MULTILINE))
    assert "OMPI_MCA_btl" in names
    assert [name for name in names - set(os.environ)
            if "_MCA_" not in name or re.search("_MCA_(ess|orte)", name)] == []


@unsanitized
@pytest.mark.parametrize("addresses", [resource.RLIM_INFINITY, 8 << 30])
def test_ranks_divide_the_cores_that_they_may_use(addresses, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    write("root/proc/self/cgroup", "")
    machine = mocked(cpus=6, root=os.path.abspath("root"), team="team")
    subprocess.run(command((1, machine, KS), (1, {**machine, "MOCK_TEAM": "other"}, KS)),
                   preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (addresses,) * 2),
                   check=True, timeout=120)
    assert Path("team").read_text() == Path("other").read_text() == "3"


@unsanitized
@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_a_binding_that_leaves_cores_idle_is_named(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    write("root/proc/self/cgroup", "")
    words = command((1, mocked(root=os.path.abspath("root")), ["--version"]))
    for binding, noted in ("hwthread", True), ("none", False):
        words[words.index("--bind-to") + 1] = binding
        done = subprocess.run(words, capture_output=True, text=True, check=True, timeout=120)
        assert ("add --bind-to none" in done.stderr) == noted


@unsanitized
def test_the_launcher_of_another_mpi_is_named():
    done = subprocess.run([f"{PROGRAM}-mpi", *LORENZ], capture_output=True, text=True, timeout=120,
                          env={**os.environ, "PMI_SIZE": "2", "PMI_RANK": "0"})
    assert done.returncode == 2 and "2 processes were started, but MPI does not" in done.stderr
    assert not os.listdir()


def test_a_fit_prints_its_table_once():
    write("my.ini", "[parameters]\na = 1\n[equations]\nx' = a - x\n[targets]\nx = 3 +- 0.1\n")
    assert ranks(2, "fit", "my.ini").stdout.count("fitted in") == 1
