"""The size and the files of the manual's pictures."""
from __future__ import annotations

import io
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from ..plotting import replace_file

_COLORS = 64  # keeps the repository small


def two_plots() -> tuple[Figure, Axes, Axes]:
    figure = Figure(figsize=(8, 2.8), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.1)
    left, right = figure.subplots(1, 2)
    return figure, left, right


def save(figure: Figure, path: Path) -> None:
    drawn, packed = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    Image.open(drawn).convert("RGB").quantize(_COLORS, Image.Quantize.FASTOCTREE).save(
        packed, format="png", optimize=True)
    replace_file(path, packed.getvalue())
    print(f"draw {path}", flush=True)
