"""The report's words: its heading, its notes and its warnings."""
from __future__ import annotations

from collections import Counter

import numpy as np

from ..layout import family
from ..result import Result
from .findings import Findings

_MOST_PARAMETERS = 12
_MOST_WARNINGS = 6
_RUN_STATUSES = ("pending", "done", "failed", "unconverged")  # by their codes in /study/status
_MOTIONS = {
    "steady": "a steady state", "cycle": "a cycle", "torus": "a torus", "chaotic": "chaotic",
    "driven": "driven by its forcing", "neutral": "neutral, neither chaotic nor attracting",
    "noisy": "driven by noise", "mixed": "mixed, as the members end in different kinds",
    "regular": "regular; it looks steady or periodic, but Newton's method has not shown that",
}


def is_map(result: Result) -> bool:
    return bool(result.get("/model/discrete", 0))


def time_label(result: Result) -> str:
    return "iteration" if is_map(result) else "time"


def is_steady(result: Result) -> bool:
    """A checkpoint knows this before it has a motion."""
    return "/trajectory/steady" in result or str(result.get("/result/motion")) == "steady"


def heading(result: Result) -> str:
    """What was run, and how far it has come."""
    names, values = result["/model/parameters"], result["/model/parameter_values"]
    swept = result.swept
    fixed = [f"{name} = {value:g}" for name, value in zip(names, values)
             if name == family(name) and name not in swept]
    facts = [", ".join([str(result["/model/name"]), *fixed[:_MOST_PARAMETERS]])]
    if "/trajectory/segment" in result and len(result.get("/trajectory/time", ())) > 1:
        count, length = int(result["/trajectory/segment_count"]), result["/trajectory/segment"]
        span = (_counted(round(count * float(length)), "iteration") if is_map(result)
                else f"T = {count * length:g}")
        facts.append(f"{span} in {_counted(count, 'segment')}")
    if np.isfinite(result.get("/result/gamma", np.nan)) and not _is_only_exact(result):
        facts.append(f"γ = {result['/result/gamma']:g}")
    return "  ·  ".join([*facts, _progress(result)])


def motion(result: Result) -> list[str]:
    """The heading's second line, if the file knows its motion."""
    kinds = result.motion
    if isinstance(kinds, np.ndarray):
        counts = Counter(kind for kind in kinds if kind != "unknown")
        words = ", ".join(f"{kind} at {_counted(count, 'point')}" for kind, count in counts.items())
    else:
        kind = kinds or ("steady" if is_steady(result) else "unknown")
        words = "" if kind == "unknown" else _MOTIONS.get(kind, kind)
        if not result.swept and np.isfinite(result.period):
            words += f", with the period {result.period:.9g}"
    return ["  ·  ".join([f"Motion: {words}", *_neutrals(result)])] if words else []


def _neutrals(result: Result) -> list[str]:
    flow, symmetries, conserved = map(int, result.get("/sweeps/neutral", (0, 0, 0)))
    # The file counts the clocks among the other neutral directions.
    clocks = "/model/clocks" in result
    source = "a symmetry, a torus or the forcing" if clocks else "a symmetry or a torus"
    projected = (["the direction of the flow"] * flow
                 + [f"{_counted(symmetries, 'direction')} of {source}"] * (symmetries > 0))
    quantity = ("conserved quantity" + " or clock" * clocks if conserved == 1
                else "conserved quantities" + " or clocks" * clocks)
    return ([f"projected out: {' and '.join(projected)}"] * bool(projected)
            + [f"held: {conserved} {quantity}"] * (conserved > 0))


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _method(result: Result) -> str:
    name = str(result["/solver/method"])
    if name == "nilss":
        return f"NILSS with {_counted(int(result.get('/nilss/modes', 0)), 'mode')}"
    iterations = result["/solver/residuals"].shape[1] - 1
    return {"direct": "direct solve", "lss": "LSS"}.get(
        name, _counted(iterations, "solver " * is_map(result) + "iteration"))


def _is_only_exact(result: Result) -> bool:
    return (result.exact is True and "/solver/residuals" not in result
            and not np.isfinite(Findings(result).sensitivity).any())


def _progress(result: Result) -> str:
    if "/study/status" in result:
        codes = result["/study/status"]
        counts = [f"{np.sum(codes == code)} {status}" for code, status in enumerate(_RUN_STATUSES)
                  if code in codes]
        unfinished = "NOT FINISHED: " * bool(result.cut_short.any())
        return f"{unfinished}{_counted(codes.size, 'run')}: {', '.join(counts)}"
    if result.cut_short.any():
        return "NOT FINISHED: the best answer so far"
    if _is_only_exact(result):
        return "solved exactly"
    if "/result/gradient" in result and np.isnan(result["/result/sensitivity"]).all():
        return "brute force without shadowing"
    if "/solver/residuals" in result:
        residuals = result["/solver/residuals"]
        verdict = "" if result.converged else "NOT FINISHED: "
        return f"{verdict}{_method(result)}, residual {residuals[:, -1].max():.1e}"
    if "/lyapunov/exponents" in result:
        return "no sensitivities"
    stage = "before the solve" if "/trajectory/states" in result else "in the spin-up"
    return f"NOT FINISHED: {stage}"


def exponents(result: Result) -> list[str]:
    if "/lyapunov/exponents" not in result:
        return []
    found, dimension = result["/lyapunov/exponents"], result["/lyapunov/kaplan_yorke"]
    leading = ", ".join(f"{exponent:.4g}".replace("inf", "∞") for exponent in found[:3])
    count = int(result["/lyapunov/positive"])
    more_may_follow = count == len(found) and not dimension >= 0
    return [f"Leading Lyapunov exponents{', per iteration' * is_map(result)}: {leading}. "
            f"Positive: {'at least ' * more_may_follow}{count}."
            + (f" Kaplan–Yorke dimension: {dimension:.4g}." if dimension >= 0 else "")]


def warnings(result: Result) -> list[str]:
    found = result.warnings
    more = len(found) - _MOST_WARNINGS
    return ([f"Warning: {text}" for text in found[:_MOST_WARNINGS]]
            + [f"… more warnings in the file: {more}"] * (more > 0))
