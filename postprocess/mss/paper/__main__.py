"""The command: python -m mss.paper CONFIGS OUTDIR."""
from __future__ import annotations

import argparse
import json
import sys
import tempfile
from pathlib import Path
from typing import Callable

from matplotlib.figure import Figure

from ..plotting import house_style, replace_file, save_figure
from ..program import RunError
from . import ks, lorenz, quoted, tables
from .lab import LORENZ_SEED_FACTOR, Lab
from .sheet import add_legends

_PARTS: dict[str, Callable[[Lab], Figure | str]] = {
    "table1": tables.lorenz_sensitivities,
    "table2": tables.ks_costs,
    "quoted": quoted.quoted_values,
    "figure02": lorenz.singular_values,
    "figure03": lorenz.leading_singular_values,
    "figure04": lorenz.exact_preconditioner,
    "figure05": lorenz.block_eigenvalues,
    "figure06": lorenz.block_convergence,
    "figure07": ks.solution,
    "figure08": ks.singular_values,
    "figure09": ks.eigenvalues,
    "figure10": ks.mode_counts,
    "figure11": ks.sensitivities,
    "figure12": ks.truncated_svd,
    "figure13": ks.picard,
    "figure14": lorenz.regularisation,
    "figure15": lorenz.sensitivity_against_gamma,
    "figure16": lorenz.convergence_against_horizon,
    "figure17": ks.convergence_against_size,
}


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m mss.paper", description="Rerun the experiments of Shawki and Papadakis.",
        epilog="Figure 1 is a sketch, and is not redrawn.")
    parser.add_argument("configs", type=Path, help="the folder configs/paper of the sources")
    parser.add_argument("outdir", type=Path, help="the folder for the figures and tables")
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=list(_PARTS), metavar="PART",
                        help=f"some of: {', '.join(_PARTS)}")
    parser.add_argument("--seeds", type=int, default=3, metavar="N",
                        help=f"take medians over N seeds, and {LORENZ_SEED_FACTOR}N for Lorenz "
                             "(default: %(default)s)")
    arguments = parser.parse_args()
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    return arguments


def _write_part(lab: Lab, name: str, folder: Path) -> Path:
    with house_style():
        part = _PARTS[name](lab)
        if isinstance(part, str):
            path = folder / f"{name}.md"
            replace_file(path, part.encode())
        else:
            path = folder / f"{name}.png"
            add_legends(part)
            save_figure(part, path)
    return path


def main() -> int:
    arguments = _parse_arguments()
    try:
        published = json.loads((arguments.configs / "../../data/published.json").read_bytes())
        arguments.outdir.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=arguments.outdir) as scratch:
            lab = Lab(arguments.configs, Path(scratch), published, arguments.seeds)
            for name in arguments.only:
                print(_write_part(lab, name, arguments.outdir), flush=True)
    except (OSError, RunError) as error:
        print(f"mss.paper: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
