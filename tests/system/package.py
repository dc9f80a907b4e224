"""Lets a test import the Python package from the checkout. Import this before `mss`."""
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import PROGRAM, ROOT

PACKAGE = ROOT / "postprocess"
sys.path.insert(0, str(PACKAGE))
os.environ["MSS"] = PROGRAM

UNCHECKED = {"verify.quick": False}
SHORT = {"time.horizon": 40, "resources.threads": 1, **UNCHECKED}
PCG = {**SHORT, "solver.method": "pcg", "solver.gamma": 0.1}
JUDGED = ("gradient", "gradient_error", "gradient_step", "verdict", "rough")

no_warnings = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def python(*arguments, status=0, path=PACKAGE, env=None):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True,
                          env={**os.environ, "PYTHONPATH": str(path), **(env or {})}, timeout=240)
    assert done.returncode == status, done.stderr
    return done


def released(name):
    """A copy of a file that release 1.0.0 wrote."""
    return Path(shutil.copy(ROOT / "tests/fixtures" / name, name))
