"""What a user adds to a result file with h5py or h5repack."""
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import ROOT, SANITIZED, datasets, mss, unsanitized
from runs import KS, LORENZ, SWEEP, differences, mocked, refusal, shared_object, write

sys.path.insert(0, str(ROOT / "postprocess"))

from mss import load  # noqa: E402

SHORT = ["verify.horizon=2", "verify.trajectories=8", "lyapunov.horizon=5"]
TABLE = np.array([(1, 2.5, "é"), (2, -1, "")],
                 [("id", "i2"), ("x", ">f4"), ("name", h5py.string_dtype())])
COLOUR = h5py.enum_dtype({"red": 0, "blue": 42}, "i1")
RAMP = np.arange(600.0).reshape(20, 30)
FILTERS = {"gzip": {"compression": "gzip", "shuffle": True}, "lzf": {"compression": "lzf"},
           "szip": {"compression": "szip"}, "growing": {"maxshape": (None, 30)}}
ANNOTATED = ["/", "model", "config", "result/objectives", "mine", "mine/table"]
ATTRIBUTES = {"flag": True, "wave": 1j, "pair": TABLE[["id", "x"]].astype("i2,f4"),
              "nothing": h5py.Empty("f8"), **{f"note {k}": "ρ" * k for k in range(10)}}


def annotate(path, libver):
    """Adds something of every kind."""
    with h5py.File(path, "r+", libver=libver) as file:
        mine = file.create_group("mine", track_order=True)
        mine["table"], mine["texts"], mine["flags"] = TABLE, ["a", "βγ"], [True, False]
        mine.create_dataset("packed", data=["a"] * 99, compression="gzip")
        mine.create_dataset("ragged", (2,), h5py.vlen_dtype("i4"))[1] = [1, 2, 3]
        mine.create_dataset("colours", data=[42, 0], dtype=COLOUR)
        mine["type"] = np.dtype("i2,f8")
        mine.create_dataset("typed", (2,), mine["type"])
        mine["loop"], mine["top"], mine["again"] = mine, file["/"], mine["table"]
        mine["null"], mine["deep"] = h5py.Empty("i4"), np.ones((1,) * 7)
        mine.create_dataset("unwritten", (1 << 40,), "f8", chunks=(64,))
        mine.create_dataset("outside", (4,), "f8", external="absent.bin")
        layout = h5py.VirtualLayout((4,), "f8")
        layout[:] = h5py.VirtualSource("pipe", "x", (4,))
        mine.create_virtual_dataset("virtual", layout)
        for name, options in FILTERS.items():
            mine.create_dataset(name, data=RAMP, **options)
        mine["references"] = np.array([mine["table"].ref, file["config"].ref], h5py.ref_dtype)
        mine.attrs["region"] = mine["gzip"].regionref[2, 3:5]
        mine.attrs.create("typed", (1, 2), dtype=mine["type"])
        mine.attrs["large"] = np.arange(20000)
        file["a_model"] = file["model"]
        file["result/mine"], file["verify/mine"] = [1.5], 7
        file.copy("result/objectives", "result/backup")
        file.create_group("empty")
        file["soft"], file["dangling"] = h5py.SoftLink("/result/mine"), h5py.SoftLink("/nowhere")
        file["external"] = h5py.ExternalLink("pipe", "/x")
        file["labels"] = np.arange(len(file["model/parameter_values"]))
        file["labels"].make_scale("index")
        file["model/parameter_values"].dims[0].attach_scale(file["labels"])
        for name in ANNOTATED:
            file[name].attrs.update(ATTRIBUTES)
        order = list(mine)
    os.mkfifo("pipe")  # whoever follows a link into it waits for ever
    return order


def check(path, order):
    with h5py.File(path, "r") as file:
        mine = file["mine"]
        assert list(mine) == order and len(file["empty"]) == 0
        assert mine["table"][()].tolist() == [(1, 2.5, "é".encode()), (2, -1, b"")]
        assert mine["table"].dtype == TABLE.dtype and list(mine["texts"].asstr()) == ["a", "βγ"]
        assert list(mine["packed"]) == [b"a"] * 99
        assert list(mine["flags"]) == [True, False] and list(mine["ragged"][1]) == [1, 2, 3]
        assert h5py.check_enum_dtype(mine["colours"].dtype)["blue"] == mine["colours"][0]
        assert mine["typed"].dtype == mine["type"].dtype == mine.attrs["typed"].dtype
        assert (mine["loop"], mine["top"], mine["again"]) == (mine, file["/"], mine["table"])
        assert mine["null"].shape is None and mine["deep"][()].shape == (1,) * 7
        assert mine["unwritten"].shape == (1 << 40,) and mine["virtual"].is_virtual
        assert mine["outside"].external[0][0] == "absent.bin"
        for name, options in FILTERS.items():
            assert np.array_equal(mine[name], RAMP)
            assert all(getattr(mine[name], key) == value for key, value in options.items())
        assert [file[ref] for ref in mine["references"]] == [mine["table"], file["config"]]
        assert file[mine.attrs["region"]][mine.attrs["region"]].ravel().tolist() == [63, 64]
        assert np.array_equal(mine.attrs["large"], np.arange(20000))
        assert file["a_model/name"][()] == file["model/name"][()]
        assert file["soft"][0] == 1.5 and file["verify/mine"][()] == 7
        assert list(file["result/backup"]) == list(file["result/objectives"])
        assert file.get("dangling", getlink=True).path == "/nowhere"
        assert file.get("external", getlink=True).filename == "pipe"
        assert file["model/parameter_values"].dims[0]["index"] == file["labels"]
        assert h5py.h5ds.is_attached(file["model/parameter_values"].id, file["labels"].id, 0)
        for name in ANNOTATED:
            assert all(np.all(file[name].attrs[key] == value) for key, value in ATTRIBUTES.items())


@pytest.mark.parametrize("case, steps", [
    (LORENZ, [["a.h5", "time.horizon=12", "output.checkpoint_every=0"], ["verify", "a.h5", *SHORT],
              [*LORENZ, "time.horizon=12", "solver.gamma=1", "--restart", "-o", "a.h5"]]),
    (SWEEP, [["a.h5", "ensemble.members=3"], ["merge", "b.h5", "b.h5", "-o", "a.h5", "--force"]]),
    ("v1_result.h5", [["a.h5", "solver.gamma=1"]]),
    ("v1_study.h5", [["a.h5", "output.checkpoint_every=100"]])],
    ids=["run", "study", "old run", "old study"])
def test_additions_of_every_kind_survive_every_rewrite(case, steps):
    if isinstance(case, str):
        shutil.copyfile(ROOT / "tests/fixtures" / case, "a.h5")
    else:
        mss(*case, "-o", "a.h5")
    order = annotate("a.h5", None if isinstance(case, str) else "latest")
    for step in steps:
        shutil.copy("a.h5", "b.h5")
        with open("a.h5", "rb") as before:
            assert "could not copy" not in mss(*step, env=mocked()).stderr
            assert os.fstat(before.fileno()).st_ino != os.stat("a.h5").st_ino
        check("a.h5", order)
    for name in ("b.h5", "c.h5"):
        mss("a.h5", "-o", name)
    check("b.h5", order)
    assert Path("b.h5").read_bytes() == Path("c.h5").read_bytes()
    result = load("b.h5")
    assert result["/result/mine"] == result["/soft"] == 1.5 and "/external" not in result
    assert np.array_equal(result["/mine/szip"], RAMP) and list(result["/mine/texts"]) == ["a", "βγ"]


@unsanitized  # HDF5 1.10 leaks when its own copy fails
def test_the_newest_format_is_copied_or_else_kept():
    """h5py 3.16 with HDF5 2.2 and libver="latest" made these additions to a file of 1.0.0."""
    original = ROOT / "tests/system/newest_format.h5"
    shutil.copyfile(original, "a.h5")
    said = mss("a.h5", "solver.gamma=1").stderr
    with h5py.File("a.h5", "r") as file:
        assert list(file["plain"]) == [1, 2] and file["result/gamma"][()] == 1
        if "could not copy" in said:
            assert "mss: HDF5 1." in said and "a newer HDF5" in said
            assert Path("a.1.h5").read_bytes() == original.read_bytes()
        else:
            assert list(file["packed"]) == [1, 2] and list(file["flags"]) == [True, False]
            assert file.attrs["flag"] and file["config"].attrs["flag"]


@pytest.mark.parametrize("name", sorted(os.listdir(ROOT / "tests/fixtures")))
def test_nothing_in_a_released_file_is_taken_for_a_users(name):
    shutil.copyfile(ROOT / "tests/fixtures" / name, "old.h5")
    with h5py.File("old.h5", "r+") as file:
        file["result/mine"] = 1
    other = ["lyapunov", *LORENZ, *SHORT]
    if "fit" in name:
        other = ["fit", write("rest.ini", "[model]\nname = lorenz\n[parameters]\nrho = 5\n"
                                          "[sensitivity]\nparameters = rho\n[targets]\nz = 3 +- 1")]
    mss(*other, "-o", "fresh.h5")
    mss(*other, "-o", "old.h5", "--restart")
    assert differences("old.h5", "fresh.h5") == ["result/mine"]


def test_outdated_results_go_and_their_attributes_wait():
    mss("verify", *LORENZ, *SHORT, "-o", "a.h5")
    with h5py.File("a.h5", "r+") as file:
        file["result/sensitivity"].attrs["units"] = "K"
        file["verify/mine"] = 7
        file.attrs["best"] = file["solution/v"].ref
    mss("a.h5", "time.horizon=20", "output.wall_time=1e-9", status=3)
    with h5py.File("a.h5", "r") as file:
        assert "result/sensitivity" not in file and list(file["verify"]) == ["mine"]
    assert not load("a.h5").converged
    mss("a.h5", "output.wall_time=none")
    with h5py.File("a.h5", "r") as file:
        assert file["result/sensitivity"].attrs["units"] == "K"
        assert file[file.attrs["best"]] == file["solution/v"]
        assert not [name for name in (*file["result"], *file["solution"]) if "." in name]
    mss(*LORENZ, "time.horizon=20", "-o", "fresh.h5")
    assert differences("a.h5", "fresh.h5") == ["verify/mine"]


def test_an_addition_gives_way_when_mss_needs_its_name():
    mss(*LORENZ, *SHORT)
    with h5py.File("lorenz.h5", "r+") as file:
        file["lyapunov/exponents"], file["verify"] = [9.0], [8.0]
    assert load("lorenz.h5").converged
    assert "/lyapunov/exponents is now /lyapunov/exponents.1" in mss("lyapunov", "lorenz.h5").stderr
    mss("verify", "lorenz.h5")
    result = load("lorenz.h5")
    assert (result["/lyapunov/exponents.1"], result["/verify.1"]) == (9, 8)
    assert len(result["/lyapunov/exponents"]) == 3 and "/verify/verdict" in result


def test_a_fresh_run_takes_over_nothing():
    mss(*LORENZ)
    plain = Path("lorenz.h5").read_bytes()
    with h5py.File("lorenz.h5", "r+") as file:
        file["mine"] = 1
    mss(*LORENZ)
    assert Path("lorenz.h5").read_bytes() == plain and "mine" in datasets("lorenz.1.h5")


def test_what_cannot_be_copied_stays_in_the_older_file(monkeypatch):
    # HDF5 loses some memory when it gives up.
    monkeypatch.setenv("LSAN_OPTIONS", "print_suppressions=0:suppressions=" + os.path.abspath(
        write("leaks", "leak:libhdf5\n")))
    mss(*LORENZ)
    with h5py.File("lorenz.h5", "r+") as file:
        # Texts must be unpacked to be copied, and only h5py has this filter.
        file.create_dataset("texts", data=["a"] * 1000, compression="lzf")
        file.create_dataset("damaged", data=RAMP, chunks=(5, 30))
        file["number"] = 1
    before = Path("lorenz.h5").read_bytes().replace(b"TREE\1", b"FREE\1")
    Path("lorenz.h5").write_bytes(before)
    said = mss("lorenz.h5", "solver.gamma=1").stderr
    assert "could not copy /texts" in said and "could not copy /damaged" in said
    assert Path("lorenz.1.h5").read_bytes() == before and load("lorenz.h5")["/number"] == 1


def test_no_filter_plugin_is_loaded():
    os.mkdir("plugins")
    shared_object(write("mark.c", "#include <stdio.h>\n__attribute__((constructor)) static void "
                        'mark(void) { fclose(fopen("loaded", "w")); }'), "plugins/libmark.so")
    env = {"HDF5_PLUGIN_PATH": os.path.abspath("plugins")}
    mss(*LORENZ)
    with h5py.File("lorenz.h5", "r+") as file:
        file.create_dataset("mine", data=RAMP, compression="lzf")
    mss("lorenz.h5", "solver.gamma=1", env=env)
    with h5py.File("lorenz.h5", "r+") as file:
        assert np.array_equal(file["mine"], RAMP)
        file.create_dataset("trajectory/states", data=file.pop("trajectory/states"),
                            compression="lzf")
    assert "h5repack -f NONE" in refusal("lorenz.h5", status=1, env=env)
    assert not os.path.exists("loaded")
    subprocess.run(["h5dump", "-d", "mine", "lorenz.h5"], env={**os.environ, **env},
                   capture_output=True)
    assert os.path.exists("loaded"), "HDF5 would not have loaded it anyway"


@pytest.mark.parametrize("case, change", [(KS, "time.horizon=24"), (SWEEP, "ensemble.members=3")])
@pytest.mark.parametrize("method", ["GZIP=6", "SZIP=8,NN"][SANITIZED:])
def test_the_manuals_h5repack_command(case, change, method):
    command, = (line.split() for line in (ROOT / "docs/results.md").read_text().splitlines()
                if line.startswith("    h5repack"))
    mss(*case, "time.horizon=22", "output.keep_operator=yes", "-o", "ks.h5")
    with h5py.File("ks.h5", "r+") as file:
        file["mine"] = np.zeros(5000)
    subprocess.run([word.replace("GZIP=6", method) for word in command], check=True)
    packed = command[-1]
    with h5py.File(packed, "r") as file:
        for name in ["mine", *["operator/B"] * (case is KS)]:
            assert file[name].compression == method[:4].lower()
    assert load(packed).converged
    for name in ("ks.h5", packed):
        assert "reused from" in mss(name, change).stderr
    assert differences(packed, "ks.h5") == []
