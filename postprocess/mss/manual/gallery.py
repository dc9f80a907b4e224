"""The page docs/gallery.md: each shipped config with its picture, its command and its answer."""
from __future__ import annotations

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from ..paper.markdown import estimate, table
from ..program import fit, run
from ..report import fit as fit_report
from ..report import gradient, state
from ..result import Result
from .sheet import save, two_plots

_MOST_ROWS = 6
_KERNEL_WIDTH = 20  # nodes to each side
_BY_OBJECTIVE = {"rijke"}  # the amplitudes of its modes make no picture in space

_INTRODUCTION = """# Gallery

Every config in `configs/` runs with one command, and is a good start for a system of your own. Each
picture shows the motion on the left. On the right it shows how the first objective responds to the
first parameter: the points are brute force, and the lines are the slopes that were found.

The tables give the checked answer of that command. Use the gradient, whose ± is one standard error.
The sensitivity is what shadowing alone gives, and the [verdict](trust.md) says whether brute force
confirms it. `make pictures` writes this page. Your numbers will differ within their errors if your
processor rounds differently. [Validation](validation.md) sets most of these systems against
independent programs.
"""

ENTRIES = {
    "lorenz": ("Lorenz", "This is the classic model of convection, at ρ = 40. One adjoint solve "
               "gives the slopes by all three parameters."),
    "lorenz_equations": ("Lorenz, typed", "The same system is written out as equations here. "
                         "Start from this file for a small system of your own."),
    "vanderpol": ("Van der Pol", "The motion is a limit cycle, so Newton's method gives the exact "
                  "answer, without shadowing or brute force. The right of the picture shows one "
                  "period. Add `solver.method=shadowing` to see how close shadowing comes."),
    "rossler": ("Rössler", "Shadowing is far off for this system, and its means are rough "
                "functions of the parameter. The check shows both."),
    "henon": ("Hénon", "This is a map, so time counts iterations."),
    "duffing": ("Duffing", "This oscillator is driven by a periodic force, so its equations "
                "contain the time."),
    "mackey_glass": ("Mackey–Glass", "This equation has a delay, and the delay itself is one of "
                     "the parameters."),
    "rijke": ("Rijke tube", "This thermoacoustic model has ten Galerkin modes and a flame that "
              "responds after a delay."),
    "ks": ("Kuramoto–Sivashinsky", "This is the main example of Shawki and Papadakis, with their "
           "settings. It uses the built-in model between walls."),
    "ks_equations": ("Kuramoto–Sivashinsky, typed", "The same finite differences are written out "
                     "here. Start from this file for a field on a line."),
    "ks_periodic": ("Kuramoto–Sivashinsky on a ring", "The mean of u is conserved, and a pattern "
                    "can shift along the ring. `mss` finds both by itself."),
    "lorenz96": ("Lorenz 96", "Forty variables on a ring make a toy model of the atmosphere."),
    "lorenz96_forcing": ("Lorenz 96 with forty forcings", "Each node has its own forcing, and one "
                         "adjoint solve gives all forty slopes, which the picture shows on the "
                         "right. By symmetry they are equal, so their scatter shows the error."),
    "lorenz96_two_scale": ("Lorenz 96 with two scales", "Eight slow variables drive 256 fast "
                           "ones. One objective is a variance."),
    "lorenz_network": ("A network of Lorenz oscillators", "Fifty oscillators are coupled along "
                       "the links of a graph, which is read from a data file."),
    "ginzburg_landau": ("Ginzburg–Landau", "A complex field on a periodic square is in defect "
                        "chaos. The config declares the symmetry of its phase."),
    "ks_spectral": ("Kuramoto–Sivashinsky, spectral", "The ring above is written with `diff` and "
                    "`dealias` here. Start from this file for a periodic field on a line."),
    "kolmogorov": ("Kolmogorov flow", "A steady force drives two-dimensional turbulence, whose "
                   "vorticity is shown. The stream function comes from a Poisson solve."),
    "two_layer": ("Two quasi-geostrophic layers", "Baroclinic eddies carry heat across a shear. "
                  "The picture has the potential vorticity of the upper layer."),
}


def _estimate(value: Any, error: Any) -> str:
    return estimate(value, error).replace("-", "−")


def _row(result: Result, objective: str, parameter: str) -> list[str]:
    pair = objective, parameter
    return [f"`{objective}`", f"`{parameter}`",
            _estimate(result.gradient(*pair), result.gradient_error(*pair)),
            f"{result.verdict(*pair)}" + ", rough" * bool(result.rough(*pair)),
            _estimate(result.sensitivity(*pair), result.standard_error(*pair))]


def _table(caption: str, result: Result) -> str:
    rows = [_row(result, objective, parameter)
            for objective in result.objectives for parameter in result.parameters]
    if len(rows) > _MOST_ROWS:
        rows[3:] = [["", f"and {len(rows) - 3} more", "", "", ""]]
    titles = ["objective", "parameter", "gradient"]
    if not result.exact:
        titles += ["verdict", "sensitivity"]
    return table(caption, titles, [row[:len(titles)] for row in rows])


def section(name: str, configs: Path, images: Path) -> str:
    """Runs one config, and draws its picture."""
    title, text = ENTRIES[name]
    result = run(configs / f"{name}.ini", output=False)
    figure, left, right = two_plots()
    motion = list(state.panels(result))
    motion[-1 if name in _BY_OBJECTIVE else 0](left)
    (motion[1] if result.exact else next(gradient.panels(result)))(right)
    save(figure, images / f"gallery_{name}.png")
    shown = "the cycle" if result.exact else "the motion and the response"
    picture = f"![{title}: {shown}](images/gallery_{name}.png)"
    return "\n\n".join([f"## {title}", textwrap.fill(text, 100), f"    ./mss {name}.ini",
                        _table(picture, result)])


def feedback_section(configs: Path, images: Path) -> str:
    return describe_feedback(fit(configs / "ks_feedback.ini", output=False), images)


def describe_feedback(result: Result, images: Path) -> str:
    figure, left, right = two_plots()
    next(fit_report.panels(result))(left)
    feedback = np.asarray(result.fitted("K"))
    offsets = np.arange(-_KERNEL_WIDTH, _KERNEL_WIDTH + 1)
    right.plot(offsets, [np.diagonal(feedback, offset).mean() for offset in offsets], "o-")
    right.set(title="the kernel: mean of each diagonal of K", xlabel="m − i")
    save(figure, images / "gallery_ks_feedback.png")
    text = (f"[`mss fit`](fitting.md) finds a feedback matrix of {feedback.size:,} entries that "
            f"brings the energy from {result['/fit/path/cost'][0]:.2f} to rest, in "
            f"{result['/fit/steps']} steps. It damps each node and its nearest neighbours, and "
            "drives those half a wave away.")
    return "\n\n".join(["## Kuramoto–Sivashinsky under control", textwrap.fill(text, 100),
                        "    ./mss fit ks_feedback.ini",
                        "![The energy in each step, and the kernel of the feedback]"
                        "(images/gallery_ks_feedback.png)\n"])


def page(configs: Path, images: Path) -> str:
    return "\n".join([_INTRODUCTION, *(section(name, configs, images) for name in ENTRIES),
                      feedback_section(configs, images)])
