"""A lattice of parallel lines, and the errors that its copies cannot show.

The line integrals have no bias, so their own errors do show in the spread of the copies.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ..._arrays import TINY, Floats, Values
from ..._evaluation.evaluator import Evaluator
from ..._evaluation.workers import SERIAL
from ..._measures.cells import FramedCell, NormalCell
from ..._measures.joint.elliptical import STANDARD_NORMAL
from ..._measures.univariate.coordinates import Exact
from ..._measures.univariate.families import standard_normal
from ..._scaling import MILD_STRETCH, Graded, stretch_for
from ..._survey.sample import log_normal_density, probe
from ..lattice.layouts import graded_layout
from ..lattice.rule import FIRST_COST, LatticeRule
from ..total import excess
from .breaks import size_of
from .placement import Lines, Placement
from .slicer import Accuracy, Slicer
from .unmet import unmet_by_lines

# A line's scan meets a small feature at least as often as so many random points would.
POINTS_A_LINE = 2
# The errors of n lines average out like 1/√n, so each may be this share of n**(1/4) tolerances.
_SLACK = 1 / 2
# A random point that hits adds about twice the jump. This is that, times three deviations squared.
_HIT = 18
# The copies' spread shows an event once about so many lines have met it.
_MET = 8
# Coordinates that are kept of the first lines, for a fit.
_KEPT = 2**16
# Grading every axis gives a high order only if there are at most so many.
_FEW, _HIGH_ORDER = 3, 3
# Lines that crowd together are checked by so many random points each. These look for mass where
# the lines are this many times sparser than the measure.
_CHECKS, _SPARSE = 4, 30
# Lines are never spread more widely than the probes of the pilot.
_WIDEST = 3.0
# Nor so widely that fewer than one in so many counts for the bulk.
_MOST_LOSS = 6


class LatticeOfLines:
    """It sums the line integrals less a control variate: `typical` times the placement's density.

    The spread of the line integrals is expected to be so many `digits` above the tolerance.
    """

    def __init__(
        self, slicer: Slicer, accuracy: Accuracy, typical: Values, digits: float, n: int
    ) -> None:
        self.slicer, self.accuracy, self.typical = slicer, accuracy, typical
        task, d = slicer.task, len(slicer.placement.width)
        self._scaling = _scaling(slicer.placement, digits, task.smoothness)
        self.order = _HIGH_ORDER if d <= _FEW and not self._scaling.is_mild else 1
        # Lines, and evaluations of g.
        self.count = self.cost = 0
        self.kept = Lines(np.zeros((d, 0)), *np.zeros((3, 0)))
        # Weighted sums of what the lattice does not sum.
        self._sums = np.zeros((4, len(typical)))
        # The root of the summed squares of the lines' weighted errors.
        self._noise = np.zeros(len(typical))
        evaluator = Evaluator(self._integrals, task.evaluator.name, True, SERIAL, typical.shape)
        task = replace(task, evaluator=evaluator, min_evals=task.min_evals // POINTS_A_LINE)
        cell = FramedCell(NormalCell([Exact(STANDARD_NORMAL, standard_normal)] * d))
        all_digits = math.log10(max(excess(accuracy.height, accuracy.tolerance), 1))
        layout = graded_layout(cell, self._scaling, task.vector.z[:d], all_digits)
        unmet = unmet_by_lines(slicer, self._scaling)
        self.lattice = replace(LatticeRule.lay(task, layout, n), unmet=unmet)

    @property
    def magnitude(self) -> Floats:
        return self._sums[0] / self.lattice.nodes

    @property
    def left_out(self) -> Floats:
        return self._sums[1] / self.lattice.nodes

    @property
    def stray(self) -> Floats:
        """The mass that lies where hardly any line goes."""
        return self._sums[3] / self.count

    @property
    def error(self) -> Floats:
        unseen = self._unseen(self.lattice.nodes)
        # Noise falls more slowly than the lattice expects of its own error.
        noise = self._noise / self.lattice.nodes
        return (
            np.maximum(self.lattice.estimate.cubature, np.maximum(unseen, noise)) + 2 * self.stray
        )

    def growth(self, target: Floats) -> float:
        """How many times its lines so far it needs in addition."""
        nodes = needed = self.lattice.nodes
        while (self._unseen(needed) > target).any() and needed < 2**60:
            needed *= 2
        more = self.lattice.forecast(target) if self.lattice.estimate.magnitude.any() else 0
        return max(more, needed - nodes) / nodes

    def improve(self, target: Floats) -> None:
        # The lattice counts lines, and must not begin a step that the budget cannot finish.
        outer = self.lattice.task.evaluator
        room = self.slicer.task.evaluator.room * self.count / self.cost / 1.05
        outer.allow(outer.n_evals + room)
        self.lattice.improve(target - np.minimum(self.left_out, target / 2))

    def _unseen(self, count: int) -> Floats:
        """The error from what is too rare to show in the spread of so many lines."""
        # Random points make up for what the scans step over, but only by rare hits.
        overlooked = self._sums[2] / self.lattice.nodes
        noise = np.minimum(overlooked, np.sqrt(overlooked * _HIT * self.accuracy.height / count))
        # Where two regions overlap, a line enters its part only after the mass has begun.
        slicer, scaling, mass = self.slicer, self._scaling, self.kept.weights * self.kept.sizes
        normals = slicer.normals @ slicer.frame
        across = normals[:, 1:]
        margins = normals[:, 0] * (self.kept.t @ mass) / (mass.sum() + TINY) - slicer.offsets
        shares = special.ndtr(-margins / np.linalg.norm(across, axis=1))
        spreads = np.linalg.norm(across * scaling.spread, axis=1)
        met = count * special.ndtr(-(margins + across @ scaling.centre) / spreads)
        return noise + 3 * shares[met < _MET].sum() * self.magnitude

    def _integrals(self, points: Floats) -> Values:
        z, evaluator, accuracy = points.T, self.slicer.task.evaluator, self.accuracy
        before, slack = evaluator.n_evals, _SLACK * (self.count + len(points)) ** 0.25
        found = self.slicer(z, replace(accuracy, tolerance=max(slack, 1) * accuracy.tolerance))
        if self.slicer.placement.is_narrow:
            self._sums[3] += self._check(_CHECKS * len(points)) / _CHECKS
        self.count, self.cost = self.count + len(points), self.cost + evaluator.n_evals - before
        weights = np.exp(log_normal_density(z) - self._scaling.log_density(z))
        self._sums[:3] += weights @ np.stack([found.magnitude, found.left_out, found.overlooked])
        self._noise = np.hypot.reduce(np.vstack([self._noise, weights[:, None] * found.error]))
        if self.kept.z.size < _KEPT:
            new = z, weights, size_of(found.magnitude, accuracy.tolerance), found.middle
            self.kept = Lines(*map(np.hstack, zip(vars(self.kept).values(), new, strict=True)))
        return found.value - np.outer(self.slicer.placement.density_ratio(z), self.typical)

    def _check(self, count: int) -> Floats:
        """The sum of |g| over those of so many random points that lie far from the lines."""
        slicer = self.slicer
        points = slicer.task.rng.standard_normal((len(slicer.frame), count))
        y, z = slicer.frame @ points, points[1:]
        is_far = log_normal_density(z) - self._scaling.log_density(z) > math.log(_SPARSE)
        is_far &= (slicer.normals @ y > slicer.offsets[:, None]).all(axis=0)
        if not is_far.any():
            return np.zeros(len(self.typical))
        return np.abs(probe(slicer.cell, slicer.task.evaluator, y[:, is_far]).terms).sum(axis=0)


def _scaling(placement: Placement, digits: float, smoothness: float | None) -> Graded:
    centre, width, d = placement.centre, placement.width, len(placement.width)
    stretch, graded = stretch_for(d, digits, smoothness), d
    if placement.leading and (d > _FEW or stretch < MILD_STRETCH):
        stretch, graded = MILD_STRETCH, placement.leading
    # Lines that agree leave room to look further out, where a rare region could hide. A stretch s
    # multiplies the variance by s² / sqrt(2s² - 1) for each axis.
    wide = np.linspace(1, _WIDEST, 11)
    loss = (wide**2 / np.sqrt(2 * wide**2 - 1)) ** graded
    is_affordable = (loss < _MOST_LOSS) & (10**digits * np.sqrt(loss / FIRST_COST) < 0.5)
    stretch = max(stretch, wide[is_affordable].max(initial=1))
    return Graded(centre, width, stretch, graded * (stretch > 1))
