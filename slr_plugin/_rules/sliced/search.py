"""The directions in which lines cross the breaks of g.

Where g is constant on much of the cell, the rest is sought region by region, from the nearest known
point that lies short of every region so far. A plane gives its normal, and for any other shape
Markov chains show where the region is and how wide.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Values
from ..._survey.pilot import Pilot
from ..._survey.sample import Sample, probe
from ..rule import Stuck, Task
from .boundary import nearest_point, tangent_between
from .chains import Chains, chain_count, squares, unit
from .regions import Region, events_within, height_of, region_of

# A value that g takes at this share of the nodes is its background.
_BACKGROUND_SHARE = 0.2
# The rule gives up on more regions than this. The search ends once so many in a row add nothing.
_MOST_REGIONS, _MOST_IN_VAIN = 64, 16
# Steps of the chains once they have settled.
_STEPS = 24
# A region that holds this share of the pilot's nodes needs no chains.
_COMMON = 1 / 8
# One that begins nearer than this is the bulk of the measure.
_BULK = 1.0
# A break is a plane if it passes this near to its tangent plane at nearly all ordinary points.
_FLAT, _NEARLY_ALL = 0.002, 0.85
# A region begins this far before the nearest point of its chains.
_MARGIN = 0.25
# A region is left to the lines of the others if it holds less than this share of the tolerance.
_NEGLIGIBLE = 0.03
# Directions with a larger cosine share their lines.
_PARALLEL = 0.95
# A region is a mere flank of a known one if this share of its chains go there when let.
# A border between the two would put a kink where much mass is, and cost five times the lines.
_LEAVING = 0.25
# While g has shown one value only, points are scattered in rounds of this size, with these spreads.
_ROUND, _SPREADS, _MOST_SCATTERED = 1024, (1.5, 2.0, 3.0, 5.0), 2**17


def search_cost(dimension: int) -> int:
    """About what one region takes."""
    return 25 * dimension + _STEPS * chain_count(dimension)


class Search:
    """Yields the regions one by one, as each is dear. There are none if g looks constant."""

    def __init__(self, task: Task, pilot: Pilot, allowance: float) -> None:
        self._task, self._pilot = task, pilot
        self._background = _background(pilot.sample.values)
        self._samples = [pilot.sample, pilot.wide]
        if self._background is not None and not any(self._differs(s).any() for s in self._samples):
            self._samples.append(self._scatter(allowance))
        # The largest |g| that was seen so far.
        self.height = np.abs(np.concatenate([each.terms for each in self._samples])).max(axis=0)
        # Every region that was met, and those of them that get lines of their own.
        self._seen: list[Region] = []
        self._kept: list[Region] = []

    def __iter__(self) -> Iterator[Region]:
        if self._background is not None:
            yield from self._off_background()
        nowhere = self._pilot.sample.y[:, :0]
        for event in self._pilot.all_events if all(each.is_bulk for each in self._kept) else ():
            if event.is_jump and not self._is_parallel(event.direction):
                distance = float(event.distances[0])
                self._kept.append(Region(event.direction, distance, nowhere, True, is_bulk=True))
                yield self._kept[-1]
        if self._background is None and not self._kept:
            yield Region(_slope(self._pilot), 0.0, nowhere, is_bulk=True)

    def _is_parallel(self, direction: Floats) -> bool:
        return any(each.direction @ direction > _PARALLEL for each in self._kept)

    def _differs(self, sample: Sample) -> np.ndarray:
        values = sample.values
        return (values != self._background).any(axis=1) & np.isfinite(values).all(axis=1)

    def _is_hit(self, y: Floats) -> np.ndarray:
        return self._differs(probe(self._pilot.cell, self._task.evaluator, y))

    def _scatter(self, allowance: float) -> Sample:
        """The first round of points in which g leaves its background, or else the last."""
        cell, evaluator = self._pilot.cell, self._task.evaluator
        size = min(_ROUND, evaluator.block_size(cell.dimension))
        for _ in range(max(int(min(allowance / 2, _MOST_SCATTERED)) // size, 1)):
            y = self._task.rng.standard_normal((cell.dimension, size)) * np.resize(_SPREADS, size)
            sample = probe(cell, evaluator, y)
            if self._differs(sample).any():
                break
        return sample

    def _off_background(self) -> Iterator[Region]:
        hits = np.hstack([each.y[:, self._differs(each)] for each in self._samples])
        misses = self._pilot.sample.y[:, ~self._differs(self._pilot.sample)]
        outside = misses[:, squares(misses).argmin()]
        in_vain, is_round_due = 0, False
        while hits.size and in_vain < _MOST_IN_VAIN:
            nearest = int(squares(hits).argmin())
            start, hits = hits[:, nearest], np.delete(hits, nearest, axis=1)
            region, chains = self._region_at(start, outside)
            region = replace(
                region, is_bulk=region.distance < _BULK, height=height_of(region, self._size)
            )
            if not self._kept or self._is_apart(region, chains):
                if len(self._kept) == _MOST_REGIONS:
                    raise Stuck("unsuited")
                negligible = _NEGLIGIBLE * self._pilot.tolerance * region.mass
                events = events_within(region, self._size, self._pilot.wide.y, negligible)
                region = replace(region, events=events)
                self._kept.append(region)
                in_vain, is_round_due = 0, True
                yield region
            else:
                in_vain += 1
            self._seen.append(region)
            hits = hits[:, self._is_new(hits)]
            # No round of points meets every region, so they go on until one brings nothing new.
            if is_round_due and (len(self._seen) == 1 or not hits.size):
                more, is_round_due = self._scatter(0), False
                self.height = np.maximum(self.height, np.abs(more.terms).max(axis=0))
                hits = np.hstack([hits, more.y[:, self._differs(more) & self._is_new(more.y)]])
        self._kept += (strays := self._stray_flanks())
        yield from strays

    def _region_at(self, start: Floats, outside: Floats) -> tuple[Region, Chains | None]:
        """The region that holds `start`, and its chains if no cheaper way shows its shape."""
        tangent = tangent_between(self._is_hit, outside, start)
        if (region := self._plane(tangent) or self._common_region(tangent)) is not None:
            return region, None
        if self._is_parallel(tangent.direction) and self._kept[0].is_bulk:
            return tangent, None  # the same boundary, further along
        # Regions are met far out, and would be dismissed if their chains stayed there.
        nearer = nearest_point(self._is_hit, start, tangent)
        start = nearer if self._is_new(nearer[:, None])[0] else start
        chains = Chains(self._is_inside, start, self._task.rng)
        return region_of(chains.run(_STEPS)), chains

    def _common_region(self, tangent: Region) -> Region | None:
        """It faces as the tangent does, if that separates its nodes better than their mean."""
        nodes = self._pilot.sample
        points = nodes.y[:, self._differs(nodes) & self._is_new(nodes.y)]
        if points.shape[1] < _COMMON * nodes.y.shape[1]:
            return None
        faced = Region(tangent.direction, float((tangent.direction @ points).min()), points)
        return max(region_of(points), faced, key=lambda region: region.distance)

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

    def _plane(self, tangent: Region) -> Region | None:
        """The same half-space, if the boundary follows it."""
        normal, d = tangent.direction, len(tangent.direction)
        y = self._task.rng.standard_normal((d, chain_count(d)))
        y += np.outer(normal, tangent.distance - normal @ y)
        # Within a known region, there is nothing to see.
        is_new = self._is_new(y)
        before, beyond = (y[:, is_new] + side * _FLAT * normal[:, None] for side in (-1, 1))
        if is_new.mean() < 1 / 4 or self._is_hit(beyond).mean() < _NEARLY_ALL:
            return None
        is_flat = self._is_hit(before).mean() < 1 - _NEARLY_ALL
        return replace(tangent, points=beyond, is_flat=True) if is_flat else None

    def _size(self, y: Floats) -> Floats:
        """How far g is from its background."""
        sample = probe(self._pilot.cell, self._task.evaluator, y)
        return np.abs(replace(sample, values=sample.values - self._background).terms)

    def _matters(self, region: Region, share: float = 1.0) -> bool:
        known = np.max([each.mass for each in self._kept], axis=0)
        return bool((share * region.mass > _NEGLIGIBLE * self._pilot.tolerance * known).any())

    def _stray_flanks(self) -> list[Region]:
        """Those that would fall to the lines of other regions, which hardly reach them."""

        def owners(y: Floats) -> np.ndarray:
            return np.argmax([each.direction @ y - each.distance for each in self._kept], axis=0)

        flanks = ((k, flank) for k, each in enumerate(self._kept) for flank in each.flanks)
        return [f for k, f in flanks if self._matters(f, np.mean(owners(f.points) != k))]

    def _is_apart(self, region: Region, chains: Chains | None) -> bool:
        """Whether a region matters, and is more than the flank of a known one."""
        if not self._matters(region) or self._is_parallel(region.direction):
            return False
        if chains is None:
            return region.is_flat
        chains.is_inside = self._is_hit
        chains.run(_STEPS)
        if self._is_new(chains.y).mean() > 1 - _LEAVING:
            return True
        mean = region.points.mean(axis=1)
        max(self._kept, key=lambda each: each.direction @ mean).flanks.append(region)
        return False


def _background(values: Values) -> Values | None:
    distinct, counts = np.unique(values, axis=0, return_counts=True)
    return distinct[counts.argmax()] if counts.max() >= _BACKGROUND_SHARE * len(values) else None


def _slope(pilot: Pilot) -> Floats:
    """The mean gradient, which is E[y·g] by Stein's lemma, of the output that has the largest."""
    terms = pilot.sample.terms
    slopes = pilot.sample.y @ (terms - terms.mean(axis=0))
    slope = slopes[:, np.nan_to_num(np.abs(slopes).sum(axis=0) / pilot.magnitude).argmax()]
    slope = max(slope.real, slope.imag, key=lambda part: np.abs(part).max())
    return unit(slope)
