"""Zoom in on jumps, kinks and poles of g, on all of them at once."""

from collections.abc import Callable

import numpy as np

from ..._arrays import EPS, TINY, Floats, Values
from ..._measures.univariate.corners import roundest

# A fourth difference spans four of these steps, so each zoom narrows the bracket eight times.
_STEPS = 32
_ZOOM = np.arange(_STEPS + 1)
# Enough to close in on zero from a bracket of 1e-5 of its distance to it, and further.
_MOST_ZOOMS = 24
# What is smooth after so many zooms is a break that has sunk into rounding, as a kink does.
_FEWEST_ZOOMS = 6
# The fourth differences that rounding alone makes in values of size one.
_ROUNDING = 64 * EPS
# Those of a smooth g fall 8**4 times with each zoom, and those at a kink 8 times.
_SMOOTH_FALL, _SMOOTH_BELOW = 1e-3, 1e-6
# A bracket so many floats wide that holds a number of at most nine digits ends the search.
_FEW_FLOATS = 2**12


def locate(g: Callable[[Floats, np.ndarray], Values], lower: Floats, upper: Floats) -> Floats:
    """The break in each bracket, or NaN where g turns out to be smooth.

    `g` gets x of shape (k, n) and the numbers of those k brackets, and returns (outputs, k, n).
    """
    found, rows = np.full(len(lower), np.nan), np.arange(len(lower))
    resolution = EPS * np.maximum(np.abs(lower), np.abs(upper))
    previous = np.zeros(len(lower))
    for zoom in range(_MOST_ZOOMS):
        if not len(rows):
            break
        one_float = np.spacing(np.maximum(np.abs(lower), np.abs(upper)))
        # Whole floats keep the steps equal; rounded ones would pass for kinks.
        floats = np.ceil((upper - lower) / _STEPS / one_float)
        x = lower[:, None] + (floats * one_float)[:, None] * _ZOOM
        values, each = g(x, rows), np.arange(len(rows))
        is_finite = np.asarray(np.isfinite(values).all(axis=0))
        values = values / (np.abs(values).max(axis=2, keepdims=True) + TINY)
        bends = np.abs(np.diff(values, 4)).max(axis=0)
        start, bend = bends.argmax(axis=1), bends.max(axis=1)
        is_smooth = (bend < _ROUNDING) | (
            (bend < _SMOOTH_FALL * previous) & (previous < _SMOOTH_BELOW)
        )
        sharpest = np.abs(np.diff(values, 2)).max(axis=0).argmax(axis=1) + 1
        cut = np.where(floats <= 1, x[each, sharpest], np.nan)
        cut = np.where(is_finite.all(axis=1), cut, x[each, is_finite.argmin(axis=1)])
        for k in np.flatnonzero(is_smooth & np.isnan(cut) & (zoom >= _FEWEST_ZOOMS)):
            cut[k] = roundest(lower[k], upper[k])
        lower, upper = x[each, start], x[each, start + 4]
        is_close = upper - lower < _FEW_FLOATS * resolution[rows]
        for k in np.flatnonzero(is_close & np.isnan(cut) & ~is_smooth):
            # People put breaks at round numbers, and g may well fail exactly there.
            guess = roundest(lower[k], upper[k])
            if guess == float(f"{guess:.8e}") or zoom == _MOST_ZOOMS - 1:
                cut[k] = guess
        found[rows] = cut
        going = np.isnan(cut) & ~is_smooth
        rows, lower, upper, previous = rows[going], lower[going], upper[going], bend[going]
    return found
