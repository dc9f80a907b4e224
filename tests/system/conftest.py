"""Runs the program as a user would, in a folder of the test's own."""
import json
import os
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = os.environ.get("MSS", str(ROOT / "mss"))
SANITIZED = bool(os.environ.get("MSS_SANITIZED"))
# For tests of shadowing alone that would spend nearly all their time in the check.
NO_CHECK = "verify.quick=no"
# For tests of shadowing on a steady state or a cycle, whose exact answer would take its place.
SHADOWING = "solver.method=shadowing"

unsanitized = pytest.mark.skipif(SANITIZED, reason="too slow or not possible under the sanitizers")
python_only = pytest.mark.skipif(SANITIZED, reason="runs no C that other tests leave out")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """The workers of pytest-xdist share it. MSS_TEST_CACHE names one that outlasts the session."""
    own = tmp_path_factory.getbasetemp()
    session = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    cache = Path(os.environ.get("MSS_TEST_CACHE") or session / "cache").resolve()
    cache.mkdir(0o700, parents=True, exist_ok=True)
    os.environ["MSS_CACHE"] = str(cache)


@pytest.fixture(scope="session", autouse=True)
def sleeping_threads():
    """Threads that spin while they wait make tiny problems slow on a busy machine."""
    os.environ["OMP_WAIT_POLICY"] = "passive"


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mss(*arguments, status=0, env=None, **options):
    """The finished process, which must have this exit status."""
    done = subprocess.run(
        [PROGRAM, *map(str, arguments)], capture_output=True, text=True, errors="replace",
        env={**os.environ, **(env or {})}, timeout=240, **options)
    assert done.returncode == status, done.stderr
    return done


def solve(*arguments, **options):
    """The JSON of a run that may overwrite its result file."""
    keep = {"--restart", "--force"} & set(arguments)
    return json.loads(mss(*arguments, "--json", *([] if keep else ["--force"]), **options).stdout)


def flat(result, field="sensitivity"):
    return np.array([x for row in result[field].values() for x in row.values()], dtype=float)


def datasets(path):
    """Every dataset of a file but the scales, as its shape and its bytes."""
    found = {}
    with h5py.File(path, "r") as file:
        scales = file.attrs.get("mss_scales", b"").decode().split()
        file.visititems(lambda name, item: found.update(
            {name: (item.shape, np.asarray(item[()]).tobytes())}
            if isinstance(item, h5py.Dataset) and item.name not in scales else {}))
    return found
