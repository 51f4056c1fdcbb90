"""End a ray on which g or floating point gives out before the mass does.

Distances are in t, from the start of the ray. The `edge` is the last point at which g is of use.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Values
from .._evaluation.evaluator import Evaluator
from .._measures.cells import Transport
from .._measures.univariate.ends import rounds_onto
from .._measures.univariate.piece import Piece
from .rounding import before_rounding
from .tails import WINDOW, Ray, Remainder, Trend, examine, find_edge, trend_of

# Where the density has fallen by more than this, in logs, a g that fails has overflowed.
_REMOTE = 100.0
# Rays that x resolves over these distances are a hundred, some thousand and 1e8 floats wide.
_FEW, _SLIVER, _NARROW = 4.0, 8.0, 18.0
# A g that changes by less than this share is level.
_LEVEL = 1e-6
# So far short of the edge, x is some thousand floats from the end.
_CLEAR = 9.0
_NEARLY_OVERFLOWS = 1e250


@dataclass(frozen=True)
class End:
    """Where the rule stops, and the integral beyond."""

    distance: float
    remainder: Remainder
    value: Values | float = 0.0
    # If x rounds onto the end: what log|g| gains per unit of distance, by output.
    power: Floats | None = None


@dataclass(frozen=True)
class OpenRay:
    piece: Piece
    # The t at which it starts, and its direction.
    origin: float
    side: int
    # From the piece's own variable to the points that g takes.
    place: Transport
    evaluator: Evaluator
    # The highest log weight on the line.
    top: float
    # The integral of |g| so far.
    magnitude: Floats

    def sample(self, distance: Floats) -> Ray:
        chart = self.piece.chart
        x = chart.point(self.origin + self.side * distance)
        # g sees the rounded x, so measure from there.
        t, points = chart.inverse(x), self.place(x[None])
        values = self.evaluator.probe(points)
        return Ray(self.side * (t - self.origin), self.piece.log_density(t), values, points)

    def close_if_noisy(self, outer: float) -> End | None:
        """Go on with the trend of g from where it was sound, if it loses its digits by `outer`."""
        found = before_rounding(self.sample, outer, self.piece.spread)
        if found is None:
            return None
        tail, point = found.tail, found.point
        if tail.divergent.any():
            return End(tail.distance, Remainder(0.0, tail.divergent, point))
        return self._continued(tail, True, Remainder(found.doubt, point=point, is_rounding=True))

    def close(self, good: float, bad: float | None) -> End:
        """g is sound at `good` and not at `bad`. Without that, `good` is the last float."""
        if (end := self.close_if_noisy(good)) is not None:
            return end
        if bad is None and _FEW < good < _NARROW and (end := self._close_if_level(good)):
            return end
        edge = past = self.sample(np.array([good]))
        if bad is not None:
            past = self.sample(np.array([bad]))
            good = find_edge(self.sample, good, bad, edge.values[0] != 0)
            edge = self.sample(np.array([good]))
        point, drop = past.x[:, 0], self.top - float(edge.log_density[0])
        g_failed = not np.isfinite(past.values).all()
        overflows = np.abs(edge.values).max() > _NEARLY_OVERFLOWS or edge.is_astronomical[0]
        is_outside_domain = g_failed and not overflows
        if is_outside_domain and self.piece.has_mass and drop < _REMOTE:
            return End(good, Remainder(self._at_stake(good), point=point, blames_g=True))
        is_sliver = good <= (_SLIVER if bad is None else 0)
        if is_sliver or (is_outside_domain and not self.piece.has_mass):
            # Either no trend can be measured, or g fails for reasons of its own.
            height = np.exp(np.log(np.abs(edge.values[0])) + edge.log_density[0])
            error = np.maximum(height, self.magnitude * is_sliver)
            return End(good, Remainder(error, point=point, blames_g=g_failed))

        tail = examine(self.sample, good)
        is_unbounded = not np.isfinite(tail.remainder).all()
        if is_unbounded and bad is None and not tail.overflows and good > _CLEAR + 3:
            # A jump that misses the end by a few floats is no singularity.
            before = examine(self.sample, max(good - _CLEAR, good / 2))
            if np.isfinite(before.remainder).all() and not before.divergent.any():
                sliver = np.abs(edge.values[0]) * math.exp(before.log_density)
                return End(good, Remainder(before.remainder + sliver, point=point))
        if tail.divergent.any() and (bad is None or drop > _REMOTE or tail.overflows):
            return End(good, Remainder(0.0, tail.divergent, edge.x[:, 0]))
        # An exact power of g is continued even past the point where g overflows.
        remainder = Remainder(point=point, blames_g=g_failed and is_unbounded)
        return self._continued(tail, tail.is_exact_power | (bad is None), remainder)

    def _close_if_level(self, edge: float) -> End | None:
        """On a narrow piece the density has no trend yet. A level g does not need one."""
        inner, outer = self.sample(np.array([0, edge])).values
        if not ((change := np.abs(inner - outer)) <= _LEVEL * np.abs(outer)).all():
            return None
        further, weights = np.polynomial.laguerre.laggauss(32)
        log_density = self.piece.log_density(self.origin + self.side * (edge + further))
        mass = weights @ np.exp(log_density + further)
        return End(edge, Remainder(change * mass), outer * mass)

    def _at_stake(self, edge: float) -> Floats:
        """The tail of the largest |g| so far, which grows on as it did. It is one if g was zero."""
        ray = self.sample(edge * (1 - np.linspace(1, 0, 3 * WINDOW) ** 2))
        largest = np.fmax.accumulate(np.abs(ray.values))
        return trend_of(replace(ray, values=np.where(largest[-1] > 0, largest, 1))).remainder

    def _continued(self, tail: Trend, is_trusted: np.ndarray | bool, remainder: Remainder) -> End:
        value, error = tail.continued(is_trusted)
        remainder.error = remainder.error + error
        power = np.where(value != 0, tail.power, 0)
        is_rounded = rounds_onto((self.piece.upper if self.side > 0 else self.piece.lower)[0])
        return End(tail.distance, remainder, value, power if is_rounded else None)
