"""Maps from the real line onto a line, a half-line or an interval."""

import math
from typing import Any

import numpy as np

from .._arrays import HUGE, TINY, Floats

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
        self.limits: tuple[Any, Any] = inner_limits(lower, upper)
        self._log_unit: Any = math.log(self.unit) if self.unit > 0 else -math.inf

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
        log_unit = self._log_unit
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
            return np.log(x - self.lower) - self._log_unit
        if self._has_upper:
            return self._log_unit - np.log(self.upper - x)
        return np.arcsinh((x - self.centre) / self.unit)

    def horizon(self, side: int) -> float:
        """The t beyond which x no longer moves, on the left (-1) or the right (+1)."""
        t = float(self.inverse(np.array(self.limits[side > 0])))
        return side * min(side * t, _LARGEST_T)


class Charts(Chart):
    """Charts of one kind, with a column of ends. Row i of t goes through chart i."""

    def __init__(self, lower: Any, upper: Any, centre: Any, unit: Any) -> None:
        self.lower, self.upper, self.centre = lower, upper, centre
        self._has_lower, self._has_upper = np.isfinite(lower).all(), np.isfinite(upper).all()
        self.unit = upper - lower if self._has_lower and self._has_upper else unit
        self.limits = (
            np.maximum(np.nextafter(lower, np.inf), np.maximum(lower + TINY, -HUGE)),
            np.minimum(np.nextafter(upper, -np.inf), np.minimum(upper - TINY, HUGE)),
        )
        self._log_unit = np.log(self.unit)

    def resolves(self, t: Floats) -> np.ndarray:
        """Where x still moves with t."""
        lowest, highest = (np.clip(self.inverse(x), -_LARGEST_T, _LARGEST_T) for x in self.limits)
        return (t > lowest) & (t < highest)


def inner_limits(lower: float, upper: float) -> tuple[float, float]:
    """The outermost usable numbers strictly between two ends."""
    return (
        max(math.nextafter(lower, math.inf), lower + TINY, -HUGE),
        min(math.nextafter(upper, -math.inf), upper - TINY, HUGE),
    )
