"""Locate the jumps and kinks of many functions of one variable at once, by bisection.

Each side of a break is continued as a straight line, and a new point belongs to the side that
predicts it better. If neither does, the function is smooth there and the search ends.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._arrays import EPS, Floats, Values

Indices = NDArray[np.intp]
# Maps the numbers of some lines, and a position t on each, to values of shape (n, m).
OnLines = Callable[[Indices, Floats], Values]

# A parabola leaves its chord by at least a quarter as much at the middle of a gap as at its end.
_SMOOTH_MISS = 0.15
# An inflection can pass for a break once or twice, but not so often.
SURE_AFTER = 3
# A change of less than this many tolerances is none.
_LEVEL = 0.01


def normal_mass(lower: Floats, upper: Floats) -> Floats:
    """P(lower < t < upper), without cancellation in either tail."""
    sign = np.where(lower > 0, -1, 1)
    return np.abs(special.ndtr(sign * upper) - special.ndtr(sign * lower))


def size_of(values: Values, tolerance: Floats) -> Floats:
    """In tolerances, for the output that has the most."""
    return (np.abs(values) / tolerance).max(axis=-1)


@dataclass
class Brackets:
    """Intervals that may hold a break. The first axis of `t`, `values` and `slopes` is the side."""

    # The row of nodes, and the gap between two of them, in which each began.
    row: Indices
    gap: Indices
    t: Floats
    values: Values
    slopes: Values
    halvings: Indices
    # Whether it holds so little that it may be taken for constant.
    is_closed: NDArray[np.bool_]

    def __getitem__(self, chosen: np.ndarray) -> "Brackets":
        return Brackets(*(v[chosen] if v.ndim == 1 else v[:, chosen] for v in vars(self).values()))


def _overshoots(t: Floats, values: Values, slopes: Values, tolerance: Floats) -> Floats:
    """By how much the straight line from each side misses the value on the other."""
    return size_of(values[1] - values[0] - slopes * (t[1] - t[0])[..., None], tolerance)


def suspects(t: Floats, values: Values, tolerance: Floats) -> Brackets:
    """The gaps in rows of nodes that straight lines from both sides bridge worst."""
    slopes = np.diff(values, axis=1) / np.maximum(np.diff(t), EPS)[..., None]
    # Nothing is known beyond the ends. This slope is of no account, and yet is not level.
    slopes = np.pad(slopes, [(0, 0), (1, 1), (0, 0)])
    slopes[:, [0, -1]] = np.where(np.isfinite(tolerance), tolerance, 0)
    ends, at_ends = np.stack([t[:, :-1], t[:, 1:]]), np.stack([values[:, :-1], values[:, 1:]])
    outer = np.stack([slopes[:, :-2], slopes[:, 2:]])
    roughness = _overshoots(ends, at_ends, outer, tolerance).min(axis=0)
    beside = np.pad(roughness, [(0, 0), (1, 1)])
    # The two edges of a spike are equally rough, but for rounding.
    is_peak = roughness > 0.99 * np.maximum(beside[:, :-2], beside[:, 2:])
    # A payoff may bend more after it has set in than where it does.
    is_level = size_of(slopes, tolerance) < _LEVEL
    is_peak |= (is_level[:, :-2] | is_level[:, 2:]) & ~is_level[:, 1:-1]
    row, gap = np.nonzero(is_peak & (roughness * normal_mass(t[:, :1], t[:, -1:]) > 1))
    sides = ends[:, row, gap], at_ends[:, row, gap], outer[:, row, gap]
    return Brackets(row, gap, *sides, np.zeros_like(row), np.zeros(len(row), dtype=bool))


def locate(
    f: OnLines, line: Indices, brackets: Brackets, tolerance: Floats, sharpness: float = 1.0
) -> Brackets:
    """Narrow the brackets in place, and return those that hold a break or next to nothing.

    Where a level stretch ends in a slope, the tolerance is divided by `sharpness`.
    """
    live = np.arange(len(brackets.row))
    while len(live):
        t, values, slopes = brackets.t[:, live], brackets.values[:, live], brackets.slopes[:, live]
        overshoots = _overshoots(t, values, slopes, tolerance)
        change = np.maximum(overshoots.max(axis=0), size_of(values[1] - values[0], tolerance))
        is_level = size_of(slopes, tolerance) < _LEVEL
        change[is_level[0] != is_level[1]] *= sharpness
        is_open = (change * normal_mass(*t) > 1) & (t[1] - t[0] > 8 * EPS * (1 + np.abs(t[0])))
        brackets.is_closed[live] = ~is_open
        if not is_open.any():
            break
        live, t, overshoots = live[is_open], t[:, is_open], overshoots[:, is_open]
        middle = t.mean(axis=0)
        found = f(line[brackets.row[live]], middle)
        rises, steps = found - values[:, is_open], (middle - t)[..., None]
        misses = size_of(rises - slopes[:, is_open] * steps, tolerance)
        side, each = misses.argmin(axis=0), np.arange(len(live))
        is_break = misses[side, each] <= _SMOOTH_MISS * overshoots[side, each]
        # A function that is level and then is not has a break, however it goes on from there.
        is_level = is_level[:, is_open]
        is_equal = size_of(rises, tolerance) < _LEVEL
        side = np.where(is_level[0] != is_level[1], is_level.argmin(axis=0), side)
        side = np.where(is_equal.any(axis=0), is_equal.argmax(axis=0), side)
        is_break |= (is_level | is_equal).any(axis=0)
        side, each, live = side[is_break], each[is_break], live[is_break]
        brackets.t[side, live], brackets.values[side, live] = middle[each], found[each]
        brackets.slopes[side, live] = rises[side, each] / steps[side, each]
        brackets.halvings[live] += 1
    return brackets[brackets.is_closed | (brackets.halvings >= SURE_AFTER)]
