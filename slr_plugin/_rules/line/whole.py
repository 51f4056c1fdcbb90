"""One rule for a whole measure in one variable: a trapezoidal rule on each smooth piece."""

import math

import numpy as np

from ..._arrays import Floats
from ..._evaluation.integrand import OutOfEvaluations
from ..._measures.lebesgue import Lebesgue
from ..._measures.measure import Measure
from ..._survey.line_scan import plan_line
from ..._survey.tails import Remainder
from ..rule import Estimate, Rule, State, Task
from ..total import excess
from .breaks import split
from .rule import LineRun
from .stored import restored, saved

_MOST_PIECES = 256


class LineRule(Rule):
    method = "graded"

    def __init__(self, task: Task, measure: Measure | Lebesgue, runs: list[LineRun]) -> None:
        self.task, self.measure, self.runs = task, measure, runs
        self._add_up()

    def _add_up(self) -> None:
        value = magnitude = cubature = np.zeros(math.prod(self.task.integrand.shape or ()))
        remainder = Remainder()
        for run in self.runs:
            value, magnitude = value + run.estimate, magnitude + run.magnitude
            cubature = cubature + run.cubature
            remainder.add(run.beyond)
        density_error = 0.0
        if isinstance(self.measure, Measure):
            log_mass = np.logaddexp.reduce([run.log_mass for run in self.runs])
            density_error = self.measure.line_mass_error(float(log_mass))
        self.estimate = Estimate(value, magnitude, cubature, 0.0, remainder, density_error)

    def forecast(self, target: Floats) -> float:
        is_met = excess(self.estimate.reducible, target) <= 1
        return 0.0 if is_met else float(sum(2 * run.n for run in self.runs))

    def improve(self, target: Floats) -> None:
        task = self.task
        if not self.runs:
            raise OutOfEvaluations
        # While g has shown nothing, the coarsest rule is the likeliest to have missed it.
        run = max(self.runs, key=lambda run: (excess(run.cubature, target), -run.n))
        parts = []
        if run.rough_spots and len(self.runs) < _MOST_PIECES:
            parts = split(run, task.integrand, task.rng, task.has_density)
        if parts:
            self.runs = [each for each in self.runs if each is not run] + parts
        elif 2 * run.n > task.integrand.room:
            raise OutOfEvaluations
        else:
            run.refine(task.integrand, task.rng, 1.0)
        self._add_up()

    def outline(self) -> Floats:
        return np.hstack([run.outline() for run in self.runs] or [np.empty((1, 0))])

    def state(self) -> State:
        return {"kind": "lines", "runs": [saved(run) for run in self.runs]}


def start(task: Task, measure: Measure | Lebesgue) -> LineRule:
    """Scan each piece of the measure, and lay a first rule on it."""
    plans = [plan_line(cell, task.integrand, task.has_density) for cell in measure.line_cells()]
    runs = [LineRun(plan, origin=k, beyond=plan.beyond) for k, plan in enumerate(plans)]
    for run in runs:
        if not run.beyond.all_diverge:
            run.start(task.integrand, task.rng)
    return LineRule(task, measure, runs)


def restore(task: Task, measure: Measure | Lebesgue, runs: list[State]) -> LineRule | None:
    """The rule whose `state()` listed these runs, or None if they no longer fit the measure."""
    cells = measure.line_cells()
    if any(run["kind"] != "line" for run in runs):
        return None
    if {run["cell"] for run in runs} != set(range(len(cells))):
        return None
    found = [restored(run, cells[run["cell"]]) for run in runs]
    fitting = [run for run in found if run is not None]
    return LineRule(task, measure, fitting) if len(fitting) == len(runs) else None
