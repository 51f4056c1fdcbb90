"""A downward-closed set of multi-indices, each of which is one node and one polynomial."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.int32]

_ABSENT = np.iinfo(np.int32).max


class Grid:
    """Rows are nodes, in the order in which they were added, and columns are axes.

    A candidate is a multi-index all of whose lower neighbours are present. Candidates come as
    two rows: a node, and the axis along which its degree is raised.
    """

    def __init__(self, most: Sequence[int]) -> None:
        d = len(most)
        self._most = np.array(most)
        self.degrees = np.zeros((1, d), np.int8)
        # The row that is one degree lower, one higher, and of degree zero along each axis.
        self.lower = np.full((1, d), -1, np.int32)
        self.higher = np.full((1, d), _ABSENT, np.int32)
        self.foot = np.zeros((1, d), np.int32)

    def __len__(self) -> int:
        return len(self.degrees)

    @cached_property
    def halves(self) -> "Halves":
        return Halves(self)

    def degrees_of(self, candidates: Rows) -> NDArray[np.int8]:
        rows, axes = candidates
        degrees = self.degrees[rows]
        degrees[np.arange(len(rows)), axes] += 1
        return degrees

    def lower_of(self, candidates: Rows) -> Rows:
        rows, axes = candidates
        below = self.lower[rows]
        lower = np.where(below >= 0, self.higher[below, axes[:, None]], -1)
        lower[np.arange(len(rows)), axes] = rows
        return lower

    def add(self, candidates: Rows) -> Rows:
        """Make nodes of these candidates, and return those that this opens up.

        No array is changed in place, so a shallow copy of a grid can grow on its own.
        """
        first, count = len(self), candidates.shape[1]
        self.__dict__.pop("halves", None)
        degrees, lower = self.degrees_of(candidates), self.lower_of(candidates)
        new = np.arange(first, first + count, dtype=np.int32)
        foot = np.where(lower >= 0, self.foot[lower, np.arange(lower.shape[1])], new[:, None])
        self.degrees = np.vstack([self.degrees, degrees])
        self.lower, self.foot = np.vstack([self.lower, lower]), np.vstack([self.foot, foot])
        self.higher = np.vstack([self.higher, np.full_like(lower, _ABSENT)])
        rows, axes = np.nonzero(degrees)
        self.higher[lower[rows, axes], axes] = new[rows]
        # A candidate is found once, from the last of its lower neighbours.
        starts = np.searchsorted(rows, np.arange(count))
        last = np.maximum.reduceat(self.higher[lower[rows, axes]], starts)
        rows, axes = np.nonzero((last <= new[:, None]) & (degrees + 1 < self._most))
        return np.array([new[rows], axes], np.int32)


class Halves:
    """Each polynomial of a grid is one of the even axes times one of the odd; those are few."""

    def __init__(self, grid: Grid) -> None:
        degrees, d = grid.degrees, grid.degrees.shape[1]
        self.count, self.factors = int(degrees.max()) + 1, factors_of(degrees)
        parts = []
        for parity in (0, 1):
            rows = np.arange(len(grid))
            for j in range(1 - parity, d, 2):
                rows = grid.foot[rows, j]
            is_half = rows == np.arange(len(grid))
            parts.append((factors_of(degrees[is_half]), is_half.cumsum()[rows] - 1))
        (self.even, self.rows), (self.odd, self.columns) = parts
        n_axes = np.count_nonzero(degrees, axis=1)
        self.on_axis, self.mixed = np.flatnonzero(n_axes == 1), np.flatnonzero(n_axes > 1)


def factors_of(degrees: NDArray[np.int8]) -> NDArray[np.intp]:
    """Which rows of a table by degree and axis multiply to each polynomial, as a column.

    Row 0 of such a table is a constant one, and fills the columns up.
    """
    rows, axes = degrees.nonzero()
    place = np.arange(len(rows)) - rows.searchsorted(rows)
    factors = np.zeros((place.max(initial=0) + 1, len(degrees)), np.intp)
    factors[place, rows] = degrees[rows, axes].astype(np.intp) * degrees.shape[1] + axes
    return factors


def products(table: np.ndarray, factors: NDArray[np.intp]) -> np.ndarray:
    flat = table.reshape(-1, table.shape[-1])
    result = flat[factors[0]]
    for row in factors[1:]:
        result *= flat[row]
    return result
