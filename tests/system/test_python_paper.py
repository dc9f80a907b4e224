"""python -m mss.paper, and the configs of the paper's experiments."""
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import NO_CHECK, ROOT, solve, unsanitized
from package import no_warnings

from mss.paper.__main__ import main

pytestmark = [unsanitized, no_warnings]


def test_the_papers_first_table_and_a_figure_are_rerun(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["mss.paper", str(ROOT / "configs/paper"), "out", "--seeds",
                                      "1", "--only", "table1", "figure02"])
    assert main() == 0
    assert sorted(os.listdir("out")) == ["figure02.png", "table1.md"]
    rows = [line.split("|")[1:-1]
            for line in Path("out/table1.md").read_text(encoding="utf-8").splitlines()[4:]]
    published = json.loads((ROOT / "data/published.json").read_bytes())["paper"]["table1"]
    assert [float(row[1]) for row in rows] == published["sensitivity"]
    assert [float(row[4].split()[0]) for row in rows] == pytest.approx([0.99] * 4, rel=0.05)
    direct = [solve(ROOT / "configs/paper/lorenz_regularised.ini", f"time.seed={seed}", NO_CHECK)
              ["sensitivity"]["z"]["rho"] for seed in range(1, 6)]
    assert float(rows[0][2].split()[0]) == float(f"{np.median(direct):.3g}")


@pytest.mark.parametrize("config", sorted((ROOT / "configs/paper").glob("*.ini")),
                         ids=lambda path: path.stem)
def test_each_of_the_papers_configs_runs_by_itself(config):
    few = ["ensemble.members=1", "time.horizon=50"] if "sweep" in config.name else []
    printed = solve(config, "resources.threads=1", NO_CHECK, *few)
    assert {point["converged"] for point in printed.get("points", [printed])} == {True}
