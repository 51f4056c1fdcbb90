"""The error of a trapezoidal rule, read from how rough its terms are.

Unlike a spread over shifts, this measure cannot vanish because two jumps happen to cancel.
"""

import math

import numpy as np

from ..._arrays import Floats, Values

# A high-pass filter. Summed over a jump J it gives J/2, which is the rule's worst error there;
# over a smooth function it gives about the error of a rule with half the nodes.
ORDER = 48
_FILTER = np.array([(-1) ** k * math.comb(ORDER, k) / 2**ORDER for k in range(ORDER + 1)])
# A pole hides more between the nodes than a jump does.
SAFETY = 8
# The share of a lone jump's roughness that is at its roughest node.
PEAK_SHARE = math.comb(ORDER - 1, ORDER // 2) / 2 ** (ORDER - 1)
# Errors that do not conspire have a standard deviation of 3.5 times the filter's root sum of
# squares if they come from noise, and of 2 times if from jumps. This allows 4 and 7 of those.
_SPREAD = 14
# Roughness worth no more breaks than this cannot be counted on to cancel. A pole is worth two.
FEW_BREAKS = 4
# The break behind the roughest node lies within so many steps of it: the roughness of a kink has
# two humps, 3.5 steps to either side. With these ends, zooming in does not meet a node again.
BRACKET = np.array([-5.1, 5.3])


def high_pass(terms: Values) -> Floats:
    """The size of the filter's output along the last axis, with zeros beyond both ends.

    It is longer by `ORDER`, so entry k belongs to term k - ORDER/2.
    """
    # One pass over all rows laid end to end, with the zeros between them.
    padded = np.zeros((*terms.shape[:-1], terms.shape[-1] + ORDER), terms.dtype)
    padded[..., :-ORDER] = terms
    filtered = np.correlate(padded.ravel(), _FILTER, "full")[:-ORDER]
    return np.abs(filtered).reshape(padded.shape)


class Roughness:
    """Gathers the roughness of terms that come in blocks of shape (outputs, copies, nodes)."""

    def __init__(self) -> None:
        self._carried: Values | None = None
        self._total: Floats | float = 0.0
        self._norm: Floats | float = 0.0
        self._peak: Floats | float = 0.0

    def add(self, terms: Values, is_last: bool) -> Floats:
        """Returns the next stretch of what `high_pass` gives for all blocks together."""
        start = 0
        if self._carried is not None:
            start, terms = self._carried.shape[2], np.concatenate([self._carried, terms], axis=2)
        self._carried = terms[..., -ORDER:]
        rough = high_pass(terms)[..., start : None if is_last else -ORDER]
        self._total = self._total + rough.sum(axis=(1, 2)) / rough.shape[1]
        if rough.shape[1] == 1:
            peak = rough.max(axis=(1, 2))
            scaled = rough[:, 0] / np.where(peak > 0, peak, 1)[:, None]  # squares could underflow
            self._norm = np.hypot(self._norm, peak * np.linalg.norm(scaled, axis=1))
            self._peak = np.maximum(self._peak, peak)
        return rough

    @property
    def bound(self) -> Floats:
        """The error if all the rough places were to err the same way."""
        return SAFETY * np.asarray(self._total)

    @property
    def likely_error(self) -> Floats:
        """For one randomly shifted copy: the errors of noise and of many jumps mostly cancel."""
        is_many = PEAK_SHARE * self._total > FEW_BREAKS * self._peak
        return np.where(is_many, np.minimum(self.bound, _SPREAD * self._norm), self.bound)
