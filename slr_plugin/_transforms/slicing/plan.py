"""Find the regions, try a few lines across each, and pose the problems of integrating over them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._arrays import Floats, Values
from ..._evaluation.evaluator import Derived
from ..._lattice.vectors import resolve_vector
from ..._measures.maps.composed import standard_cell
from ..._rules.rule import Estimate, Rule, Task
from ..._rules.total import excess
from ..._survey.pilot import Pilot
from ..._survey.planes import unit
from ..._survey.tails import Remainder
from ..split import Problem, Prospect, Split
from .nested import NestedRule, nested_cost
from .regions import Crossing, Search
from .slicer import Accuracy, Slicer

# The frames are dense matrices, and a trial takes more lines than there are variables.
_MOST_VARIABLES = 512
# About what a line with one jump takes, and the lines of a pilot.
_LINE_COST, _PILOT_LINES = 24, 192
# A line's scan meets a small feature at least as often as so many random points would.
_POINTS_A_LINE = 2
# Trial lines locate their breaks to at least so many digits.
_TRIAL_DIGITS, _FIRST_LINES = 3, 4
# A first look for breaks goes down to this share of g.
_FAINT = 1e-7
# n lines leave an error of about _SAFETY·spread/n**_ORDER.
_SAFETY, _ORDER = 3, 0.8
# In three variables, or in a few where the lines all break alike, what is left is likely to suit a
# rule of high order. Then so many lines may do.
_FEW, _HOPED_FOR = 16, 1024
# A break counts as a plane if a plane leaves at most this share of its variance.
_UNEXPLAINED = 0.25
# Another direction is tried if this share of the lines leave the region again.
_EXITS = 0.25
# So many points that no region accounts for are handed to the pilot of each problem.
_LEADS = 16
# A plane runs beside the lines if this much of its unit normal points across them.
_BESIDE = 0.8
# A region so many times likelier than its half-space is no plane.
_CURVED = 10


def _trial_lines(dimension: int) -> int:
    return 2 * dimension + 8


def least_cost(dimension: int) -> float:
    """That of a search and the trial lines, and a margin: it cannot win without a first step."""
    if dimension > _MOST_VARIABLES:
        return math.inf
    return 50 * dimension + _LINE_COST * (_trial_lines(dimension) + _PILOT_LINES / 4)


def start(task: Task, pilot: Pilot, target: Floats, allowance: float) -> Prospect | None:
    """None if g shows no break."""
    # A line would take a staircase for one break.
    if pilot.cell.dimension > _MOST_VARIABLES or pilot.cell.has_steps:
        return None
    search = Search(task, pilot, allowance)
    regions = iter(search)
    if (first := next(regions, None)) is None:
        return None
    slicer = _slicer(task, pilot, first, [])
    if first.point is None and not pilot.has_plateau:
        # A smooth g is dear to integrate along lines, so just a few look for a break first.
        accuracy = Accuracy.of(max(pilot.tolerance / 10, _FAINT) * pilot.magnitude, search.height)
        if np.isnan(slicer(pilot.sample.y[1:, :_FIRST_LINES], accuracy).last_break).all():
            return None
    plan = _Plan(task, pilot, search, first, regions, slicer)
    # So few lines, across one region, rule out nothing.
    value, magnitude = plan.trial.value, np.maximum(plan.trial.magnitude, pilot.magnitude)
    estimate = Estimate(value, magnitude, 2 * magnitude, 0.0, pilot.remainder, is_provisional=True)
    return Prospect("sliced", estimate, plan.forecast, plan.carry_out)


class _Plan:
    """Trial lines across the first region. The others are sought only if it is carried out."""

    def __init__(
        self,
        task: Task,
        pilot: Pilot,
        search: Search,
        first: Crossing,
        others: Iterator[Crossing],
        slicer: Slicer,
    ) -> None:
        self._task, self._pilot, self._search = task, pilot, search
        self._first, self._others = first, others
        self._guess = np.where(pilot.magnitude > 0, pilot.magnitude, first.mass)
        self._rough = Accuracy.of(
            10 ** -max(pilot.digits, _TRIAL_DIGITS) * self._guess, search.height
        )
        self.trial = _best_trial(slicer, first, self._rough)

    def forecast(self, target: Floats) -> float:
        d, trial, least = self._pilot.cell.dimension, self.trial, self._task.min_evals
        if d == 2:
            return nested_cost(trial.line_cost, self._rough.reach, least)
        lines = min(excess(_SAFETY * trial.spread, target), 1e30) ** (1 / _ORDER)
        if d == 3 or (trial.breaks_alike and d <= _FEW):
            lines = min(lines, _HOPED_FOR)
        return trial.line_cost * max(lines, _PILOT_LINES, least / _POINTS_A_LINE)

    def carry_out(self) -> Split | Rule:
        task, pilot, d, trials = self._task, self._pilot, self._pilot.cell.dimension, [self.trial]
        # In two variables the outer rule locates breaks too, so one direction serves all regions.
        regions = [self._first, *(self._others if d > 2 else ())]
        if len(regions) > 1:
            trials = [
                _best_trial(_slicer(task, pilot, r, regions), r, self._rough) for r in regions
            ]
        value = np.sum([trial.value for trial in trials], axis=0)
        magnitude = np.sum([trial.magnitude for trial in trials], axis=0)
        magnitude = np.where(magnitude > 0, magnitude, self._guess)
        tolerance = 10 ** -task.digits(value, magnitude) * magnitude / len(trials)
        accuracy = Accuracy.of(tolerance, self._search.height)
        if d == 2:
            return NestedRule(self.trial.slicer, accuracy, pilot.remainder)
        lines = [_Integrand(trial.slicer, accuracy) for trial in trials]
        vector, least = resolve_vector(task.vector, d - 1), task.min_evals // _POINTS_A_LINE
        leads = self._search.leads
        leads, parts = leads[:, np.argsort((leads * leads).sum(axis=0))[:_LEADS]], []
        leads = np.column_stack([leads, *(event.point for event in pilot.record.hidden_events)])
        # Without a background, no search has accounted for them.
        known = pilot.record.hidden_events + (pilot.record.events or ())
        hidden = [event for event in known if event.is_jump and not self._search.has_background]
        for each, trial in zip(lines, trials, strict=True):
            evaluator = Derived(each, task.evaluator, trial.line_cost)
            outer = replace(task, evaluator=evaluator, vector=vector, min_evals=least)
            across = trial.slicer.frame[:, 1:].T
            # Lines smooth a jump that they cross, but not one that runs beside or around them.
            jumps = [replace(e, direction=across @ e.direction) for e in hidden]
            jumps = [
                e
                for e in jumps
                if np.linalg.norm(e.direction) > _BESIDE or e.multiplicity > _CURVED
            ]
            parts.append(Problem(outer, standard_cell(d - 1), across @ leads, jumps=tuple(jumps)))
        sizes = np.sum([trial.size for trial in trials], axis=0)
        return Split(
            parts,
            Remainder(),
            inexactness=lambda: np.sum([each.unseen for each in lines], axis=0),
            cancellation=np.where(sizes > 0, magnitude / sizes, 1),
            outline=lambda: self.trial.slicer.outline(accuracy.reach),
        )


class _Integrand:
    """The integral along the line at each z. It has no bias, so its error shows as noise."""

    def __init__(self, slicer: Slicer, accuracy: Accuracy) -> None:
        self._slicer, self._accuracy = slicer, accuracy
        self._ordinary = special.chdtri(len(slicer.frame) - 1, 1e-3)
        # Over the lines at ordinary places.
        self._count, self._left_out = 0, np.zeros(len(accuracy.height))

    def __call__(self, z: Floats) -> Values:
        found, is_ordinary = self._slicer(z, self._accuracy), (z * z).sum(axis=0) < self._ordinary
        if excess(is_ordinary @ found.left_out, is_ordinary.sum() * self._accuracy.tolerance) > 0.1:
            self._accuracy = self._accuracy.longer()
            found = self._slicer(z, self._accuracy)
        self._count += is_ordinary.sum()
        self._left_out += is_ordinary @ found.left_out
        return found.value

    @property
    def unseen(self) -> Floats:
        return self._left_out / max(self._count, 1)


@dataclass(frozen=True)
class _Trial:
    """Lines at random."""

    slicer: Slicer
    z: Floats
    last_break: Floats
    value: Values
    magnitude: Floats
    # The mean size of the line integrals, and their mean deviation.
    size: Floats
    spread: Floats
    line_cost: float
    # The share of the lines with any mass that end without.
    exits: float
    # Whether every line breaks, and as often as the others.
    breaks_alike: bool


def _frame(*columns: Floats) -> Floats:
    """Orthogonal, along these directions in turn, and then along the axes in their order."""
    d = len(columns[0])
    given, basis = np.column_stack([*columns, np.eye(d)]), np.empty((d, 0))
    for column in given.T:
        column = column - basis @ (column @ basis)
        if basis.shape[1] < d and (length := np.linalg.norm(column)) > 0.1 / math.sqrt(d):
            basis = np.column_stack([basis, column / length])
    return basis


def _slicer(task: Task, pilot: Pilot, region: Crossing, regions: list[Crossing]) -> Slicer:
    """A point belongs to the region whose plane it is furthest beyond."""
    d, plane = pilot.cell.dimension, region.plane
    others = [each.plane for each in regions if each is not region]
    normals = np.array([plane.direction - each.direction for each in others]).reshape(-1, d)
    offsets = np.array([plane.distance - each.distance for each in others])
    frame = _frame(plane.direction, region.across, normals.T)
    # A scan could step over a thin region, but not over a point that is known to lie in it.
    points = [region.point, *(feature.point for feature in pilot.record.local_features)]
    known = np.array([point for point in points if point is not None]).reshape(-1, d).T
    return Slicer(task, pilot.cell, frame, normals, offsets, frame.T @ known)


def _best_trial(slicer: Slicer, region: Crossing, accuracy: Accuracy) -> _Trial:
    """The lines are turned onto the normal of their break, if a plane explains most of it."""
    first, heading = _trial(slicer, accuracy), region.heading
    # Lines towards the design point of a narrow ridge would leave it again through its side.
    if first.exits > _EXITS and heading is not None and (slicer.normals @ heading > 0.01).all():
        along = _trial(slicer.turned(_frame(heading, slicer.frame)), accuracy)
        if along.magnitude.any() and along.exits < first.exits / 2:
            return along
    z, t = first.z[:, ~np.isnan(first.last_break)], first.last_break[~np.isnan(first.last_break)]
    spare = len(t) - len(z) - 1
    if excess(first.spread, accuracy.tolerance) <= 1 or spare < 4:
        return first
    design = np.column_stack([np.ones(len(t)), z.T])
    fit = np.linalg.lstsq(design, t)[0]
    normal = slicer.frame @ unit(np.append(1, -fit[1:]))
    is_plane = ((t - design @ fit) ** 2).sum() / spare < _UNEXPLAINED * t.var(ddof=1)
    if not is_plane or (slicer.normals @ normal < 0.01).any():
        return first
    second = _trial(slicer.turned(_frame(normal, slicer.frame[:, 1:])), accuracy)
    is_better = excess(second.spread, second.magnitude) < excess(first.spread, first.magnitude)
    return second if is_better and second.magnitude.any() else first


def _trial(slicer: Slicer, accuracy: Accuracy) -> _Trial:
    evaluator, d = slicer.task.evaluator, len(slicer.frame)
    before, z = evaluator.n_evals, slicer.task.rng.standard_normal((d - 1, _trial_lines(d)))
    found = slicer(z, accuracy)
    value, cost = found.value.mean(axis=0), (evaluator.n_evals - before) / z.shape[1]
    size, spread = (np.abs(found.value - centre).mean(axis=0) for centre in (0, value))
    has_mass, magnitude = found.magnitude.any(axis=1), found.magnitude.mean(axis=0)
    exits = np.sum(has_mass & ~found.left_out.any(axis=1)) / max(has_mass.sum(), 1)
    is_alike = bool(0 < found.breaks.min() == found.breaks.max())
    sizes = magnitude, size, spread
    return _Trial(slicer, z, found.last_break, value, *sizes, cost, exits, is_alike)
