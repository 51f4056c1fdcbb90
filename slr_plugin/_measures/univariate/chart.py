"""Maps from the real line onto a line, a half-line or an interval."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import HUGE, TINY, Floats

# exp(t) itself must not overflow.
_LARGEST_T = 700.0


class Chart:
    """x(t) on (lower, upper), such that a power of the distance to either end is exp(k·t).

    The line takes sinh, a half-line exp and an interval the logistic function. `centre` and
    `unit` place the first; `unit` also scales the second.
    """

    def __init__(self, lower: float, upper: float, centre: float = 0.0, unit: float = 1.0) -> None:
        self.lower, self.upper, self.centre = lower, upper, centre
        self._has_lower, self._has_upper = lower > -math.inf, upper < math.inf
        self.unit = upper - lower if self._has_lower and self._has_upper else unit
        self.limits = inner_limits(lower, upper)

    def point(self, t: Floats) -> Floats:
        """x(t), kept strictly inside the ends."""
        if self._has_lower and self._has_upper:
            ratio = np.exp(-np.abs(t))
            gap = self.unit * ratio / (1 + ratio)
            x = np.where(t < 0, self.lower + gap, self.upper - gap)
        elif self._has_lower:
            x = self.lower + self.unit * np.exp(t)
        elif self._has_upper:
            x = self.upper - self.unit * np.exp(-t)
        else:
            x = self.centre + self.unit * np.sinh(t)
        return np.minimum(np.maximum(x, self.limits[0]), self.limits[1])

    def log_jacobian(self, t: Floats) -> Floats:
        log_unit = math.log(self.unit)
        if self._has_lower != self._has_upper:
            return log_unit + t if self._has_lower else log_unit - t
        size = np.abs(t)
        if self._has_lower:
            return log_unit - size - 2 * np.log1p(np.exp(-size))
        return (log_unit - math.log(2)) + size + np.log1p(np.exp(-2 * size))

    def inverse(self, x: Floats) -> Floats:
        if self._has_lower and self._has_upper:
            return np.log(x - self.lower) - np.log(self.upper - x)
        if self._has_lower:
            return np.log(x - self.lower) - math.log(self.unit)
        if self._has_upper:
            return math.log(self.unit) - np.log(self.upper - x)
        return np.arcsinh((x - self.centre) / self.unit)

    def last_t(self, side: int) -> float:
        """The t beyond which x no longer moves, on the left (-1) or the right (+1)."""
        t = float(self.inverse(np.array(self.limits[side > 0])))
        return side * min(side * t, _LARGEST_T)


def inner_limits(lower: float, upper: float) -> tuple[float, float]:
    """The outermost usable numbers strictly between two ends."""
    return (
        max(math.nextafter(lower, math.inf), lower + TINY, -HUGE),
        min(math.nextafter(upper, -math.inf), upper - TINY, HUGE),
    )


@dataclass(frozen=True)
class Charts:
    """Charts of one kind, with a row for each. Those for x and for z share one `standard(t)`."""

    lower: Floats
    upper: Floats
    centre: Floats | float
    scale: Floats | float

    @cached_property
    def _sides(self) -> tuple[bool, bool]:
        return math.isfinite(self.lower.item(0)), math.isfinite(self.upper.item(0))

    @cached_property
    def unit(self) -> Floats | float:
        return self.upper - self.lower if all(self._sides) else self.scale

    def standard(self, t: Floats) -> tuple[Floats, Floats]:
        """The signed offset from the nearer end, for a unit of one, and its log derivative."""
        if all(self._sides):
            size = -np.abs(t)
            ratio = np.exp(size)
            return np.copysign(ratio / (1 + ratio), -t), size - 2 * np.log(1 + ratio)
        if any(self._sides):
            return (np.exp(t), t) if self._sides[0] else (-np.exp(-t), -t)
        half = np.exp(t) / 2
        other = 0.25 / half
        return half - other, np.log(half + other)

    def point(self, offset: Floats) -> Floats:
        if all(self._sides):
            return np.where(offset > 0, self.lower, self.upper) + self.unit * offset
        anchor = self.lower if self._sides[0] else self.upper if self._sides[1] else self.centre
        return anchor + self.unit * offset

    def resolves(self, t: Floats) -> np.ndarray:
        """Where x is finite, and differs from the ends."""
        lowest, highest = (
            np.log(np.maximum(np.spacing(np.abs(end)), TINY) * 2 / self.unit)
            if is_finite
            else np.log(self.unit) - math.log(HUGE)
            for end, is_finite in zip((self.lower, self.upper), self._sides, strict=True)
        )
        return (t > np.maximum(lowest, -_LARGEST_T)) & (-t > np.maximum(highest, -_LARGEST_T))
