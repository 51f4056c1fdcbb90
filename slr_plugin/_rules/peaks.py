"""Where the mass is a peak or several: a rule about each, in place of one on the whole measure."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._measures.cells import NormalCell
from .._measures.proposal import Domain, ProposalCell
from .._survey.look import FirstLook
from .._survey.peaks.cover import Cover, LogMass
from .._survey.peaks.modes import ModeSearch
from .rule import Rule, State, Task
from .total import Total

# The mass sits on few nodes if less than this share of the first look is effective.
_FEW = 0.25
# Zeros of g come from underflow only if it also takes values this small. Otherwise they mark an
# event or a payoff, which has no peak to speak of.
_FAINT = 1e-20


class PeaksRule(Total):
    """Rules on the cells of some covers, together with what those could not reach."""

    def __init__(self, parts: Sequence[Rule], covers: Sequence[Cover]) -> None:
        self._covers = covers
        super().__init__(parts)

    def _add_up(self) -> None:
        super()._add_up()
        estimate = self.estimate
        for cover in self._covers:
            error = np.nan_to_num(cover.remainder.error * estimate.magnitude, posinf=np.inf)
            remainder = estimate.remainder + replace(cover.remainder, error=error)
            estimate = replace(estimate, remainder=remainder)
        self.estimate = estimate

    def state(self) -> State | None:
        """None, since a later run could not make the same cells."""
        return None


def least_cost(dimension: int) -> float:
    """A few steps of Newton's method, the rays, the least scatter and a first look."""
    return 3 * dimension**2 + 30 * dimension + 768


def start(
    task: Task,
    look: FirstLook,
    target: Floats,
    allowance: float,
    lay: Callable[[Task, NormalCell], Rule],
) -> Rule | None:
    """`lay` starts a rule on a cell."""
    cell, d = look.cell, look.cell.dimension
    if isinstance(cell, ProposalCell) or not _is_peaked(look):
        return None
    domain = Domain(cell, np.array([each.reach for each in cell.coordinates]).T)
    log_mass = LogMass(domain, task.integrand)
    search = ModeSearch(log_mass, np.zeros(d), np.ones(d), task.rng, task.integrand.room / 4)
    heaviest = [] if look.heaviest is None else [look.heaviest]
    search.find_any(np.column_stack([np.zeros(d), *heaviest]))
    if not search.found:
        return None
    search.find_others(allowance / 2)
    cover = Cover(domain, search, task.rng)
    task = replace(task, min_evals=0)
    return PeaksRule([lay(task, each) for each in cover.cells], [cover])


def _is_peaked(look: FirstLook) -> bool:
    values = np.abs(np.concatenate([look.sample.values, look.wide.values]))
    if (look.sample.values == 0).any() and np.any(values > 0):
        positive = values[values > 0]
        if positive.min() > _FAINT * max(positive.max(), 1):
            return False
    size = np.abs(look.sample.terms) / look.magnitude
    return not (1 / (size * size).mean(axis=0) > _FEW).any()
