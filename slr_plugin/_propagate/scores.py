"""A whole measure as one function of standard normal scores y, in which tails lie far out."""

import math
from itertools import pairwise

import numpy as np
from scipy import special

from .._arrays import Floats
from .._measures.cells import NormalCell
from .._measures.measure import Measure
from .._measures.univariate.coordinates import Coordinate, Joined


class Scores:
    """The pieces of a density follow each other along its score.

    The parts of a mixture overlap, so that the tail of one would lie in the midst of that row. They
    share the score instead, and a further score picks the part.
    """

    def __init__(self, measure: Measure, log_mass: float) -> None:
        self._measure = measure
        columns = zip(*(cell.coordinates for cell in measure.normal_cells), strict=True)
        self._coordinates = [_joined(list(dict.fromkeys(each))) for each in columns]
        self._log_factor = math.fsum(each.log_mass for each in self._coordinates) - log_mass
        self._mixtures = {j: c for j, c in enumerate(self._coordinates) if isinstance(c, Joined)}
        self._mixtures = {j: c for j, c in self._mixtures.items() if _overlap(c.parts)}
        self._rows: dict[Coordinate, list[int]] = {}
        for j, coordinate in enumerate(self._coordinates):
            if j not in self._mixtures:
                self._rows.setdefault(coordinate, []).append(j)
        # The marginal that each score belongs to.
        self.owners = np.array([*range(measure.dimension), *self._mixtures])
        self.dimension = len(self.owners)

    @property
    def cell(self) -> NormalCell | None:
        """The same map as one cell of the engine's, if there is such a cell."""
        measure = self._measure
        if self._mixtures or measure.is_unnormalised:
            return None
        return NormalCell(self._coordinates, measure.transport, measure.is_weighted)

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """The points x, and their weights, which are one for most measures."""
        measure = self._measure
        x, log_weight = np.empty_like(y[: measure.dimension]), np.full(y.shape[1], self._log_factor)
        for coordinate, rows in self._rows.items():
            x[rows], log_ratio = coordinate(y[rows])
            if log_ratio is not None:
                log_weight += log_ratio.sum(axis=0)
        for (j, mixture), pick in zip(self._mixtures.items(), y[len(x) :], strict=True):
            picked = np.searchsorted(np.cumsum(mixture.shares[:-1]), special.ndtr(pick))
            for k in np.unique(picked):
                x[j, picked == k], log_ratio = mixture.parts[k](y[j, picked == k])
                log_weight[picked == k] += 0 if log_ratio is None else log_ratio
        x, log_factor = measure.weighted_place(x)
        return x, np.exp(log_weight + log_factor)


def _joined(parts: list[Coordinate]) -> Coordinate:
    return parts[0] if len(parts) == 1 else Joined(parts)


def _overlap(parts: list[Coordinate]) -> bool:
    return any(left.ends[1] > right.ends[0] for left, right in pairwise(parts))
