"""The pictures of docs/method.md and docs/trust.md."""
from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..plotting import COLORS, GREY, plot_residuals, plot_space_time
from ..program import Settings, run
from ..report import gradient
from ..result import Array, Result
from .sheet import two_plots

_RHO = 28
_BY_RHO: Settings = {"parameters.rho": _RHO, "sensitivity.parameters": "rho"}
_UNCHECKED = {"verify.quick": False}


def _lorenz(configs: Path, settings: Settings) -> Result:
    return run(configs / "lorenz.ini", {**_BY_RHO, **_UNCHECKED, **settings}, output=False)


def _from_one_start(configs: Path, move: float, settings: Settings) -> tuple[Result, Result]:
    """Two runs from a state on the attractor, the second at a rho that is larger by `move`."""
    start = _lorenz(configs, {"time.horizon": 1})["/trajectory/states"][-1]
    common = {"time.initial": start, "time.spinup": 0, "time.tolerance": 1e-12, **settings}
    return _lorenz(configs, common), _lorenz(configs, {**common, "parameters.rho": _RHO + move})


def _blow_up(configs: Path) -> Figure:
    figure, left, right = two_plots()
    runs = _from_one_start(configs, 0.001, {"time.horizon": 20})
    for result, label in zip(runs, ("ρ = 28", "ρ = 28.001")):
        left.plot(result["/sample/time"], result["/sample/states"][:, 0], lw=1, label=label)
    left.set(xlabel="time", ylabel="x", ylim=(-22, 29), title="Two trajectories from one start")
    left.legend(ncols=2, loc="upper center")
    result = run(configs / "lorenz.ini", {**_BY_RHO, "verify.windows": True}, command="verify",
                 output=False)
    right.semilogy(result["/verify/windows/length"], result["/verify/windows/magnitude"][:, 0, 0],
                   "o-", label="ordinary tangent, typical size")
    right.axhline(result.gradient("z", "rho"), color="k", ls="--", label="true slope")
    right.set(xlabel="length of the average", title="d⟨z⟩/dρ by the ordinary tangent")
    right.legend()
    return figure


def _lengths(vectors: Array) -> Array:
    lengths: Array = np.linalg.norm(vectors, axis=-1)
    return lengths


def _orbit(configs: Path) -> Figure:
    """Very short segments give the shadowing direction at enough times to draw a curve."""
    figure, left, right = two_plots()
    tiny, drawn = 1e-7, 2
    own, moved = _from_one_start(configs, tiny, {"time.horizon": 18, "time.segment": 0.02,
                                                 "solver.gamma": 0})
    time, states, v = own["/trajectory/time"], own["/trajectory/states"], own["/solution/v"][0]
    shown = (time >= 11) & (time <= 15)
    left.plot(*states[shown].T[::2], color=GREY, label=f"trajectory, ρ = {_RHO}")
    left.plot(*(states + drawn * v)[shown].T[::2], color=COLORS[0],
              label=f"shadow, ρ = {_RHO + drawn}")
    left.set(xlabel="x", ylabel="z", ylim=(3, 55), title="A trajectory and its shadowing orbit")
    left.legend(ncols=2, loc="upper center")
    right.semilogy(time[1:], _lengths(moved["/trajectory/states"] - states)[1:] / tiny,
                   color=COLORS[1], label="from the same start")
    right.semilogy(time, _lengths(v), color=COLORS[0], label="the shadowing orbit")
    right.set(xlabel="time", title="Distance from the trajectory, for each unit of ρ")
    right.legend()
    return figure


def _segments(configs: Path) -> Figure:
    figure, left, right = two_plots()
    common = {"time.horizon": 100, "solver.regularize": "before", "solver.gamma": 0.01,
              "solver.max_iterations": 10000, **_UNCHECKED}
    for kind, label in (("none", "without"), ("block", "with the preconditioner")):
        result = run(configs / "ks.ini", {**common, "solver.preconditioner": kind}, output=False)
        plot_residuals(right, result["/solver/residuals"][0], label)
    right.set_title("The iterative solve")
    right.legend()
    plot_space_time(left, result["/sample/time"], result["/sample/states"], "u")
    for junction in result["/trajectory/time"][1:-1]:
        left.axvline(junction, color="k", lw=0.8)
    left.set_title("A trajectory in ten segments")
    return figure


def _gamma(configs: Path) -> Figure:
    """Rössler has many near-tangencies, where Lorenz has hardly any."""
    case = {"time.horizon": 2000, "time.segment": 10, **_UNCHECKED}

    def rossler(seed: int, gamma: float) -> Result:
        return run(configs / "rossler.ini", {**case, "time.seed": seed, "solver.gamma": gamma},
                   output=False)

    figure, left, right = two_plots()
    for gamma in (0, 0.01):
        result = rossler(1, gamma)
        left.semilogy(result["/trajectory/time"], _lengths(result["/solution/v"][0]), lw=0.8,
                      label=f"γ = {gamma}")
    left.set(xlabel="time", title="The length of the shadowing direction")
    left.legend(ncols=2)
    gammas = np.logspace(-8, 2, 21)
    for seed in range(1, 9):
        right.semilogx(gammas, [rossler(seed, gamma).sensitivity("x2", "c") for gamma in gammas],
                       color=COLORS[0], lw=0.8)
    right.set(xlabel="γ", title="d⟨x²⟩/dc by shadowing, on eight trajectories")
    return figure


def _check(configs: Path) -> Figure:
    figure, left, right = two_plots()
    cases: list[tuple[str, str, Settings]] = [("Lorenz", "lorenz.ini", _BY_RHO),
                                              ("Rössler", "rossler.ini", {})]
    for axes, (name, config, settings) in zip((left, right), cases):
        result = run(configs / config, settings, command="verify", output=False)
        next(gradient.panels(result))(axes)
        axes.set_title(f"{name}, {axes.get_title('left')}")
    return figure


PICTURES = {"blow_up": _blow_up, "shadowing_orbit": _orbit, "segments": _segments, "gamma": _gamma,
            "check": _check}
