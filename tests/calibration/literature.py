"""Prints the tables of docs/validation.md: default runs against values from outside mss."""
import argparse
import json
import math
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PUBLISHED = json.loads((ROOT / "data" / "published.json").read_bytes())
INDEPENDENT = PUBLISHED["independent"]["systems"]

# A config, and its name in published.json if independent.py or flows.py measures it.
SLOPES = {"lorenz": None, "rossler": None, "henon": None, "duffing": None, "mackey_glass": None,
          "ks": None, "lorenz96": None, "lorenz96_two_scale": "Two-scale Lorenz 96",
          "lorenz_network": "Lorenz network", "ginzburg_landau": "Ginzburg–Landau",
          "ks_spectral": "Spectral KS", "kolmogorov": "Kolmogorov", "two_layer": "Two layers"}

# A name in published.json, and its config with the overrides.
EXPONENTS = {
    "Duffing": ("duffing", "lyapunov.horizon=1e5"),
    "Hénon": ("henon", "lyapunov.horizon=1e6"),
    "KS, L = 22": ("ks_periodic", "model.length=22", "model.n=64", "time.horizon=auto"),
    "Mackey–Glass": ("mackey_glass", "lyapunov.horizon=2e5"),
    "Rijke": ("rijke", "time.step=auto", "lyapunov.horizon=500"),
    "Two-scale Lorenz 96": ("lorenz96_two_scale", "lyapunov.horizon=300"),
    "Lorenz network": ("lorenz_network", "lyapunov.horizon=1000"),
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
    return f"{value:.{digits}f} ± {error:.{digits}f}".replace("-", "−")


def slope_rows(program, config, name):
    """Those of the first objective."""
    result = run(program, [], config)
    objective, slopes = next(iter(result["gradient"].items()))
    for parameter in slopes:
        found = {field: result[field][objective][parameter] for field in
                 ("sensitivity", "standard_error", "gradient", "gradient_error", "rough")}
        yield (f"`{config}`", f"`{objective}`/`{parameter}`",
               measured(found["sensitivity"], found["standard_error"]),
               measured(found["gradient"], found["gradient_error"]) + ", rough" * found["rough"],
               measured(*INDEPENDENT[name]["slope"][objective][parameter]) if name else "")


def exponent_row(program, name):
    result = run(program, ["lyapunov"], *EXPONENTS[name], "lyapunov.count=1")
    published = PUBLISHED["exponents"].get(name)
    return (name, measured(result["exponents"][0], result["standard_error"][0]),
            published["values"][0] if published else measured(*INDEPENDENT[name]["exponents"][0]))


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", default=ROOT / "mss")
    program = Path(parser.parse_args().program).resolve()
    print_table(("config", "slope", "shadowing alone", "gradient", "separate code"),
                (row for case in SLOPES.items() for row in slope_rows(program, *case)))
    print_table(("system", "`mss lyapunov`", "reference"),
                (exponent_row(program, name) for name in EXPONENTS))


if __name__ == "__main__":
    main()
