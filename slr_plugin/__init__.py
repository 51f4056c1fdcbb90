"""Expectations and integrals over R^d by scaled lattice rules."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import theory
    from ._api.engine import LatticeEngine
    from ._api.expect import decay_of, expect
    from ._api.integrate import integrate
    from ._api.quadrature import generate_quadrature
    from ._api.result import ConvergenceWarning, Result
    from ._decay import ExponentialDecay, PolynomialDecay
    from ._lattice.construction import construct_generating_vector
    from ._lattice.vectors import PAPER_VECTOR
    from ._propagate.output import Propagation, propagate
    from ._qmcpy import CubScaledLattice, ScaledBox, ScaledLattice, register

    __version__: str

__all__ = [
    "PAPER_VECTOR",
    "ConvergenceWarning",
    "CubScaledLattice",
    "ExponentialDecay",
    "LatticeEngine",
    "PolynomialDecay",
    "Propagation",
    "Result",
    "ScaledBox",
    "ScaledLattice",
    "construct_generating_vector",
    "decay_of",
    "expect",
    "generate_quadrature",
    "integrate",
    "propagate",
    "register",
    "theory",
]

# Names load on first use: qmcpy is slow to import, and worker processes do not even need SciPy.
_NAMES = {
    "._api.engine": ["LatticeEngine"],
    "._api.expect": ["decay_of", "expect"],
    "._api.integrate": ["integrate"],
    "._api.quadrature": ["generate_quadrature"],
    "._api.result": ["ConvergenceWarning", "Result"],
    "._decay": ["ExponentialDecay", "PolynomialDecay"],
    "._lattice.construction": ["construct_generating_vector"],
    "._lattice.vectors": ["PAPER_VECTOR"],
    "._propagate.output": ["Propagation", "propagate"],
    "._qmcpy": ["CubScaledLattice", "ScaledBox", "ScaledLattice", "register"],
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names}

if not TYPE_CHECKING:  # a type checker would take every misspelt name for one of these

    def __getattr__(name: str) -> Any:
        if name == "theory":
            return import_module(".theory", __name__)
        if name == "__version__":
            return import_module("importlib.metadata").version("slr-plugin")
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(_MODULES[name], __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})
