"""The report of a fit: its table, the path of the search, the misfits and any fitted field."""
from __future__ import annotations

from functools import partial
from typing import Iterator

import numpy as np
from matplotlib.axes import Axes

from ..layout import family, node_of
from ..plotting import COLORS, GREY, count_along_x, literal, own_colors
from ..result import Array, Result
from .images import plot_plane, shown_slice
from .panel import MOST_SHOWN, Panel, plot_estimates
from .table import estimate

_MOST_ROWS = 12  # of parameters, and of objectives
_MOST_NAMED = 12  # along an axis


def heading(result: Result) -> str:
    steps = int(result.get("/fit/steps", 0))
    facts = [str(result["/model/name"]),
             f"{'fitted in' if result.finished else 'UNFINISHED after'} {steps} step(s)"]
    if np.isfinite(result.get("/fit/chi_squared", np.nan)):
        facts.append(f"χ² = {result['/fit/chi_squared']:.3g} with "
                     f"{result['/fit/degrees_of_freedom']:.0f} degree(s) of freedom")
    return "  ·  ".join(facts)


def _families(result: Result) -> dict[str, list[int]]:
    nodes: dict[str, list[int]] = {}
    for index, name in enumerate(result.parameters):
        nodes.setdefault(family(name), []).append(index)
    return nodes


def _parameter_row(result: Result, name: str, nodes: list[int]) -> list[str]:
    values, k = result["/fit/fitted"][nodes], nodes[0]
    if len(nodes) > 1:
        return [name, f" {len(nodes)} values from {values.min():.4g} to {values.max():.4g}", ""]
    error = result["/fit/fitted_error"][k]
    fitted = (" undetermined" if np.isinf(error) else f"{values[0]: .8g}, at its bound"
              if values[0] in result["/fit/bounds"][:, k] else estimate(values[0], error))
    return [result.parameters[k], fitted, f"{result['/fit/start'][k]:g}"]


def _objective_row(result: Result, j: int) -> list[str]:
    name = result.objectives[j]
    mean, error, target, allowed, misfit = (
        result[f"/fit/{key}"][j] for key in ("mean", "mean_error", "target", "target_error",
                                             "misfit"))
    aim = (f"{target:.8g} ± {allowed:.3g}, misfit {misfit:+.2f}" if np.isfinite(target)
           else str(result["/fit/aim"]) if name == result["/fit/optimised"] else "")
    return [name, estimate(mean, error), aim]


def lines(result: Result) -> list[str]:
    """Of many objectives, those that are missed most."""
    if "/fit/fitted" not in result:
        return []
    families = list(_families(result).items())
    missed = np.where(np.array(result.objectives) == result["/fit/optimised"], np.inf,
                      np.nan_to_num(abs(result["/fit/misfit"]), nan=-1))
    rows = [["parameter", " fitted", "start"],
            *(_parameter_row(result, *item) for item in families[:_MOST_ROWS]), ["", "", ""],
            ["objective", " mean", "target"],
            *(_objective_row(result, j) for j in sorted(np.argsort(-missed)[:_MOST_ROWS]))]
    widths = [max(map(len, column)) for column in zip(*rows)]
    more = max(len(families) - _MOST_ROWS, 0) + max(missed.size - _MOST_ROWS, 0)
    return (["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
            + [f"… more rows in the file: {more}"] * (more > 0))


def panels(result: Result) -> Iterator[Panel]:
    if "/fit/fitted" not in result:
        return
    yield partial(_plot_cost, result)
    for name, nodes in list(_families(result).items())[:MOST_SHOWN]:
        if len(nodes) > 1:
            yield partial(_plot_field, result, name, nodes)
        elif "/fit/path/parameters" in result:
            yield partial(_plot_parameter, result, nodes[0])
    if np.isfinite(result["/fit/misfit"]).sum() > 1:
        yield partial(_plot_misfits, result)
    if np.isfinite(np.diagonal(result.get("/fit/correlation", np.empty((0, 0))))).sum() > 2:
        yield partial(_plot_correlation, result)


def _plot_path(result: Result, axes: Axes, values: Array, errors: Array) -> None:
    steps, kept = np.arange(1, values.size + 1), result["/fit/path/accepted"] == 1
    plot_estimates(axes, steps[kept], values[kept], errors[kept], ls="-")
    if np.isfinite(values[~kept]).any():
        axes.plot(steps[~kept], values[~kept], "x", color=COLORS[1], label="stepped back")
        axes.legend()
    count_along_x(axes, "step")


def _plot_cost(result: Result, axes: Axes) -> None:
    cost, name = result["/fit/path/cost"], str(result["/fit/optimised"])
    _plot_path(result, axes, cost, result["/fit/path/cost_error"])
    axes.set_title(literal(f"⟨{name}⟩ along the search") if name else "χ² along the search")
    if not name:
        axes.set_yscale("symlog", linthresh=1, linscale=0.5)
        axes.set_ylim(bottom=0)


def _plot_parameter(result: Result, index: int, axes: Axes) -> None:
    values = result["/fit/path/parameters"][:, index]
    _plot_path(result, axes, values, np.full(values.size, np.nan))
    axes.axhline(result["/fit/fitted"][index], color=GREY, lw=0.8)
    low, high = axes.get_ylim()
    for bound in result["/fit/bounds"][:, index]:
        if low <= bound <= high:
            axes.axhline(bound, color="k", ls="--", lw=1)
    axes.set_title(literal(f"{result.parameters[index]} along the search"))


def _plot_field(result: Result, name: str, nodes: list[int], axes: Axes) -> None:
    values = np.asarray(result.fitted(name))
    if values.ndim > 1:
        plane, words = shown_slice(values)
        plot_plane(axes, values[plane], own_colors(values))
        axes.set_title(literal(f"fitted {name}{words}"))
        return
    places = [node_of(result.parameters[k]) for k in nodes]
    x = np.array([place[0] if len(place) == 1 else k for k, place in enumerate(places)])
    axes.plot(x, result["/fit/start"][nodes], color=GREY, lw=0.8, label="start")
    plot_estimates(axes, x, values, result["/fit/fitted_error"][nodes], ms=3, label="fitted")
    count_along_x(axes, "node")
    axes.set_title(literal(f"fitted {name}"))
    axes.legend()


def _plot_misfits(result: Result, axes: Axes) -> None:
    targeted = np.flatnonzero(np.isfinite(result["/fit/misfit"]))
    axes.axhspan(-2, 2, color="0.92")
    axes.bar(np.arange(targeted.size), result["/fit/misfit"][targeted])
    axes.set_title("misfit of each target, in errors")
    count_along_x(axes, "target")
    if targeted.size <= _MOST_NAMED:
        axes.set_xlabel("")
        axes.set_xticks(range(targeted.size), [literal(result.objectives[j]) for j in targeted],
                        rotation=90 * (targeted.size > 4))


def _plot_correlation(result: Result, axes: Axes) -> None:
    plot_plane(axes, result["/fit/correlation"], {"cmap": "RdBu_r", "vmin": -1, "vmax": 1})
    axes.set(title="correlation of the errors", xlabel="parameter", ylabel="parameter")
    names = list(map(literal, result.parameters))
    if len(names) <= _MOST_NAMED:
        axes.set(xlabel="", ylabel="")
        axes.set_xticks(range(len(names)), names, rotation=90 * (len(names) > 4))
        axes.set_yticks(range(len(names)), names)
