"""Plots of the motion: from the exact orbit, or else the fine sample, or else the junctions."""
from __future__ import annotations

from functools import partial
from typing import Iterator

import numpy as np
from matplotlib.axes import Axes

from ..layout import Variable, domain_lengths, own_fields, own_scalars
from ..plotting import GREY, count_along_x, literal, own_colors, plot_space_time
from ..result import Array, Result
from .findings import Findings
from .images import plot_plane, shown_slice
from .panel import MOST_SHOWN, Panel, listed, point_size
from .text import is_map, is_steady, time_label

_MOST_NAMED = 12
_MOST_OF_A_CYCLE = 60
_MOST_OBJECTIVES = 2
_MOST_SERIES = 5
_WIDEST_LINEAR = 1e3  # of the greatest value over the least
_SEGMENTS_OF_A_SERIES = 32


def panels(result: Result) -> Iterator[Panel]:
    states = _states(result)
    if states is None:
        return
    scalars = own_scalars(result, states.shape[1])
    moving = len(states) > 1 and not is_steady(result)
    title = ("The steady state" if is_steady(result)
             else "The state at the end of a period" if _has_orbit(result)
             else "The last state" if moving
             else "The state after the spin-up" if "/result/mean" in result
             else "The latest state of the spin-up")
    for field in own_fields(result)[:MOST_SHOWN]:
        if len(field.shape) > 1:
            yield partial(_image, result, field.within(states[-1]), field, title)
        elif moving:
            yield partial(_space_time, result, field)
        else:
            yield partial(_profile, field.within(states[-1]), field, title)
    if moving and _has_orbit(result):
        if len(scalars) > 1:
            yield partial(_portrait, result, scalars[0], scalars[-1])
        for scalar in scalars[:_MOST_SERIES]:
            yield partial(_over_a_period, result, scalar)
    elif scalars and moving:
        yield partial(_attractor if len(scalars) > 1 else _series, result, scalars)
    elif scalars:
        yield partial(_values, states[-1], scalars, title)
    if moving and _is_sampled(result) and "/result/mean" in result:
        of_period = Findings(result).of_period[0].any(axis=-1)
        for name, constant in zip(result.objectives[:_MOST_OBJECTIVES], of_period):
            if name in result["/model/objectives"] and not constant:
                yield partial(_objective, result, name)


def notes(result: Result) -> list[str]:
    names = [field.name for field in own_fields(result)]
    if _states(result) is None:
        return [f"The plots leave out {_the_fields(names)}, since the file has no trajectory."
                ] if names else []
    found = [f"The plots show the first {MOST_SHOWN} fields, and leave out "
             f"{_the_fields(names[MOST_SHOWN:])}."] if names[MOST_SHOWN:] else []
    added = [name for name, path in (("the histories of the delays", "/model/histories"),
                                     ("the clocks that mss adds", "/model/clocks"))
             if path in result]
    return found + [f"The plot of the state leaves out {' and '.join(added)}."] * bool(added)


def _the_fields(names: list[str]) -> str:
    return f"the field{'s' * (len(names) > 1)} {listed(names)}"


def _states(result: Result) -> Array | None:
    """The rows that are worth a plot. The spin-up of `mss lyapunov` is not, unless it rests."""
    if _has_orbit(result):
        return result["/orbit/states"]
    if len(result.get("/trajectory/time", ())) > 1:
        return result["/trajectory/states"]
    if is_steady(result) or "/lyapunov/exponents" not in result:
        for path in ("/trajectory/states", "/trajectory/spinup_state"):
            if path in result:
                return np.atleast_2d(result[path])
    return None


def _image(result: Result, values: Array, field: Variable, title: str, axes: Axes) -> None:
    plane, where = shown_slice(values)
    plot_plane(axes, values[plane], own_colors(values[plane]), domain_lengths(result, field.shape))
    axes.set_title(literal(f"{title}\n{field.name}{where}"))


def _has_orbit(result: Result) -> bool:
    return "/orbit/states" in result


def _is_sampled(result: Result) -> bool:
    return "/sample/time" in result


def _finest(result: Result) -> tuple[Array, Array, str]:
    """The times, the states, and the words for where they come from."""
    group = "/sample" if _is_sampled(result) else "/trajectory"
    time = result[f"{group}/time"]
    words = (f"up to {time_label(result)} {time[-1]:g}" if _is_sampled(result)
             else f"at {len(time)} junctions")
    return time, result[f"{group}/states"], words


def _space_time(result: Result, field: Variable, axes: Axes) -> None:
    if _has_orbit(result):
        time, states, title = result["/orbit/time"], result["/orbit/states"], "One period"
    else:
        time, states, _ = _finest(result)
        title = "The state" if _is_sampled(result) else "The state at the junctions"
    plot_space_time(axes, time, field.within(states), literal(field.name))
    axes.set_xlabel(time_label(result))
    axes.set_title(title)


def _plot_orbit(result: Result, axes: Axes, x: Array, y: Array) -> None:
    if is_map(result):
        axes.plot(x, y, "o", ms=point_size(x.size), mew=0)
    else:
        axes.plot(x, y)
    axes.set_yscale(_scale(y))


def _scale(values: Array) -> str:
    """A relaxation cycle may span decades, of which a linear axis would show only the last."""
    return "log" if values.max() > _WIDEST_LINEAR * values.min() > 0 else "linear"


def _portrait(result: Result, first: Variable, last: Variable, axes: Axes) -> None:
    x, y = (scalar.within(result["/orbit/states"]) for scalar in (first, last))
    _plot_orbit(result, axes, x, y)
    axes.set(xscale=_scale(x), xlabel=literal(first.name), ylabel=literal(last.name))
    axes.set_title("The cycle")


def _over_a_period(result: Result, scalar: Variable, axes: Axes) -> None:
    _plot_orbit(result, axes, result["/orbit/time"], scalar.within(result["/orbit/states"]))
    axes.set(xlabel=time_label(result), ylabel=literal(scalar.name))
    if is_map(result):
        count_along_x(axes, time_label(result))
    axes.set_title(literal(f"{scalar.name} over one period"))


def _repeats(result: Result) -> bool:
    return result.motion in ("cycle", "regular")


def _plot_path(result: Result, axes: Axes, x: Array, y: Array) -> None:
    """Lines would be no part of a map's orbit, and junctions lie too far apart for them."""
    if _is_sampled(result) and not is_map(result):
        axes.plot(x, y, lw=1.2 if _repeats(result) else 0.5, rasterized=True)
    else:
        axes.plot(x, y, ".", ms=point_size(_distinct(x, y)), mew=0, rasterized=True)


def _distinct(x: Array, y: Array) -> int:
    """A cycle of a map visits a few places many times, which must not shrink them to specks."""
    places = np.transpose([x, y])
    return len(np.unique(np.round(places / (abs(places).max(axis=0) + 1e-300), 6), axis=0))


def _attractor(result: Result, scalars: list[Variable], axes: Axes) -> None:
    (_, states, extent), first, last = _finest(result), scalars[0], scalars[-1]
    _plot_path(result, axes, states[:, first.first], states[:, last.first])
    axes.set(xlabel=literal(first.name), ylabel=literal(last.name))
    # Where something is conserved, the neighbours of an orbit need not approach it.
    held = result.get("/sweeps/neutral", np.zeros(3))[2]
    name = "orbit" if held or result.motion == "neutral" else "attractor"
    axes.set_title(f"The {name}, {extent}")


def _legible(result: Result) -> slice:
    """The first rows of a series. More would only merge into lines, or into a blot."""
    if not _is_sampled(result) or is_map(result):
        return slice(_MOST_OF_A_CYCLE if _repeats(result) else None)
    return slice(_SEGMENTS_OF_A_SERIES * int(result["/sample/pieces"]) + 1)


def _series(result: Result, scalars: list[Variable], axes: Axes) -> None:
    (time, states, _), (only,), rows = _finest(result), scalars, _legible(result)
    _plot_path(result, axes, time[rows], states[rows, only.first])
    axes.set(xlabel=time_label(result), ylabel=literal(only.name))
    axes.set_title("The state" if _is_sampled(result) else "The state at the junctions")


def _objective(result: Result, name: str, axes: Axes) -> None:
    """Each value is a mean over the time between two rows, and stands at its middle."""
    time, rows = result["/sample/time"], _legible(result)
    column = list(result["/model/objectives"]).index(name)
    _plot_path(result, axes, ((time[:-1] + time[1:]) / 2)[rows],
               result["/sample/objectives"][rows, column])
    axes.axhline(result.mean(name), color="k", lw=1)
    axes.set(xlabel=time_label(result), ylabel=literal(name))
    axes.set_title(literal(f"The objective {name}, and its mean"))


def _profile(values: Array, field: Variable, title: str, axes: Axes) -> None:
    axes.plot(values, ".-" if values.size <= 100 else "-")
    count_along_x(axes, "node")
    axes.set_ylabel(literal(field.name))
    axes.set_title(title)


def _values(state: Array, scalars: list[Variable], title: str, axes: Axes) -> None:
    values, rows = state[[scalar.first for scalar in scalars]], np.arange(len(scalars))
    axes.set_title(title)
    if len(scalars) > _MOST_NAMED:
        axes.plot(values, "o")
        count_along_x(axes, "variable")
        return
    axes.plot(values, rows, "o", ms=6)
    axes.hlines(rows, 0, values, lw=1.5)
    axes.axvline(0, color=GREY, lw=0.8)
    axes.set_yticks(rows, [literal(f"{scalar.name} = {value:.6g}")
                           for scalar, value in zip(scalars, values)])
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="value")
