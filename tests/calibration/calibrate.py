"""Sets runs of mss against the true means and slopes in data/calibration.

    calibrate.py                                        plain runs of the test half
    calibrate.py --kind large solver.method=differences the large systems, with a setting
    calibrate.py --scatter chen my.ini                  stated errors against the scatter of seeds

A config file from outside the set may state a true slope and its error in a comment:

    ; right: covers OBJECTIVE/PARAMETER = 1.002 +- 0.001
"""
import argparse
import json
import math
import random
import re
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "data" / "calibration"
FIELDS = ("sensitivity", "standard_error", "gradient", "gradient_error", "gradient_step", "verdict",
          "rough")
KINDS = {"chaotic": "small chaotic", "cycle": "cycles", "large": "large"}


def run(program, config, settings):
    """What mss prints, or None if it fails."""
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run([program, config, "output.wall_time=10m", *settings, "--json", "-q",
                               "--timing"],
                              cwd=folder, capture_output=True, text=True)
    if done.returncode:
        print(f"{config.stem} {' '.join(settings)}: exit {done.returncode}: {done.stderr.strip()}",
              file=sys.stderr)
        return None
    return json.loads(done.stdout)


def seed_settings(config, seed):
    """A start given as numbers is nudged, or every seed would follow the same trajectory."""
    given = re.search(r"^initial *= *([-+.,e\d ]+)$", config.read_text(), re.M)
    if not given:
        return [f"time.seed={seed}"]
    draw = random.Random(seed)
    start = (value + 1e-4 * (abs(value) + 1e-2) * draw.gauss(0, 1)
             for value in map(float, given[1].replace(",", " ").split()))
    return [f"time.seed={seed}", f"time.initial={','.join(map(repr, start))}"]


def run_all(options, systems):
    """For each system, the results of its seeds."""
    program = Path(options.program).resolve()
    threads = ["resources.threads=1"] if options.processes > 1 else []
    pool = ThreadPoolExecutor(options.processes)
    try:
        jobs = {name: [pool.submit(run, program, system["config"],
                                   [*threads, *seed_settings(system["config"], seed),
                                    *options.settings])
                       for seed in range(1, options.seeds + 1)]
                for name, system in systems.items()}
        for name in systems:
            yield name, [job.result() for job in jobs[name]]
    finally:
        pool.shutdown(cancel_futures=True)


def lookup(result, *keys):
    """An entry of a result, or None if the run left it out."""
    for key in keys:
        result = result.get(key) if result else None
    return result


def number(value):
    return math.nan if value is None else value


def true_means(system):
    """A cycle's mean has next to no noise, so the effect of the time step is its error."""
    shift = system["halving_shift"] if system["kind"] == "cycle" else 0
    return {pair["objective"]: (pair["mean"], math.hypot(pair["mean_error"], shift * pair["mean"]))
            for pair in system["pairs"] if "mean" in pair}


def slope_rows(name, system, result):
    for pair in system["pairs"]:
        found = {field: lookup(result, field, pair["objective"], pair["parameter"])
                 for field in FIELDS}
        yield {**pair, **found, "system": name, "kind": system["kind"],
               "seconds": lookup(result, "seconds", "brute force")}


def mean_rows(name, system, result):
    for objective, (truth, error) in true_means(system).items():
        yield {"system": name, "kind": system["kind"], "objective": objective, "truth": truth,
               "truth_error": error, "mean": lookup(result, "mean", objective),
               "mean_error": lookup(result, "mean_error", objective)}


def reference(row):
    """The true slope with its error. Where there is none, the quotient at 2% stands in."""
    if row["class"] == "smooth":
        return row["slope"], row["slope_error"]
    at = next((q for q in row["quotients"] if q["step"] == 0.02), {})
    return at.get("slope"), at.get("error")


def miss(row):
    """By what share shadowing is off; None without it, or if the truth is not known to 5%."""
    slope, error = reference(row)
    if row["sensitivity"] is None or not slope or error > 0.05 * abs(slope):
        return None
    return abs(row["sensitivity"] / slope - 1)


def width(error):
    """A run that states no error claims nothing."""
    return math.inf if error is None else error


def within(value, error, truth, truth_error=0):
    return abs(number(value) - truth) <= 2 * math.hypot(width(error), truth_error)


def blur(row):
    """A cycle is solved far more exactly than its truth is known."""
    return row["slope_error"] if row["kind"] == "cycle" else 0


def slope_covered(row):
    return within(row["gradient"], row["gradient_error"], row["slope"], blur(row))


def mean_covered(row):
    return within(row["mean"], row["mean_error"], row["truth"], row["truth_error"])


def share(rows, test):
    count = sum(bool(test(row)) for row in rows)
    return f"{100 * count / len(rows):.0f}% ({count} of {len(rows)})" if rows else "none"


def median_error(rows, error, truth):
    shares = [width(row[error]) / abs(row[truth]) for row in rows if row[truth]]
    return f"{100 * statistics.median(shares):.2g}%" if shares else "none"


def scores(slopes, means):
    smooth = [row for row in slopes if row["class"] == "smooth"]
    far = [row for row in slopes if (miss(row) or 0) > 0.2]
    near = [row for row in smooth if miss(row) is not None and miss(row) <= 0.04]
    return {
        "smooth slopes within 2 `gradient_error` of the truth": share(smooth, slope_covered),
        "their median `gradient_error`": median_error(smooth, "gradient_error", "slope"),
        "means within 2 combined errors of the truth": share(means, mean_covered),
        "their median `mean_error`": median_error(means, "mean_error", "truth"),
        "shadowing answers off by over 20% that pass as `agree` and not rough": share(
            far, lambda row: row["verdict"] == "agree" and not row["rough"]),
        "smooth answers within 4% that are called `disagree` or rough": share(
            near, lambda row: row["verdict"] == "disagree" or row["rough"]),
        "rough slopes that are called rough": share(
            [row for row in slopes if row["class"] == "rough"], lambda row: row["rough"]),
        "smooth slopes within 2 `standard_error` of `sensitivity`": share(
            [row for row in smooth if row["sensitivity"] is not None],
            lambda row: within(row["sensitivity"], row["standard_error"], row["slope"], blur(row)))}


def describe_slope(row):
    mark = "" if row["class"] != "smooth" or slope_covered(row) else "  MISSED"
    return (f"{row['system']:22}{row['objective'][:9]:10}{row['parameter'][:6]:7}{row['class']:8}"
            f"{number(reference(row)[0]):10.4g}{number(row['sensitivity']):10.4g}"
            f"{number(row['gradient']):10.4g} +- {number(row['gradient_error']):<8.2g}"
            f"{number(row['gradient_step']) / abs(row['value']):7.2%} {row['verdict'] or '':10}"
            f"{'rough' if row['rough'] else '':6}{number(row['seconds']):.2f} s{mark}")


def describe_mean(row):
    return (f"{row['system']:22}{row['objective'][:9]:10}mean   {row['truth']:13.7g} +- "
            f"{row['truth_error']:<8.2g}{number(row['mean']):13.7g} +- "
            f"{number(row['mean_error']):<8.2g}{'' if mean_covered(row) else '  MISSED'}")


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def print_header(*cells):
    print_row(*cells)
    print_row(*["---"] * len(cells))


def print_coverage(options, systems, results):
    slopes, means = ([row for name in results for result in results[name]
                      for row in rows(name, systems[name], result)]
                     for rows in (slope_rows, mean_rows))
    if options.list:
        print("\n".join([*map(describe_slope, slopes), *map(describe_mean, means)]))
    columns = {"all": scores(slopes, means)}
    for kind, title in KINDS.items():
        if any(system["kind"] == kind for system in systems.values()):
            columns[title] = scores(*([row for row in rows if row["kind"] == kind]
                                      for rows in (slopes, means)))
    print_header(f"{len(systems)} systems, {options.seeds} seeds", *columns)
    for score in columns["all"]:
        print_row(score, *(column[score] for column in columns.values()))


def root_mean_square(values):
    return math.sqrt(statistics.fmean(value**2 for value in values))


def ratio(size, error):
    return f"{size / error:.2f}" if error else ""


def scatter_cells(results, field, keys, truth):
    """Ratios above 1 say that the stated error is too small, and below 1 that it is too large."""
    found = [(lookup(result, field, *keys), lookup(result, f"{field}_error", *keys))
             for result in results]
    found = [pair for pair in found if None not in pair]
    if len(found) < 2:
        return [str(len(found))] + [""] * 5
    values, errors = zip(*found)
    stated = root_mean_square(errors)
    cells = [str(len(found)), f"{statistics.fmean(values):.6g}", f"{stated:.2g}",
             ratio(statistics.stdev(values), stated)]
    if not truth:
        return cells + ["", ""]
    distance = root_mean_square(value - truth[0] for value in values)
    return cells + [f"{truth[0]:.6g} ± {truth[1]:.2g}",
                    ratio(distance, math.hypot(stated, truth[1]))]


def print_scatter(name, system, results):
    means = true_means(system)
    slopes = {(pair["objective"], pair["parameter"]): (pair["slope"], pair["slope_error"])
              for pair in system["pairs"] if pair["class"] == "smooth"}
    first = next(filter(None, results), None)
    for objective in lookup(first, "mean") or {}:
        print_row(name, f"mean {objective}",
                  *scatter_cells(results, "mean", [objective], means.get(objective)))
        for parameter in lookup(first, "gradient", objective) or {}:
            keys = objective, parameter
            print_row(name, f"{objective} by {parameter}",
                      *scatter_cells(results, "gradient", keys, slopes.get(keys)))


def outside_system(path):
    stated = re.findall(r"^; right: covers (\S+)/(\S+) = (\S+) \+- (\S+)", path.read_text(), re.M)
    return {"config": path.resolve(), "kind": None, "pairs": [
        {"objective": objective, "parameter": parameter, "class": "smooth", "slope": float(slope),
         "slope_error": float(error)} for objective, parameter, slope, error in stated]}


def choose_systems(parser, options):
    known = json.loads((DATA / "truths.json").read_text())["systems"]
    for name, system in known.items():
        system["config"] = DATA / "systems" / f"{name}.ini"
    names = [word for word in options.words if word not in options.settings]
    for name in names:
        if name not in known and not (options.scatter and Path(name).is_file()):
            parser.error(f"{name} is no system of the set, nor a config file for --scatter")
    if names:
        return {name: known.get(name) or outside_system(Path(name)) for name in names}
    return {name: system for name, system in known.items()
            if options.half in (system["half"], "both") and options.kind in (system["kind"], None)}


def main():
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="SYSTEM | CONFIG | KEY=VALUE",
                        help="systems to run in place of a half, and settings for every run")
    parser.add_argument("--program", default=ROOT / "mss")
    parser.add_argument("--half", choices=["design", "test", "both"], default="test")
    parser.add_argument("--kind", choices=KINDS, help="only the systems of this kind")
    parser.add_argument("--seeds", type=int, help="3 by default, and 20 with --scatter")
    parser.add_argument("--processes", type=int, default=1,
                        help="runs side by side; if there are several, each has one thread")
    parser.add_argument("--list", action="store_true", help="also print every answer")
    parser.add_argument("--scatter", action="store_true",
                        help="set each stated error against the scatter over the seeds")
    options = parser.parse_intermixed_args()
    options.settings = [word for word in options.words if "=" in word]
    options.seeds = options.seeds or (20 if options.scatter else 3)
    systems = choose_systems(parser, options)

    if options.scatter:
        print_header("system", "quantity", "runs", "average", "stated error", "scatter / error",
                     "truth", "distance / combined error")
    results = {}
    for name, found in run_all(options, systems):
        results[name] = found
        if options.scatter:
            print_scatter(Path(name).stem, systems[name], found)
    if not options.scatter:
        print_coverage(options, systems, results)
    failures = sum(found.count(None) for found in results.values())
    return f"{failures} runs failed" if failures else 0


if __name__ == "__main__":
    sys.exit(main())
