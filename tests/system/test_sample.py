"""The fine sample: the trajectory and the objectives between the junctions."""
import h5py
import numpy as np
import pytest
from conftest import NO_CHECK, ROOT, mss, solve
from runs import EQUATIONS, KS, LORENZ, differences, in_slices, refusal, shared_object, write
from scipy.integrate import solve_ivp


def stored(path):
    with h5py.File(path) as file:
        return {name: file[name][()] for group in ("sample", "trajectory", "result", "answer")
                if group in file for name in (f"{group}/{item}" for item in file[group])
                if isinstance(file[name], h5py.Dataset)}


def test_states_and_objectives_are_those_of_scipy():
    def rates(_, u):
        x, y, z = u[:3]
        return [10 * (y - x), x * (40 - z) - y, x * y - 8 / 3 * z, z, x * x + 0.5 * y * y]
    solve(write("l.ini", EQUATIONS), "output.sample_every=0.05", "time.step=0.001")
    found = stored("l.h5")
    states, means = found["sample/states"], found["sample/objectives"]
    assert found["sample/time"] == pytest.approx(0.05 * np.arange(181), abs=1e-13)
    assert np.array_equal(states[::10], found["trajectory/states"])
    for first in range(0, 180, 10):
        exact = solve_ivp(rates, (0, 0.5), [*states[first], 0, 0], "DOP853", rtol=1e-12, atol=1e-12,
                          t_eval=np.linspace(0, 0.5, 11)).y.T
        assert states[first:first + 11] == pytest.approx(exact[:, :3], abs=1e-4)
        assert means[first:first + 10] == pytest.approx(np.diff(exact[:, 3:], axis=0) / 0.05,
                                                        rel=1e-5)


def test_a_map_is_sampled_at_whole_iterations():
    solve("henon.ini", "time.segment=6", "time.horizon=120", "output.sample_every=2.5")
    found = stored("henon.h5")
    x, y = found["sample/states"][:-1].T
    for _ in range(2):
        x, y = 1 - 1.4 * x * x + y, 0.3 * x
    assert found["sample/time"] == pytest.approx(np.arange(0, 121, 2), abs=1e-12)
    assert found["sample/states"][1:] == pytest.approx(np.transpose([x, y]), abs=1e-12)


@pytest.mark.parametrize("keys", [["time.scheme=imex"], ["solver.method=nilss"],
                                  ["solver.method=lss"]])
def test_every_scheme_and_method_has_a_sample_that_adds_up_to_the_means(keys):
    solve(*KS, *keys, "time.step=0.02")
    found = stored("ks.h5")
    assert found["sample/time"][-1] == 20
    assert found["sample/objectives"].mean(axis=0) == pytest.approx(found["result/mean"], rel=1e-5)


def test_a_statistic_has_one_column_whose_mean_is_its_value():
    text = EQUATIONS.replace("x^2 + 0.5*y^2", "average(z^2) - average(z)^2")
    solve(write("l.ini", text), "time.step=0.001")
    found = stored("l.h5")
    assert found["sample/objectives"].mean(axis=0) == pytest.approx(found["result/mean"], rel=1e-5)


def test_the_usual_sample_is_small_and_changes_no_answer():
    answer = solve("ks.ini", "model.n=255", "time.spinup=10", "time.horizon=800", NO_CHECK)
    found = stored("ks.h5")
    assert 5e5 < sum(found[f"sample/{name}"].nbytes
                     for name in ("time", "states", "objectives")) < 8.1e5
    assert found["sample/pieces"] == 8
    assert solve("ks.h5", "output.sample_length=0")["sensitivity"] == answer["sensitivity"]
    assert "sample/time" not in stored("ks.h5")


def test_a_restart_gives_the_sample_of_a_fresh_run():
    keys = ["output.sample_every=0.1", "time.horizon=40"]
    solve(*LORENZ, *keys, "-o", "whole.h5")
    solve(*LORENZ, "output.sample_length=1", "-o", "sliced.h5")
    mss("sliced.h5", "output.sample_length=", keys[0])
    assert stored("sliced.h5")["sample/time"].size == 91
    mss("sliced.h5", keys[1])
    assert differences("whole.h5", "sliced.h5") == []


def test_the_work_can_pause_inside_the_sample():
    keys = [*LORENZ, "time.horizon=80", "output.sample_every=0.25"]
    solve(*keys, "-o", "whole.h5")
    solve(*keys, "output.sample_length=0", "-o", "sliced.h5")
    rows = [stored("sliced.h5")["sample/time"].size for _ in in_slices(*keys)]
    assert rows and rows == sorted(set(rows)) and rows[-1] < 321
    assert differences("whole.h5", "sliced.h5") == []


def test_a_stepper_is_sampled_only_on_request(monkeypatch):
    for name, value in (("SYSTEM", "van der pol"), ("TRAITS", ""), ("LAST_GOOD_CALL", "0")):
        monkeypatch.setenv(f"STEPPER_{name}", value)
    plugin = shared_object(ROOT / "tests/system/stepper_plugin.c", "./s.so", "-fcx-limited-range")
    solve(write("s.ini", f"[model]\nplugin = {plugin}\n"), "time.segment=1", "time.horizon=20")
    assert "sample/time" not in stored("s.h5")
    solve("s.ini", "--restart", "time.segment=1", "time.horizon=20", "output.sample_every=0.2")
    found = stored("s.h5")
    assert np.array_equal(found["sample/states"][::5], found["trajectory/states"])
    assert found["sample/objectives"].mean(axis=0) == pytest.approx(found["answer/mean"], rel=1e-12)


def test_a_sample_that_cannot_be_stored_is_refused_by_name():
    assert "output.sample_every" in refusal(*LORENZ, "output.sample_every=1e-7",
                                            "resources.memory=500MB", status=2)
    assert "a study keeps no trajectory" in refusal(*LORENZ, "output.sample_length=2",
                                                    "ensemble.members=2", status=2)
