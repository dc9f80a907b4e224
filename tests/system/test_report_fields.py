"""The Python package on planes, boxes, networks and fields of different sizes."""
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import ROOT, SHADOWING, unsanitized
from matplotlib.figure import Figure
from package import no_warnings
from runs import shared_object

from mss import FileError, Result, load, run
from mss.plotting import plot_space_time
from mss.report import draw
from mss.report.images import plot_plane

pytestmark = [unsanitized, no_warnings]

SHORT = {"time.horizon": 80, "time.spinup": 80, "resources.threads": 1, "verify.quick": False,
         **dict([SHADOWING.split("=")])}
SHAPES = {"u": (5, 3), "v": (4, 3, 5), "w": (6,), "p": (9,)}
# In fields_plugin.c each value settles at twice its source, and dJ/dF is 4 F.
SOURCES = np.arange(15).reshape(5, 3) - 4


def run_plugin(*flags, settings=None):
    shared_object(ROOT / "tests/system/fields_plugin.c", "fields.so", *flags)
    Path("fields.ini").write_text("[model]\nplugin = fields.so\n")
    return run("fields.ini", {**SHORT, **(settings or {})})


def page(result):
    """The report's plots with their titles, and its other text."""
    figure = draw(result)
    return ([(axes.get_title("left"), axes) for axes in figure.axes],
            " ".join(text.get_text().strip() for text in figure.texts))


def titled(plots, start):
    return [axes for title, axes in plots if title.startswith(start)]


def image(plots, start):
    """By x and then y, as the eye finds it."""
    (axes,) = titled(plots, start)
    assert axes.images[0].origin == "lower" and not axes.xaxis_inverted()
    return axes.images[0].get_array().filled(np.nan).T


def test_a_steady_state_is_read_and_drawn_in_its_shapes():
    result = run_plugin()
    box = 2 * np.arange(15, 75).reshape(4, 3, 5)
    assert result.fields == SHAPES
    assert result.field("u")[-1] == pytest.approx(2 * SOURCES, abs=1e-9)
    assert result.field("v")[-1] == pytest.approx(box)
    assert result.sensitivity("J", "F") == pytest.approx(4 * SOURCES, rel=1e-3, abs=1e-3)
    plots, text = page(result)
    assert image(plots, "The steady state\nu") == pytest.approx(2 * SOURCES, abs=1e-9)
    assert image(plots, "The steady state\nv, slice k = 2 of 0…4") == pytest.approx(box[:, :, 2])
    assert np.array_equal(image(plots, "d⟨J⟩/d F[i,j]: shadowing"), result.sensitivity("J", "F"))
    profiles = {axes.get_ylabel(): axes for axes in titled(plots, "The steady state")}
    assert profiles["w"].lines[0].get_ydata() == pytest.approx(2 * np.arange(75, 81))
    assert profiles["p"].lines[0].get_ydata() == pytest.approx(2 * np.arange(81, 90))
    assert profiles[""].get_yticklabels()[0].get_text().startswith("q = ")
    assert "leave out" not in text
    with pytest.raises(KeyError, match="no field 'q'; choose from u, v, w, p"):
        result.field("q")
    with pytest.raises(ValueError, match="not the state"):
        result.field("u", "/result/sensitivity")


def test_an_exact_steady_state_has_its_fields_and_its_gradient_but_no_shadowing():
    result = run_plugin(settings={"solver.method": "auto", "verify.quick": "auto"})
    assert result.exact is True and np.isnan(result.period) and result.finished
    assert result.field("u")[-1] == pytest.approx(2 * SOURCES, abs=1e-9)
    with pytest.raises(KeyError, match="solver.method = shadowing"):
        result.field("u", "/solution/v")
    plots, text = page(result)
    assert image(plots, "The steady state\nu") == pytest.approx(2 * SOURCES, abs=1e-9)
    assert image(plots, "d⟨J⟩/d F[i,j]") == pytest.approx(4 * SOURCES, abs=1e-6)
    assert "solved exactly" in text and "shadowing" not in text


@pytest.mark.parametrize("form, title, path, row", [
    ("tangent", "Shadowing direction for a", "/solution/v", 20),
    ("adjoint", "Adjoint direction for J", "/solution/w", 19)])
def test_a_moving_plane_shows_its_last_state_and_its_direction(form, title, path, row):
    result = run_plugin("-DWOBBLE=1", settings={"sensitivity.form": form, "time.segment": 2})
    plots, _ = page(result)
    states = result["/trajectory/states"]
    assert np.array_equal(image(plots, "The last state\nu"), states[-1, :15].reshape(5, 3))
    assert np.array_equal(image(plots, f"{title}\nu at iteration 40"),
                          result.field("u", path)[0, row])
    w, p = (axes.images[0].get_array().T for axes in titled(plots, "The state") if axes.images)
    sample = result["/sample/states"]
    assert np.array_equal(w, sample[:, 75:81]) and np.array_equal(p, sample[:, 81:90])
    (curves,), values = titled(plots, "d⟨J⟩/d F[i,j] against γ"), result.sensitivity("J", "F")
    assert curves.get_ylim()[0] < values.min() < values.max() < curves.get_ylim()[1]


def test_some_nodes_of_a_box_keep_their_places():
    whole = run_plugin("-DSHAPES={{3, 2, 4}}", settings={"verify.quick": "auto"})
    chosen = [whole.parameters.index(name) for name in ("F[2,1,0]", "F[0,1,0]")]
    result = Result(None, {**whole, **{
        path: array.take(chosen, array.shape.index(25)) for path, array in whole.items()
        if 25 in array.shape and path.startswith(("/result", "/quick", "/orbit/outcome"))}})
    expected = np.full((3, 2, 4), np.nan)
    expected[2, 1, 0], expected[0, 1, 0] = 4 * 16, 0
    assert result.gradient("J", "F") == pytest.approx(expected, abs=0.1, nan_ok=True)
    assert np.array_equal(result.verdict("J", "F") != "", np.isfinite(expected))
    plots, _ = page(result)
    assert image(plots, "d⟨J⟩/d F[i,j,k]: gradient") == pytest.approx(
        expected[:, :, 0], abs=0.1, nan_ok=True)
    assert all("slice k = 0" in title for title, _ in plots if "F[i,j,k]:" in title)


def test_a_sweep_has_a_plane_for_each_point_and_names_the_fields_that_it_cannot_draw():
    result = run_plugin(settings={"sweep.a": [0.5, 0]})
    assert result.sensitivity("J", "F") == pytest.approx(np.array([4 * SOURCES, SOURCES]),
                                                         rel=1e-3, abs=1e-3)
    _, text = page(result)
    assert "leave out the fields u, v, w and p, since" in text and "the first node of F" in text


def test_the_fields_beyond_the_sixth_are_named():
    result = run("lorenz96.ini", {**SHORT, "model.n": 16, "time.horizon": 4})
    eight = {"/model/grid_nodes": np.array(2), "/model/grid_fields": np.array(8),
             "/model/variables": np.array(list("abcdefgh"))}
    plots, text = page(Result(None, {**result, **eight}))
    assert result.fields == {result["/model/variables"][0]: (16,)}
    assert len(titled(plots, "The state")) == 6 and "leave out the fields g and h." in text


def enlarged(result, shapes, names):
    """The arrays of a run with a parameter for each of these names. To solve it would be slow."""
    rows = [[*shape, 0, 0][:3] for shape in shapes]
    size, values = sum(map(np.prod, shapes)) + 1, np.arange(len(names), dtype=float)[None]
    kept = {path: array for path, array in result.items()
            if path.startswith(("/config", "/model", "/trajectory", "/result/objectives",
                                "/result/mean"))}
    return Result(None, {
        **kept, "/model/field_shapes": np.array(rows), "/model/grid_fields": np.array(len(rows)),
        "/model/parameters": np.array(names), "/model/parameter_values": values[0],
        "/result/parameters": np.array(names),
        "/result/verdict": np.full((1, len(names)), "disagree"),
        "/trajectory/states": np.tile(np.arange(size), (len(result["/trajectory/time"]), 1)),
        "/quick/outcome": np.full(values.shape, 3),
        "/quick/response/offset": np.empty((len(names), 0)),
        **{f"/quick/response/{name}": np.empty((*values.shape, 0))
           for name in ("mean", "mean_error")},
        **{f"/result/{name}": values
           for name in ("sensitivity", "standard_error", "gradient", "gradient_error")}})


def test_thousands_of_parameters_on_a_plane_and_on_a_network():
    small = run_plugin("-DWOBBLE=1", settings={"sensitivity.parameters": "a"})
    plane = enlarged(small, [(64, 48)], [f"F[{i},{j}]" for j in range(48) for i in range(64)])
    plots, text = page(plane)
    assert np.array_equal(image(plots, "d⟨J⟩/d F[i,j]: gradient"),
                          np.arange(3072).reshape(48, 64).T)
    assert titled(plots, "d⟨J⟩/d F[i,j]: gradient")[0].get_xlabel().endswith("○ disagree")
    assert "Disagree (3072 of 3072)" in text

    plots, _ = page(enlarged(small, [(1000,)] * 3, [f"F[{i}]" for i in range(1000)]))
    assert [list(axes.images[0].get_array()[[0, -1], 0]) for axes in titled(plots, "The state")
            if axes.images] == [[0, 999], [1000, 1999], [2000, 2999]]
    assert np.array_equal(titled(plots, "d⟨J⟩/d F[i]")[0].lines[1].get_ydata(), np.arange(1000))


def on_a_domain(result, lines):
    """The same arrays, as if the config's [model] had only these lines."""
    config = f"[model]\n{lines}\n\n[parameters]\nlength = 1\n"
    return Result(None, {**result, "/config": np.array(config)})


def test_a_plane_with_a_length_is_drawn_on_its_domain_and_keeps_clear_of_its_neighbours():
    small = run_plugin(settings={"sensitivity.parameters": "a", "model.n": [5, 3],
                                 "model.length": [10, 6]})
    (direction,) = titled(page(small)[0], "Shadowing direction for a")
    assert (direction.get_xlabel(), direction.get_ylabel()) == ("x", "y")
    assert list(direction.images[0].get_extent()) == [0, 10, 0, 6]

    plane = enlarged(small, [(4, 2)], [f"F[{i},{j}]" for i in range(4) for j in range(2)])
    for lines, label, first_cell in (("n = 4, 2\nlength = 8", "x", [1, 2]),
                                     ("n = 4, 2", "node i", [0, 0]),
                                     ("n = 5, 3\nlength = 8", "node i", [0, 0])):
        (axes,) = titled(page(on_a_domain(plane, lines))[0], "d⟨J⟩/d F[i,j]: gradient")
        assert axes.get_xlabel().startswith(label)
        assert list(axes.lines[0].get_xydata()[0]) == first_cell

    # Twice as wide as high, these images start out lower than their cells.
    figure = axes.figure
    figure.draw_without_rendering()
    text = min(line.get_window_extent().y0 for line in figure.texts)
    assert all(axes.get_tightbbox().y1 < text for axes in figure.axes)


def test_a_colour_bar_is_as_wide_beside_a_narrow_plane_as_beside_a_wide_one():
    for width in (1, 6):
        axes = Figure(figsize=(width, 2), dpi=50).subplots()
        plot_plane(axes, np.ones((1, 3)), {})
        axes.figure.draw_without_rendering()
        bar = axes.child_axes[0].get_window_extent()
        assert bar.width / 50 == pytest.approx(0.16) and bar.x0 > axes.get_window_extent().x1


def test_shapes_that_do_not_fit_the_state_are_refused():
    path = run_plugin(settings={"sensitivity.parameters": "a"}).path
    lines = [[6, 0, 0]] * 3
    for shapes in (None, lines, [[9, 9, 0], *lines], [[-5, 3, 0], *lines], [[0, 0, 0], *lines],
                   [[np.nan, 3, 0], *lines], [[5, 3]] * 4):
        with h5py.File(path, "r+") as file:
            file.pop("/model/field_shapes", None)
            if shapes:
                file["/model/field_shapes"] = shapes
        with pytest.raises(FileError, match="damaged: .*field"):
            load(path)


@pytest.mark.parametrize("values, limits", [([-1, 3], (-3, 3)), ([2, 5], (2, 5)),
                                            ([-1e-9, 4], (-1e-9, 4))])
def test_only_a_state_with_both_signs_has_its_colours_centred_on_zero(values, limits):
    axes = Figure().subplots()
    plot_space_time(axes, np.arange(2.0), np.array([values, values], dtype=float), "u")
    assert axes.images[0].get_clim() == limits
    assert (min(axes.images[0].to_rgba(0.0)) > 0.9) == (limits[0] == -limits[1])
