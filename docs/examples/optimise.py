"""Tunes rho and beta of the Lorenz system until the means of z and y² meet two targets.

    PYTHONPATH=postprocess python3 docs/examples/optimise.py
"""
import os
import tempfile

import numpy as np

import mss

LORENZ = """
[parameters]
rho = 28
beta = 8/3
[equations]
x' = 10*(y - x)
y' = x*(rho - z) - y
z' = x*y - beta*z
[objectives]
z = z
yy = y^2
"""
NAMES, START, TARGETS = ("rho", "beta"), (28, 8 / 3), (31, 100)


def tune(seed=1):
    """Returns the tuned parameters and their standard errors."""
    values = np.array(START)
    for turn in range(10):
        result = mss.run(LORENZ, {"parameters.rho": values[0], "parameters.beta": values[1],
                                  "ensemble.members": 16, "time.seed": 10 * seed + turn})
        mean, noise = result["/result/mean"], result["/result/mean_error"]
        gradient, error, reach = (
            np.array([[answer(objective, name) for name in NAMES] for objective in ("z", "yy")])
            for answer in (result.gradient, result.gradient_error, result.gradient_step))
        print(f"rho {values[0]:.3f}, beta {values[1]:.4f}: <z> {mean[0]:.3f} +- {noise[0]:.3f}, "
              f"<y^2> {mean[1]:.2f} +- {noise[1]:.2f}")

        # Newton's move, shortened along a parameter whose gradient is uncertain.
        weighted = gradient.T / noise**2
        damping = np.diag(error.T**2 @ noise**-2)
        move = np.linalg.solve(weighted @ gradient + damping, weighted @ (TARGETS - mean))
        values = values + move

        # Another run is of no use once the gradient predicts the means as well as a run measures.
        doubt = np.sqrt(error**2 @ move**2)
        if np.all(doubt < noise) and np.all(abs(move) < reach):
            correlation = np.corrcoef(result["/study/mean"][0].T)  # over the members
            covariance = correlation * np.outer(noise, noise) + np.diag(doubt**2)
            inverse = np.linalg.inv(gradient)
            return values, np.sqrt(np.diag(inverse @ covariance @ inverse.T))
    raise RuntimeError("the targets were not reached in 10 runs")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["MSS_CACHE"] = cache  # so that not even the compiled equations stay behind
        for name, value, error in zip(NAMES, *tune()):
            print(f"{name} = {value:.4f} +- {error:.4f}")
