"""Where the fields lie in a state, and where the nodes of a parameter lie on a plane or a box."""
from __future__ import annotations

import math
import re
from typing import Any, Mapping, NamedTuple, Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

STATE_PATHS = ("/trajectory/states", "/trajectory/spinup_state", "/orbit/states",
               "/lyapunov/states")
_PIECE_SIZE = 8  # variables in a piece of a history, at each node


class Variable(NamedTuple):
    """A field, or a scalar if the shape is empty. `first` is where it starts in the state."""
    name: str
    first: int
    shape: tuple[int, ...]

    def within(self, states: Array) -> Array:
        """Its values in an array whose last axis is the state."""
        values = states[..., self.first:self.first + math.prod(self.shape)]
        return values.reshape(states.shape[:-1] + self.shape)


def stored_shapes(arrays: Mapping[str, Array]) -> list[tuple[int, ...]]:
    """Of all the fields that start the state, the histories of delays included."""
    if "/model/field_shapes" in arrays:
        return [tuple(int(n) for n in row if n) for row in arrays["/model/field_shapes"]]
    return [(int(arrays["/model/grid_nodes"]),)] * int(arrays["/model/grid_fields"])


def own_fields(arrays: Mapping[str, Array]) -> list[Variable]:
    return _own(arrays, stored_shapes(arrays))


def own_scalars(arrays: Mapping[str, Array], size: int) -> list[Variable]:
    """Those of a state of this size, without the clocks that end it."""
    shapes = stored_shapes(arrays)
    count = size - sum(map(math.prod, shapes)) - int(arrays.get("/model/clocks", 0))
    return [variable for variable in _own(arrays, shapes + [()] * count) if not variable.shape]


def _own(arrays: Mapping[str, Array], shapes: list[tuple[int, ...]]) -> list[Variable]:
    """The variables of these shapes, one after the other, without the histories of delays."""
    names = list(map(str, arrays.get("/model/variables", ())))
    histories = [range(int(first), int(first + pieces * _PIECE_SIZE * width))
                 for first, width, pieces in arrays.get("/model/histories", ())]
    found, first = [], 0
    for k, shape in enumerate(shapes):
        if not any(first in history for history in histories):
            found.append(Variable(names[k] if k < len(names) else f"u{k}", first, shape))
        first += math.prod(shape)
    return found


def domain_lengths(arrays: Mapping[str, Array], shape: tuple[int, ...]) -> tuple[float, ...]:
    """The config's model.length along each direction, if this is the shape of its model.n."""
    lengths = _model_numbers(arrays, "length")
    if _model_numbers(arrays, "n") != shape or not all(0 < side < math.inf for side in lengths):
        return ()
    if len(lengths) == 1:
        return lengths * len(shape)
    return lengths if len(lengths) == len(shape) else ()


def _model_numbers(arrays: Mapping[str, Array], key: str) -> tuple[float, ...]:
    """The stored config starts with [model], and has one spelling for each key and list."""
    line = re.search(rf"^{key} = (.*)$", str(arrays["/config"]).partition("\n[")[0], re.MULTILINE)
    try:
        return tuple(map(float, line[1].split(","))) if line else ()
    except ValueError:
        return ()


def family(parameter: str) -> str:
    """F for F[3] or F[2,3], a node of a parameter field; any other name is its own family."""
    return parameter.partition("[")[0]


def node_of(parameter: str) -> tuple[int, ...]:
    """(2, 3) for F[2,3]. Empty if the name has no numbers in brackets."""
    numbers = [word.strip() for word in parameter.partition("[")[2].rstrip("]").split(",")]
    return tuple(map(int, numbers)) if all(map(str.isdecimal, numbers)) else ()


def plane_or_box(arrays: Mapping[str, Array], name: str) -> tuple[int, ...]:
    """The shape that the model's parameters of this family fill. Empty if they fill neither."""
    nodes = [node_of(other) for other in arrays["/model/parameters"] if family(other) == name]
    shape = tuple(max(along) + 1 for along in zip(*nodes))
    filled = len(set(nodes)) == math.prod(shape) and set(map(len, nodes)) in ({2}, {3})
    return shape if filled else ()


def at_nodes(values: Array, parameters: Sequence[str], shape: tuple[int, ...]) -> Array:
    """Spreads a last axis of these parameters over a shape. The other nodes are NaN or empty."""
    blank = np.nan if values.dtype.kind == "f" else values.dtype.type()
    spread = np.full(values.shape[:-1] + shape, blank, values.dtype)
    spread[(..., *np.transpose([node_of(name) for name in parameters]))] = values
    return spread
