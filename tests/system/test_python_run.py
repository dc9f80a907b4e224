"""mss.run: its settings, its files and its errors."""
import os
from pathlib import Path

import numpy as np
import pytest
from conftest import NO_CHECK, mss, python_only
from package import PCG, SHORT, no_warnings, released

from mss import Result, RunError, load, run

pytestmark = no_warnings


def test_a_released_file_gains_gradients_as_the_error_says():
    path = released("v1_result.h5")
    assert np.isnan(load(path).mean_error("z"))
    assert run(path).gradient("z", "rho") == pytest.approx(1, abs=0.1)


def test_run_spells_lists_and_flags_and_takes_any_output_name():
    result = run("lorenz.ini", {**PCG, "time.initial": np.array([1, 2, 20]), "time.spinup": 0,
                                "solver.reorthogonalize": True}, output="-é x.h5")
    assert result.path == Path("-é x.h5") and "reorthogonalize = yes" in result.config
    assert list(result["/trajectory/states"][0]) == [1, 2, 20]


@python_only
def test_run_takes_numpy_values_of_any_shape():
    plain = {**PCG, "parameters.rho": 28.1, "solver.reorthogonalize": True,
             "time.initial": [1, 2, 20], "sensitivity.parameters": "rho"}
    expected = run("lorenz.ini", plain).config
    arrays = {key: np.array(value) for key, value in plain.items()}
    assert run("lorenz.ini", arrays).config == expected
    assert run("lorenz.ini", {
        **plain, "parameters.rho": np.array(28.1, "f4"), "solver.reorthogonalize": np.True_,
        "time.initial": np.array([[1], [2], [20]]), "sensitivity.parameters": np.array([b"rho"])
    }).config == expected


def test_run_errors_carry_the_status_and_the_message(monkeypatch):
    with pytest.raises(RunError) as caught:
        run("lorenz.ini", {"solver.gama": 1})
    assert caught.value.status == 2
    assert f"mss: {caught.value.message}\n" == mss("lorenz.ini", "solver.gama=1", status=2).stderr
    monkeypatch.setenv("MSS", "./absent")
    with pytest.raises(RunError, match="cannot start ./absent") as caught:
        run("lorenz.ini")
    assert caught.value.status == 127


@python_only
def test_the_program_is_found_on_path(monkeypatch, tmp_path):
    Path("mss").write_text("#!/bin/sh\nprintf 'mss: a note\\nmss: mine\\n  more\\n' >&2; exit 1\n")
    Path("mss").chmod(0o755)
    monkeypatch.delenv("MSS")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RunError) as caught:
        run("lorenz.ini")
    assert (caught.value.status, caught.value.message) == (1, "mine\n  more")


def test_a_run_can_leave_no_file_and_take_its_config_as_text():
    Path("start.txt").write_text("1 2 30\n")
    text = "[model]\nname = lorenz\n[time]\ninitial = start.txt\n"
    assert run("lorenz.ini", SHORT, output=False).converged
    result = run(text, SHORT)
    assert result.path is None and os.listdir() == ["start.txt"]
    assert run(text, SHORT, output="named.h5").mean("z") == result.mean("z")
    before = Path("named.h5").read_bytes()
    assert run("named.h5", {"time.horizon": 50}, output=False).mean("z") != result.mean("z")
    assert Path("named.h5").read_bytes() == before
    with pytest.raises(RunError, match="<config>:3"):
        run("[model]\nname = lorenz\ncolour = red\n")
    with pytest.raises(RunError, match="no output file to continue from"):
        run(text, {"output.wall_time": 1e-9})


@python_only
@pytest.mark.parametrize("more", [[], ["sweep.rho=28, 32"]])
def test_print_shows_the_rows_of_the_programs_table(more):
    shown = mss("lorenz.ini", "time.horizon=40", "sensitivity.parameters=rho,beta", NO_CHECK,
                *more).stdout.split("\n\n")[1]
    printed = str(load("lorenz.h5")).split("\n\n")[1].replace("±", "+-")

    def cells(table):
        rows = [row.partition("│")[0].split() for row in table.splitlines()]
        return [[float(word) if word[-1].isdigit() else word for word in row
                 if word not in ("motion", "chaotic", "unchecked")] for row in rows]
    assert cells(printed) == cells(shown) and len(cells(shown)) == 3 + 2 * len(more)


@python_only
def test_a_notebook_shows_the_table_with_names_as_text():
    result = Result(None, {**load(released("v1_analysed.h5")), "/model/name": np.array("<b>&")})
    page = result._repr_html_()
    assert "&lt;b&gt;&amp;" in page and page.count("<") == 2
    assert "gradient" in page and "Lyapunov" in page
