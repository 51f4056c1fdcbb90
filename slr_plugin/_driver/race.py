"""Several rules on one cell, seen as one. Each step goes to the rule that promises most.

The plain lattice runs first. Another rule gets a trial only when it could save several times what
the trial costs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._evaluation.integrand import OutOfEvaluations
from .._measures.cells import NormalCell
from .._rules.lattice.plain import first_look
from .._rules.lattice.rule import FIRST_COST
from .._rules.rule import Rule, State, Stuck, Task
from .._rules.total import excess
from .._survey.look import FirstLook
from .._survey.tails import Remainder

# Rules that do not lead may take this share of what the leader is expected to cost in all.
_TRIAL_SHARE = 1 / 4
# A small rule's forecast is rough, so until it has this many evaluations it takes a step whenever
# the leader has had so many times more.
_SETTLED, _RIVAL_RATIO = 2**12, 16
# Two estimates conflict if they differ by this many times the sum of their errors.
_CONFLICT = 1.5


@dataclass(frozen=True)
class Candidate:
    """A kind of rule that may be tried."""

    # The value of `method` that names it.
    method: str
    # Takes a target and an allowance of evaluations, and returns None if g does not suit it.
    start: Callable[[Task, FirstLook, Floats, float], Rule | None]
    # The fewest evaluations that a trial takes, by dimension.
    least_cost: Callable[[int], float]


@dataclass(eq=False)
class _Entry:
    rule: Rule
    # Evaluations in this run, and those that went to starting it as a trial and to its steps.
    spent: int = 0
    stuck: Exception | None = None


class Race(Rule):
    """`favourite` is tried whatever it costs, and leads until it gives up."""

    def __init__(
        self,
        task: Task,
        cell: NormalCell,
        candidates: Sequence[Candidate],
        favourite: Candidate | None = None,
        resumed: Rule | None = None,
    ) -> None:
        self._task, self._cell, self._favourite = task, cell, favourite
        self._waiting = [each for each in candidates if each is not favourite]
        self._entries = [] if resumed is None else [_Entry(resumed)]
        self._look: FirstLook | None = None
        self._favoured: _Entry | None = None
        self._spent = 0
        if resumed is None:
            self._first_look()
        self._choose(np.ones(1))

    def forecast(self, target: Floats) -> float:
        return min(self._forecasts(target).values(), default=math.inf)

    def improve(self, target: Floats) -> None:
        try:
            self._step(target)
        finally:
            self._choose(target)

    def outline(self) -> Floats:
        return self._best.rule.outline()

    def state(self) -> State | None:
        states = (entry.rule.state() for entry in (self._best, *self._entries))
        return next((state for state in states if state is not None), None)

    def diagnose(self) -> Remainder:
        return self._best.rule.diagnose()

    def _step(self, target: Floats) -> None:
        if self._favourite is not None:
            favourite, self._favourite = self._favourite, None
            self._favoured = self._try(favourite, target, self._task.integrand.room / 2)
        elif self._entries[0].rule.estimate.is_provisional:
            self._advance(self._entries[0], target)  # `min_evals` comes before any choice
        elif (rival := self._in_conflict()) is not None and rival.stuck is None:
            self._advance(min(rival, self._best, key=lambda entry: entry.spent), target)
        else:
            self._trial_or_lead(target)

    def _trial_or_lead(self, target: Floats) -> None:
        forecasts, room = self._forecasts(target), self._task.integrand.room
        if self._favoured is not None and forecasts.get(self._favoured, math.inf) < math.inf:
            return self._advance(self._favoured, target)
        leader = min(forecasts, key=forecasts.__getitem__, default=self._best)
        ahead = min(forecasts.get(leader, math.inf), room)
        allowance = _TRIAL_SHARE * (leader.spent + ahead) - (self._spent - leader.spent)
        for candidate in self._waiting:
            if candidate.least_cost(self._cell.dimension) <= min(allowance, ahead / 2):
                self._waiting.remove(candidate)
                self._try(candidate, target, min(allowance, ahead / 2))
                return None
        for entry, forecast in forecasts.items():
            is_due = _RIVAL_RATIO * (entry.spent + FIRST_COST) <= leader.spent
            if is_due and entry.spent < _SETTLED and forecast < math.inf:
                return self._advance(entry, target)
        if leader.stuck is not None:
            raise leader.stuck
        if ahead == room and self._best in forecasts and math.isinf(forecasts[leader]):
            leader = self._best
        return self._advance(leader, target)

    def _forecasts(self, target: Floats) -> dict[_Entry, float]:
        running = (entry for entry in self._credible() if entry.stuck is None)
        return {entry: entry.rule.forecast(target) for entry in running}

    def _first_look(self) -> FirstLook:
        if self._look is None:
            plain, self._look = first_look(self._task, self._cell)
            self._entries.append(_Entry(plain))
            if self._look.is_constant:
                self._waiting = []  # any rule would confirm a constant, and miss the rest of g
        return self._look

    def _try(self, candidate: Candidate, target: Floats, allowance: float) -> _Entry | None:
        integrand, before = self._task.integrand, self._task.integrand.n_evals
        try:
            look, before = self._first_look(), integrand.n_evals
            rule = candidate.start(self._task, look, target, allowance)
        except Exception as error:
            if not self._is_obstacle(error):
                raise
            rule = None
        self._spent += integrand.n_evals - before
        if rule is None:
            return None
        self._entries.append(_Entry(rule, integrand.n_evals - before))
        return self._entries[-1]

    def _advance(self, entry: _Entry, target: Floats) -> None:
        before = self._task.integrand.n_evals
        try:
            entry.rule.improve(target)
        except Exception as obstacle:
            is_fault = entry is self._entries[0] and obstacle is self._task.integrand.raised
            if is_fault or entry.stuck is not None or not self._is_obstacle(obstacle):
                raise
            entry.stuck = obstacle
            # Another rule may go on from here, but not with the crumbs of the budget.
            if isinstance(obstacle, OutOfEvaluations) and entry is self._best:
                raise
        finally:
            cost = self._task.integrand.n_evals - before
            entry.spent, self._spent = entry.spent + cost, self._spent + cost

    def _is_obstacle(self, error: Exception) -> bool:
        """Other rules reach further out than the plain lattice, perhaps past the domain of g."""
        return isinstance(error, OutOfEvaluations | Stuck) or error is self._task.integrand.raised

    def _credible(self) -> list[_Entry]:
        """Leave out the rules that have plainly missed most of the mass that another has found."""
        each = [entry.rule.estimate for entry in self._entries]
        sure = [e.magnitude - e.reducible for e in each if not e.is_provisional]
        found = np.fmax.reduce(sure) if sure else 0
        kept = [
            entry
            for entry, estimate in zip(self._entries, each, strict=True)
            if not (estimate.magnitude < found / 2)[self._counts].any()
        ]
        return kept or self._entries

    def _gap(self, entry: _Entry) -> Floats:
        """How far its estimate is from the best one, where their errors do not explain that."""
        ours, theirs = self._best.rule.estimate, entry.rule.estimate
        gap = np.abs(ours.value - theirs.value)
        return np.where(self._counts & (gap > _CONFLICT * (ours.error + theirs.error)), gap, 0)

    def _in_conflict(self) -> _Entry | None:
        others = (e for e in self._credible() if not e.rule.estimate.is_provisional)
        return next((entry for entry in others if self._gap(entry).any()), None)

    def _choose(self, target: Floats) -> None:
        """Report the estimate that is nearest to the target."""

        def rank(entry: _Entry) -> tuple[bool, bool, float, float]:
            estimate = entry.rule.estimate
            is_favoured = entry is self._favoured and entry.stuck is None
            is_favoured = is_favoured and entry.rule.forecast(target) < math.inf
            distance = excess(estimate.reducible, target)
            return not is_favoured, estimate.is_provisional, distance, -estimate.magnitude.max()

        # The outputs that still count.
        self._counts = np.broadcast_to(target < np.inf, self._entries[0].rule.estimate.error.shape)
        self._best = min(self._credible(), key=rank)
        best, rival = self._best.rule.estimate, self._in_conflict()
        # A divergence is a fact about g, whichever rule came upon it.
        found = (entry.rule.estimate.remainder for entry in self._entries)
        self.method = self._best.rule.method
        self.estimate = replace(
            best,
            cubature=best.cubature if rival is None else best.cubature + self._gap(rival),
            remainder=sum((each for each in found if each.any_diverges), best.remainder),
            density_error=max(best.density_error, self._cell.mass_error),
            is_provisional=best.is_provisional
            or self._favourite is not None
            or self._entries[0].rule.estimate.is_provisional,
        )
