"""The report's words: its heading, its table and its warnings."""
from __future__ import annotations

from itertools import product
from typing import Iterator

import numpy as np

from ..result import Result, family
from .panel import MOST_SHOWN, derivative_name, derivatives

_MOST_ROWS = 12
_MOST_WARNINGS = 6
_RUN_STATUSES = ("pending", "done", "failed", "unconverged")  # by their codes in /study/status


def heading(result: Result) -> str:
    """What was run, and how far it has come."""
    names, values = result["/model/parameters"], result["/model/parameter_values"]
    swept = result.swept
    fixed = [f"{name} = {value:g}" for name, value in zip(names, values)
             if name == family(name) and name not in swept]
    facts = [", ".join([str(result["/model/name"]), *fixed[:2 * MOST_SHOWN]])]
    if "/trajectory/segment" in result and len(result.get("/trajectory/time", ())) > 1:
        count, length = int(result["/trajectory/segment_count"]), result["/trajectory/segment"]
        facts.append(f"T = {count * length:g} in {_counted(count, 'segment')}")
    if "/result/gamma" in result and np.isfinite(result["/result/gamma"]):
        facts.append(f"γ = {result['/result/gamma']:g}")
    return "  ·  ".join([*facts, _progress(result)])


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _progress(result: Result) -> str:
    if "/study/status" in result:
        codes = result["/study/status"]
        counts = [f"{np.sum(codes == code)} {status}" for code, status in enumerate(_RUN_STATUSES)
                  if code in codes]
        return f"{_counted(codes.size, 'run')}: {', '.join(counts)}"
    if "/solver/residuals" in result:
        residuals = result["/solver/residuals"]
        method = ("direct solve" if result["/solver/method"] == "direct"
                  else _counted(residuals.shape[1] - 1, "iteration"))
        verdict = "" if result.converged else "NOT FINISHED: "
        return f"{verdict}{method}, residual {residuals[:, -1].max():.1e}"
    if "/lyapunov/exponents" in result:
        return "no sensitivities"
    stage = "before the solve" if "/trajectory/states" in result else "in the spin-up"
    return f"NOT FINISHED: {stage}"


def table(result: Result) -> list[str]:
    """The sensitivities, in columns for a font of fixed width."""
    rows = list(_rows(result))
    if not rows:
        return []
    titles = [*result.swept, "derivative", "mean", "sensitivity"]
    titles += ["brute force", "verdict"] * ("/verify/verdict" in result)
    cells = [titles, *rows[:_MOST_ROWS]]
    widths = [max(map(len, column)) for column in zip(*cells)]
    lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return lines + _more(len(rows) - _MOST_ROWS, "rows")


def _rows(result: Result) -> Iterator[list[str]]:
    swept = result.swept
    group = "/points" if swept else "/result"
    if f"{group}/sensitivity" not in result:
        return
    objectives, parameters = result.objectives, result.parameters
    means = result[f"{group}/mean"].reshape(-1, len(objectives))
    values, errors = (result[f"{group}/{name}"].reshape(*means.shape, len(parameters))
                      for name in ("sensitivity", "standard_error"))
    for point, j, p in product(*map(range, values.shape)):
        if np.isfinite(means[point, j]):
            yield [*(f"{column[point]:g}" for column in swept.values()),
                   derivative_name(objectives[j], parameters[p]), f"{means[point, j]: .6g}",
                   _estimate(values[point, j, p], errors[point, j, p]), *_check(result, j, p)]


def _check(result: Result, j: int, p: int) -> list[str]:
    if "/verify/verdict" not in result:
        return []
    brute = result["/verify/finite_difference"]
    return [_estimate(brute[j, p], result["/verify/finite_difference_error"][j, p]),
            str(result["/verify/verdict"].reshape(brute.shape)[j, p])]


def _estimate(value: float, error: float) -> str:
    return f"{value: .5g} ± {error:.2g}" if np.isfinite(error) else f"{value: .5g}"


def notes(result: Result) -> list[str]:
    found = []
    if next(_rows(result), None):
        found.append("± is one standard error of sampling, and excludes the method's bias.")
        if len(derivatives(result)) > MOST_SHOWN:
            found.append(f"The plots show the first {MOST_SHOWN} derivatives.")
    if "/lyapunov/exponents" in result:
        leading = ", ".join(f"{exponent:.4g}" for exponent in result["/lyapunov/exponents"][:3])
        dimension = result["/lyapunov/kaplan_yorke"]
        found.append(f"Leading Lyapunov exponents: {leading}. "
                     f"Positive: {result['/lyapunov/positive']}."
                     + (f" Kaplan–Yorke dimension: {dimension:.4g}." if dimension >= 0 else ""))
    return found


def warnings(result: Result) -> list[str]:
    found = result.warnings
    return ([f"Warning: {text}" for text in found[:_MOST_WARNINGS]]
            + _more(len(found) - _MOST_WARNINGS, "warnings"))


def _more(count: int, things: str) -> list[str]:
    return [f"… more {things} in the file: {count}"] if count > 0 else []
