"""Estimates of the cubature error and of the truncation error, from a rule's own sums."""

import math
from functools import cache

import numpy as np
from scipy import special

from ..._arrays import Floats, Values
from .nodes import COSETS


@cache
def safety(copies: int, many_modes: bool) -> float:
    """The error of a mean over so many shifts, in their standard deviations.

    The benchmark's study of honesty measures how well these factors do.
    """
    if many_modes:
        # The coarser rules add to the degrees of freedom; fitted to cover 99.5% in simulations.
        return (2.6 + 4.8 / copies) / math.sqrt(copies)
    # Student's 99% interval needs widening: one Fourier mode makes the error far from normal.
    return float((1 + 1.75 / copies) * special.stdtrit(copies - 1, 0.995) / math.sqrt(copies))


def spreads(cosets: Values, n: int) -> Floats:
    """The standard deviations of the embedded rules of n, n/2, ..., n/16 nodes: shape (5, m)."""
    copies = len(cosets)
    # Scaling first keeps the squares of huge or tiny integrals in range.
    unit = np.abs(cosets).max(axis=(0, 1))
    unit = np.where(unit > 0, unit, 1)
    centred = (cosets - cosets.mean(axis=(0, 1))) / unit
    result = []
    for parts in (1, 2, 4, 8, 16):
        rules = centred.reshape(copies, COSETS // parts, parts, -1).sum(axis=1) * parts
        squares = (np.abs(rules) ** 2).sum(axis=(0, 1))
        result.append(np.sqrt(squares / max(copies * parts - 1, 1)))
    return np.array(result) * (unit / n)


def _trend(sigma: Floats) -> Floats:
    """The factor by which the spread fell at each doubling, up to the rule of n/2 nodes."""
    return np.where(sigma[4] > 0, np.minimum(sigma[1] / sigma[4], 1) ** (1 / 3), 0.5)


def measured_order(cosets: Values, n: int) -> float:
    """The order of convergence so far, for the output that converges most slowly."""
    return -math.log2(max(float(_trend(spreads(cosets, n)).max()), 1e-3))


def has_low_order(cosets: Values, n: int) -> bool:
    """Whether every output converges more slowly than 1/n, as across an oblique jump."""
    return bool((_trend(spreads(cosets, n)) > 0.5).all())


def shifted_error(cosets: Values, n: int, many_modes: bool) -> Floats:
    """The error of the mean over random shifts.

    If many Fourier modes share the error, it falls so steadily that coarser rules predict it well.
    """
    sigma = spreads(cosets, n)
    trend = _trend(sigma)
    # Few shifts can agree by chance, so a fall steeper than the trend is not yet believed.
    if many_modes:
        # Such a rule has an order of about one: a steeper start does not last.
        trend = np.maximum(trend, 0.5)
        predicted = trend * np.hypot(sigma[1], sigma[2] * trend) / math.sqrt(2)
    else:
        predicted = 0.7 * trend * sigma[1]
    return safety(len(cosets), many_modes) * np.maximum(sigma[0], predicted)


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
