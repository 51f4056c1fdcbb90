"""A cell in new coordinates, under a map that keeps its standard normal law."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..._arrays import Floats
from ..cells import NormalCell, Transport
from ..dependence import WeightedCell
from ..univariate.coordinates import Coordinate, Exact, Tabulated
from ..univariate.density import Density
from ..univariate.families import FAMILIES, STANDARD_NORMAL, standard_normal
from ..univariate.piece import pieces_of

_NORMAL = Exact(STANDARD_NORMAL, standard_normal)


@lru_cache(maxsize=16)
def standard_cell(dimension: int) -> NormalCell:
    return NormalCell([_NORMAL] * dimension)


def mirrored(cell: NormalCell, normal: Floats) -> NormalCell:
    """Reflected in the plane with this unit normal, which turns an axis for O(d) work a node."""
    twice = 2 * normal[:, None]
    return _composed(cell, [_NORMAL] * cell.dimension, lambda v: v - twice * (normal @ v))


def polar(cell: NormalCell) -> NormalCell:
    """It has one coordinate more: the first gives the radius, and the others only a direction."""
    d = cell.dimension
    coordinates = [_radius(d)] + [_NORMAL] * d
    return _composed(cell, coordinates, lambda v: v[1:] * (v[0] / np.linalg.norm(v[1:], axis=0)))


def _composed(cell: NormalCell, coordinates: Sequence[Coordinate], to_y: Transport) -> NormalCell:
    def weighted(v: Floats) -> tuple[Floats, Floats]:
        x, log_ratio = cell.over_normal(to_y(v))
        return x, log_ratio - cell.log_mass + np.zeros(v.shape[1])

    if np.ndim(cell.over_normal(np.zeros((cell.dimension, 1)))[1]):
        outer: NormalCell = WeightedCell(coordinates, weighted)
    else:
        outer = NormalCell(coordinates, lambda v: cell.over_normal(to_y(v))[0])
    outer.log_mass += cell.log_mass
    return outer


@lru_cache(maxsize=16)
def _radius(dimension: int) -> Coordinate:
    (piece,) = pieces_of((Density(**FAMILIES["chi"](dimension)),))
    return Tabulated(piece, 1)
