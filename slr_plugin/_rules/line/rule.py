"""One rule for a whole measure in one variable: a trapezoidal rule on each smooth piece."""

import math

import numpy as np

from ..._arrays import Floats
from ..._evaluation.evaluator import OutOfEvaluations
from ..._measures.lebesgue import Lebesgue
from ..._measures.measure import Measure
from ..._survey.line_plan import plan_line
from ..rule import Estimate, Rule, State, Task
from ..total import excess
from .breaks import is_worth_cutting, split
from .crowding import PLACES, Crowding, log_masses
from .stored import restored, saved
from .trapezoid import FIRST_N, Trapezoid

_MOST_PIECES = 256
# A doubling is not expected to shrink an error that has been falling slowly by more than this.
_GAIN = 4
# Not quite two: a wave that is in step with a rule's nodes is in step with every second one too.
_GROWTH = 1.9
# A last rule is worth laying if it has this many times the nodes of the one before.
_LEAST_GROWTH = 1.25


class LineRule(Rule):
    method = "graded"

    def __init__(self, task: Task, measure: Measure | Lebesgue, parts: list[Trapezoid]) -> None:
        self.task, self.measure = task, measure
        self._take(parts)

    def _take(self, parts: list[Trapezoid]) -> None:
        self.parts = parts
        value = magnitude = cubature = np.zeros(math.prod(self.task.evaluator.shape or ()))
        for part in parts:
            value, magnitude = value + part.estimate, magnitude + part.magnitude
            cubature = cubature + part.cubature
        remainder = sum((part.remainder for part in parts[1:]), parts[0].remainder)
        density_error = 0.0
        if isinstance(self.measure, Measure):
            log_mass = np.logaddexp.reduce([part.log_mass for part in parts])
            density_error = self.measure.line_mass_error(float(log_mass))
        self._owed = self._short_of_min_evals()
        is_short = bool(self._owed)
        self.estimate = Estimate(
            value, magnitude, cubature, 0.0, remainder, density_error, is_short
        )

    def _short_of_min_evals(self) -> list[tuple[Trapezoid, int]]:
        """The parts that are too coarse, with the nodes that they need and the budget allows."""
        evaluator, least = self.task.evaluator, self.task.min_evals
        if not least:
            return []
        needs = zip(self.parts, _nodes_for(self.parts, least), strict=True)
        owed = [(part, n) for part, n in needs if 0 < part.n * part.copies < n]
        share = min(evaluator.room / max(sum(n for _, n in owed), 1), 1)
        owed = [(part, int(share * n)) for part, n in owed]
        is_enough = evaluator.n_evals >= least
        return [(part, n) for part, n in owed if n > part.n * part.copies or not is_enough]

    def forecast(self, target: Floats) -> float:
        is_met = excess(self.estimate.reducible, target) <= 1
        owed = sum(n for _, n in self._owed)
        return float(owed if is_met else owed + sum(2 * part.n for part in self.parts))

    def improve(self, target: Floats) -> None:
        parts = self.parts
        try:
            if owed := self._short_of_min_evals():
                if owed[0][1] <= owed[0][0].n:
                    raise OutOfEvaluations
                owed[0][0].refine(self.task, owed[0][1])
                return
            # While g has shown nothing, the coarsest rule is the likeliest to have missed it.
            worst = max(parts, key=lambda part: (excess(part.cubature, target), -part.n))
            shortfall = excess(self.estimate.reducible, target)
            may_cut = len(parts) < _MOST_PIECES and is_worth_cutting(worst, shortfall)
            if may_cut and (pieces := split(worst, self.task)):
                parts = [part for part in parts if part is not worst] + pieces
            else:
                worst.refine(self.task, self._next_size(worst.n, shortfall))
        finally:
            self._take(parts)

    def _next_size(self, n: int, shortfall: float) -> int:
        """Nearly twice the nodes, or all that are left if one more rule is the last chance."""
        room = self.task.evaluator.room
        if room < _LEAST_GROWTH * n:
            raise OutOfEvaluations
        grown = math.ceil(_GROWTH * n)
        is_last = room < grown or (room < grown * (1 + _LEAST_GROWTH) and shortfall > _GAIN)
        return int(room) if is_last else grown

    def outline(self) -> Floats:
        return np.hstack([part.outline() for part in self.parts])

    def state(self) -> State:
        return {"kind": "lines", "runs": [saved(part) for part in self.parts]}


def _nodes_for(parts: list[Trapezoid], min_evals: int) -> list[int]:
    """The nodes in each part that leave no more than 1/min_evals of the mass between neighbours."""
    if not min_evals or not _has_mass(parts):
        return [math.ceil(min_evals / len(parts))] * len(parts)
    densities = [part.nodes_below(PLACES)[1] for part in parts]
    return np.ceil(min_evals * (_masses(parts) / densities).max(axis=1)).astype(int).tolist()


def _has_mass(parts: list[Trapezoid]) -> bool:
    return all(part.plan.cell.piece.has_mass for part in parts)


def _masses(parts: list[Trapezoid]) -> Floats:
    """For each part, the probability per unit of its length at `PLACES`."""
    logs = np.array([log_masses(part.plan) for part in parts])
    masses = np.exp(logs - logs.max())
    return np.nan_to_num(masses / masses.mean(axis=1).sum())


def start(task: Task, measure: Measure | Lebesgue) -> LineRule:
    """Scan each piece of the measure, and lay a first rule on it."""
    cells = measure.line_cells()
    parts = [Trapezoid(plan_line(cell, task.evaluator), k) for k, cell in enumerate(cells)]
    if task.min_evals and _has_mass(parts):
        for part, masses in zip(parts, task.min_evals * _masses(parts), strict=True):
            if masses.max() > 2 * FIRST_N:
                share = masses.mean() / (masses.mean() + 2 * FIRST_N)
                part.crowding = Crowding.fitted(part.plan, float(share))
    needs = _nodes_for(parts, task.min_evals)
    # Nodes that do not fit into the budget for a first rule are owed.
    fits = task.evaluator.room > sum(needs) + 2 * FIRST_N * len(parts)
    for part, nodes in zip(parts, needs, strict=True):
        part.start(task, nodes if fits else 0)
    return LineRule(task, measure, parts)


def restore(task: Task, measure: Measure | Lebesgue, runs: list[State]) -> LineRule | None:
    """The rule whose `state()` listed these runs, or None if they no longer fit the measure."""
    cells = measure.line_cells()
    if {run["cell"] for run in runs} != set(range(len(cells))):
        return None
    found = [restored(run, cells[run["cell"]]) for run in runs]
    parts = [part for part in found if part is not None]
    return LineRule(task, measure, parts) if len(parts) == len(runs) else None
