"""The look, the kinds of plot and the saving that the report and the paper's figures share."""
from __future__ import annotations

import io
import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any, ContextManager

import numpy as np
from matplotlib import colormaps, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from .result import Array

GREY = "0.45"
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # colour-blind safe
_STYLE = {
    "font.size": 9, "axes.titlesize": 10, "axes.titlelocation": "left", "legend.fontsize": 8,
    "legend.framealpha": 0.85, "legend.edgecolor": "none", "lines.linewidth": 1.3,
    "lines.markersize": 4, "axes.spines.top": False, "axes.spines.right": False,
    "axes.grid": True, "axes.axisbelow": True, "grid.color": "0.92", "figure.dpi": 110,
    "axes.formatter.useoffset": False, "axes.prop_cycle": f"cycler(color={list(COLORS)})",
}


def house_style() -> ContextManager[Any]:
    """Starts from the defaults, so that a user's `text.usetex` cannot reinterpret names."""
    context: ContextManager[Any] = style.context(["default", _STYLE])
    return context


def save_figure(figure: Figure, path: Path) -> None:
    """In the format that the name ends in, and whole or not at all."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format=path.suffix[1:].lower())
    replace_file(path, drawn.getvalue())


def replace_file(path: Path, content: bytes) -> None:
    """A failure leaves the old file whole. Links and permissions stay, and so does a pipe."""
    old = path.stat() if path.exists() else None
    if old and not stat.S_ISREG(old.st_mode):
        path.write_bytes(content)
        return
    if old:  # a rename would pass over a read-only file's protection
        os.close(os.open(path, os.O_WRONLY))
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(4)}.mss-tmp")
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if old else 0o666)
    try:
        with open(descriptor, "wb") as file:
            if old:
                _take_over_rights(descriptor, old)
            file.write(content)
            file.flush()
            os.fsync(descriptor)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _take_over_rights(descriptor: int, old: os.stat_result) -> None:
    """As far as the file system allows. The old group's rights never pass to another group."""
    for owner in (-1, old.st_uid):
        with suppress(OSError):
            os.fchown(descriptor, owner, old.st_gid)
    mode = old.st_mode & 0o777
    if os.fstat(descriptor).st_gid != old.st_gid:
        mode &= ~stat.S_IRWXG | mode << 3
    with suppress(OSError):
        os.fchmod(descriptor, mode)


def literal(text: str) -> str:
    """Text that matplotlib shows as it is: not as mathtext, and not hidden from a legend."""
    text = text.encode(errors="replace").decode().replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def positive(values: Array) -> Array:
    """For a logarithmic axis, with gaps in place of what it cannot show."""
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def count_along_x(axes: Axes, label: str) -> None:
    axes.set_xlabel(label)
    axes.xaxis.set_major_locator(_whole_numbers())


def count_along_y(axes: Axes, label: str) -> None:
    axes.set_ylabel(label)
    axes.yaxis.set_major_locator(_whole_numbers())


def _whole_numbers() -> MaxNLocator:
    return MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def label_short_log_y(axes: Axes) -> None:
    """An axis of under two decades may hold a single power of ten, so it gets more labels."""
    low, high = axes.get_ylim()
    if 5 < high / low < 100:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())


def plot_ranked(axes: Axes, values: Array, label: str | None = None, **line: Any) -> None:
    """Singular values or eigenvalues, from the largest down."""
    ranked = positive(np.sort(values, axis=None)[::-1])
    axes.semilogy(np.arange(1, ranked.size + 1), ranked, label=label, **line)
    count_along_x(axes, "index")


def plot_residuals(axes: Axes, history: Array, label: str, **line: Any) -> None:
    """One row of /solver/residuals, without the repeats of its last value that pad it."""
    changes = np.flatnonzero(history[1:] != history[:-1])
    length = changes[-1] + 2 if changes.size else 1
    axes.semilogy(positive(history[:length]), label=label, **line)
    count_along_x(axes, "iteration")
    axes.set_ylabel("relative residual")


def plot_picard(axes: Axes, sigma: Array, projections: Array) -> None:
    modes = np.arange(1, sigma.size + 1)
    axes.semilogy(modes, positive(projections), ".", ms=2, label=r"$|u_i^T b|$")
    axes.semilogy(modes, positive(projections) / positive(sigma), ".", ms=2,
                  label=r"$|u_i^T b| / \sigma_i$")
    axes.semilogy(modes, positive(sigma), "k", label=r"$\sigma_i$")
    count_along_x(axes, "singular mode $i$")
    axes.legend(ncols=3, markerscale=3, columnspacing=1, handletextpad=0.4, loc="lower center")


def largest(values: Array) -> float:
    return float(abs(values[np.isfinite(values)]).max(initial=0))


def own_colors(values: Array) -> dict[str, Any]:
    """Signed colours if the values reach well to both sides of zero.

    Otherwise from the least to the greatest, but not so close that rounding errors would show.
    """
    known = values[np.isfinite(values)]
    if known.size and min(-known.min(), known.max()) > 0.05 * largest(known):
        return signed_colors(largest(known))
    if known.size and np.ptp(known) <= 1e-6 * largest(known):
        margin = 0.05 * largest(known) or 1
        return {"cmap": colormaps["viridis"], "vmin": known[0] - margin, "vmax": known[0] + margin}
    return {"cmap": colormaps["viridis"]}


def signed_colors(limit: float) -> dict[str, Any]:
    """White is zero, so that the colour tells the sign."""
    return {"cmap": colormaps["RdBu_r"], "vmin": -(limit or 1), "vmax": limit or 1}


def add_color_bar(axes: Axes, image: AxesImage) -> Axes:
    """As high as the plot, and of one width in inches however narrow the plot is."""
    inches_from_the_edge = axes.figure.dpi_scale_trans + ScaledTranslation(1, 0, axes.transAxes)
    bar: Axes = axes.inset_axes(
        (0.07, 0, 0.16, 1),
        transform=blended_transform_factory(inches_from_the_edge, axes.transAxes))
    axes.figure.colorbar(image, cax=bar)
    return bar


def plot_space_time(axes: Axes, time: Array, field: Array, name: str) -> None:
    """One cell for each stored state and node: nothing is interpolated between them."""
    halves, nodes = np.diff(time) / 2, np.arange(field.shape[1] + 1) - 0.5
    colors = own_colors(field)
    colors["cmap"] = colors["cmap"].resampled(15)
    if np.allclose(halves, halves[0], atol=0):
        image = axes.imshow(field.T, origin="lower", aspect="auto", interpolation="none", **colors,
                            extent=(time[0] - halves[0], time[-1] + halves[0], nodes[0], nodes[-1]))
    else:
        image = axes.pcolorfast(np.r_[time[0], time[:-1] + halves, time[-1]], nodes, field.T,
                                **colors)
    add_color_bar(axes, image).set_title(name)
    axes.set_xlabel("time")
    count_along_y(axes, "node")
    axes.grid(False)
