"""The last resort: chaospy's own inverse Rosenblatt map, with its inaccuracy measured."""

import threading
from dataclasses import replace
from typing import Any

import chaospy
import numpy as np
from scipy import special

from ...._arrays import Floats
from ...measure import Measure
from ...univariate.families import NORMAL_DECAY, UNIFORM

# A probability level, as a uniform variable far from zero. It then rounds onto both of its ends
# about where chaospy cuts its tails (1e-10), and the engine treats what lies beyond as it treats
# any end that floats cannot resolve: as an error, estimated from how g grows towards it.
_OFFSET = 1024.0
LEVEL = replace(UNIFORM, loc=_OFFSET, defect=float(np.spacing(_OFFSET)))

_GLOBAL_GENERATOR = threading.Lock()


class NoFormula(Exception):
    """Some part of the distribution can only be evaluated by chaospy itself."""


def level_of(z: Floats) -> Floats:
    return z - _OFFSET


def inverse_measure(dist: Any) -> Measure:
    levels = probe_levels(len(dist))
    try:
        defect = LEVEL.defect + level_error(levels, dist.fwd(_inverse(dist, levels)))
    except (chaospy.StochasticallyDependentError, chaospy.UnsupportedFeature) as error:
        raise ValueError(
            f"dist={dist} has no inverse Rosenblatt map ({error}). Put every distribution that "
            "serves as a parameter into the same chaospy.J."
        ) from error
    base = Measure([(replace(LEVEL, defect=defect),)] * len(dist))
    return base.mapped(lambda z: _inverse(dist, level_of(z)), len(dist), NORMAL_DECAY)


def _inverse(dist: Any, levels: Floats) -> Floats:
    """chaospy's root search draws from NumPy's global generator: fix it, then put it back."""
    with _GLOBAL_GENERATOR:
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(0)  # noqa: NPY002
        try:
            return np.asarray(dist.inv(levels), dtype=float)
        finally:
            np.random.set_state(state)  # noqa: NPY002


def probe_levels(d: int) -> Floats:
    """Levels on which to try an inverse: typical ones, and the tails of one variable at a time."""
    scores = np.random.default_rng(0).standard_normal((d, 128 + 16 * d))
    for k, row in enumerate(scores):
        row[16 * k : 16 * (k + 1)] = np.linspace(-7, 7, 16)
    return special.ndtr(scores)


def level_error(levels: Floats, found: Floats) -> float:
    """The most probability that an inverse misplaces, judged by where the forward map lands."""
    miss = np.nan_to_num(np.abs(found - levels), nan=1.0)
    # A miss far out in the tail of another variable matters only as often as that tail occurs.
    rarity = 2 * np.minimum(levels, 1 - levels)
    is_rarest = rarity == rarity.min(axis=0)
    return float((miss * np.where(is_rarest, 1, np.minimum(100 * rarity.min(axis=0), 1))).max())
