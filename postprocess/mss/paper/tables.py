"""The paper's two tables, beside the same quantities from mss."""
from __future__ import annotations

import numpy as np

from ..result import Result
from .cases import AFTER, BEFORE, KS, LORENZ
from .lab import PLAIN, Lab
from .markdown import number, spread, table

_ROUNDS = 2  # q
_QUANTITIES = {"largest": "largest eigenvalue", "smallest": "smallest eigenvalue",
               "condition_number": "condition number", "iterations": "iterations", "cost": "cost"}


def lorenz_sensitivities(lab: Lab) -> str:
    lab = lab.for_lorenz()
    paper = lab.published["paper"]["table1"]
    rows = []
    for horizon, value in zip(paper["horizon"], paper["sensitivity"]):
        after, before = (lab.each_seed(LORENZ, {"time.horizon": horizon}, settings)
                         for settings in (AFTER, BEFORE))
        rows.append([str(horizon), number(value),
                     spread([result["/result/sensitivity"] for result in after]),
                     spread([result["/result/iterations"] for result in after]),
                     spread([result["/result/sensitivity"] for result in before])])
    return table(f"Table 1. Lorenz, ρ = 40, γ = 0.1: d⟨z⟩/dρ. {lab.seeds_note}",
                 ["T", "paper", "mss", "its iterations", "mss, `regularize = before`"], rows)


def _cost(result: Result) -> int:
    """The paper's count of products with a segment or its transpose: 2K (q (l + 2) + m)."""
    modes = np.max(result.get("/preconditioner/modes", 0))
    built = _ROUNDS * (modes + 2) if modes else 0
    return int(2 * result["/trajectory/segment_count"] * (built + result["/result/iterations"]))


def _measure(spectra: list[Result], solves: list[Result], system: int) -> dict[str, str]:
    """`system` is 0 for S and 1 for the preconditioned system, as in /spectrum."""
    extremes = np.array([result["/spectrum/extremes"][system] for result in spectra])
    settled = all(result["/spectrum/extremes_settled"][system].all() for result in spectra)
    bound = "" if settled else "≥ "  # Lanczos approaches the extremes from inside
    return {"largest": spread(extremes[:, 0]), "smallest": spread(extremes[:, 1]),
            "condition_number": bound + spread(extremes[:, 0] / extremes[:, 1]),
            "iterations": spread([result["/result/iterations"] for result in solves]),
            "cost": spread([_cost(result) for result in solves])}


def ks_costs(lab: Lab) -> str:
    paper = lab.published["paper"]["table2"]
    rows = []
    for k, horizon in enumerate(paper["horizon"]):
        settings = {"time.horizon": horizon}
        spectra = lab.each_seed(KS, settings, {"solver.sweeps": _ROUNDS}, command="spectrum")
        ours = {"preconditioned": _measure(spectra, spectra, 1),
                "plain": _measure(spectra, lab.each_seed(KS, settings, PLAIN), 0)}
        rows += [[str(horizon), title, *(cell for system, measured in ours.items() for cell in
                                         (number(paper[system][name][k]), measured[name]))]
                 for name, title in _QUANTITIES.items()]
    return table(f"Table 2. KS, N = 127, c = 0.8, l = 15, q = 2, γ = 0.09. {lab.seeds_note}",
                 ["T", "quantity", "γI + MS, paper", "γI + MS, mss", "S, paper", "S, mss"], rows)
