"""Whether the state moves, and how its time is counted."""
from __future__ import annotations

from ..result import Result


def is_map(result: Result) -> bool:
    return bool(result.get("/model/discrete", 0))


def time_label(result: Result) -> str:
    return "iteration" if is_map(result) else "time"


def is_steady(result: Result) -> bool:
    """A checkpoint knows this before it has a motion."""
    return "/trajectory/steady" in result or str(result.get("/result/motion")) == "steady"
