"""Maps from the real line onto a line, a half-line or an interval."""

import math
from typing import Any

import numpy as np

from ..._arrays import EPS, HUGE, TINY, Floats

# exp(t) itself must not overflow.
_LARGEST_T = 700.0


class Chart:
    """x(t) on (lower, upper), such that a power of the distance to either end is exp(k·t).

    The line takes sinh, a half-line exp and an interval the logistic function. `centre` and
    `unit` place the first; `unit` also scales the second. Each of the four is a number, or a
    column for many charts of one kind.
    """

    def __init__(self, lower: Any, upper: Any, centre: Any = 0.0, unit: Any = 1.0) -> None:
        self.lower, self.upper, self.centre = lower, upper, centre
        self._has_lower, self._has_upper = _first(lower) > -math.inf, _first(upper) < math.inf
        self.unit = upper - lower if self._has_lower and self._has_upper else unit
        self.limits = inner_limits(lower, upper)

    def standard(self, t: Floats) -> tuple[Floats, Floats]:
        """The signed offset from the nearer end, for a unit of one, and the log of its slope.

        Charts of one kind share these.
        """
        if self._has_lower != self._has_upper:
            return (np.exp(t), t) if self._has_lower else (-np.exp(-t), -t)
        size = np.abs(t)
        ratio = np.exp(-size)
        if self._has_lower:
            return np.copysign(ratio / (1 + ratio), -t), -size - 2 * np.log1p(ratio)
        return np.sinh(t), size + np.log1p(ratio * ratio) - math.log(2)

    def place(self, offset: Floats) -> Floats:
        """x, kept strictly inside the ends."""
        if self._has_lower and self._has_upper:
            anchor = np.where(np.signbit(offset), self.upper, self.lower)
        else:
            anchor = (
                self.lower if self._has_lower else self.upper if self._has_upper else self.centre
            )
        x = np.asarray(anchor + self.unit * offset)
        return np.minimum(np.maximum(x, self.limits[0], out=x), self.limits[1], out=x)

    def point(self, t: Floats) -> Floats:
        return self.place(self.standard(t)[0])

    def log_jacobian(self, t: Floats) -> Floats:
        return self.standard(t)[1] + np.log(self.unit)

    def inverse(self, x: Floats) -> Floats:
        if self._has_lower and self._has_upper:
            return np.log(x - self.lower) - np.log(self.upper - x)
        if self._has_lower:
            return np.log(x - self.lower) - np.log(self.unit)
        if self._has_upper:
            return np.log(self.unit) - np.log(self.upper - x)
        return np.arcsinh((x - self.centre) / self.unit)

    def last_t(self, side: int) -> Any:
        """The t beyond which x no longer moves, on the left (-1) or the right (+1)."""
        return side * np.minimum(side * self.inverse(self.limits[side > 0]), _LARGEST_T)

    def rounding(self, t: Floats) -> Floats:
        """The change in t that moves x by about one float."""
        offset, log_slope = self.standard(t)
        size = np.abs(self.place(offset)) / self.unit + np.abs(offset)
        return EPS * (size * np.exp(-log_slope) + np.abs(t))


def _first(end: Any) -> float:
    return end.item(0) if isinstance(end, np.ndarray) else end


def inner_limits(lower: Any, upper: Any) -> tuple[Any, Any]:
    """The outermost usable numbers strictly between two ends, or between two columns of them."""
    if isinstance(lower, np.ndarray):
        lowest = np.maximum(np.nextafter(lower, math.inf), lower + TINY)
        highest = np.minimum(np.nextafter(upper, -math.inf), upper - TINY)
        return np.maximum(lowest, -HUGE), np.minimum(highest, HUGE)
    return (
        max(math.nextafter(lower, math.inf), lower + TINY, -HUGE),
        min(math.nextafter(upper, -math.inf), upper - TINY, HUGE),
    )
