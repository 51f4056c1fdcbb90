"""Climb to the modes of a log density, and measure the curvature there.

This is Newton's method on finite differences. They are taken along the columns of the current
Laplace factor, so the steps adapt to a peak of any width and slant, and a kink or a flat top
gets the width over which it really falls.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..._arrays import LOG_SQRT_2PI, Floats, Indices

# Points (d, n) to logs (n,). NaN and infinities count as no mass.
LogDensity = Callable[[Floats], Floats]
# The same, also given the climb that each point belongs to.
LogDensities = Callable[[Floats, Indices], Floats]

# Mass this far below that of the largest peak, in logs, is lost in rounding.
NEGLIGIBLE = 35

# The step of the differences, in standard deviations.
_STEP = 0.5
# One iteration widens a column at most 8 times, and narrows it at most 1000 times.
_LEAST_BEND, _MOST_BEND = 8.0**-2, 1000.0**2
# Differences across two columns mean little while the steps are over 4 times too long.
_COARSE_BEND = 4.0**2
# They take d² evaluations and 8d³ bytes, so in more variables the factor is diagonal.
_MOST_CROSSED = 100
# Multiples of Newton's step that are tried, unless it gains within this share of its forecast.
_AS_FORECAST, _STRIDES = 0.2, np.array([1 / 64, 1 / 8, 1 / 2, 2, 8])
_BACKTRACK = 256
# Within this many standard deviations of the mode, Newton's step is taken untried.
_NEAR = 0.3
_MOST_ITERATIONS = 60
_UPRIGHT = 1e-8
# Iterations in a row that may gain no height: enough to widen a column 10^10 times.
_MOST_IDLE = 12


@dataclass(frozen=True)
class Peak:
    """Near `centre`, the log density at centre + factor·v is about log_height - |v|²/2."""

    centre: Floats
    # Lower triangular, with a positive diagonal.
    factor: Floats
    log_height: float
    # False if the climb was given up: on a plateau, a pole, or a slope without end.
    is_settled: bool = True

    @property
    def log_volume(self) -> float:
        return float(np.log(np.diag(self.factor)).sum())

    @property
    def log_mass(self) -> float:
        """Laplace's approximation of the integral."""
        return self.log_height + self.log_volume + len(self.centre) * LOG_SQRT_2PI

    def place(self, v: Floats) -> Floats:
        return self.centre[:, None] + self.factor @ v

    def standardise(self, points: Floats) -> Floats:
        return np.linalg.inv(self.factor) @ (points - self.centre[:, None])

    def distance(self, points: Floats) -> Floats:
        """In standard deviations."""
        return np.linalg.norm(self.standardise(points), axis=0)


@dataclass(frozen=True)
class Peaks:
    """The fields of many a `Peak`, one row each. The height is -inf where there is no mass."""

    centre: Floats
    factor: Floats
    log_height: Floats
    is_settled: NDArray[np.bool_]

    @classmethod
    def joined(cls, parts: Sequence["Peaks"], d: int) -> "Peaks":
        none = cls(np.empty((0, d)), np.empty((0, d, d)), np.empty(0), np.empty(0, bool))
        fields = zip(*(vars(each).values() for each in (none, *parts)), strict=True)
        return cls(*map(np.concatenate, fields))

    def __getitem__(self, rows: slice) -> "Peaks":
        return Peaks(*(each[rows] for each in vars(self).values()))

    def __setitem__(self, rows: slice, other: "Peaks") -> None:
        for name, each in vars(self).items():
            each[rows] = getattr(other, name)

    @property
    def log_mass(self) -> Floats:
        log_volume = np.log(self.factor.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return self.log_height + log_volume + self.centre.shape[1] * LOG_SQRT_2PI

    def place(self, v: Floats) -> Floats:
        """The points of each peak in turn, as columns, for v of shape (d, k) or (peaks, d, k)."""
        return _placed(self.centre, self.factor, v)


def _placed(centre: Floats, factor: Floats, v: Floats) -> Floats:
    d = centre.shape[1]
    if v.ndim == 2:  # one large product is much quicker than many small ones
        points = (factor.swapaxes(0, 1).reshape(-1, d) @ v).reshape(d, len(centre), -1)
    else:
        points = np.einsum("pij,pjk->ipk", factor, v)
    return (points + centre.T[:, :, None]).reshape(d, -1)


def find_peak(
    log_density: LogDensity, candidates: Floats, scale: Floats | float = 1.0, tolerance: float = 0.1
) -> Peak | None:
    """Climb from the highest of the columns of `candidates`. None if none has any mass."""
    if candidates.shape[1] > 1:
        candidates = candidates[:, [_cleaned(log_density(candidates)).argmax()]]
    return climb(lambda points, _: log_density(points), candidates, scale, tolerance)[0]


def climb(
    log_density: LogDensities, starts: Floats, scale: Floats | float = 1.0, tolerance: float = 0.1
) -> list[Peak | None]:
    """`climb_together` as a list, with None where there is no mass."""
    rows = zip(*vars(climb_together(log_density, starts, scale, tolerance)).values(), strict=True)
    return [
        Peak(centre, factor, float(height), bool(is_settled)) if height > -np.inf else None
        for centre, factor, height, is_settled in rows
    ]


def climb_together(
    log_density: LogDensities, starts: Floats, scale: Floats | float, tolerance: float
) -> Peaks:
    """One climb from each column of `starts`, all in the same calls.

    `scale` is a first guess of the width along each axis. A climb ends once its centre and its
    widths change by less than `tolerance` standard deviations. With a tolerance of 1e-5 or so,
    the peak is a smooth function of any parameters of the density.
    """
    d, count = starts.shape
    stencil = _stencil(d)

    def logs(who: Indices, offsets: Floats) -> Floats:
        """At centre + factor·offset, for offsets of shape (d, k) or (len(who), d, k)."""
        points = _placed(centre[who], factor[who], offsets)
        values = log_density(points, who.repeat(offsets.shape[-1]))
        return _cleaned(values).reshape(len(who), -1)

    centre = starts.T.astype(float)
    factor = np.tile(np.eye(d) * scale, (count, 1, 1))
    height = logs(np.arange(count), np.zeros((d, 1)))[:, 0]
    settled, idle, last_change = np.zeros(count, bool), np.zeros(count), np.zeros(count)
    trust = np.full(count, np.inf)
    who, is_fitted = np.flatnonzero(height > -np.inf), False
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            if not len(who):
                break
            slope, curvature = _differences(logs, who, height[who], stencil, is_fitted)
            bends, axes = np.linalg.eigh(curvature)
            misfit = np.abs(bends - 1).max(axis=1)
            is_fitted = bool(misfit.max() < _COARSE_BEND / 2)
            # Where the density is not concave, the size of the bend still tells how far to go.
            bends = np.maximum(np.abs(bends), _LEAST_BEND)
            step = ((axes / bends[:, None]) @ axes.mT @ slope[:, :, None])[:, :, 0]
            length = np.sqrt((step * slope).sum(axis=1))

            step *= np.fmin(1, trust[who] / length)[:, None]
            stride, reached = _line_search(logs, who, step, height[who], length)
            # Where even the shortest stride overshot, the next iteration goes on backtracking.
            is_overshot = (stride == 0) & (length > 1)
            trust[who] = np.where(is_overshot, np.fmin(trust[who], length) / _BACKTRACK, np.inf)
            centre[who] += (factor[who] @ (stride[:, None] * step)[:, :, None])[:, :, 0]
            idle[who] = np.where(reached > height[who] + _NEAR**2 / 2, 0, idle[who] + 1)
            height[who] = reached

            # On a flat top the widths would swing to and fro, so a reversal that undoes half of
            # the last change goes only half way.
            change = np.log(bends).sum(axis=1)
            is_reversed = change * last_change[who] < -0.5 * last_change[who] ** 2
            power = np.where(is_reversed & (idle[who] > 1), -0.25, -0.5)
            widths = np.minimum(bends, _MOST_BEND) ** power[:, None]
            # A step that failed was too bold, most of all where there was no bend to limit it.
            widths[(stride == 0)[:, None] & (bends == _LEAST_BEND)] = 0.5
            factor[who] = _triangular(factor[who] @ (axes * widths[:, None]))
            last_change[who] = change

            settled[who] = (misfit < 2 * tolerance) & (stride * length < tolerance) & (length <= 1)
            settled[who] &= idle[who] > 0  # a short step that gains much has landed on a spike
            in_range = np.abs(np.log(factor[who].diagonal(axis1=1, axis2=2))).max(axis=1) < 200
            who = who[~settled[who] & (idle[who] < _MOST_IDLE) & in_range]
    # Rounding must not tilt an axis, or a ray along it would in the end leave a heavy tail.
    factor[np.abs(factor) < _UPRIGHT * factor.diagonal(axis1=1, axis2=2)[:, :, None]] = 0
    return Peaks(centre, factor, height, settled)


_Logs = Callable[[Indices, Floats], Floats]


@lru_cache(maxsize=8)
def _stencil(d: int) -> tuple[Floats, Indices, Indices]:
    """Offsets along the axes and then along diagonals, and the pairs of axes that those join."""
    unit = _STEP * np.eye(d)
    i, j = np.triu_indices(d if d <= _MOST_CROSSED else 0, 1)
    ways = unit, unit[:, i] + unit[:, j]
    return np.hstack([sign * way for way in ways for sign in (1, -1)]), i, j


def _differences(
    logs: _Logs,
    who: Indices,
    height: Floats,
    stencil: tuple[Floats, Indices, Indices],
    is_fitted: bool,
) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, in the coordinates of each factor.

    Unless the factors fit already, the axes go first, to show whether the diagonals are worth it.
    """
    (offsets, i, j), d = stencil, len(stencil[0])
    rises = logs(who, offsets if is_fitted else offsets[:, : 2 * d]) - height[:, None]
    ahead, behind = rises[:, :d], rises[:, d : 2 * d]
    # Beside an edge of the support, the other side has to do. With both gone, shorten the step.
    is_lost = np.isinf(ahead) & np.isinf(behind)
    ahead[is_lost] = behind[is_lost] = -((_STEP * _COARSE_BEND) ** 2) / 2
    ahead = np.where(np.isinf(ahead), -np.abs(behind), ahead)
    behind = np.where(np.isinf(behind), -np.abs(ahead), behind)
    bend = -(ahead + behind) / _STEP**2
    curvature = np.clip(bend, -1e100, 1e100)[:, :, None] * np.eye(d)
    fine = np.flatnonzero(np.abs(bend).max(axis=1) < _COARSE_BEND)
    if len(fine) and len(i):
        if is_fitted:
            corners = rises[fine, 2 * d :]
        else:
            corners = logs(who[fine], offsets[:, 2 * d :]) - height[fine, None]
        bends = -corners.reshape(len(fine), 2, len(i)).sum(axis=1) / _STEP**2
        # The bend along a diagonal is that of its two axes, and twice the cross term.
        cross = (bends - bend[fine][:, i] - bend[fine][:, j]) / 2
        cross = np.where(np.isfinite(cross), cross, 0)
        curvature[fine[:, None], i, j] = curvature[fine[:, None], j, i] = cross
    return np.clip((ahead - behind) / (2 * _STEP), -1e100, 1e100), curvature


def _line_search(
    logs: _Logs, who: Indices, step: Floats, height: Floats, length: Floats
) -> tuple[Floats, Floats]:
    """The multiple of each step to take, and the height that it reaches."""
    stride, reached = np.ones(len(who)), logs(who, step[:, :, None])[:, 0]
    # Differences place the mode a little aside, so the last steps may lose a little height.
    is_kept = (length < _NEAR) & (reached > height - _NEAR)
    is_kept |= np.abs((reached - height) / (length * length / 2) - 1) < _AS_FORECAST
    if len(others := np.flatnonzero(~is_kept)):
        tried = logs(who[others], step[others, :, None] * _STRIDES)
        tried = np.column_stack([height[others], reached[others], tried])
        stride[others] = np.array([0, 1, *_STRIDES])[tried.argmax(axis=1)]
        reached[others] = tried.max(axis=1)
    return stride, reached


def _triangular(factors: Floats) -> Floats:
    """Cholesky's factor of F·Fᵀ, without squaring the condition number."""
    lower = np.asarray(np.linalg.qr(factors.mT, mode="r")).mT
    return lower * np.where(lower.diagonal(axis1=1, axis2=2) < 0, -1, 1)[:, None]


def _cleaned(values: Floats) -> Floats:
    return np.where(values < np.inf, values, -np.inf)
