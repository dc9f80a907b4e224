"""The names of a file's axes, read through HDF5's own functions for dimension scales."""
import shutil
from pathlib import Path

import h5py
import pytest
from conftest import NO_CHECK, ROOT, mss
from runs import KS, LORENZ, SWEEP, write

ANALYSED = ("result", "points", "study", "orbit", "trajectory", "sample", "solution", "lyapunov",
            "verify", "fit")
SHORT = ["verify.horizon=2", "verify.trajectories=8", "lyapunov.horizon=20"]


def axes_in(path):
    """The labels of each array that users analyse, after a check of its scales."""
    found = {}

    def visit(name, item):
        if (not isinstance(item, h5py.Dataset) or not item.shape or h5py.h5ds.is_scale(item.id)
                or not name.startswith(ANALYSED) or "/work/" in name or "/attractor/" in name):
            return
        for axis, dimension in enumerate(item.dims):
            assert len(dimension) == 1, name
            scale = dimension[0]
            assert scale == item.parent[dimension.label] and scale.shape == (item.shape[axis],)
            assert h5py.h5ds.is_attached(item.id, scale.id, axis)
        found[name] = " ".join(dimension.label for dimension in item.dims)
    with h5py.File(path) as file:
        file.visititems(visit)
    return found


@pytest.mark.parametrize("arguments, expected", [
    (["verify", *LORENZ, *SHORT], {"result/verdict": "objective parameter",
                                   "verify/verdict": "objective parameter",
                                   "sample/states": "time variable",
                                   "solution/v": "objective time variable"}),
    (KS, {"trajectory/states": "time position", "solution/w": "parameter segment position"}),
    (SWEEP, {"points/verdict": "point objective parameter",
             "study/mean": "point member objective"}),
    ([*LORENZ, "parameters.rho=10"], {"orbit/states": "time variable"}),
    (["lyapunov", *LORENZ, *SHORT, "lyapunov.vectors=yes"],
     {"lyapunov/vectors": "time exponent variable"}),
    (["fit", "lorenz.ini", "parameters.rho=10", "sensitivity.parameters=rho", "targets.z=8 +- 0.1"],
     {"fit/fitted": "parameter", "fit/path/parameters": "step parameter"})])
def test_every_axis_of_the_results_is_named(arguments, expected):
    mss(*arguments, "-o", "a.h5")
    found = axes_in("a.h5")
    assert {name: found[name] for name in expected} == expected


@pytest.mark.parametrize("boundary", ["periodic", "zero", "zero-flux"])
def test_the_positions_are_the_x_of_the_equations(boundary):
    mss(write("line.ini", f"[model]\nn = 5\nlength = 3\nboundary = {boundary}\n"
              "[parameters]\na = 1\n[equations]\nu[i]' = a*x - u\n[objectives]\nJ = mean(u)\n"),
        NO_CHECK)
    with h5py.File("line.h5") as file:
        states = file["orbit/states"]
        assert states.dims[1][0][:] == pytest.approx(states[0], abs=1e-9)
        assert list(file["result/gradient"].dims[1][0].asstr()) == ["a"]


@pytest.mark.parametrize("released", [False, True])
def test_a_users_scales_and_labels_outlast_a_checkpoint(released):
    if released:
        shutil.copyfile(ROOT / "tests/fixtures/v1_result.h5", "a.h5")
    else:
        mss(*LORENZ, "-o", "a.h5")
    with h5py.File("a.h5", "r+") as file:
        file["units"], file["mine"] = [1, 2, 3], file["trajectory/time"][:]
        file["units"].make_scale("units")
        file["trajectory/time"].make_scale("days")
        file["mine"].dims[0].attach_scale(file["trajectory/time"])
        for name in ("trajectory/states", "result/sensitivity"):
            file[name].dims[1].attach_scale(file["units"])
            file[name].dims[1].label = "mine"
    mss("a.h5", "time.horizon=300", "output.wall_time=1e-9", status=3)
    for change in ("output.wall_time=none", "solver.gamma=1"):
        assert "could not copy" not in mss("a.h5", change, NO_CHECK).stderr
    with h5py.File("a.h5") as file:
        for name, first, own in (("trajectory/states", "time", "variable"),
                                 ("result/sensitivity", "objective", "parameter")):
            assert [axis.label for axis in file[name].dims] == [first, "mine"]
            assert file[name].dims[1].keys() == [own, "units"]
            assert h5py.h5ds.is_attached(file[name].id, file["units"].id, 1)
        for name in ("mine", "trajectory/states"):
            assert h5py.h5ds.is_attached(file[name].id, file[name].dims[0]["days"].id, 0)
        assert not [name for name in file["result"] if "." in name]


def test_damage_to_the_labels_does_not_matter():
    """HDF5 would look for ever through a heap whose entries have no size."""
    mss(*LORENZ, "-o", "a.h5")
    image = bytearray(Path("a.h5").read_bytes())
    start = image.index(b"GCOL") + 16
    image[start:start + 64] = bytes(64)
    Path("b.h5").write_bytes(image)
    for name in ("a.h5", "b.h5"):
        mss(name, "solver.gamma=1")
    assert Path("a.h5").read_bytes() == Path("b.h5").read_bytes()
