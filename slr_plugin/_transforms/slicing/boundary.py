"""The boundary of a set that is known only by asking whether points lie in it."""

import math
from collections.abc import Callable

import numpy as np

from ..._arrays import Floats, Values
from ..._survey.directions import Jump, normal_of
from ..._survey.planes import Plane, depth_behind, nearest_behind, unit

# Tells which of some points y lie in a set.
Membership = Callable[[Floats], np.ndarray]

# The way into the set is scanned so often at so many points, which leaves 1/12**5 of it.
_SCANS, _SCAN = 5, np.linspace(0, 1, 13)
# The normal is measured on a scale this many times finer than usual, to stay within a thin band.
_ZOOM = 20
# The nearest point is sought this far beyond at most so many tangent planes.
_BEYOND, _MOST_PLANES = 0.1, 6
# A boundary is a plane if it passes this near to its tangent at nearly all of so many points.
_FLAT, _NEARLY_ALL, _TEST_POINTS = 0.01, 0.85, 24


def tangent_between(is_inside: Membership, outside: Floats, inside: Floats) -> Plane:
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
    return Plane(normal, float(normal @ inside))


def is_flat(
    is_inside: Membership, plane: Plane, known: list[Plane], rng: np.random.Generator
) -> bool:
    """Whether the boundary follows this plane at ordinary points short of the `known` ones."""
    normal = plane.direction[:, None]
    y = rng.standard_normal((len(normal), _TEST_POINTS))
    y -= normal * plane.depth(y)
    y = y[:, depth_behind(known, y) < 0]
    if y.shape[1] < _TEST_POINTS / 4:
        return False
    before, beyond = np.split(is_inside(np.hstack([y - _FLAT * normal, y + _FLAT * normal])), 2)
    return bool(np.mean(beyond & ~before) > _NEARLY_ALL)


def design_point(
    is_inside: Membership, outside: Floats, start: Floats, first: Plane
) -> tuple[Floats, list[Plane]]:
    """A point near the likeliest of the piece that holds `start`, and the tangents met on the way.

    Towards a corner this is the method of cutting planes. Where the set bulges the other way, it
    is the iteration of Hasofer, Lind, Rackwitz and Fiessler.
    """
    met, cuts = [first], [first]
    while (point := nearest_behind(cuts, _BEYOND)) is not None and len(met) <= _MOST_PLANES:
        if (gain := np.linalg.norm(start) - np.linalg.norm(point)) < _BEYOND / 2:
            break
        if not is_inside(point[:, None])[0]:
            cuts.append(tangent_between(is_inside, point, start))
        else:
            start = point
            if len(cuts) > 1 or gain < 2 * _BEYOND:
                break
            cuts = [tangent_between(is_inside, outside, point)]
        met.append(cuts[-1])
    # A rounded boundary is approached from outside, and never quite reached.
    is_nearer = point is not None and point @ point < start @ start
    return (point if point is not None and is_nearer else start), met
