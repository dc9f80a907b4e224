"""The Python package on maps, forcing, delays, steady states and conserved quantities."""
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import SHADOWING, unsanitized
from package import SHORT, no_warnings

from mss import load, run
from mss.report import draw

pytestmark = [unsanitized, no_warnings]

# One text for all of its tests, since each new one is compiled.
LOGISTIC = "[parameters]\nr = 3.2\n[equations]\nnext(x) = r*x*(1 - x)\n[objectives]\nJ = x\n"
DELAYED = """[model]
n = 4
[parameters]
c = 0.5
[equations]
u[i]' = a - u[i] - c*u[i+1](t - 0.5)
a' = 0.3*b(t - 1) - a
b' = sin(t) - b
[objectives]
J = mean(u^2)
"""
HEAT = """[model]
n = 8
[parameters]
s = 0.5
[equations]
u[i]' = u[i+1] - 2*u[i] + u[i-1] + s*sin(2*pi*i/n)
[objectives]
J = mean(u^2)
"""
PULSES = """[parameters]
k = 0.2
[equations]
c' = if(mod(t, 24) < 0.1, 100, 0) - k*c
[objectives]
c = c
"""
DEFAULTS = {"solver.method": "auto", "verify.quick": "auto"}


def run_text(text, settings=None, **options):
    Path("system.ini").write_text(text)
    return run("system.ini", {**SHORT, **dict([SHADOWING.split("=")]), **(settings or {})},
               **options)


def is_data(line):
    """A rule across the plot has two points, and neither a marker nor a label."""
    return (len(line.get_xdata()) > 2 or line.get_marker() != "None"
            or not line.get_label().startswith("_"))


def page(result):
    """The report's plots by their titles, none of them empty, and its other text."""
    figure = draw(result)
    for axes in figure.axes:
        assert axes.images or any(np.isfinite(line.get_xydata()).all(axis=1).any()
                                  for line in axes.lines if is_data(line)), axes.get_title("left")
    return ({axes.get_title("left"): axes for axes in figure.axes},
            "\n".join(text.get_text() for text in figure.texts))


def test_a_map_of_one_variable_is_drawn_as_points_against_the_iteration():
    result = run_text(LOGISTIC, {"time.segment": 1})
    plots, text = page(result)
    assert result.motion == "cycle" and "Motion: a cycle" in text and "40 iterations" in text
    state = plots["The state"]
    assert np.array_equal(state.lines[0].get_ydata(), result["/trajectory/states"][:, 0])
    for axes in (state, plots["Shadowing direction"]):
        assert axes.get_xlabel() == "iteration" and axes.lines[0].get_linestyle() == "None"


def test_histories_and_clocks_are_left_out_of_the_state():
    result = run_text(DELAYED)
    plots, text = page(result)
    states, names = result["/sample/states"], list(result["/model/variables"])
    a = names.index("a") + 3 * int(result["/model/grid_fields"])
    scalars = plots["The attractor, up to time 40"]
    assert (scalars.get_xlabel(), scalars.get_ylabel()) == ("a", "b")
    assert np.array_equal(scalars.lines[0].get_xydata(), states[:, a:a + 2])
    assert np.array_equal(plots["The state"].images[0].get_array(), states[:, :4].T)
    assert result.motion == "driven" and "projected out: the direction of the flow" in text
    assert "leaves out the histories of the delays and the clocks" in text


def test_a_steady_field_shows_its_profile_and_what_was_held():
    result = run_text(HEAT)
    plots, text = page(result)
    assert "Motion: a steady state" in text and "held: 1 conserved quantity" in text
    assert np.array_equal(plots["The steady state"].lines[0].get_ydata(),
                          result["/trajectory/states"][-1])


def test_the_analyses_of_a_state_that_forgets_every_perturbation():
    settings = {"parameters.r": 2, "verify.horizon": 40, "verify.windows": True}
    for command in ("spectrum", "verify", "lyapunov"):
        path = run_text(LOGISTIC, settings, command=command, restart=True).path
    with h5py.File(path, "r+") as file:
        file["/lyapunov/exponents"][0] = -np.inf
        file["/result/standard_error"][...] = np.nan
        file["/verify/windows/magnitude"][...] = 0
    plots, text = page(load(path))
    assert [label.get_text() for label in plots["The steady state"].get_yticklabels()] == [
        "x = 0.5"]
    assert "Singular values in the preconditioner" not in plots and "per iteration: -∞" in text
    assert plots["Lyapunov exponents"].get_legend_handles_labels()[1] == ["−∞"]


def test_a_sweep_marks_the_motion_of_each_point():
    result = run_text(LOGISTIC, {"sweep.r": [2.5, 2.8, 3.2, 3.9], "time.horizon": 200, **DEFAULTS})
    plots, text = page(result)
    assert list(result.exact) == [True, True, True, False] and result.finished
    assert result.period == pytest.approx([np.nan, np.nan, 2, np.nan], nan_ok=True)
    assert "FINISHED" not in text and "unchecked" not in text
    shadowing = next(line for line in plots["d⟨J⟩/d r"].lines if line.get_label() == "shadowing")
    assert list(np.isfinite(shadowing.get_ydata())) == [False, False, False, True]
    assert list(result.motion) == ["steady", "steady", "cycle", "chaotic"]
    assert "steady at 2 points, cycle at 1 point, chaotic at 1 point" in text
    for axes in plots.values():
        marked = {line.get_gid(): list(line.get_xdata()) for line in axes.lines if line.get_gid()}
        assert marked == {"steady": [2.5, 2.8], "cycle": [3.2], "chaotic": [3.9]}
        assert set(marked) <= set(axes.get_legend_handles_labels()[1])


def test_an_ensemble_of_equal_members_is_not_magnified_to_its_rounding():
    result = run_text(LOGISTIC, {"parameters.r": 2.5, "ensemble.members": 2, **DEFAULTS})
    members = page(result)[0]["d⟨J⟩/d r of each member"]
    low, high = members.get_ylim()
    assert result.finished and members.get_ylabel() == "exact slope"
    assert result.motion == "steady" and type(result.motion) is str
    assert low < 0.159 and high > 0.161


def test_a_cycle_is_drawn_over_one_period_and_shadowing_only_if_it_is_asked_for():
    result = run("vanderpol.ini")
    plots, text = page(result)
    assert result.exact and result.finished and result.accuracy == 0
    assert "a cycle, with the period 6.663286" in text and "solved exactly" in text
    assert not any(word in text for word in ("FINISHED", "brute", "shadowing", "bias", "γ"))
    assert list(plots) == ["The cycle", "x over one period", "y over one period"]
    assert np.array_equal(plots["The cycle"].lines[0].get_xydata(), result["/orbit/states"])

    plots, text = page(run("vanderpol.ini", {"solver.method": "shadowing"}, force=True))
    assert {"The cycle", "Shadowing direction"} <= set(plots)
    assert "within 10% of the exact slope" in text and "brute" not in text


def test_a_pulse_keeps_its_peak_and_its_trajectory_is_even_in_time():
    result = run_text(PULSES, DEFAULTS)
    time, c = page(result)[0]["c over one period"].lines[0].get_data()
    assert time[-1] == result.period == pytest.approx(24)
    assert c.max() == pytest.approx(500 * np.expm1(-0.02) / np.expm1(-4.8), rel=1e-3)
    even = result["/trajectory/time"]
    assert np.allclose(np.diff(even), even[1]) and "/trajectory/time" not in result
    assert result["/trajectory/states"][1:, 0].mean() == pytest.approx(10 / 4.8, rel=0.01)


def test_a_field_on_a_cycle_is_drawn_at_its_own_times():
    result = run_text(DELAYED, DEFAULTS)
    plots, _ = page(result)
    assert np.array_equal(plots["One period"].images[0].get_array(),
                          result.field("u", "/orbit/states").T)
    half_row = np.diff(result["/orbit/time"]).max() / 2 + 1e-9
    assert plots["One period"].get_xlim() == pytest.approx((0, 2 * np.pi), abs=half_row)


def test_an_objective_of_the_period_is_drawn_only_where_there_is_a_cycle():
    result = run_text(LOGISTIC + "T = period\n",
                      {"sweep.r": [2.5, 3.2, 3.5, 3.9], "time.horizon": 200, **DEFAULTS})
    assert result.mean("T") == pytest.approx([np.nan, 2, 4, np.nan], nan_ok=True)
    plots, _ = page(result)
    for title in ("⟨T⟩", "The period"):
        drawn = np.concatenate([line.get_ydata() for line in plots[title].lines])
        assert set(drawn[np.isfinite(drawn)].round(6)) == {2, 4}
