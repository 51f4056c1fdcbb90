"""The adaptive rule in one variable, for one integral or many."""

from .rule import LineRule, start

__all__ = ["LineRule", "start"]
