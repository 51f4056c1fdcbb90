"""A probability or a quantile that is asked for, and what a sample says to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import TINY, Floats
from .sample import TailSample

# A quantile moves as its roots are refined, but settles within so many passes.
_PASSES = 12
# One pass cuts their error by no more than this, whatever the tolerance.
_FINEST = 1e-3


@dataclass(frozen=True)
class Reading:
    estimate: float
    error: float
    allowed: float
    # The threshold that matters, the probability below it, and the error that this may have.
    t: float
    p: float
    slack: float
    method: str
    p_error: float = 0.0
    # The other thresholds that the error rests on.
    bounds: tuple[float, ...] = ()

    @property
    def excess(self) -> float:
        ratio = np.float64(self.error) / self.allowed if self.error else 0.0
        return math.inf if np.isnan(ratio) else float(ratio)


@dataclass(frozen=True)
class Question:
    """The probability of margin ≤ `given`, or else the quantile at that probability."""

    given: float
    is_quantile: bool
    # The error that an estimate may have.
    tolerance: Callable[[float], float]
    # The relative error of the measure's own mass.
    mass_error: float
    # How many are still to be asked of this tail. Each needs roots of its own.
    pending: int = 1

    def ask(self, sample: TailSample, hint: Reading | None, doubt: float = 0.0) -> Reading:
        """Let the sample run g where the answer needs it. `doubt` adds to its errors."""
        reading = hint or self.read(sample, doubt)
        for _ in range(_PASSES):
            allowed = max(reading.slack, _FINEST * min(reading.p_error, reading.p), TINY)
            if not sample.focus(np.array([reading.t, *reading.bounds]), allowed) and not hint:
                break
            reading, hint = self.read(sample, doubt), None
        return reading

    def read(self, sample: TailSample, doubt: float = 0.0) -> Reading:
        if self.is_quantile:
            return self._quantile(sample, doubt + self.mass_error * self.given)
        t = np.array([self.given])
        p = max(float(sample.probability(t)[0]), 0.0)
        error, allowed = sample.error(t)[0] + doubt + self.mass_error * p, self.tolerance(p)
        return Reading(p, error, allowed, self.given, p, allowed, sample.method, error)

    def _quantile(self, sample: TailSample, doubt: float) -> Reading:
        q = self.given
        t = sample.quantile(np.array([q]))[0]
        # At an atom, the two sides have errors of their own.
        sides: Floats = np.array([np.nextafter(t, -np.inf), t])
        errors = sample.error(sides) + doubt
        lower, upper = sample.quantile(q + errors * [-1, 1])
        lower = lower if q > errors[0] else -math.inf
        error, allowed = max(t - lower, upper - t) if lower < upper else 0.0, self.tolerance(t)
        # What the probability gains within the tolerance, judged over the present error.
        slack = errors.max() * allowed / error if 0 < error < math.inf else q
        p = float(sample.probability(sides[:1])[0])
        slack, bounds = min(slack, q / 4), (t, lower, upper)
        return Reading(t, error, allowed, sides[0], p, slack, sample.method, errors.max(), bounds)
