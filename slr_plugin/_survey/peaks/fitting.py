"""From one peak to its cell: try the proposal on a pilot sample, and mend it if it fits badly."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._measures.proposal import Domain, Map, Proposal, ProposalCell
from .climbing import LogDensity, find_peak
from .outskirts import Outskirts
from .ridges import likely_drivers, straighten

# Points of a pilot, for each variable.
_PILOT = 64
# A proposal fits well if it keeps this share of its sample effective for each variable. It is
# worth straightening if it keeps less than the second share even once it has been moved.
_GOOD, _CURVED = 0.985, 0.95
_MOST_MOVES = 3
# A proposal that is too narrow costs far more than one that is too wide. On the posterior of a
# logistic regression in 15 variables, this margin took a third off the error.
_MARGIN = 1.06
# Following a ridge takes about this many evaluations for each d², and memory for d² numbers a node.
_RIDGE_COST, _MOST_STRAIGHTENED = 150, 24


@dataclass(frozen=True)
class Region:
    """A domain, with the log of the mass on it."""

    domain: Domain
    log_density: LogDensity

    def through(self, inner: Map, reach: Floats) -> "Region":
        """The same mass in new variables, or a share of it."""

        def cell(y: Floats) -> tuple[Floats, Floats]:
            u, log_factor = inner(y)
            x, log_weight = self.domain.cell(u)
            return x, log_weight + log_factor

        def log_density(y: Floats) -> Floats:
            u, log_factor = inner(y)
            return self.log_density(u) + log_factor

        return Region(Domain(cell, reach), log_density)


def fit_cell(
    region: Region, outskirts: Outskirts, rng: np.random.Generator | None, budget: float
) -> ProposalCell:
    """Without an `rng` there is no pilot."""
    proposal, d = outskirts.proposal, len(outskirts.peak.centre)
    if rng is None or outskirts.is_product or budget < _MOST_MOVES * _PILOT * d:
        return ProposalCell(region.domain, proposal)
    share, proposal = _moved(region.log_density, proposal, rng)
    best = ProposalCell(region.domain, proposal)
    can_straighten = d <= _MOST_STRAIGHTENED and budget > _RIDGE_COST * d * d
    if share > _CURVED**d or outskirts.has_ripples or not can_straighten:
        return best
    for driver in likely_drivers(region.log_density, proposal, rng):
        if share > _GOOD**d or not (
            found := straighten(region.log_density, outskirts.peak, driver)
        ):
            continue
        reach = np.where(np.arange(d) == driver, region.domain.reach, [[-np.inf], [np.inf]])
        straight, guess = region.through(found[0], reach), found[1]
        peak = find_peak(straight.log_density, guess.centre[:, None], np.diag(guess.factor))
        if peak is not None:
            proposal = Outskirts(straight.log_density, peak).proposal
            new_share, proposal = _moved(straight.log_density, proposal, rng)
            if new_share > share:
                share, best = new_share, ProposalCell(straight.domain, proposal)
    return best


def _moved(
    log_density: LogDensity, proposal: Proposal, rng: np.random.Generator
) -> tuple[float, Proposal]:
    """Move the proposal from the mode to the mean. Also returns the effective share of its pilot.

    Fitting a whole covariance as well only added noise.
    """
    d = len(proposal.centre)
    for move in range(_MOST_MOVES):
        y = rng.standard_normal((d, _PILOT * d // 2))
        y = np.hstack([y, -y])
        u, log_jacobian = proposal(y)
        squares = (y * y).sum(axis=0)
        weights = np.nan_to_num(special.softmax(log_density(u) + log_jacobian + squares / 2))
        share = float(np.nan_to_num(1 / (len(weights) * weights @ weights), posinf=0))
        if not share or (share > _GOOD**d and not move):
            return share, proposal
        shift = y @ weights
        width = np.sqrt(max((squares @ weights - shift @ shift) / squares.mean(), 1))
        # Chance alone moves the mean by about this much, squared.
        is_settled = shift @ shift < 2 * d * weights @ weights
        centre = proposal.centre if is_settled else proposal.centre + proposal.factor @ shift
        proposal = replace(proposal, centre=centre, factor=proposal.factor * width)
        if is_settled:
            break
    return share, replace(proposal, factor=proposal.factor * _MARGIN)
