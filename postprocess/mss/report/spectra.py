"""Plots of what `mss spectrum` and `mss lyapunov` found."""
from __future__ import annotations

from functools import partial
from typing import Iterator

import numpy as np
from matplotlib.axes import Axes

from ..plotting import (COLORS, GREY, count_along_x, label_short_log_y, literal, plot_picard,
                        plot_ranked, positive)
from ..result import Result
from .panel import Panel, mark_at_foot, plot_estimates, point_size, single_derivatives
from .text import is_map, time_label


def panels(result: Result) -> Iterator[Panel]:
    if "/spectrum/sigma_A" in result:
        yield partial(_singular_values, result)
        yield partial(_eigenvalues, result)
    elif "/spectrum/extremes" in result:
        yield partial(_extremes, result)
    if "/spectrum/picard" in result:
        yield partial(_picard, result)
        yield partial(_truncated_sensitivities, result)
    if "/lyapunov/exponents" in result:
        yield partial(_exponents, result)
    if "/lyapunov/angles" in result and "/lyapunov/time" in result:
        yield partial(_angle_histogram, result)
        yield partial(_angle_series, result)


def _system_labels(result: Result) -> list[str]:
    """An extreme that Lanczos has not settled makes the condition number a lower bound."""
    return [f"{name}: κ {'=' if settled.all() else '≥'} {kappa:.3g}" for name, kappa, settled in
            zip(("S", "preconditioned"), result["/spectrum/condition_numbers"],
                result["/spectrum/extremes_settled"])]


def _singular_values(result: Result, axes: Axes) -> None:
    sigma = result["/spectrum/sigma_A"]
    plot_ranked(axes, sigma, "σ(A)")
    plot_ranked(axes, result["/spectrum/sigma_segments"], r"σ($\Phi_i$), all segments", ls="--")
    # The segments' smallest values are rounding errors.
    axes.set_ylim(max(sigma.min(), 1e-12) / 10, 2 * sigma.max())
    axes.legend()
    axes.set_title("Singular values")


def _eigenvalues(result: Result, axes: Axes) -> None:
    for name, label in zip(("S", "preconditioned"), _system_labels(result)):
        plot_ranked(axes, result[f"/spectrum/eigenvalues_{name}"], label)
    axes.legend()
    axes.set_title("Eigenvalues")


def _extremes(result: Result, axes: Axes) -> None:
    for row, label in enumerate(_system_labels(result)):
        axes.semilogx(positive(result["/spectrum/extremes"][row]), [-row, -row], "o-", label=label)
    axes.set(yticks=[], ylim=(-2, 1), xlabel="eigenvalue")
    axes.legend()
    axes.set_title("Extreme eigenvalues, by Lanczos")


def _picard(result: Result, axes: Axes) -> None:
    plot_picard(axes, result["/spectrum/sigma_A"], result["/spectrum/picard"][0])
    axes.set_title(literal(f"Picard plot for {result.parameters[0]}"))


def _truncated_sensitivities(result: Result, axes: Axes) -> None:
    for j, p, label in single_derivatives(result):
        sums = result["/spectrum/truncated_sensitivity"][j, p]
        axes.plot(np.arange(1, sums.size + 1), sums, label=label)
    count_along_x(axes, "singular modes kept")
    axes.legend()
    axes.set_title("Sensitivity by truncated SVD")


def _exponents(result: Result, axes: Axes) -> None:
    exponents = result["/lyapunov/exponents"]
    indices = np.arange(1, exponents.size + 1)
    axes.axhline(0, color=GREY, lw=0.8)
    plot_estimates(axes, indices, exponents, result["/lyapunov/standard_error"])
    for marked, marker, label in ((np.isneginf(exponents), "v", "−∞"),
                                  (np.isnan(exponents), "x", "not a number")):
        if marked.any():
            mark_at_foot(axes, indices[marked], marker, COLORS[0], label)
            axes.margins(y=0.2)
            axes.legend()
    axes.set_xlim(0.5, exponents.size + 0.5)
    count_along_x(axes, "index")
    axes.set_ylabel("per iteration" if is_map(result) else "per unit of time")
    axes.set_title("Lyapunov exponents")


def _angle_histogram(result: Result, axes: Axes) -> None:
    angles = result["/lyapunov/angles"]
    axes.hist(angles[np.isfinite(angles)], bins=45, range=(0, 90), color=COLORS[0])
    axes.set(xlim=(0, 90), xticks=range(0, 91, 15), xlabel="degrees", ylabel="junctions")
    axes.set_title("Stable to unstable subspace: angle")


def _angle_series(result: Result, axes: Axes) -> None:
    """On a logarithmic axis, where near-tangencies stand out."""
    angles, smallest = result["/lyapunov/angles"], result["/lyapunov/smallest_angle"]
    axes.semilogy(result["/lyapunov/time"], positive(angles), ".", ms=point_size(angles.size) / 2)
    axes.set(xlabel=time_label(result), ylabel="degrees")
    label_short_log_y(axes)
    axes.set_title(f"Near-tangencies, down to {smallest:.2g}°")
