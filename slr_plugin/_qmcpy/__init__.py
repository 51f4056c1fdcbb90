"""The front doors for qmcpy. Nothing else in the package imports it."""

import qmcpy
from qmcpy.util import ParameterError

from .box import ScaledBox
from .criterion import CubScaledLattice
from .lattice import ScaledLattice

__all__ = ["CubScaledLattice", "ScaledBox", "ScaledLattice", "register"]


def register() -> None:
    """Make `ScaledLattice`, `ScaledBox` and `CubScaledLattice` attributes of `qmcpy` as well.

    Calling it again does nothing. It never replaces anything that qmcpy has under these names.
    """
    classes = {each.__name__: each for each in (ScaledLattice, ScaledBox, CubScaledLattice)}
    for name, ours in classes.items():
        if getattr(qmcpy, name, ours) is not ours:
            raise ParameterError(
                f"qmcpy.{name} is already {getattr(qmcpy, name)!r}; use slr_plugin.{name} instead "
                "of calling register()."
            )
    for name, ours in classes.items():
        setattr(qmcpy, name, ours)
