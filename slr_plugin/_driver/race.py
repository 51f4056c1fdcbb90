"""Several rules on one cell, seen as one. Each step goes to the rule that promises most.

The plain lattice runs first. Another rule gets a trial only when it could save several times what
the trial costs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._evaluation.evaluator import OutOfEvaluations
from .._measures.cells import NormalCell
from .._rules.lattice.plain import run_pilot
from .._rules.lattice.rule import FIRST_COST
from .._rules.rule import Estimate, Rule, State, Stuck, Task
from .._rules.total import Total, excess
from .._survey.pilot import Pilot
from .._survey.tails import Remainder
from .._transforms.split import Split

# Rules that do not lead may take this share of what the leader is expected to cost in all.
_TRIAL_SHARE = 1 / 4
# A rule of high order is slow to show it, and one bad forecast must not bar it for good. So every
# rule gets this share of the evaluations that the leader has ahead.
_EXPLORED = 1 / 128
# Two estimates conflict if they differ by this many times the sum of their errors.
_CONFLICT = 1.5
# A spike that one rule has met may hold on so many of another's nodes, until that has had enough to
# meet it too. On 1,650 faint traps this took the false claims from 19 to 12. About one smooth
# integral in a hundred pays for a spike that is none, with up to 30,000 evaluations.
_SPIKE_HITS, _SURE_TO_MEET = 16, 2**14


@dataclass(frozen=True)
class Candidate:
    """A kind of rule that may be tried."""

    # The value of `method` that names it.
    method: str
    # Takes a target and an allowance of evaluations, and returns None if g does not suit it.
    start: Callable[[Task, Pilot, Floats, float], Rule | Split | None]
    # The fewest evaluations that a trial takes, by dimension.
    least_cost: Callable[[int], float]


@dataclass(eq=False)
class _Entry:
    rule: Rule
    # The evaluations that went to its start and to its steps. The pilot is charged to none.
    spent: int = 0
    # What keeps it from taking another step.
    obstacle: Exception | None = None

    @property
    def estimate(self) -> Estimate:
        return self.rule.estimate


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
        self._candidates, self._named = candidates, favourite
        self._waiting = [each for each in candidates if each is not favourite]
        # The first is the plain lattice, or the rule that was resumed.
        self._entries = [] if resumed is None else [_Entry(resumed)]
        self._pilot: Pilot | None = None
        self._favoured: _Entry | None = None
        self._spent = 0
        if resumed is None:
            self._run_pilot()
        self._judge(np.ones(1))

    def forecast(self, target: Floats) -> float:
        return min(self._forecasts(target).values(), default=math.inf)

    def improve(self, target: Floats) -> None:
        try:
            self._step(target)
        finally:
            self._judge(target)

    def outline(self) -> Floats:
        return self._best.rule.outline()

    def state(self) -> State | None:
        states = (entry.rule.state() for entry in (self._best, *self._entries))
        return next((state for state in states if state is not None), None)

    def diagnose(self) -> Remainder:
        return self._best.rule.diagnose()

    def _step(self, target: Floats) -> None:
        first, rival = self._entries[0], self._rival
        if self._favourite is not None:
            favourite, self._favourite = self._favourite, None
            self._favoured = self._try(favourite, target, self._task.evaluator.room / 2)
        elif first.estimate.is_provisional:
            self._advance(first, target)  # `min_evals` comes before any choice
        elif rival is not None and rival.obstacle is None:
            self._advance(min(rival, self._best, key=lambda entry: entry.spent), target)
        elif self._best is self._favoured and self._is_favoured(self._best, target):
            self._advance(self._best, target)
        else:
            self._try_or_follow(target)

    def _try_or_follow(self, target: Floats) -> None:
        """Start a trial if the leader's forecast pays for it, or else follow the forecasts."""
        forecasts = self._forecasts(target)
        hopeful = [entry for entry, forecast in forecasts.items() if forecast < math.inf]
        fallback = self._best if self._best in forecasts else next(iter(forecasts), self._best)
        leader = min(hopeful, key=forecasts.__getitem__, default=fallback)
        ahead = min(forecasts.get(leader, math.inf), self._task.evaluator.room)
        unspent = _TRIAL_SHARE * (leader.spent + ahead) - (self._spent - leader.spent)
        allowance = min(unspent, ahead / 2)
        for candidate in self._waiting:
            if candidate.least_cost(self._cell.dimension) <= allowance:
                self._waiting.remove(candidate)
                self._try(candidate, target, allowance)
                return
        young = [entry for entry in hopeful if FIRST_COST + entry.spent < _EXPLORED * ahead]
        leader = min(young, key=forecasts.__getitem__, default=leader)
        if leader.obstacle is not None:
            raise leader.obstacle
        self._advance(leader, target)

    def _forecasts(self, target: Floats) -> dict[_Entry, float]:
        running = (entry for entry in self._credible if entry.obstacle is None)
        return {entry: entry.rule.forecast(target) for entry in running}

    def _is_favoured(self, entry: _Entry, target: Floats) -> bool:
        is_running = entry is self._favoured and entry.obstacle is None
        return is_running and entry.rule.forecast(target) < math.inf

    def _run_pilot(self) -> Pilot:
        if self._pilot is None:
            plain, self._pilot = run_pilot(self._task, self._cell)
            self._entries.append(_Entry(plain))
            if self._pilot.is_constant:
                self._waiting = []  # any rule would confirm a constant, and miss the rest of g
        return self._pilot

    def _try(self, candidate: Candidate, target: Floats, allowance: float) -> _Entry | None:
        evaluator, before = self._task.evaluator, self._task.evaluator.n_evals
        try:
            pilot, before = self._run_pilot(), evaluator.n_evals
            rule = candidate.start(self._task, pilot, target, allowance)
            if isinstance(rule, Split):
                others = [each for each in self._candidates if each is not candidate]
                races = [Race(part.task, part.cell, others, self._named) for part in rule.parts]
                rule, self._waiting = Total(races, rule.remainder, rule.doubt), []
        except Exception as error:
            if not self._is_obstacle(error):
                raise
            rule = None
        self._spent += evaluator.n_evals - before
        if rule is None:
            return None
        self._entries.append(_Entry(rule, evaluator.n_evals - before))
        return self._entries[-1]

    def _advance(self, entry: _Entry, target: Floats) -> None:
        evaluator, before = self._task.evaluator, self._task.evaluator.n_evals
        try:
            entry.rule.improve(target)
        except Exception as error:
            is_arbiter = entry is self._entries[0]
            if entry.obstacle is not None or not self._is_obstacle(error, is_arbiter):
                raise
            entry.obstacle = error
            # Another rule may go on from here, but not with the crumbs of the budget.
            if isinstance(error, OutOfEvaluations) and entry is self._best:
                raise
        finally:
            entry.spent += evaluator.n_evals - before
            self._spent += evaluator.n_evals - before

    def _is_obstacle(self, error: Exception, is_arbiter: bool = False) -> bool:
        """Other rules reach further out than the plain lattice, perhaps past the domain of g."""
        if isinstance(error, OutOfEvaluations | Stuck):
            return True
        return not is_arbiter and self._task.evaluator.is_out_of_domain(error)

    def _judge(self, target: Floats) -> None:
        """Report the estimate that is nearest to the target, unless a rival contradicts it."""

        def rank(entry: _Entry) -> tuple[bool, bool, float, float]:
            estimate, is_favoured = entry.estimate, self._is_favoured(entry, target)
            distance = excess(estimate.reducible, target)
            return not is_favoured, estimate.is_provisional, distance, -estimate.magnitude.max()

        counts, first = target < np.inf, self._entries[0].estimate
        self._credible = _with_the_mass(self._entries, counts)
        self._best = min(self._credible, key=rank)
        best, self._rival, gap = self._best.estimate, None, np.zeros(1)
        for entry in self._credible:
            if entry is not self._best and (gap := _doubt(self._best, entry, target)).any():
                self._rival = entry
                break
        # A divergence is a fact about g, whichever rule came upon it.
        found = (entry.estimate.remainder for entry in self._entries)
        self.method = self._best.rule.method
        self.estimate = replace(
            best,
            cubature=best.cubature + gap,
            remainder=sum((each for each in found if each.any_diverges), best.remainder),
            density_error=max(best.density_error, self._cell.mass_error),
            is_provisional=best.is_provisional or first.is_provisional or bool(self._favourite),
        )


def _with_the_mass(entries: list[_Entry], counts: np.ndarray) -> list[_Entry]:
    """Leave out the rules that have missed most of the mass that another is sure of."""
    each = [entry.estimate for entry in entries]
    sure = [e.magnitude - e.reducible for e in each if not e.is_provisional]
    found = np.fmax.reduce(sure) if sure else 0
    kept = [e for e in entries if not (counts & (e.estimate.magnitude < found / 2)).any()]
    # A fault that one rule has found in the shape of the mass holds for those that did not look.
    return [e for e in kept if e.estimate.remainder.fault] or kept or entries


def _doubt(best: _Entry, rival: _Entry, target: Floats) -> Floats:
    """The error that a rival's findings add: a different value, or a spike that it has met."""
    ours, other, nodes = best.estimate, rival.estimate, FIRST_COST + best.spent
    gap = np.abs(ours.value - other.value)
    is_unexplained = (gap > _CONFLICT * (ours.error + other.error)) & (not other.is_provisional)
    missable = _SPIKE_HITS * other.spike / nodes * (nodes < _SURE_TO_MEET)
    is_unmet = (missable > target) & (ours.reducible <= target)
    return np.where(is_unexplained & (target < np.inf), gap, np.where(is_unmet, missable, 0))
