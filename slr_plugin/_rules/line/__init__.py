"""The lattice rule in one variable."""

from .whole import LineRule, restore, start

__all__ = ["LineRule", "restore", "start"]
