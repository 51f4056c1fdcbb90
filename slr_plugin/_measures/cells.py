"""Cells: changes of variables y -> x with a log weight, over which one rule is laid.

A measure is a sum of cells. Arrays are (d, n), so that each coordinate is contiguous.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .._arrays import LOG_SQRT_2PI, Floats
from .coordinates import NORMAL_REACH, Coordinate, Exact
from .families import standard_normal
from .piece import Piece, pieces_of

# Turns independent variables into dependent ones.
Mix = Callable[[Floats], Floats]


class Cell(Protocol):
    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """The nodes x, and the log of the mass per unit volume of y. Leaves y as it is."""
        ...


class NormalCell:
    """A product of coordinates, in which y is nearly standard normal."""

    # If cells overlap: the log of this one's share at x.
    log_share: Callable[[Floats], Floats] | None = None

    def __init__(self, coordinates: Sequence[Coordinate], mix: Mix | None = None) -> None:
        self.coordinates, self._mix = coordinates, mix
        self.dimension = len(coordinates)
        self.log_mass = math.fsum(coordinate.log_mass for coordinate in coordinates)
        self._loc, self._scale = np.zeros((self.dimension, 1)), np.ones((self.dimension, 1))
        # Normal coordinates take one array operation, and each other kind one call.
        self._rows: dict[Coordinate, list[int]] = {}
        for row, coordinate in enumerate(coordinates):
            if isinstance(coordinate, Exact) and coordinate.from_normal is standard_normal:
                self._loc[row], self._scale[row] = coordinate.loc, coordinate.scale
            else:
                self._rows.setdefault(coordinate, []).append(row)
        self.is_gaussian = not self._rows
        self.has_density = coordinates[0].has_density
        self._is_standard = self.is_gaussian and not self._loc.any() and (self._scale == 1).all()

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        log_weight = np.einsum("ij,ij->j", y, y)
        log_weight *= -0.5
        log_weight += self.log_mass - self.dimension * LOG_SQRT_2PI
        x = self._scaled(y)
        for coordinate, rows in self._rows.items():
            x[rows], log_ratio = coordinate(y[rows])
            if log_ratio is not None:
                log_weight += log_ratio.sum(axis=0)
        if self.log_share is not None:
            log_weight += self.log_share(x)
        return (x if self._mix is None else self._mix(x)), log_weight

    @property
    def mass_error(self) -> float:
        """The relative error of the density."""
        return sum(coordinate.mass_error for coordinate in self.coordinates)

    @property
    def is_affine(self) -> bool:
        """Whether y is exactly standard normal, and only shifted and scaled before any mixing."""
        return self.is_gaussian and self.log_share is None

    def affine_points(self, y: Floats) -> Floats:
        """The nodes alone, of a cell that `is_affine`."""
        return self._scaled(y) if self._mix is None else self._mix(self._scaled(y))

    def _scaled(self, y: Floats) -> Floats:
        if self._is_standard:
            return y
        x = y * self._scale
        x += self._loc
        return x


@dataclass(frozen=True)
class FramedCell:
    """A normal cell seen in turned coordinates, which leave its standard normal as it is.

    `turn` is an orthogonal matrix, or the unit normal of a mirror, which costs only O(d) a node.
    """

    inner: NormalCell
    turn: Floats | None = None

    def unturned(self, y: Floats) -> Floats:
        if self.turn is None:
            return y
        if self.turn.ndim == 2:
            return self.turn @ y
        return y - np.outer(2 * self.turn, self.turn @ y)

    def turned(self, y: Floats) -> Floats:
        if self.turn is not None and self.turn.ndim == 2:
            return self.turn.T @ y
        return self.unturned(y)  # a mirror is its own inverse

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        return self.inner(self.unturned(y))

    def reach(self, axis: int) -> tuple[float, float]:
        if self.inner.is_gaussian:
            return -NORMAL_REACH, NORMAL_REACH
        # Only coordinates that reach far and alike are ever turned.
        return self.inner.coordinates[axis].reach


@dataclass
class AffineCell:
    """x = loc + scale·y under a density of y, or under none: the paper's own setting."""

    loc: Floats
    scale: Floats
    logpdf: Callable[[Floats], Floats]
    mix: Mix | None = None

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        x = y * self.scale[:, None]
        x += self.loc[:, None]
        return (x if self.mix is None else self.mix(x)), self.logpdf(y)


@dataclass
class LineCell:
    """One piece of a distribution in one variable.

    `powers` continues g past the last point at which it can be called: on each side it holds a t
    and an exponent k, and g(t) is taken to be g at that point times exp(k·|distance in t|).
    """

    piece: Piece
    mix: Mix | None = None
    powers: dict[int, tuple[float, float]] = field(default_factory=dict)

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        t = self.piece.t_of(y[0])
        log_weight = self.piece.log_weight(y[0], t)
        held = t
        for side, (edge, _) in self.powers.items():
            held = np.minimum(held, edge) if side > 0 else np.maximum(held, edge)
        x = self.piece.chart.point(held)
        for side, (_, power) in self.powers.items():
            # This also undoes the rounding of x next to an end.
            outer = side * (t - self.piece.centre) > 0
            log_weight[outer] += power * side * (t[outer] - self.piece.chart.inverse(x[outer]))
        return self.place(x), log_weight

    def cut_at(self, points: list[float]) -> list["LineCell"]:
        """The cells between these values of the piece's own variable."""
        own = self.piece.density.within(self.piece.lower[0], self.piece.upper[0])
        return [LineCell(piece, self.mix) for piece in pieces_of((own,), points)]

    def place(self, x: Floats) -> Floats:
        """The nodes for values of the piece's own variable."""
        return x[None] if self.mix is None else self.mix(x[None])
