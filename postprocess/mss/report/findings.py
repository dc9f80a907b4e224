"""A file's answers and checks in one shape, whichever release or kind of run wrote it."""
from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..result import Array, Result

_SMOOTH = 3  # the first code of /quick/outcome and /verify/outcome that comes with a slope
_OF_PERIOD = 15  # the code of /orbit/outcome for an objective that rests on the period


class Curve(NamedTuple):
    """The means that brute force measured, at offsets from the parameter's value."""
    offsets: Array
    means: Array
    errors: Array


class Findings:
    """Arrays by point, objective and parameter. A run that is no sweep has one point."""

    def __init__(self, result: Result) -> None:
        self._result = result
        group = "/points" if result.swept else "/result"
        points = len(result["/study/values"]) if result.swept else 1
        self._shape = (points, len(result.objectives), len(result.parameters))
        self.has_gradients = f"{group}/gradient" in result
        self.mean = self._read(f"{group}/mean", axes=2)
        self.mean_error = self._read(f"{group}/mean_error", axes=2)
        self.solved = np.broadcast_to(np.isfinite(self.mean)[..., None], self._shape)
        self.cut_short = np.broadcast_to(result.cut_short.reshape(-1, 1, 1), self._shape)
        self.gradient = self._read(f"{group}/gradient")
        self.gradient_error = self._read(f"{group}/gradient_error")
        self.exact = np.reshape(result.exact, (-1, 1, 1)) & self.solved
        # These are shadowing's alone. The file repeats an exact gradient in them.
        sensitivity = self._read(f"{group}/sensitivity")
        repeated = self.exact & (sensitivity == self.gradient)
        self.sensitivity = np.where(repeated, np.nan, sensitivity)
        self.standard_error = np.where(repeated, np.nan, self._read(f"{group}/standard_error"))
        self.step = self._read(f"{group}/gradient_step")
        self.rough = self._read(f"{group}/rough") == 1
        verdicts = self._read(f"{group if self.has_gradients else '/verify'}/verdict", "")
        self.verdict = np.where(repeated | (verdicts == "undecided"), "", verdicts)
        self.disagree = self.verdict == "disagree"
        # Only the orbit knows the period, so nothing else says anything of these.
        outcomes = result.get("/orbit/outcome", np.zeros((points, 1, *self._shape[1:])))
        self.of_period = (outcomes == _OF_PERIOD).any(axis=1)
        self.difference, self.difference_error = (
            np.where(self.of_period, np.nan, self._read(f"/verify/{name}"))
            for name in ("finite_difference", "finite_difference_error"))
        self._verified = self._read("/verify/outcome", 0) >= _SMOOTH
        quick = self._read("/quick/outcome", 0) >= _SMOOTH
        self._measured = (self._verified | quick) & ~self.of_period
        self.checked = self._measured | self.exact

    def curve(self, point: int, j: int, p: int) -> Curve:
        """Empty if nothing was measured. As in the gradient, `mss verify` has the say."""
        if not self._measured[point, j, p]:
            return Curve(*np.empty((3, 0)))
        group = "/verify" if self._verified[point, j, p] else "/quick"
        offsets, means, errors = (self._result[f"{group}/response/{name}"]
                                  for name in ("offset", "mean", "mean_error"))
        if self._result.swept:
            offsets, means, errors = offsets[point], means[point], errors[point]
        known = np.isfinite(offsets[p]) & np.isfinite(means[j, p])
        return Curve(offsets[p, known], means[j, p, known], errors[j, p, known])

    def _read(self, path: str, absent: object = np.nan, axes: int = 3) -> Array:
        shape = self._shape[:axes]
        return self._result.get(path, np.full(shape, absent)).reshape(shape)
