"""The command: python -m mss.manual SOURCES."""
from __future__ import annotations

import argparse
import sys
from pathlib import Path

from ..plotting import house_style
from ..program import RunError, run
from ..report import draw
from . import gallery, shadowing
from .sheet import save


def _write_all(configs: Path, images: Path) -> None:
    images.mkdir(parents=True, exist_ok=True)
    lorenz = run(configs / "lorenz.ini", {"parameters.rho": 28}, output=False)
    save(draw(lorenz), images / "report.png")
    for name, picture in shadowing.PICTURES.items():
        save(picture(configs), images / f"{name}.png")
    gallery.draw_all(configs, images)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m mss.manual",
                                     description="Redraw the manual's pictures.")
    parser.add_argument("sources", type=Path, help="the folder that has configs/ and docs/")
    sources = parser.parse_args().sources
    try:
        with house_style():
            _write_all(sources / "configs", sources / "docs" / "images")
    except (OSError, RunError) as error:
        print(f"mss.manual: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
