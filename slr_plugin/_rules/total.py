"""Rules on the parts of a measure, added up and seen as one rule."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from .._arrays import Floats
from .._survey.tails import Remainder
from .rule import Estimate, Rule


def excess(error: Floats | float, target: Floats) -> float:
    """How many times its target the error is, for the output that is furthest off."""
    return float(np.fmax.reduce(error / target, axis=None, initial=0))


def total_of(parts: Sequence[Rule]) -> Rule:
    return parts[0] if len(parts) == 1 else Total(parts)


class Total(Rule):
    """Each step goes to the part with the largest error."""

    def __init__(self, parts: Sequence[Rule]) -> None:
        self.parts = list(parts)
        self._steps = [0] * len(parts)
        self._add_up()

    def _add_up(self) -> None:
        each = [part.estimate for part in self.parts]
        self.method = max(self.parts, key=lambda part: part.estimate.magnitude.max()).method
        self.estimate = Estimate(
            reduce(add, (part.value for part in each)),
            reduce(add, (part.magnitude for part in each)),
            reduce(add, (part.cubature for part in each)),
            reduce(add, (part.truncation for part in each)),
            reduce(add, (part.remainder for part in each)),
            max(part.density_error for part in each),
            any(part.is_provisional for part in each),
        )

    def _share(self, part: Rule, target: Floats) -> Floats:
        """Every part is asked to shrink its error by the same factor."""
        share = part.estimate.reducible / self.estimate.reducible
        return target * np.where(share > 0, share, 1)

    def forecast(self, target: Floats) -> float:
        return sum(part.forecast(self._share(part, target)) for part in self.parts)

    def improve(self, target: Floats) -> None:
        # Confirmation comes last, or a tiny part must shrink as much as the large ones have to.
        is_met = excess(self.estimate.reducible, target) <= 1

        def urgency(k: int) -> tuple[bool, float, int]:
            # While g has shown nothing, the coarsest rule is the likeliest to have missed it.
            estimate = self.parts[k].estimate
            is_due = is_met and estimate.is_provisional
            return is_due, excess(estimate.reducible, target), -self._steps[k]

        worst = max(range(len(self.parts)), key=urgency)
        self._steps[worst] += 1
        try:
            self.parts[worst].improve(self._share(self.parts[worst], target))
        finally:
            self._add_up()

    def outline(self) -> Floats:
        return np.hstack([part.outline() for part in self.parts])

    def diagnose(self) -> Remainder:
        return reduce(add, (part.diagnose() for part in self.parts))
