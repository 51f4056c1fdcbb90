"""The boundary of a set that is known only by asking whether points lie in it."""

import math

import numpy as np
from scipy import optimize

from ..._arrays import Floats, Values
from ..._survey.directions import Jump, normal_of
from .chains import Membership, unit
from .regions import Region

# The way into the set is scanned so often at so many points, which leaves 1/8**7 of it.
_SCANS, _SCAN = 7, np.linspace(0, 1, 9)
# The normal is measured on a scale this many times finer than usual, to stay within a thin band.
_ZOOM = 20
# The nearest point is sought this far beyond at most so many tangent planes.
_BEYOND, _MOST_PLANES = 0.1, 6


def tangent_between(is_inside: Membership, outside: Floats, inside: Floats) -> Region:
    """The half-space that touches the boundary where it is last crossed on the way inside."""
    heading = unit(inside - outside)
    for _ in range(_SCANS):
        y = outside[:, None] + np.outer(inside - outside, _SCAN)
        last_miss = np.flatnonzero(np.append(True, ~is_inside(y[:, 1:-1])))[-1]
        outside, inside = y[:, last_miss], y[:, last_miss + 1]

    def zoomed(step: Floats) -> Values:
        return 1.0 * is_inside(inside[:, None] + step / _ZOOM)[:, None]

    normal = normal_of(zoomed, Jump(0 * inside, heading, np.zeros(1), np.ones(1)))
    normal *= math.copysign(1, normal @ heading)
    return Region(normal, float(normal @ inside), inside[:, None])


def nearest_point(is_inside: Membership, start: Floats, first: Region) -> Floats:
    """A point near the likeliest of the piece that holds `start`, or else `start` itself.

    This is the method of cutting planes. Markov chains take hundreds of steps to do as well in a
    corner, where their steps must be short.
    """
    tangents = [first]
    while (point := _beyond_all(tangents)) is not None and point @ point < start @ start:
        if is_inside(point[:, None])[0]:
            return point
        if len(tangents) == _MOST_PLANES:
            break
        tangents.append(tangent_between(is_inside, point, start))
    return start


def _beyond_all(tangents: list[Region]) -> Floats | None:
    """The shortest vector that lies beyond every plane, by Lawson and Hanson's reduction."""
    rows = np.array([np.append(each.direction, each.distance + _BEYOND) for each in tangents])
    last = np.eye(rows.shape[1])[-1]
    residual = optimize.nnls(rows.T, last)[0] @ rows - last
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-9 else None
