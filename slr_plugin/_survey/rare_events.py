"""Regions too rare for the nodes to have met them, where g is large enough to matter.

Probes that are spread three times as widely as the measure cross a plane at 4σ once in eleven, in
any dimension. From those with an unusual value, the search finds the nearest way into each region,
as the first-order reliability method does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._arrays import HUGE, Floats, Values
from .directions import find_jump, gradient, normal_of
from .sample import Terms, relative_size

WIDENING = 3.0
# A value is unusual if it lies this many times further from the median than most values do.
_UNUSUAL, _MOST = 2.0, 0.9
_MOST_EVENTS = 4
# The probes meet a corner as rarely as probes of this widening would meet a plane of its mass.
_CORNER_WIDENING = 1.5
# What is likelier than this is no rare event: the pilot's nodes meet it.
_LIKELIEST = 0.02
# A gradient takes O(d²) work. Beyond this, the mean of the unusual probes gives the direction.
_MOST_VARIABLES = 256
# Integrals along lines are noisy, so the differences are taken over so long a step.
_STEP = 0.05
# The distances at which a gradual rise is measured.
_PROFILE = np.arange(2.0, 7.6, 0.5)
# A rise may be a jump if all the others along its line are below this share of it.
_ABRUPT = 0.3


@dataclass(frozen=True)
class RareEvent:
    """g rises by `rises[k]` where y passes `distances[k]` along the unit vector `direction`."""

    direction: Floats
    distances: Floats
    rises: Floats
    is_jump: bool
    # How many times likelier than that half-space the whole region is, if it curves or has parts.
    multiplicity: float = 1.0
    # Where the line starts on which a gradual rise was measured.
    origin: Floats | None = None
    # The least part of that half-space that the region is taken to fill.
    fill: float = 1.0
    # Of a jump: its rise, with a sign.
    step: Values | float = 0.0

    @property
    def masses(self) -> Floats:
        return self.rises * self.multiplicity * special.ndtr(-self.distances)[:, None]

    @property
    def mass(self) -> Floats:
        """For each output."""
        return self.masses.sum(axis=0)

    @property
    def point(self) -> Floats:
        """The design point: the y at which the event holds most of its mass."""
        return self.direction * self.distances[relative_size(self.masses, self.mass).argmax()]


def find_rare_events(
    f: Terms, bulk: Values, y: Floats, values: Values, negligible: Floats
) -> Iterator[RareEvent]:
    """`bulk` holds f at ordinary points, and `values` f at the wide probes y."""
    median, usual = usual_range(bulk)
    deviation = np.abs(values - median)
    deviation = np.where(deviation > usual, deviation, 0)
    # The probes beyond a known event can show no other, and do not count as misses.
    is_open = np.ones(len(values), dtype=bool)
    for _ in range(_MOST_EVENTS):
        is_at_stake = mass_at_stake(deviation[is_open]) > negligible
        if not is_at_stake.any():
            break
        size = relative_size(deviation * is_at_stake, deviation.max(axis=0))
        top = int(size.argmax())
        event = _event_at(f, y[:, top], y @ size)
        if event.is_jump:
            # Every second probe is normal, and only those tell a probability.
            hits = float(np.mean(relative_size(values[::2] - median, event.rises.max()) > 0.5))
            ratio = _probability(hits, WIDENING) / special.ndtr(-event.distances[0])
            event = replace(event, multiplicity=float(np.clip(ratio, 1, HUGE)))
        yield event
        is_open[event.direction @ y > event.distances[0]] = is_open[top] = False
        deviation[~is_open] = 0


def usual_range(bulk: Values) -> tuple[Values, Floats]:
    median = np.sort(bulk, axis=0)[len(bulk) // 2]
    return median, _UNUSUAL * np.sort(np.abs(bulk - median), axis=0)[int(_MOST * len(bulk))]


def event_along(f: Terms, origin: Floats, direction: Floats) -> RareEvent:
    """How f rises over the outer part of a half-line."""
    rises = np.abs(np.diff(f(origin[:, None] + np.outer(direction, _PROFILE)), axis=0))
    middles = (_PROFILE[1:] + _PROFILE[:-1]) / 2
    return RareEvent(
        direction, middles, np.where(np.isfinite(rises), rises, 0), False, origin=origin
    )


def _probability(hits: Floats | float, widening: float) -> Floats:
    """That of a half-space on which this share of such wide probes falls."""
    return special.ndtr(widening * special.ndtri(np.minimum(hits, 0.5)))


def mass_at_stake(deviation: Floats) -> Floats:
    """The most mass that the probes with these deviations may stand for."""
    hits = np.arange(1, len(deviation) + 1) / len(deviation)
    chances = np.minimum(_probability(hits, _CORNER_WIDENING), _LIKELIEST)
    masses = -np.sort(-deviation, axis=0) * chances[:, None]
    return masses.max(axis=0, initial=0)


def _event_at(f: Terms, y: Floats, rough_direction: Floats) -> RareEvent:
    direction = rough_direction / np.linalg.norm(rough_direction)
    is_exact = len(y) <= _MOST_VARIABLES
    jump = find_jump(f, y / (2 * WIDENING), y)
    if jump is None:
        if is_exact and (slope := gradient(f, y, _STEP)) is not None:
            direction = slope if slope @ y > 0 else -slope
        # Across the direction, the line runs through an ordinary point.
        origin = (y - direction * (direction @ y)) / WIDENING
        event = event_along(f, origin, direction)
        # That line may run into a corner, which a gradual rise would underrate.
        rises = relative_size(event.rises, event.rises.max(axis=0))
        k = int(rises.argmax())
        if np.delete(rises, k).max() < _ABRUPT:
            jump = find_jump(f, *(origin + r * direction for r in _PROFILE[k : k + 2]))
        if jump is None:
            return event
    direction = normal_of(f, jump) if is_exact else direction
    distance, step = np.array([abs(direction @ jump.point)]), jump.after - jump.before
    # Its sign is that of the side on which f is further from zero.
    signed = np.where(np.abs(jump.after) > np.abs(jump.before), step, -step)
    return RareEvent(direction, distance, np.abs(step)[None], True, step=signed)
