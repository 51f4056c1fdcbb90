"""Cover the mass of |g| on a domain with cells, one about each peak."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._decay import Decay, ExponentialDecay, PolynomialDecay
from ..._evaluation.evaluator import Evaluator
from ..._measures.lebesgue import Lebesgue
from ..._measures.maps.proposal import Domain, Proposal, ProposalCell
from ..._measures.univariate.tail_law import slowest
from ..tails import Remainder
from .climbing import NEGLIGIBLE, Peak
from .endless import divergence, unresolved
from .fitting import Fit, Region, fit_peak, straightened
from .modes import ModeSearch, log_normals
from .tail_profile import TailProfile

# What a rule of fixed size may spend on scattered points, if f vanishes about the centre.
_FIXED_BUDGET = 2**10
# From this Pareto shape on, the weights are blamed if a run fails. Normal peaks stay below it.
_HEAVY_SHAPE = 0.3
_NEAR_UNDERFLOW = -670


class LogMass:
    """The log of |g| times the weight, on a domain. Each output counts alike, however small."""

    def __init__(self, domain: Domain, evaluator: Evaluator) -> None:
        self._cell, self._evaluator = domain.cell, evaluator
        self._log_units: Floats | None = None

    def __call__(self, u: Floats) -> Floats:
        x, log_weight = self._cell(u)
        logs = np.full(len(log_weight), -np.inf)
        inside = np.flatnonzero(np.isfinite(log_weight) & np.isfinite(x).all(axis=0))
        size = self._evaluator.block_size(len(u))
        for start in range(0, len(inside), size):
            block = inside[start : start + size]
            logs[block] = log_weight[block] + self._log_size(x[:, block])
        return logs

    def _log_size(self, x: Floats) -> Floats:
        logs = np.log(np.abs(self._evaluator.probe(x)))
        logs[~(logs < np.inf)] = -np.inf
        # A value that may have lost digits to underflow must not seem to stand out.
        logs -= logs < _NEAR_UNDERFLOW
        if logs.shape[1] == 1:
            return logs[:, 0]
        if self._log_units is None and logs.max() > -np.inf:
            tops = logs.max(axis=0)
            self._log_units = np.where(tops > -np.inf, tops - tops.max(), 0)
        units = 0 if self._log_units is None else self._log_units
        return special.logsumexp(2 * (logs - units), axis=1) / 2


class Cover:
    """The cells share the domain smoothly, in proportion to their peaks' normal densities.

    Only a cover that `is_adaptive` looks for further peaks, and tries its proposals on pilots.
    """

    # Whether it follows f itself, and not a law that f is said to obey.
    is_probed = False

    def __init__(
        self, domain: Domain, search: ModeSearch, is_adaptive: bool, has_one_output: bool = True
    ) -> None:
        self._whole, self._search = Region(domain, search.log_density), search
        self._is_adaptive = is_adaptive and search.runaway is None
        # What is negligible for the largest output need not be so for another.
        self._negligible = NEGLIGIBLE if has_one_output else math.inf
        # What the caller knows that no rule on the cells can reach, as a share of the integral.
        self.beyond = Remainder()
        if self._is_adaptive:
            search.find_others(0)
        self._lay()

    @property
    def remainder(self) -> Remainder:
        search, found = self._search, self.beyond
        if not search.is_complete:
            found += Remainder(np.inf, fault="crowded")
        if search.runaway is not None:
            found += Remainder(
                np.inf, point=self._whole.domain.cell(search.runaway[:, None])[0][:, 0]
            )
        return found + Remainder(fault="curved") if self.pareto_shape > _HEAVY_SHAPE else found

    def revise(self, heaviest: Sequence[Floats], spent: int) -> bool:
        """Hear of the heaviest nodes y on each cell. Returns whether the cells have changed."""
        if not self._is_adaptive:
            return False
        for fit, y in zip(self._fits, heaviest, strict=True):
            if y.size:
                fit.log_weights(y)
        if is_changed := self._search.find_others(spent):
            self._lay()
        return is_changed

    def _lay(self) -> None:
        """Fit the cells, again and again while their rays and pilots bring new peaks to light."""
        while not self._fit() or (self._is_adaptive and self._search.find_others(0)):
            pass
        self.cells = [fit.cell for fit in self._fits]
        for cell, (_, profile) in zip(self.cells, self._parts, strict=True):
            cell.log_mass = profile.peak.log_mass - self._parts[0][1].peak.log_mass

    def _fit(self) -> bool:
        """False if a peak that fitted badly turned out to stand on a bulk."""
        search, whole = self._search, self._whole
        found = sorted(search.found, key=lambda each: -each.peak.log_mass)
        found = [f for f in found if f.peak.log_mass >= found[0].peak.log_mass - self._negligible]
        peaks, budget = [each.peak for each in found], search.budget / len(found)
        self._parts: list[tuple[Domain, TailProfile]] = []
        self._fits: list[Fit] = []
        # Of the heaviest tail of weights among the proposals that fit badly.
        self.pareto_shape = 0.0
        for k, profile in enumerate(found):
            region, peak = whole, profile.peak
            if len(found) > 1:
                region = whole.through(partial(_share, peaks, k), whole.domain.reach)
                profile = replace(profile, log_density=region.log_density)
            fit = fit_peak(region, profile, search.rng, budget * self._is_adaptive)
            if fit.is_bad:
                if not any(each.is_bulk for each in found) and search.add_bulk(peak):
                    return False
                fit = straightened(fit, peak, search.rng, budget)
                if fit.share < 0.97:
                    self.pareto_shape = max(self.pareto_shape, fit.tail_shape(search.rng, budget))
            self._parts.append((region.domain, profile))
            self._fits.append(fit)
        return True

    def boxes(self, decays: list[Decay] | None) -> tuple[list[ProposalCell], list[Decay]]:
        """Affine cells for the paper's box, and the decay in their units.

        Given `decays` are in the units of the peaks.
        """
        cells, laws = [], []
        for domain, found in self._parts:
            peak = found.peak
            units = np.ones(len(peak.centre)) if decays else found.widths
            cells.append(ProposalCell(domain, Proposal(peak.centre, peak.factor * units)))
            laws.append(decays or found.decays(units))
        return cells, [slowest(list(each)) for each in zip(*laws, strict=True)]

    def decays(self, scale: Floats) -> list[Decay]:
        """About the largest peak, in u/scale."""
        found = self._parts[0][1]
        return found.decays(scale / np.linalg.norm(found.peak.factor, axis=1))


def cover_volume(volume: Lebesgue, evaluator: Evaluator, rng: np.random.Generator | None) -> Cover:
    """Other peaks are looked for only with an `rng`."""
    log_mass, starts = LogMass(volume.domain, evaluator), volume.starts
    budget = min(evaluator.room / 4, math.inf if rng else _FIXED_BUDGET)
    search = ModeSearch(
        log_mass, starts[:, 0], volume.units, rng or np.random.default_rng(0), budget
    )
    search.climb_from(starts)
    search.find_any(volume.towards_limits)
    if not search.found:
        return cover_by_decay(volume, None)
    remainder, ends = Remainder(), volume.domain.reach
    first = search.found[0]
    if not first.is_regular or _is_near(first.proposal, ends):
        remainder = divergence(volume, evaluator)
    if remainder.all_diverge:
        cover = cover_by_decay(volume, None)
    else:
        is_single = math.prod(evaluator.shape or ()) == 1
        cover = Cover(volume.domain, search, rng is not None, is_single)
        if not volume.is_whole and rng is not None:
            remainder += unresolved(volume, evaluator, first.proposal)
    cover.beyond, cover.is_probed = remainder, True
    return cover


def _is_near(proposal: Proposal, reach: Floats) -> bool:
    """Whether the bulk of a proposal extends to the end of its domain."""
    spread = 3 * np.linalg.norm(proposal.factor, axis=1)
    return bool((np.abs(reach - proposal.centre) < spread).any())


def cover_by_decay(volume: Lebesgue, decays: list[Decay] | None, is_radial: bool = False) -> Cover:
    """For an f that falls by these laws about each centre. It calls no f."""
    laws = decays or [ExponentialDecay(1, 1)] * volume.dimension

    def log_model(u: Floats) -> Floats:
        x, log_weight = volume.domain.cell(u)
        logs = []
        for centre in volume.centres:
            z = np.abs(x - centre[:, None]) / volume.scale[:, None]
            z = np.linalg.norm(z, axis=0)[None] if is_radial else z
            logs.append(-np.sum(list(map(_drop, laws, z)), axis=0))
        return log_weight + np.logaddexp.reduce(logs)

    starts, units = volume.starts, volume.units
    search = ModeSearch(log_model, starts[:, 0], units, np.random.default_rng(0), _FIXED_BUDGET)
    if volume.is_whole:
        for centre, height in zip(starts.T, log_model(starts).tolist(), strict=True):
            search.found.append(TailProfile(log_model, Peak(centre, np.diag(units), height)))
    else:
        search.climb_from(starts)
    return Cover(volume.domain, search, False)


def has_radial_tail(volume: Lebesgue, decays: list[Decay], evaluator: Evaluator) -> bool:
    """Whether f falls no faster between the axes than the stated powers do along them."""
    d = volume.dimension
    if d == 1 or not volume.is_whole or not all(isinstance(a, PolynomialDecay) for a in decays):
        return False
    oblique = volume.scale * (1 + 0.3 * np.cos(np.arange(d)))
    x = volume.centre[:, None] + np.outer(oblique, [50, 57, 400, 456])
    near, far = evaluator.log_size(x).reshape(2, -1).max(axis=1)
    return bool((near - far) / math.log(8) < 1.3 * min(law.beta for law in decays))


def _drop(law: Decay, z: Floats) -> Floats:
    return law.beta * (np.log(np.hypot(1, z)) if isinstance(law, PolynomialDecay) else z**law.q)


def _share(peaks: Sequence[Peak], own: int, u: Floats) -> tuple[Floats, Floats]:
    logs = log_normals(peaks, u)
    return u, logs[own] - np.logaddexp.reduce(logs)
