"""Run mss, on a config or on your own solver, and read its results. `mss.report` plots them.

These names and `mss.report.draw` are the public interface; the other modules may change.
"""
from .installation import version as _version
from .program import RunError, fit, run
from .reader import FileError, load
from .result import Result
from .stepping.call import shadow

__all__ = ["FileError", "Result", "RunError", "fit", "load", "run", "shadow"]
__version__ = _version()
