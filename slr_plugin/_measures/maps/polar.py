"""A Gaussian cell in polar coordinates, for a g that depends mostly on the radius."""

from functools import lru_cache

import numpy as np

from ..._arrays import Floats
from ..cells import NormalCell
from ..joint.elliptical import STANDARD_NORMAL
from ..univariate.coordinates import Coordinate, Exact, Tabulated
from ..univariate.density import Density
from ..univariate.families import FAMILIES, standard_normal
from ..univariate.piece import pieces_of


class PolarCell(NormalCell):
    """It has one coordinate more: the first gives the radius, and the others only a direction."""

    def __init__(self, cartesian: NormalCell) -> None:
        def place(polar: Floats) -> Floats:
            radius, direction = polar[0], polar[1:]
            return cartesian(direction * (radius / np.linalg.norm(direction, axis=0)))[0]

        d = cartesian.dimension
        super().__init__([_radius(d)] + [Exact(STANDARD_NORMAL, standard_normal)] * d, place)
        self.log_mass += cartesian.log_mass


@lru_cache(maxsize=16)
def _radius(dimension: int) -> Coordinate:
    (piece,) = pieces_of((Density(**FAMILIES["chi"](dimension)),))
    return Tabulated(piece, 1)
