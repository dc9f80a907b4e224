"""Runs the mss program."""
from __future__ import annotations

import json
import os
import subprocess
import tempfile
from contextlib import closing
from subprocess import CompletedProcess
from typing import Any, Iterable, Literal, Mapping

import numpy as np

from .installation import locate_program
from .progress import Display, PseudoTerminal, is_wanted
from .reader import load
from .result import Result

Command = Literal["solve", "verify", "lyapunov", "spectrum", "fit"]
Settings = Mapping[str, object]

STOPPED = 3
NOT_STARTED = 127  # as a shell reports it
_PIPE = "/dev/stdin"


class RunError(Exception):
    """The program did not finish.

    `status` is its exit status: 1 failed, 2 wrong config, 3 stopped with a checkpoint; 127 if it
    could not be started, and -N if signal N killed it. `message` is the reason. After a stop,
    `result` has the best answer so far.
    """

    def __init__(self, status: int, message: str, result: Result | None = None) -> None:
        super().__init__(status, message)
        self.result = result
        self.status = status
        self.message = message

    def __str__(self) -> str:
        return f"{self.message} (status {self.status})"


def run(config: str | os.PathLike[str], settings: Settings | None = None, *,
        command: Command = "solve",
        output: str | os.PathLike[str] | Literal[False] | None = None,
        restart: bool = False, force: bool = False, progress: bool | None = None) -> Result:
    """Runs a config, or continues a result file, and loads the result.

    `settings` maps "section.key" to a string, a number, a bool or a sequence of them. `output`,
    `restart` and `force` are the program's options of those names. A `config` with a line break
    is the config's text. `output=False` leaves no file, and is the default for a text.

    A call of over a second shows its progress on standard error, if that is a terminal.
    `progress=True` or `False` decides this instead.
    """
    text = config if isinstance(config, str) and _is_text(config) else None
    words = [command] * (command != "solve") + [_PIPE if text else os.fspath(config)]
    words += spell(settings)
    if output is False or (text and output is None):
        if restart:
            raise ValueError("restart needs output, the file to continue")
        return _run_without_file(words, text, is_wanted(progress))
    options = ["--json"] + ["--restart"] * restart + ["--force"] * force
    if output is not None:
        options += ["--output", os.fspath(output)]
    return _execute([*options, "--", *words], text, is_wanted(progress))


def fit(config: str | os.PathLike[str], targets: Settings | None = None,
        bounds: Settings | None = None, settings: Settings | None = None, **options: Any) -> Result:
    """Moves the parameters until the means meet their targets. See `Result.fitted`.

    `targets` maps an objective to (value, error), "minimum" or "maximum", and `bounds` a parameter
    to (low, high). They add to the config's own. The rest is as in `run`.
    """
    lines: dict[str, object] = {f"bounds.{name}": ends for name, ends in (bounds or {}).items()}
    for name, target in (targets or {}).items():
        lines[f"targets.{name}"] = (target if isinstance(target, str)
                                    else spell_value(target).replace(", ", " +- "))
    return run(config, {**(settings or {}), **lines}, command="fit", **options)


def _is_text(config: str) -> bool:
    return "\n" in config and not os.path.exists(config)


def _run_without_file(words: list[str], text: str | None, progress: bool) -> Result:
    with tempfile.TemporaryDirectory(prefix="mss-") as folder:
        path = os.path.join(folder, "result.h5")
        try:
            result = _execute(["--json", "--output", path, "--", *words], text, progress)
        except RunError as error:
            if error.status != STOPPED:
                raise
            raise RunError(STOPPED, error.message.replace(
                "the checkpoint is written, and a restart continues it",
                "there is no output file to continue from"),
                Result(None, error.result) if error.result else None) from None
        return Result(None, result)


def spell(settings: Settings | None) -> list[str]:
    """The settings as arguments of the program."""
    return [f"{key}={spell_value(value)}" for key, value in (settings or {}).items()]


def spell_value(value: object) -> str:
    if isinstance(value, (bool, np.bool_)):
        return "yes" if value else "no"
    if isinstance(value, bytes):  # as h5py gives a text
        return os.fsdecode(value)
    if isinstance(value, np.ndarray):  # one without axes cannot be iterated itself
        value = value.flat
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ", ".join(map(spell_value, value))
    return str(value)


def _find_program() -> str:
    program = locate_program()
    if not program:
        raise RunError(NOT_STARTED, "cannot find mss; put it on PATH, or set MSS to its path")
    return program


def _execute(arguments: list[str], text: str | None, progress: bool) -> Result:
    """`text` is the program's standard input."""
    program = _find_program()
    try:
        done = (_call_with_progress if progress else _call_quietly)(program, arguments, text)
    except OSError as error:
        raise RunError(NOT_STARTED, f"cannot start {program}: {error.strerror}") from error
    if done.returncode < 0:
        raise RunError(done.returncode, f"{program} was killed by signal {-done.returncode}")
    if done.returncode:
        # Notes and warnings come first. The reason comes last, and may have several lines.
        reason = ("\n" + done.stderr).rpartition("\nmss: ")[2].strip()
        so_far = _named_result(done.stdout) if done.returncode == STOPPED and done.stdout else None
        raise RunError(done.returncode, reason.replace(_PIPE, "<config>") if text else reason,
                       so_far)
    return _named_result(done.stdout)


def _named_result(printed: str) -> Result:
    answer = json.loads(printed)
    return load(answer.get("points", [answer])[0]["file"])


def _call_quietly(program: str, arguments: list[str], text: str | None) -> CompletedProcess[str]:
    return _call([program, "--quiet", *arguments], text, subprocess.PIPE)


def _call_with_progress(program: str, arguments: list[str],
                        text: str | None) -> CompletedProcess[str]:
    try:
        terminal = PseudoTerminal()
    except OSError:  # some containers have none, which is no reason to refuse the run
        return _call_quietly(program, arguments, text)
    # The program would draw no bar on a dumb terminal.
    environment = {name: value for name, value in os.environ.items()
                   if (name, value) != ("TERM", "dumb")}
    with closing(terminal), Display().showing(lambda: terminal.bar):
        done = _call([program, *arguments], text, terminal.descriptor, environment)
    done.stderr = terminal.messages()
    return done


def _call(command: list[str], text: str | None, stderr: int,
          environment: Mapping[str, str] | None = None) -> CompletedProcess[str]:
    """Like subprocess.run, which on Ctrl-C would kill the program before it had its checkpoint."""
    with subprocess.Popen(command, stdin=subprocess.PIPE if text else None, stdout=subprocess.PIPE,
                          stderr=stderr, env=environment, encoding="utf-8",
                          errors="replace") as process:
        try:
            output, messages = process.communicate(text)
        except BaseException:
            _stop(process)
            raise
    return CompletedProcess(command, process.returncode, output, messages)


def _stop(process: subprocess.Popen[str]) -> None:
    """Waits for the checkpoint, unless a second Ctrl-C comes."""
    try:
        process.terminate()
        # Its last words must not block on a full pipe. The program ignores a closed one.
        for pipe in filter(None, (process.stdout, process.stderr)):
            pipe.close()
        process.wait()
    finally:
        process.kill()
