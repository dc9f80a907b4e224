"""Run mss and read its result files. `mss.report` plots them.

These names and `mss.report.draw` are the public interface; the other modules may change.
"""
from .program import RunError, run
from .reader import FileError, load
from .result import Result

__all__ = ["FileError", "Result", "RunError", "load", "run"]
