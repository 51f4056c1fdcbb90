"""Cells: changes of variables y -> x with a log weight, over which one rule is laid.

A measure is a sum of cells. Arrays are (d, n), so that each coordinate is contiguous.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import LOG_SQRT_2PI, Floats
from .univariate.coordinates import Coordinate, Exact
from .univariate.families import standard_normal
from .univariate.quantiles import MOST_TABLES, quantile

# From y to the nodes x, and the log of the mass per unit volume of y. It leaves y as it is.
Cell = Callable[[Floats], tuple[Floats, Floats]]
Transport = Callable[[Floats], Floats]
# It also gives the log of a weight for each point, or one number for all.
WeightedTransport = Callable[[Floats], tuple[Floats, Any]]


def log_normal_density(y: Floats) -> Floats:
    return -0.5 * np.einsum("ij,ij->j", y, y) - len(y) * LOG_SQRT_2PI


class NormalCell:
    """A product of coordinates, in which y is nearly standard normal, and a map that follows.

    If that map `is_weighted`, the coordinates are only a proposal, and `log_mass` tells no more
    than the order of the cell's mass.
    """

    def __init__(
        self,
        coordinates: Sequence[Coordinate],
        transport: WeightedTransport | None = None,
        is_weighted: bool = False,
    ) -> None:
        self.coordinates, self.transport, self.is_weighted = coordinates, transport, is_weighted
        self.dimension = d = len(coordinates)
        self.log_mass = math.fsum(coordinate.log_mass for coordinate in coordinates)
        self.mass_error = sum(coordinate.mass_error for coordinate in coordinates)
        self.has_density = coordinates[0].has_density
        self.has_steps = any(coordinate.is_step for coordinate in coordinates)
        # Coordinates that differ only in place and size take one call together.
        rows: dict[Callable[[Floats], Any], list[int]] = {}
        placements = np.tile([0.0, 1.0, -np.inf, np.inf], (d, 1))
        for row, each in enumerate(coordinates):
            if isinstance(each, Exact):
                placements[row] = each.loc, each.scale, *each.limits
            rows.setdefault(each.from_normal if isinstance(each, Exact) else each, []).append(row)
        self._groups = [(f, slice(None) if len(k) == d else k) for f, k in rows.items()]
        self._loc, self._scale, self._least, self._most = placements.T[:, :, None]
        self._is_moved = bool(self._loc.any() or (self._scale != 1).any())
        self._is_normal = list(rows) == [standard_normal]
        self.is_product = not is_weighted
        self.is_gaussian = self._is_normal and not is_weighted

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        x, log_ratio = self.over_normal(y)
        return x, log_normal_density(y) + log_ratio

    def over_normal(self, y: Floats) -> tuple[Floats, Floats | float]:
        """The nodes, and the log of their density over the standard normal one.

        That is a single number if y is exactly normal, as it is for the commonest distributions.
        """
        return self._product([f(y[rows]) for f, rows in self._groups])

    def from_cube(self, u: Floats, is_long: bool = False) -> tuple[Floats, Floats | float]:
        """`over_normal` at y = Φ⁻¹(u). A long run reads the quantiles from tables."""
        if not self.is_product:
            return self.over_normal(quantile(standard_normal, u, is_long))
        is_long &= len(self._groups) <= MOST_TABLES and not self.has_steps
        return self._product([quantile(f, u[rows], is_long) for f, rows in self._groups])

    def _product(self, parts: list[Any]) -> tuple[Floats, Floats | float]:
        """Join what each group gave: its values, or those and their log ratios."""
        log_ratio: Floats | float = self.log_mass
        for k, part in enumerate(parts):
            if isinstance(part, tuple):
                parts[k], logs = part
                log_ratio = log_ratio if logs is None else log_ratio + logs.sum(axis=0)
        x = parts[0]
        if len(parts) > 1:
            x = np.empty((self.dimension, x.shape[1]))
            for (_, rows), part in zip(self._groups, parts, strict=True):
                x[rows] = part
        if self._is_moved:
            x = x * self._scale
            x += self._loc
        if not self._is_normal:
            x = x.clip(self._least, self._most, out=x if self._is_moved else None)
        if self.transport is None:
            return x, log_ratio
        x, log_weight = self.transport(x)
        return x, log_ratio + log_weight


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
