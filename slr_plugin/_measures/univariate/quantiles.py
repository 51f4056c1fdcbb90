"""A coordinate as a function of a uniform u, read from a table where many nodes need it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from ..._arrays import Floats

# Maps normal scores to values, or to values and their log ratios, which may be None.
OfScores = Callable[[Floats], Any]

MOST_TABLES = 16
_CELLS = 2**14
# A line stands in for a cell if it is within this share of the cell's rise, which is 1e-7 of the
# probability. It has the cell's mean, so what it misses is noise and shows in the error.
_STRAIGHT = 2e-3


def quantile(f: OfScores, u: Floats, is_long: bool) -> Any:
    if f is special.ndtr:
        return u
    return _QuantileTable(f)(u) if is_long else f(special.ndtri(u))


@lru_cache(maxsize=MOST_TABLES)
class _QuantileTable:
    """Straight lines on equal cells of u. In the tails and at corners, f itself is called."""

    def __init__(self, f: OfScores) -> None:
        self._f = f
        x, logs = self._exact(np.linspace(0, 1, 2 * _CELLS + 1).clip(1e-9, 1 - 1e-9))
        rise, bend = np.diff(x[::2]), (x[:-1:2] + x[2::2]) / 2 - x[1::2]
        is_straight = np.abs(bend) <= _STRAIGHT * np.abs(rise)
        self._logs = None
        if logs is not None:
            self._logs = logs[1::2] + np.diff(logs, 2)[::2] / 6
            is_straight &= np.abs(np.diff(logs[::2])) < _STRAIGHT / _CELLS
        at_zero = x[1::2] + bend / 3 - rise * (np.arange(_CELLS) + 0.5)
        self._slope, self._at_zero = rise * _CELLS, np.where(is_straight, at_zero, np.nan)

    def _exact(self, u: Floats) -> tuple[Floats, Floats | None]:
        found = self._f(special.ndtri(u))
        return found if isinstance(found, tuple) else (found, None)

    def __call__(self, u: Floats) -> Any:
        scaled = u * _CELLS
        cell = scaled.astype(np.intp)
        x = self._slope.take(cell, mode="clip")
        x *= u
        x += self._at_zero.take(cell, out=scaled, mode="clip")
        logs = None if self._logs is None else self._logs.take(cell, mode="clip")
        if len(curved := np.isnan(x).ravel().nonzero()[0]):
            values, exact_logs = self._exact(u.take(curved))
            x.put(curved, values)
            if logs is not None and exact_logs is not None:
                logs.put(curved, exact_logs)
        return x if logs is None else (x, logs)
