"""The mss-report command."""
from __future__ import annotations

import argparse
import sys
from pathlib import Path

from .reader import FileError, load
from .report import draw


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="mss-report", description="Draw a one-page report of a result file or checkpoint.")
    parser.add_argument("file", metavar="FILE", type=Path, help="a file that mss wrote")
    parser.add_argument("-o", "--output", metavar="PICTURE", type=Path,
                        help="a .png, .pdf or .svg file (default: FILE.png in this folder)")
    arguments = parser.parse_args()
    try:
        result = load(arguments.file)
    except FileError as error:
        return _fail(str(error))
    output = arguments.output or Path(arguments.file.stem + ".png")
    figure = draw(result)
    if output.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        return _fail(f"{output}: not the name of a picture; end it in .png, .pdf or .svg", 2)
    try:
        if output.exists() and output.samefile(arguments.file):
            return _fail(f"{output} is the result file itself; choose another name with -o", 2)
        figure.savefig(output)
    except OSError as error:
        return _fail(f"cannot write {output}: {error.strerror}")
    # A name that is not valid UTF-8 goes out as the bytes that it came in as.
    sys.stdout.buffer.write(b"Written to %s\n" % bytes(output))
    return 0


def _fail(message: str, status: int = 1) -> int:
    print(f"mss-report: {message}", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
