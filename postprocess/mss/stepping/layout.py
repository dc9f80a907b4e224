"""The user's shapes and names, beside the library's flat arrays."""
from __future__ import annotations

import math
import reprlib
from typing import Any, Iterable, Mapping

import numpy as np

from ..result import Array

Shape = tuple[int, ...]


def number_array(value: object, what: str, kind: type = float) -> Array:
    """A copy of this kind. NumPy alone would make None a NaN, and drop an imaginary part."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{what} has rows of unequal lengths") from None
    if array.dtype.kind == "c" and kind is float:
        raise TypeError(f"{what} is complex, which only the state can be, and only if u0 is")
    if array.dtype.kind not in "fiubc":
        raise TypeError(f"{what} must be real numbers, and is {reprlib.repr(value)}")
    return array.astype(kind, order="C")


def shaped(value: object, what: str, shape: Shape, *others: Shape, kind: type = float) -> Array:
    """The value in this shape. It may also come in one of the others."""
    array = number_array(value, what, kind)
    if array.shape not in (shape, *others):
        raise ValueError(f"{what} has the shape {array.shape}, and must have {shape}")
    return array.reshape(shape)


def _given(value: object, what: str, kind: type = float) -> Array:
    array = number_array(value, what, kind)
    if not array.size:
        raise ValueError(f"{what} is empty")
    if not np.isfinite(array).all():
        raise ValueError(f"{what} is not finite")
    return array


def _names(names: Iterable[str], what: str) -> list[str]:
    found = list(names)
    for name in found:
        if not isinstance(name, str) or not name.isidentifier():
            raise ValueError(f"{name!r} cannot name {what}; use letters, digits and _")
        if found.count(name) > 1:
            raise ValueError(f"{name!r} names {what} twice")
    return found


class Layout:
    """A batch is the last axis for the user, and the first for the library. For the library, a
    complex entry of the state is its real part and then its imaginary part."""

    def __init__(self, u0: object, parameters: Mapping[str, object],
                 objectives: str | Iterable[str]) -> None:
        if not isinstance(parameters, Mapping):
            raise TypeError('parameters must map names to values, as {"mu": 1.0} does')
        start = _given(u0, "u0", complex)
        self._kind: type = complex if np.asarray(u0).dtype.kind == "c" else float
        self._shape = start.shape
        self.initial = self.flat_state(u0, "u0")
        self.objectives = _names([objectives] if isinstance(objectives, str) else objectives,
                                 "an objective")
        if not self.objectives:
            raise ValueError("objectives is empty; name each column of J")
        self.parameter_names: list[str] = []
        self.parameter_values: list[float] = []
        self._places: dict[str, tuple[slice, Shape]] = {}
        for name in _names(parameters, "a parameter"):
            self._add_parameter(name, _given(parameters[name], f"the parameter {name}"))

    def _add_parameter(self, name: str, value: Array) -> None:
        first = len(self.parameter_names)
        self._places[name] = slice(first, first + value.size), value.shape
        self.parameter_names += [f"{name}[{k}]" if value.ndim else name for k in range(value.size)]
        self.parameter_values += value.ravel().tolist()

    def state(self, flat: Array) -> Any:
        """A copy of a state (N), or of a batch (count, N), that the user may change and keep."""
        return _unflattened(np.ascontiguousarray(flat).view(self._kind), self._shape)

    def parameters(self, flat: Array) -> dict[str, Any]:
        """The same for parameters (P) or (count, P)."""
        return {name: _unflattened(flat[..., place], shape)
                for name, (place, shape) in self._places.items()}

    def flat_state(self, value: object, what: str, batch: Shape = ()) -> Array:
        lone = [batch, (1, *batch)] * (math.prod(self._shape) == 1)
        array = shaped(value, what, self._shape + batch, *lone, kind=self._kind)
        return np.ascontiguousarray(array.reshape(-1, *batch).T).view(float)

    def flat_objectives(self, value: object, what: str, steps: int, batch: Shape = ()) -> Array:
        count = len(self.objectives)
        array = shaped(value, what, (steps, count, *batch), *[(steps, *batch)] * (count == 1))
        return np.moveaxis(array, -1, 0) if batch else array

    def flat_parameters(self, values: object, what: str) -> Array:
        if not isinstance(values, Mapping) or set(values) != set(self._places):
            raise TypeError(f"{what} must be a dict with the keys {', '.join(self._places)}")
        flat = np.empty(len(self.parameter_names))
        for name, (place, shape) in self._places.items():
            flat[place] = shaped(values[name], f"{name} in {what}", shape).flat
        return flat


def _unflattened(flat: Array, shape: Shape) -> Any:
    array = flat.T.copy().reshape(shape + flat.shape[:-1])
    return array if array.ndim else array.item()
