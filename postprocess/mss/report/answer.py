"""Plots of the sensitivities at one set of parameters: against γ, and of each member."""
from __future__ import annotations

from functools import partial
from typing import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..plotting import COLORS, GREY, count_along_x, literal
from ..result import Result
from .findings import Findings
from .panel import Derivative, Panel, plot_estimates, shown_derivatives


def panels(result: Result) -> Iterator[Panel]:
    if not np.isfinite(result.get("/result/sensitivity", np.nan)).any():
        return
    for derivative in shown_derivatives(result):
        if np.isnan(result["/result/mean"][derivative.objective]):
            continue
        if len(derivative.parameters) == 1 and "/study/status" in result:
            yield partial(_members, result, derivative)
        if "/result/gamma_curve/gamma" in result:
            yield partial(_gamma_curve, result, derivative)


def _gamma_curve(result: Result, derivative: Derivative, axes: Axes) -> None:
    j, nodes, name = derivative
    gammas, chosen = result["/result/gamma_curve/gamma"], float(result["/result/gamma"])
    values = result["/result/gamma_curve/sensitivity"][:, j, nodes]
    errors = result["/result/gamma_curve/standard_error"][:, j, nodes]
    if len(nodes) > 1:
        curves = np.stack(np.broadcast_arrays(gammas, values.T), axis=-1)
        axes.add_collection(LineCollection(curves, color=COLORS[0], lw=0.7, rasterized=True,
                                           alpha=np.clip(20 / len(nodes), 0.15, 0.5)))
        axes.autoscale_view()
    else:
        plot_estimates(axes, gammas, values[:, 0], errors[:, 0], ls="-")
    axes.axvline(chosen, color=COLORS[1], ls="--", label=f"chosen: γ = {chosen:g}")
    axes.set(xscale="log", xlabel="γ", ylabel="by shadowing")
    axes.legend()
    axes.set_title(literal(f"{name} against γ"))


def _members(result: Result, derivative: Derivative, axes: Axes) -> None:
    j, (p,), name = derivative
    values = result["/study/sensitivity"][0, :, j, p]
    mean, error = result["/result/sensitivity"][j, p], result["/result/standard_error"][j, p]
    axes.axhline(mean, color=GREY)
    if np.isfinite(error):
        axes.axhspan(mean - error, mean + error, color="0.87", label="mean ± 1 error")
        axes.legend()
    plot_estimates(axes, np.arange(1, len(values) + 1), values,
                   result["/study/standard_error"][0, :, j, p])
    axes.set_xlim(0.5, len(values) + 0.5)
    count_along_x(axes, "member")
    shadowed = np.isfinite(Findings(result).sensitivity[0, j, p])
    axes.set_ylabel("by shadowing" if shadowed else "exact slope")
    axes.set_title(literal(f"{name} of each member"))
