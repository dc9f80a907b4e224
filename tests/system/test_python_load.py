"""mss.load and mss.Result: answers by name, files in use, and files that cannot be used."""
import errno
import functools
import os
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import PROGRAM, python_only, solve, unsanitized
from package import JUDGED, SHORT, UNCHECKED, no_warnings

from mss import FileError, load, reader, run

pytestmark = no_warnings


@functools.lru_cache
def short_run():
    return run("lorenz.ini", SHORT).path.read_bytes()


def result_file():
    path = Path("lorenz.h5")
    path.write_bytes(short_run())
    return path


@python_only
def test_answers_by_name_are_those_of_the_json():
    printed = solve("lorenz.ini", "time.horizon=40")
    result = load("lorenz.h5")
    assert result.converged and result.warnings == printed["warnings"]
    assert result.mean("z") == printed["mean"]["z"]
    assert result.parameters == ["sigma", "rho", "beta"]
    for name in result.parameters:
        assert result.sensitivity("z", name) == printed["sensitivity"]["z"][name]
        assert result.standard_error("z", name) == printed["standard_error"]["z"][name]
    assert result["trajectory/states"].shape == (41, 3)
    assert "horizon = 40" in result.config and "/operator/B" not in result
    with pytest.raises(KeyError, match="sigma, rho, beta"):
        result.sensitivity("z", "r")


@python_only
@pytest.mark.parametrize("study", [[], ["ensemble.members=2"], ["sweep.rho=28, 32"]])
def test_gradients_by_name_are_those_of_the_json(study):
    printed = solve("lorenz.ini", "time.horizon=40", "sensitivity.parameters=sigma, rho",
                    *study)
    result = load("lorenz.h5")
    points = printed["points"] if result.swept else [printed]
    assert np.ravel(result.mean_error("z")).tolist() == [p["mean_error"]["z"] for p in points]
    for field, kind in zip(JUDGED, (float, float, float, str, bool)):
        for name in result.parameters:
            answer = getattr(result, field)("z", name)
            assert type(answer) is (np.ndarray if result.swept else kind)
            assert np.ravel(answer).tolist() == [point[field]["z"][name] for point in points]
    assert not any("/work/" in path for path in result)


@python_only
@pytest.mark.parametrize("mode, locking", [("r", None), ("r", True), ("r", False), ("r+", None)])
def test_a_file_is_loaded_while_h5py_has_it_open(mode, locking):
    expected = load(result_file()).sensitivity("z", "rho")
    with h5py.File("lorenz.h5", mode, locking=locking) as file:
        states = file["trajectory/states"]
        if mode == "r+":
            file["mine"] = 1
        result = load("lorenz.h5")
        assert result.sensitivity("z", "rho") == expected and ("/mine" in result) == (mode == "r+")
        assert np.array_equal(states, result["/trajectory/states"])
    states = h5py.File("lorenz.h5", mode, locking=locking)["trajectory/states"]
    assert np.array_equal(load("lorenz.h5")["/trajectory/states"], states)


def test_the_checksum_of_a_long_text_is_verified():
    path = run("lorenz96.ini", {"model.n": 300, "time.horizon": 1, "time.spinup": 0,
                                "time.initial": np.arange(300) / 301, **UNCHECKED}).path
    with h5py.File(path, "r") as file:
        assert "fnv1a_64" in file["config"].attrs
    path.write_bytes(path.read_bytes().replace(b"n = 300", b"n = 301"))
    with pytest.raises(FileError, match="damaged"):
        load(path)


@python_only
def test_load_starts_again_after_a_stale_handle(monkeypatch):
    path, read = result_file(), reader._read_arrays
    failures = [OSError(errno.ESTALE, "")] * 8

    def read_over_nfs(file):
        if failures:
            raise failures.pop()
        return read(file)
    monkeypatch.setattr(reader, "_read_arrays", read_over_nfs)
    with pytest.raises(FileError, match="Stale file handle"):
        load(path)
    assert load(path).converged


@unsanitized
def test_a_file_is_read_while_the_program_keeps_replacing_it():
    seen = []
    with subprocess.Popen([PROGRAM, "lorenz.ini", "-q", "time.horizon=1000", "time.spinup=5",
                           "output.checkpoint_every=0", "resources.threads=1"],
                          stdout=subprocess.DEVNULL) as process:
        try:
            while len(set(seen)) < 5:
                assert process.poll() is None
                if Path("lorenz.h5").exists():
                    seen.append(int(load("lorenz.h5")["/result/applications"]))
        finally:
            process.terminate()
    assert process.returncode == 3 and seen == sorted(seen)


def edited(change):
    def edit(path):
        with h5py.File(path, "r+") as file:
            change(file)
    return edit


def reshape_sensitivity(file):
    del file["/result/sensitivity"]
    file["/result/sensitivity"] = np.zeros((2, 2))


def shorten_verdicts(file):
    del file["/result/verdict"]
    file["/result/verdict"] = ["agree"]


def flip_a_byte_of_the_states(path):
    content = bytearray(path.read_bytes())
    content[content.index(load(path)["/trajectory/states"][5].tobytes())] ^= 1
    path.write_bytes(content)


def damage_a_groups_index(path):
    content = bytearray(path.read_bytes())
    content[content.rindex(b"BTLF") + 8] ^= 8
    path.write_bytes(content)


@python_only
@pytest.mark.parametrize("spoil, cause", [
    (Path.unlink, "No such file"),
    (lambda path: path.write_text("[model]\n"), "not an HDF5 file"),
    (lambda path: os.truncate(path, 3000), "damaged"),
    (flip_a_byte_of_the_states, "damaged"),
    (damage_a_groups_index, "damaged"),
    (edited(lambda file: file.attrs.pop("format_version")), "not a result of mss"),
    (edited(lambda file: file.attrs.create("format_version", 2)), "format_version 2 is newer"),
    (edited(lambda file: file.pop("/trajectory/time")), "/trajectory/time is missing"),
    (edited(lambda file: file.pop("/result/rough")), "/result/rough is missing"),
    (edited(shorten_verdicts), "/result/verdict has the wrong shape"),
    (edited(reshape_sensitivity), "/result/sensitivity has the wrong shape")])
def test_an_unusable_file_gets_a_one_line_error(spoil, cause):
    spoil(result_file())
    with pytest.raises(FileError, match=f"^lorenz.h5: .*{cause}.*$"):
        load("lorenz.h5")
