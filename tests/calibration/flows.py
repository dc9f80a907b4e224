"""Measures again what data/published.json holds on the three spectral configs.

Each flow is written by hand in Fourier space, and stepped by RK4 with an integrating factor.
"""
import argparse
import json
from typing import Callable, NamedTuple

import numpy as np
from scipy import fft

KX, KY = np.meshgrid(fft.fftfreq(32, 1 / 32), fft.rfftfreq(32, 1 / 32), indexing="ij")
K2, KEPT = KX**2 + KY**2, (abs(KX) < 32 / 3) & (KY < 32 / 3)
INVERSE = -1 / np.where(K2 > 0, K2, np.inf)
K = 2 * np.pi / 60 * np.arange(49)


class Flow(NamedTuple):
    config: str
    shape: tuple  # of the state, with the fields first
    parameter: str
    value: float
    linear: Callable  # of the parameter
    rest: Callable  # of the amplitudes (replicas, fields, ...) and the parameter
    objectives: Callable  # of the amplitudes
    time_step: float
    horizon: float
    replicas: int
    step: float = 0.2

    @property
    def axes(self):
        return tuple(range(1 - len(self.shape), 0))


def advection(psi, q):
    u, v, qx, qy = fft.irfft2(1j * np.array([-KY * psi, KX * psi, KX * q, KY * q]))
    return KEPT * fft.rfft2(u * qx + v * qy)


def mean_product(a, b):
    return (fft.irfft2(a) * fft.irfft2(b)).mean((-2, -1))


def stream_functions(q):
    total, shear = INVERSE * (q[:, 0] + q[:, 1]), -(q[:, 0] - q[:, 1]) / (K2 + 36)
    return np.stack([total + shear, total - shear], 1) / 2


def layers_rest(q, drag):
    psi, current = stream_functions(q), np.reshape([0.2, -0.2], (2, 1, 1))
    friction = drag * np.reshape([0, 1], (2, 1, 1)) * K2 * psi
    return friction - advection(psi, q) - 1j * KX * (current * q + (2 + 36 * current) * psi)


def layers_objectives(q):
    psi = stream_functions(q)
    return {"heat_flux": mean_product(psi[:, 0], 1j * KX * psi[:, 1]) / 2,
            "energy": -mean_product(psi, q).sum(1) / 4}


FORCE = fft.rfft2(np.tile(-4 * np.cos(4 * 2 * np.pi * np.arange(32) / 32), (32, 1)))
FLOWS = {
    "Kolmogorov": Flow(
        "kolmogorov", (1, 32, 32), "drag", 0.1, lambda drag: -0.015 * K2 - drag,
        lambda w, _: FORCE - advection(INVERSE * w, w),
        lambda w: {"energy": -mean_product(INVERSE * w, w)[:, 0] / 2}, 0.0625, 600, 8),
    "Two layers": Flow("two_layer", (2, 32, 32), "drag", 0.5, lambda _: -2e-4 * K2**2, layers_rest,
                       layers_objectives, 0.0625, 200, 8),
    "Spectral KS": Flow(
        "ks_spectral", (1, 96), "nu", 1, lambda nu: K**2 - nu * K**4,
        lambda u, _: -0.5j * K * (np.arange(49) < 32) * fft.rfft(fft.irfft(u)**2),
        lambda u: {"variance": (fft.irfft(u)**2).mean((1, 2))}, 0.125, 2000, 32, step=0.05),
}


def path(flow, states, value, dt, steps):
    """The amplitudes after each step."""
    u, half = fft.rfftn(states, axes=flow.axes), np.exp(dt / 2 * flow.linear(value))
    for k in range(steps):
        if k % 32 == 0:  # rounding parts two conjugate modes, and an instability widens the gap
            u = fft.rfftn(fft.irfftn(u, axes=flow.axes), axes=flow.axes)
        a = flow.rest(u, value)
        b = flow.rest(half * (u + dt / 2 * a), value)
        c = flow.rest(half * u + dt / 2 * b, value)
        d = flow.rest(half * (half * u + dt * c), value)
        u = half * (half * (u + dt / 6 * a) + dt / 3 * (b + c)) + dt / 6 * d
        yield u


def replica_means(flow, value, seed):
    settling, apart = round(100 / flow.time_step), 4
    states = np.random.default_rng(seed).normal(size=(flow.replicas, *flow.shape))
    states -= states.mean(flow.axes, keepdims=True)
    steps = path(flow, states, value, flow.time_step,
                 settling + round(flow.horizon / flow.time_step))
    samples = [flow.objectives(u) for k, u in enumerate(steps) if k >= settling and k % apart == 0]
    return {name: np.mean([sample[name] for sample in samples], 0) for name in samples[0]}


def summary(values):
    error = values.std(ddof=1) / np.sqrt(len(values))
    return [float(f"{values.mean():.5g}"), float(f"{error:.2g}")]


def measure(flow):
    move = flow.step * flow.value
    below, centre, above = (replica_means(flow, flow.value + (k - 1) * move, k) for k in range(3))
    return {"step": flow.step, "mean": {name: summary(centre[name]) for name in centre},
            "slope": {name: {flow.parameter: summary((above[name] - below[name]) / (2 * move))}
                      for name in centre}}


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    for title, system in FLOWS.items():
        print(json.dumps({title: measure(system)}), flush=True)
