"""From one peak to its cell: try the proposal on a pilot sample, and mend it if it fits badly."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._arrays import LOG_SQRT_2PI, Floats
from ..._measures.maps.proposal import Domain, Map, Proposal, ProposalCell
from .climbing import LogDensity, Peak, find_peak
from .ridges import likely_drivers, straighten
from .tail_profile import TailProfile

# Points of a pilot, for each variable.
_PILOT = 64
# A proposal fits well if it keeps this share of its sample effective for each variable, and badly
# if it keeps less than the second share even once it has been moved.
_GOOD, _BAD = 0.985, 0.95
# One that keeps this share in all is left on the mode, since a pilot would only add its noise.
_EXACT = 0.97
# On a normal peak two in three weights are this near to Laplace's approximation, in logs.
_NORMAL = 0.1
_MOST_MOVES, _MOST_MATCHES = 3, 8
# While moments are matched, so many weights for each variable count as the largest.
_CLIPPED = 4
# The tail of the weights is judged by the largest of so many.
_LARGEST, _TAIL_PILOT = 64, 8192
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


def with_moments(profile: TailProfile, rng: np.random.Generator, budget: float) -> TailProfile:
    """A mode on a ring or at an edge says little of the mass. Its mean and covariance say more."""
    log_density, d = profile.log_density, len(profile.peak.centre)
    if profile.is_product or budget < 2 * (_MOST_MOVES + _MOST_MATCHES) * _PILOT * d:
        return profile
    # A peak that is normal for the most part fits badly only because it has neighbours.
    peak = profile.peak
    logs = _pilot(log_density, Proposal(peak.centre, peak.factor), rng, _PILOT)[1]
    if np.mean(np.abs(logs - peak.log_mass) < _NORMAL) > 2 / 3:
        return profile
    share, proposal = _moved(log_density, profile.proposal, rng)
    if share > _BAD**d or (moments := _matched(log_density, proposal, rng)) is None:
        return profile
    matched = replace(profile, moments=moments)
    is_better = _effective(_pilot(log_density, matched.proposal, rng, _PILOT * d)[1]) > share
    return matched if is_better else profile


def fit_cell(
    region: Region, profile: TailProfile, rng: np.random.Generator | None, budget: float
) -> tuple[ProposalCell, float]:
    """The cell, and the Pareto shape of its weights if it fits badly. No `rng`, no pilot."""
    proposal, d = profile.proposal, len(profile.peak.centre)
    if rng is None or profile.is_product or budget < _MOST_MOVES * _PILOT * d:
        return ProposalCell(region.domain, proposal), 0.0
    share, proposal = _moved(region.log_density, proposal, rng)
    best, drivers, is_bad = region, [], share < _BAD**d or profile.moments is not None
    can_straighten = d <= _MOST_STRAIGHTENED and budget > _RIDGE_COST * d * d
    if is_bad and can_straighten and not profile.has_ripples:
        drivers = likely_drivers(region.log_density, profile.peak, rng)
    for driver in drivers:
        if share < _GOOD**d and (found := _straightened(region, profile.peak, driver)):
            new_share, moved = _moved(found[0].log_density, found[1], rng)
            if new_share > share:
                share, best, proposal = new_share, found[0], moved
    shape = 0.0
    if is_bad and share < _EXACT:
        n = int(min(_TAIL_PILOT, budget))
        shape = pareto_shape(_pilot(best.log_density, proposal, rng, n)[1])
    return ProposalCell(best.domain, proposal), shape


def pareto_shape(log_weights: Floats) -> float:
    """Hill's estimate from the largest weights. Their moments of order 1/shape do not exist."""
    top = np.sort(log_weights[log_weights > -np.inf])[-_LARGEST - 1 :]
    return min(float(np.mean(top[1:] - top[0])), 1.0) if len(top) > 1 else 1.0


def _straightened(region: Region, peak: Peak, driver: int) -> tuple[Region, Proposal] | None:
    if (found := straighten(region.log_density, peak, driver)) is None:
        return None
    is_driver = np.arange(len(peak.centre)) == driver
    reach = np.where(is_driver, region.domain.reach, [[-np.inf], [np.inf]])
    straight, guess = region.through(found[0], reach), found[1]
    top = find_peak(straight.log_density, guess.centre[:, None], np.diag(guess.factor))
    return None if top is None else (straight, TailProfile(straight.log_density, top).proposal)


def _pilot(
    log_density: LogDensity, proposal: Proposal, rng: np.random.Generator, n: int
) -> tuple[Floats, Floats]:
    """Standard normal points y in opposite pairs, and the logs of their importance weights."""
    y = rng.standard_normal((len(proposal.centre), n // 2))
    y = np.hstack([y, -y])
    u, log_jacobian = proposal(y)
    logs = log_density(u) + log_jacobian + (y * y).sum(axis=0) / 2 + len(y) * LOG_SQRT_2PI
    return y, np.where(logs < np.inf, logs, -np.inf)


def _effective(log_weights: Floats) -> float:
    """The effective sample size, as a share of the points."""
    weights = special.softmax(log_weights)
    return float(np.nan_to_num(1 / (len(weights) * weights @ weights)))


def _moved(
    log_density: LogDensity, proposal: Proposal, rng: np.random.Generator
) -> tuple[float, Proposal]:
    """Move the proposal from the mode to the mean. Also returns the effective share of its pilot.

    On a density that is nearly normal, fitting a whole covariance as well only added noise.
    """
    d = len(proposal.centre)
    for move in range(_MOST_MOVES):
        y, logs = _pilot(log_density, proposal, rng, _PILOT * d)
        share, weights = _effective(logs), special.softmax(logs)
        if not share or (share > _EXACT and not move):
            return share, proposal
        shift, squares = y @ weights, (y * y).sum(axis=0)
        width = np.sqrt(max((squares @ weights - shift @ shift) / squares.mean(), 1))
        centre = proposal.centre + proposal.factor @ shift
        proposal = replace(proposal, centre=centre, factor=proposal.factor * width)
        # Chance alone moves the mean by about this much, squared.
        if shift @ shift < 2 * d * weights @ weights:
            break
    return share, replace(proposal, factor=proposal.factor * _MARGIN)


def _matched(log_density: LogDensity, start: Proposal, rng: np.random.Generator) -> Peak | None:
    """The normal density with the mass, mean and covariance of f, by repeated importance sampling.

    Clipping the largest weights keeps the first rounds from collapsing onto a few points.
    """
    centre, factor, d = start.centre, start.factor, len(start.centre)
    for _ in range(_MOST_MATCHES):
        # The wider proposal lets the next estimate be wider than this one.
        wide = factor * (1 + 1 / d)
        y, logs = _pilot(log_density, Proposal(centre, wide), rng, 2 * _PILOT * d)
        if (clip := np.sort(logs)[-_CLIPPED * d]) == -np.inf:
            return None
        weights = special.softmax(np.minimum(logs, clip))
        spread = np.linalg.cholesky(np.cov(y, aweights=weights).reshape(d, d) + 1e-6 * np.eye(d))
        centre, factor = centre + wide @ (y @ weights), wide @ spread
        if _effective(logs) > _BAD ** (2 * d):
            break
    unit = Peak(centre, factor, 0.0, is_settled=False)
    log_mass = float(special.logsumexp(logs)) - np.log(len(logs))
    return replace(unit, log_height=log_mass - unit.log_mass)
