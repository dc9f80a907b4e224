"""mss.shadow: its arguments, and the course of its run."""
from __future__ import annotations

import math
import numbers
import os
import threading
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import Callable, Iterable, Mapping

from ..program import STOPPED, Command, RunError, Settings
from ..progress import Display, StageClock, is_wanted
from ..reader import FileError, load, opened_by_h5py
from ..result import Result
from .guard import Guard
from .job import COMMANDS, KEEP_OLD, OVERWRITE, RESTART, Job
from .layout import Layout
from .library import Listener
from .model import build_model
from .stepper import Function, Stepper
from .workers import Workers

_PROGRESS, _LABELS = 0, {1: "note", 2: "warning", 3: "fit"}  # by mss_event
_ONE_JOB = threading.RLock()  # as the library demands


def shadow(step: Function, u0: object, parameters: Mapping[str, object], *,
           objectives: str | Iterable[str], dt: float | None = None, discrete: bool = False,
           settings: Settings | None = None, command: Command = "solve", batched: bool = False,
           processes: int = 1, tangent: Function | None = None, adjoint: Function | None = None,
           output: str | os.PathLike[str] | None = None, restart: bool = False,
           force: bool = False, log: Callable[[str], object] | None = None,
           progress: bool | None = None) -> Result:
    """The sensitivities of your own solver's long-time averages.

    `step(u, s, n)` takes n steps of length `dt` from the state u, with the parameters s["mu"], ...
    It returns the last state, and J[n, objectives] after each step. A map has `discrete=True` in
    place of `dt`. With `batched`, u, J and each parameter have a last axis of independent states.
    `processes` shares the states among that many forked processes. If `u0` is complex, so is u.

    A random step has a fourth argument named `seed`, and takes its random numbers from that, as
    with np.random.default_rng(seed). With `batched` there is one for each state.

    `tangent(u, s, n, v, ds)` returns the changes of step's two results when u moves by v and s by
    ds. `adjoint(u, s, n, w, weights)` returns the derivatives of w·u + sum(J @ weights), at step's
    results, by the first state and, as a dict, by the parameters. Both are optional.

    `settings`, `command`, `restart`, `force` and `progress` are as in `run`. So
    {"sensitivity.accuracy": 0.01} asks for an error of 1%, and {"solver.method": "differences"}
    leaves shadowing out. command="fit" takes {"targets.y2": "2.2 +- 0.01"} and the like.
    No file is written unless `output` names one. `log`, such as `print`, gets
    each note and warning as it comes.
    """
    _check_functions(step, tangent=tangent, adjoint=adjoint, log=log)
    _check_options(dt, discrete, command, processes)
    path = None if output is None else Path(output).absolute()  # step may change the folder
    existing = _treatment(path, restart, force)
    stepper = Stepper(Layout(u0, parameters, objectives), step, batched, tangent, adjoint)
    with _ONE_JOB, closing(Job()) as job:
        guard, workers = Guard(job.request_stop), Workers(stepper.advance, processes)
        model = build_model(stepper, workers.advance, dt, guard)
        job.configure(settings or {})
        job.set_model(model, stepper.initial)
        if path:
            job.set_output(path, existing)
        display, clock = Display(), StageClock()
        shown = display.showing(clock.describe) if is_wanted(progress) else nullcontext()
        listener = Listener(partial(guard.call, partial(_listen, clock, display, log)))
        with closing(workers):
            workers.start(partial(job.share_threads, processes))
            try:
                with shown, guard.watching(has_output=path is not None):
                    job.run(command, listener)
            except RunError as error:
                if error.status == STOPPED and (arrays := job.arrays()):
                    error.result = Result(path, arrays)
                raise
        return load(path) if path else Result(None, job.arrays())


def _listen(clock: StageClock, display: Display, log: Callable[[str], object] | None,
            context: None, event: int, text: bytes, fraction: float) -> None:
    """It is needed even if nothing is shown, since Python handles Ctrl-C only in Python code."""
    words = text.decode(errors="replace")
    if event == _PROGRESS:
        clock.note(words, fraction)
    elif log and event in _LABELS:
        with display.out_of_the_way():
            log(f"{_LABELS[event]}: {words}")


def _check_functions(step: object, **optional: object) -> None:
    given = {name: function for name, function in optional.items() if function is not None}
    for name, function in {"step": step, **given}.items():
        if not callable(function):
            raise TypeError(f"{name} must be a function, and is {type(function).__name__}")


def _check_options(dt: object, discrete: bool, command: str, processes: object) -> None:
    if (dt is None) != bool(discrete):
        raise ValueError("give either dt, the time that one step takes, or discrete=True for a map")
    if dt is not None and not (isinstance(dt, numbers.Real) and 0 < float(dt) < math.inf):
        raise ValueError(f"dt must be a positive number, and is {dt!r}")
    if command not in COMMANDS:
        raise ValueError(f"no command {command!r}; choose from {', '.join(COMMANDS)}")
    if not isinstance(processes, numbers.Integral) or processes < 1:
        raise ValueError(f"processes must be a whole number from 1 on, and is {processes!r}")


def _treatment(output: Path | None, restart: bool, force: bool) -> int:
    if restart and output is None:
        raise ValueError("restart needs output, the file to continue")
    if restart and force:
        raise ValueError("give restart or force, and not both")
    # The library may share its HDF5 with h5py, and could then not open the file a second time.
    if output and output.exists() and opened_by_h5py(output):
        raise FileError(f"{output}: h5py has the file open; close it first")
    return RESTART if restart else OVERWRITE if force else KEEP_OLD
