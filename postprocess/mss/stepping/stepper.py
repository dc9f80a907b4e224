"""Calls the user's functions with the library's arrays, and checks what they return."""
from __future__ import annotations

import inspect
import reprlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Callable

import numpy as np

from ..result import Array
from .layout import Layout

Function = Callable[..., Any]


def _pair(returned: object, function: str, form: str) -> tuple[object, object]:
    if not isinstance(returned, (tuple, list)) or len(returned) != 2:
        raise TypeError(f"{function} must return the pair {form}, and returned "
                        f"{reprlib.repr(returned)}")
    return returned[0], returned[1]


@dataclass(frozen=True)
class Stepper:
    layout: Layout
    step: Function
    batched: bool
    tangent: Function | None
    adjoint: Function | None

    @cached_property
    def random(self) -> bool:
        """Whether step asks for a seed. For the library, that is one more entry of the state."""
        try:
            return "seed" in inspect.signature(self.step).parameters
        except ValueError:  # a compiled function may have no signature
            return False

    @property
    def initial(self) -> Array:
        return np.append(self.layout.initial, [0.0] * self.random)

    def advance(self, steps: int, states: Array, parameters: Array) -> tuple[Array, Array]:
        """The last states (count, N), and the objectives (count, steps, objectives)."""
        if self.batched:
            return self._call_step(steps, states, parameters)
        ends, objectives = zip(*(self._call_step(steps, u, s) for u, s in zip(states, parameters)))
        return np.array(ends), np.array(objectives)

    def _call_step(self, steps: int, u: Array, s: Array) -> tuple[Array, Array]:
        layout, batch = self.layout, u.shape[:-1]
        own, seed = u[..., :layout.initial.size], u[..., layout.initial.size:]
        offered = {"seed": seed[:, 0].astype(int) if batch else int(seed[0])} if self.random else {}
        end, values = _pair(self.step(layout.state(own), layout.parameters(s), steps, **offered),
                            "step", "u, J")
        state = layout.flat_state(end, "the u that step returned", batch)
        return (np.concatenate([state, seed], axis=-1) if self.random else state,
                layout.flat_objectives(values, "the J that step returned", steps, batch))

    def forwards(self, steps: int, u: Array, s: Array, v: Array, ds: Array) -> tuple[Array, Array]:
        """The last v, and the derivative of each objective's sum."""
        assert self.tangent
        layout = self.layout
        end, changes = _pair(self.tangent(layout.state(u), layout.parameters(s), steps,
                                          layout.state(v), layout.parameters(ds)),
                             "tangent", "v, dJ")
        return (layout.flat_state(end, "the v that tangent returned"),
                layout.flat_objectives(changes, "the dJ that tangent returned", steps).sum(axis=0))

    def backwards(self, steps: int, u: Array, s: Array, w: Array,
                  weights: Array) -> tuple[Array, Array]:
        """The derivatives by the first state and by the parameters."""
        assert self.adjoint
        layout = self.layout
        start, by_parameter = _pair(self.adjoint(layout.state(u), layout.parameters(s), steps,
                                                 layout.state(w), weights.copy()),
                                    "adjoint", "w, ds")
        return (layout.flat_state(start, "the w that adjoint returned"),
                layout.flat_parameters(by_parameter, "the ds that adjoint returned"))
