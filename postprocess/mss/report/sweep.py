"""Plots of a sweep, along the swept parameter that has the most values."""
from __future__ import annotations

from functools import partial
from typing import Iterator

import numpy as np
from matplotlib.axes import Axes

from ..plotting import COLORS, GREY, literal
from ..result import Array, Result
from .panel import MOST_SHOWN, Panel, plot_estimates, single_derivatives


def panels(result: Result) -> Iterator[Panel]:
    if not np.isfinite(result.get("/points/mean", np.nan)).any():
        return
    for j in range(min(len(result.objectives), MOST_SHOWN)):
        yield partial(_means, result, j)
    for j, p, label in single_derivatives(result):
        yield partial(_sensitivities, result, j, p, label)


def _abscissa(result: Result) -> tuple[str, Array]:
    return max(result.swept.items(), key=lambda item: len(set(item[1])))


def _curves(result: Result) -> dict[str, list[int]]:
    """The points in order along the abscissa, for each value of the other swept parameters."""
    along, x = _abscissa(result)
    others = {name: values for name, values in result.swept.items() if name != along}
    curves: dict[str, list[int]] = {}
    for point in np.argsort(x):
        label = ", ".join(f"{name} = {values[point]:.10g}" for name, values in others.items())
        curves.setdefault(label, []).append(point)
    return curves


def _plot_points(axes: Axes, result: Result, values: Array, errors: Array, line_style: str) -> None:
    along, x = _abscissa(result)
    curves = _curves(result)
    for label, points in curves.items():
        plot_estimates(axes, x[points], values[points], errors[points], ls=line_style,
                       label=literal(label) if len(curves) <= MOST_SHOWN else None)
    for status, marker, color in (("failed", "x", "crimson"), ("unconverged", "^", COLORS[4]),
                                  ("pending", "|", GREY)):
        marked = x[result["/points/status"] == status]
        if marked.size:
            axes.plot(marked, np.full(marked.size, 0.03), marker, color=color, ms=7, label=status,
                      transform=axes.get_xaxis_transform())
    axes.set_xlabel(literal(along))


def _plot_slopes(axes: Axes, x: Array, means: Array, slopes: Array) -> None:
    gaps = np.diff(np.unique(x))
    reach = 0.35 * (np.median(gaps) if gaps.size else 0.1 * (abs(x[0]) or 1))
    ends = np.array([-reach, reach, np.nan])
    axes.plot((x[:, None] + ends).ravel(), (means[:, None] + slopes[:, None] * ends).ravel(),
              color="k", lw=1, label="slope by shadowing")


def _legend_if_any(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def _means(result: Result, j: int, axes: Axes) -> None:
    along, x = _abscissa(result)
    means = result["/points/mean"][:, j]
    _plot_points(axes, result, means, result["/points/mean_error"][:, j], "")
    if along in result.parameters:
        slopes = result["/points/sensitivity"][:, j, result.parameters.index(along)]
        _plot_slopes(axes, x, means, slopes)
    _legend_if_any(axes)
    axes.set_title(literal(f"⟨{result.objectives[j]}⟩"))


def _sensitivities(result: Result, j: int, p: int, label: str, axes: Axes) -> None:
    _plot_points(axes, result, result["/points/sensitivity"][:, j, p],
                 result["/points/standard_error"][:, j, p], "-")
    _legend_if_any(axes)
    axes.set_title(label)
