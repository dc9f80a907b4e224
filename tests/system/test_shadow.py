"""mss.shadow: a solver that is written in Python, run by the library."""
import ctypes
import os
import runpy
import shutil
import signal
import subprocess
import sys
import time
import traceback
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from conftest import PROGRAM, ROOT, unsanitized
from package import PACKAGE
from runs import shared_object, write

from mss import FileError, RunError, load, shadow
from mss.installation import locate_library
from mss.report import draw
from mss.stepping import library

# Python cannot load a library that needs the sanitizers' runtime.
pytestmark = unsanitized

EXAMPLE = ROOT / "docs/examples/van_der_pol.py"
SHORT = {"time.horizon": 100, "time.segment": 2, "time.spinup": 20, "verify.quick": False}
LOZI = {"u0": [0.1, 0.1], "parameters": {"a": 1.7, "b": 0.5}, "objectives": ["x"], "discrete": True}


def lozi(u, s, n):
    """A chaotic map, for one state or for a batch."""
    (x, y), values = u, []
    for _ in range(n):
        x, y = 1 - s["a"] * abs(x) + y, s["b"] * x
        values.append(x)
    return (x, y), values


def lozi_tangent(u, s, n, v, ds):
    changes = []
    for _ in range(n):
        v = (v[1] - s["a"] * np.sign(u[0]) * v[0] - ds["a"] * abs(u[0]),
             s["b"] * v[0] + ds["b"] * u[0])
        u = lozi(u, s, 1)[0]
        changes.append(v[0])
    return v, changes


def lozi_adjoint(u, s, n, w, weights):
    (p, q), ds = w, {"a": 0, "b": 0}
    for x in reversed([u[0], *lozi(u, s, n)[1][:-1]]):
        p += weights[0]
        ds = {"a": ds["a"] - p * abs(x), "b": ds["b"] + q * x}
        p, q = s["b"] * q - s["a"] * np.sign(x) * p, p
    return (p, q), ds


def solve(step=lozi, settings=(), **options):
    return shadow(step, **{**LOZI, **options}, settings={**SHORT, **dict(settings)})


def sensitivities(result):
    return result["/result/sensitivity"].tolist()


def failing_at(call, fail):
    calls = iter(range(10**9))

    def step(u, s, n):
        if next(calls) == call:
            fail()
        return lozi(u, s, n)
    return step


def children(pid="self"):
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return [child for task in tasks for child in (task / "children").read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def test_the_structs_have_the_layout_of_the_header():
    structs = {"mss_model": library.Model, "mss_call": library.Call}
    facts = {"MSS_MODEL_VERSION": library.MODEL_VERSION}
    for name, struct in structs.items():
        facts[f"sizeof({name})"] = ctypes.sizeof(struct)
        for field, _ in struct._fields_:
            facts[f"offsetof({name}, {field})"] = getattr(struct, field).offset
            facts[f"sizeof((({name} *)0)->{field})"] = getattr(struct, field).size
    Path("layout.c").write_text('#include "mss_model.h"\n' + "".join(
        f'_Static_assert({fact} == {value}, "{fact}");\n' for fact, value in facts.items()))
    subprocess.run([*os.environ.get("CC", "cc").split(), "-fsyntax-only", f"-I{ROOT / 'include'}",
                    "layout.c"], check=True)


def test_the_example_finds_the_slope_of_van_der_pol_and_leaves_no_file(capsys):
    result = runpy.run_path(str(EXAMPLE), run_name="__main__")["result"]
    # From central differences of the mean over one period, integrated to a tolerance of 1e-12.
    slope, error = 0.111398, result.gradient_error("yy", "mu")
    assert abs(result.gradient("yy", "mu") - slope) < 2 * error < 0.025 * slope
    # The ends of the trajectory leave a bias, for which the check allows 1% on a cycle.
    assert result.sensitivity("yy", "mu") == pytest.approx(slope, rel=0.01)
    assert result.motion == "cycle" and result.path is None and not os.listdir()
    assert "calls of the stepper" in capsys.readouterr().out


def test_scipy_gives_the_slope_of_lorenz():
    solve_ivp = pytest.importorskip("scipy.integrate").solve_ivp

    def rates(t, u, rho):
        return 10 * (u[1] - u[0]), u[0] * (rho - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]

    def step(u, s, n):
        times = 0.01 * np.arange(1, n + 1)
        path = solve_ivp(rates, (0, times[-1]), u, "DOP853", times, args=(s["rho"],),
                         rtol=1e-8, atol=1e-8).y
        return path[:, -1], path[2]

    result = shadow(step, [1, 1, 25], {"rho": 28}, objectives="z", dt=0.01,
                    settings={**SHORT, "time.horizon": 30, "time.segment": 0.5})
    assert result.sensitivity("z", "rho") == pytest.approx(1.017, abs=0.03)


def test_batches_processes_and_reused_arrays_change_no_digit():
    kept, widths = np.empty((1000, 2)), set()

    def in_place(u, s, n):
        u[:], kept[:n, 0] = lozi(u, s, n)
        s.clear()
        return u, kept[:n, :1]

    def batch(u, s, n):
        widths.add((u.shape[1], *s["a"].shape))
        return lozi(u, s, n)

    expected = sensitivities(solve())
    assert sensitivities(solve(in_place)) == expected
    assert sensitivities(solve(batch, batched=True)) == expected
    assert max(widths)[0] > 1 and all(states == values for states, values in widths)
    assert sensitivities(solve(in_place, processes=3)) == expected
    assert sensitivities(solve(batched=True, processes=2)) == expected
    assert not children()


def test_the_check_has_few_long_replicas_that_share_their_calls():
    """The objective lags by 12 segments, for which short replicas would not wait."""
    mixed = []

    def lagging(u, s, n):
        (x, lag), values = u, []
        mixed.append(len(set(s["a"])))
        for _ in range(n):
            x = 3.99 * x * (1 - x)
            lag = lag + (s["a"] + 3 * (x - 0.5) - lag) / 48
            values.append([lag])
        return (x, lag), values

    result = shadow(lagging, [0.3, 10], {"a": 10}, objectives="lag", discrete=True, batched=True,
                    settings={"time.segment": 4, "solver.method": "differences"})
    assert max(mixed) >= 4 and result["/quick/trajectories"] == 2
    assert result.gradient("lag", "a") == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("shape", [(), (1,), (2, 3)])
def test_states_and_parameters_have_any_shape(shape, batched):
    weights = np.arange(1.0, 1 + np.prod(shape)).reshape(shape)

    def relax(u, s, n):
        assert np.shape(u)[:len(shape)] == shape and np.shape(s["F"]) == np.shape(u)
        values = []
        for _ in range(n):
            u = u / 2 + s["F"]
            total = np.tensordot(weights, u, len(shape))
            values.append([total, -total])
        return u, values

    result = solve(relax, u0=np.zeros(shape).tolist(), parameters={"F": weights + 1},
                   objectives=["up", "down"], batched=batched)
    assert np.ravel(result.sensitivity("down", "F")) == pytest.approx(-2 * weights.ravel(), 1e-3)


@pytest.mark.parametrize("batched", [False, True])
def test_a_complex_state_is_its_two_parts(batched):
    def step(z, s, n):
        (x, y), values = lozi((z.real, z.imag), s, n)
        return x + 1j * y, values

    options = {"settings": {"time.horizon": 200, "verify.quick": False}, "batched": batched}
    found = shadow(step, **{**LOZI, "u0": 0.1 + 0.1j}, **options)
    assert found.sensitivity("x", "a") == shadow(lozi, **LOZI, **options).sensitivity("x", "a")


def test_a_spectral_multistep_code_hands_over_its_memory():
    example = runpy.run_path(str(ROOT / "docs/examples/spectral_multistep.py"))
    start = example["first_state"]()
    result = shadow(example["step"], start, {"nu": 1.0}, objectives="variance", dt=0.1,
                    batched=True, settings={"time.horizon": 20, "time.segment": 5, "time.spinup": 5,
                                            "verify.quick": False})
    states = result["/trajectory/states"].view(complex).reshape(-1, *start.shape, 1)
    end, variances = example["step"](states[0], {"nu": 1.0}, 200)
    assert states[-1] == pytest.approx(np.array(end))
    assert result.mean("variance") == pytest.approx(np.mean(variances), rel=0.01)


def test_a_tangent_and_an_adjoint_are_used_and_tested():
    differenced, forwards = sensitivities(solve()), sensitivities(solve(tangent=lozi_tangent))
    assert forwards != differenced and np.allclose(forwards, differenced, atol=1e-5)
    # The two forms of NILSS differ at the trajectory's ends, and those of multiple shooting do not.
    direct = {"solver.method": "direct", "solver.gamma": 0.01}
    backwards = solve(settings=direct, tangent=lozi_tangent, adjoint=lozi_adjoint)
    assert np.allclose(sensitivities(backwards), sensitivities(solve(settings=direct)), atol=1e-5)
    assert solve(adjoint=lozi_adjoint)["/solution/form"] == "adjoint"
    with pytest.raises(RunError, match="tangent is wrong"):
        solve(tangent=lambda u, s, n, v, ds: (v, np.zeros(n)))
    with pytest.raises(TypeError, match="dict with the keys a, b"):
        solve(adjoint=lambda u, s, n, w, weights: (w, [0, 0]))


def test_studies_and_analyses():
    sweep = solve(settings={"sweep.a": [1.6, 1.7], "ensemble.members": 2})
    assert sweep.sensitivity("x", "b").shape == (2,) and sweep.converged
    assert len(np.unique(sweep["/study/mean"])) == 4
    assert "/verify/finite_difference" in solve(command="verify", batched=True)
    exponents = solve(command="lyapunov", settings={"lyapunov.horizon": 100})
    assert exponents["/lyapunov/exponents"].sum() == pytest.approx(np.log(0.5), abs=1e-3)
    with pytest.raises(KeyError, match="no gradients"):
        exponents.gradient("x", "a")


def test_the_result_in_memory_is_that_of_the_file():
    memory, file = solve(), solve(output="lozi.h5")
    assert file.path.samefile("lozi.h5") and os.listdir() == ["lozi.h5"]
    for path, array in file.items():
        np.testing.assert_array_equal(memory[path], array, path)
        assert memory[path].shape == array.shape
    titles = [[axes.get_title("left") for axes in draw(result).axes] for result in (memory, file)]
    assert titles[0] == titles[1] and "The modes of NILSS" in titles[0]


@pytest.mark.parametrize("processes", [1, 2])
@pytest.mark.parametrize("call", [0, 100])
def test_an_exception_comes_back_with_its_traceback(call, processes, capfd):
    parent = os.getpid()

    def divide_by_nothing():
        return 1 / 0

    failing = failing_at(call, divide_by_nothing)

    def step(u, s, n):
        return (lozi if processes > 1 and os.getpid() == parent else failing)(u, s, n)

    with pytest.raises(ZeroDivisionError) as caught:
        solve(step, processes=processes)
    text = "".join(traceback.format_exception(caught.type, caught.value, caught.tb))
    assert "in divide_by_nothing" in text and "return 1 / 0" in text
    assert capfd.readouterr() == ("", "") and not children() and not os.listdir()


def test_a_worker_that_dies_or_cannot_send_its_exception_is_reported():
    class Local(Exception):
        pass

    def throw():
        raise Local("too hot")

    parent = os.getpid()
    for fail, kind, words in ((lambda: os._exit(7), RunError, "exited with status 7"),
                              (throw, RuntimeError, "step raised Local: too hot")):
        with pytest.raises(kind, match=words):
            solve(lambda u, s, n: lozi(u, s, n) if os.getpid() == parent else fail(), processes=2)
        assert not children()


def test_ctrl_c_leaves_a_checkpoint_that_restarts_to_the_same_answer():
    whole, handler = solve(), signal.signal(signal.SIGINT, signal.default_int_handler)
    late = int(0.7 * whole["/timing/calls"][0])
    with pytest.raises(KeyboardInterrupt):
        solve(failing_at(late, lambda: signal.raise_signal(signal.SIGINT)), output="lozi.h5")
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert not load("lozi.h5").converged and draw(load("lozi.h5")).axes
    with h5py.File("lozi.h5"), pytest.raises(FileError, match="close it first"):
        solve(output="lozi.h5", restart=True)
    notes = []
    continued = solve(output="lozi.h5", restart=True, log=notes.append)
    assert sensitivities(continued) == sensitivities(whole)
    assert any(note.startswith("note: reused from") for note in notes)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_batch_systems_signal_leaves_a_checkpoint(number):
    def send():
        assert signal.getsignal(number) != signal.SIG_DFL
        signal.raise_signal(number)

    with pytest.raises(SystemExit) as caught:
        solve(failing_at(100, send), output="lozi.h5")
    assert caught.value.code == 3 and signal.getsignal(number) == signal.SIG_DFL
    assert not load("lozi.h5").converged
    assert sensitivities(solve(output="lozi.h5", restart=True)) == sensitivities(solve())


def test_a_signal_does_not_hide_a_checkpoint_that_failed():
    def lose_folder():
        shutil.rmtree("out")
        signal.raise_signal(signal.SIGINT)

    os.mkdir("out")
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(RunError, match="lozi.h5"):
        solve(failing_at(100, lose_folder), output="out/lozi.h5")
    signal.signal(signal.SIGINT, handler)


# Its clock stands still, but for the minute that each call of step takes.
SLOW_STEP = """
import ctypes, mss, test_shadow
seconds = ctypes.c_long.in_dll(ctypes.CDLL(None), "seconds")
def step(u, s, n):
    seconds.value += 60
    return test_shadow.lozi(u, s, n)
def run(minutes, **options):
    began, settings = seconds.value, {"verify.quick": "auto", "output.wall_time": 60 * minutes}
    try:
        gradient = test_shadow.solve(step, settings, **options).gradient("x", "a")
    except mss.RunError as error:
        assert error.status == 3
        gradient = None
    return (seconds.value - began) // 60, gradient
whole, expected = run(1e9)
for limit in 5, 35, 150, whole // 2, whole - 50:
    assert run(limit) == (limit, None), limit
# This is too short for a round of the check.
assert any(run(100, output="a.h5", restart=True)[1] == expected for _ in range(20))
"""


def test_a_slow_step_keeps_the_wall_time_in_every_stage_and_restarts_get_further():
    shared_object(write("clock.c", "long seconds; double omp_get_wtime(void) { return seconds; }"),
                  "clock.so")
    subprocess.run([sys.executable, "-c", SLOW_STEP], check=True, env={
        **os.environ, "LD_PRELOAD": os.path.abspath("clock.so"),
        "PYTHONPATH": f"{PACKAGE}:{Path(__file__).parent}"})


TEAM = """int team(int asked) {
    int size = 0, omp_get_max_threads(void);
#pragma omp parallel reduction(+ : size) num_threads(asked ? asked : omp_get_max_threads())
    size++;
    return size;
}"""


def test_a_step_has_its_openmp_threads_even_in_a_fork():
    shared_object(write("team.c", TEAM), "team.so", "-fopenmp")
    team, sizes = ctypes.CDLL("./team.so").team, set()
    outside = team(0)
    expected = solve(lambda u, s, n: sizes.add(team(0)) or lozi(u, s, n), batched=True)
    assert sizes == {outside} and team(0) == outside
    shared = solve(lambda u, s, n: team(2) == 2 and lozi(u, s, n), batched=True, processes=2)
    assert sensitivities(shared) == sensitivities(expected)


def test_nothing_is_forked_once_numba_forbids_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", SimpleNamespace(threading_layer=lambda: "omp"))
    parent = os.getpid()
    with pytest.warns(RuntimeWarning, match="NUMBA_THREADING_LAYER"):
        assert solve(lambda u, s, n: os.getpid() == parent and lozi(u, s, n), processes=2).converged


def test_a_signal_is_not_lost_at_any_moment(capfd):
    def ring(*_):
        raise TimeoutError

    before = signal.signal(signal.SIGVTALRM, ring)
    for delay in np.linspace(0.002, 0.02, 20):
        with pytest.raises(TimeoutError):
            signal.setitimer(signal.ITIMER_VIRTUAL, delay)
            solve(settings={"time.horizon": 100000})
    signal.signal(signal.SIGVTALRM, before)
    assert capfd.readouterr() == ("", "")


SLEEPER = """
import os, signal, time, mss
signal.signal(signal.SIGINT, signal.default_int_handler)
parent = os.getpid()
def step(u, s, n):
    if os.getpid() != parent:
        print(flush=True)
        time.sleep(100)
    return u / 2**n, [0] * n
mss.shadow(step, 1, {"a": 1}, objectives="J", discrete=True, processes=2)
"""


@pytest.mark.parametrize("send, number", [(os.killpg, signal.SIGINT), (os.kill, signal.SIGKILL)])
def test_busy_workers_end_with_their_parent(send, number):
    with subprocess.Popen([sys.executable, "-c", SLEEPER], stdout=subprocess.PIPE, text=True,
                          stderr=subprocess.PIPE, start_new_session=True,
                          env={**os.environ, "PYTHONPATH": str(PACKAGE)}) as process:
        process.stdout.readline()
        workers = children(process.pid)
        send(process.pid, number)
        errors = process.communicate(timeout=20)[1]
    assert process.returncode == -number and len(workers) == 2
    assert errors.count("KeyboardInterrupt") == (number == signal.SIGINT)
    deadline = time.monotonic() + 10
    while any(map(is_running, workers)):
        assert time.monotonic() < deadline


@pytest.mark.parametrize("options, kind, words", [
    ({"step": None}, TypeError, "step must be a function"),
    ({"step": lambda u, s, n: u}, TypeError, "must return the pair u, J"),
    ({"step": lambda u, s, n: (u, None)}, TypeError, "J that step returned must be real"),
    ({"step": lambda u, s, n: (u, [0])}, ValueError, r"shape \(1,\), and must have \(2, 1\)"),
    ({"step": lambda u, s, n: (u[:1], [0] * n)}, ValueError, "u that step returned has the shape"),
    ({"step": lambda u, s, n: (u * 1j, [0] * n)}, TypeError, "is complex"),
    ({"step": lambda u, s, n: (u * np.nan, [0] * n)}, RunError, "not finite"),
    ({"step": lambda u, s, n: (u + np.random.rand(), [0] * n)}, RunError, "random stepper"),
    ({"u0": [1, np.nan]}, ValueError, "u0 is not finite"),
    ({"u0": []}, ValueError, "u0 is empty"),
    ({"parameters": [1.7]}, TypeError, "must map names"),
    ({"parameters": {"a": "1.7"}}, TypeError, "parameter a must be real"),
    ({"objectives": ["x", "x"]}, ValueError, "twice"),
    ({"discrete": False}, ValueError, "either dt"),
    ({"discrete": False, "dt": -1}, ValueError, "dt must be a positive"),
    ({"processes": 0}, ValueError, "processes must be"),
    ({"command": "prove"}, ValueError, "no command"),
    ({"restart": True}, ValueError, "restart needs output"),
    ({"settings": {"time.horizont": 1}}, RunError, "horizon"),
])
def test_a_mistake_is_named(options, kind, words):
    with pytest.raises(kind, match=words):
        solve(**options)


def test_the_library_is_found_beside_an_installed_program(monkeypatch):
    for folder, name, source in (("bin", "mss", PROGRAM),
                                 ("lib", "libmss.so.1", locate_library())):
        os.mkdir(folder)
        shutil.copy(source, f"{folder}/{name}")
    monkeypatch.delenv("MSS")
    monkeypatch.setenv("PATH", os.path.abspath("bin"))
    assert os.path.samefile(locate_library(), "lib/libmss.so.1")
    monkeypatch.setenv("MSS_LIBRARY", "./absent.so")
    with pytest.raises(RunError, match="cannot load libmss") as caught:
        solve()
    assert caught.value.status == 127


@pytest.mark.filterwarnings("ignore:overflow", "ignore:invalid value")
def test_an_accuracy_without_shadowing_and_the_result_of_a_stop():
    settings = {"solver.method": "differences", "sensitivity.accuracy": 0.2}
    result = shadow(lozi, **LOZI, batched=True, settings=settings)
    assert result.finished and result.accuracy <= 0.2 and np.isnan(result.sensitivity("x", "a"))
    with pytest.raises(RunError) as caught:
        shadow(lozi, **LOZI, batched=True, settings={**settings, "output.wall_time": 1e-9})
    assert not caught.value.result.finished


def births(u, s, n, seed):
    """Each of a whole number survives with the chance 0.8, so that their mean is 5 b."""
    assert u == int(u)
    generator, counts = np.random.default_rng(seed), []
    for _ in range(n):
        u = generator.binomial(int(u), 0.8) + generator.poisson(s["b"])
        counts.append(u)
    return u, counts


def solve_random(step, **options):
    notes = []
    result = shadow(step, 3, {"b": 2}, objectives="n", discrete=True, log=notes.append, **options)
    return result, any("does not repeat itself" in note for note in notes)


def test_a_random_step_that_takes_its_seed_repeats_itself():
    (result, noted), (again, _) = solve_random(births), solve_random(births, processes=2)
    assert not noted and result["/result/gradient"] == again["/result/gradient"]
    assert abs(result["/result/gradient"] - 5) < 4 * result["/result/gradient_error"] < 2
    other, _ = solve_random(births, settings={"time.seed": 2})
    assert other["/result/mean"] != result["/result/mean"]


def test_a_random_step_without_a_seed_is_served_with_a_note():
    generator = np.random.default_rng(1)

    def step(u, s, n):
        return births(u, s, n, generator)
    result, noted = solve_random(step)
    assert noted and abs(result["/result/gradient"] - 5) < 4 * result["/result/gradient_error"] < 4
    with pytest.raises(RunError, match="needs tangents"):
        solve_random(step, command="lyapunov")


def test_a_hidden_clock_does_not_pass_for_noise():
    times = iter(range(10**6))
    with pytest.raises(RunError, match="keeps from call to call"):
        solve_random(lambda u, s, n: (u / 2 + np.cos(2.1 * next(times)), [u] * n))
