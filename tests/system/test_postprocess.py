"""The report of runs, studies and analyses."""
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import mss, python_only, unsanitized
from matplotlib import rc_context
from package import JUDGED, PCG, SHORT, UNCHECKED, no_warnings, released

from mss import RunError, load, run
from mss.report import draw

pytestmark = no_warnings

QUICK = {**SHORT, "verify.quick": "auto"}
DIFFERENCES = {"solver.method": "differences", "sensitivity.parameters": "rho"}
# Shadowing has the wrong sign here, and the mean has no single slope.
CHEN = """[parameters]
b = 3
[equations]
x' = 35*(y - x)
y' = -7*x - x*z + 28*y
z' = x*y - b*z
[objectives]
size = x^2 + y^2 + z^2
"""


def page(result):
    """The report's plots by their titles, and its other text."""
    figure = draw(result)
    return ({axes.get_title("left"): axes for axes in figure.axes},
            "\n".join(text.get_text() for text in figure.texts))


def labelled(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def slope(points):
    run_, rise = points[1] - points[0]
    return rise / run_


def stopped(config, settings):
    with pytest.raises(RunError) as caught:
        run(config, settings, output="stopped.h5")
    assert caught.value.status == 3
    return load("stopped.h5")


@python_only
@pytest.mark.parametrize("name", ["v1_result.h5", "v1_study.h5", "v1_stopped.h5"])
def test_a_file_without_gradients_draws_and_says_how_to_get_them(name):
    result = load(released(name))
    plots, text = page(result)
    assert plots and "gradient" not in text
    assert result.motion is None and "Motion" not in text
    for field in JUDGED:
        with pytest.raises(KeyError, match=f"no gradients.*`mss {name}` adds them"):
            getattr(result, field)(result.objectives[0], result.parameters[0])


@python_only
def test_a_released_files_verification_is_drawn():
    path = released("v1_result.h5")
    with h5py.File(path, "r+") as file:
        file.attrs.pop("mss_datasets", None)
        file["/verify/finite_difference"] = [[0.3, 1.25, -2.0]]
        file["/verify/finite_difference_error"] = [[0.1, 0.01, 0.2]]
        file["/verify/verdict"] = ["undecided", "disagree", "undecided"]
    plots, text = page(load(path))
    assert "Shadowing against brute force" in plots and "1.25 ± 0.01" in text and "disagree" in text


@pytest.mark.parametrize("settings, command, group", [
    (QUICK, "solve", "/quick"), ({**QUICK, "ensemble.members": 2}, "solve", "/quick"),
    ({**QUICK, "verify.horizon": 20}, "verify", "/verify")])
def test_report_leads_with_the_gradient_and_its_response_curve(settings, command, group):
    result = run("lorenz.ini", {**settings, "sensitivity.parameters": "rho, beta"}, command=command)
    plots, text = page(result)
    assert [title.partition(":")[0] for title in plots][:2] == ["d⟨z⟩/d rho", "d⟨z⟩/d beta"]
    assert "undecided" not in text + "".join(plots) and result.finished
    lines = labelled(next(iter(plots.values())))
    curve = np.transpose([40 + result[f"{group}/response/offset"][0],
                          result[f"{group}/response/mean"][0, 0]])
    assert np.array_equal(lines["brute force"], curve[np.isfinite(curve[:, 1])])
    assert slope(lines["gradient"]) == pytest.approx(result.gradient("z", "rho"))
    assert slope(lines["shadowing"]) == pytest.approx(result.sensitivity("z", "rho"))
    row = next(line for line in text.splitlines() if re.match(r"z .* rho ", line)).split()
    assert float(row[1]) == pytest.approx(result.mean("z"), abs=float(row[3]) / 10)
    assert float(row[5]) == pytest.approx(result.gradient("z", "rho"), abs=float(row[7]) / 10)
    assert text.count(f"{row[1]} ± {row[3]}") == 1
    assert f"±{result.gradient_step('z', 'rho'):.3g}" in row


@python_only
@pytest.mark.parametrize("more, command", [({}, "verify"), ({"sweep.rho": [28, 32]}, "solve")])
def test_a_report_without_shadowing_shows_none(more, command):
    result = run("lorenz.ini", {**DIFFERENCES, "verify.horizon": 20, **more}, command=command)
    plots, text = page(result)
    assert result.finished and np.isnan(result.sensitivity("z", "rho")).all()
    assert "gradient" in labelled(plots["d⟨z⟩/d rho"])
    words = [text, *plots, *(name for axes in plots.values() for name in labelled(axes))]
    assert not re.search("nan|undecided|NOT FINISHED|(?<!without )[Ss]hadowing", " ".join(words))


@python_only
def test_a_stopped_run_has_its_best_answer_so_far():
    first = run("lorenz.ini", {**DIFFERENCES, "sensitivity.parameters": "sigma"})
    with pytest.raises(RunError) as caught:
        run(first.path, {"sensitivity.accuracy": 1e-4, "output.wall_time": 1e-9}, output=False)
    result = caught.value.result
    assert not result.finished and result.path is None and 1e-4 < result.accuracy < 0.1
    assert result.gradient("z", "sigma") == pytest.approx(first.gradient("z", "sigma"), rel=0.1)
    assert "NOT FINISHED: the best answer so far" in page(result)[1]


@unsanitized
def test_report_says_in_words_that_a_mean_is_rough():
    Path("chen.ini").write_text(CHEN)
    result = run("chen.ini", {"resources.threads": 1})
    plots, text = page(result)
    assert result.rough("size", "b") is True and "d⟨size⟩/d b: disagree, rough" in plots
    assert "Rough: the mean has no single slope" in text and "Disagree: shadowing is biased" in text


@unsanitized
def test_report_of_a_field_singles_out_the_nodes_in_doubt():
    path = run("lorenz96_forcing.ini", {**QUICK, "time.horizon": 8, "model.n": 40}).path
    with h5py.File(path, "r+") as file:
        del file["/result/verdict"]
        file["/result/verdict"] = ["undecided"] * 38 + ["disagree", "undecided"]
        file["/result/rough"][...] = 0
    result = load(path)
    plots, text = page(result)
    assert all(getattr(result, field)("energy", "F").shape == (40,) for field in JUDGED)
    assert list(plots)[:2] == ["d⟨energy⟩/d F[i]", "d⟨energy⟩/d F[38]: disagree"]
    lines = labelled(plots["d⟨energy⟩/d F[i]"])
    assert np.array_equal(lines["gradient"][:, 1], result.gradient("energy", "F"))
    assert list(lines["disagree"][:, 0]) == [38]
    assert " F[38] " in text and "Disagree (1 of 40)" in text and "rows in the file: 28" in text


@unsanitized
def test_a_check_along_directions_has_a_gradient_but_no_curves():
    result = run("lorenz96_forcing.ini", {**QUICK, "time.horizon": 2, "model.n": 520})
    plots, text = page(result)
    assert "/quick/directions/move" in result and "in a few directions" in text
    assert "gradient" in labelled(plots["d⟨energy⟩/d F[i]"])
    assert not any(":" in title for title in plots)


@python_only
@pytest.mark.parametrize("command, group", [("solve", "/quick"), ("verify", "/verify")])
def test_a_sweep_shows_its_gradients_and_response_curves(command, group):
    result = run("lorenz.ini", {**QUICK, "sweep.rho": [28, 32], "sensitivity.parameters": "rho",
                                "verify.horizon": 20}, command=command)
    plots, _ = page(result)
    gradients, means = labelled(plots["d⟨z⟩/d rho"]), labelled(plots["⟨z⟩"])
    assert np.array_equal(gradients["gradient"][:, 1], result.gradient("z", "rho"))
    assert np.array_equal(gradients["shadowing"][:, 1], result.sensitivity("z", "rho"))
    assert slope(means["slope by the gradient"]) == pytest.approx(result.gradient("z", "rho")[0])
    measured = result[f"{group}/response/mean"]
    assert np.array_equal(means["brute force"][:, 1], measured[np.isfinite(measured)])


@unsanitized
def test_a_stopped_verify_keeps_the_quick_checks_curves():
    quick = run("lorenz.ini", {**QUICK, "sensitivity.parameters": "rho"})
    with pytest.raises(RunError, match="wall time"):
        run(quick.path, {"verify.horizon": 1e7, "output.wall_time": 0.2}, command="verify")
    result = load(quick.path)
    assert not any("/work/" in name for name in result)
    response = next(iter(page(result)[0].values()))
    means = quick["/quick/response/mean"]
    assert np.array_equal(labelled(response)["brute force"][:, 1], means[np.isfinite(means)])


@python_only
def test_the_report_draws_the_fine_sample():
    result = run("lorenz.ini", SHORT)
    plots, _ = page(result)
    path, = plots["The attractor, up to time 40"].lines
    assert path.get_linestyle() == "-"
    assert np.array_equal(path.get_xydata(), result["/sample/states"][:, ::2])
    series, mean = plots["The objective z, and its mean"].lines
    time, values = series.get_data()
    assert np.array_equal(values, result["/sample/objectives"][:len(time), 0])
    assert time[0] == result["/sample/time"][1] / 2 and mean.get_ydata()[0] == result.mean("z")


def test_report_of_an_adjoint_run_plots_w_the_junctions_and_the_gamma_curve():
    result = run("lorenz.ini", {**SHORT, "output.sample_length": 0})
    plots, text = page(result)
    points, = plots["The attractor, at 41 junctions"].lines
    assert points.get_linestyle() == "None"
    assert np.array_equal(points.get_xydata(), result["/trajectory/states"][:, ::2])
    assert np.allclose(plots["Adjoint shadowing direction"].lines[0].get_ydata(),
                       np.linalg.norm(result["/solution/w"][0], axis=1))
    assert np.array_equal(plots["d⟨z⟩/d beta against γ"].lines[0].get_ydata(),
                          result["/result/gamma_curve/sensitivity"][:, 0, 2])
    assert "Convergence" not in plots and "direct solve" in text
    assert "unchecked" in text and "step" not in text and "d⟨z⟩/d rho" not in plots


def test_report_of_a_tangent_run_drops_the_padding_of_residuals():
    result = run("lorenz.ini", {**PCG, "sensitivity.form": "tangent"})
    plots, _ = page(result)
    assert [len(line.get_ydata()) for line in plots["Convergence"].lines] == list(
        result["/solver/history_lengths"])
    assert np.allclose([line.get_ydata() for line in plots["Shadowing direction"].lines],
                       np.linalg.norm(result["/solution/v"], axis=2))


def test_report_of_a_field_has_its_gradient_and_ignores_padded_modes():
    result = run("lorenz96_forcing.ini", {"time.horizon": 8, "model.n": 12, **UNCHECKED})
    gradient = result.sensitivity("energy", "F")
    assert gradient.shape == (12,) and gradient[3] == result.sensitivity("energy", "F[3]")
    plots, _ = page(result)
    assert np.array_equal(plots["d⟨energy⟩/d F[i]"].lines[0].get_ydata(), gradient)
    assert np.array_equal(plots["The state"].images[0].get_array(), result["/sample/states"].T)
    last = result["/preconditioner/sigma"][:, -1]
    medians = plots["Singular values in the preconditioner"].lines[0].get_ydata()
    assert 0 in last and medians[-1] == pytest.approx(np.median(last[last > 0]))


def test_report_of_the_analyses():
    settings = {**SHORT, "verify.horizon": 20, "verify.windows": True, "lyapunov.horizon": 50}
    for command in ("spectrum", "verify", "lyapunov"):
        result = run("lorenz.ini", settings, command=command, restart=True)
    plots, text = page(result)
    for title, values in {
            "Singular values": result["/spectrum/sigma_A"],
            "Picard plot for sigma": result["/spectrum/picard"][0],
            "Sensitivity by truncated SVD": result["/spectrum/truncated_sensitivity"][0, 0],
            "The ordinary tangent": result["/verify/windows/magnitude"][:, 0, 0],
            "Lyapunov exponents": result["/lyapunov/exponents"]}.items():
        assert any(np.array_equal(line.get_ydata(), values) for line in plots[title].lines), title
    assert "Shadowing against brute force" in plots
    assert result["/verify/verdict"][0, 1] in text and "Positive: 1." in text


def test_a_sweep_shows_slopes_and_marks_failed_and_pending_points():
    mss("lorenz.ini", "time.horizon=40", "sweep.beta=-1, 2, 2.5, 3", "--shard", "1/2",
        "-o", "lorenz.h5")
    result = load("lorenz.h5")
    slopes = result.sensitivity("z", "beta")
    assert list(result.swept["beta"]) == [-1, 2, 2.5, 3] and not result.converged
    assert list(np.isfinite(slopes)) == [False, False, True, False]
    plots, text = page(result)
    lines = labelled(plots["⟨z⟩"])
    assert list(lines["failed"][:, 0]) == [-1] and list(lines["pending"][:, 0]) == [2, 3]
    assert slope(lines["slope by shadowing"][6:]) == pytest.approx(slopes[2])
    assert "Warning: beta = -1: " in text and "2 pending, 1 done, 1 failed" in text


@python_only
def test_an_ensemble_shows_its_members():
    result = run("lorenz.ini", {**SHORT, "ensemble.members": 3})
    members = page(result)[0]["d⟨z⟩/d rho of each member"].lines[1].get_ydata()
    assert len(members) == 3 and np.mean(members) == pytest.approx(result.sensitivity("z", "rho"))


@pytest.mark.parametrize("settings, progress", [
    ({"time.spinup": 1e7, "output.wall_time": 0.05}, "NOT FINISHED: in the spin-up"),
    ({**PCG, "solver.max_iterations": 2}, "NOT FINISHED: 2 iterations"),
    ({"time.spinup": 1e7, "output.wall_time": 0.05, "sweep.rho": [28, 30]}, "2 runs: 2 pending")])
def test_a_partial_checkpoint_says_how_far_it_has_come(settings, progress):
    result = stopped("lorenz.ini", settings)
    assert not result.converged and np.isnan(result.sensitivity("z", "rho")).all()
    assert progress in page(result)[1]


@python_only
def test_names_stay_text():
    path = run("lorenz.ini", PCG, output="$\\bad_$.h5").path
    with h5py.File(path, "r+") as file:
        del file["/result/objectives"]
        file["/result/objectives"] = ["_$\\no^$"]
    figure = draw(load(path))
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig("page.svg")
    picture = Path("page.svg").read_text(encoding="utf-8")
    assert ">$\\bad_$.h5<" in picture and "_$\\no^$<" in picture and ">_$\\no^$ " in picture


@pytest.mark.parametrize("form, title", [("tangent", "Shadowing direction"),
                                         ("adjoint", "Adjoint shadowing direction")])
@pytest.mark.parametrize("method, words", [("nilss", "NILSS with 2 modes"), ("lss", "·  LSS")])
def test_the_report_of_the_other_methods(method, words, form, title):
    result = run("lorenz.ini", {**SHORT, "solver.method": method, "sensitivity.form": form})
    plots, text = page(result)
    assert words in text and ("The modes of NILSS" in plots) == (method == "nilss")
    lengths = plots[title].lines[0].get_ydata()
    assert len(lengths) == len(result["/trajectory/time"]) - (form == "adjoint")
    assert np.all(lengths[1:] > 0) and not any(path.startswith("/nilss/work") for path in result)
