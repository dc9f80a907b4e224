"""What the report's plots have in common."""
from __future__ import annotations

import math
from typing import Any, Callable, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..layout import family
from ..plotting import COLORS, label_short_log_y, literal
from ..result import Array, Result

Panel = Callable[[Axes], None]

MOST_SHOWN = 6  # panels of one kind, or named lines in one panel
MOST_JOINED = 200  # points on one line; more would merge into a blot
_MOST_LISTED = 24
SHADOWING_COLOR, GRADIENT_COLOR = COLORS[:2]


class Derivative(NamedTuple):
    """One objective, by one parameter or by all the nodes of a parameter field."""
    objective: int
    parameters: list[int]
    name: str


def listed(names: list[str]) -> str:
    """Such as "a, b and c". A list too long to read ends in a count."""
    if len(names) > _MOST_LISTED:
        names = [*names[:_MOST_LISTED - 1], f"{len(names) - _MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def point_size(count: int) -> float:
    return 7 if count < 300 else 4 if count < 3000 else 2


def plot_estimates(axes: Axes, x: Array, values: Array, errors: Array, **line: Any) -> None:
    """Points with error bars. A missing value leaves a gap, and a missing error has no bar."""
    known = np.isfinite(values) & np.isfinite(errors)
    drawn, = axes.plot(x, np.where(np.isfinite(values), values, np.nan),
                       **{"marker": "o", "ls": "", **line})
    if known.any():
        axes.errorbar(x[known], values[known], errors[known], fmt="none", capsize=2, lw=1,
                      color=drawn.get_color())


def mark_doubts(axes: Axes, x: Array, values: Array, disagree: Array, rough: Array) -> None:
    """Rings the gradients that shadowing disagrees with, and boxes the rough ones."""
    size = 9 if x.size <= MOST_JOINED else 4
    for marked, marker, label in ((disagree, "o", "disagree"), (rough, "s", "rough")):
        if marked.any():
            axes.plot(x[marked], values[marked], marker, ms=size, mfc="none", mec="k",
                      mew=size / 11, label=label)


def mark_at_foot(axes: Axes, x: Array, marker: str, color: str, label: str) -> None:
    """For places that have no value to plot."""
    axes.plot(x, np.full(x.size, 0.03), marker, color=color, ms=7, label=label,
              transform=axes.get_xaxis_transform())


def legend_on_top(axes: Axes, columns: int) -> None:
    """In room of its own, for a plot whose points may leave no corner free."""
    count = len(axes.get_legend_handles_labels()[0])
    if count:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.13 * math.ceil(count / columns) * (high - low))
        axes.legend(ncols=columns, loc="upper center", columnspacing=0.8, handletextpad=0.4,
                    handlelength=1.6, borderaxespad=0)


def widen_flat_axes(axes: Axes) -> None:
    """A constant, as at a steady state, would be magnified until its rounding errors showed."""
    low, high = axes.get_ylim()
    if axes.get_yscale() == "log" and high < 5 * low:  # too short for round labels
        axes.set_ylim(low / 2.3, high * 2.3)
        label_short_log_y(axes)
    for (low, high), limit in ((axes.get_xlim(), axes.set_xlim), (axes.get_ylim(), axes.set_ylim)):
        if abs(high - low) < 1e-6 * abs(high):
            limit(high - 0.05 * abs(high), high + 0.05 * abs(high))


def derivative_name(objective: str, parameter: str) -> str:
    return f"d⟨{objective}⟩/d {parameter}"


def derivatives(result: Result) -> list[Derivative]:
    names = result.parameters
    families: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        families.setdefault(family(name), []).append(index)
    return [Derivative(j, nodes, derivative_name(objective, _joint_name(names, nodes)))
            for j, objective in enumerate(result.objectives) for nodes in families.values()]


def _joint_name(names: list[str], nodes: list[int]) -> str:
    first = names[nodes[0]]
    indices = ",".join("ijk"[:first.count(",") + 1])
    return first if len(nodes) == 1 else f"{family(first)}[{indices}]"


def shown_derivatives(result: Result) -> list[Derivative]:
    return derivatives(result)[:MOST_SHOWN]


def single_derivatives(result: Result) -> list[tuple[int, int, str]]:
    """Objective, parameter and label, with a parameter field's first node standing for it."""
    objectives, parameters = result.objectives, result.parameters
    return [(j, nodes[0], literal(derivative_name(objectives[j], parameters[nodes[0]])))
            for j, nodes, _ in shown_derivatives(result)]
