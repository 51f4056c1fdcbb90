"""Locate the jumps, kinks, poles and narrow peaks of many functions at once.

A bracket is a gap with three known points on each side. Each side is continued into the gap as a
parabola, and a new point belongs to the side that predicts it better. New points are spread over
the gap, or gathered where the two sides cross. If neither side predicts them, the search closes in
on the sharpest bend instead, until that turns out to be smooth.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Values
from .panels import Flags, Indices

# Maps the rows of some functions, and a t for each, to values of shape (outputs, n).
Function = Callable[[Indices, Floats], Values]

# What is smooth leaves a parabola by a third as much in the middle of a gap as at its end.
_SMOOTH_MISS = 0.15
# The sharpest bend of what is not smooth grows by more than this with each zoom.
_SHARPENING = 1.5
# It is so many times the median bend, which in noise it is not. A pole grows by as much at least.
_STANDS_OUT = _GROWN = 4
# A change of less than this many tolerances is none.
_LEVEL = 0.01
# A lone break stands so many times above the roughness three and four nodes away.
_CONTRAST = 10
# A point belongs to a side that misses it by less than this share of what the other does.
_CLEARLY = 0.25
# Where two sides cross is known to no better than this share of the gap.
_LEAST_MARGIN = 1e-4


@dataclass
class Brackets:
    """Gaps that may hold a break. `t` and `values` have the ends in their columns 2 and 3."""

    # The row of nodes in which each began.
    source: Indices
    t: Floats
    values: Values
    # Whether a break was followed until the gap held next to nothing, or could not be narrowed.
    is_closed: Flags
    # Whether the function is not smooth up to the ends, as at a pole, a root or a narrow peak.
    is_singular: Flags
    # Whether it was still growing where floating point ended the search.
    is_pole: Flags
    # The sharpest point, and how far from it the function may be left unresolved.
    centre: Floats
    reach: Floats

    @classmethod
    def at(
        cls, t: Floats, values: Values, source: Indices, left: Indices, right: Indices
    ) -> "Brackets":
        """Between two columns of rows of nodes. A node that they enclose becomes the centre."""
        chosen = source[:, None], _stencil(left, right, t.shape[1])
        centre = np.where(right - left == 2, t[source, (left + right) // 2], np.nan)
        t, flags = t[chosen], np.zeros((3, len(source)), bool)
        return cls(source, t, values[:, *chosen], *flags, centre, t[:, 3] - t[:, 2])

    @classmethod
    def joined(cls, parts: list["Brackets"]) -> "Brackets":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(each, axis=each[0].ndim // 3) for each in fields))


def size_of(values: Values) -> Floats:
    """For the output that has the most."""
    return np.abs(values[0]) if len(values) == 1 else np.abs(values).max(axis=0)


def _stencil(left: Indices, right: Indices, count: int) -> Indices:
    columns = np.hstack([left[:, None] + [-2, -1, 0], right[:, None] + [0, 1, 2]])
    return np.minimum(np.maximum(columns, 0), count - 1)


def _slopes(t: Floats, values: Values, order: int = 1) -> Values:
    """Divided differences, which are zero where a point is repeated for want of another."""
    steps = t[..., order:] - t[..., :-order]
    return (values[..., 1:] - values[..., :-1]) / np.where(steps > 0, steps, np.inf)


def lone_spots(values: Values) -> tuple[Indices, Indices]:
    """The rough nodes with calm on both sides, in rows of Chebyshev nodes. Noise has none."""
    # As a function of their angle the values are even about both ends, and evenly spaced.
    mirrored = np.concatenate([values[..., 2:0:-1], values, values[..., -2:-4:-1]], axis=2)
    _, rows, count = values.shape
    rough = np.zeros((rows, count + 8))
    rough[:, 4:-4] = size_of(np.diff(mirrored, 4))

    def highest(*shifts: int) -> Floats:
        return np.maximum.reduce([rough[:, 4 + k : 4 + k + count] for k in shifts])

    own = rough[:, 4:-4]
    is_peak = (own > highest(-2, -1)) & (own >= highest(1, 2))
    source, node = np.nonzero(is_peak & (own > _CONTRAST * highest(-4, -3, 3, 4)))
    return source, node


class _Sides:
    """Both sides of each bracket, continued into its gap. The axes are (outputs, gaps, side, t)."""

    def __init__(self, t: Floats, values: Values) -> None:
        slopes = _slopes(t, values)
        self._ends, self._at_ends = t[:, 2:4], values[..., 2:4]
        self._next, self._slope = t[:, 1:5:3, None], slopes[..., 1:4:2, None]
        has_three = (t[:, 1::4] > t[:, ::4])[..., None]
        self._bend = _slopes(t, slopes, 2)[..., ::3, None] * has_three
        step = np.abs(self._next - self._ends[..., None])
        self._is_level = (size_of(self._slope) * step < _LEVEL) & (step > 0)
        self.has_one_level_side = self._is_level[:, 0, 0] != self._is_level[:, 1, 0]
        across, fall = np.add(*self._terms(self._ends)), values[..., 2] - values[..., 3]
        # The left side less the right one, at both ends of the gap.
        self._apart = fall[..., None] + across[:, :, 0] - across[:, :, 1]
        self._sizes = size_of(self._apart)
        self.disagreement = np.maximum(self._sizes.max(axis=1), size_of(fall))

    def _terms(self, t: Floats) -> tuple[Values, Values]:
        """What the slope adds to the nearest value, and what the bend adds to that."""
        run = t[:, None] - self._ends[..., None]
        return self._slope * run, self._bend * (run * (t[:, None] - self._next))

    def _misses(self, t: Floats, values: Values) -> Floats:
        """Of the best order, since the further points may lie beyond another break."""
        rise, (line, bend) = values[:, :, None] - self._at_ends[..., None], self._terms(t)
        better = np.minimum(size_of(rise - line), size_of(rise - line - bend))
        return np.minimum(size_of(rise), better)

    def new_points(self, pivot: Floats, may_cross: Flags, count: int) -> Floats:
        """Evenly spaced on each side of the pivot, or else close to where the sides cross."""
        (lower, upper), total = self._ends.T, self._sizes.sum(axis=1)
        crosses = may_cross & (size_of(self._apart[..., 0] - self._apart[..., 1]) > 0.99 * total)
        # It takes two points to enclose a kink.
        if count == 1 and crosses.mean() <= 0.5:
            return pivot[:, None]
        margin, count = np.full(len(pivot), np.inf), max(count, 2)
        if crosses.any():
            pivot = np.where(crosses, lower + (upper - lower) * self._sizes[:, 0] / total, pivot)
            doubt = size_of(self._terms(pivot[:, None])[1]).sum(axis=(1, 2)) / total
            margin[crosses] = ((upper - lower) * np.maximum(doubt, _LEAST_MARGIN))[crosses]
        steps = (2 * np.arange(count) - (count - 1)) / (count - 1)
        room = np.where(steps < 0, (pivot - lower)[:, None], (upper - pivot)[:, None])
        return pivot[:, None] + steps * np.minimum(
            margin[:, None], room * (count - 1) / (count + 1)
        )

    def divide(self, t: Floats, values: Values) -> tuple[Indices, Indices, Floats, Flags]:
        """The innermost points that clearly belong to each side, as columns of the wider stencil.

        Also returns the worst miss, and whether the sides fail to explain the new points.
        """
        count, column = t.shape[1], np.arange(t.shape[1])
        t = np.hstack([t, self._ends])
        misses = self._misses(t, np.concatenate([values, self._at_ends], axis=2))
        misses, at_far_end = misses[..., :count], misses[..., count:].max(axis=2)
        # A level side predicts exactly, so it cannot own a point that it misses.
        costs = np.where(self._is_level & (misses > _LEVEL), 1e6 * misses, misses)
        saved = np.zeros((len(t), count + 1))
        np.cumsum(costs[:, 1] - costs[:, 0], axis=1, out=saved[:, 1:])
        is_left = column < saved.argmax(axis=1)[:, None]
        is_own = np.stack([is_left, ~is_left], axis=1)
        is_clear = is_own & (costs <= _CLEARLY * costs[:, ::-1])
        left = np.where(is_clear[:, 0], column, -1).max(axis=1)
        right = np.where(is_clear[:, 1], column, count).min(axis=1)
        misses = misses * is_own
        is_missed = ((misses * is_clear).max(axis=2) > _SMOOTH_MISS * at_far_end).any(axis=1)
        is_unclear = right - left > (count + 1) // 2
        return left + 3, right + 3, misses.max(axis=(1, 2)), is_missed | is_unclear


def locate(
    f: Function,
    row: Indices,
    brackets: Brackets,
    tolerance: Floats,
    extent: Callable[[Indices, Floats, Floats], tuple[Floats, Flags]],
    count: Callable[[int], int],
    slack: Floats | float = 1.0,
) -> None:
    """Narrow the brackets in place, with one call of f for each round.

    `row` and `tolerance` (outputs, brackets) are those of each bracket. `extent` gives the mass
    of some gaps and whether floating point can divide them, and `count` the new points for each
    of so many gaps. `reach` is recorded for a tolerance that is `slack` times looser.
    """
    live, slack = np.arange(len(row)), np.broadcast_to(slack, row.shape)
    # The height of the bend that is being zoomed in on, and its second derivative.
    height, sharpness = np.where(np.isnan(brackets.centre), 0, np.inf), np.zeros(len(row))
    # A running share of the rounds in which neither side predicted the new points.
    surprise, last_width = np.zeros(len(row)), np.full(len(row), np.inf)
    start = size_of(brackets.values / tolerance[..., None]).max(axis=1)
    while len(live):
        t, unit = brackets.t[live], tolerance[:, live, None]
        sides = _Sides(t, brackets.values[:, live] / unit)
        (mass, is_divisible), width = extent(row[live], t[:, 2], t[:, 3]), t[:, 3] - t[:, 2]
        stake = np.maximum(sides.disagreement, height[live]) * mass
        brackets.reach[live] = np.where(stake > slack[live], width, brackets.reach[live])
        is_open = (stake > 1) & is_divisible
        if not is_open.all():
            has_grown = size_of(brackets.values[:, live] / unit).max(axis=1) > _GROWN * start[live]
            brackets.is_closed[live], brackets.is_pole[live] = (
                ~is_open,
                (stake > 1) & ~is_open & has_grown,
            )
            live = live[is_open]
            continue

        is_zooming = height[live] > 0
        # Crossing sides are trusted for as long as they narrow the gap faster than halving would.
        may_cross = ~is_zooming & (width < last_width[live] / 2)
        pivot = np.where(is_zooming, brackets.centre[live], t[:, 2] + width / 2)
        new = sides.new_points(pivot, may_cross, count(len(live)))
        found = f(row[live].repeat(new.shape[1]), new.ravel()).reshape(-1, *new.shape)
        left, right, miss, is_surprise = sides.divide(new, found / unit)
        is_surprise &= (miss * mass > 1) | (right - left > 1)
        # A function that is level and then is not has a break, however it goes on from there.
        is_followed = ~is_surprise | (sides.has_one_level_side & (right - left == 1))
        is_followed &= ~is_zooming | (miss < _SMOOTH_MISS * height[live])

        t, known = np.hstack([t[:, :3], new, t[:, 3:]]), brackets.values[:, live]
        known = np.concatenate([known[..., :3], found, known[..., 3:]], axis=2)
        each, goes_on, centre = np.arange(len(live)), is_followed, t[np.arange(len(live)), left]
        height[live], last_width[live] = 0, width
        if not is_followed.all():
            # A zoom keeps two gaps, and the point between them comes back with the next round.
            node, bend, rise, is_lone = _sharpest(t, known / unit)
            left, right = np.where(is_followed, [left, right], [node - 1, node + 1])
            centre = np.where(is_followed, centre, t[each, node])
            goes_on = is_followed | ((bend > _SHARPENING * sharpness[live]) & is_lone)
            height[live], sharpness[live] = np.where(is_followed, 0, [rise, bend])
        surprise[live] = (surprise[live] + is_surprise) / 2
        # Where the function fails, the search has hit its pole.
        is_failure = ~np.isfinite(found).all(axis=0)
        if (is_pole := is_failure.any(axis=1)).any():
            left, right = np.where(is_pole, [[2], [t.shape[1] - 3]], [left, right])
            centre = np.where(is_pole, new[each, is_failure.argmax(axis=1)], centre)
            brackets.is_pole[live[is_pole]], goes_on = True, goes_on & ~is_pole
        chosen = each[:, None], _stencil(left, right, t.shape[1])
        brackets.values = brackets.values.astype(known.dtype, copy=False)
        brackets.t[live], brackets.values[:, live] = t[chosen], known[:, *chosen]
        brackets.centre[live] = centre
        live = live[goes_on]
    brackets.is_singular[:] = (surprise > 0.3) | ~brackets.is_closed


def _sharpest(t: Floats, values: Values) -> tuple[Indices, Floats, Floats, Flags]:
    """The sharpest bend in a divided gap: its column, size, height, and whether it is alone."""
    bends = size_of(_slopes(t, _slopes(t, values), 2))
    steps = np.diff(t)
    bends = np.where((steps[:, 1:] > 0) & (steps[:, :-1] > 0), bends, 0)
    each, before = np.arange(len(t)), bends[:, 1:-1].argmax(axis=1) + 1
    bend = bends[each, before]
    is_lone = (bend > _STANDS_OUT * np.median(bends, axis=1)) & (t.shape[1] > 8)
    return before + 1, bend, bend * steps[each, before] * steps[each, before + 1], is_lone
