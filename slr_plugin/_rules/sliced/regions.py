"""The directions in which lines cross the breaks of g.

Where g is constant on much of the cell, the rest is explored by Markov chains that keep the
standard normal law (preconditioned Crank-Nicolson). Their mean points into a region, and their
spread tells how wide it is. Known points that lie short of that region start the next search.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._arrays import Floats, Values
from ..._survey.look import FirstLook
from ..._survey.sample import Sample, probe
from ..rule import Task

# Tells which of some points y lie in a set.
Membership = Callable[[Floats], np.ndarray]

# A value that g takes at this share of the nodes is its background.
_BACKGROUND_SHARE = 0.2
_STEPS = 12
# The chains have settled once half as many steps lower |y|² by less than this.
_SETTLED, _MOST_DESCENTS = 1.0, 12
_ACCEPTANCE = 0.35
_MOST_SEARCHES = 16
# A region begins this far before the nearest point of its chains.
_MARGIN = 0.25
# A region is left to the lines of the others if it holds less than this share of the tolerance.
_NEGLIGIBLE = 0.03
# Directions with a larger cosine share their lines.
PARALLEL = 0.95
# Points beyond a plane mostly leave when swung by this angle; of a flank, this share stays.
_SWING, _STAYING = 0.35, 0.85
# While g has shown one value only, points are scattered in rounds of this size, with these spreads.
_ROUND, _SPREADS = 1024, (1.5, 2.0, 3.0, 5.0)


@dataclass(frozen=True)
class Region:
    # A unit vector, and how far along it the region begins.
    direction: Floats
    distance: float
    # Columns y, spread as the standard normal law is within the region. There may be none.
    points: Floats


def chain_count(dimension: int) -> int:
    return min(8 + 4 * dimension, 128)


def search_cost(dimension: int) -> int:
    return 2 * _STEPS * chain_count(dimension)


def find_regions(task: Task, look: FirstLook, allowance: float) -> tuple[list[Region], Floats]:
    """The regions, of which there are none if g looks constant, and the largest |g| seen."""
    y = np.hstack([look.sample.y, look.wide.y])
    values = np.concatenate([look.sample.values, look.wide.values])
    height = np.abs(np.concatenate([look.sample.terms, look.wide.terms])).max(axis=0)
    background = _background(look.sample.values)
    if background is None:
        regions = [Region(_slope(look), 0.0, y[:, :0])]
    else:
        hits = y[:, _differs(values, background)]
        if not hits.size:
            found = _scatter(task, look, background, allowance)
            hits, height = found.y, np.abs(np.vstack([found.terms, height])).max(axis=0)

        def is_hit(y: Floats) -> np.ndarray:
            return _differs(probe(look.cell, task.integrand, y).values, background)

        regions = _explore(is_hit, hits, look.tolerance, task.rng)
    for event in look.rare_events:
        # Chains cannot tell one value from another, so they pass over a rare region of large ones.
        if regions and all(region.direction @ event.direction < PARALLEL for region in regions):
            is_known = any(r.points.size and r.distance > 1 for r in regions)
            if not is_known:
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
    return _unit(slope)


def _unit(vector: Floats) -> Floats:
    vector = vector / np.abs(vector).max() if vector.any() else np.ones_like(vector)
    return vector / np.linalg.norm(vector)


def _scatter(task: Task, look: FirstLook, background: Values, allowance: float) -> Sample:
    """The first points found at which g leaves its background."""
    d = look.cell.dimension
    size = min(_ROUND, task.integrand.block_size(d))
    for _ in range(max(int(min(allowance / 2, 2**17)) // size, 1)):
        y = task.rng.standard_normal((d, size)) * np.resize(_SPREADS, size)
        sample = probe(look.cell, task.integrand, y)
        if (is_hit := _differs(sample.values, background)).any():
            break
    return Sample(y[:, is_hit], sample.values[is_hit], sample.log_weight[is_hit])


def _explore(
    is_hit: Membership, hits: Floats, tolerance: float, rng: np.random.Generator
) -> list[Region]:
    seen: list[Region] = []
    regions: list[Region] = []
    # The more digits the lines are to give, the more it pays to place them well.
    steps = _STEPS * (1 if len(hits) == 2 or tolerance > 3e-3 else 3)

    def is_new(y: Floats) -> np.ndarray:
        beyond = [region.direction @ y > region.distance - _MARGIN for region in seen]
        return ~np.any([np.zeros(y.shape[1], dtype=bool), *beyond], axis=0)

    def is_inside(y: Floats) -> np.ndarray:
        inside = is_new(y)
        if inside.any():
            inside[inside] = is_hit(y[:, inside])
        return inside

    # In two variables the outer rule locates breaks too, so one direction serves all regions.
    while hits.size and len(seen) < (1 if len(hits) == 2 else _MOST_SEARCHES):
        nearest = int(_squares(hits).argmin())
        y, step = _descend(is_inside, hits[:, nearest], rng)
        region = _region_of(y)
        if not regions or _is_apart(is_hit, region, regions, tolerance):
            region = _region_of(np.hstack(_steps(is_inside, y, step, steps, rng)[0]))
            regions.append(region)
        seen.append(region)
        hits = np.delete(hits, nearest, axis=1)
        hits = hits[:, is_new(hits)]
    return regions


def _is_apart(is_hit: Membership, region: Region, known: list[Region], tolerance: float) -> bool:
    """Whether a region matters, and is more than the flank of a known one."""
    share = special.ndtr(-region.distance) / special.ndtr(-min(each.distance for each in known))
    towards = max((each.direction for each in known), key=lambda each: each @ region.direction)
    if share < _NEGLIGIBLE * tolerance or towards @ region.direction > PARALLEL:
        return False
    # Swung about the origin towards the known region, the points of a flank all stay inside.
    y = region.points
    across = np.outer(towards, np.ones(y.shape[1])) - y * (towards @ y) / _squares(y)
    across *= np.sqrt(_squares(y) / _squares(across))
    return bool(is_hit(math.cos(_SWING) * y + math.sin(_SWING) * across).mean() < _STAYING)


def _descend(
    is_inside: Membership, start: Floats, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Chains that have gone from one point to the likeliest part of its region, and their step."""
    y, step = np.tile(start[:, None], chain_count(len(start))), 0.5
    for _ in range(_MOST_DESCENTS):
        states, step = _steps(is_inside, y, step, _STEPS // 2, rng)
        if np.median(_squares(states[-1])) > np.median(_squares(y)) - _SETTLED:
            break
        # The chains are still on their way in, so the foremost take the places of the others.
        y = np.tile(states[-1][:, np.argsort(_squares(states[-1]))[: y.shape[1] // 4]], 4)
    return states[-1], step


def _squares(y: Floats) -> Floats:
    return (y * y).sum(axis=0)


def _steps(
    is_inside: Membership, y: Floats, step: float, count: int, rng: np.random.Generator
) -> tuple[list[Floats], float]:
    """The states after each step, and a step length that gets the right share accepted."""
    states = []
    for _ in range(count):
        # Far out, a region is about 1/distance deep, however wide it is.
        mean = y.mean(axis=1)
        unit, short = _unit(mean), min(step, 1.5 / max(float(np.linalg.norm(mean)), 1))
        noise = rng.standard_normal(y.shape)
        along = math.sqrt(1 - short**2) * (unit @ y) + short * (unit @ noise)
        trial = math.sqrt(1 - step**2) * y + step * noise
        trial += np.outer(unit, along - unit @ trial)
        is_taken = is_inside(trial)
        y = np.where(is_taken, trial, y)
        step = min(step * math.exp(is_taken.mean() - _ACCEPTANCE), 1)
        states.append(y)
    return states, step


def _region_of(points: Floats) -> Region:
    """The direction along which the points differ most from a standard normal sample."""
    mean = points.mean(axis=1)
    direction = _unit(mean)
    if has_shape(points):
        variances, axes = np.linalg.eigh(np.cov(points))
        change = axes * np.abs(variances - 1) @ axes.T
        direction = np.linalg.eigh(np.outer(mean, mean) + change)[1][:, -1]
        direction = direction if direction @ mean >= 0 else -direction
    return Region(direction, float((direction @ points).min()), points)


def has_shape(points: Floats) -> bool:
    """Whether there are enough of them for a covariance, given that they come from chains."""
    return points.shape[1] >= 50 * len(points)
