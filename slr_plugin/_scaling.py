"""From the unit cube to standard coordinates y: the paper's box, or a graded map.

A scaling takes u of shape (d, n), which it may overwrite, and returns y, the log Jacobian and a
depth: how far out each node lies, which decides where a rule stops and measures what it leaves out.
A dilation, one factor for each node, spreads the nodes a little further.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ._arrays import LOG_SQRT_2PI, Floats
from ._decay import Decay, PolynomialDecay

Placed = tuple[Floats, Floats | float, Floats | None]


@dataclass(frozen=True)
class Box:
    """y = a·(2u - 1). The depth is 1 on the faces, and is found only on request."""

    half_width: Floats

    @cached_property
    def log_volume(self) -> float:
        return float(np.log(2 * self.half_width).sum())

    def place(self, u: Floats, dilation: Floats | None = None) -> Placed:
        u -= 0.5
        u *= 2 * self.half_width[:, None]
        if dilation is None:
            return u, self.log_volume, None
        u *= dilation
        return u, self.log_volume + len(u) * np.log(dilation), None

    def depth(self, y: Floats) -> Floats:
        return np.abs(y / self.half_width[:, None]).max(axis=0)


def box_shells(decay: Decay) -> tuple[float, float, float]:
    """Depths that bound two outer shells of a box, whose masses fall in geometric progression."""
    if isinstance(decay, PolynomialDecay):
        return 0.25, 0.5, 1.0
    return 0.7 ** (1 / decay.q), 0.85 ** (1 / decay.q), 1.0


# From this stretch on, the logit serves as well as the normal quantile, at a tenth of the cost.
_LOGIT_FROM = 1.7
# This gives it the same density of nodes at the centre.
_LOGIT_SCALE = math.sqrt(2 * math.pi) / 4
# Enough to tame the tails, when something else holds the order near one.
MILD_STRETCH = 1.4


@dataclass(frozen=True)
class Graded:
    """y = centre + width·v, with nodes v that crowd towards zero like a wide normal sample.

    The first `graded` rows have v = stretch·Φ⁻¹(u), under which a normal integrand vanishes at
    the faces and so is periodic. The other rows have no stretch, and so no weight; the tent map
    makes them periodic. Row k becomes coordinate `order[k]`. The depth is |v|²/2 over graded rows.
    """

    centre: Floats
    width: Floats
    stretch: float
    graded: int
    order: np.ndarray | None = None

    @classmethod
    def standard(cls, dimension: int, stretch: float) -> "Graded":
        """Alike in every coordinate. A stretch of 1 gives the plain lattice."""
        return cls(np.zeros(dimension), np.ones(dimension), stretch, dimension * (stretch > 1))

    @property
    def is_mild(self) -> bool:
        """Whether the order of convergence stays near one."""
        return self.stretch <= MILD_STRETCH

    @property
    def head(self) -> np.ndarray:
        """The coordinates that are graded."""
        return np.arange(self.graded) if self.order is None else self.order[: self.graded]

    @property
    def spread(self) -> Floats:
        """About the standard deviation of the nodes in each coordinate."""
        spread = self.width.copy()
        spread[self.head] *= self.stretch
        return spread

    def log_density(self, y: Floats) -> Floats:
        """The log of the density of nodes at y."""
        v = (y - self.centre[:, None]) / self.spread[:, None]
        logs = -0.5 * v * v - LOG_SQRT_2PI
        if self.stretch >= _LOGIT_FROM:
            size = np.abs(v[self.head]) / _LOGIT_SCALE
            logs[self.head] = -size - 2 * np.log1p(np.exp(-size)) - math.log(_LOGIT_SCALE)
        return logs.sum(axis=0) - np.log(self.spread).sum()

    @cached_property
    def _is_standard(self) -> bool:
        return not self.centre.any() and bool((self.width == 1).all())

    def place(self, u: Floats, dilation: Floats | None = None) -> Placed:
        head, tail = u[: self.graded], u[self.graded :]
        log_jacobian: Floats | float = float(np.log(self.width).sum())
        if self.graded and self.stretch >= _LOGIT_FROM:
            factor, rest = self.stretch * _LOGIT_SCALE, 1 - head
            log_jacobian += self.graded * math.log(factor) - np.log((head * rest).prod(axis=0))
            head /= rest
            np.log(head, out=head)
            head *= factor
        elif self.graded:
            log_jacobian += _to_normal(head) + self.graded * math.log(self.stretch)
            head *= self.stretch
        if self.graded and dilation is not None:
            head *= dilation
            log_jacobian += self.graded * np.log(dilation)
        if len(tail):
            np.minimum(tail, 1 - tail, out=tail)
            tail *= 2
            np.clip(tail, 1e-17, 1 - 2e-16, out=tail)
            log_jacobian += _to_normal(tail)
        depth = _half_square(head)
        y = u
        if self.order is not None:
            y = np.empty_like(u)
            y[self.order] = u
        if not self._is_standard:
            y *= self.width[:, None]
            y += self.centre[:, None]
            # Following g must never cost the nodes where the measure itself has its mass.
            rows = slice(self.graded) if self.order is None else self.order[: self.graded]
            np.minimum(depth, _half_square(y[rows]), out=depth)
        return y, log_jacobian, depth


def _to_normal(u: Floats) -> Floats:
    """Apply the normal quantile in place and return its log Jacobian."""
    special.ndtri(u, out=u)
    return _half_square(u) + len(u) * LOG_SQRT_2PI


def _half_square(v: Floats) -> Floats:
    return 0.5 * np.einsum("ij,ij->j", v, v)


def depth_beyond(probability: float, dimension: int) -> float:
    """The |v|²/2 that a standard normal vector exceeds with this probability."""
    return float(special.gammainccinv(dimension / 2, probability)) if dimension else math.inf


def stretch_for(dimension: int, digits: float, smoothness: float | None = None) -> float:
    """The stretch that reaches so many digits with the fewest nodes; 1 asks for the tent map.

    The faces limit the order to stretch², while the share of nodes on the mass falls like
    stretch**-dimension. The constants are fitted to the benchmark's families of problems.
    """
    digits = min(digits, 2 + 36 / dimension)  # no n in reach gives more
    stretch = min(1.3 + 0.15 * digits, 1 + 0.38 * (digits - dimension / 3), 1 + 6 / dimension)
    if smoothness is not None:
        stretch = min(stretch, math.sqrt(smoothness) + 1)
    return stretch if stretch > 1.1 else 1.0


Scaling = Box | Graded
