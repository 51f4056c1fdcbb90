"""The sliced rule in three or more variables: a lattice of parallel lines.

The line integrals have no bias, so their own errors show in the spread of the lattice's copies.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats, Values
from ..._evaluation.integrand import Integrand, OutOfEvaluations
from ..._evaluation.workers import SERIAL
from ..._measures.cells import FramedCell, NormalCell
from ..._measures.coordinates import Exact
from ..._measures.elliptical import STANDARD_NORMAL
from ..._measures.families import standard_normal
from ..._scaling import Graded
from ..._survey.sample import log_normal_density
from ..._survey.tails import Remainder
from ..lattice.layouts import graded_layout
from ..lattice.rule import LatticeRule
from ..rule import Estimate, Rule, Stuck
from ..total import excess
from .slicer import MOST_REACH, Accuracy, Slicer

# The errors of the lines average out, so each may be this many times the target before they hinder.
_NOISE = 8
_MOST_RESTARTS = 4
# A random point that hits adds about twice the jump. This is that, times three deviations squared.
_HIT = 18


@dataclass(frozen=True)
class Outer:
    """Where the lines go."""

    scaling: Graded
    # The lattice sums the line integrals less this, which is near all of them if they vary little.
    typical: Values


class SlicedRule(Rule):
    method = "sliced"

    def __init__(self, slicer: Slicer, outer: Outer, accuracy: Accuracy, remainder: Remainder):
        self._slicer, self._outer, self._remainder = slicer, outer, remainder
        self._restarts = 0
        self._lay(accuracy)

    def forecast(self, target: Floats) -> float:
        if self._is_leaking(target) and self._restarts == _MOST_RESTARTS:
            return math.inf
        lines = self._lattice.forecast(target) if self._lattice.estimate.magnitude.any() else 0
        lines = max(lines, self._lines.count * (excess(self._lines.unchecked, target) ** 2 - 1))
        if self._is_leaking(target) or self._is_noisy(target):
            lines = self._lattice.nodes * 2.0**self._restarts
        return lines * self._lines.cost / self._lattice.nodes

    def improve(self, target: Floats) -> None:
        accuracy = self._lines.accuracy
        if self._is_noisy(target):
            return self._lay(accuracy.within(target))
        if self._is_leaking(target):
            if self._restarts == _MOST_RESTARTS:
                raise Stuck("tail")
            self._restarts += 1
            return self._lay(replace(accuracy, reach=min(1.5 * accuracy.reach, MOST_REACH)))
        # The lattice counts lines, and must not begin a step that the budget cannot finish.
        outer = self._lattice.task.integrand
        room = self._slicer.task.integrand.room * self._lines.count / self._lines.cost / 1.05
        outer.allow(outer.n_evals + room)
        self._lattice.improve(target - np.minimum(self._lines.left_out, target / 2))
        self._adopt()

    def outline(self) -> Floats:
        return self._slicer.outline(self._lines.accuracy.reach)

    def _is_noisy(self, target: Floats) -> bool:
        is_missed = self.estimate.reducible > target
        return bool((is_missed & (self._lines.accuracy.tolerance > _NOISE * target)).any())

    def _is_leaking(self, target: Floats) -> bool:
        return excess(self._lines.left_out, target) > 0.5

    def _lay(self, accuracy: Accuracy) -> None:
        task, scaling = self._slicer.task, self._outer.scaling
        d = len(scaling.centre)
        lines = _Lines(self._slicer, self._outer, accuracy)
        integrand = Integrand(lines, task.integrand.name, True, SERIAL)
        integrand.shape = accuracy.tolerance.shape
        cell = FramedCell(NormalCell([Exact(STANDARD_NORMAL, standard_normal)] * d))
        digits = math.log10(max(excess(accuracy.height, accuracy.tolerance), 1))
        layout = graded_layout(cell, scaling, task.vector.z[:d], digits)
        # The plain lattice answers for `min_evals`.
        self._lattice = LatticeRule.lay(replace(task, integrand=integrand, min_evals=0), layout)
        self._lines = lines
        self._adopt()

    def _adopt(self) -> None:
        outer, lines = self._lattice.estimate, self._lines
        value = outer.value + self._outer.typical
        self.estimate = Estimate(
            value,
            np.maximum(lines.magnitude, np.abs(value)),
            np.maximum(outer.cubature, lines.unchecked),
            outer.truncation + lines.left_out,
            self._remainder,
        )


class _Lines:
    """The lattice's integrand. It keeps means of what the lattice does not sum."""

    def __init__(self, slicer: Slicer, outer: Outer, accuracy: Accuracy) -> None:
        self._slicer, self._outer, self.accuracy = slicer, outer, accuracy
        self.count = self.cost = 0
        self._sums = np.zeros((3, len(accuracy.tolerance)))

    @property
    def magnitude(self) -> Floats:
        return self._sums[0] / self.count

    @property
    def left_out(self) -> Floats:
        return self._sums[1] / self.count

    @property
    def unchecked(self) -> Floats:
        """The error of the rare random points that make up for what the scans step over."""
        overlooked = self._sums[2] / self.count
        return np.minimum(
            overlooked, np.sqrt(overlooked * _HIT * self.accuracy.height / self.count)
        )

    def __call__(self, points: Floats) -> Values:
        z, integrand = points.T, self._slicer.task.integrand
        before = integrand.n_evals
        found = self._slicer(z, self.accuracy)
        self.count, self.cost = self.count + len(points), self.cost + integrand.n_evals - before
        weights = np.exp(log_normal_density(z) - self._outer.scaling.log_density(z))
        self._sums += weights @ np.stack([found.magnitude, found.left_out, found.overlooked])
        return found.value - self._outer.typical
