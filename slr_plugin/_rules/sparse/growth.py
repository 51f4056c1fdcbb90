"""Grow a grid towards the terms that promise most, after Gerstner and Griebel."""

import math

import numpy as np

from ..._arrays import EPS, Floats, Values
from ..._survey.sample import Terms, relative_size
from .axes import Axis
from .grid import Grid, Rows
from .interpolant import surpluses

# A call of g takes the candidates within this factor of the best, up to this share of the grid.
# On smooth test models, half the share took 35% more calls for about the same residual.
_WITHIN, _SHARE = 100.0, 0.35
_BLOCK = 2**18


class Growth:
    """A candidate promises the geometric mean of its lower neighbours' terms.

    So g is called only at nodes that are kept. Their minimum, or a fitted decay, did no better.
    """

    def __init__(self, axes: list[Axis], f: Terms, unit: Floats, magnitude: Floats) -> None:
        self._axes, self._f, self._unit = axes, f, unit
        self.grid = Grid([len(axis.y) for axis in axes])
        self._values = self._at(self.grid.degrees)
        self.terms = self._values
        # Terms below this are rounding errors. They tie, and the lowest degrees go first.
        self._noise = max(16 * EPS * float(relative_size(magnitude, unit)), 1e-300)
        d = len(axes)
        self._candidates = np.array([np.zeros(d), np.arange(d)], np.int32)
        self._promise, self._is_mixed = np.full(d, math.inf), np.zeros(d, bool)

    @property
    def is_exhausted(self) -> bool:
        return not len(self._promise)

    def _at(self, degrees: np.ndarray) -> Values:
        """g over the part of its weight that the axes carry."""
        pairs = list(zip(self._axes, degrees.T, strict=True))
        ratio = np.prod([axis.ratio[k] for axis, k in pairs], axis=0)
        return self._f(np.array([axis.y[k] for axis, k in pairs])) / ratio[:, None]

    def grow(self, size: int, discount: float) -> None:
        """Go on to `size` nodes. Terms in several variables count `discount` times their size."""
        while len(self.grid) < size and not self.is_exhausted:
            promise = self._promise + math.log(discount) * self._is_mixed
            count = max(len(self._axes), int(_SHARE * len(self.grid)))
            best = np.argsort(-promise, kind="stable")[: min(count, size - len(self.grid))]
            self._take(best[promise[best] >= promise[best[0]] - math.log(_WITHIN)])

    def _take(self, chosen: np.ndarray) -> None:
        taken = self._candidates[:, chosen]
        values = self._at(self.grid.degrees_of(taken))
        rest = np.ones(len(self._promise), bool)
        rest[chosen] = False
        # A node where g fails is left out. If that region has mass, the check will meet it.
        is_sound = np.isfinite(values).all(axis=1)
        opened = taken[:, :0]
        if is_sound.any():
            opened = self.grid.add(taken[:, is_sound])
            self._values = np.vstack([self._values, values[is_sound]])
            self.terms = surpluses(self.grid, self._axes, self._values)
        promise, is_mixed = self._judge(opened)
        self._candidates = np.hstack([self._candidates[:, rest], opened])
        self._promise = np.concatenate([self._promise[rest], promise])
        self._is_mixed = np.concatenate([self._is_mixed[rest], is_mixed])

    def _judge(self, candidates: Rows) -> tuple[Floats, np.ndarray]:
        """The log of what each promises, and whether it is in several variables."""
        size = np.log(np.maximum(relative_size(self.terms, self._unit), self._noise))
        size = np.append(size, 0)  # for the neighbours that do not exist, whose row is -1
        sums, counts = np.empty((2, candidates.shape[1]))
        width = _BLOCK // len(self._axes)
        for first in range(0, len(sums), width):
            part = slice(first, first + width)
            lower = self.grid.lower_of(candidates[:, part])
            sums[part], counts[part] = size[lower].sum(axis=1), (lower >= 0).sum(axis=1)
        return sums / counts, counts > 1
