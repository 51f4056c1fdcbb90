"""Expectations and integrals over R^d by scaled lattice rules."""

from . import theory
from ._decay import ExponentialDecay, PolynomialDecay
from ._expect import decay_of, expect
from ._integrate import integrate
from ._lattice.construction import construct_generating_vector
from ._lattice.vectors import PAPER_VECTOR
from ._quadrature import generate_quadrature
from ._result import ConvergenceWarning, Result

__all__ = [
    "PAPER_VECTOR",
    "ConvergenceWarning",
    "ExponentialDecay",
    "PolynomialDecay",
    "Result",
    "construct_generating_vector",
    "decay_of",
    "expect",
    "generate_quadrature",
    "integrate",
    "theory",
]
