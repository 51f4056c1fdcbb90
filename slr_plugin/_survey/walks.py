"""In several variables, walk outwards along half-lines to see how far g carries the mass."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._arrays import Floats
from .._evaluation.evaluator import Evaluator
from .._measures.cells import NormalCell
from .._measures.lebesgue import Lebesgue
from .._measures.univariate.chart import Chart
from .._measures.univariate.coordinates import NORMAL_REACH
from .rounding import before_rounding
from .tails import Ray, Remainder, Sampler, Trend, examine, find_edge

# A half-line takes these stages one after another, until its mass has become negligible.
_STAGES = ([0.5, 1.5, 2.5, 3.5, 5.0, 7.0], [9.0, 12.0], [16.0, 21.0], [28.0, NORMAL_REACH])
DISTANCES = np.concatenate(_STAGES)
# A g that leaves a normal density this much of its fall, r²/2, is no threat to it.
_TAME = 0.7
# Past this r²/2, or this log density, a g that fails has met the end of floating point.
_REMOTE, _HUGE_LOG_DENSITY = 100, 600
# The distance to the parallel line that must confirm a divergence.
_ASIDE = 0.1
# The evaluations that following these lines to their ends may take.
_DIVERGENCE_COST = 200
# A g that vanishes from this distance on, with mass within so much of the top in logs, may have
# been rounded away. Over plain volume it is tried at two distances on each side, in a chart's t.
_DEEP, _COUNTS = 5.0, 25.0
_NEAR_AND_FAR, _FARTHEST_PEAK = np.array([0.0, -6, -40, 6, 40]), 12.0
# The evaluations that a look at its digits may take.
_ROUNDING_COST = 512


@dataclass(frozen=True)
class Walk:
    # log(|g|·density) by line, distance and output; -inf where the walk did not go.
    log_mass: Floats
    # Its error is a share of the integral.
    remainder: Remainder


def walk(
    cell: NormalCell, evaluator: Evaluator, origins: Floats, directions: Floats, drop: float
) -> Walk:
    """Follow origin + r·direction, as columns, until the mass is exp(-drop) of its top.

    With an infinite `drop`, every line is followed as far as floating point allows.
    """
    limits = _limits(cell, origins, directions)
    log_mass = np.full((len(limits), len(DISTANCES), math.prod(evaluator.shape or ())), -np.inf)
    is_sound, goes_on, end = np.zeros(log_mass.shape[:2], bool), np.ones(len(limits), bool), 0
    for stage in _STAGES:
        line, step = np.nonzero(goes_on[:, None] & (np.array(stage) <= limits[:, None]))
        step, end = step + end, end + len(stage)
        if len(line):
            x, log_density = cell(origins[:, line] + directions[:, line] * DISTANCES[step])
            ray = Ray(DISTANCES[step], log_density, evaluator.probe(x), x)
            is_sound[line, step] = ray.is_sound(log_mass[line].max(axis=1) > -np.inf)
            log_mass[line, step] = np.log(np.abs(ray.values)) + log_density[:, None]
        is_sound = np.logical_and.accumulate(is_sound, axis=1)
        log_mass[~is_sound], usable = -np.inf, is_sound.sum(axis=1)
        has_faded = _has_faded(log_mass, usable, drop)
        if not (goes_on := (usable == end) & ~(has_faded & math.isfinite(drop))).any():
            break
    remainder, is_open, tops = Remainder(), ~has_faded & (usable > 0), log_mass.max(axis=1)
    # Where a line turns to zero while its mass counts, deep in a tail.
    drops = ((log_mass[:, :-1] > tops[:, None] - _COUNTS) & (log_mass[:, 1:] == -np.inf)).any(2)
    vanishes = (drops * is_sound[:, 1:] * (DISTANCES[:-1] >= _DEEP) * DISTANCES[1:]).max(axis=1)
    for k in np.flatnonzero(is_open | (vanishes > 0)).tolist():
        half_line = _HalfLine(cell, evaluator, origins[:, k], directions[:, k])
        if is_open[k]:
            found = half_line.beyond(usable[k], limits[k])
        else:
            found = _lost_digits(half_line, evaluator, vanishes[k] ** 2 / 2) or Remainder()
        remainder += _as_share(found, tops[k])
        if remainder.all_diverge:
            break
    return Walk(log_mass, remainder)


def _as_share(found: Remainder, log_top: Floats) -> Remainder:
    """The mass of a whole line is about e times its top."""
    return replace(found, error=np.nan_to_num(found.error / np.exp(log_top + 1), posinf=np.inf))


def _lost_digits(sample: Sampler, evaluator: Evaluator, outer: float) -> Remainder | None:
    found = before_rounding(sample, outer, 2.0) if evaluator.room > _ROUNDING_COST else None
    return found.lost if found else None


def rounded_away(volume: Lebesgue, evaluator: Evaluator, peak: Floats) -> Remainder:
    """The share of the mass that f loses to its own rounding, along the axes through a point x."""
    found = Remainder()
    for axis, centre in enumerate(peak):
        chart = Chart(volume.limits[0, axis], volume.limits[1, axis], centre, volume.scale[axis])
        along = partial(_along_axis, evaluator, peak, axis, chart)
        ray = along(1, _NEAR_AND_FAR)
        top, *sides = np.log(np.abs(ray.values)) + ray.log_density[:, None]
        for side, near, far in ((-1, *sides[:2]), (1, *sides[2:])):
            if ((near > top - _COUNTS) & ~np.isfinite(far)).any():
                lost = _lost_digits(partial(along, side), evaluator, 1.5 * _NEAR_AND_FAR[-1])
                found += _as_share(lost or Remainder(), np.fmax(top, near))
    return found


def _along_axis(
    evaluator: Evaluator, base: Floats, axis: int, chart: Chart, side: int, distance: Floats
) -> Ray:
    # A peak that is very far out may be made of noise.
    t = chart.inverse(base[axis]).clip(-_FARTHEST_PEAK, _FARTHEST_PEAK) + side * distance
    x = base[:, None].repeat(len(t), 1)
    x[axis] = chart.point(t)
    return Ray(distance, chart.log_jacobian(t), evaluator.probe(x), x)


def look_for_divergence(
    cell: NormalCell, evaluator: Evaluator, y: Floats, slope: Floats | None = None
) -> Remainder:
    """Follow a few lines to their ends, from a suspicious point y at which g has this `slope`.

    They are its ray, the axis that adds most to it, and the ray along the slope.
    """
    if evaluator.room < _DIVERGENCE_COST or not y.any():
        return Remainder()
    axis = int(np.abs(y if slope is None else slope * y).argmax())
    along = np.eye(len(y), 1, -axis)[:, 0] * math.copysign(1, y[axis])
    rays = [y / np.linalg.norm(y)]
    if slope is not None:
        rays.append(slope * math.copysign(1, slope @ y))
    origins = np.column_stack([np.where(along == 0, y, 0), *(0 * ray for ray in rays)])
    directions = np.column_stack([along, *rays])
    found = walk(cell, evaluator, origins, directions, math.inf).remainder
    return found if found.any_diverges else Remainder()


def _limits(cell: NormalCell, origins: Floats, directions: Floats) -> Floats:
    """The distance at which the first coordinate of each line is no longer resolved."""
    if cell.is_gaussian:
        return np.full(origins.shape[1], NORMAL_REACH)
    lower, upper = np.array([each.reach for each in cell.coordinates]).T[:, :, None]
    room = (np.where(directions > 0, upper, lower) - origins) / directions
    return np.where(directions == 0, np.inf, room).min(axis=0).clip(max=NORMAL_REACH)


def _has_faded(log_mass: Floats, usable: np.ndarray, drop: float) -> np.ndarray:
    """Whether the mass is falling, and is low enough, at the last usable point of each line."""
    lines, last = np.arange(len(usable)), np.maximum(usable - 1, 1)
    outer, inner = log_mass[lines, last], log_mass[lines, last - 1]
    needed = np.minimum(drop, _TAME * DISTANCES[last, None] ** 2 / 2)
    return ((outer <= log_mass.max(axis=1) - needed) & (outer <= inner)).all(axis=1)


@dataclass(frozen=True)
class _HalfLine:
    """A sampler by r²/2, in which a normal density falls at unit rate: powers of x are straight."""

    cell: NormalCell
    evaluator: Evaluator
    origin: Floats
    direction: Floats

    def __call__(self, distance: Floats) -> Ray:
        r = np.sqrt(2 * distance)
        x, log_weight = self.cell(self.origin[:, None] + self.direction[:, None] * r)
        return Ray(distance, log_weight - np.log(r), self.evaluator.probe(x), x)

    def beyond(self, usable: int, limit: float) -> Remainder:
        """What lies past so many usable `DISTANCES`, if the cell ends at r = limit."""
        following = np.append(DISTANCES, np.inf)[usable]
        is_cell_end, end = following > limit, min(following, limit) ** 2 / 2
        if not is_cell_end:
            good = DISTANCES[usable - 1] ** 2 / 2
            end = find_edge(self, good, end, self(np.array([good])).values[0] != 0)
        tail, point = examine(self, end), self(np.array([end])).x[:, 0]
        is_remote = end > _REMOTE or tail.log_density > _HUGE_LOG_DENSITY
        if not (is_cell_end or tail.overflows or is_remote):
            return Remainder()  # g fails well inside; if that counts, the rule will meet it
        if not tail.divergent.any():
            stands_still = is_cell_end and tail.density_slope < 0 and not tail.overflows
            error = _of_standing_still(tail) if stands_still else tail.remainder
            return Remainder(error, point=point)
        if lost := _lost_digits(self, self.evaluator, end):
            return lost
        # A high ridge may be too thin to hold any mass, unless the lines beside it diverge too.
        aside = _ASIDE * np.cos(1 + np.arange(len(self.origin)))
        aside -= self.direction * (self.direction @ aside)
        beside = examine(replace(self, origin=self.origin + aside), end)
        return Remainder(0.0, tail.divergent & beside.divergent, point)


def _of_standing_still(tail: Trend) -> Floats:
    """Past the end of a cell x stands still. This is the error of continuing g as a constant."""
    mass = tail.height / -tail.density_slope
    return np.abs(tail.remainder - np.where(tail.is_smooth, mass, -mass)) + tail.doubt
