"""The sliced rule in two variables: the line integrals are themselves integrated along a line.

So the outer integral may have breaks too, as it has at a corner or where the lines graze a disc.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ..._arrays import TINY, Floats, Indices, Values
from ..._rules.line.normal import Cuts, integrate_lines, normal_density, scan_nodes
from ..._rules.rule import Estimate, Rule, Stuck
from ..._rules.total import excess
from ..._survey.tails import Remainder
from .slicer import SPACING, TAIL_GROWTH, Accuracy, Slicer

# The share of the target that one piece may take. The errors of a few dozen pieces add up.
_PIECE_SHARE = 1 / 16
# There are few lines, so each is scanned closely: the bulk of the measure gets about 400 nodes.
_SPACING, _OUTER_SCAN = SPACING / 8, 4
_MOST_PASSES = 5
# A pass takes about 50 lines if the outer function is smooth, and 200 if it has a few breaks.
_USUAL_LINES = 100


def nested_cost(line_cost: float, reach: float, min_evals: int) -> float:
    """About what a first pass takes, given the cost of a line with the usual scan."""
    crowd = math.sqrt(min_evals)
    return (_USUAL_LINES + crowd) * (line_cost + 2 * reach / _SPACING + crowd)


class NestedRule(Rule):
    """Each step is a new pass, with closer scans and the landmarks of the passes before."""

    method = "sliced"

    def __init__(self, slicer: Slicer, accuracy: Accuracy, remainder: Remainder) -> None:
        self._slicer, self._remainder, self._passes = slicer, remainder, 1
        crowd = math.ceil(math.sqrt(slicer.task.min_evals))
        accuracy = accuracy.within(_PIECE_SHARE * accuracy.tolerance)
        self._pass(replace(accuracy, spacing=_SPACING, crowd=crowd))

    def forecast(self, target: Floats) -> float:
        if excess(self.estimate.reducible, target) <= 1:
            return 0.0
        # Each pass that has failed makes it less likely that the next one will do.
        return self._cost * 2.0**self._passes if self._passes < _MOST_PASSES else math.inf

    def improve(self, target: Floats) -> None:
        if self._passes == _MOST_PASSES:
            raise Stuck("unsuited")
        accuracy = self._accuracy.within(_PIECE_SHARE * target)
        if excess(self.estimate.truncation, target) > 0.5:
            accuracy = accuracy.longer()
        elif (self._accuracy.tolerance < 2 * accuracy.tolerance).all():
            tolerance, spacing = accuracy.tolerance / 2, accuracy.spacing / 2
            accuracy = replace(accuracy, tolerance=tolerance, spacing=spacing)
        self._passes += 1
        self._pass(accuracy)

    def outline(self) -> Floats:
        return self._slicer.outline(self._accuracy.reach)

    def _pass(self, accuracy: Accuracy) -> None:
        slicer, task, reach = self._slicer, self._slicer.task, accuracy.reach
        before, m = task.evaluator.n_evals, len(accuracy.tolerance)
        inner = replace(accuracy, tolerance=accuracy.tolerance / 2)
        allowance = task.evaluator.room * 0.75
        apart, (tails, overlooked) = _OUTER_SCAN * accuracy.spacing, np.zeros((2, m))

        def f(_: Indices, z: Floats) -> Values:
            if task.evaluator.n_evals - before > allowance:
                raise Stuck("unsuited")
            found = slicer(z[None], inner)
            at_ends = found.magnitude[np.abs(z) >= reach].sum(axis=0)
            tails[:] += TAIL_GROWTH * special.ndtr(-reach) * at_ends
            overlooked[:] += apart * normal_density(z) @ found.overlooked
            return np.hstack([found.value, found.magnitude, found.error, found.left_out])

        end, count = np.array([reach]), math.ceil(2 * reach / apart)
        z = scan_nodes(-end, end, count, accuracy.crowd, task.rng)
        if slicer.landmarks.size:
            # Lines through an island find it, however small it is.
            known = np.quantile(slicer.landmarks[1], [0.25, 0.75])
            z = np.unique(np.append(z, known.clip(-reach, reach)))[None]
        # The other columns come along, and never ask for a cut.
        tolerance = np.append(accuracy.tolerance, np.full(3 * m, np.inf))
        found = integrate_lines(f, z, tolerance, task.rng, is_outer=True)
        value, *others = found.value.reshape(4, m)
        magnitude, inner_error, left_out = np.abs(others)
        error = found.error[0, :m] + inner_error + overlooked + self._lost(found.cuts, inner)
        magnitude = np.maximum(magnitude, np.abs(value))
        self.estimate = Estimate(value, magnitude, error, left_out + tails, self._remainder)
        self._accuracy, self._cost = accuracy, task.evaluator.n_evals - before

    def _lost(self, cuts: Cuts, inner: Accuracy) -> Floats:
        """A line that stepped over the tip of an island makes the outer function seem to end early.

        By now there are landmarks next to it, so a second look at that line finds the island.
        """
        z, m = cuts.t.ravel(), len(inner.tolerance)
        if not z.size:
            return np.zeros(m)
        before = cuts.values.reshape(-1, 4 * m)
        again = self._slicer(z[None], inner)
        noise = again.error + np.abs(before[:, 2 * m : 3 * m]) + inner.tolerance
        change = np.maximum(np.abs(again.value - before[:, :m]) - noise, 0)
        # A tip of width w goes on for less than √w, unless its angle is smaller than that.
        width = change / np.maximum(inner.height, change + TINY)
        return normal_density(z) @ (change * np.sqrt(width))
