"""Users' own code: plugins, and the cache of compiled equations."""
import json
import os
import subprocess
from pathlib import Path

import pytest
from conftest import PROGRAM, ROOT, flat, mss, solve, unsanitized
from runs import EQUATIONS, LORENZ, differences, refusal, shared_object, write

pytestmark = pytest.mark.usefixtures("sleeping_threads")

EXAMPLE = (ROOT / "docs/examples/plugin.c").read_text()
# Too short for the chaos to separate two roundings of one trajectory.
SHORT = ["parameters.rho=40", "time.spinup=0", "time.initial=1 2 30", "time.horizon=5",
         "time.segment=0.5", "solver.gamma=0.1"]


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
    assert all(check["passed"] for check in solve("check", config)["checks"])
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
