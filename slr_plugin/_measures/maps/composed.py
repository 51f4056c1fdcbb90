"""A cell in new coordinates, under a map that keeps the standard normal law of its y."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..._arrays import Floats
from ..cells import NormalCell, Transport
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


def keeping(cell: NormalCell, rows: np.ndarray) -> NormalCell:
    """These coordinates alone, for an integrand that ignores the others.

    Those still get scattered values, so that one which does not shows noise and has no bias.
    """
    others = np.setdiff1d(np.arange(cell.dimension), rows)
    odd = 1 + 2 * np.random.default_rng(0).integers(2**62, size=(len(others), 1), dtype=np.uint64)
    # The factors of a product keep their own laws. Any other cell is entered through its y.
    rest = NormalCell([cell.coordinates[k] if cell.is_product else _NORMAL for k in others])

    def filled(kept: Floats) -> Floats:
        bits = np.ascontiguousarray(kept).view(np.uint64).sum(axis=0)
        u = ((odd * (bits ^ (bits >> 29)) >> 12) + 0.5) / 2**52
        whole = np.empty((cell.dimension, kept.shape[1]))
        whole[rows], whole[others] = kept, rest.from_cube(u)[0]
        return whole

    if not cell.is_product:
        normals = (replace(STANDARD_NORMAL, reach=cell.coordinates[k].reach) for k in rows)
        return _composed(cell, [Exact(each, standard_normal) for each in normals], filled)
    then = cell.transport or (lambda x: (x, 0.0))
    kept = NormalCell([cell.coordinates[k] for k in rows], lambda x: then(filled(x)))
    kept.log_mass = cell.log_mass
    return kept


def _composed(cell: NormalCell, coordinates: Sequence[Coordinate], to_y: Transport) -> NormalCell:
    def transport(v: Floats) -> tuple[Floats, Floats | float]:
        x, log_ratio = cell.over_normal(to_y(v))
        return x, log_ratio - cell.log_mass

    is_weighted = np.ndim(cell.over_normal(np.zeros((cell.dimension, 1)))[1]) > 0
    outer = NormalCell(coordinates, transport, is_weighted)
    outer.log_mass += cell.log_mass
    return outer


@lru_cache(maxsize=16)
def _radius(dimension: int) -> Coordinate:
    (piece,) = pieces_of((Density(**FAMILIES["chi"](dimension)),))
    return Tabulated(piece, 1)
