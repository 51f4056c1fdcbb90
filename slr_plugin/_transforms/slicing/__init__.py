"""Integrate along lines with the breaks of g located, which leaves a smoother problem."""

from .plan import least_cost, start

__all__ = ["least_cost", "start"]
