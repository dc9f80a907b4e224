"""Runs variations of the paper's configs, each only once."""
from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..program import Command, Settings, run, spell
from ..result import Array, Result

LORENZ_SEED_FACTOR = 5

# S w = b. The paper's iteration counts are those of a Krylov basis that stays orthogonal.
PLAIN: Settings = {"solver.preconditioner": "none", "solver.gamma": 0,
                   "solver.reorthogonalize": True, "solver.max_iterations": 20000}


@dataclass
class Lab:
    configs: Path
    scratch: Path
    published: dict[str, Any]
    seed_count: int
    _done: dict[tuple[str, ...], Result] = field(default_factory=dict)

    @property
    def seeds_note(self) -> str:
        return f"For mss: the median and the range over seeds 1 to {self.seed_count}."

    def for_lorenz(self) -> Lab:
        """With more seeds, since Lorenz runs are cheap and scatter widely."""
        return replace(self, seed_count=LORENZ_SEED_FACTOR * self.seed_count)

    def run(self, config: str, *layers: Settings, command: Command = "solve") -> Result:
        """Later layers of settings override earlier ones."""
        # The paper is about shadowing's own numbers, which the quick check does not change.
        settings: dict[str, object] = {"time.seed": 1, "verify.quick": False}
        for layer in layers:
            settings.update(layer)
        key = (command, config, *sorted(spell(settings)))
        if key not in self._done:
            self._done[key] = run(self.configs / config, settings, command=command,
                                  output=self.scratch / "result.h5", force=True)
        return self._done[key]

    def spectrum(self, config: str, *layers: Settings) -> Result:
        return self.run(config, *layers, command="spectrum")

    def each_seed(self, config: str, *layers: Settings, command: Command = "solve") -> list[Result]:
        return [self.run(config, *layers, {"time.seed": seed}, command=command)
                for seed in range(1, self.seed_count + 1)]


def unregularised_eigenvalues(result: Result) -> Array:
    """Those of M S, which lie exactly gamma below those of gamma I + M S."""
    return np.asarray(result["/spectrum/eigenvalues_preconditioned"] - result["/result/gamma"])
