"""Limits that are functions of the earlier variables, as a change of variables ahead of f.

Such a variable is replaced by t: its place from 0 to 1 between two finite limits, or its distance
from its only finite one.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._measures.sources.tracers import plain

# Rounding can make a limit NaN at points that leave less than this share of the region beyond them.
_RIM = 1e-12


class BadLimit(ValueError):
    pass


@dataclass(frozen=True)
class Limit:
    """One limit of one variable."""

    name: str
    value: Callable[..., Any] | float

    def __call__(self, earlier: Floats) -> Floats:
        """For variables of shape (j, n). A function written for one point works too."""
        n, function = earlier.shape[1], self.value
        if not callable(function):
            return np.full(n, function)
        if n == 1:  # older NumPy lets an array of one pass for a number, with a warning
            return self(earlier.repeat(2, axis=1))[:1]
        try:
            found = self._numbers(function(*earlier.copy()), n)
            if found.shape == (n,):
                return found
            # One number may also be a minimum or a norm over the whole batch.
            if all(function(*earlier[:, k]) == found for k in {0, n // 2, n - 1}):
                return np.full(n, found)
        except BadLimit:
            raise
        except (TypeError, ValueError, ArithmeticError):
            pass
        return np.array([self._at_point(function, point) for point in earlier.T])

    def checked(self, earlier: Floats, is_inner: np.ndarray) -> Floats:
        found = self(earlier)
        if (is_bad := is_inner & ~np.isfinite(found)).any():
            raise BadLimit(
                f"{self.name} returned {found[is_bad][0]} with the earlier variables at "
                f"{earlier[:, is_bad.argmax()]}. It must be finite wherever their limits allow "
                "them to be, or else infinite throughout."
            )
        return found

    def _at_point(self, function: Callable[..., Any], point: Floats) -> float:
        try:
            return self._numbers(function(*point), 1).item()
        except BadLimit:
            raise
        except (ValueError, ArithmeticError):  # how the math module says NaN
            return np.nan
        except Exception as error:
            error.add_note(f"In {self.name}, with the earlier variables at {point}.")
            raise

    def _numbers(self, result: Any, n: int) -> Floats:
        found = np.asarray(plain(f"What {self.name} returned", result))
        if found.dtype.kind not in "biuf" or found.shape not in ((), (n,)):
            raise BadLimit(
                f"{self.name} returned {found.dtype} of shape {found.shape} for {n} points. It "
                "gets an array for each earlier variable, and must return a real number for each "
                "point."
            )
        return found.astype(float)


@dataclass(frozen=True)
class Span:
    """The limits of one variable: two finite ones, or one and the side that is open."""

    start: Limit
    stop: Limit | None
    # Without a stop: the direction in which x runs from the start, and the sign of the integral.
    direction: float = 1.0
    sign: float = 1.0

    def __call__(self, earlier: Floats, is_inner: np.ndarray) -> tuple[Floats, Floats]:
        """x at t = 0, and dx/dt."""
        start = self.start.checked(earlier, is_inner)
        if self.stop is None:
            return start, np.full_like(start, self.direction)
        return start, self.stop.checked(earlier, is_inner) - start


@dataclass(frozen=True)
class RegionMap:
    # By the index of the variable, in rising order.
    spans: Mapping[int, Span]
    # Of t, for all variables: the lower and the upper limits, as rows.
    limits: Floats

    def __call__(self, t: Floats) -> tuple[Floats, Floats]:
        """x and the signed Jacobian, for t of shape (d, n). That is NaN where a limit is."""
        x, jacobian, beyond = t.copy(), np.ones(t.shape[1]), self._beyond(t)
        for j, span in self.spans.items():
            start, slope = span(x[:j], beyond[j - 1] > _RIM)
            x[j] = start + slope * t[j]
            stop = start + slope * self.limits[1, j]
            # f may be singular on a limit, which rounding must therefore not reach.
            inner = np.nextafter(start, stop), np.nextafter(stop, start)
            x[j] = np.nan_to_num(x[j].clip(np.minimum(*inner), np.maximum(*inner)))
            jacobian *= span.sign if span.stop is None else slope
            jacobian[~np.isfinite(start + slope)] = np.nan
        return x, jacobian

    def _beyond(self, t: Floats) -> Floats:
        """About the share of the region that lies farther out in each of the first variables."""
        lower, upper = self.limits[:, :, None]
        gap, width = np.minimum(t - lower, upper - t), upper - lower
        far = (1 + np.where(np.isinf(gap), np.abs(t), gap)) ** -6.0
        return np.cumprod(np.where(np.isinf(width), np.minimum(gap, far), gap / width), axis=0)

    def inverse(self, x: Floats) -> tuple[Floats, Floats]:
        """t and |dt/dx| along each variable, for points of the region."""
        t, rates = x.copy(), np.ones_like(x)
        for j, span in self.spans.items():
            start, slope = span(x[:j], np.ones(x.shape[1], bool))
            rates[j] = np.where(slope == 0, 1, 1 / slope)
            t[j] = (x[j] - start) * rates[j]
        return t, np.abs(rates)


@dataclass(frozen=True, repr=False)
class OverRegion:
    """f times the Jacobian, as a function of t."""

    function: Callable[..., Any]
    region: RegionMap
    is_log: bool

    def __call__(self, t: Floats, *args: Any) -> Any:
        x, jacobian = self.region(np.atleast_2d(t).T)
        result = self.function(x.T if t.ndim > 1 else x[:, 0], *args)
        values = np.asanyarray(plain("What f returned", result))
        is_batch = t.ndim > 1 and values.shape[:1] == jacobian.shape
        if values.dtype.kind not in "biufc" or not (is_batch or len(jacobian) == 1):
            return result  # for the caller to explain
        factor = jacobian.reshape(-1, *[1] * (values.ndim - 1)) if is_batch else jacobian[0]
        if not self.is_log:
            return np.where(factor == 0, 0, values * factor)
        return values + np.log(factor + 0j if (jacobian < 0).any() else factor)

    def __repr__(self) -> str:
        return repr(self.function)
