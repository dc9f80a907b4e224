"""Plots of the gradient at one set of parameters, beside what shadowing and brute force found."""
from __future__ import annotations

from functools import partial
from typing import Iterator

import numpy as np
from matplotlib.axes import Axes

from ..layout import at_nodes, domain_lengths, family, node_of, plane_or_box
from ..plotting import count_along_x, largest, literal, positive, signed_colors
from ..result import Array, Result
from .findings import Findings
from .images import cell_centres, plot_plane, shown_slice
from .panel import (GRADIENT_COLOR, MOST_JOINED, SHADOWING_COLOR, Derivative, Panel,
                    derivative_name, legend_on_top, mark_doubts, plot_estimates, shown_derivatives)

_CURVES_OF_A_FIELD = 2


def panels(result: Result) -> Iterator[Panel]:
    if not np.isfinite(result.get("/result/mean", np.nan)).any():
        return
    found = Findings(result)
    for derivative in shown_derivatives(result):
        row = (0, derivative.objective, derivative.parameters)
        known = np.isfinite(found.sensitivity[row]) | np.isfinite(found.gradient[row])
        if len(derivative.parameters) > 1 and known.any():
            yield from _field_panels(result, found, derivative)
        for p in _telling_nodes(found, derivative):
            yield partial(_response, result, found, derivative.objective, p)


def _field_panels(result: Result, found: Findings, derivative: Derivative) -> Iterator[Panel]:
    j, nodes, name = derivative
    row, parameters = (0, j, nodes), result.parameters
    names = [parameters[k] for k in nodes]
    shape = plane_or_box(result, family(names[0]))
    if not shape:
        yield partial(_line, found, derivative, names)
        return
    spread = partial(at_nodes, parameters=names, shape=shape)
    shadowed = np.isfinite(found.sensitivity[row]).any()
    estimates = {"shadowing": (found.sensitivity, found.standard_error)} if shadowed else {}
    if found.checked[row].any():
        estimates = {"gradient": (found.gradient, found.gradient_error), **estimates}
    elif np.isfinite(found.difference[row]).any():
        estimates["brute force"] = (found.difference, found.difference_error)
    plane, where = shown_slice(spread((found.sensitivity if shadowed else found.gradient)[row]))
    for source, arrays in estimates.items():
        values, errors, disagree, rough = (
            spread(array[row])[plane] for array in (*arrays, found.disagree, found.rough))
        doubts = {"disagree": disagree, "rough": rough} if source == "gradient" else {}
        yield partial(_plane, f"{name}: {source}", where, values, errors, doubts,
                      domain_lengths(result, shape))


def _plane(title: str, where: str, values: Array, errors: Array, doubts: dict[str, Array],
           lengths: tuple[float, ...], axes: Axes) -> None:
    """An image has no error bars and no room for a legend, so its title and label stand in."""
    plot_plane(axes, values, signed_colors(largest(values)), lengths)
    size = min(7, 100 / max(values.shape))  # within a cell
    for (word, marked), marker, sign in zip(doubts.items(), "os", "○□"):
        if marked.any():
            axes.plot(*cell_centres(marked, lengths), marker, ms=size, mfc="none", mec="k",
                      mew=size / 9)
            axes.set_xlabel(f"{axes.get_xlabel()}     {sign} {word}")
    known = errors[np.isfinite(errors)]
    error = (f"error: median {np.median(known):.2g}, at most {known.max():.2g}" if known.size
             else "errors unknown")
    axes.set_title(literal("\n".join(filter(None, [title, where.lstrip(", "), error]))))


def _telling_nodes(found: Findings, derivative: Derivative) -> list[int]:
    """Of the nodes with a curve, the doubtful ones first, then those clearest of their error."""
    j, nodes, _ = derivative
    doubtful = (found.disagree | found.rough)[0, j]
    clarity = np.nan_to_num(abs(found.gradient[0, j]) / positive(found.gradient_error[0, j]))
    measured = [p for p in nodes if found.curve(0, j, p).offsets.size]
    return sorted(measured, key=lambda p: (not doubtful[p], -clarity[p]))[:_CURVES_OF_A_FIELD]


def _response(result: Result, found: Findings, j: int, p: int, axes: Axes) -> None:
    pair, curve = (0, j, p), found.curve(0, j, p)
    objective, parameter = result.objectives[j], result.parameters[p]
    value = dict(zip(result["/model/parameters"], result["/model/parameter_values"]))[parameter]
    gradient, error = found.gradient[pair], found.gradient_error[pair]
    shadowing = found.sensitivity[pair]
    # Not the run's own mean, which lies off the curve if all parameters moved. The nearest points
    # feel its curvature least, and those that agree with them lessen their noise.
    nearest = np.argsort(abs(curve.offsets))[:2]
    levels = curve.means - gradient * curve.offsets
    alike = abs(levels - levels[nearest].mean()) < 3 * curve.errors
    alike[nearest] = True
    level = levels[alike].mean()
    reach = 1.1 * abs(curve.offsets).max() * np.array([-1, 0, 1])
    plot_estimates(axes, value + curve.offsets, curve.means, curve.errors, color="k", zorder=3,
                   label="brute force")
    axes.plot(value + reach, level + gradient * reach, color=GRADIENT_COLOR, label="gradient")
    axes.fill_between(value + reach, level + (gradient - error) * reach,
                      level + (gradient + error) * reach, color=GRADIENT_COLOR, alpha=0.2, lw=0)
    if np.isfinite(shadowing):
        axes.plot(value + reach, level + shadowing * reach, "--", color=SHADOWING_COLOR,
                  label="shadowing")
    axes.set(xlabel=literal(parameter), ylabel=literal(f"⟨{objective}⟩"))
    axes.locator_params(axis="x", nbins=5)
    legend_on_top(axes, 3)
    words = ", ".join(filter(None, [found.verdict[pair], "rough" * bool(found.rough[pair])]))
    axes.set_title(literal(derivative_name(objective, parameter) + f": {words}" * bool(words)))


def _line(found: Findings, derivative: Derivative, names: list[str], axes: Axes) -> None:
    j, nodes, title = derivative
    row, numbers = (0, j, nodes), list(map(node_of, names))
    numbered = set(map(len, numbers)) == {1}
    places = np.ravel(numbers) if numbered else np.arange(len(nodes))
    bands = [("shadowing", found.sensitivity[row], found.standard_error[row], SHADOWING_COLOR)]
    if found.checked[row].any():
        bands += [("gradient", found.gradient[row], found.gradient_error[row], GRADIENT_COLOR)]
    bands = [band for band in bands if np.isfinite(band[1]).any()]
    crowded = len(nodes) > MOST_JOINED
    for name, values, _, color in bands:
        axes.plot(places, values, "." if crowded else ".-", color=color, lw=1, label=name,
                  **({"ms": 3, "mew": 0} if crowded else {}))
    if crowded:  # among so many errors, a few huge ones would flatten the values
        axes.margins(y=0.2)
        axes.set_ylim(axes.get_ylim())
    for _, values, errors, color in bands:
        axes.fill_between(places, values - errors, values + errors, color=color, alpha=0.2, lw=0)
    if found.checked[row].any():
        mark_doubts(axes, places, found.gradient[row], found.disagree[row], found.rough[row])
    elif np.isfinite(found.difference[row]).any():
        plot_estimates(axes, places, found.difference[row], found.difference_error[row],
                       color=GRADIENT_COLOR, label="brute force")
    count_along_x(axes, "node i" if numbered else "place in the list of parameters")
    legend_on_top(axes, 3)
    axes.set_title(literal(title))
