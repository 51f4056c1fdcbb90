"""Clenshaw-Curtis rules on many intervals at once.

Arrays have the shape (outputs, panels, nodes), or its first two or last two axes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from ..._arrays import EPS, Floats, Indices, Values

Flags = NDArray[np.bool_]

# The Chebyshev coefficients that rounding alone gives to values of size one.
_ROUNDING = 2 * EPS
# Over the second half of a series, a kink lets the coefficients fall to a quarter. If they fall
# below this share, a higher degree does more good than a cut.
_SMOOTH_FALL = 0.1


class Columns:
    """Arrays that all have a column for each item."""

    def __getitem__(self, chosen: np.ndarray) -> Self:
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        part = object.__new__(type(self))
        vars(part).update({name: each.take(index, axis=-1) for name, each in vars(self).items()})
        return part

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return parts[0] if len(parts) == 1 else cls(*(np.concatenate(f, axis=-1) for f in fields))


@dataclass(frozen=True)
class Panels:
    """Intervals with the values of a function at the nodes of one degree."""

    # Which of the functions each one belongs to.
    row: Indices
    lower: Floats
    upper: Floats
    # NaN where the function failed, or has yet to be called.
    values: Values

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, chosen: np.ndarray) -> "Panels":
        ends = self.lower[chosen], self.upper[chosen]
        return Panels(self.row[chosen], *ends, self.values[:, chosen])

    @property
    def degree(self) -> int:
        return self.values.shape[2] - 1

    @property
    def t(self) -> Floats:
        return nodes_between(self.lower, self.upper, self.degree)

    def at_degree(self, degree: int) -> "Panels":
        """The same panels with more nodes, among which are the present ones."""
        values = np.full((*self.values.shape[:2], degree + 1), np.nan, self.values.dtype)
        values[..., :: degree // self.degree] = self.values
        return Panels(self.row, self.lower, self.upper, values)


def by_line(combine: np.ufunc, numbers: Values, line: Indices, count: int) -> Values:
    """The sum or the maximum, for each output and line, of numbers that belong to lines."""
    if count == 1:
        return combine.reduce(numbers, axis=1, keepdims=True, initial=0)
    found = np.zeros((len(numbers), count), numbers.dtype)
    places = line + count * np.arange(len(numbers))[:, None]
    combine.at(found.ravel(), places.ravel(), numbers.ravel())
    return found


@cache
def nodes(degree: int) -> Floats:
    """Chebyshev's extreme points on [0, 1]. Those of twice the degree include them."""
    return np.sin(np.pi / 2 * (np.arange(degree + 1) / degree)) ** 2


def nodes_between(lower: Floats, upper: Floats, degree: int) -> Floats:
    t = (upper - lower)[..., None] * nodes(degree)
    t += lower[..., None]
    t[..., -1] = upper
    return t


@cache
def to_series(degree: int) -> Floats:
    """The matrix that takes a row of values at the nodes to its Chebyshev coefficients."""
    k = np.arange(degree + 1)
    halved = np.where(k % degree, 1.0, 0.5)
    cosines = np.cos(np.pi / degree * (np.outer(degree - k, k) % (2 * degree)))
    return 2 / degree * halved[:, None] * cosines * halved


def to_values(share: Floats, degree: int) -> Floats:
    """Rows that take the values at the nodes to those of their interpolant, in [0, 1]."""
    return chebyshev.chebvander(2 * share - 1, degree) @ to_series(degree).T


@cache
def weights(degree: int) -> Floats:
    """For the mean over a panel."""
    even = np.arange(0, degree + 1, 2)
    return to_series(degree)[:, ::2] @ (1 / (1 - even * even))


def misfit_of(values: Values, size: Floats) -> tuple[Floats, Flags]:
    """The mean size of the last coefficients, and whether the series has stopped falling there.

    `size` is the mean of |values|. A jump J gives about J/degree, and noise its deviation over
    the root of the degree.
    """
    to_bands, to_means = _bands(values.shape[-1] - 1)
    means = np.abs(values.reshape(-1, values.shape[-1]) @ to_bands) @ to_means
    last, halfway = means.T.reshape(2, *size.shape)
    last = last * (last > _ROUNDING * size)
    return last, last > _SMOOTH_FALL * halfway


@cache
def _bands(degree: int) -> tuple[Floats, Floats]:
    """To the last coefficients and those that end half-way, and then to the mean of each band.

    A band is wide enough that the coefficients of two jumps cannot cancel throughout.
    """
    count = max(2, 3 * degree // 16)
    series = to_series(degree) * np.where(np.arange(degree + 1) == degree, 2, 1)
    bands = np.hstack([series[:, -count:], series[:, : degree // 2 + 1][:, -count:]])
    return bands, np.eye(2).repeat(count, axis=0) / count
