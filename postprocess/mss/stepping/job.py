"""One mss_job of the library, from its settings to its results."""
from __future__ import annotations

import ctypes
import itertools
import math
import os
from typing import Any, Callable, Iterator

import numpy as np

from ..program import RunError, Settings, spell_value
from ..result import Array
from .library import MODEL_VERSION, Model, open_library

COMMANDS = {"solve": 0, "verify": 1, "spectrum": 2, "lyapunov": 3, "fit": 6}  # mss_command
KEEP_OLD, RESTART, OVERWRITE = range(3)  # mss_existing
_MOST_AXES = 8


def doubles_at(address: int, *shape: int) -> Array:
    """A view of the library's memory."""
    if 0 in shape:
        return np.empty(shape)
    memory: Any = (ctypes.c_double * math.prod(shape)).from_address(address)
    return np.frombuffer(memory).reshape(shape)


class Job:
    def __init__(self) -> None:
        self._library = open_library()
        self._handle = self._library.mss_create()
        if not self._handle:
            raise MemoryError

    def close(self) -> None:
        handle, self._handle = self._handle, None
        self._library.mss_destroy(handle)

    def configure(self, settings: Settings) -> None:
        for key, value in settings.items():
            self._require(self._library.mss_set(self._handle, os.fsencode(key),
                                                os.fsencode(spell_value(value))))

    def set_model(self, model: Model, initial: Array) -> None:
        """The model must outlive the run."""
        self._require(self._library.mss_set_model(self._handle, model, MODEL_VERSION,
                                                  initial.ctypes.data))

    def set_output(self, path: str | os.PathLike[str], existing: int) -> None:
        self._require(self._library.mss_set_output(self._handle, os.fsencode(path), existing))

    def run(self, command: str, listener: Any) -> None:
        self._library.mss_set_listener(self._handle, listener, None)
        self._require(self._library.mss_run(self._handle, COMMANDS[command]))

    def request_stop(self) -> None:
        self._library.mss_request_stop(self._handle)

    def share_threads(self, processes: int) -> int:
        """Leaves to OpenMP and OpenBLAS on this thread their share of the cores, and returns it."""
        cores = doubles_at(self._library.mss_numbers(self._handle, b"/machine/cores", None), 1)[0]
        threads = max(1, min(int(cores) // processes, int(self._library.omp_get_max_threads())))
        self._library.openblas_set_num_threads(threads)
        self._library.omp_set_num_threads(threads)
        return threads

    def arrays(self) -> dict[str, Array]:
        """Copies of the results, by their paths."""
        paths = sorted(_listed(lambda k: self._library.mss_path(self._handle, k)))
        return {path.decode(): self._array(path) for path in paths}

    def _array(self, path: bytes) -> Array:
        extents = (ctypes.c_size_t * _MOST_AXES)()
        axes = self._library.mss_shape(self._handle, path, extents, _MOST_AXES)
        address = self._library.mss_numbers(self._handle, path, None)
        if address:
            return doubles_at(address, *extents[:axes]).copy()
        texts = _listed(lambda k: self._library.mss_text(self._handle, path, k))
        return np.array([text.decode(errors="replace") for text in texts],
                        dtype=str).reshape(extents[:axes])

    def _require(self, status: int) -> None:
        if status:
            message = self._library.mss_message(self._handle).decode(errors="replace")
            raise RunError(status, message.removeprefix("command line: "))


def _listed(entry: Callable[[int], Any]) -> Iterator[bytes]:
    for k in itertools.count():
        text = entry(k)
        if text is None:
            return
        yield text
