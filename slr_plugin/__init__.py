"""Expectations and integrals over R^d by scaled lattice rules."""

from ._decay import ExponentialDecay, PolynomialDecay

__all__ = ["ExponentialDecay", "PolynomialDecay"]
