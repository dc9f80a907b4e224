"""An answer does not depend on units, offsets, the unit of time or the order of the equations."""
import random
import re

import pytest
from conftest import NO_CHECK, SANITIZED, SHADOWING, solve
from kinds import within_its_error
from runs import write

# The equations, a start, s, the objective, and its sensitivity to s with the error that is allowed.
# That of Lorenz includes the bias of shadowing, and the others are the slopes.
SYSTEMS = {
    "lorenz": ({"x": "10*(y - x)", "y": "x*(s - z) - y", "z": "x*y - 8/3*z"}, [1, 1, 20], 28,
               "z", 1.017, 0.02),
    "van-der-pol": ({"x": "y", "y": "-x + s*(1 - x^2)*y"}, [2, 0], 1, "y^2", 0.11140, 0.005),
    # The mean of x^2 is s^2/4. The phase grows for ever, and w comes to rest.
    "driven": ({"x": "-x + s*cos(p) + w", "p": "1", "w": "-2*w"}, [0, 0, 1], 3, "x^2", 1.5, 0.015)}


def disguised(name, seeded, changes):
    equations, start, value, objective = SYSTEMS[name][:4]
    units = {v: 10 ** seeded.uniform(-7, 7) if "units" in changes else 1 for v in equations}
    offsets = {v: seeded.choice([-1, 1]) * 10 ** seeded.uniform(1, 5.5) if "offsets" in changes
               else 0 for v in equations}
    time = 10 ** seeded.uniform(-9, 9) if "time" in changes else 1
    order = seeded.sample(list(equations), len(equations)) if "order" in changes else [*equations]

    def plain(text):
        return re.sub(r"\b[xyzpw]\b", lambda v: f"({v[0]}/{units[v[0]]!r} - ({offsets[v[0]]!r}))",
                      text)
    first = dict(zip(equations, start))
    return write("a.ini", "\n".join([
        f"[parameters]\ns = {value}\n[equations]",
        *(f"{v}' = {units[v] / time!r}*({plain(equations[v])})" for v in order),
        f"[objectives]\nJ = {plain(objective)}\n[time]",
        "initial = " + " ".join(repr((first[v] + offsets[v]) * units[v]) for v in order)])), time


@pytest.mark.parametrize("changes", ["units offsets time order"] if SANITIZED else [
    "units", "offsets", "time", "order", "units offsets time order"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_sensitivity(name, changes):
    seeded = random.Random(name + changes)
    for _ in range(1 if SANITIZED else 2):
        config, time = disguised(name, seeded, changes)
        result = solve(config, NO_CHECK, SHADOWING,
                       *[f"time.horizon={2000 * time}"] * (name == "lorenz"))
        slope, allowed = SYSTEMS[name][4:]
        assert result["sensitivity"]["J"]["s"] == pytest.approx(slope, abs=allowed)
        assert name == "lorenz" or within_its_error(result, slope)
        assert result["warnings"] == [] and result["steps"] < 400


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_gradient(name):
    config, _ = disguised(name, random.Random(name), "units offsets time order")
    result = solve(config)
    truth = {"lorenz": 1.003, "van-der-pol": 0.11139845, "driven": 1.5}[name]
    error = result["gradient_error"]["J"]["s"] + 5e-9
    assert result["exact"] == (name != "lorenz")
    assert abs(result["gradient"]["J"]["s"] - truth) < 3 * error < 0.06 * truth


def test_the_other_commands():
    config, time = disguised("lorenz", random.Random(1), "units offsets time order")
    exponents = solve("lyapunov", config)["exponents"]
    assert [x * time for x in exponents] == pytest.approx([0.906, 0, -14.572], abs=0.02)
    verified = solve("verify", config, f"verify.horizon={1000 * time}")
    assert verified["finite_difference"]["J"]["s"] == pytest.approx(1.003, abs=0.02)
    assert {check["passed"] for check in solve("check", config)["checks"]} == {True}
