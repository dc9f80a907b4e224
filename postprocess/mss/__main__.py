"""The mss-report command."""
from __future__ import annotations

import argparse
import sys
from contextlib import nullcontext
from pathlib import Path

from .progress import Display, StageClock, is_wanted
from .reader import FileError, load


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
    clock.note("drawing", 0)
    from .report import draw  # matplotlib is slow to load, and a refusal need not wait for it

    figure = draw(result)
    if output.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise _Refusal(f"{output}: not the name of a picture; end it in .png, .pdf or .svg", 2)
    try:
        if output.exists() and output.samefile(file):
            raise _Refusal(f"{output} is the result file itself; choose another name with -o", 2)
        figure.savefig(output)
    except OSError as error:
        raise _Refusal(f"cannot write {output}: {error.strerror}") from None


if __name__ == "__main__":
    sys.exit(main())
