"""Integration along lines with the breaks of g located, and an outer rule over the lines."""

from .plan import least_cost, start

__all__ = ["least_cost", "start"]
