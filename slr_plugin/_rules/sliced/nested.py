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
from .slicer import MOST_REACH, SPACING, Accuracy, Slicer

# The share of the target that one piece may take. The errors of some tens of pieces add up.
PIECE_SHARE = 1 / 16
# Scans are made no finer than this.
_FINEST = SPACING / 128
_CONFIRMING = SPACING / 8
# The outer scan has the whole integral to lose, and so is this much finer than the inner one.
_OUTER_SCAN = 2
_LEAST_DEGREE = 8


class NestedRule(Rule):
    """Each step is a new pass with new random scans, and two passes must agree."""

    method = "sliced"

    def __init__(self, slicer: Slicer, accuracy: Accuracy, remainder: Remainder) -> None:
        self._slicer, self._remainder = slicer, remainder
        self._last: Estimate | None = None
        self._failures = 0
        self._pass(accuracy)

    def forecast(self, target: Floats) -> float:
        if self._is_hopeless(target):
            return math.inf
        if excess(self.estimate.reducible, target) <= 1 and not self.estimate.is_provisional:
            return 0.0
        # Each pass that has failed makes it less likely that the next ones will do.
        return self._cost * 4.0**self._failures

    def improve(self, target: Floats) -> None:
        if self._is_hopeless(target):
            raise Stuck("unsuited")
        accuracy, estimate = self._accuracy, self.estimate
        if (accuracy.tolerance > 2 * PIECE_SHARE * target).any():
            accuracy = accuracy.within(PIECE_SHARE * target)
        elif excess(estimate.truncation, target) > 0.5:
            self._failures += 1
            accuracy = replace(accuracy, reach=min(1.5 * accuracy.reach, MOST_REACH))
        elif not estimate.is_provisional:
            self._failures += 1
            accuracy = replace(accuracy, spacing=accuracy.spacing / 2)
            accuracy = replace(accuracy, tolerance=accuracy.tolerance / 2)
        if estimate.is_provisional:
            accuracy = replace(accuracy, spacing=_CONFIRMING)
        self._pass(accuracy)

    def outline(self) -> Floats:
        return self._slicer.outline(self._accuracy.reach)

    def _is_hopeless(self, target: Floats) -> bool:
        is_leaking = excess(self.estimate.truncation, target) > 0.5
        return self._accuracy.spacing < _FINEST or (is_leaking and self._failures > 3)

    def _pass(self, accuracy: Accuracy) -> None:
        slicer, task, reach = self._slicer, self._slicer.task, accuracy.reach
        before, m = task.integrand.n_evals, len(accuracy.tolerance)
        tails, lucky = np.zeros((2, m))

        def f(_: Indices, z: Floats) -> Values:
            found = slicer(z[None], inner)
            at_ends = found.magnitude[np.abs(z) >= reach].sum(axis=0)
            tails[:] += 3 * special.ndtr(-reach) * at_ends
            lucky[:] += normal_density(z) @ found.overlooked * apart
            return np.hstack([found.value, found.magnitude, found.error, found.left_out])

        inner = replace(accuracy, tolerance=accuracy.tolerance / 2)
        apart = min(SPACING / 2, 4 * accuracy.spacing)
        count = math.ceil(2 * reach / apart)
        z = scan_nodes(np.array([-reach]), np.array([reach]), count, task.rng)
        if slicer.landmarks.size:
            # Lines through an island find it, however small it is.
            known = np.quantile(slicer.landmarks[1], [0.1, 0.5, 0.9], method="nearest")
            z = np.unique(np.append(z, known.clip(-reach, reach)))[None]
        # The other columns come along, and never ask for a cut.
        tolerance = np.append(accuracy.tolerance, np.full(3 * m, np.inf))
        found = integrate_lines(f, z, tolerance, _LEAST_DEGREE, task.rng)
        value, *others = found.value.reshape(4, m)
        magnitude, inner_error, left_out = np.abs(others)
        magnitude = np.maximum(magnitude, np.abs(value))
        self._own_error = found.error[0, :m] + inner_error + lucky
        last, self._accuracy = self._last, accuracy
        self._last = self.estimate = Estimate(
            value,
            magnitude,
            self._own_error
            if last is None
            else np.maximum(self._own_error, abs(value - last.value)),
            left_out + tails,
            self._remainder,
            is_provisional=last is None,
        )
        self._cost = task.integrand.n_evals - before
