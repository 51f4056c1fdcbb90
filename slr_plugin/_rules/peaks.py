"""Where the mass is a peak or several: a rule about each, in place of one on the whole measure."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._measures.proposal import Domain, ProposalCell
from .._survey.look import FirstLook
from .._survey.peaks.cover import Cover, LogMass
from .._survey.peaks.modes import ModeSearch
from .._survey.tails import Remainder
from .rule import Rule, State, Task
from .total import Total

# The mass is a peak if less than this share of the first look is effective, even without its
# largest terms. If only those stand out, they are a rare event on a broad g.
_FEW, _OUTLIERS = 0.25, 8
# Zeros of g come from underflow only if it also takes values this small. Otherwise they mark an
# event or a payoff, which has no peak to speak of.
_FAINT = 1e-20
# Under weights of Pareto shape k, shifted copies agree on too small a value, so their error counts
# _DOUBT**k times. On turned bananas and funnels it fell short by up to 12 times at k = 0.3, by 20
# at 0.5, and by any amount at 1.
_DOUBT = 3000.0


class PeaksRule(Total):
    """Rules on the cells of some covers, together with what those could not reach."""

    def __init__(self, parts: Sequence[Rule], covers: Sequence[Cover]) -> None:
        self._beyond = sum((cover.remainder for cover in covers), Remainder())
        self._doubt = _DOUBT ** max(cover.pareto_shape for cover in covers)
        super().__init__(parts)

    def _add_up(self) -> None:
        super()._add_up()
        total = self.estimate
        error = np.nan_to_num(self._beyond.error * total.magnitude, posinf=np.inf)
        remainder = total.remainder + replace(self._beyond, error=error)
        cubature, truncation = self._doubt * total.cubature, self._doubt * total.truncation
        self.estimate = replace(
            total, cubature=cubature, truncation=truncation, remainder=remainder
        )

    def state(self) -> State | None:
        """None, since a later run could not make the same cells."""
        return None


def least_cost(dimension: int) -> float:
    """A few steps of Newton's method, the rays, the least scatter and a first look."""
    return 5 * dimension**2 + 30 * dimension + 768


def start(task: Task, look: FirstLook, target: Floats, allowance: float) -> Rule | None:
    cell, d = look.cell, look.cell.dimension
    if task.delegate is None or isinstance(cell, ProposalCell) or not _is_peaked(look):
        return None
    domain = Domain(cell, np.array([each.reach for each in cell.coordinates]).T)
    log_mass = LogMass(domain, task.integrand)
    search = ModeSearch(log_mass, np.zeros(d), np.ones(d), task.rng, task.integrand.room / 4)
    heaviest = [] if look.heaviest is None else [look.heaviest]
    search.find_any(np.column_stack([np.zeros(d), *heaviest]))
    # A mode at an edge belongs to an event that the first look did not meet.
    if not search.found or search.found[0].is_at_edge:
        return None
    search.find_others(allowance / 2)
    if not search.is_complete:
        return None
    cover = Cover(domain, search, task.rng)
    part = replace(task, min_evals=task.min_evals // len(cover.cells))
    return PeaksRule([task.delegate(part, each) for each in cover.cells], [cover])


def _is_peaked(look: FirstLook) -> bool:
    values = np.abs(np.concatenate([look.sample.values, look.wide.values]))
    least = values[values > 0].min(initial=np.inf)
    if (look.sample.values == 0).any() and _FAINT * max(np.nanmax(values), 1) < least < np.inf:
        return False
    size = np.sort(np.abs(look.sample.terms), axis=0)[:-_OUTLIERS]
    size = size / size.mean(axis=0)
    return not (1 / (size * size).mean(axis=0) > _FEW).any()
