"""Values on a plane, or on one slice of a box, as an image with the first index along x."""
from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..plotting import add_color_bar, count_along_x, count_along_y
from ..result import Array

_MOST_OBLONG = 2  # a longer plane is stretched, since square cells would leave only a strip


def shown_slice(values: Array) -> tuple[tuple[Any, ...], str]:
    """The index of the plane to draw, and the words for it, which a plane does not need.

    Of a box's slices that have the most values, it is the nearest to the middle.
    """
    if values.ndim == 2:
        return np.s_[:, :], ""
    counts = np.isfinite(values).sum(axis=(0, 1))
    k = min(range(counts.size), key=lambda k: (-counts[k], abs(k - counts.size // 2)))
    return np.s_[:, :, k], f", slice k = {k} of 0…{counts.size - 1}"


def plot_plane(axes: Axes, values: Array, colors: dict[str, Any],
               lengths: tuple[float, ...] = ()) -> None:
    """One cell for each node. A node without a value is grey.

    The cells fill a domain of these lengths. Without any, the axes count nodes.
    """
    sides = lengths[:2] or values.shape
    oblong = max(sides) > _MOST_OBLONG * min(sides)
    image = axes.imshow(values.T, origin="lower", aspect="auto" if oblong else "equal",
                        extent=(0, sides[0], 0, sides[1]) if lengths else None, **colors)
    add_color_bar(axes, image)
    if lengths:
        axes.set(xlabel="x", ylabel="y")
    else:
        count_along_x(axes, "node i")
        count_along_y(axes, "node j")
    axes.set_facecolor("0.7")
    axes.grid(False)


def cell_centres(marked: Array, lengths: tuple[float, ...]) -> list[Array]:
    """Where `plot_plane` puts the marked nodes, along x and along y."""
    nodes = list(np.nonzero(marked))
    return [(along + 0.5) * length / count
            for along, length, count in zip(nodes, lengths, marked.shape)] or nodes
