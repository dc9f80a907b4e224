"""The true means and slopes of the large systems, whose means are smooth enough to extrapolate."""
import math
from typing import NamedTuple

import numpy as np

from replicas import Integrator, average
from translate import Grid

REPLICAS = 32
SHARES = (0.25, 0.5, 0.75, 1)  # of a parameter's widest step


class Plan(NamedTuple):
    time_step: float
    settle: float  # the time between a change of parameter and the average
    horizon: float  # of one replica
    widest: dict  # for each parameter, the largest relative step


PLANS = {
    "damped_ks_ring": Plan(0.1, 500, 2e4, {"nu": 0.12, "drag": 0.4}),
    "diffusive_brusselator": Plan(0.05, 500, 1.5e4, {"a": 0.016, "b": 0.024}),
    "henon_lattice": Plan(1, 2000, 1e6, {"a": 0.008, "b": 0.024}),
    "ks_plane": Plan(0.04, 200, 3e3, {"nu": 0.12, "drag": 0.4}),
    "labyrinth_ring": Plan(0.25, 300, 4e4, {"b": 0.2, "k": 0.4}),
    "lorenz_ring_64": Plan(0.01, 50, 3e3, {"rho": 0.12, "k": 0.3}),
    "rate_network": Plan(0.25, 200, 1e4, {"g": 0.16, "bias": 0.4}),
    "ricker_lattice": Plan(1, 2000, 1e5, {"r": 0.04, "e": 0.1}),
}


def means_at(integrator, state, plan, changes):
    """Each objective's mean and its error."""
    settle, steps = (round(time / plan.time_step) for time in (plan.settle, plan.horizon))
    state = integrator.advance(state, plan.time_step, settle, changes)[0]
    state, means = integrator.advance(state, plan.time_step, steps, changes)
    if not np.isfinite(means).all() or not is_chaotic(integrator, state, plan, changes):
        raise ArithmeticError(f"a replica blows up or is not chaotic at {changes or 'the base'}")
    return average(means)


def is_chaotic(integrator, state, plan, changes):
    """Whether every replica parts from a twin, within the time that it is given to settle."""
    twins = state * (1 + 1e-10 * np.cos(np.arange(len(state))**2)[:, None])
    a, b = (integrator.advance(u, plan.time_step, round(plan.settle / plan.time_step), changes)[0]
            for u in (state, twins))
    return (np.abs(a - b).max(axis=0) > 1e-7 * np.abs(state).max(axis=0)).all()


def quotient(integrator, state, plan, parameter, step):
    """Each objective's central difference quotient and its error."""
    value = integrator.system.parameters[parameter]
    (a, a_error), (b, b_error) = (
        means_at(integrator, state, plan, {parameter: value * (1 + move)})
        for move in (-step, step))
    return (b - a) / (2 * step * value), np.hypot(a_error, b_error) / abs(2 * step * value)


def intercept(slopes, errors, terms):
    """The value at zero, and its error, of a polynomial in the step's square that fits."""
    powers = np.vander(np.square(SHARES), terms, increasing=True) / errors[:, None]
    covariance = np.linalg.inv(powers.T @ powers)
    return covariance[0] @ powers.T @ (slopes / errors), math.sqrt(covariance[0, 0])


def extrapolate(slopes, errors):
    """The quotient at a step of zero, by a line in the step's square. Its error counts the noise,
    and how far a term in the fourth power would move it."""
    (slope, error), (curved, _) = intercept(slopes, errors, 2), intercept(slopes, errors, 3)
    return slope, math.hypot(error, curved - slope)


def slopes_by(integrator, state, plan, parameter):
    """For each objective, what truths.json says of its slope."""
    steps = [share * plan.widest[parameter] for share in SHARES]
    found = np.array([quotient(integrator, state, plan, parameter, step) for step in steps])
    halved = found[-1, 0]
    if not integrator.system.is_map:
        finer = plan._replace(time_step=plan.time_step / 2, horizon=plan.horizon / 2)
        halved = quotient(integrator, state, finer, parameter, steps[-1])[0]
    for (slopes, errors), shift in zip(found.transpose(2, 1, 0), halved - found[-1, 0]):
        slope, error = extrapolate(slopes, errors)
        error = math.hypot(error, shift)
        smooth = error <= 0.03 * abs(slope)
        yield {"quotients": [{"step": step, "slope": a, "error": b}
                             for step, a, b in zip(steps, slopes, errors)],
               "class": "smooth" if smooth else "unclear",
               "slope": slope if smooth else None, "slope_error": error if smooth else None}


def measure(config, plan, folder, random):
    system = Grid(config)
    integrator = Integrator(system, folder / config.stem, lanes=8)
    state = integrator.advance(system.start(random, REPLICAS), plan.time_step / 2,
                               round(2 * plan.settle / plan.time_step))[0]
    coarse, errors = means, _ = means_at(integrator, state, plan, {})
    if not system.is_map:
        finer = plan._replace(time_step=plan.time_step / 2)
        means, errors = means_at(integrator, state, finer, {})
        errors = np.hypot(errors, (means - coarse) / 15)  # what RK4 leaves of the step's effect
    pairs = [{"objective": objective, "parameter": name, "value": system.parameters[name],
              "mean": mean, "mean_error": error, **slope}
             for name in system.varied
             for objective, mean, error, slope in zip(system.objectives, means, errors,
                                                      slopes_by(integrator, state, plan, name))]
    return {"kind": "large", "half": None, "rk4_step": None if system.is_map else plan.time_step,
            "halving_shift": np.abs(coarse / means - 1).max(),
            "time_per_side": REPLICAS * plan.horizon, "pairs": pairs}
