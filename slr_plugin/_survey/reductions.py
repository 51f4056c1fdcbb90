"""Whether g depends on little but one new coordinate: a direction, or the radius."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from .._arrays import Floats, Values
from .directions import find_jump, gradient, normal_of
from .pilot import PROBES, Pilot, rare_events
from .rare_events import WIDENING, RareEvent, event_along, find_rare_events
from .sample import relative_size

# So many nodes of the pilot test the new coordinate.
TEST_NODES = 32
# What is left must vary less than g by this factor, or the new coordinate does not pay.
_GAIN = 0.3
# The normal of a jump takes some twenty evaluations for each variable.
_MOST_VARIABLES = 256
# Beside a ridge, a rare event is a wedge and fills only part of its half-space.
_WEDGE = 0.15


@dataclass(frozen=True)
class Reduction:
    """g is nearly what it is on the line along the unit vector `direction`."""

    direction: Floats
    # What is left: its size relative to that of g, or inf beside a jump; and its rare events.
    rest: float
    events: tuple[RareEvent, ...]


def find_ridge(pilot: Pilot, most: float = math.inf) -> Reduction | None:
    """`most` bounds the relative size of what may be left."""
    # Turning would mix the ends of a bounded variable into the others.
    is_bounded = any(math.isfinite(c.ends[1] - c.ends[0]) for c in pilot.cell.coordinates)
    if is_bounded or pilot.heaviest is None:
        return None
    slope = _steepest(pilot, pilot.heaviest)
    axis = _across_jump(pilot, pilot.heaviest) if slope is None else slope
    found = None if axis is None else _reduced(pilot, axis, lambda y: axis @ y, True, most)
    # A jump holds the order at one, however little is left.
    return replace(found, rest=math.inf) if found and slope is None else found


def find_radius(pilot: Pilot) -> Reduction | None:
    if pilot.heaviest is None or not pilot.cell.is_gaussian:
        return None
    axis = pilot.heaviest / np.linalg.norm(pilot.heaviest)
    # A jump is either a sphere, which the radius takes care of, or shows again in what is left.
    return _reduced(pilot, axis, lambda y: np.linalg.norm(y, axis=0), False)


def _steepest(pilot: Pilot, top: Floats) -> Floats | None:
    # At the top of a wave g has no slope, so the point is the one where it differs most.
    terms = pilot.sample.terms
    deviation = relative_size(terms - terms.mean(axis=0), pilot.magnitude)
    start = pilot.sample.y[:, deviation.argmax()] if pilot.magnitude.any() else top
    if (direction := gradient(pilot.f, start)) is None:
        return None
    # Where the gradient varies, the one on the axis itself is nearer to its average.
    on_axis = gradient(pilot.f, direction * (direction @ start))
    return direction if on_axis is None else on_axis


def _across_jump(pilot: Pilot, top: Floats) -> Floats | None:
    """The normal near the origin is nearest to its average: 15% fewer nodes on digital options."""
    if len(top) > _MOST_VARIABLES:
        return None
    y, size = pilot.sample.y, relative_size(pilot.sample.terms, pilot.magnitude)
    jump, towards = None, y @ (size - size.mean())
    if towards.any():
        end = WIDENING * towards / np.linalg.norm(towards)
        jump = find_jump(pilot.f, -end, end)
    jump = jump or find_jump(pilot.f, y[:, size.argmin()], top)
    return None if jump is None else normal_of(pilot.f, jump)


def _reduced(
    pilot: Pilot,
    axis: Floats,
    coordinate: Callable[[Floats], Floats],
    is_ridge: bool,
    most: float = math.inf,
) -> Reduction | None:
    """Compare g with its value at the same coordinate on the axis. None if they differ too much."""
    f, sample, wide = pilot.f, pilot.sample, pilot.wide
    if len(wide.terms) > 2 * PROBES:  # further rounds, in which g is nearly always zero
        wide = wide[np.argsort(~wide.terms.any(axis=1), kind="stable")[:PROBES]]

    def on_axis(y: Floats) -> Floats:
        return np.outer(axis, coordinate(y))

    def left(y: Floats) -> Values:
        both = f(np.hstack([y, on_axis(y)]))
        return both[: y.shape[1]] - both[y.shape[1] :]

    nodes = slice(None, None, max(len(sample.terms) // TEST_NODES, 1) | 1)
    rest = np.nan_to_num(sample.terms[nodes] - f(on_axis(sample.y[:, nodes])))
    size = float(relative_size(_spread(rest), pilot.magnitude))
    if size > most or (_spread(rest) > _GAIN * _spread(sample.terms)).any():
        return None
    far = np.nan_to_num(wide.terms - f(on_axis(wide.y)), posinf=0, neginf=0)
    is_constant = _spread(sample.terms) <= pilot.negligible
    if (_spread(far) > _GAIN * _spread(wide.terms))[is_constant].any():
        return None
    known = rare_events(pilot)
    found = chain(
        find_rare_events(left, rest, wide.y, far, pilot.negligible),
        (event_along(left, e.origin, e.direction) for e in known if e.origin is not None),
        (e for e in known if e.origin is None and is_ridge),
    )
    events = []
    for event in found:
        events.append(replace(event, fill=_WEDGE))
        # Each goes on record at once, since the trial may be cut short.
        if is_ridge or event.is_jump:
            pilot.record.hidden_events += (events[-1],)
    return Reduction(axis, size, tuple(events))


def _spread(values: Values) -> Floats:
    return np.abs(values - values.mean(axis=0)).mean(axis=0)
