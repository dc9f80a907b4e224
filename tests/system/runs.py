"""Tiny problems, and ways to interrupt them and to compare their files.

MSS_TEST_ROUNDS=100 tries that many moments for each signal or failed allocation, and every damage.
"""
import functools
import io
import os
import subprocess
from pathlib import Path

import pytest
from conftest import NO_CHECK, PROGRAM, ROOT, SANITIZED, datasets, mss

# More than one group of eight segments each, and the last group is not full. The check would take
# many times as long as the rest, so a test that needs it adds verify.quick=auto.
LORENZ = ["lorenz.ini", "time.spinup=3", "time.horizon=9", "time.segment=0.5", NO_CHECK]
KS = ["ks.ini", "model.n=23", "model.length=24", "time.spinup=4", "time.horizon=20",
      "time.segment=2", "solver.modes=5", "solver.tolerance=1e-2", NO_CHECK]
SWEEP = [*LORENZ, "sweep.rho=35, 45", "ensemble.members=2"]
HEALTHY = ["lorenz.ini", "time.horizon=200"]

EQUATIONS = """[parameters]
sigma = 10
rho = 40
beta = 8/3
[equations]
x' = sigma*(y - x)
y' = x*(rho - z) - y
z' = x*y - beta*z
[objectives]
z = z
energy = x^2 + 0.5*y^2
[verify]
quick = no
[time]
spinup = 3
horizon = 9
segment = 0.5
"""


def thinned(cases):
    """Every other one under the sanitizers, where starting the program is slow."""
    return cases[::2] if SANITIZED else cases


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return name


def attempt(*arguments, env=None, **options):
    """The finished process, whatever its exit status."""
    return subprocess.run(
        [PROGRAM, *map(str, arguments)], capture_output=True, text=True, errors="replace",
        env={**os.environ, **(env or {})}, timeout=240, **options)


def refusal(*arguments, status, **options):
    """The one line with which a run fails. It prints no result."""
    done = mss(*arguments, "--quiet", status=status, **options)
    assert done.stdout == ""
    assert done.stderr.startswith("mss: ") and done.stderr.count("\n") == 1, done.stderr
    return done.stderr


@functools.lru_cache(maxsize=4)
def contents(image):
    return {name: value for name, value in datasets(io.BytesIO(image)).items()
            if name != "config" and not name.endswith("applications")}


def differences(path, other):
    """The datasets that differ, but for the config and the work that was done."""
    a, b = contents(Path(path).read_bytes()), contents(Path(other).read_bytes())
    return sorted(name for name in {*a, *b} if a.get(name) != b.get(name))


def shared_object(source, name, *flags):
    subprocess.run([*os.environ.get("CC", "cc").split(), "-O1", "-shared", "-fPIC", "-D_GNU_SOURCE",
                    f"-I{ROOT / 'include'}", *flags, str(source), "-o", str(name), "-ldl",
                    "-lm"],
                   check=True)
    return name


@functools.lru_cache
def mock_library():
    """Each worker has its own, so that none loads a file that another is still writing."""
    cache = Path(os.environ["MSS_CACHE"])
    return shared_object(ROOT / "tests/system/mock_system.c", cache / f"mock-{os.getpid()}.so")


def mocked(**settings):
    """The environment for mock_system.c: mocked(signal=9, at=100)."""
    return {"LD_PRELOAD": str(mock_library()),
            "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0",
            **{f"MOCK_{name.upper()}": value if isinstance(value, str) else str(int(value))
               for name, value in settings.items()}}


def count_moments(*arguments):
    """Runs into whole.h5, and returns the number of moments at which a fault can come."""
    mss(*arguments, "-o", "whole.h5", "--force", env=mocked(count="moments"))
    return int(Path("moments").read_text())


def in_slices(*arguments):
    """Runs into sliced.h5 by the smallest steps. Yields after each one that is not the last."""
    for turn in range(1000):
        done = attempt(*arguments, "-o", "sliced.h5", "--restart", "output.wall_time=1e-9",
                       f"resources.threads={1 + turn % 3}", env=mocked())
        if done.returncode == 0:
            return
        assert done.returncode == 3 and "at the wall time" in done.stderr, done.stderr
        yield
    pytest.fail("the restarts make no progress")
