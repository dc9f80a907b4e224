"""The table of derivatives, and the sentences that explain it: for the report and for print."""
from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ..result import Result
from . import text
from .findings import Findings

_MEANINGS = {
    "unfinished": "this is the best answer so far, and `--restart` goes on.",
    "unchecked": "brute force has given no slope, and shadowing's bias is unknown.",
    "rough": "the mean has no single slope, so the gradient is the slope over ± the step.",
    "agree": "shadowing is within 10% of brute force.",
    "disagree": "shadowing is biased here, so the gradient follows brute force.",
}
_BESIDE_EXACT = {"agree": "shadowing is within 10% of the exact slope.",
                 "disagree": "shadowing has not reached the exact slope."}
_RULE = "│"  # sets apart what is only for comparison

_Place = tuple[int, int, int]  # point, objective and parameter


def words(result: Result, most_rows: int) -> tuple[list[str], list[str], list[str]]:
    """The lines of the heading, those of the table, and the notes on it."""
    if result.is_fit:
        from . import fit  # it loads matplotlib

        return [fit.heading(result), *text.motion(result)], fit.lines(result), []
    return ([text.heading(result), *text.motion(result)], _lines(result, most_rows),
            _legend(result, most_rows) + text.exponents(result))


def printed(result: Result) -> str:
    heading, rows, notes = words(result, most_rows=200)
    parts = filter(None, (heading, rows, notes + text.warnings(result)))
    return "\n\n".join(map("\n".join, parts))


def _lines(result: Result, most_rows: int) -> list[str]:
    """In columns for a font of fixed width, without the columns that are empty."""
    found = Findings(result)
    places = _places(found)
    # A long table must not lose the rows that call for attention.
    doubtful = found.disagree | found.rough
    shown = sorted(sorted(places, key=lambda place: not doubtful[place])[:most_rows])
    rows = [_row(result, found, place, k == 0 or place[:2] != shown[k - 1][:2])
            for k, place in enumerate(shown)]
    if not rows:
        return []
    columns = [[title, *cells] for (title, _), cells in
               zip(rows[0], zip(*([cell for _, cell in row] for row in rows))) if any(cells)]
    if columns[-1][0] == _RULE:
        columns.pop()
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    more = len(places) - len(shown)
    return (["   ".join(row).rstrip() for row in zip(*padded)]
            + [f"… more rows in the file: {more}"] * (more > 0))


def _places(found: Findings) -> list[_Place]:
    return [(point, j, p) for point, j, p in np.argwhere(found.solved)]


def _row(result: Result, found: Findings, place: _Place, with_mean: bool) -> list[tuple[str, str]]:
    """The cells with their titles, which a swept parameter's name may repeat."""
    point, j, p = place
    step = found.step[place]
    return [*((name, f"{values[point]:g}") for name, values in result.swept.items()),
            ("motion", _motion(result, point)),
            ("objective", result.objectives[j]),
            ("mean", estimate(found.mean[point, j], found.mean_error[point, j]) * with_mean),
            ("parameter", result.parameters[p]),
            ("gradient", estimate(found.gradient[place], found.gradient_error[place])),
            ("", ", ".join(_remarks(found, place))),
            ("step", f"±{step:.3g}" if np.isfinite(step) else ""),
            (_RULE, _RULE),
            ("finite difference", estimate(found.difference[place], found.difference_error[place])),
            ("shadowing alone", estimate(found.sensitivity[place], found.standard_error[place])),
            ("verdict", str(found.verdict[place]))]


def _motion(result: Result, point: int) -> str:
    """Empty if the heading says it all."""
    kinds = result.motion
    varies = isinstance(kinds, np.ndarray) and len(set(kinds) - {"unknown"}) > 1
    return str(np.asarray(kinds)[point]) if varies else ""


def estimate(value: float, error: float) -> str:
    """The value has the digits that two of its error reach, as in the program's table."""
    # The mean of a steady state has an error of rounding alone.
    if not (np.isfinite(value) and 1e-14 * abs(value) < error < np.inf):
        return f"{value: .6g}{' ± ?' * math.isnan(error)}" if np.isfinite(value) else ""
    digits = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)) + 2
    # Rounded first, so that 170 does not come out as 1.7e+02.
    value, error = float(f"{value:.{min(max(digits, 2), 8)}g}"), float(f"{error:.2g}")
    return f"{value: .8g} ± {error:g}"


def _remarks(found: Findings, place: _Place) -> list[str]:
    return (["unfinished"] * bool(found.cut_short[place])
            + ["unchecked"] * (found.has_gradients and not found.checked[place])
            + ["rough"] * bool(found.rough[place]))


def _legend(result: Result, most_rows: int) -> list[str]:
    found = Findings(result)
    places = _places(found)
    if not places:
        return []
    if not found.has_gradients:
        return ["± is one standard error of sampling, and excludes the method's bias."]
    counts = Counter(word for place in places
                     for word in (*_remarks(found, place), found.verdict[place]))
    tallies = {word: f" ({count} of {len(places)})" * (len(places) > most_rows)
               for word, count in counts.items()}
    compared = np.isfinite(found.sensitivity).any() or np.isfinite(found.difference).any()
    all_exact = bool(found.exact[found.solved].all())
    meanings = {**_MEANINGS, **_BESIDE_EXACT} if all_exact else _MEANINGS
    subject = "The answer" if all_exact else "On a steady state or a cycle the answer"
    return [*["Each ± is one standard error, and the gradient's includes the possible bias."
              + " The step is how far brute force moved the parameter."
              * bool((found.checked & ~found.exact).any())] * (not all_exact),
            *[f"{subject} is from Newton's method, and each ± is what its tolerance leaves open."
              ] * bool(found.exact.any()),
            *["Right of the line are numbers for comparison, whose ± leaves out their bias."
              ] * bool(compared),
            *(f"{word.capitalize()}{tallies[word]}: {meaning}"
              for word, meaning in meanings.items() if word in counts)]
