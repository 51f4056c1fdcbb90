"""The directions in which lines cross the breaks of g.

Where g is constant on much of the cell, the rest is sought region by region, from the nearest known
point that lies short of every region so far. A plane gives its normal, and for any other shape
Markov chains show where the region is and how wide.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._arrays import Floats, Values
from ..._survey.directions import find_jump, normal_of
from ..._survey.look import FirstLook
from ..._survey.sample import Sample, probe
from ..rule import Task
from .chains import Chains, Membership, chain_count, squares, unit

# A value that g takes at this share of the nodes is its background.
_BACKGROUND_SHARE = 0.2
_MOST_SEARCHES = 16
# Steps of the chains once they have settled: for a rough answer, and for three digits or more.
_FEW_STEPS, _MANY_STEPS = 12, 36
# A break is a plane if it passes this near to its tangent plane at nearly all ordinary points.
_FLAT, _NEARLY_ALL = 0.01, 0.85
# A region begins this far before the nearest point of its chains.
_MARGIN = 0.25
# A region is left to the lines of the others if it holds less than this share of the tolerance.
_NEGLIGIBLE = 0.03
# Directions with a larger cosine share their lines.
PARALLEL = 0.95
# Swung about the origin by this angle, half of the points just beyond a far plane leave.
_SWING = 0.35
# While g has shown one value only, points are scattered in rounds of this size, with these spreads.
_ROUND, _SPREADS, _MOST_SCATTERED = 1024, (1.5, 2.0, 3.0, 5.0), 2**17


@dataclass(frozen=True)
class Region:
    # A unit vector, and how far along it the region begins.
    direction: Floats
    distance: float
    # Columns y inside it. Unless it is flat, they are spread as the standard normal law is there.
    points: Floats
    is_flat: bool = False

    @property
    def has_shape(self) -> bool:
        """Whether there are enough points for a covariance, given that they come from chains."""
        return not self.is_flat and self.points.shape[1] >= 50 * len(self.points)


def search_cost(dimension: int) -> int:
    """About what one region takes."""
    return 25 * dimension + 2 * _FEW_STEPS * chain_count(dimension)


def find_regions(task: Task, look: FirstLook, allowance: float) -> tuple[list[Region], Floats]:
    """The regions, of which there are none if g looks constant, and the largest |g| seen."""
    y = np.hstack([look.sample.y, look.wide.y])
    values = np.concatenate([look.sample.values, look.wide.values])
    height = np.abs(np.concatenate([look.sample.terms, look.wide.terms])).max(axis=0)
    background = _background(look.sample.values)
    if background is None:
        regions = [Region(_slope(look), 0.0, y[:, :0])]
    else:
        is_other = _differs(values, background)
        hits, misses = y[:, is_other], y[:, ~is_other]
        if not hits.size:
            found = _scatter(task, look, background, allowance)
            hits, height = found.y, np.abs(np.vstack([found.terms, height])).max(axis=0)

        def is_hit(y: Floats) -> np.ndarray:
            return _differs(probe(look.cell, task.integrand, y).values, background)

        search = _Search(is_hit, misses[:, squares(misses).argmin()], look.tolerance, task.rng)
        regions = search.run(hits)
    for event in look.rare_events:
        # A search cannot tell one value from another, so a jump within a region may be news to it.
        is_new = all(region.direction @ event.direction < PARALLEL for region in regions)
        if is_new and event.is_jump and all(region.distance < 1 for region in regions):
            regions.append(Region(event.direction, float(event.distances[0]), y[:, :0]))
    return regions, height


def _background(values: Values) -> Values | None:
    distinct, counts = np.unique(values, axis=0, return_counts=True)
    return distinct[counts.argmax()] if counts.max() >= _BACKGROUND_SHARE * len(values) else None


def _differs(values: Values, background: Values) -> np.ndarray:
    return (values != background).any(axis=1) & np.isfinite(values).all(axis=1)


def _slope(look: FirstLook) -> Floats:
    """The mean gradient, which is E[y·g] by Stein's lemma, of the output that has the largest."""
    terms = look.sample.terms
    slopes = look.sample.y @ (terms - terms.mean(axis=0))
    slope = slopes[:, np.nan_to_num(np.abs(slopes).sum(axis=0) / look.magnitude).argmax()]
    slope = max(slope.real, slope.imag, key=lambda part: np.abs(part).max())
    return unit(slope)


def _scatter(task: Task, look: FirstLook, background: Values, allowance: float) -> Sample:
    """The first points found at which g leaves its background."""
    d = look.cell.dimension
    size = min(_ROUND, task.integrand.block_size(d))
    for _ in range(max(int(min(allowance / 2, _MOST_SCATTERED)) // size, 1)):
        y = task.rng.standard_normal((d, size)) * np.resize(_SPREADS, size)
        sample = probe(look.cell, task.integrand, y)
        if (is_hit := _differs(sample.values, background)).any():
            break
    return Sample(y[:, is_hit], sample.values[is_hit], sample.log_weight[is_hit])


class _Search:
    def __init__(
        self, is_hit: Membership, outside: Floats, tolerance: float, rng: np.random.Generator
    ) -> None:
        self._is_hit, self._outside, self._tolerance, self._rng = is_hit, outside, tolerance, rng
        # Every region that was met, and those of them that get lines of their own.
        self._seen: list[Region] = []
        self._kept: list[Region] = []

    def run(self, hits: Floats) -> list[Region]:
        # In two variables the outer rule locates breaks too, so one direction serves all regions.
        while hits.size and len(self._seen) < (1 if len(hits) == 2 else _MOST_SEARCHES):
            nearest = int(squares(hits).argmin())
            self._seen.append(self._region_at(hits[:, nearest]))
            hits = np.delete(hits, nearest, axis=1)
            hits = hits[:, self._is_new(hits)]
        return self._kept

    def _region_at(self, start: Floats) -> Region:
        region = self._plane_before(start)
        if region is None:
            chains = Chains(self._is_inside, start, self._rng)
            region = _region_of(chains.y)
        if not self._kept or self._is_apart(region):
            if not region.is_flat:
                is_rough = len(start) == 2 or self._tolerance > 3e-3
                region = _region_of(chains.run(_FEW_STEPS if is_rough else _MANY_STEPS))
            self._kept.append(region)
        return region

    def _is_new(self, y: Floats) -> np.ndarray:
        is_new = np.ones(y.shape[1], dtype=bool)
        for region in self._seen:
            is_new &= region.direction @ y < region.distance - _MARGIN * (not region.is_flat)
        return is_new

    def _is_inside(self, y: Floats) -> np.ndarray:
        is_inside = self._is_new(y)
        if is_inside.any():
            is_inside[is_inside] = self._is_hit(y[:, is_inside])
        return is_inside

    def _plane_before(self, start: Floats) -> Region | None:
        """The region whose boundary is crossed on the way to a point, if that is a plane."""

        def indicator(y: Floats) -> Values:
            return 1.0 * self._is_hit(y)[:, None]

        jump = find_jump(indicator, self._outside, start)
        if jump is None:
            return None
        normal = normal_of(indicator, jump)
        normal *= math.copysign(1, normal @ jump.heading)
        y = self._rng.standard_normal((len(start), chain_count(len(start))))
        y += np.outer(normal, normal @ jump.point - normal @ y)
        before, beyond = y - _FLAT * normal[:, None], y + _FLAT * normal[:, None]
        if self._is_hit(beyond).mean() < _NEARLY_ALL or not self._is_new(beyond).any():
            return None
        is_flat = self._is_inside(before).mean() < 1 - _NEARLY_ALL
        return Region(normal, float(normal @ jump.point), beyond, True) if is_flat else None

    def _is_apart(self, region: Region) -> bool:
        """Whether a region matters, and is more than the flank of a known one."""
        known = special.ndtr(-min(each.distance for each in self._kept))
        towards = max((each.direction for each in self._kept), key=region.direction.dot)
        matters = special.ndtr(-region.distance) > _NEGLIGIBLE * self._tolerance * known
        if not matters or towards @ region.direction > PARALLEL:
            return False
        # Swung towards the known region, the points of a flank stay inside.
        y = region.points
        across = towards[:, None] - y * (towards @ y) / squares(y)
        swung = math.cos(_SWING) * y + math.sin(_SWING) * across * np.sqrt(
            squares(y) / squares(across)
        )
        return region.is_flat or bool(self._is_hit(swung).mean() < _NEARLY_ALL)


def _region_of(points: Floats) -> Region:
    """The direction along which the points differ most from a standard normal sample."""
    mean = points.mean(axis=1)
    direction = unit(mean)
    if Region(direction, 0.0, points).has_shape:
        variances, axes = np.linalg.eigh(np.cov(points))
        change = axes * np.abs(variances - 1) @ axes.T
        direction = np.linalg.eigh(np.outer(mean, mean) + change)[1][:, -1]
        direction *= math.copysign(1, direction @ mean)
    return Region(direction, float((direction @ points).min()), points)
