"""Carries an exception from a callback, across the library, to the caller."""
from __future__ import annotations

import ctypes
import signal
import sys
import threading
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Any, Callable, Iterator

from ..program import RunError

_REASON = ctypes.create_string_buffer(b"a Python callback raised an exception")
_FAILED, _STOPPED = 1, 3  # mss_status


class Guard:
    """Keeps the first exception and stops the run, since ctypes would print it and carry on."""

    def __init__(self, stop: Callable[[], None]) -> None:
        self._stop = stop
        self._error: BaseException | None = None
        self._catching = False

    def call(self, function: Callable[..., None], *arguments: Any) -> int | None:
        """Returns what the library expects of a callback: NULL, or the reason for its failure."""
        try:
            self._catching = True
            if self._error is None:
                function(*arguments)
            self._catching = False
        except BaseException as error:
            self._catching = False
            self._keep(error)
        return None if self._error is None else ctypes.addressof(_REASON)

    @contextmanager
    def watching(self, has_output: bool) -> Iterator[None]:
        """Surrounds a run, and raises the kept exception in place of the run's own outcome."""
        guarded: dict[int, Any] = {number: partial(self._handle, handler)
                                   for number, handler in _handlers(has_output).items()}
        before = {number: signal.getsignal(number) for number in guarded}
        try:
            for number, handler in guarded.items():
                signal.signal(number, handler)
            yield
        except Exception as error:
            # An interruption must not hide that its checkpoint could not be written.
            failed = isinstance(error, RunError) and error.status == _FAILED
            if failed and not isinstance(self._error, Exception):
                raise
            self._keep(error)
        finally:
            for number, handler in guarded.items():
                if signal.getsignal(number) is handler:
                    signal.signal(number, before[number])
        if self._error is not None:
            raise self._error

    def _keep(self, error: BaseException) -> None:
        if self._error is None:
            self._error = error
        self._stop()

    def _handle(self, handler: Callable[..., object], number: int, frame: FrameType | None) -> None:
        """A signal that comes while C runs is handled as a callback starts, before any `try`."""
        try:
            handler(number, frame)
        except BaseException as error:
            if self._catching:
                raise
            self._keep(error)


def _handlers(has_output: bool) -> dict[int, Callable[..., object]]:
    """Those that may raise on this thread, as the one for Ctrl-C does.

    Where a batch system's signal would end Python at once, it gets one that leaves time for the
    checkpoint.
    """
    if threading.current_thread() is not threading.main_thread():
        return {}
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    for number in (signal.SIGTERM, signal.SIGUSR1):
        if has_output and handlers[number] == signal.SIG_DFL:
            handlers[number] = lambda *_: sys.exit(_STOPPED)
    return {number: handler for number, handler in handlers.items() if callable(handler)}
