"""A typed network and a typed plane against plugins that are written by hand.

usage: typed.py PROGRAM NETWORK_PLUGIN PLANE_PLUGIN
"""
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from processes import table

PROGRAM, NETWORK_PLUGIN, PLANE_PLUGIN = sys.argv[1:]
REPEATS, LINKS_PER_NODE, SEGMENTS = 3, 10, 8
SEGMENT = 2
WORKS = {"trajectory": "the trajectory", "integration": "a tangent or an adjoint",
         "whole": "the whole run"}

NETWORK = """[data]
A = links.mtx
[equations]
x[i]' = -y[i] - z[i] + g*sum(j, A[i,j]*(x[j] - x[i]))
y[i]' = x[i] + a*y[i]
z[i]' = b + z[i]*(x[i] - c)
[objectives]
J = mean(x[i]^2)
"""


def laplacian(w):
    return f"({w}[i-1,j] + {w}[i+1,j] + {w}[i,j-1] + {w}[i,j+1] - 4*{w}[i,j])"


SQUARE = "(u[i,j]^2 + v[i,j]^2)"
PLANE = f"""[equations]
u[i,j]' = u[i,j] + d*({laplacian("u")} - b*{laplacian("v")}) - {SQUARE}*(u[i,j] - c*v[i,j])
v[i,j]' = v[i,j] + d*({laplacian("v")} + b*{laplacian("u")}) - {SQUARE}*(v[i,j] + c*u[i,j])
[objectives]
J = mean(u[i,j]^2)
"""

# Each iteration is a tangent and an adjoint of every segment, and little else.
WORK = """[solver]
operator = matrix-free
preconditioner = none
gamma = 10
tolerance = 1e-4
[sensitivity]
form = adjoint
[verify]
quick = no
[resources]
threads = 1
"""


def write_configs(models, parameters, state, stepper, step):
    np.save("start.npy", state)
    for form, model in models.items():
        Path(f"{form}.ini").write_text(
            f"[model]\n{model}\n[parameters]\n{parameters}\n{WORK}[time]\ninitial = start.npy\n"
            f"stepper = {stepper}\nsegment = {SEGMENT}\nstep = {step}\n"
            f"spinup = {SEGMENTS * SEGMENT}\nhorizon = {SEGMENTS * SEGMENT}\n")


def network(n):
    """Each node listens to others at random, and starts at a random phase."""
    random = np.random.default_rng(1)
    links = [f"{i + 1} {(i + 1 + j) % n + 1} {random.uniform(0.5, 1.5)!r}\n" for i in range(n)
             for j in random.choice(n - 1, LINKS_PER_NODE, replace=False)]
    Path("links.mtx").write_text(
        f"%%MatrixMarket matrix coordinate real general\n{n} {n} {len(links)}\n{''.join(links)}")
    turn = random.uniform(3, 8, n) * np.exp(2j * np.pi * random.random(n))
    write_configs({"plugin": f"plugin = {NETWORK_PLUGIN}", "typed": f"n = {n}\n{NETWORK}"},
                  "g = 0.002\na = 0.2\nb = 0.2\nc = 5.7",
                  np.concatenate([turn.real, turn.imag, np.full(n, 0.04)]), "rk8pd", 0.02)


def plane(n, d=1, stepper="rk8pd", step=0.02):
    """It starts from noise with the equation's own length, which is the root of d."""
    random = np.random.default_rng(1)
    squares = (2 * np.pi * np.fft.fftfreq(n)) ** 2
    fields = np.fft.ifft2(np.fft.fft2(random.normal(size=(2, n, n)))
                          * np.exp(-2 * d * (squares[:, None] + squares))).real
    write_configs({"plugin": f"plugin = {PLANE_PLUGIN}\nn = {n}, {n}",
                   "typed": f"n = {n}, {n}\n{PLANE}"}, f"b = 2\nc = -2\nd = {d}",
                  (0.5 * fields / fields.std()).ravel(), stepper, step)


def stiff_plane(n):
    plane(n, d=16, stepper="imex", step=0.1)


CASES = {"network": (network, 1000), "plane": (plane, 64), "stiff plane": (stiff_plane, 64)}


def run(form):
    """The seconds of each kind of work, and what it came to."""
    done = subprocess.run([PROGRAM, f"{form}.ini", "--force", "--json", "--timing", "-q", "-o",
                           "bench.h5"], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    result = json.loads(done.stdout)
    seconds = result["seconds"]
    with h5py.File("bench.h5") as file:
        steps = int(file["sweeps/group_steps"][0])
    return {"trajectory": seconds["trajectory"] / SEGMENTS,
            "integration": seconds["solve"] / (2 * SEGMENTS * result["iterations"]),
            # The trajectory overlaps the other stages.
            "whole": sum(seconds.values()) - seconds["trajectory"], "steps": steps,
            "numbers": np.array([*result["sensitivity"]["J"].values(), result["mean"]["J"]])}


def measure(forms, repeats):
    """The best of some runs, in which the forms take turns."""
    turns = [{form: run(form) for form in forms} for _ in range(repeats)]
    return {form: {**turns[0][form], **{work: min(turn[form][work] for turn in turns)
                                        for work in WORKS}} for form in forms}


def compare(name, found):
    """The row of typed against plugin, which must have done the same."""
    typed, plugin = found["typed"], found["plugin"]
    gap = np.linalg.norm(typed["numbers"] - plugin["numbers"]) / np.linalg.norm(plugin["numbers"])
    if not gap < 1e-3 or typed["steps"] != plugin["steps"]:
        sys.exit(f"{name}: the typed model and the plugin differ: {found}")
    return [name, *(f"{typed[work] / plugin[work]:.2f}" for work in WORKS)]


def main():
    rows = []
    for name, (write, size) in CASES.items():
        write(size)
        rows.append(compare(name, measure(["plugin", "typed"], REPEATS)))
    table(["typed over plugin", *WORKS.values()], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
