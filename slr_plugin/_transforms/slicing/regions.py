"""The directions in which lines cross the breaks of g.

Where g is constant on nearly all of the cell, the rest is sought region by region, each time from
the nearest known point that no region so far accounts for.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from ..._arrays import Floats, Values
from ..._rules.rule import Stuck, Task
from ..._survey.pilot import Pilot, rare_events
from ..._survey.planes import Plane, depth_behind, unit
from ..._survey.rare_events import usual_range
from ..._survey.sample import Sample, probe, relative_size
from .boundary import design_point, is_flat, tangent_between

# A value that g takes at this share of the nodes is its background.
_BACKGROUND_SHARE = 0.2
# What holds this share of the pilot's nodes is no rare region, and gets one direction.
_COMMON = 1 / 8
# The rule gives up on more regions than this. The search ends once so many in a row add nothing.
_MOST_REGIONS, _MOST_IN_VAIN = 64, 4
# A region is left to the lines of the others if it holds less than this share of the tolerance.
_NEGLIGIBLE = 0.03
# Directions with a larger cosine share their lines: always, and if no gap lies between them.
_PARALLEL, _AKIN = 0.95, 0.5
_ARC = np.linspace(0.5, 1, 4)
# Points are scattered in rounds of this size, with these spreads.
_ROUND, _SPREADS, _MOST_SCATTERED = 1024, (1.5, 2.0, 3.0, 5.0), 2**17
# So many gradients give the principal directions of g, by differences of this length.
_GRADIENTS, _STEP = 16, 1e-5


@dataclass(frozen=True)
class Crossing:
    """Where lines cross into one region."""

    plane: Plane
    # Columns: further directions in which g changes there, the main ones first.
    across: Floats
    # If it is rare: about its likeliest point, and one that is sure to lie inside.
    point: Floats | None = None
    landmark: Floats | None = None
    # The way from there to its other known points, along which it is likely to go on for ever.
    heading: Floats | None = None
    # About the integral over it of g less its background.
    mass: Floats = field(default_factory=lambda: np.zeros(1))


class Search:
    """Yields the regions one by one, as each is dear. There are none if g looks constant."""

    def __init__(self, task: Task, pilot: Pilot, allowance: float) -> None:
        self._task, self._pilot, self._kept = task, pilot, list[Crossing]()
        self._background = _background(pilot.sample.values)
        self.has_background = self._background is not None
        # How far from the background a value must be to count.
        self._margin: Floats | float = 0.0
        if not self.has_background:
            jumps = [event.rises[0] for event in rare_events(pilot) if event.is_jump]
            self._background, usual = usual_range(pilot.sample.values)
            rises = jumps[0] if jumps else np.zeros(1)
            self._margin = np.where(rises > 2 * usual, rises / 2, np.inf)
        samples = [pilot.sample, pilot.wide]
        if self.has_background and not any(self._differs(each).any() for each in samples):
            samples.append(self._scatter(allowance))
        # The largest |g| that was seen so far.
        self.height = np.abs(np.concatenate([each.terms for each in samples])).max(axis=0)
        # Points off the background that no region accounts for.
        self.leads = np.hstack([each.y[:, self._differs(each)] for each in samples])

    def __iter__(self) -> Iterator[Crossing]:
        sample = self._pilot.sample
        is_hit = self._differs(sample)
        if self.leads.size and is_hit.mean() < _COMMON:
            yield from self._rare(_nearest(sample.y[:, ~is_hit]))
        elif self.leads.size or not self.has_background:
            self.leads = self.leads[:, :0]
            yield self._common(is_hit)

    def _differs(self, sample: Sample) -> np.ndarray:
        deviation = np.abs(sample.values - self._background)
        return (deviation > self._margin).any(axis=1) & np.isfinite(deviation).all(axis=1)

    def _is_hit(self, y: Floats) -> np.ndarray:
        return self._differs(probe(self._pilot.cell, self._task.evaluator, y))

    def _scatter(self, allowance: float) -> Sample:
        """The first round of points in which g leaves its background, or else the last."""
        cell, evaluator = self._pilot.cell, self._task.evaluator
        size = int(min(_ROUND, evaluator.block_size(cell.dimension), evaluator.room / 8 + 1))
        for _ in range(max(int(min(allowance / 2, _MOST_SCATTERED)) // size, 1)):
            y = self._task.rng.standard_normal((cell.dimension, size)) * np.resize(_SPREADS, size)
            sample = probe(cell, evaluator, y)
            if self._differs(sample).any():
                break
        return sample

    def _common(self, is_hit: np.ndarray) -> Crossing:
        """Lines along the gradient, or across the boundary."""
        pilot, y = self._pilot, self._pilot.sample.y
        axes = _principal_axes(pilot, y[:, is_hit] if self.has_background else y)
        if axes.size:
            return Crossing(Plane(axes[:, 0], 0.0), axes[:, 1:])
        if self.has_background:
            tangent = tangent_between(self._is_hit, _nearest(y[:, ~is_hit]), _nearest(y[:, is_hit]))
            if is_flat(self._is_hit, tangent, [], self._task.rng):
                return Crossing(tangent, axes)
        # By Stein's lemma, the mean of y·g is that of the gradient.
        terms = pilot.sample.terms
        slopes = y @ (terms - terms.mean(axis=0)) / pilot.magnitude
        return Crossing(Plane(unit(_largest_column(slopes)), 0.0), axes)

    def _rare(self, outside: Floats) -> Iterator[Crossing]:
        hits, in_vain, is_round_due = self.leads, 0, False
        while hits.size and in_vain < _MOST_IN_VAIN:
            nearest = int((hits * hits).sum(axis=0).argmin())
            start, hits = hits[:, nearest], np.delete(hits, nearest, axis=1)
            region, planes = self._region_at(start, outside)
            in_vain += 1
            if self._is_apart(region):
                if len(self._kept) == _MOST_REGIONS:
                    raise Stuck("unsuited")
                self._kept.append(region)
                in_vain, is_round_due = 0, self.has_background
                yield region
                if not self.has_background:
                    break  # borders between regions would cut through the smooth part of g
            hits = _short_of([*planes, region.plane], hits)
            # No round of points meets every region, so they go on until one brings nothing new.
            if is_round_due and (len(self._kept) == 1 or not hits.size):
                more, is_round_due = self._scatter(0), False
                self.height = np.maximum(self.height, np.abs(more.terms).max(axis=0))
                new = _short_of([each.plane for each in self._kept], more.y[:, self._differs(more)])
                hits, self.leads = np.hstack([hits, new]), np.hstack([self.leads, new])
        self.leads = _short_of([each.plane for each in self._kept], self.leads)

    def _region_at(self, start: Floats, outside: Floats) -> tuple[Crossing, list[Plane]]:
        """The region that holds `start`, and the half-spaces that the search has now been to."""
        plane = tangent_between(self._is_hit, outside, start)
        planes, known = [plane], [each.plane for each in self._kept]
        if is_flat(self._is_hit, plane, known, self._task.rng):
            point = plane.direction * (plane.distance + 0.01)
        else:
            point, planes = design_point(self._is_hit, outside, start, plane)
            plane = Plane(unit(point), float(np.linalg.norm(point)) - 0.2)
        # A payoff is zero at its boundary, so g is also taken a usual depth further in.
        y = np.column_stack([point, point + plane.direction / max(plane.distance, 1)])
        inside = probe(self._pilot.cell, self._task.evaluator, y)
        height = np.abs(replace(inside, values=inside.values - self._background).terms).max(axis=0)
        across = np.array([each.direction for each in planes[:0:-1]]).reshape(-1, len(point)).T
        beyond = self.leads[:, plane.depth(self.leads) > 0]
        heading = unit(beyond.mean(axis=1) - point) if beyond.size else None
        landmark, mass = point if self._differs(inside)[0] else start, special.ndtr(-plane.distance)
        height = height if height.any() else self.height  # an island may lie beside both
        region = Crossing(plane, across, point, landmark, heading, height * mass)
        # The faces of a corner bound much that is not in it.
        return region, [each for each in planes if each.distance > plane.distance]

    def _is_apart(self, region: Crossing) -> bool:
        """Whether a region matters, and needs lines of its own."""
        if not self._kept:
            return True
        known = np.max([each.mass for each in self._kept], axis=0)
        if not np.any(region.mass > _NEGLIGIBLE * self._pilot.tolerance * known):
            return False
        own = region.plane.direction
        other = max(self._kept, key=lambda each: own @ each.plane.direction)
        if not _AKIN < (cosine := own @ other.plane.direction) < _PARALLEL:
            return bool(cosine <= _AKIN)
        # A search may stop on the flank of a region. From there, an arc stays inside it.
        arc = own[:, None] + np.outer(other.plane.direction - own, _ARC)
        radius = np.linalg.norm(np.array([region.point, other.point]), axis=1).max()
        return not self._is_hit(arc * (radius / np.linalg.norm(arc, axis=0))).all()


def _nearest(y: Floats) -> Floats:
    return y[:, (y * y).sum(axis=0).argmin()]


def _short_of(planes: list[Plane], y: Floats) -> Floats:
    return y[:, depth_behind(planes, y) <= 0]


def _background(values: Values) -> Values | None:
    # Any fixed mixture of the outputs tells equal rows.
    keys = values @ np.cos(np.arange(values.shape[1]))
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    is_common = counts.max() >= _BACKGROUND_SHARE * len(values)
    return values[first[counts.argmax()]] if is_common else None


def _largest_column(table: Values) -> Floats:
    columns = np.nan_to_num(np.hstack([table.real, table.imag]), posinf=0, neginf=0)
    return columns[:, np.abs(columns).sum(axis=0).argmax()]


def _principal_axes(pilot: Pilot, y: Floats) -> Floats:
    """The principal components of the gradient at a few of these points; none if g is level."""
    d, y = len(y), y[:, :: max(y.shape[1] // _GRADIENTS, 1)][:, :_GRADIENTS]
    if (pilot.sample.values == np.round(pilot.sample.values)).all():
        return y[:, :0]  # an indicator or a count
    near = y[:, :, None] + _STEP * np.eye(d, d + 1)[:, None]
    values = pilot.f(near.reshape(d, -1)).reshape(y.shape[1], d + 1, -1)
    changes = (values[:, :-1] - values[:, -1:]) / pilot.magnitude
    output = relative_size(changes.reshape(-1, changes.shape[2]).T, np.ones(1)).argmax()
    slopes = np.nan_to_num(changes[:, :, output].real.T, posinf=0, neginf=0)
    axes, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
    return axes[:, sizes > max(1e-4 * sizes[0], 1e-7 * _STEP)]
