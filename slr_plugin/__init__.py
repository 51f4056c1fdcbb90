"""Expectations and integrals over R^d by scaled lattice rules."""

from typing import TYPE_CHECKING, Any

from . import theory
from ._decay import ExponentialDecay, PolynomialDecay
from ._expect import decay_of, expect
from ._integrate import integrate
from ._lattice.construction import construct_generating_vector
from ._lattice.vectors import PAPER_VECTOR
from ._quadrature import generate_quadrature
from ._result import ConvergenceWarning, Result

if TYPE_CHECKING:
    from ._qmcpy import CubScaledLattice, ScaledBox, ScaledLattice, register

__all__ = [
    "PAPER_VECTOR",
    "ConvergenceWarning",
    "CubScaledLattice",
    "ExponentialDecay",
    "PolynomialDecay",
    "Result",
    "ScaledBox",
    "ScaledLattice",
    "construct_generating_vector",
    "decay_of",
    "expect",
    "generate_quadrature",
    "integrate",
    "register",
    "theory",
]

# These import qmcpy, which is slow, so they load on first use.
_FOR_QMCPY = ("CubScaledLattice", "ScaledBox", "ScaledLattice", "register")


def __getattr__(name: str) -> Any:
    if name not in _FOR_QMCPY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import _qmcpy

    return getattr(_qmcpy, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_FOR_QMCPY})
