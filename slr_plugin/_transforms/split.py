"""What a transform returns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from .._arrays import Floats
from .._measures.cells import NormalCell
from .._rules.lattice.rule import LatticeRule
from .._rules.rule import Estimate, Rule, Task
from .._survey.pilot import Pilot
from .._survey.rare_events import RareEvent
from .._survey.tails import Remainder


@dataclass(frozen=True)
class Problem:
    """The integral over one cell of what a task's evaluator returns."""

    task: Task
    cell: NormalCell
    # Points y at which g is known to do something, for its pilot to look at.
    leads: Floats | None = None
    # What a mere change of coordinates inherits: the pilot, and the lattice that it suggests.
    start: tuple[LatticeRule, Pilot] | None = None
    # Rare jumps that are known from the problem that it is a part of.
    jumps: tuple[RareEvent, ...] = ()


@dataclass(frozen=True)
class Split:
    """Problems whose integrals add up to the one that was transformed."""

    parts: list[Problem]
    # What no rule on the parts can reach. Its error is a share of the integral. It is None if the
    # parts are the whole problem in other coordinates, and so answer for all of it.
    remainder: Remainder | None = None
    # The factor by which the parts may understate their errors.
    doubt: float = 1.0
    # Hears of the heaviest points y in each part, before any estimate is reported. It may call g,
    # and return a split to replace this one.
    revise: Callable[[list[Floats]], "Split | None"] | None = None
    # The error that the parts' own values have so far, and that their spread does not show.
    inexactness: Callable[[], Floats] | None = None
    # The integral of |g| over that of the parts' sizes, which may hide a cancellation.
    cancellation: Floats | float = 1.0
    # Points x that bound the nodes, if the parts' own are no such points.
    outline: Callable[[], Floats] | None = None


@dataclass(frozen=True)
class Prospect:
    """A transform that is dear to carry out: it waits with a rough estimate until it leads."""

    method: str
    estimate: Estimate
    forecast: Callable[[Floats], float]
    carry_out: Callable[[], Split | Rule]


def shared_out(task: Task, cells: Sequence[NormalCell]) -> list[Problem]:
    """The same task on each cell, which owes its share of `min_evals`."""
    top = max(cell.log_mass for cell in cells)
    masses = [math.exp(cell.log_mass - top) for cell in cells]
    owed = [math.ceil(task.min_evals * mass / sum(masses)) for mass in masses]
    return [Problem(replace(task, min_evals=n), cell) for n, cell in zip(owed, cells, strict=True)]
