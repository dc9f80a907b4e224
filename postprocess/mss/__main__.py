"""The mss-report command."""
from __future__ import annotations

import argparse
import sys
from contextlib import nullcontext
from pathlib import Path

import h5py

from .progress import Display, StageClock, is_wanted
from .reader import FileError, load
from .result import Result


class _Refusal(Exception):
    def __init__(self, message: str, status: int = 1) -> None:
        super().__init__(message)
        self.status = status


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="mss-report", description="Draw a one-page report of a result file or checkpoint.")
    parser.add_argument("file", metavar="FILE", type=Path, help="a file that mss wrote")
    parser.add_argument("-o", "--output", metavar="PICTURE", type=Path,
                        help="a .png, .pdf or .svg file (default: FILE.png in this folder)")
    arguments = parser.parse_args()
    output = arguments.output or Path(arguments.file.stem + ".png")
    clock = StageClock()
    try:
        with Display().showing(clock.describe) if is_wanted() else nullcontext():
            _write_report(arguments.file, output, clock)
    except _Refusal as refusal:
        print(f"mss-report: {refusal}", file=sys.stderr)
        return refusal.status
    # A name that is not valid UTF-8 goes out as the bytes that it came in as.
    sys.stdout.buffer.write(b"Written to %s\n" % bytes(output))
    return 0


def _write_report(file: Path, output: Path, clock: StageClock) -> None:
    clock.note("reading", 0)
    try:
        result = load(file)
    except FileError as error:
        raise _Refusal(str(error)) from None
    try:
        _refuse_results(file, output)
        clock.note("drawing", 0)
        _draw(result, output)
    except OSError as error:
        raise _Refusal(f"cannot write {output}: {error.strerror}") from None


def _refuse_results(file: Path, output: Path) -> None:
    if output.exists() and output.samefile(file):
        raise _Refusal(f"{output} is the result file itself; choose another name with -o", 2)
    if output.is_file() and h5py.is_hdf5(output):
        raise _Refusal(f"{output} is an HDF5 file; choose another name with -o", 2)


def _draw(result: Result, output: Path) -> None:
    # Matplotlib is slow to load, and a refusal of the files need not wait for it.
    from matplotlib.backend_bases import FigureCanvasBase

    from .plotting import save_figure
    from .report import draw

    if output.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise _Refusal(f"{output}: not the name of a picture; end it in .png, .pdf or .svg", 2)
    save_figure(draw(result), output)


if __name__ == "__main__":
    sys.exit(main())
