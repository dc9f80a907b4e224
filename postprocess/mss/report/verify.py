"""Plots of what `mss verify` found."""
from __future__ import annotations

from functools import partial
from typing import Iterator

import numpy as np
from matplotlib.axes import Axes

from ..plotting import COLORS, positive
from ..result import Result
from .findings import Findings
from .panel import Panel, plot_estimates, single_derivatives
from .text import is_map


def panels(result: Result) -> Iterator[Panel]:
    if "/verify/verdict" not in result or "/result/sensitivity" not in result:
        return
    # A check along a few directions has no difference for any one parameter.
    if np.isfinite(Findings(result).difference - result["/result/sensitivity"]).any():
        yield partial(_comparison, result)
    if "/verify/windows/length" in result:
        yield partial(_blow_up, result)
        yield partial(_window_means, result)


def _comparison(result: Result, axes: Axes) -> None:
    """On the scale that the verdict uses: the larger of the two answers."""
    found = Findings(result)
    sensitivity, brute = result["/result/sensitivity"], found.difference[0]
    larger = np.maximum(abs(sensitivity), abs(brute))
    own = "shadowing" if np.isfinite(found.sensitivity).any() else "the exact slope"
    # Two answers of zero do not differ.
    per_cent = np.where(larger == 0, 0, 100 / positive(larger))
    j, p, labels = map(list, zip(*single_derivatives(result)))
    rows = np.arange(len(labels))
    for name, values, path, marker, shift in (
            (own, sensitivity, "/result/standard_error", "o", 0),
            ("brute force", brute, "/verify/finite_difference_error", "s", 0.15)):
        errors = (result[path] * per_cent)[j, p]
        axes.errorbar(((values - brute) * per_cent)[j, p], rows + shift, fmt=marker, capsize=2,
                      xerr=errors if np.isfinite(errors).any() else None, label=name)
    for row, label in enumerate(labels):
        axes.text(0.02, row - 0.15, label, transform=axes.get_yaxis_transform())
    axes.set(yticks=[], ylim=(len(rows) - 0.1, -0.6), xlabel="difference, % of the larger answer")
    axes.legend(ncols=2, loc="lower center")
    axes.set_title(f"{own.capitalize()} against brute force")


def _window_axis(result: Result, axes: Axes) -> None:
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("window length" + ", in iterations" * is_map(result))
    axes.legend()


def _blow_up(result: Result, axes: Axes) -> None:
    magnitudes, shown = result["/verify/windows/magnitude"], single_derivatives(result)
    if any((magnitudes[:, j, p] > 0).any() for j, p, _ in shown):
        magnitudes = positive(magnitudes)
        axes.set_yscale("log")
    for j, p, label in shown:
        axes.plot(result["/verify/windows/length"], magnitudes[:, j, p], "o-", label=label)
    _window_axis(result, axes)
    axes.set_ylabel("median magnitude")
    axes.set_title("The ordinary tangent")


def _window_means(result: Result, axes: Axes) -> None:
    """Leaves out the astronomical means of long windows, which would flatten the useful ones."""
    lengths, brute = result["/verify/windows/length"], result["/verify/finite_difference"]
    means, errors = result["/verify/windows/mean"], result["/verify/windows/standard_error"]
    useful = errors <= np.fmax(5 * abs(brute).max(), errors[0])
    for k, (j, p, label) in enumerate(single_derivatives(result)):
        plot_estimates(axes, lengths * 1.06**k, np.where(useful, means, np.nan)[:, j, p],
                       errors[:, j, p], color=COLORS[k], label=label)
        axes.axhline(brute[j, p], color=COLORS[k], ls="--", lw=0.8)
    _window_axis(result, axes)
    axes.set_xlim(lengths[0] / 1.3, lengths[-1] * 1.3)
    axes.set_title("Its mean, and brute force (dashed)")
