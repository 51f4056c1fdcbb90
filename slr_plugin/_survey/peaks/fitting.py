"""From one peak to its cell: try the proposal on a pilot sample, and mend it if it fits badly."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._measures.maps.proposal import Domain, Map, Proposal, ProposalCell
from ..sample import log_normal_density
from .bulk import effective_share
from .climbing import LogDensity, Peak, find_peak
from .ridges import likely_drivers, straighten
from .tail_profile import TailProfile

# Points of a pilot, for each variable.
_PILOT = 32
# A proposal fits well if it keeps this share of its sample effective for each variable, and badly
# if it keeps less than the second share.
_GOOD, _BAD = 0.985, 0.95
# The tail of the weights is judged by the largest of so many.
_LARGEST, _TAIL_PILOT = 64, 8192
# A proposal that is too narrow costs far more than one that is too wide. On logistic regressions in
# 2 to 15 variables, a margin of this over √d took up to two thirds off the error.
_MARGIN = 0.2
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


@dataclass(frozen=True)
class Fit:
    """A proposal on a region, and the share of its pilot that was effective."""

    region: Region
    proposal: Proposal
    share: float = 1.0

    @property
    def is_bad(self) -> bool:
        return self.share < _BAD ** len(self.proposal.centre)

    @property
    def cell(self) -> ProposalCell:
        return ProposalCell(self.region.domain, self.proposal)

    def log_weights(self, y: Floats) -> Floats:
        """The importance weights of standard normal points."""
        u, log_jacobian = self.proposal(y)
        logs = self.region.log_density(u) + log_jacobian - log_normal_density(y)
        return np.where(logs < np.inf, logs, -np.inf)

    def tail_shape(self, rng: np.random.Generator, budget: float) -> float:
        y = rng.standard_normal((len(self.proposal.centre), int(min(_TAIL_PILOT, budget))))
        return pareto_shape(self.log_weights(y))


def fit_peak(region: Region, profile: TailProfile, rng: np.random.Generator, budget: float) -> Fit:
    """The proposal that the rays suggest, moved by a pilot unless they show a product or a bulk."""
    fit = Fit(region, profile.proposal)
    if budget < 4 * _PILOT * len(profile.peak.centre) or profile.is_product:
        return fit
    moved = _moved(fit, rng)
    if profile.is_bulk:
        return replace(fit, share=moved.share)
    # In many variables the mean lies so far from the mode that only a second pilot can judge.
    fit = _moved(moved, rng) if moved.is_bad else moved
    factor = fit.proposal.factor * (1 + _MARGIN / np.sqrt(len(fit.proposal.centre)))
    return replace(fit, proposal=replace(fit.proposal, factor=factor))


def straightened(fit: Fit, peak: Peak, rng: np.random.Generator, budget: float) -> Fit:
    """The best of this fit and of those that follow a ridge."""
    region, d = fit.region, len(peak.centre)
    if d > _MOST_STRAIGHTENED or budget < _RIDGE_COST * d * d:
        return fit
    for driver in likely_drivers(region.log_density, peak, rng):
        if fit.share < _GOOD**d and (found := straighten(region.log_density, peak, driver)):
            reach = np.where(np.arange(d) == driver, region.domain.reach, [[-np.inf], [np.inf]])
            straight, guess = region.through(found[0], reach), found[1]
            if top := find_peak(straight.log_density, guess.centre[:, None], np.diag(guess.factor)):
                new = fit_peak(straight, TailProfile(straight.log_density, top), rng, budget)
                # A small gain may be chance, and a spline is less smooth than the density.
                fit = new if 1 - new.share < (1 - fit.share) / 2 else fit
    return fit


def pareto_shape(log_weights: Floats) -> float:
    """Hill's estimate from the largest weights. Their moments of order 1/shape do not exist."""
    top = np.sort(log_weights[log_weights > -np.inf])[-_LARGEST - 1 :]
    return min(float(np.mean(top[1:] - top[0])), 1.0) if len(top) > 1 else 1.0


def _moved(fit: Fit, rng: np.random.Generator) -> Fit:
    """Move the proposal from the mode to the mean, by a pilot in opposite pairs.

    On a density that is nearly normal, fitting a whole covariance as well only added noise.
    """
    proposal, d = fit.proposal, len(fit.proposal.centre)
    y = rng.standard_normal((d, _PILOT * d // 2))
    logs = fit.log_weights(y := np.hstack([y, -y]))
    if not (share := effective_share(logs)):
        return replace(fit, share=share)
    weights, squares = special.softmax(logs), (y * y).sum(axis=0)
    shift = y @ weights
    width = np.sqrt(max((squares @ weights - shift @ shift) / squares.mean(), 1))
    centre = proposal.centre + proposal.factor @ shift
    return Fit(fit.region, replace(proposal, centre=centre, factor=proposal.factor * width), share)
