"""Judge an interpolant at randomly shifted lattice nodes, which owe nothing to its grid.

The interpolant serves as a control variate: the mean of the residual corrects its integral, and
the size of the residual gives the error. A sparse grid has no sound error estimate of its own.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._arrays import EPS, Floats, Values
from ..._lattice.points import LatticeBlocks
from ..._survey.look import FirstLook
from ..._survey.sample import Terms
from ..rule import Stuck, Task
from ..total import excess
from .axes import Axis
from .interpolant import Interpolant

# The error, in standard errors of a mean over independent nodes.
SAFETY = 3.3
GAMMA = 3.0
WIDE = 5.0
HITS = 3
LEAST = 256


@dataclass(frozen=True)
class Nodes:
    # In the variables of the axes.
    t: Floats
    # The part of the weight that the axes carry.
    ratio: Floats
    terms: Values
    # The widened density over the normal one.
    excess: Floats

    def residual(self, interpolant: Interpolant) -> Values:
        residual = self.terms - interpolant(self.t) * self.ratio[:, None]
        return np.where(self.ratio[:, None] > 0, residual, self.terms)


@dataclass(frozen=True)
class Verdict:
    interpolant: Interpolant
    correction: Values
    # The root mean square of the weighted residual.
    size: Floats
    # The residuals at the wide probes, largest first, and the probability of so large a one.
    far: Floats
    rarity: Floats

    def error(self, count: int) -> Floats:
        unmet = self.far * np.minimum(self.rarity, HITS / count)[:, None]
        return np.maximum(SAFETY * self.size / math.sqrt(count), unmet.max(axis=0, initial=0))

    def count_needed(self, target: Floats, shrink: Floats) -> Floats:
        """The nodes that bring the error within the target, for each factor on the residual."""
        far = np.nan_to_num(self.far / target, posinf=np.inf).max(axis=1)[:, None] * shrink
        to_meet = HITS * np.where(far * self.rarity[:, None] > 1, far, 0).max(axis=0, initial=0)
        return np.maximum((SAFETY * excess(self.size, target) * shrink) ** 2, to_meet)


class Check:
    def __init__(self, task: Task, look: FirstLook, axes: list[Axis], f: Terms) -> None:
        self._task, self._axes, self._f, self._tolerance = task, axes, f, look.tolerance
        is_open = np.array([not axis.is_bounded for axis in axes])
        self._spread = np.where(is_open, math.sqrt(1 + min(1.25, WIDE / max(is_open.sum(), 1))), 1)
        self.batches = [self._nodes(look.sample.y, look.sample.terms)]
        self.count = self.n_plain = len(look.sample.terms)
        self._least = LEAST * 2 ** max(math.ceil(look.digits / 4 - 0.05) - 1, 0)
        wide = look.wide
        is_known = ~np.isnan(wide.values).any(axis=1)
        self._probes = self._nodes(wide.y[:, is_known], wide.terms[is_known])

    def _nodes(self, y: Floats, terms: Values) -> Nodes:
        t, ratios = zip(*(axis.locate(row) for axis, row in zip(self._axes, y)))
        log_excess = 0.5 * (1 - self._spread**-2) @ (y * y) - np.log(self._spread).sum()
        return Nodes(np.array(t), np.prod(ratios, axis=0), terms, np.exp(log_excess))

    @property
    def least_count(self) -> int:
        return max(self._least, self.count + self._task.min_evals - self.n_plain)

    def extend(self, most: int) -> None:
        """Add a lattice of n nodes under a new shift, spread as the measure is or more widely."""
        task, d = self._task, len(self._axes)
        is_plain = self.n_plain < task.min_evals
        n = min(max(1 << (most.bit_length() - 1), 16), task.vector.max_points)
        if n < most < 2 * n and most > 1.6 * n and 2 * n <= task.integrand.room:
            n *= 2
        u = LatticeBlocks(task.vector.z, n, n).block(0) + task.rng.random((d, 1))
        y = special.ndtri(np.abs(2 * (u % 1) - 1).clip(EPS, 1 - EPS))
        if not is_plain:
            y *= self._spread[:, None]
        terms = self._f(y)
        nodes = self._nodes(y, terms)
        is_sound = np.isfinite(terms).all(axis=1)
        if not is_sound.all():
            raise Stuck("unsuited")
        self.batches.append(nodes)
        self.count += n
        self.n_plain += n if is_plain or (self._spread == 1).all() else 0

    def judge(self, interpolant: Interpolant) -> Verdict:
        plain = self.n_plain / self.count
        weights = [1 / (plain + (1 - plain) * nodes.excess) for nodes in self.batches]
        r = np.vstack([b.residual(interpolant) * w[:, None] for b, w in zip(self.batches, weights)])
        top = np.abs(r).max(axis=0)
        size = top * np.sqrt((np.abs(r / np.where(top > 0, top, 1)) ** 2).mean(axis=0))
        far = -np.sort(-np.abs(self._probes.residual(interpolant)), axis=0)
        share = (np.arange(len(far)) + 1) / len(far)
        p = (
            share**GAMMA
            if GAMMA
            else special.ndtr(3 * special.ndtri(np.minimum(share + 2 / len(far), 0.5)))
        )
        return Verdict(interpolant, r.mean(axis=0), size, far, p)
