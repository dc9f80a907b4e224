"""Numbers and tables as Markdown."""
from __future__ import annotations

from typing import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike


def table(caption: str, titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [titles, ["---"] * len(titles), *rows]
    return f"{caption}\n\n" + "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def number(value: float) -> str:
    """Three digits, but whole numbers of moderate size in full."""
    if 100 <= abs(value) < 1e6:
        return f"{value:,.0f}"
    digits, _, exponent = format(value, ".3g" if abs(value) >= 1e-3 else ".2e").partition("e")
    return f"{digits}e{int(exponent)}" if exponent else digits


def spread(samples: ArrayLike) -> str:
    """The median, and the range if the digits shown have one."""
    low, median, high = map(number, np.percentile(np.asarray(samples, dtype=float), [0, 50, 100]))
    return median if low == high else f"{median} ({low} to {high})"
