"""Lays out the report: a heading, the table with its notes and warnings, then the plots."""
from __future__ import annotations

import math
import textwrap
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..layout import family
from ..plotting import house_style, literal
from ..result import Result
from . import answer, fit, gradient, solver, spectra, state, sweep, table, text, verify
from .findings import Findings
from .panel import MOST_SHOWN, Panel, derivatives, listed, widen_flat_axes

_PLOTS = (gradient, sweep, state, solver, answer, verify, spectra)
_MOST_COLUMNS = 3
_MOST_ROWS = 12  # of the table
_CHARACTERS_A_LINE = 150

# In inches.
_PAGE_WIDTH = 11.5
_ROW_HEIGHT = 2.7
_MARGIN = 0.15
_LINE_HEIGHT = 0.19


class _Line(NamedTuple):
    text: str
    font: dict[str, object]


class _FullCells(ConstrainedLayoutEngine):  # type: ignore[misc]
    """Lays out each image as if it filled its cell.

    One of fixed proportions has room to spare at first. Matplotlib would count that as a margin,
    and leave none for the title and the labels.
    """

    def execute(self, fig: Figure) -> None:
        aspects = {axes: axes.get_aspect() for axes in fig.axes if axes.images}
        for axes in aspects:
            axes.set_aspect("auto")
        super().execute(fig)
        for axes, aspect in aspects.items():
            axes.set_aspect(aspect)


def lay_out(result: Result) -> Figure:
    panels = [panel for plots in ([fit] if result.is_fit else _PLOTS)
              for panel in plots.panels(result)]
    lines = _words(result)
    rows = math.ceil(len(panels) / _MOST_COLUMNS)
    height = len(lines) * _LINE_HEIGHT + 1.5 * _MARGIN + rows * _ROW_HEIGHT
    with house_style():
        figure = Figure(figsize=(_PAGE_WIDTH, height))
        _write(figure, lines, height - _MARGIN)
        if panels:
            figure.set_layout_engine(
                _FullCells(rect=(0, 0, 1, rows * _ROW_HEIGHT / height), w_pad=0.1, h_pad=0.06))
            _plot(figure, panels, rows)
    return figure


def _words(result: Result) -> list[_Line]:
    heading, cells, notes = table.words(result, _MOST_ROWS)
    if not result.is_fit:
        notes += _left_out(result) + state.notes(result)
    rows = [_Line(row, {"family": "monospace", "weight": "normal" if k else "bold"})
            for k, row in enumerate(cells)]
    gap = [_Line("", {})] * bool(rows)
    return (_lines([result.path.name] if result.path else [], weight="bold", size=11)
            + _lines(heading, color="0.25") + gap + rows + gap
            + _lines(notes, color="0.35")
            + _lines(text.warnings(result), color="#b03000"))


def _left_out(result: Result) -> list[str]:
    found = []
    left_out = [derivative.name for derivative in derivatives(result)[MOST_SHOWN:]]
    if Findings(result).solved.any() and left_out:
        found.append(f"The plots show the first {MOST_SHOWN} derivatives, and leave out "
                     f"{listed(left_out)}.")
    fields = dict.fromkeys(family(result.parameters[nodes[0]])
                           for _, nodes, _ in derivatives(result) if len(nodes) > 1)
    if fields and result.swept and Findings(result).solved.any():
        found.append(f"The plots of the sweep show only the first node of {listed([*fields])}.")
    return found


def _plot(figure: Figure, panels: list[Panel], rows: int) -> None:
    """Shares the plots evenly among the rows, so that no cell stays empty."""
    grid = figure.add_gridspec(rows, 1)
    for row in range(rows):
        in_row = panels[row * len(panels) // rows:(row + 1) * len(panels) // rows]
        for panel, cell in zip(in_row, grid[row].subgridspec(1, len(in_row))):
            axes = figure.add_subplot(cell)
            panel(axes)
            widen_flat_axes(axes)


def _lines(paragraphs: list[str], **font: object) -> list[_Line]:
    return [_Line(line, font) for paragraph in paragraphs
            for line in textwrap.wrap(paragraph, _CHARACTERS_A_LINE, subsequent_indent="    ")]


def _write(figure: Figure, lines: list[_Line], top: float) -> None:
    height = figure.get_figheight()
    for number, line in enumerate(lines):
        baseline = top - (number + 0.7) * _LINE_HEIGHT
        # Only a legend needs the mark, which the table's font lacks.
        shown = literal(line.text).removeprefix("\N{ZERO WIDTH SPACE}")
        figure.text(_MARGIN / _PAGE_WIDTH, baseline / height, shown, **line.font)
