"""Steady states and cycles whose answers are known, and the test that a run has them exactly.

MSS_TEST_ROUNDS=100 draws that many members of each family.
"""
import os
from typing import NamedTuple

import numpy as np
import pytest

from conftest import flat, solve
from runs import write

drawn = pytest.mark.parametrize("seed", range(int(os.environ.get("MSS_TEST_ROUNDS", 4))))


class Orbit(NamedTuple):
    parameters: str
    equations: str
    objectives: str
    initial: str = ""
    means: tuple = ()
    slopes: tuple = ()  # of each objective in turn, by each parameter
    known_to: float = 1e-15  # as a share
    more: str = ""

    def write(self):
        text = "[parameters]; {}; [equations]; {}; [objectives]; {}; ".format(*self)
        start = f"[initial]; {self.initial}; " if self.initial else ""
        return write("a.ini", (text + start + self.more).replace("; ", "\n"))

    def check(self, *settings, sharp=1e-5):
        """The errors must cover the truth, and be below `sharp` of each number, or of 1 for a 0."""
        result = solve(self.write(), *settings)
        assert result["exact"], result["warnings"]
        found = np.array([*result["mean"].values(), *flat(result, "gradient")], float)
        errors = np.array([*result["mean_error"].values(), *flat(result, "gradient_error")], float)
        truth = np.array([*self.means, *self.slopes], float)
        assert found.shape == truth.shape
        for k, (value, error, right) in enumerate(zip(found, errors, truth)):
            told = f"number {k} is {value} +- {error}, for {right}"
            assert abs(value - right) <= 3 * error + self.known_to * abs(right), told
            assert error <= sharp * (abs(right) or 1), told
        assert np.array_equal(flat(result), flat(result, "gradient"))
        return result


def each(cases):
    return pytest.mark.parametrize("orbit", cases.values(), ids=cases)


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def values(**numbers):
    return "; ".join(f"{name} = {float(value)!r}" for name, value in numbers.items())


def slopes_at(mean, *point):
    """By a complex step, which has no rounding to speak of."""
    return tuple(np.imag(mean(*(point + step))) / 1e-100 for step in 1e-100j * np.eye(len(point)))
