"""Nested nodes and Newton polynomials in one variable, for any marginal.

The nodes are a weighted Leja sequence, so each further degree costs one node. All that is needed
of a marginal comes from a fine grid of its coordinate y, where the trapezoid rule is nearly exact.
"""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
from scipy import linalg

from ..._arrays import EPS, LOG_SQRT_2PI, Floats
from ..._measures.cells import NormalCell
from ..._measures.univariate.coordinates import Coordinate, Exact, Joined
from ..._measures.univariate.families import standard_normal
from ..._survey.sample import Terms, relative_size

# Maps y to the variable of the polynomials, and to the log of its weight over the normal density.
Variable = Callable[[Floats], tuple[Floats, Floats | None]]

_STEP = 1 / 64
_Y = np.arange(-14, 14 + _STEP / 2, _STEP)
_WEIGHT = _STEP * np.exp(-0.5 * _Y * _Y - LOG_SQRT_2PI)
# Nodes stay this near, so that the grid reaches well past the mass of every polynomial.
_FARTHEST = 10.0
_MOST_NODES = 96
# The first node is off the centre, where odd functions and their products vanish.
_FIRST = int(np.searchsorted(_Y, 0.375))
# So many nodes along an axis decide between two variables.
_TRIAL_NODES = 6


class Axis:
    """Polynomials in one variable, up to the degree that the tails of its density allow."""

    def __init__(self, variable: Variable, is_bounded: bool = False) -> None:
        self.variable, self.is_bounded = variable, is_bounded
        t, ratio = self.locate(_Y)
        weight = _WEIGHT * ratio
        picks, norms = _leja(t, weight)
        self.y, self.ratio = _Y[picks], ratio[picks]
        self.nodes, self.norms = t[picks], np.array(norms)
        count = len(picks)
        # Takes the values at the first k nodes to the first k coefficients, for every k.
        self.differences = linalg.solve_triangular(
            self.basis(self.nodes, count).T, np.eye(count), lower=True, check_finite=False
        )
        self.integrals = self._integrals(variable)

    def _integrals(self, variable: Variable) -> Floats:
        """Of the polynomials. A second row, from half of the grid, shows how exact the first is."""
        if isinstance(variable, Joined):  # the trapezoid rule would feel the corners
            return np.tensordot(variable.shares, [self._integrals(p) for p in variable.parts], 1)
        t, log_ratio = variable(_Y)
        table = self.basis(t, len(self.y)) * _WEIGHT * np.exp(0 if log_ratio is None else log_ratio)
        return np.array([table.sum(axis=1), 2 * table[:, ::2].sum(axis=1)])

    def locate(self, y: Floats) -> tuple[Floats, Floats]:
        t, log_ratio = self.variable(y)
        return t, np.ones_like(y) if log_ratio is None else np.exp(log_ratio)

    def basis(self, t: Floats, count: int) -> Floats:
        """The first polynomials, as rows. Each has a mean square of one."""
        table = np.ones((count, len(t)))
        table[1:] = (t - self.nodes[: count - 1, None]) / self.norms[: count - 1, None]
        for k in range(2, count):
            table[k] *= table[k - 1]
        return table


class Axes:
    """The axes of a grid side by side. Tables have a row for each degree."""

    def __init__(self, axes: tuple[Axis, ...]) -> None:
        self.each, self.most = axes, tuple(len(axis.y) for axis in axes)
        self.is_open = np.array([not axis.is_bounded for axis in axes])
        self._rows = {a: [j for j, b in enumerate(axes) if b is a] for a in dict.fromkeys(axes)}

        def table(rows: Iterable[Floats]) -> Floats:
            return np.column_stack([np.resize(row, max(self.most)) for row in rows])

        self.y, self.ratio = table(a.y for a in axes), table(a.ratio for a in axes)
        self._nodes, self._norms = table(a.nodes for a in axes), table(a.norms for a in axes)
        integrals = np.stack([table(a.integrals[k] for a in axes) for k in (0, 1)], axis=-1)
        self.means, self.masses = integrals / integrals[0], integrals[0].prod(axis=0)

    def locate(self, y: Floats) -> tuple[Floats, Floats]:
        """The variables of the polynomials, and the part of the weight that the axes carry."""
        t, log_ratio = np.empty_like(y), np.zeros(y.shape[1])
        for axis, rows in self._rows.items():
            t[rows], logs = axis.variable(y[rows])
            if logs is not None:
                log_ratio += logs.sum(axis=0)
        return t, np.exp(log_ratio)

    def basis(self, t: Floats, count: int) -> Floats:
        """The first polynomials, by degree, axis and point."""
        table = np.ones((count, *t.shape))
        np.subtract(t, self._nodes[: count - 1, :, None], out=table[1:])
        table[1:] /= self._norms[: count - 1, :, None]
        for k in range(2, count):
            table[k] *= table[k - 1]
        return table


stacked = lru_cache(maxsize=16)(Axes)


def _leja(t: Floats, weight: Floats) -> tuple[list[int], list[float]]:
    """Each node is put where the product of its distances to the others, weighted, is largest."""
    # The root of the density, damped next to an end, where g is often singular. With no damping
    # or with its square, the residuals of Genz's smooth families were up to twice as large.
    slope = np.gradient(t)
    density = np.where(slope > 0, weight / slope, 0)
    # A pole of the density would draw every node into it.
    merit = (weight * np.minimum(density, density[np.abs(_Y) < 1].max())) ** 0.25
    picks, norms, polynomial = [_FIRST], [], np.ones(len(t))
    while len(picks) < _MOST_NODES:
        polynomial *= t - t[picks[-1]]
        norm = math.sqrt(weight @ polynomial**2)
        polynomial /= norm
        size = np.abs(polynomial)
        pick = int((size * merit).argmax())
        has_mean = size[0] * weight[0] + size[-1] * weight[-1] < EPS
        if not (has_mean and size[pick] > 0 and abs(_Y[pick]) <= _FARTHEST):
            break
        picks.append(pick)
        norms.append(norm)
    return picks, norms


@lru_cache(maxsize=32)
def _family_axis(from_normal: Callable[[Floats], Floats], is_bounded: bool) -> Axis:
    return Axis(lambda y: (from_normal(y), None), is_bounded)


@lru_cache(maxsize=64)
def _own_axis(coordinate: Coordinate) -> Axis:
    is_bounded = all(map(math.isfinite, coordinate.ends))
    if isinstance(coordinate, Exact):
        return _family_axis(coordinate.from_normal, is_bounded)
    return Axis(coordinate, is_bounded)


def choose_axes(cell: NormalCell, f: Terms, unit: Floats) -> Axes:
    """Polynomials in each marginal's own x, or in y where they follow g better.

    Under a gamma or a lognormal, x suits a polynomial g, and y suits a root or a logarithm.
    """
    normal, dimension = _family_axis(standard_normal, False), cell.dimension
    own = {c: _own_axis(c) if c.has_density else normal for c in dict.fromkeys(cell.coordinates)}
    axes = [own[c] if len(own[c].y) > 2 else normal for c in cell.coordinates]
    doubtful = [j for j, axis in enumerate(axes) if axis is not normal and not axis.is_bounded]
    if not doubtful:
        return stacked(tuple(axes))
    lines = [(j, axis) for j in doubtful for axis in (axes[j], normal)]
    blocks = [np.full((dimension, 1), _Y[_FIRST])]
    for j, axis in lines:
        blocks.append(np.full((dimension, len(axis.y[1:_TRIAL_NODES])), _Y[_FIRST]))
        blocks[-1][j] = axis.y[1:_TRIAL_NODES]
    first, *rest = np.split(f(np.hstack(blocks)), np.cumsum([b.shape[1] for b in blocks[:-1]]))
    last_terms = []
    for (_, axis), values in zip(lines, rest, strict=True):
        k = len(values)
        values = np.vstack([first, values]) / axis.ratio[: k + 1, None]
        term = axis.differences[k, : k + 1] @ values
        last_terms.append(relative_size(term, unit) if np.isfinite(term).all() else math.inf)
    for j, in_x, in_y in zip(doubtful, last_terms[::2], last_terms[1::2], strict=True):
        if in_y < in_x:
            axes[j] = normal
    return stacked(tuple(axes))
