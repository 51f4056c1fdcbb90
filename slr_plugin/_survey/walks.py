"""In several variables, walk outwards along half-lines to see how far g carries the mass."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._evaluation.evaluator import Evaluator
from .._measures.cells import NormalCell
from .._measures.lebesgue import Lebesgue
from .._measures.univariate.chart import Chart
from .._measures.univariate.coordinates import NORMAL_REACH
from .rounding import before_rounding
from .tails import Ray, Remainder, Sampler, examine, find_edge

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
# been rounded away. Over plain volume it is tried at two distances in the t of a chart.
_DEEP, _COUNTS = 5.0, 25.0
_NEAR_AND_FAR, _FARTHEST_PEAK = np.array([0.0, 6, 40]), 12.0
# The evaluations that a look at its digits may take.
_ROUNDING_COST = 256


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
    usable, lines, first = np.zeros(len(limits), dtype=int), np.arange(len(limits)), 0
    for stage in _STAGES:
        wanted = np.array(stage) <= limits[lines, None]
        line, step = lines[wanted.nonzero()[0]], first + wanted.nonzero()[1]
        if len(line):
            x, log_density = cell(origins[:, line] + directions[:, line] * DISTANCES[step])
            ray = Ray(DISTANCES[step], log_density, evaluator.probe(x), x)
            is_sound = ray.is_sound(log_mass[line].max(axis=1) > -np.inf)
            found = np.log(np.abs(ray.values)) + log_density[:, None]
            for k in range(first, first + len(stage)):
                good = is_sound & (step == k) & (usable[line] == k)
                log_mass[line[good], k], usable[line[good]] = found[good], k + 1
        first += len(stage)
        lines = lines[usable[lines] == first]
        if math.isfinite(drop):
            lines = lines[~_has_faded(log_mass[lines], usable[lines], drop)]
    remainder, is_open = Remainder(), ~_has_faded(log_mass, usable, drop) & (usable > 0)
    vanishes = _vanishing(log_mass, usable)
    for k in np.flatnonzero(is_open | (vanishes > 0)).tolist():
        line_k = cell, evaluator, origins[:, k], directions[:, k]
        if is_open[k]:
            last, bad = DISTANCES[usable[k] - 1], np.append(DISTANCES, np.inf)[usable[k]]
            ends = float(last), float(min(bad, limits[k])), bool(bad > limits[k])
            found_there = _judge_end(*line_k, *ends)
        else:
            found_there = _rounded_away(_sampler(*line_k), evaluator, vanishes[k] ** 2 / 2)
        # The mass of the whole line is about e times its top.
        share = found_there.error / np.exp(log_mass[k].max(axis=0) + 1)
        found_there.error = np.nan_to_num(share, posinf=np.inf)
        remainder += found_there
        if remainder.all_diverge:
            break
    return Walk(log_mass, remainder)


def _vanishing(log_mass: Floats, usable: np.ndarray) -> Floats:
    """The distance at which each line turns to zero while its mass counts, deep in a tail; or 0."""
    counts = log_mass[:, :-1] > log_mass.max(axis=1, keepdims=True) - _COUNTS
    drops = (counts & (log_mass[:, 1:] == -np.inf)).any(axis=2) & (DISTANCES[:-1] >= _DEEP)
    drops &= np.arange(1, len(DISTANCES)) < usable[:, None]
    return (drops * DISTANCES[1:]).max(axis=1)


def _rounded_away(sample: Sampler, evaluator: Evaluator, outer: float) -> Remainder:
    if evaluator.room < 4 * _ROUNDING_COST:
        return Remainder()
    found = before_rounding(sample, outer, 2.0)
    return Remainder() if found is None else found.lost


def rounded_away(volume: Lebesgue, evaluator: Evaluator, peak: Floats) -> Remainder:
    """The share of the mass that f loses to its own rounding, along the axes through a point x."""
    samplers = [
        _along_axis(volume, evaluator, peak, j, side) for j in range(len(peak)) for side in (-1, 1)
    ]
    x, log_lengths = zip(*(nodes(_NEAR_AND_FAR) for nodes, _ in samplers), strict=True)
    points = np.hstack([peak[:, None], *(each[:, 1:] for each in x)])
    sizes = np.log(np.abs(evaluator.probe(points)))
    found = Remainder()
    for k, (_, sample) in enumerate(samplers):
        top, near, far = sizes[[0, 2 * k + 1, 2 * k + 2]] + log_lengths[k][:, None]
        if ((near > top - _COUNTS) & ~np.isfinite(far)).any():
            lost = _rounded_away(sample, evaluator, 1.5 * _NEAR_AND_FAR[2])
            # The mass of the whole line is about e times its top.
            lost.error = np.nan_to_num(lost.error / np.exp(np.fmax(top, near) + 1), posinf=np.inf)
            found += lost
    return found


def _along_axis(
    volume: Lebesgue, evaluator: Evaluator, base: Floats, axis: int, side: int
) -> tuple[Callable[[Floats], tuple[Floats, Floats]], Sampler]:
    """The points and log lengths at distances from the base, and a sampler of f there."""
    chart = Chart(volume.limits[0, axis], volume.limits[1, axis], base[axis], volume.scale[axis])
    # A peak that is very far out may be made of noise.
    origin = chart.inverse(base[axis]).clip(-_FARTHEST_PEAK, _FARTHEST_PEAK)

    def nodes(distance: Floats) -> tuple[Floats, Floats]:
        t, x = origin + side * distance, base[:, None].repeat(len(distance), 1)
        x[axis] = chart.point(t)
        return x, chart.log_jacobian(t)

    def sample(distance: Floats) -> Ray:
        x, log_length = nodes(distance)
        return Ray(distance, log_length, evaluator.probe(x), x)

    return nodes, sample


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


def _judge_end(
    cell: NormalCell,
    evaluator: Evaluator,
    origin: Floats,
    direction: Floats,
    good: float,
    bad: float,
    is_cell_end: bool,
) -> Remainder:
    """What lies past a line that is usable at r = good, and ends by r = bad."""
    sample = _sampler(cell, evaluator, origin, direction)
    good, bad, further = np.array([good, bad, bad + 1]) ** 2 / 2
    last, at_end, past = sample(np.array([good, bad, further])).values
    if is_cell_end and cell.has_density and (np.abs(past - at_end) <= 1e-11 * np.abs(at_end)).all():
        return Remainder()  # g has levelled off, so x may go on rounding onto the end
    end = bad if is_cell_end else find_edge(sample, good, bad, last != 0)
    tail, point = examine(sample, end), sample(np.array([end])).x[:, 0]
    if not (is_cell_end or tail.overflows or end > _REMOTE or tail.log_density > _HUGE_LOG_DENSITY):
        return Remainder()  # g fails well inside; if that counts, the rule will meet it
    if tail.divergent.any():
        if evaluator.room > _ROUNDING_COST and (noisy := before_rounding(sample, end, 2.0)):
            return noisy.lost
        # A high ridge may be too thin to hold any mass, unless the lines beside it diverge too.
        aside = _ASIDE * np.cos(1 + np.arange(len(origin)))
        aside -= direction * (direction @ aside)
        beside = examine(_sampler(cell, evaluator, origin + aside, direction), end)
        return Remainder(0.0, tail.divergent & beside.divergent, point)
    # Past the end of the cell x stands still, which continues g as a constant.
    stands_still = is_cell_end and tail.density_slope < 0 and not tail.overflows
    return Remainder(tail.doubt_of_standing_still if stands_still else tail.remainder, point=point)


def _sampler(cell: NormalCell, evaluator: Evaluator, origin: Floats, direction: Floats) -> Sampler:
    def sample(distance: Floats) -> Ray:
        # In r²/2 a normal density falls at unit rate, so power laws in x are straight lines.
        r = np.sqrt(2 * distance)
        x, log_weight = cell(origin[:, None] + direction[:, None] * r)
        return Ray(distance, log_weight - np.log(r), evaluator.probe(x), x)

    return sample
