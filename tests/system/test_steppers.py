"""A user's own solver as a plugin: its answers, the tests that it must pass, and its failures."""
import os
import re
import shutil

import h5py
import numpy as np
import pytest
from conftest import NO_CHECK, ROOT, flat, mss, solve, unsanitized
from runs import differences, in_slices, refusal, shared_object, thinned, write

VAN_DER_POL = [0.11140, 2.00368]  # by mu and by the stiffness; `test_the_known_slopes` checks them
SHORT = ["time.spinup=10", "time.segment=1", "time.horizon=20", NO_CHECK]


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    return shared_object(ROOT / "tests/system/stepper_plugin.c",
                         tmp_path_factory.mktemp("stepper") / "s.so", "-fcx-limited-range")


@pytest.fixture
def stepper(plugin, monkeypatch):
    def choose(system="van der pol", traits="", last_good_call=0):
        monkeypatch.setenv("STEPPER_SYSTEM", system)
        monkeypatch.setenv("STEPPER_TRAITS", traits)
        monkeypatch.setenv("STEPPER_LAST_GOOD_CALL", str(last_good_call))
        return write("s.ini", f"[model]\nplugin = {plugin}\n")
    return choose


@unsanitized
def test_the_known_slopes():
    def mean_square(mu, stiffness):
        def rates(u):
            return np.array([u[1], mu * (1 - u[0] ** 2) * u[1] - stiffness * u[0]])
        u, dt, values = np.array([2 + 0 * mu, 0 * mu]), 0.04, []
        for _ in range(4000):
            k1 = rates(u)
            k2 = rates(u + dt / 2 * k1)
            k3 = rates(u + dt / 2 * k2)
            u = u + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rates(u + dt * k3))
            values.append(u[1] ** 2)
        return np.average(values[500:], axis=0, weights=np.hanning(3500) ** 4)
    means = mean_square(np.array([1.01, 0.99, 1, 1]), np.array([1, 1, 1.01, 0.99]))
    assert (means[::2] - means[1::2]) / 0.02 == pytest.approx(VAN_DER_POL, rel=1e-4)


@pytest.mark.parametrize("system, traits, keys, motion, slopes", thinned([
    ("van der pol", "", [], "cycle", VAN_DER_POL),
    ("van der pol", "single", [], "cycle", VAN_DER_POL),
    ("van der pol", "tangent adjoint", [], "cycle", VAN_DER_POL),
    ("van der pol", "jitter", [], "cycle", VAN_DER_POL),
    ("odd units", "", ["time.initial=101000, 0"], "cycle", VAN_DER_POL),
    ("walled", "", ["time.initial=1, 2, 0"], "cycle", VAN_DER_POL),
    ("walled", "adjoint", ["time.initial=1, 2, 0"], "cycle", VAN_DER_POL),
    ("total", "", ["time.initial=-1, 2, 0"], "cycle", VAN_DER_POL),
    ("weighted total", "declared", ["time.initial=-3, 2, 0"], "cycle", VAN_DER_POL),
    ("steady", "", [], "steady", [3, 2]),
    ("map", "", ["time.horizon=4000"], "chaotic", [3, 1.02]),
    ("lorenz", "", ["sensitivity.parameters=a"], "chaotic", [1.017])]))
def test_known_slopes_are_found(stepper, system, traits, keys, motion, slopes):
    result = solve(stepper(system, traits), "time.horizon=400", NO_CHECK, *keys)
    assert (result["motion"], result["method"], result["warnings"]) == (motion, "nilss", [])
    # At rest the only error is that of one-sided differences, with a step of at most 1e-6.
    assert flat(result) == pytest.approx(slopes, rel=1e-5 if motion == "steady" else 0.03)
    # A segment of 10 is nearly 1.5 periods, so the shares' scatter alone would be far too small.
    assert motion != "cycle" or np.all(
        abs(flat(result) - slopes) < 3 * flat(result, "standard_error"))


def test_a_quantity_that_is_not_held_is_warned_of(stepper):
    result = solve(stepper("weighted total"), "time.initial=-3, 2, 0", "time.horizon=400")
    assert "left over" in result["warnings"][0] and "and its check" in result["warnings"][0]


@pytest.mark.parametrize("method", ["nilss", "pcg", "lss"])
def test_differences_match_the_users_own_derivatives(stepper, method):
    """The trajectory passes close to the origin, where one segment stretches a move 50-fold."""
    case = [*SHORT, f"solver.method={method}", "solver.gamma=0.01", "solver.tolerance=1e-9",
            "sensitivity.form=tangent"]
    exact = flat(solve(stepper("lorenz", "tangent"), *case))
    assert flat(solve(stepper("lorenz"), *case)) == pytest.approx(exact, rel=3e-3)
    backwards = solve(stepper("lorenz", "tangent adjoint"), *case, "sensitivity.form=adjoint")
    # The two forms of NILSS search different subspaces, so they meet only in a long run.
    allowed = flat(backwards, "standard_error") if method == "nilss" else 1e-6 * abs(exact)
    assert np.all(abs(flat(backwards) - exact) < allowed)


@pytest.mark.parametrize("traits, words", thinned([
    ("counts", "does not repeat itself.*keeps from call to call"),
    ("forgets", "two short runs.*Put all that it remembers into the state"),
    ("coarse", "two short runs.*17 digits"),
    ("rough", "too noisy for differences.*tighten"),
    ("wrong tangent", "tangent is wrong"),
    ("wrong adjoint", "adjoint is wrong"),
    ("undefined tangent", "tangent is wrong")]))
def test_an_unfit_stepper_is_refused_with_the_remedy(stepper, traits, words):
    assert re.search(words, refusal(stepper(traits=traits), "resources.threads=1", status=2))


def test_scratch_that_calls_share_is_found(stepper):
    crowded = refusal(stepper(traits="crowded"), "resources.threads=2", status=2)
    assert "two calls run together" in crowded
    if len(os.sched_getaffinity(0)) > 1:
        done = mss(stepper(traits="static"), *SHORT, env={"OMP_NUM_THREADS": "2"})
        assert "writes to static memory" in done.stderr and "takes one thread" in done.stderr


@pytest.mark.parametrize("key, words", [
    ("time.segment=0.03", "not a multiple of the stepper's step"),
    ("time.step=0.1", "no steps to choose")])
def test_keys_must_fit_its_steps(stepper, key, words):
    assert words in refusal(stepper(), key, status=2)


@pytest.mark.parametrize("keys", thinned([
    [], ["verify.quick=auto"], ["solver.method=direct"], ["solver.method=lss"], ["sweep.a=1, 1.5"],
    ["time.initial=2, 0", "time.spinup=40", "time.horizon=400", "time.segment=20"]]))
def test_the_forecast_of_calls_holds(stepper, keys):
    done = mss(stepper(), "time.segment=2", "time.horizon=100", NO_CHECK, *keys)
    forecast = float(re.search(r"needs about (\d+) calls", done.stderr)[1])
    assert float(re.search(r"called (\d+) times", done.stdout)[1]) == pytest.approx(
        forecast, rel=0.15)


@unsanitized
def test_restarts_and_threads_change_no_bit(stepper):
    case = [stepper("lorenz"), *SHORT]
    mss(*case, "-o", "whole.h5")
    assert len(list(in_slices(*case))) > 3 and differences("sliced.h5", "whole.h5") == []


def test_a_failure_keeps_every_finished_segment(stepper):
    case = [*SHORT, "time.horizon=60", "resources.threads=1"]
    whole = solve(stepper("lorenz"), *case, "-o", "whole.h5")["calls"]
    failed = mss(stepper("lorenz", last_good_call=whole - 20), *case, status=1)
    assert "the mesh is tangled" in failed.stderr and failed.stdout == ""
    rest = solve(stepper("lorenz"), *case, "--restart")["calls"]
    shutil.copy("s.h5", "t.h5")
    of_any_restart = solve(stepper("lorenz"), *case, "solver.gamma=0.5", "-o", "t.h5",
                           "--restart")["calls"]
    # The calls that were left, the states of one group, and the tangents of the broken segment.
    assert rest - of_any_restart <= 20 + 8 + 4
    assert differences("s.h5", "whole.h5") == []


@unsanitized
def test_a_failed_call_does_not_pass_for_rest(stepper):
    """The calls that follow a dying motion to its end come just after the last tangent."""
    case = ["time.spinup=0", "time.segment=0.5", "time.horizon=10", "resources.threads=1", NO_CHECK]
    mss(stepper("steady"), *case, "-o", "whole.h5")
    failed = mss(stepper("steady", last_good_call=310), *case, status=1)
    assert "seems to die down" in failed.stderr and "the mesh is tangled" in failed.stderr
    with h5py.File("s.h5", "r") as file:
        assert "trajectory/steady" not in file
    mss(stepper("steady"), *case, "--restart")
    assert differences("s.h5", "whole.h5") == []


def test_a_changed_stepper_does_not_continue_a_file(stepper):
    mss(stepper(), *SHORT)
    with h5py.File("s.h5", "r") as file:
        before = file["result/sensitivity"][...]
    again = solve(stepper(traits="single"), *SHORT, "--restart")
    assert again["calls"] > 200 and np.all(flat(again) != before.ravel())


@unsanitized
def test_the_analyses_take_a_stepper(stepper):
    config = stepper("lorenz")
    exponents = solve("lyapunov", config, "lyapunov.horizon=100", "lyapunov.vectors=yes")
    assert exponents["exponents"] == pytest.approx([0.906, 0, -14.57], abs=0.03)
    checked = solve("verify", config, "sensitivity.parameters=a", "time.horizon=200")
    assert checked["verdict"]["J"]["a"] == "agree"
    assert [check["callback"] for check in solve("check", config)["checks"]] == ["step"]
    mss("spectrum", config, *SHORT, "solver.method=pcg", "--force")


@unsanitized
def test_the_example_agrees_with_the_built_in_model():
    shared_object(ROOT / "docs/examples/stepper.c", "stepper.so")
    times = ["time.spinup=1000", "time.segment=10", "time.horizon=500", NO_CHECK]
    own = solve(write("own.ini", "[model]\nplugin = stepper.so\n"), *times)
    built_in = solve("ks.ini", "solver.method=nilss", NO_CHECK)
    assert np.all(abs(flat(own) - flat(built_in)) < 3 * np.hypot(
        flat(own, "standard_error"), flat(built_in, "standard_error")))
    # The modes that were shed on the way leave no trace, and the search costs little.
    given = solve("own.ini", *times, f"solver.modes={own['modes']}", "--force")
    assert flat(given) == pytest.approx(flat(own), rel=1e-4)
    assert given["calls"] < own["calls"] <= 35 * own["segments"]
