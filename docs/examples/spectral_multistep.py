"""Kuramoto-Sivashinsky on a ring of length 22, by a spectral code with a multistep scheme.

The state is complex. Its first row is the Fourier amplitudes, and its second is the nonlinear term
of the step before, which Adams-Bashforth remembers.

    PYTHONPATH=postprocess python3 docs/examples/spectral_multistep.py
"""
import numpy as np

import mss

DT, NODES = 0.1, 32
MODES = np.arange(1, NODES // 3 + 1)  # the mean stays 0, and the higher ones would alias
K = 2 * np.pi / 22 * MODES[:, None]  # the last axis is for the states of a batch


def nonlinear(u):
    values = np.fft.irfft(np.vstack([0 * u[0], u]), NODES, axis=0, norm="forward")
    return -0.5j * K * np.fft.rfft(values**2, axis=0, norm="forward")[MODES]


def step(state, s, n):
    """Crank-Nicolson for the linear part. No call starts with an Euler step of its own."""
    (u, before), variances = state, []
    half = DT / 2 * (K**2 - s["nu"] * K**4)
    for _ in range(n):
        now = nonlinear(u)
        u, before = ((1 + half) * u + DT * (1.5 * now - 0.5 * before)) / (1 - half), now
        variances.append(2 * (abs(u)**2).sum(axis=0))
    return [u, before], variances


def first_state():
    """With the present term in the place of the last one, the very first step is Euler's."""
    u = 0.3 * np.exp(1j * MODES[:, None]**2 - K)
    return np.array([u, nonlinear(u)])[..., 0]


if __name__ == "__main__":
    result = mss.shadow(step, first_state(), {"nu": 1.0}, objectives="variance", dt=DT,
                        batched=True, settings={"time.horizon": 2000})
    print(f"mean: {result.mean('variance'):.3f}")
    print(f"gradient: {result.gradient('variance', 'nu'):.2f} +- "
          f"{result.gradient_error('variance', 'nu'):.2f}")
