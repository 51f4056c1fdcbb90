"""Grow a grid towards the terms that promise most, after Gerstner and Griebel."""

import copy
import math
from functools import lru_cache

import numpy as np

from ..._arrays import EPS, Floats, Values
from ..._survey.sample import Terms, relative_size
from .axes import Axes
from .grid import Grid, Rows, factors_of, products
from .interpolant import Interpolant, product_of_axes, surpluses

# A layer takes the best candidates: this share of the grid, and no fewer than so many. Twice
# the share took 6% more evaluations on smooth test models.
_SHARE, _FEWEST = 0.25, 12
# Half of them are left for later if they promise this many times less than the best.
_WITHIN = 100.0
# Terms in one variable are few, and all that an additive g has, so they count this many times.
_AXIS_BONUS = 3.0
# A term of this share of the target is not worth a node.
_NEGLIGIBLE = 0.01
# The product form is tried if it leaves at most this share of the terms in several variables.
_PRODUCT_FITS = 0.5
# So many of the best candidates stand for the residual.
_ENVELOPE_TERMS = 64
# A round of g takes layers until it has this share of the grid, and no fewer than so many nodes.
# Until then, a node is taken to keep this much less than it promised, in logs.
_ROUND_SHARE, _SMALLEST_ROUND, _FALL = 0.3, 96, 1.5
# Numbers in a working array.
_BLOCK = 2**18


@lru_cache(maxsize=16)
def _first_grid(most: tuple[int, ...], size: int) -> tuple[Grid, Rows]:
    """Whole layers of the lowest degrees, and its candidates. Each further variable counts 1.5."""
    grid, d = Grid(most), len(most)
    candidates = np.array([np.zeros(d), np.arange(d)], np.int32)
    while candidates.size:
        rows, axes = candidates
        n_axes = np.count_nonzero(grid.degrees, axis=1)[rows] + (grid.degrees[rows, axes] == 0)
        order = grid.degrees.sum(axis=1)[rows] + 1.5 * n_axes
        is_next = order == order.min()
        if len(grid) + is_next.sum() > max(size, 2 * d + 1):
            break
        candidates = np.hstack([candidates[:, ~is_next], grid.add(candidates[:, is_next])])
    return grid, candidates


class Growth:
    """A candidate promises the geometric mean of its lower neighbours' terms.

    So g is called only at nodes that are kept. Their minimum, or a fitted decay, did no better.
    """

    def __init__(self, axes: Axes, f: Terms, unit: Floats, magnitude: Floats, size: int) -> None:
        self._axes, self._f, self._unit = axes, f, unit
        # Terms below this are rounding errors. They tie, and the lowest degrees go first.
        self._noise = max(16 * EPS * float(relative_size(magnitude, unit)), 1e-300)
        self._misfit, self._has_failed = 1.0, False
        self.grid, self._candidates = _first_grid(axes.most, size)
        values = self._at(self.grid.degrees)
        if not np.isfinite(values).all():
            self.grid, self._has_failed, values = Grid(axes.most), True, values[:1]
            self._candidates = np.array(
                [np.zeros(len(axes.most)), np.arange(len(axes.most))], np.int32
            )
        self._fit(values)
        self._promise, self._is_mixed = _judge(self.grid, self._sizes, self._candidates)
        self._misfit = self._product_misfit()

    @property
    def is_exhausted(self) -> bool:
        return not len(self._promise)

    def _at(self, degrees: np.ndarray) -> Values:
        """g over the part of its weight that the axes carry."""
        axes, columns = self._axes, np.arange(degrees.shape[1])[:, None]
        ratio = axes.ratio[degrees.T, columns].prod(axis=0)
        return self._f(axes.y[degrees.T, columns]) / ratio[:, None]

    def _fit(self, values: Values) -> None:
        self._values, self.terms = values, surpluses(self.grid, self._axes, values)
        self._sizes = np.log(np.maximum(relative_size(self.terms, self._unit), self._noise))

    def interpolants(self) -> list[Interpolant]:
        """The plain one, and the product form if it fits the grid's own terms."""
        forms = (False, True) if self._misfit < 1 else (False,)
        return [Interpolant(self.grid, self._axes, self.terms, form) for form in forms]

    def grow(self, size: int, is_product: bool) -> None:
        """Go on to `size` nodes, or as far as the axes allow."""
        self._misfit = self._misfit if is_product else 1.0
        while len(self.grid) < size and not self.is_exhausted:
            wanted = max(_SMALLEST_ROUND, _ROUND_SHARE * len(self.grid)) * (not self._has_failed)
            self._round(min(len(self.grid) + wanted, size), size)
        self._misfit = self._product_misfit()

    def envelope(self, t: Floats) -> Floats:
        """How many times its usual size the terms that come next make the residual at t."""
        if self.is_exhausted:
            return np.ones(t.shape[1])
        promise = self._discounted(self._promise, self._is_mixed)
        best = np.argsort(-promise)[:_ENVELOPE_TERMS]
        weight = np.exp(2 * (promise[best] - promise[best[0]]))
        table = self._axes.basis(t, self.grid.halves.count + 1)
        terms = products(table, factors_of(self.grid.degrees_of(self._candidates[:, best])))
        return np.fmax(np.sqrt(weight @ np.square(terms) / weight.sum()), 1)

    def _discounted(self, promise: Floats, is_mixed: np.ndarray) -> Floats:
        """The product form stands in for terms in several variables, so the axes go first."""
        if self._misfit == 1:
            return promise
        discounted = np.maximum(promise + math.log(self._misfit), math.log(_NEGLIGIBLE))
        return np.where(is_mixed, np.minimum(promise, discounted), promise)

    def _product_misfit(self) -> float:
        """What the product form leaves of the latest terms in several variables; 1 if too much."""
        rows = self.grid.halves.mixed[len(self.grid.halves.mixed) // 2 :]
        terms, product = self.terms[rows], product_of_axes(self.grid, self.terms)[1][rows]
        left = np.linalg.norm((terms - product) / self._unit) / np.linalg.norm(terms / self._unit)
        return max(float(left), EPS) if left < _PRODUCT_FITS else 1.0

    def _round(self, least: float, most: int) -> None:
        """Add layers of candidates up to `least` nodes, and then call g on all of them at once."""
        grid, sizes, first = copy.copy(self.grid), self._sizes, None
        candidates, promise, is_mixed = self._candidates, self._promise, self._is_mixed
        while first is None or (len(grid) < least and len(promise)):
            chosen = _best(self._discounted(promise, is_mixed), grid, most)
            first = chosen if first is None else first
            rest = np.ones(len(promise), bool)
            rest[chosen] = False
            sizes = np.concatenate([sizes, promise[chosen] - _FALL])
            opened = grid.add(candidates[:, chosen])
            new, is_new_mixed = _judge(grid, sizes, opened)
            candidates = np.hstack([candidates[:, rest], opened])
            promise = np.concatenate([promise[rest], new])
            is_mixed = np.concatenate([is_mixed[rest], is_new_mixed])
        values = self._at(grid.degrees[len(self.grid) :])
        if not np.isfinite(values).all():
            # A node where g fails is left out, and from now on nothing is built on an untried one.
            # If that region has mass, the check will meet it.
            grid, self._has_failed = copy.copy(self.grid), True
            is_sound = np.isfinite(values[: len(first)]).all(axis=1)
            candidates, values = (
                np.delete(self._candidates, first, axis=1),
                values[: len(first)][is_sound],
            )
            if is_sound.any():
                candidates = np.hstack([candidates, grid.add(self._candidates[:, first[is_sound]])])
        self.grid, self._candidates = grid, candidates
        self._fit(np.vstack([self._values, values]))
        self._promise, self._is_mixed = _judge(grid, self._sizes, candidates)


def _best(promise: Floats, grid: Grid, most: int) -> np.ndarray:
    count = max(grid.degrees.shape[1], _FEWEST, int(_SHARE * len(grid)))
    best = np.argsort(-promise, kind="stable")[: min(count, most - len(grid))]
    near = np.count_nonzero(promise[best] >= promise[best[0]] - math.log(_WITHIN))
    return best[: max(int(near), _FEWEST, count // 2)]


def _judge(grid: Grid, sizes: Floats, candidates: Rows) -> tuple[Floats, np.ndarray]:
    """The log of what each promises, and whether it is in several variables."""
    sizes = np.append(sizes, 0)  # for the neighbours that do not exist, whose row is -1
    sums, counts = np.empty((2, candidates.shape[1]))
    width = _BLOCK // grid.degrees.shape[1]
    for first in range(0, len(sums), width):
        part = slice(first, first + width)
        lower = grid.lower_of(candidates[:, part])
        sums[part], counts[part] = sizes[lower].sum(axis=1), (lower >= 0).sum(axis=1)
    return sums / counts + math.log(_AXIS_BONUS) * (counts == 1), counts > 1
