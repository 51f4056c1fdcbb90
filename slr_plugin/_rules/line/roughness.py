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


def high_pass(padded: Values) -> Floats:
    """The size of the filter's output along the last axis, which comes out `ORDER` shorter."""
    # One pass over all rows laid end to end; the results that straddle two rows are dropped.
    filtered = np.correlate(padded.ravel(), _FILTER, "full")[ORDER:].reshape(padded.shape)
    return np.abs(filtered[..., :-ORDER])
