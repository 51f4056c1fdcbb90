"""A multivariate normal or t distribution, cut to lower <= x <= upper."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from .._arrays import EPS, Floats
from .._decay import Decay
from . import formulas
from .density import Density, Marginal
from .dependence import Dependence
from .families import STANDARD_NORMAL
from .measure import Measure, normalised
from .piece import pieces_of, total_mass
from .separation import Separation, Singular

# Towards a bound, x is told apart from it up to this score, a probability of 3e-13. What a g that
# is singular there has beyond is extrapolated and counted as error, as it is at any end.
_RESOLVED = 7.2
# The radius of a t distribution is sought down to this logarithm.
_LEAST_LOG_RADIUS = -300.0


@dataclass(frozen=True)
class Elliptical:
    """x = loc + factor·z·sqrt(df)/r, with z standard normal and r of a chi distribution."""

    loc: Floats
    factor: Floats
    df: float
    decay: Decay
    # The same distribution with another factor. Its first marginal is that of z[0]·sqrt(df)/r.
    with_factor: Callable[[Floats], Measure]

    def cut(self, lower: Floats, upper: Floats, conditional: bool) -> Measure:
        is_constant = ~self.factor.any(axis=1)
        is_outside = np.where(is_constant, (self.loc < lower) | (self.loc > upper), lower >= upper)
        if is_outside.any():
            return self._nothing(lower, upper, conditional)
        rows = np.flatnonzero(~is_constant & (np.isfinite(lower) | np.isfinite(upper)))
        if not len(rows):
            return self.with_factor(self.factor)
        bounded = self.factor[rows]
        directions = bounded / np.linalg.norm(bounded, axis=1, keepdims=True)
        if np.linalg.matrix_rank(directions, 1e3 * EPS * len(self.loc)) == 1:
            return self._slab(rows, lower, upper, conditional)
        try:
            ends = lower[rows] - self.loc[rows], upper[rows] - self.loc[rows]
            box = Separation.of(bounded @ bounded.T, *ends, upper[rows] - lower[rows])
        except Singular:
            raise ValueError(
                f"lb and ub bound the variables {rows.tolist()} of dist, whose covariance is "
                "singular. Bound only variables that are linearly independent, and multiply g by "
                "the indicator of the other bounds."
            ) from None
        return self._separated(box, rows[box.order], lower, upper, conditional)

    def _nothing(self, lower: Floats, upper: Floats, conditional: bool) -> Measure:
        if conditional:
            raise ValueError(
                f"Cannot condition on lb={lower.tolist()}, ub={upper.tolist()}: that set has "
                "probability zero. Choose bounds that overlap the support."
            )
        whole = self.with_factor(self.factor)
        return replace(whole, marginals=[(STANDARD_NORMAL.within(0, 0),)] * whole.dimension)

    def _turned(self, rows: np.ndarray) -> Floats:
        """A factor in which these rows, in this order, are lower triangular."""
        return self.factor @ np.linalg.qr(self.factor[rows].T, mode="complete")[0]

    def _slab(self, rows: np.ndarray, lower: Floats, upper: Floats, conditional: bool) -> Measure:
        """Bounds along one direction cut one marginal, and need no weight."""
        factor = self._turned(rows[:1])
        factor[rows, 1:] = 0
        # The marginal becomes the first bounded variable itself, whose ends are then exact.
        loc, scale = self.loc[rows[0]], factor[rows[0], 0]
        ends = np.array([lower[rows], upper[rows]])
        ends[:, 1:] = loc + (ends[:, 1:] - self.loc[rows[1:]]) * (scale / factor[rows[1:], 0])
        start, stop = float(ends.min(axis=0).max()), float(ends.max(axis=0).min())
        if start >= stop:
            return self._nothing(lower, upper, conditional)
        whole = self.with_factor(factor)
        first: Marginal = (whole.marginals[0][0].moved(loc, scale).within(start, stop),)
        inside = _inside(lower, upper, np.zeros(len(lower)))

        def mix(inputs: Floats) -> Floats:
            x = whole.place(np.vstack([(inputs[0] - loc) / scale, inputs[1:]]))
            x[rows[0]] = inputs[0]
            return inside(x)

        marginals = [normalised(first, start, stop) if conditional else first, *whole.marginals[1:]]
        return Measure(marginals, Dependence(mix, len(self.loc), self.decay))

    def _separated(
        self, box: Separation, rows: np.ndarray, lower: Floats, upper: Floats, conditional: bool
    ) -> Measure:
        count, is_t = len(rows), self.df < math.inf
        factor = self._turned(rows)
        factor[:, :count] *= np.sign(np.diag(factor[rows]) * box.units)
        factor[rows] = 0
        factor[rows, :count] = box.units[:, None] * box.factor
        radius = _Radius.of(box, self.df) if is_t else None
        shifts, log_top = box.tilt(1.0 if radius is None else radius.size)
        if not math.isfinite(log_top):
            return self._nothing(lower, upper, conditional)
        inside = _inside(lower, upper, np.linalg.norm(factor, axis=1))

        def mix(inputs: Floats) -> tuple[Floats, Floats]:
            size = 1.0 if radius is None else radius.size * inputs[0]
            scores = inputs[int(is_t) :]
            z, log_weight = box.place(scores[:count], shifts, size)
            x = factor @ np.vstack([z, scores[count:]])
            if radius is not None:
                x /= size
                log_weight += radius.slope * (inputs[0] - 1)
            x += self.loc[:, None]
            return inside(x), np.where(log_weight < np.inf, log_weight - log_top, -np.inf)

        # A half-line has its bound on the side of the positive scores.
        reach = [(-_RESOLVED if w < np.inf else -math.inf, _RESOLVED) for w in box.width]
        inputs = [replace(STANDARD_NORMAL, reach=each) for each in reach]
        inputs += [STANDARD_NORMAL] * (factor.shape[1] - count)
        log_size = log_top
        if radius is not None:
            inputs, log_size = [radius.density, *inputs], log_top + radius.log_factor
        # The weights are differences of logarithms of this size.
        first = replace(inputs[0], defect=inputs[0].defect + EPS * abs(log_top))
        inputs[0] = first if conditional else first.weighted(log_size)
        dependence = Dependence.weighted(mix, len(self.loc), self.decay)
        dependence = replace(dependence, n_auxiliary=int(is_t))
        return Measure([(each,) for each in inputs], dependence, is_unnormalised=conditional)


@dataclass(frozen=True)
class _Radius:
    """A proposal for r/r₀, where r₀ is the likeliest radius given the rectangle.

    Botev and L'Ecuyer (2015) tilt the radius along with z. Here it is the chi density itself that
    is tilted, which keeps the weight bounded for every df.
    """

    density: Density
    # r₀/sqrt(df), by which the rectangle is multiplied.
    size: float
    # The chi density over the proposal is exp(log_factor + slope·(r/r₀ - 1)).
    log_factor: float
    slope: float

    @classmethod
    def of(cls, box: Separation, df: float) -> "_Radius":
        def drop(log_size: float) -> float:
            chi = df * (log_size - math.expm1(2 * log_size) / 2)
            return float(np.nan_to_num(-chi - box.tilt(math.exp(log_size))[1], nan=np.inf))

        # A bound far from the centre draws the radius in, and each narrow side pushes it out.
        distance = np.maximum(np.maximum(-box.upper, box.upper - box.width).max(), 0)
        start = max(-math.log1p(distance / math.sqrt(df)), _LEAST_LOG_RADIUS)
        step = 0.5 / math.sqrt(1 + df)
        found = optimize.minimize_scalar(
            lambda steps: drop(start + step * (steps - 10)), (10, 11), options={"xtol": 1e-3}
        )
        size = math.exp(start + step * (found.x - 10))
        square = df * size * size

        def shape(z: Floats) -> Floats:
            return (df - 1) * np.log(z) - (z - 1) * (df + square * (z - 1) / 2)

        log_mass, error = total_mass(pieces_of((Density(shape, (0.0, math.inf)),)))
        density = Density(lambda z: shape(z) - log_mass, (0.0, math.inf), defect=error)
        chi = formulas.gamma_power(df / 2, 2, df / 2)(np.array(size))
        return cls(density, size, float(chi) + math.log(size) + log_mass, df - square)


def _inside(lower: Floats, upper: Floats, spread: Floats) -> Callable[[Floats], Floats]:
    """Undo the rounding that takes a point onto a bound or past it, where g may not exist."""
    rows = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    width = upper - lower
    margins = [
        np.minimum(EPS * (np.abs(np.nan_to_num(end)) + spread), width / 4) for end in (lower, upper)
    ]
    least, most = (lower + margins[0])[rows, None], (upper - margins[1])[rows, None]

    def clip(x: Floats) -> Floats:
        x[rows] = np.clip(x[rows], least, most)
        return x

    return clip
