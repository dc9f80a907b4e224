"""Plots of the trajectory, which a file holds at one checkpoint a segment."""
from __future__ import annotations

from functools import partial
from typing import Iterator

from matplotlib.axes import Axes

from ..plotting import count_along_x, literal, plot_space_time
from ..result import Result
from .panel import MOST_SHOWN, Panel, point_size


def panels(result: Result) -> Iterator[Panel]:
    if len(result.get("/trajectory/time", ())) > 1:
        fields = int(result["/model/grid_fields"]) if result["/model/grid_nodes"] > 0 else 0
        for field in range(min(fields, MOST_SHOWN)):
            yield partial(_space_time, result, field)
        if not fields:
            yield partial(_attractor, result)
    elif "/lyapunov/exponents" not in result:
        for path in ("/trajectory/spinup_state", "/trajectory/states"):
            if path in result:
                yield partial(_only_state, result, path)


def _variable(result: Result, index: int) -> str:
    names = list(result.get("/model/variables", ()))
    return literal(str(names[index])) if index < len(names) else f"u{index}"


def _space_time(result: Result, field: int, axes: Axes) -> None:
    nodes = int(result["/model/grid_nodes"])
    values = result["/trajectory/states"][:, field * nodes:(field + 1) * nodes]
    plot_space_time(axes, result["/trajectory/time"], values, _variable(result, field))
    axes.set_title("The state at the checkpoints")


def _attractor(result: Result, axes: Axes) -> None:
    """Points, since checkpoints are too far apart for lines between them to follow the flow."""
    states = result["/trajectory/states"]
    last = states.shape[1] - 1
    axes.plot(states[:, 0] if last else result["/trajectory/time"], states[:, last], ".",
              ms=point_size(len(states)), mew=0, rasterized=True)
    axes.set(xlabel=_variable(result, 0) if last else "time", ylabel=_variable(result, last))
    axes.set_title(f"The attractor, at {len(states)} checkpoints")


def _only_state(result: Result, path: str, axes: Axes) -> None:
    axes.plot(result[path].ravel(), ".-" if result["/model/grid_nodes"] else "o")
    count_along_x(axes, "component")
    axes.set_title("The latest state of the spin-up")
