"""The values that the paper's text quotes from its figures, beside those of mss."""
from __future__ import annotations

from typing import Callable, NamedTuple

import numpy as np

from ..program import Settings
from ..result import Result
from .cases import BLOCK_25, EXACT_25, KS, LORENZ, LORENZ_SPECTRA, UNREGULARISED
from .lab import Lab, unregularised_eigenvalues
from .markdown import number, spread, table


class _Quote(NamedTuple):
    key: str  # in published.json
    title: str
    config: str
    settings: Settings
    measure: Callable[[Result], float]


def _entry(path: str, index: int = 0) -> Callable[[Result], float]:
    return lambda result: float(result[path].flat[index])


def _largest(result: Result) -> float:
    return float(unregularised_eigenvalues(result).max())


def _condition(result: Result) -> float:
    return _largest(result) / float(unregularised_eigenvalues(result).min())


def _lorenz_quotes() -> list[_Quote]:
    strong = {"solver.gamma": 1}
    return [
        _Quote("lorenz_largest_exact", "figure 5: largest eigenvalue of MS, exact M",
               LORENZ_SPECTRA, EXACT_25, _largest),
        _Quote("lorenz_largest_block", "figure 5: the same, block diagonal M",
               LORENZ_SPECTRA, BLOCK_25, _largest),
        _Quote("lorenz_condition_plain", "figure 14: κ(S)",
               LORENZ, strong, _entry("/spectrum/condition_numbers", 0)),
        _Quote("lorenz_condition_block", "figure 14: κ(MS)", LORENZ, strong, _condition),
        _Quote("lorenz_condition_gamma_1", "figure 14: κ(I + MS)",
               LORENZ, strong, _entry("/spectrum/condition_numbers", 1)),
        _Quote("lorenz_iterations_gamma_1", "figure 14: iterations at γ = 1",
               LORENZ, strong, _entry("/result/iterations")),
        _Quote("lorenz_sensitivity_gamma_0", "figure 15: d⟨z⟩/dρ at γ = 0",
               LORENZ, UNREGULARISED, _entry("/result/sensitivity"))]


def _ks_quotes(reference: float) -> list[_Quote]:
    def off(path: str, index: Callable[[Result], int] = lambda _: 0) -> Callable[[Result], float]:
        return lambda result: 100 * abs(_entry(path, index(result))(result) / reference - 1)

    def last_mode_above_one(result: Result) -> int:
        return int(np.sum(result["/spectrum/sigma_A"] >= 1)) - 1

    sums, short = "/spectrum/truncated_sensitivity", {"solver.sweeps": 2}
    long = {"time.horizon": 500, "solver.sweeps": 2}
    cheap = {**long, "solver.gamma": 0.25, "solver.sweeps": 1}
    error = f"% between d⟨u⟩/dc and {reference}"
    return [
        *(_Quote(f"ks_largest_{key}", f"figure 9: largest eigenvalue of MS, {title}",
                 KS, {"solver.sweeps": rounds}, _largest)
          for key, title, rounds in (("q_1", "q = 1", 1), ("q_2", "q = 2", 2),
                                     ("converged", "converged", "auto"))),
        _Quote("ks_per_cent_off_gamma_0", f"figure 12, all modes: {error}",
               KS, short, off(sums, lambda result: result["/spectrum/sigma_A"].size - 1)),
        _Quote("ks_per_cent_off_truncated", f"figure 12, modes with σ ≥ 1: {error}",
               KS, short, off(sums, last_mode_above_one)),
        _Quote("ks_per_cent_off_gamma_0.09", f"T = 500, γ = 0.09: {error}",
               KS, long, off("/result/sensitivity")),
        _Quote("ks_per_cent_off_gamma_0.25", f"T = 500, γ = 0.25, q = 1: {error}",
               KS, cheap, off("/result/sensitivity")),
        _Quote("ks_iterations_gamma_0.25", "T = 500, γ = 0.25, q = 1: iterations",
               KS, cheap, _entry("/result/iterations"))]


def _table(system: str, lab: Lab, quotes: list[_Quote]) -> str:
    rows = [[quote.title, number(lab.published["paper"]["text"][quote.key]),
             spread([quote.measure(result) for result in
                     lab.each_seed(quote.config, quote.settings, command="spectrum")])]
            for quote in quotes]
    return table(f"{system}. {lab.seeds_note}", ["quantity", "paper", "mss"], rows)


def quoted_values(lab: Lab) -> str:
    reference = lab.published["paper_references"]["ks_mean"]
    return "\n".join([_table("Lorenz", lab.for_lorenz(), _lorenz_quotes()),
                      _table("KS", lab, _ks_quotes(reference))])
