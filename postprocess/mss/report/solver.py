"""Plots of the linear solve: its preconditioner or modes, its residuals and its solution."""
from __future__ import annotations

from functools import partial
from typing import Iterator

import numpy as np
from matplotlib.axes import Axes

from ..layout import Variable, domain_lengths, own_fields
from ..plotting import (GREY, count_along_x, label_short_log_y, largest, literal, plot_residuals,
                        positive, signed_colors)
from ..result import Array, Result
from .images import plot_plane, shown_slice
from .panel import MOST_SHOWN, Panel, mark_at_foot, point_size
from .text import is_map, time_label

_ROUNDING = 1e-12  # a segment with no larger singular value forgets every perturbation


def panels(result: Result) -> Iterator[Panel]:
    if np.any(result.get("/preconditioner/sigma", 0) > _ROUNDING):
        yield partial(_singular_values, result)
    if "/nilss/exponents" in result and result["/nilss/exponents"].size:
        yield partial(_mode_growth, result)
    # A direct solve leaves a single residual, which the heading gives.
    if "/solver/residuals" in result and result["/solver/residuals"].shape[1] > 1:
        yield partial(_residuals, result)
    if "/solution/form" in result:
        yield partial(_shadowing_direction, result)
    planes = [field for field in own_fields(result) if len(field.shape) > 1]
    if planes and "/solution/v" in result:
        yield partial(_direction_on_a_plane, result, planes[0])


def _is_adjoint(result: Result) -> bool:
    if "/solution/form" in result:
        return str(result["/solution/form"]) == "adjoint"
    # An unfinished solve has no form yet, but the number of its right-hand sides may tell.
    return len(result["/solver/residuals"]) != len(result.parameters)


def _labelled(result: Result, rows: Array) -> list[tuple[Array, str]]:
    """The first right-hand sides, each with the objective or parameter that it solves for."""
    names = result.objectives if _is_adjoint(result) else result.parameters
    if "/solution/form" not in result and len(result.objectives) == len(result.parameters):
        names = [f"right-hand side {k + 1}" for k in range(len(rows))]
    return list(zip(rows[:MOST_SHOWN], map(literal, names)))


def _singular_values(result: Result, axes: Axes) -> None:
    modes = result["/preconditioner/modes"]
    indices = np.arange(1, modes.max() + 1)
    # Beyond a block's own modes the array is padded with zeros.
    sigma = np.where(indices <= modes[:, None],
                     result["/preconditioner/sigma"][:, :indices.size], np.nan)
    if len(sigma) == 1:
        axes.plot(indices, sigma[0], "o")
    elif indices.size == 1:
        axes.plot(np.arange(1, len(sigma) + 1), sigma[:, 0], ".", ms=point_size(len(sigma)), mew=0)
    else:
        low, median, high = np.nanpercentile(sigma, [0, 50, 100], axis=0)
        axes.vlines(indices, low, high, lw=3, alpha=0.3, label="range over the segments")
        axes.plot(indices, median, "o", label="median")
        axes.legend()
    axes.axhline(1, color=GREY, lw=0.8)
    axes.set(yscale="log", ylabel="σ")
    label_short_log_y(axes)
    count_along_x(axes, "segment" if indices.size == 1 < len(sigma) else "mode")
    axes.set_title("Singular values in the preconditioner")


def _mode_growth(result: Result, axes: Axes) -> None:
    """NILSS has enough modes if the last one decays."""
    rates = result["/nilss/exponents"]
    modes, finite = np.arange(1, rates.size + 1), np.isfinite(rates)
    axes.plot(modes[finite], rates[finite], "o")
    if not finite.all():
        mark_at_foot(axes, modes[~finite], "v", GREY, "−∞")
        axes.legend()
    axes.axhline(0, color=GREY, lw=0.8)
    axes.set(xlim=(0.5, rates.size + 0.5),
             ylabel="growth rate" + ", per iteration" * is_map(result))
    count_along_x(axes, "mode")
    axes.set_title("The modes of NILSS")


def _residuals(result: Result, axes: Axes) -> None:
    for history, label in _labelled(result, result["/solver/residuals"]):
        plot_residuals(axes, history, label)
    axes.legend()
    axes.set_title("Convergence")


def _shadowing_direction(result: Result, axes: Axes) -> None:
    """In the adjoint form it is the multipliers w, at the junctions, that stay bounded."""
    symbol = "w" if _is_adjoint(result) else "v"
    time = result["/trajectory/time"][1 if symbol == "w" else 0:]
    norms = (result["/solution/lengths"][:, :len(time)] if "/solution/lengths" in result
             else np.linalg.norm(result[f"/solution/{symbol}"], axis=-1))
    spiky = norms.max() > 10 * np.median(norms) > 0
    style = {"marker": ".", "ls": "", "ms": point_size(len(time)), "mew": 0, "rasterized": True}
    for row, label in _labelled(result, norms):
        axes.plot(time, positive(row) if spiky else row, lw=0.9, label=label,
                  **(style if is_map(result) else {}))
    axes.set(xlabel=time_label(result), ylabel=rf"$\Vert {symbol}_i \Vert$")
    if spiky:
        axes.set_yscale("log")
    else:
        axes.set_ylim((0, 1.2 * norms.max()) if norms.max() > 0 else (-0.1, 1))
    axes.legend(ncols=2, markerscale=8 / point_size(len(time)))
    axes.set_title("Adjoint shadowing direction" if symbol == "w" else "Shadowing direction")


def _direction_on_a_plane(result: Result, field: Variable, axes: Axes) -> None:
    """Halfway along the trajectory, since near its ends the direction has not settled."""
    adjoint = _is_adjoint(result)
    directions, label = _labelled(result, result["/solution/w" if adjoint else "/solution/v"])[0]
    middle = (len(directions) - 1) // 2
    values, time = field.within(directions[middle]), result["/trajectory/time"][middle + adjoint]
    plane, where = shown_slice(values)
    plot_plane(axes, values[plane], signed_colors(largest(values[plane])),
               domain_lengths(result, field.shape))
    axes.set_title(f"{'Adjoint direction' if adjoint else 'Shadowing direction'} for {label}\n"
                   + literal(f"{field.name} at {time_label(result)} {time:g}{where}"))
