"""The arrays under [data]: what numpy and scipy write is what the result file holds."""
import os
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from conftest import NO_CHECK, PROGRAM, ROOT, datasets, mss

sys.path.insert(0, str(ROOT / "postprocess"))

from mss import run  # noqa: E402

pytestmark = pytest.mark.usefixtures("sleeping_threads")

MODEL = """[parameters]
rho = 28
[equations]
x' = 10*(y - x)
y' = x*(rho - z) - y
z' = x*y - 8/3*z
[objectives]
height = z
[time]
horizon = 4
segment = 0.5
spinup = 5
[verify]
quick = no
[data]
"""
MATRIX = np.array([[0.5, 0, -2], [0, 1.25, 3]])


def write_config(*lines, path="a.ini"):
    Path(path).write_text(MODEL + "\n".join(lines) + "\n")


def stored(name, path="a.h5"):
    with h5py.File(path, "r") as file:
        group = file["data"][name]
        array = np.zeros(group["shape"][()])
        array[tuple(group["indices"][()].T)] = group["values"][()]
        assert len(group["values"]) == np.count_nonzero(array)
        return array


def test_what_numpy_and_scipy_write_is_stored():
    box = np.random.default_rng(1).integers(-3, 4, (2, 3, 4, 5))
    square = box[0, :, :3, 0] / 4
    expected = {}

    def add(extension, array, write):
        name = f"A{len(expected)}{extension}"
        write(name, array)
        expected[name] = np.squeeze(array)

    for kind in ["<f8", ">f8", "<f4", ">i2", "<i8", "u1", "?"]:
        for order in "CF":
            add(".npy", box.astype(kind, order=order), np.save)
    add(".npy", square[:1], np.save)
    add(".npy", np.zeros(3), np.save)
    for delimiter in " ,;\t":
        add(".txt", square / 3, lambda name, a: np.savetxt(name, a, delimiter=delimiter))
    for array in [MATRIX, square + square.T, square - square.T, box[0, 0]]:
        add(".mtx", array, scipy.io.mmwrite)
        add(".mtx", array, lambda name, a: scipy.io.mmwrite(name, scipy.sparse.coo_matrix(a)))
    add(".mtx", MATRIX != 0, lambda name, a: scipy.io.mmwrite(
        name, scipy.sparse.coo_matrix(a * 1.0), field="pattern"))
    rows = np.column_stack([np.argwhere(box), box[box != 0]])[::-1]
    add(".tns", box, lambda name, _: np.savetxt(name, rows + [1, 1, 1, 1, 0]))
    np.save("rows.npy", rows)
    write_config(*(f"{Path(name).stem} = {name}" for name in expected),
                 "T = rows.npy, indices from 0")
    mss("a.ini")
    for name, array in {**expected, "T": box}.items():
        np.testing.assert_array_equal(stored(Path(name).stem), array, name)


def test_a_restart_follows_the_content_and_needs_no_file():
    write_config("A = a.csv")
    np.savetxt("a.csv", MATRIX)
    mss("a.ini")
    first = datasets("a.h5")
    os.remove("a.csv")
    assert "a.ini:16: A: " in mss("a.ini", "--force", status=2).stderr
    assert "cannot read" in mss("a.ini", "--restart", "data.A=typo.csv", status=2).stderr
    os.mkdir("moved")
    for name in ["a.ini", "a.h5"]:
        shutil.copy(name, "moved")
    for folder, arguments in [(".", ["a.h5"]), ("moved", ["a.ini", "--restart"])]:
        notes = mss(*arguments, cwd=folder).stderr
        assert "a.csv is gone" in notes and "reused from a.h5:" in notes
        assert datasets(f"{folder}/a.h5")["data/A/values"] == first["data/A/values"]

    np.save("same.npy", MATRIX)
    assert "reused from a.h5:" in mss("a.ini", "--restart", "data.A=same.npy").stderr
    np.save("same.npy", 2 * MATRIX)
    notes = mss("a.ini", "--restart", "data.A=same.npy").stderr
    assert "[data] differ" in notes and "nothing is reused" in notes
    np.testing.assert_array_equal(stored("A"), 2 * MATRIX)
    np.testing.assert_array_equal(stored("A", "a.1.h5"), MATRIX)

    os.remove("same.npy")
    with h5py.File("a.h5", "r+") as file:
        file["data/A/indices"][0, 0] = 2
    assert "/indices" in mss("a.h5", status=1).stderr


def test_a_result_keeps_its_arrays_however_their_files_are_read():
    use = "[objectives]\nweighted = z*sum(j, A[0,j])"
    write_config("A = a.csv, no row names", use)
    Path("a.csv").write_text("1,5,2\n2,6,3\n3,7,1\n")
    mss("a.ini")
    kept = stored("A")
    with h5py.File("a.h5", "r+") as file:  # as a release that had no doubt of this table wrote it
        text = file["config"].asstr()[()].replace(", no row names", "")
        file["config"][()] = text
    write_config("A = a.csv", use)
    assert "', row names'" in mss("a.ini", "-o", "b.h5", status=2).stderr
    assert "reused from a.h5:" in mss("a.ini", "--restart").stderr
    for text in ["1,nan\n", "0.5\n"]:
        Path("a.csv").write_text(text)
        notes = mss("a.h5").stderr
        assert "does not give the same array" in notes and "reused from a.h5:" in notes
        np.testing.assert_array_equal(stored("A"), kept)


def test_the_equations_choose_between_readings_only_where_they_can():
    Path("a.ini").write_text("[model]\nn = 3\n[parameters]\na = 1\n[data]\nA = a.csv\n"
                             "[equations]\nu[i]' = a - u[i] + sum(j, A[i,j]*u[j])/100\n")
    square = np.array([[1, 5, 2], [2, 6, 3], [3, 7, 1]])
    for table in [square, np.c_[1:4, square], np.r_[[range(3)], square]]:
        np.savetxt("a.csv", table, "%d", ",")
        mss("a.ini", "time.horizon=4", "--force", NO_CHECK)
        np.testing.assert_array_equal(stored("A"), square)
    for table in [square, np.c_[1:4, square]]:
        np.savetxt("a.csv", table, "%d", ",")
        message = mss("check", "a.ini", "equations.u[i]'=a*sum(k, A[i,k]) - u[i]", status=2).stderr
        assert "a.csv:1: the first column may only number the rows" in message


def test_shards_carry_their_data_and_must_agree():
    write_config("A = a.csv", "[ensemble]", "members = 2")
    np.savetxt("a.csv", MATRIX)
    for shard in "12":
        mss("a.ini", "--shard", f"{shard}/2", "--output", f"{shard}.h5")
    np.savetxt("a.csv", MATRIX.T)
    mss("a.ini", "--shard", "2/2", "--output", "other.h5")
    assert "/data" in mss("merge", "1.h5", "other.h5", "--output", "a.h5", status=2).stderr
    os.remove("a.csv")
    mss("merge", "1.h5", "2.h5", "--output", "a.h5")
    assert "is gone" in mss("a.h5").stderr
    np.testing.assert_array_equal(stored("A"), MATRIX)


def test_every_way_in_reads_the_data(monkeypatch):
    os.mkdir("runs")
    write_config("A = a.csv", path="runs/a.ini")
    Path("runs/a.csv").write_text("1.5,2\n3,nan\n")
    for command in ["check", "compile"]:
        assert "runs/a.csv:2: column 2" in mss(command, "runs/a.ini", status=2).stderr
    assert "[data] needs [equations]" in mss("lorenz.ini", "data.A=a.csv", status=2).stderr
    Path("edges.txt").write_text("0 9999999 2.5\n")
    monkeypatch.setenv("MSS", PROGRAM)
    run("runs/a.ini", {"data.A": (Path("edges.txt"), "indices from 0")})
    with h5py.File("a.h5", "r") as file:
        assert file["data/A/indices"][()].tolist() == [[0, 9999999]]
        assert file["data/A/open_ended"][()] == 1
