"""Grow a grid towards the terms that promise most, after Gerstner and Griebel."""

import math

import numpy as np
from scipy import special

from ..._arrays import EPS, Floats, Values
from ..._survey.sample import Terms, relative_size
from .axes import Axis
from .grid import Grid, Rows
from .interpolant import Interpolant, product_of_axes, surpluses

# A call of g takes the best candidates: this share of the grid, and no fewer than so many. Twice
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
_ENVELOPE_TERMS = 256
# Numbers in a working array.
_BLOCK = 2**18


class Growth:
    """A candidate promises the geometric mean of its lower neighbours' terms.

    So g is called only at nodes that are kept. Their minimum, or a fitted decay, did no better.
    """

    def __init__(self, axes: list[Axis], f: Terms, unit: Floats, magnitude: Floats) -> None:
        self._axes, self._f, self._unit = axes, f, unit
        self.grid = Grid([len(axis.y) for axis in axes])
        self._values = self._at(self.grid.degrees)
        self._terms = self._values
        # Terms below this are rounding errors. They tie, and the lowest degrees go first.
        self._noise = max(16 * EPS * float(relative_size(magnitude, unit)), 1e-300)
        self._misfit, d = 1.0, len(axes)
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

    def interpolants(self) -> list[Interpolant]:
        """The plain one, and the product form if it fits the grid's own terms."""
        forms = (False, True) if self._misfit < 1 else (False,)
        return [Interpolant(self.grid, self._axes, self._terms, form) for form in forms]

    def grow(self, size: int, is_product: bool) -> None:
        """Go on to `size` nodes, or as far as the axes allow."""
        self._misfit = self._misfit if is_product else 1.0
        while len(self.grid) < size and not self.is_exhausted:
            promise = self._discounted_promise()
            count = max(len(self._axes), _FEWEST, int(_SHARE * len(self.grid)))
            best = np.argsort(-promise, kind="stable")[: min(count, size - len(self.grid))]
            near = np.count_nonzero(promise[best] >= promise[best[0]] - math.log(_WITHIN))
            self._take(best[: max(int(near), _FEWEST, count // 2)])
        self._misfit = self._product_misfit()

    def envelope(self, t: Floats) -> Floats:
        """How many times its usual size the terms that come next make the residual at t."""
        if self.is_exhausted:
            return np.ones(t.shape[1])
        promise = self._discounted_promise()
        best = np.argsort(-promise)[:_ENVELOPE_TERMS]
        weight = special.softmax(2 * promise[best])
        degrees, terms = self.grid.degrees_of(self._candidates[:, best]).T, 1.0
        for axis, row, k in zip(self._axes, t, degrees, strict=True):
            terms = terms * axis.basis(row, int(k.max()) + 1)[k]
        return np.fmax(np.sqrt(weight @ np.square(terms)), 1)

    def _discounted_promise(self) -> Floats:
        """The product form stands in for terms in several variables, so the axes go first."""
        discounted = np.maximum(self._promise + math.log(self._misfit), math.log(_NEGLIGIBLE))
        return np.where(self._is_mixed, np.minimum(self._promise, discounted), self._promise)

    def _product_misfit(self) -> float:
        """What the product form leaves of the latest terms in several variables; 1 if too much."""
        rows = np.flatnonzero(np.count_nonzero(self.grid.degrees, axis=1) > 1)
        rows = rows[len(rows) // 2 :]
        terms, product = self._terms[rows], product_of_axes(self.grid, self._terms)[1][rows]
        left = np.linalg.norm((terms - product) / self._unit) / np.linalg.norm(terms / self._unit)
        return max(float(left), EPS) if left < _PRODUCT_FITS else 1.0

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
            self._terms = surpluses(self.grid, self._axes, self._values)
        promise, is_mixed = self._judge(opened)
        self._candidates = np.hstack([self._candidates[:, rest], opened])
        self._promise = np.concatenate([self._promise[rest], promise])
        self._is_mixed = np.concatenate([self._is_mixed[rest], is_mixed])

    def _judge(self, candidates: Rows) -> tuple[Floats, np.ndarray]:
        """The log of what each promises, and whether it is in several variables."""
        size = np.log(np.maximum(relative_size(self._terms, self._unit), self._noise))
        size = np.append(size, 0)  # for the neighbours that do not exist, whose row is -1
        sums, counts = np.empty((2, candidates.shape[1]))
        width = _BLOCK // len(self._axes)
        for first in range(0, len(sums), width):
            part = slice(first, first + width)
            lower = self.grid.lower_of(candidates[:, part])
            sums[part], counts[part] = size[lower].sum(axis=1), (lower >= 0).sum(axis=1)
        return sums / counts + math.log(_AXIS_BONUS) * (counts == 1), counts > 1
