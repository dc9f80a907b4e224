"""The pictures of docs/gallery.md: one for each shipped config."""
from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..program import fit, run
from ..report import fit as fit_report
from ..report import gradient, state
from .sheet import save, two_plots

_KERNEL_WIDTH = 20  # nodes to each side
_BY_OBJECTIVE = {"rijke"}  # the amplitudes of its modes make no picture in space


def _motion_and_response(config: Path) -> Figure:
    result = run(config, output=False)
    figure, left, right = two_plots()
    motion = list(state.panels(result))
    motion[-1 if config.stem in _BY_OBJECTIVE else 0](left)
    (motion[1] if result.exact else next(gradient.panels(result)))(right)
    return figure


def _feedback(config: Path) -> Figure:
    result = fit(config, output=False)
    figure, left, right = two_plots()
    next(fit_report.panels(result))(left)
    feedback = np.asarray(result.fitted("K"))
    offsets = np.arange(-_KERNEL_WIDTH, _KERNEL_WIDTH + 1)
    right.plot(offsets, [np.diagonal(feedback, offset).mean() for offset in offsets], "o-")
    right.set(title="the kernel: mean of each diagonal of K", xlabel="m − i")
    return figure


def draw_all(configs: Path, images: Path) -> None:
    for config in sorted(configs.glob("*.ini")):
        picture = _feedback if config.stem == "ks_feedback" else _motion_and_response
        save(picture(config), images / f"gallery_{config.stem}.png")
