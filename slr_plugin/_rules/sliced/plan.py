"""Choose the directions of the lines and where they go, from a few trial lines."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats, Values
from ..._scaling import MILD_STRETCH, Graded, stretch_for
from ..._survey.look import FirstLook
from ..._survey.sample import log_normal_density
from ..lattice.rule import FIRST_COST
from ..rule import Rule, Task
from ..total import Total, excess
from .chains import chain_count, have_mixed
from .nested import PIECE_SHARE, start_nested
from .regions import PARALLEL, Region, find_regions, search_cost
from .rule import Outer, SlicedRule
from .slicer import Accuracy, Slicer, Slices

# The frames are dense matrices, and a trial takes more lines than there are variables.
_MOST_VARIABLES = 512
# About what a line with one jump takes, and the lines of one nested pass.
_LINE_COST, _NESTED_LINES = 24, 200
# Trial lines locate their breaks to at least so many digits.
_TRIAL_DIGITS = 4
# A region is narrow along an axis if its standard deviation there is below this.
_NARROW = 0.55
# Below this, the axis is worth the lattice's best component.
_LEADING = 0.85
# Lines are never spread more widely than the probes of the first look.
_WIDEST = 3.0
# Nor so widely that fewer than one in so many counts for the bulk.
_MOST_LOSS = 6


@dataclass(frozen=True)
class _Trial:
    """Lines at random, spread as their region is."""

    slicer: Slicer
    centre: Floats
    width: Floats
    z: Floats
    weights: Floats
    found: Slices

    @property
    def value(self) -> Values:
        return self.weights @ self.found.value

    @property
    def magnitude(self) -> Floats:
        return self.weights @ self.found.magnitude

    @property
    def spread(self) -> Floats:
        terms = self.found.value * self.weights[:, None] * len(self.weights)
        return np.abs(terms - self.value).mean(axis=0)


def _trial_lines(dimension: int) -> int:
    return 2 * dimension + 8


def least_cost(dimension: int) -> float:
    if dimension > _MOST_VARIABLES:
        return math.inf
    lines = _NESTED_LINES if dimension == 2 else FIRST_COST
    return search_cost(dimension) + _LINE_COST * (_trial_lines(dimension) + lines)


def start(task: Task, look: FirstLook, target: Floats, allowance: float) -> Rule | None:
    """The sliced rule, or None if g shows no break."""
    d = look.cell.dimension
    if d > _MOST_VARIABLES:
        return None
    regions, height = find_regions(task, look, allowance)
    if not regions:
        return None
    nearest = min(region.distance for region in regions)
    guess = np.where(look.magnitude > 0, look.magnitude, height * math.exp(-(nearest**2) / 2) / 100)
    accuracy = _accuracy(10 ** -max(look.digits, _TRIAL_DIGITS) * guess, guess, height)
    regions = regions[:1] if d == 2 else regions
    trials = [_trial(task, look, regions, k, accuracy) for k in range(len(regions))]
    if all(np.isnan(trial.found.last_break).all() for trial in trials):
        return None
    turned = [_across_break(*pair) for pair in zip(regions, trials, strict=True)]
    directions = np.array([region.direction for region in turned])
    are_apart = (np.triu(directions @ directions.T, 1) < PARALLEL).all()
    if are_apart and any(new is not old for new, old in zip(turned, regions, strict=True)):
        again = [_trial(task, look, turned, k, accuracy) for k in range(len(regions))]
        trials = min(again, trials, key=lambda each: sum(excess(t.spread, guess) for t in each))

    value = np.sum([trial.value for trial in trials], axis=0)
    magnitude = np.sum([trial.magnitude for trial in trials], axis=0)
    magnitude = np.where(magnitude > 0, magnitude, guess)
    tolerance = 10 ** -task.digits(value, magnitude) * magnitude / len(trials)
    if d == 2:
        accuracy = _accuracy(PIECE_SHARE * tolerance, magnitude, height)
        return start_nested(trials[0].slicer, accuracy, look.remainder, allowance)
    accuracy = _accuracy(tolerance, magnitude, height)
    return Total(
        [SlicedRule(t.slicer, _outer(task, t, tolerance), accuracy, look.remainder) for t in trials]
    )


def _accuracy(tolerance: Floats, magnitude: Floats, height: Floats) -> Accuracy:
    """An output that has been zero throughout asks for nothing."""
    return Accuracy.of(np.where(magnitude > 0, tolerance, np.inf), height)


def _trial(
    task: Task, look: FirstLook, regions: list[Region], index: int, accuracy: Accuracy
) -> _Trial:
    region, d = regions[index], look.cell.dimension
    frame, centre, width = _frame(region)
    walls = np.zeros((len(regions) - 1, d))
    for wall, other in zip(walls, regions[:index] + regions[index + 1 :], strict=True):
        cosine, *across = other.direction @ frame
        wall[:] = np.array([region.distance - other.distance, *across]) / (1 - cosine)
    slicer = Slicer(task, look.cell, frame, walls)
    if region.points.size and np.std(region.direction @ region.points) < accuracy.spacing / 4:
        slicer.remember((frame.T @ region.points)[:, -chain_count(d) :])
    v = task.rng.standard_normal((d - 1, _trial_lines(d)))
    z = centre[:, None] + width[:, None] * v
    weights = np.exp(log_normal_density(z) - log_normal_density(v)) * width.prod() / v.shape[1]
    return _Trial(slicer, centre, width, z, weights, slicer(z, accuracy))


def _frame(region: Region) -> tuple[Floats, Floats, Floats]:
    """Orthonormal axes that begin with the direction, and where the region lies along the others."""
    direction, d = region.direction, len(region.direction)
    # A mirror that swaps it with the nearest axis leaves the other axes nearly as they are.
    nearest = int(np.abs(direction).argmax())
    mirror = direction + math.copysign(1, direction[nearest]) * np.eye(d)[nearest]
    others = np.delete(np.eye(d) - 2 * np.outer(mirror, mirror) / (mirror @ mirror), nearest, 1)
    centre, width = np.zeros(d - 1), np.ones(d - 1)
    if region.has_shape:
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(others.T @ region.points)))
        if variances[0] < _LEADING**2:
            others = others @ axes
            is_narrow = (variances < _NARROW**2) & have_mixed(others.T @ region.points)
            width = np.where(is_narrow, np.sqrt(variances.clip(1e-6)), 1)
            centre = np.where(width < 1, others.T @ region.points.mean(axis=1), 0)
    return np.column_stack([direction, others]), centre, width


def _across_break(region: Region, trial: _Trial) -> Region:
    """Turn onto the normal of the break, if a plane explains most of how it moves."""
    has_break = ~np.isnan(trial.found.last_break)
    t, z = trial.found.last_break[has_break], trial.z[:, has_break]
    spare = len(t) - len(z) - 1
    if spare < 4:
        return region
    design = np.column_stack([np.ones(len(t)), z.T])
    fit = np.linalg.lstsq(design, t)[0]
    if ((t - design @ fit) ** 2).sum() / spare >= t.var(ddof=1) / 4:
        return region
    normal = trial.slicer.frame @ np.append(1, -fit[1:])
    length = float(np.linalg.norm(normal))
    return replace(region, direction=normal / length, distance=fit[0] / length)


def _outer(task: Task, trial: _Trial, tolerance: Floats) -> Outer:
    width, d = trial.width, len(trial.width)
    narrow = int(np.flatnonzero(width < 1).max(initial=-1)) + 1
    digits = math.log10(max(excess(trial.spread, tolerance), 1))
    stretch = stretch_for(d, digits, task.smoothness)
    if narrow:
        graded = d if stretch > 1 else narrow
        return Outer(
            Graded(trial.centre, width, max(stretch, MILD_STRETCH), graded), 0 * trial.value
        )
    # Lines that agree leave room to look further out, where a rare region could hide. A stretch s
    # multiplies the variance by (s² / sqrt(2s² - 1))**d.
    wide = np.linspace(1, _WIDEST, 11)
    loss = (wide**2 / np.sqrt(2 * wide**2 - 1)) ** d
    is_affordable = (loss < _MOST_LOSS) & (10**digits * np.sqrt(loss / FIRST_COST) < 0.5)
    stretch = max(stretch, wide[is_affordable].max(initial=1))
    return Outer(Graded.standard(d, stretch), trial.value)
