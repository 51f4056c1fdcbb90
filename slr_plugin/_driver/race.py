"""Several rules on one problem, seen as one. Each step goes to the rule that promises most.

The plain lattice runs first. Another rule, or a transform, gets a trial only when it could save
several times what the trial costs. No estimate is final before it has been audited.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._evaluation.evaluator import OutOfEvaluations
from .._rules.lattice.plain import FULL_BUDGET, run_pilot
from .._rules.lattice.rule import FIRST_COST, LatticeRule
from .._rules.rule import Rule, Stuck
from .._rules.total import excess
from .._survey.sample import relative_size
from .._survey.tails import Remainder
from .._transforms.split import Problem, Prospect, Split
from .audit import Audit
from .entries import Candidate, Entry, Leader, Transformed

# Rules that do not lead may take this share of what the leader is expected to cost in all.
_TRIAL_SHARE = 1 / 4
# A rule of high order is slow to show it, and one bad forecast must not bar it for good. So every
# rule gets this share of the evaluations that the leader has ahead.
_EXPLORED = 1 / 128
# Two estimates conflict if they differ by this many times the sum of their errors.
_CONFLICT = 1.5
# Halvings of the search for the tightest target that the budget allows.
_BISECTIONS = 4
# A race with candidates still to try forecasts at most so many times what it has spent.
_PATIENCE = 8


class Race(Leader):
    """`favourite` is tried whatever it costs, and leads until it gives up."""

    def __init__(
        self, problem: Problem, candidates: Sequence[Candidate], favourite: Candidate | None = None
    ) -> None:
        task = self._task = problem.task
        self._candidates, self._favourite = candidates, favourite
        first, self._pilot = problem.start or run_pilot(task, problem.cell, problem.leads)
        self._seed = int(task.rng.integers(2**63))
        self._pilot.record.hidden_events += problem.jumps
        # Any rule would confirm a constant, and miss the rest of g.
        self._waiting = [] if self._pilot.is_constant else list(candidates)
        self._first, self._entries, self._spent = first, [Entry(first)], 0
        self._judge(np.ones(1))

    def forecast(self, target: Floats) -> float:
        ahead = min(self._forecasts(target).values(), default=math.inf)
        # What has had no trial, or hardly any, may well do better.
        most, others = min(ahead, self._task.evaluator.room), self._entries[1:]
        is_open = self._waiting or any(_is_young(e, most) for e in others if not e.obstacle)
        spent = len(self._pilot.sample.values) + self._spent
        return min(ahead, _PATIENCE * spent) if is_open else ahead

    def improve(self, target: Floats) -> None:
        try:
            self._step(target)
            self._judge(target)
            while self._is_due(self._best) and excess(self._best.estimate.reducible, target) <= 1:
                self._audit(self._best)
                self._judge(target)
        except Exception:
            self._judge(target)
            raise

    def outline(self) -> Floats:
        rule = self._best.rule
        return (rule if isinstance(rule, Rule) else self._first).outline()

    def diagnose(self) -> Remainder:
        return self._first.diagnose()

    def leads(self) -> Floats:
        sample = self._pilot.sample
        heaviest = np.argsort(relative_size(sample.terms, self._pilot.magnitude))[-4:]
        rules = (entry.rule for entry in self._entries if isinstance(entry.rule, Rule))
        others = [rule.heaviest for rule in rules if rule.heaviest is not None]
        return np.column_stack([sample.y[:, heaviest], *others])

    def _step(self, target: Floats) -> None:
        first, best, rival = self._entries[0], self._best, self._rival
        is_met = excess(best.estimate.reducible, target) <= 1 and best.estimate.magnitude.any()
        if self._favourite in self._waiting:
            self._try(self._favourite, target, self._task.evaluator.room / 2, math.inf)
        elif first.estimate.is_provisional:
            self._advance(first, target)  # `min_evals` comes before any choice
        elif is_met and self._is_due(best):
            return  # only the audit is missing
        elif is_met and best.estimate.is_provisional and best.obstacle is None:
            self._advance(best, target)
        elif rival is not None and self._is_due(rival):
            self._audit(rival)  # which may explain the gap
        elif rival is not None and rival.obstacle is None:
            self._advance(min(rival, best, key=lambda entry: entry.spent), target, is_small=True)
        else:
            self._try_or_follow(target)

    def _try_or_follow(self, target: Floats) -> None:
        """Start a trial if the leader's forecast pays for it, or else follow the forecasts."""
        room, forecasts = self._task.evaluator.room, self._forecasts(target)
        ahead = min(forecasts.values(), default=math.inf)
        aim = target if ahead <= room else self._within_reach(target, room)
        forecasts = forecasts if aim is target else self._forecasts(aim)
        hopeful = [entry for entry, forecast in forecasts.items() if forecast < math.inf]
        favoured = [e for e in hopeful if e.candidate is self._favourite is not None]
        fallback = self._best if self._best in forecasts else next(iter(forecasts), self._best)
        leader = min(favoured or hopeful, key=forecasts.__getitem__, default=fallback)
        if favoured:
            return self._advance(leader, aim)
        # With the tolerance out of reach, half of the budget may go into finding a better way.
        share = _TRIAL_SHARE if ahead <= room else 2 * _TRIAL_SHARE
        ahead = min(ahead, room)
        allowance = min(share * (leader.spent + ahead) - (self._spent - leader.spent), ahead / 2)
        young = [entry for entry in hopeful if _is_young(entry, ahead)]
        # A young rule's next step comes before a trial that costs more.
        cheapest = min([allowance, *(2 * (FIRST_COST + entry.spent) for entry in young)])
        for candidate in self._waiting:
            if candidate.least_cost(self._pilot.cell.dimension) <= cheapest:
                return self._try(candidate, target, allowance, ahead + self._spent)
        if self._is_due(leader) and isinstance(leader.rule, LatticeRule):
            return self._audit(leader)  # which may change a lattice's forecast
        entry = min(young, key=lambda each: each.spent, default=leader)
        if entry.obstacle is not None:
            raise entry.obstacle
        # No step may cost much more than finishing with the rule in hand.
        in_hand = math.inf if entry is self._best else forecasts.get(self._best, math.inf)
        return self._advance(entry, aim, entry is not leader, 2 * in_hand + self._spent)

    def _within_reach(self, target: Floats, room: float) -> Floats:
        """The tightest target that some rule expects to meet, so as to end on the best estimate."""
        ratio, tight, loose = excess(self._best.estimate.reducible, target), 0.0, 1.0
        if not 1 < ratio < math.inf:
            return target
        for _ in range(_BISECTIONS):
            middle = (tight + loose) / 2
            ahead = min(self._forecasts(target * ratio**middle).values(), default=math.inf)
            tight, loose = (tight, middle) if ahead <= room else (middle, loose)
        return target * ratio ** min(loose, 1 - 0.5**_BISECTIONS)

    def _forecasts(self, target: Floats) -> dict[Entry, float]:
        return {e: e.forecast(target) for e in self._credible if e.obstacle is None}

    def _is_due(self, entry: Entry) -> bool:
        """Whether the record holds anything that its audit has not seen."""
        is_stale = entry.audit is None or entry.audit.findings < self._pilot.record.findings
        return is_stale and isinstance(entry.rule, Rule)

    def _audit(self, entry: Entry) -> None:
        assert isinstance(entry.rule, Rule)
        entry.audit = Audit(self._pilot, entry.rule)
        entry.refresh()

    def _try(self, candidate: Candidate, target: Floats, allowance: float, most: float) -> None:
        self._waiting.remove(candidate)
        # A stream of its own keeps a rule's points the same, whatever else has been tried.
        rng = np.random.default_rng([self._seed, self._candidates.index(candidate)])
        task, spent = replace(self._task, rng=rng), self._spent

        def start() -> None:
            found = candidate.start(task, self._pilot, target, allowance)
            if found is not None:
                self._entries.append(Entry(self._as_rule(found, candidate), candidate))

        self._charged(start, most)
        if self._entries[-1].candidate is candidate:
            self._entries[-1].spent = self._spent - spent
            if candidate.takes_over:
                self._waiting = []
                for entry in self._entries[1:-1]:
                    entry.obstacle = Stuck("unsuited")

    def _as_rule(self, found: Rule | Split | Prospect, candidate: Candidate) -> Rule | Prospect:
        if not isinstance(found, Split):
            return found
        # The parts of a rule that has a name of its own are free to use any other.
        is_named = candidate.method != "graded"
        allowed = {each.method for each in self._candidates}
        others = [each for each in candidate.then if is_named or each.method in allowed]
        cost, method = self._task.evaluator.cost, candidate.method * is_named
        return Transformed(found, lambda part: Race(part, others), cost, method)

    def _advance(
        self, entry: Entry, target: Floats, is_small: bool = False, most: float = math.inf
    ) -> None:
        """A small step only aims to halve the error."""
        spent = self._spent
        if is_small:
            target = np.maximum(target, entry.estimate.reducible / 2)

        def step() -> None:
            if isinstance(entry.rule, Prospect) and entry.candidate is not None:
                entry.rule = self._as_rule(entry.rule.carry_out(), entry.candidate)
            elif isinstance(entry.rule, Rule):
                entry.rule.improve(target)

        try:
            obstacle = self._charged(step, most, entry is self._entries[0])
        finally:
            entry.spent += self._spent - spent
            entry.refresh()
        # Another rule may go on from here, but not with the crumbs of the budget.
        is_over = isinstance(obstacle, OutOfEvaluations) and entry is self._best
        if obstacle is not None and (is_over or entry.obstacle is not None):
            raise obstacle
        entry.obstacle = obstacle
        # The cap rested on a forecast. If that proves too hopeful, the transform is tried afresh.
        is_capped = obstacle is not None and self._spent - spent > most / 2
        if is_capped and isinstance(entry.rule, Prospect) and entry.candidate is not None:
            self._waiting.append(entry.candidate)

    def _charged(
        self, work: Callable[[], None], most: float, is_arbiter: bool = False
    ) -> Exception | None:
        """Do it within so many evaluations. Returns what stopped it, if the race can go on."""
        evaluator, before = self._task.evaluator, self._task.evaluator.n_evals
        try:
            with evaluator.capped(most):
                work()
        except (OutOfEvaluations, Stuck) as obstacle:
            return obstacle
        except Exception as error:
            # Other rules reach further out than the plain lattice, perhaps past the domain of g.
            if is_arbiter or not evaluator.is_out_of_domain(error):
                raise
            return error
        finally:
            self._spent += evaluator.n_evals - before
        return None

    def _judge(self, target: Floats) -> None:
        """Report the estimate that is nearest to the target, unless a rival contradicts it."""

        def rank(entry: Entry) -> tuple[bool, bool, bool, float]:
            estimate, distance = entry.estimate, excess(entry.estimate.reducible, target)
            is_favoured = entry.candidate is self._favourite is not None and entry.obstacle is None
            is_favoured = is_favoured and (distance <= 1 or entry.forecast(target) < math.inf)
            is_done = distance <= 1 and not estimate.is_provisional
            return not is_favoured, not estimate.magnitude.any(), not is_done, distance

        entries, counts = self._entries, target < np.inf
        self._credible = _with_the_mass(entries, counts) if len(entries) > 1 else entries[:]
        self._best = min(self._credible, key=rank) if len(entries) > 1 else entries[0]
        best, self._rival, cubature = self._best.estimate, None, self._best.estimate.cubature
        for entry in self._credible:
            other = entry.estimate
            if entry is not self._best and other.magnitude.any():
                gap = np.abs(best.value - other.value)
                if (is_at_odds := counts & (gap > _CONFLICT * (best.error + other.error))).any():
                    self._rival, cubature = entry, cubature + np.where(is_at_odds, gap, 0)
                    break
        # A divergence is a fact about g, whichever rule came upon it.
        found = (entry.estimate.remainder for entry in entries)
        is_early = best.is_provisional or entries[0].estimate.is_provisional
        is_early |= self._favourite in self._waiting or self._is_due(self._best)
        self.method = self._best.rule.method
        self.estimate = replace(
            best,
            cubature=cubature,
            remainder=sum((each for each in found if each.any_diverges), best.remainder),
            density_error=max(best.density_error, self._pilot.cell.mass_error),
            is_provisional=is_early or (self._pilot.is_cut_short and self._spent < FULL_BUDGET),
        )


def _is_young(entry: Entry, ahead: float) -> bool:
    is_rule = isinstance(entry.rule, Rule)
    return is_rule and FIRST_COST + entry.spent < _EXPLORED * ahead < math.inf


def _with_the_mass(entries: list[Entry], counts: np.ndarray) -> list[Entry]:
    """Leave out the rules that have missed most of the mass that another is sure of."""
    # Only the value is sure: a rule may take the integral of |g| from the pilot.
    found = np.fmax.reduce([np.abs(e.estimate.value) - e.estimate.reducible for e in entries])
    most = [e.estimate.magnitude + e.estimate.reducible for e in entries]
    kept = [e for e, m in zip(entries, most, strict=True) if not (counts & (m < found / 2)).any()]
    # A fault that one rule has found in the shape of the mass holds for those that did not look.
    return [e for e in kept if e.estimate.remainder.fault] or kept or entries
