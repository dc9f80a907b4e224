"""A Stepper as the library's mss_model."""
from __future__ import annotations

import ctypes
from functools import partial
from typing import Any

from .guard import Guard
from .job import doubles_at
from .library import Derivative, Model, StepMany
from .stepper import Stepper
from .workers import Advance


def build_model(stepper: Stepper, advance: Advance, dt: float | None, guard: Guard) -> Model:
    """A map has no dt. The struct keeps its callbacks and names alive."""
    layout, callbacks = stepper.layout, _Callbacks(stepper, advance)
    values = layout.parameter_values
    model = Model(
        name=b"Python stepper", state_size=stepper.initial.size, random=stepper.random,
        parameter_count=len(values), parameter_names=_texts(layout.parameter_names),
        parameter_defaults=(ctypes.c_double * len(values))(*values),
        objective_count=len(layout.objectives), objective_names=_texts(layout.objectives),
        discrete=dt is None, step_size=dt or 0,
        step_many=StepMany(partial(guard.call, callbacks.step_many)))
    if stepper.tangent:
        model.step_tangent = Derivative(partial(guard.call, callbacks.step_tangent))
    if stepper.adjoint:
        model.step_adjoint = Derivative(partial(guard.call, callbacks.step_adjoint))
    return model


def _texts(names: list[str]) -> ctypes.Array[ctypes.c_char_p]:
    return (ctypes.c_char_p * len(names))(*(name.encode() for name in names))


class _Callbacks:
    """Those of mss_model.h, whose arrays come as addresses."""

    def __init__(self, stepper: Stepper, advance: Advance) -> None:
        self._stepper, self._advance = stepper, advance
        self._n = stepper.initial.size
        self._p = len(stepper.layout.parameter_names)
        self._j = len(stepper.layout.objectives)

    def step_many(self, call: Any, steps: int, count: int, parameters: int, states: int,
                  objectives: int) -> None:
        u = doubles_at(states, count, self._n)
        values = doubles_at(objectives, count, steps, self._j)
        if steps and count:
            u[:], values[:] = self._advance(steps, u, doubles_at(parameters, count, self._p))

    def step_tangent(self, call: Any, steps: int, u: int, ds: int, v: int, sums: int) -> None:
        vector = doubles_at(v, self._n)
        vector[:], doubles_at(sums, self._j)[:] = self._stepper.forwards(
            steps, doubles_at(u, self._n), doubles_at(call.contents.parameters, self._p), vector,
            doubles_at(ds, self._p))

    def step_adjoint(self, call: Any, steps: int, u: int, weights: int, w: int,
                     by_parameter: int) -> None:
        vector = doubles_at(w, self._n)
        vector[:], doubles_at(by_parameter, self._p)[:] = self._stepper.backwards(
            steps, doubles_at(u, self._n), doubles_at(call.contents.parameters, self._p), vector,
            doubles_at(weights, self._j))
