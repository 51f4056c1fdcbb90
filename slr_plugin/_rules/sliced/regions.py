"""A region in which g leaves its background: where it lies, and how large g is there."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._survey.rare_events import RareEvent, find_rare_events
from ..._survey.sample import Terms
from .chains import unit

# So many of its points tell the height of a region.
_SOUNDINGS = 8
# A part of it that is so many times higher may be a rare event of its own.
_TALL = 4


@dataclass(frozen=True)
class Region:
    # A unit vector, and how far along it the region begins.
    direction: Floats
    distance: float
    # Columns y inside it. Unless it is flat, they are spread as the standard normal law is there.
    points: Floats
    is_flat: bool = False
    # Its far flanks, which the search adds as it comes upon them.
    flanks: list["Region"] = field(default_factory=list)
    # Whether g leaves its background on much of the cell, or has none. A search, which cannot tell
    # one value from another, then misses what happens within the region.
    is_bulk: bool = False
    # How far g is from its background there, for each output.
    height: Floats | float = 0.0
    # Where g rises far above that, to the side of the lines.
    events: tuple[RareEvent, ...] = ()

    @property
    def mass(self) -> Floats:
        return self.height * special.ndtr(-self.distance)

    @property
    def has_shape(self) -> bool:
        """Whether there are enough points for a covariance, given that they come from chains."""
        return not self.is_flat and self.points.shape[1] >= 50 * len(self.points)


def region_of(points: Floats) -> Region:
    """The direction along which the points differ most from a standard normal sample."""
    mean = points.mean(axis=1)
    direction = unit(mean)
    if Region(direction, 0.0, points).has_shape:
        variances, axes = np.linalg.eigh(np.cov(points))
        change = axes * np.abs(variances - 1) @ axes.T
        direction = np.linalg.eigh(np.outer(mean, mean) + change)[1][:, -1]
        direction *= math.copysign(1, direction @ mean)
    return Region(direction, float((direction @ points).min()), points)


def height_of(region: Region, size: Terms) -> Floats:
    """At its points and a usual depth further in, since a payoff is zero at its boundary."""
    y = region.points[:, -_SOUNDINGS:]
    return size(np.hstack([y, y + region.direction[:, None] / max(region.distance, 1)])).mean(0)


def events_within(
    region: Region, size: Terms, wide: Floats, negligible: Floats
) -> tuple[RareEvent, ...]:
    """The `wide` probes seldom meet what is rare even within a rare region, unless moved there."""
    normal = region.direction[:, None]
    if region.is_bulk or len(normal) == 2:
        return ()
    depth, probability = region.distance + 1 / region.distance, special.ndtr(-region.distance)

    def across(y: Floats) -> Floats:
        return y - normal * (region.direction @ y)

    def surplus(y: Floats) -> Floats:
        return probability * np.maximum(size(across(y) + depth * normal) - _TALL * region.height, 0)

    values = surplus(wide)
    return find_rare_events(surplus, 0 * values, across(wide), values, negligible)
