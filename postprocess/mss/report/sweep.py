"""Plots of a sweep, along the swept parameter that has the most values."""
from __future__ import annotations

from functools import partial
from typing import Any, Iterator

import numpy as np
from matplotlib.axes import Axes

from ..plotting import COLORS, GREY, literal
from ..result import Array, Result
from .findings import Curve, Findings
from .panel import (GRADIENT_COLOR, MOST_SHOWN, SHADOWING_COLOR, Panel, legend_on_top,
                    mark_at_foot, mark_doubts, plot_estimates, single_derivatives)

# Small shapes are hard to tell apart, so they differ in their fill too. "auto" is the curve's.
_MOTION_MARKERS = {
    kind: {"marker": marker, "ms": size, "mfc": fill, "mew": 0.8, "ls": ""}
    for kind, marker, size, fill in (
        ("steady", "s", 5.5, "0.85"), ("cycle", "D", 5.5, "#5fd3a8"), ("torus", "P", 7, COLORS[5]),
        ("driven", ">", 7, COLORS[3]), ("noisy", "h", 6, "auto"),
        ("chaotic", "o", 4.5, "auto"),
        ("neutral", "v", 7, "#f0e442"), ("mixed", "*", 9, "w"), ("regular", "D", 5.5, "w"))}


def panels(result: Result) -> Iterator[Panel]:
    if not np.isfinite(result.get("/points/mean", np.nan)).any():
        return
    found = Findings(result)
    for j, p, label in single_derivatives(result):
        if found.checked[:, j, p].any() or np.isfinite(found.sensitivity[:, j, p]).any():
            yield partial(_derivatives, result, found, j, p, label)
    for j in range(min(len(result.objectives), MOST_SHOWN)):
        if np.isfinite(found.mean[:, j]).any():
            yield partial(_means, result, found, j)
    periods = np.asarray(result.period)
    if len(set(periods[np.isfinite(periods)])) > 1:
        yield partial(_periods, result)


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


def _plot_points(axes: Axes, result: Result, values: Array, errors: Array, name: str | None,
                 **line: Any) -> None:
    """`name` labels a lone curve. Several take their own colours and labels."""
    along, x = _abscissa(result)
    curves = _curves(result)
    for k, (label, points) in enumerate(curves.items()):
        own = {"color": COLORS[k % len(COLORS)],
               "label": literal(label) if len(curves) <= MOST_SHOWN else None}
        style = {**line, **(own if len(curves) > 1 else {"label": name})}
        if result.motion is not None:
            _mark_motions(axes, x[points], values[points], np.asarray(result.motion)[points],
                          style["color"])
            # Without a line, the colour of a curve would be missing from the legend.
            style.update(marker="" if "ls" in line else ".")
        plot_estimates(axes, x[points], values[points], errors[points], **style)
    for status, marker, color in (("failed", "x", "crimson"), ("unconverged", "^", COLORS[4]),
                                  ("pending", "|", GREY)):
        marked = x[result["/points/status"] == status]
        if marked.size:
            mark_at_foot(axes, marked, marker, color, status)
    # A point without a value, such as a period at rest, keeps its place on the axis.
    axes.update_datalim(np.transpose([x, x]), updatey=False)
    axes.set_xlabel(literal(along))


def _mark_motions(axes: Axes, x: Array, values: Array, kinds: Array, color: str) -> None:
    for kind, marker in _MOTION_MARKERS.items():
        marked = (kinds == kind) & np.isfinite(values)
        if marked.any():
            axes.plot(x[marked], values[marked], color=color, zorder=4, gid=kind, **marker)


def _name_motions(axes: Axes) -> None:
    """One entry of the legend for each shape, whichever curves have it."""
    drawn = {line.get_gid() for line in axes.lines}
    for kind, marker in _MOTION_MARKERS.items():
        if kind in drawn:
            axes.plot([], [], color="k", label=kind, **marker)


def _plot_slopes(axes: Axes, x: Array, means: Array, slopes: Array, **line: Any) -> None:
    gaps = np.diff(np.unique(x))
    reach = 0.35 * (np.median(gaps) if gaps.size else 0.1 * (abs(x[0]) or 1))
    ends = np.array([-reach, reach, np.nan])
    axes.plot((x[:, None] + ends).ravel(), (means[:, None] + slopes[:, None] * ends).ravel(),
              lw=1.1, **line)


def _plot_responses(axes: Axes, x: Array, curves: list[Curve]) -> None:
    places, means, errors = np.hstack([[value + curve.offsets, curve.means, curve.errors]
                                       for value, curve in zip(x, curves)])
    if places.size:
        plot_estimates(axes, places, means, errors, color=GREY, ms=2.5, label="brute force")


def _means(result: Result, found: Findings, j: int, axes: Axes) -> None:
    along, x = _abscissa(result)
    means = found.mean[:, j]
    _plot_points(axes, result, means, found.mean_error[:, j], None, color="k", zorder=3)
    if along in result.parameters:
        p = result.parameters.index(along)
        if found.checked[:, j, p].any():
            _plot_responses(axes, x, [found.curve(point, j, p) for point in range(len(x))])
            _plot_slopes(axes, x, means, found.gradient[:, j, p], color=GRADIENT_COLOR,
                         label="slope by the gradient")
        if np.isfinite(found.sensitivity[:, j, p]).any():
            _plot_slopes(axes, x, means, found.sensitivity[:, j, p], color=SHADOWING_COLOR,
                         ls="--", label="slope by shadowing")
    _name_motions(axes)
    legend_on_top(axes, 2)
    axes.set_title(literal(f"⟨{result.objectives[j]}⟩"))


def _periods(result: Result, axes: Axes) -> None:
    periods = np.asarray(result.period)
    _plot_points(axes, result, periods, np.full(periods.shape, np.nan), None, color="k")
    _name_motions(axes)
    legend_on_top(axes, 2)
    axes.set_title("The period")


def _derivatives(result: Result, found: Findings, j: int, p: int, label: str, axes: Axes) -> None:
    pair = np.s_[:, j, p]
    if found.checked[pair].any():
        _, x = _abscissa(result)
        _plot_points(axes, result, found.gradient[pair], found.gradient_error[pair], "gradient",
                     ls="-", color=GRADIENT_COLOR)
        _plot_shadowing_beside(axes, result, found.sensitivity[pair], found.standard_error[pair])
        mark_doubts(axes, x, found.gradient[pair], found.disagree[pair], found.rough[pair])
        if len(_curves(result)) > 1:
            axes.set_ylabel("gradient (solid)")
    else:
        _plot_points(axes, result, found.sensitivity[pair], found.standard_error[pair],
                     "shadowing", ls="-", color=SHADOWING_COLOR)
    _name_motions(axes)
    legend_on_top(axes, 3)
    axes.set_title(label)


def _plot_shadowing_beside(axes: Axes, result: Result, values: Array, errors: Array) -> None:
    if not np.isfinite(values).any():
        return
    _, x = _abscissa(result)
    for k, points in enumerate(_curves(result).values()):
        plot_estimates(axes, x[points], values[points], errors[points], ls="--", lw=0.9, mfc="w",
                       color=COLORS[k % len(COLORS)], label=None if k else "shadowing")
