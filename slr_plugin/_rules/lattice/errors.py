"""Estimates of the cubature error and of the truncation error, from a rule's own sums."""

import math

import numpy as np

from ..._arrays import Floats, Values
from .nodes import COSETS


# The error of the mean over the shifts is this many of its standard deviations. Over 176 pairs of
# a problem and a scaling, stopped at a dozen tolerances each, 0.3% of the runs then missed their
# tolerance and 98% of the errors were covered.
_SAFETY = 3.0
# Few shifts can agree by chance, so the rules of n/2 and n/4 nodes have a say, with these weights,
# on the variance that their trend predicts.
_COARSER_WEIGHTS = (0.5, 1.0)

# A lattice splits into 1, 2, ... 16 coarser ones. These sum its cosets into each, and those by size.
_PARTS = 2 ** np.arange(5)
_EMBEDDED = np.vstack([parts * np.tile(np.eye(parts), COSETS // parts) for parts in _PARTS])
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


def shifted_error(sigma: Floats, copies: int) -> Floats:
    """The error of the mean over random shifts, given their `spreads`."""
    trend, pooled = _trend(sigma), sigma[0]
    for level, weight in enumerate(_COARSER_WEIGHTS, 1):
        pooled = np.hypot(pooled, math.sqrt(weight) * sigma[level] * trend**level)
    return _SAFETY * pooled / math.sqrt(copies)


def embedded_error(cosets: Values, n: int) -> Floats:
    """The error of a single rule, judged by the coarser rules inside it."""
    sigma = spreads(cosets, n)
    trend = np.where(sigma[4] > 0, np.minimum(sigma[2] / sigma[4], 1) ** 0.5, 0.5)
    return 4 * np.maximum(sigma[1], sigma[2] * trend)


def truncation_error(shells: Floats) -> Floats:
    """The mass beyond the wall, if it goes on falling as it does from one shell to the next."""
    inner, outer = shells
    # Sampling noise can hide how slowly a tail falls; a tail that does not fall gets a large sum.
    ratio = np.clip(np.where(inner > 0, outer / inner, 1), 0.1, 0.98)
    return 2 * np.maximum(outer, 0.01 * inner) * ratio / (1 - ratio)
