"""From an HDF5 file to a Result. The only module that uses h5py."""
from __future__ import annotations

import errno
import math
import os
import posixpath
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .result import Array, Result
from .schema import FORMAT_VERSION, KNOWN_PATHS, first_fault

# Only a restart needs these, and they are most of a large file.
_RESTART_DATA = ("/active/", "/forcing/", "/operator/B", "/operator/Q", "/solver/cg/",
                 "/solver/rights", "/solver/solutions", "/nilss/work/", "/quick/work/",
                 "/verify/work/", "/lyapunov/work/", "/spectrum/work/", "/preconditioner/work/",
                 "/averages/work/", "/fit/work/")

# For any other filter, HDF5 would look for a plugin to load.
_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32,
            h5py.h5z.FILTER_SZIP, h5py.h5z.FILTER_NBIT, h5py.h5z.FILTER_SCALEOFFSET,
            h5py.h5z.FILTER_LZF}
_LARGEST_UNWRITTEN = 1 << 24  # bytes of a dataset that is declared and never filled

# h5py maps HDF5's failures onto all of these, with messages meant for its developers.
_HDF5_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, MemoryError)
_OPEN_OBJECTS = h5py.h5f.OBJ_FILE | h5py.h5f.OBJ_GROUP | h5py.h5f.OBJ_DATASET


class FileError(Exception):
    """The file cannot be read, is damaged, is not a result of mss, or has a newer format."""


def load(path: str | os.PathLike[str]) -> Result:
    """Reads a result file or a checkpoint, and closes it.

    The program replaces its file by renaming a new one, so this is safe during a run: it takes no
    lock, and all the arrays come from one checkpoint.
    """
    path = Path(path)
    try:
        arrays = _read_checkpoint(path)
    except _HDF5_ERRORS as error:
        raise FileError(f"{path}: {_cause(path, error)}") from error
    _shape_verdicts(arrays)
    fault = first_fault(arrays)
    if fault:
        raise FileError(f"{path}: the file is damaged: {fault}")
    return Result(path, arrays)


def _read_checkpoint(path: Path, retries: int = 5) -> dict[str, Array]:
    """On NFS a file that another host replaces is gone for its readers, so this starts again."""
    inode = path.stat().st_ino
    try:
        with _open(path) as file:
            _check_version(path, file.attrs.get("format_version"))
            return _read_arrays(file)
    except _HDF5_ERRORS as error:
        stale = isinstance(error, OSError) and error.errno == errno.ESTALE
        if not retries or not (stale or path.stat().st_ino != inode):
            raise
    return _read_checkpoint(path, retries - 1)


def _shape_verdicts(arrays: dict[str, Array]) -> None:
    """Releases 1.0 and 1.1 stored them flat."""
    for group, numbers in (("/result/", "gradient"), ("/points/", "gradient"),
                           ("/verify/", "finite_difference")):
        verdicts, like = arrays.get(group + "verdict"), arrays.get(group + numbers)
        if verdicts is not None and like is not None and verdicts.shape == (like.size,):
            arrays[group + "verdict"] = verdicts.reshape(like.shape)


def _open(path: Path) -> h5py.File:
    """HDF5 opens a file a second time in one process only with the options of the first."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        file = opened_by_h5py(path)
        if file is None:
            raise
        return h5py.File(file.reopen())


def opened_by_h5py(path: Path) -> h5py.h5f.FileID | None:
    for other in h5py.h5f.get_obj_ids(types=_OPEN_OBJECTS):
        file = other if isinstance(other, h5py.h5f.FileID) else h5py.h5i.get_file_id(other)
        if (file.get_access_plist().get_driver() == h5py.h5fd.SEC2
                and os.path.samestat(os.fstat(file.get_vfd_handle()), path.stat())):
            return file
    return None


def _check_version(path: Path, version: object) -> None:
    if not isinstance(version, np.integer) or version < 1:
        raise FileError(f"{path}: an HDF5 file, but not a result of mss")
    if version > FORMAT_VERSION:
        raise FileError(f"{path}: format_version {version} is newer than the {FORMAT_VERSION} "
                        "that this package reads; install a newer one")


def _read_arrays(file: h5py.File) -> dict[str, Array]:
    listed = file.attrs.get("mss_datasets")
    own = KNOWN_PATHS if listed is None else set(bytes(listed).decode().split())
    # A user's dataset must not pass for a result because it has the name of one.
    # The scales only repeat other datasets, and have no checksums.
    skipped = (KNOWN_PATHS - own) | set(bytes(file.attrs.get("mss_scales", b"")).decode().split())
    datasets, soft_links = _contents(file, {posixpath.dirname(path) + "/" for path in own})
    arrays = {path: _decoded(_verified(dataset)) for path, dataset in datasets.items()
              if not path.startswith(_RESTART_DATA) and path not in skipped and _is_plain(dataset)}
    arrays.update({path: arrays[target] for path, target in soft_links.items()
                   if target in arrays and path not in skipped})
    return dict(sorted(arrays.items()))


def _contents(file: h5py.File,
              own_groups: set[str]) -> tuple[dict[str, h5py.Dataset], dict[str, str]]:
    """The datasets, and the targets of the soft links. No link is followed out of the file."""
    datasets, soft_links = {}, {}
    groups: list[tuple[str, Any]] = [("/", file["/"])]
    seen = set()
    for folder, group in groups:
        # A user's second name for a group of mss must not hide the first.
        if group.id in seen and folder not in own_groups:
            continue
        seen.add(group.id)
        names: list[bytes] = []
        # In the sorted order of h5py's own listing, HDF5 1.10 crashes on a damaged group.
        group.id.links.iterate(names.append, order=h5py.h5.ITER_NATIVE)
        for name in names:
            path, link = folder + name.decode(errors="replace"), group.id.links.get_info(name).type
            if link == h5py.h5l.TYPE_SOFT:
                target = group.id.links.get_val(name).decode(errors="replace")
                soft_links[path] = posixpath.normpath(posixpath.join(folder, target))
            member = group[name] if link == h5py.h5l.TYPE_HARD else None
            if isinstance(member, h5py.Group):
                groups.append((path + "/", member))
            elif isinstance(member, h5py.Dataset):
                datasets[path] = member
    return datasets, soft_links


def _is_plain(dataset: h5py.Dataset) -> bool:
    """Whether it is an array that this file alone can give. A user's dataset need not be."""
    storage = dataset.id.get_create_plist()
    filters = {storage.get_filter(k)[0] for k in range(storage.get_nfilters())}
    if filters - _FILTERS or storage.get_layout() == h5py.h5d.VIRTUAL:
        return False
    if storage.get_external_count():
        return False
    try:
        dtype = dataset.dtype
    except (TypeError, ValueError):  # NumPy has no such type
        return False
    if dataset.shape is None or (dtype.kind == "O" and not h5py.check_string_dtype(dtype)):
        return False
    size = math.prod(dataset.shape) * dtype.itemsize
    return bool(size <= _LARGEST_UNWRITTEN or dataset.id.get_storage_size())


def _verified(dataset: h5py.Dataset) -> Array:
    """HDF5 checks numbers and short texts as it reads them. A long text has a hash instead."""
    array: Array = dataset[...]
    if array.dtype.kind == "S" and "fnv1a_64" in dataset.attrs:
        found = 0xcbf29ce484222325
        for byte in array.tobytes():
            found = (found ^ byte) * 0x100000001b3 % 2**64
        if found != int(dataset.attrs["fnv1a_64"]):
            raise ValueError(f"{dataset.name} fails its checksum")
    return array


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
