"""What the manual says that the C API gives."""
import ctypes
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import NO_CHECK, PROGRAM, ROOT, flat, solve, unsanitized
from runs import KS, LORENZ, SWEEP, shared_object, write

SHORT = ["verify.horizon=2", "verify.trajectories=8", "verify.windows=yes", "lyapunov.horizon=5"]
ONLY_IN_THE_FILE = re.compile(
    r"forcing/|operator/[BQ]|solver/(cg/|rights|solutions|histories)|(quick|verify)/work/")
SOLVE, VERIFY, SPECTRUM, LYAPUNOV = range(4)


def open_library():
    library = ctypes.CDLL(str(Path(PROGRAM).parent / "build/libmss.so.1"))
    library.mss_create.restype = ctypes.c_void_p
    library.mss_numbers.restype = ctypes.POINTER(ctypes.c_double)
    library.mss_text.restype = ctypes.c_char_p
    return library


@unsanitized
@pytest.mark.parametrize("case, command", [
    ([*KS, "verify.quick=auto"], SOLVE), ([*KS, "solver.preconditioner=global"], SOLVE),
    ([*SWEEP, "verify.quick=auto"], SOLVE), (LORENZ, VERIFY), (LORENZ, SPECTRUM),
    (LORENZ, LYAPUNOV)])
def test_every_result_is_read_by_its_path(case, command):
    library = open_library()
    job = ctypes.c_void_p(library.mss_create())
    assert library.mss_load(job, bytes(ROOT / "configs" / case[0])) == 0
    for setting in (*case[1:], *SHORT):
        assert library.mss_set(job, *setting.encode().split(b"=")) == 0
    for output in (b"a.h5", None):
        assert library.mss_set_output(job, output, 0) == library.mss_run(job, command) == 0
        with h5py.File("a.h5", "r") as file:
            names = []
            file.visit(names.append)
            for name in names:
                if (isinstance(file[name], h5py.Group) or ONLY_IN_THE_FILE.match(name)
                        or f"/{name}".encode() in file.attrs["mss_scales"].split()):
                    continue
                path, stored = f"/{name}".encode(), file[name][...].ravel()
                if stored.dtype.kind == "S":
                    assert [library.mss_text(job, path, ctypes.c_size_t(k))
                            for k in range(stored.size + 1)] == [*stored, None], name
                else:
                    count = ctypes.c_size_t()
                    numbers = library.mss_numbers(job, path, ctypes.byref(count))
                    assert np.array_equal(numbers[:count.value], stored, equal_nan=True), name
    library.mss_destroy(job)


@pytest.mark.parametrize("segments", [1, 2])
def test_only_a_single_segment_has_no_error(segments):
    errors = flat(solve(*LORENZ, f"time.horizon={segments / 2}"), "standard_error")
    assert list(np.isnan(errors)) == [segments == 1] * 3


@unsanitized
def test_a_model_in_memory_gives_the_answer_of_its_plugin():
    plugin = Path(shared_object(ROOT / "docs/examples/plugin.c", "p.so")).resolve()
    keys = ["time.horizon=20", "time.segment=1", NO_CHECK]
    expected = flat(solve(write("p.ini", "[model]\nplugin = p.so\n"), *keys))
    library, source, model = open_library(), ctypes.CDLL(str(plugin)), (ctypes.c_double * 256)()
    assert source.mss_model_define(model, None) == 0
    job = ctypes.c_void_p(library.mss_create())
    version = ctypes.c_int.in_dll(source, "mss_model_version")
    assert library.mss_set_model(job, model, version, None) == 0
    for setting in keys:
        assert library.mss_set(job, *setting.encode().split(b"=")) == 0
    assert library.mss_set_output(job, None, 0) == library.mss_run(job, SOLVE) == 0
    extents = (ctypes.c_size_t * 2)()
    assert library.mss_shape(job, b"/result/sensitivity", extents, ctypes.c_size_t(2)) == 2
    assert list(extents) == [1, 3]
    assert library.mss_numbers(job, b"/result/sensitivity", None)[:3] == list(expected)
    library.mss_destroy(job)
