"""Start the sliced rule: find the regions, try a few lines across each, and forecast from those."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._arrays import Floats, Values
from ..._survey.pilot import Pilot
from ..lattice.rule import FIRST_COST
from ..rule import Estimate, Rule, Task
from ..total import Total, excess
from .chains import chain_count
from .nested import NestedRule, nested_cost
from .outer import POINTS_A_LINE
from .placement import Placement
from .regions import Region
from .rule import SlicedRule
from .search import Search, search_cost
from .slicer import SPACING, Accuracy, Slicer
from .unmet import uncrossed

# The frames are dense matrices, and a trial takes more lines than there are variables.
_MOST_VARIABLES = 512
# About what a line with one jump takes.
_LINE_COST = 24
# Trial lines locate their breaks to at least so many digits.
_TRIAL_DIGITS = 3
# A lattice of n lines leaves an error of about _SAFETY·spread/n**_ORDER.
_SAFETY, _ORDER = 3, 0.8


def _trial_lines(dimension: int) -> int:
    return 2 * dimension + 8


def least_cost(dimension: int) -> float:
    """That of the trial lines, and a margin: the rule cannot win unless it gets to a first step."""
    if dimension > _MOST_VARIABLES:
        return math.inf
    return search_cost(dimension) + _LINE_COST * (_trial_lines(dimension) + FIRST_COST / 4)


def start(task: Task, pilot: Pilot, target: Floats, allowance: float) -> Rule | None:
    """The sliced rule, or None if g shows no break."""
    if pilot.cell.dimension > _MOST_VARIABLES:
        return None
    search = Search(task, pilot, allowance)
    regions = iter(search)
    if (first := next(regions, None)) is None:
        return None
    plan = _Plan(task, pilot, search, first, regions)
    is_known = first.points.size or any(event.is_jump for event in pilot.rare_events)
    return plan if is_known or plan.has_met_break else None


class _Plan(Rule):
    """Trial lines across the first region, which forecast the rule.

    The first step finds the other regions, and the second builds the rule.
    """

    method = "sliced"

    def __init__(
        self, task: Task, pilot: Pilot, search: Search, first: Region, others: Iterator[Region]
    ) -> None:
        self._task, self._pilot, self._search, self._regions = task, pilot, search, [first]
        height = search.height
        # In two variables the outer rule locates breaks too, so one direction serves all regions.
        self._unsought = others if pilot.cell.dimension > 2 else None
        unseen = height * special.ndtr(-max(first.distance, 0))
        self._guess = np.where(pilot.magnitude > 0, pilot.magnitude, unseen)
        self._rough = Accuracy.of(10 ** -max(pilot.digits, _TRIAL_DIGITS) * self._guess, height)
        self._trial = trial = _best_trial(_slicer(task, pilot, first, [first]), self._rough)
        self._rule: Rule | None = None
        self.has_met_break = not np.isnan(trial.last_break).all()
        # So few lines, across one region, rule out nothing.
        most = np.maximum(trial.magnitude, height)
        self.estimate = Estimate(trial.value, most, most, 0.0, pilot.remainder, is_provisional=True)

    def forecast(self, target: Floats) -> float:
        if self._rule is not None:
            return self._rule.forecast(target)
        if self._pilot.cell.dimension == 2:
            return nested_cost(self._trial.line_cost, self._rough.reach, self._task.min_evals)
        shortfall = min(excess(_SAFETY * self._trial.spread, target), 1e30)
        fewest = max(FIRST_COST * len(self._regions), self._task.min_evals / POINTS_A_LINE)
        return self._trial.line_cost * max(shortfall ** (1 / _ORDER), fewest)

    def improve(self, target: Floats) -> None:
        if self._unsought is not None:
            self._regions, self._unsought = [*self._regions, *self._unsought], None
            return
        if self._rule is None:
            self._rule = self._build()
        else:
            self._rule.improve(target)
        self.estimate = self._rule.estimate

    def outline(self) -> Floats:
        return self._rule.outline() if self._rule else self._trial.slicer.outline(self._rough.reach)

    def _build(self) -> Rule:
        task, pilot, regions, trials = self._task, self._pilot, self._regions, [self._trial]
        if len(regions) > 1 or regions[0].flanks:
            trials = [_best_trial(_slicer(task, pilot, r, regions), self._rough) for r in regions]
        value = np.sum([trial.value for trial in trials], axis=0)
        magnitude = np.sum([trial.magnitude for trial in trials], axis=0)
        magnitude = np.where(magnitude > 0, magnitude, self._guess)
        tolerance = 10 ** -task.digits(value, magnitude) * magnitude / len(trials)
        accuracy = Accuracy.of(tolerance, self._search.height)
        if pilot.cell.dimension == 2:
            return NestedRule(self._trial.slicer, accuracy, pilot.remainder)
        return Total(
            [SlicedRule(t.slicer, accuracy, t.value, t.spread, pilot.remainder) for t in trials]
        )


@dataclass(frozen=True)
class _Trial:
    """Lines at random, spread as their placement says."""

    slicer: Slicer
    z: Floats
    last_break: Floats
    value: Values
    magnitude: Floats
    # The mean deviation of the weighted line integrals.
    spread: Floats
    line_cost: float


def _slicer(task: Task, pilot: Pilot, region: Region, regions: list[Region]) -> Slicer:
    """A point belongs to the region whose plane it is furthest beyond."""
    d, others = pilot.cell.dimension, [each for each in regions if each is not region]
    normals = np.array([region.direction - each.direction for each in others]).reshape(-1, d)
    offsets = np.array([region.distance - each.distance for each in others])
    is_thin = region.points.size and np.std(region.direction @ region.points) < SPACING / 4
    landmarks = region.points[:, -chain_count(d) :] if is_thin else np.zeros((d, 0))
    placement = Placement.of(region)
    if others and region.is_flat and not region.flanks:
        placement = placement.facing(normals)
    slicer = Slicer(task, pilot.cell, placement, normals, offsets, placement.frame.T @ landmarks)
    if d == 2:
        return slicer  # the outer scan reaches as far as the lines do
    return replace(slicer, events=pilot.all_events if regions[0].is_bulk else region.events)


def _best_trial(slicer: Slicer, accuracy: Accuracy) -> _Trial:
    first = _trial(slicer, accuracy)
    if excess(first.spread, accuracy.tolerance) <= 1:
        return first
    placement = slicer.placement.across_break(first.z, first.last_break)
    if placement is None or not slicer.admits(placement):
        return first
    trials = [_trial(slicer.moved(placement), accuracy), first]
    seen = [trial for trial in trials if trial.magnitude.any()]
    return min(seen, key=lambda trial: excess(trial.spread, trial.magnitude), default=first)


def _trial(slicer: Slicer, accuracy: Accuracy) -> _Trial:
    task, placement = slicer.task, slicer.placement
    d, before = len(placement.frame), task.evaluator.n_evals
    v = task.rng.standard_normal((d - 1, _trial_lines(d)))
    z = placement.centre[:, None] + placement.width[:, None] * v
    weights, found = 1 / placement.density_ratio(z), slicer(z, accuracy)
    if (span := np.ptp(found.last_break)) < SPACING / 16:
        bracket = np.array([found.last_break.min() - span / 2, found.last_break.max() + span / 2])
        slicer = replace(slicer, bracket=bracket)
    slicer = replace(slicer, events=uncrossed(slicer, z, found.last_break))
    terms, count = weights[:, None] * found.value, len(weights)
    value, magnitude = terms.mean(axis=0), weights @ found.magnitude / count
    spread = np.abs(terms - value).mean(axis=0)
    return _Trial(
        slicer,
        z,
        found.last_break,
        value,
        magnitude,
        spread,
        (task.evaluator.n_evals - before) / count,
    )
