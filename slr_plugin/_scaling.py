"""From the unit cube to standard coordinates y: the paper's box, or a graded map.

A scaling takes u of shape (d, n), which it may overwrite, and returns y with a log weight. A
dilation, one factor for each node, spreads the nodes a little further.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ._arrays import LOG_SQRT_2PI, Floats
from ._decay import Decay, PolynomialDecay


@dataclass(frozen=True)
class Box:
    """y = a·(2u - 1). The depth is 1 on the faces, and is found only on request."""

    half_width: Floats
    is_plain = False

    @cached_property
    def log_volume(self) -> float:
        return float(np.log(2 * self.half_width).sum())

    def place(self, u: Floats, dilation: Floats | None = None) -> tuple[Floats, Floats | float]:
        """y and the log Jacobian."""
        u -= 0.5
        u *= 2 * self.half_width[:, None]
        if dilation is None:
            return u, self.log_volume
        u *= dilation
        return u, self.log_volume + len(u) * np.log(dilation)

    def log_density(self, y: Floats) -> float:
        return -self.log_volume

    def depth(self, y: Floats) -> Floats:
        return np.abs(y / self.half_width[:, None]).max(axis=0)


def box_shells(decay: Decay) -> tuple[float, float, float]:
    """Depths that bound two outer shells of a box, whose masses fall in geometric progression."""
    if isinstance(decay, PolynomialDecay):
        return 0.25, 0.5, 1.0
    return 0.7 ** (1 / decay.q), 0.85 ** (1 / decay.q), 1.0


# From this stretch on, the logit stands in for the normal quantile. Its wider tails give a fixed
# rule one or two more digits where g grows fast or is singular at an end.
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
    makes them periodic. The depth, |v|²/2 over the graded rows, tells how far out a node lies.
    """

    centre: Floats
    width: Floats
    stretch: float
    graded: int

    @classmethod
    def standard(cls, dimension: int, stretch: float) -> "Graded":
        """Alike in every coordinate. A stretch of 1 gives the plain lattice."""
        return cls(np.zeros(dimension), np.ones(dimension), stretch, dimension * (stretch > 1))

    @property
    def is_plain(self) -> bool:
        return not self.graded

    @property
    def is_mild(self) -> bool:
        """Whether the order of convergence stays near one."""
        return self.stretch <= MILD_STRETCH

    @property
    def spread(self) -> Floats:
        """About the standard deviation of the nodes in each coordinate."""
        spread = self.width.copy()
        spread[: self.graded] *= self.stretch
        return spread

    def log_density(self, y: Floats) -> Floats:
        """The log of the density of nodes at y."""
        v = (y - self.centre[:, None]) / self.spread[:, None]
        logs = -0.5 * v * v - LOG_SQRT_2PI
        if self.stretch >= _LOGIT_FROM:
            size = np.abs(v[: self.graded]) / _LOGIT_SCALE
            logs[: self.graded] = -size - 2 * np.log1p(np.exp(-size)) - math.log(_LOGIT_SCALE)
        return logs.sum(axis=0) - np.log(self.spread).sum()

    def place(
        self,
        u: Floats,
        dilation: Floats | None = None,
        scores: Callable[[Floats], Floats] = special.ndtri,
    ) -> tuple[Floats, Floats, Floats]:
        """For the graded rows: y, the log of the normal density over the nodes', and the depth.

        y takes the place of u. `scores` may stand in for Φ⁻¹.
        """
        centre, width = self.centre[: self.graded, None], self.width[: self.graded, None]
        if self.stretch >= _LOGIT_FROM:
            factor, rest = self.stretch * _LOGIT_SCALE, 1 - u
            log_weight = -np.log((u * rest).prod(axis=0)) - self.graded * LOG_SQRT_2PI
            u /= rest
            v = np.log(u, out=u)
        else:
            factor, v = self.stretch, scores(u)
            log_weight = _half_square(v)
        factors = factor if dilation is None else factor * dilation
        v = np.multiply(v, factors, out=u)
        log_weight += self.graded * np.log(factors) + np.log(width).sum()
        depth = squares = _half_square(v)
        if centre.any() or (width != 1).any():
            v *= width
            v += centre
            squares = _half_square(v)
            # Following g must never cost the nodes where the measure itself has its mass.
            depth = np.minimum(depth, squares)
        return v, log_weight - squares, depth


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
