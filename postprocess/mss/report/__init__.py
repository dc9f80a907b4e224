"""A one-page report of whatever a result file holds."""
from .page import draw

__all__ = ["draw"]
