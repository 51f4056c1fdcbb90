"""What a transform returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .._measures.cells import NormalCell
from .._rules.rule import Task
from .._survey.tails import Remainder


@dataclass(frozen=True)
class Problem:
    """The integral over one cell of what a task's evaluator returns."""

    task: Task
    cell: NormalCell


@dataclass(frozen=True)
class Split:
    """Problems whose integrals add up to the one that was transformed."""

    parts: list[Problem]
    # What no rule on the parts can reach. Its error is a share of the integral.
    remainder: Remainder = field(default_factory=Remainder)
    # The factor by which the parts may understate their errors.
    doubt: float = 1.0


def shared_out(task: Task, cells: Sequence[NormalCell]) -> list[Problem]:
    """The same task on each cell, which owes its share of `min_evals`."""
    top = max(cell.log_mass for cell in cells)
    masses = [math.exp(cell.log_mass - top) for cell in cells]
    owed = [math.ceil(task.min_evals * mass / sum(masses)) for mass in masses]
    return [Problem(replace(task, min_evals=n), cell) for n, cell in zip(owed, cells, strict=True)]
