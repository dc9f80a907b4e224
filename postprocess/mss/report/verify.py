"""Plots of what `mss verify` found."""
from __future__ import annotations

from functools import partial
from typing import Iterator

import numpy as np
from matplotlib.axes import Axes

from ..plotting import positive
from ..result import Result
from .panel import Panel, single_derivatives


def panels(result: Result) -> Iterator[Panel]:
    if "/verify/verdict" not in result or "/result/sensitivity" not in result:
        return
    yield partial(_comparison, result)
    if "/verify/windows/length" in result:
        yield partial(_blow_up, result)
        yield partial(_window_means, result)


def _comparison(result: Result, axes: Axes) -> None:
    """On the scale that the verdict uses: the larger of the two answers."""
    shadowing, brute = result["/result/sensitivity"], result["/verify/finite_difference"]
    per_cent = 100 / positive(np.maximum(abs(shadowing), abs(brute)))
    j, p, labels = map(list, zip(*single_derivatives(result)))
    rows = np.arange(len(labels))
    axes.errorbar(((shadowing - brute) * per_cent)[j, p], rows, fmt="o", capsize=2,
                  xerr=(result["/result/standard_error"] * per_cent)[j, p], label="shadowing")
    axes.errorbar(0 * rows, rows + 0.15, fmt="s", capsize=2, label="brute force",
                  xerr=(result["/verify/finite_difference_error"] * per_cent)[j, p])
    for row, label in enumerate(labels):
        axes.text(0.02, row - 0.15, label, transform=axes.get_yaxis_transform())
    axes.set(yticks=[], ylim=(len(rows) - 0.1, -0.6), xlabel="difference, % of the larger answer")
    axes.legend(ncols=2, loc="lower center")
    axes.set_title("Shadowing against brute force")


def _window_axis(axes: Axes) -> None:
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("window length")
    axes.legend()


def _blow_up(result: Result, axes: Axes) -> None:
    for j, p, label in single_derivatives(result):
        axes.semilogy(result["/verify/windows/length"],
                      positive(result["/verify/windows/magnitude"][:, j, p]), "o-", label=label)
    _window_axis(axes)
    axes.set_ylabel("median magnitude")
    axes.set_title("The conventional sensitivity")


def _window_means(result: Result, axes: Axes) -> None:
    reach = 0.0
    for k, (j, p, label) in enumerate(single_derivatives(result)):
        brute = result["/verify/finite_difference"][j, p]
        means, errors = (np.nan_to_num(result[f"/verify/windows/{name}"][:, j, p], nan=np.nan,
                                       posinf=np.nan, neginf=np.nan)
                         for name in ("mean", "standard_error"))
        axes.errorbar(result["/verify/windows/length"], means, errors, fmt="o", capsize=2,
                      color=f"C{k}", label=label)
        axes.axhline(brute, color=f"C{k}", ls="--", lw=0.8)
        reach = np.fmax(reach, 4 * abs(brute))
    # The means of long windows are astronomical, and would flatten the useful ones.
    if 0 < reach < np.inf:
        axes.set_ylim(-reach, reach)
    _window_axis(axes)
    axes.set_title("Means over windows (dashed: brute force)")
