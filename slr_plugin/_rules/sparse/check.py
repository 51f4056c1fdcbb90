"""Judge an interpolant at randomly shifted lattice nodes, which owe nothing to its grid.

The interpolant serves as a control variate: the mean of the residual corrects its integral, and
the size of the residual gives the error. A sparse grid has no sound error estimate of its own.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._arrays import EPS, Floats, Values
from ..._lattice.points import LatticeBlocks
from ..._survey.pilot import Pilot
from ..._survey.sample import Terms
from ..lattice.rule import FIRST_N, first_size
from ..rule import Stuck, Task
from ..total import excess
from .axes import Axes
from .interpolant import Interpolant, evaluate

# The error, in standard errors of a mean over independent nodes. A 99% interval would take 2.6,
# but the residual has heavy tails, so a sample tends to understate it.
_SAFETY = 3.3
# The largest residual may be the edge of a feature that few nodes meet, so it is taken to hold on
# so many nodes' share of the mass. On 900 faint traps, 3 let five false claims through and 16 one,
# for 6% more evaluations on smooth models.
_HITS = 16
# A local feature is so many times the median residual, and changes by less than this share as the
# grid grows. The misfit in a tail can stand out as much, but does not keep still: with a share of
# 0.15, one smooth integral in thirty paid for a feature that was none.
_ISOLATED, _STEADY, _FIXED = 100.0, 0.02, 1e-3
# The fewest nodes, up to so many digits. A tighter tolerance makes rarer features matter, and 512
# nodes miss one of probability 1% once in 170 runs.
_LEAST_NODES = {3.5: 256, 7.5: 512, math.inf: 1024}
# The residual of a polynomial lies in the tails, so further nodes get more variance along the
# unbounded axes: so much on each, and so much in all, which keeps their weights alike.
_WIDER_EACH, _WIDER_IN_ALL = 1.25, 5.0
SMALLEST_LATTICE = 32


@dataclass(frozen=True)
class _Checked:
    y: Floats
    # In the variables of the axes.
    t: Floats
    # The part of the weight that the axes carry.
    ratio: Floats
    # g times its whole weight.
    terms: Values

    def joined(self, new: "_Checked") -> "_Checked":
        ratio = np.concatenate([self.ratio, new.ratio])
        y, t = np.hstack([self.y, new.y]), np.hstack([self.t, new.t])
        return _Checked(y, t, ratio, np.vstack([self.terms, new.terms]))

    def residual(self, forms: list[Interpolant]) -> Values:
        ratio = self.ratio[:, None]
        return self.terms - np.where(ratio > 0, evaluate(forms, self.t) * ratio, 0)


@dataclass(frozen=True)
class Verdict:
    """Arrays have one entry for each output, in their last axis."""

    interpolant: Interpolant
    residual: Values
    # The mean and the root mean square of the weighted residual.
    correction: Values
    size: Floats
    # The largest residual. At a wide probe, it is divided by the growth that is natural there.
    largest: Floats
    # The size of the residual at the wide probes.
    far: Floats
    # The largest residual that is no rare event of g itself: one at a node, or one that is faint.
    local: Floats

    @cached_property
    def error(self) -> Floats:
        count = len(self.residual)
        return np.maximum(_SAFETY * self.size / math.sqrt(count), _HITS * self.largest / count)

    @property
    def isolated(self) -> Floats:
        """The largest residual, where it stands alone."""
        usual = np.sort(np.abs(self.residual), axis=0)[len(self.residual) // 2]
        return np.where(self.local > _ISOLATED * usual, self.local, 0)

    def is_steady(self, earlier: "Verdict") -> np.ndarray:
        """Whether a coarser grid left the same largest residual."""
        return np.abs(self.local - earlier.local) < _STEADY * self.local

    def count_needed(self, target: Floats, shrink: Floats) -> Floats:
        """The nodes that bring the error within the target, for each factor on the residual."""
        to_meet = _HITS * excess(self.largest, target) * shrink
        return np.maximum((_SAFETY * excess(self.size, target) * shrink) ** 2, to_meet)


class Check:
    """Starts with the nodes of the pilot, which cost nothing more."""

    def __init__(self, task: Task, pilot: Pilot, axes: Axes, f: Terms) -> None:
        self._task, self._axes, self._f = task, axes, f
        is_open = axes.is_open
        self._spread = np.sqrt(
            1 + is_open * min(_WIDER_EACH, _WIDER_IN_ALL / max(is_open.sum(), 1))
        )
        least = next(n for digits, n in _LEAST_NODES.items() if pilot.digits <= digits)
        # A line sees more of g than a point, and a pilot that was cut short can vouch for nothing.
        self._least = 0 if pilot.is_cut_short else least * first_size(task) // FIRST_N
        sample, wide = (
            pilot.sample,
            pilot.wide[np.flatnonzero(~np.isnan(pilot.wide.values).any(axis=1))],
        )
        # The wide probes come first.
        self._nodes = self._located(
            np.hstack([wide.y, sample.y]), np.vstack([wide.terms, sample.terms])
        )
        self._n_probes, self._n_plain = len(wide.values), len(sample.values)
        self.probes, self._half_of_g = self._nodes.t[:, : self._n_probes], np.abs(wide.terms) / 2
        # The density of the wider nodes over that of the plain ones, at every node.
        self._wider = self._density_ratio(sample.y)

    @property
    def count(self) -> int:
        return len(self._wider)

    @property
    def least_count(self) -> int:
        return max(self._least, self.count + self._task.min_evals - self._n_plain)

    def judge(
        self, forms: list[Interpolant], envelope: Floats, earlier: Verdict | None = None
    ) -> list[Verdict]:
        """`envelope` is how many times its usual size the residual may be at each probe."""
        verdicts = []
        for form, both in zip(forms, self._nodes.residual(forms), strict=True):
            far, residual = np.abs(both[: self._n_probes]), both[self._n_probes :]
            correction, size, top = self._moments(residual)
            scaled, is_faint = far / envelope[:, None], far < self._half_of_g
            if earlier is not None:
                # A misfit that a much better grid leaves as it was is not that of a tail.
                is_fixed = (np.abs(far - earlier.far) < _FIXED * far) & (4 * size < earlier.size)
                scaled = np.where(is_fixed & is_faint, far, scaled)
            largest, local = (
                np.fmax(top, np.fmax.reduce(each, initial=0))
                for each in (scaled, scaled * is_faint)
            )
            verdicts.append(Verdict(form, residual, correction, size, largest, far, local))
        return verdicts

    def worst_point(self, verdict: Verdict) -> Floats:
        return self._nodes.y[
            :, self._n_probes + np.abs(verdict.residual).argmax() // len(verdict.size)
        ]

    def extend(self, verdict: Verdict, n: int) -> Verdict:
        """Add a lattice of n nodes under a new shift, and judge the same interpolant again."""
        task = self._task
        u = LatticeBlocks(task.vector.z, n, n).block(0) + task.rng.random((len(self._spread), 1))
        y = special.ndtri(np.abs(2 * (u % 1) - 1).clip(EPS, 1 - EPS))
        is_plain = self._n_plain < task.min_evals
        if not is_plain:
            y *= self._spread[:, None]
        new = self._located(y, self._f(y))
        if not np.isfinite(new.terms).all():
            raise Stuck("unsuited")  # the lattice rule finds out whether that matters
        self._nodes = self._nodes.joined(new)
        self._wider = np.concatenate([self._wider, self._density_ratio(y)])
        self._n_plain += n * is_plain
        residual = np.vstack([verdict.residual, new.residual([verdict.interpolant])[0]])
        correction, size, top = self._moments(residual)
        largest, local = np.fmax(top, verdict.largest), np.fmax(top, verdict.local)
        return Verdict(verdict.interpolant, residual, correction, size, largest, verdict.far, local)

    def approximate(self, interpolant: Interpolant, y: Floats) -> Values:
        nodes = self._located(y, np.zeros((y.shape[1], 1)))
        return -nodes.residual([interpolant])[0]

    def _located(self, y: Floats, terms: Values) -> _Checked:
        return _Checked(y, *self._axes.locate(y), terms)

    def _density_ratio(self, y: Floats) -> Floats:
        return np.exp(0.5 * (1 - self._spread**-2) @ (y * y) - np.log(self._spread).sum())

    def _moments(self, residual: Values) -> tuple[Values, Floats, Floats]:
        """Its mean, root mean square and maximum, as a sample from the mixture of two densities."""
        plain = self._n_plain / self.count
        weighted = residual / (plain + (1 - plain) * self._wider)[:, None]
        size = np.abs(weighted)
        # Scaling first keeps the squares of huge or tiny integrals in range.
        top = size.max(axis=0)
        size /= np.where(top > 0, top, 1)
        return weighted.mean(axis=0), top * np.sqrt((size * size).mean(axis=0)), top
