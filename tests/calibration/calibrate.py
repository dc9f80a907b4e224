"""Sets plain runs with default settings against the true slopes in data/calibration."""
import argparse
import json
import math
import statistics
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "data" / "calibration"
FIELDS = ("sensitivity", "standard_error", "gradient", "gradient_error", "gradient_step", "verdict",
          "rough")


def run(program, name, seed):
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [program, DATA / "systems" / f"{name}.ini", f"time.seed={seed}", "--json", "-q",
             "--timing"], cwd=folder, capture_output=True, text=True, check=True)
    return json.loads(done.stdout)


def answers(program, name, system, seed):
    result = run(program, name, seed)
    for pair in system["pairs"]:
        found = {field: result[field][pair["objective"]][pair["parameter"]] for field in FIELDS}
        yield {**pair, **found, "system": name, "kind": system["kind"],
               "seconds": result["seconds"]["brute force"]}


def reference(row):
    """The true slope with its error. Where there is none, the quotient at 2% stands in."""
    if row["class"] == "smooth":
        return row["slope"], row["slope_error"]
    at = next(quotient for quotient in row["quotients"] if quotient["step"] == 0.02)
    return at["slope"], at["error"]


def miss(row):
    """By what share shadowing is off; None if the truth is not known to 5%."""
    slope, error = reference(row)
    if not slope or error > 0.05 * abs(slope):
        return None
    return abs(row["sensitivity"] / slope - 1)


def covered(row):
    return abs(row["gradient"] - row["slope"]) <= 2 * (row["gradient_error"] or math.inf)


def share(rows, test):
    count = sum(map(test, rows))
    return f"{100 * count / len(rows):.0f}% ({count} of {len(rows)})" if rows else "none"


def scores(rows):
    smooth = [row for row in rows if row["class"] == "smooth"]
    far = [row for row in rows if (miss(row) or 0) > 0.2]
    near = [row for row in smooth if miss(row) is not None and miss(row) <= 0.04]
    errors = [(row["gradient_error"] or math.inf) / abs(row["slope"]) for row in smooth]
    return {
        "smooth slopes within 2 `gradient_error` of the truth": share(smooth, covered),
        "their median `gradient_error`": f"{100 * statistics.median(errors):.1f}%",
        "shadowing answers off by over 20% that pass as `agree` and not rough": share(
            far, lambda row: row["verdict"] == "agree" and not row["rough"]),
        "smooth answers within 4% that are called `disagree` or rough": share(
            near, lambda row: row["verdict"] == "disagree" or row["rough"]),
        "rough slopes that are called rough": share(
            [row for row in rows if row["class"] == "rough"], lambda row: row["rough"]),
        "smooth slopes within 2 `standard_error` of `sensitivity`": share(
            smooth,
            lambda row: abs(row["sensitivity"] - row["slope"]) <= 2 * row["standard_error"])}


def describe(row):
    mark = "" if row["class"] != "smooth" or covered(row) else "  MISSED"
    return (f"{row['system']:22}{row['objective'][:9]:10}{row['parameter'][:6]:7}{row['class']:8}"
            f"{reference(row)[0] or math.nan:10.4g}{row['sensitivity']:10.4g}"
            f"{row['gradient']:10.4g} +- {row['gradient_error'] or math.nan:<8.2g}"
            f"{(row['gradient_step'] or math.nan) / abs(row['value']):7.2%} {row['verdict']:10}"
            f"{'rough' if row['rough'] else '':6}{row['seconds']:.2f} s{mark}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", default=ROOT / "mss")
    parser.add_argument("--half", choices=["design", "test"], default="test")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--list", action="store_true", help="also print every answer")
    options = parser.parse_args()
    systems = json.loads((DATA / "truths.json").read_text())["systems"]
    rows = [row for name, system in systems.items() if system["half"] == options.half
            for seed in range(1, options.seeds + 1)
            for row in answers(Path(options.program).resolve(), name, system, seed)]
    if options.list:
        print("\n".join(map(describe, rows)))
    every, chaotic = scores(rows), scores([row for row in rows if row["kind"] == "chaotic"])
    print(f"| {options.half} half, {options.seeds} seeds | all | chaotic |\n| --- | --- | --- |")
    for name in every:
        print(f"| {name} | {every[name]} | {chaotic[name]} |")


if __name__ == "__main__":
    main()
