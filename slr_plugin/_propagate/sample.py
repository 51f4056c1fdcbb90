"""What all estimates of a distribution function have in common.

They follow the lower tail of a margin, P(margin ≤ t). An upper tail is the lower one of -g.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._arrays import EPS, Floats
from .._survey.planes import Plane
from .model import Model

# What a rule on a surrogate may spend.
FREE_EVALS = 2**20
# Stands for infinity, and leaves room for a difference.
LARGEST = 1e307

# Maps scores (d, n) to one output, with NaN where that fails, and to the weights of the points.
Response = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Margin:
    """One real output of a model or of its surrogate, times a sign, as a function of the scores."""

    model: Model
    response: Response
    sign: int
    # How many more evaluations there may be.
    room: Callable[[], float]

    @property
    def dimension(self) -> int:
        return self.model.cell.dimension

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        values, weights = self.response(y)
        return np.where(weights > 0, ordered(self.sign * values), LARGEST), weights


def ordered(values: Floats) -> Floats:
    """NaN becomes -inf, which is in every tail and so never safe. No other value is as low."""
    return np.where(np.isnan(values), -np.inf, values.clip(-LARGEST, LARGEST))


@dataclass(frozen=True, eq=False)
class Mode(Plane):
    """A part of a tail, which starts at about this plane."""

    # Of the normal distribution that covers it, along each axis.
    width: Floats
    # A guess at its probability.
    mass: float
    # Whether the normal was fitted to points of the tail, or else put on its likeliest point.
    is_fitted: bool = False

    @property
    def centre(self) -> Floats:
        return max(self.distance, 0.0) * self.direction

    def turned(self, y: Floats) -> Floats:
        """The mirror image in which the first axis, the lattice's best, points at the mode."""
        normal = np.eye(1, len(y))[0] - self.direction
        if (size := normal @ normal) < EPS:
            return y
        return y - np.multiply.outer(2 * normal / size, np.tensordot(normal, y, 1))


class TailSample(Protocol):
    """An estimate of P(margin ≤ t) for every t."""

    method: str = "graded"

    def probability(self, t: float) -> float: ...

    def error(self, t: float) -> float: ...

    def quantile(self, p: float) -> float:
        """The least t whose probability is p or more."""

    def focus(self, t: Floats, allowed: float) -> bool:
        """Get ready for these thresholds and this error. Tells whether that changed anything."""
        return False
