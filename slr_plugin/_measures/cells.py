"""Cells: changes of variables y -> x with a log weight, over which one rule is laid.

A measure is a sum of cells. Arrays are (d, n), so that each coordinate is contiguous.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._arrays import LOG_SQRT_2PI, Floats
from .univariate.coordinates import NORMAL_REACH, Coordinate, Exact
from .univariate.families import standard_normal

# Turns independent variables into dependent ones.
Transport = Callable[[Floats], Floats]


class Cell(Protocol):
    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """The nodes x, and the log of the mass per unit volume of y. Leaves y as it is."""
        ...


class NormalCell:
    """A product of coordinates, in which y is nearly standard normal."""

    # If cells overlap: the log of this one's share at x.
    log_share: Callable[[Floats], Floats] | None = None

    def __init__(
        self, coordinates: Sequence[Coordinate], transport: Transport | None = None
    ) -> None:
        self.coordinates, self._transport = coordinates, transport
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
        return (x if self._transport is None else self._transport(x)), log_weight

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
        return self._scaled(y) if self._transport is None else self._transport(self._scaled(y))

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
    transport: Transport | None = None

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        x = y * self.scale[:, None]
        x += self.loc[:, None]
        return (x if self.transport is None else self.transport(x)), self.logpdf(y)
