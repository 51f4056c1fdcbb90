"""A decay in the units of x, carried into the normal score on which a box is laid."""

import math
from collections.abc import Sequence

import numpy as np

from .._decay import Decay, ExponentialDecay
from .univariate.coordinates import NORMAL_REACH, Coordinate

# Two laws are matched where each has fallen by exp(-_DROP), as at the faces of a box of 4096 nodes.
_DROP = 25.0
_NORMAL_SCORE = math.sqrt(2 * _DROP)
_SCORES = np.concatenate([[0.0], np.geomspace(1e-6, NORMAL_REACH, 200)])


def decay_in_scores(given: Decay, own: Decay, parts: Sequence[Coordinate]) -> Decay:
    """The normal law whose box reaches as far in x as that of `given` does.

    The marginal's `own` decay becomes the standard normal one. A tail law says little of a mass
    like that of gamma(1000), so `given` counts by how much farther it reaches than `own`.
    """
    part = parts[0]
    if given == own or len(parts) > 1:
        score = _NORMAL_SCORE
    else:
        score = max(_score(part, given, own, side) for side in (-1, 1))
    if len(parts) > 1:
        # The parts share one box. Widen it until the one that reaches farthest is wide enough.
        for side in (-1, 1):
            tails = [part for part in parts if math.isinf(part.ends[side > 0])]
            score = max(score, min((_score(p, given, own, side) for p in tails), default=0))
    return ExponentialDecay(_DROP / score**2, 2)


def _score(part: Coordinate, given: Decay, own: Decay, side: int) -> float:
    x = part(side * _SCORES)[0]
    distance = np.maximum.accumulate(np.abs(x - x[0]))
    spread = float(np.interp(1.0, _SCORES, distance))
    reach = _reach(given, spread)
    lower, upper = part.ends
    if math.isinf(part.ends[side > 0]):
        reach *= np.interp(_NORMAL_SCORE, _SCORES, distance) / _reach(own, spread)
        return float(np.interp(reach, distance, _SCORES))
    if math.isinf(upper - lower):
        return _NORMAL_SCORE  # the integrand may have all of its mass at the end of a half-line
    # On an interval it may fall away from the middle, or from the point nearest to zero.
    reach += max(side * (min(max(0.0, lower), upper) - x[0]), 0)
    return min(float(np.interp(reach, distance, _SCORES)), _NORMAL_SCORE)


def _reach(decay: Decay, spread: float) -> float:
    """The distance beyond which the law leaves about exp(-_DROP) of the mass."""
    if isinstance(decay, ExponentialDecay):
        return math.exp(min(math.log(_DROP / decay.beta) / decay.q, 690))
    return spread * math.exp(_DROP / max(decay.beta - 1, 0.1))
