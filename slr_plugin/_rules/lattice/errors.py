"""Estimates of the cubature error and of the truncation error, from a rule's own sums.

The error could also be read from the coarser lattices inside a single one. Simulated on 104
mildly scaled problems, that took 15% fewer nodes at about the same rate of misses. But they
were no longer spread evenly: where the lattice aliases a strong frequency, up to 4 runs in 10
missed and no run with four copies did. Quantiles of the whole spectrum predicted no better.
"""

import math

import numpy as np

from ..._arrays import Floats, Values
from .nodes import COSETS

# The figures of `shifted_error` were fitted on 176 pairs of a problem and a scaling, each stopped
# at a dozen tolerances: 0.3% of the runs missed their tolerance, and 98% of the errors covered.
_SAFETY = 2.0
# The weight of each of the three coarser rules, beside that of the shifts themselves.
_COARSER_WEIGHT = 0.7
# The fall of the spread at each doubling is measured too roughly to be believed outside this range.
_SLOWEST_FALL, _FASTEST_MILD_FALL = 0.62, 0.5
# A rule of high order may fall faster, though not quite as fast as it has so far.
_CAUTION = 1.25
# Where its error stalls, one frequency holds most of it, coarser rules predict too little, and only
# the copies show it. Their spread then counts for more, as in Student's t: by 1 + this/(copies-1).
_FEW_COPIES = 1.5
# Sampling noise can hide how slowly a tail falls, and one that does not fall gets a large sum.
_SHELL_RATIOS = (0.1, 0.98)

# A lattice splits into 1, 2, ... 16 coarser ones. These sum its cosets into them, and then by size.
_PARTS = np.array([1, 2, 4, 8, COSETS])
_EMBEDDED = np.vstack(
    [parts * np.tile(np.eye(parts), COSETS // parts) for parts in _PARTS.tolist()]
)
_LEVELS = np.eye(len(_PARTS)).repeat(_PARTS, axis=1)


def spreads(cosets: Values, n: int) -> Floats:
    """The standard deviations of the embedded rules of n, n/2, ..., n/16 nodes: shape (5, m)."""
    copies = len(cosets)
    # Scaling first keeps the squares of huge or tiny integrals in range.
    unit = np.abs(cosets).max(axis=(0, 1))
    unit = np.where(unit > 0, unit, 1)
    centred = (cosets - cosets.mean(axis=(0, 1))) / unit
    rules = _EMBEDDED @ centred
    squares = _LEVELS @ (np.abs(rules) ** 2).sum(axis=0)
    return np.sqrt(squares / np.maximum(copies * _PARTS - 1, 1)[:, None]) * (unit / n)


def _trend(sigma: Floats) -> Floats:
    """The factor by which the spread fell at each doubling, up to the rule of n/2 nodes."""
    return np.where(sigma[4] > 0, np.minimum(sigma[1] / sigma[4], 1) ** (1 / 3), 0.5)


def measured_order(sigma: Floats) -> float:
    """The order of convergence so far, for the output that converges most slowly."""
    return -math.log2(max(float(_trend(sigma).max()), 1e-3))


def shifted_error(sigma: Floats, copies: int, is_mild: bool) -> Floats:
    """The error of the mean over random shifts, given their `spreads`.

    A few shifts can agree by chance, so their spread is pooled with what coarser rules predict.
    """
    trend = _trend(sigma)
    fall = np.maximum(trend, _FASTEST_MILD_FALL) if is_mild else _CAUTION * trend
    predicted = sigma[1:4] * np.minimum(fall, _SLOWEST_FALL) ** np.arange(1, 4)[:, None]
    own = sigma[0] if is_mild else sigma[0] * (1 + _FEW_COPIES / (copies - 1))
    pooled = np.hypot(own, math.sqrt(_COARSER_WEIGHT) * np.hypot.reduce(predicted))
    return _SAFETY * pooled / math.sqrt(copies)


def truncation_error(shells: Floats) -> Floats:
    """Twice the mass past the truncation radius, if it goes on falling as it does in the shells."""
    inner, outer = shells
    ratio = np.clip(np.where(inner > 0, outer / inner, 1), *_SHELL_RATIOS)
    return 2 * np.maximum(outer, _SHELL_RATIOS[0] ** 2 * inner) * ratio / (1 - ratio)
