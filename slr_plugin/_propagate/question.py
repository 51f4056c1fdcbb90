"""A probability or a quantile that is asked for, and what a sample says to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import TINY
from .answer import Answer
from .sample import TailSample

# A quantile moves as its roots are refined, but settles within so many passes.
_PASSES = 12
# One pass cuts their error by no more than this, whatever the tolerance.
_FINEST = 1e-3


@dataclass(frozen=True, eq=False)
class Reading(Answer):
    """The answer to one question, and what the race needs to know about it."""

    sample: TailSample
    # The thresholds that it rests on. The first has the probability p below it.
    thresholds: tuple[float, ...]
    p: float
    # The error that p has, and the one that it may have.
    p_error: float
    slack: float

    @property
    def t(self) -> float:
        return self.thresholds[0]

    @property
    def is_final(self) -> bool:
        """Either it is met, or the points at which g failed already spoil it."""
        lost = self.sample.probability(-math.inf)
        return self.excess <= 1 or (lost > 0 and lost - self.sample.error(-math.inf) > self.slack)

    def widened(self, p_error: float) -> "Reading":
        """With a further error of p."""
        return replace(self, error=self.error + np.divide(p_error, self.slack) * self.allowed)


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

    def ask(self, sample: TailSample, doubt: float = 0.0) -> Reading:
        """Let the sample run g where the answer needs it. `doubt` adds to its errors."""
        reading = self.read(sample, doubt)
        for _ in range(_PASSES):
            allowed = max(reading.slack, _FINEST * min(reading.p_error, reading.p), TINY)
            if not sample.focus(np.array(reading.thresholds), allowed):
                break
            reading = self.read(sample, doubt)
        return reading

    def read(self, sample: TailSample, doubt: float = 0.0) -> Reading:
        if self.is_quantile:
            return self._quantile(sample, doubt + self.mass_error * self.given)
        # Coarse lines may come out negative. Zero would ask for their roots to the last bit.
        t, p = self.given, abs(sample.probability(self.given))
        error, allowed = sample.error(t) + doubt + self.mass_error * p, self.tolerance(p)
        return Reading(p, error, allowed, sample.method, sample, (t,), p, error, allowed)

    def _quantile(self, sample: TailSample, doubt: float) -> Reading:
        q, t = self.given, sample.quantile(self.given)
        # At an atom, the two sides have errors of their own.
        before = math.nextafter(t, -math.inf)
        below, above = sample.error(before) + doubt, sample.error(t) + doubt
        lower = sample.quantile(q - below) if q > below else -math.inf
        upper = sample.quantile(q + above)
        error, allowed = max(t - lower, upper - t) if lower < upper else 0.0, self.tolerance(t)
        # What the probability gains within the tolerance, judged over the present error.
        p, p_error = sample.probability(before), max(below, above)
        slack = min(p_error * allowed / error if 0 < error < math.inf else q, q / 4)
        thresholds = before, t, lower, upper
        return Reading(t, error, allowed, sample.method, sample, thresholds, p, p_error, slack)
