"""The lattice rule in one variable."""

from .rule import LineRule, restore, start

__all__ = ["LineRule", "restore", "start"]
