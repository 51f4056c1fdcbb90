"""Pieces of lines, and Chebyshev interpolants on them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray

from ..._arrays import LOG_SQRT_2PI, TINY, Floats, Values
from .breaks import Indices, normal_mass

MOST_DEGREE = 32
# These integrate the normal density times such a polynomial to rounding, over a length of 16.
_NODES, _WEIGHTS = legendre.leggauss(64)


@dataclass(frozen=True)
class Pieces:
    """Intervals of lines, with the values at their ends. The first axis of both is the side."""

    line: Indices
    t: Floats
    values: Values
    # Whether its nodes crowd towards the ends, so that a square root there becomes smooth.
    is_warped: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, chosen: np.ndarray) -> "Pieces":
        return Pieces(*(v[chosen] if v.ndim == 1 else v[:, chosen] for v in vars(self).values()))

    @classmethod
    def joined(cls, parts: list["Pieces"]) -> "Pieces":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(each, axis=min(each[0].ndim - 1, 1)) for each in fields))

    @property
    def mass(self) -> Floats:
        return normal_mass(*self.t)[:, None]

    @property
    def mean(self) -> Floats:
        """Of t under the normal density. Rounding spoils the formula on the shortest pieces."""
        mean = (normal_density(self.t[0]) - normal_density(self.t[1])) / (self.mass[:, 0] + TINY)
        return mean.clip(*self.t)

    def place(self, s: Floats) -> Floats:
        """The t for a row of s in [-1, 1], or for one row a piece."""
        s = s + self.is_warped[:, None] * (s - s**3) / 2
        return (self.t[0, :, None] * (1 - s) + self.t[1, :, None] * (1 + s)) / 2

    def fading(self, s: Floats) -> Floats:
        """The slope of `place` over its largest. What is interpolated is the function times this.

        So the ends of a warped piece do not count, and may keep a trace of their square root.
        """
        return 1 - self.is_warped[:, None] * s * s

    def density(self, s: Floats) -> Floats:
        """The normal mass for a unit of s, over the fading."""
        slope = np.ptp(self.t, axis=0) * (2 + self.is_warped) / 4
        return slope[:, None] * normal_density(self.place(s))

    def weights(self, degree: int) -> Floats:
        """Of the values at `nodes(degree)`, in the integral of their interpolant."""
        if not degree:
            return self.mass
        return self.density(_NODES) @ _to_weights(degree)


def normal_density(t: Floats) -> Floats:
    return np.exp(-0.5 * t * t - LOG_SQRT_2PI)


@cache
def nodes(degree: int) -> Floats:
    """Chebyshev's extreme points. Those of twice the degree include them."""
    return chebyshev.chebpts2(degree + 1) if degree else np.zeros(1)


@cache
def to_series(degree: int) -> Floats:
    """The matrix that takes values at the nodes to their Chebyshev coefficients."""
    return np.linalg.inv(chebyshev.chebvander(nodes(degree), degree)).astype(float)


def to_values(s: Floats, degree: int) -> Floats:
    """The matrix that takes values at the nodes to those of their interpolant at s."""
    return chebyshev.chebvander(s, degree) @ to_series(degree)


@cache
def _to_weights(degree: int) -> Floats:
    return _WEIGHTS[:, None] * to_values(_NODES, degree)
