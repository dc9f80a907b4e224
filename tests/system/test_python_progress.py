"""What mss.run and mss.shadow show on standard error during a long call, and Ctrl-C in one."""
import io
import os
import re
import signal
import sys
import threading
import time

import pytest
from conftest import unsanitized
from package import SHORT

from mss import RunError, load, progress, run, shadow

pytestmark = unsanitized

ERASE = "\r\x1b[K"


class Screen(io.StringIO):
    """A standard error whose reader presses Ctrl-C on seeing what was awaited."""

    def __init__(self, terminal, awaited):
        super().__init__()
        self.terminal, self.awaited = terminal, awaited

    def isatty(self):
        return self.terminal

    def write(self, text):
        if self.awaited and re.search(self.awaited, text):
            self.awaited = None
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return super().write(text)


@pytest.fixture
def watch(monkeypatch):
    def start(terminal, awaited=None, patience=0):
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setattr(progress, "_PATIENCE", patience)
        monkeypatch.setattr(sys, "stderr", Screen(terminal, awaited))
        return sys.stderr

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield start
    signal.signal(signal.SIGINT, handler)


def long_run(seconds=60, **options):
    run("lorenz.ini", {**SHORT, "time.spinup": 1e7, "output.wall_time": seconds}, **options)


def long_shadow(seconds=60, **options):
    def logistic(u, s, n):
        values = [u := s["r"] * u * (1 - u) for _ in range(n)]
        return u, values

    shadow(logistic, 0.3, {"r": 3.9}, objectives="x", discrete=True, **options, settings={
        "time.segment": 2, "time.spinup": 1e7, "output.wall_time": seconds})


@pytest.mark.parametrize("call, awaited", [(long_run, "spin-up.*%"),
                                           (long_shadow, "spin-up.*%.* left")])
def test_a_terminal_gets_a_bar_and_ctrl_c_leaves_a_checkpoint(call, awaited, watch):
    screen = watch(terminal=True, awaited=awaited)
    with pytest.raises(KeyboardInterrupt):
        call(output="long.h5")
    assert screen.getvalue().endswith(ERASE) and "\n" not in screen.getvalue()
    assert os.listdir() == ["long.h5"] and load("long.h5")["/trajectory/spinup_done"] > 0


@pytest.mark.parametrize("call", [long_run, long_shadow])
def test_a_log_gets_plain_lines_if_it_asks(call, watch):
    screen = watch(terminal=False, awaited=".")
    with pytest.raises(KeyboardInterrupt):
        call(progress=True)
    assert re.fullmatch(r"mss: [ -~]+\n", screen.getvalue())


@pytest.mark.parametrize("call", [long_run, long_shadow])
def test_nothing_is_shown_unasked_or_early_and_the_error_is_the_same(call, watch, monkeypatch):
    monkeypatch.setattr(progress, "_REFRESH", 0.005)
    messages = set()
    for terminal, patience, wish in ((False, 0, None), (True, 0, False), (True, 60, None)):
        screen = watch(terminal, patience=patience)
        with pytest.raises(RunError, match="wall time") as caught:
            call(0.05, progress=wish)
        messages.add(caught.value.message)
        assert screen.getvalue() == ""
    assert len(messages) == 1


def test_the_time_left_follows_the_pace_of_the_present_stage(monkeypatch):
    now = 0
    monkeypatch.setattr(time, "monotonic", lambda: now)
    clock = progress.StageClock()
    for now, stage, fraction in ((0, "spin-up", 0), (50, "spin-up", 1), (50, "nilss", 0.5)):
        clock.note(stage, fraction)
    now = 60
    assert clock.describe().endswith("50%  60 s")
    clock.note("nilss", 0.6)
    assert clock.describe() == "nilss            [############--------]  60%  60 s, 40 s left"
