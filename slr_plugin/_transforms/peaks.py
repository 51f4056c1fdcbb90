"""Where the mass is a peak or several: a rule about each, in place of one on the whole measure."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .._evaluation.evaluator import OutOfEvaluations
from .._measures.cells import log_normal_density
from .._measures.maps.proposal import Domain, ProposalCell
from .._rules.rule import Task
from .._survey.peaks.cover import Cover, LogMass
from .._survey.peaks.modes import ModeSearch
from .._survey.peaks.scatter import Scatter
from .._survey.pilot import Pilot
from .._survey.tails import Remainder
from .split import Split, shared_out

# The mass is a peak if less than this share of the pilot is effective, even without its
# largest terms. If only those stand out, they are a rare event on a broad g.
_FEW, _OUTLIERS = 0.5, 8
# Zeros of g come from underflow only if it also takes values this small. Otherwise they mark an
# event or a payoff, which has no peak to speak of.
_FAINT = 1e-20
# Under weights of Pareto shape k, shifted copies agree on too small a value, so their error counts
# _DOUBT**k times. On turned bananas and funnels it fell short by up to 12 times at k = 0.3, by 20
# at 0.5, and by any amount at 1.
_DOUBT = 3000.0


def split_by(task: Task, covers: Sequence[Cover]) -> Split:
    cells = [cell for cover in covers for cell in cover.cells]
    remainder = sum((cover.remainder for cover in covers), Remainder())
    doubt = _DOUBT ** max(cover.pareto_shape for cover in covers)

    def revise(heaviest: list[Floats]) -> Split | None:
        ys, known = iter(heaviest), [cover.search.peaks for cover in covers]
        for cover in covers:
            cover.search.budget = max(cover.search.budget, task.evaluator.room / 4 / len(covers))
        try:
            spent = task.evaluator.n_evals // len(covers)
            changes = [cover.revise([next(ys) for _ in cover.cells], spent) for cover in covers]
        except OutOfEvaluations:
            if any(cover.search.peaks is not old for cover, old in zip(covers, known, strict=True)):
                remainder.add(Remainder(np.inf, fault="crowded"))
            return None
        return split_by(task, covers) if any(changes) else None

    return Split(shared_out(task, cells), remainder, doubt, revise)


def least_cost(dimension: int) -> float:
    """A few steps of Newton's method, the rays, the least scatter and a pilot."""
    return 5 * dimension**2 + 30 * dimension + 256


def start(task: Task, pilot: Pilot, target: Floats, allowance: float) -> Split | None:
    cell, d = pilot.cell, pilot.cell.dimension
    if isinstance(cell, ProposalCell) or not _is_peaked(pilot):
        return None
    domain = Domain(cell, np.array([each.reach for each in cell.coordinates]).T)
    log_mass = LogMass(domain, task.evaluator)
    search = ModeSearch(
        log_mass, Scatter(np.zeros(d), np.ones(d), task.rng), task.evaluator.room / 4
    )
    search.may_wait = True  # a trial has little room, and no other rule looks for modes at all
    for sample in (pilot.sample, pilot.wide):
        log_weight = sample.log_weight + log_normal_density(sample.y)
        search.log_density.add(sample.y, log_weight + log_mass.of_values(sample.values))
    search.climb_from((np.zeros(d) if pilot.heaviest is None else pilot.heaviest)[:, None])
    search.find_any()
    # A mode at an edge belongs to an event that the pilot did not meet.
    if not search.found or search.found[0].is_at_edge:
        return None
    cover = Cover(domain, search, True, pilot.sample.values.shape[1] == 1)
    return split_by(task, [cover]) if search.is_complete else None


def _is_peaked(pilot: Pilot) -> bool:
    values = np.abs(np.concatenate([pilot.sample.values, pilot.wide.values]))
    least = values[values > 0].min(initial=np.inf)
    # An integral along a line is zero too, where the line ends short of a region.
    has_zeros = (pilot.sample.values == 0).any() and pilot.evaluator.cost == 1
    if has_zeros and _FAINT * max(np.nanmax(values), 1) < least < np.inf:
        return False
    size = np.sort(np.abs(pilot.sample.terms), axis=0)[:-_OUTLIERS]
    size = size / size.mean(axis=0)
    return not (1 / (size * size).mean(axis=0) > _FEW).any()
