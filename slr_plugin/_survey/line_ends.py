"""End a ray on which g or floating point gives out before the mass does.

Distances are in t, from the start of the ray. The `edge` is the last point at which g is of use.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Values
from .._evaluation.evaluator import Evaluator
from .._measures.cells import Transport
from .._measures.univariate.ends import rounds_onto
from .._measures.univariate.piece import Piece
from .rounding import before_rounding
from .tails import Ray, Remainder, Tail, examine, find_edge

# Where the density has fallen by more than this, in logs, a g that fails has overflowed.
_REMOTE = 100.0
# A ray that x resolves over a shorter distance is a few thousand floats wide.
_SLIVER = 8.0
# So far short of the edge, x is some thousand floats from the end.
_CLEAR = 9.0
# A power of g that changes by less is continued even past the point where g overflows.
_EXACT = 1e-6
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
        t, points = chart.inverse(x), self.place(x)  # g sees the rounded x, so measure from there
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
        end = self._continued(tail, tail.is_smooth, point, found.doubt)
        end.remainder.is_rounding = True
        return end

    def close(self, good: float, bad: float | None) -> End:
        """g is sound at `good` and not at `bad`. Without that, `good` is the last float."""
        if (end := self.close_if_noisy(good)) is not None:
            return end
        edge = past = self.sample(np.array([good]))
        if bad is not None:
            past = self.sample(np.array([bad]))
            good = find_edge(self.sample, good, bad, edge.values[0] != 0)
            edge = self.sample(np.array([good]))
        point, drop = past.x[:, 0], self.top - float(edge.log_density[0])
        g_failed = not np.isfinite(past.values).all()
        is_outside_domain = g_failed and not _overflows(edge)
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
        is_trusted = (bad is None) | (np.abs(tail.power - tail.earlier_power) < _EXACT)
        end = self._continued(tail, tail.is_smooth & is_trusted, point, 0.0)
        end.remainder.blames_g = g_failed and is_unbounded
        return end

    def _at_stake(self, edge: float) -> Floats:
        """The mass beyond the edge, times the largest |g| so far, which grows on as it did."""
        before = self.sample(np.linspace(0, edge, 17))
        log_g = np.fmax.accumulate(np.log(np.abs(before.values)))
        power = np.nan_to_num((log_g[-1] - log_g[-2]) * 16 / edge, posinf=0)
        # From well within the steepest tail to well beyond the slowest, in steps of a quarter.
        log_further = np.arange(-12, 5, 0.25)
        further = np.exp(log_further)
        log_mass = self.piece.log_density(self.origin + self.side * (edge + further))
        log_mass += log_further + math.log(0.25)
        mass = np.exp(log_mass[:, None] + power * further[:, None]).sum(axis=0)
        return mass * np.where(log_g[-1] > -np.inf, np.exp(log_g[-1]), 1)

    def _continued(
        self, tail: Tail, is_trusted: np.ndarray, point: Floats, doubt: Floats | float
    ) -> End:
        """Add the tails that can be trusted to the value, and the others to the error."""
        goes_on = is_trusted & np.isfinite(tail.remainder)
        value = np.where(goes_on, tail.phase * tail.remainder, 0)
        error = np.where(goes_on, 0, tail.remainder) + np.where(tail.is_smooth, tail.doubt, 0)
        power = np.where(goes_on, np.nan_to_num(tail.power, posinf=0, neginf=0), 0)
        is_rounded = rounds_onto((self.piece.upper if self.side > 0 else self.piece.lower)[0])
        remainder = Remainder(error + doubt, point=point)
        return End(tail.distance, remainder, value, power if is_rounded else None)


def _overflows(edge: Ray) -> bool:
    return bool(np.abs(edge.values).max() > _NEARLY_OVERFLOWS or edge.is_astronomical[0])
