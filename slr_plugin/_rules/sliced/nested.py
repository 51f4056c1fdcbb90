"""The sliced rule in two variables: the line integrals are themselves integrated along a line.

So the outer integral may have breaks too, as it has at a corner or where the lines graze a disc.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ..._arrays import Floats, Values
from ..._survey.tails import Remainder
from ..rule import Estimate, Rule, Stuck
from ..total import excess
from .breaks import Indices
from .lines import integrate_lines, scan_nodes
from .pieces import normal_density
from .slicer import MOST_REACH, SPACING, TAIL_GROWTH, Accuracy, Slicer

# The share of the target that one piece may take. The errors of a few dozen pieces add up.
PIECE_SHARE = 1 / 16
# There are few lines, so each is scanned closely: the bulk of the measure gets about 400 nodes.
_SPACING, _OUTER_SCAN = SPACING / 8, 4
_LEAST_DEGREE = 8
_MOST_PASSES = 5


def start_nested(
    slicer: Slicer, accuracy: Accuracy, remainder: Remainder, allowance: float
) -> Rule | None:
    try:
        return NestedRule(slicer, replace(accuracy, spacing=_SPACING), remainder, allowance)
    except Stuck:
        return None


class NestedRule(Rule):
    """Each step is a new pass, with closer scans and the landmarks of the passes before."""

    method = "sliced"

    def __init__(
        self, slicer: Slicer, accuracy: Accuracy, remainder: Remainder, allowance: float
    ) -> None:
        self._slicer, self._remainder, self._passes = slicer, remainder, 1
        self._pass(accuracy, allowance)

    def forecast(self, target: Floats) -> float:
        if excess(self.estimate.reducible, target) <= 1:
            return 0.0
        # Each pass that has failed makes it less likely that the next one will do.
        return self._cost * 2.0**self._passes if self._passes < _MOST_PASSES else math.inf

    def improve(self, target: Floats) -> None:
        if self._passes == _MOST_PASSES:
            raise Stuck("unsuited")
        accuracy = self._accuracy.within(PIECE_SHARE * target)
        if excess(self.estimate.truncation, target) > 0.5:
            accuracy = replace(accuracy, reach=min(1.5 * accuracy.reach, MOST_REACH))
        elif (self._accuracy.tolerance < 2 * accuracy.tolerance).all():
            accuracy = replace(accuracy, tolerance=accuracy.tolerance / 2)
            accuracy = replace(accuracy, spacing=accuracy.spacing / 2)
        self._passes += 1
        self._pass(accuracy, self._slicer.task.integrand.room * 0.9)

    def outline(self) -> Floats:
        return self._slicer.outline(self._accuracy.reach)

    def _pass(self, accuracy: Accuracy, allowance: float) -> None:
        slicer, task, reach = self._slicer, self._slicer.task, accuracy.reach
        before, m = task.integrand.n_evals, len(accuracy.tolerance)
        inner = replace(accuracy, tolerance=accuracy.tolerance / 2)
        apart = _OUTER_SCAN * accuracy.spacing
        tails, overlooked = np.zeros((2, m))

        def f(_: Indices, z: Floats) -> Values:
            if task.integrand.n_evals - before > allowance:
                raise Stuck("unsuited")
            found = slicer(z[None], inner)
            at_ends = found.magnitude[np.abs(z) >= reach].sum(axis=0)
            tails[:] += TAIL_GROWTH * special.ndtr(-reach) * at_ends
            overlooked[:] += apart * normal_density(z) @ found.overlooked
            return np.hstack([found.value, found.magnitude, found.error, found.left_out])

        z = scan_nodes(
            np.array([-reach]), np.array([reach]), math.ceil(2 * reach / apart), task.rng
        )
        if slicer.landmarks.size:
            # Lines through an island find it, however small it is.
            known = np.quantile(slicer.landmarks[1], [0.25, 0.75])
            z = np.unique(np.append(z, known.clip(-reach, reach)))[None]
        # The other columns come along, and never ask for a cut.
        tolerance = np.append(accuracy.tolerance, np.full(3 * m, np.inf))
        found = integrate_lines(f, z, tolerance, _LEAST_DEGREE, task.rng)
        value, *others = found.value.reshape(4, m)
        magnitude, inner_error, left_out = np.abs(others)
        error = found.error[0, :m] + inner_error + overlooked
        magnitude = np.maximum(magnitude, np.abs(value))
        self.estimate = Estimate(value, magnitude, error, left_out + tails, self._remainder)
        self._accuracy, self._cost = accuracy, task.integrand.n_evals - before
