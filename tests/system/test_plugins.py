"""Users' own code: plugins, and the cache of compiled equations."""
import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import NO_CHECK, PROGRAM, ROOT, flat, mss, solve, unsanitized
from runs import EQUATIONS, LORENZ, differences, refusal, shared_object, write

EXAMPLE = (ROOT / "docs/examples/plugin.c").read_text()
# Too short for the chaos to separate two roundings of one trajectory.
SHORT = ["parameters.rho=40", "time.spinup=0", "time.initial=1 2 30", "time.horizon=5",
         "time.segment=0.5", "solver.gamma=0.1", NO_CHECK]


def plugin(*replacements):
    """Builds the example with some of its text replaced, and returns its config."""
    source = EXAMPLE
    for old, new in replacements:
        assert old in source
        source = source.replace(old, new)
    shared_object(write("model/plugin.c", source), "model/plugin.so")
    return write("model/own.ini", "[model]\nplugin = plugin.so\n")


def test_the_example_matches_the_built_in_model():
    config, expected = plugin(), flat(solve("lorenz.ini", *SHORT))
    assert {check["passed"] for check in solve("check", config)["checks"]} == {True}
    assert flat(solve(config, *SHORT)) == pytest.approx(expected, rel=1e-5)
    assert flat(solve(config, *SHORT, "solver.operator=matrix-free")) == pytest.approx(
        expected, rel=1e-3)


def test_f_alone_works_and_says_so():
    config = plugin((".tangent = tangent", ".tangent = 0"), (".adjoint = adjoint", ".adjoint = 0"))
    result = solve(config, *SHORT)
    assert result["operator"] == "dense" and "finite differences" in result["warnings"][0]
    assert flat(result) == pytest.approx(flat(solve("lorenz.ini", *SHORT)), rel=1e-4)
    assert "tangent and adjoint" in refusal(config, "solver.operator=low-rank", status=2)


@pytest.mark.parametrize("callback, mistake", [
    ("tangent", ("- x[1] - u[0] * x[2]", "- x[1] + u[0] * x[2]")),
    ("adjoint", ("-u[0] * x[1] - beta", "u[0] * x[1] - beta"))])
def test_check_names_the_wrong_callback(callback, mistake):
    config = plugin(mistake)
    done = mss("check", config, "--json", status=1)
    assert f"the callback {callback} is wrong" in done.stderr
    assert callback in [c["callback"] for c in json.loads(done.stdout)["checks"] if not c["passed"]]
    assert "WRONG" in mss("check", config, status=1).stdout
    assert os.listdir() == ["model"]


def test_check_tells_a_kink_or_a_jump_from_a_wrong_callback():
    """The state stays on a jump, a kink and a slide, and a parameter on a kink."""
    config = write("a.ini", """[parameters]
        b = 0
        [equations]
        x' = -x + if(x > 0, 1, 0) + max(b, 0)
        y' = -y + max(y, 0)/2
        z' = -z + if(z > 0.5, -1, 1)
        [objectives]
        J = abs(y) + sin(z)
        [initial]
        x = 0
        y = 0""".replace("  ", ""))
    mss("check", config)
    # A mistake in one branch shows beside a jump.
    jump = "out[2] = u[0] * u[1] - beta * u[2] + (u[2] > 1e-2) * 1e-3 * u[0];"
    assert "tangent is wrong" in mss("check", plugin((THIRD, jump)), status=1).stderr


THIRD = "out[2] = u[0] * u[1] - beta * u[2];"
ONE_CORE = {"preexec_fn": lambda: os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]),
            "env": {"OMP_NUM_THREADS": "1"}}


def failed_checks(config, **options):
    done = mss("check", config, "--json", status=1, **options)
    assert "the plugin keeps state" in done.stderr
    return [(c["callback"], c["against"]) for c in json.loads(done.stdout)["checks"]
            if not c["passed"]]


@pytest.mark.parametrize("scratch", ["static volatile double w[2]",
                                     "volatile double *w = call->model->data"])
def test_shared_scratch_fails_the_check_and_runs_only_on_one_thread(scratch):
    expected = flat(solve(plugin(), *SHORT))
    config = plugin(
        (THIRD, scratch + "; w[0] = u[0]; for (int i = 0; i < 200; i++) w[1] = u[1]; "
         "out[2] = w[0] * w[1] - beta * u[2];"),
        (".rhs = rhs", ".rhs = rhs, .data = __builtin_malloc(16), .release = release"),
        ("static void rhs", "static void release(mss_model *m) { __builtin_free(m->data); }\n"
         "static void rhs"))
    assert ("rhs", "itself, on two threads at once") in failed_checks(config, **ONE_CORE)
    if "static" in scratch:  # the short test of a run may miss scratch on the heap
        assert "resources.threads = 1" in refusal(config, *SHORT, "resources.threads=2", status=2)
    assert list(flat(solve(config, *SHORT, "resources.threads=1"))) == list(expected)


def test_scratch_is_found_even_if_no_thread_collides_in_it():
    config = plugin(("out[2] = -u[0] * x[1]",
                     "static volatile double w; w = u[0]; out[2] = -w * x[1]"))
    assert ("adjoint", "its static memory before the call") in failed_checks(config, **ONE_CORE)


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_static_writes_that_change_no_result_only_cost_the_threads():
    config = plugin((THIRD, THIRD + "static _Atomic long calls; calls++;"))
    assert "takes one thread" in mss(config, *SHORT, env={"OMP_NUM_THREADS": "2"}).stderr
    said = mss(config, *SHORT, "resources.threads=2").stderr
    assert "static memory" in said and "takes one thread" not in said


@pytest.mark.parametrize("state", [
    "static int calls; out[2] += 1e-3 * ++calls;",
    "static double x, kept; if (x != u[0]) x = u[0], kept = out[2]; out[2] = kept;"],
    ids=["counter", "cache"])
def test_a_result_that_depends_on_earlier_calls_is_always_refused(state):
    config = plugin((THIRD, THIRD + state))
    assert ("rhs", "itself, after other calls") in failed_checks(config)
    assert "callback rhs changes" in refusal(config, *SHORT, "resources.threads=1", status=2)
    assert os.listdir() == ["model"]


def test_a_parameter_that_is_stored_at_the_first_call_is_found():
    config = plugin((THIRD, "static double b; if (!b) b = beta; " + THIRD.replace("beta", "b")))
    assert failed_checks(config) == [("rhs", "a fresh copy, first called with other parameters")]
    assert "parameters of its first call" in mss(config, *SHORT).stderr


@pytest.mark.parametrize("state", [
    "static _Thread_local volatile double w; w = out[2]; out[2] = w;",
    "static volatile double one; if (!one) one = 1; out[2] *= one;"], ids=["thread-local", "table"])
def test_a_clean_plugin_raises_no_alarm(state, monkeypatch):
    # LeakSanitizer crashes where it guesses the size of a loaded library's thread-local memory.
    monkeypatch.setenv("ASAN_OPTIONS", "intercept_tls_get_addr=0")
    config = plugin((THIRD, THIRD + state))
    for done in (mss("check", config), mss(config, *SHORT, "resources.threads=2")):
        assert "keeps state" not in done.stderr and "static memory" not in done.stderr


@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
def test_a_fortran_save_is_found():
    write("f.f90", """subroutine products(u, p) bind(c)
        real(8) :: u(3), p
        real(8), save :: w(3)
        w = u
        p = w(1) * w(2)
        end""")
    subprocess.run(["gfortran", "-c", "-fPIC", "f.f90"], check=True)
    source = EXAMPLE.replace(THIRD, "void products(const double *, double *); "
                             "products(u, out + 2); out[2] -= beta * u[2];")
    shared_object(write("f.c", source), "f.so", "f.o")
    assert failed_checks(write("f.ini", "[model]\nplugin = f.so\n"))[0][0] == "rhs"


@pytest.mark.parametrize("mistake, said", [
    (("static void rhs", "#undef MSS_MODEL_VERSION\n#define MSS_MODEL_VERSION 99\nstatic void rhs"),
     "needs model interface 99"),
    (("MSS_DEFINE_MODEL(model, options)", "char *define(mss_model *model)"), "is not a plugin"),
    ((".rhs = rhs", ".rhs = 0"), "rhs and objectives are required"),
    (("return NULL", 'return "no licence"'), "no licence")], ids=lambda x: x[-1][:12])
def test_an_unusable_plugin_is_refused(mistake, said):
    assert said in refusal(plugin(mistake), status=2)


def test_a_result_file_never_loads_a_plugin():
    config = plugin(("static void rhs", "#include <stdio.h>\n__attribute__((constructor)) static "
                     'void mark(void) { fclose(fopen("loaded", "w")); }\nstatic void rhs'))
    mss(config, *SHORT, "-o", "whole.h5")
    mss(config, *SHORT, "output.wall_time=1e-9", status=3)
    mss(config, *SHORT, "sweep.rho=35 45", "-o", "study.h5")
    os.remove("loaded")
    for command in ([], ["check"], ["compile"], ["lyapunov"]):
        assert "add model.plugin=" in refusal(*command, "own.h5", status=2)
    mss("merge", "study.h5")
    mss(*LORENZ, "time.initial=whole.h5")
    mss(*LORENZ, "-o", "study.h5", "--restart")
    assert not os.path.exists("loaded")
    os.rename("model", "moved")
    assert "reused" in mss("own.h5", "model.plugin=moved/plugin.so", "output.wall_time=none").stderr
    assert differences("own.h5", "whole.h5") == []


def test_a_rebuilt_plugin_is_other_physics():
    mss(plugin(), *SHORT)
    config = plugin(("out[0] = u[2];", "out[0] = 2 * u[2];"))
    assert "nothing is reused" in mss(config, *SHORT, "--restart").stderr
    assert "result/mean" in differences("own.h5", "own.1.h5")


@unsanitized
def test_compiled_equations_need_no_compiler():
    write("own.ini", EQUATIONS)
    cache = {"MSS_CACHE": os.path.abspath("cache")}
    bare = {**cache, "MSS_CC": "no-such-compiler"}
    assert "mss compile" in refusal("own.ini", status=1, env=bare)
    files = solve("compile", "own.ini", env=cache)["files"]
    assert files and all(map(os.path.exists, files)) and not os.path.exists("own.h5")
    for isa in ("portable", "avx2", "avx512"):
        assert solve("own.ini", "parameters.rho=45", env={**bare, "MSS_ISA": isa})["converged"]


@unsanitized
def test_many_jobs_compile_at_once():
    write("own.ini", EQUATIONS)
    env = {**os.environ, "MSS_CACHE": os.path.abspath("cache")}
    jobs = [subprocess.Popen([PROGRAM, "own.ini", "-o", f"{job}.h5"], env=env) for job in range(6)]
    assert [job.wait() for job in jobs] == [0] * 6
    assert all(differences(f"{job}.h5", "0.h5") == [] for job in range(6))
    assert [path.suffix for path in Path("cache").iterdir()] == [".so"]
