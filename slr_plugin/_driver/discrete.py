"""Sum over discrete variables where that pays, so that the rules on the others keep their order."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import EPS, Floats
from .._decay import PolynomialDecay
from .._evaluation.evaluator import Evaluator, OutOfEvaluations
from .._measures.discrete.cases import Cases
from .._measures.measure import Measure
from .._rules.rule import Rule, Task
from .._rules.sums.exact import ExactSum
from .._rules.sums.scan import Summand, scan
from .._rules.sums.series import Series
from .._rules.total import Total, excess
from .._survey.tails import Remainder
from .request import Request

# Starts the rules that take a discrete variable for a step function.
Ordinary = Callable[[Request, Task], Rule | None]

# About the fewest evaluations that a rule takes on one case, or on a tail.
_CASE_COST = 400
# Summing is not weighed against the lattice if it takes no more evaluations than this.
_CHEAP = 5 * _CASE_COST
# A series of more values than this is scanned first, in case g fails far out.
_SHORT = 32
_MOST_CASES = 2048
# Each step adds up all parts of a `Total`, so that many parts are better held in groups.
_GROUP = 32


def start(request: Request, task: Task, ordinary: Ordinary) -> Rule | None:
    measure = request.measure
    if measure.cases:
        return Total(_started(request, task, measure.cases, ordinary))
    if not (isinstance(measure, Measure) and measure.is_discrete):
        return ordinary(request, task)
    cases, room = Cases.all(measure), task.evaluator.room
    if measure.dimension == 1:
        atoms, log_weight = measure.atoms[0], measure.marginals[0][0].log_weight
        if atoms.count <= min(_SHORT if atoms.values is None else math.inf, room):
            return ExactSum(task, cases)
        terms = Summand(atoms, log_weight, measure.place, task.evaluator)
        return Series(task, terms, measure.points)
    summed = partial(_summed, request, task, ordinary)
    if _cost(cases) <= min(_CHEAP, room / 2):
        return summed(cases)
    rule = ordinary(request, task)
    return rule and _Branching(rule, measure, task.evaluator, summed)


def _cost(cases: Cases) -> float:
    if cases.is_all_discrete:
        return cases.count + cases.n_tails * _CASE_COST
    return (cases.count + cases.n_tails) * _CASE_COST if cases.count <= _MOST_CASES else math.inf


def _started(
    request: Request, task: Task, measures: Sequence[Measure], ordinary: Ordinary
) -> list[Rule]:
    """A rule on each part of the request's measure, which owes its share of `min_evals`."""
    rules = []
    for measure in measures:
        part = Request(measure, request.settings)
        share = math.exp(_log_mass(part) - _log_mass(request)) if task.min_evals else 0
        owed = math.ceil(task.min_evals * min(share, 1))
        rules.append(start(part, replace(task, vector=part.vector, min_evals=owed), ordinary))
    return [rule for rule in rules if rule is not None]


def _summed(request: Request, task: Task, ordinary: Ordinary, cases: Cases) -> Rule:
    parts: list[Rule] = [ExactSum(task, cases)] if cases.is_all_discrete else []
    parts += _started(request, task, [*([] if parts else cases.given()), *cases.tails()], ordinary)
    if len(parts) > _GROUP:
        parts = [Total(parts[k : k + _GROUP]) for k in range(0, len(parts), _GROUP)]
    return Total(parts)


def _log_mass(request: Request) -> float:
    return float(np.logaddexp.reduce([cell.log_mass for cell in request.normal_cells()]))


def _divergence(measure: Measure, evaluator: Evaluator) -> Remainder:
    """Follow each power tail with the other variables at a typical point, as no lattice does."""

    def place(j: int, x: Floats) -> Floats:
        typical = [each(np.array([0.3]))[0] for each in measure.normal_cells[0].coordinates]
        return measure.place(np.array(np.broadcast_arrays(*typical[:j], x[0], *typical[j + 1 :])))

    found = Remainder()
    for j, atoms in measure.atoms.items():
        if isinstance(atoms.decay, PolynomialDecay):
            sides, scale = scan(Summand(atoms, 0.0, partial(place, j), evaluator))
            for tail in (side.beyond(scale)[1] for side in sides):
                found += Remainder(0.0, tail.divergent, tail.point)
    return found


class _Branching(Rule):
    """The lattice on step functions, until it forecasts more than the sum over the cases takes."""

    def __init__(
        self, rule: Rule, measure: Measure, evaluator: Evaluator, summed: Callable[[Cases], Rule]
    ) -> None:
        self._measure, self._evaluator, self._summed = measure, evaluator, summed
        self._lattice, self._first_error = rule, rule.estimate.reducible
        self._tails, self._spent = _divergence(measure, evaluator), 0
        self._take(rule)

    def _take(self, rule: Rule) -> None:
        self._rule, self.method = rule, rule.method
        self.estimate = replace(rule.estimate, remainder=self._tails + rule.estimate.remainder)

    def forecast(self, target: Floats) -> float:
        return self._rule.forecast(target)

    def improve(self, target: Floats) -> None:
        before = self._evaluator.n_evals
        try:
            if (cases := self._affordable(target)) is None:
                self._rule.improve(target)
            elif not self._steps_for_less(_cost(cases), target):
                self._rule = self._summed(cases)
        finally:
            self._spent += self._evaluator.n_evals - before
            self._take(self._rule)

    def _steps_for_less(self, cost: float, target: Floats) -> bool:
        """Take a step on the lattice, unless that would come dearer than this cost."""
        if max(self._rule.forecast(target), self._spent) < cost:
            with suppress(OutOfEvaluations), self._evaluator.capped(cost - self._spent):
                self._rule.improve(target)
                return True
        return False

    def _affordable(self, target: Floats) -> Cases | None:
        short = excess(self.estimate.reducible, target)
        if self._rule is not self._lattice or short <= 1:
            return None
        # The tails go on the lattice, whose first nodes should then be enough for them.
        gain = max(excess(self._first_error, target), short)
        share = max(1 / (100 * gain * len(self._measure.atoms)), EPS / 100)
        cases = Cases.leaving(self._measure, share)
        return cases if _cost(cases) < self._evaluator.room / 2 else None

    def outline(self) -> Floats:
        return self._rule.outline()

    def diagnose(self) -> Remainder:
        return self._rule.diagnose()
