"""Find the regions, try a few lines across each, and pose the problems of integrating over them."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from ..._arrays import Floats, Values
from ..._evaluation.evaluator import Derived
from ..._lattice.vectors import resolve_vector
from ..._measures.maps.composed import standard_cell
from ..._rules.rule import Estimate, Rule, Task
from ..._rules.total import excess
from ..._survey.pilot import Pilot
from ..._survey.tails import Remainder
from ..split import Problem, Prospect, Split
from .nested import NestedRule, nested_cost
from .regions import Crossing, Search
from .slicer import SPACING, Accuracy, Slicer, frame_along
from .trial import Trial, best_trial, trial_lines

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
# So many points that no region accounts for are handed to the pilot of each problem.
_LEADS = 16
# A plane runs beside the lines if this much of its unit normal points across them.
_BESIDE = 0.8
# A region so many times likelier than its half-space is no plane.
_CURVED = 10
# A random point that hits adds about twice the jump. This is that, times three deviations squared.
_HIT = 18
# Scans that step over short pieces are made up to so many times finer.
_FINEST = 8


def least_cost(dimension: int) -> float:
    """That of a search and the trial lines, and a margin: it cannot win without a first step."""
    if dimension > _MOST_VARIABLES:
        return math.inf
    return 50 * dimension + _LINE_COST * (trial_lines(dimension) + _PILOT_LINES / 4)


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
    guess = np.where(pilot.magnitude > 0, pilot.magnitude, first.mass)
    rough = Accuracy.of(10 ** -max(pilot.digits, _TRIAL_DIGITS) * guess, search.height)
    trial = best_trial(slicer, first, rough)

    def carry_out() -> Split | Rule:
        """Only now are the other regions sought. In two variables one direction serves them all."""
        found, trials = [first, *(regions if pilot.cell.dimension > 2 else ())], [trial]
        if len(found) > 1:
            trials = [best_trial(_slicer(task, pilot, each, found), each, rough) for each in found]
        value = np.sum([each.value for each in trials], axis=0)
        magnitude = np.sum([each.magnitude for each in trials], axis=0)
        magnitude = np.where(magnitude > 0, magnitude, guess)
        tolerance = 10 ** -task.digits(value, magnitude) * magnitude / len(trials)
        accuracy = Accuracy.of(tolerance, search.height)
        if pilot.cell.dimension == 2:
            return NestedRule(trial.slicer, accuracy, pilot.remainder)
        integrands = [_Integrand(each.slicer, accuracy) for each in trials]
        sizes = np.sum([np.abs(each.lines.value).mean(axis=0) for each in trials], axis=0)
        return Split(
            [_problem(*each, pilot, search) for each in zip(integrands, trials, strict=True)],
            Remainder(),
            inexactness=lambda: np.sum([each.unseen for each in integrands], axis=0),
            cancellation=np.where(sizes > 0, magnitude / sizes, 1),
            outline=lambda: trial.slicer.outline(accuracy.reach),
        )

    # So few lines, across one region, rule out nothing.
    size = np.maximum(trial.magnitude, pilot.magnitude)
    size = size if size.any() else guess
    estimate = Estimate(trial.value, size, 2 * size, 0.0, pilot.remainder, is_provisional=True)
    return Prospect("sliced", estimate, partial(_forecast, trial, rough.reach), carry_out)


def _forecast(trial: Trial, reach: float, target: Floats) -> float:
    d, least, breaks = len(trial.slicer.frame), trial.slicer.task.min_evals, trial.lines.breaks
    if d == 2:
        return nested_cost(trial.line_cost, reach, least)
    lines = min(excess(_SAFETY * trial.spread, target), 1e30) ** (1 / _ORDER)
    if d == 3 or (d <= _FEW and 0 < breaks.min() == breaks.max()):
        lines = min(lines, _HOPED_FOR)
    return trial.line_cost * max(lines, _PILOT_LINES, least / _POINTS_A_LINE)


def _problem(integrand: "_Integrand", trial: Trial, pilot: Pilot, search: Search) -> Problem:
    """The integral over the lines, with what is known of g beside them."""
    task, across, record = trial.slicer.task, trial.slicer.frame[:, 1:].T, pilot.record
    evaluator = Derived(integrand, task.evaluator, trial.line_cost)
    vector, least = resolve_vector(task.vector, len(across)), task.min_evals // _POINTS_A_LINE
    leads = search.leads[:, np.argsort((search.leads**2).sum(axis=0))[:_LEADS]]
    leads = np.column_stack([leads, *(event.point for event in record.hidden_events)])
    # With a background, the search has accounted for them.
    known = () if search.has_background else record.hidden_events + (record.events or ())
    jumps = [replace(e, direction=across @ e.direction) for e in known if e.is_jump]
    # Lines smooth a jump that they cross, but not one that runs beside or around them.
    jumps = [e for e in jumps if np.linalg.norm(e.direction) > _BESIDE or e.multiplicity > _CURVED]
    outer = replace(task, evaluator=evaluator, vector=vector, min_evals=least)
    return Problem(outer, standard_cell(len(across)), across @ leads, jumps=tuple(jumps))


class _Integrand:
    """The integral along the line at each z. It has no bias, so its error shows as noise."""

    def __init__(self, slicer: Slicer, accuracy: Accuracy) -> None:
        self._slicer, self._accuracy = slicer, accuracy
        self._ordinary = special.chdtri(len(slicer.frame) - 1, 1e-3)
        # Over the lines at ordinary places.
        self._count, (self._left_out, self._overlooked) = 0, np.zeros((2, len(accuracy.height)))

    def __call__(self, z: Floats) -> Values:
        found, is_ordinary = self._slicer(z, self._accuracy), (z * z).sum(axis=0) < self._ordinary
        if excess(is_ordinary @ found.left_out, is_ordinary.sum() * self._accuracy.tolerance) > 0.1:
            self._accuracy = self._accuracy.longer()
            found = self._slicer(z, self._accuracy)
        self._count += is_ordinary.sum()
        self._left_out += is_ordinary @ found.left_out
        self._overlooked += is_ordinary @ found.overlooked
        if excess(self.unseen, self._accuracy.tolerance) > 0.25 and self._overlooked.any():
            spacing = max(self._accuracy.spacing / 2, SPACING / _FINEST)
            self._accuracy = replace(self._accuracy, spacing=spacing)
        return found.value

    @property
    def unseen(self) -> Floats:
        """Random points make up for what the scans step over, but only by rare hits."""
        count = max(self._count, 1)
        overlooked = self._overlooked / count
        noise = np.sqrt(overlooked * _HIT * self._accuracy.height / count)
        return np.minimum(overlooked, noise) + self._left_out / count


def _slicer(task: Task, pilot: Pilot, region: Crossing, regions: list[Crossing]) -> Slicer:
    """A point belongs to the region whose plane it is furthest beyond."""
    d, plane = pilot.cell.dimension, region.plane
    others = [each.plane for each in regions if each is not region]
    normals = np.array([plane.direction - each.direction for each in others]).reshape(-1, d)
    offsets = np.array([plane.distance - each.distance for each in others])
    frame = frame_along(plane.direction, region.across, normals.T)
    # A scan could step over a thin region, but not over a point that is known to lie in it.
    points = [region.landmark, *(feature.point for feature in pilot.record.local_features)]
    known = np.array([point for point in points if point is not None]).reshape(-1, d).T
    return Slicer(task, pilot.cell, frame, normals, offsets, frame.T @ known)
