"""A one-page report of whatever a result file holds."""
from __future__ import annotations

from typing import TYPE_CHECKING

from ..result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["draw"]


def draw(result: Result) -> Figure:
    """The report, as a matplotlib figure that needs no display. Its `savefig` writes it."""
    from .page import lay_out  # matplotlib is slow to load, and the table alone does without it

    return lay_out(result)
