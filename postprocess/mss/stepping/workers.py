"""Shares the states of a call among forked processes."""
from __future__ import annotations

import contextvars
import ctypes
import multiprocessing
import os
import pickle
import resource
import signal
import sys
import threading
import traceback
import warnings
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Callable, NamedTuple

import numpy as np

from ..program import RunError
from ..result import Array

Advance = Callable[[int, Array, Array], tuple[Array, Array]]

_PR_SET_PDEATHSIG = 1
_SECONDS_BETWEEN_LOOKS = 1.0
_UNLIMITED_STACK_BYTES = 1 << 30


class WorkerTraceback(Exception):
    """The cause of an exception from another process. Its text is the traceback there."""


class _Failure(NamedTuple):
    error: BaseException
    traceback: str


class Workers:
    """They are forked, so a closure or a notebook's function needs no pickling."""

    def __init__(self, advance: Advance, count: int) -> None:
        self._advance, self._count = advance, count
        self._processes: dict[Connection, BaseProcess] = {}

    def start(self, share_threads: Callable[[], int]) -> None:
        """Each process calls share_threads, so that their threads together fit the cores."""
        if self._count > 1 and _numba_forbids_forks():
            warnings.warn("Numba has started its OpenMP threads and does not work in a fork, so "
                          "step runs in this process alone, on those threads; to use processes, "
                          "set NUMBA_THREADING_LAYER=forksafe", RuntimeWarning, stacklevel=3)
            return
        while len(self._processes) < self._count > 1:
            self._fork(share_threads)

    def advance(self, steps: int, states: Array, parameters: Array) -> tuple[Array, Array]:
        shares = min(len(self._processes), len(states))
        if shares <= 1:
            return self._advance(steps, states, parameters)
        busy = list(self._processes)[:shares]
        for pipe, u, s in zip(busy, np.array_split(states, shares),
                              np.array_split(parameters, shares)):
            try:
                pipe.send((steps, u, s))
            except OSError:
                raise self._death(pipe) from None
        ends, objectives = zip(*self._collect(busy))
        return np.concatenate(ends), np.concatenate(objectives)

    def close(self) -> None:
        for process in self._processes.values():
            process.kill()
        for pipe, process in self._processes.items():
            process.join()
            pipe.close()

    def _fork(self, share_threads: Callable[[], int]) -> None:
        ours, theirs = multiprocessing.Pipe()
        process = multiprocessing.get_context("fork").Process(
            target=_become_worker,
            args=(os.getpid(), partial(_serve, self._advance, theirs, share_threads)))
        # An exception from a handler must not come before the process is on the list.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        try:
            process.start()
            self._processes[ours] = process
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def _collect(self, busy: list[Connection]) -> list[tuple[Array, Array]]:
        """The replies in order. A failure does not wait for the others."""
        replies: dict[Connection, tuple[Array, Array]] = {}
        while waiting := [pipe for pipe in busy if pipe not in replies]:
            ready = wait(waiting, _SECONDS_BETWEEN_LOOKS)
            for pipe in waiting:
                if pipe in ready:
                    replies[pipe] = self._receive(pipe)
                elif not self._processes[pipe].is_alive():  # its own child holds the pipe open
                    raise self._death(pipe)
        return [replies[pipe] for pipe in busy]

    def _receive(self, pipe: Connection) -> tuple[Array, Array]:
        try:
            reply: tuple[Array, Array] | _Failure = pipe.recv()
        except (EOFError, ConnectionError):
            raise self._death(pipe) from None
        if isinstance(reply, _Failure):
            raise reply.error from WorkerTraceback("\n" + reply.traceback)
        return reply

    def _death(self, pipe: Connection) -> RunError:
        self._processes[pipe].join()
        code = self._processes[pipe].exitcode or 0
        how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        return RunError(min(code, 0) or 1, f"a process that ran step {how}")


def _numba_forbids_forks() -> bool:
    try:
        return bool(sys.modules["numba"].threading_layer() == "omp")
    except (KeyError, ValueError):  # it is not imported, or has started no threads
        return False


def _become_worker(parent: int, serve: Callable[[], None]) -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:
        return
    # Signals are the parent's to act on. SIG_IGN would pass on to the programs that step starts.
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    # GNU OpenMP would wait for ever on the forked thread's team, which stayed in the parent. A new
    # thread starts a team of its own.
    stack = resource.getrlimit(resource.RLIMIT_STACK)[0]
    threading.stack_size(_UNLIMITED_STACK_BYTES if stack == resource.RLIM_INFINITY else stack)
    thread = threading.Thread(target=contextvars.copy_context().run, args=(serve,))
    thread.start()
    thread.join()


def _serve(advance: Advance, pipe: Connection, share_threads: Callable[[], int]) -> None:
    threads = share_threads()
    if numba := sys.modules.get("numba"):
        numba.set_num_threads(min(threads, numba.get_num_threads()))
    while True:
        task = pipe.recv()
        pipe.send(_attempt(advance, *task))


def _attempt(advance: Advance, steps: int, states: Array,
             parameters: Array) -> tuple[Array, Array] | _Failure:
    try:
        return advance(steps, states, parameters)
    except BaseException as error:
        return _Failure(_portable(error), traceback.format_exc().rstrip())
    finally:
        if sys.stdout:
            sys.stdout.flush()  # a worker ends by being killed


def _portable(error: BaseException) -> BaseException:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"step raised {type(error).__name__}: {error}")
    return error
