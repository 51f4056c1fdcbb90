"""Quantiles as functions of a normal score, which keeps its digits in both tails.

A copula needs the true quantile function of each margin. chaospy's stop at its cuts, and many of
SciPy's are slow or lose the right tail, so it is found here by integrating the density.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import PPoly, make_interp_spline

from ..._arrays import LOG_SQRT_2PI, Floats
from ..discrete.atoms import Atoms
from ..discrete.steps import Steps
from ..univariate.coordinates import Coordinate, Joined, coordinates_of, quantiles_of
from ..univariate.corners import merged
from ..univariate.density import Marginal
from ..univariate.piece import Piece

# In scores: a table that is long, and the last that the copulas resolve.
_LONG, _LAST_SCORE = 20.0, 36.5
# A discrete margin is exact for so many values on each side of its mode.
_SINGLE = 2**15


@lru_cache(16)
def quantile_map(marginal: Marginal) -> Coordinate:
    """Its `mass_error` bounds the probability that the map puts in the wrong place."""
    if (atoms := marginal[0].atoms) is not None:
        return _Stepped(atoms)
    parts = coordinates_of(marginal[0] if len(marginal) == 1 else merged(marginal), (), _Inverted)
    return parts[0] if len(parts) == 1 else Joined(parts)


class _Inverted(Coordinate):
    """The quantile function of one piece, as a spline through its cumulative mass.

    `Tabulated` is rougher and makes up for it in its weight, which a copula's margin cannot do.
    """

    def __init__(self, piece: Piece) -> None:
        self._piece = piece
        self.ends, self.log_mass = (piece.lower[0], piece.upper[0]), piece.mass[0]
        for panels in (2**10, 2**13):
            self._fit(panels)
            if self.mass_error < 1e-12:
                break

    def _fit(self, panels: int) -> None:
        score, edges = quantiles_of(self._piece, panels, 8)
        self._spline = PPoly.from_spline(make_interp_spline(score, edges, k=5))
        self._range = score[0], score[-1]
        # Between the knots, compare the density that the spline implies with the true one.
        gaps = np.diff(score)
        between = score[:-1] + 0.25 * gaps
        found = np.exp(self._piece.log_weight(self._spline(between)) - self.log_mass)
        miss = found * self._spline(between, 1) - np.exp(-0.5 * between**2 - LOG_SQRT_2PI)
        # The spline is exact at the knots, so mass is only moved within a gap.
        moved = float(np.abs(miss) @ (gaps * np.minimum(gaps, 1)))
        self.mass_error = moved + float(special.ndtr(score[0]) + special.ndtr(-score[-1]))

    def __call__(self, y: Floats) -> tuple[Floats, None]:
        stretched = self._spline(np.clip(y, *self._range))
        x = self._piece.chart.point(self._piece.t_of(stretched))
        return _overflowing(x, y, self._range, self.ends), None


class _Stepped(Steps):
    """Only bins of single values are true quantiles, so there are more of those."""

    def __init__(self, atoms: Atoms) -> None:
        first, last = atoms.reach
        single = max(first, atoms.mode - _SINGLE), min(last, atoms.mode + _SINGLE)
        super().__init__(atoms if atoms.values is not None else replace(atoms, erratic=single))
        self.mass_error += self.wide_share

    def __call__(self, y: Floats) -> tuple[Floats, None]:
        ends = self._atoms.first, self._atoms.last
        return _overflowing(super().__call__(y)[0], y, self.reach, ends), None


def _overflowing(x: Floats, y: Floats, scores: Sequence[float], ends: Sequence[float]) -> Floats:
    """Infinite where a table has ended before the tail: a constant x would hide a divergence."""
    for side, score, end in zip((-1, 1), scores, ends, strict=True):
        if math.isinf(end):
            # A long table ends where the density underflows, and is coarse just before.
            last = min(abs(score) - (abs(score) > _LONG), _LAST_SCORE)
            x = np.where(side * y > last, end, x)
    return x
