"""From an HDF5 file to a Result. The only module that uses h5py."""
from __future__ import annotations

import os
from pathlib import Path

import h5py
import numpy as np

from .result import Array, Result
from .schema import FORMAT_VERSION, first_fault

# Only a restart needs these, and they are most of a large file.
_RESTART_DATA = ("/active/", "/forcing/", "/operator/B", "/operator/Q", "/solver/cg/",
                 "/solver/rights", "/solver/solutions")


class FileError(Exception):
    """The file cannot be read, is damaged, is not a result of mss, or has a newer format."""


def load(path: str | os.PathLike[str]) -> Result:
    """Reads a result file or a checkpoint, and closes it.

    The program replaces its file by renaming a new one, so this is safe during a run: it takes no
    lock, and all the arrays come from one checkpoint.
    """
    path = Path(path)
    try:
        with h5py.File(path, "r", locking=False) as file:
            _check_version(path, file.attrs.get("format_version"))
            arrays = _read_arrays(file)
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, MemoryError) as error:
        # h5py maps HDF5's failures onto all of these, with messages meant for its developers.
        raise FileError(f"{path}: {_cause(path, error)}") from error
    fault = first_fault(arrays)
    if fault:
        raise FileError(f"{path}: the file is damaged: {fault}")
    return Result(path, arrays)


def _check_version(path: Path, version: object) -> None:
    if not isinstance(version, np.integer) or version < 1:
        raise FileError(f"{path}: an HDF5 file, but not a result of mss")
    if version > FORMAT_VERSION:
        raise FileError(f"{path}: format_version {version} is newer than the {FORMAT_VERSION} "
                        "that this package reads; install a newer one")


def _read_arrays(file: h5py.File) -> dict[str, Array]:
    names: list[bytes] = []
    # In the sorted order of h5py's own `visit`, HDF5 1.10 crashes on a damaged group.
    file.id.links.visit(names.append, order=h5py.h5.ITER_NATIVE)
    paths = sorted(f"/{name.decode()}" for name in names)
    return {path: _decoded(np.asarray(file[path][()])) for path in paths
            if not path.startswith(_RESTART_DATA) and isinstance(file[path], h5py.Dataset)}


def _decoded(array: Array) -> Array:
    if array.dtype.kind not in "SO":
        return array
    texts = [bytes(text).decode(errors="replace") for text in array.flat]
    return np.array(texts, dtype=str).reshape(array.shape)


def _cause(path: Path, error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "the arrays do not fit in memory"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return "the file is damaged or cut short" if h5py.is_hdf5(path) else "not an HDF5 file"
