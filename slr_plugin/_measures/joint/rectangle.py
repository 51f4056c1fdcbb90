"""A multivariate normal or t distribution, cut to lower <= x <= upper."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import EPS, Floats
from ..._decay import Decay
from ..cells import WeightedTransport
from ..measure import Measure, normalised
from ..univariate.coordinates import NORMAL_REACH
from ..univariate.density import Density, Marginal
from ..univariate.families import STANDARD_NORMAL
from .separation import Separation, Singular
from .student_separation import Radius, largest_score, place_in_turn

# Towards a bound, x is told apart from it up to this score, a probability of 3e-13. What a g that
# is singular there has beyond is extrapolated and counted as error, as it is at any end.
_RESOLVED = 7.2
# A t distribution does without a radius and a tilt if it has so few bounded variables, if no
# tilt would be larger than this, and if no side is so narrow that its scores would cancel.
_FEW, _MILD_TILT, _NARROW = 4, 1.0, 1e-2


@dataclass(frozen=True)
class Rectangle:
    """x = loc + factor·z·sqrt(df)/r, with z standard normal and r of a chi distribution."""

    loc: Floats
    factor: Floats
    df: float
    # The same distribution with another factor. Its first marginal is that of z[0]·sqrt(df)/r.
    with_factor: Callable[[Floats], Measure]
    # Whether the nodes must move continuously with the parameters, which rules out any pivoting.
    is_steady: bool
    lower: Floats
    upper: Floats
    conditional: bool

    def measure(self) -> Measure | None:
        """None if the rectangle has no mass."""
        lower, upper = self.lower, self.upper
        is_constant = ~self.factor.any(axis=1)
        is_outside = np.where(is_constant, (self.loc < lower) | (self.loc > upper), lower >= upper)
        if is_outside.any():
            return None
        rows = np.flatnonzero(~is_constant & (np.isfinite(lower) | np.isfinite(upper)))
        if not len(rows):
            return self.with_factor(self.factor)
        bounded = self.factor[rows]
        directions = bounded / np.linalg.norm(bounded, axis=1, keepdims=True)
        if np.linalg.matrix_rank(directions, 1e3 * EPS * len(self.loc)) == 1:
            return self._slab(rows)
        try:
            ends = lower[rows] - self.loc[rows], upper[rows] - self.loc[rows]
            width = upper[rows] - lower[rows]
            box = Separation.of(bounded @ bounded.T, *ends, width, may_pivot=not self.is_steady)
        except Singular:
            raise ValueError(
                f"lb and ub bound the variables {rows.tolist()} of dist, whose covariance is "
                "singular. Bound only variables that are linearly independent, and multiply g by "
                "the indicator of the other bounds."
            ) from None
        return self._separated(box, rows[box.order])

    def _turned(self, rows: np.ndarray) -> Floats:
        """A factor in which these rows, in this order, are lower triangular."""
        if self.is_steady:
            order = [*rows, *np.delete(np.arange(len(self.loc)), rows)]
            return self.factor @ positive_qr(self.factor[order].T)
        return self.factor @ np.linalg.qr(self.factor[rows].T, mode="complete")[0]

    def _slab(self, rows: np.ndarray) -> Measure | None:
        """Bounds along one direction cut one marginal, and need no weight."""
        factor = self._turned(rows[:1])
        factor[rows, 1:] = 0
        # The marginal becomes the first bounded variable itself, whose ends are then exact.
        loc, scale = self.loc[rows[0]], factor[rows[0], 0]
        ends = np.array([self.lower[rows], self.upper[rows]])
        ends[:, 1:] = loc + (ends[:, 1:] - self.loc[rows[1:]]) * (scale / factor[rows[1:], 0])
        start, stop = float(ends.min(axis=0).max()), float(ends.max(axis=0).min())
        if start >= stop:
            return None
        whole = self.with_factor(factor)
        first: Marginal = (whole.marginals[0][0].moved(loc, scale).within(start, stop),)
        inside = clip_into(self.lower, self.upper, np.zeros(len(self.loc)))

        def transport(inputs: Floats) -> Floats:
            x = whole.place(np.vstack([(inputs[0] - loc) / scale, inputs[1:]]))
            x[rows[0]] = inputs[0]
            return inside(x)

        first = normalised(first, start, stop) if self.conditional else first
        return Measure([first, *whole.marginals[1:]]).mapped(transport, len(self.loc), self._decay)

    @property
    def _decay(self) -> Decay | list[Decay]:
        return self.with_factor(self.factor).decay

    def _separated(self, box: Separation, rows: np.ndarray) -> Measure | None:
        count = len(rows)
        factor = self._turned(rows)
        factor[:, :count] *= np.sign(np.diag(factor[rows]) * box.units)
        factor[rows] = 0
        factor[rows, :count] = box.units[:, None] * box.factor
        is_wide = (box.width > _NARROW * (1 + np.abs(box.upper))).all()
        if self.df < math.inf and self.is_steady and is_wide:
            # The radius comes from a search, which is not continuous.
            (inputs, place), log_size = self._in_turn(box, factor), 0.0
        else:
            radius = Radius.of(box, self.df) if self.df < math.inf else None
            shifts, log_size = box.tilt(1.0 if radius is None else radius.size)
            log_size += 0.0 if radius is None else radius.log_factor
            if not math.isfinite(log_size):
                return None
            is_easy = count <= _FEW and np.abs(shifts).max() <= _MILD_TILT and is_wide
            if radius is not None and is_easy:
                inputs, place = self._in_turn(box, factor)
            else:
                inputs, place = self._tilted(box, factor, shifts, radius)
        inside = clip_into(self.lower, self.upper, np.linalg.norm(factor, axis=1))

        def transport(independent: Floats) -> tuple[Floats, Floats]:
            x, log_weight = place(independent)
            return inside(x), log_weight - log_size

        # The weights are differences of logarithms of this size.
        first = replace(inputs[0], defect=inputs[0].defect + EPS * abs(log_size))
        inputs[0] = first if self.conditional else first.weighted(log_size)
        fields = {"n_auxiliary": len(inputs) - factor.shape[1], "is_unnormalised": self.conditional}
        proposal = Measure([(each,) for each in inputs])
        return proposal.reweighted(transport, len(self.loc), self._decay, **fields)

    def _tilted(
        self, box: Separation, factor: Floats, shifts: Floats, radius: Radius | None
    ) -> tuple[list[Density], WeightedTransport]:
        count, rank = len(shifts), factor.shape[1]

        def place(inputs: Floats) -> tuple[Floats, Floats]:
            size, scores = 1.0 if radius is None else radius.size * inputs[0], inputs[-rank:]
            z, log_weight = box.place(scores[:count], shifts, size)
            x = factor @ (z if count == rank else np.vstack([z, scores[count:]]))
            if radius is not None:
                x /= size
                log_weight += radius.log_factor + radius.slope * (inputs[0] - 1)
            x += self.loc[:, None]
            return x, log_weight

        inputs = score_inputs(box, math.inf) + [STANDARD_NORMAL] * (rank - count)
        return inputs if radius is None else [radius.density, *inputs], place

    def _in_turn(self, box: Separation, factor: Floats) -> tuple[list[Density], WeightedTransport]:
        count, whole = len(box.upper), self.with_factor(factor)

        def place(inputs: Floats) -> tuple[Floats, Floats]:
            t, log_weight = place_in_turn(box, self.df, inputs[:count])
            return whole.place(np.vstack([t, inputs[count:]])), log_weight

        free = [marginal[0] for marginal in whole.marginals[count:]]
        return score_inputs(box, largest_score(self.df)) + free, place


def positive_qr(matrix: Floats) -> Floats:
    """The Q for which R has a positive diagonal. Only that one is continuous in the matrix."""
    q, r = np.linalg.qr(matrix)
    return np.asarray(q * np.where(np.diag(r) < 0, -1, 1))


def score_inputs(box: Separation, farthest: float) -> list[Density]:
    """The inputs for the bounded variables. A half-line has its bound at the positive scores."""
    farthest = min(farthest, NORMAL_REACH)
    starts, stops = (np.where(end < np.inf, _RESOLVED, farthest) for end in (box.width, box.upper))
    return [replace(STANDARD_NORMAL, reach=(-a, b)) for a, b in zip(starts, stops, strict=True)]


def clip_into(lower: Floats, upper: Floats, spread: Floats) -> Callable[[Floats], Floats]:
    """Undo the rounding that takes a point onto a bound or past it, where g may not exist."""
    width = upper - lower
    margins = [
        np.minimum(EPS * (np.abs(np.nan_to_num(end)) + spread), width / 4) for end in (lower, upper)
    ]
    least, most = (lower + margins[0])[:, None], (upper - margins[1])[:, None]

    def clip(x: Floats) -> Floats:
        np.maximum(x, least, out=x)
        return np.minimum(x, most, out=x)

    return clip
