"""Locate the jumps, kinks, poles and narrow peaks of many functions at once.

A bracket is a gap with three known points on each side. Each side is continued into the gap as a
parabola, and a new point belongs to the side that predicts it better. New points are spread over
the gap, or gathered where the two sides cross. If neither side predicts them, the search closes in
on the sharpest bend instead, until that turns out to be smooth.

The last axis of every array here runs over the brackets, and the first of `values` over outputs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Indices, Values
from .panels import Columns, Flags, Panels

# Maps the rows of some functions, and a t for each, to values of shape (outputs, n).
Function = Callable[[Indices, Floats], Values]
# Maps the rows and the ends of some gaps to their masses, and how many floats wide they are.
Extent = Callable[[Indices, Floats, Floats], tuple[Floats, Floats]]

# A lone break stands so many times above the roughness three and four nodes away.
_CONTRAST = 10
# What is smooth leaves a parabola by a third as much in the middle of a gap as at its end.
_SMOOTH_MISS = 0.15
# A point belongs to a side that misses it by less than this share of what the other does.
_CLEARLY = 0.25
# The sharpest bend of what is not smooth grows by more than this with each zoom.
_SHARPENING = 1.5
# It is so many times the median bend, which in noise it is not. A pole grows by as much at least.
_STANDS_OUT = _GROWN = 4
# A change of less than this many tolerances is none.
LEVEL = 0.01
# In a narrower gap, only a jump can be told from the steps that the rounding of t makes.
FEW_FLOATS = 32
# Where two sides cross is known to no better than this share of the gap.
_LEAST_MARGIN = 1e-4
_OUTWARDS = np.array([[-2], [-1], [0], [0], [1], [2]])


@dataclass
class Brackets(Columns):
    """Gaps that may hold a break. Of the six points in `t` and `values`, 2 and 3 are the ends."""

    # The function that each belongs to, and the row of nodes in which it began.
    row: Indices
    source: Indices
    t: Floats
    values: Values
    # The sharpest point, and how far from it the function may be left unresolved.
    centre: Floats
    reach: Floats
    # The width at first, and the largest value then.
    first_width: Floats
    first_size: Floats
    # The height of the bend that is being zoomed in on, or zero, and its second derivative.
    height: Floats
    sharpness: Floats
    # A running share of the rounds in which neither side predicted the new points.
    surprise: Floats
    # Whether a break was followed until the gap held next to nothing, or could not be narrowed.
    is_closed: Flags
    # Whether the function was still growing where floating point ended the search.
    is_pole: Flags

    @classmethod
    def at(
        cls, row: Indices, t: Floats, values: Values, source: Indices, left: Indices, right: Indices
    ) -> "Brackets":
        """Between two columns of rows of nodes. A node that they enclose becomes the centre."""
        chosen = source, _stencil(left, right, t.shape[1])
        centre, t, values = t[source, (left + right) // 2], t[chosen], values[:, *chosen]
        sizes = t[3] - t[2], t[3] - t[2], np.abs(values).max(axis=1)
        state = np.where(right - left > 1, np.inf, 0), *np.zeros((2, len(source)))
        flags = np.zeros((2, len(source)), bool)
        return cls(row[source], source, t, values, centre, *sizes, *state, *flags)

    @property
    def width(self) -> Floats:
        return self.t[3] - self.t[2]

    @property
    def is_singular(self) -> Flags:
        """Whether the function is not smooth up to the ends, as at a pole, a root or a peak."""
        return (self.surprise > 0.3) | ~self.is_closed


def size_of(values: Values) -> Floats:
    """For the output that has the most."""
    return np.abs(values[0]) if len(values) == 1 else np.abs(values).max(axis=0)


def lone_spots(panels: Panels, tolerance: Floats) -> Brackets:
    """The rough nodes with calm on both sides. Noise has few."""
    known = np.where(np.isnan(panels.values), 0, panels.values)
    values = known / tolerance[..., None]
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
    beside = np.maximum(node - 1, 0), np.minimum(node + 1, panels.degree)
    return Brackets.at(panels.row, panels.t, known, source, *beside)


def locate(
    f: Function, brackets: Brackets, tolerance: Floats, extent: Extent, count: Callable[[int], int]
) -> Brackets:
    """Narrow the brackets, with one call of f for each round. They come back in another order.

    `count` gives the new points for each of so many gaps.
    """
    live, done, unit = brackets, [], tolerance[:, None]
    last_width, goes_on = np.full(len(live.row), np.inf), np.ones(len(live.row), bool)
    while True:
        sides, width = _Sides(live.t, live.values / unit), live.width
        mass, floats = extent(live.row, live.t[2], live.t[3])
        is_divisible = floats > np.where(live.height > 0, FEW_FLOATS, 1)
        stake = np.maximum(sides.disagreement, live.height) * mass
        live.reach = np.where((stake > 1) & goes_on, width, live.reach)
        # Crossing sides are trusted for as long as they narrow the gap faster than halving would.
        may_cross = (width < last_width / 2) & ~(live.height > 0)
        is_open = goes_on & is_divisible & (stake > 1)
        if not (is_open.all() and len(is_open)):
            live.is_closed = goes_on & ~is_open
            has_grown = (np.abs(live.values).max(axis=1) > _GROWN * live.first_size).any(axis=0)
            live.is_pole |= live.is_closed & (stake > 1) & has_grown
            done.append(live[~is_open])
            if not is_open.any():
                return Brackets.joined(done)
            live, sides, unit = live[is_open], sides[is_open], unit[..., is_open]
        pivot = np.where(live.height > 0, live.centre, live.t[2] + live.width / 2)
        new = sides.new_points(pivot, may_cross[is_open], count(len(pivot)))
        found = f(np.tile(live.row, len(new)), new.ravel()).reshape(-1, *new.shape)
        last_width, goes_on = live.width, _narrow(live, sides, new, found, unit, mass[is_open])


def _narrow(
    live: Brackets, sides: "_Sides", new: Floats, found: Values, unit: Floats, mass: Floats
) -> Flags:
    """Take in the values found at new points, in place. Returns which searches go on."""
    each, width, is_zooming = np.arange(len(mass)), live.width, live.height > 0
    t = np.concatenate([live.t[:3], new, live.t[3:]])
    values = np.concatenate([live.values[:, :3], found, live.values[:, 3:]], axis=1)

    left, right, miss, is_surprise = sides.divide(new, found / unit)
    is_surprise &= (miss * mass > 1) | (right - left > 1)
    # A function that is level and then is not has a break, however it goes on from there.
    is_followed = ~is_surprise | (sides.has_one_level_side & (right - left == 1))
    is_followed &= ~is_zooming | (miss < _SMOOTH_MISS * live.height)
    goes_on, centre, live.height = is_followed, left, np.zeros(len(mass))
    if not is_followed.all():
        # A zoom keeps two gaps, and the point between them comes back with the next round.
        node, bend, height, is_lone = _sharpest(t, values / unit)
        left, centre, right = np.where(is_followed, [left, left, right], [node - 1, node, node + 1])
        goes_on = is_followed | ((bend > _SHARPENING * live.sharpness) & is_lone)
        live.height, live.sharpness = np.where(is_followed, 0, [height, bend])
    if not np.isfinite(found).all():  # the search has hit the pole
        is_failure = ~np.isfinite(found).all(axis=0)
        live.is_pole = np.asarray(is_failure.any(axis=0))
        hit = np.broadcast_arrays(2, 3 + is_failure.argmax(axis=0), len(t) - 3)
        left, centre, right = np.where(live.is_pole, hit, [left, centre, right])
        goes_on = goes_on & ~live.is_pole
    chosen = _stencil(left, right, len(t)) * len(mass) + each
    live.t, live.centre = t.take(chosen), t[centre, each]
    live.values = values.reshape(len(values), -1).take(chosen, axis=1)
    # Sides that cross where they were expected to are smooth enough.
    live.surprise = (live.surprise + (is_surprise & (2 * len(t) * live.width > width))) / 2
    return goes_on


def _stencil(left: Indices, right: Indices, count: int) -> Indices:
    places = np.array([left, left, left, right, right, right]) + _OUTWARDS
    return np.minimum(np.maximum(places, 0), count - 1)


def _slopes(t: Floats, values: Values, order: int = 1) -> Values:
    """Divided differences, which are zero where a point is repeated for want of another."""
    steps = t[order:] - t[:-order]
    return (values[:, 1:] - values[:, :-1]) / np.where(steps > 0, steps, np.inf)


class _Sides(Columns):
    """Both sides of each bracket, continued into its gap. The axes are (outputs, side, t, gap)."""

    def __init__(self, t: Floats, values: Values) -> None:
        self._ends, self._next, self._at_ends = t[2:4], t[1:5:3], values[:, 2:4]
        slopes, is_apart = _slopes(t, values), t[1:] > t[:-1]
        self._slope, self._bend = slopes[:, 1:4:2], _slopes(t, slopes, 2)[:, ::3] * is_apart[::4]
        self._is_level = (size_of(values[:, 1:5:3] - self._at_ends) < LEVEL) & is_apart[1:4:2]
        self.has_one_level_side = self._is_level[0] != self._is_level[1]
        rise, far = values[:, 3:1:-1] - self._at_ends, t[3:1:-1, None]
        line, bend = (term[:, :, 0] for term in self._terms(far))
        # By how much each side misses the other end: as a parabola, and at its best order.
        self._overshoot = rise - line - bend
        self._sizes = size_of(self._overshoot)
        self._far_miss = np.minimum(np.minimum(size_of(rise), size_of(rise - line)), self._sizes)
        self.disagreement = np.maximum(np.maximum(*self._sizes), size_of(rise[:, 0]))

    def _terms(self, t: Floats) -> tuple[Values, Values]:
        """What the slope adds to the nearest value, and what the bend adds to that."""
        run, further = t - self._ends[:, None], t - self._next[:, None]
        return self._slope[:, :, None] * run, self._bend[:, :, None] * (run * further)

    def new_points(self, pivot: Floats, may_cross: Flags, count: int) -> Floats:
        """Evenly spaced on each side of the pivot, or else close to where the sides cross."""
        (lower, upper), total = self._ends, self._sizes[0] + self._sizes[1]
        crosses = may_cross & (size_of(self._overshoot.sum(axis=1)) > 0.99 * total)
        # It takes two points to enclose a kink.
        if count == 1 and 2 * np.count_nonzero(crosses) <= len(crosses):
            return pivot[None]
        margin, count = np.full(len(pivot), np.inf), max(count, 2)
        if crosses.any():
            pivot = np.where(crosses, lower + (upper - lower) * self._sizes[1] / total, pivot)
            doubt = size_of(self._terms(pivot)[1]).sum(axis=(0, 1)) / total
            margin = np.where(crosses, (upper - lower) * np.maximum(doubt, _LEAST_MARGIN), np.inf)
        steps = (2 * np.arange(count)[:, None] - (count - 1)) / (count - 1)
        room = np.where(steps < 0, pivot - lower, upper - pivot) * ((count - 1) / (count + 1))
        return pivot + steps * np.minimum(margin, room)

    def divide(self, t: Floats, values: Values) -> tuple[Indices, Indices, Floats, Flags]:
        """The innermost points that clearly belong to each side, by their place among all points.

        Also returns the worst miss, and whether the sides fail to explain the new points.
        """
        count, place = len(t), np.arange(len(t))[:, None]
        rise, (line, bend) = values[:, None] - self._at_ends[:, :, None], self._terms(t)
        # The best order counts, since the further points may lie beyond another break.
        misses = np.minimum(size_of(rise - line), size_of(rise - line - bend))
        misses = np.minimum(size_of(rise), misses)
        # A level side predicts exactly, so it cannot own a point that it misses.
        costs = np.where(self._is_level[:, None] & (misses > LEVEL), 1e6 * misses, misses)
        saved = (costs[1] - costs[0]).cumsum(axis=0)
        most = saved.max(axis=0)
        is_left = place <= np.where((saved == most) & (most > 0), place, -1).max(axis=0)
        is_own = np.array([is_left, ~is_left])
        is_clear = is_own & (costs <= _CLEARLY * costs[::-1])
        left = np.where(is_clear[0], place, -1).max(axis=0)
        right = np.where(is_clear[1], place, count).min(axis=0)
        is_missed = is_clear & (misses > _SMOOTH_MISS * self._far_miss[:, None])
        is_surprise = is_missed.any(axis=(0, 1)) | (right - left > (count + 1) // 2)
        return left + 3, right + 3, (misses * is_own).max(axis=(0, 1)), is_surprise


def _sharpest(t: Floats, values: Values) -> tuple[Indices, Floats, Floats, Flags]:
    """The sharpest bend in a divided gap: its place, size, height, and whether it is alone."""
    steps = t[1:] - t[:-1]
    bends = np.where(steps[1:] * steps[:-1] > 0, size_of(_slopes(t, _slopes(t, values), 2)), 0)
    each, before = np.arange(t.shape[1]), bends[1:-1].argmax(axis=0) + 1
    bend, median = bends[before, each], np.sort(bends, axis=0)[len(bends) // 2]
    is_lone = (bend > _STANDS_OUT * median) & (len(t) > 8)
    return before + 1, bend, bend * steps[before, each] * steps[before + 1, each], is_lone
