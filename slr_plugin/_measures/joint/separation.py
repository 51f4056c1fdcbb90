"""A normal vector in a rectangle, one variable after another.

This is the separation of variables of Genz (1992): given the earlier variables, the next is normal
on an interval, whose probability goes into the weight. Variables with the least room come first,
and each normal is shifted by the minimax tilt of Botev (2017), which keeps the weight nearly
constant however rare the rectangle is.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import EPS, Floats
from . import truncated

# Any tilt gives the right integral, so Newton's method may stop early. It needs 3 to 12 steps.
_MOST_STEPS, _MOST_HALVINGS, _CLOSE = 50, 30, 1e-7
# A conditional variance below this many roundings for each variable is taken for zero.
_ROUNDINGS = 16


class Singular(Exception):
    """The variables are linearly dependent."""


@dataclass(frozen=True)
class Separation:
    """The rectangle upper - width <= factor·z <= upper, for a standard normal z.

    `factor` is lower triangular with a unit diagonal. Row k stands for
    variable `order[k]` in units of `units[k]`, which is negative if it has only a lower bound.
    """

    order: np.ndarray
    units: Floats
    factor: Floats
    upper: Floats
    width: Floats

    @classmethod
    def of(
        cls, covariance: Floats, lower: Floats, upper: Floats, width: Floats, may_pivot: bool
    ) -> "Separation":
        """For centred variables that each have a bound. `width` is upper - lower, unrounded."""
        d = len(upper)
        signs = np.where(np.isfinite(upper), 1.0, -1.0)
        upper, rest = np.where(signs > 0, upper, -lower), covariance * np.outer(signs, signs)
        least = _ROUNDINGS * d * EPS * np.diag(covariance)
        root, left, order, room = np.zeros((d, d)), np.arange(d), [], upper.copy()
        for k in range(d):
            variance = rest[left, left]
            if (variance <= least[left]).any():
                raise Singular
            spread = np.sqrt(variance)
            log_mass, mean, _ = truncated.moments(room[left] / spread, width[left] / spread)
            best = int(log_mass.argmin()) if may_pivot else 0
            order.append(left[best])
            root[left, k] = rest[left, left[best]] / spread[best]
            rest -= np.outer(root[:, k], root[:, k])
            room -= root[:, k] * mean[best]
            left = np.delete(left, best)
        root = root[order]
        units = np.diag(root)
        scaled = root / units[:, None], upper[order] / units, width[order] / units
        return cls(np.array(order), signs[order] * units, *scaled)

    def tilt(self, size: float = 1.0) -> tuple[Floats, float]:
        """The best shifts of z, and the log of the largest weight that they leave.

        `size` multiplies the bounds. At Botev's saddle point, the means m of the truncated
        standard normals solve m = mean(upper - (factor·factorᵀ - I)·m).
        """
        upper, width, identity = size * self.upper, size * self.width, np.eye(len(self.upper))
        coupling = self.factor @ self.factor.T - identity

        def judge(m: Floats) -> tuple[Floats, Floats, Floats]:
            log_mass, mean, variance = truncated.moments(upper - coupling @ m, width)
            return mean - m, log_mass, variance

        m = np.zeros(len(upper))
        miss, log_mass, variance = judge(m)
        for _ in range(_MOST_STEPS):
            if np.abs(miss).max() < _CLOSE * (1 + np.abs(m).max()):
                break
            step = np.linalg.solve(identity + (1 - variance)[:, None] * coupling, miss)
            for _ in range(_MOST_HALVINGS):
                trial = judge(m + step)
                if trial[0] @ trial[0] < miss @ miss:
                    break
                step /= 2
            else:
                break
            m, (miss, log_mass, variance) = m + step, trial
        shifts = self.factor.T @ m - m
        return shifts, float(log_mass.sum() - shifts @ (shifts / 2 + m))

    def place(self, y: Floats, shifts: Floats, size: Floats | float) -> tuple[Floats, Floats]:
        """Take normal scores to z in the rectangle times `size`. Also gives the log weights."""
        z, log_weight = np.empty_like(y), np.full(y.shape[1], shifts @ shifts / 2)
        for k, (upper, width, shift) in enumerate(zip(self.upper, self.width, shifts, strict=True)):
            room = size * upper - shift
            if k:
                room = room - self.factor[k, :k] @ z[:k]
            z[k], log_mass = truncated.quantile(
                y[k], room, width if width == np.inf else size * width
            )
            z[k] += shift
            log_weight += log_mass
        return z, log_weight - shifts @ z
