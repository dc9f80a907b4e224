"""Shows on standard error how far a long call has come."""
from __future__ import annotations

import os
import re
import sys
import threading
import time
import tty
from contextlib import contextmanager, suppress
from typing import Callable, Iterator, NamedTuple

_PATIENCE = 1.0  # seconds before a call counts as long
_REFRESH = 0.1  # seconds
_SETBACK = 0.2  # of the fraction, beyond which a stage has begun again
_BAR_WIDTH = 20
_FRAME = re.compile(rb"\r([^\r\n]*?)\x1b\[K")  # how the program draws or erases its bar

# A worker that was forked in the middle of a write would find standard error locked for ever.
_WRITING = threading.RLock()
os.register_at_fork(before=_WRITING.acquire, after_in_parent=_WRITING.release,
                    after_in_child=_WRITING.release)


def is_wanted(progress: bool | None = None) -> bool:
    """None leaves it to whether someone is watching."""
    return _at_terminal() if progress is None else progress


def _at_terminal() -> bool:
    try:
        return bool(sys.stderr.isatty()) and os.environ.get("TERM") != "dumb"
    except (AttributeError, ValueError):  # it is None, or closed
        return False


class Display:
    """At a terminal, one line that is redrawn. Elsewhere, a new line now and then."""

    def __init__(self) -> None:
        self._redraws = _at_terminal()
        self._started = time.monotonic()
        self._due = _PATIENCE
        self._drawn = False

    @contextmanager
    def showing(self, describe: Callable[[], str]) -> Iterator[None]:
        """Keeps the line up to date from a thread, since the caller may be busy for long."""
        ended = threading.Event()

        def refresh() -> None:
            while not ended.wait(_REFRESH):
                self._show(describe())

        thread = threading.Thread(target=refresh, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
            self._erase()

    @contextmanager
    def out_of_the_way(self) -> Iterator[None]:
        """Surrounds other output, which would otherwise be appended to the line."""
        with _WRITING:
            self._erase()
            yield

    def _show(self, text: str) -> None:
        elapsed = time.monotonic() - self._started
        if not text or elapsed < self._due:
            return
        with _WRITING:
            if self._redraws:
                _write(f"\r{text[:_columns() - 1]}\x1b[K")
                self._drawn = True
            else:
                _write(f"mss: {text}\n")
                self._due = elapsed + min(max(elapsed / 4, 5), 300)

    def _erase(self) -> None:
        with _WRITING:
            if self._drawn:
                _write("\r\x1b[K")
            self._drawn = False


def _write(text: str) -> None:
    with suppress(AttributeError, OSError, ValueError):  # a lost terminal must not end a run
        sys.stderr.write(text)
        sys.stderr.flush()


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except (AttributeError, OSError, ValueError):
        return 80


class _Reading(NamedTuple):
    stage: str
    fraction: float
    time: float


class StageClock:
    """Turns the library's progress events into a bar like the program's."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        # The stage's first and latest readings are one value, since another thread reads them.
        self._readings = (_Reading("starting", 0, self._started),) * 2

    def note(self, stage: str, fraction: float) -> None:
        first, latest = self._readings
        reading = _Reading(stage, fraction, time.monotonic())
        goes_on = stage == latest.stage and fraction >= latest.fraction
        if stage == latest.stage and max(latest.fraction - _SETBACK, 0) < fraction and not goes_on:
            # The stage has found that it needs more work in all.
            goes_on = True
            first = first._replace(fraction=first.fraction * fraction / latest.fraction)
        self._readings = (first if goes_on else reading, reading)

    def describe(self) -> str:
        (first, latest), now = self._readings, time.monotonic()
        spent = _duration(now - self._started)
        if not latest.fraction:  # some stages never tell one
            return f"{latest.stage:16} {spent}"
        bar = ("#" * round(_BAR_WIDTH * latest.fraction)).ljust(_BAR_WIDTH, "-")
        text = f"{latest.stage:16} [{bar}] {latest.fraction:4.0%}  {spent}"
        if now - first.time < _PATIENCE or latest.fraction == first.fraction:
            return text
        pace = (latest.time - first.time) / (latest.fraction - first.fraction)
        left = latest.time + pace * (1 - latest.fraction) - now
        return f"{text}, {_duration(left)} left" if left >= 1 else text


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class PseudoTerminal:
    """A standard error for the program, on which it draws its bar as it would for a person.

    The caller's own terminal would also get the notes and the error message, which `run` keeps.
    """

    def __init__(self) -> None:
        self._ours, self.descriptor = os.openpty()
        tty.setraw(self.descriptor)
        self.bar = ""
        self._messages: list[bytes] = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def close(self) -> None:
        """Call it once the program has ended."""
        os.close(self.descriptor)
        self._reader.join()

    def messages(self) -> str:
        """All that the program wrote, but for its bar."""
        return b"".join(self._messages).decode(errors="replace")

    def _read(self) -> None:
        unfinished = b""
        with open(self._ours, "rb", buffering=0) as stream, suppress(OSError):  # EIO is its end
            while received := stream.read(1 << 16):
                text = unfinished + received
                for frame in _FRAME.finditer(text):
                    self.bar = frame[1].decode(errors="replace") or self.bar
                lines, newline, unfinished = _FRAME.sub(b"", text).rpartition(b"\n")
                self._messages.append(lines + newline)
        self._messages.append(unfinished)
