"""Arguments, messages, exit statuses, and what is printed where."""
import contextlib
import json
import os
import pty
import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import PROGRAM, ROOT, flat, mss, solve
from runs import (EQUATIONS, HEALTHY, KS, LORENZ, SWEEP, mocked, refusal, shared_object, thinned,
                  write)


def test_help_lists_every_key_and_the_manual_page_every_option():
    text = mss("--help").stdout
    mss(*KS)
    with h5py.File("ks.h5", "r") as file:
        config = file["config"].asstr()[()].split("[parameters]")[0]
    for section, lines in re.findall(r"\[(\w+)\]\n([^[]*)", config):
        for key in re.findall(r"^(\w+) =", lines, re.MULTILINE):
            assert f"  {section}.{key} " in text
    page = (ROOT / "docs/mss.1").read_text().replace("\\-", "-")
    page = re.sub(r"^mpirun .*? mss-mpi ", "", page, flags=re.MULTILINE)  # the launcher's options
    assert set(re.findall(r"--\w+", text)) == set(re.findall(r"--\w+", page))
    assert re.fullmatch(r"mss \d+\.\d+\.\d+\n", mss("--version").stdout)


@pytest.mark.parametrize("arguments, said", thinned([
    ([], "name a config"), (["verify"], "name a config"), (["merge"], "name the shards"),
    (["absent.ini"], "absent.ini"), (["absent.h5"], "absent.h5"), (["."], "Is a directory"),
    (["verfy", "lorenz.ini"], "unknown command 'verfy'"),
    (["lorenz.ini", "horizon"], "section.key=value"),
    (["lorenz.ini", "--restart", "--force"], "choose one"),
    (["lorenz.ini", "-o", ""], "needs a name"),
    (["lorenz.ini", "--csv", "--json"], "needs a file name"),
    (["lorenz.ini", "--csv", "-"], "--csv /dev/stdout"),
    (["lorenz.ini", "--shard", "1"], "such as 2/8"), ([*SWEEP, "--shard", "3/2"], "no shard 3"),
    (["lorenz.ini", "--shard", "1/2"], "only a study"),
    (["merge", "a.h5", "--shard", "1/2"], "remove --shard"),
    (["lyapunov", "lorenz.ini", "--csv", "a.csv"], "finds none"),
    (["lorenz.ini", "--csv", "./lorenz.h5"], "would overwrite"),
    (["verify", *SWEEP, "verify.windows=yes"], "remove the [sweep]"),
    (["lyapunov", *SWEEP], "remove the [sweep]"),
    (["spectrum", "lorenz.ini", "ensemble.members=2"], "one trajectory"),
    (["lorenz.ini", "time.horizn=1"], "horizon"), (["lorenz.ini", "solver.gamma=-1"], "gamma"),
    (["lorenz.ini", "solver.method=lu"], "pcg"), (["lorenz.ini", "model.name=lorentz"], "'lorenz'"),
    (["lorenz.ini", "parameters.roh=1"], "'rho'"), (["lorenz.ini", "sweep.roh=1 2"], "'rho'"),
    (["lorenz.ini", "sensitivity.objectives=x"], "unknown objective"),
    (["lorenz.ini", "time.horizon=10.5"], "not a multiple of time.segment = 1; use 10 or 11"),
    (["lorenz.ini", "time.horizon=1e9"], "the limit is"),
    (["lorenz.ini", "time.step=1e-12"], "steps in a segment"),
    (["lorenz96.ini", "time.initial=1 2"], "time.initial"),
    (["lorenz.ini", "model.plugin=a.so"], "exactly one of"),
    (["lorenz.ini", "model.boundary=zero"], "its own boundary"),
    (["lorenz.ini", "objectives.x=x"], "needs [equations]"),
    (["lorenz.ini", "solver.method=direct", "solver.operator=matrix-free"], "stored operator"),
    (["ks.ini", "solver.method=direct", "solver.preconditioner=global"], "use pcg"),
    (["ks.ini", "solver.modes=127"], "only 126"),
    ([*SWEEP, "time.initial=1 2 3", "time.spinup=0"], "need a spin-up"),
    (["lorenz.ini", "sweep.rho=1:1:100", "ensemble.members=1e5"], "over 1000000 runs"),
]), ids=lambda value: value if isinstance(value, str) else "")
def test_wrong_usage_is_named_and_writes_nothing(arguments, said):
    assert said in refusal(*arguments, status=2)
    assert os.listdir() == []


def test_an_unknown_option_points_to_the_help():
    said = mss("lorenz.ini", "--jsno", status=2).stderr
    assert "--jsno" in said and "mss --help" in said


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("name, setting, said", [
    ("own.ini", "time.seed=2", "the config itself"), ("in/k.csv", "data.k=in/k.csv", "[data]"),
    ("start.txt", "time.initial=start.txt", "time.initial"),
    ("own.so", "model.plugin=own.so", "the plugin"),
    ("solver", "model.command=./solver", "model.command"),
    ("in/solver", "model.command=solver", "model.command"),
    ("wing.msh", "model.command=sh --mesh ./wing.msh", "model.command")])
def test_no_output_replaces_an_input(name, setting, said):
    write(name, "1 2 3\n")
    write("own.ini", EQUATIONS)
    os.symlink(name, "soft")
    os.link(name, "hard")
    os.symlink(".", "here")
    before, path = files(), {"PATH": f"{os.getcwd()}/in:{os.environ['PATH']}"}
    for output in (["--csv", name], ["--csv", "soft"], ["-o", "hard"],
                   ["--force", "-o", f"here/{name}"]):
        line = refusal("own.ini", setting, *output, status=2, env=path)
        assert "would overwrite" in line and said in line
    assert files() == before


def test_no_output_replaces_a_result_or_another_output():
    mss(*SWEEP, "-o", "a.h5")
    for copy in ("b.h5", "c.h5.mss-tmp"):
        shutil.copy("a.h5", copy)
    os.symlink("new.h5", "ahead")
    before = files()
    for arguments in (
            ["a.h5", "-o", "new.h5", "--csv", "a.h5"], ["a.h5", "--csv", "b.h5"],
            [*LORENZ, "-o", "a.h5", "--csv", "a.1.h5"], [*LORENZ, "-o", "new.h5", "--csv", "ahead"],
            [*LORENZ, "-o", "new.h5", "--csv", "new.h5.mss-tmp"], ["c.h5.mss-tmp", "-o", "c.h5"],
            [*LORENZ, "-o", "new.mss-tmp", "--csv", "new"],
            [*LORENZ, "time.initial=a.h5", "-o", "a.h5"],
            ["merge", "a.h5", "b.h5", "-o", "b.h5", "--force"], ["merge", "a.h5", "--csv", "a.h5"]):
        assert "choose another" in refusal(*arguments, status=2)
    assert files() == before
    with open("log", "w") as log:
        assert subprocess.run([PROGRAM, "a.h5", "-o", "log"], stdout=log).returncode == 2


def test_a_csv_keeps_its_links_and_its_permissions():
    Path(write("real/a.csv", "old")).chmod(0o640)
    os.symlink("real/a.csv", "link.csv")
    mss(*LORENZ, "--csv", "link.csv")
    assert os.path.islink("link.csv") and os.stat("link.csv").st_mode & 0o777 == 0o640
    assert Path("real/a.csv").read_text().startswith("objective,")
    assert os.listdir("real") == ["a.csv"]


def test_a_csv_goes_to_streams_and_devices():
    table = mss(*LORENZ, "--csv", "a.csv").stdout
    rows = Path("a.csv").read_text()
    mss("lorenz.h5", "--csv", "/dev/null")
    assert "No space left" in mss("lorenz.h5", "--csv", "/dev/full", status=1).stderr
    assert mss("lorenz.h5", "--csv", "/dev/stdout").stdout.endswith(rows)
    with open("log", "w") as log:
        subprocess.run([PROGRAM, "lorenz.h5", "--csv", "/dev/stdout"], stdout=log, check=True)
    logged = Path("log").read_text()
    assert logged.endswith(rows) and logged.split()[:3] == table.split()[:3]
    with tempfile.TemporaryFile("w+") as held:
        mss("lorenz.h5", "--csv", f"/dev/fd/{held.fileno()}", pass_fds=[held.fileno()])
        assert held.read() == rows
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        mss("lorenz.h5", "--csv", "pipe")
        assert pipe.read() == rows


@pytest.mark.parametrize("arguments, said", [
    (["own.ini", "equations.z'=z^2 + 1"], "blows up"),
    (["own.ini", "objectives.z=sqrt(x)"], "not finite"),
    ([*LORENZ, "time.horizon=200", "time.segment=50", "time.step=0.01"], "time.segment"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_failed_computation_prints_no_result(arguments, said):
    write("own.ini", EQUATIONS)
    assert said in refusal(*arguments, "--json", status=1)


def test_json_the_table_and_the_file_agree():
    result = solve(*HEALTHY, "--timing")
    assert result["converged"] is True and result["file"] == "lorenz.h5"
    assert result["warnings"] == [] and result["applications"] > 0 and "solve" in result["seconds"]
    with h5py.File("lorenz.h5", "r") as file:
        assert list(flat(result)) == list(file["result/sensitivity"][0])
        assert list(flat(result, "standard_error")) == list(file["result/standard_error"][0])
        assert result["mean"] == {"z": file["result/mean"][0]}
        assert result["gamma"] == file["result/gamma"][()]
    assert result["finished"] is True and 0 < result["accuracy"] < 0.1
    answer, shadowing = mss("lorenz.h5").stdout.split("Shadowing alone")
    assert numbers(answer) == pytest.approx([result["mean"]["z"], *flat(result, "gradient")],
                                            rel=2e-2)
    assert float(re.search(r"accuracy=([\d.]+\d)", answer)[1]) < result["accuracy"]
    assert numbers(shadowing) == pytest.approx(flat(result), rel=2e-2)
    assert re.findall(r"^ +z .*\d *([a-z]*)$", shadowing, re.M) == [
        verdict.replace("undecided", "") for verdict in result["verdict"]["z"].values()]


def numbers(table):
    return [*map(float, re.findall(r"(-?\d\S*) \+- ", table))]


def test_a_wide_table_gives_the_means_apart():
    name = "a_very_long_name_for_the_height_of_the_state"
    table = mss(write("own.ini", EQUATIONS.replace("\nz = z", f"\n{name} = z")), "sweep.rho=35 45",
                "sweep.sigma=10 11", "sensitivity.parameters=rho beta").stdout
    _, means, gradients, *_ = table.split("\n\n")
    assert max(map(len, table.splitlines())) <= 100
    assert len(numbers(means)) == 8 and len(numbers(gradients)) == 16


def test_a_stopped_run_gives_its_best_answer_and_goes_on():
    case = ["lorenz.ini", "solver.method=differences", "sensitivity.parameters=sigma"]
    plain = mss(*case).stdout
    assert "without shadowing" in plain and len(numbers(plain)) == 2
    assert not re.search("nan|null|undecided|Shadowing|T =|nfinished", plain)
    stop = [*case, "--restart", "sensitivity.accuracy=1e-4", "output.wall_time=1e-9"]
    table = mss(*stop, "--csv", "a.csv", status=3).stdout
    assert "UNFINISHED" in table and "--restart" in table
    assert numbers(table) == pytest.approx(numbers(plain), rel=0.1)
    assert ",pending," in Path("a.csv").read_text()
    so_far = solve(*stop, status=3)
    assert so_far["finished"] is False and so_far["motion"] == "chaotic"
    assert so_far["rough"]["z"]["sigma"] is False and np.isnan(flat(so_far))
    assert solve(*case, "--restart", "sensitivity.accuracy=0.05")["finished"] is True


def test_warnings_reach_both_the_json_and_a_quiet_log():
    done = mss(*LORENZ, "--json", "--quiet")
    warnings = json.loads(done.stdout)["warnings"]
    assert warnings and done.stderr == "".join(f"mss: warning: {text}\n" for text in warnings)


def test_a_local_config_comes_before_a_shipped_one():
    write("lorenz.ini", EQUATIONS)
    assert "energy" in solve("lorenz.ini")["mean"]
    assert "./ks.ini" in refusal("./ks.ini", status=2)
    write("elsewhere/my.run.cfg", EQUATIONS)
    assert solve("elsewhere/my.run.cfg")["file"] == "my.run.h5"
    assert solve("/dev/stdin", input=EQUATIONS)["file"] == "stdin.h5"


def terminal_output(*arguments):
    ours, theirs = pty.openpty()
    with subprocess.Popen([PROGRAM, *arguments], stdout=subprocess.DEVNULL, stderr=theirs,
                          env={**os.environ, "TERM": "xterm"}) as run:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # how a terminal says that the program has left
            while piece := os.read(ours, 4096):
                shown += piece
    os.close(ours)
    assert run.returncode == 0
    return shown.decode()


def test_a_terminal_gets_a_bar_that_is_cleared():
    shown = terminal_output(*HEALTHY)
    assert re.match(r"\r[a-z]+ +\[[#-]{20}\] ", shown) and shown.endswith("\r\033[K")
    assert terminal_output(*HEALTHY, "--quiet", "--force") == ""


def test_the_bar_moves_during_work_that_reports_nothing():
    slow = "#include <unistd.h>\n__attribute__((constructor)) void nap(void) { usleep(700000); }\n"
    shared_object(ROOT / "docs/examples/plugin.c", "slow.so", write("nap.c", slow))
    shown = terminal_output(write("slow.ini", "[model]\nplugin = slow.so\n"), "time.horizon=20",
                            "verify.quick=no")
    assert len(set(re.findall(r"\rmodel +\[[#-]{20}\]", shown))) >= 2


def test_a_log_gets_sparse_plain_lines():
    lines = mss(*LORENZ, env=mocked(tick=1, call="clock_gettime")).stderr.splitlines()
    form = r"mss: [a-z -]+( \d+%)?, after (\d+) (s|min)(, \d+ (s|min) left)?"
    found = [re.fullmatch(form, line) for line in lines if "warning" not in line]
    seconds = [int(match[2]) for match in found if match[3] == "s"]
    assert len(seconds) > 3 and all(b - a >= 5 for a, b in zip(seconds, seconds[1:]))


def test_the_time_left_is_right_where_the_pace_is_even():
    """The mock's clock gains the same in each segment of the spin-up."""
    log = mss(*LORENZ, "time.spinup=800", env=mocked(tick=1, call="clock_gettime")).stderr
    readings = re.findall(r"spin-up (\d+)%, after (\d+) min, (\d+) min left", log)
    ends = [int(spent) + int(left) for done, spent, left in readings if int(done) >= 10]
    assert len(ends) > 5 and int(readings[-1][0]) > 80 and max(ends) < 1.05 * min(ends)


def test_lost_standard_output_is_an_error_and_the_file_is_written():
    with open("/dev/full", "w") as full:
        done = subprocess.run([PROGRAM, *LORENZ], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and "cannot write to standard output" in done.stderr
    assert "the solution" in mss("lorenz.h5").stderr


def test_a_signal_ends_a_program_that_waits_for_its_config():
    os.mkfifo("slow.ini")
    with subprocess.Popen([PROGRAM, "slow.ini"]) as run, open("slow.ini", "w"):
        run.terminate()
        assert run.wait() == -signal.SIGTERM


def test_the_manual_lists_every_key():
    keys = re.findall(r"^  ([a-z]+\.[a-z_]+) ", mss("--help").stdout, re.MULTILINE)
    manual = (ROOT / "docs" / "config.md").read_text()
    assert len(keys) > 30 and [key for key in keys if f"`{key}`" not in manual] == []
