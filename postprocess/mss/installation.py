"""Where the program and the library are that belong with this package."""
from __future__ import annotations

import os
import re
import shutil
from pathlib import Path

SONAME = "libmss.so.1"
_PACKAGE = Path(__file__).resolve().parent
_FROM_PIP = (_PACKAGE / SONAME).is_file()


def _home() -> Path:
    """The checkout, or the folder in which pip has put bin/, include/ and share/."""
    if not _FROM_PIP:
        return _PACKAGE.parents[1]
    site = _PACKAGE.parent
    return site if (site / "include/mss.h").is_file() else site.parent.parent.parent


def version() -> str:
    try:
        header = (_home() / "include/mss.h").read_text(encoding="utf-8")
    except OSError:  # the package was copied by itself
        return "unknown"
    return str(re.findall(r'MSS_VERSION "(.*)"', header)[0])


def locate_program() -> str | None:
    """Pip's own comes before the PATH, on which an environment need not be."""
    named = os.environ.get("MSS")
    if named:
        return shutil.which(named) or named
    places = (_home() / "bin/mss", "mss") if _FROM_PIP else ("mss", _home() / "mss")
    return next(filter(None, (shutil.which(str(place)) for place in places)), None)


def locate_library() -> str:
    """The one that was built or installed with the program, so that both give the same answers."""
    if os.environ.get("MSS_LIBRARY"):
        return os.environ["MSS_LIBRARY"]
    folders = [_PACKAGE, _home() / "build"]
    program = locate_program()
    if program and (os.environ.get("MSS") or not _FROM_PIP):
        beside = Path(program).resolve().parent
        folders = [beside / "build", beside, beside.parent / "lib", *folders]
    return str(next(filter(Path.is_file, (folder / SONAME for folder in folders)), SONAME))
