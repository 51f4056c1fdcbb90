"""What runs in a race: a rule with its account, and the problems of a transform as one rule."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._rules.rule import Estimate, Rule, Task
from .._rules.total import excess, total_of
from .._survey.pilot import Pilot
from .._survey.tails import Remainder
from .._transforms.split import Problem, Prospect, Split
from .audit import Audit

_LONG_RUN = 2**14


@dataclass(frozen=True)
class Candidate:
    """A rule or a transform that may be tried."""

    # The value of `method` that names it.
    method: str
    # Takes a target and an allowance of evaluations, and returns None if g does not suit it.
    start: Callable[[Task, Pilot, Floats, float], Rule | Split | Prospect | None]
    # The fewest evaluations that a trial takes, by dimension.
    least_cost: Callable[[int], float]
    # Those that race on the problems which it makes.
    then: tuple["Candidate", ...] = ()
    # Whether its problem is the same one made smaller, so that the others need not go on here.
    takes_over: bool = False
    # A long run of it counts so many times, since its nodes take more time than plain ones.
    effort: float = 1.0


@dataclass(eq=False)
class Entry:
    rule: Rule | Prospect
    candidate: Candidate | None = None
    # The evaluations that went to its start and to its steps. The pilot is charged to none.
    spent: int = 0
    # What keeps it from taking another step.
    obstacle: Exception | None = None
    audit: Audit | None = None

    def __post_init__(self) -> None:
        self.refresh()

    @property
    def _nodes(self) -> int:
        return getattr(self.rule, "nodes", 0) or max(self.spent, 1)

    def refresh(self) -> None:
        """Take the rule's estimate, with what the audit holds against it."""
        self.estimate: Estimate = self.rule.estimate
        if self.audit is None or not np.any(unseen := self.audit.error(self._nodes)):
            return
        own = self.estimate
        # Until a node has met a rare event, its location is all that there is to go by.
        value = np.where(own.magnitude == 0, self.audit.first_order, own.value)
        self.estimate = replace(own, value=value, cubature=np.maximum(own.cubature, unseen))

    def forecast(self, target: Floats) -> float:
        own = self.rule.forecast(target)
        if self.candidate is not None:
            own = max(own, _LONG_RUN + self.candidate.effort * (own - _LONG_RUN))
        if self.audit is None:
            return own
        return max(own, self.audit.nodes_for(target, self._nodes) - self._nodes)


class Leader(Rule):
    """A rule that can tell where g has stood out."""

    @abstractmethod
    def leads(self) -> Floats:
        """The y of the heaviest points that it has met, as columns."""


class Transformed(Rule):
    """The races on the parts of a split, in the units of the problem that was split."""

    def __init__(
        self, split: Split, race: Callable[[Problem], Leader], cost: float = 1.0, method: str = ""
    ) -> None:
        self._race, self._cost, self._method = race, cost, method
        self._start(split)
        self._revise()

    def _start(self, split: Split) -> None:
        races = [self._race(part) for part in split.parts]
        self._split, self._races, self._total = split, races, total_of(races)

    @property
    def _leads(self) -> list[Floats]:
        return [race.leads() for race in self._races]

    def _revise(self) -> None:
        while self._split.revise and (new := self._split.revise(self._leads)):
            self._start(new)
        split, total = self._split, self._total.estimate
        self.method, self.estimate = self._method or self._total.method, total
        self._inexact = 0.0 if split.inexactness is None else split.inexactness()
        if (beyond := split.remainder) is not None:
            error = np.nan_to_num(beyond.error * total.magnitude, posinf=np.inf)
            self.estimate = replace(
                total,
                magnitude=split.cancellation * total.magnitude,
                cubature=split.doubt * total.cubature + self._inexact,
                truncation=split.doubt * total.truncation,
                remainder=total.remainder + replace(beyond, error=error),
            )

    def _share(self, target: Floats) -> Floats:
        return (target - np.minimum(self._inexact, target / 2)) / self._split.doubt

    def forecast(self, target: Floats) -> float:
        cost = max(part.task.evaluator.cost for part in self._split.parts) / self._cost
        # Inexact values average out no faster than noise does.
        slower = max(excess(2 * self._inexact, target), 1) ** 2
        done = sum(part.task.evaluator.n_evals for part in self._split.parts) * (slower - 1)
        return cost * max(self._total.forecast(self._share(target)), done)

    def improve(self, target: Floats) -> None:
        try:
            self._total.improve(self._share(target))
        finally:
            self._revise()

    def outline(self) -> Floats:
        return self._total.outline() if self._split.outline is None else self._split.outline()

    def diagnose(self) -> Remainder:
        return self._total.diagnose()
