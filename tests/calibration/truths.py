"""Measure the true slopes of the calibration set by brute force, without mss.

usage: python3 tests/calibration/truths.py [NAME ...]

Measures the named systems of data/calibration/systems, or all of them, and updates
data/calibration/truths.json. data/README.md describes the method and the file.
"""
import itertools
import json
import math
import sys
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np

import large
from replicas import REPLICAS, Integrator, average
from translate import System

DATA = Path(__file__).resolve().parents[2] / "data" / "calibration"
STEPS = (0.005, 0.01, 0.02, 0.04, 0.08)
CORE = (0.01, 0.02, 0.04)
LOCAL_ERROR = 1e-6  # of one RK4 step, relative to the spread of each variable
SETTLE = 2**13  # RK4 steps, at least, between a change of parameter and the average
WORK = 3e6  # RK4 steps of one replica in the first round, times Integrator.cost
RUNAWAY = 100  # a mean this many times the base one is a blow-up too slow to overflow
CYCLE_STEPS = 2**16
MAX_ROUNDS = 4  # each is three times as long as all before it
# Rare excursions make up much of these means, so they are taken over so many times the length.
LONGER_MEANS = {"charney_devore": 32, "chua": 32, "sprott_b": 32}

METHOD = (
    "Central difference quotients of windowed long-time means, from 64 independent replicas a "
    "side, integrated by fixed-step RK4 without mss. Steps are relative and errors are standard "
    "errors. A pair is rough if two quotients at steps of 0.5% to 4% differ by more than 30% of "
    "the larger plus 3 errors. Otherwise it is smooth if those at 1%, 2% and 4% each have an "
    "error of at most 5% and any two agree within 15% or 2 errors. Otherwise it is unclear. "
    "tests/calibration/truths.py applies this rule. The slopes of the large systems are "
    "extrapolated to a step of zero by tests/calibration/large.py. data/README.md gives the "
    "details.")


def sample(integrator, state, step):
    """States from along the replicas' trajectories, side by side."""
    states = [state]
    for _ in range(63):
        states.append(integrator.advance(states[-1], step, 101)[0])
    return np.hstack(states)


def accurate_step(integrator, states):
    """The largest step, in half octaves, that two half steps reproduce from these states."""
    if not np.isfinite(states).all():
        raise ArithmeticError("the trajectory blows up")
    for step in 2.0 ** np.arange(1, -20, -0.5):
        gap = integrator.advance(states, step, 1)[0] - integrator.advance(states, step / 2, 2)[0]
        if (np.sqrt((gap**2).mean(axis=1)) < LOCAL_ERROR * states.std(axis=1)).all():
            return step
    raise ArithmeticError("no step is accurate, so the trajectory may have come to rest")


def reach_attractor(integrator, random):
    """Independent states on the attractor, and an RK4 step that suits it."""
    system = integrator.system
    state = random.standard_normal((len(system.state), REPLICAS))
    if system.initial:
        start = np.array(system.initial)[:, None]
        state = start + 1e-4 * (np.abs(start) + 1e-2) * state
    step = 2.0**-11
    for steps in (2**15, 2**14, 2**16):
        state = integrator.advance(state, step, steps)[0]
        step = min(16 * step, accurate_step(integrator, sample(integrator, state, step)))
    return state, step


def is_chaotic(integrator, state, step, random):
    """Whether most replicas part from a twin that starts very near."""
    size = np.abs(sample(integrator, state, step)).mean(axis=1, keepdims=True)
    twins = state + 1e-10 * size * random.standard_normal(state.shape)
    a, b = (integrator.advance(u, step, 2**16)[0] for u in (state, twins))
    return np.median((np.abs(a - b) / size).max(axis=0)) > 1e-4


def check_by_halving(integrator, state, step, steps):
    """A step whose means half of it confirms, and their largest relative shift."""
    for _ in range(4):
        a, a_error = average(integrator.advance(state, step, steps)[1])
        b, b_error = average(integrator.advance(state, step / 2, 2 * steps)[1])
        if (np.abs(a - b) <= 3 * np.hypot(a_error, b_error) + 1e-5 * np.abs(b)).all():
            return step, np.abs(a / b - 1).max()
        step /= 2
    raise ArithmeticError("the means do not settle as the step is halved")


class Side:
    """The replicas at one value of a parameter. `means` is None once any blows up or rests."""

    def __init__(self, integrator, state, step, changes):
        self.integrator, self.state, self.step, self.changes = integrator, state, step, changes
        self.rest = 1e-7 * np.median(self.motion({}))
        self.means, self.steps = 0.0, 0

    def motion(self, changes):
        later = self.integrator.advance(self.state, self.step, 17, changes)[0]
        return np.abs(later - self.state).max(axis=0)

    def run(self, steps):
        self.state, means = self.integrator.advance(self.state, self.step, steps, self.changes)
        if not (np.isfinite(means).all() and (self.motion(self.changes) > self.rest).all()):
            self.means = None
        return means

    def extend(self, steps):
        """Settle, and then add this many steps to the average."""
        if self.means is not None:
            self.run(max(SETTLE, steps // 8))
        if self.means is not None:
            means = self.run(steps)
        if self.means is not None:
            self.means = (self.steps * self.means + steps * means) / (self.steps + steps)
            self.steps += steps


def quotient(step, value, below, above, objective):
    if below.means is None or above.means is None:
        return {"step": step, "slope": None, "error": None}
    (a, a_error), (b, b_error) = average(below.means[objective]), average(above.means[objective])
    width = 2 * step * value
    return {"step": step, "slope": (b - a) / width,
            "error": math.hypot(a_error, b_error) / abs(width)}


def usable(quotients, steps):
    return [(q["slope"], q["error"]) for q in quotients
            if q["step"] in steps and q["slope"] is not None]


def differences(values):
    """For every two quotients: their difference, the larger size, and the difference's error."""
    return [(abs(a - b), max(abs(a), abs(b)), math.hypot(a_error, b_error))
            for (a, a_error), (b, b_error) in itertools.combinations(values, 2)]


def classify(quotients):
    if any(gap > 0.3 * size + 3 * error
           for gap, size, error in differences(usable(quotients, STEPS[:4]))):
        return "rough"
    core = usable(quotients, CORE)
    known = len(core) == len(CORE) and all(error <= 0.05 * abs(slope) for slope, error in core)
    agree = all(gap <= max(0.15 * size, 2 * error) for gap, size, error in differences(core))
    return "smooth" if known and agree else "unclear"


def best_slope(quotients, chaotic):
    """The derivative of a smooth pair, with an error that includes the spread between steps."""
    slopes, errors = np.array(usable(quotients, STEPS[:4])).T
    if not chaotic:
        limits = (4 * slopes[:2] - slopes[1:3]) / 3  # Richardson: the step's square cancels
        return limits[0], math.hypot(limits[0] - limits[1], errors[0], 1e-4 * limits[0])
    # The floor keeps the largest step, which is the most precise and most biased, from ruling.
    weights = 1 / (errors**2 + (0.01 * slopes[-1])**2)
    weights /= weights.sum()
    slope = weights @ slopes
    spread = np.sqrt(((slopes[-len(CORE):] - slope)**2).mean())
    return slope, math.hypot(np.linalg.norm(weights * errors), spread)


def summarise(system, base, sides, chaotic):
    if base.means is None:
        raise ArithmeticError("the trajectory blows up or comes to rest")
    for side in sides.values():
        if side.means is not None and (np.abs(side.means).max(axis=1)
                                       > RUNAWAY * np.abs(base.means).max(axis=1)).any():
            side.means = None
    pairs = []
    for (k, objective), name in itertools.product(enumerate(system.objectives), system.varied):
        value = system.parameters[name]
        quotients = [quotient(s, value, sides[name, -s], sides[name, s], k) for s in STEPS]
        label = classify(quotients)
        slope, slope_error = best_slope(quotients, chaotic) if label == "smooth" else (None, None)
        mean, mean_error = average(base.means[k])
        pairs.append({"objective": objective, "parameter": name, "value": value, "mean": mean,
                      "mean_error": mean_error, "quotients": quotients, "class": label,
                      "slope": slope, "slope_error": slope_error})
    return pairs


def worth_extending(pair, rounds_left):
    """Whether the pair's errors are large, and the rounds left could bring them under 5%."""
    core = usable(pair["quotients"], CORE)
    if pair["class"] == "rough" or len(core) < len(CORE):
        return False
    noise = core[0][1] / abs(core[-1][0])
    return (0.02 if rounds_left > 1 else 0.04) < noise < 0.05 * 2**rounds_left


def measure(name, folder):
    config = DATA / "systems" / f"{name}.ini"
    random = np.random.default_rng(zlib.crc32(name.encode()))
    if name in large.PLANS:
        return large.measure(config, large.PLANS[name], folder, random)
    system = System(config)
    integrator = Integrator(system, folder / name)
    state, step = reach_attractor(integrator, random)
    chaotic = is_chaotic(integrator, state, step, random)
    steps = max(2 * SETTLE, int(WORK / integrator.cost)) if chaotic else CYCLE_STEPS
    step, shift = check_by_halving(integrator, state, step, 4 * steps if chaotic else steps)

    base = Side(integrator, state, step, {})
    sides = {(p, sign * s): Side(integrator, state, step,
                                 {p: system.parameters[p] * (1 + sign * s)})
             for p in system.varied for s in STEPS for sign in (-1, 1)}
    for rounds_left in reversed(range(MAX_ROUNDS)):
        for side in (base, *sides.values()):
            side.extend(steps)
        pairs = summarise(system, base, sides, chaotic)
        if not chaotic or not any(worth_extending(pair, rounds_left) for pair in pairs):
            break
        steps = 3 * base.steps
    time_per_side = REPLICAS * base.steps * step
    if name in LONGER_MEANS:
        base.extend((LONGER_MEANS[name] - 1) * base.steps)
        pairs = summarise(system, base, sides, chaotic)
    return {"kind": "chaotic" if chaotic else "cycle", "half": None, "rk4_step": step,
            "halving_shift": shift, "time_per_side": time_per_side, "pairs": pairs}


def save(path, systems):
    systems = dict(sorted(systems.items()))
    for kind in ("chaotic", "cycle", "large"):
        members = [entry for entry in systems.values() if entry["kind"] == kind]
        for entry, half in zip(members, itertools.cycle(("design", "test"))):
            entry["half"] = half
    rounded = json.loads(json.dumps(systems), parse_float=lambda word: float(f"{float(word):.9g}"))
    text = json.dumps({"method": METHOD, "systems": rounded}, indent=1, allow_nan=False)
    path.write_text(text + "\n")


def main(names):
    present = sorted(path.stem for path in (DATA / "systems").glob("*.ini"))
    if set(names) - set(present):
        sys.exit(f"no such system: {', '.join(sorted(set(names) - set(present)))}\n\n{__doc__}")
    path = DATA / "truths.json"
    stored = json.loads(path.read_text())["systems"] if path.exists() else {}
    systems = {name: entry for name, entry in stored.items() if name in present}
    failed = False
    with tempfile.TemporaryDirectory() as folder, np.errstate(all="ignore"):
        for name in names or present:
            start = time.process_time()
            try:
                entry = systems[name] = measure(name, Path(folder))
            except (ArithmeticError, ValueError) as error:
                print(f"{name}: {error}", file=sys.stderr)
                systems.pop(name, None)
                failed = True
            else:
                print(f"{name:22} {entry['kind']:8} {time.process_time() - start:5.1f} s ",
                      *(pair["class"] for pair in entry["pairs"]), flush=True)
            save(path, systems)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
