"""Prints the tables of docs/literature.md and docs/large-systems.md."""
import argparse
import json
import math
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PUBLISHED = json.loads((ROOT / "data" / "published.json").read_bytes())
SHORT_RING = ("ks_periodic", "model.length=22", "model.n=64", "time.horizon=auto")

# A system's config and overrides, for its slopes and for its exponents.
SLOPES = {
    "Duffing": ("duffing",),
    "Hénon": ("henon",),
    "KS, L = 60": ("ks_periodic",),
    "KS, L = 22": (*SHORT_RING, "sensitivity.parameters=nu"),
    "Mackey–Glass": ("mackey_glass",),
    "Rijke": ("rijke",),
}
EXPONENTS = {
    "Duffing": ("duffing", "lyapunov.horizon=1e5"),
    "Hénon": ("henon", "lyapunov.horizon=1e6"),
    "KS, L = 22": SHORT_RING,
    "Mackey–Glass": ("mackey_glass", "lyapunov.horizon=2e5"),
    "Rijke": ("rijke", "time.step=auto", "lyapunov.horizon=500"),
    "Rijke, β = 8.7, τ = 0.23": ("rijke", "time.step=auto", "lyapunov.horizon=500",
                                 "parameters.beta=8.7", "parameters.tau=0.23"),
}
# The same for the systems of the page's last section, whose exponents have no published values.
LARGE = {
    "Two-scale Lorenz 96": ("lorenz96_two_scale", "lyapunov.horizon=300"),
    "Lorenz network": ("lorenz_network", "lyapunov.horizon=1000", "verify.horizon=2000"),
    "Ginzburg–Landau": ("ginzburg_landau", "lyapunov.horizon=1000"),
}


def run(program, command, config, *overrides):
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [program, *command, ROOT / "configs" / f"{config}.ini", *overrides, "--json", "-q"],
            cwd=folder, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout)


def measured(value, error):
    """The value to the second digit of its error."""
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def field(result, name, error, *keys):
    pair = result[name], result[error]
    for key in keys:
        pair = pair[0][key], pair[1][key]
    return measured(*pair)


def mean_rows(name, plain):
    for objective, mean in PUBLISHED["independent"]["systems"][name]["mean"].items():
        yield name, f"`{objective}`", field(plain, "mean", "mean_error", objective), measured(*mean)


def slope_rows(program, name, case, plain):
    independent = PUBLISHED["independent"]["systems"][name]
    brute = run(program, ["verify"], *case, f"verify.step={independent['step']}")
    for objective, slopes in independent["slope"].items():
        for parameter, slope in slopes.items():
            keys = objective, parameter
            rough = ", rough" if plain["rough"][objective][parameter] else ""
            yield (name, f"`{objective}` by `{parameter}`",
                   field(plain, "sensitivity", "standard_error", *keys),
                   field(plain, "gradient", "gradient_error", *keys),
                   plain["verdict"][objective][parameter] + rough,
                   field(brute, "finite_difference", "finite_difference_error", *keys),
                   measured(*slope))


def exponent_rows(program, name):
    published = PUBLISHED["exponents"][name]["values"]
    independent = PUBLISHED["independent"]["systems"][name]["exponents"]
    result = run(program, ["lyapunov"], *EXPONENTS[name], f"lyapunov.count={len(independent)}")
    for k, other in enumerate(independent):
        yield (name, k + 1, published[k] if k < len(published) else "",
               field(result, "exponents", "standard_error", k), measured(*other) if other else "")


def largest_exponent_row(program, name):
    result = run(program, ["lyapunov"], *LARGE[name], "lyapunov.count=1")
    return (name, field(result, "exponents", "standard_error", 0),
            measured(*PUBLISHED["independent"]["systems"][name]["exponents"][0]))


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def print_means_and_slopes(program, cases):
    plain = {name: run(program, [], *case) for name, case in cases.items()}
    print_table(("system", "objective", "mean", "independent"),
                (row for name in cases for row in mean_rows(name, plain[name])))
    print_table(("system", "derivative", "shadowing", "gradient", "verdict", "brute force",
                 "independent"),
                (row for name, case in cases.items()
                 for row in slope_rows(program, name, case, plain[name])))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", default=ROOT / "mss")
    parser.add_argument("--only", choices=("small", "large"), help="one of the two sections")
    arguments = parser.parse_args()
    program = Path(arguments.program).resolve()
    if arguments.only != "large":
        print_means_and_slopes(program, SLOPES)
        print_table(("system", "exponent", "published", "mss", "independent"),
                    (row for name in EXPONENTS for row in exponent_rows(program, name)))
    if arguments.only != "small":
        print_means_and_slopes(program, LARGE)
        print_table(("system", "largest exponent", "independent"),
                    (largest_exponent_row(program, name) for name in LARGE))


if __name__ == "__main__":
    main()
