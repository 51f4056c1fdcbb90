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
from ..._evaluation.model import Scaled
from ..._measures.lebesgue import Lebesgue
from ..._measures.maps.proposal import Domain, Proposal, ProposalCell
from ..._measures.univariate.tail_law import slowest
from ..tails import Remainder
from .climbing import NEGLIGIBLE, Peak
from .endless import divergence, unresolved
from .fitting import Region, fit_cell
from .modes import ModeSearch, log_normals
from .tail_profile import TailProfile

# What a rule of fixed size may spend on scattered points, if f vanishes about the centre.
_FIXED_BUDGET = 2**10
# From this Pareto shape on, the weights are blamed if a run fails. Normal peaks stay below it.
_HEAVY_SHAPE = 0.3


class LogMass:
    """The log of |g| times the weight, on a domain. Each output counts alike, however small."""

    def __init__(self, domain: Domain, evaluator: Evaluator) -> None:
        self._cell, self._evaluator = domain.cell, evaluator
        self._log_units: Floats | None = None

    @property
    def has_one_output(self) -> bool:
        """A posterior mean counts as its likelihood alone, whose logarithm does not underflow."""
        return isinstance(self._evaluator, Scaled) or math.prod(self._evaluator.shape or ()) == 1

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
        if self._evaluator.shape is not None and self.has_one_output:
            return self._evaluator.log_size(x)
        logs = np.log(np.abs(self._evaluator.probe(x)))
        logs[~(logs < np.inf)] = -np.inf
        if self.has_one_output:
            return logs[:, 0]
        if self._log_units is None and logs.max() > -np.inf:
            tops = logs.max(axis=0)
            self._log_units = np.where(tops > -np.inf, tops - tops.max(), 0)
        units = 0 if self._log_units is None else self._log_units
        return special.logsumexp(2 * (logs - units), axis=1) / 2


class Cover:
    """The cells share the domain smoothly, in proportion to their peaks' normal densities."""

    # Whether it follows f itself, and not a law that f is said to obey.
    is_probed = False
    # Of the heaviest tail of weights among the proposals that fit badly.
    pareto_shape = 0.0

    def __init__(self, domain: Domain, search: ModeSearch, rng: np.random.Generator | None) -> None:
        whole = Region(domain, search.log_density)
        # What no rule on the cells can reach. Its error is a share of the integral.
        self.remainder = Remainder() if search.is_complete else Remainder(np.inf, fault="crowded")
        if search.runaway is not None:
            self.remainder += Remainder(np.inf, point=domain.cell(search.runaway[:, None])[0][:, 0])
        found = sorted(search.found, key=lambda each: -each.bulk.log_mass)
        # What is negligible for the largest output need not be so for another.
        if not isinstance(whole.log_density, LogMass) or whole.log_density.has_one_output:
            found = [f for f in found if f.bulk.log_mass >= found[0].bulk.log_mass - NEGLIGIBLE]
        bulks = [each.bulk for each in found]
        self.cells: list[ProposalCell] = []
        self._parts: list[tuple[Domain, TailProfile]] = []
        for k, profile in enumerate(found):
            region, peak = whole, profile.peak
            if len(found) > 1:
                region = whole.through(partial(_share, bulks, k), domain.reach)
                height = peak.log_height + float(_share(bulks, k, peak.centre[:, None])[1][0])
                profile = TailProfile(
                    region.log_density, replace(peak, log_height=height), profile.moments
                )
            self._parts.append((region.domain, profile))
            cell, shape = fit_cell(region, profile, rng, search.budget / len(found))
            cell.log_mass = bulks[k].log_mass - bulks[0].log_mass
            self.cells.append(cell)
            self.pareto_shape = max(self.pareto_shape, shape)
        if self.pareto_shape > _HEAVY_SHAPE and search.runaway is None:
            self.remainder += Remainder(fault="curved")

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
        if rng is not None and search.runaway is None:
            search.find_others()
        cover = Cover(volume.domain, search, rng)
        if not volume.is_whole and rng is not None:
            remainder += unresolved(volume, evaluator, first.proposal)
    cover.remainder += remainder
    cover.is_probed = True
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
    return Cover(volume.domain, search, None)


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
