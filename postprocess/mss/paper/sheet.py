"""What the figures share."""
from __future__ import annotations

from typing import Any, Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..plotting import GREY, plot_ranked, plot_residuals
from ..program import Settings
from ..result import Result
from .lab import PLAIN, Lab


def sheet(caption: str, *titles: str) -> tuple[Figure, list[Axes]]:
    """A figure with a row of plots, one for each title."""
    figure = Figure(figsize=(1.5 + 4.7 * len(titles), 4), layout="constrained")
    figure.suptitle(caption)
    return figure, [figure.add_subplot(1, len(titles), place, title=title)
                    for place, title in enumerate(titles, 1)]


def plot_convergence(axes: Axes, result: Result, label: str, **line: Any) -> None:
    plot_residuals(axes, result["/solver/residuals"][0], label, **line)


def against_plain(caption: str, lab: Lab, config: str,
                  variations: Mapping[str, Settings]) -> Figure:
    """The eigenvalues and the convergence of S, and of each variation of the config."""
    figure, (left, right) = sheet(caption, "Eigenvalues", "Convergence")
    for label, settings in {"S": PLAIN, **variations}.items():
        result = lab.spectrum(config, settings)
        plot_ranked(left, result["/spectrum/eigenvalues_preconditioned"], label)
        plot_convergence(right, result, label)
    return figure


def plot_reference(axes: Axes, value: float) -> None:
    axes.axhline(value, color=GREY, ls="--", label="the paper's long-time reference")


def add_legends(figure: Figure) -> None:
    for axes in figure.axes:
        if axes.get_legend() is None and axes.get_legend_handles_labels()[0]:
            axes.legend()
