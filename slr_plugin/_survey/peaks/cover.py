"""Cover the mass of |g| on a domain with cells, one about each peak."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from ..._arrays import Floats, Values
from ..._decay import Decay
from ..._evaluation.evaluator import Evaluator
from ..._measures.maps.proposal import Domain, Proposal, ProposalCell
from ..._measures.univariate.tail_law import slowest
from ..tails import Remainder
from .climbing import NEGLIGIBLE, Peak
from .evidence import log_normals
from .fitting import Fit, Region, fit_peak, straightened
from .modes import ModeSearch
from .tail_profile import TailProfile

# From this Pareto shape on, the weights are blamed if a run fails. Normal peaks stay below it.
_HEAVY_SHAPE = 0.3
# A bulk often stands in for a pole. That of Coulomb gives weights of the first shape, under which
# the error falls short only as much as it does for a ridge of the second.
_POLE_SHAPE, _POLE_DOUBT = 1 / 3, 0.05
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
            logs[block] = log_weight[block] + self.of_values(self._evaluator.probe(x[:, block]))
        return logs

    def of_values(self, values: Values) -> Floats:
        logs = np.log(np.abs(values))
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
        self._whole, self.search = Region(domain, search.log_density), search
        self._is_adaptive = is_adaptive and search.runaway is None
        # What is negligible for the largest output need not be so for another.
        self._negligible = NEGLIGIBLE if has_one_output else math.inf
        # What the caller knows that no rule on the cells can reach, as a share of the integral.
        self.beyond = Remainder()
        self._heard: set[bytes] = set()
        if self._is_adaptive:
            search.find_others()
        self._lay()

    @property
    def remainder(self) -> Remainder:
        search, found = self.search, self.beyond
        if not search.is_complete:
            found += Remainder(np.inf, fault="crowded")
        if search.runaway is not None:
            x = self._whole.domain.cell(search.runaway[:, None])[0]
            found += Remainder(np.inf, point=x[:, 0])
        return found + Remainder(fault="curved") if self.pareto_shape > _HEAVY_SHAPE else found

    def revise(self, heaviest: Sequence[Floats], spent: int) -> bool:
        """Hear of the heaviest nodes y on each cell. Returns whether the cells have changed."""
        if not self._is_adaptive:
            return False
        for fit, y in zip(self._fits, heaviest, strict=True):
            if new := [point for point in y.T if point.tobytes() not in self._heard]:
                self._heard.update(point.tobytes() for point in new)
                fit.log_weights(np.array(new).T)
        if is_changed := self.search.find_others(spent):
            self._lay()
        return is_changed

    def _lay(self) -> None:
        """Fit the cells, again and again while their rays and pilots bring new peaks to light."""
        while not self._fit() or (self._is_adaptive and self.search.find_others()):
            pass
        self.cells = [fit.cell for fit in self._fits]
        for cell, (_, profile) in zip(self.cells, self._parts, strict=True):
            cell.log_mass = profile.peak.log_mass - self._parts[0][1].peak.log_mass

    def _fit(self) -> bool:
        """False if a peak that fitted badly turned out to stand on a bulk."""
        search, whole = self.search, self._whole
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
                # A ridge through a bulk of several modes would follow one, and lose the others.
                if not (profile.is_bulk and peak.is_settled):
                    fit = straightened(fit, peak, search.rng, budget)
            if fit.is_bad:
                shape = fit.tail_shape(search.rng, budget) - _POLE_SHAPE * profile.is_bulk
                self.pareto_shape = max(self.pareto_shape, shape)
            self.pareto_shape = max(self.pareto_shape, _POLE_DOUBT * profile.is_bulk)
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


def _share(peaks: Sequence[Peak], own: int, u: Floats) -> tuple[Floats, Floats]:
    logs = log_normals(peaks, u)
    return u, logs[own] - np.logaddexp.reduce(logs)
