"""What a user would write in place of mss: a batched central difference in single precision.

It is handed good steps in the parameter and in time, and does not count their bias. It prints the
slope, its error and the processor seconds, without those of starting and compiling.

usage: jax_peer.py lorenz|ks|ring|kolmogorov
"""
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np


def measure(step, objective, states, value, move, steps, batches):
    """Replicas lie below and above the value in turn, and the first batch settles them."""
    parameters = jnp.float32(value + move * np.resize([-1, 1], len(objective(states))))

    def advance(u, _):
        u = step(u, parameters)
        return u, objective(u)

    @jax.jit
    def batch(u):
        u, values = jax.lax.scan(advance, u, None, steps)
        return u, values.mean(0)

    jax.block_until_ready(batch(states))
    start, means = time.process_time(), []
    for _ in range(batches + 1):
        states, mean = batch(states)
        means.append(np.array(mean, float))
    seconds = time.process_time() - start
    slopes = np.diff(np.mean(means[1:], 0))[::2] / (2 * move)
    print(slopes.mean(), slopes.std(ddof=1) / np.sqrt(len(slopes)), seconds)


def rk4(rate, dt):
    def step(u, s):
        a = rate(u, s)
        b = rate(u + dt / 2 * a, s)
        c = rate(u + dt / 2 * b, s)
        return u + dt / 6 * (a + 2 * b + 2 * c + rate(u + dt * c, s))
    return step


def uniform(*shape):
    return jnp.float32(np.random.default_rng(1).random(shape))


def lorenz():
    def rate(u, rho):
        x, y, z = u
        return jnp.stack([10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z])
    measure(rk4(rate, 0.02), lambda u: u[2], uniform(3, 256), 28, 1, 1000, 100)


def ks():
    def rate(u, c):
        wall = jnp.zeros_like(u[:1])
        padded = jnp.concatenate([u[:1], wall, u, wall, u[-1:]])
        left, right = padded[1:-3], padded[3:-1]
        return (-(0.25 * (right + left) + 0.5 * c) * (right - left) + 3 * (right + left) - 4 * u
                - padded[4:] - padded[:-4])
    measure(rk4(rate, 0.2), lambda u: u.sum(0) / 128, uniform(127, 64), 0.8, 0.16, 5000, 8)


def ring():
    def rate(u, damping):
        return (jnp.roll(u, -1, 0) - jnp.roll(u, 2, 0)) * jnp.roll(u, 1, 0) - damping * u + 10
    measure(rk4(rate, 0.04), lambda u: u.mean(0), uniform(400, 32), 1, 0.1, 250, 40)


def kolmogorov(n=32, dt=0.05):
    """In Fourier space, with an integrating factor, and four transforms for the advection."""
    kx, ky = np.float32(np.meshgrid(np.fft.fftfreq(n, 1 / n), np.fft.rfftfreq(n, 1 / n),
                                    indexing="ij"))
    k2 = kx**2 + ky**2
    inverse, kept = 1 / np.where(k2 > 0, k2, np.inf), (abs(kx) < n / 3) & (ky < n / 3) & (k2 > 0)
    force = np.complex64(np.fft.rfft2(np.tile(-4 * np.cos(8 * np.pi * np.arange(n) / n), (n, 1))))
    velocity = np.complex64([1j * ky * inverse, -1j * kx * inverse])[:, None]
    energy = np.float32(np.where(ky == 0, 1, 2) * inverse / n**4 / 2)

    def rate(w):
        u, v = jnp.fft.irfft2(velocity * w)
        return force + kept * (kx * ky * jnp.fft.rfft2(v * v - u * u)
                               + (kx**2 - ky**2) * jnp.fft.rfft2(u * v))

    def step(w, drag):
        half = jnp.exp(-dt / 2 * (0.015 * k2 + drag[:, None, None]))
        a = rate(w)
        b = rate(half * (w + dt / 2 * a))
        c = rate(half * w + dt / 2 * b)
        d = rate(half * (half * w + dt * c))
        return half * (half * (w + dt / 6 * a) + dt / 3 * (b + c)) + dt / 6 * d
    measure(step, lambda w: (abs(w)**2 * energy).sum((1, 2)),
            jnp.fft.rfft2(uniform(32, n, n)) * kept, 0.1, 0.02, 2000, 10)


if __name__ == "__main__":
    {system.__name__: system for system in (lorenz, ks, ring, kolmogorov)}[sys.argv[1]]()
