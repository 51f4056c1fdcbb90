"""When an estimate is good enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Values

# The error that each output may have, given its estimate, its error and the integral of its size.
Goal = Callable[[Values, Floats, Floats], Floats]

# The default tolerance, relative to E|g|, up to each dimension.
DEFAULT_TOLERANCES = {1: 1e-9, 2: 1e-8, 3: 1e-6, 4: 1e-5, 6: 1e-4, math.inf: 1e-3}


@dataclass(frozen=True)
class Tolerance:
    """error <= max(atol, rtol·|estimate|, of_magnitude·E|g|)."""

    rtol: float = 0.0
    atol: float = 0.0
    of_magnitude: float = 0.0

    @classmethod
    def default(cls, dimension: int) -> "Tolerance":
        return cls(of_magnitude=next(v for d, v in DEFAULT_TOLERANCES.items() if dimension <= d))

    def __call__(self, estimate: Values, error: Floats, magnitude: Floats) -> Floats:
        relative = np.maximum(self.rtol * np.abs(estimate), self.of_magnitude * magnitude)
        return np.maximum(relative, self.atol)


def digits_needed(goal: Goal, estimate: Values, magnitude: Floats) -> float:
    """How many digits of the integral of |g| the goal asks for, judging by rough totals."""
    # A rough estimate near zero says little, so it may add two digits at most.
    estimate = np.where(np.abs(estimate) > 0.01 * magnitude, estimate, 0.01 * magnitude)
    ratio = goal(estimate, 0 * magnitude, magnitude) / magnitude
    return float(np.clip(-np.log10(ratio[magnitude > 0].min(initial=1)), 2, 15))
